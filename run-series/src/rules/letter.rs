//! Which pieces of a message a run carries, and what became of them.

use core::ops::Range;

use super::history::{Ballot, History, Stamp};
use crate::codec::record;

record! {
    /// What became of a message. It is known once the next run is announced.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    #[non_exhaustive]
    pub enum Fate {
        /// Completed runs carried all its pieces. **That is no receipt**: a corrupt relay can withhold it.
        Carried = 0,
        /// Its run was not completed, so everyone sends again what they sent in it.
        Repeating = 1,
        /// A run was completed that may have lacked a piece of it. The message has left the outbox.
        ///
        /// Sending it again on your own can give the link away.
        Unknown = 2,
        /// All of it is on the board, so everyone who reads that far has it.
        ///
        /// [`among`](crate::Series::among) says how many members an unnamed one hid among.
        Posted = 3,
        /// An unnamed message had its turn and is not on the board, but a server may have seen it.
        ///
        /// Sending it again narrows its sender down to those who were in both runs.
        Lost = 4,
    }
}

record! {
    /// Whether a completed run is known to have had our batch. It decides a fate, and never what is sent.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub(crate) enum Certainty {
        Doubtful = 0,
        Certain = 1,
    }
}

record! {
    /// Which runs can carry a message to its recipient.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub(crate) enum Reach {
        EveryRun = 0,
        /// It is a relay that may be absent.
        WhenPresent = 1,
    }
}

record! {
    /// Pieces that were sent in a run whose end no announcement has told yet.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    struct Flight {
        run: Stamp,
        pieces: u8,
    }
}

record! {
    /// A queued message, without its bytes.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub(crate) struct Letter {
        to: u32,
        reach: Reach,
        /// The first run that begins after it was queued, once we have read the clock.
        due: Option<Stamp>,
        /// How many pieces it has, and how many of them completed runs have taken.
        pieces: u8,
        gone: u8,
        flight: Option<Flight>,
        /// The first history on which a run could have had the next piece.
        since: Option<History>,
        was_sent: bool,
        certainty: Certainty,
        /// What its sender has yet to be told.
        news: Option<Fate>,
    }
}

/// The slots of an announced run. Offer them to each letter, oldest first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slots {
    ballot: Ballot,
    all: u32,
    free: u32,
}

/// What one letter puts into a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Load {
    pub pieces: Range<u8>,
    /// No run on an earlier history had them, so a recipient that was given nothing from then on
    /// need not fear a repeat. Every sender in our place would name the same.
    pub since: History,
}

impl Slots {
    pub const fn new(ballot: Ballot, slots: u32) -> Self {
        Self {
            ballot,
            all: slots,
            free: slots,
        }
    }
}

impl Letter {
    pub const fn new(to: u32, reach: Reach, pieces: u8) -> Self {
        Self {
            to,
            reach,
            due: None,
            pieces,
            gone: 0,
            flight: None,
            since: None,
            was_sent: false,
            certainty: Certainty::Certain,
            news: None,
        }
    }

    pub const fn to(&self) -> u32 {
        self.to
    }

    pub const fn pieces(&self) -> u8 {
        self.pieces
    }

    /// Whether all its pieces are gone. It has left the outbox once that is told.
    pub const fn is_finished(&self) -> bool {
        self.left() == 0
    }

    /// Whether no run has taken a piece of it.
    pub const fn is_unsent(&self) -> bool {
        !self.was_sent
    }

    /// Makes it due from `next` on, which is the next run to begin, unless it has a date.
    ///
    /// If it went with the first announcement that we hear, holding that back would mark us.
    pub fn date(&mut self, next: Stamp) {
        self.due.get_or_insert(next);
    }

    /// Makes it due by `latest`, or a clock that ran ahead when it was written would strand it.
    pub fn hasten(&mut self, latest: Stamp) {
        self.due = self.due.map(|due| due.min(latest));
    }

    /// Draws the consequences of an announced history. `certainty` is that of its last run.
    pub fn settle(&mut self, history: History, certainty: Certainty) {
        let Some(flight) = self.flight.take() else {
            return;
        };
        let certainty = match history.cmp(&History::Completed(flight.run)) {
            core::cmp::Ordering::Less => {
                self.news = Some(Fate::Repeating);
                return;
            }
            core::cmp::Ordering::Equal => certainty,
            // The group went on without us. Had it completed our run, we alone would repeat.
            core::cmp::Ordering::Greater => Certainty::Doubtful,
        };
        self.certainty = self.certainty.min(certainty);
        self.gone = self.gone.saturating_add(flight.pieces);
        self.since = None;
        self.news = self.is_finished().then_some(match self.certainty {
            Certainty::Certain => Fate::Carried,
            Certainty::Doubtful => Fate::Unknown,
        });
    }

    /// Takes what it can of the `slots`, after the `older` letters have had their turn.
    pub fn load(
        &mut self,
        slots: &mut Slots,
        is_present: bool,
        older: impl Iterator<Item = Self>,
    ) -> Option<Load> {
        if self.ready(slots.ballot) == 0 || !self.could_go(slots, older) {
            return None;
        }
        let since = *self.since.get_or_insert(slots.ballot.history);
        let pieces = self.ready(slots.ballot).min(slots.free);
        if !is_present || pieces == 0 {
            return None;
        }
        slots.free -= pieces;
        self.was_sent = true;
        let pieces = pieces as u8;
        self.flight = Some(Flight {
            run: slots.ballot.stamp,
            pieces,
        });
        Some(Load {
            pieces: self.gone..self.gone + pieces,
            since,
        })
    }

