//! Delivery by the board. Every party has a [`Desk`], at which it writes and reads. A member gets
//! its boards through a [`Fetcher`], and a server makes and keeps them.

mod desk;
mod drafts;
mod fetcher;
mod reading;
mod replies;
#[cfg(feature = "alloc")]
mod server;
mod suite;
mod tray;
mod wire;

use core::time::Duration;

pub(crate) use desk::{Desk, DeskSizes, News};
pub(crate) use drafts::Envelope;
pub(crate) use fetcher::Fetcher;
use protocol_machine::PartyId;
#[cfg(feature = "alloc")]
pub use server::{Archive, ArchiveError};
#[cfg(feature = "alloc")]
pub(crate) use server::{Exchange, Library, Progress, Retention, Service};
pub(crate) use suite::Suite;

/// What a step of fetching or reading comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Errand {
    Busy,
    /// The frame that was just sealed, which need not be sent again.
    Send(PartyId),
    /// Enough has been read: act on it.
    Settle,
    /// There is nothing to do until a frame comes, or until this time.
    Wait(Duration),
}
