use core::fmt;

use crate::Butterfly;

/// Why a butterfly or a walk cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Error {
    /// The number of parties is outside 2 to [`Butterfly::MAX_PARTIES`].
    Parties,
    /// The walk would have no steps, or more than [`Butterfly::MAX_STEPS`].
    Steps,
    /// The row or the round lies outside the butterfly.
    #[non_exhaustive]
    Outside {
        /// How many rows there are.
        rows: u32,
        /// The last round.
        last_round: u32,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Parties => write!(f, "parties must be 2 to {}", Butterfly::MAX_PARTIES),
            Self::Steps => write!(
                f,
                "dimension × epoch rounds × iterations must be 1 to {}",
                Butterfly::MAX_STEPS
            ),
            Self::Outside { rows, last_round } => write!(
                f,
                "the row must be below {rows} and the round at most {last_round}"
            ),
        }
    }
}

impl core::error::Error for Error {}
