//! `inbox`: the messages that a node has kept. It reads their files, so no node need run.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use butterfly_node::{Event, Inbox};

use crate::log::{self, tell};
use crate::output::{self, Printer};
use crate::show::Style;

/// How often `--follow` looks, and how long a reader has for the last lines.
const PAUSE: Duration = Duration::from_millis(200);
const LAST_WAIT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Flags {
    /// Our key file
    #[arg(long)]
    key: PathBuf,
    /// Print one JSON object per line
    #[arg(long)]
    json: bool,
    /// Wait for more
    #[arg(long)]
    follow: bool,
    /// Remove those that were printed
    #[arg(long)]
    clear: bool,
}

pub fn run(flags: &Flags) -> Result<()> {
    let style = if flags.json {
        Style::Json
    } else {
        Style::Dated
    };
    let (mut printer, receipts) = Printer::new(Inbox::open(&flags.key)?, style);
    log::start()?;
    let note = |event: &Event| {
        if *event == Event::Missed && !flags.json {
            tell("warning: messages to us may have been lost");
        }
    };
    let printed = loop {
        let printed = printer.print_inbox(note);
        if !flags.clear {
            receipts.forget();
        }
        receipts.clear_read()?;
        if printed.is_err() || !flags.follow || !output::has_reader() {
            break printed;
        }
        sleep(PAUSE);
    };
    let began = Instant::now();
    while receipts.clear_read()? {
        ensure!(
            began.elapsed() < LAST_WAIT,
            "the last lines are not being read, so their messages stay in the inbox"
        );
        sleep(PAUSE / 20);
    }
    match printed {
        // A reader that has left wants no more.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        printed => printed.context("cannot print the inbox"),
    }
}
