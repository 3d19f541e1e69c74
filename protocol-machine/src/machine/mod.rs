//! The step function. Each phase of the protocol has its module.
//!
//! Functions with large temporaries are never inlined, so that a microcontroller's stack holds
//! only one set of them at a time.

mod closing;
mod ending;
mod forming;
mod pacer;
#[cfg(feature = "parallel")]
mod parallel;
mod peeling;
mod receiving;
mod segment;
mod sending;
mod setup;

use core::fmt;

use chacha20::ChaCha20Rng;
use checkpoint_prf::Tally;
pub use pacer::Pacer;
use rand_core::Rng;

use crate::draw::{Generator, Purpose};
use crate::run::Context;
use crate::storage::{Sizes, Store};
use crate::{
    AbortReason, Counter, Counters, Error, HpkeScheme, Identity, Input, Link, Output, PartyId,
    Refusal, Round, Run, Scheme, frame,
};

/// The most items of light work, such as PRF draws or look-ups, in one step.
const CHUNK: u32 = 128;

/// One party in one run.
///
/// # The order of calls
///
/// 1. Give an [`Input::Message`] for each message, if any, and then [`Input::Start`]. You may
///    poll first, until [`Output::Ready`], to do most of the work before the message is known.
///    **The time of `Start` shows on the wire**, so it must not depend on having a message.
/// 2. Give [`Input::Poll`] until the answer is [`Output::Waiting`]. On the way, send each
///    [`Output::Send`] and take each [`Output::Deliver`].
/// 3. Offer each frame that comes as an [`Input::Frame`], at any time. Keep one that is
///    [`Refusal::TooEarly`], in room that you bound per peer, and offer it again later. Drop any
///    other that is refused.
/// 4. When the round's time is up, give [`Input::CloseRound`] and go to 2. If it is up before the
///    machine waits, give [`Input::Abort`]: onions that are all late single their sender out.
///    A [`Pacer`] does both for you.
/// 5. Stop at [`Output::Done`] or [`Output::Aborted`], not before: an aborting party still has
///    frames to send.
///
/// The same run, key, seed and inputs give the same bytes on every platform. A step does a
/// bounded amount of work: one layer, one frame, or a small piece of bookkeeping. The `batch`
/// feature makes that up to 32 layers, and so changes how often the answer is `Busy`.
///
/// Dropping a machine wipes its keys and the part of the storage that it used.
pub struct Machine<'a, S = HpkeScheme<'a>> {
    context: Context,
    me: PartyId,
    store: Store<'a>,
    /// `None` once the run is over.
    secrets: Option<Secrets<S>>,
    phase: Phase,
    round: Round,
    tally: Tally,
    counters: Counters,
    /// Whether [`Input::Start`] has come.
    started: bool,
    /// How many slots have a message.
    messages: u32,
    /// How many peers have their keys, how many cells their plan, how many checkpoints are listed.
    met: u32,
    planned: u32,
    expected: u32,
    /// How many of this round's arrivals are peeled.
    peeled: u32,
    /// Whether a pacer wants end-of-round frames sent, and what those of the peers have said.
    announces: bool,
    ends: pacer::Ends,
    #[cfg(feature = "parallel")]
    threads: Option<parallel::Threads<S>>,
    /// The last frame that was made outside a cell.
    notice: [u8; frame::OVERHEAD],
}

struct Secrets<S> {
    scheme: S,
    generator: Generator,
    rng: ChaCha20Rng,
    /// Work that spans steps.
    meeting: Option<setup::Meeting>,
    segment: Option<segment::Segment>,
}

/// Where the run is. The numbers say where the next step goes on.
#[derive(Clone, Copy)]
enum Phase {
    Clearing(usize),
    Meeting,
    Forming(forming::Progress),
    Ready,
    Sending,
    Announcing(PartyId),
    Receiving,
    Merging(u32),
    Checking(u32),
    Delivering,
    Notifying(AbortReason, ending::Notices),
    Wiping(Option<AbortReason>, usize),
    Ended(Option<AbortReason>),
}

/// An [`Output`] that borrows nothing yet.
#[derive(Clone, Copy)]
enum Event {
    Plain(Output<'static>),
    Onion { cell: u32, to: PartyId },
    Notice { to: PartyId },
    Message { cell: u32 },
}

const BUSY: Option<Event> = Some(Event::Plain(Output::Busy));

impl<'a> Machine<'a> {
    /// The party of `identity` in `run`. This uses up the run's number, unless it fails.
    ///
    /// `seed` is 32 bytes of a cryptographic generator. It is mixed with the secret key and the
    /// run, so a repeated seed does not repeat routes. `storage` has at least
    /// [`storage_len`](crate::Parameters::storage_len) bytes, of any content.
    #[inline(never)]
    pub fn new(
        run: &Run<'a>,
        identity: &mut Identity,
        seed: [u8; 32],
        storage: &'a mut [u8],
    ) -> Result<Self, Error> {
        Store::check(&Sizes::of::<HpkeScheme<'_>>(run.parameters()), storage)?;
        Self::with_scheme(identity.join(run)?, seed, storage)
    }
}

impl<'a, S: Scheme> Machine<'a, S> {
    /// A machine on a scheme with another back end, or on one of your own.
    ///
    /// `storage` has at least [`storage_len_for`](crate::Parameters::storage_len_for) bytes. See to
    /// that before [`Identity::join`], which uses up the run's number. A scheme of your own must
    /// itself refuse to join a run twice.
    pub fn with_scheme(scheme: S, seed: [u8; 32], storage: &'a mut [u8]) -> Result<Self, Error> {
        if scheme.party().get() >= scheme.run().parameters().parties() {
            return Err(Error::NotAMember);
        }
        let generator = Generator::derive(&scheme, seed).ok_or(Error::NoKey)?;
        Self::assemble(scheme, generator, storage)
    }

