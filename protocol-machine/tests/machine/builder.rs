//! The builder, and the calls beside `step`.

use std::time::Duration;

use protocol_machine::timed::Pacer;
use protocol_machine::{
    AbortReason, Bytes, Error, Input, Machine, Output, Parameters, Round, Scheme,
};

use crate::harness::{Group, id, identity, plain, small};

/// What a machine sends until it waits.
fn first_round(mut machine: Machine<'_, impl Scheme, impl Bytes>) -> Vec<Vec<u8>> {
    machine.submit(id(1), b"hello").unwrap();
    machine.start().unwrap();
    let mut frames = Vec::new();
    loop {
        match machine.poll() {
            Output::Send { frame, .. } => frames.push(frame.to_vec()),
            Output::Busy => {}
            _ => return frames,
        }
    }
}

#[test]
fn each_way_of_building_sends_what_the_constructor_does() {
    let group = Group::new(small(4));
    let run = &group.run;
    let storage = || vec![0; group.parameters().storage_len()];
    let constructed = || Machine::new(run, &mut identity(0), [1; 32], storage().leak()).unwrap();
    let timed = first_round(constructed());
    let mut machine = constructed();
    machine.use_lockstep().unwrap();
    let lockstep = first_round(machine);
    // Only lockstep ends a round with a count for each peer.
    assert_eq!(lockstep.len(), timed.len() + 3);

    let builder = || Machine::builder(run, Box::leak(Box::new(identity(0))), [1; 32]);
    assert!(first_round(builder().build(storage()).unwrap()) == lockstep);
    assert!(first_round(builder().build(&mut storage()[..]).unwrap()) == lockstep);
    assert!(
        first_round(
            builder()
                .as_party(id(0), run.keys())
                .build(storage())
                .unwrap()
        ) == lockstep
    );
    assert!(
        first_round(
            Machine::builder_on(group.scheme(0), [1; 32])
                .build(storage())
                .unwrap()
        ) == lockstep
    );
    assert!(first_round(builder().timed_rounds().build(storage()).unwrap()) == timed);
}

#[test]
fn what_the_builder_refuses_does_not_use_up_the_run() {
    let lean = Parameters::lean(4).unwrap();
    let relayed = Parameters::relayed(4, 2).unwrap();
    for setting in [lean.to_builder(), relayed.to_builder().threshold(3)] {
        let group = Group::new(setting);
        let storage = || vec![0; group.parameters().storage_len()];
        let mut me = identity(0);
        let timed = Machine::builder(&group.run, &mut me, [0; 32]).timed_rounds();
        assert_eq!(timed.build(storage()).err(), Some(Error::NeedsLockstep));
        let timed = Machine::builder_on(group.scheme(0), [0; 32]).timed_rounds();
        assert_eq!(timed.build(storage()).err(), Some(Error::NeedsLockstep));
        let short = Machine::builder(&group.run, &mut me, [0; 32]).build(vec![0; 9]);
        assert!(matches!(short, Err(Error::TooSmall { .. })));
        let misplaced =
            Machine::builder(&group.run, &mut me, [0; 32]).as_party(id(1), group.run.keys());
        assert_eq!(misplaced.build(storage()).err(), Some(Error::NotAMember));
        assert_eq!(me.last_run(), None);

        Machine::builder(&group.run, &mut me, [0; 32])
            .build(storage())
            .unwrap();
        let again = Machine::builder(&group.run, &mut me, [0; 32]).build(storage());
        assert_eq!(again.err(), Some(Error::RunNumberUsed { last: 1 }));
    }
    let bearable = [Parameters::preset(4), plain(4, 1).build()];
    assert!(
        bearable
            .iter()
            .all(|setting| !setting.unwrap().needs_lockstep())
    );
}

#[test]
fn a_quorum_lets_servers_go_on_without_a_member() {
    let setting = Parameters::relayed(3, 2).unwrap().to_builder();
    let group = Group::new(setting.merging(1).checkpoints(0).twins(0).epoch_rounds(1));
    for (quorum, end) in [
        (0, Output::Done),
        (1, Output::Aborted(AbortReason::NoQuorum)),
    ] {
        let mut servers = [0, 1].map(|party| {
            let builder = Machine::builder_on(group.scheme(party), [0; 32]).quorum(quorum);
            builder
                .build(vec![0; group.parameters().storage_len()])
                .unwrap()
        });
        servers.iter_mut().try_for_each(Machine::start).unwrap();
        let mut inboxes = [Vec::<Vec<u8>>::new(), Vec::new(), Vec::new()];
        for turn in 0..40 {
            let server = &mut servers[turn % 2];
            inboxes[turn % 2]
                .retain(|frame| server.offer(frame) == Err(protocol_machine::Refusal::TooEarly));
            if turn / 2 == 3 && server.round() == Round::FIRST {
                let _over = server.step(Input::CloseRound(Round::FIRST));
            }
            loop {
                match server.poll() {
                    Output::Send { to, frame } => inboxes[to.index()].push(frame.to_vec()),
                    Output::Busy => {}
                    _ => break,
                }
            }
        }
        assert!(
            servers.iter_mut().any(|server| server.poll() == end),
            "{quorum}"
        );
    }
}

#[test]
fn a_pacer_takes_owned_storage() {
    let group = Group::new(plain(2, 1));
    let builder = Machine::builder_on(group.scheme(0), [0; 32]).timed_rounds();
    let mut machine = builder
        .build(vec![0; group.parameters().storage_len()])
        .unwrap();
    let second = Duration::from_secs(1);
    let pacer = Pacer::for_setting(group.parameters(), Duration::ZERO, second).unwrap();
    while !matches!(pacer.poll(&mut machine, Duration::ZERO), Output::Waiting(_)) {}
    assert_eq!(pacer.wake_at(&machine), second);
}

#[cfg(feature = "alloc")]
#[test]
fn an_owned_machine_that_hears_nothing_aborts_in_lockstep_and_goes_on_if_timed() {
    let group = Group::new(plain(2, 1));
    let second = Duration::from_secs(1);
    let builder = || {
        Machine::builder(&group.run, Box::leak(Box::new(identity(0))), [0; 32]).start_at(5 * second)
    };
    for (builder, end, time) in [
        (builder(), Err(AbortReason::Incomplete), 6),
        (
            builder().timed_rounds(),
            Ok(()),
            5 + group.parameters().rounds(),
        ),
    ] {
        let mut machine = builder.build_owned(second).unwrap();
        let mut now = Duration::ZERO;
        let ended = loop {
            match machine.poll(now) {
                Output::Ready | Output::Waiting(_) => now = machine.wake_at(),
                Output::Done => break Ok(()),
                Output::Aborted(reason) => break Err(reason),
                _ => {}
            }
        };
        assert_eq!((ended, now), (end, time * second));
    }
}
