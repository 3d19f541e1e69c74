//! Keys that follow from other keys, and the wiping of what they leave behind.

pub(crate) use message_board::mac;
use protocol_machine::onion_core::X25519;
use protocol_machine::{Identity, PartyId, PublicKey};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub(crate) type Secret = Zeroizing<[u8; 32]>;
pub(crate) type Tag = [u8; 16];

/// How deep [`wipe_stack`] goes: about as deep as an optimised run does.
const STACK: usize = if cfg!(all(any(unix, windows), not(target_os = "espidf"))) {
    128 << 10
} else {
    6 << 10
};

/// What we share with `peer` in the group with this digest.
#[inline(never)]
pub(crate) fn pair_key(
    group: &[u8; 32],
    identity: &Identity,
    peer: &PublicKey,
    backend: &impl X25519,
) -> Secret {
    let shared = Secret::new(backend.exchange(identity.secret_key().as_bytes(), peer.as_bytes()));
    mac(group, [&shared[..]])
}

/// A tag under a pair key, for one use and one direction.
pub(crate) fn tag(
    key: &[u8; 32],
    label: &[u8; 5],
    (from, to): (PartyId, PartyId),
    parts: &[&[u8]],
) -> Tag {
    let from = from.get().to_be_bytes();
    let to = to.get().to_be_bytes();
    let head: [&[u8]; 3] = [label, &from, &to];
    prefix(&mac(key, head.into_iter().chain(parts.iter().copied())))
}

/// Compares in constant time.
pub(crate) fn same(ours: &Tag, theirs: &Tag) -> bool {
    ours.ct_eq(theirs).into()
}

/// The first `N` of 32 bytes.
pub(crate) fn prefix<const N: usize>(bytes: &[u8; 32]) -> [u8; N] {
    const { assert!(N <= 32) };
    let mut prefix = [0; N];
    prefix.copy_from_slice(bytes.split_at(N).0);
    prefix
}

/// Zeroes the stack below the caller, where the calls that it has made leave copies of keys.
#[inline(always)]
pub(crate) fn wipe_stack() {
    zeroize::zeroize_stack::<STACK>();
}

/// A source of secrets from whose state no earlier one can be worked out.
pub(crate) struct Ratchet(Secret);

impl Ratchet {
    pub const fn new(seed: Secret) -> Self {
        Self(seed)
    }

    #[inline(never)]
    pub fn next(&mut self) -> Secret {
        let secret = mac(&self.0, [&b"secret"[..]]);
        self.0 = mac(&self.0, [&b"next"[..]]);
        secret
    }

    /// From here on, knowing the earlier state is not enough.
    pub fn stir(&mut self, fresh: &[u8; 32]) {
        self.0 = mac(&self.0, [&b"stir"[..], fresh]);
    }
}
