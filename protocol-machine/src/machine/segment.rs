//! One level's hops of one onion: drawing them, and wrapping the onion in them.

use butterfly_topology::{Row, Walk};
use chacha20::ChaCha20Rng;
use onion_core::{BATCH, Draft, Hop, Nonce, Payload};
use zeroize::Zeroize;

use crate::draw::{self, Generator, Purpose};
use crate::storage::{Cell, Label, State};
use crate::{Parameters, PartyId, Round, Scheme, frame};

/// Whether the cell has an onion of its own at `level`, and not just a share in another's.
pub(super) const fn exists_at(label: &Label, level: u8) -> bool {
    label.plan.junction == 0 || level < label.plan.junction
}

/// All that forming reads.
pub(super) struct Workshop<'a, S> {
    parameters: &'a Parameters,
    scheme: &'a S,
    generator: &'a Generator,
}

impl<'a, S: Scheme> Workshop<'a, S> {
    pub const fn new(parameters: &'a Parameters, scheme: &'a S, generator: &'a Generator) -> Self {
        Self {
            parameters,
            scheme,
            generator,
        }
    }

    /// Writes the last layer, for `recipient` or else for a uniform party.
    pub fn begin(
        &self,
        id: u32,
        cell: &mut Cell<'_>,
        recipient: Option<PartyId>,
        payload: Payload<'_>,
    ) -> Option<()> {
        let rng = &mut self.generator.stream(Purpose::LastHop { cell: id });
        let (nonce, anyone) = (
            Nonce::random(rng),
            draw::below(rng, self.parameters.parties()),
        );
        let party = recipient.unwrap_or(PartyId::new(anyone));
        (cell.label.state, cell.label.party) = (State::DRAFT, party.get());
        cell.label.start = frame::HEADER as u32;
        Draft::new::<S>(
            self.parameters.layout,
            Hop::new(party, nonce),
            payload,
            self.onion(cell.body)?,
        )
        .ok()?;
        Some(())
    }

    fn onion<'b>(&self, body: &'b mut [u8]) -> Option<&'b mut [u8]> {
        body.get_mut(frame::HEADER..)?
            .get_mut(..self.parameters.onion_len::<S>(Round::FIRST))
    }
}

/// A level that is being added to an onion.
pub(super) struct Segment {
    /// The round of the outermost layer so far, and the level's first round, where this ends.
    round: Round,
    start: Round,
    /// `None` for uniform hops.
    walk: Option<Walk>,
    route_rng: ChaCha20Rng,
    seal_rng: ChaCha20Rng,
}

impl Segment {
    /// Makes a segment in `slot`, so that no copy of it stays on the stack during the sealing.
    #[inline(never)]
    pub fn begin<S: Scheme>(
        slot: &mut Option<Self>,
        workshop: &Workshop<'_, S>,
        id: u32,
        cell: &mut Cell<'_>,
        level: u8,
    ) -> Option<()> {
        *slot = Some(Self::new(workshop, id, cell, level)?);
        Some(())
    }

    pub fn new<S: Scheme>(
        workshop: &Workshop<'_, S>,
        id: u32,
        cell: &mut Cell<'_>,
        level: u8,
    ) -> Option<Self> {
        if cell.label.state == State::PLANNED {
            workshop.begin(id, cell, None, Payload::Dummy)?;
        }
        let (parameters, plan) = (workshop.parameters, cell.label.plan);
        let mut route_rng = workshop
            .generator
            .stream(Purpose::Route { cell: id, level });
        let walk = match parameters.butterfly {
            Some(net) if level == 0 => {
                let (row, round) = if plan.pinned == 1 && plan.pinned_round <= net.last_round() {
                    (Row::new(plan.pinned_row), plan.pinned_round)
                } else {
                    (net.random_row(&mut route_rng), net.last_round())
                };
                Some(net.walk_through(row, round).ok()?)
            }
            _ => None,
        };
        Some(Self {
            round: parameters.level_start(u32::from(level) + 1),
            start: parameters.level_start(level.into()),
            walk,
            route_rng,
            seal_rng: workshop.generator.stream(Purpose::Seal { cell: id, level }),
        })
    }

    /// Seals at most a batch of layers, and says whether the level is complete.
    pub fn advance<S: Scheme>(
        &mut self,
        workshop: &Workshop<'_, S>,
        cell: &mut Cell<'_>,
    ) -> Option<bool> {
        let onion = workshop.onion(cell.body)?;
        let mut draft = Draft::resume(
            workshop.parameters.layout,
            self.round,
            PartyId::new(cell.label.party),
        )
        .ok()?;
        if self.round == Round::FIRST {
            draft
                .finish(workshop.scheme, onion, &mut self.seal_rng)
                .ok()?;
            cell.label.state = State::SEALED;
            return Some(true);
        }
        let mut buffer = [Hop::default(); BATCH];
        let rounds = self.start.get()..self.round.get();
        let hops = buffer.get_mut(..rounds.len().min(BATCH))?;
        for (hop, round) in hops.iter_mut().rev().zip(rounds.rev()) {
            *hop = self.hop(workshop.parameters, cell.label, round)?;
        }
        let wrapped = draft.wrap(workshop.scheme, hops, onion, &mut self.seal_rng);
        hops.iter_mut().zeroize();
        wrapped.ok()?;
        (self.round, cell.label.party) = (draft.round(), draft.party().get());
        Some(self.round == self.start && self.start != Round::FIRST)
    }

    /// The hop of `round`. Rounds must come from the last to the first.
    fn hop(&mut self, parameters: &Parameters, label: &Label, round: u32) -> Option<Hop> {
        let rng = &mut self.route_rng;
        let pinned = label.plan.pinned == 1 && label.plan.pinned_round == round;
        let party = match &mut self.walk {
            Some(walk) => parameters.butterfly?.party_of(walk.step(rng)?),
            None if pinned => label.plan.pinned_row,
            None => draw::below(rng, parameters.servers()),
        };
        let nonce = if pinned {
            Nonce::from_bytes(label.nonce)
        } else {
            Nonce::random(rng)
        };
        Some(Hop::new(PartyId::new(party), nonce))
    }
}