    #[inline(never)]
    fn assemble(scheme: S, generator: Generator, storage: &'a mut [u8]) -> Result<Self, Error> {
        let (context, me) = (scheme.run().context, scheme.party());
        let (parameters, sizes) = (&context.parameters, Sizes::of::<S>(&context.parameters));
        let mut rng = generator.stream(Purpose::Machine);

        let store = Store::new(&sizes, storage, [rng.next_u64(), rng.next_u64()]);
        Ok(Self {
            context,
            me,
            store: store.ok_or(Error::TooSmall {
                required: sizes.total(),
            })?,
            secrets: Some(Secrets {
                scheme,
                generator,
                rng,
                meeting: None,
                segment: None,
            }),
            phase: Phase::Clearing(0),
            round: Round::FIRST,
            tally: Tally::new(&parameters.schedule, parameters.threshold()),
            counters: Counters::default(),
            started: false,
            messages: 0,
            met: 0,
            planned: parameters.slots() * parameters.merging(),
            expected: 0,
            peeled: 0,
            announces: false,
            ends: pacer::Ends::default(),
            #[cfg(feature = "parallel")]
            threads: None,
            notice: [0; frame::OVERHEAD],
        })
    }

    /// Takes one input and gives one output. [`Input::Poll`] is never refused.
    pub fn step(&mut self, input: Input<'_>) -> Result<Output<'_>, Refusal> {
        match input {
            Input::Poll => return Ok(self.poll()),
            Input::Frame(bytes) => self
                .receive(bytes)
                .inspect_err(|&refusal| self.counters.add(Counter::of(refusal), 1))?,
            _ if !self.is_live() => return Err(Refusal::Late),
            Input::Message { to, message } => self.submit(to, message)?,
            Input::Start if self.started => return Err(Refusal::Late),
            Input::Start => self.started = true,
            Input::CloseRound(round) => self.close(round)?,
            Input::Abort => self.abort(AbortReason::Requested),
        }
        Ok(Output::Busy)
    }

    /// Our position in the roster.
    pub const fn party(&self) -> PartyId {
        self.me
    }

    /// The round that is open, being closed, or was reached when the run ended.
    pub const fn round(&self) -> Round {
        self.round
    }

    /// What was received, refused, merged and missed so far.
    pub const fn counters(&self) -> &Counters {
        &self.counters
    }

    /// The frame keys for `peer`, for a transport that greets its peers.
    pub fn link(&self, peer: PartyId) -> Result<Link, Error> {
        Link::new(&self.secrets.as_ref().ok_or(Error::NoKey)?.scheme, peer)
    }

    /// Whether the party has neither aborted nor finished.
    const fn is_live(&self) -> bool {
        !matches!(
            self.phase,
            Phase::Notifying(..) | Phase::Wiping(..) | Phase::Ended(_)
        )
    }

    fn poll(&mut self) -> Output<'_> {
        // A phase gives `None` if the scheme fails or a look-up that must succeed does not.
        let event = match self.phase {
            Phase::Clearing(from) => self.clear(from),
            Phase::Meeting => self.meet(),
            Phase::Forming(progress) => self.form(progress),
            Phase::Ready => self.await_start(),
            Phase::Sending => self.send(),
            Phase::Announcing(to) => self.announce(to),
            Phase::Receiving => self.await_close(),
            Phase::Merging(from) => self.merge(from),
            Phase::Checking(from) => self.check(from),
            Phase::Delivering => self.deliver(),
            Phase::Notifying(reason, notices) => self.notify(reason, notices),
            Phase::Wiping(reason, from) => self.wipe(reason, from),
            Phase::Ended(reason) => return reason.map_or(Output::Done, Output::Aborted),
        };
        match event {
            Some(event) => self.lend(event).unwrap_or(Output::Busy),
            None => {
                self.abort(AbortReason::Fault);
                Output::Busy
            }
        }
    }

    fn lend(&mut self, event: Event) -> Option<Output<'_>> {
        let (to, frame) = match event {
            Event::Plain(output) => return Some(output),
            Event::Message { cell } => {
                let cell = self.store.cells.get(cell)?;
                let len = cell.label.message_len as usize;
                return Some(Output::Deliver(cell.content(len)?.1));
            }
            Event::Onion { cell, to } => {
                let len = self.context.parameters.onion_len::<S>(self.round);
                (
                    to,
                    &*sending::frame_around(self.store.cells.get(cell)?, len)?,
                )
            }
            Event::Notice { to } => (to, self.notice.as_slice()),
        };
        self.counters.add(Counter::BytesSent, frame.len() as u64);
        Some(Output::Send { to, frame })
    }
}

impl<S> fmt::Debug for Machine<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Machine")
            .field("party", &self.me)
            .field("round", &self.round)
            .finish_non_exhaustive()
    }
}
