//! proptest strategies for simulations. To test a driver of your own, [`test_kit`] alone will do.
//!
//! ```
//! use butterfly_sim::arbitrary;
//! use proptest::prelude::*;
//!
//! proptest!(ProptestConfig::with_cases(8), |(run in arbitrary::simulation(), mut faults in arbitrary::faults())| {
//!     let outcome = run.run(&mut faults)?;
//!     if faults.losses() < run.parameters().threshold() as usize {
//!         prop_assert!(outcome.aborted().is_empty());
//!     }
//! });
//! ```

use proptest::prelude::*;
use protocol_machine::{Parameters, Protocol};
use test_kit::strategies;
pub use test_kit::strategies::inputs;

use crate::{Faults, Simulation};

/// Small valid settings with 2 to 9 parties, of the four protocols that can run on timed rounds.
///
/// [`strategies::parameters`] gives `relayed` too.
pub fn parameters() -> impl Strategy<Value = Parameters> {
    use Protocol::{Butterfly, Checkpoint, Plain, Tree};
    strategies::parameters_of(&[Butterfly, Butterfly, Tree, Checkpoint, Plain])
}

/// Honest runs on ideal onions: [`parameters`] with their [`inputs`] and a seed.
pub fn simulation() -> impl Strategy<Value = Simulation> {
    parameters().prop_flat_map(|parameters| {
        (inputs(parameters), any::<u64>()).prop_map(move |(inputs, seed)| {
            let idle = Simulation::new(parameters).seed(seed);
            inputs
                .into_iter()
                .fold(idle, |run, (from, to, message)| run.send(from, to, message))
        })
    })
}

/// Up to eight link faults of all kinds, among the first few thousand onions of a run.
pub fn faults() -> impl Strategy<Value = Faults> {
    strategies::faults().prop_map(Faults::from_iter)
}

/// [`faults`], and as many again among the abort and end-of-round frames.
pub fn hostile_network() -> impl Strategy<Value = Faults> {
    (faults(), strategies::faults()).prop_map(|(faults, notices)| faults.with_notices(notices))
}
