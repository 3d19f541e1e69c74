use core::fmt;

use rand_core::Rng;
use zeroize::Zeroize;

use crate::{Butterfly, Row};

/// A walk that is drawn one row at a time, in constant memory.
///
/// It borrows no generator, so it can be put aside between steps. It wipes itself when dropped.
#[derive(Clone)]
pub struct Walk {
    butterfly: Butterfly,
    forward: bool,
    /// The round in which the walk must be in `pinned_row`.
    pinned_round: u32,
    pinned_row: u32,
    /// The round of `row`, or of the first row while there is none yet.
    round: u32,
    row: Option<u32>,
}

impl Walk {
    pub(crate) fn forward(butterfly: Butterfly, row: Row, round: u32) -> Self {
        let mut walk = Self::backward(butterfly, row, round, round);
        walk.forward = true;
        walk
    }

    pub(crate) fn backward(butterfly: Butterfly, row: Row, pinned_round: u32, start: u32) -> Self {
        Self {
            butterfly,
            forward: false,
            pinned_round,
            pinned_row: row.get(),
            round: start,
            row: None,
        }
    }

    /// The next row, starting with the one in which the walk begins; `None` after its end.
    ///
    /// Each row takes one word from `rng`, wherever the walk is pinned.
    pub fn step<R: Rng + ?Sized>(&mut self, rng: &mut R) -> Option<Row> {
        let shape = self.butterfly;
        let (kept, drawn) = match self.row {
            None => (self.pinned_row, self.loose_bits()),
            Some(row) if self.forward => {
                if self.round == shape.last_round() {
                    return None;
                }
                self.round += 1;
                (row, shape.bit_of(shape.epoch_of(self.round - 1)))
            }
            Some(row) => {
                self.round = self.round.checked_sub(1)?;
                let bit = shape.bit_of(shape.epoch_of(self.round));
                if self.round < self.pinned_round {
                    (row, bit)
                } else {
                    // Unless a step nearer the pin can still mend this bit, it must match now.
                    (blend(row, self.pinned_row, bit), bit & self.loose_bits())
                }
            }
        };
        self.row = Some(blend(kept, rng.next_u32(), drawn));
        self.row.map(Row::new)
    }

    /// The rows that are left, as an iterator over [`step`](Self::step).
    pub fn rows<R: Rng>(mut self, mut rng: R) -> impl Iterator<Item = Row> {
        core::iter::from_fn(move || self.step(&mut rng))
    }

    /// The bits that the steps from the pinned round up to the current one may flip.
    fn loose_bits(&self) -> u32 {
        if self.round == self.pinned_round {
            return 0;
        }
        let shape = self.butterfly;
        (shape.epoch_of(self.pinned_round)..=shape.epoch_of(self.round - 1))
            .take(shape.dimension() as usize)
            .map(|epoch| shape.bit_of(epoch))
            .sum()
    }
}

/// `base`, with the bits of `mask` taken from `other`.
const fn blend(base: u32, other: u32, mask: u32) -> u32 {
    base ^ ((base ^ other) & mask)
}

impl Drop for Walk {
    fn drop(&mut self) {
        for number in [&mut self.pinned_round, &mut self.pinned_row] {
            number.zeroize();
        }
        self.row.zeroize();
    }
}

/// A route is a secret, so nothing of it is printed.
impl fmt::Debug for Walk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Walk(..)")
    }
}
