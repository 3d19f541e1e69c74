//! The group file that a member has taken from its servers, which it keeps beside its key.

use std::io;
use std::path::PathBuf;

use protocol_machine::PartyId;
use run_series::Saved;
use tracing::{info, warn};

use super::change::Change;
use super::group::GroupFile;
use super::key::{self, KeyFile, about, beside, place, sync_folder};
use crate::Error;

impl KeyFile {
    pub fn group_path(&self) -> PathBuf {
        beside(&self.path, ".group")
    }

    /// `given`, with the members of the file that we have taken, if that is a later edition of it.
    pub fn latest_group(&self, given: &GroupFile, me: PartyId) -> GroupFile {
        let path = self.group_path();
        let taken = match GroupFile::read(&path) {
            Ok(taken) if taken.digest() != given.digest() => taken,
            Ok(_) => return given.clone(),
            Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
                return given.clone();
            }
            Err(problem) => {
                warn!(
                    "{}: {problem}; the servers will be asked again",
                    path.display()
                );
                return given.clone();
            }
        };
        Change::of(&taken, me, given.parties().len() as u32)
            .apply(given, me)
            .inspect(|_| {
                info!(
                    "the members are those of {}, which the servers gave us",
                    path.display()
                )
            })
            .unwrap_or_else(|_| given.clone())
    }

    pub fn store_group(&self, group: &GroupFile) -> io::Result<()> {
        let path = self.group_path();
        let store = || {
            let draft = self.owner.draft(&path, ".new")?;
            place(draft, group.to_string().as_bytes(), &path)?;
            sync_folder(&path)
        };
        store().map_err(about("cannot store the new group in", &path))
    }

    /// What was last stored, from which a series for the new group starts.
    pub fn saved(&self) -> io::Result<Saved> {
        key::read(&self.path)
    }
}
