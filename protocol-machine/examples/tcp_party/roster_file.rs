//! The roster file: one line of "HOST:PORT PUBLIC-KEY" per party. `#` starts a comment.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use protocol_machine::{Error, PublicKey, Roster};

/// Every party keeps two sockets to every other.
const MAX_PARTIES: usize = 256;
const MAX_BYTES: u64 = 1 << 20;

pub struct Members {
    pub addresses: Vec<String>,
    pub roster: Roster<Vec<PublicKey>>,
}

pub fn read(path: &Path) -> Result<Members> {
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?
            .take(MAX_BYTES + 1)
            .read_to_end(&mut bytes)?;
        ensure!(
            bytes.len() as u64 <= MAX_BYTES,
            "the file is larger than 1 MiB"
        );
        parse(&bytes)
    };
    read().with_context(|| format!("roster {}", path.display()))
}

fn parse(bytes: &[u8]) -> Result<Members> {
    // A byte-order mark overrides this guess. Bytes that do not decode can only pass in a comment.
    let encoding = match bytes {
        [0, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let text = encoding.decode(bytes).0.replace("\r\n", "\n");

    let (mut lines, mut addresses, mut keys) = (Vec::new(), Vec::new(), Vec::new());
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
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
    // Spreadsheets add commas and quotes, and joined files leave byte-order marks inside.
    let separates =
        |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"' | '\u{feff}' | '\u{200b}');
    let content = line.split('#').next().unwrap_or_default();
    let (address, key) = match content
        .split(separates)
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()[..]
    {
        [] => return Ok(None),
        [address, key] => (address, key),
        _ => bail!("expected HOST:PORT and a public key"),
    };
    let is_name = |host: &str| {
        !host.is_empty()
            && host
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let valid = address.rsplit_once(':').is_some_and(|(host, port)| {
        port.parse::<u16>().is_ok_and(|port| port > 0)
            && (is_name(host) || address.parse::<SocketAddr>().is_ok())
    });
    ensure!(valid, "{address:?} is not HOST:PORT");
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
