//! Forming: all onions grow together, level by level, from the root of the tree to round 0.
//!
//! Checkpoints, twins and merging onions go through the same code and differ only in their
//! [`Plan`], so they cannot differ in length or in the distribution of their routes. The trees
//! take the first cells, and are formed last, when the messages are known.

use core::ops::Range;

use onion_core::Payload;

use super::segment::{self, Segment, Workshop};
use super::{BUSY, CHUNK, Event, Machine, Phase};
use crate::storage::{Label, Plan};
use crate::{AbortReason, Counter, Output, PartyId, Refusal, Scheme};

/// How far the sweeps over the cells `first..end` have got.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    first: u32,
    end: u32,
    level: u8,
    sweep: Sweep,
    cell: u32,
}

#[derive(Clone, Copy)]
enum Sweep {
    /// Writes the plans of the trees' cells.
    Plan,
    /// Adds the level's hops to each onion that exists at the level.
    Wrap,
    /// Gives each onion whose junction is the level a copy of the suffix.
    Fork,
}

impl<S: Scheme> Machine<'_, S> {
    /// Puts a message into the root cell of the next slot.
    #[inline(never)]
    pub(super) fn submit(&mut self, to: PartyId, message: &[u8]) -> Result<(), Refusal> {
        let parameters = &self.context.parameters;
        if self.started {
            return Err(Refusal::Late);
        } else if to.get() >= parameters.parties() {
            return Err(Refusal::NoSuchParty);
        } else if message.len() > parameters.message_size() as usize {
            return Err(Refusal::MessageTooLong {
                limit: parameters.message_size(),
            });
        } else if self.messages == parameters.slots() {
            return Err(Refusal::NoFreeSlot);
        }
        let id = self.messages * parameters.merging();
        self.messages += 1;
        let written = self
            .secrets
            .as_ref()
            .zip(self.store.cells.relay(id))
            .and_then(|(secrets, mut cell)| {
                *cell.label = Label::default();
                let workshop = Workshop::new(parameters, &secrets.scheme, &secrets.generator);
                workshop.begin(id, &mut cell, Some(to), Payload::Message(message))
            });
        if written.is_none() {
            self.abort(AbortReason::Fault);
        }
        Ok(())
    }

    /// Goes on to form the checkpoints and twins.
    pub(super) fn begin_cover(&mut self) {
        self.begin_forming(self.tree_cells(), self.planned, Sweep::Wrap);
    }

    /// The trees wait for `Start` even if all slots are full, or empty: the time that forming
    /// takes must not tell who has something to say.
    pub(super) fn await_start(&mut self) -> Option<Event> {
        if !self.started {
            return Some(Event::Plain(Output::Ready));
        }
        self.begin_forming(0, self.tree_cells(), Sweep::Plan);
        BUSY
    }

    fn tree_cells(&self) -> u32 {
        self.context.parameters.slots() * self.context.parameters.merging()
    }

    fn begin_forming(&mut self, first: u32, end: u32, sweep: Sweep) {
        let level = self.context.parameters.tree.height() as u8;
        self.phase = Phase::Forming(Progress {
            first,
            end,
            level,
            sweep,
            cell: first,
        });
    }

    pub(super) fn form(&mut self, mut progress: Progress) -> Option<Event> {
        let Progress {
            first,
            end,
            level,
            sweep,
            cell,
        } = progress;
        if cell < end {
            let cells = cell..end.min(cell + CHUNK);
            progress.cell = match sweep {
                Sweep::Plan => self.plan_trees(cells)?,
                Sweep::Wrap => self.wrap(cells, level)?,
                Sweep::Fork => self.fork(cells, level)?,
            };
        } else {
            progress.cell = first;
            (progress.sweep, progress.level) = match sweep {
                Sweep::Plan => (Sweep::Wrap, level),
                Sweep::Wrap if level == 0 => return self.end_forming(first, end),
                Sweep::Wrap => (Sweep::Fork, level),
                Sweep::Fork => (Sweep::Wrap, level - 1),
            };
        }
        self.phase = Phase::Forming(progress);
        BUSY
    }

    fn end_forming(&mut self, first: u32, end: u32) -> Option<Event> {
        self.counters.add(Counter::Formed, u64::from(end - first));
        self.phase = if first == 0 {
            self.store.queues.begin(self.planned);
            Phase::Sending
        } else {
            Phase::Ready
        };
        BUSY
    }

    // Each sweep does a step's worth of `cells`, and returns the cell at which to go on.

    fn plan_trees(&mut self, cells: Range<u32>) -> Option<u32> {
        let tree = self.context.parameters.tree;
        for id in cells.clone() {
            let (slot, leaf) = (id / tree.leaves(), id % tree.leaves());
            let plan = match tree.junction(leaf) {
                Some(node) => Plan {
                    junction: node.level() as u8,
                    distance: leaf - node.first_leaf(),
                    ..Plan::default()
                },
                None if slot < self.messages => continue,
                None => Plan::default(),
            };
            *self.store.cells.relay(id)?.label = Label {
                plan,
                ..Label::default()
            };
        }
        Some(cells.end)
    }

    fn wrap(&mut self, cells: Range<u32>, level: u8) -> Option<u32> {
        let secrets = self.secrets.as_mut()?;
        #[cfg(feature = "parallel")]
        if let (Some(threads), None) = (&self.threads, &secrets.segment) {
            return (threads.wrap)(self, cells, level);
        }
        let workshop = Workshop::new(
            &self.context.parameters,
            &secrets.scheme,
            &secrets.generator,
        );
        for id in cells.clone() {
            let mut cell = self.store.cells.relay(id)?;
            if !segment::exists_at(cell.label, level) {
                continue;
            }
            if secrets.segment.is_none() {
                Segment::begin(&mut secrets.segment, &workshop, id, &mut cell, level)?;
            }
            if !secrets.segment.as_mut()?.advance(&workshop, &mut cell)? {
                return Some(id);
            }
            secrets.segment = None;
            return Some(id + 1);
        }
        Some(cells.end)
    }

    fn fork(&mut self, cells: Range<u32>, level: u8) -> Option<u32> {
        for id in cells.clone() {
            let plan = self.store.cells.relay(id)?.label.plan;
            if plan.junction == level {
                let ids = [id.checked_sub(plan.distance)?, id];
                let mut pair = self.store.cells.pick(&ids);
                let (source, copy) = (pair.next()?, pair.next()?);
                *copy.label = Label {
                    plan,
                    ..*source.label
                };
                copy.body.copy_from_slice(source.body);
                return Some(id + 1);
            }
        }
        Some(cells.end)
    }
}
