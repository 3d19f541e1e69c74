//! Receiving: a frame passes every check before it changes anything, and costs no key exchange.

use core::cmp::Ordering;

use super::{Machine, Phase};
use crate::storage::{Label, State};
use crate::{AbortReason, Counter, Frame, PartyId, Refusal, Round, Scheme, frame};

impl<S: Scheme> Machine<'_, S> {
    pub(super) fn receive(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        let (sender, frame) = self.authenticate(bytes)?;
        let taken = match frame {
            Frame::Onion {
                round,
                sequence,
                onion,
            } => {
                self.check_open(round)?;
                self.take_onion(sender, sequence, onion)
            }
            Frame::EndOfRound { round, count } => {
                self.check_open(round)?;
                self.take_count(sender, count)
            }
            Frame::Abort => {
                self.abort(AbortReason::Told(sender));
                Some(Ok(()))
            }
            Frame::Hello { .. } => return Err(Refusal::UnknownKind(frame::HELLO)),
        };
        taken.unwrap_or_else(|| {
            self.abort(AbortReason::Fault);
            Ok(())
        })
    }

    fn authenticate<'f>(&mut self, bytes: &'f [u8]) -> Result<(PartyId, Frame<'f>), Refusal> {
        let (sender, frame) = frame::parse(&self.context, bytes)?;
        if let Frame::Onion { round, .. } = frame {
            let expected = frame::OVERHEAD + self.context.parameters.onion_len::<S>(round);
            if bytes.len() != expected {
                return Err(Refusal::BadLength {
                    expected,
                    actual: bytes.len(),
                });
            }
        }
        if sender == self.me {
            return Err(Refusal::NotAuthentic);
        } else if !self.is_live() {
            return Err(Refusal::Late);
        } else if sender.get() >= self.met {
            // Deriving the key now would let strangers make us do key exchanges.
            return Err(Refusal::TooEarly);
        }
        let peer = self.store.peer(sender).ok_or(Refusal::NotAuthentic)?;
        frame::verify(S::frame_tag, &peer.receive_key, bytes)?;
        Ok((sender, frame))
    }

    /// Refuses all but the round that is open. A late onion would travel alone, in plain sight.
    pub(super) fn check_open(&self, round: Round) -> Result<(), Refusal> {
        match (round.cmp(&self.round), self.phase) {
            (Ordering::Less, _) => Err(Refusal::Late),
            (Ordering::Equal, Phase::Sending | Phase::Announcing(_) | Phase::Receiving) => Ok(()),
            (Ordering::Equal, Phase::Merging(_) | Phase::Checking(_) | Phase::Delivering) => {
                Err(Refusal::Late)
            }
            _ => Err(Refusal::TooEarly),
        }
    }

    fn take_onion(
        &mut self,
        sender: PartyId,
        sequence: u32,
        onion: &[u8],
    ) -> Option<Result<(), Refusal>> {
        let name = (u64::from(sender.get()) << 32) + u64::from(sequence);
        let place = self.store.set.find(name.into(), |taken| taken == name)?;
        if place.value.is_some() {
            return Some(Err(Refusal::Duplicate));
        } else if self.store.queues.is_blocked() {
            return Some(Err(Refusal::TooEarly));
        } else if self.store.queues.is_full() {
            // If a full buffer dropped onions, a flooder could choose to push honest ones out.
            self.abort(AbortReason::Overflow);
            return Some(Ok(()));
        }
        self.store.set.put(place, name)?;
        let traffic = self.store.peer(sender)?.traffic(self.round);
        traffic.received += 1;
        self.ends.complete +=
            u32::from(traffic.ended == 1 && traffic.received == traffic.announced);
        self.counters.add(Counter::Received, 1);

        // An onion that will be sent on needs room for a header before it.
        let start = if self.context.parameters.is_last(self.round) {
            0
        } else {
            frame::HEADER as u32
        };
        let cell = self.store.cells.get(self.store.queues.admit()?)?;
        // Whatever comes from the wire counts as sealed, so a held layer is never taken from there.
        *cell.label = Label {
            state: State::SEALED,
            start,
            ..Label::default()
        };
        cell.content(onion.len())?.1.copy_from_slice(onion);
        Some(Ok(()))
    }

    fn take_count(&mut self, sender: PartyId, count: u32) -> Option<Result<(), Refusal>> {
        let traffic = self.store.peer(sender)?.traffic(self.round);
        if traffic.ended == 1 {
            return Some(Err(Refusal::Duplicate));
        }
        (traffic.ended, traffic.announced) = (1, count);
        self.ends.announced += 1;
        self.ends.complete += u32::from(traffic.received >= count);
        Some(Ok(()))
    }
}
