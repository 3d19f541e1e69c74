use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

#[cfg(feature = "owned")]
use protocol_machine::OwnedMachine;
use protocol_machine::{
    Bytes, Identity, Machine, MachineBuilder, PartyId, PublicKey, Roster, Run, Scheme,
};

use crate::case::Letter;
use crate::ideal::padded;
use crate::{Error, Forger, IdealMachine, IdealScheme};

/// One party's place in a [`Case`](crate::Case): all that its driver is made from.
#[derive(Clone, Debug)]
pub struct Seat {
    pub(crate) run: Run<'static>,
    pub(crate) party: PartyId,
    pub(crate) seed: u64,
    pub(crate) mail: Vec<Letter>,
}

impl Seat {
    /// The round length for a driver's pacer. A frame that is [delayed](crate::LinkFate::Delay) takes longer.
    pub const PATIENCE: Duration = Duration::from_secs(1);

    /// The party's position in the roster.
    pub const fn party(&self) -> PartyId {
        self.party
    }

    /// What it is to write, as recipient and text.
    pub fn mail(&self) -> impl Iterator<Item = (PartyId, &[u8])> {
        self.mail
            .iter()
            .map(|letter| (letter.to, letter.text.as_slice()))
    }

    /// Its machine in lockstep, with its mail submitted, and not yet started.
    pub fn machine(&self) -> Result<IdealMachine, Error> {
        let len = self.run.parameters().storage_len_for::<IdealScheme<'_>>();
        let mut machine = self.builder().build(vec![0; len])?;
        self.submit(&mut machine)?;
        Ok(machine)
    }

    /// The same as an `OwnedMachine`, which is a ready [`Driver`](crate::Driver).
    ///
    /// A member of `relayed` then takes at most 256 messages.
    #[cfg(feature = "owned")]
    pub fn owned(&self) -> Result<OwnedMachine<(), IdealScheme<'static>>, Error> {
        let mut machine = self.builder().build_owned(Self::PATIENCE)?;
        self.submit(&mut machine)?;
        Ok(machine)
    }

    /// The same on real onions, which are far slower. All parties of a case must use one kind.
    #[cfg(feature = "owned")]
    pub fn real(&self) -> Result<OwnedMachine, Error> {
        let (mut identity, roster) = self.keys()?;
        let run = Run::new(*self.run.parameters(), &roster, self.run.number())?;
        let mut machine =
            Machine::builder(&run, &mut identity, [0; 32]).build_owned(Self::PATIENCE)?;
        self.submit(&mut machine)?;
        Ok(machine)
    }

    /// The start of any other machine on the ideal scheme. Submit its [mail](Self::mail) yourself.
    pub fn builder(&self) -> MachineBuilder<IdealScheme<'static>> {
        Machine::builder_on(IdealScheme::new(&self.run, self.party), [0; 32])
    }

    /// Its identity and the roster, for a driver that takes only real keys. **Anyone can work them out.**
    pub fn keys(&self) -> Result<(Identity, Roster<Vec<PublicKey>>), Error> {
        let identity = |party: u32| {
            // X25519 ignores some bits of the first byte.
            let name = [0]
                .into_iter()
                .chain(self.seed.to_le_bytes())
                .chain(party.to_le_bytes());
            Identity::from_secret(padded(name, 0))
        };
        let keys = (0..self.run.parameters().parties()).map(|party| identity(party).public_key());
        Ok((identity(self.party.get()), Roster::new(keys.collect())?))
    }

    /// The party gone corrupt.
    pub const fn forger(&self) -> Forger<IdealScheme<'static>> {
        Forger::new(IdealScheme::new(&self.run, self.party))
    }

    fn submit(&self, machine: &mut Machine<'_, impl Scheme, impl Bytes>) -> Result<(), Error> {
        Ok(self
            .mail()
            .try_for_each(|(to, text)| machine.submit(to, text))?)
    }
}
