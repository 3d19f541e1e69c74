use core::fmt;

use onion_core::{PartyId, PublicKey};

use crate::io::Refusal;
use crate::setting::{Error, Parameters, Roster};
use crate::wire::{self, Context, Frame};

/// What all parties agree on before they start: parameters, roster and run number.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub(crate) context: Context,
    keys: &'a [PublicKey],
}

impl<'a> Run<'a> {
    /// Names a run. Each run of a key needs a higher `number` than the one before.
    pub fn new<K: AsRef<[PublicKey]>>(
        parameters: Parameters,
        roster: &'a Roster<K>,
        number: u64,
    ) -> Result<Self, Error> {
        let keys = roster.keys();
        if keys.len() != parameters.parties() as usize {
            return Err(Error::PartyCount {
                parameters: parameters.parties(),
                roster: keys.len() as u32,
            });
        }
        let context = Context::new(parameters, roster.digest(), number);
        Ok(Self { context, keys })
    }

    /// The same run, for a party that holds the roster's [digest](Roster::digest) and not its keys.
    ///
    /// Join it with [`Identity::join_as`](crate::Identity::join_as).
    pub fn from_digest(parameters: Parameters, roster: &[u8; 32], number: u64) -> Self {
        let context = Context::new(parameters, roster, number);
        Self { context, keys: &[] }
    }

    #[cfg(feature = "alloc")]
    pub(crate) const fn without_keys(&self) -> Run<'static> {
        Run {
            context: self.context,
            keys: &[],
        }
    }

    /// The run's setting.
    pub const fn parameters(&self) -> &Parameters {
        &self.context.parameters
    }

    /// The roster's keys, or none if the run was made from a digest.
    pub const fn keys(&self) -> &'a [PublicKey] {
        self.keys
    }

    /// The place of `key` in the roster.
    pub(crate) fn party_of(&self, key: &PublicKey) -> Result<PartyId, Error> {
        match self.keys.iter().position(|other| other == key) {
            Some(place) => Ok(PartyId::new(place as u32)),
            None if self.keys.is_empty() => Err(Error::MissingKey(PartyId::new(0))),
            None => Err(Error::NotAMember),
        }
    }

    /// The run's number.
    pub const fn number(&self) -> u64 {
        self.context.mark.number()
    }

    /// The hash of format version, parameters, roster and number, to which every key is bound.
    pub const fn id(&self) -> &[u8; 32] {
        &self.context.id
    }

    /// Reads a frame of this run, and who it claims to be from, **without authenticating it**.
    ///
    /// Use it to pick the [`Link`](crate::Link) that can check it, or to explain a mismatch.
    pub fn peek<'f>(&self, bytes: &'f [u8]) -> Result<(PartyId, Frame<'f>), Refusal> {
        wire::parse(&self.context, bytes)
    }

    /// Whether a frame says that it is of a later run than this one. Anyone can say so.
    ///
    /// A machine refuses frames of earlier and later runs alike, as [`Refusal::AnotherRun`]. If
    /// runs follow each other, keep the later ones like frames that are too early.
    pub fn precedes(&self, frame: &[u8]) -> bool {
        wire::run_number(frame).is_some_and(|number| number > self.number())
    }
}

impl fmt::Debug for Run<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("number", &self.number())
            .field("parameters", self.parameters())
            .finish_non_exhaustive()
    }
}
