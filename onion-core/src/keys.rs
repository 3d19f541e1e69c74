use core::fmt;
use core::str::FromStr;

use rand_core::CryptoRng;
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::{Dalek, Error, X25519};

/// 2²⁵⁵ − 19, as its high and low halves.
const PRIME: (u128, u128) = (u128::MAX >> 1, u128::MAX - 18);

/// The five canonical points of order at most 8, on the curve or its twist.
const LOW_ORDER: [(u128, u128); 5] = [
    (0, 0),
    (0, 1),
    (PRIME.0, PRIME.1 - 1),
    (
        0x00b8495f16056286fdb1329ceb8d09da,
        0x6ac49ff1fae35616aeb8413b7c7aebe0,
    ),
    (
        0x57119fd0dd4e22d8868e1c58c45c4404,
        0x5bef839c55b1d0b1248c50a3bc959c5f,
    ),
];

/// An X25519 secret key. It wipes itself when dropped.
#[derive(Clone)]
pub struct SecretKey(Zeroizing<[u8; 32]>);

impl SecretKey {
    /// A fresh key.
    pub fn generate<R: CryptoRng + ?Sized>(rng: &mut R) -> Self {
        let mut key = Self::from_bytes([0; 32]);
        rng.fill_bytes(&mut *key.0);
        key
    }

    /// The key with these bytes, as RFC 7748 encodes it. Any 32 uniform bytes make a good key.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    /// The secret bytes.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// The key to publish.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(Dalek.public_key(&self.0))
    }
}

impl ZeroizeOnDrop for SecretKey {}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey(..)")
    }
}

/// An X25519 public key that is canonical and not of low order.
///
/// As text it is 64 hexadecimal digits, read in either case.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    /// Checks the bytes of a key, as RFC 7748 encodes it.
    ///
    /// Other spellings of the same point are refused, so that equal keys have equal bytes.
    pub const fn from_bytes(bytes: [u8; 32]) -> Result<Self, Error> {
        let (Some(high), Some(low)) = (bytes.last_chunk(), bytes.first_chunk()) else {
            return Err(Error::NonCanonicalKey);
        };
        let high = u128::from_le_bytes(*high);
        let low = u128::from_le_bytes(*low);
        if high > PRIME.0 || (high == PRIME.0 && low >= PRIME.1) {
            return Err(Error::NonCanonicalKey);
        }
        let mut points: &[_] = &LOW_ORDER;
        while let [point, rest @ ..] = points {
            if point.0 == high && point.1 == low {
                return Err(Error::LowOrderKey);
            }
            points = rest;
        }
        Ok(Self(bytes))
    }

    /// The key's bytes.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut digits = text.chars().map(|digit| digit.to_digit(16));
        let mut bytes = [0; 32];
        for byte in &mut bytes {
            let (Some(Some(high)), Some(Some(low))) = (digits.next(), digits.next()) else {
                return Err(Error::KeyText);
            };
            *byte = (high * 16 + low) as u8;
        }
        match digits.next() {
            None => Self::from_bytes(bytes),
            Some(_) => Err(Error::KeyText),
        }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}
