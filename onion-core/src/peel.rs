use core::fmt;

use crate::layout::{DUMMY, Fields};
use crate::{Cipher, Error, Layout, Nonce, Opening, PartyId, Round};

/// What a layer held. The slices point into the buffer that was peeled.
#[non_exhaustive]
pub enum Peeled<'a> {
    /// A sealed onion for the next round.
    #[non_exhaustive]
    Forward {
        /// This layer's nonce.
        nonce: Nonce,
        /// Where the onion goes. The sender chose this, so check that it is allowed.
        next: PartyId,
        /// The onion to send.
        onion: &'a mut [u8],
    },
    /// An onion that stays here, for [`peel_clear`] in the next round. Never send it.
    #[non_exhaustive]
    Held {
        /// This layer's nonce.
        nonce: Nonce,
        /// The onion to keep, whose outer layer is not encrypted.
        onion: &'a mut [u8],
    },
    /// The end of the path, with a message.
    #[non_exhaustive]
    Message {
        /// This layer's nonce.
        nonce: Nonce,
        /// The message, without its padding.
        message: &'a [u8],
    },
    /// The end of the path, with nothing.
    #[non_exhaustive]
    Dummy {
        /// This layer's nonce.
        nonce: Nonce,
    },
}

impl Peeled<'_> {
    /// This layer's nonce.
    pub const fn nonce(&self) -> Nonce {
        let (Self::Forward { nonce, .. }
        | Self::Held { nonce, .. }
        | Self::Message { nonce, .. }
        | Self::Dummy { nonce }) = self;
        *nonce
    }
}

impl fmt::Debug for Peeled<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Peeled(..)")
    }
}

/// Opens the sealed layer of `round` in place. The paper's ProcOnion.
///
/// This is the one to call on bytes from the wire. An onion that is not authentic stays as it is.
pub fn peel<'a, C: Cipher>(
    cipher: &C,
    layout: Layout,
    round: Round,
    onion: &'a mut [u8],
) -> Result<Peeled<'a>, Error> {
    layout.check::<C>(round, onion)?;
    let mut layer = Opening::new(onion);
    cipher.open(round, core::slice::from_mut(&mut layer));
    peel_clear(cipher, layout, round, layer.into_clear()?)
}

/// Reads a layer that is in the clear: one that was [held](Peeled::Held) or already opened.
///
/// It authenticates nothing, so never call it on bytes from the wire.
pub fn peel_clear<'a, C: Cipher>(
    cipher: &C,
    layout: Layout,
    round: Round,
    onion: &'a mut [u8],
) -> Result<Peeled<'a>, Error> {
    layout.check::<C>(round, onion)?;
    let Fields {
        word, nonce, inner, ..
    } = Fields::of::<C>(onion).ok_or(Error::Layout)?;
    let (word, nonce) = (u32::from_be_bytes(*word), Nonce::from_bytes(*nonce));
    let next = PartyId::new(word);
    Ok(match layout.last_round().get() - round.get() {
        0 if word == DUMMY => Peeled::Dummy { nonce },
        0 => {
            let too_long = Error::MessageTooLong {
                limit: layout.message_size(),
            };
            let message = inner.get(..word as usize).ok_or(too_long)?;
            Peeled::Message { nonce, message }
        }
        2.. if next == cipher.party() => Peeled::Held {
            nonce,
            onion: inner,
        },
        _ => Peeled::Forward {
            nonce,
            next,
            onion: inner,
        },
    })
}
