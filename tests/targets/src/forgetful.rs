//! The driver of `docs/testing.md`, which has a bug on purpose.

use std::time::Duration;

use test_kit::protocol_machine::{LockstepPacer, Output};
use test_kit::{Driver, Error, IdealMachine, Port, Seat};

pub struct MyDriver {
    machine: IdealMachine,
    pacer: LockstepPacer,
}

impl MyDriver {
    pub fn new(seat: &Seat) -> Result<Self, Error> {
        let pacer = LockstepPacer::new(Duration::ZERO, Seat::PATIENCE);
        Ok(Self {
            machine: seat.machine()?,
            pacer,
        })
    }
}

impl Driver for MyDriver {
    fn work(&mut self, port: &mut Port) {
        while let Some((_from, frame)) = port.receive() {
            let _ = self.machine.offer(&frame); // The bug: a frame that is too early is not kept.
        }
        loop {
            match self.pacer.poll(&mut self.machine, port.now()) {
                Output::Send { to, frame } => port.send(to, frame),
                Output::Deliver(message) => port.deliver(message),
                Output::Waiting(_) => return port.wake_at(self.pacer.wake_at()),
                Output::Done => return port.end(Ok(())),
                Output::Aborted(reason) => return port.end(Err(reason)),
                _ => {}
            }
        }
    }
}
