//! Clients that only form onions.

use chacha20::ChaCha20Rng;
use onion_core::rand_core::SeedableRng;
use onion_core::{
    Error, Hop, Hpke, Layout, Nonce, PartyId, Payload, Peeled, Round, SecretKey, form, peel,
};

#[test]
fn a_sender_without_a_listed_key_forms_what_the_parties_peel() {
    let rng = &mut ChaCha20Rng::seed_from_u64(1);
    let secret = SecretKey::generate(rng);
    let keys = [secret.public_key()];
    let sender = Hpke::for_sender(keys, b"run", rng);
    let layout = Layout::new(1, 2).unwrap();
    let mut onion = vec![0; layout.onion_len::<Hpke>(Round::FIRST).unwrap()];
    let mut form_for = |party| {
        let path = [Hop::new(PartyId::new(party), Nonce::random(rng))];
        form(
            &sender,
            layout,
            &path,
            Payload::Message(b"hi"),
            &mut onion,
            rng,
        )
        .map(drop)
    };
    assert_eq!(
        [1, u32::MAX, 0].map(&mut form_for),
        [Err(Error::NoSuchParty), Err(Error::NoSuchParty), Ok(())]
    );

    assert!(peel(&sender, layout, Round::FIRST, &mut onion.clone()).is_err());
    let party = Hpke::new(&secret, &keys, b"run").unwrap();
    let peeled = peel(&party, layout, Round::FIRST, &mut onion);
    assert!(matches!(peeled, Ok(Peeled::Message { message: b"hi", .. })));
}
