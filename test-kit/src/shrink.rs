//! Simpler cases.
//!
//! A smaller setting renumbers the frames, and so changes what a fault strikes. One pass over the
//! parts of a case therefore stops short, and we go round until no single change helps.

use alloc::vec::Vec;

use protocol_machine::{Parameter, Parameters, Protocol};

use crate::{Case, LinkFate};

/// From what saves most to what saves least.
const NUMBERS: [Parameter; 10] = [
    Parameter::Parties,
    Parameter::Servers,
    Parameter::Merging,
    Parameter::EpochRounds,
    Parameter::Iterations,
    Parameter::Checkpoints,
    Parameter::Twins,
    Parameter::Slots,
    Parameter::Threshold,
    Parameter::MessageSize,
];

/// One step towards a simpler case.
#[derive(Clone, Copy, Debug)]
enum Change {
    /// Takes this frame's fault away, and perhaps puts another in its place.
    Fault(u64, Option<(u64, LinkFate)>),
    Setting(Parameters),
    DropLetter(usize),
    ZeroSeed,
}

impl Case {
    /// The simplest case that is reached from this one, a change at a time, while it `fails`.
    ///
    /// proptest does this by itself. Use it on what a fuzzer has found.
    pub fn shrink(self, mut fails: impl FnMut(&Self) -> bool) -> Self {
        let mut search = Search::new(self);
        search.accept();
        while search.try_next() {
            if fails(search.current()) {
                search.accept();
            }
        }
        search.best
    }

    fn changes(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for (frame, fate) in self.faults() {
            let earlier = lower(frame).map(|frame| (frame, fate));
            let milder = LinkFate::FAULTS
                .into_iter()
                .take_while(|&milder| milder != fate);
            let others = earlier.chain(milder.map(|fate| (frame, fate)));
            changes.push(Change::Fault(frame, None));
            changes.extend(others.map(|other| Change::Fault(frame, Some(other))));
        }
        let settings =
            simpler_settings(&self.parameters).filter(|&setting| Self::new(setting).is_ok());
        changes.extend(settings.map(Change::Setting));
        changes.extend((0..self.mail.len()).map(Change::DropLetter));
        changes.extend((self.seed != 0).then_some(Change::ZeroSeed));
        changes
    }

    fn changed(&self, change: Change) -> Self {
        let mut case = self.clone();
        match change {
            Change::Fault(frame, other) => {
                case.faults.remove(&frame);
                case.faults.extend(other);
            }
            Change::Setting(setting) => return self.moved_to(setting),
            Change::DropLetter(place) => _ = case.mail.remove(place),
            Change::ZeroSeed => case.seed = 0,
        }
        case
    }

    /// This case on a smaller setting, with as much of its mail as fits.
    fn moved_to(&self, parameters: Parameters) -> Self {
        let mut case = Self {
            parameters,
            mail: Vec::new(),
            ..self.clone()
        };
        let last = protocol_machine::PartyId::new(parameters.parties() - 1);
        for mut letter in self.mail.iter().cloned() {
            letter.from = letter.from.min(last);
            letter.to = letter.to.min(last);
            letter.text.truncate(parameters.message_size() as usize);
            if case.admits(letter.from, letter.to, &letter.text).is_ok() {
                case.mail.push(letter);
            }
        }
        case
    }
}

/// Some numbers below `number`, from the lowest up.
fn lower(number: u64) -> impl Iterator<Item = u64> {
    let mut numbers = Vec::from([0, 1, 2, number / 2, number.saturating_sub(1)]);
    numbers.sort_unstable();
    numbers.dedup();
    numbers.into_iter().filter(move |&lower| lower < number)
}

fn simpler_settings(setting: &Parameters) -> impl Iterator<Item = Parameters> {
    let protocols = [
        Protocol::Plain,
        Protocol::Checkpoint,
        Protocol::Tree,
        Protocol::Butterfly,
    ];
    let plainer = protocols
        .into_iter()
        .take_while(|&protocol| protocol != setting.protocol());
    let plainer = plainer.map(|protocol| assemble(protocol, |name| setting.get(name)));
    let smaller = NUMBERS
        .into_iter()
        .filter(|&name| setting.protocol().uses(name))
        .flat_map(move |changed| {
            lower(setting.get(changed).into()).map(move |value| {
                assemble(setting.protocol(), |name| {
                    if name == changed {
                        value as u32
                    } else {
                        setting.get(name)
                    }
                })
            })
        });
    plainer.chain(smaller).flatten()
}

/// A setting from those of the numbers that `protocol` uses. It has no more servers than parties.
pub(crate) fn assemble(
    protocol: Protocol,
    number: impl Fn(Parameter) -> u32,
) -> Option<Parameters> {
    let parties = number(Parameter::Parties);
    let mut builder = Parameters::builder(protocol, parties);
    for name in NUMBERS.into_iter().filter(|&name| protocol.uses(name)) {
        let most = if name == Parameter::Servers {
            parties
        } else {
            u32::MAX
        };
        builder = builder.set(name, number(name).min(most));
    }
    builder.build().ok()
}

/// A greedy search for a simpler case that still fails.
#[derive(Clone, Debug)]
pub(crate) struct Search {
    best: Case,
    /// The changes to `best` that are yet to be tried, last first, and the one on trial.
    untried: Vec<Change>,
    trial: Option<Case>,
    /// How many changes have been tried, to go on from there after a success.
    tried: usize,
}

impl Search {
    pub fn new(best: Case) -> Self {
        Self {
            best,
            untried: Vec::new(),
            trial: None,
            tried: 0,
        }
    }

    pub fn current(&self) -> &Case {
        self.trial.as_ref().unwrap_or(&self.best)
    }

    /// Notes that the current case fails.
    pub fn accept(&mut self) {
        if let Some(trial) = self.trial.take() {
            self.best = trial;
        }
        self.untried = self.best.changes();
        self.tried = self.tried.saturating_sub(1) % self.untried.len().max(1);
        self.untried.rotate_left(self.tried);
        self.untried.reverse();
    }

    /// Puts the next change on trial. If none is left, the best case is current again.
    pub fn try_next(&mut self) -> bool {
        self.trial = self.untried.pop().map(|change| self.best.changed(change));
        self.tried += 1;
        self.trial.is_some()
    }
}
