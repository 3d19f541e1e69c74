use alloc::vec::Vec;

use protocol_machine::onion_core::{Cipher, Error, Opening, Sealing};
use protocol_machine::rand_core::CryptoRng;
use protocol_machine::scheme::Keyless;
use protocol_machine::{Machine, PartyId, PublicKey, Roster, Round, Run, Scheme};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// A machine on the ideal scheme that owns its storage. It can be cloned.
pub type IdealMachine = Machine<'static, IdealScheme<'static>, Vec<u8>>;

/// Onions without cryptography, for tests. **It hides nothing and stops no forger.**
///
/// A layer is its plaintext behind a 16-bit check of party, round and run, and a frame tag is a
/// fast hash of the frame's length and first 52 bytes. It is ideal for an adversary who is never
/// shown bytes, as in `butterfly-sim`.
#[derive(Clone, Debug)]
pub struct IdealScheme<'a> {
    run: Run<'a>,
    party: PartyId,
}

impl<'a> IdealScheme<'a> {
    /// How many bytes of a frame its tag covers: the header and the outer layer's start.
    pub const TAGGED: usize = 52;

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
            let name = seed.to_le_bytes().into_iter().chain(party.to_le_bytes());
            PublicKey::from_bytes(padded(name, 1)).ok()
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
        let pair = [self.party.min(peer), self.party.max(peer)];
        *secret = padded(
            pair.into_iter().flat_map(|party| party.get().to_be_bytes()),
            0,
        );
        Ok(())
    }

    fn frame_tag(key: &[u8; 32], frame: &[u8]) -> [u8; 16] {
        let tagged = frame.get(..Self::TAGGED).unwrap_or(frame);
        let digest = xxh3_64_with_seed(tagged, frame.len() as u64);
        let key = key.first_chunk().map_or(0, |key| u128::from_le_bytes(*key));
        (key ^ u128::from(digest)).to_le_bytes()
    }
}

impl Keyless for IdealScheme<'_> {}

/// 32 bytes that begin with `start`.
pub(crate) fn padded(start: impl IntoIterator<Item = u8>, filler: u8) -> [u8; 32] {
    let mut start = start.into_iter();
    core::array::from_fn(|_| start.next().unwrap_or(filler))
}
