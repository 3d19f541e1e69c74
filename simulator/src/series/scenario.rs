//! A series with messages at its start, and crashes and restarts on a schedule.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;

use chacha20::ChaCha20Rng;
use protocol_machine::{AbortReason, Parameters, PartyId};
use rand::{RngExt, SeedableRng};
use run_series::Room;

use super::{Cluster, Event, Transit};
use crate::Error;

/// The same description always gives the same report. Runs count from 0.
#[derive(Clone, Debug)]
#[must_use]
pub struct Scenario {
    parameters: Parameters,
    corrupt: u32,
    absent: u32,
    quorum: u32,
    messages: u32,
    crashes: Vec<(PartyId, u64)>,
    restarts: Vec<(PartyId, u64)>,
    sleeps: Vec<(PartyId, RangeInclusive<u64>)>,
    has_board: bool,
    seed: u64,
}

/// How one period went.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunReport {
    /// The run's number.
    pub run: u64,
    /// `None` if the roll call failed. A run is completed if no relay aborted it.
    pub result: Option<Result<(), AbortReason>>,
    /// The parties that a relay waited for in vain.
    pub missing: Vec<PartyId>,
    /// The messages delivered in this period.
    pub delivered: u64,
    /// Whether it made a board. Then it is completed, and `result` is only that of its mix.
    pub has_board: bool,
}

/// The sums over all runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SeriesReport {
    /// Runs that were completed.
    pub completed: u64,
    /// Runs that were begun and aborted.
    pub aborted: u64,
    /// Messages queued.
    pub sent: u64,
    /// Different messages delivered.
    pub delivered: u64,
    /// Deliveries of a message that had been delivered before.
    pub duplicates: u64,
}

impl Scenario {
    /// The most messages that a party can queue.
    pub const MAX_MESSAGES: u32 = 4096;

    /// Three messages each, with nobody absent and seed 0. Nobody acts as corrupt, but the group
    /// is set up to bear so many relays who would.
    pub const fn new(parameters: Parameters, corrupt: u32) -> Self {
        Self {
            parameters,
            corrupt,
            absent: 0,
            quorum: u32::MAX,
            messages: 3,
            crashes: Vec::new(),
            restarts: Vec::new(),
            sleeps: Vec::new(),
            has_board: false,
            seed: 0,
        }
    }

    /// Sets how many relays may be absent.
    pub fn absent(self, absent: u32) -> Self {
        Self { absent, ..self }
    }

    /// Sets the quorum of members. The default is all; below that, absence leaks.
    pub fn quorum(self, quorum: u32) -> Self {
        Self { quorum, ..self }
    }

    /// Sets how many messages each member queues, to random others. Without two members, every party does.
    pub fn messages(self, messages: u32) -> Self {
        Self { messages, ..self }
    }

    /// Fixes the keys and all other randomness.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Stops `party` in the middle of `run`.
    pub fn crash(mut self, party: PartyId, run: u64) -> Self {
        self.crashes.push((party, run));
        self
    }

    /// Starts `party` anew as `run` begins, or right after its crash if that is in the same run.
    pub fn restart(mut self, party: PartyId, run: u64) -> Self {
        self.restarts.push((party, run));
        self
    }

    /// Delivers by the board. Each party's first message is then unnamed, and the others are named.
    pub fn board(self, has_board: bool) -> Self {
        Self { has_board, ..self }
    }

    /// Lets `party` sleep through these runs.
    pub fn sleep(mut self, party: PartyId, runs: RangeInclusive<u64>) -> Self {
        self.sleeps.push((party, runs));
        self
    }

