//! The files that people keep and type. The `tcp_party` example shares `key` and `text`.

mod boards;
mod change;
mod constant;
mod folder;
mod group;
mod group_text;
mod ids;
mod inbox;
mod key;
mod list;
mod numbering;
mod outbox;
mod party;
mod seal;
mod second_key;
mod taken;
mod text;

pub(crate) use boards::BoardFolder;
pub(crate) use change::{Change, Unfit};
pub use group::GroupFile;
pub(crate) use ids::Ids;
pub use inbox::Inbox;
pub use key::Key;
pub(crate) use key::KeyFile;
pub(crate) use numbering::Numbering;
pub(crate) use outbox::{Edition, Found, OutboxFile, Progress};
pub use party::Party;
pub(crate) use seal::Seal;
pub(crate) use text::loopback;

/// `key` is compiled into an example too, so its test stands here.
#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_store_between_the_opening_and_the_lock_lets_no_second_node_in() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        Key::create(&path).unwrap();
        let Key { saved, file } = Key::open(&path).unwrap();
        let opened = std::fs::File::open(&path).unwrap();
        let mut first = file.unwrap();
        first.store(saved.to_bytes().as_ref()).unwrap();
        assert!(
            Key::lock(path, opened)
                .unwrap_err()
                .to_string()
                .contains("the key is locked")
        );
    }
}
