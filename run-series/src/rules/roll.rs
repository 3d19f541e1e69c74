//! A relay's three steps from the calls to an announcement.

use super::history::{Ballot, Stamp};
use super::ledger::Ledger;
use super::tolerance::Tolerance;
use crate::codec::record;

record! {
    /// A relay stores each step before it tells it, and takes the next only when all relays that
    /// its proposal names have told it this one, for the same proposal.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub(crate) enum Step {
        /// It has used up the stamp, so the ledger in its call was its last word on earlier ones.
        /// Without this step, a clock that is set back would let it lock behind its own call.
        Pledge = 1,
        Vote = 2,
        Lock = 3,
    }
}

/// What to do after [`Roll::advance`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Wait,
    /// Store the ledger, and then tell the new step.
    Store,
    Announce,
}

/// One relay's proposal for one stamp, and how far it has come with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Roll {
    ballot: Ballot,
    step: Step,
}

impl Roll {
    /// The proposal that names these callers, if they are enough and show a history to be safe.
    ///
    /// Use up the stamp, and store that, before telling the pledge.
    pub fn propose(
        stamp: Stamp,
        callers: impl Iterator<Item = Ledger> + Clone,
        tolerance: Tolerance,
    ) -> Option<Self> {
        let history = Ledger::choose(stamp, callers, tolerance)?;
        Some(Self {
            ballot: Ballot { stamp, history },
            step: Step::Pledge,
        })
    }

    pub const fn ballot(&self) -> Ballot {
        self.ballot
    }

    pub const fn step(&self) -> Step {
        self.step
    }

    /// Whether a relay that has `told` this step for our proposal holds us up.
    pub fn waits_for(&self, told: Option<Step>) -> bool {
        told < Some(self.step)
    }

    /// `others` has the last step that each other named relay has told for our proposal.
    pub fn advance(
        &mut self,
        ledger: &mut Ledger,
        mut others: impl Iterator<Item = Option<Step>>,
    ) -> Progress {
        if others.any(|told| self.waits_for(told)) {
            return Progress::Wait;
        }
        match self.step {
            Step::Pledge => {
                ledger.vote(self.ballot);
                self.step = Step::Vote;
            }
            Step::Vote => {
                ledger.lock(self.ballot);
                self.step = Step::Lock;
            }
            Step::Lock => return Progress::Announce,
        }
        Progress::Store
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_waits_for_every_named_relay_and_is_stored_before_it_is_told() {
        let tolerance = Tolerance {
            relays: 3,
            corrupt: 1,
            absent: 0,
        };
        let mut ledger = Ledger::default();
        let propose = |callers| {
            Roll::propose(
                Stamp::at(0),
                core::iter::repeat_n(ledger, callers),
                tolerance,
            )
        };
        assert_eq!(propose(2), None);
        let mut roll = propose(3).unwrap();
        for (slowest, progress) in [
            (None, Progress::Wait),
            (Some(Step::Pledge), Progress::Store),
            (Some(Step::Pledge), Progress::Wait),
            (Some(Step::Vote), Progress::Store),
            (Some(Step::Vote), Progress::Wait),
            (Some(Step::Lock), Progress::Announce),
        ] {
            let before = ledger;
            assert_eq!(
                roll.advance(&mut ledger, [Some(Step::Lock), slowest].into_iter()),
                progress
            );
            assert_eq!(ledger != before, progress == Progress::Store);
        }
    }
}
