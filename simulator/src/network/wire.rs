//! The links: they show each onion to the adversary, and hold it until its recipient's turn.

use chacha20::ChaCha20Rng;
use protocol_machine::{Frame, Input, Machine, Output, PartyId, Round, Scheme};

use super::Machines;
use super::coalition::Coalition;
use crate::adversary::Origin;
use crate::ideal::TAGGED;
use crate::{Adversary, Error, LinkFate, Outcome, Packet};

/// The bytes that may wait for parties that could take them already, all together.
const BACKLOG: usize = 64 << 20;

/// One round's frames for one party.
#[derive(Clone, Default)]
struct Inbox {
    /// Onion frames, end to end. In one round they all have the same length.
    onions: Vec<u8>,
    frame_len: usize,
    /// Abort notices. They arrive as the round ends, so word travels one hop per round.
    notices: Vec<Vec<u8>>,
    delayed: Vec<Vec<u8>>,
}

impl Inbox {
    fn push(&mut self, frame: &[u8]) {
        self.frame_len = frame.len();
        self.onions.extend_from_slice(frame);
    }

    /// Keeps its room for the next time if that is at most `share` bytes.
    fn hand_over<S: Scheme>(&mut self, machine: &mut Machine<'_, S>, share: usize) {
        self.onions
            .chunks(self.frame_len.max(1))
            .for_each(|frame| offer(machine, Input::Frame(frame)));
        self.onions.clear();
        self.onions.shrink_to(share);
    }
}

/// A refusal needs no answer here: the machine's counters record it.
fn offer<S: Scheme>(machine: &mut Machine<'_, S>, input: Input<'_>) {
    let _ = machine.step(input);
}

pub(super) struct Wire<'a, S> {
    adversary: &'a mut dyn Adversary,
    coalition: Coalition<S>,
    /// The round being sent, each party's frames of it, and those of the round before.
    round: Round,
    filling: Vec<Inbox>,
    due: Vec<Inbox>,
    outcome: Outcome,
}

impl<'a, S: Scheme> Wire<'a, S> {
    pub fn new(adversary: &'a mut dyn Adversary, coalition: Coalition<S>, parties: usize) -> Self {
        let inboxes = || vec![Inbox::default(); parties];
        Self {
            adversary,
            coalition,
            round: Round::FIRST,
            filling: inboxes(),
            due: inboxes(),
            outcome: Outcome::default(),
        }
    }

    /// An honest party takes in the round before, closes it, and sends all of this one.
    ///
    /// Doing this in one go keeps its storage in the processor's cache.
    pub fn take_turn(&mut self, machine: &mut Machine<'_, S>) {
        let (party, share) = (machine.party(), BACKLOG / self.due.len());
        if self.round != Round::FIRST {
            let inbox = &mut self.due[party.index()];
            inbox.hand_over(machine, share);
            inbox
                .notices
                .drain(..)
                .for_each(|frame| offer(machine, Input::Frame(&frame)));
            offer(machine, Input::CloseRound(machine.round()));
            inbox
                .delayed
                .drain(..)
                .for_each(|frame| offer(machine, Input::Frame(&frame)));
        }
        loop {
            match machine.step(Input::Poll) {
                Ok(Output::Busy) => {}
                Ok(Output::Send { to, frame }) => self.carry((party, None), to, frame),
                Ok(Output::Deliver(message)) => {
                    self.outcome.delivered.push((party, message.to_vec()))
                }
                _ => return,
            }
        }
    }

    /// Empties the long inboxes of `machines`, the first parties, which have had their turn.
    pub fn relieve(&mut self, machines: &mut Machines<'_, S>) {
        let share = BACKLOG / self.due.len();
        for (inbox, machine) in self.filling.iter_mut().zip(machines) {
            if inbox.onions.len() > share / 2
                && let Some(machine) = machine
            {
                inbox.hand_over(machine, share);
            }
        }
    }

    fn carry(&mut self, origin: Origin, to: PartyId, frame: &[u8]) {
        let (inbox, corrupt) = (&mut self.filling[to.index()], self.coalition.includes(to));
        self.outcome.bytes_sent += frame.len() as u64;
        if frame.len() == Frame::OVERHEAD {
            inbox.notices.push(frame.to_vec());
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
        match self.adversary.on_packet(&packet) {
            LinkFate::Lose => {}
            LinkFate::Delay => inbox.delayed.push(frame.to_vec()),
            _ if corrupt => self.coalition.receive(&packet, frame),
            LinkFate::Deliver => inbox.push(frame),
            LinkFate::Duplicate => (0..2).for_each(|_| inbox.push(frame)),
            LinkFate::Garble => {
                let bit = inbox.onions.len() + self.outcome.onions_sent as usize % TAGGED;
                (0..2).for_each(|_| inbox.push(frame));
                inbox.onions[bit] ^= 1;
            }
        }
    }

    /// A corrupt party sends its onions of this round.
    pub fn take_corrupt_turn(
        &mut self,
        party: PartyId,
        rng: &mut ChaCha20Rng,
    ) -> Result<(), Error> {
        let mut buffer = Vec::new();
        for onion in self.coalition.depart(party, rng) {
            let frame =
                self.coalition
                    .frame(self.round, party, onion.to, &onion.bytes, &mut buffer)?;
            self.carry(onion.origin, onion.to, frame);
        }
        Ok(())
    }

    /// Once all have sent, the corrupt parties close the round.
    pub fn finish_round(&mut self, machines: &mut Machines<'_, S>) -> Result<(), Error> {
        let round = self.round;
        self.flood(machines)?;
        self.coalition
            .close(round, self.adversary, &mut self.outcome.delivered);
        self.round = Round::new(round.get() + 1);
        std::mem::swap(&mut self.filling, &mut self.due);
        Ok(())
    }

    fn flood(&mut self, machines: &mut Machines<'_, S>) -> Result<(), Error> {
        let Some((victim, frames)) = self.adversary.junk(self.round) else {
            return Ok(());
        };
        let (Some(Some(machine)), Some((sender, junk))) = (
            machines.get_mut(victim.index()),
            self.coalition.junk(self.round),
        ) else {
            return Ok(());
        };
        let mut buffer = Vec::new();
        for _ in 0..frames {
            let frame = self
                .coalition
                .frame(self.round, sender, victim, &junk, &mut buffer)?;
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
