use protocol_machine::onion_core::{Cipher, Error, Opening, Sealing};
use protocol_machine::rand_core::CryptoRng;
use protocol_machine::{PartyId, PublicKey, Roster, Round, Run, Scheme};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// How many bytes of a frame its tag covers: the header and the outer layer.
pub(crate) const TAGGED: usize = 52;

/// Onions without cryptography, for tests. **It hides nothing and stops no forger.**
///
/// A layer is its plaintext behind a 16-bit check of party, round and run, and a frame tag is a
/// fast hash of the frame's length and first 52 bytes. The scheme is ideal because an
/// [`Adversary`](crate::Adversary) is never shown bytes.
#[derive(Clone, Debug)]
pub struct IdealScheme<'a> {
    run: Run<'a>,
    party: PartyId,
}

impl<'a> IdealScheme<'a> {
    /// The scheme of `party`. No secret key is involved, so any roster will do.
    pub const fn new(run: &Run<'a>, party: PartyId) -> Self {
        Self { run: *run, party }
    }

    /// A roster of keys that belong to nobody. Each `seed` gives other checkpoint schedules.
    pub fn roster(
        parties: u32,
        seed: u64,
    ) -> Result<Roster<Vec<PublicKey>>, protocol_machine::Error> {
        let key = |party: u32| {
            let mut bytes = [1; 32];
            bytes[..8].copy_from_slice(&seed.to_le_bytes());
            bytes[8..12].copy_from_slice(&party.to_le_bytes());
            PublicKey::from_bytes(bytes).ok()
        };
        let count = parties.min(protocol_machine::Parameters::MAX_PARTIES + 1);
        Roster::new((0..count).filter_map(key).collect())
    }

    fn check(&self, party: PartyId, round: Round) -> [u8; 2] {
        let [high, low, ..] = *self.run.id();
        let address = party.get().wrapping_add(round.get().wrapping_mul(0x9e37));
        (u16::from_be_bytes([high, low]) ^ address as u16).to_be_bytes()
    }
}

impl Cipher for IdealScheme<'_> {
    const HEAD: usize = 2;
    const TAIL: usize = 0;

    fn party(&self) -> PartyId {
        self.party
    }

    fn seal<R: CryptoRng + ?Sized>(
        &self,
        onion: &mut [u8],
        layers: &[Sealing],
        _: &mut R,
    ) -> Result<(), Error> {
        for layer in layers {
            let head = layer.bytes(onion)?.first_chunk_mut().ok_or(Error::Layout)?;
            *head = self.check(layer.party(), layer.round());
        }
        Ok(())
    }

    fn open(&self, round: Round, layers: &mut [Opening<'_>]) {
        let check = self.check(self.party, round);
        for layer in layers {
            if layer.bytes().first_chunk() == Some(&check) {
                layer.accept();
            }
        }
    }
}

impl Scheme for IdealScheme<'_> {
    fn run(&self) -> &Run<'_> {
        &self.run
    }

    fn shared_secret(&self, peer: PartyId, secret: &mut [u8; 32]) -> Result<(), Error> {
        *secret = [0; 32];
        secret[..4].copy_from_slice(&self.party.min(peer).get().to_be_bytes());
        secret[4..8].copy_from_slice(&self.party.max(peer).get().to_be_bytes());
        Ok(())
    }

    fn frame_tag(key: &[u8; 32], frame: &[u8]) -> [u8; 16] {
        let digest = xxh3_64_with_seed(&frame[..frame.len().min(TAGGED)], frame.len() as u64);
        let key = key.first_chunk().map_or(0, |key| u128::from_le_bytes(*key));
        (key ^ u128::from(digest)).to_le_bytes()
    }
}
