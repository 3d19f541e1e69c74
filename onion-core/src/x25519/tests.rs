//! Every back end, alone and in batches, against x25519-dalek's ladder.

extern crate std;

use std::vec::Vec;

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::{EdwardsPoint, MontgomeryPoint};
use proptest::prelude::*;
use x25519_dalek::{X25519_BASEPOINT_BYTES, x25519};

use super::{Dalek, Partial, X25519, finish};
use crate::PartyId;

/// Honest keys, keys with a torsion part, low-order points, the numbers around 0 and 2²⁵⁵ − 19,
/// and arbitrary bytes, half of which lie on the twist. Any may have the unused top bit set.
fn point() -> impl Strategy<Value = [u8; 32]> {
    let near = |fill: u8, low: u8| {
        let mut bytes = [fill; 32];
        (bytes[0], bytes[31]) = (low, fill >> 1);
        bytes
    };
    let mixed = |(secret, torsion): ([u8; 32], usize)| {
        (EdwardsPoint::mul_base_clamped(secret) + EIGHT_TORSION[torsion])
            .to_montgomery()
            .0
    };
    let base = prop_oneof![
        (any::<[u8; 32]>(), 0usize..8).prop_map(mixed),
        (0usize..8).prop_map(|torsion| EIGHT_TORSION[torsion].to_montgomery().0),
        (0u8..4).prop_map(move |low| near(0, low)),
        prop_oneof![0xebu8..=0xee, 0xebu8..=0xff].prop_map(move |low| near(0xff, low)),
        any::<[u8; 32]>(),
    ];
    (base, prop::bool::weighted(0.2)).prop_map(|(mut bytes, top)| {
        bytes[31] = bytes[31] & 0x7f | u8::from(top) << 7;
        bytes
    })
}

fn secret() -> impl Strategy<Value = [u8; 32]> {
    prop_oneof![8 => any::<[u8; 32]>(), 1 => Just([0; 32]), 1 => Just([0xff; 32])]
}

/// Job i is an exchange with party i.
fn assert_matches_ladder(backend: &impl X25519, jobs: &[([u8; 32], [u8; 32])]) {
    let (mut batch, mut expected) = (Vec::<Partial>::new(), Vec::new());
    for (party, (secret, point)) in (0..).zip(jobs) {
        let pair = [
            x25519(*secret, X25519_BASEPOINT_BYTES),
            x25519(*secret, *point),
        ];
        assert_eq!(
            [backend.public_key(secret), backend.exchange(secret, point)],
            pair
        );
        batch.extend([
            backend.begin_public_key(secret),
            backend.begin_exchange(secret, point, Some(PartyId::new(party))),
        ]);
        expected.extend(pair);
    }
    finish(&mut batch);
    assert_eq!(
        batch.iter().map(|result| result.bytes).collect::<Vec<_>>(),
        expected
    );
}

/// A back end as a user writes one, with only the required methods.
struct Ladder;

impl X25519 for Ladder {
    fn public_key(&self, secret: &[u8; 32]) -> [u8; 32] {
        x25519(*secret, X25519_BASEPOINT_BYTES)
    }

    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
        x25519(*secret, *point)
    }
}

proptest! {
    #[test]
    fn every_back_end_gives_the_ladders_bytes(jobs in prop::collection::vec((secret(), point()), 0..6)) {
        assert_matches_ladder(&Dalek, &jobs);
        assert_matches_ladder(&Ladder, &jobs);
        #[cfg(feature = "asm")]
        assert_matches_ladder(&super::Assembly::detect(), &jobs);
        #[cfg(feature = "tables")]
        {
            // A point that is no valid key gets another key's table, which must go unused.
            let other = crate::SecretKey::from_bytes([1; 32]).public_key();
            let table = |job: &(_, [u8; 32])| super::PeerTable::new(&crate::PublicKey::from_bytes(job.1).unwrap_or(other));
            let tables: Vec<_> = jobs.iter().take(4).map(table).collect();
            assert_matches_ladder(&super::Tables::new(&tables, Dalek), &jobs);
            #[cfg(feature = "asm")]
            assert_matches_ladder(&super::Tables::new(&tables, super::Assembly::detect()), &jobs);
        }
    }
}

/// Where the assembly cannot run it falls back on dalek, and the test above shows nothing of it.
#[test]
#[cfg(feature = "asm")]
fn the_assembly_gives_the_ladders_public_key_or_is_said_to_be_skipped() {
    use std::io::Write;
    let assembly = super::Assembly::detect();
    if !assembly.is_active() {
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED: the assembly, as this processor cannot run it"
        );
        return;
    }
    assert_eq!(assembly.public_key(&[1; 32]), Ladder.public_key(&[1; 32]));
}

#[test]
#[cfg(feature = "tables")]
fn a_table_serves_its_own_party_and_no_other() {
    let key = crate::SecretKey::from_bytes([1; 32]).public_key();
    let tables = [super::PeerTable::new(&key)];
    // The ladder gives its bytes at once, and a table leaves them to `finish`.
    let by_table = |party| {
        let backend = super::Tables::new(&tables, Ladder);
        backend
            .begin_exchange(&[2; 32], key.as_bytes(), Some(PartyId::new(party)))
            .bytes
            == [0; 32]
    };
    assert_eq!([0, 1].map(by_table), [true, false]);
}

#[test]
fn the_points_above_reach_the_twist() {
    let mut two = [0; 32];
    two[0] = 2;
    assert!(MontgomeryPoint(two).to_edwards(0).is_none());
}
