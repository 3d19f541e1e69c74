use core::fmt;

use protocol_machine::{AbortReason, PartyId, Refusal};

use crate::Event;

/// Why a case cannot be played, or which promise a driver broke in it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A machine could not be made.
    Machine(protocol_machine::Error),
    /// A message does not fit the setting.
    Message(Refusal),
    /// The setting is past [`Case::MAX_PARTIES`](crate::Case::MAX_PARTIES) or
    /// [`Case::MAX_STORAGE`](crate::Case::MAX_STORAGE).
    TooLarge,
    /// A forger's path does not have one hop for each round that is left.
    Path,
    /// The scheme refused a forger's onion.
    Onion(protocol_machine::onion_core::Error),
    /// The party neither finished nor aborted.
    NeverEnded(PartyId),
    /// The party aborted, though every frame came in time.
    NeedlessAbort(PartyId, AbortReason),
    /// The party finished without a message that was written to it.
    Undelivered(PartyId),
    /// The party delivered a message twice, or one that nobody wrote to it.
    Unwritten(PartyId),
    /// With bad frames on the network, this came out otherwise or not at all.
    ChangedByBadFrames(Event),
    /// With other messages, this frame had another time, link or length, or was not sent.
    TrafficShowsMessages(Event),
    /// Counts are further from what was expected than chance explains, or too few to tell.
    Uneven,
}

impl From<protocol_machine::Error> for Error {
    fn from(error: protocol_machine::Error) -> Self {
        Self::Machine(error)
    }
}

impl From<protocol_machine::onion_core::Error> for Error {
    fn from(error: protocol_machine::onion_core::Error) -> Self {
        Self::Onion(error)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Message(refusal)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Machine(error) => error.fmt(f),
            Self::Message(refusal) => refusal.fmt(f),
            Self::Onion(error) => error.fmt(f),
            Self::Path => f.write_str("a path has one hop for each round that is left"),
            Self::TooLarge => f.write_str("a case has at most 256 parties and 1 GiB of storage"),
            Self::NeverEnded(party) => write!(f, "party {party} neither finished nor aborted"),
            Self::NeedlessAbort(party, reason) => {
                write!(f, "no frame was lost, yet party {party} aborted: {reason}")
            }
            Self::Undelivered(party) => write!(f, "party {party} finished without all its mail"),
            Self::Unwritten(party) => {
                write!(
                    f,
                    "party {party} delivered a message twice, or one not written to it"
                )
            }
            Self::ChangedByBadFrames(event) => write!(f, "bad frames changed this: {event}"),
            Self::TrafficShowsMessages(event) => write!(f, "this depends on the messages: {event}"),
            Self::Uneven => f.write_str("the counts are too uneven for chance, or too few to tell"),
        }
    }
}

impl core::error::Error for Error {}
