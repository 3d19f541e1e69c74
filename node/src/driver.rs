//! The thread that steps the series. It never waits for a peer, or for whoever reads the events.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::task::{Context, Wake};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use protocol_machine::{AbortReason, PartyId};
use run_series::{Fate, Output, Ticket};
use tokio::sync::mpsc;
use tracing::{debug, info, warn};

use crate::event::Reports;
use crate::files::{KeyFile, Numbering};
use crate::links::{ARRIVALS, Arrival, Links};
use crate::narrator::{Failure, Narrator};
use crate::post::Post;
use crate::runtime::Runtime;
use crate::sender::Shared;
use crate::series::{self, Series};
use crate::{Error, Event, GroupFile, Leftovers, lock};

/// The most events that wait for the caller, and the most frames that wait for a flush.
pub(crate) const QUEUE: usize = 1024;
/// More than storing the key takes.
const STORE_STACK: usize = 32 << 10;
/// The longest sleep, so that a step of the clock is noticed.
const NAP: Duration = Duration::from_secs(1);

pub(crate) struct Driver {
    pub series: Series,
    pub file: Option<KeyFile>,
    pub shared: Arc<Shared>,
    pub links: Arc<Links>,
    pub arrivals: mpsc::Receiver<Arrival>,
    pub post: Post,
    pub reports: Reports,
    pub narrator: Narrator,
    pub runtime: Arc<Runtime>,
    /// The peers whose latest frames wait for a flush.
    pub unflushed: Vec<PartyId>,
}

