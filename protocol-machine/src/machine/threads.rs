//! What a machine does on threads. No byte changes by it.

use alloc::vec::Vec;

use rayon::prelude::*;

use super::memory::Memory;
use super::phase::Phase;
use super::record::Record;
use super::relay::Relay;
use super::{Bytes, Machine, Tag};
use crate::io::{Failure, Input, Refusal};
use crate::keys::Scheme;
use crate::parts::Tools;
use crate::wire::{Frame, parse};

/// Fewer bytes are hashed sooner than a thread wakes.
const WORTH_THREADS: usize = 128 << 10;

impl<S: Scheme, B: Bytes> Machine<'_, S, B> {
    /// Forms, peels and tags outgoing frames on rayon's current thread pool from now on.
    ///
    /// The bytes do not change. A step then does up to 128 onions' worth of forming, or peels or
    /// tags up to 1,024.
    pub fn use_threads(&mut self)
    where
        S: Sync,
    {
        if let Some(relay) = &mut self.relay {
            relay.tools.use_threads();
        }
    }

    /// The same as giving each as an [`Input::Frame`], in their order. After
    /// [`use_threads`](Self::use_threads) their tags are checked on rayon's threads.
    pub fn offer_all(&mut self, frames: &[&[u8]]) -> Vec<Result<(), Refusal>> {
        let mut tags = self.check_tags(frames).unwrap_or_default().into_iter();
        let offer =
            |frame: &&[u8]| self.give(Input::Frame(frame), tags.next().unwrap_or(Tag::Unchecked));
        frames.iter().map(offer).collect()
    }

    /// A tag that is not true is left unchecked, so that its frame gets the usual refusal.
    fn check_tags(&mut self, frames: &[&[u8]]) -> Option<Vec<Tag>> {
        self.relay.as_ref()?.tools.spread.as_ref()?;
        let bytes = frames
            .iter()
            .map(|frame| frame.len())
            .fold(0, usize::saturating_add);
        if bytes < WORTH_THREADS {
            return None;
        }
        let peers = self.storage.cut().ok()?.peers;
        let links = &self.record.links;
        let context = &self.context;
        let check = |frame: &&[u8]| match parse(context, frame) {
            Ok((sender, _)) if links.authenticate::<S>(&peers, sender, frame).is_ok() => Tag::True,
            _ => Tag::Unchecked,
        };
        Some(frames.par_iter().with_min_len(8).map(check).collect())
    }
}

impl<S: Scheme> Relay<S> {
    /// Writes the frames of the next onions to leave, so that sending only has to give them out.
    #[inline]
    pub(super) fn frame_ahead<'m>(
        &mut self,
        record: &Record,
        mut memory: Memory<'m>,
    ) -> Result<Memory<'m>, Failure> {
        if record.phase != Phase::Sending {
            return Ok(memory);
        }
        let links = &record.links;
        let round = links.round();
        let peers = &mut memory.peers;
        let room = &mut memory.relay;
        self.mixer
            .frame_ahead(room, &self.tools, round, &mut self.rng, move |onions| {
                for (to, sequence) in onions {
                    *sequence = links.count_onion(peers, to)?;
                }
                let peers = &*peers;
                Ok(move |tools: &Tools<S>, to, sequence, frame: &mut [u8]| {
                    let header = Frame::Onion {
                        round,
                        sequence,
                        onion: &[],
                    };
                    links.seal(peers, &tools.scheme, to, header, frame)
                })
            })?;
        Ok(memory)
    }
}
