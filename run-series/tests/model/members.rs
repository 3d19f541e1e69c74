//! All that one period can do to two members. Each is the author in one of the two worlds.

use std::collections::HashSet;
use std::ops::Range;

use crate::relays::{End, Run, restarted};
use crate::rules::{Ballot, Certainty, History, Letter, Reach, Slots, Stamp, Tolerance, Trail};

/// The recipient that is a relay, and may be absent.
const LIAR: u32 = 0;
/// How many pieces each message has. A run has one slot.
const PIECES: [u8; 2] = [2, 1];

/// All that recipients can read of a run's pieces: their message, their places, and their history.
type Cargo = Vec<(usize, Range<u8>, History)>;

/// What a member has stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Author {
    trail: Trail,
    letters: [Option<Letter>; PIECES.len()],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Members {
    authors: [Author; 2],
    written: usize,
    pub last: Sight,
}

/// What the recipients saw in the last period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Sight {
    #[default]
    Nothing,
    SamePieces,
    /// The worlds differ, or a member believed the liar alone, or refused a true announcement.
    Fault,
}

impl Members {
    /// Each way in which the period can end. The next message may be written in it.
    ///
    /// A run gets past round 0 only with both. Otherwise the worlds are allowed to differ.
    pub fn outcomes(self, stamp: Stamp, run: Option<Run>, tolerance: Tolerance) -> Vec<Self> {
        let mut drafts = vec![None];
        if let Some(&pieces) = PIECES.get(self.written) {
            drafts.push(Some(Letter::new(4, Reach::EveryRun, pieces)));
            drafts.extend((tolerance.absent > 0).then_some(Some(Letter::new(
                LIAR,
                Reach::WhenPresent,
                pieces,
            ))));
        }
        let mut seen = HashSet::new();
        let mut outcomes = Vec::new();
        for mut draft in drafts {
            draft
                .iter_mut()
                .for_each(|letter| letter.date(Stamp::at(stamp.millis() + 1)));
            let [ours, theirs] = self
                .authors
                .map(|author| author.outcomes((self.written, draft), run, tolerance));
            let is_fooled = self
                .authors
                .iter()
                .any(|author| author.believes_liar(stamp, tolerance));
            for (one, cargo) in &ours {
                for (other, other_cargo) in &theirs {
                    let last = match run {
                        _ if is_fooled => Sight::Fault,
                        Some(run) if run.end != End::InRoundZero => Sight::of([cargo, other_cargo]),
                        _ => Sight::Nothing,
                    };
                    let next = Self {
                        authors: [*one, *other],
                        written: self.written + usize::from(draft.is_some()),
                        last,
                    };
                    outcomes.extend(seen.insert(next).then_some(next));
                }
            }
        }
        outcomes
    }
}

impl Sight {
    fn of(cargoes: [&Option<Cargo>; 2]) -> Self {
        match cargoes {
            [Some(one), Some(other)] if one != other => Self::Fault,
            [Some(one), Some(_)] if one.is_empty() => Self::Nothing,
            [Some(_), Some(_)] => Self::SamePieces,
            _ => Self::Fault,
        }
    }
}

impl Author {
    /// What it can have stored after the period, and what it sent if it joined the run.
    fn outcomes(
        self,
        (place, draft): (usize, Option<Letter>),
        run: Option<Run>,
        tolerance: Tolerance,
    ) -> Vec<(Self, Option<Cargo>)> {
        let write = |mut author: Self| {
            draft
                .into_iter()
                .for_each(|letter| author.letters[place] = Some(letter));
            author
        };
        let stored = Self {
            trail: restarted(&self.trail),
            letters: self.letters.each_ref().map(restarted),
        };
        let unaware = write(stored);
        let Some(run) = run else {
            return vec![(unaware, None)];
        };
        // The announcement comes before the message is written, or after.
        let (early, early_cargo) = stored.join(run, Certainty::Certain, tolerance);
        let (late, late_cargo) = unaware.join(run, Certainty::Doubtful, tolerance);
        let mut outcomes = vec![(write(early), early_cargo), (late, late_cargo)];
        if run.end == End::InRoundZero {
            // It hears nothing, or restarts between its two writes.
            let torn = [
                Self {
                    trail: late.trail,
                    ..unaware
                },
                Self {
                    letters: late.letters,
                    ..unaware
                },
            ];
            outcomes.extend(
                [unaware]
                    .into_iter()
                    .chain(torn)
                    .map(|author| (author, None)),
            );
        }
        outcomes
    }

    /// One honest relay and the liar vouch for `run`. What they say of our attendance is `certainty`.
    fn join(
        mut self,
        run: Run,
        certainty: Certainty,
        tolerance: Tolerance,
    ) -> (Self, Option<Cargo>) {
        if self.trail.follow(run.ballot, 2, tolerance).is_err() {
            return (self, None);
        }
        for place in &mut self.letters {
            place
                .iter_mut()
                .for_each(|letter| letter.settle(run.ballot.history, certainty));
            place.iter_mut().for_each(|letter| _ = letter.take_news());
            place.take_if(|letter| letter.is_finished());
        }
        let mut slots = Slots::new(run.ballot, 1);
        let mut cargo = Cargo::new();
        for place in 0..self.letters.len() {
            let (older, rest) = self.letters.split_at_mut(place);
            let load = rest[0].as_mut().and_then(|letter| {
                let is_present = letter.to() != LIAR || run.has_liar;
                letter.load(&mut slots, is_present, older.iter().flatten().copied())
            });
            cargo.extend(load.map(|load| (place, load.pieces, load.since)));
        }
        (self, Some(cargo))
    }

    fn believes_liar(mut self, stamp: Stamp, tolerance: Tolerance) -> bool {
        let forged = Ballot {
            stamp,
            history: History::Begun(stamp),
        };
        self.trail.follow(forged, 1, tolerance).is_ok()
    }
}
