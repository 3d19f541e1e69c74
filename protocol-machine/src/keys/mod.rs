//! One party's cryptography in one run.

mod contacts;
mod generator;
mod identity;
mod link;
mod run;
mod scheme;

pub use contacts::Contacts;
pub(crate) use generator::{Generator, Purpose, Stream, below};
pub use identity::Identity;
pub use link::Link;
pub(crate) use link::{FrameKeys, pair_secret};
pub use run::Run;
pub use scheme::{HpkeScheme, Keyless, Scheme};