/// Why the series can do no more for now.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rest {
    For(Duration),
    /// A write has failed.
    Disk,
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Driver {
    pub fn run(mut self) -> Leftovers {
        self.shared.driver.get_or_init(thread::current);
        self.show_outbox();
        while let Some(rest) = self.work()
            && !self.post.is_closed()
        {
            self.wait(rest);
        }
        // Leaving in the middle of a run would abort it for everyone.
        let deadline = Instant::now() + self.links.group.group().patience();
        while let Some(rest) = self.work()
            && !self.series.is_idle()
            && Instant::now() < deadline
        {
            self.wait(rest);
        }
        if !self.links.stop.is_cancelled() {
            // The last frames are on their way out.
            thread::sleep(Duration::from_millis(100));
        }
        self.reports.pass_on(self.narrator.explain(true));
        let mut leftovers = self.post.close(&mut self.series);
        leftovers.events.extend(self.reports.into_rest());
        leftovers
    }

    /// Steps the series until it can rest. None if the node was dropped.
    fn work(&mut self) -> Option<Rest> {
        while !self.links.stop.is_cancelled() {
            // Queuing takes time, which must not show in a run. It comes before the poll that begins one.
            if self.series.is_idle() {
                self.collect(false);
            }
            let was_gathering = self.series.is_gathering();
            let step = self.step();
            if was_gathering && !self.series.is_gathering() {
                self.links.outdate_members();
            }
            match step {
                ControlFlow::Continue(event) => self.reports.pass_on(event),
                ControlFlow::Break(rest) => return Some(rest),
            }
        }
        None
    }

    fn step(&mut self) -> ControlFlow<Rest, Option<Event>> {
        let group = self.links.group.group();
        let has_board = group.has_board();
        // Nobody keeps a copy of what comes directly to a relay.
        let is_mail_final =
            !has_board && self.links.group.is_relay(self.links.me) && self.post.has_inbox();
        let turn = self.series.turn();
        let now = self.links.clock.now();
        let output = self.series.poll(now);
        // Frames leave before anything else is done, as a delivery or a store must not show in their time.
        if !matches!(output, Output::Send { .. } | Output::SendOnce { .. })
            || self.unflushed.len() >= QUEUE
        {
            self.unflushed.drain(..).for_each(|to| self.links.flush(to));
        }
        match output {
            Output::Deliver { .. } | Output::Fate(..) | Output::Missed if has_board => {
                self.post.note_reading()
            }
            Output::Ended(..) if is_mail_final => self.post.note_reading(),
            _ => {}
        }
        ControlFlow::Continue(match output {
            Output::Send { to, frame } => {
                self.links.send(to, turn, frame);
                self.unflushed.push(to);
                None
            }
            Output::SendOnce { to, frame } => {
                self.links.send_once(to, frame);
                self.unflushed.push(to);
                None
            }
            Output::Store(bytes) => {
                let stored = self.file.as_mut().map_or(Ok(()), |file| file.store(bytes));
                return self.confirm(stored);
            }
            Output::Keep(bytes) => {
                let stored = self.post.keep(bytes, is_mail_final);
                return self.confirm(stored);
            }
            Output::Deliver {
                from,
                message,
                posting,
                run,
                ..
            } => {
                let answers = posting.and_then(|posting| posting.answers());
                let event = Event::Message {
                    from: from.map(|from| self.links.group.sender_name(from)),
                    text: message.to_vec(),
                    posting,
                    run,
                    time: Duration::from_millis(
                        run.saturating_mul(group.period().as_millis() as u64),
                    ),
                    id: answers.and_then(|ticket| self.post.ids.get(ticket.get())),
                };
                Some(self.post.receive(event))
            }
            Output::Fate(ticket, fate) => self.fate(ticket, fate),
            Output::Missed => Some(self.post.receive(Event::Missed)),
            Output::Ended(_, Ok(())) if has_board => None,
            Output::Ended(run, Ok(())) => {
                Some(self.narrator.completed(run, None, self.series.runs_begun()))
            }
            Output::Board(run, outcome) => Some(self.narrator.completed(
                run,
                Some(outcome),
                self.series.runs_begun(),
            )),
            Output::Ended(run, Err(reason)) => self.failed(run, Some(reason)),
            Output::NoRun(run) => self.failed(run, None),
            Output::Waiting(until) => {
                return ControlFlow::Break(Rest::For(until.saturating_sub(now)));
            }
            _ => None,
        })
    }

    /// Until a write works, each poll asks for it again.
    fn confirm(&mut self, stored: io::Result<()>) -> ControlFlow<Rest, Option<Event>> {
        // The series wipes only below its own calls, and the key's bytes have been above those.
        zeroize::zeroize_stack::<STORE_STACK>();
        let last_run = self.file.as_ref().and_then(|file| file.last_run);
        self.narrator
            .note_store(&stored, last_run, self.series.runs_begun());
        match stored.is_ok() && self.series.confirm().is_ok() {
            true => ControlFlow::Continue(None),
            false => ControlFlow::Break(Rest::Disk),
        }
    }

    fn wait(&mut self, rest: Rest) {
        self.reports.pass_on(self.narrator.explain(false));
        self.narrator
            .watch_clock(&self.links, self.links.clock.now());
        // A member that waits has sent its batch. On a board this can delay a fetch a little.
        let is_member = !self.links.group.is_relay(self.links.me);
        if self.series.is_idle() || is_member || rest == Rest::Disk {
            self.collect(true);
        }
        let longest = NAP.min(self.narrator.rest());
        self.take_arrivals(match rest {
            Rest::For(time) => time.min(longest),
            Rest::Disk => longest,
        });
        if is_member {
            self.collect(false);
        }
    }

    fn collect(&mut self, is_waiting: bool) {
        if self.post.collect(&mut self.series, is_waiting) {
            self.show_outbox();
        }
    }

    fn show_outbox(&self) {
        let entry = |ticket: Ticket| (ticket.get(), self.series.lane(ticket));
        let mut record = lock(&self.shared.record);
        record.outbox = self.series.tickets().map(entry).collect();
        record.begun = self.series.runs_begun();
    }

    /// A final fate waits for room in the queue, and is never dropped.
    fn fate(&mut self, ticket: Ticket, fate: Fate) -> Option<Event> {
        let among = self.series.among();
        let event = Event::Fate {
            message: ticket.get(),
            fate,
            among,
            id: self.post.ids.get(ticket.get()),
        };
        if fate == Fate::Repeating {
            return Some(event);
        }
        let may_be_answered =
            among.is_some() || (fate == Fate::Unknown && self.links.group.group().has_board());
        let place = self.post.release(ticket, may_be_answered);
        self.reports.fates.extend(place.map(|place| (event, place)));
        self.show_outbox();
        None
    }

    fn failed(&mut self, run: u64, reason: Option<AbortReason>) -> Option<Event> {
        let missing: Vec<PartyId> = self.series.missing().collect();
        self.narrator.failed(Failure {
            run,
            reason,
            missing,
        })
    }

    /// Sleeps until something comes, and then takes all that there is, so that batches are full.
    fn take_arrivals(&mut self, rest: Duration) {
        let mut batch = Vec::new();
        let waker = Arc::new(Unpark(thread::current())).into();
        let mut take = || {
            self.arrivals
                .poll_recv_many(&mut Context::from_waker(&waker), &mut batch, ARRIVALS)
        };
        if take().is_pending() {
            thread::park_timeout(rest);
            let _ = take();
        }
        let mut frames = Vec::new();
        for arrival in &batch {
            if !matches!(arrival, Arrival::Frames(..)) {
                self.offer(&std::mem::take(&mut frames));
            }
            match arrival {
                Arrival::Linked(peer) => self.series.forget(*peer),
                Arrival::Frames(from, more) => {
                    frames.extend(more.iter().map(|frame| (*from, &frame[..])))
                }
                Arrival::Stall(relay, stall) => self.narrator.hear(*relay, stall.clone()),
                Arrival::Change(group) => match self.change(group) {
                    // The rest came on the old links.
                    Ok(()) => return,
                    Err(problem) => warn!("cannot take the servers' new group: {problem}"),
                },
            }
        }
        self.offer(&frames);
    }

    fn offer(&mut self, frames: &[(PartyId, &[u8])]) {
        for (answer, (from, _)) in self.series.offer_all(frames).into_iter().zip(frames) {
            if let Err(refusal) = answer {
                debug!(
                    "refused a frame of {}: {refusal}",
                    self.links.group.name(*from)
                );
            }
        }
    }

    /// Starts anew in `group`, from the stored key and the present outbox, as after a crash.
    #[inline(never)]
    fn change(&mut self, group: &GroupFile) -> Result<(), Error> {
        let shared = Arc::clone(&self.shared);
        let intake = lock(&shared.intake);
        if intake.is_none() {
            return Ok(());
        }
        // Each letter so far was checked against the old members.
        self.collect(true);
        let no_file = || {
            io::Error::other(
                "a key without a file does not follow changes; start again with the new file",
            )
        };
        let file = self.file.as_ref().ok_or_else(no_file)?;
        let me = self.links.me;
        let (mut series, greeter) = series::make(group, me, file.saved()?, shared.room)?;
        series
            .restore(self.series.sealed_outbox().unwrap_or_default())
            .map_err(Error::Series)?;
        self.series
            .last_ticket()
            .inspect(|&last| series.count_on_from(last));
        file.store_group(group)?;
        let (links, arrivals) = Links::open(
            group,
            me,
            greeter,
            self.links.clock,
            None,
            &self.runtime.handle,
        )?;

        let added = group.members_beyond(&self.links.group);
        let removed = self.links.group.members_beyond(group);
        info!(
            "the servers have changed the members, adding {added:?} and removing {removed:?}; the group is now that of {}",
            file.group_path().display()
        );
        self.reports.pass_on(Some(Event::Changed {
            added,
            removed,
            digest: group.digest(),
        }));
        self.links.stop.cancel();
        *lock(&shared.links) = Arc::clone(&links);
        self.post.numbering = Numbering::of(group);
        self.series = series;
        self.links = links;
        self.arrivals = arrivals;
        Ok(())
    }
}
