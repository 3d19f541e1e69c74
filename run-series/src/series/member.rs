//! A member's period: join what is announced, send, tell fates, and listen.

use protocol_machine::onion_core::X25519;
use protocol_machine::{AbortReason, Bytes, Directory, PartyId, Refusal, Round};

use super::party::{BUSY, Next, Party, take_piece};
use crate::codec::{Malformed, Record};
use crate::group::start_of;
use crate::io::Output;
use crate::parts::{Carrier, Collected, Collector, Event, Listener};
use crate::rules::{Continuity, Stamp};
use crate::wire::{Frame, Kind};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Starting,
    /// It expects this run, or a later one.
    Resting(Stamp),
    Running(Stamp, Duty),
    /// The caller has been told of a run's end, or of its absence, and may ask who was missing.
    Ended,
    Unheard(Stamp),
}

/// From an announcement to the last receipt nothing is told that depends on a message, since the
/// time that it takes the caller would show on the wire.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Duty {
    Batch,
    /// It owes a receipt to the servers from this one on.
    Receipts(PartyId),
    TellingFates,
    Listening,
}

pub(super) struct Member<B: Bytes> {
    stage: Stage,
    listener: Listener<B>,
    collector: Collector<B>,
    /// The turns before those of the run that is under way.
    turn: u64,
}

impl<B: Bytes> Member<B> {
    pub const fn new(listener: Listener<B>, collector: Collector<B>) -> Self {
        Self {
            stage: Stage::Starting,
            listener,
            collector,
            turn: 0,
        }
    }

    pub const fn is_idle(&self) -> bool {
        !matches!(self.stage, Stage::Running(..)) && !self.listener.is_invited()
    }

    pub const fn turn(&self) -> u64 {
        self.turn
    }

    /// Whether `server` said nothing of the run that has just been reported as not held.
    pub fn lacked(&self, server: PartyId) -> bool {
        matches!(self.stage, Stage::Unheard(run) if self.listener.lacks(server, run))
    }

    pub fn advance<K: Directory + Clone, X: X25519 + Clone, const RELAYS: usize>(
        &mut self,
        party: &mut Party<K, B, X, RELAYS>,
    ) -> Next {
        if party.inbox.has_whole() && self.is_quiet() {
            return Next::Deliver;
        }
        match self.stage {
            Stage::Starting => {
                self.stage = Stage::Resting(party.group.first_from(party.clock.now()))
            }
            Stage::Resting(_) if self.listener.is_invited() => {
                match party.clock.pause_ends(party.group.patience()) {
                    Some(until) => return Next::Give(Output::Waiting(until)),
                    None => {
                        self.stage = self
                            .join(party)
                            .map_or(Stage::Ended, |run| Stage::Running(run, Duty::Batch))
                    }
                }
            }
            Stage::Resting(_) if party.inbox.report_miss() => return Next::Give(Output::Missed),
            Stage::Resting(expected) => return self.await_announcement(party, expected),
            Stage::Running(run, duty) => {
                let (duty, next) = self.perform(party, run, duty);
                self.stage = Stage::Running(run, duty);
                return next;
            }
            Stage::Ended => {
                self.turn += 1 + party.runner.rounds_passed();
                party.runner.leave();
                self.stage = Stage::Starting;
            }
            Stage::Unheard(run) => self.stage = Stage::Resting(party.group.after(run)),
        }
        BUSY
    }

