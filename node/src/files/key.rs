//! The key file: the bytes of a `Saved`, for its owner's eyes only. It is whole at every moment.

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use protocol_machine::{Identity, PublicKey};
use run_series::Saved;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

/// A secret key, and the file that keeps it. That is locked for as long as this lives, on
/// any file system that has locks. A node keeps its outbox beside it, in the same name plus `.outbox`.
#[derive(Debug)]
pub struct Key {
    pub(crate) saved: Saved,
    pub(crate) file: Option<KeyFile>,
}

#[derive(Debug)]
pub(crate) struct KeyFile {
    pub path: PathBuf,
    pub locked: File,
    last_run: Option<u64>,
}

impl Key {
    /// A fresh key that is stored nowhere, and so ends with its node.
    pub fn generate() -> Self {
        Self {
            saved: Identity::from_secret(rand::random()).into(),
            file: None,
        }
    }

    /// Makes a key file, and never overwrites. On Windows the file takes its folder's permissions.
    pub fn create(path: impl AsRef<Path>) -> io::Result<PublicKey> {
        let (key, path) = (Self::generate(), path.as_ref());
        let write = || {
            let path = std::path::absolute(path)?;
            let draft = NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
            fill(draft.as_file(), key.saved.to_bytes().as_ref())?;
            draft
                .persist_noclobber(&path)
                .map_err(|error| error.error)?;
            sync_folder(&path)
        };
        write().map_err(about("cannot create", path))?;
        Ok(key.public_key())
    }

    /// Takes a key file into use. The system frees its lock however the process ends.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = fs::canonicalize(&path).map_err(about("cannot read", path.as_ref()))?;
        let locked = File::open(&path).map_err(about("cannot read", &path))?;
        // A `.lock` file beside the key also locks it.
        let marker = beside(&path, ".lock");
        if marker.exists() {
            return refuse(format_args!(
                "the key is locked; if no other process uses it, remove {}",
                marker.display()
            ));
        } else if let Err(TryLockError::WouldBlock) = locked.try_lock() {
            return refuse(format_args!(
                "the key is locked: another process uses {}",
                path.display()
            ));
        }
        let saved = read(&path)?;
        let last_run = saved.identity().last_run();
        Ok(Self {
            saved,
            file: Some(KeyFile {
                path,
                locked,
                last_run,
            }),
        })
    }

    /// The key to put in the group.
    pub fn public_key(&self) -> PublicKey {
        self.saved.identity().public_key()
    }

    /// The public key of a key file, even one that is in use.
    pub fn public_key_of(path: impl AsRef<Path>) -> io::Result<PublicKey> {
        Ok(read(path.as_ref())?.identity().public_key())
    }
}

impl KeyFile {
    /// Stores `bytes` durably, unless another process has used the key meanwhile.
    pub fn store(&mut self, bytes: &[u8]) -> io::Result<()> {
        if read(&self.path)?.identity().last_run() != self.last_run {
            return refuse("another process has used this key meanwhile");
        }
        let mut write = || {
            let last_run = Saved::from_bytes(bytes)
                .map_err(io::Error::other)?
                .identity()
                .last_run();
            let draft = draft(&self.path, ".new")?;
            let _ = draft.as_file().try_lock();
            draft
                .as_file()
                .set_permissions(self.locked.metadata()?.permissions())?;
            fill(draft.as_file(), bytes)?;
            self.locked = draft.persist(&self.path).map_err(|error| error.error)?;
            self.last_run = last_run;
            sync_folder(&self.path)
        };
        write().map_err(about("cannot store the run number in", &self.path))
    }
}

fn read(path: &Path) -> io::Result<Saved> {
    let file = File::open(path).map_err(about("cannot read", path))?;
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&file.metadata()?) & 0o077 != 0 {
        return refuse(format_args!(
            "others can read {}; run chmod 600 on it",
            path.display()
        ));
    }
    let mut bytes = Zeroizing::new(Vec::with_capacity(2048));
    file.take(1024)
        .read_to_end(&mut bytes)
        .map_err(about("cannot read", path))?;
    Saved::from_bytes(&bytes)
        .or_else(|error| refuse(format_args!("{} is no key file: {error}", path.display())))
}

fn refuse<T>(problem: impl Display) -> io::Result<T> {
    Err(io::Error::other(problem.to_string()))
}

pub(super) fn about(what: &str, path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{what} {}: {error}", path.display()))
}

pub(super) fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// A file to put in the place of `path`, which only its owner can read.
///
/// Its name is fixed, so that a crash leaves at most one copy, which the next draft removes.
pub(super) fn draft(path: &Path, ending: &str) -> io::Result<NamedTempFile> {
    let name = beside(path, ending);
    let _ = fs::remove_file(&name);
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(name.file_name().unwrap_or_default())
        .rand_bytes(0);
    builder.tempfile_in(path.parent().unwrap_or(path))
}

pub(super) fn fill(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.sync_all()
}

pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}
