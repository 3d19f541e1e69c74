//! A network of real `protocol-machine` parties in memory.

#![forbid(unsafe_code)]

mod adversary;
mod error;
mod ideal;
mod network;
mod outcome;
mod simulation;

pub use adversary::{
    Adversary, Briefing, Capture, Faults, LinkFate, Mark, Packet, Passive, Question,
};
pub use error::Error;
pub use ideal::IdealScheme;
pub use outcome::Outcome;
pub use protocol_machine;
pub use simulation::{Onions, Simulation};
