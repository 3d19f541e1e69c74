//! Callers and settings at the edge.

use protocol_machine::{AbortReason, Builder, Counter, Frame, Input, Link, Output, Refusal, Round};

use crate::harness::{Group, id, plain, small};

#[test]
fn a_burst_of_a_million_frames_leaves_the_run_as_it_was() {
    let group = Group::new(plain(2, 1));
    let genuine = group.onion_frame(1, 0, 1, 0, &group.forge(1, &[0], 1));
    let (mut party, mut forged) = (group.party_in(0, 0, 1), genuine.clone());
    for burst in 1..=500_000u32 {
        forged[26..30].copy_from_slice(&burst.to_be_bytes());
        let _ = (party.offer(&forged), party.offer(&genuine));
    }
    assert_eq!(
        [Counter::NotAuthentic, Counter::Duplicate].map(|counter| party.count(counter)),
        [500_000, 499_999]
    );
    party.close();
    assert_eq!(party.delivered, [[1]]);
}

#[test]
fn input_without_ever_polling_is_deferred_or_aborts_and_never_grows() {
    let group = Group::new(plain(2, 2));
    let (link, onion) = (
        Link::new(&group.scheme(1), id(0)).unwrap(),
        group.forge(0, &[0], 1),
    );
    let (mut unpolled, mut waiting) = (group.party(0, 0), group.party_in(0, 0, 0));
    for sequence in (0..1000).chain([u32::MAX]) {
        let mut buffer = [0; 300];
        let frame = link
            .write(
                Frame::Onion {
                    round: Round::FIRST,
                    sequence,
                    onion: &onion,
                },
                &mut buffer,
            )
            .unwrap();
        assert_eq!(unpolled.offer(frame), Err(Refusal::TooEarly));
        assert_eq!(
            unpolled
                .machine
                .step(Input::CloseRound(Round::new(sequence))),
            Err(Refusal::TooEarly)
        );
        assert!(matches!(waiting.offer(frame), Ok(()) | Err(Refusal::Late)));
    }
    waiting.drain();
    assert_eq!(waiting.end, Some(Err(AbortReason::Overflow)));
}

/// Runs party 0 alone for at most `steps`, and returns whether it finished.
fn on_a_small_stack(setting: Builder, steps: u32) -> bool {
    let group = Group::numbered(setting, u64::MAX);
    let run = move || {
        let mut machine = group.party(0, 0).machine;
        machine.step(Input::Start).unwrap();
        (0..steps).any(|_| match machine.step(Input::Poll).unwrap() {
            Output::Waiting(round) => machine.step(Input::CloseRound(round)).is_err(),
            Output::Aborted(reason) => panic!("{reason}"),
            output => output == Output::Done,
        })
    };
    std::thread::Builder::new()
        .stack_size(64 << 10)
        .spawn(run)
        .unwrap()
        .join()
        .unwrap()
}

#[test]
fn the_largest_parameters_run_on_a_64_kib_stack() {
    // No machine could hold all the maxima at once, so each is taken in turn.
    assert!(on_a_small_stack(
        plain(2, 4095).servers(1).message_size(1 << 16),
        100_000
    ));
    assert!(on_a_small_stack(plain(2, 1).slots(256), 100_000));
    assert!(on_a_small_stack(
        small(2).epoch_rounds(40).threshold(u32::MAX),
        100_000
    ));
    assert!(!on_a_small_stack(
        small(2).epoch_rounds(1).merging(1 << 16).twins(0),
        1500
    ));
}
