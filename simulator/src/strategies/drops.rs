//! Adversaries that drop chosen onions to set the target's delivery rate apart.

use std::collections::{HashMap, HashSet};

use chacha20::ChaCha20Rng;
use protocol_machine::{PartyId, Round};
use rand::{RngExt, SeedableRng};

use crate::{Adversary, Briefing, Capture, LinkFate, Mark, Packet};

pub(super) enum Rule {
    Isolate,
    Taint(u32),
    Singletons(Vec<u32>),
    Pairs(Vec<u32>),
    Follow(Vec<u32>),
}

pub(super) struct Dropper {
    rule: Rule,
    throttle: f64,
    run: Option<Run>,
}

/// What the dropper knows in one run.
struct Run {
    briefing: Briefing,
    rng: ChaCha20Rng,
    /// Honest parties that may have held the target's onions before this round, and in it.
    tainted: HashSet<PartyId>,
    newly_tainted: Vec<PartyId>,
    /// Onions in corrupt hands that may be the target's, or that are followed.
    watched: HashSet<Mark>,
    /// How many followed pairs were on their way to each verifier.
    spent: HashMap<(Round, PartyId), u32>,
}

impl Dropper {
    pub const fn new(rule: Rule, throttle: f64) -> Self {
        Self {
            rule,
            throttle,
            run: None,
        }
    }
}

impl Run {
    fn is_tainted(&self, (party, mark): (PartyId, Option<Mark>)) -> bool {
        mark.map_or(self.tainted.contains(&party), |mark| {
            self.watched.contains(&mark)
        })
    }

    fn merges_at(&self, round: Round, levels: &[u32]) -> bool {
        self.briefing
            .parameters()
            .merge_level(round)
            .is_some_and(|level| levels.contains(&level))
    }

    /// Whether `rule` offers a chance to drop `capture`.
    fn picks(&mut self, rule: &Rule, round: Round, capture: &Capture) -> bool {
        match rule {
            Rule::Isolate => round == Round::FIRST && self.is_from_target(capture),
            Rule::Taint(rounds) => {
                let tainted = round.get() < *rounds
                    && capture.origins().any(|origin| self.is_tainted(origin));
                self.watched.extend(tainted.then_some(capture.mark()));
                tainted
            }
            Rule::Singletons(levels) => !capture.is_pair() && self.merges_at(round, levels),
            Rule::Pairs(levels) => capture.is_pair() && self.merges_at(round, levels),
            Rule::Follow(levels) => self.follows(levels, round, capture),
        }
    }

    fn follows(&mut self, levels: &[u32], round: Round, capture: &Capture) -> bool {
        let mut marks = capture.origins().filter_map(|(_, mark)| mark);
        let begins = capture.is_pair() && self.merges_at(round, levels);
        if !begins && !marks.any(|mark| self.watched.contains(&mark)) {
            return false;
        }
        self.watched.insert(capture.mark());
        let parameters = *self.briefing.parameters();
        let ends_epoch = |ahead: u32| {
            let start = (round.get() + ahead + 1).checked_sub(parameters.epoch_rounds());
            start.is_some_and(|start| self.merges_at(Round::new(start), levels))
        };
        match capture.next() {
            _ if ends_epoch(0) => true,
            Some(verifier) if ends_epoch(1) && !self.briefing.is_corrupt(verifier) => {
                let spent = self.spent.entry((round, verifier)).or_default();
                *spent += 1;
                *spent < parameters.threshold()
            }
            _ => false,
        }
    }

    fn is_from_target(&self, capture: &Capture) -> bool {
        capture
            .origins()
            .any(|(party, _)| party == self.briefing.target())
    }
}

impl Adversary for Dropper {
    fn begin(&mut self, briefing: &Briefing) {
        self.run = Some(Run {
            briefing: briefing.clone(),
            rng: ChaCha20Rng::seed_from_u64(briefing.seed()),
            tainted: HashSet::from([briefing.target()]),
            newly_tainted: Vec::new(),
            watched: HashSet::new(),
            spent: HashMap::new(),
        });
    }

    fn on_packet(&mut self, packet: &Packet) -> LinkFate {
        if let (Rule::Taint(rounds), Some(run)) = (&self.rule, &mut self.run)
            && packet.round().get() < *rounds
            && !packet.is_own()
            && run.is_tainted((packet.from(), packet.mark()))
        {
            run.newly_tainted.push(packet.to());
        }
        LinkFate::Deliver
    }

    fn on_captures(&mut self, round: Round, captures: &mut [Capture]) {
        let Some(run) = &mut self.run else { return };
        let isolates_first =
            round == Round::FIRST && !matches!(self.rule, Rule::Isolate | Rule::Taint(_));
        // Dropping its own checkpoints would only give the adversary away.
        for capture in captures.iter_mut().filter(|capture| !capture.is_own()) {
            if (isolates_first && run.is_from_target(capture))
                || (run.picks(&self.rule, round, capture)
                    && run.rng.random::<f64>() < self.throttle)
            {
                capture.discard();
            }
        }
        run.tainted.extend(run.newly_tainted.drain(..));
    }
}
