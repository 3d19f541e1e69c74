//! The room in the outbox, as the handle and the driver share it.

use std::sync::Arc;

use run_series::message_board::Lane;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How many of our messages can wait for their fate, in each lane.
pub(crate) const OUTBOX: u32 = 16;

#[derive(Clone)]
pub(crate) struct Places {
    /// Direct delivery has only this lane.
    open: Arc<Semaphore>,
    hidden: Arc<Semaphore>,
    /// The unnamed messages that can yet await a reply.
    pub replies: Arc<Semaphore>,
}

impl Places {
    pub fn new() -> Self {
        let places = |count: u32| Arc::new(Semaphore::new(count as usize));
        Self {
            open: places(OUTBOX),
            hidden: places(OUTBOX),
            replies: places(0),
        }
    }

    pub fn take(&self, lane: Option<Lane>) -> Option<OwnedSemaphorePermit> {
        let places = match lane {
            Some(Lane::Hidden) => &self.hidden,
            _ => &self.open,
        };
        Arc::clone(places).try_acquire_owned().ok()
    }
}
