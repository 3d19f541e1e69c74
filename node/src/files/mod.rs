//! The files that people keep and type. The `tcp_party` example shares `key` and `text`.

mod boards;
mod group;
mod key;
mod list;
mod outbox;
mod text;

pub(crate) use boards::BoardFolder;
pub use group::GroupFile;
pub use key::Key;
pub(crate) use key::KeyFile;
pub use list::Party;
pub(crate) use outbox::OutboxFile;
pub(crate) use text::loopback;
