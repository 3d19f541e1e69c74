//! The outbox, fates, long messages, mailboxes and crashes.

use butterfly_sim::{Error, Event};
use protocol_machine::Refusal;
use run_series::{Fate, Room};

use crate::{cluster, forger, id, leave_open, play, quiet, setting, unnamed};

#[test]
fn a_message_of_64_pieces_comes_once_and_whole_over_slots_and_aborted_runs() {
    let cluster = &mut cluster(setting().slots(9), 4, Room::new().outbox(2));
    let text: Vec<u8> = (0..64 * 13 - 20).map(|byte| byte as u8).collect();
    let refusal = |refusal| Err(Error::Message(id(4), refusal));
    assert_eq!(
        cluster.send(id(4), id(5), &[0; 813], true),
        refusal(Refusal::MessageTooLong { limit: 812 })
    );
    assert_eq!(
        cluster.send(id(4), id(8), b"", false),
        refusal(Refusal::NoSuchParty)
    );
    let long = cluster.send(id(4), id(5), &text, true).unwrap();
    let empty = cluster.send(id(4), id(0), b"", false).unwrap();
    assert_eq!(
        cluster.send(id(4), id(5), b"", false),
        refusal(Refusal::NoFreeSlot)
    );

    play(cluster, |_| true);
    // The pieces of this run arrive, but server 1 does not close it.
    play(cluster, leave_open);
    let expected = [
        (4, Event::Fate(long, Fate::Repeating)),
        (0, unnamed(b"")),
        (5, Event::Deliver(Some(id(4)), text)),
        (4, Event::Fate(long, Fate::Carried)),
        (4, Event::Fate(empty, Fate::Carried)),
    ];
    assert_eq!(quiet(cluster, 8), expected);
    assert!(cluster.send(id(4), id(5), b"", false).is_ok());
}

#[test]
fn a_name_that_its_party_did_not_make_is_not_delivered() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.send(id(4), id(5), b"", true).unwrap();
    assert_eq!(
        quiet(cluster, 2),
        [(5, Event::Deliver(Some(id(4)), vec![]))]
    );
    for (count, delivered) in [(129, vec![]), (1, vec![(5, unnamed(&[0; 20]))])] {
        let cluster = &mut crate::cluster(setting().message_size(39), 4, Room::new());
        let piece = [
            &[2][..],
            &[9; 8],
            &forger::history(1, false).to_be_bytes(),
            &[0, count],
            &[0; 20],
        ]
        .concat();
        crate::secrets::mail(cluster, 5, &[piece]);
        assert_eq!(quiet(cluster, 1), delivered);
    }
}

#[test]
fn a_member_that_was_away_gets_its_mail_and_is_told_of_an_overflow() {
    for (room, delivered, missed) in [
        (Room::new(), 9..=9, 0),
        (Room::new().mailbox(1), 1..=4, 1),
        (Room::new().mailbox_runs(1), 0..=0, 1),
    ] {
        let cluster = &mut cluster(setting(), 3, room);
        cluster.crash(id(7)).unwrap();
        (0..9).for_each(|number| {
            _ = cluster
                .send(id(4 + number % 3), id(7), &[number as u8], false)
                .unwrap()
        });
        quiet(cluster, 4);
        cluster.restart(id(7)).unwrap();
        let events = quiet(cluster, 3);
        let count = |wanted: fn(&Event) -> bool| {
            events
                .iter()
                .filter(|(party, event)| *party == 7 && wanted(event))
                .count()
        };
        assert!(
            delivered.contains(&count(|event| matches!(event, Event::Deliver(..)))),
            "{events:?}"
        );
        assert_eq!(count(|event| *event == Event::Missed), missed);
        assert!(
            play(cluster, |_| true)
                .iter()
                .all(|transit| transit.frame[1] != 21)
        );
    }
}

