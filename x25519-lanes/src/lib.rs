//! Eight independent X25519 operations at once: the ladder of RFC 7748, on AVX-512 IFMA.
//!
//! **This field arithmetic is our own, and nobody has audited it.**
//!
//! ```toml
//! [dependencies]
//! x25519-lanes = { git = "URL" } # The address of this repository.
//! x25519-dalek = "3"
//! ```
//!
//! ```
//! use x25519_lanes::{BASE_POINT, Lanes};
//!
//! if let Some(lanes) = Lanes::detect() {
//!     let secrets = [1, 2, 3, 4, 5, 6, 7, 8].map(|byte| [byte; 32]);
//!     let mut keys = [BASE_POINT; 8];
//!     lanes.x25519(&secrets, &mut keys);
//!     assert_eq!(keys[2], x25519_dalek::x25519(secrets[2], BASE_POINT));
//! }
//! ```
//!
//! It is written so that no branch or index depends on a secret or a point, and no lane on another;
//! its timing has not been measured. The stack that an operation used is wiped after it; the vector
//! registers are not.
//!
//! This crate's unit tests build the same field and ladder on a portable stand-in for the vector
//! type, so they run on any processor. Its other tests run the real one, where there is one.

#![no_std]

#[cfg(any(test, all(target_arch = "x86_64", target_feature = "sse2")))]
mod kernel;

/// How many operations are done at once.
pub const LANES: usize = 8;

/// The point whose multiples are public keys.
pub const BASE_POINT: [u8; 32] = {
    let mut point = [0; 32];
    point[0] = 9;
    point
};

type Batch = [[u8; 32]; LANES];

/// Proof that this processor has the instructions.
#[derive(Clone, Copy, Debug)]
pub struct Lanes(fn(&Batch, &mut Batch));

impl Lanes {
    /// Looks at the processor, and at whether the system saves its vector registers.
    pub fn detect() -> Option<Self> {
        #[cfg(any(test, all(target_arch = "x86_64", target_feature = "sse2")))]
        return kernel::entry().map(Self);
        #[cfg(not(any(test, all(target_arch = "x86_64", target_feature = "sse2"))))]
        None
    }

    /// Replaces each point by X25519 of its secret and itself. Any bytes are a secret and a point.
    ///
    /// A point of low order gives zeros, which the caller should refuse.
    pub fn x25519(&self, secrets: &[[u8; 32]; LANES], points: &mut [[u8; 32]; LANES]) {
        self.0(secrets, points);
        // The ladder's state, and whatever the compiler spilled of it.
        zeroize::zeroize_stack::<
            {
                if cfg!(debug_assertions) {
                    64 << 10
                } else {
                    16 << 10
                }
            },
        >();
    }
}
