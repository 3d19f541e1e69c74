//! The frames that one peer may still need.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use tokio::sync::Notify;
use tokio_util::bytes::{Bytes, BytesMut};
use tokio_util::codec::{Encoder, LengthDelimitedCodec};

/// How many [turns](run_series::Series::turn) are kept, whether or not the peer is there to take them.
const TURNS: usize = 3;

#[derive(Default)]
pub(crate) struct Log {
    kept: Mutex<Kept>,
    grown: Notify,
}

#[derive(Default)]
struct Kept {
    /// Frames as they go on the wire, many to a chunk, and those that are in no chunk yet.
    chunks: VecDeque<Bytes>,
    open: BytesMut,
    /// How many chunks came before those, and how many of them each turn has.
    dropped: usize,
    turns: VecDeque<(u64, usize)>,
    /// How many chunks a new connection passes over.
    outdated: usize,
    /// Frames that go on one connection at most.
    once: BytesMut,
}

impl Kept {
    /// Makes a chunk of the open frames, and says whether there were any.
    fn close(&mut self) -> bool {
        let Some((_, chunks)) = self.turns.back_mut().filter(|_| !self.open.is_empty()) else {
            return false;
        };
        *chunks += 1;
        let bytes = Vec::from(std::mem::take(&mut self.open));
        self.chunks.push_back(bytes.into_boxed_slice().into());
        true
    }
}

/// Appends a frame and its length.
pub(super) fn encode(frame: &[u8], bytes: &mut BytesMut) {
    // The codec's limit is 8 MiB, far above any frame of a series.
    let _ = LengthDelimitedCodec::new().encode(frame, bytes);
}

impl Log {
    fn lock(&self) -> MutexGuard<'_, Kept> {
        crate::lock(&self.kept)
    }

    /// Adds a frame.
    pub fn push(&self, turn: u64, frame: &[u8]) {
        let kept = &mut *self.lock();
        if kept.turns.back().is_none_or(|last| last.0 != turn) {
            kept.close();
            kept.turns.push_back((turn, 0));
        }
        if kept.turns.len() > TURNS
            && let Some((_, chunks)) = kept.turns.pop_front()
        {
            kept.chunks.drain(..chunks);
            kept.dropped += chunks;
        }
        encode(frame, &mut kept.open);
    }

    /// Adds a frame that is never sent again. It is dropped if `limit` bytes of such frames wait.
    pub fn push_once(&self, frame: &[u8], limit: usize) {
        let kept = &mut *self.lock();
        if kept.once.len() < limit {
            encode(frame, &mut kept.once);
        }
    }

    pub fn flush(&self) {
        let has_grown = {
            let mut kept = self.lock();
            kept.close() || !kept.once.is_empty()
        };
        if has_grown {
            self.grown.notify_waiters();
        }
    }

    /// Keeps all frames so far from later connections.
    pub fn outdate(&self) {
        self.flush();
        let mut kept = self.lock();
        kept.outdated = kept.dropped + kept.chunks.len();
    }

    /// Where a new connection starts.
    pub fn start(&self) -> usize {
        self.lock().outdated
    }

    /// Waits for chunks after the first `sent`, and counts them.
    pub async fn after(&self, sent: &mut usize) -> Vec<Bytes> {
        loop {
            let grown = self.grown.notified();
            let batch: Vec<_> = {
                let mut kept = self.lock();
                let once =
                    Some(std::mem::take(&mut kept.once).freeze()).filter(|once| !once.is_empty());
                let first = sent.saturating_sub(kept.dropped);
                *sent = kept.dropped + kept.chunks.len();
                kept.chunks
                    .iter()
                    .skip(first)
                    .cloned()
                    .chain(once)
                    .collect()
            };
            if !batch.is_empty() {
                return batch;
            }
            grown.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    /// The one-byte frames that a connection would get at once.
    fn next(log: &Log, sent: &mut usize) -> Vec<u8> {
        let bytes = log.after(sent).now_or_never().unwrap_or_default().concat();
        assert!(bytes.chunks(5).all(|frame| frame[..4] == [0, 0, 0, 1]));
        bytes.chunks(5).map(|frame| frame[4]).collect()
    }

    #[test]
    fn frames_for_one_connection_are_bounded_and_push_no_turn_out() {
        let log = Log::default();
        log.push(1, &[1]);
        (2..9).for_each(|frame| log.push_once(&[frame], 10));
        log.flush();
        assert_eq!(next(&log, &mut log.start()), [1, 2, 3]);
        assert_eq!(next(&log, &mut log.start()), [1]);
    }

    #[test]
    fn a_new_connection_gets_the_last_three_turns_and_an_old_one_only_what_is_new() {
        let (log, mut old) = (Log::default(), 0);
        let write = |turns: &[u8]| {
            turns
                .iter()
                .for_each(|&turn| log.push(turn.into(), &[turn]));
            log.flush();
        };
        write(&[1, 1, 5, 6]);
        assert_eq!(next(&log, &mut old), [1, 1, 5, 6]);
        write(&[6, 9]);
        assert_eq!(next(&log, &mut old), [6, 9]);
        assert_eq!(next(&log, &mut log.start()), [5, 6, 6, 9]);

        log.push(9, &[7]);
        assert_eq!(next(&log, &mut old), [0; 0]);
        log.outdate();
        write(&[9]);
        assert_eq!(next(&log, &mut old), [7, 9]);
        assert_eq!(next(&log, &mut log.start()), [9]);
    }
}
