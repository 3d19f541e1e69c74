//! The sizes that a group agrees on.

use core::fmt;

/// Why an item, a share or a board was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// An item must hold from [`Format::MIN_TEXT`] to [`Format::MAX_TEXT`] bytes of text.
    Format,
    /// The text does not fit an item, or a buffer has the wrong length.
    Length,
    /// The bytes are not those of a header or a share of this version.
    Malformed,
    /// The board is not the one whose digest was expected.
    Digest,
    /// The X25519 back end failed.
    Exchange,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Format => "an item must hold 400 to 65,454 bytes of text",
            Self::Length => "the text does not fit an item, or a buffer has the wrong length",
            Self::Malformed => "the bytes are no header or share of this version",
            Self::Digest => "the board is not the one that was vouched for",
            Self::Exchange => "the key exchange failed",
        })
    }
}

impl core::error::Error for Error {}

/// How an item got to the board. It opens only in the lane that it was sealed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// By hand, so that one server knows who posted it.
    Open = 0,
    /// Through the mix.
    Hidden = 1,
}

/// The size of a group's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    item: u32,
}

impl Format {
    /// What an item adds to its text: a key, a label, a length and a tag.
    pub const OVERHEAD: u32 = 32 + 32 + 2 + 16;
    /// The least text that an item holds.
    pub const MIN_TEXT: u32 = 400;
    /// The most.
    pub const MAX_TEXT: u32 = (1 << 16) - Self::OVERHEAD;
    /// The smallest format.
    pub const SMALLEST: Self = Self {
        item: Self::MIN_TEXT + Self::OVERHEAD,
    };

    /// The format whose items have this many bytes.
    pub const fn new(item_len: u32) -> Result<Self, Error> {
        match item_len.checked_sub(Self::OVERHEAD) {
            Some(Self::MIN_TEXT..=Self::MAX_TEXT) => Ok(Self { item: item_len }),
            _ => Err(Error::Format),
        }
    }

    /// The bytes of an item.
    pub const fn item_len(self) -> usize {
        self.item as usize
    }

    /// The most text in one.
    pub const fn text_len(self) -> usize {
        (self.item - Self::OVERHEAD) as usize
    }
}
