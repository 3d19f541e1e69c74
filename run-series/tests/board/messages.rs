//! Named and unnamed messages, replies, fates, and members that sleep.

use std::time::Duration;

use butterfly_sim::{Cluster, Error, Event};
use protocol_machine::{Parameters, Refusal};
use run_series::message_board::Outcome;
use run_series::{Fate, Group, Room};

use crate::{ALL, ROOM, cluster, cluster_of, id, quiet};

#[test]
fn a_message_that_is_written_in_a_run_arrives_two_runs_later_with_its_time_and_its_fate() {
    let cluster = &mut cluster(ALL);
    cluster.step(cluster.group().period());
    quiet(cluster, 0);
    cluster.send(id(4), id(5), b"unnamed", false).unwrap();
    cluster.send_to_everyone(id(6), b"all").unwrap();
    let told = quiet(cluster, 3);
    for party in 0..8 {
        let mut mail = told.mail(party);
        mail.sort();
        assert_eq!(mail, &["all", "unnamed"][..1 + usize::from(party == 5)]);
        assert_eq!(told.boards(party), [0, 1]);
    }
    assert_eq!([4, 6].map(|party| told.fates(party)), [[Fate::Posted]; 2]);
    assert!(told.to(4).any(|event| *event == Event::Among(4)));
    assert!(told.to(0).any(|event| matches!(event, Event::Posting(posting) if posting.time() == Duration::from_secs(60) && posting.is_for_everyone() && posting.reply().is_none())));
}

#[test]
fn named_messages_flow_while_a_member_sleeps_and_an_unnamed_one_waits_for_it() {
    let cluster = &mut cluster(ALL);
    cluster.sleep(id(7), true).unwrap();
    cluster.send(id(4), id(5), b"unnamed", false).unwrap();
    for (from, to) in [(4, 5), (4, 7), (0, 5), (5, 1)] {
        cluster.send(id(from), id(to), b"hi", true).unwrap();
    }
    let told = quiet(cluster, 20);
    let mut mail = told.mail(5);
    mail.sort();
    assert_eq!(
        (mail, told.mail(1)),
        (vec!["0:hi".into(), "4:hi".into()], vec!["5:hi".into()])
    );
    assert!(
        told.to(4)
            .any(|event| *event == Event::Board(18, Outcome::StoppedAtOnce))
    );

    cluster.sleep(id(7), false).unwrap();
    let told = quiet(cluster, 2);
    assert_eq!(
        [5, 7].map(|party| told.mail(party)),
        [["unnamed"], ["4:hi"]]
    );
    assert_eq!(told.boards(7), Vec::from_iter(0..=20));
}

#[test]
fn messages_keep_their_order_and_a_long_one_holds_up_none_to_someone_else() {
    let cluster = &mut cluster_of(ALL, Room::new(), 1);
    let long: String = (0..64 * 400)
        .map(|place| char::from(b'a' + (place % 23) as u8))
        .collect();
    cluster.send(id(4), id(5), long.as_bytes(), true).unwrap();
    cluster.send(id(4), id(5), b"", true).unwrap();
    quiet(cluster, 5);
    cluster.send(id(4), id(6), b"short", true).unwrap();
    assert_eq!(quiet(cluster, 2).mail(6), ["4:short"]);
    assert_eq!(
        quiet(cluster, 60).mail(5),
        [format!("4:{long}"), "4:".into()]
    );
}

#[test]
fn an_unnamed_message_is_answered_once_even_after_restarts_and_a_sleep() {
    let cluster = &mut cluster(ALL);
    let ticket = cluster.send(id(4), id(5), b"who?", false).unwrap();
    let reply = quiet(cluster, 2).reply(5);
    cluster.crash(id(4)).unwrap();
    let reply = run_series::Reply::from_bytes(&reply.to_bytes()).unwrap();
    for text in ["first", "second"] {
        cluster.reply(id(5), reply, text.as_bytes()).unwrap();
    }
    assert_eq!(quiet(cluster, 4).fates(5), [Fate::Posted; 2]);
    cluster.restart(id(4)).unwrap();
    let told = quiet(cluster, 1);
    assert_eq!(told.mail(4), ["first"]);
    assert!(told.to(4).any(|event| matches!(event, Event::Posting(posting) if posting.answers() == Some(ticket) && posting.reply().is_none())));
    assert!(cluster.send(id(4), id(5), b"", true).unwrap() > ticket);
}

#[test]
fn what_does_not_fit_is_refused_with_its_limit_and_a_full_lane_leaves_the_other_free() {
    let cluster = &mut cluster_of(ALL, ROOM.outbox(2).replies(3), 1);
    let refusal = |cluster: &mut Cluster, len, named| match cluster.send(
        id(4),
        id(5),
        &vec![0; len],
        named,
    ) {
        Err(Error::Message(_, refusal)) => Some(refusal),
        _ => None,
    };
    assert_eq!(
        refusal(cluster, 401, false),
        Some(Refusal::MessageTooLong { limit: 400 })
    );
    assert_eq!(
        refusal(cluster, 1601, true),
        Some(Refusal::MessageTooLong { limit: 1600 })
    );
    for named in [false, true] {
        assert_eq!(
            [0; 3].map(|len| refusal(cluster, len, named)),
            [None, None, Some(Refusal::NoFreeSlot)]
        );
    }
    let reply = quiet(cluster, 3).reply(5);
    assert_eq!(
        [0; 2].map(|len| refusal(cluster, len, false)),
        [None, Some(Refusal::NoFreeSlot)]
    );
    cluster.reply(id(5), reply, b"").unwrap();
    quiet(cluster, 2);
    assert_eq!(refusal(cluster, 0, false), None);
}

