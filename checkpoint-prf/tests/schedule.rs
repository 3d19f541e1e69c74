//! Both ends agree on a schedule that has the right rates, and the tallies abort on time.

use std::collections::{HashMap, HashSet};

use checkpoint_prf::{Checkpoint, Error, Kind, PairSecret, Schedule, Tally};
use proptest::prelude::*;

fn secret(seed: u32) -> PairSecret {
    PairSecret::new(&seed.to_be_bytes(), b"run")
}

proptest! {
    #[test]
    fn both_ends_agree_and_checkpoints_belong_to_the_verifier(
        parties in 1u32..9, mixing in 1u32..5, equalizing in 0u32..4,
        checkpoints in 0u32..200, twins in 0u32..20, verifier in 0u32..10, seed: u32,
    ) {
        let rows = parties.next_power_of_two();
        let schedule = Schedule::new(parties, rows, mixing, equalizing).unwrap().with_checkpoints(checkpoints).with_twins(twins);
        let key = secret(seed).key(0, verifier);
        let list: Vec<Checkpoint> = schedule.checkpoints(&key).collect();
        prop_assert!(schedule.checkpoints(&secret(seed).key(0, verifier)).eq(list.clone()));
        prop_assert_eq!(list.iter().map(Checkpoint::nonce).collect::<HashSet<_>>().len(), list.len());
        for beyond in [schedule.draws(&key), u64::MAX] {
            prop_assert_eq!(schedule.draw(&key, beyond), None);
        }
        for checkpoint in list {
            let is_mixing = checkpoint.diagnostic() < mixing;
            prop_assert!(checkpoint.diagnostic() < mixing + equalizing);
            prop_assert_eq!(checkpoint.row() % parties, verifier);
            let places = if is_mixing { rows } else { parties };
            prop_assert!(checkpoint.row() < places);
            prop_assert!(checkpoint.kind() == Kind::Single || !is_mixing);
        }
    }

    #[test]
    fn a_tally_aborts_at_its_threshold_and_not_before(threshold in 1u32..20, twin: bool) {
        let mut tally = Tally::new(&Schedule::new(2, 2, 1, 1).unwrap().with_checkpoints(1).with_twins(1), threshold);
        let kind = if twin { Kind::Twin } else { Kind::Single };
        for missing in 1..=threshold + 1 {
            prop_assert_eq!(tally.miss(kind, 1), missing >= threshold);
        }
    }
}

#[test]
fn checkpoints_fall_evenly_on_rows_and_diagnostics_at_the_promised_rate() {
    const SENDERS: u32 = 1500;
    for (checkpoints, twins) in [(7, 2), (130, 13)] {
        let schedule = Schedule::new(6, 8, 3, 2)
            .unwrap()
            .with_checkpoints(checkpoints)
            .with_twins(twins);
        let mut counts = HashMap::new();
        for (sender, verifier) in (0..SENDERS).flat_map(|s| (0..6).map(move |v| (s, v))) {
            for c in schedule.checkpoints(&secret(sender).key(0, verifier)) {
                *counts
                    .entry((c.kind(), c.diagnostic(), c.row()))
                    .or_insert(0.0) += 1.0;
            }
        }
        assert_eq!(counts.len(), 3 * 8 + 2 * 6 + 2 * 6);
        let outcomes = counts.into_iter().map(|((kind, diagnostic, _), count)| {
            let rate: f64 = match (kind, diagnostic) {
                (Kind::Twin, _) => f64::from(twins) / 6.0,
                (_, 0..3) => f64::from(checkpoints) / 5.0 / 8.0,
                _ => f64::from(checkpoints) / 5.0 / 6.0,
            };
            let mean = rate * f64::from(SENDERS);
            [count, mean, mean * (1.0 - rate / rate.ceil())]
        });
        test_kit::ChiSquare::independent(outcomes).check().unwrap();
    }
}

#[test]
fn secret_run_direction_and_label_each_change_the_keys() {
    let schedule = Schedule::new(2, 2, 1, 1)
        .unwrap()
        .with_checkpoints(4)
        .with_twins(2);
    let mut seen = HashSet::new();
    for (shared, run) in [(b"a", b"1"), (b"a", b"2"), (b"b", b"1")] {
        let secret = PairSecret::new(shared, run);
        for (from, to) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            for checkpoint in schedule.checkpoints(&secret.key(from, to)) {
                assert!(seen.insert(checkpoint.nonce().to_vec()));
            }
            for label in ["", "frame", "schedule"] {
                assert!(seen.insert(secret.export(label, from, to).to_vec()));
            }
        }
    }
    assert_eq!(seen.len(), 3 * 4 * (3 + 3));
}

