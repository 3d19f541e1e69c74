use alloc::vec;
use alloc::vec::Vec;

use protocol_machine::onion_core::{Draft, Hop, Layout, Nonce, Payload};
use protocol_machine::rand_core::CryptoRng;
use protocol_machine::{Frame, Link, PartyId, Round, Scheme};

use crate::header::{HEADER, TAG};
use crate::{Error, Field};

/// A corrupt party's tools: frames that are valid, or valid up to one chosen field.
///
/// Random bytes never get past a frame's header. These get as far as you choose.
#[derive(Clone, Debug)]
pub struct Forger<S> {
    scheme: S,
}

/// One field of a frame, and the value to give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forgery {
    field: Field,
    value: u64,
}

impl Forgery {
    /// A field takes as many of the lowest bytes of `value` as it has room for.
    pub const fn new(field: Field, value: u64) -> Self {
        Self { field, value }
    }
}

impl<S: Scheme> Forger<S> {
    /// The forger of the scheme's party, which may be real or ideal.
    pub const fn new(scheme: S) -> Self {
        Self { scheme }
    }

    /// An authentic frame for `to` that says anything.
    pub fn frame(&self, to: PartyId, frame: Frame<'_>) -> Result<Vec<u8>, Error> {
        let link = Link::new(&self.scheme, to)?;
        let len = match link.write(frame, &mut []) {
            Err(protocol_machine::Error::TooSmall { required }) => required as usize,
            _ => 0,
        };
        let mut bytes = vec![0; len];
        link.write(frame, &mut bytes)?;
        Ok(bytes)
    }

    /// `frame` with one field changed, under our true tag for `to`.
    pub fn alter(&self, to: PartyId, frame: &[u8], forgery: Forgery) -> Result<Vec<u8>, Error> {
        let Forgery { field, value } = forgery;
        let covered = frame.split_last_chunk::<TAG>().map(|(covered, _)| covered);
        let covered = covered.filter(|covered| covered.len() >= HEADER);
        let mut bytes = covered.ok_or(protocol_machine::Error::Malformed)?.to_vec();
        match field {
            Field::Length => bytes.resize(HEADER + usize::from(value as u16), 0),
            Field::Tag => {}
            _ => write(&mut bytes, field, frame.len(), value),
        }
        let tag = Link::new(&self.scheme, to)?.tag(&bytes);
        bytes.extend(tag);
        if field == Field::Tag {
            write(&mut bytes, field, frame.len(), value);
        }
        Ok(bytes)
    }

    /// An onion of `round` with any route and nonces. `path` has a party and a nonce for each round from that one on.
    ///
    /// The real scheme cannot seal a layer for a party outside the roster, but the ideal one can.
    pub fn onion(
        &self,
        round: Round,
        path: &[(PartyId, Nonce)],
        payload: Payload<'_>,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<u8>, Error> {
        let layout = self.scheme.run().parameters().layout();
        let left = layout.rounds().saturating_sub(round.get());
        let first = path.first().filter(|_| path.len() == left as usize);
        let &(first, _) = first.ok_or(Error::Path)?;
        // Earlier hops are at another party, so that the first layer is sealed and not held.
        let elsewhere = PartyId::new(u32::from(first.get() == 0));
        let mut hops = vec![Hop::new(elsewhere, Nonce::default()); round.get() as usize];
        hops.extend(path.iter().map(|&(party, nonce)| Hop::new(party, nonce)));
        let last = hops.pop().ok_or(Error::Path)?;

        let mut onion = vec![0; layout.onion_len::<S>(Round::FIRST)?];
        let mut draft = Draft::new::<S>(layout, last, payload, &mut onion)?;
        // A layer is sealed as the one around it is added. Those further out are left undone.
        let around = (round.get() as usize).saturating_sub(1);
        draft.wrap(
            &self.scheme,
            hops.get(around..).unwrap_or_default(),
            &mut onion,
            rng,
        )?;
        if round == Round::FIRST {
            draft.finish(&self.scheme, &mut onion, rng)?;
        }
        onion.drain(..round.get() as usize * Layout::inner_offset::<S>());
        onion.truncate(layout.onion_len::<S>(round)?);
        Ok(onion)
    }
}

/// Writes into the start of a frame of `len` bytes.
fn write(bytes: &mut [u8], field: Field, len: usize, value: u64) {
    let place = bytes.get_mut(field.place(len)).unwrap_or_default();
    for (byte, new) in place.iter_mut().rev().zip(value.to_le_bytes()) {
        *byte = new;
    }
}
