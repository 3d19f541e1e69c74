//! Many frames at once, with their tags checked on threads.

use alloc::vec::Vec;

use rayon::prelude::*;

use super::{Bytes, Machine, Tag};
use crate::io::{Input, Refusal};
use crate::keys::Scheme;
use crate::wire::parse;

/// Fewer bytes are hashed sooner than a thread wakes.
const WORTH_THREADS: usize = 128 << 10;

impl<S: Scheme, B: Bytes> Machine<'_, S, B> {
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
        self.relay.as_ref()?.tools.spread?;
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
