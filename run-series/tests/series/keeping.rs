//! The stored outbox.

use std::time::Duration;

use butterfly_sim::Cluster;
use protocol_machine::PublicKey;
use run_series::{Error, Output, OwnedSeries, Room, Saved, Ticket};

use crate::forger::{self, ANNOUNCE};
use crate::{cluster, id, onions_to, play, quiet, setting};
use butterfly_sim::Event;

const KEPT: Room = Room::new().keep_outbox(true);
const TEXT: &[u8] = b"a secret";

type Series = OwnedSeries<Vec<PublicKey>>;

fn start(cluster: &Cluster, party: u32, saved: Saved, room: Room) -> Series {
    OwnedSeries::new(
        *cluster.group(),
        id(party),
        saved,
        cluster.keys().to_vec(),
        room,
        [0; 32],
    )
    .unwrap()
}

/// Member 4's writes in three runs, each of which is announced as completed. It starts with `messages`.
fn writes(cluster: &Cluster, messages: usize) -> Vec<Vec<u8>> {
    let mut series = start(cluster, 4, cluster.saved(id(4)).unwrap(), KEPT);
    for _ in 0..messages {
        series.queue(id(5), TEXT, false, Duration::ZERO).unwrap();
    }
    let mut writes = Vec::new();
    for run in 0..3u64 {
        let history = forger::history(forger::stamp(run.saturating_sub(1)), run > 0);
        let body = forger::announcement(cluster, history, &[0, 1, 2, 3]);
        for server in [0, 1].map(id) {
            let transit = forger::write(
                cluster,
                (server, id(4)),
                ANNOUNCE,
                forger::stamp(run),
                &body,
            );
            series.offer(server, &transit.frame).unwrap();
        }
        let mut has_sent = false;
        loop {
            match series.poll(Duration::ZERO) {
                Output::Store(bytes) | Output::Keep(bytes) => {
                    assert!(!has_sent);
                    writes.push(bytes.to_vec());
                    series.confirm().unwrap();
                }
                Output::Send { .. } => has_sent = true,
                Output::Waiting(_) => break,
                _ => {}
            }
        }
    }
    writes
}

#[test]
fn each_run_makes_the_same_two_writes_before_it_sends_and_they_show_no_text() {
    let cluster = &cluster(setting(), 4, KEPT);
    let [empty, full] = [0, 16].map(|messages| writes(cluster, messages));
    let shape = |writes: &[Vec<u8>]| {
        writes
            .iter()
            .map(|bytes| (bytes[0], bytes.len()))
            .collect::<Vec<_>>()
    };
    assert_eq!(shape(&full), shape(&empty[..2]).repeat(3));
    assert_eq!([empty[0][0], empty[1][0]], *b"SO");
    assert!(!full.concat().windows(TEXT.len()).any(|bytes| bytes == TEXT));
}

#[test]
fn an_outbox_opens_whichever_write_a_crash_follows_and_never_once_it_is_replaced() {
    let cluster = &cluster(setting(), 4, KEPT);
    let writes = writes(cluster, 2);
    let restored = |saved: usize, outbox: usize| {
        let mut series = start(
            cluster,
            4,
            Saved::from_bytes(&writes[2 * saved]).unwrap(),
            KEPT,
        );
        series.restore(&writes[2 * outbox + 1])?;
        Ok(series.unsent().map(Ticket::get).collect::<Vec<_>>())
    };
    assert_eq!(restored(0, 0), Ok(vec![2]));
    assert_eq!(restored(1, 0), Ok(vec![2]));
    assert_eq!(restored(1, 1), Ok(vec![]));
    assert_eq!(restored(2, 0), Err(Error::ForeignOutbox));
}

