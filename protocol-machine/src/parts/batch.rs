//! One round's arrivals: peeled while the round is open if there is time, merged at its close.

use merging_tree::Merge;
use onion_core::{BATCH, Layout, Opening, Peeled, Round};
use rand_core::Rng;

use super::tools::{CHUNK, Progress, Tools};
use crate::io::{Counter, Counters, Failure, Found};
use crate::keys::Scheme;
use crate::storage::{Cell, Label, Place, Ring, Room, Set, Shelf, State};

/// A back end may peel so many layers in the time of two, so batches are multiples of this.
pub(super) const GROUP: u32 = if BATCH < 8 { 1 } else { 8 };

#[derive(Clone, Default)]
pub(super) struct Batch {
    pub ring: Ring,
    peeled: u32,
    merged: u32,
}

impl Batch {
    /// Copies an onion into a free cell, `margin` bytes from its start.
    pub fn take(
        &mut self,
        room: &mut Room<'_>,
        onion: &[u8],
        margin: usize,
    ) -> Result<(), Failure> {
        // Whatever comes from the wire counts as sealed, so a held layer is never taken from there.
        let label = Label {
            state: State::Sealed,
            start: margin as u32,
            ..Label::default()
        };
        let cell = room.cells.relabel(self.ring.admit(room.order)?, label)?;
        cell.content(onion.len())?.copy_from_slice(onion);
        Ok(())
    }

    /// Whether so few arrivals are unpeeled that they had better wait for more.
    pub const fn is_sparse(&self) -> bool {
        self.ring.arrived() - self.peeled < GROUP
    }

    /// Peels some arrivals. It is finished if there was none to peel.
    pub fn peel<S: Scheme>(
        &mut self,
        room: &mut Room<'_>,
        tools: &Tools<S>,
        round: Round,
    ) -> Result<Progress, Failure> {
        let mut waiting = self.peeled..self.ring.arrived();
        if waiting.is_empty() {
            return Ok(Progress::Finished);
        } else if !self.is_sparse() {
            // What is over a whole group waits for more.
            waiting.end = waiting.start + waiting.len() as u32 / GROUP * GROUP;
        }
        let arrivals = waiting.map(|index| self.ring.arrival(room.order, index));
        #[cfg(feature = "parallel")]
        if let Some(spread) = &tools.spread {
            self.peeled += spread.peel(&mut room.cells, tools, round, arrivals)?;
            return Ok(Progress::More);
        }
        let mut ids: heapless::Vec<u32, BATCH> = arrivals.take(BATCH).collect::<Result<_, _>>()?;
        ids.sort_unstable();
        self.peeled += ids.len() as u32;
        let mut cells: heapless::Vec<_, BATCH> = room.cells.pick(ids).collect::<Result<_, _>>()?;
        peel_cells(&tools.scheme, round, &mut cells)?;
        Ok(Progress::More)
    }

    /// Lists the nonces of the peeled arrivals, and leaves one uniform survivor for each.
    pub fn merge(
        &mut self,
        room: &mut Room<'_>,
        nonces: &mut Set,
        rng: &mut impl Rng,
        counters: &mut Counters,
    ) -> Result<Progress, Failure> {
        let arrivals = self.merged..self.ring.arrived().min(self.merged + CHUNK);
        self.merged = arrivals.end;
        for index in arrivals {
            let (newcomer, cells) = (self.ring.arrival(room.order, index)?, &mut room.cells);
            let label = *cells.get(newcomer)?.label;
            if label.state == State::Dropped {
                counters.add(Counter::Invalid, 1);
                continue;
            }
            let place = find_nonce(cells, nonces, label.nonce)?;
            let (mut survivor, mut merge) = (newcomer, Merge::new());
            if let Some(holder) = place.value {
                let mut loser = holder as u32;
                merge = Merge::resume(cells.get(loser)?.label.copies);
                if !merge.newcomer_survives(rng) {
                    (survivor, loser) = (loser, survivor);
                }
                cells.get(loser)?.label.state = State::Dropped;
                counters.add(Counter::Merged, 1);
            }
            cells.get(survivor)?.label.copies = merge.copies();
            nonces.put(place, survivor.into())?;
        }
        Ok(Progress::finished_if(self.merged == self.ring.arrived()))
    }

    /// What has arrived is now to leave.
    pub const fn turn(&mut self) {
        self.ring.turn();
        (self.peeled, self.merged) = (0, 0);
    }
}

#[inline]
pub(super) fn find_nonce(
    cells: &mut Shelf<'_>,
    nonces: &Set,
    nonce: [u8; 16],
) -> Result<Place, Failure> {
    nonces.find(u128::from_le_bytes(nonce), |cell| {
        Ok(cells.get(cell as u32)?.label.nonce == nonce)
    })
}

/// Peels at most [`BATCH`] cells, and writes into their labels what they turn out to hold.
pub(super) fn peel_cells<S: Scheme>(
    scheme: &S,
    round: Round,
    cells: &mut [Cell<'_>],
) -> Result<(), Failure> {
    let len = scheme.run().parameters().onion_len::<S>(round);
    let mut labels = heapless::Vec::<&mut Label, BATCH>::new();
    let mut layers = heapless::Vec::<Opening<'_>, BATCH>::new();
    for Cell { label, body, .. } in cells {
        let start = label.start as usize;
        let onion = body.get_mut(start..start + len).found()?;
        if label.state == State::Held {
            read(scheme, round, label, Some(onion));
        } else {
            labels.push(label).found()?;
            layers.push(Opening::new(onion)).found()?;
        }
    }
    scheme.open(round, &mut layers);
    for (label, layer) in labels.drain(..).zip(layers.drain(..)) {
        read(scheme, round, label, layer.into_clear().ok());
    }
    Ok(())
}

fn read<S: Scheme>(scheme: &S, round: Round, label: &mut Label, clear: Option<&mut [u8]>) {
    let (me, parameters) = (scheme.party(), scheme.run().parameters());
    label.state = State::Dropped;
    let Some(Ok(peeled)) =
        clear.map(|onion| onion_core::peel_clear(scheme, parameters.layout, round, onion))
    else {
        return;
    };
    label.nonce = *peeled.nonce().as_bytes();
    label.start += Layout::inner_offset::<S>() as u32;
    (label.state, label.party) = match peeled {
        // An onion on a link that no honest onion takes would be a marker for its sender.
        Peeled::Forward { next, .. } if parameters.allows_hop(round, me, next) => {
            (State::Sealed, next.get())
        }
        Peeled::Held { .. } if parameters.allows_hop(round, me, me) => (State::Held, me.get()),
        Peeled::Message { message, .. } => {
            label.message_len = message.len() as u32;
            (State::Message, me.get())
        }
        Peeled::Dummy { .. } => (State::Dummy, me.get()),
        _ => return,
    };
}
