//! A party whose key exchanges are counted.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use protocol_machine::onion_core::{Dalek, X25519};
use protocol_machine::{Error, Machine};

use crate::harness::{Group, Party};

/// Counts key exchanges, and fails from the given one on.
struct Metered(&'static AtomicU32, u32);

impl X25519 for Metered {
    fn public_key(&self, secret: &[u8; 32]) -> [u8; 32] {
        Dalek.public_key(secret)
    }

    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
        if self.0.fetch_add(1, Relaxed) < self.1 {
            Dalek.exchange(secret, point)
        } else {
            [0; 32]
        }
    }
}

pub fn metered(
    group: &Group,
    failing: u32,
) -> (
    &'static AtomicU32,
    Result<Party<impl protocol_machine::Scheme + use<>>, Error>,
) {
    let (meter, storage) = (
        &*Box::leak(Box::default()),
        vec![0; group.parameters().storage_len()].leak(),
    );
    let scheme = group.scheme(0).with_backend(Metered(meter, failing));
    (
        meter,
        Machine::with_scheme(scheme, [0; 32], storage).map(Party::new),
    )
}
