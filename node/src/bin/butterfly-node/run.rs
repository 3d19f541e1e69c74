//! `run`: a node between standard input and standard output.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use butterfly_node::run_series::Room;
use butterfly_node::{Error, Event, Key, Node, Options};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::mpsc;
use tracing::{info, warn};
use tracing_appender::non_blocking::NonBlockingBuilder;

use crate::lines::{self, Addressee, Letter};
use crate::{check, read_group};

/// Longer lines are refused without being held. The longest message has 4 MiB.
const MAX_LINE: u64 = 32 << 20;

#[derive(clap::Args)]
pub struct Flags {
    /// The group file
    #[arg(long, default_value = "group.toml")]
    group: PathBuf,
    /// Our key file, which also remembers the last run. Its folder must be writable, and gets the outbox
    #[arg(long)]
    key: PathBuf,
    /// Where a relay listens [default: the port of its address, on loopback only]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Read and print one JSON object per line
    #[arg(long)]
    json: bool,
    /// Prove our name to the recipient of each message, and to nobody else
    #[arg(long)]
    named: bool,
    /// Give a server room for so many members who aim all their onions at it
    #[arg(long, default_value_t = 16, value_name = "COUNT")]
    hostile: u32,
    /// For how many hours a server keeps boards
    #[arg(long, default_value_t = 168, value_name = "HOURS")]
    keep_hours: u32,
    /// How many MiB of boards a server keeps
    #[arg(long, default_value_t = 1024, value_name = "MIB")]
    keep_mib: u32,
    /// Add this to the system's clock, if that is off and cannot be set
    #[arg(
        long,
        default_value_t = 0,
        value_name = "MS",
        allow_negative_numbers = true
    )]
    clock_offset_ms: i64,
}

