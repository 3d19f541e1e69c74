use core::fmt;

/// Why an input was not taken. A refused input changes nothing but the counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Refusal {
    /// The machine is not there yet. Poll, and offer it again: nothing is lost.
    ///
    /// This does not vouch for a frame: it may be a replay or, during set-up, a forgery. Keep such
    /// frames only from connections that you have authenticated, and only so many from each.
    TooEarly,
    /// Its round is closed, the run has started, or the run is over.
    Late,
    /// This frame was taken before.
    Duplicate,
    /// The frame says that it is of another run. Anyone can say so.
    ///
    /// If runs follow each other, keep those that [`Run::precedes`](crate::Run::precedes).
    AnotherRun(Mismatch),
    /// The frame does not have the length of its kind and round.
    BadLength {
        /// The right length, or the least one if the header is incomplete.
        expected: usize,
        /// The frame's length.
        actual: usize,
    },
    /// No member of the roster made this frame for us.
    NotAuthentic,
    /// The frame has a format version that this release does not know.
    UnknownVersion(u8),
    /// The frame is of a kind that machines of this release do not take.
    UnknownKind(u8),
    /// The message's recipient is not in the roster, or its key is not known.
    NoSuchParty,
    /// The message is longer than the setting's message size.
    MessageTooLong {
        /// The message size.
        limit: u32,
    },
    /// Every slot has its message already.
    NoFreeSlot,
    /// In `relayed`, the frame is authentic, but no honest party in its sender's role sends it to us.
    ///
    /// A series also says this of a call that needs a board, in a group that has none.
    NotAllowed,
}

/// The first part in which another run differs from ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Mismatch {
    /// The keys, or their order.
    Roster,
    /// The setting.
    Parameters,
    /// The run number.
    Number,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Roster => "another roster",
            Self::Parameters => "other parameters",
            Self::Number => "another run number",
        })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooEarly => f.write_str("too early: poll, and offer it again"),
            Self::Late => f.write_str("too late: that part of the run is over"),
            Self::Duplicate => f.write_str("this frame was taken before"),
            Self::AnotherRun(mismatch) => write!(f, "the frame is for {mismatch}"),
            Self::BadLength { expected, actual } => {
                write!(f, "the frame has {actual} bytes, expected {expected}")
            }
            Self::NotAuthentic => f.write_str("no member of the roster made this frame for us"),
            Self::UnknownVersion(version) => {
                write!(
                    f,
                    "unknown frame version {version}: upgrade the party with the older release"
                )
            }
            Self::UnknownKind(kind) => write!(f, "a machine takes no frame of kind {kind}"),
            Self::NoSuchParty => f.write_str("the recipient is not in the roster"),
            Self::MessageTooLong { limit } => write!(f, "the message is longer than {limit} bytes"),
            Self::NoFreeSlot => f.write_str("every slot has its message already"),
            Self::NotAllowed => f.write_str("not allowed: the call needs a group with a board, or the frame does not fit its sender's role"),
        }
    }
}

impl core::error::Error for Refusal {}
