use core::fmt;

use onion_core::PartyId;

use super::parameters::{OutOfRange, Parameters};

/// Why a roster, a run, a machine or a stored value was refused. It never holds a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Error {
    /// A stored parameter is outside its range.
    Parameter(OutOfRange),
    /// The roster has fewer than 2 keys, or more than [`Parameters::MAX_PARTIES`].
    RosterSize,
    /// A stored roster holds a key that is not canonical or has low order.
    BadKey(PartyId),
    /// Two parties have the same key.
    DuplicateKey(PartyId, PartyId),
    /// The parameters and the roster disagree on the number of parties.
    PartyCount {
        /// The number in the parameters.
        parameters: u32,
        /// The number of keys in the roster.
        roster: u32,
    },
    /// The party, or the identity's key, is not in the roster.
    NotAMember,
    /// The identity has already joined a run with this number or a higher one.
    RunNumberUsed {
        /// The last run that it joined.
        last: u64,
    },
    /// The storage or buffer is too short.
    TooSmall {
        /// The length that is needed.
        required: u64,
    },
    /// The stored value has a format version that this release does not know.
    UnknownVersion(u8),
    /// The stored value is cut short, too long, or of another kind.
    Malformed,
    /// The key exchange failed, or the machine has ended and wiped its keys.
    NoKey,
    /// The keys that were given lack one that this party needs.
    MissingKey(PartyId),
    /// The setting is not made for timed rounds.
    NeedsLockstep,
}

impl From<OutOfRange> for Error {
    fn from(error: OutOfRange) -> Self {
        Self::Parameter(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Parameter(error) => error.fmt(f),
            Self::NeedsLockstep => f.write_str(
                "this setting bears no lost onion, so it needs lockstep and a `LockstepPacer`",
            ),
            Self::RosterSize => write!(f, "a roster has 2 to {} keys", Parameters::MAX_PARTIES),
            Self::BadKey(party) => {
                write!(
                    f,
                    "the key of party {party} is not canonical or has low order"
                )
            }
            Self::DuplicateKey(first, second) => {
                write!(f, "parties {first} and {second} have the same key")
            }
            Self::PartyCount { parameters, roster } => write!(
                f,
                "the parameters are for {parameters} parties, but the roster has {roster}"
            ),
            Self::NotAMember => f.write_str("this key or party is not in the roster"),
            Self::RunNumberUsed { last } => {
                write!(
                    f,
                    "this key has joined run {last}; the run number must be higher"
                )
            }
            Self::TooSmall { required } => write!(f, "the buffer needs a length of {required}"),
            Self::UnknownVersion(version) => {
                write!(f, "unknown format version {version}, expected 1")
            }
            Self::Malformed => f.write_str("the bytes are cut short, too long or of another kind"),
            Self::MissingKey(party) => write!(f, "the key of party {party} is missing"),
            Self::NoKey => f.write_str("the key exchange failed, or the keys are already wiped"),
        }
    }
}

impl core::error::Error for Error {}
