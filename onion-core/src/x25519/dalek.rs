use curve25519_dalek::{EdwardsPoint, MontgomeryPoint};

use super::{Partial, X25519};
use crate::PartyId;

/// The default back end: the dalek crates, on every platform.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dalek;

impl X25519 for Dalek {
    fn public_key(&self, secret: &[u8; 32]) -> [u8; 32] {
        self.begin_public_key(secret).into_bytes()
    }

    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
        self.begin_exchange(secret, point, None).into_bytes()
    }

    fn begin_public_key(&self, secret: &[u8; 32]) -> Partial {
        Partial::edwards(EdwardsPoint::mul_base_clamped(*secret))
    }

    fn begin_exchange(&self, secret: &[u8; 32], point: &[u8; 32], _: Option<PartyId>) -> Partial {
        // dalek has vector code for Edwards points on x86-64 alone; elsewhere the ladder wins.
        // Points on the twist have no Edwards form. Both branches depend on public data only.
        if cfg!(target_arch = "x86_64")
            && let Some(point) = MontgomeryPoint(*point).to_edwards(0)
        {
            return Partial::edwards(point.mul_clamped(*secret));
        }
        Partial::done(x25519_dalek::x25519(*secret, *point))
    }
}
