//! Siblings and twins share a suffix, and meet where it begins.

use std::sync::atomic::Ordering::Relaxed;

use protocol_machine::{Counter, Input, Output, Parameters, Protocol, Round};

use crate::harness::{Group, Party, small};
use crate::meter::metered;

#[test]
fn twins_merge_at_every_level_beside_the_siblings_and_in_no_other_round() {
    let group = Group::new(small(4).merging(4).twins(8));
    let mut before = 0;
    let closed = |round: Round, parties: &[Party]| {
        let merged: u64 = parties
            .iter()
            .map(|party| party.count(Counter::Merged))
            .sum();
        match group.parameters().merge_level(round) {
            Some(level) => {
                // 32 pairs of twins are expected; this allows three standard deviations.
                let twins = merged - before - 4 * (4 >> level);
                assert!((15..=49).contains(&twins), "{twins} at level {level}");
            }
            None => assert_eq!(merged, before, "round {round}"),
        }
        before = merged;
    };
    let parties = group.watch_exchange(0, &[], |_| true, closed);
    assert!(parties.iter().all(|party| party.count(Counter::Late) == 0));
}

#[test]
fn a_shared_suffix_is_sealed_once() {
    let setting = Parameters::builder(Protocol::Tree, 40)
        .message_size(8)
        .threshold(1);
    let group = Group::new(
        setting
            .merging(8)
            .checkpoints(0)
            .twins(0)
            .epoch_rounds(3)
            .iterations(1),
    );
    let (meter, party) = metered(&group, u32::MAX);
    let mut machine = party.unwrap().machine;
    while machine.step(Input::Poll) == Ok(Output::Busy) {}
    let set_up = meter.load(Relaxed);
    machine.step(Input::Start).unwrap();
    while machine.step(Input::Poll) == Ok(Output::Busy) {}

    // Three hops for each of the tree's 15 nodes, and the last one. Both siblings seal the layer
    // of each of the 7 merges, so that they differ on the wire. A few layers are held.
    let sealed = meter.load(Relaxed) - set_up;
    assert!((45..=3 * 15 + 1 + 7).contains(&sealed), "{sealed}");
}
