//! What a relay remembers of the agreement, and the history that follows from all relays' memories.
//!
//! This is the view change of PBFT without signatures. Every vote of an honest relay extends all
//! that was announced before its stamp, and [`Ledger::choose`] keeps it so.

use super::history::{Ballot, History, Stamp};
use super::tolerance::Tolerance;
use crate::codec::record;

record! {
    /// A relay stores this, and tells it to the others in each roll call.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub(crate) struct Ledger {
        /// The last ballot that all its relays voted for. Only such a one can have been announced.
        lock: Option<Ballot>,
        /// Our last vote, and our last for another history. Two are enough: after an announcement
        /// only its history and its run's completion can get a vote.
        vote: Option<Ballot>,
        other_vote: Option<Ballot>,
        /// The last run whose last round we closed.
        closed: Option<Stamp>,
    }
}

impl Ledger {
    pub fn vote(&mut self, ballot: Ballot) {
        if self.vote.is_some_and(|vote| vote.history != ballot.history) {
            self.other_vote = self.vote;
        }
        self.vote = Some(ballot);
    }

    pub const fn lock(&mut self, ballot: Ballot) {
        self.lock = Some(ballot);
    }

    pub const fn close(&mut self, run: Stamp) {
        self.closed = Some(run);
    }

    pub const fn closed(&self) -> Option<Stamp> {
        self.closed
    }

    /// Whether we have voted that `run` was completed, or closed it, and still say so.
    pub fn names(&self, run: Stamp) -> bool {
        let votes = [self.vote, self.other_vote].map(|vote| Some(vote?.history));
        self.closed == Some(run) || votes.contains(&Some(History::Completed(run)))
    }

    /// Whether `history` may count a run as completed that we were in and did not close.
    pub fn may_have_missed(&self, history: History) -> bool {
        self.lock.is_some_and(|lock| {
            let is_new = history > lock.history && Some(history.stamp()) > self.closed;
            is_new && self.closed != Some(lock.stamp)
        })
    }

    /// The history for the run `stamp`, if these callers' ledgers show one to be safe.
    pub fn choose(
        stamp: Stamp,
        callers: impl Iterator<Item = Self> + Clone,
        tolerance: Tolerance,
    ) -> Option<History> {
        let count =
            |test: &dyn Fn(&Self) -> bool| callers.clone().filter(|caller| test(caller)).count();
        // Of those who locked an announced ballot, an honest one is in every quorum. So nothing
        // else was announced from that stamp on, and an honest vote shows that all before is kept.
        let is_safe = |lock: &Ballot| {
            tolerance.is_quorum(count(&|caller| caller.allows(*lock)))
                && tolerance.has_honest(count(&|caller| caller.backs(*lock)))
        };
        let locks = callers.clone().filter_map(|caller| caller.lock);
        let Some(lock) = newest(locks, is_safe) else {
            let unlocked = count(&|caller| caller.lock.is_none());
            return tolerance
                .is_quorum(unlocked)
                .then_some(History::Begun(stamp));
        };
        // Safety needs only the witnesses. A relay that did not close the run may lack its
        // deliveries, so while it is here to say so, the run is repeated.
        let witnesses = count(&|caller| caller.closed == Some(lock.stamp));
        let unfinished =
            count(&|caller| caller.lock == Some(lock) && caller.closed != Some(lock.stamp));
        Some(match tolerance.has_honest(witnesses) && unfinished == 0 {
            true => History::Completed(lock.stamp),
            false => lock.history,
        })
    }

    /// Whether our lock is `ballot`, or older.
    fn allows(&self, ballot: Ballot) -> bool {
        self.lock
            .is_none_or(|lock| lock.stamp < ballot.stamp || lock == ballot)
    }

