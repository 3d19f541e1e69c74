//! The jobs of a series. Each part owns its state and its share of the storage.

mod attendance;
mod clock;
mod collector;
mod disk;
mod inbox;
mod links;
mod listener;
mod mailboxes;
mod outbox;
mod roll_call;
mod runner;
mod seats;
mod vault;

pub(crate) use attendance::Attendance;
pub(crate) use clock::Clock;
pub(crate) use collector::{Collected, Collector};
pub(crate) use disk::{Disk, Write};
pub(crate) use inbox::Inbox;
pub(crate) use links::Links;
pub(crate) use listener::Listener;
pub(crate) use mailboxes::Mailboxes;
pub(crate) use outbox::{Carrier, Outbox};
pub(crate) use roll_call::{RollCall, Task};
pub(crate) use runner::{Content, Entry, Event, Runner};
pub(crate) use vault::Vault;
