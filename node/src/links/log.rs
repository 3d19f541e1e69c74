//! What waits for one peer, between the driver and that peer's connections.

use std::sync::Mutex;

use peer_link::{Cursor, prefix};
use tokio::sync::Notify;
use tokio::sync::futures::Notified;
use tokio_util::bytes::BytesMut;

use crate::lock;

#[derive(Default)]
pub(crate) struct Log {
    kept: Mutex<Kept>,
    grown: Notify,
}

#[derive(Default)]
struct Kept {
    turns: peer_link::Log<Vec<u8>>,
    /// Frames that go on one connection at most.
    once: Vec<u8>,
}

impl Log {
    pub fn push(&self, turn: u64, frame: &[u8]) {
        // A vector is never full.
        let _ = lock(&self.kept).turns.push(turn, frame);
    }

    /// Adds a frame that is never sent again. It is dropped if `limit` bytes of such frames wait.
    pub fn push_once(&self, frame: &[u8], limit: usize) {
        let once = &mut lock(&self.kept).once;
        if once.len() < limit {
            once.extend(prefix(frame));
            once.extend_from_slice(frame);
        }
    }

    pub fn flush(&self) {
        lock(&self.kept).turns.flush();
        self.grown.notify_waiters();
    }

    pub fn outdate(&self) {
        lock(&self.kept).turns.outdate();
    }

    pub fn start(&self) -> Cursor {
        lock(&self.kept).turns.start()
    }

    /// Ends at the first flush after this call.
    pub fn flushed(&self) -> Notified<'_> {
        self.grown.notified()
    }

    pub fn take(&self, cursor: &mut Cursor) -> BytesMut {
        let kept = &mut *lock(&self.kept);
        let mut bytes = BytesMut::from(kept.turns.take(cursor));
        bytes.extend_from_slice(&std::mem::take(&mut kept.once));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_for_one_connection_are_bounded_and_push_no_turn_out() {
        let log = Log::default();
        let next = || Vec::from_iter(log.take(&mut log.start()).chunks(5).map(|frame| frame[4]));
        log.push(1, &[1]);
        (2..9).for_each(|frame| log.push_once(&[frame], 10));
        log.flush();
        assert_eq!(next(), [1, 2, 3]);
        assert_eq!(next(), [1]);
    }
}
