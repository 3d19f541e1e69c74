//! One round's onions: peels them, merges copies, and gives them out in a uniform order.

use onion_core::{PartyId, Round};
use rand_core::Rng;

use super::batch::{Batch, find_nonce};
use super::tools::{CHUNK, Progress, Tools};
use crate::io::{Counters, Failure, Found, Refusal, Rejection};
use crate::keys::Scheme;
use crate::storage::{Label, Ring, Room, Set, State};
use crate::wire::{HEADER, OVERHEAD};

#[derive(Clone, Default)]
pub(crate) struct Mixer(pub(super) Batch);

/// What a step of sending comes to.
pub(crate) enum Departure<'m> {
    /// An onion with room around it for a header and a tag, so that a frame needs no copy.
    Frame(PartyId, &'m mut [u8]),
    /// A whole frame, which threads wrote ahead.
    Framed(PartyId, &'m [u8]),
    /// An onion of the last round that is for ourselves.
    Home(&'m [u8]),
    Nothing(Progress),
}

impl Mixer {
    /// Begins round 0, with the first `formed` cells to send.
    pub const fn begin(&mut self, formed: u32) {
        self.0.ring = Ring::new(formed);
    }

    pub fn take(&mut self, room: &mut Room<'_>, onion: &[u8]) -> Result<(), Rejection> {
        if self.0.ring.is_blocked(room.order) {
            return Err(Refusal::TooEarly.into());
        }
        Ok(self.0.take(room, onion, HEADER)?)
    }

    pub const fn is_sparse(&self) -> bool {
        self.0.is_sparse()
    }

    pub fn peel<S: Scheme>(
        &mut self,
        room: &mut Room<'_>,
        tools: &Tools<S>,
        round: Round,
    ) -> Result<Progress, Failure> {
        self.0.peel(room, tools, round)
    }

    /// Merges in every round, not only where siblings meet: a replay must not leave twice.
    pub fn merge(
        &mut self,
        room: &mut Room<'_>,
        nonces: &mut Set,
        rng: &mut impl Rng,
        counters: &mut Counters,
    ) -> Result<Progress, Failure> {
        self.0.merge(room, nonces, rng, counters)
    }

    /// Whether an onion of the round that was just merged showed `nonce`.
    pub fn saw(&self, room: &mut Room<'_>, nonces: &Set, nonce: [u8; 16]) -> Result<bool, Failure> {
        Ok(find_nonce(&mut room.cells, nonces, nonce)?.value.is_some())
    }

    pub const fn is_full(&self, room: &Room<'_>) -> bool {
        self.0.ring.is_full(room.order)
    }

    /// Frees the cell of an arrival that is peeled, without waiting for its round to close.
    ///
    /// It is finished if there is no arrival.
    pub fn release<S: Scheme>(
        &mut self,
        room: &mut Room<'_>,
        tools: &Tools<S>,
        round: Round,
        rng: &mut impl Rng,
    ) -> Result<(Option<u32>, Progress), Failure> {
        if let Some(id) = self.0.ring.draw(room.order, rng)? {
            return Ok((Some(id), Progress::More));
        }
        let empty = self.0.ring.arrived() == 0;
        if self.0.peel(room, tools, round)? == Progress::Finished {
            self.0.turn();
        }
        Ok((None, Progress::finished_if(empty)))
    }

    /// Lets the closed round leave.
    pub const fn turn(&mut self) {
        self.0.turn();
    }

    /// Draws onions until one leaves. Those that stay are drawn too, and arrive at once.
    pub fn depart<'m, S: Scheme>(
        &mut self,
        mut room: Room<'m>,
        scheme: &S,
        round: Round,
        rng: &mut impl Rng,
    ) -> Result<Departure<'m>, Failure> {
        let (me, parameters) = (scheme.party(), scheme.run().parameters());
        let len = parameters.onion_len::<S>(round);
        for _ in 0..CHUNK {
            let Some(id) = self.0.ring.draw(room.order, rng)? else {
                return Ok(Departure::Nothing(Progress::Finished));
            };
            let label = *room.cells.get(id)?.label;
            let to = PartyId::new(label.party);
            match label.state {
                State::Sealed if to != me => {
                    return Ok(Departure::Frame(
                        to,
                        frame(&label, room.cells.into_cell(id)?.body, len)?,
                    ));
                }
                State::Framed => {
                    return Ok(Departure::Framed(
                        to,
                        frame(&label, room.cells.into_cell(id)?.body, len)?,
                    ));
                }
                State::Sealed if parameters.is_last(round) && !parameters.is_relayed() => {
                    return Ok(Departure::Home(room.cells.into_cell(id)?.content(len)?));
                }
                State::Sealed | State::Held => self.0.ring.keep(room.order)?,
                _ => {}
            }
        }
        Ok(Departure::Nothing(Progress::More))
    }
}

/// The onion of `len` bytes in a cell, with the room for a header and a tag.
pub(super) fn frame<'m>(
    label: &Label,
    body: &'m mut [u8],
    len: usize,
) -> Result<&'m mut [u8], Failure> {
    let start = (label.start as usize).checked_sub(HEADER).found()?;
    body.get_mut(start..start + len + OVERHEAD).found()
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Bench, Vec, finish, id};
    use super::*;

    #[test]
    fn one_onion_per_nonce_leaves_and_only_after_the_turn() {
        let (mut bench, mut mixer, counters) =
            (Bench::new(0), Mixer::default(), &mut Counters::default());
        let onions = [1, 2, 2, 3]
            .map(|mark| bench.onion(Round::FIRST, [0, u32::from(mark) % 2 + 1, 0], mark));
        let mut leaving = Vec::new();
        for turned in [false, true] {
            let (tools, mut room, set, rng) = bench.memory();
            if turned {
                finish(|| mixer.peel(&mut room, tools, Round::FIRST));
                finish(|| mixer.merge(&mut room, set, rng, counters));
                let seen = [1, 2, 4].map(|mark| mixer.saw(&mut room, set, [mark; 16]).unwrap());
                assert_eq!(seen, [true, true, false]);
                mixer.turn();
            } else {
                onions
                    .iter()
                    .for_each(|onion| mixer.take(&mut room, onion).unwrap());
            }
            loop {
                let (tools, room, _, rng) = bench.memory();
                match mixer
                    .depart(room, &tools.scheme, Round::new(1), rng)
                    .unwrap()
                {
                    Departure::Frame(to, _) => leaving.push((turned, to)),
                    _ => break,
                }
            }
        }
        leaving.sort();
        assert_eq!(leaving, [(true, id(1)), (true, id(2)), (true, id(2))]);
    }
}
