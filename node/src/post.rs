//! Messages between the handles, the series and the disk.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use protocol_machine::PartyId;
use run_series::{Reply, Ticket};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tracing::{error, info, warn};
use zeroize::Zeroizing;

use crate::files::{Edition, Found, Ids, Numbering, OutboxFile};
use crate::places::Places;
use crate::series::Series;
use crate::{Event, GroupFile, Inbox, Leftovers};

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
    pub id: Option<String>,
    pub written: Duration,
    pub place: OwnedSemaphorePermit,
}

/// The handle counts letters as the series counts tickets, so a message's number is its ticket's.
pub(crate) struct Post {
    /// Closing it asks the node to leave.
    letters: mpsc::UnboundedReceiver<Letter>,
    places: BTreeMap<u64, OwnedSemaphorePermit>,
    pub ids: Ids,
    pub numbering: Numbering,
    file: Option<OutboxFile>,
    inbox: Option<Inbox>,
    /// The last message of an earlier start, and the last of all.
    restored: u64,
    last: u64,
    /// Whether the stored outbox may be behind the series' own.
    is_changed: bool,
    /// What has come in since the files were last given work.
    unfiled: Unfiled,
    /// The handle's leave to await replies, and the series' room for that when we last looked.
    replies: Arc<Semaphore>,
    free_replies: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Unfiled {
    #[default]
    Nothing,
    Mail,
    /// What the stored outbox must be rid of: news from a board, or its note that mail may come.
    Reading,
}

impl Post {
    pub fn new(
        group: &GroupFile,
        letters: mpsc::UnboundedReceiver<Letter>,
        places: &Places,
        file: Option<OutboxFile>,
        inbox: Option<Inbox>,
    ) -> Self {
        Self {
            letters,
            places: BTreeMap::new(),
            ids: Ids::default(),
            numbering: Numbering::of(group),
            file,
            inbox,
            restored: 0,
            last: 0,
            is_changed: false,
            unfiled: Unfiled::Nothing,
            replies: Arc::clone(&places.replies),
            free_replies: 0,
        }
    }

    /// Takes back what an earlier start has left, whose messages take their `places` again.
    pub fn restore(&mut self, series: &mut Series, found: Found, places: &Places) {
        if let (Err(problem), Some(file)) = (series.restore(&found.bytes), &self.file) {
            warn!(
                "{}: {problem}; any messages in it are not sent, and it will be replaced",
                file.path().display()
            );
        }
        let place = |ticket: Ticket| {
            info!("message {} is still in the outbox", ticket.get());
            Some((ticket.get(), places.take(series.lane(ticket))?))
        };
        self.places = series.tickets().filter_map(place).collect();
        self.restored = series.last_ticket().map_or(0, Ticket::get);
        self.last = self.restored;
        self.ids = found.ids;
        self.ids.retain(|number| number <= self.restored);
    }

    /// The number of the last message so far.
    pub const fn last(&self) -> u64 {
        self.last
    }

    pub const fn has_inbox(&self) -> bool {
        self.inbox.is_some()
    }

    pub fn is_closed(&self) -> bool {
        self.letters.is_closed()
    }

    /// Queues the letters that have come, and has them stored without waiting for that. If the series
    /// `is_waiting`, what it has delivered is filed too. Says whether there were letters.
    pub fn collect(&mut self, series: &mut Series, is_waiting: bool) -> bool {
        let before = self.last;
        self.replies
            .add_permits(series.free_replies().saturating_sub(self.free_replies));
        while let Ok(letter) = self.letters.try_recv() {
            self.queue(series, letter);
        }
        self.free_replies = series.free_replies();
        let has_letters = self.last > before;
        let unfiled = match is_waiting {
            true => std::mem::take(&mut self.unfiled),
            false => Unfiled::Nothing,
        };
        let is_behind = has_letters || unfiled == Unfiled::Reading;
        let edition = is_behind
            .then(|| series.sealed_outbox())
            .flatten()
            .map(|bytes| self.edition(bytes));
        if let Some(file) = &mut self.file
            && (is_behind || unfiled == Unfiled::Mail)
        {
            file.store_soon(edition);
            self.is_changed = true;
        }
        has_letters
    }

    fn queue(&mut self, series: &mut Series, letter: Letter) {
        let Letter { text, written, .. } = &letter;
        let queued = match letter.to {
            Addressee::Named(to) => series.queue(to, text, true, *written),
            Addressee::Unnamed(to) => series.queue(to, text, false, *written),
            Addressee::Everyone => series.queue_for_everyone(text, *written),
            Addressee::Author(reply) => series.queue_reply(reply, text),
        };
        match queued {
            Ok(ticket) => self.last = ticket.get(),
            Err(refusal) => return error!("a message that was checked is refused: {refusal}"),
        }
        self.places.insert(self.last, letter.place);
        if let Some(id) = letter.id {
            self.ids
                .insert(self.last, id, |number| self.places.contains_key(&number));
        }
    }

    /// Takes a message or a report of a loss, and returns what the caller is to be told.
    pub fn receive(&mut self, event: Event) -> Event {
        let Some(inbox) = &self.inbox else {
            return event;
        };
        if event == Event::Missed {
            warn!("messages to us may have been lost");
        }
        inbox.add(&event);
        self.unfiled = self.unfiled.max(Unfiled::Mail);
        Event::Inbox
    }

    pub const fn note_reading(&mut self) {
        self.unfiled = Unfiled::Reading;
    }

    /// A run's own write. If it `expects_mail`, a crash before the next counts as a loss.
    pub fn keep(&mut self, bytes: &[u8], expects_mail: bool) -> io::Result<()> {
        self.is_changed |= expects_mail;
        let edition = Edition {
            expects_mail,
            ..self.edition(bytes)
        };
        self.file
            .as_mut()
            .map_or(Ok(()), |file| file.store(edition))
    }

    /// The place of a message that has left. Its id stays if it `may_be_answered`.
    pub fn release(
        &mut self,
        ticket: Ticket,
        may_be_answered: bool,
    ) -> Option<OwnedSemaphorePermit> {
        self.is_changed = true;
        self.ids
            .retain(|number| may_be_answered || number != ticket.get());
        self.places.remove(&ticket.get())
    }

    /// Stores the outbox for the last time, and says what becomes of each message in it.
    pub fn close(mut self, series: &mut Series) -> Leftovers {
        self.collect(series, true);
        if let Some(file) = &mut self.file {
            file.finish();
        }
        if self.is_changed
            && let Some(Err(problem)) = series.sealed_outbox().map(|bytes| self.keep(bytes, false))
        {
            error!("{problem}");
        }
        let stored = self
            .file
            .as_ref()
            .map_or(0, OutboxFile::stored)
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

    fn edition(&self, bytes: &[u8]) -> Edition {
        Edition {
            bytes: bytes.to_vec(),
            ids: self.ids.clone(),
            numbering: self.numbering,
            last_message: self.last,
            expects_mail: false,
        }
    }
}
