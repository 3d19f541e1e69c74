//! What the parts work with, and how they cut work into steps.

use checkpoint_prf::{Checkpoint, PairKey, Schedule};

use crate::io::Failure;
use crate::keys::{Generator, Scheme};
use crate::setting::Parameters;

/// The most items of light work, such as PRF draws or look-ups, in one step.
pub(crate) const CHUNK: u32 = 128;

/// Where a piece of work stands after a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Progress {
    More,
    Finished,
}

impl Progress {
    pub const fn finished_if(finished: bool) -> Self {
        if finished { Self::Finished } else { Self::More }
    }
}

/// All that forming and peeling read.
#[derive(Clone)]
pub(crate) struct Tools<S> {
    pub scheme: S,
    pub generator: Generator,
    #[cfg(feature = "parallel")]
    pub spread: Option<super::threads::Spread<S>>,
}

impl<S: Scheme> Tools<S> {
    #[inline]
    pub fn new(scheme: S, seed: [u8; 32]) -> Result<Self, Failure> {
        Ok(Self {
            generator: Generator::derive(&scheme, seed)?,
            scheme,
            #[cfg(feature = "parallel")]
            spread: None,
        })
    }

    pub fn parameters(&self) -> &Parameters {
        self.scheme.run().parameters()
    }
}

/// The checkpoints of one sender and one verifier, while they are being drawn.
#[derive(Clone)]
pub(super) struct Draws {
    key: PairKey,
    next: u64,
}

impl Draws {
    pub const fn new(key: PairKey) -> Self {
        Self { key, next: 0 }
    }

    /// Makes a step's worth of draws.
    pub fn advance(
        &mut self,
        schedule: &Schedule,
        mut take: impl FnMut(&Checkpoint) -> Result<(), Failure>,
    ) -> Result<Progress, Failure> {
        let all = schedule.draws(&self.key);
        let draws = self.next..all.min(self.next + u64::from(CHUNK));
        self.next = draws.end;
        draws
            .filter_map(|index| schedule.draw(&self.key, index))
            .try_for_each(|checkpoint| take(&checkpoint))?;
        Ok(Progress::finished_if(self.next == all))
    }
}
