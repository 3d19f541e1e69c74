//! When to dial again.

use core::time::Duration;

use crate::terms::Terms;

const FIRST: Duration = Duration::from_millis(50);
/// The first wait after another device has taken our connection, and the longest.
const FIRST_YIELD: Duration = Duration::from_secs(5);
const LAST_YIELD: Duration = Duration::from_secs(600);

/// The waits between one party's calls to one relay.
#[derive(Clone, Copy, Debug)]
pub struct Redial {
    next: Duration,
    longest: Duration,
    next_yield: Duration,
}

impl Redial {
    /// No wait after a failure is longer than an eighth of the patience, or than 50 ms if that is more.
    pub fn new(terms: &Terms) -> Self {
        Self {
            next: FIRST,
            longest: (terms.patience / 8).max(FIRST),
            next_yield: FIRST_YIELD,
        }
    }

    /// A connection was open for so long.
    pub fn note_open(&mut self, lasted: Duration) {
        self.next = FIRST;
        if lasted > 2 * LAST_YIELD {
            self.next_yield = FIRST_YIELD;
        }
    }

    /// The wait after any other end than [`Replaced`](crate::Error::Replaced). `chance` is a random byte,
    /// which takes up to half of it away, so that members do not all call at once.
    pub fn after_failure(&mut self, chance: u8) -> Duration {
        let wait = self.next;
        self.next = wait.saturating_mul(2).min(self.longest);
        wait - wait / 512 * u32::from(chance)
    }

    /// The wait after that one. It doubles, so that two devices with one key do not fight.
    pub fn after_replacement(&mut self) -> Duration {
        let wait = self.next_yield;
        self.next_yield = (2 * wait).min(LAST_YIELD);
        wait
    }
}
