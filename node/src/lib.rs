//! Anonymous group messaging over TCP: sockets, files and the clock around `run-series`.
//!
//! Start a [`Node`] from a [`GroupFile`] and a [`Key`], inside a tokio runtime. It takes part in
//! every run on a thread of its own, whether or not you send or read anything. It logs through
//! `tracing`, and never a message, a recipient or a route.
//!
//! ```no_run
#![doc = include_str!("../examples/chat.rs")]
//! ```
//!
//! Anonymity is an estimate against known attacks, and nobody has audited this code. If a run may
//! go on without someone, **absence leaks**.

#![forbid(unsafe_code)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod door;
mod driver;
mod error;
mod event;
mod files;
mod links;
mod node;
mod places;
mod post;

pub use error::Error;
pub use event::{Event, Leftovers};
pub use files::{GroupFile, Key, Party};
pub use node::{Node, Options};
pub use run_series::{self, Fate, Posting, Reply, protocol_machine};
