//! The links: they show each onion to the adversary, and take it where it goes.

use chacha20::ChaCha20Rng;
use protocol_machine::{Frame, Input, Machine, Output, PartyId, Refusal, Round, Scheme};

use super::Machines;
use super::coalition::Coalition;
use crate::adversary::Origin;
use crate::{Adversary, Error, LinkFate, Outcome, Packet};

type Parcels = Vec<(PartyId, Vec<u8>)>;

pub(super) struct Wire<'a, S> {
    adversary: &'a mut dyn Adversary,
    coalition: Coalition<S>,
    round: Round,
    /// Onions that came too early, and those that a fault holds back.
    waiting: Parcels,
    delayed: Parcels,
    /// Abort notices. They arrive as the round ends, so word travels one hop per round.
    notices: Parcels,
    pub outcome: Outcome,
}

impl<'a, S: Scheme> Wire<'a, S> {
    pub fn new(adversary: &'a mut dyn Adversary, coalition: Coalition<S>) -> Self {
        let (waiting, delayed, notices, outcome) = Default::default();
        Self {
            adversary,
            coalition,
            round: Round::FIRST,
            waiting,
            delayed,
            notices,
            outcome,
        }
    }

    /// Takes one frame to `to`, whose machine is `None` if it is corrupt.
    pub fn carry(
        &mut self,
        origin: Origin,
        to: PartyId,
        frame: &[u8],
        machine: Option<&mut Machine<'_, S>>,
    ) {
        self.outcome.bytes_sent += frame.len() as u64;
        if frame.len() == Frame::OVERHEAD {
            self.notices.push((to, frame.to_vec()));
            return;
        }
        self.outcome.onions_sent += 1;
        let own = self.coalition.has_formed(frame);
        let packet = Packet {
            round: self.round,
            from: origin.0,
            to,
            bytes: frame.len(),
            own,
            mark: origin.1,
        };
        match (self.adversary.on_packet(&packet), machine) {
            (LinkFate::Lose, _) | (LinkFate::Delay, None) => {}
            (LinkFate::Delay, _) => self.delayed.push((to, frame.to_vec())),
            (_, None) => self.coalition.receive(&packet, frame),
            (fate, Some(machine)) => {
                if fate == LinkFate::Garble {
                    let mut garbled = frame.to_vec();
                    garbled[self.outcome.onions_sent as usize % frame.len()] ^= 1;
                    let _ = machine.step(Input::Frame(&garbled));
                }
                for _ in 0..=usize::from(fate == LinkFate::Duplicate) {
                    if machine.step(Input::Frame(frame)) == Err(Refusal::TooEarly) {
                        self.waiting.push((to, frame.to_vec()));
                    }
                }
            }
        }
    }

    /// Once the honest parties have sent: lets the corrupt ones send, and closes the round for all.
    pub fn finish_round(
        &mut self,
        machines: &mut Machines<'_, S>,
        rng: &mut ChaCha20Rng,
    ) -> Result<(), Error> {
        let round = self.round;
        offer(machines, &mut self.waiting);
        let mut buffer = Vec::new();
        for onion in self.coalition.depart(rng) {
            let frame =
                self.coalition
                    .frame(round, onion.origin.0, onion.to, &onion.bytes, &mut buffer)?;
            self.carry(
                onion.origin,
                onion.to,
                frame,
                machines[onion.to.index()].as_mut(),
            );
        }
        self.flood(machines, round)?;
        offer(machines, &mut self.notices);

        self.coalition
            .close(round, self.adversary, &mut self.outcome.delivered);
        for machine in machines.iter_mut().flatten() {
            // A party that has aborted refuses, which is as it should be.
            let _ = machine.step(Input::CloseRound(round));
        }
        offer(machines, &mut self.delayed);
        self.round = Round::new(round.get() + 1);
        Ok(())
    }

    fn flood(&mut self, machines: &mut Machines<'_, S>, round: Round) -> Result<(), Error> {
        let Some((victim, frames)) = self.adversary.junk(round) else {
            return Ok(());
        };
        let (Some(Some(machine)), Some((sender, junk))) =
            (machines.get_mut(victim.index()), self.coalition.junk(round))
        else {
            return Ok(());
        };
        let mut buffer = Vec::new();
        for _ in 0..frames {
            let frame = self
                .coalition
                .frame(round, sender, victim, &junk, &mut buffer)?;
            self.outcome.onions_sent += 1;
            self.outcome.bytes_sent += frame.len() as u64;
            if machine.step(Input::Frame(frame)).is_err() {
                break;
            }
        }
        Ok(())
    }

    pub fn into_outcome(mut self, machines: &mut Machines<'_, S>) -> Outcome {
        for machine in machines.iter_mut().flatten() {
            let party = machine.party();
            if let Ok(Output::Aborted(reason)) = machine.step(Input::Poll) {
                self.outcome.aborted.push((party, reason));
            }
            self.outcome.counters.push(machine.counters().clone());
        }
        self.outcome.delivered.sort();
        self.outcome
    }
}

fn offer<S: Scheme>(machines: &mut Machines<'_, S>, parcels: &mut Parcels) {
    for (to, frame) in parcels.drain(..) {
        if let Some(machine) = &mut machines[to.index()] {
            // The machine's counters record a refusal.
            let _ = machine.step(Input::Frame(&frame));
        }
    }
}