    /// Whether our votes show that the history of `ballot` was safe at its stamp.
    fn backs(&self, ballot: Ballot) -> bool {
        let since = [self.vote, self.other_vote].map(|vote| {
            let vote = vote.filter(|vote| vote.stamp >= ballot.stamp);
            vote.map(|vote| vote.history)
        });
        match (since, ballot.history) {
            // Each attempt at a first history has its own stamp, and can push out the vote for an
            // earlier one. But two such votes show that nothing had been announced.
            ([Some(History::Begun(_)), Some(History::Begun(_))], History::Begun(first)) => {
                first <= ballot.stamp
            }
            _ => since.contains(&Some(ballot.history)),
        }
    }
}

/// The newest lock that passes `test`. Relays mostly agree, so that is mostly tried once.
fn newest(
    locks: impl Iterator<Item = Ballot> + Clone,
    test: impl Fn(&Ballot) -> bool,
) -> Option<Ballot> {
    let older = |than: &Ballot| locks.clone().filter(|lock| lock < than).max();
    core::iter::successors(locks.clone().max(), older).find(test)
}

#[cfg(test)]
mod tests {
    use super::History::{Begun, Completed};
    use super::*;

    const TOLERANCE: Tolerance = Tolerance {
        relays: 4,
        corrupt: 1,
        absent: 1,
    };

    const fn at(millis: u64) -> Stamp {
        Stamp::at(millis)
    }

    const fn ballot(stamp: u64, history: History) -> Ballot {
        Ballot {
            stamp: at(stamp),
            history,
        }
    }

    const FIFTH: Ballot = ballot(5, Completed(at(3)));

    fn locked(ballot: Ballot, closed: u64) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.vote(ballot);
        ledger.lock(ballot);
        ledger.close(at(closed));
        ledger
    }

    fn choose<const N: usize>(callers: [Ledger; N]) -> Option<History> {
        Ledger::choose(at(99), callers.into_iter(), TOLERANCE)
    }

    #[test]
    fn a_run_is_completed_if_all_who_are_here_and_were_in_it_closed_it() {
        let [closed, open] = [5, 3].map(|run| locked(FIFTH, run));
        let away = Ledger::default();
        assert_eq!(choose([closed, closed, away]), Some(Completed(at(5))));
        assert_eq!(choose([closed, closed, open]), Some(FIFTH.history));
        assert_eq!(choose([away; 3]), Some(Begun(at(99))));
        assert_eq!(choose([closed, away, away]), None);
    }

    #[test]
    fn one_liar_can_neither_complete_a_run_nor_undo_one() {
        let honest = locked(FIFTH, 3);
        for lie in [
            locked(FIFTH, 5),
            locked(ballot(9, Begun(at(9))), 9),
            locked(ballot(5, Begun(at(1))), 5),
            Ledger::default(),
        ] {
            assert_eq!(choose([honest, honest, honest, lie]), Some(FIFTH.history));
            assert!(choose([honest, honest, lie]).is_none_or(|history| history == FIFTH.history));
        }
    }

    #[test]
    fn a_lock_that_only_one_relay_reached_is_backed_by_the_others_older_votes() {
        let mut voter = Ledger::default();
        voter.vote(FIFTH);
        (6..9).for_each(|stamp| voter.vote(ballot(stamp, Completed(at(4)))));
        assert_eq!(
            choose([locked(FIFTH, 3), voter, Ledger::default()]),
            Some(FIFTH.history)
        );

        let first = ballot(1, Begun(at(1)));
        let mut voter = Ledger::default();
        (1..4).for_each(|stamp| voter.vote(ballot(stamp, Begun(at(stamp)))));
        assert_eq!(
            choose([locked(first, 0), voter, voter]),
            Some(first.history)
        );
    }

    #[test]
    fn a_relay_may_have_missed_only_a_run_that_it_locked_and_did_not_close() {
        for (closed, history, missed) in [
            (3, 3, false),
            (3, 5, true),
            (3, 7, true),
            (5, 5, false),
            (5, 7, false),
        ] {
            assert_eq!(
                locked(FIFTH, closed).may_have_missed(Completed(at(history))),
                missed
            );
        }
    }
}
