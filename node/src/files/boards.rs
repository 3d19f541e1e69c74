//! A server's boards: one whole file for each, in a folder beside the key file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use run_series::{Archive, ArchiveError};
use tracing::error;

use super::folder::Folder;
use super::key::{KeyFile, about};

pub(crate) struct BoardFolder(Folder);

impl BoardFolder {
    /// The boards of a key that we have locked.
    pub fn open(key: &KeyFile) -> io::Result<Self> {
        Folder::create(key, ".boards").map(Self)
    }

    fn report<T>(&self, what: &str, result: io::Result<T>) -> Result<T, ArchiveError> {
        result
            .map_err(about(what, self.0.path()))
            .map_err(|problem| {
                error!("{problem}");
                ArchiveError
            })
    }
}

impl Archive for BoardFolder {
    fn stamps(&self) -> Vec<u64> {
        self.report("cannot list the boards in", self.0.numbers())
            .unwrap_or_default()
    }

    fn store(&mut self, stamp: u64, board: &[u8]) -> Result<(), ArchiveError> {
        self.report(
            "no run is completed until a board can be stored in",
            self.0.store(stamp, board).and_then(|()| self.0.sync()),
        )
    }

    fn read(&self, stamp: u64, offset: usize, bytes: &mut [u8]) -> Result<(), ArchiveError> {
        let mut read = || {
            let mut file = File::open(self.0.file(stamp))?;
            file.seek(SeekFrom::Start(offset as u64))?;
            file.read_exact(bytes)
        };
        self.report("cannot read a board in", read())
    }

    fn remove(&mut self, stamp: u64) {
        // One that stays is found again at the next start.
        let _ = self.0.remove(stamp);
    }
}
