use core::fmt;

use rand_core::CryptoRng;

use crate::layout::{DUMMY, Fields};
use crate::{BATCH, Cipher, Error, Hop, Layout, PartyId, Round, Sealing};

/// What the last layer holds.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload<'a> {
    /// A message, which may be empty.
    Message(&'a [u8]),
    /// Nothing. Only the last party can tell.
    Dummy,
}

impl fmt::Debug for Payload<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Payload(..)")
    }
}

/// Forms an onion for `path`, whose last hop is the recipient. The paper's FormOnion.
///
/// `onion` must have the [length](Layout::onion_len) of round 0. Where the path stays at a
/// party, the inner layer is *held*: it keeps its size but is not sealed again, as that party
/// could open both anyway. The first and last layers are always sealed.
pub fn form<C: Cipher, R: CryptoRng + ?Sized>(
    cipher: &C,
    layout: Layout,
    path: &[Hop],
    payload: Payload<'_>,
    onion: &mut [u8],
    rng: &mut R,
) -> Result<(), Error> {
    let (last, rest) = path
        .split_last()
        .filter(|_| path.len() == layout.rounds() as usize)
        .ok_or(Error::Rounds {
            expected: layout.rounds(),
        })?;
    let mut draft = Draft::new::<C>(layout, *last, payload, onion)?;
    draft.wrap(cipher, rest, onion, rng)?;
    draft.finish(cipher, onion, rng).map(drop)
}

/// The progress of an onion that is formed piece by piece, from the inside out.
///
/// The bytes are in the caller's buffer, which has the length of round 0 throughout. Its
/// outermost layer so far is written but not yet sealed. To give two onions a **shared suffix**,
/// copy the draft and the buffer and wrap each copy: what is inside is formed once, and the
/// layer at which they meet is sealed anew for each, so they look unrelated on the wire.
#[derive(Clone, Copy)]
pub struct Draft {
    layout: Layout,
    round: Round,
    party: PartyId,
}

impl Draft {
    /// Writes the last layer into `onion`.
    pub fn new<C: Cipher>(
        layout: Layout,
        last: Hop,
        payload: Payload<'_>,
        onion: &mut [u8],
    ) -> Result<Self, Error> {
        layout.check::<C>(Round::FIRST, onion)?;
        let (word, message) = match payload {
            Payload::Message(message) => (message.len() as u32, message),
            Payload::Dummy => (DUMMY, [].as_slice()),
        };
        let draft = Self::resume(layout, layout.last_round(), last.party)?;
        let mut fields = draft.fields::<C>(onion)?;
        let (text, padding) =
            fields
                .inner
                .split_at_mut_checked(message.len())
                .ok_or(Error::MessageTooLong {
                    limit: layout.message_size(),
                })?;
        text.copy_from_slice(message);
        padding.fill(0);
        fields.write(word, &last.nonce);
        Ok(draft)
    }

    /// Takes up a draft again from its [`round`](Self::round) and [`party`](Self::party).
    pub const fn resume(layout: Layout, round: Round, party: PartyId) -> Result<Self, Error> {
        if round.get() >= layout.rounds() {
            return Err(Error::Rounds {
                expected: layout.rounds(),
            });
        }
        Ok(Self {
            layout,
            round,
            party,
        })
    }

    /// The round of the outermost layer, which is also the number of hops still to add.
    pub const fn round(&self) -> Round {
        self.round
    }

    /// The party of the outermost layer.
    pub const fn party(&self) -> PartyId {
        self.party
    }

    /// Puts `hops`, given in the order of travel, before those that the draft has.
    ///
    /// A wrong length or too many hops change nothing. After an error from the cipher, such as an
    /// unknown party, the onion must be begun again.
    pub fn wrap<C: Cipher, R: CryptoRng + ?Sized>(
        &mut self,
        cipher: &C,
        hops: &[Hop],
        onion: &mut [u8],
        rng: &mut R,
    ) -> Result<(), Error> {
        self.layout.check::<C>(Round::FIRST, onion)?;
        let misfit = Error::Rounds {
            expected: self.layout.rounds(),
        };
        if hops.len() > self.round.get() as usize {
            return Err(misfit);
        }
        for batch in hops.rchunks(BATCH) {
            let mut draft = *self;
            let mut layers = heapless::Vec::<Sealing, BATCH>::new();
            for hop in batch.iter().rev() {
                if hop.party != draft.party || draft.round == self.layout.last_round() {
                    layers.push(draft.sealing::<C>()?).map_err(|_| misfit)?;
                }
                let next = draft.party;
                (draft.round, draft.party) = (Round::new(draft.round.get() - 1), hop.party);
                draft.fields::<C>(onion)?.write(next.get(), &hop.nonce);
            }
            cipher.seal(onion, &layers, rng)?;
            *self = draft;
        }
        Ok(())
    }

    /// Seals the layer of round 0, and returns the party to send the onion to.
    pub fn finish<C: Cipher, R: CryptoRng + ?Sized>(
        self,
        cipher: &C,
        onion: &mut [u8],
        rng: &mut R,
    ) -> Result<PartyId, Error> {
        self.layout.check::<C>(Round::FIRST, onion)?;
        if self.round != Round::FIRST {
            return Err(Error::Rounds {
                expected: self.layout.rounds(),
            });
        }
        cipher.seal(onion, &[self.sealing::<C>()?], rng)?;
        Ok(self.party)
    }

    fn sealing<C: Cipher>(&self) -> Result<Sealing, Error> {
        Ok(Sealing {
            party: self.party,
            round: self.round,
            span: self.layout.span::<C>(self.round)?,
        })
    }

    fn fields<'a, C: Cipher>(&self, onion: &'a mut [u8]) -> Result<Fields<'a>, Error> {
        Fields::of::<C>(self.sealing::<C>()?.bytes(onion)?).ok_or(Error::Layout)
    }
}

impl fmt::Debug for Draft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Draft(..)")
    }
}
