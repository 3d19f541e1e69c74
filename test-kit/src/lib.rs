//! Fuzz and property-test your own driver of `protocol-machine`.
//!
//! A [`Case`] is one run: a setting, the messages, and what the network does to which frame. It
//! makes a [`Driver`] for each party, plays them on virtual time, and gives a [`Trace`]. The
//! functions in [`check`] do that and judge the result. proptest or a fuzzer can make the cases.
//!
//! ```toml
//! [dev-dependencies]
//! test-kit = { git = "URL" } # The address of this repository.
//! ```
//!
//! ```
//! use test_kit::protocol_machine::{Parameters, PartyId};
//! use test_kit::{Case, LinkFate, Seat, check};
//!
//! let [alice, bob] = [0, 1].map(PartyId::new);
//! let case = Case::new(Parameters::lean(2)?)?.send(alice, bob, "hello")?.fault(3, LinkFate::Reorder);
//!
//! // `Seat::owned` makes our own driver. Put the function that makes yours in its place.
//! let trace = case.play(Seat::owned)?;
//! assert!(trace.delivered(bob).eq([b"hello"]));
//! check::all(&case, Seat::owned)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Machines run on the [`IdealScheme`], which **hides nothing**. So these tests find faults in
//! driving, and say nothing of anonymity or of the cryptography.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![forbid(unsafe_code)]
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

extern crate alloc;

mod case;
pub mod check;
mod driver;
mod error;
mod fate;
mod forger;
#[cfg(feature = "arbitrary")]
pub mod fuzz;
mod header;
mod ideal;
mod network;
mod seat;
mod shrink;
mod statistics;
#[cfg(feature = "proptest")]
pub mod strategies;
mod trace;

pub use case::Case;
pub use driver::{Driver, Port};
pub use error::Error;
pub use fate::LinkFate;
pub use forger::{Forger, Forgery};
pub use header::Field;
pub use ideal::{IdealMachine, IdealScheme};
pub use network::Network;
pub use protocol_machine;
pub use seat::Seat;
pub use statistics::ChiSquare;
pub use trace::{Act, Event, Trace};
