//! What the tests and benchmarks across crates share.

pub mod group;
pub mod timing;

use protocol_machine::{Builder, Parameters, Protocol};

/// The reference setting of the docs and benchmarks.
pub const REFERENCE: Builder = Parameters::builder(Protocol::Butterfly, 16)
    .merging(64)
    .checkpoints(224)
    .twins(16)
    .epoch_rounds(4)
    .iterations(2)
    .threshold(3);

/// The README's code runs as a doc test.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
