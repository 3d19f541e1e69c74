use core::fmt;

use sha2::{Digest, Sha256};

use crate::frame::{self, RunMark};
use crate::{Error, Frame, Parameters, PartyId, PublicKey, Refusal, Roster};

/// What all parties agree on before they start: parameters, roster and run number.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub(crate) context: Context,
    keys: &'a [PublicKey],
}

/// A run without its keys.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    pub parameters: Parameters,
    pub id: [u8; 32],
    pub mark: RunMark,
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
        let setting: [u8; 32] = Sha256::digest(parameters.to_bytes()).into();
        let id = Sha256::new_with_prefix(b"pi-butterfly v1 run")
            .chain_update(setting)
            .chain_update(roster.digest())
            .chain_update(number.to_be_bytes())
            .finalize()
            .into();
        let mark = RunMark::new(number, &setting, roster.digest());
        Ok(Self {
            context: Context {
                parameters,
                id,
                mark,
            },
            keys,
        })
    }

    /// The run's setting.
    pub const fn parameters(&self) -> &Parameters {
        &self.context.parameters
    }

    /// The roster's keys.
    pub const fn keys(&self) -> &'a [PublicKey] {
        self.keys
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
        frame::parse(&self.context, bytes)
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
