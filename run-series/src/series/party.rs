//! What a relay and a member both do: write, read, store, and be in a run.

use core::time::Duration;

use protocol_machine::onion_core::X25519;
use protocol_machine::{AbortReason, Bytes, Directory, Identity, PartyId, Refusal};

use crate::codec::{Malformed, Record, Writer};
use crate::group::Group;
use crate::io::{Error, Output, Ticket};
use crate::parts::{Clock, Disk, Entry, Inbox, Links, Outbox, Runner, Vault, Write};
use crate::rules::{Certainty, Reach, Slots, Stamp};
use crate::secrets::{self, Ratchet, Tag, pair_key, prefix};
use crate::wire::{Announcement, Kind, Name};

/// The parts that both roles have. A role says which of them works next.
pub(super) struct Party<K, B: Bytes, X, const RELAYS: usize> {
    pub group: Group,
    pub me: PartyId,
    pub keys: K,
    /// For run keys and machines' seeds. Nothing that a message does moves it.
    pub secrets: Ratchet,
    /// For messages' ids and the outbox's salts.
    pub ids: Ratchet,
    pub clock: Clock,
    pub links: Links<B>,
    pub disk: Disk,
    pub vault: Vault<B>,
    pub outbox: Outbox<B>,
    pub inbox: Inbox<B>,
    pub runner: Runner<K, B, X, RELAYS>,
}

