use core::fmt;

use rand_core::CryptoRng;

use crate::layout::{DUMMY, Fields};
use crate::{BATCH, Cipher, Error, Hop, Layout, PartyId, Round, Sealing};

type Layers = heapless::Vec<Sealing, BATCH>;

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
    let draft = Draft::new::<C>(layout, *last, payload, onion)?;
    draft.wrap_and_finish(cipher, rest, onion, rng).map(drop)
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
        if hops.len() > self.round.get() as usize {
            return Err(self.misfit());
        }
        for batch in hops.rchunks(BATCH) {
            let mut draft = *self;
            let mut layers = Layers::new();
            draft.write_hops::<C>(batch, onion, &mut layers)?;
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
            return Err(self.misfit());
        }
        cipher.seal(onion, &[self.sealing::<C>()?], rng)?;
        Ok(self.party)
    }

    /// The same bytes as `wrap` and then `finish`, but the layer of round 0 has no batch to itself.
    #[doc(hidden)] // For `protocol-machine`.
    pub fn wrap_and_finish<C: Cipher, R: CryptoRng + ?Sized>(
        mut self,
        cipher: &C,
        hops: &[Hop],
        onion: &mut [u8],
        rng: &mut R,
    ) -> Result<PartyId, Error> {
        if hops.len() != self.round.get() as usize {
            return Err(self.misfit());
        }
        let in_whole_batches = hops.len() / BATCH * BATCH;
        let (outer, inner) = hops.split_at(hops.len() - in_whole_batches);
        self.wrap(cipher, inner, onion, rng)?;
        let mut layers = Layers::new();
        self.write_hops::<C>(outer, onion, &mut layers)?;
        layers
            .push(self.sealing::<C>()?)
            .map_err(|_| self.misfit())?;
        cipher.seal(onion, &layers, rng)?;
        Ok(self.party)
    }

    /// Writes at most a batch of hops in the clear, and notes the layers that must be sealed for them.
    #[inline]
    fn write_hops<C: Cipher>(
        &mut self,
        hops: &[Hop],
        onion: &mut [u8],
        layers: &mut Layers,
    ) -> Result<(), Error> {
        for hop in hops.iter().rev() {
            if hop.party != self.party || self.round == self.layout.last_round() {
                layers
                    .push(self.sealing::<C>()?)
                    .map_err(|_| self.misfit())?;
            }
            let next = self.party;
            self.round = Round::new(self.round.get() - 1);
            self.party = hop.party;
            self.fields::<C>(onion)?.write(next.get(), &hop.nonce);
        }
        Ok(())
    }

    const fn misfit(&self) -> Error {
        Error::Rounds {
            expected: self.layout.rounds(),
        }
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
