//! The frames that one peer may still need.

use core::fmt;

/// What goes before a frame on the wire.
pub fn prefix(frame: &[u8]) -> [u8; 4] {
    u32::try_from(frame.len()).unwrap_or(u32::MAX).to_be_bytes()
}

/// The storage of a [`Log`].
pub trait Store: AsRef<[u8]> {
    /// Adds both parts at the end, or neither.
    fn append(&mut self, parts: [&[u8]; 2]) -> Result<(), Full>;

    /// Removes so many bytes from the start.
    fn remove(&mut self, len: usize);
}

/// A frame did not fit. **Abort the run**: one that goes on without it is not safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Full;

/// Storage that is lent.
#[derive(Debug)]
pub struct Lent<'a> {
    bytes: &'a mut [u8],
    len: usize,
}

/// How far one connection has come in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor(u64);

/// The frames of the last turns in which a peer was sent any, as they go on the wire.
///
/// They are kept whether or not the peer is there to take them. Three turns are enough for any
/// party. One is enough for a member on a board, which sends in one turn of each run.
pub struct Log<S, const TURNS: usize = 3> {
    store: S,
    /// How many bytes came before those in the store.
    removed: u64,
    /// Each turn, and how many bytes came before it.
    turns: heapless::Deque<(u64, u64), TURNS>,
    /// How many bytes may be written.
    flushed: u64,
    /// How many bytes a new connection passes over.
    outdated: u64,
}

impl<S: Store, const TURNS: usize> Log<S, TURNS> {
    /// `store` must be empty.
    pub const fn new(store: S) -> Self {
        Self {
            store,
            removed: 0,
            turns: heapless::Deque::new(),
            flushed: 0,
            outdated: 0,
        }
    }

    /// Adds a frame of this turn, which is a number that the series gives.
    ///
    /// It waits for a [`flush`](Self::flush) or the next turn, so that no peer can tell when each frame was made.
    pub fn push(&mut self, turn: u64, frame: &[u8]) -> Result<(), Full> {
        if self.turns.back().is_none_or(|&(last, _)| last != turn) {
            self.flush();
            let end = self.end();
            if self.turns.is_full() {
                self.turns.pop_front();
            }
            self.turns.push_back((turn, end)).map_err(|_| Full)?;
            let start = self.turns.front().map_or(end, |&(_, start)| start);
            self.store
                .remove(start.saturating_sub(self.removed) as usize);
            self.removed = start;
        }
        self.store.append([&prefix(frame), frame])
    }

    /// Lets all frames so far be written.
    pub fn flush(&mut self) {
        self.flushed = self.end();
    }

    /// The same, but only on the connection that there is now.
    pub fn outdate(&mut self) {
        self.flush();
        self.outdated = self.end();
    }

    /// Where a new connection starts.
    pub const fn start(&self) -> Cursor {
        Cursor(self.outdated)
    }

    /// The flushed frames after `cursor`, which moves past them. Write all of them, or hang up.
    ///
    /// A connection that has fallen behind all its turns goes on with those that are kept.
    pub fn take(&self, cursor: &mut Cursor) -> &[u8] {
        let place =
            |bytes: u64| usize::try_from(bytes.saturating_sub(self.removed)).unwrap_or(usize::MAX);
        let range = place(cursor.0)..place(self.flushed);
        *cursor = Cursor(self.flushed);
        self.store.as_ref().get(range).unwrap_or(&[])
    }

    fn end(&self) -> u64 {
        self.removed + self.store.as_ref().len() as u64
    }
}

impl<S: Store + Default> Default for Log<S> {
    fn default() -> Self {
        Self::new(S::default())
    }
}

impl<S, const TURNS: usize> fmt::Debug for Log<S, TURNS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("turns", &self.turns)
            .finish_non_exhaustive()
    }
}

impl<'a> Lent<'a> {
    /// It needs room for the frames of a log's turns, and four bytes for each.
    pub const fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, len: 0 }
    }
}

impl AsRef<[u8]> for Lent<'_> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.split_at(self.len).0
    }
}

impl Store for Lent<'_> {
    fn append(&mut self, [first, second]: [&[u8]; 2]) -> Result<(), Full> {
        let end = self
            .len
            .saturating_add(first.len())
            .saturating_add(second.len());
        let (head, tail) = self
            .bytes
            .get_mut(self.len..end)
            .ok_or(Full)?
            .split_at_mut(first.len());
        head.copy_from_slice(first);
        tail.copy_from_slice(second);
        self.len = end;
        Ok(())
    }

    fn remove(&mut self, len: usize) {
        let len = len.min(self.len);
        self.bytes.copy_within(len..self.len, 0);
        self.len -= len;
    }
}

#[cfg(feature = "alloc")]
impl Store for alloc::vec::Vec<u8> {
    fn append(&mut self, parts: [&[u8]; 2]) -> Result<(), Full> {
        parts
            .into_iter()
            .for_each(|part| self.extend_from_slice(part));
        Ok(())
    }

    /// A server has thousands of these, so none keeps the room of a large turn for long.
    fn remove(&mut self, len: usize) {
        self.drain(..len.min(self.len()));
        self.shrink_to(2 * self.len());
    }
}

impl fmt::Display for Full {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the frames do not fit the log")
    }
}

impl core::error::Error for Full {}