#[test]
fn lost_deliveries_come_from_the_mailbox_and_those_that_came_do_not() {
    for lost in [false, true] {
        let cluster = &mut cluster(setting(), 4, Room::new());
        cluster.send(id(4), id(5), b"x", false).unwrap();
        play(cluster, |transit| {
            !(lost && transit.to == id(5) && transit.frame[1] == 1)
        });
        assert_eq!(quiet(cluster, 0).len(), usize::from(!lost));
        assert_eq!(
            play(cluster, |_| true)
                .iter()
                .any(|transit| transit.frame[1] == 21),
            lost
        );
        assert_eq!(quiet(cluster, 2).contains(&(5, unnamed(b"x"))), lost);
    }
}

#[test]
fn a_recipient_that_restarts_does_not_deliver_a_repeat() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.send(id(4), id(5), b"x", false).unwrap();
    play(cluster, leave_open);
    assert_eq!(quiet(cluster, 0), [(5, unnamed(b"x"))]);
    cluster.restart(id(5)).unwrap();
    assert!(
        quiet(cluster, 1)
            .iter()
            .filter(|(party, _)| *party == 5)
            .eq([&(5, Event::Missed)])
    );
}

#[test]
fn a_member_that_a_completed_run_left_out_is_told_unknown_and_does_not_resend() {
    let cluster = &mut cluster(setting(), 3, Room::new());
    let [lost, carried] =
        [4, 6].map(|from| cluster.send(id(from), id(5), &[from as u8], false).unwrap());
    play(cluster, |transit| transit.from != id(4));
    assert_eq!(
        quiet(cluster, 3),
        [
            (5, unnamed(&[6])),
            (4, Event::Fate(lost, Fate::Unknown)),
            (6, Event::Fate(carried, Fate::Carried))
        ]
    );
}

#[test]
fn with_too_many_absent_nothing_runs_no_number_is_used_and_everyone_is_told_who_is_missing() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.crash(id(1)).unwrap();
    cluster.skew(id(2), 3_600_000).unwrap();
    let events = quiet(cluster, 1);
    for party in [0, 3, 4, 7] {
        assert!(
            events.contains(&(party, Event::NoRun(0, vec![id(1), id(2)]))),
            "{events:?}"
        );
    }
    assert!((0..8).all(|party| {
        cluster
            .saved(id(party))
            .unwrap()
            .identity()
            .last_run()
            .is_none()
    }));
    cluster.skew(id(2), 0).unwrap();
    cluster.send(id(2), id(7), b"x", false).unwrap();
    assert!(quiet(cluster, 1).contains(&(7, unnamed(b"x"))));
}

#[test]
fn a_member_believes_half_of_the_smallest_run_however_few_are_taken_to_be_corrupt() {
    for (servers, absent, needed) in [(4, 1, 2), (5, 0, 3), (6, 0, 3), (6, 2, 2)] {
        for vouchers in [needed - 1, needed] {
            let parameters = setting().servers(servers).build().unwrap();
            let shape = |group: run_series::Group| group.with_quorum(1).tolerating(1, absent);
            let cluster =
                &mut butterfly_sim::Cluster::new(parameters, Room::new(), 1, shape).unwrap();
            let sent = play(cluster, |transit| {
                transit.frame[1] != forger::ANNOUNCE
                    || transit.to != id(7)
                    || transit.from.get() < vouchers
            });
            let joined = sent.iter().any(|transit| transit.from == id(7));
            assert_eq!(joined, vouchers == needed, "{vouchers} of {servers}");
        }
    }
}

