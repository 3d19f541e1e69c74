//! Every refusal says why, and leaves the machine as it was.

use std::sync::atomic::Ordering::Relaxed;

use protocol_machine::{
    AbortReason, Counter, Error, Frame, Input, Link, Mismatch, Output, Refusal, Roster, Round, Run,
};

use crate::harness::{Group, id, identity, plain, small};
use crate::meter::metered;

#[test]
fn every_corruption_is_refused_and_the_genuine_frame_still_goes_through() {
    let group = Group::new(plain(3, 1));
    let genuine = group.onion_frame(1, 0, 0, 0, &group.forge(0, &[0, 2], 1));
    let (mut pestered, mut undisturbed) = (group.party_in(0, 0, 0), group.party_in(0, 0, 0));
    for frame in [&genuine, &group.frame(1, 0, Frame::Abort)] {
        for bit in 0..frame.len() * 8 {
            let mut changed = frame.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            let refusal = pestered.offer(&changed).unwrap_err();
            assert!(
                bit / 8 < 26 || refusal == Refusal::NotAuthentic,
                "bit {bit}: {refusal}"
            );
        }
        for len in (0..frame.len()).chain([frame.len() + 1]) {
            let mut cut = frame.clone();
            cut.resize(len, 0);
            let expected = if len < Frame::OVERHEAD {
                Frame::OVERHEAD
            } else {
                frame.len()
            };
            assert_eq!(
                pestered.offer(&cut),
                Err(Refusal::BadLength {
                    expected,
                    actual: len
                })
            );
        }
    }
    assert_eq!(
        pestered.count(Counter::BadLength)
            + pestered.count(Counter::NotAuthentic)
            + pestered.count(Counter::AnotherRun)
            + pestered.count(Counter::Unknown),
        9 * (genuine.len() as u64 + 46) + 2
    );
    assert_eq!(pestered.count(Counter::AnotherRun), 2 * 16 * 8);
    assert!(pestered.count(Counter::BadLength) >= genuine.len() as u64 + 48);
    assert_eq!(
        (pestered.offer(&genuine), undisturbed.offer(&genuine)),
        (Ok(()), Ok(()))
    );
    let sent = pestered.close();
    assert!(sent.iter().any(|packet| group.mark(packet) == Some(1)));
    assert_eq!(sent, undisturbed.close());
}

#[test]
fn a_frame_of_another_run_says_what_differs() {
    let group = Group::new(plain(3, 1));
    let mut party = group.party_in(0, 0, 0);
    let reordered = Roster::new([0, 2, 1].map(|party| identity(party).public_key())).unwrap();
    let reordered = Group {
        run: Run::new(*group.parameters(), Box::leak(Box::new(reordered)), 1).unwrap(),
    };
    for (other, mismatch) in [
        (Group::numbered(plain(3, 1), 2), Mismatch::Number),
        (Group::new(plain(3, 1).slots(2)), Mismatch::Parameters),
        (reordered, Mismatch::Roster),
    ] {
        assert_ne!(other.run.id(), group.run.id());
        let mut frame = other.frame(1, 0, Frame::Abort);
        assert_eq!(party.offer(&frame), Err(Refusal::AnotherRun(mismatch)));
        // Relabelling it as ours does not help: the keys are bound to the run.
        frame[..22].copy_from_slice(&group.frame(1, 0, Frame::Abort)[..22]);
        assert_eq!(party.offer(&frame), Err(Refusal::NotAuthentic));
    }
}

#[test]
fn a_frame_cannot_be_redirected_or_turned_back_on_its_sender() {
    let group = Group::new(plain(3, 1));
    let mut party = group.party_in(0, 0, 0);
    let mut reflected = group.frame(0, 1, Frame::Abort);
    assert_eq!(party.offer(&reflected), Err(Refusal::NotAuthentic));
    reflected[21] = 1;
    assert_eq!(party.offer(&reflected), Err(Refusal::NotAuthentic));
    assert_eq!(
        party.offer(&group.frame(1, 2, Frame::Abort)),
        Err(Refusal::NotAuthentic)
    );
    assert_eq!(
        party.offer(&group.frame(0, 0, Frame::Abort)),
        Err(Refusal::NotAuthentic)
    );
    reflected[21] = 3;
    assert_eq!(party.offer(&reflected), Err(Refusal::NotAuthentic));
    assert_eq!(party.count(Counter::NotAuthentic), 5);
}

#[test]
fn an_early_frame_is_taken_when_it_is_offered_again() {
    let group = Group::new(plain(2, 2));
    let frame = group.onion_frame(1, 0, 1, 0, &group.forge(1, &[0, 1], 1));
    let mut party = group.party(0, 0);
    party.machine.step(Input::Start).unwrap();
    let mut offers = 0;
    while party.machine.round() == Round::FIRST {
        assert_eq!(party.offer(&frame), Err(Refusal::TooEarly));
        offers += 1;
        if party.machine.step(Input::Poll) == Ok(Output::Waiting(Round::FIRST)) {
            party.machine.step(Input::CloseRound(Round::FIRST)).unwrap();
        }
    }
    assert_eq!(
        (party.offer(&frame), party.count(Counter::TooEarly)),
        (Ok(()), offers)
    );
    party.drain();
    assert!(
        party
            .close()
            .iter()
            .any(|packet| group.mark(packet) == Some(1))
    );
    assert_eq!(
        (party.offer(&frame), party.count(Counter::Late)),
        (Err(Refusal::Late), 1)
    );

    let never = Frame::EndOfRound {
        round: Round::new(3),
        count: 0,
    };
    assert_eq!(
        party.offer(&group.frame(1, 0, never)),
        Err(Refusal::NotAuthentic)
    );
}

