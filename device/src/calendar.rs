//! The date, for a device that has only a timer.
//!
//! A message is due by the time at which it was written. One server that could set our clock could
//! so hold back our messages alone, and see whether an author falls silent. We take the median.

use core::time::Duration;

use embassy_time::Instant;

pub(crate) struct Calendar<const SERVERS: usize> {
    corrupt: usize,
    /// The Unix time in milliseconds at which our timer began, by each server that is linked.
    claims: [Option<u64>; SERVERS],
    start: Option<u64>,
}

impl<const SERVERS: usize> Calendar<SERVERS> {
    pub const fn new(corrupt: u32) -> Self {
        Self {
            corrupt: corrupt as usize,
            claims: [None; SERVERS],
            start: None,
        }
    }

    /// `server` has proved that it was this Unix time at `moment`.
    pub fn hear(&mut self, server: usize, unix_millis: u64, moment: Instant) {
        if let Some(claim) = self.claims.get_mut(server) {
            *claim = Some(unix_millis.saturating_sub(moment.as_millis()));
        }
        let claims = self.claims.iter().flatten().copied();
        let count = claims.clone().count();
        // With so many, the median lies between two honest claims.
        if count > 2 * self.corrupt {
            let is_upper =
                |claim: &u64| 2 * claims.clone().filter(|other| other <= claim).count() > count;
            self.start = claims.clone().filter(is_upper).min();
        }
    }

    /// A claim ends with its link, since our timer drifts. The date stays.
    pub fn forget(&mut self, server: usize) {
        if let Some(claim) = self.claims.get_mut(server) {
            *claim = None;
        }
    }

    /// The timer may stop while we sleep.
    pub const fn clear(&mut self) {
        self.claims = [None; SERVERS];
        self.start = None;
    }

    /// The time since the Unix epoch at `moment`.
    pub fn at(&self, moment: Instant) -> Option<Duration> {
        let millis = self.start?.saturating_add(moment.as_millis());
        Some(Duration::from_millis(millis))
    }
}

/// So long after now, by the timer. Nothing here waits for more than a few years.
pub(crate) fn after(time: Duration) -> Instant {
    let millis = time.as_millis().min(1 << 37) as u64;
    // Rounding up keeps a wait from ending early.
    let rest = u64::from(!time.subsec_nanos().is_multiple_of(1_000_000));
    Instant::now().saturating_add(embassy_time::Duration::from_millis(millis + rest))
}
