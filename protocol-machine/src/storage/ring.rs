//! Which cells wait to leave, which have arrived, and which are free.
//!
//! ```text
//! | leaving | arrived | free |      wrapping around
//! ```
//!
//! The list holds cell numbers. A cell that has left is free at once, so a party can take in a
//! round while it still sends it, in little more room than one batch.

use rand_core::Rng;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::io::{Failure, Found};
use crate::keys::below;

/// A cell's number, stored as its difference from the position, so that zeros list every cell.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Position(u32);

#[derive(Clone, Default)]
pub(crate) struct Ring {
    start: u32,
    leaving: u32,
    arrived: u32,
    /// How many of those that are to leave already have their turn.
    ordered: u32,
}

impl Ring {
    /// A ring whose first `leaving` cells are to leave.
    pub const fn new(leaving: u32) -> Self {
        Self {
            start: 0,
            leaving,
            arrived: 0,
            ordered: 0,
        }
    }

    /// What has arrived is now to leave. All else must have left.
    pub const fn turn(&mut self) {
        (self.leaving, self.arrived) = (self.arrived, 0);
    }

    pub const fn arrived(&self) -> u32 {
        self.arrived
    }

    /// Whether no cell is free, but one will be once more have left.
    pub const fn is_blocked(&self, order: &[Position]) -> bool {
        self.leaving > 0 && self.is_full(order)
    }

    pub const fn is_full(&self, order: &[Position]) -> bool {
        (self.leaving + self.arrived) as usize == order.len()
    }

    /// The cell that arrived as number `index`.
    #[inline]
    pub fn arrival(&self, order: &[Position], index: u32) -> Result<u32, Failure> {
        cell_at(order, self.position(order, self.leaving + index))
    }

    /// Adds a free cell to the arrivals.
    #[inline]
    pub fn admit(&mut self, order: &[Position]) -> Result<u32, Failure> {
        if self.is_full(order) {
            // If a full buffer dropped onions, a flooder could choose to push honest ones out.
            return Err(Failure::Overflow);
        }
        self.arrived += 1;
        self.arrival(order, self.arrived - 1)
    }

    /// Frees a uniform cell of those that are to leave, if there is one.
    ///
    /// This is the shuffle: every order of departure is equally likely, whatever the order in
    /// which onions were formed, held or received.
    #[inline]
    pub fn draw(
        &mut self,
        order: &mut [Position],
        rng: &mut impl Rng,
    ) -> Result<Option<u32>, Failure> {
        if self.leaving == 0 {
            return Ok(None);
        }
        let first = self.start;
        match self.ordered.checked_sub(1) {
            Some(rest) => self.ordered = rest,
            None => swap(order, first, self.position(order, below(rng, self.leaving)))?,
        }
        (self.start, self.leaving) = (self.position(order, 1), self.leaving - 1);
        cell_at(order, first).map(Some)
    }

    /// Makes up to `most` of the next draws now, with the same result, and frees nothing yet.
    #[cfg(feature = "parallel")]
    pub fn draw_ahead(
        &mut self,
        order: &mut [Position],
        most: u32,
        rng: &mut impl Rng,
    ) -> Result<alloc::vec::Vec<u32>, Failure> {
        let draws = if self.ordered == 0 {
            most.min(self.leaving)
        } else {
            0
        };
        self.ordered += draws;
        let draw = |index| {
            let place = self.position(order, index);
            swap(
                order,
                place,
                self.position(order, index + below(rng, self.leaving - index)),
            )?;
            cell_at(order, place)
        };
        (0..draws).map(draw).collect()
    }

    /// Adds the cell that was just drawn to the arrivals.
    #[inline]
    pub fn keep(&mut self, order: &mut [Position]) -> Result<(), Failure> {
        let drawn = self.position(order, order.len() as u32 - 1);
        swap(
            order,
            drawn,
            self.position(order, self.leaving + self.arrived),
        )?;
        self.admit(order).map(drop)
    }

    /// `index` is at most the length of the list.
    const fn position(&self, order: &[Position], index: u32) -> u32 {
        let (position, len) = (self.start + index, order.len() as u32);
        if position >= len {
            position - len
        } else {
            position
        }
    }
}

#[inline]
fn cell_at(order: &[Position], position: u32) -> Result<u32, Failure> {
    Ok(order.get(position as usize).found()?.0 ^ position)
}

#[inline]
fn swap(order: &mut [Position], a: u32, b: u32) -> Result<(), Failure> {
    for (position, cell) in [(a, cell_at(order, b)?), (b, cell_at(order, a)?)] {
        *order.get_mut(position as usize).found()? = Position(cell ^ position);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand_core::SeedableRng;

    use super::*;

    #[test]
    fn cells_that_have_yet_to_leave_block_arrivals_and_a_full_ring_overflows() {
        let (mut order, mut ring) = ([Position(0); 4], Ring::new(4));
        let rng = &mut chacha20::ChaCha20Rng::seed_from_u64(0);
        for _ in 0..4 {
            assert!(ring.is_blocked(&order));
            let left = ring.draw(&mut order, rng).unwrap();
            assert!(!ring.is_blocked(&order));
            assert_eq!(ring.admit(&order).ok(), left);
        }
        assert!(!ring.is_blocked(&order));
        assert_eq!(ring.admit(&order), Err(Failure::Overflow));
    }
}
