//! One way to make any machine.

#[cfg(feature = "alloc")]
mod owned;

use core::fmt;
use core::time::Duration;

use onion_core::{Dalek, Directory, PartyId};
use zeroize::Zeroizing;

use crate::io::Refusal;
use crate::keys::{HpkeScheme, Identity, Run, Scheme};
use crate::machine::{Bytes, Machine, check_storage};
use crate::setting::{Error, Parameters};

/// Makes a machine in lockstep, unless told otherwise. Start at [`Machine::builder`].
///
/// | To choose | Call |
/// |---|---|
/// | Storage that you lend or give | `build` |
/// | A machine that brings its storage, keeps early frames and watches the time | `build_owned`, with the `alloc` feature |
/// | A role in `relayed` | Nothing: it follows from the place in the roster |
/// | Fewer keys than the whole roster | [`as_party`](Self::as_party) |
/// | Another back end, or a scheme of your own | [`Machine::builder_on`] |
///
/// `Who` is [`InRoster`], [`AsParty`] or a [`Scheme`].
#[must_use]
pub struct MachineBuilder<Who> {
    who: Who,
    choices: Choices,
}

/// A party that is found in the run's roster by its key.
#[derive(Debug)]
pub struct InRoster<'a, 'i> {
    run: Run<'a>,
    identity: &'i mut Identity,
}

/// A party that names its place, and brings the keys that it needs.
#[derive(Debug)]
pub struct AsParty<'a, 'i, K> {
    run: Run<'a>,
    identity: &'i mut Identity,
    party: PartyId,
    keys: K,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Rounds {
    Lockstep,
    Timed,
}

struct Choices {
    seed: Zeroizing<[u8; 32]>,
    rounds: Rounds,
    quorum: Option<u32>,
    #[allow(dead_code, reason = "only an owned machine has a clock")]
    start: Duration,
}

impl<'a> Machine<'a> {
    /// Begins the machine of `identity` in `run`.
    ///
    /// `seed` is 32 bytes of a cryptographic generator. Building uses up the run's number, unless
    /// it fails.
    pub fn builder<'i>(
        run: &Run<'a>,
        identity: &'i mut Identity,
        seed: [u8; 32],
    ) -> MachineBuilder<InRoster<'a, 'i>> {
        MachineBuilder::new(
            InRoster {
                run: *run,
                identity,
            },
            seed,
        )
    }
}

impl<S: Scheme> Machine<'_, S> {
    /// Begins a machine on another back end, or on a scheme of your own.
    ///
    /// [`Identity::join`] has used up the run's number by now, even if building fails. A scheme of
    /// your own must itself refuse to join a run twice.
    pub fn builder_on(scheme: S, seed: [u8; 32]) -> MachineBuilder<S> {
        MachineBuilder::new(scheme, seed)
    }
}

impl<Who> MachineBuilder<Who> {
    fn new(who: Who, seed: [u8; 32]) -> Self {
        let choices = Choices {
            seed: Zeroizing::new(seed),
            rounds: Rounds::Lockstep,
            quorum: None,
            start: Duration::ZERO,
        };
        Self { who, choices }
    }

    /// Ends rounds by the clock, and not when they are complete. See [`timed`](crate::timed).
    ///
    /// Building is then [`Error::NeedsLockstep`] for a setting that
    /// [needs lockstep](Parameters::needs_lockstep).
    pub fn timed_rounds(mut self) -> Self {
        self.choices.rounds = Rounds::Timed;
        self
    }

    /// Lets a server of `relayed` go on with so many `members`. **Below all of them, absence
    /// leaks**: see [`Machine::use_quorum`].
    pub fn quorum(mut self, members: u32) -> Self {
        self.choices.quorum = Some(members);
        self
    }
}

impl<'a, 'i> MachineBuilder<InRoster<'a, 'i>> {
    /// Joins as `party`, with `keys` in place of the roster's.
    ///
    /// A relay needs everyone's keys. A member needs only its [`Contacts`](crate::Contacts), and a
    /// run [from the roster's digest](Run::from_digest).
    pub fn as_party<K: Directory>(
        self,
        party: PartyId,
        keys: K,
    ) -> MachineBuilder<AsParty<'a, 'i, K>> {
        let InRoster { run, identity } = self.who;
        MachineBuilder {
            who: AsParty {
                run,
                identity,
                party,
                keys,
            },
            choices: self.choices,
        }
    }

    /// The machine, on at least [`storage_len`](Parameters::storage_len) bytes of any content.
    ///
    /// `storage` may be lent, as a `&mut [u8]`, or given, as a `Vec<u8>`.
    pub fn build<B: Bytes>(self, storage: B) -> Result<Machine<'a, HpkeScheme<'a>, B>, Error> {
        let party = self.who.party()?;
        let keys = self.who.run.keys();
        self.as_party(party, keys).build(storage)
    }
}

impl<'a, K: Directory> MachineBuilder<AsParty<'a, '_, K>> {
    /// The machine, on lent or given storage. A member needs only
    /// [`member_storage_len`](Parameters::member_storage_len) bytes.
    pub fn build<B: Bytes>(
        self,
        storage: B,
    ) -> Result<Machine<'a, HpkeScheme<'a, Dalek, K>, B>, Error> {
        let AsParty {
            run,
            identity,
            party,
            keys,
        } = self.who;
        self.choices.check(run.parameters())?;
        check_storage(run.parameters(), party, storage.as_ref())?;
        let scheme = identity.join_as(&run, party, keys)?;
        self.choices.assemble(scheme, storage)
    }
}

impl<S: Scheme> MachineBuilder<S> {
    /// The machine, on at least [`storage_len_for`](Parameters::storage_len_for) bytes, lent or given.
    pub fn build<'a, B: Bytes>(self, storage: B) -> Result<Machine<'a, S, B>, Error> {
        self.choices.check(self.who.run().parameters())?;
        self.choices.assemble(self.who, storage)
    }
}

impl InRoster<'_, '_> {
    fn party(&self) -> Result<PartyId, Error> {
        self.run.party_of(&self.identity.public_key())
    }
}

impl Choices {
    fn check(&self, parameters: &Parameters) -> Result<(), Error> {
        match self.rounds {
            Rounds::Timed if parameters.needs_lockstep() => Err(Error::NeedsLockstep),
            Rounds::Timed | Rounds::Lockstep => Ok(()),
        }
    }

    fn assemble<'a, S: Scheme, B: Bytes>(
        &self,
        scheme: S,
        storage: B,
    ) -> Result<Machine<'a, S, B>, Error> {
        let mut machine = Machine::with_storage(scheme, *self.seed, storage)?;
        // A machine that has yet to be polled refuses nothing.
        let _ = self.apply(&mut machine);
        Ok(machine)
    }

    fn apply(&self, machine: &mut Machine<'_, impl Scheme, impl Bytes>) -> Result<(), Refusal> {
        if self.rounds == Rounds::Lockstep {
            machine.use_lockstep()?;
        }
        self.quorum
            .map_or(Ok(()), |members| machine.use_quorum(members))
    }
}

impl<Who> fmt::Debug for MachineBuilder<Who> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MachineBuilder(..)")
    }
}
