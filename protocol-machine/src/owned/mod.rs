//! A machine that brings all it needs.

mod backlog;

use alloc::vec::Vec;
use core::ops::{Deref, DerefMut};
use core::time::Duration;

pub use backlog::Backlog;
use onion_core::{Dalek, Directory, PartyId, PublicKey};

use crate::io::{Input, Output, Refusal};
use crate::keys::{HpkeScheme, Identity, Run};
use crate::machine::Machine;
use crate::pacer::LockstepPacer;
use crate::setting::{Error, Parameters};

type Inner<K> = Machine<'static, HpkeScheme<'static, Dalek, K>, Vec<u8>>;

/// A [`Machine`] in lockstep that owns its storage and keys, and keeps early frames itself.
///
/// It is `Send + 'static` if its keys are. The machine's queries work on it too. A member has room for 256 deliveries.
#[derive(Debug)]
pub struct OwnedMachine<K = Vec<PublicKey>> {
    machine: Inner<K>,
    parameters: Parameters,
    pacer: LockstepPacer,
    backlog: Backlog,
}

impl OwnedMachine {
    /// The same as [`Machine::new`]. It is [`Error::TooSmall`] if there is not enough memory.
    ///
    /// `run` has the whole roster. A member that has not uses [`with_keys`](Self::with_keys).
    pub fn new(
        run: &Run<'_>,
        identity: &mut Identity,
        seed: [u8; 32],
        pacer: LockstepPacer,
    ) -> Result<Self, Error> {
        let key = identity.public_key();
        let me = match run.keys().iter().position(|other| *other == key) {
            Some(place) => PartyId::new(place as u32),
            None if run.keys().is_empty() => return Err(Error::MissingKey(PartyId::new(0))),
            None => return Err(Error::NotAMember),
        };
        Self::with_keys(run, identity, me, run.keys().to_vec(), seed, pacer)
    }
}

impl<K: Directory> OwnedMachine<K> {
    /// The machine of party `me`, with `keys` in place of the roster's, as in [`Identity::join_as`].
    pub fn with_keys(
        run: &Run<'_>,
        identity: &mut Identity,
        me: PartyId,
        keys: K,
        seed: [u8; 32],
        pacer: LockstepPacer,
    ) -> Result<Self, Error> {
        let parameters = *run.parameters();
        let len = match parameters.is_member(me) {
            true => parameters.member_storage_len(256),
            false => parameters.storage_len(),
        };
        let mut storage = Vec::new();
        storage
            .try_reserve_exact(len)
            .map_err(|_| Error::TooSmall {
                required: len as u64,
            })?;
        storage.resize(len, 0);
        let scheme = identity.join_as(&run.without_keys(), me, keys)?;
        let mut machine = Machine::with_storage(scheme, seed, storage)?;
        // A machine that has yet to be polled does not refuse.
        let _ = machine.use_lockstep();
        Ok(Self {
            machine,
            parameters,
            pacer,
            backlog: Backlog::default(),
        })
    }

    /// Takes a frame now, or keeps it for later.
    ///
    /// Your transport must know that it came `from` that party, whose room it takes. It is
    /// [`Refusal::TooEarly`] only when that room is full, which holds a whole round.
    pub fn offer(&mut self, from: PartyId, frame: &[u8]) -> Result<(), Refusal> {
        let parameters = &self.parameters;
        let limit = match parameters.is_member(from) {
            _ if from.get() >= parameters.parties() => return Err(Refusal::NotAuthentic),
            true => (parameters.share().1 as usize + 1) * parameters.max_frame_len(),
            false => parameters.storage_len(),
        };
        match self.machine.step(Input::Frame(frame)) {
            Err(Refusal::TooEarly) => self.backlog.keep(from, frame, limit),
            answer => answer.map(drop),
        }
    }

    /// One step of work. At `Ready` or `Waiting`, sleep until a frame comes or [`wake_at`](Self::wake_at).
    pub fn poll(&mut self, now: Duration) -> Output<'_> {
        self.backlog
            .offer(|frame| self.machine.step(Input::Frame(frame)).map(drop));
        match self.pacer.poll(&mut self.machine, now) {
            Output::Waiting(round) if self.backlog.is_due(round.get().into()) => Output::Busy,
            output => output,
        }
    }

    /// Gives it a message, as [`Input::Message`] does.
    pub fn submit(&mut self, to: PartyId, message: &[u8]) -> Result<(), Refusal> {
        self.machine.step(Input::Message { to, message }).map(drop)
    }

    /// Gives the run up, as [`Input::Abort`] does. Go on polling.
    pub fn abort(&mut self) -> Result<(), Refusal> {
        self.machine.step(Input::Abort).map(drop)
    }

    /// The machine's own step, which knows nothing of the early frames or the pacer.
    #[deprecated(
        note = "it passes over the early frames; use `offer`, `poll`, `submit` and `abort`"
    )]
    pub fn step(&mut self, input: Input<'_>) -> Result<Output<'_>, Refusal> {
        self.machine.step(input)
    }

    /// When the machine needs its next poll at the latest.
    pub fn wake_at(&self) -> Duration {
        self.pacer.wake_at()
    }
}

impl<K> Deref for OwnedMachine<K> {
    type Target = Inner<K>;

    fn deref(&self) -> &Inner<K> {
        &self.machine
    }
}

impl<K> DerefMut for OwnedMachine<K> {
    fn deref_mut(&mut self) -> &mut Inner<K> {
        &mut self.machine
    }
}
