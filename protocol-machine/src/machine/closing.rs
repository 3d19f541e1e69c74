//! Closing a round: merging copies, then the diagnostic. Nothing of the round leaves before.

use checkpoint_prf::Kind;
use merging_tree::Merge;

use super::pacer::Ends;
use super::{BUSY, CHUNK, Event, Machine, Phase};
use crate::storage::{Place, State};
use crate::{AbortReason, Counter, Refusal, Round, Scheme};

impl<S: Scheme> Machine<'_, S> {
    pub(super) fn close(&mut self, round: Round) -> Result<(), Refusal> {
        self.check_open(round)?;
        if !matches!(self.phase, Phase::Receiving) {
            return Err(Refusal::TooEarly);
        }
        self.begin_closing();
        Ok(())
    }

    pub(super) const fn begin_closing(&mut self) {
        self.store.set.clear();
        self.phase = Phase::Merging(0);
    }

    /// Lists the round's nonces, and leaves one onion for each. This holds in every round.
    pub(super) fn merge(&mut self, from: u32) -> Option<Event> {
        if self.has_unpeeled() {
            return self.peel();
        }
        let arrived = self.store.queues.arrived();
        let end = arrived.min(from + CHUNK);
        for index in from..end {
            self.merge_one(self.store.queues.arrival(index)?)?;
        }
        self.phase = if end == arrived {
            Phase::Checking(0)
        } else {
            Phase::Merging(end)
        };
        BUSY
    }

    fn merge_one(&mut self, newcomer: u32) -> Option<()> {
        let label = *self.store.cells.get(newcomer)?.label;
        if label.state == State::DROPPED {
            self.counters.add(Counter::Invalid, 1);
            return Some(());
        }
        let place = self.find_nonce(label.nonce)?;
        let (mut survivor, mut merge) = (newcomer, Merge::new());
        if let Some(holder) = place.value {
            let mut loser = holder as u32;
            merge = Merge::resume(self.store.cells.get(loser)?.label.copies);
            if !merge.newcomer_survives(&mut self.secrets.as_mut()?.rng) {
                (survivor, loser) = (loser, survivor);
            }
            self.store.cells.get(loser)?.label.state = State::DROPPED;
            self.counters.add(Counter::Merged, 1);
        }
        self.store.cells.get(survivor)?.label.copies = merge.copies();
        self.store.set.put(place, survivor.into())
    }

    fn find_nonce(&mut self, nonce: [u8; 16]) -> Option<Place> {
        let cells = &mut self.store.cells;
        self.store.set.find(u128::from_le_bytes(nonce), |cell| {
            cells
                .get(cell as u32)
                .is_some_and(|cell| cell.label.nonce == nonce)
        })
    }

    /// Looks for each checkpoint of the round's diagnostic, if it has one.
    pub(super) fn check(&mut self, from: u32) -> Option<Event> {
        let diagnostic = self.context.parameters.diagnostic_in(self.round);
        let Some(diagnostic) = diagnostic.filter(|_| from < self.expected) else {
            self.next_round();
            return BUSY;
        };
        let end = self.expected.min(from + CHUNK);
        self.phase = Phase::Checking(end);
        for index in from..end {
            let expected = *self.store.expected.get(index as usize)?;
            if expected.diagnostic != diagnostic || self.find_nonce(expected.nonce)?.value.is_some()
            {
                continue;
            }
            let (kind, counter) = match expected.twin {
                0 => (Kind::Single, Counter::MissedCheckpoints),
                _ => (Kind::Twin, Counter::MissedTwins),
            };
            self.counters.add(counter, 1);
            if self.tally.miss(kind, diagnostic) {
                self.abort(AbortReason::MissingCheckpoints);
                break;
            }
        }
        BUSY
    }

    fn next_round(&mut self) {
        let parameters = &self.context.parameters;
        if parameters.is_last(self.round) {
            self.phase = Phase::Delivering;
        } else {
            (self.phase, self.round) = (Phase::Sending, Round::new(self.round.get() + 1));
        }
        self.store.queues.turn(parameters.is_last(self.round));
        self.store.set.clear();
        (self.peeled, self.ends) = (0, Ends::default());
    }
}
