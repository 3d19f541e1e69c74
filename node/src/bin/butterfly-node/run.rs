//! `run`: a node between standard input and standard output.

use std::collections::VecDeque;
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

/// On a board, the input is read on while fewer lines and bytes than this wait for the open lane.
const MAX_HELD: usize = 4096;
const MAX_HELD_BYTES: usize = 16 << 20;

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

/// While the outbox is full, the input waits. On a board, neither lane waits for the other.
async fn converse(
    node: &mut Node,
    (flags, has_board): (&Flags, bool),
    input: &mut mpsc::Receiver<Line>,
    output: &mpsc::Sender<String>,
) -> Result<()> {
    let mut held = Held {
        lines: VecDeque::new(),
        has_board,
    };
    loop {
        let mut answers = Vec::new();
        let mut shown = None;
        tokio::select! {
            Some(line) = input.recv(), if held.has_room() => match held.may_wait(&line, flags.named) {
                true => held.lines.push_back(line),
                false => answers.push(answer(line.0, queue(node, &line, flags.named))),
            },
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
        answers.extend(std::iter::from_fn(|| held.next(node, flags.named)));
        for line in shown
            .into_iter()
            .chain(answers.into_iter().filter(|_| flags.json))
        {
            let _ = output.send(line).await;
        }
    }
}

/// Why a line was not queued.
enum Refused {
    Line(&'static str),
    Node(Error),
}

fn queue(node: &mut Node, (_, letter): &Line, named: bool) -> Result<u64, Refused> {
    let letter = letter.as_ref().map_err(|problem| Refused::Line(problem))?;
    let text = letter.text.as_bytes();
    let queued = match &letter.to {
        Addressee::Party(to, asked) if asked.unwrap_or(named) => node.send_named(to, text),
        Addressee::Party(to, _) => node.send(to, text),
        Addressee::Everyone => node.send_to_everyone(text),
        Addressee::Author(reply) => node.reply(*reply, text),
    };
    queued.map_err(Refused::Node)
}

/// Logs what became of a line, and says so in JSON.
fn answer(line: u64, queued: Result<u64, Refused>) -> String {
    let problem = match queued {
        Ok(number) => {
            info!("line {line} is queued as message {number}");
            return json!({"event": "queued", "line": line, "number": number}).to_string();
        }
        Err(Refused::Line(problem)) => problem.into(),
        Err(Refused::Node(error)) => error.to_string(),
    };
    warn!("line {line} is refused: {problem}");
    json!({"event": "refused", "line": line, "reason": problem}).to_string()
}

/// The lines that the node has yet to take.
struct Held {
    lines: VecDeque<Line>,
    has_board: bool,
}

impl Held {
    fn has_room(&self) -> bool {
        let bytes = || {
            self.lines
                .iter()
                .flat_map(|line| &line.1)
                .map(|letter| letter.text.len())
                .sum::<usize>()
        };
        self.lines.is_empty()
            || (self.has_board && self.lines.len() < MAX_HELD && bytes() < MAX_HELD_BYTES)
    }

    /// An unnamed message for a board is taken at once or refused, as the adversary chooses when there is room.
    fn may_wait(&self, (_, letter): &Line, named: bool) -> bool {
        match letter.as_ref().map(|letter| &letter.to) {
            Ok(Addressee::Party(_, asked)) => !self.has_board || asked.unwrap_or(named),
            Ok(Addressee::Author(_)) => true,
            Ok(Addressee::Everyone) | Err(_) => false,
        }
    }

    /// The answer to the first line, unless the outbox is full.
    fn next(&mut self, node: &mut Node, named: bool) -> Option<String> {
        match queue(node, self.lines.front()?, named) {
            Err(Refused::Node(Error::Full)) => None,
            queued => Some(answer(self.lines.pop_front()?.0, queued)),
        }
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        for (line, _) in &self.lines {
            match self.has_board {
                true => warn!("line {line} was not sent, as the outbox was full"),
                false => {
                    warn!("line {line} and all after it were not sent, as the outbox was full")
                }
            }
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
