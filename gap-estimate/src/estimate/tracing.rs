//! What is left of the link between a sender and its delivered onion when nothing is dropped.

use super::Model;

/// The distance between what the adversary believes of the sender and a uniform guess.
///
/// That distance starts at no more than √N in the χ² norm. A corrupt hop leaves it as it is. An
/// honest hop with a batch of b honest onions shrinks it by about √b. Each leaf of the tree is one
/// more trail.
pub(super) fn distance(model: &Model<'_>) -> f64 {
    let parameters = model.parameters;
    // Batches are smallest after the last merge. This is E[1/b] if the others are Poisson.
    let left = parameters.slots() + parameters.checkpoints() + parameters.twins() * model.height;
    let load = f64::from(left) * (model.honest - 1.0) / f64::from(parameters.servers());
    let shrink = (-(-load).exp_m1() / load).sqrt();
    let hop = model.share + (1.0 - model.share) * shrink;

    let remains = if model.walks {
        // A whole pass through the butterfly is credited as one hop that any epoch can spoil.
        let pass = (f64::from(model.pass) * (model.mixing_share + shrink)).min(1.0);
        pass.powi(parameters.iterations() as i32)
            * hop.powi((model.height * parameters.epoch_rounds()) as i32)
    } else {
        hop.powi(parameters.rounds() as i32 - 1)
    };
    f64::from(parameters.merging()) * f64::from(parameters.relays()).sqrt() * remains
}
