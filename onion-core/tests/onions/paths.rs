//! Whole paths: round trips, held layers, shared suffixes and limits.

use std::collections::HashSet;

use onion_core::{
    Draft, Error, Hpke, Layout, PartyId, Payload, Peeled, Round, form, peel, peel_clear,
};
use proptest::prelude::*;

use crate::{Group, hops, nonce, rng};

/// Checks every hop, and returns the sealed layers and what the recipient read.
fn travel(
    group: &Group,
    layout: Layout,
    parties: &[u32],
    mut bytes: &mut [u8],
) -> (Vec<Vec<u8>>, Option<Vec<u8>>) {
    let ciphers = [0, 1, 2].map(|party| group.cipher(party));
    let (mut sealed, mut held) = (Vec::new(), false);
    for (r, &party) in parties.iter().enumerate() {
        let (cipher, round) = (&ciphers[party as usize], Round::new(r as u32));
        assert_eq!(
            bytes.len(),
            (parties.len() - r) * 68 + layout.message_size() as usize
        );
        assert_eq!(
            held,
            r > 0 && r + 1 < parties.len() && parties[r - 1] == party
        );
        let peeled = if held {
            assert_eq!(
                peel(cipher, layout, round, bytes).err(),
                Some(Error::NotAuthentic)
            );
            peel_clear(cipher, layout, round, bytes).unwrap()
        } else {
            sealed.push(bytes[..64].to_vec());
            peel(cipher, layout, round, bytes).unwrap()
        };
        assert_eq!(peeled.nonce(), nonce(r as u32));
        (bytes, held) = match peeled {
            Peeled::Forward { next, onion, .. } => {
                assert_eq!(next.get(), parties[r + 1]);
                (onion, false)
            }
            Peeled::Held { onion, .. } => (onion, true),
            Peeled::Message { message, .. } => return (sealed, Some(message.to_vec())),
            _ => return (sealed, None),
        };
    }
    panic!("the path has no end");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn any_path_delivers_its_payload_under_fresh_keys(
        parties in prop::collection::vec(0u32..3, 1..40),
        message in prop::option::of(prop::collection::vec(any::<u8>(), 0..=8)),
    ) {
        let group = Group::new();
        let payload = message.as_deref().map_or(Payload::Dummy, Payload::Message);
        let (layout, mut onion) = group.form(&parties, 8, payload);
        let (sealed, read) = travel(&group, layout, &parties, &mut onion);
        prop_assert_eq!(read, message);
        prop_assert_eq!(sealed.iter().map(|layer| &layer[..32]).collect::<HashSet<_>>().len(), sealed.len());
    }

    #[test]
    fn wrapping_in_pieces_gives_the_same_bytes(
        parties in prop::collection::vec(0u32..3, 1..40), piece in 1usize..20,
    ) {
        let group = Group::new();
        let (layout, whole) = group.form(&parties, 8, Payload::Dummy);
        let (cipher, rng, mut path) = (group.cipher(0), &mut rng(1), hops(&parties));
        let mut onion = vec![0; whole.len()];
        let mut draft = Draft::new::<Hpke>(layout, path.pop().unwrap(), Payload::Dummy, &mut onion).unwrap();
        for hops in path.rchunks(piece) {
            draft = Draft::resume(layout, draft.round(), draft.party()).unwrap();
            draft.wrap(&cipher, hops, &mut onion, rng).unwrap();
        }
        prop_assert_eq!(draft.finish(&cipher, &mut onion, rng), Ok(PartyId::new(parties[0])));
        prop_assert_eq!(onion, whole);
    }
}

#[test]
fn a_path_of_4096_hops_carries_64_kib() {
    let (group, message) = (Group::new(), vec![7; 65_536]);
    let parties: Vec<u32> = (0..4096).map(|round| round / 16 % 3).collect();
    let (layout, mut onion) = group.form(&parties, 65_536, Payload::Message(&message));
    assert_eq!(
        travel(&group, layout, &parties, &mut onion).1,
        Some(message)
    );
}

