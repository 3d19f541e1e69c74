//! Ways in which the memory between runs could give a sender away, or lose its message.

use std::collections::BTreeSet;
use std::ops::DerefMut;
use std::time::Duration;

use butterfly_sim::{Cluster, Event, Transit};
use protocol_machine::{PartyId, PublicKey};
use run_series::{Fate, Input, Output, OwnedSeries, Room};

use crate::forger::{self, ANNOUNCE, CALL, CONFIRM, END_OF_ROUND, HISTORY, ONION};
use crate::{LAST_ROUND, cluster, id, leave_open, onions_to, play, quiet, setting, unnamed};

const LIAR: PartyId = id(0);

/// Quorum all, and nobody absent.
fn default_group() -> Cluster {
    Cluster::new(setting().build().unwrap(), Room::new(), 1, Ok).unwrap()
}

#[test]
fn a_piece_does_not_show_which_announcements_its_sender_heard() {
    let piece_of = |sender| {
        let cluster = &mut default_group();
        cluster.send(id(sender), id(7), b"x", false).unwrap();
        for suspect in 4..7 {
            play(cluster, |transit| {
                transit.frame[1] != ANNOUNCE || transit.to == id(suspect)
            });
        }
        let sent = play(cluster, |_| true);
        let for_recipient = |kind| {
            sent.iter()
                .find(|transit| transit.frame[1] == kind && transit.to == id(7))
                .unwrap()
        };
        let run = forger::run(cluster, for_recipient(ANNOUNCE));
        forger::piece(cluster, &run, for_recipient(ONION))
    };
    assert_eq!([5, 6].map(piece_of), [4, 4].map(piece_of));
}

/// What a relay would say that had seen this run completed, or none.
fn claim(run: Option<u64>) -> Vec<u8> {
    let stamp = run.map(forger::stamp);
    let ballot = stamp.map(|stamp| [stamp, forger::history(stamp, true)]);
    forger::ledger([ballot, ballot, None], stamp)
}

/// Plays a period in which the liar tells relays 1 to 3 these claims, and confirms what each believes.
fn play_with_claims(
    cluster: &mut Cluster,
    claims: [Option<u64>; 3],
    passes: impl Fn(&Transit) -> bool,
) -> Vec<Transit> {
    let mut sent = Vec::new();
    cluster.play_period(|cluster| {
        let frames = std::mem::take(cluster.network());
        sent.extend(
            frames
                .iter()
                .filter(|transit| transit.from != LIAR || transit.frame[1] == ONION)
                .cloned(),
        );
        for transit in frames.into_iter().filter(&passes) {
            let (kind, stamp, body) = forger::read(&transit);
            let frame = match kind {
                CALL if transit.from == LIAR => {
                    let body = [&body[..32], &claim(claims[transit.to.index() - 1])].concat();
                    forger::write(cluster, (LIAR, transit.to), kind, stamp, &body)
                }
                CONFIRM if transit.from == LIAR => continue,
                CONFIRM if transit.to == LIAR => {
                    forger::write(cluster, (LIAR, transit.from), kind, stamp, body)
                }
                _ => transit,
            };
            cluster.network().push(frame);
        }
    });
    sent
}

/// Member 4 writes to 6, and 5 to 7. Returns each period's frames.
fn split_the_relays() -> Vec<Vec<Transit>> {
    let cluster = &mut default_group();
    for (from, to) in [(4, 6), (5, 7)] {
        cluster.send(id(from), id(to), b"x", false).unwrap();
    }
    let mut periods = Vec::new();
    for closer in 1..4 {
        periods.push(play(cluster, |transit| {
            !forger::is(transit, END_OF_ROUND, LAST_ROUND)
                || transit.from != LIAR
                || transit.to == id(closer)
        }));
    }
    let tells_one = |transit: &Transit| transit.frame[1] != ANNOUNCE || transit.to == id(4);
    periods.push(play_with_claims(cluster, [Some(0); 3], tells_one));
    periods.push(play_with_claims(
        cluster,
        [Some(0), Some(1), Some(2)],
        tells_one,
    ));
    periods.extend((0..2).map(|_| play_with_claims(cluster, [None; 3], tells_one)));
    periods.extend((0..3).map(|_| play(cluster, |_| true)));
    periods
}

