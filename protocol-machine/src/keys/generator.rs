//! Randomness: independent streams from one key, and unbiased draws from them.

use core::convert::Infallible;

use chacha20::ChaCha20Rng;
use checkpoint_prf::PairSecret;
use rand_core::{Rng, SeedableRng, TryCryptoRng, TryRng};
use zeroize::Zeroizing;

use super::scheme::Scheme;
use crate::io::{Failure, Found};

/// What a stream is for.
///
/// Each piece of an onion has its own, so the order in which pieces are formed, and the number
/// of threads, cannot change a byte. No stream depends on a message or its recipient.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// Shuffles, merges and abort notices.
    Machine,
    LastHop {
        cell: u32,
    },
    Route {
        cell: u32,
        level: u8,
    },
    Seal {
        cell: u32,
        level: u8,
    },
    Deal {
        cell: u32,
    },
}

/// The key from which all of a machine's randomness comes.
#[derive(Clone)]
pub(crate) struct Generator(Zeroizing<[u8; 32]>);

impl Generator {
    /// Mixes the caller's seed with the secret key and the run.
    #[inline(never)]
    pub fn derive<S: Scheme>(scheme: &S, seed: [u8; 32]) -> Result<Self, Failure> {
        // What we share with ourselves stands in for the secret key, which only the scheme has.
        let (me, mut material) = (scheme.party(), Zeroizing::new([[0; 32], seed]));
        scheme.shared_secret(me, material.first_mut().found()?)?;
        let secret = PairSecret::new(material.as_flattened(), scheme.run().id());
        Ok(Self(secret.export("generator", me.get(), me.get())))
    }

    pub fn stream(&self, purpose: Purpose) -> Stream {
        let (kind, level, cell) = match purpose {
            Purpose::Machine => (0, 0, 0),
            Purpose::LastHop { cell } => (1, 0, cell),
            Purpose::Route { cell, level } => (2, level, cell),
            Purpose::Seal { cell, level } => (3, level, cell),
            Purpose::Deal { cell } => (4, 0, cell),
        };
        let [a, b, c, d] = cell.to_be_bytes();
        let mut rng = ChaCha20Rng::from_seed(*self.0);
        rng.set_stream(u64::from_be_bytes([0, 0, kind, level, a, b, c, d]));
        Stream(rng)
    }
}

/// One of those streams. A copy goes on with the same numbers.
pub(crate) struct Stream(ChaCha20Rng);

impl Clone for Stream {
    fn clone(&self) -> Self {
        let state = Zeroizing::new(self.0.serialize_state());
        Self(ChaCha20Rng::deserialize_state(&state))
    }
}

impl TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    #[inline]
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

impl TryCryptoRng for Stream {}

/// A uniform number below `bound`, or 0 if there is none.
pub(crate) fn below(rng: &mut impl Rng, bound: u32) -> u32 {
    let highest = bound.saturating_sub(1);
    let mask = u32::MAX.unbounded_shr(highest.leading_zeros());
    // Redrawing, unlike a remainder, leaves no bias.
    loop {
        let number = rng.next_u32() & mask;
        if number <= highest {
            return number;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_are_uniform_even_where_a_remainder_would_be_far_off() {
        let rng = &mut Generator([1; 32].into()).stream(Purpose::Machine);
        for third in [1, 5, 1 << 30] {
            let mut counts = [0u32; 3];
            for _ in 0..9000 {
                counts[(below(rng, 3 * third) / third) as usize] += 1;
            }
            test_kit::ChiSquare::uniform(counts).check().unwrap();
        }
        assert_eq!((below(rng, 0), below(rng, 1)), (0, 0));
    }

    #[test]
    fn no_two_purposes_share_a_stream() {
        let mut firsts = heapless::Vec::<u64, 16>::new();
        let mut check = |purpose| {
            let first = Generator([1; 32].into()).stream(purpose).next_u64();
            assert!(!firsts.contains(&first));
            firsts.push(first).unwrap();
        };
        check(Purpose::Machine);
        for cell in 0..2 {
            check(Purpose::LastHop { cell });
            check(Purpose::Deal { cell });
            for level in 0..2 {
                check(Purpose::Route { cell, level });
                check(Purpose::Seal { cell, level });
            }
        }
    }
}
