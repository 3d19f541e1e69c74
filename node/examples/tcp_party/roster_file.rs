//! The roster file: one line of "HOST:PORT PUBLIC-KEY" per party. `#` starts a comment.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use protocol_machine::{Error, PublicKey, Roster};

use crate::text;

/// Every party keeps two sockets to every other.
const MAX_PARTIES: usize = 256;

pub struct Members {
    pub addresses: Vec<String>,
    pub roster: Roster<Vec<PublicKey>>,
}

pub fn read(path: &Path) -> Result<Members> {
    let read = || parse(&text::read(path, 1)?);
    read().with_context(|| format!("roster {}", path.display()))
}

fn parse(text: &str) -> Result<Members> {
    let (mut lines, mut addresses, mut keys) = (Vec::new(), Vec::new(), Vec::new());
    for (number, line) in (1..).zip(text.lines()) {
        if let Some((address, key)) = parse_line(line).with_context(|| format!("line {number}"))? {
            ensure!(
                keys.len() < MAX_PARTIES,
                "line {number}: there may be {MAX_PARTIES} parties at most"
            );
            if let Some(party) = addresses.iter().position(|known| known == address) {
                bail!("lines {} and {number} have the same address", lines[party]);
            }
            lines.push(number);
            addresses.push(address.to_owned());
            keys.push(key);
        }
    }
    let roster = Roster::new(keys).map_err(|error| match error {
        Error::DuplicateKey(first, second) => anyhow!(
            "lines {} and {} have the same key",
            lines[first.index()],
            lines[second.index()]
        ),
        _ => anyhow!("there must be at least 2 parties"),
    })?;
    Ok(Members { addresses, roster })
}

fn parse_line(line: &str) -> Result<Option<(&str, PublicKey)>> {
    let (address, key) = match text::words(line)[..] {
        [] => return Ok(None),
        [address, key] => (address, key),
        _ => bail!("expected HOST:PORT and a public key"),
    };
    text::loopback(address).map_err(anyhow::Error::msg)?;
    Ok(Some((address, key.parse()?)))
}

impl fmt::Display for Members {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (party, (address, key)) in self.addresses.iter().zip(self.roster.keys()).enumerate() {
            writeln!(f, "party {party}: {address} {key}")?;
        }
        let digest: String = self
            .roster
            .digest()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        writeln!(f, "digest of the keys: {digest}")
    }
}
