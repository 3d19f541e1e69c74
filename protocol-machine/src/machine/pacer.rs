//! Round timing, with the time passed in.

use core::time::Duration;

use super::{BUSY, Event, Machine, Phase};
use crate::{AbortReason, Frame, Output, PartyId, Round, Scheme};

/// Starts a [`Machine`] and closes its rounds on time.
///
/// Round r lasts from `start + r·round_length` to the next such deadline. Deadlines are absolute,
/// so a slow peer cannot make an honest party late. Times count from any epoch of your choice.
///
/// Call [`poll`](Self::poll) in place of [`Input::Poll`](crate::Input::Poll), and **offer the
/// frames that have come before each call**, as it may close the round. At [`Output::Ready`] or
/// [`Output::Waiting`], sleep until a frame comes or [`wake_at`](Self::wake_at).
///
/// A party that has not sent a round by that round's deadline aborts. Its onions would all be
/// late, and losing all of one's own is just what an adversary wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Pacer {
    start: Duration,
    round_length: Duration,
    closes_early: bool,
    needs_everyone: bool,
}

impl Pacer {
    /// A pacer that closes each round at its deadline.
    pub const fn new(start: Duration, round_length: Duration) -> Self {
        Self {
            start,
            round_length,
            closes_early: false,
            needs_everyone: false,
        }
    }

    /// Also closes a round as soon as all that was sent in it has arrived.
    ///
    /// The party tells each other party, in each round, how many onions it sent there. If all do
    /// so, the group runs at the speed of its processors. That is N − 1 more frames per round.
    pub const fn closing_early(self) -> Self {
        Self {
            closes_early: true,
            ..self
        }
    }

    /// Closes early, and aborts unless every party has ended round 0 by the middle of that round.
    ///
    /// Use this if the parties have no agreed start time and begin when their links are up. A
    /// corrupt member could otherwise hold one party back until all that party's onions are late.
    /// This way no two honest parties that go on are more than half a round apart.
    pub const fn needing_everyone(self) -> Self {
        Self {
            needs_everyone: true,
            ..self.closing_early()
        }
    }

    /// When `round` closes at the latest.
    pub const fn deadline(&self, round: Round) -> Duration {
        let earlier = self.round_length.saturating_mul(round.get());
        self.start
            .saturating_add(earlier)
            .saturating_add(self.round_length)
    }

    /// When a machine that has just answered `Ready` or `Waiting` needs its next poll.
    pub fn wake_at<S: Scheme>(&self, machine: &Machine<'_, S>) -> Duration {
        if !machine.started {
            return self.start;
        }
        self.roll_call(machine)
            .unwrap_or(self.deadline(machine.round))
    }

    /// The time by which all must have ended round 0, while someone still has to.
    fn roll_call<S: Scheme>(&self, machine: &Machine<'_, S>) -> Option<Duration> {
        let missing = machine.ends.announced < machine.context.parameters.parties() - 1;
        let due = self.needs_everyone && machine.round == Round::FIRST && missing;
        due.then(|| self.start.saturating_add(self.round_length / 2))
    }

    /// Does what is due at `now`, and then one step's work.
    pub fn poll<'m, S: Scheme>(
        &self,
        machine: &'m mut Machine<'_, S>,
        now: Duration,
    ) -> Output<'m> {
        machine.started |= now >= self.start;
        machine.announces = self.closes_early;
        let expired = now >= self.deadline(machine.round);
        let all_arrived = machine.ends.complete == machine.context.parameters.parties() - 1;
        match machine.phase {
            Phase::Clearing(_)
            | Phase::Meeting
            | Phase::Forming(_)
            | Phase::Ready
            | Phase::Sending
                if expired =>
            {
                machine.abort(AbortReason::Overdue);
            }
            _ if self.roll_call(machine).is_some_and(|time| now >= time) => {
                machine.abort(AbortReason::Absent);
            }
            Phase::Receiving if expired || (self.closes_early && all_arrived) => {
                machine.begin_closing()
            }
            _ => {}
        }
        machine.poll()
    }
}

/// How many peers have ended the open round, and how many of those have nothing left in flight.
#[derive(Clone, Copy, Default)]
pub(super) struct Ends {
    pub announced: u32,
    pub complete: u32,
}

impl<S: Scheme> Machine<'_, S> {
    /// Tells one party how many onions it was sent in this round.
    pub(super) fn announce(&mut self, to: PartyId) -> Option<Event> {
        if !self.announces || to.get() == self.context.parameters.parties() {
            self.phase = Phase::Receiving;
            return BUSY;
        }
        self.phase = Phase::Announcing(PartyId::new(to.get() + 1));
        if to == self.me {
            return BUSY;
        }
        let (round, count) = (self.round, self.store.peer(to)?.traffic(self.round).sent);
        self.write_notice(to, Frame::EndOfRound { round, count })
    }
}
