//! A party's secret. Its stored bytes are `'I' | version | secret | joined | last run`.

use core::fmt;

use onion_core::{
    Cipher, Dalek, Directory, Hpke, PartyId, Peeled, PublicKey, SecretKey, X25519, peel,
};
use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::run::Run;
use super::scheme::HpkeScheme;
use crate::setting::{Error, Parameters, Stored};

/// A secret key, and the last run that it joined. It wipes the key when dropped.
///
/// A party that takes part in one run twice sends two batches with the same checkpoints, which
/// tells them from its messages. So an identity joins each run number at most once, and cannot
/// be cloned. To keep that across restarts, store [`to_bytes`](Self::to_bytes) durably after
/// making a machine and before sending its first frame.
pub struct Identity {
    secret: SecretKey,
    last_run: Option<u64>,
}

impl Identity {
    /// A fresh identity.
    ///
    /// This takes a generator of `rand_core` 0.10. With an older one the compiler speaks of
    /// `DerefMut`: fill 32 bytes from it, and call [`from_secret`](Self::from_secret).
    pub fn generate<R: CryptoRng + ?Sized>(rng: &mut R) -> Self {
        Self {
            secret: SecretKey::generate(rng),
            last_run: None,
        }
    }

    /// A fresh identity from 32 bytes of a cryptographic generator, never used before.
    pub fn from_secret(secret: [u8; 32]) -> Self {
        Self {
            secret: SecretKey::from_bytes(secret),
            last_run: None,
        }
    }

    /// The key to put in the roster.
    pub fn public_key(&self) -> PublicKey {
        self.secret.public_key()
    }

    /// The number of the last run that this identity joined.
    pub const fn last_run(&self) -> Option<u64> {
        self.last_run
    }

    /// Uses up the run's number, and gives the scheme for [`Machine::with_scheme`].
    ///
    /// [`Machine::with_scheme`]: crate::Machine::with_scheme
    pub fn join<'a>(&mut self, run: &Run<'a>) -> Result<HpkeScheme<'a>, Error> {
        self.join_if(run, |_| Ok(()))
    }

    /// The same, unless `check` refuses our place in the roster.
    #[inline(never)]
    pub(crate) fn join_if<'a>(
        &mut self,
        run: &Run<'a>,
        check: impl FnOnce(PartyId) -> Result<(), Error>,
    ) -> Result<HpkeScheme<'a>, Error> {
        if run.keys().is_empty() {
            return Err(Error::MissingKey(PartyId::new(0)));
        }
        let cipher =
            Hpke::new(&self.secret, run.keys(), run.id()).map_err(|_| Error::NotAMember)?;
        check(cipher.party())?;
        self.use_number(run.number())?;
        Ok(HpkeScheme { run: *run, cipher })
    }

    /// Joins as `party`, with `keys` in place of the roster's.
    ///
    /// A relay needs everyone's keys. A member needs only its [`Contacts`](crate::Contacts).
    #[inline(never)]
    pub fn join_as<'a, K: Directory>(
        &mut self,
        run: &Run<'a>,
        party: PartyId,
        keys: K,
    ) -> Result<HpkeScheme<'a, Dalek, K>, Error> {
        let cipher = Hpke::with_directory(&self.secret, party, keys, run.id())
            .map_err(|_| Error::NotAMember)?;
        let parameters = run.parameters();
        if party.get() >= parameters.parties() {
            return Err(Error::NotAMember);
        } else if let Some(peer) = (0..parameters.peers_of(party))
            .map(PartyId::new)
            .find(|&peer| !cipher.knows(peer))
        {
            return Err(Error::MissingKey(peer));
        }
        self.use_number(run.number())?;
        Ok(HpkeScheme { run: *run, cipher })
    }

    /// The raw exchange of our key with `peer`, for keys that outlive a run. Pass it through a KDF.
    #[doc(hidden)] // For `run-series`, as are the next two.
    pub fn shared_secret(&self, peer: &PublicKey) -> impl AsRef<[u8]> + use<> {
        Zeroizing::new(Dalek.exchange(self.secret.as_bytes(), peer.as_bytes()))
    }

    /// The secret key, for exchanges on another back end.
    #[doc(hidden)]
    pub const fn secret_key(&self) -> &SecretKey {
        &self.secret
    }

    /// The message in an onion of the last round of the run with this [`id`](Run::id), at any later time.
    ///
    /// It does not detect replays.
    #[doc(hidden)]
    #[inline(never)]
    pub fn open_delivery<'o>(
        &self,
        parameters: &Parameters,
        id: &[u8; 32],
        onion: &'o mut [u8],
    ) -> Option<&'o [u8]> {
        let cipher = Hpke::with_directory(&self.secret, PartyId::new(0), [], id).ok()?;
        let layout = parameters.layout();
        match peel(&cipher, layout, layout.last_round(), onion).ok()? {
            Peeled::Message { message, .. } => Some(message),
            _ => None,
        }
    }

    /// Uses up a run's number without joining, for a party that joins under a key made for that run.
    #[doc(hidden)]
    pub fn use_number(&mut self, number: u64) -> Result<(), Error> {
        if let Some(last) = self.last_run.filter(|&last| last >= number) {
            return Err(Error::RunNumberUsed { last });
        }
        self.last_run = Some(number);
        Ok(())
    }

    /// The versioned bytes to store. They hold the secret key, and wipe themselves when dropped.
    pub fn to_bytes(&self) -> impl AsRef<[u8]> + use<> {
        let (joined, last) = (
            [u8::from(self.last_run.is_some())],
            self.last_run.unwrap_or(0),
        );
        let parts: [&[u8]; 4] = [
            &Stored::Identity.prefix(),
            self.secret.as_bytes(),
            &joined,
            &last.to_be_bytes(),
        ];
        let mut bytes = Zeroizing::new([0; 43]);
        for (byte, source) in bytes.iter_mut().zip(parts.into_iter().flatten()) {
            *byte = *source;
        }
        bytes
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (secret, rest) = Stored::Identity
            .body(bytes)?
            .split_first_chunk()
            .ok_or(Error::Malformed)?;
        let last_run = match rest.split_last_chunk() {
            Some(([0], [0, 0, 0, 0, 0, 0, 0, 0])) => None,
            Some(([1], last)) => Some(u64::from_be_bytes(*last)),
            _ => return Err(Error::Malformed),
        };
        Ok(Self {
            secret: SecretKey::from_bytes(*secret),
            last_run,
        })
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity")
            .field("last_run", &self.last_run)
            .finish_non_exhaustive()
    }
}
