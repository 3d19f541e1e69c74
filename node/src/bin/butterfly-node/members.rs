//! `add` and `remove`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use butterfly_node::{GroupFile, Party};

use crate::check::warn_of;
use crate::log::tell;

#[derive(clap::Args)]
pub struct Add {
    /// The newcomer's name
    name: String,
    /// What `keygen` printed for it
    public_key: String,
    /// The group file
    #[arg(long, default_value = "group.toml")]
    group: PathBuf,
}

#[derive(clap::Args)]
pub struct Remove {
    /// The members who leave
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// The group file
    #[arg(long, default_value = "group.toml")]
    group: PathBuf,
}

pub fn add(flags: &Add) -> Result<()> {
    let member = Party::with_key_text(&flags.name, &flags.public_key, None)?;
    report(&flags.group, GroupFile::add(&flags.group, &[member]))
}

pub fn remove(flags: &Remove) -> Result<()> {
    report(&flags.group, GroupFile::remove(&flags.group, &flags.names))
}

fn report(path: &Path, edited: Result<GroupFile, butterfly_node::Error>) -> Result<()> {
    let group = edited.with_context(|| path.display().to_string())?;
    tell(&format!(
        "{} now has {} members and the digest {}\ngive it to any newcomer, and restart the servers with it; the other members take it from them, if nothing but members, addresses and the patience has changed",
        path.display(),
        group.group().members(),
        hex::encode(group.digest())
    ));
    warn_of(&group);
    Ok(())
}
