use std::fmt;

use protocol_machine::{PartyId, Refusal};

use crate::Simulation;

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
    /// A machine or its setting could not be made.
    Machine(protocol_machine::Error),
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
            Self::Machine(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}
