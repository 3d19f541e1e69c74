//! The iterated stretched butterfly, and uniform walks on it.
//!
//! A butterfly has 2ⁿ rows. In each round a walk stays in its row or crosses to the row that
//! differs in one given bit. The same bit is in play for a whole *epoch* of rounds
//! (stretched), and the n epochs of a pass are repeated (iterated). After one pass a walk is
//! in a uniform row, though each row has only talked to n others.
//!
//! ```toml
//! [dependencies]
//! butterfly-topology = { git = "URL" } # The address of this repository.
//! chacha20 = { version = "0.10", features = ["rng"] }
//! ```
//!
//! ```
//! use butterfly_topology::{Butterfly, Row};
//! use butterfly_topology::rand_core::SeedableRng;
//!
//! let mut rng = chacha20::ChaCha20Rng::from_seed([7; 32]);
//! // 6 parties run 8 rows; 2 rounds per epoch, 1 pass.
//! let butterfly = Butterfly::new(6, 2, 1)?;
//!
//! // A uniform walk among those that are in row 5 in round 3, from its end to its start.
//! let walk = butterfly.walk_through(Row::new(5), 3)?;
//! let mut rows: Vec<Row> = walk.rows(&mut rng).collect();
//! rows.reverse();
//!
//! assert_eq!(rows[3], Row::new(5));
//! assert!(butterfly.is_edge(3, rows[3], rows[4]));
//! # Ok::<(), butterfly_topology::Error>(())
//! ```
//!
//! No input makes this crate panic.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![forbid(unsafe_code)]
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

mod butterfly;
mod error;
mod walk;

pub use butterfly::{Butterfly, Row};
pub use error::Error;
pub use rand_core;
pub use walk::Walk;
