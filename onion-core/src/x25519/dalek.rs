use x25519_dalek::{PublicKey, StaticSecret};

use super::X25519;

/// The default back end: the dalek crates, on every platform.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dalek;

impl X25519 for Dalek {
    fn public_key(&self, secret: &[u8; 32]) -> [u8; 32] {
        PublicKey::from(&StaticSecret::from(*secret)).to_bytes()
    }

    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
        x25519_dalek::x25519(*secret, *point)
    }
}
