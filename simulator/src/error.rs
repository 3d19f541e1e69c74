use std::fmt;

use protocol_machine::{PartyId, Refusal};

use crate::{Attack, Simulation};

/// Why a simulation, an attack or a plan was refused.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// A sender, a corrupt party or the target is not in the roster.
    NoSuchParty(PartyId),
    /// This sender's machine refuses a message.
    Message(PartyId, Refusal),
    /// The parties together need more than [`Simulation::MAX_MEMORY`].
    TooLarge {
        /// The bytes that they need.
        bytes: u64,
    },
    /// A game needs two honest parties, and a plan an honest majority.
    TooManyCorrupt {
        /// The most that may be corrupt.
        most: u32,
    },
    /// The number of trials is outside 1 to [`Attack::MAX_TRIALS`].
    Trials,
    /// A game's input names a sender or a recipient twice.
    NotOneToOne,
    /// The target gap is not from [`MIN_GAP`](crate::Planner::MIN_GAP) to below 1.
    Gap,
    /// The losses to tolerate are above [`MAX_LOSSES`](crate::Planner::MAX_LOSSES).
    Losses,
    /// No setting that the planner tries meets the target.
    NoSetting,
    /// A machine or its setting could not be made.
    Machine(protocol_machine::Error),
    /// With so many relays absent, two halves of a group could both run.
    TooManyAbsent {
        /// The most that may be absent.
        most: u32,
    },
    /// A series or its group could not be made.
    Series(run_series::Error),
}

impl From<run_series::Error> for Error {
    fn from(error: run_series::Error) -> Self {
        Self::Series(error)
    }
}

impl From<protocol_machine::Error> for Error {
    fn from(error: protocol_machine::Error) -> Self {
        Self::Machine(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchParty(party) => write!(f, "party {party} is not in the roster"),
            Self::Message(sender, refusal) => write!(f, "party {sender} cannot send: {refusal}"),
            Self::TooLarge { bytes } => write!(
                f,
                "the parties need {} GiB together, and a simulation may take {}",
                bytes.div_ceil(1 << 30),
                Simulation::MAX_MEMORY >> 30
            ),
            Self::TooManyCorrupt { most } => {
                gap_estimate::Error::TooManyCorrupt { most: *most }.fmt(f)
            }
            Self::TooManyAbsent { most } => {
                gap_estimate::Error::TooManyAbsent { most: *most }.fmt(f)
            }
            Self::Trials => write!(f, "trials must be from 1 to {}", Attack::MAX_TRIALS),
            Self::NotOneToOne => f.write_str("in a game each party sends and receives one message"),
            Self::Gap => gap_estimate::Error::Gap.fmt(f),
            Self::Losses => gap_estimate::Error::Losses.fmt(f),
            Self::NoSetting => gap_estimate::Error::NoSetting.fmt(f),
            Self::Series(error) => error.fmt(f),
            Self::Machine(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}
