//! What only a server does: make each board with the others, keep it, and hand it out.

mod archive;
mod exchange;
mod incoming;
mod library;
mod service;

pub use archive::{Archive, ArchiveError};
pub(crate) use exchange::{Exchange, Progress};
pub(crate) use library::{Library, Retention};
pub(crate) use service::Service;