#[test]
fn an_outbox_that_cannot_be_taken_is_refused_with_its_reason_and_changes_nothing() {
    let cluster = &cluster(setting(), 4, KEPT);
    let writes = writes(cluster, 2);
    let saved = || Saved::from_bytes(&writes[0]).unwrap();
    let sealed = &writes[1][..];
    let changed = |at: usize| {
        let mut bytes = sealed.to_vec();
        bytes[at] ^= 2;
        bytes
    };
    let mut series = start(cluster, 4, saved(), KEPT);
    for bytes in [
        &changed(0),
        &changed(9),
        &changed(99),
        &sealed[..99],
        &sealed[..9],
    ] {
        assert_eq!(series.restore(bytes), Err(Error::ForeignOutbox));
    }
    assert_eq!(
        series.restore(&changed(1)),
        Err(protocol_machine::Error::UnknownVersion(3).into())
    );
    assert_eq!(
        [0; 2].map(|_| series.restore(sealed)),
        [Ok(()), Err(Error::AlreadyStarted)]
    );
    assert_eq!(
        series
            .queue(id(5), b"", false, Duration::ZERO)
            .map(Ticket::get),
        Ok(3)
    );

    let mut stranger = start(cluster, 5, cluster.saved(id(5)).unwrap(), KEPT);
    assert_eq!(stranger.restore(sealed), Err(Error::ForeignOutbox));
    for room in [Room::new(), KEPT.outbox(1), KEPT.pieces(1)] {
        assert_eq!(
            start(cluster, 4, saved(), room).restore(sealed),
            Err(Error::OutboxTooLarge)
        );
    }
    assert_eq!(
        start(cluster, 4, saved(), KEPT.outbox(99)).restore(sealed),
        Ok(())
    );
    assert_eq!(
        start(cluster, 4, saved(), Room::new()).sealed_outbox(),
        None
    );
}

#[test]
fn without_a_stored_outbox_a_restart_shows_the_recipient() {
    let cluster = &mut cluster(setting(), 4, KEPT);
    for (from, to) in [(4, 6), (5, 7)] {
        cluster.send(id(from), id(to), &[7; 20], false).unwrap();
    }
    play(cluster, |_| true);
    cluster.crash_and_lose_outbox(id(4)).unwrap();
    cluster.restart(id(4)).unwrap();
    let sent = play(cluster, |_| true);
    assert_eq!([6, 7].map(|to| onions_to(&sent, to)), [0, 1]);
}

#[test]
fn a_restart_at_the_instant_that_a_run_begins_makes_no_later_message_due_in_it() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.step(cluster.group().period());
    cluster.send(id(4), id(5), TEXT, false).unwrap();
    cluster.restart(id(4)).unwrap();
    let periods = [0; 2].map(|_| play(cluster, |_| true));
    assert_eq!(periods.each_ref().map(|sent| onions_to(sent, 5)), [0, 1]);
}

#[test]
fn a_message_from_the_future_is_dated_by_the_next_poll_whichever_runs_its_sender_hears_of() {
    let cluster = &cluster(setting(), 4, Room::new());
    let mut series = start(cluster, 4, cluster.saved(id(4)).unwrap(), Room::new());
    series
        .queue(id(5), TEXT, false, Duration::from_secs(6000))
        .unwrap();
    while !matches!(series.poll(Duration::from_secs(1)), Output::Waiting(_)) {}
    let body = forger::announcement(
        cluster,
        forger::history(forger::stamp(1), false),
        &[0, 1, 2, 3],
    );
    for server in [0, 1].map(id) {
        let transit = forger::write(cluster, (server, id(4)), ANNOUNCE, forger::stamp(1), &body);
        series.offer(server, &transit.frame).unwrap();
    }
    series.poll(Duration::from_secs(61));
    assert_eq!(series.unsent().count(), 0);
}

#[test]
fn a_member_whose_mail_went_with_a_servers_restart_is_told_and_no_other_is() {
    let cluster = &mut cluster(setting(), 3, Room::new());
    quiet(cluster, 1);
    cluster.sleep(id(7), true).unwrap();
    cluster.send(id(4), id(7), b"x", false).unwrap();
    quiet(cluster, 2);
    for server in 0..4 {
        cluster.restart(id(server)).unwrap();
        assert!(
            !quiet(cluster, 1)
                .iter()
                .any(|(_, event)| *event == Event::Missed)
        );
    }
    cluster.sleep(id(7), false).unwrap();
    let mut told = quiet(cluster, 2);
    told.retain(|(_, event)| !matches!(event, Event::NoRun(..)));
    told.dedup();
    assert_eq!(told, [(7, Event::Missed)]);
    cluster.restart(id(7)).unwrap();
    assert_eq!(quiet(cluster, 2), []);
}
