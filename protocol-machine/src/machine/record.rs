//! The part of a party's state that outlives its keys.

use onion_core::{PartyId, Round};

use super::phase::{Pace, Phase};
use crate::io::{Counters, Failure};
use crate::parts::{Counts, Links, Presence};
use crate::setting::Parameters;

/// What is no secret, and can still be asked once the run is over.
#[derive(Clone)]
pub(super) struct Record {
    pub phase: Phase,
    pub pace: Pace,
    /// Whether [`Input::Start`](crate::Input::Start) has come.
    pub started: bool,
    pub links: Links,
    pub presence: Presence,
    pub counters: Counters,
}

impl Record {
    #[inline(never)]
    pub fn new(me: PartyId, parameters: &Parameters) -> Self {
        let mut record = Self {
            phase: Phase::Clearing(0),
            pace: Pace::Timed,
            started: false,
            links: Links::new(me, parameters.peers_of(me)),
            presence: Presence::new(parameters),
            counters: Counters::default(),
        };
        if parameters.is_relayed() {
            record.use_lockstep();
        }
        record
    }

    pub const fn use_lockstep(&mut self) {
        self.pace = Pace::Lockstep;
        self.links.demand(Counts::Exact);
    }

    /// Whether round 0 has gone on to the servers' lists.
    pub const fn compares_lists(&self) -> bool {
        self.presence.is_closed() && self.links.round().get() == 0
    }

    /// Whether all that we wait for has come.
    pub fn is_complete(&self) -> Result<bool, Failure> {
        match self.compares_lists() {
            true => self.presence.verdict(),
            false => Ok(self.links.all_complete()),
        }
    }

    /// All the round's onions have left. Unless rounds are merely timed, peers are told how many.
    pub fn begin_counting(&mut self, parameters: &Parameters) {
        let audience = match parameters.is_last(self.links.round()) {
            true => parameters.parties(),
            false => parameters.relays(),
        };
        let told = if self.pace == Pace::Timed {
            0
        } else {
            u32::MAX
        };
        self.links.begin_telling(told, audience);
        self.phase = Phase::Counting;
    }

    /// Stops waiting.
    pub fn close(&mut self, parameters: &Parameters) {
        if parameters.members() > 0
            && !self.presence.is_closed()
            && self.links.round() == Round::FIRST
        {
            self.presence.close();
            self.phase = Phase::Listing;
        } else if !(parameters.is_relayed() && parameters.is_last(self.links.round())) {
            self.phase = Phase::Peeling;
        }
    }
}
