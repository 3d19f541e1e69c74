//! The mixing phase: how many of the target's onions the adversary can remove, and at what risk.

use super::{Model, Position, ladder};

/// Each level squares what is lost here, so these amounts are tried in small steps.
const FINE: f64 = 0.96;

/// The positions from which the equalizing phase can start.
pub(super) fn openings(model: &Model<'_>) -> Vec<Position> {
    let (tallies, stages) = (model.tallies(), stages(model));
    // Losses are added as hazards: an onion survives a hazard h with probability exp(−h).
    let lost = |hazard: f64| -(-hazard).exp_m1();
    let most: f64 = stages.iter().map(|stage| stage.hazard).sum();

    // Each drop is (the target's loss, everyone's loss, the chance that it goes unnoticed).
    let aimed = ladder(most.min(4.0), FINE, |hazard| {
        let loss = lost(collateral(&stages, hazard));
        tallies.overlook_while_mixing(loss) * tallies.overlook_singles(1, loss)
    });
    let aimed = aimed
        .into_iter()
        .map(|(hazard, chance)| (lost(hazard), lost(collateral(&stages, hazard)), chance));
    // Blind drops after the last mixing diagnostic open no gap, but keep one from closing.
    let blind = ladder(lost(most.min(4.0)), FINE, |loss| {
        tallies.overlook_singles(1, loss)
    });
    let drops: Vec<_> = aimed
        .chain(blind.into_iter().map(|(loss, chance)| (loss, loss, chance)))
        .collect();

    // Double rows raise what the target can lose, but the tallies are credited with the least.
    let seen = model.share / model.mixing_share.max(f64::MIN_POSITIVE);
    let isolations = ladder(model.mixing_share, FINE, |loss| {
        tallies.overlook_isolation(loss * seen)
    });
    let combine = |&(isolated, first): &(f64, f64)| {
        drops.iter().map(move |&(target, others, second)| Position {
            others_empty: others,
            difference: isolated * (1.0 - target) + target - others,
            unnoticed: first * second,
        })
    };
    isolations.iter().flat_map(combine).collect()
}

/// A chance to drop after the first hop: a round of uniform hops, or an epoch of the butterfly.
struct Stage {
    /// The most that it can cost an onion.
    hazard: f64,
    /// The share of all onions that may be the target's by then, and must be dropped with them.
    suspects: f64,
}

fn stages(model: &Model<'_>) -> Vec<Stage> {
    let (parameters, share) = (model.parameters, model.mixing_share);
    let formed = f64::from(parameters.onions_formed());
    let (count, exposed) = if model.walks {
        // At worst every corrupt row has an honest partner, whose whole batch passes through it.
        (
            parameters.diagnostics() - model.height,
            share / (1.0 - share),
        )
    } else {
        (parameters.rounds() - 2, share)
    };
    let mut suspects = -(-formed / f64::from(model.rows)).exp_m1();
    let stage = |_| {
        let stage = Stage {
            hazard: -(-exposed.min(0.999)).ln_1p(),
            suspects,
        };
        suspects = if model.walks {
            (2.0 * suspects).min(1.0)
        } else {
            -(-formed * suspects).exp_m1()
        }
        .max(suspects);
        stage
    };
    (0..count).map(stage).collect()
}

/// The least hazard to everyone that puts `hazard` on the target: earlier stages aim best.
fn collateral(stages: &[Stage], mut hazard: f64) -> f64 {
    let mut total = 0.0;
    for stage in stages {
        let spent = hazard.min(stage.hazard);
        (total, hazard) = (total + spent * stage.suspects, hazard - spent);
    }
    total
}
