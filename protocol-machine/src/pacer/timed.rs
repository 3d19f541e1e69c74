//! Rounds that end by the clock.

use core::time::Duration;

use onion_core::Round;

use super::give_and_poll;
use crate::io::{AbortReason, Input, Output};
use crate::keys::Scheme;
use crate::machine::{Bytes, Machine, Stage};
use crate::setting::{Error, Parameters, Protocol};

/// Starts a [`Machine`] and closes its rounds on time.
///
/// **On timed rounds, whoever can cut or delay a party's links can single that party out.** Use a
/// [`LockstepPacer`](crate::LockstepPacer) unless you trust the network.
///
/// Round r lasts from `start + r·round_length` to the next such deadline. Deadlines are absolute,
/// so a slow peer cannot make an honest party late. Times count from any epoch of your choice.
///
/// Call [`poll`](Self::poll) in place of [`Input::Poll`]. **Before each call, read the clock anew
/// and offer the frames that have come**, as it may close the round. At [`Output::Ready`] or
/// [`Output::Waiting`], offer the frames that were too early, and unless one is taken, sleep until
/// a frame comes or [`wake_at`](Self::wake_at).
///
/// A party aborts if a round's deadline finds it not yet waiting: its onions would be late, or it
/// would close a round that it never heard. So does one that is polled a whole round after a
/// deadline.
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
    ///
    /// It refuses a `butterfly` setting that the first missing checkpoint aborts, such as
    /// [`lean`](Parameters::lean). The builder's [`timed_rounds`](crate::MachineBuilder::timed_rounds)
    /// refuses all that [need lockstep](Parameters::needs_lockstep).
    pub const fn for_setting(
        parameters: &Parameters,
        start: Duration,
        round_length: Duration,
    ) -> Result<Self, Error> {
        match parameters.protocol() {
            Protocol::Butterfly if parameters.threshold() <= 1 => Err(Error::NeedsLockstep),
            #[expect(deprecated, reason = "the setting has been checked")]
            _ => Ok(Self::new(start, round_length)),
        }
    }

    /// The same for any setting.
    #[deprecated(
        note = "use `Pacer::for_setting`, which refuses settings such as `lean` that need lockstep"
    )]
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
    pub fn wake_at<S: Scheme>(&self, machine: &Machine<'_, S, impl Bytes>) -> Duration {
        if !machine.status().started {
            return self.start;
        }
        self.roll_call(machine)
            .unwrap_or(self.deadline(machine.round()))
    }

    /// The time by which all must have ended round 0, while someone still has to.
    fn roll_call<S: Scheme>(&self, machine: &Machine<'_, S, impl Bytes>) -> Option<Duration> {
        let missing = !machine.status().all_ended;
        let due = self.needs_everyone && machine.round() == Round::FIRST && missing;
        due.then(|| self.start.saturating_add(self.round_length / 2))
    }

    /// Does what is due at `now`, and then one step's work.
    pub fn poll<'m, S: Scheme>(
        &self,
        machine: &'m mut Machine<'_, S, impl Bytes>,
        now: Duration,
    ) -> Output<'m> {
        if self.closes_early {
            machine.use_counts();
        }
        let (status, round) = (machine.status(), machine.round());
        let (deadline, overdue) = (
            self.deadline(round),
            Some(Input::GiveUp(AbortReason::Overdue)),
        );
        let due = match status.stage {
            Stage::Closing | Stage::Over => None,
            Stage::Listening | Stage::Waiting if self.closes_early && status.complete => {
                Some(Input::CloseRound(round))
            }
            stage if stage < Stage::Waiting && now >= deadline => overdue,
            _ if self.roll_call(machine).is_some_and(|time| now >= time) => {
                Some(Input::GiveUp(AbortReason::Absent))
            }
            _ if now >= deadline.saturating_add(self.round_length) => overdue,
            _ if now >= deadline => Some(Input::CloseRound(round)),
            _ => (!status.started && now >= self.start).then_some(Input::Start),
        };
        give_and_poll(machine, due)
    }
}
