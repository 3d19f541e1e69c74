//! Blind losses on the links.

use chacha20::ChaCha20Rng;
use rand::{RngExt, SeedableRng};

use crate::{Adversary, Briefing, Cost, LinkFate, Packet};

pub(super) struct Losses {
    count: u32,
    /// The numbers of the onions to lose, the next one last.
    due: Vec<u64>,
    seen: u64,
    last_round: u32,
}

impl Losses {
    pub fn new(count: u32) -> Self {
        Self {
            count: count.min(1 << 20),
            due: Vec::new(),
            seen: 0,
            last_round: 0,
        }
    }
}

impl Adversary for Losses {
    fn begin(&mut self, briefing: &Briefing) {
        let (parameters, mut rng) = (
            briefing.parameters(),
            ChaCha20Rng::seed_from_u64(briefing.seed()),
        );
        let expected = Cost::of(parameters).onions() * f64::from(parameters.relays())
            + Cost::of_member(parameters).onions() * f64::from(parameters.members());
        self.due = (0..self.count)
            .map(|_| (rng.random::<f64>() * expected) as u64)
            .collect();
        self.due.sort_unstable_by(|a, b| b.cmp(a));
        (self.seen, self.last_round) = (0, parameters.rounds() - 1);
    }

    fn on_packet(&mut self, packet: &Packet) -> LinkFate {
        self.seen += 1;
        // A run may have fewer onions than expected, so all that is due falls in the last round.
        let is_last = packet.round().get() == self.last_round;
        match self.due.pop_if(|number| *number < self.seen || is_last) {
            Some(_) => LinkFate::Lose,
            None => LinkFate::Deliver,
        }
    }
}
