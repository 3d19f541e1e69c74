//! Where the bytes of an onion lie.
//!
//! ```text
//! layer  = head | word (4) | nonce (16) | inner | tail
//!               `------- encrypted -----------'
//! ```
//!
//! `head` and `tail` belong to the [`Cipher`], and are zero in a held layer. In the last layer
//! `word` is the message's length, or `DUMMY`, and `inner` is the message padded with zeros.
//! In all others `word` is the next party and `inner` is the next layer.

use core::ops::Range;

use crate::{Cipher, Error, Nonce, Round};

/// The word and the nonce.
const ROUTING: usize = 20;

/// The word of a last layer that holds no message.
pub(crate) const DUMMY: u32 = u32::MAX;

/// The shape that all onions of a run share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    rounds: u32,
    message_size: u32,
}

impl Layout {
    /// The most rounds, and so the most hops on a path.
    pub const MAX_ROUNDS: u32 = 1 << 16;
    /// The largest message size, in bytes.
    pub const MAX_MESSAGE_SIZE: u32 = 1 << 20;

    /// Onions with one layer for each of `rounds`, the recipient's included, and messages of up to `message_size`.
    pub const fn new(rounds: u32, message_size: u32) -> Result<Self, Error> {
        if rounds == 0 || rounds > Self::MAX_ROUNDS || message_size > Self::MAX_MESSAGE_SIZE {
            return Err(Error::Layout);
        }
        Ok(Self {
            rounds,
            message_size,
        })
    }

    /// The number of rounds, which is also that of hops and of layers.
    pub const fn rounds(self) -> u32 {
        self.rounds
    }

    /// The length of the longest message.
    pub const fn message_size(self) -> u32 {
        self.message_size
    }

    /// The round in which the recipient gets the onion.
    pub const fn last_round(self) -> Round {
        Round::new(self.rounds - 1)
    }

    /// The length of every onion in `round`, under cipher `C`.
    pub const fn onion_len<C: Cipher>(self, round: Round) -> Result<usize, Error> {
        // With this bound, the longest onion and every offset into it fit in 31 bits.
        const { assert!(C::HEAD + C::TAIL <= 16_384, "a cipher adds at most 16 KiB") };
        if round.get() >= self.rounds {
            return Err(Error::Rounds {
                expected: self.rounds,
            });
        }
        let layers = (self.rounds - round.get()) as usize;
        Ok(layers * (C::HEAD + ROUTING + C::TAIL) + self.message_size as usize)
    }

    /// How far into a layer the next one, or the message, begins.
    pub const fn inner_offset<C: Cipher>() -> usize {
        C::HEAD + ROUTING
    }

    pub(crate) fn check<C: Cipher>(self, round: Round, onion: &[u8]) -> Result<(), Error> {
        let (expected, actual) = (self.onion_len::<C>(round)?, onion.len());
        if expected != actual {
            return Err(Error::BadLength { expected, actual });
        }
        Ok(())
    }

    /// Where the layer of `round` lies in an onion of round 0.
    pub(crate) fn span<C: Cipher>(self, round: Round) -> Result<Range<usize>, Error> {
        let len = self.onion_len::<C>(round)?;
        let start = round.get() as usize * Self::inner_offset::<C>();
        Ok(start..start + len)
    }
}

/// A layer in the clear, cut into its fields.
pub(crate) struct Fields<'a> {
    head: &'a mut [u8],
    pub word: &'a mut [u8; 4],
    pub nonce: &'a mut [u8; 16],
    pub inner: &'a mut [u8],
    tail: &'a mut [u8],
}

impl<'a> Fields<'a> {
    pub fn of<C: Cipher>(layer: &'a mut [u8]) -> Option<Self> {
        let (head, rest) = layer.split_at_mut_checked(C::HEAD)?;
        let (word, rest) = rest.split_first_chunk_mut()?;
        let (nonce, rest) = rest.split_first_chunk_mut()?;
        let (inner, tail) = rest.split_at_mut_checked(rest.len().checked_sub(C::TAIL)?)?;
        Some(Self {
            head,
            word,
            nonce,
            inner,
            tail,
        })
    }

    /// Fills in all but `inner`. Zeros keep the buffer's past out of a layer that stays held.
    pub fn write(&mut self, word: u32, nonce: &Nonce) {
        self.head.fill(0);
        *self.word = word.to_be_bytes();
        *self.nonce = *nonce.as_bytes();
        self.tail.fill(0);
    }
}