#[test]
fn a_board_is_for_relayed_groups_of_up_to_4096_and_the_digest_binds_it() {
    let group = |parties, size, slots| {
        let parameters = Parameters::relayed(parties, 4)
            .unwrap()
            .to_builder()
            .message_size(size)
            .slots(slots);
        Group::new(
            parameters.build().unwrap(),
            &[0; 32],
            Duration::from_secs(1),
        )
        .unwrap()
    };
    for unfit in [group(4097, 482, 1), group(8, 481, 1), group(8, 482, 2)] {
        assert_eq!(unfit.with_board(), Err(run_series::Error::NoBoard));
    }
    let direct = group(4096, 482, 1);
    assert_ne!(direct.with_board().unwrap().digest(), direct.digest());
}

#[test]
fn a_member_reads_what_it_missed_after_every_server_has_restarted() {
    let cluster = &mut cluster(ALL);
    cluster.send(id(4), id(7), &[b'x'; 1000], true).unwrap();
    quiet(cluster, 2);
    cluster.crash(id(7)).unwrap();
    cluster.send(id(5), id(7), b"later", true).unwrap();
    quiet(cluster, 3);
    (0..4).for_each(|server| cluster.restart(id(server)).unwrap());
    cluster.restart(id(7)).unwrap();
    assert_eq!(
        quiet(cluster, 1)
            .mail(7)
            .into_iter()
            .collect::<std::collections::BTreeSet<_>>(),
        [format!("4:{}", "x".repeat(1000)), "5:later".into()].into()
    );
}

#[test]
fn past_the_servers_retention_a_member_is_told_so_and_reads_the_rest() {
    for room in [ROOM.board_hours(1), ROOM.board_mib(0)] {
        let cluster = &mut cluster_of(ALL, room, 1);
        cluster.send(id(7), id(4), b"in flight", true).unwrap();
        quiet(cluster, 1);
        cluster.restart(id(7)).unwrap();
        cluster.sleep(id(7), true).unwrap();
        cluster.send(id(4), id(7), b"gone", true).unwrap();
        quiet(cluster, 70);
        cluster.send(id(4), id(7), b"kept", true).unwrap();
        quiet(cluster, 1);
        cluster.sleep(id(7), false).unwrap();
        let told = quiet(cluster, 1);
        assert_eq!(
            (told.mail(7), told.fates(7)),
            (vec!["!".into(), "4:kept".into()], vec![Fate::Unknown])
        );
        let kept = cluster.with_boards(id(0), |boards| boards.len()).unwrap();
        assert_eq!(kept, if room == ROOM.board_mib(0) { 2 } else { 62 });
    }
}

#[test]
fn a_flood_is_reported_to_the_caller_alone_and_crowds_out_no_reply() {
    let cluster = &mut cluster_of(ALL, ROOM.inbox(0).deliveries(2), 1);
    cluster.send(id(4), id(5), b"", false).unwrap();
    let reply = quiet(cluster, 2).reply(5);
    cluster.reply(id(5), reply, b"answer").unwrap();
    for from in [0, 1, 2, 3, 6, 7] {
        cluster.send(id(from), id(4), b"", true).unwrap();
    }
    let mail = quiet(cluster, 2).mail(4);
    assert_eq!((mail.len(), &mail[0][..], &mail[3][..]), (4, "answer", "!"));
}

#[test]
fn a_stream_of_short_messages_does_not_starve_a_long_one() {
    let cluster = &mut cluster(ALL);
    cluster.send(id(4), id(5), &[b'x'; 1600], true).unwrap();
    let mut arrived = 0;
    for run in 0..14 {
        let _ = cluster.send(id(4), id(run % 4), b"", true);
        arrived += quiet(cluster, 1).mail(5).len();
    }
    assert_eq!(arrived, 1);
}

#[test]
fn the_room_for_a_reply_is_free_again_after_72_hours_and_no_sooner() {
    let cluster = &mut cluster_of(ALL, ROOM.replies(1), 1);
    cluster.send(id(4), id(5), b"who?", false).unwrap();
    let told = quiet(cluster, 2);
    let reply = told.reply(5);
    assert_eq!(reply.expires().as_secs() / 3600, 72);
    assert!(format!("{:?}", told.0).contains("Posting(..)"));
    assert_eq!(format!("{reply:?}"), "Reply(..)");
    for (hours, is_free) in [(71, false), (73, true)] {
        (0..8).for_each(|party| cluster.skew(id(party), hours * 3_600_000).unwrap());
        quiet(cluster, 3);
        assert_eq!(
            cluster.send(id(4), id(5), b"", false).is_ok(),
            is_free,
            "{hours}"
        );
    }
}

#[test]
fn an_item_that_is_longer_than_a_page_of_short_ones_arrives() {
    let parameters = butterfly_tests::toy(4, 2)
        .message_size(16_385)
        .build()
        .unwrap();
    let cluster =
        &mut butterfly_sim::Cluster::new(parameters, ROOM, 1, |group| group.with_board()).unwrap();
    let text = "x".repeat(16_000);
    cluster.send(id(2), id(3), text.as_bytes(), false).unwrap();
    assert_eq!(quiet(cluster, 2).mail(3), [text]);
}