#[test]
fn siblings_differ_up_to_their_meeting_and_are_equal_after_it() {
    let (group, layout, rng) = (Group::new(), Layout::new(4, 2).unwrap(), &mut rng(0));
    let (cipher, parties) = (group.cipher(0), [1, 2, 0, 1]);
    let (path, mut suffix) = (hops(&parties), vec![0; 274]);
    let mut shared =
        Draft::new::<Hpke>(layout, path[3], Payload::Message(b"hi"), &mut suffix).unwrap();
    shared.wrap(&cipher, &path[1..3], &mut suffix, rng).unwrap();
    let [left, right] = [(); 2].map(|()| {
        let (mut draft, mut onion) = (shared, suffix.clone());
        draft.wrap(&cipher, &path[..1], &mut onion, rng).unwrap();
        draft.finish(&cipher, &mut onion, rng).unwrap();
        travel(&group, layout, &parties, &mut onion).0
    });
    assert_ne!(left[1][..32], right[1][..32]);
    assert_ne!(left[1][32..], right[1][32..]);
    assert_eq!(left[2..], right[2..]);
}

#[test]
fn every_wrong_buffer_length_is_refused_with_the_right_one() {
    let (group, layout, rng) = (Group::new(), Layout::new(2, 5).unwrap(), &mut rng(0));
    let (cipher, path) = (group.cipher(0), hops(&[0, 1]));
    let mut draft = Draft::resume(layout, Round::FIRST, PartyId::new(0)).unwrap();
    for len in (0..141).chain([142]) {
        let buffer = &mut vec![3; len];
        for error in [
            form(&cipher, layout, &path, Payload::Dummy, buffer, rng).unwrap_err(),
            draft.wrap(&cipher, &[], buffer, rng).unwrap_err(),
            draft.finish(&cipher, buffer, rng).unwrap_err(),
            peel(&cipher, layout, Round::FIRST, buffer).unwrap_err(),
            peel_clear(&cipher, layout, Round::FIRST, buffer).unwrap_err(),
        ] {
            assert_eq!(
                error.to_string(),
                format!("the onion has {len} bytes, expected 141")
            );
        }
        assert_eq!(*buffer, vec![3; len]);
    }
}

#[test]
fn limits_hold_to_the_unit() {
    let (most, longest) = (Layout::MAX_ROUNDS, Layout::MAX_MESSAGE_SIZE);
    let largest = Layout::new(most, longest).unwrap();
    assert_eq!(
        largest.onion_len::<Hpke>(Round::FIRST),
        Ok(65_536 * 68 + 1_048_576)
    );
    for (hops, size) in [(0, 0), (most + 1, 0), (1, longest + 1)] {
        assert_eq!(Layout::new(hops, size), Err(Error::Layout));
    }

    let (group, layout, rng) = (Group::new(), Layout::new(2, 1).unwrap(), &mut rng(0));
    let (cipher, onion) = (group.cipher(0), &mut [0; 137]);
    let mut attempt = |parties: &[u32], text: &[u8]| {
        form(
            &cipher,
            layout,
            &hops(parties),
            Payload::Message(text),
            onion,
            rng,
        )
    };
    assert_eq!(attempt(&[0, 1], b"a"), Ok(()));
    assert!(matches!(
        attempt(&[0, 1], b"ab"),
        Err(Error::MessageTooLong { limit: 1, .. })
    ));
    assert_eq!(attempt(&[0, 3], b"a"), Err(Error::NoSuchParty));
    for parties in [&[][..], &[0], &[0, 1, 2]] {
        assert!(matches!(
            attempt(parties, b"a"),
            Err(Error::Rounds { expected: 2, .. })
        ));
    }
    assert!(Draft::resume(layout, Round::new(2), PartyId::new(0)).is_err());
    let mut draft = Draft::resume(layout, Round::new(1), PartyId::new(0)).unwrap();
    assert!(draft.finish(&cipher, onion, rng).is_err());
    assert!(draft.wrap(&cipher, &hops(&[0, 1]), onion, rng).is_err());
    assert!(peel(&cipher, layout, Round::new(2), &mut [0; 1]).is_err());
}