    /// Plays so many periods, and shows each to `watch`.
    pub fn run(&self, runs: u64, watch: &mut dyn FnMut(&RunReport)) -> Result<SeriesReport, Error> {
        let (parameters, mut report, mut seen) =
            (&self.parameters, SeriesReport::default(), HashSet::new());
        if let Some((stranger, _)) = self
            .crashes
            .iter()
            .chain(&self.restarts)
            .find(|(party, _)| party.get() >= parameters.parties())
        {
            return Err(Error::NoSuchParty(*stranger));
        }
        let room = Room::new()
            .pieces(size_of::<u64>() as u32)
            .inbox(self.messages.saturating_mul(8).min(64))
            .outbox(self.messages)
            .deliveries(256);
        let mut cluster = Cluster::new(*parameters, room, self.seed, |group| {
            let group = if self.has_board {
                group.with_board()?
            } else {
                group
            };
            group
                .with_quorum(self.quorum)
                .tolerating(self.corrupt, self.absent)
        })?;
        let (rng, first) = (
            &mut ChaCha20Rng::seed_from_u64(!self.seed),
            if parameters.members() > 1 {
                parameters.relays()
            } else {
                0
            },
        );
        for (from, number) in (first..parameters.parties())
            .flat_map(|from| (0..self.messages).map(move |number| (from, number)))
        {
            let other = rng.random_range(first..parameters.parties() - 1);
            cluster.send(
                PartyId::new(from),
                PartyId::new(other + u32::from(other >= from)),
                &report.sent.to_be_bytes(),
                self.has_board && number > 0,
            )?;
            report.sent += 1;
        }
        for run in 0..runs {
            self.play(&mut cluster, run)?;
            let (mut line, mut missing) = (
                RunReport {
                    run,
                    result: None,
                    missing: Vec::new(),
                    delivered: 0,
                    has_board: self.has_board,
                },
                BTreeSet::new(),
            );
            for (party, event) in cluster.take_events() {
                match event {
                    Event::Deliver(_, message) if !seen.insert(message.clone()) => {
                        report.duplicates += 1
                    }
                    Event::Deliver(..) => line.delivered += 1,
                    _ if party.get() >= parameters.relays() => {}
                    Event::Ended(_, result, parties) => {
                        // Who was only told of an abort waits for those who gave up before it.
                        if !matches!(result, Err(AbortReason::Told(_))) {
                            missing.extend(parties);
                        }
                        line.result = Some(line.result.unwrap_or(Ok(())).and(result));
                    }
                    Event::NoRun(_, parties) => {
                        missing.extend(parties);
                        line.has_board = false;
                    }
                    _ => {}
                }
            }
            line.missing.extend(missing);
            line.has_board &= line.result.is_some();
            let is_completed = if self.has_board {
                line.has_board
            } else {
                line.result == Some(Ok(()))
            };
            report.completed += u64::from(is_completed);
            report.aborted += u64::from(!is_completed && line.result.is_some());
            report.delivered += line.delivered;
            watch(&line);
        }
        Ok(report)
    }

    fn play(&self, cluster: &mut Cluster, run: u64) -> Result<(), Error> {
        let due = |list: &[(PartyId, u64)]| {
            list.iter()
                .filter(|entry| entry.1 == run)
                .map(|entry| entry.0)
                .collect::<Vec<_>>()
        };
        for (party, _) in &self.sleeps {
            let is_asleep = self
                .sleeps
                .iter()
                .any(|(other, runs)| other == party && runs.contains(&run));
            cluster.sleep(*party, is_asleep)?;
        }
        let mut crashing = due(&self.crashes);
        let (after, before): (Vec<_>, Vec<_>) = due(&self.restarts)
            .into_iter()
            .partition(|party| crashing.contains(party));
        before
            .into_iter()
            .try_for_each(|party| cluster.restart(party))?;
        let middle = (self
            .parameters
            .without_relays(self.absent)
            .map_or(0, |least| least.rounds() - 1)
            / 2)
        .to_be_bytes();
        let ends_middle =
            |transit: &Transit| transit.frame[1] == 3 && transit.frame[22..26] == middle;
        cluster.play_period(|cluster| {
            if cluster.network().iter().any(ends_middle) {
                crashing
                    .drain(..)
                    .for_each(|party| _ = cluster.crash(party));
            }
        });
        crashing
            .into_iter()
            .try_for_each(|party| cluster.crash(party))?;
        after
            .into_iter()
            .try_for_each(|party| cluster.restart(party))
    }
}
