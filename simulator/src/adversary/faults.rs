//! Faults of the network, as opposed to acts of corrupt parties.

use std::collections::BTreeMap;

use test_kit::LinkFate;

use super::{Adversary, Briefing, Notice, Packet};

/// A schedule of link faults, each striking the onion with a given number, counted from 0.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    schedule: BTreeMap<u64, LinkFate>,
    seen: u64,
    notices: BTreeMap<u64, LinkFate>,
    notices_seen: u64,
}

impl Faults {
    /// Also strikes the frames that hold no onion, which are numbered apart.
    #[must_use]
    pub fn with_notices(self, faults: impl IntoIterator<Item = (u64, LinkFate)>) -> Self {
        let notices = faults.into_iter().collect();
        Self { notices, ..self }
    }

    /// How many onions the schedule loses or delays, at most.
    pub fn losses(&self) -> usize {
        self.schedule.values().filter(|fate| fate.is_loss()).count()
    }
}

impl FromIterator<(u64, LinkFate)> for Faults {
    fn from_iter<I: IntoIterator<Item = (u64, LinkFate)>>(faults: I) -> Self {
        Self {
            schedule: faults.into_iter().collect(),
            ..Self::default()
        }
    }
}

impl Adversary for Faults {
    fn begin(&mut self, _: &Briefing) {
        (self.seen, self.notices_seen) = (0, 0);
    }

    fn on_packet(&mut self, _: &Packet) -> LinkFate {
        next_fate(&self.schedule, &mut self.seen)
    }

    fn on_notice(&mut self, _: &Notice) -> LinkFate {
        next_fate(&self.notices, &mut self.notices_seen)
    }
}

fn next_fate(schedule: &BTreeMap<u64, LinkFate>, seen: &mut u64) -> LinkFate {
    *seen += 1;
    *schedule.get(&(*seen - 1)).unwrap_or(&LinkFate::Deliver)
}