    pub fn drive<'p, K: Directory + Clone, X: X25519 + Clone, const RELAYS: usize>(
        &mut self,
        party: &'p mut Party<K, B, X, RELAYS>,
    ) -> Output<'p> {
        let Stage::Running(run, _) = self.stage else {
            return Output::Busy;
        };
        match party.runner.poll(party.clock.now()) {
            Event::Busy => {}
            Event::Waiting(until) => return Output::Waiting(until),
            Event::Send { to, frame, .. } => return Output::Send { to, frame },
            Event::Piece(piece) => take_piece(&mut party.inbox, &mut party.disk, piece),
            Event::Flooded => {
                self.collector.note_flood(run);
                party.inbox.miss();
            }
            Event::Ended(result) => {
                if result.is_ok() {
                    self.collector.note_end(run);
                }
                self.stage = Stage::Ended;
                return Output::Ended(party.group.number_of(run), result);
            }
        }
        Output::Busy
    }

    pub fn hear<K: Directory + Clone, X: X25519 + Clone, const RELAYS: usize>(
        &mut self,
        party: &mut Party<K, B, X, RELAYS>,
        frame: Frame<'_>,
    ) -> Result<(), Refusal> {
        let saved = party.disk.saved();
        match frame.kind {
            Kind::Announce | Kind::NoRun if !saved.is_before(frame.stamp) => {
                return Err(Refusal::Late);
            }
            Kind::NoRun => self.listener.hear_of_no_run(frame.from, frame.stamp),
            Kind::Announce => {
                self.listener
                    .hear(frame, party.links.group(), saved.trail())?;
                if self.listener.is_invited() {
                    // The group has moved on. Our mailboxes have what was still to come.
                    party.runner.give_up(AbortReason::Incomplete);
                }
            }
            // After a restart we have sent no receipt, and the next one brings this mail again.
            Kind::Mail if !saved.is_in(frame.stamp) || party.inbox.history().is_none() => {
                return Err(Refusal::Late);
            }
            Kind::Mail if !self.is_quiet() || party.inbox.has_whole() => {
                return Err(Refusal::TooEarly);
            }
            Kind::Mail => {
                match self.collector.take(
                    frame.from,
                    frame.body,
                    saved.identity(),
                    party.group.parameters(),
                )? {
                    Collected::Piece(piece) => take_piece(&mut party.inbox, &mut party.disk, piece),
                    Collected::Junk => {}
                    Collected::Loss => party.inbox.miss(),
                }
                self.collector.wipe();
            }
            Kind::Call | Kind::Confirm | Kind::Receipt => return Err(Refusal::NotAllowed),
        }
        Ok(())
    }

    /// Whether we have nothing to send.
    const fn is_quiet(&self) -> bool {
        let is_sending = matches!(
            self.stage,
            Stage::Running(_, Duty::Batch | Duty::Receipts(_))
        );
        !is_sending && !self.listener.is_invited()
    }

    /// Reports a run that we have heard nothing of when even a slow roll call would be over.
    fn await_announcement<K, X, const RELAYS: usize>(
        &mut self,
        party: &Party<K, B, X, RELAYS>,
        expected: Stamp,
    ) -> Next {
        let group = &party.group;
        let now = party.clock.now();
        let wait = group.patience() * 5 / 2;
        // After a step of the clock, either way, we go on from where it is.
        let run = expected.clamp(
            group.last_begun(now.saturating_sub(wait)),
            group.after(group.last_begun(now)),
        );
        let deadline = start_of(run) + wait;
        if now < deadline {
            return Next::Give(Output::Waiting(deadline));
        }
        self.stage = Stage::Unheard(run);
        match party.disk.saved().is_before(run) {
            true => Next::Give(Output::NoRun(group.number_of(run))),
            false => BUSY,
        }
    }

    #[inline(never)]
    fn join<K: Directory + Clone, X: X25519 + Clone, const RELAYS: usize>(
        &mut self,
        party: &mut Party<K, B, X, RELAYS>,
    ) -> Result<Stamp, Malformed> {
        let (invitation, announcement) = self.listener.take_invitation()?;
        party.join(announcement, None, invitation.certainty)?;
        party.begin_run();
        party.disk.change().set_trail(invitation.trail);
        if invitation.continuity == Continuity::Broken {
            party.inbox.miss();
        }
        self.turn += 1;
        Ok(announcement.ballot().stamp)
    }

    /// One step of `duty`, and the duty after it.
    fn perform<K: Directory + Clone, X: X25519 + Clone, const RELAYS: usize>(
        &self,
        party: &mut Party<K, B, X, RELAYS>,
        run: Stamp,
        duty: Duty,
    ) -> (Duty, Next) {
        match duty {
            Duty::Batch if party.runner.round() == Some(Round::FIRST) => (duty, Next::Drive),
            Duty::Batch => (Duty::Receipts(PartyId::new(0)), BUSY),
            Duty::Receipts(server) if party.group.is_relay(server) => {
                let receipt = self.collector.receipt(server);
                let next = match party.runner.is_present(server) {
                    true => party.send(server, Kind::Receipt, run, |out| receipt.write(out)),
                    false => BUSY,
                };
                (Duty::Receipts(PartyId::new(server.get() + 1)), next)
            }
            Duty::Receipts(_) => {
                party.clock.pause();
                (Duty::TellingFates, BUSY)
            }
            Duty::TellingFates if self.listener.is_invited() => (Duty::Listening, BUSY),
            Duty::TellingFates => party
                .fate()
                .map_or((Duty::Listening, BUSY), |fate| (duty, fate)),
            Duty::Listening => (duty, Next::Drive),
        }
    }
}
