//! Our messages, from the handle to their fates, and the file that keeps them meanwhile.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use protocol_machine::onion_core::X25519;
use protocol_machine::{PartyId, PublicKey};
use run_series::{OwnedSeries, Reply, Ticket};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tracing::{error, info, warn};
use zeroize::Zeroizing;

use crate::Leftovers;
use crate::files::{KeyFile, OutboxFile};
use crate::places::Places;

pub(crate) type Series<X> = OwnedSeries<Arc<[PublicKey]>, X>;

#[derive(Clone, Copy)]
pub(crate) enum Addressee {
    Named(PartyId),
    Unnamed(PartyId),
    Everyone,
    Author(Reply),
}

/// A message of ours. It holds its place in the outbox until its fate is known.
pub(crate) struct Letter {
    pub to: Addressee,
    pub text: Zeroizing<Vec<u8>>,
    pub written: Duration,
    pub place: OwnedSemaphorePermit,
}

/// The handle counts letters as the series counts tickets, so a message's number is its ticket's.
pub(crate) struct Post {
    /// Closing it asks the node to leave.
    letters: mpsc::UnboundedReceiver<Letter>,
    places: BTreeMap<Ticket, OwnedSemaphorePermit>,
    file: Option<OutboxFile>,
    /// The last message of an earlier start, and the last of all.
    restored: u64,
    last: u64,
    /// Whether the stored outbox may be behind the series' own.
    is_changed: bool,
    /// Whether a board has given us a message or a fate since it was last stored.
    has_read: bool,
    /// The handle's leave to await replies, and the series' room for that when we last looked.
    replies: Arc<Semaphore>,
    free_replies: usize,
}

impl Post {
    /// Takes back the outbox of `len` bytes that lies beside `key`, whose messages take their `places` again.
    pub fn open<X: X25519 + Clone>(
        series: &mut Series<X>,
        (key, len): (Option<&KeyFile>, usize),
        letters: mpsc::UnboundedReceiver<Letter>,
        places: &Places,
    ) -> io::Result<Self> {
        let (file, stored) = key
            .map(|key| OutboxFile::open(key, len))
            .transpose()?
            .unzip();
        if let Some((file, bytes)) = file.as_ref().zip(stored.flatten())
            && let Err(problem) = series.restore(&bytes)
        {
            warn!(
                "{}: {problem}; any messages in it are not sent, and it will be replaced",
                file.path().display()
            );
        }
        let place = |ticket: Ticket| {
            info!("message {} is still in the outbox", ticket.get());
            Some((ticket, places.take(series.lane(ticket))?))
        };
        let restored = series.last_ticket().map_or(0, Ticket::get);
        places.replies.add_permits(series.free_replies());
        Ok(Self {
            replies: Arc::clone(&places.replies),
            free_replies: series.free_replies(),
            has_read: false,
            letters,
            places: series.tickets().filter_map(place).collect(),
            file,
            restored,
            last: restored,
            is_changed: false,
        })
    }

    /// The number of the last message so far.
    pub const fn last(&self) -> u64 {
        self.last
    }

    pub fn is_closed(&self) -> bool {
        self.letters.is_closed()
    }

    /// Queues the letters that have come, and has them stored without waiting for that. If the series
    /// `is_waiting`, what it has delivered from a board is struck off too.
    pub fn collect<X: X25519 + Clone>(&mut self, series: &mut Series<X>, is_waiting: bool) {
        let before = self.last;
        self.replies
            .add_permits(series.free_replies().saturating_sub(self.free_replies));
        while let Ok(letter) = self.letters.try_recv() {
            let Letter { text, written, .. } = &letter;
            let queued = match letter.to {
                Addressee::Named(to) => series.queue(to, text, true, *written),
                Addressee::Unnamed(to) => series.queue(to, text, false, *written),
                Addressee::Everyone => series.queue_for_everyone(text, *written),
                Addressee::Author(reply) => series.queue_reply(reply, text),
            };
            match queued {
                Ok(ticket) => {
                    self.last = ticket.get();
                    self.places.insert(ticket, letter.place);
                }
                Err(refusal) => error!("a message that was checked is refused: {refusal}"),
            }
        }
        self.free_replies = series.free_replies();
        let has_read = is_waiting && std::mem::take(&mut self.has_read);
        if (has_read || self.last > before)
            && let Some((file, bytes)) = self.file.as_mut().zip(series.sealed_outbox())
        {
            file.store_soon(bytes, self.last);
            self.is_changed = true;
        }
    }

    pub const fn note_reading(&mut self) {
        self.has_read = true;
    }

    /// A run's own write.
    pub fn keep(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file
            .as_mut()
            .map_or(Ok(()), |file| file.store(bytes, self.last))
    }

    /// The place of a message that has left.
    pub fn release(&mut self, ticket: Ticket) -> Option<OwnedSemaphorePermit> {
        self.is_changed = true;
        self.places.remove(&ticket)
    }

    /// Stores the outbox for the last time, and says what becomes of each message in it.
    pub fn close<X: X25519 + Clone>(mut self, series: &mut Series<X>) -> Leftovers {
        self.collect(series, true);
        if self.is_changed
            && let Some(Err(problem)) = series.sealed_outbox().map(|bytes| self.keep(bytes))
        {
            error!("{problem}");
        }
        let stored = self
            .file
            .as_mut()
            .map_or(0, OutboxFile::finish)
            .max(self.restored);
        let unsent: Vec<_> = series.unsent().collect();
        let mut leftovers = Leftovers::default();
        for ticket in series.tickets() {
            match ticket.get() {
                number if number <= stored => leftovers.kept.push(number),
                number if unsent.contains(&ticket) => leftovers.unsent.push(number),
                number => leftovers.unknown.push(number),
            }
        }
        leftovers
    }
}
