//! Forming and peeling on rayon's threads.
//!
//! Each cell has its own streams of randomness and is worked on alone, so the bytes are those of
//! one thread.

use alloc::vec::Vec;
use core::ops::Range;

use onion_core::BATCH;
use rayon::prelude::*;

use super::peeling::peel_batch;
use super::segment::{Segment, Workshop, exists_at};
use super::{BUSY, Event, Machine};
use crate::Scheme;

/// The most onions that one step peels.
const PEELED_PER_STEP: usize = 1024;

/// The parallel ways to work. As pointers, they ask `Sync` only of schemes that use them.
pub(super) struct Threads<S> {
    pub wrap: fn(&mut Machine<'_, S>, Range<u32>, u8) -> Option<u32>,
    pub peel: fn(&mut Machine<'_, S>) -> Option<Event>,
}

impl<S: Scheme + Sync> Machine<'_, S> {
    /// Forms and peels on rayon's current thread pool from now on. The bytes do not change.
    ///
    /// A step then does up to 128 onions' worth of forming, or peels up to 1,024.
    pub fn use_threads(&mut self) {
        self.threads = Some(Threads {
            wrap: |machine, cells, level| machine.wrap_in_parallel(cells, level),
            peel: |machine| machine.peel_in_parallel(),
        });
    }

    fn wrap_in_parallel(&mut self, cells: Range<u32>, level: u8) -> Option<u32> {
        let secrets = self.secrets.as_ref()?;
        let workshop = Workshop::new(
            &self.context.parameters,
            &secrets.scheme,
            &secrets.generator,
        );
        let ids: Vec<u32> = cells.clone().collect();
        let jobs = cells.clone().zip(self.store.cells.pick(&ids));
        let jobs: Vec<_> = jobs
            .filter(|(_, cell)| exists_at(cell.label, level))
            .collect();
        jobs.into_par_iter()
            .with_max_len(1)
            .try_for_each(|(id, mut cell)| {
                let mut segment = Segment::new(&workshop, id, &mut cell, level)?;
                while !segment.advance(&workshop, &mut cell)? {}
                Some(())
            })?;
        Some(cells.end)
    }

    fn peel_in_parallel(&mut self) -> Option<Event> {
        let indices = (self.peeled..self.store.queues.arrived()).take(PEELED_PER_STEP);
        let mut ids: Vec<u32> = indices
            .map(|index| self.store.queues.arrival(index))
            .collect::<Option<_>>()?;
        ids.sort_unstable();
        self.peeled += ids.len() as u32;

        // Smaller batches cost a little more each, but leave no thread idle for long at the end.
        let size = ids
            .len()
            .div_ceil(8 * rayon::current_num_threads())
            .clamp(1, BATCH);
        let (parameters, scheme, round) = (
            &self.context.parameters,
            &self.secrets.as_ref()?.scheme,
            self.round,
        );
        let cells: Vec<_> = self.store.cells.pick(&ids).collect();
        let batches = cells.into_par_iter().chunks(size).with_max_len(1);
        batches.try_for_each(|batch| peel_batch(parameters, scheme, round, batch.into_iter()))?;
        BUSY
    }
}
