//! Our layers against the `hpke` crate, and layers that must not open.

use hpke::{Deserializable, Kem as _, OpModeR, OpModeS, Serializable};
use onion_core::{Error, Hpke, Layout, Payload, Peeled, Round, X25519, peel};
use proptest::prelude::*;

use crate::{Group, INFO, hops, nonce, rng};

type Kem = hpke::kem::X25519HkdfSha256;
type Aead = hpke::aead::ChaCha20Poly1305;
type Kdf = hpke::kdf::HkdfSha256;

fn their_open(group: &Group, party: usize, round: u32, layer: &[u8]) -> Vec<u8> {
    let secret = <Kem as hpke::Kem>::PrivateKey::from_bytes(group.secrets[party].as_bytes());
    let enc = <Kem as hpke::Kem>::EncappedKey::from_bytes(&layer[..32]).unwrap();
    let (mode, aad) = (OpModeR::Base, round.to_be_bytes());
    hpke::single_shot_open::<Aead, Kdf, Kem>(
        &mode,
        &secret.unwrap(),
        &enc,
        INFO,
        &layer[32..],
        &aad,
    )
    .unwrap()
}

fn their_seal(group: &Group, party: usize, round: u32, text: &[u8]) -> Vec<u8> {
    let secret = <Kem as hpke::Kem>::PrivateKey::from_bytes(group.secrets[party].as_bytes());
    let (key, aad) = (Kem::sk_to_pk(&secret.unwrap()), round.to_be_bytes());
    let (enc, sealed) = hpke::single_shot_seal_with_rng::<Aead, Kdf, Kem>(
        &OpModeS::Base,
        &key,
        INFO,
        text,
        &aad,
        &mut rng(9),
    )
    .unwrap();
    [enc.to_bytes().as_slice(), &sealed].concat()
}

fn plaintext(word: u32, round: u32, inner: &[u8]) -> Vec<u8> {
    [&word.to_be_bytes()[..], nonce(round).as_bytes(), inner].concat()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn the_hpke_crate_opens_our_layers(message in prop::collection::vec(any::<u8>(), 0..300)) {
        let group = Group::new();
        let (_, onion) = group.form(&[1, 2], 300, Payload::Message(&message));
        let outer = their_open(&group, 1, 0, &onion);
        prop_assert_eq!(&outer[..20], plaintext(2, 0, &[]));
        let mut expected = plaintext(message.len() as u32, 1, &message);
        expected.resize(320, 0);
        prop_assert_eq!(their_open(&group, 2, 1, &outer[20..]), expected);
    }

    #[test]
    fn we_open_the_hpke_crates_layers(text in prop::collection::vec(any::<u8>(), 0..300)) {
        let (group, len) = (Group::new(), text.len() as u32);
        let mut onion = their_seal(&group, 1, 4, &plaintext(len, 4, &text));
        let peeled = peel(&group.cipher(1), Layout::new(5, len).unwrap(), Round::new(4), &mut onion);
        let same = matches!(peeled, Ok(Peeled::Message { message, .. }) if message == text);
        prop_assert!(same);
    }
}

#[test]
fn padding_and_held_layers_carry_only_zeros() {
    let group = Group::new();
    let (_, onion) = group.form(&[1, 1, 2], 40, Payload::Dummy);
    let held = their_open(&group, 1, 0, &onion).split_off(20);
    let (head, tail) = (&held[..32], &held[held.len() - 16..]);
    assert!(head.iter().chain(tail).all(|&byte| byte == 0));
    let last = their_open(&group, 2, 2, &held[52..held.len() - 16]);
    assert_eq!(last, plaintext(u32::MAX, 2, &[0; 40]));
}

#[test]
fn a_sealed_length_beyond_the_message_size_is_refused() {
    let group = Group::new();
    for len in [9, u32::MAX - 1] {
        let mut onion = their_seal(&group, 1, 0, &plaintext(len, 0, &[0; 8]));
        let peeled = peel(
            &group.cipher(1),
            Layout::new(1, 8).unwrap(),
            Round::FIRST,
            &mut onion,
        );
        assert!(matches!(
            peeled,
            Err(Error::MessageTooLong { limit: 8, .. })
        ));
    }
}

