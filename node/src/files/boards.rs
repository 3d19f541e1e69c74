//! A server's boards: one whole file for each, in a folder beside the key file.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;

use run_series::{Archive, ArchiveError};
use tracing::error;

use super::key::{KeyFile, about, beside, draft, fill, sync_folder};

pub(crate) struct BoardFolder(PathBuf);

impl BoardFolder {
    /// The boards of a key that we have locked.
    pub fn open(key: &KeyFile) -> io::Result<Self> {
        let path = beside(&key.path, ".boards");
        fs::create_dir_all(&path)
            .and_then(|()| sync_folder(&path))
            .map_err(about("cannot create", &path))?;
        Ok(Self(path))
    }

    fn path(&self, stamp: u64) -> PathBuf {
        self.0.join(stamp.to_string())
    }

    fn report<T>(&self, what: &str, result: io::Result<T>) -> Result<T, ArchiveError> {
        result.map_err(about(what, &self.0)).map_err(|problem| {
            error!("{problem}");
            ArchiveError
        })
    }
}

impl Archive for BoardFolder {
    fn stamps(&self) -> Vec<u64> {
        let entries = self.report("cannot list the boards in", fs::read_dir(&self.0));
        let names = entries
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.file_name());
        names
            .filter_map(|name| name.to_str()?.parse().ok())
            .collect()
    }

    fn store(&mut self, stamp: u64, board: &[u8]) -> Result<(), ArchiveError> {
        let path = self.path(stamp);
        let store = || {
            let draft = draft(&self.0.join("board"), ".new")?;
            fill(draft.as_file(), board)?;
            draft.persist(&path).map_err(|error| error.error)?;
            sync_folder(&path)
        };
        self.report(
            "no run is completed until a board can be stored in",
            store(),
        )
    }

    fn read(&self, stamp: u64, offset: usize, bytes: &mut [u8]) -> Result<(), ArchiveError> {
        let mut read = || {
            let mut file = File::open(self.path(stamp))?;
            file.seek(SeekFrom::Start(offset as u64))?;
            file.read_exact(bytes)
        };
        self.report("cannot read a board in", read())
    }

    fn remove(&mut self, stamp: u64) {
        // One that stays is found again at the next start.
        let _ = fs::remove_file(self.path(stamp));
    }
}
