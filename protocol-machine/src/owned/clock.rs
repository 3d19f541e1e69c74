//! Either pacer, behind one pair of calls.

use core::time::Duration;

use crate::io::Output;
use crate::keys::Scheme;
use crate::machine::{Bytes, Machine};
use crate::pacer::{LockstepPacer, Pacer};

#[derive(Clone, Debug)]
pub(crate) enum Clock {
    Lockstep(LockstepPacer),
    Timed(Pacer),
}

impl Clock {
    pub fn poll<'m>(
        &mut self,
        machine: &'m mut Machine<'_, impl Scheme, impl Bytes>,
        now: Duration,
    ) -> Output<'m> {
        match self {
            Self::Lockstep(pacer) => pacer.poll(machine, now),
            Self::Timed(pacer) => pacer.poll(machine, now),
        }
    }

    pub fn wake_at(&self, machine: &Machine<'_, impl Scheme, impl Bytes>) -> Duration {
        match self {
            Self::Lockstep(pacer) => pacer.wake_at(),
            Self::Timed(pacer) => pacer.wake_at(machine),
        }
    }
}