#[test]
fn a_layer_opens_only_unchanged_for_its_party_run_and_round() {
    let group = Group::new();
    let (layout, onion) = group.form(&[1], 4, Payload::Dummy);
    let refused = |cipher: &Hpke, layout, round, bytes: &[u8]| {
        let mut copy = bytes.to_vec();
        let result = peel(cipher, layout, Round::new(round), &mut copy).err();
        result == Some(Error::NotAuthentic) && copy == bytes
    };
    let other_run = Hpke::new(&group.secrets[1], &group.keys, b"another run").unwrap();
    assert!(!refused(&group.cipher(1), layout, 0, &onion));
    assert!(refused(&group.cipher(2), layout, 0, &onion));
    assert!(refused(&other_run, layout, 0, &onion));
    assert!(refused(
        &group.cipher(1),
        Layout::new(2, 4).unwrap(),
        1,
        &onion
    ));
    for bit in 0..onion.len() * 8 {
        let mut changed = onion.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(refused(&group.cipher(1), layout, 0, &changed), "bit {bit}");
    }
}

/// A back end that gives every exchange the same result, whatever the keys.
struct Fixed([u8; 32]);

impl X25519 for Fixed {
    fn public_key(&self, _: &[u8; 32]) -> [u8; 32] {
        [0; 32]
    }

    fn exchange(&self, _: &[u8; 32], _: &[u8; 32]) -> [u8; 32] {
        self.0
    }
}

#[test]
fn a_shared_secret_of_zero_is_refused_and_no_other() {
    let (group, layout) = (Group::new(), Layout::new(1, 0).unwrap());
    let form = |shared| {
        let cipher = group.cipher(0).with_backend(Fixed(shared));
        let formed = onion_core::form(
            &cipher,
            layout,
            &hops(&[1]),
            Payload::Dummy,
            &mut [0; 68],
            &mut rng(0),
        );
        assert_eq!(
            cipher.shared_secret(onion_core::PartyId::new(1)).map(drop),
            formed
        );
        formed
    };
    assert_eq!(form([0; 32]), Err(Error::LowOrderKey));
    assert_eq!(form([1; 32]), Ok(()));
}

#[test]
fn a_layer_keyed_by_a_low_order_point_is_refused() {
    use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
    use hkdf::Hkdf;

    // RFC 9180's key schedule by hand, since no honest implementation seals to a zero secret.
    let group = Group::new();
    let (kem, suite) = (
        &b"HPKE-v1KEM\x00\x20"[..],
        &b"HPKE-v1HPKE\x00\x20\x00\x01\x00\x03"[..],
    );
    let extract =
        |salt: &[u8], parts: &[&[u8]]| Hkdf::<sha2::Sha256>::extract(Some(salt), &parts.concat());
    let seal = |enc: [u8; 32]| {
        let shared = x25519_dalek::x25519(*group.secrets[1].as_bytes(), enc);
        let (mut secret, mut key, mut iv) = ([0; 32], [0; 32], [0; 12]);
        let info = [
            &[0, 32],
            kem,
            b"shared_secret",
            &enc,
            group.keys[1].as_bytes(),
        ]
        .concat();
        extract(b"", &[kem, b"eae_prk", &shared])
            .1
            .expand(&info, &mut secret)
            .unwrap();
        let (psk, info) = (
            extract(b"", &[suite, b"psk_id_hash"]).0,
            extract(b"", &[suite, b"info_hash", INFO]).0,
        );
        let hkdf = extract(&secret, &[suite, b"secret"]).1;
        hkdf.expand(&[&[0, 32], suite, b"key\0", &psk, &info].concat(), &mut key)
            .unwrap();
        hkdf.expand(
            &[&[0, 12], suite, b"base_nonce\0", &psk, &info].concat(),
            &mut iv,
        )
        .unwrap();
        let mut text = plaintext(0, 0, &[]);
        let aead = ChaCha20Poly1305::new(&key.into());
        let tag = aead.encrypt_inout_detached(&iv.into(), &[0; 4], text.as_mut_slice().into());
        [&enc[..], &text, &tag.unwrap()].concat()
    };
    let open = |enc| {
        peel(
            &group.cipher(1),
            Layout::new(1, 0).unwrap(),
            Round::FIRST,
            &mut seal(enc),
        )
        .err()
    };
    assert_eq!(open(*group.keys[2].as_bytes()), None);
    for enc in crate::keys::low_order_points() {
        assert_eq!(open(enc), Some(Error::NotAuthentic));
    }
}
