//! Faults of the network, as opposed to acts of corrupt parties.

use std::collections::BTreeMap;

use super::{Adversary, Briefing, Packet};

/// What a link does with an onion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkFate {
    /// It arrives.
    Deliver,
    /// It never arrives.
    Lose,
    /// It arrives in the next round.
    Delay,
    /// Its frame arrives twice.
    Duplicate,
    /// A copy with one bit flipped near its start arrives first.
    Garble,
}

/// A schedule of link faults, each striking the onion with a given number, counted from 0.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    schedule: BTreeMap<u64, LinkFate>,
    seen: u64,
}

impl Faults {
    /// How many onions the schedule loses or delays, at most.
    pub fn losses(&self) -> usize {
        self.schedule
            .values()
            .filter(|fate| matches!(fate, LinkFate::Lose | LinkFate::Delay))
            .count()
    }
}

impl FromIterator<(u64, LinkFate)> for Faults {
    fn from_iter<I: IntoIterator<Item = (u64, LinkFate)>>(faults: I) -> Self {
        Self {
            schedule: faults.into_iter().collect(),
            seen: 0,
        }
    }
}

impl Adversary for Faults {
    fn begin(&mut self, _: &Briefing) {
        self.seen = 0;
    }

    fn on_packet(&mut self, _: &Packet) -> LinkFate {
        self.seen += 1;
        self.schedule
            .get(&(self.seen - 1))
            .copied()
            .unwrap_or(LinkFate::Deliver)
    }
}
