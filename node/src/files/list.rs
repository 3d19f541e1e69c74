//! The list that a group file is made from.

use std::path::Path;

use super::party::{MAX_MIB, Party, check_distinct};
use super::text;
use crate::Error;

const EXPECTED: &str = "expected a name, a public key and, for a relay, HOST:PORT";

impl Party {
    /// Reads lines of `NAME PUBLIC-KEY`, with `HOST:PORT` after a relay's. `#` starts a comment.
    ///
    /// It passes over a header, and takes the parties' lines as the program's `check` prints them.
    pub fn read_list(path: impl AsRef<Path>) -> Result<Vec<Self>, Error> {
        let mut parties = Vec::new();
        let mut lines = Vec::new();
        let mut is_pasted = false;
        for (line, content) in (1..).zip(text::read(path.as_ref(), MAX_MIB)?.lines()) {
            let words = text::words(content);
            if words.is_empty() || is_header(&words) {
                continue;
            }
            let party = match words[..] {
                ["digest", _] if is_pasted => Err(
                    "this is the digest that `check` prints; keep only the parties' lines above it"
                        .into(),
                ),
                [key, name, ref rest @ ..] if is_key(key) && !is_key(name) => {
                    is_pasted = true;
                    read_party(name, key, rest)
                }
                _ => read_line(&words),
            };
            parties.push(party.map_err(|problem| Error::invalid(Some(line), problem))?);
            lines.push(line);
        }
        check_distinct(&parties, |index| lines.get(index).copied())?;
        Ok(parties)
    }
}

/// Whether a word is meant as a key. No name is that long.
fn is_key(word: &str) -> bool {
    word.len() > 32 && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

fn is_header(words: &[&str]) -> bool {
    let names_the_key = |word: &&str| {
        let letters = word.to_ascii_lowercase().replace(['-', '_'], "");
        ["key", "pubkey", "publickey"].contains(&letters.as_str())
    };
    words.len() > 1 && words.iter().any(names_the_key) && !words.iter().any(|word| is_key(word))
}

/// All before the key is taken for the name, so that one with a space is refused as a name.
fn read_line(words: &[&str]) -> Result<Party, String> {
    let place = words
        .iter()
        .position(|word| is_key(word))
        .unwrap_or(1)
        .max(1);
    match words.split_at_checked(place) {
        Some((name, [key, rest @ ..])) => read_party(&name.join(" "), key, rest),
        _ => Err(EXPECTED.into()),
    }
}

fn read_party(name: &str, key: &str, rest: &[&str]) -> Result<Party, String> {
    let address = match *rest {
        [] | ["(member)"] => None,
        [address] => Some(address),
        _ => return Err(EXPECTED.into()),
    };
    let party = Party::parse(name, key, address)?;
    party.address_fault().map_or(Ok(party), Err)
}
