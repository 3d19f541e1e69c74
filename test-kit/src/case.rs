use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use protocol_machine::{Parameters, PartyId, Refusal, Run};

use crate::ideal::padded;
use crate::{Driver, Error, IdealScheme, LinkFate, Network, Seat, Trace};

/// One run, written down: the setting, the messages, and the schedule of delivery.
///
/// Frames are numbered from 0 in the order of sending. Each takes a millisecond, unless a
/// [fault](Self::fault) strikes its number. The same case and drivers give the same [`Trace`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Case {
    pub(crate) parameters: Parameters,
    pub(crate) seed: u64,
    pub(crate) mail: Vec<Letter>,
    pub(crate) faults: BTreeMap<u64, LinkFate>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Letter {
    pub from: PartyId,
    pub to: PartyId,
    pub text: Vec<u8>,
}

impl Case {
    /// The most parties in a case.
    pub const MAX_PARTIES: u32 = 256;
    /// The most bytes of storage that its machines may need together.
    pub const MAX_STORAGE: usize = 1 << 30;

    /// A run in which nobody writes, on a network without faults.
    pub fn new(parameters: Parameters) -> Result<Self, Error> {
        let each = parameters.storage_len_for::<IdealScheme<'_>>();
        let storage = each.saturating_mul(parameters.parties() as usize);
        if parameters.parties() > Self::MAX_PARTIES || storage > Self::MAX_STORAGE {
            return Err(Error::TooLarge);
        }
        Ok(Self {
            parameters,
            seed: 0,
            mail: Vec::new(),
            faults: BTreeMap::new(),
        })
    }

    /// Gives the run other keys, routes and checkpoints.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Adds a message. It is refused if a machine would refuse it.
    pub fn send(
        mut self,
        from: PartyId,
        to: PartyId,
        text: impl AsRef<[u8]>,
    ) -> Result<Self, Error> {
        let text = text.as_ref();
        self.admits(from, to, text)?;
        self.mail.push(Letter {
            from,
            to,
            text: text.to_vec(),
        });
        Ok(self)
    }

    pub(crate) fn admits(&self, from: PartyId, to: PartyId, text: &[u8]) -> Result<(), Refusal> {
        let limit = self.parameters.message_size();
        let written = self
            .mail
            .iter()
            .filter(|letter| letter.from == from)
            .count();
        if from.max(to).get() >= self.parameters.parties() {
            Err(Refusal::NoSuchParty)
        } else if text.len() > limit as usize {
            Err(Refusal::MessageTooLong { limit })
        } else if written >= self.parameters.slots() as usize {
            Err(Refusal::NoFreeSlot)
        } else {
            Ok(())
        }
    }

    /// Decides what becomes of the frame with this number.
    pub fn fault(mut self, frame: u64, fate: LinkFate) -> Self {
        self.faults.insert(frame, fate);
        self
    }

    /// The setting.
    pub const fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The messages, as sender, recipient and text.
    pub fn mail(&self) -> impl Iterator<Item = (PartyId, PartyId, &[u8])> {
        self.mail
            .iter()
            .map(|letter| (letter.from, letter.to, letter.text.as_slice()))
    }

    /// The faults, each with the number of its frame.
    pub fn faults(&self) -> impl Iterator<Item = (u64, LinkFate)> {
        self.faults.iter().map(|(&frame, &fate)| (frame, fate))
    }

    /// The run that its ideal machines join.
    pub fn run(&self) -> Run<'static> {
        Run::from_digest(self.parameters, &padded(self.seed.to_le_bytes(), 0), 1)
    }

    /// Each party's place, in the order of the roster.
    pub fn seats(&self) -> impl Iterator<Item = Seat> {
        let run = self.run();
        let parties = (0..self.parameters.parties()).map(PartyId::new);
        parties.map(move |party| {
            let written = self.mail.iter().filter(|letter| letter.from == party);
            Seat {
                run,
                party,
                seed: self.seed,
                mail: written.cloned().collect(),
            }
        })
    }

    /// Has `make` make each party's driver, and plays the run to its end.
    pub fn play<D: Driver>(
        &self,
        make: impl FnMut(&Seat) -> Result<D, Error>,
    ) -> Result<Trace, Error> {
        Ok(Network::new(self, make)?.finish())
    }
}
