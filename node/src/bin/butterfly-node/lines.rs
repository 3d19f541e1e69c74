//! The lines that `run` reads and prints, as text or as JSON.

use std::time::UNIX_EPOCH;

use butterfly_node::run_series::message_board::Outcome;
use butterfly_node::{Event, Fate, Posting, Reply};
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    to: Option<String>,
    reply: Option<String>,
    text: String,
    named: Option<bool>,
}

pub enum Addressee {
    /// A name, and whether the line asks for ours to be proved.
    Party(String, Option<bool>),
    Everyone,
    Author(Reply),
}

pub struct Letter {
    pub to: Addressee,
    pub text: String,
}

const EXPECTED: &str = r#"expected {"to": NAME, "text": TEXT}, and perhaps "named": true"#;

/// No error repeats the line, as errors end up in logs.
pub fn parse(line: &[u8], json: bool) -> Result<Option<Letter>, &'static str> {
    let line = str::from_utf8(line)
        .map_err(|_| "it is not UTF-8")?
        .trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let line = line.strip_suffix('\r').unwrap_or(line);
    if line.is_empty() {
        return Ok(None);
    }
    let written = match json {
        true => serde_json::from_str(line).map_err(|_| EXPECTED)?,
        false => {
            let (to, text) = line
                .split_once([' ', '\t'])
                .ok_or("expected a name, a space and the text")?;
            let reply = to.strip_prefix('@').map(String::from);
            Written {
                to: reply.is_none().then(|| to.into()),
                reply,
                text: text.into(),
                named: None,
            }
        }
    };
    let to = match (written.to, written.reply, written.named) {
        (Some(name), None, named) if name != "*" => Addressee::Party(name, named),
        (Some(_), Some(_), _) => return Err(r#"a line has "to" or "reply", and not both"#),
        (None, None, _) => return Err(EXPECTED),
        (.., Some(true)) => return Err("a reply or a message to everyone cannot be named"),
        (Some(_), None, _) => Addressee::Everyone,
        (None, Some(reply), _) => Addressee::Author(
            read_reply(&reply).ok_or("that is not the whole reply string of a message")?,
        ),
    };
    Ok(Some(Letter {
        to,
        text: written.text,
    }))
}

/// Its last four bytes are a checksum, or a slip in copying would send the answer to nobody.
fn write_reply(reply: &Reply) -> String {
    let bytes = reply.to_bytes();
    hex::encode([&bytes[..], &Sha256::digest(bytes)[..4]].concat())
}

fn read_reply(text: &str) -> Option<Reply> {
    let text = text.trim().trim_start_matches('@');
    let bytes = hex::decode(text).ok()?;
    let reply = Reply::from_bytes(bytes.split_last_chunk::<4>()?.0).ok()?;
    write_reply(&reply)
        .eq_ignore_ascii_case(text)
        .then_some(reply)
}

/// What follows a message from the board, in text.
fn describe(posting: &Posting) -> String {
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + posting.time());
    match (posting.reply(), posting.answers()) {
        (Some(reply), _) => format!(" at {time}; to answer, write to @{}", write_reply(&reply)),
        (_, Some(ticket)) => format!(" at {time}, in answer to message {}", ticket.get()),
        _ if posting.is_for_everyone() => format!(" at {time}, for everyone"),
        _ => format!(" at {time}"),
    }
}

/// The keys that a board adds to an event.
fn board_keys(event: &Event) -> Vec<(&'static str, Option<Value>)> {
    match *event {
        Event::Message {
            posting: Some(posting),
            ..
        } => vec![
            ("time_ms", Some((posting.time().as_millis() as u64).into())),
            (
                "reply",
                posting.reply().map(|reply| write_reply(&reply).into()),
            ),
            (
                "answers",
                posting.answers().map(|ticket| ticket.get().into()),
            ),
            ("to", posting.is_for_everyone().then(|| "*".into())),
        ],
        Event::Fate { among, .. } => vec![("among", among.map(Value::from))],
        Event::Completed {
            outcome: Some(Outcome::Mixed(among)),
            ..
        } => vec![("among", Some(among.into()))],
        _ => Vec::new(),
    }
}

/// JSON on one line, with all that could steer a terminal spelled out.
pub fn spell(value: &Value) -> String {
    let steers = |c: char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let spelled = |c: char| {
        if steers(c) {
            format!("\\u{:04x}", c as u32)
        } else {
            c.into()
        }
    };
    value.to_string().chars().map(spelled).collect()
}

pub const fn fate_name(fate: Fate) -> &'static str {
    match fate {
        Fate::Carried => "carried",
        Fate::Repeating => "repeating",
        Fate::Posted => "posted",
        Fate::Lost => "lost",
        _ => "unknown",
    }
}

/// As text, only messages are printed.
pub fn show(event: &Event, json: bool) -> Option<String> {
    let mut value = match event {
        Event::Message {
            from,
            text,
            posting,
            ..
        } if !json => {
            let from = from
                .as_ref()
                .map_or(String::new(), |from| format!(" from {from}"));
            return Some(format!(
                "received{from} {}{}",
                spell(&String::from_utf8_lossy(text).into()),
                posting.as_ref().map_or(String::new(), describe)
            ));
        }
        _ if !json => return None,
        Event::Message { from, text, .. } => match str::from_utf8(text) {
            Ok(text) => json!({"event": "message", "from": from, "text": text}),
            Err(_) => {
                json!({"event": "message", "from": from, "text": String::from_utf8_lossy(text), "bytes": text})
            }
        },
        Event::Fate { message, fate, .. } => {
            json!({"event": "fate", "number": message, "fate": fate_name(*fate)})
        }
        Event::Missed => json!({"event": "missed"}),
        Event::Completed { run, .. } => json!({"event": "completed", "run": run}),
        Event::Aborted {
            run,
            reason,
            missing,
            ..
        } => {
            json!({"event": "aborted", "run": run, "reason": reason.to_string(), "missing": missing})
        }
        Event::NoRun { run, missing, .. } => {
            json!({"event": "no_run", "run": run, "missing": missing})
        }
        _ => return None,
    };
    for (key, extra) in board_keys(event) {
        if let Some(extra) = extra {
            value[key] = extra;
        }
    }
    Some(spell(&value))
}
