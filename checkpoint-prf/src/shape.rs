use crate::{Error, Schedule};

/// The numbers of a [`Schedule`], by name. Start at [`Schedule::among`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Shape {
    parties: u32,
    rows: u32,
    mixing: u32,
    equalizing: u32,
}

impl Shape {
    pub(crate) const fn new(parties: u32) -> Self {
        Self {
            parties,
            rows: parties,
            mixing: 0,
            equalizing: 0,
        }
    }

    /// The rows over which the mixing phase spreads checkpoints. The default is one per party.
    pub const fn rows(self, rows: u32) -> Self {
        Self { rows, ..self }
    }

    /// How many diagnostics the mixing phase has. The default is none.
    pub const fn mixing(self, mixing: u32) -> Self {
        Self { mixing, ..self }
    }

    /// How many diagnostics follow in the equalizing phase. The default is none.
    pub const fn equalizing(self, equalizing: u32) -> Self {
        Self { equalizing, ..self }
    }

    /// The schedule, with no checkpoints yet.
    pub const fn build(self) -> Result<Schedule, Error> {
        Schedule::new(self.parties, self.rows, self.mixing, self.equalizing)
    }
}
