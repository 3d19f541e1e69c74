//! Adversaries that misbehave openly.

use protocol_machine::{PartyId, Round};

use crate::{Adversary, Briefing, Capture, LinkFate, Packet};

pub(super) enum Vandal {
    Crash(Round),
    Replay,
    /// Holds the target once a run has begun.
    Flood(Option<PartyId>),
    Withhold,
}

impl Adversary for Vandal {
    fn begin(&mut self, briefing: &Briefing) {
        if let Self::Flood(victim) = self {
            *victim = Some(briefing.target());
        }
    }

    fn sends_own(&mut self, has_message: bool) -> bool {
        has_message || !matches!(self, Self::Withhold)
    }

    fn on_packet(&mut self, _: &Packet) -> LinkFate {
        match self {
            Self::Replay => LinkFate::Duplicate,
            _ => LinkFate::Deliver,
        }
    }

    fn junk(&mut self, round: Round) -> Option<(PartyId, u32)> {
        match self {
            Self::Flood(victim) if round == Round::new(1) => victim.zip(Some(u32::MAX)),
            _ => None,
        }
    }

    fn on_captures(&mut self, round: Round, captures: &mut [Capture]) {
        match self {
            Self::Crash(last) if round >= *last => captures.iter_mut().for_each(Capture::discard),
            Self::Replay => captures.iter_mut().for_each(Capture::repeat),
            _ => {}
        }
    }
}
