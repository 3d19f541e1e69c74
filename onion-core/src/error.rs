use core::fmt;

use crate::Layout;

/// Why a key, a layout or an onion was refused. It never holds a secret or part of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Error {
    /// The layout has no rounds, or is larger than [`Layout`]'s limits.
    Layout,
    /// The path, or the round, does not fit the layout.
    #[non_exhaustive]
    Rounds {
        /// The layout's number of rounds.
        expected: u32,
    },
    /// The buffer is not exactly as long as an onion of this round.
    #[non_exhaustive]
    BadLength {
        /// The length that is needed.
        expected: usize,
        /// The length that was given.
        actual: usize,
    },
    /// The message is longer than the layout's message size.
    #[non_exhaustive]
    MessageTooLong {
        /// The message size.
        limit: u32,
    },
    /// A hop names a party that has no key.
    NoSuchParty,
    /// The layer is for another party, run or round, or was changed on the way.
    NotAuthentic,
    /// The key has low order, so every exchange with it gives zero.
    LowOrderKey,
    /// The key is not in its one canonical encoding.
    NonCanonicalKey,
    /// The text of a key is not 64 hexadecimal digits.
    KeyText,
    /// The secret key belongs to none of the public keys.
    NotAMember,
    /// A [`Cipher`](crate::Cipher) from outside this crate failed for a reason of its own.
    Cipher,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Layout => write!(
                f,
                "an onion has 1 to {} rounds and a message size of at most {} bytes",
                Layout::MAX_ROUNDS,
                Layout::MAX_MESSAGE_SIZE
            ),
            Self::Rounds { expected } => write!(
                f,
                "this layout has exactly {expected} rounds, with one hop each"
            ),
            Self::BadLength { expected, actual } => {
                write!(f, "the onion has {actual} bytes, expected {expected}")
            }
            Self::MessageTooLong { limit } => write!(f, "the message is longer than {limit} bytes"),
            Self::NoSuchParty => f.write_str("a hop names a party that has no key"),
            Self::NotAuthentic => f.write_str("the layer is not for this party, run and round"),
            Self::LowOrderKey => f.write_str("the public key has low order and keeps no secret"),
            Self::NonCanonicalKey => f.write_str("the public key is not a number below 2^255 - 19"),
            Self::Cipher => f.write_str("the cipher failed"),
            Self::KeyText => f.write_str("a public key is 64 hexadecimal digits"),
            Self::NotAMember => f.write_str("the secret key belongs to none of the public keys"),
        }
    }
}

impl core::error::Error for Error {}
