//! The network, traces and branches.

use test_kit::protocol_machine::Output;
use test_kit::{Act, IdealMachine, LinkFate, Network, Port, Seat};

use crate::{id, toy};

#[test]
fn each_fate_does_to_its_frame_what_it_says() {
    let arrivals = |fate| {
        let trace = toy().fault(0, fate).play(|seat| {
            let speaks = seat.party() == id(0);
            Ok(move |port: &mut Port| {
                if speaks {
                    [b"b", b"x"]
                        .iter()
                        .for_each(|frame| port.send(id(1), *frame));
                }
                while port.receive().is_some() {}
            })
        });
        let trace = trace.unwrap();
        let arrival = |event: &test_kit::Event| match event.act() {
            Act::Received(_, frame) => Some(format!(
                "{}@{}",
                frame.escape_ascii(),
                event.time().as_millis()
            )),
            _ => None,
        };
        Vec::from_iter(trace.events().iter().filter_map(arrival)).join(" ")
    };
    for (fate, expected) in [
        (LinkFate::Deliver, "b@1 x@1"),
        (LinkFate::Lose, "x@1"),
        (LinkFate::Delay, "x@1 b@1010"),
        (LinkFate::Reorder, "x@1 b@10"),
        (LinkFate::Duplicate, "b@1 x@1 b@10"),
        (LinkFate::Garble, "c@1 b@1 x@1"),
    ] {
        assert_eq!(arrivals(fate), expected);
    }
}

#[test]
fn a_trace_compares_prints_and_replays() {
    let case = toy().fault(7, LinkFate::Reorder);
    let trace = case.play(Seat::owned).unwrap();
    assert!(trace == case.play(Seat::owned).unwrap());
    assert!(trace != case.clone().seed(1).play(Seat::owned).unwrap());
    let text = trace.to_string();
    assert!(
        text.starts_with("0 ms: party 0 wakes\n0 ms: party 0 sends to "),
        "{text}"
    );
    for line in [
        "party 2 delivers \"hi\\n\"\n",
        " onion 0 of round 1\n",
        "the end of round 0, with ",
        "party 1 is done\n",
    ] {
        assert!(text.contains(line), "{line}");
    }
    for seat in case.seats() {
        let party = seat.party();
        assert!(trace.replay(party, &mut seat.owned().unwrap()) == trace.of(party));
        assert!(trace.replay(party, &mut seat.real().unwrap()) != trace.of(party));
    }
}

#[test]
fn a_copy_of_a_network_goes_on_alike_until_it_is_meddled_with() {
    let whole = toy().play(Seat::owned).unwrap();
    let mut network = Network::new(&toy(), Seat::owned).unwrap();
    for _ in 0..4 {
        assert!(network.step());
        assert!(network.clone().finish() == whole);
        let mut branch = network.clone();
        branch.driver(id(1)).unwrap().abort().unwrap();
        assert!(matches!(branch.finish().end(id(2)), Some(Err(_))));
    }
    assert!(network.finish() == whole);
}

#[test]
fn a_copy_of_a_machine_goes_on_alike_from_every_step() {
    let frames = |mut machine: IdealMachine| {
        let mut frames = Vec::new();
        loop {
            match machine.poll() {
                Output::Send { frame, .. } => frames.push(frame.to_vec()),
                Output::Waiting(_) => return frames,
                _ => {}
            }
        }
    };
    let mut machine = toy().seats().next().unwrap().machine().unwrap();
    machine.start().unwrap();
    let mut left = frames(machine.clone());
    assert!(left.len() > 5);
    while !left.is_empty() {
        assert!(frames(machine.clone()) == left);
        if let Output::Send { frame, .. } = machine.poll() {
            assert!(left.remove(0) == frame);
        }
    }
}

#[test]
fn a_time_that_was_asked_for_stands_through_other_calls() {
    let trace = toy().play(|_| {
        Ok(|port: &mut Port| {
            while port.receive().is_some() {}
            if port.now().is_zero() {
                port.send(id(0), b"x");
                port.wake_at(Seat::PATIENCE);
            }
        })
    });
    let calls = trace.unwrap().of(id(0));
    let calls = calls
        .events()
        .iter()
        .filter(|event| *event.act() == Act::Woke);
    assert!(calls.map(|event| event.time().as_millis()).eq([0, 1, 1000]));
}
