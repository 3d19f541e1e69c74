//! The binary tree along which the copies of one message meet.
//!
//! A sender starts one onion per leaf. Siblings meet at their parent, where one of the two
//! goes on, so a single onion leaves the root however many were lost on the way, as long as
//! one was not. That evens out an adversary's efforts against a chosen sender.
//!
//! ```toml
//! [dependencies]
//! merging-tree = { git = "URL" } # The address of this repository.
//! chacha20 = { version = "0.10", features = ["rng"] }
//! ```
//!
//! ```
//! use merging_tree::{Merge, Tree};
//! use merging_tree::rand_core::SeedableRng;
//!
//! // Name each node once; leaves that share a node see the same name.
//! let mut paths = Tree::new(4)?.paths();
//! let mut names = 'a'..;
//! let mut all = Vec::new();
//! while let Some(path) = paths.next_leaf(|_node| names.next().unwrap()) {
//!     all.push(path.collect::<String>());
//! }
//! assert_eq!(all, ["cba", "dba", "fea", "gea"]);
//!
//! // Of the copies that meet, each survives with the same probability.
//! let mut rng = chacha20::ChaCha20Rng::from_seed([7; 32]);
//! let mut merge = Merge::new();
//! let survivor = if merge.newcomer_survives(&mut rng) { "second" } else { "first" };
//! println!("the {survivor} of {} copies goes on", merge.copies());
//! # Ok::<(), merging_tree::Error>(())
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

mod merge;
mod paths;
mod tree;

pub use merge::Merge;
pub use paths::Paths;
pub use rand_core;
pub use tree::{Error, Node, Tree};
