use rand_core::Rng;

/// Picks the survivor among copies that arrive one by one, each with the same probability.
///
/// If the first or the last copy always won, an adversary could steer which link's onion goes
/// on by timing its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Merge {
    copies: u32,
}

impl Merge {
    /// A merge that has seen its first copy.
    pub const fn new() -> Self {
        Self { copies: 1 }
    }

    /// Resumes a merge from its number of [`copies`](Self::copies).
    pub const fn resume(copies: u32) -> Self {
        Self { copies }
    }

    /// How many copies have arrived.
    pub const fn copies(self) -> u32 {
        self.copies
    }

    /// Counts one more copy, and says whether it replaces the survivor so far.
    pub fn newcomer_survives<R: Rng + ?Sized>(&mut self, rng: &mut R) -> bool {
        self.copies = self.copies.saturating_add(1);
        // Redrawing, unlike a remainder, leaves no bias.
        let mask = u64::from(self.copies).next_power_of_two() - 1;
        loop {
            let ticket = u64::from(rng.next_u32()) & mask;
            if ticket < u64::from(self.copies) {
                return ticket == 0;
            }
        }
    }
}

impl Default for Merge {
    fn default() -> Self {
        Self::new()
    }
}
