use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use protocol_machine::{AbortReason, PartyId};

use crate::header::Summary;
use crate::{Driver, Port};

/// All that happened in a run, in order. It owns its bytes, and prints as a line for each event.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    events: Vec<Event>,
}

/// What one party did at one time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    time: Duration,
    party: PartyId,
    act: Act,
}

/// What a driver does at its [`Port`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Act {
    /// It was called.
    Woke,
    /// It took this frame from that party's link.
    Received(PartyId, Vec<u8>),
    /// It sent that party this frame.
    Sent(PartyId, Vec<u8>),
    /// It handed its user this message.
    Delivered(Vec<u8>),
    /// It finished or aborted.
    Ended(Result<(), AbortReason>),
}

impl Event {
    /// When, on virtual time.
    pub const fn time(&self) -> Duration {
        self.time
    }

    /// Who.
    pub const fn party(&self) -> PartyId {
        self.party
    }

    /// What.
    pub const fn act(&self) -> &Act {
        &self.act
    }
}

impl Trace {
    pub(crate) fn record(&mut self, time: Duration, party: PartyId, acts: Vec<Act>) {
        let acts = [Act::Woke].into_iter().chain(acts);
        self.events
            .extend(acts.map(|act| Event { time, party, act }));
    }

    /// Every event.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// The part of it that is `party`'s.
    #[must_use]
    pub fn of(&self, party: PartyId) -> Self {
        Self {
            events: self.events_of(party).cloned().collect(),
        }
    }

    /// The messages that `party` delivered.
    pub fn delivered(&self, party: PartyId) -> impl Iterator<Item = &[u8]> {
        self.events_of(party).filter_map(|event| match &event.act {
            Act::Delivered(message) => Some(message.as_slice()),
            _ => None,
        })
    }

    /// How `party` ended, if it did.
    pub fn end(&self, party: PartyId) -> Option<Result<(), AbortReason>> {
        self.events_of(party).find_map(|event| match event.act {
            Act::Ended(result) => Some(result),
            _ => None,
        })
    }

    /// Gives one driver, with no network, the calls and frames that `party` had.
    ///
    /// A new driver of the same seat gives [`of(party)`](Self::of) again, unless its code has changed.
    #[must_use]
    pub fn replay(&self, party: PartyId, driver: &mut impl Driver) -> Self {
        let events: Vec<_> = self.events_of(party).collect();
        let mut replayed = Self::default();
        for call in events.chunk_by(|_, next| next.act != Act::Woke) {
            let frames = call.iter().filter_map(|event| match &event.act {
                Act::Received(from, frame) => Some((*from, frame.clone())),
                _ => None,
            });
            let time = call.first().map_or(Duration::ZERO, |event| event.time);
            let mut port = Port::new(time, frames.collect());
            driver.work(&mut port);
            replayed.record(time, party, port.acts);
        }
        replayed
    }

    fn events_of(&self, party: PartyId) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(move |event| event.party == party)
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms: party {} ", self.time.as_millis(), self.party)?;
        match &self.act {
            Act::Woke => f.write_str("wakes"),
            Act::Received(from, frame) => write!(f, "gets from {from} {}", Summary(frame)),
            Act::Sent(to, frame) => write!(f, "sends to {to} {}", Summary(frame)),
            Act::Delivered(message) => write!(f, "delivers \"{}\"", message.escape_ascii()),
            Act::Ended(Ok(())) => f.write_str("is done"),
            Act::Ended(Err(reason)) => write!(f, "aborts: {reason}"),
        }
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.events
            .iter()
            .try_for_each(|event| writeln!(f, "{event}"))
    }
}