#[test]
fn a_relay_that_restarts_during_the_roll_call_is_in_that_run() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.step(std::time::Duration::MAX);
    // Relay 3's call is slow, so the roll is still open when relay 1 comes back.
    let calls = cluster.network().clone();
    cluster
        .network()
        .retain(|transit| transit.from != id(3) && transit.to != id(3));
    cluster.step(std::time::Duration::ZERO);
    cluster.restart(id(1)).unwrap();
    cluster.step(std::time::Duration::ZERO);
    cluster
        .network()
        .extend(calls.into_iter().filter(|transit| transit.from != id(1)));
    cluster.play_period(|_| {});
    assert!(
        cluster
            .take_events()
            .contains(&(id(1), Event::Ended(0, Ok(()), vec![])))
    );
}

#[test]
fn one_lie_to_one_relay_does_not_stop_the_group_for_good() {
    let cluster =
        &mut butterfly_sim::Cluster::new(setting().build().unwrap(), Room::new(), 1, Ok).unwrap();
    // Only relay 1 closes run 0, and relay 0 then tells it alone that all agreed on that.
    play(cluster, |transit| {
        !(transit.frame[1] == 3 && transit.frame[25] == 3 && transit.to != id(1))
    });
    cluster.play_period(|cluster| {
        let call = cluster
            .network()
            .iter()
            .find(|transit| {
                (transit.from, transit.to, transit.frame[1]) == (id(0), id(1), forger::CALL)
            })
            .cloned();
        if let Some((kind, stamp, body)) = call.as_ref().map(forger::read) {
            let lie = forger::write(
                cluster,
                (id(0), id(1)),
                kind,
                stamp,
                &[
                    &body[..32],
                    &forger::ledger([Some([1, forger::history(1, true)]); 3], Some(1)),
                ]
                .concat(),
            );
            cluster.network().push(lie);
        }
    });
    assert!(
        cluster
            .take_events()
            .iter()
            .any(|(_, event)| matches!(event, Event::NoRun(1, _)))
    );
    cluster.play_period(|_| {});
    assert!(
        cluster
            .take_events()
            .contains(&(id(1), Event::Ended(2, Ok(()), vec![])))
    );
}

#[test]
fn a_clock_at_the_end_of_time_makes_nobody_spin() {
    let cluster = cluster(setting(), 4, Room::new());
    for party in [0, 7].map(id) {
        let mut series = run_series::OwnedSeries::new(
            *cluster.group(),
            party,
            cluster.saved(party).unwrap(),
            cluster.keys(),
            Room::new(),
            [0; 32],
        )
        .unwrap();
        let end = std::time::Duration::MAX;
        assert!((0..100).any(|_| series.poll(end) == run_series::Output::Waiting(end)));
    }
}

#[test]
fn a_relay_that_did_not_close_a_run_that_others_completed_is_told_of_a_loss() {
    for closed in [false, true] {
        let cluster = &mut cluster(setting(), 4, Room::new());
        play(cluster, |transit| {
            closed || !(transit.to == id(3) && transit.frame[1] == 3 && transit.frame[25] == 3)
        });
        cluster.crash(id(3)).unwrap();
        quiet(cluster, 1);
        cluster.restart(id(3)).unwrap();
        assert_eq!(
            quiet(cluster, 2),
            vec![(3, Event::Missed); usize::from(!closed)]
        );
    }
}

#[test]
fn an_abort_names_its_relay_by_the_roster_whoever_is_absent() {
    let cluster = &mut cluster(setting(), 4, Room::new());
    cluster.crash(id(0)).unwrap();
    cluster.play_period(|cluster| {
        if cluster
            .network()
            .iter()
            .any(|transit| transit.frame[1] == 3 && transit.frame[25] == 1)
        {
            cluster
                .network()
                .retain(|transit| transit.to != id(3) || transit.frame[1] == 2);
            cluster.skew(id(3), 20_000).unwrap();
        }
    });
    let told = Err(protocol_machine::AbortReason::Told(id(3)));
    let events = cluster.take_events();
    let is_told = |(party, event): &(_, _)| {
        *party == id(1) && matches!(event, Event::Ended(0, end, _) if *end == told)
    };
    assert!(events.iter().any(is_told), "{events:?}");
}
