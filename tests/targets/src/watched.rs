//! An honest machine with the promises checked at every step.

use std::collections::HashSet;
use std::time::Duration;

use protocol_machine::{AbortReason, Frame, Input, Machine, Output, Pacer, PartyId, Round, Run};
use test_kit::IdealScheme;

/// The first byte of each message that is unique by construction.
pub const UNIQUE: u8 = 0xC3;

pub struct Watched<'a> {
    run: Run<'a>,
    machine: Machine<'a, IdealScheme<'a>>,
    /// Gets only the inputs that were taken. If it ever differs, a refused input changed something.
    shadow: Machine<'a, IdealScheme<'a>>,
    delivered: HashSet<Vec<u8>>,
    aborted: bool,
    /// The last round in which the machine said that it had sent everything.
    finished: Option<Round>,
}

impl<'a> Watched<'a> {
    pub fn new(run: &Run<'a>, party: PartyId, storage: &'a mut [u8]) -> Self {
        let (first, second) = storage.split_at_mut(storage.len() / 2);
        // The two must agree whatever their storage held.
        second.fill(0xFF);
        let [machine, shadow] = [first, second].map(|storage| {
            Machine::with_scheme(IdealScheme::new(run, party), [0; 32], storage).unwrap()
        });
        Self {
            run: *run,
            machine,
            shadow,
            delivered: HashSet::new(),
            aborted: false,
            finished: None,
        }
    }

    pub fn round(&self) -> Round {
        self.machine.round()
    }

    /// Gives any input but `Poll`, and says whether it was taken.
    pub fn give(&mut self, input: Input<'_>) -> bool {
        if self.machine.step(input).is_err() {
            return false;
        }
        assert!(!self.aborted, "an input was taken after an abort");
        assert_eq!(self.shadow.step(input), Ok(Output::Busy));
        self.aborted = match input {
            Input::Frame(bytes) => self.run.peek(bytes).unwrap().1 == Frame::Abort,
            other => other == Input::Abort,
        };
        true
    }

    /// Polls once, through a pacer if there is a time. Returns whether there may be more to do.
    pub fn poll(&mut self, now: Option<Duration>, network: &mut Vec<(PartyId, Vec<u8>)>) -> bool {
        let (open, pacer) = (
            self.round(),
            #[expect(deprecated, reason = "any setting is fuzzed")]
            Pacer::new(Duration::ZERO, Duration::from_secs(10)).closing_early(),
        );
        let [output, expected] = [&mut self.machine, &mut self.shadow].map(|machine| match now {
            Some(now) => pacer.poll(machine, now),
            None => machine.step(Input::Poll).unwrap(),
        });
        assert_eq!(output, expected, "a refused input changed the machine");
        match output {
            Output::Busy | Output::Flooded => {}
            Output::Send { to, frame } => {
                let (from, content) = self.run.peek(frame).unwrap();
                assert!(to != from && to.get() < self.run.parameters().parties());
                assert!(
                    content == Frame::Abort || !self.aborted,
                    "a frame after an abort"
                );
                self.aborted = content == Frame::Abort;
                if let Frame::Onion { round, onion, .. } = content {
                    assert!(
                        round == open && Some(round) > self.finished,
                        "an onion in the wrong round"
                    );
                    assert_eq!(
                        self.run
                            .parameters()
                            .layout()
                            .onion_len::<IdealScheme<'_>>(round),
                        Ok(onion.len())
                    );
                }
                network.push((to, frame.to_vec()));
            }
            Output::Deliver(message) => {
                assert!(!self.aborted && open == self.run.parameters().layout().last_round());
                assert!(
                    message.first() != Some(&UNIQUE) || self.delivered.insert(message.to_vec()),
                    "delivered twice"
                );
            }
            rest => {
                assert_ne!(rest, Output::Aborted(AbortReason::Fault));
                assert!(matches!(rest, Output::Aborted(_)) || !self.aborted);
                self.finished = self
                    .finished
                    .max(matches!(rest, Output::Waiting(_)).then_some(open));
                return false;
            }
        }
        true
    }
}
