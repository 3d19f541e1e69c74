//! Where a frame has its fields, by version 1 of the wire format.

use core::fmt;
use core::ops::Range;

pub(crate) const HEADER: usize = 30;
pub(crate) const TAG: usize = 16;

/// A part of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// The format's version.
    Version,
    /// Whether it is an onion, a count, an abort or a list.
    Kind,
    /// The run's number.
    RunNumber,
    /// The mark of the run's setting.
    Parameters,
    /// The mark of the run's roster.
    Roster,
    /// The party that it claims to be from.
    Sender,
    /// The round that it belongs to.
    Round,
    /// An onion's place on its link, a count, or the piece of a list.
    Number,
    /// The four bytes of the body from this one on, as far as it has them.
    Body(usize),
    /// The body's length, which is cut or filled with zeros. A forger makes at most 65,535 bytes.
    Length,
    /// The end of the tag. Only this field makes a frame that is not authentic.
    Tag,
}

impl Field {
    /// Its bytes in a frame of `len` bytes, which has a header and a tag.
    pub(crate) fn place(self, len: usize) -> Range<usize> {
        match self {
            Self::Version => 0..1,
            Self::Kind => 1..2,
            Self::RunNumber => 2..10,
            Self::Parameters => 10..14,
            Self::Roster => 14..18,
            Self::Sender => 18..22,
            Self::Round => 22..26,
            Self::Number => 26..HEADER,
            Self::Body(offset) => {
                let start = offset.saturating_add(HEADER).min(len - TAG);
                start..(start + 4).min(len - TAG)
            }
            Self::Length => HEADER..len - TAG,
            Self::Tag => len - 8..len,
        }
    }

    /// Its value in `frame`, unless that is too short to be one.
    pub fn read(self, frame: &[u8]) -> Option<u64> {
        frame.get(..HEADER + TAG)?;
        let bytes = frame.get(self.place(frame.len()))?;
        Some(match self {
            Self::Length => bytes.len() as u64,
            _ => bytes
                .iter()
                .fold(0, |value, &byte| value << 8 | u64::from(byte)),
        })
    }
}

/// What a frame says that it is, in a few words.
pub(crate) struct Summary<'f>(pub &'f [u8]);

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = [Field::Version, Field::Kind, Field::Round, Field::Number];
        match fields.map(|field| field.read(self.0)) {
            [Some(1), Some(1), Some(round), Some(place)] => {
                write!(f, "onion {place} of round {round}")
            }
            [Some(1), Some(2), ..] => f.write_str("an abort"),
            [Some(1), Some(3), Some(round), Some(count)] => {
                write!(f, "the end of round {round}, with {count} onions")
            }
            [Some(1), Some(5), _, Some(piece)] => write!(f, "piece {piece} of a list of members"),
            _ => write!(f, "{} other bytes", self.0.len()),
        }
    }
}
