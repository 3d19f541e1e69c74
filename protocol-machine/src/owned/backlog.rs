//! Early frames, kept until their time comes.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::fmt;

use onion_core::PartyId;
use sha2::{Digest, Sha256};

use crate::io::Refusal;

/// Frames that were [too early](Refusal::TooEarly), in room that is bounded per peer.
///
/// A frame that was still too early with nothing else to do is left alone until the receiver has
/// moved on, so a long backlog is not checked again for each frame that comes.
#[derive(Clone, Default)]
pub struct Backlog {
    /// The first `resting` have been tried in this `stage`.
    frames: Vec<Kept>,
    resting: usize,
    stage: u64,
    due: bool,
    shares: BTreeMap<PartyId, Share>,
}

#[derive(Clone)]
struct Kept {
    from: PartyId,
    digest: [u8; 32],
    bytes: Vec<u8>,
}

/// What is kept of one peer.
#[derive(Clone, Default)]
struct Share {
    bytes: usize,
    digests: BTreeSet<[u8; 32]>,
}

impl Backlog {
    /// Keeps a frame, unless those of `from` would then pass `limit` bytes. A copy takes no room.
    pub fn keep(&mut self, from: PartyId, frame: &[u8], limit: usize) -> Result<(), Refusal> {
        if frame.len() > limit {
            return Err(Refusal::TooEarly);
        }
        let share = self.shares.entry(from).or_default();
        // Not the frame's own tag, which nobody may have checked yet.
        let digest = Sha256::digest(frame).into();
        if share.digests.contains(&digest) {
            return Ok(());
        } else if share.bytes > limit - frame.len() {
            return Err(Refusal::TooEarly);
        }
        share.bytes += frame.len();
        share.digests.insert(digest);
        let bytes = frame.to_vec();
        self.frames.push(Kept {
            from,
            digest,
            bytes,
        });
        Ok(())
    }

    /// Drops the frames of a peer that is about to send them again.
    pub fn forget(&mut self, from: PartyId) {
        if self
            .shares
            .remove(&from)
            .is_some_and(|share| share.bytes > 0)
        {
            self.frames.retain(|frame| frame.from != from);
            self.resting = 0;
        }
    }

    /// Notes that the receiver waits, and says whether there are frames to [offer](Self::offer) it.
    ///
    /// `stage` is any number that changes when the receiver moves on.
    pub fn is_due(&mut self, stage: u64) -> bool {
        if core::mem::replace(&mut self.stage, stage) != stage {
            self.resting = 0;
        }
        self.due = self.resting < self.frames.len();
        self.due
    }

    /// Offers the frames that are due, in order, and keeps those that are still too early.
    pub fn offer(&mut self, mut take: impl FnMut(&[u8]) -> Result<(), Refusal>) {
        if !core::mem::take(&mut self.due) {
            return;
        }
        let before = self.frames.len();
        let is_gone = |frame: &mut Kept| take(&frame.bytes) != Err(Refusal::TooEarly);
        for frame in self.frames.extract_if(self.resting.., is_gone) {
            if let Some(share) = self.shares.get_mut(&frame.from) {
                share.bytes -= frame.bytes.len();
                share.digests.remove(&frame.digest);
            }
        }
        if self.frames.len() == before {
            self.resting = self.frames.len();
        }
    }
}

impl fmt::Debug for Backlog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Backlog({} frames)", self.frames.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_per_peer_and_a_resting_frame_is_tried_once_per_stage() {
        let (mut backlog, [first, second]) = (Backlog::default(), [1, 2].map(PartyId::new));
        let kept = [(first, 1), (first, 2), (first, 3), (second, 4)]
            .map(|(from, mark)| backlog.keep(from, &[mark; 5], 10).is_ok());
        assert_eq!(kept, [true, true, false, true]);
        let offer = |backlog: &mut Backlog, stage, taken| {
            let mut tried = Vec::new();
            while backlog.is_due(stage) {
                backlog.offer(|frame| {
                    tried.push(frame[0]);
                    if frame[0] == taken {
                        Ok(())
                    } else {
                        Err(Refusal::TooEarly)
                    }
                });
            }
            tried
        };
        assert_eq!(offer(&mut backlog, 0, 1), [1, 2, 4, 2, 4]);
        backlog.keep(first, &[5; 5], 10).unwrap();
        assert_eq!(offer(&mut backlog, 0, 0), [5]);
        assert_eq!(offer(&mut backlog, 1, 0), [2, 4, 5]);
        backlog.forget(first);
        backlog.keep(first, &[6; 10], 10).unwrap();
        assert_eq!(offer(&mut backlog, 1, 0), [4, 6]);

        // A copy is kept only once the first has gone.
        backlog.keep(second, &[4; 5], 10).unwrap();
        assert_eq!(offer(&mut backlog, 2, 4), [4, 6, 6]);
        backlog.keep(second, &[4; 5], 10).unwrap();
        assert_eq!(offer(&mut backlog, 2, 0), [4]);
    }
}
