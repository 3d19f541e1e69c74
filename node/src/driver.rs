//! The thread that steps the series. It never waits for a peer, or for whoever reads the events.

use std::sync::Arc;
use std::task::{Context, Wake};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use protocol_machine::PartyId;
use protocol_machine::onion_core::X25519;
use run_series::{Fate, Input, Output};
use tokio::sync::mpsc;
use tracing::{debug, error, info, warn};

use crate::event::Reports;
use crate::files::KeyFile;
use crate::links::{Arrival, Links};
use crate::post::{Post, Series};
use crate::{Event, Leftovers};

/// The most reads of sockets that wait for us.
pub(crate) const ARRIVALS: usize = 256;
/// The most events that wait for the caller, and the most frames that wait for a flush.
pub(crate) const QUEUE: usize = 1024;
/// The most pages of boards that wait for one peer: twice what it can ask for at once.
const ONCE: usize = 64;
/// The longest sleep, so that a step of the clock is noticed.
const NAP: Duration = Duration::from_secs(1);

pub(crate) struct Driver<X> {
    pub series: Series<X>,
    pub file: Option<KeyFile>,
    pub links: Arc<Links>,
    pub arrivals: mpsc::Receiver<Arrival>,
    pub post: Post,
    pub reports: Reports,
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl<X: X25519 + Clone> Driver<X> {
    pub fn run(mut self) -> Leftovers {
        let has_board = self.links.group.group().has_board();
        let mut written = Vec::new();
        let (mut leaving, mut gathering, mut stuck) = (None, false, false);
        while !self.links.stop.is_cancelled() {
            // Queuing takes time, which must not show in a run. It comes before the poll that begins one.
            if self.series.is_idle() {
                self.post.collect(&mut self.series, false);
            }
            let (turn, now, mut rest) = (self.series.turn(), self.links.now(), None);
            if std::mem::replace(&mut gathering, self.series.is_gathering()) && !gathering {
                let members = self
                    .links
                    .peers
                    .iter()
                    .skip(self.links.group.group().parameters().relays() as usize);
                members.for_each(|member| member.log.outdate());
            }
            let output = self.series.poll(now);
            // Frames leave before anything else is done, as a delivery or a store must not show in their time.
            if !matches!(output, Output::Send { .. } | Output::SendOnce { .. })
                || written.len() >= QUEUE
            {
                written
                    .drain(..)
                    .filter_map(|to: PartyId| self.links.peers.get(to.index()))
                    .for_each(|peer| peer.log.flush());
            }
            if has_board
                && matches!(
                    output,
                    Output::Deliver { .. } | Output::Fate(..) | Output::Missed
                )
            {
                self.post.note_reading();
            }
            let event = match output {
                Output::Send { to, frame } => {
                    let log = self.links.peers.get(to.index()).map(|peer| &peer.log);
                    log.inspect(|log| log.push(turn, frame));
                    written.push(to);
                    None
                }
                Output::SendOnce { to, frame } => {
                    let limit = ONCE * self.links.group.group().max_frame_len();
                    self.links
                        .peers
                        .get(to.index())
                        .inspect(|peer| peer.log.push_once(frame, limit));
                    written.push(to);
                    None
                }
                Output::Store(bytes) | Output::Keep(bytes) => {
                    let stored = match (output, &mut self.file) {
                        (Output::Store(_), Some(file)) => file.store(bytes),
                        (Output::Store(_), None) => Ok(()),
                        _ => self.post.keep(bytes),
                    };
                    match stored {
                        Ok(()) => stuck = self.series.step(Input::Stored).is_err(),
                        Err(problem) if !stuck => {
                            error!("{problem}; nothing is sent until that works");
                            stuck = true;
                        }
                        Err(_) => {}
                    }
                    rest = stuck.then_some(NAP);
                    None
                }
                Output::Deliver {
                    from,
                    message,
                    posting,
                    ..
                } => Some(Event::Message {
                    from: from.map(|from| self.links.group.name(from).into()),
                    text: message.to_vec(),
                    posting,
                }),
                Output::Fate(ticket, fate @ Fate::Repeating) => Some(Event::Fate {
                    message: ticket.get(),
                    fate,
                    among: None,
                }),
                Output::Fate(ticket, fate) => {
                    let event = Event::Fate {
                        message: ticket.get(),
                        fate,
                        among: self.series.among(),
                    };
                    self.reports
                        .fates
                        .extend(self.post.release(ticket).map(|place| (event, place)));
                    None
                }
                Output::Missed => Some(Event::Missed),
                Output::Ended(_, Ok(())) if has_board => None,
                Output::Ended(run, Err(reason)) if has_board => {
                    self.missing(format_args!(
                        "run {run} takes no unnamed messages, as {reason}"
                    ));
                    None
                }
                Output::Board(run, outcome) => {
                    info!(
                        "run {run} completed; this key has begun {}",
                        self.series.runs_begun()
                    );
                    Some(Event::Completed {
                        run,
                        outcome: Some(outcome),
                    })
                }
                Output::Ended(run, Ok(())) => {
                    info!(
                        "run {run} completed; this key has begun {}",
                        self.series.runs_begun()
                    );
                    Some(Event::Completed { run, outcome: None })
                }
                Output::Ended(run, Err(reason)) => Some(Event::Aborted {
                    run,
                    reason,
                    missing: self.missing(format_args!("run {run} aborted, as {reason}")),
                }),
                Output::NoRun(run) => Some(Event::NoRun {
                    run,
                    missing: self.missing(format_args!("run {run} was not held")),
                }),
                Output::Waiting(until) => {
                    rest = Some(until.saturating_sub(now).min(NAP));
                    None
                }
                _ => None,
            };
            self.reports.pass_on(event);
            let Some(rest) = rest else { continue };
            // Leaving in the middle of a run would abort it for everyone.
            if self.post.is_closed()
                && (self.series.is_idle()
                    || leaving.get_or_insert_with(Instant::now).elapsed()
                        > self.links.group.group().patience())
            {
                // The last frames are on their way out.
                thread::sleep(Duration::from_millis(100));
                break;
            }
            if self.series.is_idle() {
                self.post.collect(&mut self.series, true);
            }
            self.take_arrivals(rest);
            // A member that waits has sent its batch. On a board this can delay a fetch a little.
            if !self.is_relay() {
                self.post.collect(&mut self.series, false);
            }
        }
        let mut leftovers = self.post.close(&mut self.series);
        leftovers.events.extend(self.reports.into_rest());
        leftovers
    }

    fn is_relay(&self) -> bool {
        self.links.me.get() < self.links.group.group().parameters().relays()
    }

    /// Sleeps until something comes, and then takes all that there is, so that batches are full.
    fn take_arrivals(&mut self, rest: Duration) {
        let mut batch = Vec::new();
        // The runtime may shut down before we do, so the wait is this thread's own and not a timer's.
        let waker = Arc::new(Unpark(thread::current())).into();
        let mut take = || {
            self.arrivals
                .poll_recv_many(&mut Context::from_waker(&waker), &mut batch, ARRIVALS)
        };
        if take().is_pending() {
            thread::park_timeout(rest);
            let _ = take();
        }
        for arrival in batch {
            match arrival {
                Arrival::Linked(peer) => self.series.forget(peer),
                Arrival::Frames(from, frames) => {
                    for frame in frames {
                        if let Err(refusal) = self.series.offer(from, &frame) {
                            debug!(
                                "refused a frame of {}: {refusal}",
                                self.links.group.name(from)
                            );
                        }
                    }
                }
            }
        }
    }

    /// Logs whom we waited for, and returns their names.
    fn missing(&self, what: std::fmt::Arguments<'_>) -> Vec<String> {
        let names: Vec<String> = self
            .series
            .missing()
            .map(|party| self.links.group.name(party).into())
            .collect();
        let shown: Vec<_> = self
            .series
            .missing()
            .take(16)
            .map(|party| self.links.diagnose(party))
            .collect();
        match names.len() - shown.len() {
            _ if names.is_empty() => warn!("{what}"),
            0 => warn!("{what}; waited for {}", shown.join(", ")),
            more => warn!("{what}; waited for {} and {more} more", shown.join(", ")),
        }
        names
    }
}