#[test]
fn misses_add_up_while_mixing_and_count_alone_later() {
    let schedule = Schedule::new(2, 2, 2, 2)
        .unwrap()
        .with_checkpoints(1)
        .with_twins(1);
    let aborts = |misses: &[(Kind, u32)]| {
        let mut tally = Tally::new(&schedule, 2);
        misses
            .iter()
            .any(|&(kind, diagnostic)| tally.miss(kind, diagnostic))
    };
    let (single, twin) = (Kind::Single, Kind::Twin);
    assert!(aborts(&[(single, 0), (single, 1)]));
    assert!(!aborts(&[
        (single, 1),
        (single, 2),
        (twin, 2),
        (twin, 3),
        (single, 3)
    ]));
    assert!(aborts(&[(twin, 3), (single, 3), (twin, 3)]));
    assert!(aborts(&[(single, 2), (twin, 2), (single, 2)]));
}

#[test]
fn limits_hold_to_the_unit() {
    let (most, max) = (Schedule::MAX_DIAGNOSTICS, u32::MAX);
    assert_eq!(most, 65_536);
    assert_eq!(Schedule::new(0, 0, 1, 1), Err(Error::Rows));
    assert_eq!(Schedule::new(3, 2, 1, 1), Err(Error::Rows));
    for (mixing, equalizing) in [(0, 0), (most, 1), (max, max)] {
        assert_eq!(
            Schedule::new(2, 2, mixing, equalizing),
            Err(Error::Diagnostics)
        );
    }
    assert!(Error::Diagnostics.to_string().contains("65536"));
    for (parties, verifier) in [(1, 0), (max, max - 1)] {
        let schedule = Schedule::new(parties, max, most - 1, 1)
            .unwrap()
            .with_checkpoints(max)
            .with_twins(max);
        let key = secret(0).key(0, verifier);
        let last = schedule.draw(&key, schedule.draws(&key) - 1).unwrap();
        assert_eq!((last.kind(), last.diagnostic()), (Kind::Twin, most - 1));
    }
}

#[test]
fn debug_output_holds_no_secret() {
    let (secret, schedule) = (
        secret(0),
        Schedule::new(1, 1, 1, 0)
            .unwrap()
            .with_checkpoints(1)
            .with_twins(0),
    );
    let key = secret.key(0, 0);
    assert_eq!(
        format!("{secret:?} {key:?} {:?}", schedule.draw(&key, 0).unwrap()),
        "PairSecret(..) PairKey(..) Checkpoint(..)"
    );
}

#[test]
fn each_draw_is_the_hmac_that_the_wire_format_gives() {
    use hmac::{Hmac, KeyInit, Mac};

    let mut key = [0; 32];
    let hkdf = hkdf::Hkdf::<sha2::Sha256>::new(Some(b"run"), &[0; 4]);
    hkdf.expand(b"pi-butterfly v1 schedule\0\0\0\x02\0\0\0\0", &mut key)
        .unwrap();
    // Rates of exactly 2 per row and 3 per party, so every draw fires.
    let schedule = Schedule::new(4, 6, 1, 1)
        .unwrap()
        .with_checkpoints(24)
        .with_twins(4);
    let mixing = [(1, 0, 0, 0), (1, 0, 0, 1), (1, 0, 4, 0), (1, 0, 4, 1)];
    let later = [(1, 1, 0, 0), (1, 1, 0, 1), (1, 1, 0, 2), (2, 1, 0, 0)];
    let expected = mixing
        .into_iter()
        .chain(later)
        .map(|(domain, diagnostic, row, repeat)| {
            let input = [domain, 0, 0, 0, diagnostic, 0, 0, 0, row, 0, 0, 0, repeat];
            Hmac::<sha2::Sha256>::new_from_slice(&key)
                .unwrap()
                .chain_update(input)
                .finalize()
                .into_bytes()[16..]
                .to_vec()
        });
    assert!(
        schedule
            .checkpoints(&secret(0).key(2, 0))
            .map(|checkpoint| checkpoint.nonce().to_vec())
            .eq(expected)
    );
}

#[test]
fn a_tail_has_checkpoints_and_no_twins() {
    let schedule = Schedule::new(2, 2, 1, 3)
        .unwrap()
        .with_checkpoints(200)
        .with_twins(40)
        .with_tail(1);
    let diagnostics = |twin| -> HashSet<_> {
        let key = secret(0).key(0, 1);
        schedule
            .checkpoints(&key)
            .filter(|checkpoint| (checkpoint.kind() == Kind::Twin) == twin)
            .map(|checkpoint| checkpoint.diagnostic())
            .collect()
    };
    assert_eq!(
        [true, false].map(diagnostics),
        [HashSet::from([1, 2]), HashSet::from([0, 1, 2, 3])]
    );
}

#[test]
fn each_name_of_a_shape_goes_to_its_own_number() {
    let named = Schedule::among(5).rows(8).mixing(3).equalizing(2);
    assert_eq!(named.build(), Schedule::new(5, 8, 3, 2));
    assert_eq!(
        Schedule::among(5).mixing(1).build(),
        Schedule::new(5, 5, 1, 0)
    );
    assert!(Schedule::among(5).build().is_err());
}
