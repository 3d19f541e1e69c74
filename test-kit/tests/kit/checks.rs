//! Each check passes our driver, and fails one that breaks its promise.

use arbitrary::Unstructured;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use test_kit::protocol_machine::{AbortReason, Parameters, Protocol, Refusal};
use test_kit::{Case, Driver, Error, LinkFate, Port, Seat, check, strategies};

use crate::{id, toy};

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn an_owned_machine_keeps_all_promises(case: Case) {
        check::all(&case, Seat::owned)?;
    }
}

proptest! {
    #[test]
    fn so_it_does_on_a_fuzzers_cases(bytes: Vec<u8>) {
        check::all(&Unstructured::new(&bytes).arbitrary()?, Seat::owned)?;
    }
}

#[test]
fn so_it_does_on_real_onions() {
    check::all(
        &toy().fault(4, LinkFate::Reorder).fault(9, LinkFate::Garble),
        Seat::real,
    )
    .unwrap();
}

#[test]
fn the_settings_are_of_every_protocol() {
    let runner = &mut TestRunner::deterministic();
    let drawn: Vec<_> = (0..100)
        .map(|_| strategies::parameters().new_tree(runner).unwrap().current())
        .collect();
    for protocol in [
        Protocol::Butterfly,
        Protocol::Tree,
        Protocol::Checkpoint,
        Protocol::Plain,
    ] {
        assert!(drawn.iter().any(|setting| setting.protocol() == protocol));
    }
    assert!(drawn.iter().any(|setting| setting.members() > 0));
}

/// Our driver, with `flaw` before each of its calls.
fn flawed(seat: &Seat, flaw: fn(&Seat, &mut Port)) -> Result<impl Driver + use<>, Error> {
    let mut machine = seat.owned()?;
    let seat = seat.clone();
    Ok(move |port: &mut Port| {
        flaw(&seat, port);
        machine.work(port);
    })
}

#[test]
fn each_way_to_fail_at_delivery_is_named() {
    let judge =
        |flaw| check::delivered_once_or_aborted(&toy(), |seat| flawed(seat, flaw)).unwrap_err();
    assert_eq!(judge(|_, port| port.end(Ok(()))), Error::Undelivered(id(2)));
    let requested = AbortReason::Requested;
    assert_eq!(
        judge(|_, port| port.end(Err(AbortReason::Requested))),
        Error::NeedlessAbort(id(0), requested)
    );
    let twice = |seat: &Seat, port: &mut Port| {
        if seat.party() == id(2) && port.now().is_zero() {
            port.deliver(b"hi\n");
        }
    };
    assert_eq!(judge(twice), Error::Unwritten(id(2)));
    let restless = |_: &Seat| Ok(|port: &mut Port| port.wake_at(port.now()));
    assert_eq!(check::all(&toy(), restless), Err(Error::NeverEnded(id(0))));

    // A loss that strikes no frame excuses nothing.
    let aborting = |seat: &Seat| flawed(seat, |_, port| port.end(Err(AbortReason::Requested)));
    let excused = |frame| {
        check::delivered_once_or_aborted(&toy().fault(frame, LinkFate::Lose), aborting).is_ok()
    };
    assert_eq!([0, 5000].map(excused), [true, false]);
}

#[test]
fn a_driver_that_gives_up_at_a_bad_frame_is_caught() {
    let touchy = |seat: &Seat| {
        let mut machine = seat.owned()?;
        Ok(move |port: &mut Port| {
            while let Some((from, frame)) = port.receive() {
                if machine.offer(from, &frame) == Err(Refusal::NotAuthentic) {
                    let _ = machine.abort();
                }
            }
            machine.work(port);
        })
    };
    assert_eq!(check::delivered_once_or_aborted(&toy(), touchy), Ok(()));
    assert!(matches!(
        check::bad_frames_change_nothing(&toy(), touchy),
        Err(Error::ChangedByBadFrames(_))
    ));
    assert!(matches!(
        check::all(&toy(), touchy),
        Err(Error::ChangedByBadFrames(_))
    ));
}

#[test]
fn a_driver_whose_traffic_shows_a_message_or_its_length_is_caught() {
    let flaws: [fn(&Seat, &mut Port); 2] = [
        |seat, port| seat.mail().for_each(|_| port.send(id(1), &[0xff; 64])),
        |seat, port| port.send(id(1), seat.mail().next().map_or(b"idl", |(_, text)| text)),
    ];
    for flaw in flaws {
        let result = check::traffic_hides_messages(&toy(), |seat| flawed(seat, flaw));
        assert!(matches!(result, Err(Error::TrafficShowsMessages(_))));
        assert_eq!(check::all(&toy(), |seat| flawed(seat, flaw)), result);
    }
}

#[test]
fn a_case_refuses_what_does_not_fit() {
    let refusal = |from, to, text: &str| toy().send(id(from), id(to), text).unwrap_err();
    assert_eq!(refusal(3, 0, ""), Refusal::NoSuchParty.into());
    assert_eq!(refusal(1, 3, ""), Refusal::NoSuchParty.into());
    assert_eq!(
        refusal(1, 0, "123456789"),
        Refusal::MessageTooLong { limit: 8 }.into()
    );
    assert_eq!(refusal(0, 1, ""), Refusal::NoFreeSlot.into());
    let wide = Parameters::lean(256)
        .unwrap()
        .to_builder()
        .message_size(1 << 16);
    for setting in [Parameters::lean(257), wide.build()] {
        assert_eq!(Case::new(setting.unwrap()), Err(Error::TooLarge));
    }
}
