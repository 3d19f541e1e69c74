//! The parts' heavy work on rayon's threads.
//!
//! Each cell has its own streams of randomness and is worked on alone, so no byte changes.

use alloc::vec::Vec;
use core::ops::Range;

use onion_core::{BATCH, PartyId, Round};
use rand_core::Rng;
use rayon::prelude::*;

use super::batch::{GROUP, peel_cells};
use super::former::Segment;
use super::mixer::{Mixer, frame};
use super::tools::{Progress, Tools};
use crate::io::Failure;
use crate::keys::Scheme;
use crate::storage::{Cell, Label, Room, Shelf, State};

/// The most onions that one step peels, and the most frames that it writes.
const PEELED_PER_STEP: usize = 1024;
const FRAMED_PER_STEP: u32 = 1024;

type Work<'w, S> = &'w (dyn Fn(&Tools<S>, &mut [Cell<'_>]) -> Result<(), Failure> + Sync);
type InGroups<S> = fn(&Tools<S>, &mut [Cell<'_>], usize, Work<'_, S>) -> Result<(), Failure>;

/// Does work on each group of so many cells. As a pointer, it asks `Sync` only of schemes that
/// use threads.
#[derive(Clone)]
pub(crate) struct Spread<S> {
    in_groups: InGroups<S>,
}

impl<S: Scheme + Sync> Tools<S> {
    pub fn use_threads(&mut self) {
        let in_groups: InGroups<S> = |tools, cells, size, work| {
            let groups = cells.par_chunks_mut(size).with_max_len(1);
            groups.try_for_each(|group| work(tools, group))
        };
        self.spread = Some(Spread { in_groups });
    }
}

impl<S: Scheme> Spread<S> {
    /// Adds a level's hops to those of the cells `ids` whose onion `exists`.
    pub(super) fn wrap(
        &self,
        shelf: &mut Shelf<'_>,
        tools: &Tools<S>,
        ids: Range<u32>,
        level: u8,
        exists: impl Fn(&Label) -> bool,
    ) -> Result<(), Failure> {
        let mut cells: Vec<_> = shelf.pick(ids).collect::<Result<_, _>>()?;
        cells.retain(|cell| exists(cell.label));
        (self.in_groups)(tools, &mut cells, 1, &|tools, cells| {
            cells.iter_mut().try_for_each(|cell| {
                let mut segment = Segment::new(tools, cell, level)?;
                while segment.advance(tools, cell)? == Progress::More {}
                Ok(())
            })
        })
    }

    /// Peels the first of the `arrivals`, and says how many.
    pub(super) fn peel(
        &self,
        shelf: &mut Shelf<'_>,
        tools: &Tools<S>,
        round: Round,
        arrivals: impl Iterator<Item = Result<u32, Failure>>,
    ) -> Result<u32, Failure> {
        let mut ids: Vec<u32> = arrivals.take(PEELED_PER_STEP).collect::<Result<_, _>>()?;
        ids.sort_unstable();
        // Smaller batches cost a little more each, but leave no thread idle for long at the end.
        let size = ids
            .len()
            .div_ceil(8 * rayon::current_num_threads())
            .next_multiple_of(GROUP as usize)
            .min(BATCH);
        let mut cells: Vec<_> = shelf.pick(ids).collect::<Result<_, _>>()?;
        (self.in_groups)(tools, &mut cells, size, &|tools, cells| {
            peel_cells(&tools.scheme, round, cells)
        })?;
        Ok(cells.len() as u32)
    }
}

impl Mixer {
    /// With threads, has `seal` write the frames of the next onions to leave, each with the number
    /// that `count` gives it in their order. No byte changes.
    pub fn frame_ahead<
        S: Scheme,
        F: Fn(&Tools<S>, PartyId, u32, &mut [u8]) -> Result<(), Failure> + Sync,
    >(
        &mut self,
        room: &mut Room<'_>,
        tools: &Tools<S>,
        round: Round,
        rng: &mut impl Rng,
        count: impl FnOnce(&mut dyn Iterator<Item = (PartyId, &mut u32)>) -> Result<F, Failure>,
    ) -> Result<(), Failure> {
        let Some(spread) = &tools.spread else {
            return Ok(());
        };
        let mut ids: Vec<_> = self
            .0
            .ring
            .draw_ahead(room.order, FRAMED_PER_STEP, rng)?
            .into_iter()
            .zip(0..)
            .collect();
        ids.sort_unstable();
        let picked = room
            .cells
            .pick(ids.iter().map(|id| id.0))
            .zip(&ids)
            .map(|(cell, id): (_, &(_, u32))| Ok((id.1, cell?)));
        let mut cells = picked.collect::<Result<Vec<_>, Failure>>()?;
        cells.retain(|(_, cell)| {
            cell.label.state == State::Sealed && cell.label.party != tools.scheme.party().get()
        });
        if cells.is_empty() {
            return Ok(());
        }
        cells.sort_unstable_by_key(|(turn, _)| *turn);
        let mut cells: Vec<_> = cells.into_iter().map(|(_, cell)| cell).collect();
        // From here on a cell's number stands for that of its frame on its link.
        let seal = count(
            &mut cells
                .iter_mut()
                .map(|cell| (PartyId::new(cell.label.party), &mut cell.id)),
        )?;
        let len = tools.parameters().onion_len::<S>(round);
        (spread.in_groups)(tools, &mut cells, 32, &|tools, cells| {
            cells.iter_mut().try_for_each(|cell| {
                cell.label.state = State::Framed;
                seal(
                    tools,
                    PartyId::new(cell.label.party),
                    cell.id,
                    frame(cell.label, cell.body, len)?,
                )
            })
        })
    }
}
