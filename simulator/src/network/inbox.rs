//! One round's frames for one party, as the links leave them.

use protocol_machine::{Input, Machine, Refusal, Scheme};

use crate::IdealScheme;
use crate::LinkFate;

#[derive(Clone, Default)]
pub(super) struct Inbox {
    pub onions: Frames,
    /// All other frames. They arrive as the round ends, so an abort travels one hop per round.
    pub notices: Frames,
    pub overtaken: Vec<Vec<u8>>,
    pub delayed: Vec<Vec<u8>>,
}

/// Frames end to end.
#[derive(Clone, Default)]
pub(super) struct Frames {
    pub bytes: Vec<u8>,
    lens: Vec<u32>,
}

impl Inbox {
    /// `noise` picks the bit to garble.
    pub fn push(&mut self, frame: &[u8], is_onion: bool, fate: LinkFate, noise: u64) {
        let queue = if is_onion {
            &mut self.onions
        } else {
            &mut self.notices
        };
        match fate {
            LinkFate::Lose => {}
            LinkFate::Delay => self.delayed.push(frame.to_vec()),
            LinkFate::Reorder => self.overtaken.push(frame.to_vec()),
            LinkFate::Duplicate => (0..2).for_each(|_| queue.push(frame)),
            LinkFate::Garble => {
                let byte =
                    queue.bytes.len() + noise as usize % IdealScheme::TAGGED.min(frame.len());
                (0..2).for_each(|_| queue.push(frame));
                queue.bytes[byte] ^= 1;
            }
            _ => queue.push(frame),
        }
    }
}

impl Frames {
    fn push(&mut self, frame: &[u8]) {
        self.bytes.extend_from_slice(frame);
        self.lens.push(frame.len() as u32);
    }

    /// Keeps its room for the next time if that is at most `share` bytes.
    pub fn hand_over(&mut self, share: usize, mut take: impl FnMut(&[u8])) {
        let mut start = 0;
        for len in self.lens.drain(..) {
            take(&self.bytes[start..][..len as usize]);
            start += len as usize;
        }
        self.bytes.clear();
        self.bytes.shrink_to(share);
    }
}

/// Whether the frame was too early. No other refusal needs an answer: the counters record it.
pub(super) fn offer<S: Scheme>(machine: &mut Machine<'_, S>, frame: &[u8]) -> bool {
    machine.step(Input::Frame(frame)) == Err(Refusal::TooEarly)
}
