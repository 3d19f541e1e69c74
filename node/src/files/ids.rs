//! The ids that a caller has given its messages. They are stored with the outbox, at a fixed length.

use std::collections::BTreeMap;

use crate::bytes::{put_short, take_text, take_u64};

/// Both lanes, and the messages that await a reply in the default room.
const MOST: usize = 320;

#[derive(Clone, Default)]
pub(crate) struct Ids(BTreeMap<u64, String>);

impl Ids {
    pub const MAX_LEN: usize = 64;
    pub const STORED_LEN: usize = MOST * (9 + Self::MAX_LEN);

    /// Past the limit, the oldest of a message that is not `under_way` is forgotten.
    pub fn insert(&mut self, number: u64, id: String, under_way: impl Fn(u64) -> bool) {
        if self.0.len() >= MOST
            && let Some(oldest) = self.0.keys().copied().find(|&old| !under_way(old))
        {
            self.0.remove(&oldest);
        }
        self.0.insert(number, id);
    }

    pub fn get(&self, number: u64) -> Option<String> {
        self.0.get(&number).cloned()
    }

    pub fn retain(&mut self, is_kept: impl Fn(u64) -> bool) {
        self.0.retain(|&number, _| is_kept(number));
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let end = out.len() + Self::STORED_LEN;
        for (number, id) in &self.0 {
            out.extend(number.to_be_bytes());
            put_short(out, id.as_bytes());
        }
        out.resize(end, 0);
    }

    pub fn read(mut input: &[u8]) -> Self {
        let next = || {
            let number = take_u64(&mut input).filter(|&number| number > 0)?;
            Some((number, take_text(&mut input)?.to_owned()))
        };
        Self(std::iter::from_fn(next).collect())
    }
}
