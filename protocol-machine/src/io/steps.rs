//! What goes into a step, and what comes out.

use core::fmt;

use onion_core::{PartyId, Round};

/// What a [`Machine`](crate::Machine) is told.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input<'a> {
    /// Do the next piece of work.
    Poll,
    /// Fill the next slot. Allowed at any time before `Start`.
    Message {
        /// The recipient, which may be ourselves.
        to: PartyId,
        /// At most the setting's message size. It may be empty.
        message: &'a [u8],
    },
    /// There are no more messages: fill the other slots with dummies and go to round 0.
    Start,
    /// These bytes came from the network, from anyone.
    Frame(&'a [u8]),
    /// This round's time is up. Its frames are late from now on.
    ///
    /// In lockstep, rounds close by themselves, and this aborts if the round is incomplete. A
    /// server of `relayed` takes the first of round 0 as the end of its wait for members.
    CloseRound(Round),
    /// Give up the run, and tell others so.
    Abort,
    /// The same, with a reason of the caller's own for [`Output::Aborted`].
    #[doc(hidden)] // For the pacers and `run-series`.
    GiveUp(AbortReason),
}

/// What a [`Machine`](crate::Machine) asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output<'a> {
    /// There may be more to do: poll again. Every other input that is taken gets this answer.
    Busy,
    /// All that needs no message is formed. The machine waits for [`Input::Start`].
    Ready,
    /// Send this frame, then poll again.
    Send {
        /// The party to send it to, never ourselves.
        to: PartyId,
        /// The bytes, valid until the next step.
        frame: &'a [u8],
    },
    /// The machine waits for this round's frames and, unless in lockstep, for [`Input::CloseRound`].
    ///
    /// Offer again every frame that was too early. If one is taken, poll before you sleep.
    Waiting(Round),
    /// Someone wrote this to us. Poll again.
    ///
    /// **Deliveries are neither one per sender nor the same for all parties.** A sender can aim all
    /// its slots at one party, and a corrupt one can make each of its onions a message of its own.
    /// So do not count them as votes.
    Deliver(&'a [u8]),
    /// The run is over for us, and keys and storage are wiped.
    ///
    /// **Drain your transport before you exit**: others need our last frames to finish, so go on
    /// sending those again until they are acknowledged. It is no receipt either. Another party may
    /// still abort, and then never gets what we wrote to it.
    Done,
    /// The run was given up, others are told, and keys and storage are wiped.
    ///
    /// Drain your transport as at [`Done`](Self::Done), or others wait until their patience ends.
    Aborted(AbortReason),
    /// In `relayed`, more deliveries came than there is room to tell apart. Poll again.
    ///
    /// The rest are not delivered. Nothing changes on the wire.
    Flooded,
}

/// Why a party gave up a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum AbortReason {
    /// A tally of missing checkpoints or twins reached the threshold.
    MissingCheckpoints,
    /// More onions came in a round than an honest run brings. Dropping some would be unsafe.
    Overflow,
    /// This party said that it had aborted. It may only be passing the word on.
    Told(PartyId),
    /// The caller gave [`Input::Abort`].
    Requested,
    /// A [`Pacer`](crate::Pacer) found a round's time past before the party had sent and heard it.
    Overdue,
    /// A [`Pacer`](crate::Pacer) needed everyone, and someone did not end round 0 in time.
    Absent,
    /// The scheme failed to seal or to exchange a key, or this crate has a bug.
    Fault,
    /// In lockstep, patience ended with frames still missing.
    ///
    /// [`Machine::waiting_for`](crate::Machine::waiting_for) says whose.
    Incomplete,
    /// In lockstep, this party sent an onion that its own count leaves out.
    Miscounted(PartyId),
    /// In `relayed`, fewer members than the quorum gave every server their whole batch.
    ///
    /// [`Machine::absent`](crate::Machine::absent) says who did not.
    NoQuorum,
}

impl fmt::Display for AbortReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingCheckpoints => f.write_str("too many checkpoints went missing"),
            Self::Overflow => f.write_str("more onions came than an honest run brings"),
            Self::Told(party) => write!(f, "party {party} aborted"),
            Self::Requested => f.write_str("the caller asked for it"),
            Self::Overdue => f.write_str("a round ended before we had sent and heard it"),
            Self::Absent => f.write_str("a party did not take part in round 0 in time"),
            Self::Incomplete => f.write_str("a round was still incomplete when its time was up"),
            Self::Miscounted(party) => write!(f, "party {party} sent onions that it did not count"),
            Self::NoQuorum => f.write_str("too few members took part"),
            Self::Fault => f.write_str("the cryptography failed"),
        }
    }
}

impl core::error::Error for AbortReason {}

/// Messages and their recipients are left out, as these values end up in logs.
impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Poll => f.write_str("Poll"),
            Self::Message { .. } => f.write_str("Message(..)"),
            Self::Start => f.write_str("Start"),
            Self::Frame(frame) => write!(f, "Frame({} bytes)", frame.len()),
            Self::CloseRound(round) => write!(f, "CloseRound({round})"),
            Self::Abort => f.write_str("Abort"),
            Self::GiveUp(reason) => write!(f, "GiveUp({reason:?})"),
        }
    }
}

/// Messages are left out, as these values end up in logs.
impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Busy => f.write_str("Busy"),
            Self::Ready => f.write_str("Ready"),
            Self::Send { to, frame } => write!(f, "Send({} bytes to {to})", frame.len()),
            Self::Waiting(round) => write!(f, "Waiting({round})"),
            Self::Deliver(_) => f.write_str("Deliver(..)"),
            Self::Flooded => f.write_str("Flooded"),
            Self::Done => f.write_str("Done"),
            Self::Aborted(reason) => write!(f, "Aborted({reason:?})"),
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Output<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::Debug2Format(self).format(f);
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Input<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::Debug2Format(self).format(f);
    }
}
