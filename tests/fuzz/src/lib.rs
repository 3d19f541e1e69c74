//! The bodies of the fuzz targets. `cargo test` runs them too, on seeded inputs.

pub mod boards;
pub mod frames;
pub mod lanes;
pub mod layers;
pub mod links;
pub mod lockstep;
pub mod machines;
pub mod series;
pub mod stored;
pub mod worlds;

pub mod forger;
mod pair;
mod script;
mod watched;
