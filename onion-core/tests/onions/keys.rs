//! Keys are checked where they are made, and secrets stay out of `Debug`.

use onion_core::{
    Draft, Error, Hpke, Layout, Nonce, Opening, PartyId, Payload, PublicKey, Round, SecretKey,
};
use proptest::prelude::*;

use crate::{Group, hops, rng};

/// 2²⁵⁵ − 19 + `offset`.
fn near_prime(offset: i8) -> [u8; 32] {
    let mut bytes = [0xff; 32];
    (bytes[0], bytes[31]) = (0xed_u8.wrapping_add_signed(offset), 0x7f);
    bytes
}

pub fn low_order_points() -> Vec<[u8; 32]> {
    let torsion = curve25519_dalek::constants::EIGHT_TORSION.map(|point| point.to_montgomery().0);
    [
        &torsion[..],
        &[near_prime(-1), near_prime(0), near_prime(1)],
    ]
    .concat()
}

#[test]
fn low_order_and_non_canonical_keys_are_refused() {
    for point in low_order_points() {
        assert_eq!(x25519_dalek::x25519([5; 32], point), [0; 32]);
        assert!(PublicKey::from_bytes(point).is_err());
    }
    assert_eq!(
        PublicKey::from_bytes(near_prime(-1)),
        Err(Error::LowOrderKey)
    );
    assert!(PublicKey::from_bytes(near_prime(-2)).is_ok());
    let mut high_bit = *Group::new().keys[0].as_bytes();
    high_bit[31] |= 0x80;
    for bytes in [near_prime(0), near_prime(18), high_bit] {
        assert_eq!(PublicKey::from_bytes(bytes), Err(Error::NonCanonicalKey));
    }
}

proptest! {
    #[test]
    fn a_public_key_survives_text_in_either_case(secret: [u8; 32]) {
        let key = SecretKey::from_bytes(secret).public_key();
        let text = key.to_string();
        prop_assert_eq!(key.as_bytes(), &x25519_dalek::x25519(secret, x25519_dalek::X25519_BASEPOINT_BYTES));
        prop_assert_eq!(text.parse(), Ok(key));
        prop_assert_eq!(text.to_uppercase().parse(), Ok(key));
        prop_assert_eq!(format!("{key:?}"), format!("PublicKey({text})"));
        for bad in [&text[1..], &format!("{text}0"), &format!("é{}", &text[2..]), &format!("+{}", &text[1..])] {
            prop_assert_eq!(bad.parse::<PublicKey>(), Err(Error::KeyText));
        }
    }
}

#[test]
fn both_parties_get_the_same_shared_secret_and_strangers_none() {
    let group = Group::new();
    let shared = |me, peer| group.cipher(me).shared_secret(PartyId::new(peer));
    assert_eq!(shared(0, 1), shared(1, 0));
    assert_ne!(shared(0, 1), shared(0, 2));
    assert_eq!(shared(0, 3), Err(Error::NoSuchParty));
    let stranger = SecretKey::generate(&mut rng(7));
    assert_eq!(
        Hpke::new(&stranger, &group.keys, b"").err(),
        Some(Error::NotAMember)
    );
}

#[test]
fn debug_output_holds_no_secret_route_or_nonce() {
    let (group, layout) = (Group::new(), Layout::new(1, 4).unwrap());
    let (hop, payload) = (hops(&[1])[0], Payload::Message(b"text"));
    let draft = Draft::new::<Hpke>(layout, hop, payload, &mut [0; 72]).unwrap();
    let (_, mut onion) = group.form(&[1], 4, payload);
    let peeled = onion_core::peel(&group.cipher(1), layout, Round::FIRST, &mut onion).unwrap();
    let (secret, nonce) = (&group.secrets[0], Nonce::random(&mut rng(0)));
    assert_ne!(nonce, Nonce::random(&mut rng(1)));
    assert_eq!(
        format!(
            "{:?}",
            (
                secret,
                nonce,
                hop,
                payload,
                draft,
                peeled,
                Opening::new(&mut [1]),
                group.cipher(2)
            )
        ),
        "(SecretKey(..), Nonce(..), Hop(..), Payload(..), Draft(..), Peeled(..), Opening(..), \
         Hpke { party: PartyId(2), .. })"
    );
}
