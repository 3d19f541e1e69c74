//! A hash set that empties itself for free: entries count only under the current stamp.
//!
//! While a round is open it holds the frames that were taken; while it closes, the nonces.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};
use zeroize::Zeroizing;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(super) struct Slot {
    stamp: u16,
    value: u64,
}

/// Where a key is, or would go.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    index: usize,
    pub value: Option<u64>,
}

pub(crate) struct Set<'a> {
    pub(super) slots: &'a mut [Slot],
    stamp: u16,
    /// Corrupt parties choose keys. A secret salt keeps them from choosing colliding ones.
    pub(super) salt: Zeroizing<[u64; 2]>,
}

impl<'a> Set<'a> {
    pub(super) fn new(slots: &'a mut [Slot], salt: [u64; 2]) -> Self {
        Self {
            slots,
            stamp: 1,
            salt: Zeroizing::new(salt),
        }
    }

    /// A run calls this twice a round, which the limit on rounds keeps within a `u16`.
    pub const fn clear(&mut self) {
        self.stamp += 1;
    }

    /// Looks for the value that belongs to `key`, as `matches` judges. The set is never over half full.
    pub fn find(&self, key: u128, mut matches: impl FnMut(u64) -> bool) -> Option<Place> {
        let ([low, high], len) = (*self.salt, self.slots.len());
        let product = u128::from(key as u64 ^ low) * u128::from((key >> 64) as u64 ^ high);
        let hash = (product as u64 ^ (product >> 64) as u64).wrapping_mul(low | 1) >> 32;
        let home = ((hash * len as u64) >> 32) as usize;
        for index in (home..len).chain(0..home) {
            let Slot { stamp, value } = *self.slots.get(index)?;
            if stamp != self.stamp {
                return Some(Place { index, value: None });
            }
            if matches(value) {
                return Some(Place {
                    index,
                    value: Some(value),
                });
            }
        }
        None
    }

    pub fn put(&mut self, place: Place, value: u64) -> Option<()> {
        *self.slots.get_mut(place.index)? = Slot {
            stamp: self.stamp,
            value,
        };
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn keys_that_differ_in_few_bits_still_spread() {
        let rng = &mut chacha20::ChaCha20Rng::seed_from_u64(0);
        for shift in (0..=118).step_by(2) {
            let mut collisions = 0;
            for _ in 0..4 {
                let mut slots = [Slot { stamp: 0, value: 0 }; 2048];
                let mut set = Set::new(&mut slots, [rng.next_u64(), rng.next_u64()]);
                for key in 0..1024 {
                    let place = set.find(key << shift, |_| {
                        collisions += 1;
                        false
                    });
                    set.put(place.unwrap(), 0).unwrap();
                }
            }
            // A uniform hash gives half a collision per key.
            assert!(collisions < 4 * 1024, "{collisions} at bit {shift}");
        }
    }
}
