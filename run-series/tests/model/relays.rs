//! All that one period can do to the three honest relays.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use crate::codec::{Record, Writer};
use crate::liar;
use crate::rules::{Ballot, History, Ledger, Progress, Roll, Stamp, Tolerance};

const HONEST: usize = 3;

/// What a restart makes of a value that was stored.
pub fn restarted<T: Record>(value: &T) -> T {
    let mut bytes = [0; 64];
    T::from_bytes(Writer::new(&mut bytes).put(value).written().unwrap()).unwrap()
}

/// A run that at least one honest relay has announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Run {
    pub ballot: Ballot,
    pub has_liar: bool,
    pub end: End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    InRoundZero,
    /// Its pieces may have arrived, and no honest relay closed it.
    Open,
    Closed,
}

/// The stored ledgers. The relays are alike, so these are kept sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Relays([Ledger; HONEST]);

/// The honest relays that a proposal names, while they confirm it.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Table {
    seats: Vec<(Roll, Ledger)>,
    is_announced: bool,
}

impl Relays {
    /// Each way in which the period can end.
    ///
    /// A relay that restarts, or whose frames are lost, stops at the step that it has stored. It
    /// pledges once for a stamp, and any two quorums share an honest relay. So only one proposal
    /// gets further than that.
    pub fn outcomes(self, stamp: Stamp, tolerance: Tolerance) -> BTreeSet<(Self, Option<Run>)> {
        let ledgers = self.0.each_ref().map(restarted);
        let mut outcomes = BTreeSet::from([(self, None)]);
        for named in 1..1 << HONEST {
            let callers = chosen(&ledgers, named);
            let others = chosen(&ledgers, !named);
            let truthful = Roll::propose(stamp, callers.iter().copied(), tolerance);
            let with_liar = proposals(stamp, &callers, tolerance)
                .into_iter()
                .map(|roll| (roll, true));
            for (roll, has_liar) in with_liar.chain(truthful.map(|roll| (roll, false))) {
                for table in Table::new(roll, &callers).stops() {
                    for (seated, end) in table.ends(stamp) {
                        let run = end.map(|end| Run {
                            ballot: roll.ballot(),
                            has_liar,
                            end,
                        });
                        let mut ledgers = [seated, others.clone()].concat();
                        ledgers.sort();
                        outcomes.insert((Self(ledgers.try_into().unwrap()), run));
                    }
                }
            }
        }
        outcomes
    }

    /// Whether two periods without faults complete a run. The liar has come back with no memory,
    /// or stays away if the group allows that.
    pub fn resume(self, next: Stamp, tolerance: Tolerance) -> bool {
        let all = [&self.0[..], &[Ledger::default()]].concat();
        (0..=tolerance.absent as usize).all(|absent| {
            let mut ledgers = all[..all.len() - absent].to_vec();
            let after = Stamp::at(next.millis() + 1);
            quiet_run(&mut ledgers, next, tolerance).is_some()
                && quiet_run(&mut ledgers, after, tolerance) == Some(History::Completed(next))
        })
    }
}

/// The history that a run without faults is announced with.
fn quiet_run(ledgers: &mut [Ledger], stamp: Stamp, tolerance: Tolerance) -> Option<History> {
    let roll = Roll::propose(stamp, ledgers.iter().copied(), tolerance)?;
    // On a board, an honest caller must be sure to know the digest of the last one.
    if let History::Completed(run) = roll.ballot().history
        && !tolerance.has_honest(ledgers.iter().filter(|ledger| ledger.names(run)).count())
    {
        return None;
    }
    let mut table = Table::new(roll, ledgers);
    while !table.is_announced {
        let before = table.clone();
        table = (0..ledgers.len()).fold(table, Table::advance);
        if table == before {
            return None;
        }
    }
    for (ledger, (_, stored)) in ledgers.iter_mut().zip(table.seats) {
        *ledger = stored;
        ledger.close(stamp);
    }
    Some(roll.ballot().history)
}

/// The ledgers whose bits are set.
fn chosen(ledgers: &[Ledger], bits: usize) -> Vec<Ledger> {
    let places = (0..ledgers.len()).filter(|place| bits >> place & 1 == 1);
    places.map(|place| ledgers[place]).collect()
}

/// All that the liar can get these callers to propose.
fn proposals(stamp: Stamp, callers: &[Ledger], tolerance: Tolerance) -> Vec<Roll> {
    type Question = (Stamp, Vec<Ledger>, Tolerance);
    thread_local!(static KNOWN: RefCell<HashMap<Question, Vec<Roll>>> = RefCell::default());
    let work = || {
        let lies = liar::lies(stamp, callers).into_iter();
        let mut rolls: Vec<Roll> = lies
            .filter_map(|lie| Roll::propose(stamp, callers.iter().copied().chain([lie]), tolerance))
            .collect();
        rolls.sort_by_key(Roll::ballot);
        rolls.dedup();
        rolls.shrink_to_fit();
        rolls
    };
    KNOWN.with_borrow_mut(|known| {
        if known.len() > 1 << 20 {
            known.clear();
        }
        known
            .entry((stamp, callers.to_vec(), tolerance))
            .or_insert_with(work)
            .clone()
    })
}

impl Table {
    fn new(roll: Roll, ledgers: &[Ledger]) -> Self {
        Self {
            seats: ledgers.iter().map(|&ledger| (roll, ledger)).collect(),
            is_announced: false,
        }
    }

    /// One relay hears all that was told so far. The liar confirms whatever it is asked to.
    fn advance(mut self, relay: usize) -> Self {
        let (mut roll, mut ledger) = self.seats[relay];
        let others = self
            .seats
            .iter()
            .enumerate()
            .filter(|(other, _)| *other != relay);
        let progress = roll.advance(&mut ledger, others.map(|(_, (roll, _))| Some(roll.step())));
        self.seats[relay] = (roll, ledger);
        self.is_announced |= progress == Progress::Announce;
        self
    }

    /// Every point at which the relays can be left.
    fn stops(self) -> HashSet<Self> {
        let mut stops = HashSet::new();
        let mut open = vec![self];
        while let Some(table) = open.pop() {
            if !stops.contains(&table) {
                open.extend((0..table.seats.len()).map(|relay| table.clone().advance(relay)));
                stops.insert(table);
            }
        }
        stops
    }

    /// The ledgers after the run, if there is one. Any of its relays may get to close it.
    fn ends(&self, stamp: Stamp) -> Vec<(Vec<Ledger>, Option<End>)> {
        let ledgers: Vec<Ledger> = self.seats.iter().map(|&(_, ledger)| ledger).collect();
        if !self.is_announced {
            return vec![(ledgers, None)];
        }
        let mut ends = vec![
            (ledgers.clone(), Some(End::InRoundZero)),
            (ledgers.clone(), Some(End::Open)),
        ];
        for closers in 1..1 << ledgers.len() {
            let mut closed = chosen(&ledgers, closers);
            closed.iter_mut().for_each(|ledger| ledger.close(stamp));
            ends.push((
                [closed, chosen(&ledgers, !closers)].concat(),
                Some(End::Closed),
            ));
        }
        ends
    }
}
