//! `onion-core` as its users see it.

mod backends;
mod interop;
mod keys;
mod paths;
mod senders;

use chacha20::ChaCha20Rng;
use onion_core::rand_core::SeedableRng;
use onion_core::{Hop, Hpke, Layout, Nonce, PartyId, Payload, PublicKey, Round, SecretKey};

const INFO: &[u8] = b"a run";

struct Group {
    secrets: Vec<SecretKey>,
    keys: Vec<PublicKey>,
}

impl Group {
    fn new() -> Self {
        let rng = &mut rng(0);
        let secrets: Vec<_> = (0..3).map(|_| SecretKey::generate(rng)).collect();
        let keys = secrets.iter().map(SecretKey::public_key).collect();
        Self { secrets, keys }
    }

    fn cipher(&self, party: u32) -> Hpke<'_> {
        Hpke::new(&self.secrets[party as usize], &self.keys, INFO).unwrap()
    }

    /// The buffer starts dirty, so that stale bytes would show.
    fn form(&self, parties: &[u32], size: u32, payload: Payload<'_>) -> (Layout, Vec<u8>) {
        let layout = Layout::new(parties.len() as u32, size).unwrap();
        let mut onion = vec![0xAA; layout.onion_len::<Hpke>(Round::FIRST).unwrap()];
        let path = hops(parties);
        onion_core::form(
            &self.cipher(0),
            layout,
            &path,
            payload,
            &mut onion,
            &mut rng(1),
        )
        .unwrap();
        (layout, onion)
    }
}

fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

fn nonce(round: u32) -> Nonce {
    Nonce::from_bytes((u128::from(round) + 1).to_be_bytes())
}

fn hops(parties: &[u32]) -> Vec<Hop> {
    (0..)
        .zip(parties)
        .map(|(round, &party)| Hop::new(PartyId::new(party), nonce(round)))
        .collect()
}
