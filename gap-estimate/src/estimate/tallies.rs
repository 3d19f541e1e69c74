//! The chance that losses leave every honest tally below the threshold.

use std::f64::consts::TAU;

use protocol_machine::Parameters;

use super::{Model, Term};
use crate::binomial::tails;

pub(super) struct Tallies {
    parameters: Parameters,
    exact_counts: bool,
    verifiers: f64,
    threshold: u64,
    /// The checkpoints that one verifier expects from one sender in one diagnostic.
    mixing: f64,
    equalizing: f64,
    twins: f64,
    /// The mixing diagnostics that see drops at the first hop, and those that see later ones.
    after_isolation: u32,
    after_aiming: u32,
    /// The levels whose aborts come in time.
    pub timely_levels: u32,
}

impl Tallies {
    pub fn new(model: &Model<'_>) -> Self {
        let parameters = model.parameters;
        let (parties, diagnostics) = (f64::from(parameters.relays()), parameters.diagnostics());
        let per_diagnostic = f64::from(parameters.checkpoints()) / f64::from(diagnostics);

        // An abort spreads one hop per round, and must reach everyone before the last.
        let fanout = f64::from(parameters.merging().max(16));
        let hops = if model.lockstep || fanout >= parties - 1.0 {
            1.0
        } else {
            (parties.ln() / (fanout * (1.0 - model.share)).ln()).ceil() + 1.0
        };
        let timely = diagnostics.saturating_sub((hops as u32).div_ceil(parameters.epoch_rounds()));
        let mixing = diagnostics - model.height - u32::from(model.relayed);
        // Until onions have reached every row, well-placed corrupt parties can keep their drops
        // from honest verifiers. A diagnostic in round 0 comes before any drop.
        let blind = if model.walks {
            model.pass - 1
        } else {
            u32::from(parameters.epoch_rounds() == 1)
        };
        Self {
            parameters: *parameters,
            exact_counts: model.has(Term::ExactCounts),
            verifiers: model.honest,
            threshold: parameters.threshold().into(),
            mixing: per_diagnostic / f64::from(model.rows),
            equalizing: per_diagnostic / parties,
            twins: f64::from(parameters.twins()) / parties,
            after_isolation: timely.min(mixing).saturating_sub(blind),
            after_aiming: timely
                .min(mixing)
                .saturating_sub(blind + u32::from(model.walks)),
            timely_levels: timely.saturating_sub(mixing),
        }
    }

    /// The target loses this share of its onions at the first hop.
    pub fn overlook_isolation(&self, loss: f64) -> f64 {
        self.overlook_lone(1.0, self.after_isolation, 1, loss)
    }

    /// Everyone loses this share of their onions in the first pass.
    pub fn overlook_aimed(&self, loss: f64) -> f64 {
        self.overlook_lone(self.verifiers, self.after_aiming, 1, loss)
    }

    /// This share of lone onions is lost at `level`, which each diagnostic from there on sees.
    pub fn overlook_singles(&self, level: u32, loss: f64) -> f64 {
        self.overlook_lone(self.verifiers, 0, level, loss)
    }

    /// This share of pairs is lost at a timely level.
    pub fn overlook_pairs(&self, level: u32, loss: f64) -> f64 {
        let parameters = &self.parameters;
        let pool =
            f64::from(parameters.slots() * (parameters.merging() >> level) + parameters.twins());
        let chance = self.pass(self.twins, self.verifiers, 1, loss);
        self.with_exact_count(
            chance,
            self.twins * self.verifiers / pool,
            pool * self.verifiers * loss,
        )
    }

    fn overlook_lone(&self, senders: f64, mixing: u32, level: u32, loss: f64) -> f64 {
        let (parameters, levels) = (
            &self.parameters,
            (self.timely_levels + 1).saturating_sub(level),
        );
        let chance = self.pass(self.mixing, senders, mixing, loss)
            * self
                .pass(self.equalizing, senders, 1, loss)
                .powi(levels as i32);
        // The target's onions are all there to choose from. Later, messages may all come in pairs.
        let cover = parameters.onions_formed() - parameters.slots() * parameters.merging();
        let pool = f64::from(if senders == 1.0 {
            parameters.onions_formed()
        } else {
            cover - (parameters.twins() * (level + 1)).min(cover - parameters.checkpoints())
        });
        let counted = (self.mixing * f64::from(mixing) + self.equalizing * f64::from(levels))
            * self.verifiers;
        self.with_exact_count(chance, counted / pool, pool * senders * loss)
    }

    /// What dropping exactly `count` onions, of which the share `counted` would be missed, makes of
    /// the `chance` of dropping them at a rate.
    ///
    /// A rate is a mixture of counts, so no count gains more than the inverse of its weight in it.
    /// Nor does it gain more than the spread that it takes out of the number missed.
    fn with_exact_count(&self, chance: f64, counted: f64, count: f64) -> f64 {
        if !self.exact_counts || chance == 1.0 {
            return chance;
        }
        let count = count.max(1.0);
        let weight = (TAU * count).sqrt() * (1.0 / (12.0 * count)).exp();
        (chance * weight.min((1.0 - counted).max(0.0).sqrt().recip())).min(1.0)
    }

    /// The chance that each verifier misses fewer than the threshold over `diagnostics`.
    ///
    /// The adversary knows its own onions and spares them, so only honest senders count.
    fn pass(&self, per_pair: f64, senders: f64, diagnostics: u32, loss: f64) -> f64 {
        let draws = (per_pair.ceil() * senders) as u64 * u64::from(diagnostics);
        let (passes, fails) = tails(self.threshold - 1, draws, per_pair / per_pair.ceil() * loss);
        (self.verifiers
            * if fails < 0.5 {
                (-fails).ln_1p()
            } else {
                passes.ln()
            })
        .exp()
    }
}
