//! Rounds that close when they are complete, and never before.

use std::collections::VecDeque;
use std::time::Duration;

use protocol_machine::{
    AbortReason, Frame, Input, LockstepPacer, Mismatch, Output, PartyId, Refusal, Round,
};

use crate::harness::{Group, Packet, Party, id, plain, small};

fn started(group: &Group, party: u32) -> Party {
    let mut party = group.party(party, 0);
    party.machine.use_lockstep().unwrap();
    party.machine.step(Input::Start).unwrap();
    party
}

fn end_of(group: &Group, from: u32, round: u32, count: u32) -> Vec<u8> {
    let round = Round::new(round);
    group.frame(from, 0, Frame::EndOfRound { round, count })
}

fn missing(party: &Party) -> [Vec<u32>; 2] {
    let machine = &party.machine;
    [
        machine.waiting_for().map(PartyId::get).collect(),
        machine.short_links().map(PartyId::get).collect(),
    ]
}

#[test]
fn a_group_needs_no_clock_and_may_hold_a_party_that_closes_early() {
    let (group, pacer) = (
        Group::new(small(3).threshold(1)),
        crate::pacing::pacer(Duration::ZERO, Duration::MAX).closing_early(),
    );
    let mut parties = [started(&group, 0), started(&group, 1)];
    let mut timed = group.party(2, 0).machine;
    timed
        .step(Input::Message {
            to: id(0),
            message: b"hi",
        })
        .unwrap();
    let mut network: VecDeque<(u32, Vec<u8>)> = VecDeque::new();
    for _ in 0..100_000 {
        if let Output::Send { to, frame } = pacer.poll(&mut timed, Duration::ZERO) {
            network.push_front((to.get(), frame.to_vec()));
        }
        for Packet { to, bytes, .. } in parties.iter_mut().flat_map(Party::drain) {
            network.push_front((to, bytes));
        }
        if let Some((to, frame)) = network.pop_front() {
            let machine = parties
                .get_mut(to as usize)
                .map_or(&mut timed, |party| &mut party.machine);
            if machine.step(Input::Frame(&frame)) == Err(Refusal::TooEarly) {
                network.push_back((to, frame));
            }
        }
    }
    assert_eq!(parties.each_ref().map(|party| party.end), [Some(Ok(())); 2]);
    assert_eq!(
        (&parties[0].delivered[..], timed.step(Input::Poll)),
        (&[b"hi".to_vec()][..], Ok(Output::Done))
    );
    assert_eq!(missing(&parties[0]), [[]; 2]);
}

#[test]
fn an_incomplete_round_aborts_and_names_the_silent_and_the_short_before_and_after() {
    let group = Group::new(plain(4, 2));
    let mut party = started(&group, 0);
    assert_eq!(missing(&party), [vec![1, 2, 3], vec![]]);
    party.drain();
    party.offer(&end_of(&group, 1, 0, 0)).unwrap();
    party.offer(&end_of(&group, 2, 0, 1)).unwrap();
    assert_eq!(
        (party.drain(), missing(&party)),
        (vec![], [vec![2, 3], vec![2]])
    );

    let sent: Vec<_> = party
        .close()
        .into_iter()
        .map(|packet| packet.bytes)
        .collect();
    assert_eq!(sent, [1, 2, 3].map(|to| group.frame(0, to, Frame::Abort)));
    assert_eq!(
        (party.end, missing(&party)),
        (Some(Err(AbortReason::Incomplete)), [vec![2, 3], vec![2]])
    );
}

#[test]
fn an_onion_that_its_senders_count_leaves_out_aborts() {
    let group = Group::new(plain(3, 2));
    let mut party = started(&group, 0);
    party.drain();
    party.offer(&end_of(&group, 1, 0, 1)).unwrap();
    party
        .offer(&group.onion_frame(1, 0, 0, 1, &group.forge(0, &[0], 1)))
        .unwrap();
    party.drain();
    assert_eq!(party.end, Some(Err(AbortReason::Miscounted(id(1)))));
}

/// Polls at one instant until the machine rests.
fn settle(
    pacer: &mut LockstepPacer,
    party: &mut Party,
    now: u64,
) -> Result<(Round, u64), AbortReason> {
    loop {
        match pacer.poll(&mut party.machine, Duration::from_secs(now)) {
            Output::Busy | Output::Send { .. } => {}
            Output::Aborted(reason) => return Err(reason),
            _ => return Ok((party.machine.round(), pacer.wake_at().as_secs())),
        }
    }
}

#[test]
fn patience_counts_from_each_rounds_opening_whatever_the_clock_does() {
    let group = Group::new(plain(2, 9));
    let (party, pacer) = (
        &mut group.party(0, 0),
        &mut LockstepPacer::new(Duration::from_secs(100), Duration::from_secs(10)),
    );
    assert_eq!(settle(pacer, party, 0), Ok((Round::FIRST, 100)));
    for round in 0..5 {
        assert_eq!(settle(pacer, party, 101), Ok((Round::new(round), 111)));
        party.offer(&end_of(&group, 1, round, 0)).unwrap();
    }
    // A round that is complete closes however late, and a clock that is set back saves up nothing.
    for (now, wake) in [(500, 510), (509, 510), (50, 60)] {
        assert_eq!(settle(pacer, party, now), Ok((Round::new(5), wake)));
    }
    assert_eq!(settle(pacer, party, 60), Err(AbortReason::Incomplete));
}

#[test]
fn a_machine_that_began_on_timed_rounds_cannot_claim_lockstep() {
    let mut party = Group::new(plain(2, 2)).party_in(0, 0, 0);
    assert_eq!(party.machine.use_lockstep(), Err(Refusal::Late));
    let pacer = &mut LockstepPacer::new(Duration::ZERO, Duration::MAX);
    assert_eq!(settle(pacer, &mut party, 0), Err(AbortReason::Overdue));
}

#[test]
fn a_frame_of_a_later_run_is_told_from_one_of_an_earlier_run() {
    let group = Group::numbered(plain(2, 1), 5);
    let mut party = group.party_in(0, 0, 0);
    for (number, later) in [(4, false), (6, true), (u64::MAX, true)] {
        let frame = Group::numbered(plain(2, 1), number).frame(1, 0, Frame::Abort);
        assert_eq!(
            party.offer(&frame),
            Err(Refusal::AnotherRun(Mismatch::Number))
        );
        assert_eq!(
            (group.run.precedes(&frame), group.run.precedes(&frame[..9])),
            (later, false)
        );
    }
    assert!(!group.run.precedes(&group.frame(1, 0, Frame::Abort)));
}

#[test]
fn an_abort_comes_too_late_only_once_the_last_round_is_complete() {
    let group = Group::new(plain(2, 1));
    for (counts, answer) in [(0, Ok(())), (1, Ok(())), (2, Err(Refusal::Late))] {
        let mut party = group.party(0, 0);
        party.machine.use_lockstep().unwrap();
        party.machine.step(Input::Start).unwrap();
        party.drain();
        for round in (0..counts).map(Round::new) {
            party.drain();
            party
                .offer(&group.frame(1, 0, Frame::EndOfRound { round, count: 0 }))
                .unwrap();
        }
        assert_eq!(party.offer(&group.frame(1, 0, Frame::Abort)), answer);
        party.drain();
        assert_eq!(party.end == Some(Ok(())), answer.is_err());
    }
}
