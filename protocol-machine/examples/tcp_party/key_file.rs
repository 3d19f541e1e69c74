//! The key file: an identity's bytes, for its owner's eyes only.

use std::fs::{self, File, OpenOptions};
use std::io::{Read, Write};
#[cfg(unix)]
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use protocol_machine::{Identity, PublicKey};
use zeroize::Zeroizing;

/// Never overwrites. On Windows the file takes the permissions of its folder.
fn write_new(path: &Path, identity: &Identity) -> Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    options.mode(0o600);
    let file = options.write(true).create_new(true).open(path);
    let mut file = file.with_context(|| format!("cannot create {}", path.display()))?;
    file.write_all(identity.to_bytes().as_ref())?;
    Ok(file.sync_all()?)
}

pub fn create(path: &Path) -> Result<PublicKey> {
    let identity = Identity::from_secret(rand::random());
    write_new(path, &identity)?;
    Ok(identity.public_key())
}

pub fn load(path: &Path) -> Result<Identity> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    #[cfg(unix)]
    ensure!(
        file.metadata()?.permissions().mode() & 0o077 == 0,
        "others can read {}; run chmod 600 on it",
        path.display()
    );
    let mut bytes = Zeroizing::new(Vec::with_capacity(2048));
    file.take(1024).read_to_end(&mut bytes)?;
    Identity::from_bytes(&bytes).with_context(|| format!("{} is no key file", path.display()))
}

/// Stores the run number durably, unless another process has used the key since we loaded it.
///
/// The new file doubles as a lock until it takes the old one's place.
pub fn update(path: &Path, previous_run: Option<u64>, identity: &Identity) -> Result<()> {
    let path = fs::canonicalize(path)?;
    let mut lock = path.clone().into_os_string();
    lock.push(".lock");
    write_new(lock.as_ref(), identity)
        .context("the key is locked; if no other process uses it, remove the lock")?;
    let replaced = load(&path).and_then(|stored| {
        ensure!(
            stored.last_run() == previous_run,
            "another process has used this key meanwhile"
        );
        Ok(fs::rename(&lock, &path)?)
    });
    if replaced.is_err() {
        fs::remove_file(&lock)?;
    }
    #[cfg(unix)]
    File::open(path.parent().unwrap_or(&path))?.sync_all()?;
    replaced
}
