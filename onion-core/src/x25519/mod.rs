//! The X25519 function, behind a trait so that it can be tuned or moved to hardware.

mod dalek;

use core::fmt;

pub use dalek::Dalek;
use zeroize::Zeroize;

use crate::PartyId;

/// The X25519 function of RFC 7748.
///
/// An implementation must give exactly the RFC's bytes for every input, and take no branch and
/// no index that depends on `secret`. It may return zeros to report a hardware fault: such a
/// result is always refused.
pub trait X25519 {
    /// X25519(`secret`, 9).
    fn public_key(&self, secret: &[u8; 32]) -> [u8; 32];

    /// X25519(`secret`, `point`).
    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32];

    /// Completes several ephemeral keys. Only this crate's back ends can do better than this.
    #[doc(hidden)]
    fn encapsulate(&self, batch: &mut [Share]) {
        for share in batch {
            share.public = self.public_key(&share.secret);
            share.shared = self.exchange(&share.secret, &share.recipient);
        }
    }

    /// Sets `shared` from `public` for several layers that came to the owner of `secret`.
    #[doc(hidden)]
    fn decapsulate(&self, secret: &[u8; 32], batch: &mut [Share]) {
        for share in batch {
            share.shared = self.exchange(secret, &share.public);
        }
    }
}

/// The key exchange of one layer. It cannot be named outside this crate.
#[derive(Default)]
pub struct Share {
    pub(crate) party: PartyId,
    pub(crate) recipient: [u8; 32],
    /// The ephemeral key pair.
    pub(crate) secret: [u8; 32],
    pub(crate) public: [u8; 32],
    pub(crate) shared: [u8; 32],
}

impl Drop for Share {
    fn drop(&mut self) {
        self.secret.zeroize();
        self.shared.zeroize();
    }
}

impl fmt::Debug for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Share(..)")
    }
}
