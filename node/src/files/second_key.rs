//! The post-quantum part of a key file.

use std::io;
use std::path::Path;

use rand::TryRng;
use rand::rngs::SysRng;
use zeroize::Zeroizing;

use super::key::{Key, read};
use super::party::key_text;

impl Key {
    /// Gives it an X-Wing key beside the X25519 one, unless it has one, and stores that in its file.
    ///
    /// It goes on working in the groups that it is in. Releases that know no X-Wing cannot read the file.
    pub fn add_post_quantum(&mut self) -> io::Result<()> {
        let mut seed = Zeroizing::new([0; 32]);
        SysRng
            .try_fill_bytes(&mut *seed)
            .map_err(io::Error::other)?;
        self.saved.add_post_quantum_seed(&seed);
        let bytes = self.saved.to_bytes();
        self.file
            .as_mut()
            .map_or(Ok(()), |file| file.store(bytes.as_ref()))
    }

    /// The whole public key of a key file, with any post-quantum part, as a list takes it.
    pub fn public_text_of(path: impl AsRef<Path>) -> io::Result<String> {
        let saved = read(path.as_ref())?;
        Ok(key_text(
            saved.identity().public_key(),
            saved.post_quantum_key().as_ref(),
        ))
    }
}
