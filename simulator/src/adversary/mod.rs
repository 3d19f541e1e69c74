//! What an adversary sees and may do, and the strategies that come with this crate.

mod faults;
mod view;

pub use faults::Faults;
use protocol_machine::{PartyId, Round};
use test_kit::LinkFate;
pub(crate) use view::Origin;
pub use view::{Briefing, Capture, Mark, Notice, Packet, Question};

/// What a hostile member can try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mischief {
    /// Its onions do not open.
    Junk,
    /// After its batch it sends more onions, in round 0 and in round 1.
    Surplus,
    /// After its batch it tells every server that it has aborted.
    Abort,
    /// It gives each server all that it may, and from there everything goes to one honest server.
    Aim,
}

/// The paper's adversary.
///
/// It sees all traffic, the insides of the corrupt parties and how many messages each party
/// received, and nothing else. Every method has a default that lets the run go on undisturbed.
pub trait Adversary {
    /// Called before each run.
    fn begin(&mut self, _briefing: &Briefing) {}

    /// Whether a corrupt party sends an onion that it has formed, with or without a message.
    fn sends_own(&mut self, _has_message: bool) -> bool {
        true
    }

    /// Sees an onion on a link.
    ///
    /// Any fate but `Deliver` between two honest parties is a fault of the network, which only the
    /// estimate for lockstep covers.
    fn on_packet(&mut self, _packet: &Packet) -> LinkFate {
        LinkFate::Deliver
    }

    /// Sees any other frame on a link: an abort, the end of a round, or a server's list.
    fn on_notice(&mut self, _notice: &Notice) -> LinkFate {
        LinkFate::Deliver
    }

    /// An honest party to send junk to in this round, and how many authentic frames of it.
    fn junk(&mut self, _round: Round) -> Option<(PartyId, u32)> {
        None
    }

    /// In `relayed`, whether corrupt servers name `member` on the list that they send `server`.
    fn lists(&mut self, _server: PartyId, _member: PartyId) -> bool {
        true
    }

    /// What a corrupt member of `relayed` does in place of following the protocol.
    fn mischief(&mut self, _member: PartyId) -> Option<Mischief> {
        None
    }

    /// Sees, at the close of each round, all that the corrupt parties hold, and decides its fate.
    fn on_captures(&mut self, _round: Round, _captures: &mut [Capture]) {}

    /// Whether a game should make the two recipients in question corrupt, if it can.
    fn wants_corrupt_recipients(&self) -> bool {
        false
    }

    /// Which of the two recipients the target wrote to; `None` for a coin toss.
    fn guess(&mut self, question: &Question) -> Option<PartyId> {
        question.starved_recipient()
    }
}

impl<A: Adversary + ?Sized> Adversary for Box<A> {
    fn begin(&mut self, briefing: &Briefing) {
        (**self).begin(briefing);
    }

    fn sends_own(&mut self, has_message: bool) -> bool {
        (**self).sends_own(has_message)
    }

    fn on_packet(&mut self, packet: &Packet) -> LinkFate {
        (**self).on_packet(packet)
    }

    fn on_notice(&mut self, notice: &Notice) -> LinkFate {
        (**self).on_notice(notice)
    }

    fn junk(&mut self, round: Round) -> Option<(PartyId, u32)> {
        (**self).junk(round)
    }

    fn lists(&mut self, server: PartyId, member: PartyId) -> bool {
        (**self).lists(server, member)
    }

    fn mischief(&mut self, member: PartyId) -> Option<Mischief> {
        (**self).mischief(member)
    }

    fn on_captures(&mut self, round: Round, captures: &mut [Capture]) {
        (**self).on_captures(round, captures);
    }

    fn wants_corrupt_recipients(&self) -> bool {
        (**self).wants_corrupt_recipients()
    }

    fn guess(&mut self, question: &Question) -> Option<PartyId> {
        (**self).guess(question)
    }
}
