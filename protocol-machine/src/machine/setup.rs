//! Set-up: the keys shared with each party, and the checkpoints that follow from them.

use checkpoint_prf::{Checkpoint, Kind, PairKey};

use super::{BUSY, CHUNK, Event, Machine, Phase};
use crate::link::{FrameKeys, pair_secret};
use crate::storage::{Expected, Label, Plan};
use crate::{AbortReason, PartyId, Scheme};

/// The two schedules with one peer, while they are being drawn.
pub(super) struct Meeting {
    as_sender: PairKey,
    as_verifier: PairKey,
    drawn: u64,
}

impl<S: Scheme> Machine<'_, S> {
    pub(super) fn clear(&mut self, from: usize) -> Option<Event> {
        self.phase = self
            .store
            .clear(from)
            .map_or(Phase::Meeting, Phase::Clearing);
        BUSY
    }

    /// Goes through the roster, ourselves included: one key exchange, or a chunk of draws.
    #[inline(never)]
    pub(super) fn meet(&mut self) -> Option<Event> {
        if self.secrets.as_ref()?.meeting.is_some() {
            self.draw_checkpoints()
        } else if self.met < self.context.parameters.parties() {
            self.exchange_keys(PartyId::new(self.met))
        } else {
            self.begin_cover();
            BUSY
        }
    }

    fn exchange_keys(&mut self, party: PartyId) -> Option<Event> {
        let secrets = self.secrets.as_mut()?;
        let secret = pair_secret(&secrets.scheme, party)?;
        let (keys, peer) = (
            FrameKeys::new(&secret, self.me, party),
            self.store.peer(party)?,
        );
        (peer.send_key, peer.receive_key) = (*keys.send, *keys.receive);
        secrets.meeting = Some(Meeting {
            as_sender: secret.key(self.me.get(), party.get()),
            as_verifier: secret.key(party.get(), self.me.get()),
            drawn: 0,
        });
        self.met += 1;
        BUSY
    }

    fn draw_checkpoints(&mut self) -> Option<Event> {
        let schedule = self.context.parameters.schedule;
        for _ in 0..CHUNK {
            let slot = &mut self.secrets.as_mut()?.meeting;
            let Meeting {
                as_sender,
                as_verifier,
                drawn,
            } = slot.as_mut()?;
            if *drawn >= schedule.draws(as_sender).max(schedule.draws(as_verifier)) {
                *slot = None;
                break;
            }
            let (ours, theirs) = (
                schedule.draw(as_sender, *drawn),
                schedule.draw(as_verifier, *drawn),
            );
            *drawn += 1;
            let fits = ours.is_none_or(|checkpoint| self.plan(&checkpoint).is_some())
                && theirs.is_none_or(|checkpoint| self.expect(&checkpoint).is_some());
            if !fits {
                self.abort(AbortReason::Overflow);
                break;
            }
        }
        BUSY
    }

    /// Sets aside the one or two cells of a checkpoint of ours; `None` if there is no room.
    fn plan(&mut self, checkpoint: &Checkpoint) -> Option<()> {
        let (parameters, diagnostic) = (&self.context.parameters, checkpoint.diagnostic());
        let carrier = Plan {
            pinned: 1,
            pinned_round: parameters.diagnostic_round(diagnostic).get(),
            pinned_row: checkpoint.row(),
            ..Plan::default()
        };
        // A twin meets the carrier as message siblings do: where the diagnostic's epoch begins.
        let twin = (checkpoint.kind() == Kind::Twin).then(|| Plan {
            junction: (diagnostic + 1 - parameters.mixing_diagnostics()) as u8,
            distance: 1,
            ..Plan::default()
        });
        for plan in [Some(carrier), twin].into_iter().flatten() {
            let label = Label {
                nonce: *checkpoint.nonce(),
                plan,
                ..Label::default()
            };
            *self.store.cells.relay(self.planned)?.label = label;
            self.planned += 1;
        }
        Some(())
    }

    /// Lists a checkpoint that we verify; `None` if there is no room.
    fn expect(&mut self, checkpoint: &Checkpoint) -> Option<()> {
        *self.store.expected.get_mut(self.expected as usize)? = Expected {
            nonce: *checkpoint.nonce(),
            diagnostic: checkpoint.diagnostic(),
            twin: u8::from(checkpoint.kind() == Kind::Twin),
        };
        self.expected += 1;
        Some(())
    }
}
