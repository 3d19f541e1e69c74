//! The log. If it is not read it loses lines, and holds up neither the node nor its exit.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::Duration;

const LINES: usize = 4096;
const LAST_WAIT: Duration = Duration::from_secs(1);

enum Job {
    Line(Vec<u8>),
    /// Dropping it tells that all before it are written.
    Flush {
        _done: mpsc::Sender<()>,
    },
}

static JOBS: OnceLock<SyncSender<Job>> = OnceLock::new();

struct Queue(SyncSender<Job>);

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = self.0.try_send(Job::Line(line.into()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start() -> io::Result<()> {
    let (jobs, taken) = mpsc::sync_channel(LINES);
    thread::Builder::new().spawn(move || {
        for job in taken {
            if let Job::Line(line) = job {
                let _ = io::stderr().write_all(&line);
            }
        }
    })?;
    let jobs = JOBS.get_or_init(|| jobs);
    tracing_subscriber::fmt()
        .with_writer(|| Queue(jobs.clone()))
        .with_target(false)
        .init();
    Ok(())
}

/// A line for the user, behind all that was logged.
pub fn tell(line: &str) {
    let line = format!("{line}\n");
    let _ = match JOBS.get() {
        Some(jobs) => Queue(jobs.clone()).write_all(line.as_bytes()),
        None => io::stderr().write_all(line.as_bytes()),
    };
}

/// Gives the last lines a moment to be written.
pub fn finish() {
    let (_done, written) = mpsc::channel();
    if let Some(jobs) = JOBS.get()
        && jobs.try_send(Job::Flush { _done }).is_ok()
    {
        let _ = written.recv_timeout(LAST_WAIT);
    }
}