#[test]
fn a_party_that_has_not_sent_its_batch_defers_frames_and_loses_none() {
    let group = Group::new(plain(8, 1).slots(60));
    let mut party = group.party(0, 0);
    party.machine.step(Input::Start).unwrap();
    while !matches!(party.machine.step(Input::Poll), Ok(Output::Send { .. })) {}
    let frame = |mark: u8| group.onion_frame(1, 0, 0, mark.into(), &group.forge(0, &[0, 1], mark));
    let deferred = (0..255)
        .find(|&mark| party.offer(&frame(mark)).is_err())
        .unwrap();
    assert_eq!(party.offer(&frame(deferred)), Err(Refusal::TooEarly));
    assert_eq!(party.offer(&frame(0)), Err(Refusal::Duplicate));
    party.drain();
    party.offer(&frame(deferred)).unwrap();
    let mut marks: Vec<_> = party
        .close()
        .iter()
        .filter_map(|packet| group.mark(packet))
        .collect();
    marks.sort();
    assert_eq!(marks, (0..=deferred).collect::<Vec<_>>());
}

#[test]
fn a_link_reads_what_its_other_end_wrote_and_nothing_else() {
    let group = Group::new(plain(3, 1));
    let link = |from, to| group.party(from, 0).machine.link(id(to));
    let (round, challenge) = (Round::new(1), &[5; 32]);
    let hello = Frame::Hello { challenge };
    for (frame, len) in [
        (
            Frame::Onion {
                round,
                sequence: 7,
                onion: b"abc",
            },
            49,
        ),
        (Frame::EndOfRound { round, count: 9 }, 46),
        (Frame::Abort, 46),
        (hello, 78),
    ] {
        let (writer, bytes) = (link(1, 0).unwrap(), group.frame(1, 0, frame));
        assert_eq!(link(0, 1).unwrap().read(&bytes), Ok(frame));
        assert_eq!(group.run.peek(&bytes), Ok((id(1), frame)));
        for wrong in [link(0, 2), link(2, 1), link(1, 0)] {
            assert_eq!(wrong.unwrap().read(&bytes), Err(Refusal::NotAuthentic));
        }
        for size in 0..=len + 1 {
            let expected = if size < len {
                Err(Error::TooSmall {
                    required: len as u64,
                })
            } else {
                Ok(&bytes[..])
            };
            assert_eq!(writer.write(frame, &mut vec![0; size]), expected);
        }
    }
    assert_eq!(
        Link::new(&group.scheme(0), id(3)).err(),
        Some(Error::NotAMember)
    );

    let (mut party, mut bytes) = (group.party_in(0, 0, 0), group.frame(1, 0, hello));
    assert_eq!(party.offer(&bytes), Err(Refusal::UnknownKind(4)));
    assert_eq!(
        party.offer(&bytes[..77]),
        Err(Refusal::BadLength {
            expected: 78,
            actual: 77
        })
    );
    bytes[1] = 200;
    assert_eq!(party.offer(&bytes), Err(Refusal::UnknownKind(200)));
    assert_eq!(party.offer(&[2]), Err(Refusal::UnknownVersion(2)));
}

#[test]
fn refusing_a_frame_costs_no_key_exchange_in_any_phase() {
    let group = Group::new(small(3));
    let (meter, party) = metered(&group, u32::MAX);
    let (mut party, mut forged) = (
        party.unwrap(),
        group.onion_frame(2, 0, 0, 0, &group.forge(0, &[0], 1)),
    );
    forged[40] ^= 1;
    party.machine.step(Input::Start).unwrap();
    while party.machine.step(Input::Poll) != Ok(Output::Waiting(Round::FIRST)) {
        let before = meter.load(Relaxed);
        assert!(matches!(
            party.offer(&forged),
            Err(Refusal::TooEarly | Refusal::NotAuthentic)
        ));
        assert_eq!(meter.load(Relaxed), before);
    }
    let before = meter.load(Relaxed);
    assert_eq!(
        (party.offer(&forged), party.drain()),
        (Err(Refusal::NotAuthentic), vec![])
    );
    assert!(before > 0 && meter.load(Relaxed) == before);
}

#[test]
fn a_failing_back_end_aborts_before_any_onion_leaves() {
    let group = Group::new(small(3));
    assert_eq!(metered(&group, 0).1.err(), Some(Error::NoKey));
    for failing in [2, 9] {
        let mut party = metered(&group, failing).1.unwrap();
        party.machine.step(Input::Start).unwrap();
        assert!(party.drain().iter().all(|packet| !packet.is_onion()));
        assert_eq!(party.end, Some(Err(AbortReason::Fault)));
    }
}
