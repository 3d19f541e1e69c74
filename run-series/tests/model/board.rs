//! All that one period can do to two members of a board. Each is the author in one of the two worlds.

use std::collections::HashSet;

use crate::members::Sight;
use crate::relays::{End, Run, restarted};
use crate::rules::{History, Notice, Reckoning, Retry, Sighting, Stamp};

const MESSAGES: usize = 2;

/// What became of a run's mix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Mix {
    /// The board says that it stopped in round 0, and so it did.
    Stopped,
    /// It stopped in round 0, and the liar has made the board say otherwise.
    Slandered,
    /// A server saw each item, and the author's is not on the board.
    Withheld,
    Posted,
}

/// What a member has stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Author {
    settled: Option<Stamp>,
    reckoning: Reckoning,
    notices: [Option<Notice>; MESSAGES],
    /// The last run that had a message of ours.
    flight: Option<Stamp>,
    /// A bit for each message that a server has seen.
    shown: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Board {
    authors: [Author; 2],
    written: usize,
    /// The boards of the history that someone has yet to read, and the last run's if it made one.
    unread: Vec<(Stamp, Mix)>,
    last_run: Option<(Stamp, Mix)>,
    pub last: Sight,
}

impl Board {
    /// Each way in which the period can end. The next message may be written in it.
    ///
    /// With [`Retry::IfNeverShown`] a run can mix without either. Then no message may be shown twice,
    /// and wherever both are in a run, both worlds must still put the same message into it.
    pub fn outcomes(&self, stamp: Stamp, run: Option<Run>, retry: Retry) -> Vec<Self> {
        let mut outcomes = Vec::new();
        for writes in 0..=usize::from(self.written < MESSAGES) {
            let mut next = self.clone();
            next.last = Sight::Nothing;
            if writes == 1 {
                next.write(Stamp::at(stamp.millis() + 1));
            }
            match run {
                Some(run) => outcomes.extend(next.runs(run, retry)),
                None => outcomes.push(next),
            }
        }
        let mut seen = HashSet::new();
        outcomes.retain(|outcome| seen.insert(outcome.clone()));
        outcomes
    }

    fn write(&mut self, due: Stamp) {
        let mut notice = Notice::UNDATED;
        notice.date(due, due);
        for author in &mut self.authors {
            author.notices[self.written] = Some(notice);
        }
        self.written += 1;
    }

    fn runs(mut self, run: Run, retry: Retry) -> Vec<Self> {
        let completed = self
            .last_run
            .take()
            .filter(|(last, _)| History::Completed(*last) == run.ballot.history);
        self.unread.extend(completed);
        let mut outcomes = Vec::new();
        for mix in [Mix::Stopped, Mix::Slandered, Mix::Withheld, Mix::Posted] {
            let is_shown = matches!(mix, Mix::Withheld | Mix::Posted);
            for joined in [[true, true], [true, false], [false, true], [false, false]] {
                if is_shown && retry == Retry::Always && joined != [true, true] {
                    continue;
                }
                let mut next = self.clone();
                next.play(run.ballot.stamp, joined, is_shown, retry);
                next.last_run = (run.end == End::Closed).then_some((run.ballot.stamp, mix));
                outcomes.push(next);
            }
        }
        outcomes
    }

    fn play(&mut self, run: Stamp, joined: [bool; 2], is_shown: bool, retry: Retry) {
        let mut cargoes = Vec::new();
        for (author, _) in self
            .authors
            .iter_mut()
            .zip(joined)
            .filter(|(_, joins)| *joins)
        {
            let cargo = author.join(run, &self.unread, retry);
            cargoes.push(cargo);
            if let Some(message) = cargo.filter(|_| is_shown && retry == Retry::IfNeverShown) {
                if author.shown >> message & 1 == 1 {
                    self.last = Sight::Fault;
                }
                author.shown |= 1 << message;
            }
        }
        self.last = match cargoes[..] {
            _ if self.last == Sight::Fault => Sight::Fault,
            [one, other] if one != other => Sight::Fault,
            [Some(_), _] if is_shown => Sight::SamePieces,
            _ => Sight::Nothing,
        };
        self.unread.retain(|&(board, _)| {
            self.authors
                .iter()
                .any(|author| author.settled < Some(board))
        });
    }
}

impl Author {
    /// Restarts, reads up to `run`, and gives the message that it puts into that.
    fn join(&mut self, run: Stamp, boards: &[(Stamp, Mix)], retry: Retry) -> Option<usize> {
        self.reckoning = restarted(&self.reckoning);
        self.notices = self.notices.each_ref().map(restarted);
        for &(board, mix) in boards {
            let sighting = match mix {
                _ if Some(board) <= self.settled => continue,
                Mix::Stopped => Sighting::NeverShown,
                Mix::Posted if self.flight == Some(board) => Sighting::Posted,
                _ => Sighting::Missing,
            };
            self.settle(board, Some(sighting), retry);
            self.settled = Some(board);
        }
        self.settle(run, None, retry);
        let cargo = self
            .notices
            .iter()
            .position(|notice| notice.is_some_and(|notice| notice.is_due(run)));
        self.flight = cargo.map(|_| run);
        cargo
    }

    fn settle(&mut self, run: Stamp, sighting: Option<Sighting>, retry: Retry) {
        let turns = &mut self.reckoning.advance(run, sighting, retry, 1);
        for place in &mut self.notices {
            place.iter_mut().for_each(|notice| notice.settle(turns));
            place.take_if(|notice| notice.fate().is_some());
        }
    }
}
