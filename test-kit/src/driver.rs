use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

use protocol_machine::{AbortReason, PartyId};
#[cfg(feature = "owned")]
use protocol_machine::{Output, OwnedMachine, Scheme};

use crate::Act;

/// The code around one party's machine. A closure that takes a [`Port`] is one.
pub trait Driver {
    /// Takes the frames that have come, and does all that can be done now.
    ///
    /// It is called at time zero, whenever frames have come, and at the time that it last
    /// [asked for](Port::wake_at). It is not called again once it has [ended](Port::end).
    fn work(&mut self, port: &mut Port);
}

impl<F: FnMut(&mut Port)> Driver for F {
    fn work(&mut self, port: &mut Port) {
        self(port);
    }
}

/// A driver's socket, clock and user, for one call.
#[derive(Debug)]
pub struct Port {
    pub(crate) now: Duration,
    pub(crate) inbox: VecDeque<(PartyId, Vec<u8>)>,
    pub(crate) acts: Vec<Act>,
    pub(crate) wake: Option<Duration>,
}

impl Port {
    pub(crate) const fn new(now: Duration, inbox: VecDeque<(PartyId, Vec<u8>)>) -> Self {
        Self {
            now,
            inbox,
            acts: Vec::new(),
            wake: None,
        }
    }

    /// The virtual time. It stands still during a call.
    pub const fn now(&self) -> Duration {
        self.now
    }

    /// The next frame that has come, and the party on whose link it came.
    pub fn receive(&mut self) -> Option<(PartyId, Vec<u8>)> {
        let (from, frame) = self.inbox.pop_front()?;
        self.acts.push(Act::Received(from, frame.clone()));
        Some((from, frame))
    }

    /// Puts a frame on the network. The [ready checks](crate::check) need it bare, as the machine gave it.
    pub fn send(&mut self, to: PartyId, frame: &[u8]) {
        self.acts.push(Act::Sent(to, frame.to_vec()));
    }

    /// Hands a message to the user.
    pub fn deliver(&mut self, message: &[u8]) {
        self.acts.push(Act::Delivered(message.to_vec()));
    }

    /// Says that the run is over for this party.
    pub fn end(&mut self, result: Result<(), AbortReason>) {
        self.acts.push(Act::Ended(result));
    }

    /// Asks for a call at this time, even if no frame comes, in place of any time asked for before.
    pub const fn wake_at(&mut self, time: Duration) {
        self.wake = Some(time);
    }
}

#[cfg(feature = "owned")]
impl<K, S: Scheme> Driver for OwnedMachine<K, S> {
    fn work(&mut self, port: &mut Port) {
        while let Some((from, frame)) = port.receive() {
            // A refused frame changes nothing.
            let _ = self.offer(from, &frame);
        }
        loop {
            match self.poll(port.now()) {
                Output::Send { to, frame } => port.send(to, frame),
                Output::Deliver(message) => port.deliver(message),
                Output::Ready | Output::Waiting(_) => return port.wake_at(self.wake_at()),
                Output::Done => return port.end(Ok(())),
                Output::Aborted(reason) => return port.end(Err(reason)),
                _ => {}
            }
        }
    }
}
