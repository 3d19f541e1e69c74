//! The end of a run: delivering or aborting, and then wiping.

use super::{BUSY, CHUNK, Event, Machine, Phase};
use crate::storage::State;
use crate::{AbortReason, Counter, Frame, PartyId, Scheme, draw, frame};

/// The fewest parties that an aborting one tells.
const FANOUT: u32 = 16;

/// How many parties are still to be told, among the others from number `from` on.
#[derive(Clone, Copy)]
pub(super) struct Notices {
    from: u32,
    left: u32,
}

impl<S: Scheme> Machine<'_, S> {
    /// Messages come out shuffled too, so that a log of them does not give their links.
    pub(super) fn deliver(&mut self) -> Option<Event> {
        for _ in 0..CHUNK {
            if self.store.queues.leaving() == 0 {
                self.phase = Phase::Wiping(None, 0);
                break;
            }
            let cell = self.store.queues.draw(&mut self.secrets.as_mut()?.rng)?;
            if self.store.cells.get(cell)?.label.state == State::MESSAGE {
                self.counters.add(Counter::Delivered, 1);
                return Some(Event::Message { cell });
            }
        }
        BUSY
    }

    /// From here on nothing is forwarded or delivered. Only the first reason counts.
    pub(super) fn abort(&mut self, reason: AbortReason) {
        if self.is_live() {
            let parameters = &self.context.parameters;
            let left = parameters
                .merging()
                .max(FANOUT)
                .min(parameters.parties() - 1);
            self.phase = Phase::Notifying(reason, Notices { from: 0, left });
        }
    }

    /// Tells a uniform set of other parties, picked in one pass over the roster.
    pub(super) fn notify(&mut self, reason: AbortReason, notices: Notices) -> Option<Event> {
        let others = self.context.parameters.parties() - 1;
        let Notices { from, left } = notices;
        let Some(secrets) = self.secrets.as_mut().filter(|_| left > 0) else {
            self.phase = Phase::Wiping(Some(reason), 0);
            return BUSY;
        };
        let end = others.min(from + CHUNK);
        let Some(other) =
            (from..end).find(|other| draw::below(&mut secrets.rng, others - other) < left)
        else {
            self.phase = Phase::Notifying(reason, Notices { from: end, left });
            return BUSY;
        };
        self.phase = Phase::Notifying(
            reason,
            Notices {
                from: other + 1,
                left: left - 1,
            },
        );
        self.write_notice(
            PartyId::new(other + u32::from(other >= self.me.get())),
            Frame::Abort,
        )
    }

    /// Makes a frame that has no body.
    pub(super) fn write_notice(&mut self, to: PartyId, notice: Frame<'_>) -> Option<Event> {
        if to.get() < self.met {
            let key = &self.store.peer(to)?.send_key;
            frame::enclose(
                &self.context,
                self.me,
                notice,
                S::frame_tag,
                key,
                &mut self.notice,
            )?;
        } else {
            self.link(to).ok()?.write(notice, &mut self.notice).ok()?;
        }
        Some(Event::Notice { to })
    }

    pub(super) fn wipe(&mut self, reason: Option<AbortReason>, from: usize) -> Option<Event> {
        self.secrets = None;
        self.phase = match self.store.wipe(from) {
            Some(from) => Phase::Wiping(reason, from),
            None => Phase::Ended(reason),
        };
        BUSY
    }
}