/// What a step comes to, before its bytes are borrowed.
pub(super) enum Next {
    Give(Output<'static>),
    /// The frame that was just sealed.
    Send(PartyId),
    Deliver,
    /// A step of the run's machine.
    Drive,
}

pub(super) const BUSY: Next = Next::Give(Output::Busy);

impl<K: Directory + Clone, B: Bytes, X: X25519 + Clone, const RELAYS: usize>
    Party<K, B, X, RELAYS>
{
    pub fn send(
        &mut self,
        to: PartyId,
        kind: Kind,
        stamp: Stamp,
        body: impl FnOnce(&mut Writer<'_>),
    ) -> Next {
        match self.links.seal(to, kind, stamp, body) {
            Ok(()) => Next::Send(to),
            // Only a bug leads here, and every rule bears a lost frame.
            Err(Malformed) => BUSY,
        }
    }

    #[inline(never)]
    pub fn queue(
        &mut self,
        to: PartyId,
        text: &[u8],
        is_named: bool,
        written: Option<Duration>,
    ) -> Result<Ticket, Refusal> {
        let is_in_group = to.get() < self.group.parameters().parties();
        let key = self
            .keys
            .key(to)
            .filter(|_| is_in_group)
            .ok_or(Refusal::NoSuchParty)?;
        self.outbox.check(text.len(), is_named)?;
        let id = prefix(&self.ids.next());
        let name = is_named.then(|| {
            let key = pair_key(
                self.links.group(),
                self.disk.saved().identity(),
                key,
                self.runner.backend(),
            );
            Name {
                sender: self.me,
                tag: name_tag(&key, (self.me, to), [&id, text]),
            }
        });
        let reach = match self.group.is_relay(to) && self.group.can_do_without(to) {
            true => Reach::WhenPresent,
            false => Reach::EveryRun,
        };
        let due = written.map(|written| self.group.first_from(written));
        self.outbox.queue((to, reach), id, text, name, due)
    }

    /// Makes each message due by the next run to begin.
    pub fn date_messages(&mut self) {
        let next = self.group.first_from(self.clock.just_now());
        let latest = self.group.after(self.group.last_begun(self.clock.now()));
        self.outbox.date(next, latest);
    }

    /// Counts a run as begun.
    pub fn begin_run(&mut self) {
        let secret = prefix(&self.secrets.next());
        self.disk.change().begin_run(secret);
    }

    /// Joins a run and fills its slots. A relay joins under its `fresh` key.
    ///
    /// `certainty` says whether the last completed run had our batch, if it could do without.
    #[inline(never)]
    pub fn join(
        &mut self,
        announcement: Announcement<'_>,
        fresh: Option<&mut Identity>,
        certainty: Certainty,
    ) -> Result<(), Malformed> {
        self.runner.join(Entry {
            group: &self.group,
            digest: self.links.group(),
            announcement,
            me: self.me,
            identity: fresh.unwrap_or_else(|| self.disk.change().identity_mut()),
            keys: self.keys.clone(),
            seed: self.secrets.next(),
        })?;
        let ballot = announcement.ballot();
        let certainty = if self.group.can_do_without(self.me) {
            certainty
        } else {
            Certainty::Certain
        };
        self.inbox.enter(ballot.history);
        self.outbox.settle(ballot.history, certainty);
        self.date_messages();
        let slots = Slots::new(ballot, self.group.parameters().slots());
        if self.outbox.load(slots, &mut self.runner).is_err() {
            // A run that went on without a piece would count it as carried.
            self.runner.give_up(AbortReason::Fault);
        }
        match self.vault.is_used() {
            true => self.disk.keep_outbox(),
            false => self.disk.turn_outbox_secret(),
        }
        Ok(())
    }

    /// What the caller must write before anything else happens.
    pub fn write(&mut self, write: Write) -> Output<'_> {
        match write {
            Write::Saved => Output::Store(self.disk.show()),
            Write::Outbox => {
                self.disk.turn_outbox_secret();
                self.seal_outbox().map_or(Output::Busy, Output::Keep)
            }
        }
    }

    pub fn seal_outbox(&mut self) -> Result<&[u8], Malformed> {
        let saved = self.disk.saved();
        let [secret, _] = saved.outbox_secrets();
        self.vault
            .seal((saved.identity(), secret), *self.ids.next(), |out| {
                self.outbox.write(out)
            })
    }

    pub fn restore(&mut self, sealed: &[u8]) -> Result<(), Error> {
        if self.clock.is_set() || !self.outbox.is_unused() {
            return Err(Error::AlreadyStarted);
        }
        let saved = self.disk.saved();
        let [secret, next] = saved.outbox_secrets();
        let mut open = |secret| {
            let read = |bytes: &[u8]| self.outbox.read(bytes).map_err(|_| Error::OutboxTooLarge);
            self.vault.open((saved.identity(), secret), sealed, read)
        };
        match open(next) {
            Ok(()) => self.disk.turn_outbox_secret(),
            Err(Error::ForeignOutbox) => open(secret)?,
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Gives out the whole message, unless it bears a false name.
    #[inline(never)]
    pub fn deliver(&mut self) -> Output<'_> {
        let Some(whole) = self.inbox.deliver() else {
            return Output::Busy;
        };
        if !whole.is_named {
            return Output::Deliver {
                from: None,
                message: whole.text,
            };
        }
        let (message, name) = whole
            .text
            .split_at(whole.text.len().saturating_sub(Name::LEN));
        let Ok(Name { sender, tag }) = Name::from_bytes(name) else {
            return Output::Busy;
        };
        let Some(key) = self.keys.key(sender) else {
            return Output::Deliver {
                from: None,
                message,
            };
        };
        let key = pair_key(
            self.links.group(),
            self.disk.saved().identity(),
            key,
            self.runner.backend(),
        );
        match secrets::same(
            &tag,
            &name_tag(&key, (sender, self.me), [&whole.id, message]),
        ) {
            true => Output::Deliver {
                from: Some(sender),
                message,
            },
            false => Output::Busy,
        }
    }

    /// The next fate to tell. That is for the clock's pause alone.
    pub fn fate(&mut self) -> Option<Next> {
        let (ticket, fate) = self.outbox.news()?;
        Some(Next::Give(Output::Fate(ticket, fate)))
    }
}

/// Takes a piece. Before anything is delivered, a restart must know not to deliver it again.
///
/// That write comes with the first piece on each history, whatever the piece says, so its time
/// tells nothing that the wire does not.
pub(super) fn take_piece<B: Bytes>(inbox: &mut Inbox<B>, disk: &mut Disk, piece: &[u8]) {
    if let Some(history) = inbox
        .history()
        .filter(|&history| Some(history) > disk.saved().exposed())
    {
        disk.change().expose(history);
    }
    inbox.take(piece);
}

/// The proof of a named message, from its id and its text.
fn name_tag(key: &[u8; 32], way: (PartyId, PartyId), parts: [&[u8]; 2]) -> Tag {
    secrets::tag(key, b"named", way, &parts)
}
