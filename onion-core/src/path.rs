//! The small values that a path is made of.

use core::fmt;

use rand_core::CryptoRng;
use zeroize::DefaultIsZeroes;

/// A party's position in the list of keys, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct PartyId(u32);

impl PartyId {
    /// The party with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The party's number.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The party's number, for indexing.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for PartyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A hop's position on its path, counted from 0. All onions make hop r in round r.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Round(u32);

impl Round {
    /// Round 0, in which onions leave their senders.
    pub const FIRST: Self = Self(0);

    /// The round with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The round's number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The 16 bytes that a layer shows its party. Onions with equal nonces are copies.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Nonce([u8; 16]);

impl Nonce {
    /// The nonce with these bytes.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// A uniform nonce.
    pub fn random<R: CryptoRng + ?Sized>(rng: &mut R) -> Self {
        let mut bytes = [0; 16];
        rng.fill_bytes(&mut bytes);
        Self(bytes)
    }

    /// The nonce's bytes.
    pub const fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Debug for Nonce {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Nonce(..)")
    }
}

/// One stop on a path: a party, and the nonce that it will see.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Hop {
    pub(crate) party: PartyId,
    pub(crate) nonce: Nonce,
}

impl Hop {
    /// The stop at `party` that shows it `nonce`.
    pub const fn new(party: PartyId, nonce: Nonce) -> Self {
        Self { party, nonce }
    }
}

impl DefaultIsZeroes for Hop {}

impl fmt::Debug for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hop(..)")
    }
}