#[test]
fn a_relay_that_tells_each_other_one_its_own_story_does_not_set_the_history_back() {
    let periods = split_the_relays();
    let announcements = periods
        .iter()
        .flatten()
        .map(forger::read)
        .filter(|frame| frame.0 == ANNOUNCE);
    let histories: Vec<_> = announcements
        .map(|(_, _, body)| forger::number(&body[HISTORY..]))
        .collect();
    assert!(histories.is_sorted() && histories.first() < histories.last());
    let counts = |to| {
        periods
            .iter()
            .map(|sent| onions_to(sent, to))
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(6), counts(7));
}

#[test]
fn a_relay_calls_the_roll_once_in_a_period_whatever_it_is_told() {
    for sent in split_the_relays() {
        let mut calls = sent.iter().filter(|transit| transit.frame[1] == CALL);
        let mut links = BTreeSet::new();
        assert!(calls.all(|call| links.insert((call.from, call.to))));
    }
}

#[test]
fn a_restart_between_two_pieces_or_before_a_repeat_changes_nothing_that_is_sent() {
    for (is_completed, expected) in [(true, [1, 0, 0]), (false, [1, 1, 0])] {
        let cluster = &mut default_group();
        for (from, to) in [(4, 6), (5, 7)] {
            cluster.send(id(from), id(to), &[7; 20], false).unwrap();
        }
        play(cluster, |transit| is_completed || leave_open(transit));
        cluster.restart(id(4)).unwrap();
        let periods = [0; 3].map(|_| play(cluster, |_| true));
        for to in [6, 7] {
            assert_eq!(periods.each_ref().map(|sent| onions_to(sent, to)), expected);
        }
    }
}

#[test]
fn a_server_that_leaves_a_member_off_its_list_does_not_cut_its_message_short() {
    let cluster = &mut cluster(setting().merging(4), 3, Room::new());
    let ticket = cluster.send(id(4), id(5), &[7; 30], false).unwrap();
    let mut has_waited = false;
    cluster.play_period(|cluster| {
        cluster
            .network()
            .retain(|transit| (transit.from, transit.to) != (id(4), LIAR));
        // The liar's clock jumps, so that it does not keep the others waiting.
        if cluster
            .network()
            .iter()
            .any(|transit| transit.from == id(4))
            && !std::mem::replace(&mut has_waited, true)
        {
            cluster.skew(LIAR, 14_000).unwrap();
        }
    });
    cluster.skew(LIAR, 0).unwrap();
    assert_eq!(
        quiet(cluster, 4),
        [
            (5, unnamed(&[7; 30])),
            (4, Event::Fate(ticket, Fate::Carried))
        ]
    );
}

#[test]
fn abandoned_messages_keep_no_long_one_out() {
    let cluster = &mut default_group();
    for _ in 0..8 {
        cluster.send(id(4), id(7), &[0; 30], false).unwrap();
        quiet(cluster, 2);
        cluster.crash_and_lose_outbox(id(4)).unwrap();
        cluster.restart(id(4)).unwrap();
    }
    cluster.send(id(5), id(7), &[7; 20], false).unwrap();
    assert!(quiet(cluster, 2).contains(&(7, unnamed(&[7; 20]))));
}

#[test]
fn a_flooded_member_gets_from_its_mailboxes_what_it_left_out() {
    let cluster = &mut cluster(setting(), 4, Room::new().deliveries(2));
    for from in 4..7 {
        cluster.send(id(from), id(7), &[from as u8], false).unwrap();
    }
    let events = quiet(cluster, 3);
    assert!(
        (4..7).all(|from| events.contains(&(7, unnamed(&[from])))),
        "{events:?}"
    );
}

