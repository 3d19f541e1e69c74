//! Sending: a closed round's onions leave in a uniform order, those that stay included.

use super::{BUSY, CHUNK, Event, Machine, Phase};
use crate::storage::{Cell, State};
use crate::{AbortReason, Counter, Frame, PartyId, Scheme, frame};

impl<S: Scheme> Machine<'_, S> {
    pub(super) fn send(&mut self) -> Option<Event> {
        for _ in 0..CHUNK {
            if self.store.queues.leaving() == 0 {
                self.phase = Phase::Announcing(PartyId::new(0));
                break;
            }
            let cell = self.store.queues.draw(&mut self.secrets.as_mut()?.rng)?;
            let label = *self.store.cells.get(cell)?.label;
            let to = PartyId::new(label.party);
            match label.state {
                State::SEALED if to != self.me => return self.send_onion(cell, to),
                State::SEALED | State::HELD if self.store.queues.is_full() => {
                    self.abort(AbortReason::Overflow);
                    break;
                }
                State::SEALED | State::HELD => self.store.queues.keep()?,
                _ => {}
            }
        }
        BUSY
    }

    fn send_onion(&mut self, cell: u32, to: PartyId) -> Option<Event> {
        let (round, peer) = (self.round, self.store.peers.get_mut(to.index())?);
        let traffic = peer.traffic(round);
        let header = Frame::Onion {
            round,
            sequence: traffic.sent,
            onion: &[],
        };
        traffic.sent += 1;
        let bytes = frame_around(
            self.store.cells.get(cell)?,
            self.context.parameters.onion_len::<S>(round),
        )?;
        frame::enclose(
            &self.context,
            self.me,
            header,
            S::frame_tag,
            &peer.send_key,
            bytes,
        )?;
        self.counters.add(Counter::Sent, 1);
        Some(Event::Onion { cell, to })
    }
}

/// The cell's onion of `len` bytes with the room around it, so that a frame needs no copy.
pub(super) fn frame_around(cell: Cell<'_>, len: usize) -> Option<&mut [u8]> {
    let start = (cell.label.start as usize).checked_sub(frame::HEADER)?;
    cell.body.get_mut(start..)?.get_mut(..len + frame::OVERHEAD)
}
