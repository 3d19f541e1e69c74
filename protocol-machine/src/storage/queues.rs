//! Which cells wait to leave, which have arrived, and which are free.
//!
//! ```text
//! ring, wrapping:  | outbox | inbox | free |        mailbox:  | inbox of the last round | free |
//! ```
//!
//! Both list cell numbers. A cell that leaves the outbox is free at once, so a party can take in
//! a round while it still sends it, in little more room than one batch.

use rand_core::Rng;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::draw;

/// A cell's number, stored as its difference from the position, so that zeros list every cell.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(super) struct Position(u32);

#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
}

pub(crate) struct Queues<'a> {
    pub(super) positions: &'a mut [Position],
    ring: u32,
    outbox: Span,
    inbox: Span,
}

impl<'a> Queues<'a> {
    pub(super) fn new(positions: &'a mut [Position], ring: u32) -> Self {
        Self {
            positions,
            ring,
            outbox: Span::default(),
            inbox: Span::default(),
        }
    }

    /// Begins round 0, with the first `formed` cells to send.
    pub fn begin(&mut self, formed: u32) {
        self.inbox = Span {
            start: 0,
            len: formed,
        };
        self.turn(false);
    }

    /// Begins a round: what has arrived is now to leave. The outbox must be empty.
    pub fn turn(&mut self, last_round: bool) {
        self.outbox = self.inbox;
        let start = if last_round {
            self.ring
        } else {
            self.position(self.outbox, self.outbox.len)
        };
        self.inbox = Span { start, len: 0 };
    }

    pub const fn leaving(&self) -> u32 {
        self.outbox.len
    }

    pub const fn arrived(&self) -> u32 {
        self.inbox.len
    }

    /// The cell that arrived as number `index`.
    pub fn arrival(&self, index: u32) -> Option<u32> {
        self.cell_at(self.position(self.inbox, index))
    }

    /// Whether the round has brought all that it may.
    pub const fn is_full(&self) -> bool {
        let mailbox = self.positions.len() as u32 - self.ring;
        self.inbox.len
            == if self.inbox.start < self.ring {
                self.ring
            } else {
                mailbox
            }
    }

    /// Whether onions that have yet to leave take up all the free cells.
    pub const fn is_blocked(&self) -> bool {
        self.inbox.start < self.ring
            && self.outbox.len > 0
            && self.outbox.len + self.inbox.len == self.ring
    }

    /// Adds a free cell to the inbox, which must be neither full nor blocked.
    pub fn admit(&mut self) -> Option<u32> {
        self.inbox.len += 1;
        self.arrival(self.inbox.len - 1)
    }

    /// Frees a uniform cell of the outbox.
    ///
    /// This is the shuffle: every order of departure is equally likely, whatever the order in
    /// which onions were formed, held or received.
    pub fn draw(&mut self, rng: &mut impl Rng) -> Option<u32> {
        let (first, left) = (self.outbox.start, self.outbox.len.checked_sub(1)?);
        self.swap(
            first,
            self.position(self.outbox, draw::below(rng, self.outbox.len)),
        )?;
        self.outbox = Span {
            start: self.position(self.outbox, 1),
            len: left,
        };
        self.cell_at(first)
    }

    /// Puts the cell that was just drawn into the inbox, which must not be full.
    pub fn keep(&mut self) -> Option<()> {
        let drawn = self.position(self.outbox, self.ring - 1);
        self.swap(drawn, self.position(self.inbox, self.inbox.len))?;
        self.admit().map(drop)
    }

    /// `index` is at most the length of the ring.
    const fn position(&self, span: Span, index: u32) -> u32 {
        let position = span.start + index;
        if span.start < self.ring && position >= self.ring {
            position - self.ring
        } else {
            position
        }
    }

    fn cell_at(&self, position: u32) -> Option<u32> {
        Some(self.positions.get(position as usize)?.0 ^ position)
    }

    fn swap(&mut self, a: u32, b: u32) -> Option<()> {
        for (position, cell) in [(a, self.cell_at(b)?), (b, self.cell_at(a)?)] {
            *self.positions.get_mut(position as usize)? = Position(cell ^ position);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_outbox_blocks_arrivals_except_into_the_mailbox() {
        for last_round in [false, true] {
            let mut positions = [Position(0); 8];
            let mut queues = Queues::new(&mut positions, 4);
            queues.begin(0);
            for _ in 0..4 {
                queues.admit().unwrap();
            }
            queues.turn(last_round);
            assert_eq!(
                (queues.is_blocked(), queues.is_full()),
                (!last_round, false)
            );
        }
    }
}