/// A member that is stepped by hand in a cluster, to see the order of its outputs.
struct Guest {
    me: PartyId,
    series: OwnedSeries<Vec<PublicKey>>,
    held: Vec<Transit>,
    now: Duration,
}

impl Guest {
    fn new(cluster: &mut Cluster, me: PartyId) -> Self {
        cluster.crash(me).unwrap();
        let saved = cluster.saved(me).unwrap();
        let series = OwnedSeries::new(
            *cluster.group(),
            me,
            saved,
            cluster.keys().to_vec(),
            Room::new(),
            [0; 32],
        );
        Self {
            me,
            series: series.unwrap(),
            held: Vec::new(),
            now: Duration::ZERO,
        }
    }

    /// Plays a period, and tells what it did. Frames that do not pass are lost, or if they are for
    /// the guest, held back until the next announcement.
    fn play(&mut self, cluster: &mut Cluster, passes: impl Fn(&Transit) -> bool) -> Vec<String> {
        let mut story = Vec::new();
        cluster.play_period(|cluster| {
            let ours: Vec<_> = cluster
                .network()
                .extract_if(.., |transit| transit.to == self.me)
                .collect();
            cluster.network().retain(&passes);
            let is_announced = ours.iter().any(|transit| transit.frame[1] == ANNOUNCE);
            let late = if is_announced {
                std::mem::take(&mut self.held)
            } else {
                Vec::new()
            };
            let (ours, held): (Vec<_>, _) = ours.into_iter().partition(&passes);
            self.held.extend::<Vec<_>>(held);
            for transit in late.iter().chain(&ours) {
                let _ = self.series.offer(transit.from, &transit.frame);
            }
            self.work(cluster, &mut story);
        });
        self.now += cluster.group().period();
        story
    }

    fn work(&mut self, cluster: &mut Cluster, story: &mut Vec<String>) {
        loop {
            let output = self.series.poll(self.now);
            let told = format!("{output:?}");
            match output {
                Output::Busy => continue,
                Output::Waiting(_) => return,
                Output::Send { to, frame } => {
                    cluster
                        .network()
                        .push(Transit::new(self.me, to, frame.to_vec()))
                }
                Output::Store(_) => self.series.confirm().unwrap(),
                _ => {}
            }
            story.push(told);
        }
    }
}

#[test]
fn no_fate_is_told_between_an_announcement_and_the_last_frame_that_answers_it() {
    for held_in in 0..2 {
        let cluster = &mut default_group();
        let mut guest = Guest::new(cluster, id(4));
        let message = Input::Message {
            to: id(5),
            message: b"x",
            named: false,
        };
        guest.series.deref_mut().step(message).unwrap();
        let mut stories = (0..3).map(|run| {
            guest.play(cluster, |transit| {
                run != held_in
                    || transit.to != id(4)
                    || !forger::is(transit, END_OF_ROUND, LAST_ROUND)
            })
        });
        let last = |story: &[String], what| story.iter().rposition(|told| told.starts_with(what));
        let story = stories.find(|story| last(story, "Fate").is_some()).unwrap();
        assert!(last(&story, "Send") < last(&story, "Fate"), "{story:?}");
    }
}

#[test]
fn whether_a_delivery_waits_for_a_write_does_not_depend_on_the_age_of_its_piece() {
    let writes = |written_before_run| {
        let cluster = &mut cluster(setting(), 3, Room::new());
        let mut guest = Guest::new(cluster, id(5));
        cluster.send(id(6), id(5), b"x", false).unwrap();
        let mut story = Vec::new();
        for run in 0..2 {
            if run == written_before_run {
                cluster.send(id(4), id(5), b"y", false).unwrap();
            }
            story = guest.play(cluster, |transit| {
                run == 1 || (transit.from != id(4) && leave_open(transit))
            });
        }
        assert!(story.contains(&"Deliver(..)".into()), "{story:?}");
        story
            .iter()
            .filter(|told| told.starts_with("Store"))
            .count()
    };
    assert_eq!(writes(0), writes(1));
}
