//! The key derivation of RFC 9180, sections 4.1 and 5.1, for our KDF and our AEAD.

use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use hkdf::{Hkdf, HkdfExtract};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, Zeroizing};

/// The version, then DHKEM(X25519, HKDF-SHA256).
const KEM: &[u8] = b"HPKE-v1KEM\x00\x20";
/// The version and the suite: a KEM, with HKDF-SHA256 and ChaCha20Poly1305.
const fn suite(kem: u16) -> [u8; 17] {
    let mut suite = *b"HPKE-v1HPKE\x00\x00\x00\x01\x00\x03";
    [suite[11], suite[12]] = kem.to_be_bytes();
    suite
}
const MODE_BASE: &[u8] = &[0];

/// The key exchange of one layer.
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a> {
    pub ephemeral: &'a [u8; 32],
    pub recipient: &'a [u8; 32],
    pub shared: &'a [u8; 32],
}

/// The part of the key schedule that depends on `info` alone, computed once per run.
#[derive(Clone)]
pub struct KeySchedule<const KEM_ID: u16 = 0x0020> {
    psk_id_hash: [u8; 32],
    info_hash: [u8; 32],
    /// HKDF-Extract with the empty salt already absorbed.
    unsalted: HkdfExtract<Sha256>,
}

impl<const KEM_ID: u16> KeySchedule<KEM_ID> {
    const SUITE: &'static [u8] = &suite(KEM_ID);

    /// The schedule for this `info`.
    pub fn new(info: &[u8]) -> Self {
        let hash = |label: &[u8], input: &[u8]| {
            labeled(HkdfExtract::new(None), [Self::SUITE, label, input])
                .finalize()
                .0
                .into()
        };
        Self {
            psk_id_hash: hash(b"psk_id_hash", b""),
            info_hash: hash(b"info_hash", info),
            unsalted: HkdfExtract::new(None),
        }
    }

    /// The AEAD and the nonce that follow from the KEM's shared secret.
    #[inline]
    pub fn aead_from(&self, secret: &[u8; 32]) -> Option<(ChaCha20Poly1305, Nonce)> {
        let hkdf = extract(
            HkdfExtract::new(Some(secret)),
            [Self::SUITE, b"secret", b""],
        );
        let expand = |label: &[u8], output: &mut [u8]| {
            let len = [0, output.len() as u8];
            let info = [
                &len,
                Self::SUITE,
                label,
                MODE_BASE,
                &self.psk_id_hash,
                &self.info_hash,
            ];
            hkdf.expand_multi_info(&info, output).ok()
        };
        let (mut key, mut nonce) = (Zeroizing::new([0; 32]), Nonce::default());
        expand(b"key", &mut *key)?;
        expand(b"base_nonce", &mut nonce)?;
        Some((ChaCha20Poly1305::new((&*key).into()), nonce))
    }
}

impl KeySchedule {
    /// The AEAD and the nonce of one layer; `None` if the exchange gave zero.
    pub(super) fn aead(&self, exchange: Exchange<'_>) -> Option<(ChaCha20Poly1305, Nonce)> {
        if is_zero(exchange.shared) {
            return None;
        }
        let mut secret = Zeroizing::new([0; 32]);
        extract(self.unsalted.clone(), [KEM, b"eae_prk", exchange.shared])
            .expand_multi_info(
                &[
                    &[0, 32],
                    KEM,
                    b"shared_secret",
                    exchange.ephemeral,
                    exchange.recipient,
                ],
                &mut *secret,
            )
            .ok()?;

        self.aead_from(&secret)
    }
}

impl<const KEM_ID: u16> core::fmt::Debug for KeySchedule<KEM_ID> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str("KeySchedule(..)")
    }
}

/// Whether an exchange gave zero, in constant time.
pub(super) fn is_zero(shared: &[u8; 32]) -> bool {
    shared
        .iter()
        .fold(0, |bits, byte| bits | byte)
        .ct_eq(&0)
        .into()
}

fn labeled(mut extract: HkdfExtract<Sha256>, parts: [&[u8]; 3]) -> HkdfExtract<Sha256> {
    for part in parts {
        extract.input_ikm(part);
    }
    extract
}

fn extract(salted: HkdfExtract<Sha256>, parts: [&[u8]; 3]) -> Hkdf<Sha256> {
    let (mut extracted, hkdf) = labeled(salted, parts).finalize();
    extracted.as_mut_slice().zeroize();
    hkdf
}