    /// Whether only a removal can keep its recipient out of a run.
    pub fn goes_in_every_run(&self) -> bool {
        self.reach == Reach::EveryRun
    }

    /// Pieces of it have had their slots, and were not sent.
    pub const fn doubt(&mut self) {
        self.certainty = Certainty::Doubtful;
    }

    /// What is left of a finished letter: its fate, and nothing of whom it was for.
    pub const fn without_recipient(self) -> Self {
        Self {
            was_sent: true,
            news: self.news,
            ..Self::new(0, Reach::EveryRun, 0)
        }
    }

    pub const fn take_news(&mut self) -> Option<Fate> {
        self.news.take()
    }

    const fn left(&self) -> u8 {
        self.pieces.saturating_sub(self.gone)
    }

    /// How many of its pieces wait for this run.
    fn ready(&self, run: Ballot) -> u32 {
        match self.due {
            Some(due) if due <= run.stamp => self.left().into(),
            _ => 0,
        }
    }

    /// Whether it would get a slot with the right relays absent. Who *was* absent in the runs
    /// that we happened to hear of is our own view, and must leave no mark.
    fn could_go(&self, slots: &Slots, older: impl Iterator<Item = Self>) -> bool {
        let mut taken = 0;
        let mut ahead = older.filter(|other| other.reach == Reach::EveryRun || other.to == self.to);
        ahead.all(|other| {
            taken += other.ready(slots.ballot);
            taken < slots.all
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Certainty::{Certain, Doubtful};
    use super::History::{Begun, Completed};
    use super::*;

    const fn at(millis: u64) -> Stamp {
        Stamp::at(millis)
    }

    fn letter(to: u32, reach: Reach, pieces: u8, due: u64) -> Letter {
        let mut letter = Letter::new(to, reach, pieces);
        letter.date(at(due));
        letter
    }

    /// What each letter puts into a run of two slots from which relay 0 is absent.
    fn run<const N: usize>(
        letters: &mut [Letter; N],
        stamp: u64,
        history: History,
        certainty: Certainty,
    ) -> [Option<(Range<u8>, History)>; N] {
        let slots = &mut Slots::new(
            Ballot {
                stamp: at(stamp),
                history,
            },
            2,
        );
        core::array::from_fn(|place| {
            let (older, rest) = letters.split_at_mut(place);
            let letter = &mut rest[0];
            letter.settle(history, certainty);
            let load = letter.load(slots, letter.to != 0, older.iter().copied());
            load.map(|load| (load.pieces, load.since))
        })
    }

    #[test]
    fn pieces_go_oldest_first_from_their_due_run_and_again_until_their_run_is_completed() {
        let letters = &mut [
            letter(5, Reach::EveryRun, 3, 2),
            letter(6, Reach::EveryRun, 2, 2),
        ];
        let first = Begun(at(1));
        assert_eq!(run(letters, 1, first, Certain), [None, None]);
        assert_eq!(run(letters, 2, first, Certain), [Some((0..2, first)), None]);
        assert_eq!(letters.map(|letter| letter.is_unsent()), [false, true]);
        assert_eq!(run(letters, 4, first, Certain), [Some((0..2, first)), None]);
        assert_eq!(letters[0].take_news(), Some(Fate::Repeating));
        let next = Completed(at(4));
        assert_eq!(
            run(letters, 5, next, Certain),
            [Some((2..3, next)), Some((0..1, next))]
        );
        run(letters, 6, Completed(at(5)), Certain);
        assert_eq!(
            letters.map(|mut letter| letter.take_news()),
            [Some(Fate::Carried), None]
        );
    }

    #[test]
    fn doubt_changes_the_fate_and_not_what_is_sent() {
        for (completed, certainty, fate) in [
            (1, Certain, Fate::Carried),
            (1, Doubtful, Fate::Unknown),
            (2, Certain, Fate::Unknown),
        ] {
            let letters = &mut [letter(5, Reach::EveryRun, 3, 1)];
            run(letters, 1, Begun(at(1)), Certain);
            let history = Completed(at(completed));
            assert_eq!(run(letters, 3, history, certainty), [Some((2..3, history))]);
            assert_eq!(run(letters, 4, Completed(at(3)), Certain), [None]);
            assert_eq!(letters[0].take_news(), Some(fate));
        }
    }

    #[test]
    fn a_letter_that_another_seating_would_have_sent_keeps_that_history() {
        let to_relay = |relay| letter(relay, Reach::WhenPresent, 2, 1);
        let letters = &mut [to_relay(0), to_relay(1), to_relay(2), to_relay(1)];
        let first = Begun(at(1));
        assert_eq!(
            run(letters, 1, first, Certain),
            [None, Some((0..2, first)), None, None]
        );
        assert_eq!(
            run(letters, 2, Completed(at(1)), Certain),
            [None, None, Some((0..2, first)), None]
        );
        assert_eq!(letters[3].since, Some(Completed(at(1))));
    }

    #[test]
    fn a_clock_that_is_set_back_makes_a_letter_due_sooner_and_never_later() {
        let mut letter = letter(5, Reach::EveryRun, 1, 90);
        [7, 8].into_iter().for_each(|next| letter.hasten(at(next)));
        assert_eq!(letter.due, Some(at(7)));
    }
}
