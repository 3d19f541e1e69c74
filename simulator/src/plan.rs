//! The planner of `gap-estimate`, with this crate's error.

use protocol_machine::{Parameters, Protocol};

use crate::Error;

/// Looks for a cheap setting with an [`Estimate`](crate::Estimate) under a target.
///
/// It is [`gap_estimate::Planner`] with this crate's [`Error`]. That one has more options.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Planner(gap_estimate::Planner);

impl Planner {
    /// The smallest target for one run.
    pub const MIN_GAP: f64 = gap_estimate::Planner::MIN_GAP;
    /// The most losses that can be tolerated.
    pub const MAX_LOSSES: u32 = gap_estimate::Planner::MAX_LOSSES;

    /// Plans `butterfly` for a gap of at most `gap`, tolerating two lost onions.
    pub const fn new(parties: u32, corrupt: u32, gap: f64) -> Self {
        Self(gap_estimate::Planner::new(parties, corrupt, gap))
    }

    /// Plans another protocol.
    pub const fn protocol(self, protocol: Protocol) -> Self {
        Self(self.0.protocol(protocol))
    }

    /// Sets the servers of `relayed`.
    pub const fn servers(self, servers: u32) -> Self {
        Self(self.0.servers(servers))
    }

    /// Plans for a series in which so many relays may be missing.
    pub const fn absent(self, absent: u32) -> Self {
        Self(self.0.absent(absent))
    }

    /// Plans for lockstep, or for timed rounds, which are the default.
    pub const fn lockstep(self, lockstep: bool) -> Self {
        Self(self.0.lockstep(lockstep))
    }

    /// Sets how many lost onions must never abort a run.
    pub const fn tolerate(self, losses: u32) -> Self {
        Self(self.0.tolerate(losses))
    }

    /// The cheapest setting found, with one slot of 256 bytes. A cheaper one may exist.
    pub fn plan(&self) -> Result<Parameters, Error> {
        use gap_estimate::Error as Cause;
        self.0.plan().map_err(|cause| match cause {
            Cause::TooManyCorrupt { most } => Error::TooManyCorrupt { most },
            Cause::TooManyAbsent { most } => Error::TooManyAbsent { most },
            Cause::Gap => Error::Gap,
            Cause::Losses => Error::Losses,
            Cause::Machine(error) => Error::Machine(error),
            _ => Error::NoSetting,
        })
    }
}