/// A line's number, and what it says.
type Line = (u64, Result<Letter, &'static str>);

pub async fn run(flags: Flags) -> Result<()> {
    let (group, key) = (read_group(&flags.group)?, Key::open(&flags.key)?);
    // A log that is not read loses lines, and holds nothing up.
    let (log, _flushes) = NonBlockingBuilder::default()
        .buffered_lines_limit(4096)
        .finish(std::io::stderr());
    tracing_subscriber::fmt()
        .with_writer(log)
        .with_target(false)
        .init();
    check::warnings(group.group())
        .iter()
        .for_each(|warning| warn!("{warning}"));

    let options = Options::default()
        .room(
            Room::new()
                .hostile(flags.hostile)
                .board_hours(flags.keep_hours)
                .board_mib(flags.keep_mib),
        )
        .clock_offset(flags.clock_offset_ms);
    let (stopped, options) = (
        stop_signal()?,
        flags.listen.into_iter().fold(options, Options::listen),
    );
    let mut node = Node::start(&group, key, options)?;
    let ((read, mut input), (output, printed)) = (mpsc::channel(1), mpsc::channel(16));
    tokio::spawn(read_lines(read, flags.json));
    let printer = tokio::spawn(print_lines(printed));
    tokio::select! {
        ended = converse(&mut node, (&flags, group.group().has_board()), &mut input, &output) => ended?,
        () = stopped => info!("leaving"),
    }

    let left = node.shutdown().await;
    left.kept
        .iter()
        .for_each(|number| info!("message {number} is kept, and goes on at the next start"));
    left.unsent
        .iter()
        .for_each(|number| warn!("message {number} was not sent"));
    left.unknown
        .iter()
        .for_each(|number| warn!("message {number} was in a run, but its fate is unknown"));
    if let Ok((line, _)) = input.try_recv() {
        warn!("line {line} and all after it were not read");
    }
    let last = flags.json.then(|| {
        json!({"event": "left", "unsent": left.unsent, "unknown": left.unknown, "kept": left.kept}).to_string()
    });
    let flush = async {
        for line in left
            .events
            .iter()
            .filter_map(|event| lines::show(event, flags.json))
            .chain(last)
        {
            let _ = output.send(line).await;
        }
        drop(output);
        printer.await
    };
    let _ = tokio::time::timeout(Duration::from_secs(1), flush).await;
    Ok(())
}

/// While the outbox is full, the input waits.
async fn converse(
    node: &mut Node,
    (flags, has_board): (&Flags, bool),
    input: &mut mpsc::Receiver<Line>,
    output: &mpsc::Sender<String>,
) -> Result<()> {
    let mut held: Option<Held> = None;
    loop {
        let mut shown = None;
        tokio::select! {
            Some((line, letter)) = input.recv(), if held.is_none() => held = Some(Held(line, Some(letter))),
            event = node.next() => {
                let event = event.context("the node has stopped")?;
                match event {
                    Event::Fate { message, among: Some(among), .. } => info!("message {message}: posted among {among} members"),
                    Event::Fate { message, fate, .. } => info!("message {message}: {}", lines::fate_name(fate)),
                    Event::Missed => warn!("messages to us may have been lost"),
                    _ => {}
                }
                shown = lines::show(&event, flags.json);
            }
        }
        let answer = held
            .as_mut()
            .and_then(|held| held.queue(node, flags.named, has_board));
        held.take_if(|_| answer.is_some());
        for line in shown.into_iter().chain(answer.filter(|_| flags.json)) {
            let _ = output.send(line).await;
        }
    }
}

/// A line that the node has yet to take.
struct Held(u64, Option<Result<Letter, &'static str>>);

impl Held {
    /// Returns the answer in JSON, unless the outbox is full.
    ///
    /// On a board an unnamed message can wait for days, so it is refused before it holds named ones up.
    fn queue(&mut self, node: &mut Node, named: bool, has_board: bool) -> Option<String> {
        let queued = match self.1.as_ref()? {
            Ok(letter) => {
                let text = letter.text.as_bytes();
                let (queued, may_wait) = match &letter.to {
                    Addressee::Party(to, asked) if asked.unwrap_or(named) => {
                        (node.send_named(to, text), true)
                    }
                    Addressee::Party(to, _) => (node.send(to, text), !has_board),
                    Addressee::Everyone => (node.send_to_everyone(text), false),
                    Addressee::Author(reply) => (node.reply(*reply, text), true),
                };
                match queued {
                    Err(Error::Full) if may_wait => return None,
                    queued => queued.map_err(|error| error.to_string()),
                }
            }
            Err(problem) => Err(problem.to_string()),
        };
        let line = self.0;
        self.1 = None;
        Some(match queued {
            Ok(number) => {
                info!("line {line} is queued as message {number}");
                json!({"event": "queued", "line": line, "number": number}).to_string()
            }
            Err(problem) => {
                warn!("line {line} is refused: {problem}");
                json!({"event": "refused", "line": line, "reason": problem}).to_string()
            }
        })
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.1.is_some() {
            warn!(
                "line {} and all after it were not sent, as the outbox was full",
                self.0
            );
        }
    }
}

/// The node goes on when its input ends.
async fn read_lines(lines: mpsc::Sender<Line>, json: bool) -> Option<()> {
    let (mut input, mut too_long) = (BufReader::new(tokio::io::stdin()), false);
    let mut number = 1;
    loop {
        let mut line = Vec::new();
        let len = (&mut input)
            .take(MAX_LINE)
            .read_until(b'\n', &mut line)
            .await
            .ok()
            .filter(|&len| len > 0)?;
        if line.pop_if(|last| *last == b'\n').is_none() && len as u64 == MAX_LINE {
            too_long = true;
            continue;
        }
        let letter = if std::mem::take(&mut too_long) {
            Err("it is too long")
        } else {
            lines::parse(&line, json)
        };
        if let Some(letter) = letter.transpose() {
            lines.send((number, letter)).await.ok()?;
        }
        number += 1;
    }
}

/// The node goes on when its output fails, as leaving could stop the whole group.
async fn print_lines(mut lines: mpsc::Receiver<String>) {
    let (mut output, mut works) = (tokio::io::stdout(), true);
    while let Some(line) = lines.recv().await {
        let written = output
            .write_all(format!("{line}\n").as_bytes())
            .await
            .and(output.flush().await);
        if let (Err(error), true) = (&written, works) {
            warn!("cannot write the output, so what arrives is lost: {error}");
        }
        works = written.is_ok();
    }
}

/// Ends at Ctrl-C, or when a service manager asks.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let (mut first, mut second) = {
        use tokio::signal::unix::{SignalKind, signal};
        (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        )
    };
    #[cfg(windows)]
    let (mut first, mut second) = (
        tokio::signal::windows::ctrl_c()?,
        tokio::signal::windows::ctrl_close()?,
    );
    Ok(async move {
        tokio::select! {
            _ = first.recv() => {}
            _ = second.recv() => {}
        }
    })
}
