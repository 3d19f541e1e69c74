//! The sealed outbox, beside the key file. It is whole at every moment.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};

use tracing::warn;

use super::key::{KeyFile, about, beside, draft, fill, sync_folder};

/// How much more is read than we would write, for an outbox that a larger room has left.
const SLACK: u64 = 80 << 20;
/// The drafts of a write that is waited for, and of one that is not.
const DRAFTS: [&str; 2] = [".new", ".queued"];

/// Which copy of the outbox this is, and the last message in it.
#[derive(Clone, Copy, Default)]
struct Edition {
    serial: u64,
    last_message: u64,
}

struct Shelf {
    path: PathBuf,
    placed: Mutex<Edition>,
}

pub(crate) struct OutboxFile {
    shelf: Arc<Shelf>,
    serial: u64,
    writer: Option<Writer>,
}

/// The thread for the writes that messages cause.
struct Writer {
    copies: mpsc::Sender<(Edition, Vec<u8>)>,
    thread: JoinHandle<()>,
}

impl OutboxFile {
    /// The outbox of a key that we have locked, and its bytes if there are any.
    pub fn open(key: &KeyFile, len: usize) -> io::Result<(Self, Option<Vec<u8>>)> {
        let path = beside(&key.path, ".outbox");
        // A crash can leave a draft, whose messages would outlive their sending.
        for ending in DRAFTS {
            let _ = fs::remove_file(beside(&path, ending));
        }
        let stored = read(&path, len).map_err(about("cannot read", &path))?;
        let shelf = Arc::new(Shelf {
            path,
            placed: Mutex::default(),
        });
        let (sender, copies) = mpsc::channel();
        let theirs = Arc::clone(&shelf);
        let thread = thread::Builder::new().name("butterfly-outbox".into());
        let thread = thread.spawn(move || theirs.write_each(&copies))?;
        Ok((
            Self {
                shelf,
                serial: 0,
                writer: Some(Writer {
                    copies: sender,
                    thread,
                }),
            },
            stored,
        ))
    }

    pub fn path(&self) -> &Path {
        &self.shelf.path
    }

    /// Stores an outbox durably.
    pub fn store(&mut self, bytes: &[u8], last_message: u64) -> io::Result<()> {
        let edition = self.edition(last_message);
        self.shelf.write(DRAFTS[0], edition, bytes)
    }

    /// The same on another thread, so that no frame waits for a write that a message caused.
    pub fn store_soon(&mut self, bytes: &[u8], last_message: u64) {
        let edition = self.edition(last_message);
        if let Some(writer) = &self.writer {
            let _ = writer.copies.send((edition, bytes.to_vec()));
        }
    }

    /// Waits for all writes, and returns the last message that any of them has stored.
    pub fn finish(&mut self) -> u64 {
        if let Some(Writer { copies, thread }) = self.writer.take() {
            drop(copies);
            let _ = thread.join();
        }
        self.shelf
            .placed
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .last_message
    }

    const fn edition(&mut self, last_message: u64) -> Edition {
        self.serial += 1;
        Edition {
            serial: self.serial,
            last_message,
        }
    }
}

impl Shelf {
    fn write_each(&self, copies: &mpsc::Receiver<(Edition, Vec<u8>)>) {
        while let Ok(first) = copies.recv() {
            let (edition, bytes) = copies.try_iter().last().unwrap_or(first);
            if let Err(problem) = self.write(DRAFTS[1], edition, &bytes) {
                warn!("{problem}; a crash would lose the latest messages");
            }
        }
    }

    /// A copy that a later one has overtaken is thrown away.
    fn write(&self, ending: &str, edition: Edition, bytes: &[u8]) -> io::Result<()> {
        let write = || {
            let draft = draft(&self.path, ending)?;
            fill(draft.as_file(), bytes)?;
            let mut placed = self.placed.lock().unwrap_or_else(PoisonError::into_inner);
            if placed.serial < edition.serial {
                draft.persist(&self.path).map_err(|error| error.error)?;
                *placed = edition;
            }
            drop(placed);
            sync_folder(&self.path)
        };
        write().map_err(about("cannot store the outbox in", &self.path))
    }
}

fn read(path: &Path, len: usize) -> io::Result<Option<Vec<u8>>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    let mut bytes = Vec::new();
    file.take(len as u64 + SLACK).read_to_end(&mut bytes)?;
    Ok(Some(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_write_never_replaces_a_later_one_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let shelf = Shelf {
            path: folder.path().join("outbox"),
            placed: Mutex::default(),
        };
        for serial in [1, 3, 2] {
            shelf
                .write(
                    DRAFTS[1],
                    Edition {
                        serial,
                        last_message: 0,
                    },
                    &[serial as u8],
                )
                .unwrap();
        }
        assert_eq!(read(&shelf.path, 1).unwrap(), Some(vec![3]));
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
