//! What the node itself stores under its key: `kind | version | nonce (24) | ciphertext | tag (16)`.

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use protocol_machine::Identity;
use zeroize::Zeroizing;

const VERSION: u8 = 1;

#[derive(Clone)]
pub(crate) struct Seal(XChaCha20Poly1305);

impl Seal {
    pub const OVERHEAD: usize = 2 + 24 + 16;

    pub fn new(identity: &Identity) -> Self {
        let secret = identity.secret_key().as_bytes();
        let (key, _) =
            hkdf::Hkdf::<sha2::Sha256>::extract(Some(b"pi-butterfly v1 node files"), secret);
        let key = Zeroizing::new(<[u8; 32]>::from(key));
        Self(XChaCha20Poly1305::new((&*key).into()))
    }

    pub fn close(&self, kind: u8, msg: &[u8]) -> std::io::Result<Vec<u8>> {
        let aad = &[kind, VERSION];
        let nonce: [u8; 24] = rand::random();
        let sealed = self.0.encrypt((&nonce).into(), Payload { msg, aad });
        let sealed = sealed.map_err(|_| std::io::ErrorKind::FileTooLarge)?;
        Ok([&aad[..], &nonce, &sealed].concat())
    }

    pub fn open(&self, kind: u8, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let aad = &[kind, VERSION];
        let (nonce, msg) = sealed.strip_prefix(aad)?.split_first_chunk::<24>()?;
        self.0
            .decrypt(nonce.into(), Payload { msg, aad })
            .ok()
            .map(Zeroizing::new)
    }
}
