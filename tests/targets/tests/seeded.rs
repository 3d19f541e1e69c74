//! The fuzz targets on seeded inputs, so that they keep building and keep holding.

use butterfly_targets as targets;
use butterfly_tests::{REFERENCE, group, skip};
use proptest::collection::vec;
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};

/// Small numbers reach valid fields far more often than uniform bytes do.
fn bytes(len: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![Just(0), 0u8..5, any::<u8>()], len)
}

proptest! {
    #[test]
    fn strangers_frames_are_refused(kind in 0u8..6, sender in 0u8..3, round in 0u8..5, body in bytes(0..400)) {
        targets::frames::run(&[&[1, kind][..], &[0; 19], &[sender, 0, 0, 0, round], &body].concat());
    }

    #[test]
    fn sealed_contents_are_read_as_they_are(data in bytes(0..300)) {
        targets::layers::run(&data);
    }

    #[test]
    fn decoders_take_only_canonical_values(at in 0usize..43, patch in bytes(0..4)) {
        let parameters = REFERENCE.build().unwrap().to_bytes().as_ref().to_vec();
        for mut data in [parameters, group::roster(2).to_bytes().collect(), group::identity(0).to_bytes().as_ref().to_vec()] {
            data.iter_mut().skip(at).zip(&patch).for_each(|(byte, new)| *byte = *new);
            targets::stored::run(&data);
        }
    }

    #[test]
    fn machines_keep_their_promises_under_abuse(data in vec(any::<u8>(), 0..400)) {
        targets::machines::run(&data);
    }
}

/// Runs `target` on seeded inputs of up to `len` bytes, and returns what it says of each.
fn sample<T: Send>(cases: usize, len: usize, target: fn(&[u8]) -> T) -> Vec<T> {
    let rng = &mut chacha20::ChaCha20Rng::seed_from_u64(1);
    let mut input = || -> Vec<u8> {
        (0..rng.random_range(0..len))
            .map(|_| rng.random())
            .collect()
    };
    let inputs: Vec<_> = (0..cases).map(|_| input()).collect();
    let run = |inputs: &[Vec<u8>]| Vec::from_iter(inputs.iter().map(|input| target(input)));
    let (first, second) = inputs.split_at(cases / 2);
    std::thread::scope(|scope| {
        let other = scope.spawn(|| run(second));
        run(first)
            .into_iter()
            .chain(other.join().unwrap())
            .collect()
    })
}

#[test]
fn in_lockstep_a_party_aborts_or_delivers_all_and_nobody_gets_far_past_an_abort() {
    let ends = sample(3000, 300, targets::lockstep::run);
    for kind in [(true, false), (false, true), (true, true)] {
        assert!(
            ends.iter()
                .any(|&(finished, aborted)| (finished > 0, aborted > 0) == kind)
        );
    }
}

#[test]
fn a_series_keeps_its_promises_through_crashes_partitions_clock_steps_and_lies() {
    let seen = sample(150, 600, targets::series::run);
    let sum = |count: fn(&targets::series::Seen) -> usize| seen.iter().map(count).sum::<usize>();
    let sums = [
        sum(|seen| seen.arrived),
        sum(|seen| seen.repeated),
        sum(|seen| seen.unknown),
        sum(|seen| seen.lies),
    ];
    assert!(sums.iter().all(|&sum| sum >= 10), "{sums:?}");
}

#[test]
fn the_recipient_is_sent_the_same_whichever_member_wrote() {
    let seen = sample(300, 200, targets::worlds::run);
    let sum = |count: fn(&targets::worlds::Seen) -> usize| seen.iter().map(count).sum::<usize>();
    let sums = [
        sum(|seen| seen.pieces),
        sum(|seen| seen.repeats),
        sum(|seen| seen.deliveries),
        sum(|seen| seen.lies),
    ];
    assert!(sums.iter().all(|&sum| sum >= 30), "{sums:?}");
}

#[test]
fn forged_frames_of_a_board_lose_and_repeat_no_message() {
    assert!(sample(60, 400, targets::boards::run).iter().sum::<usize>() > 500);
}

#[test]
fn a_link_believes_no_stranger_and_holds_a_bounded_number_of_bytes() {
    assert!(sample(2000, 400, targets::links::run).iter().sum::<usize>() > 1000);
}

#[test]
fn lanes_agree_with_dalek() {
    if x25519_lanes::Lanes::detect().is_none() {
        return skip(
            "the lanes' fuzz target",
            "this processor has no AVX-512 IFMA",
        );
    }
    assert_eq!(sample(100, 600, targets::lanes::run), [true; 100]);
}
