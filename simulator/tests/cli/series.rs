use crate::{assert_complains, json, text};

const WEAK: &str = "--merging 2 --checkpoints 4 --twins 1 --epoch-rounds 1 --seed 1";

#[test]
fn a_crashed_relay_costs_one_run_and_no_message_of_the_others() {
    for (group, sent, lost) in [
        ("--protocol relayed --servers 4 --parties 8", 12, 0),
        ("--parties 5", 15, 2),
    ] {
        let report = json(
            &format!("series {group} {WEAK} --runs 9 --absent 1 --crash 2:1 --restart 2:3"),
            &[],
        );
        let counts = ["completed", "aborted", "sent", "delivered", "duplicates"]
            .map(|key| report[key].as_u64().unwrap());
        assert_eq!(counts, [8, 1, sent, sent - lost, 0], "{group}");
    }
}

#[test]
fn with_too_many_absent_nothing_runs_and_the_missing_are_named() {
    let lines = text(
        &format!("series --parties 4 {WEAK} --runs 4 --messages 0 --crash 3:1 --restart 3:3"),
        &[],
    );
    let lines: Vec<_> = lines.lines().take(4).collect();
    assert!(
        lines[1].starts_with("run 1: aborted")
            && lines[1].ends_with("0 delivered; party 3 is missing")
    );
    assert_eq!(
        lines[2..],
        [
            "run 2: not held; 0 delivered; party 3 is missing",
            "run 3: completed; 0 delivered"
        ]
    );
}

#[test]
fn a_plan_for_absent_relays_covers_every_size_and_costs_more() {
    let plan = |absent| {
        json(
            &format!(
                "plan --protocol relayed --parties 99 --servers 8 --corrupt 2 --gap 1e-4 --absent {absent}"
            ),
            &[],
        )
    };
    let (all, fewer) = (plan(0), plan(2));
    assert!(
        fewer["estimated_gap"].as_f64().unwrap() <= 1e-4
            && fewer["member_layers"].as_u64() > all["member_layers"].as_u64()
    );
}

#[test]
fn wrong_flags_are_named() {
    assert_complains(
        "series --crash 8:0",
        "--crash must be PARTY:RUN with a party from 0 to 7",
    );
    assert_complains("series --restart 1", "--restart must be PARTY:RUN");
    assert_complains("series --absent 3", "--absent must be from 0 to 2");
    assert_complains(
        "series --message-size 19",
        "a series needs a message size of at least 20",
    );
}

#[test]
fn on_a_board_named_messages_flow_while_a_member_sleeps_and_all_arrive_when_it_wakes() {
    let flags = format!("series --board --servers 4 --parties 8 {WEAK} --sleep 7:0:4");
    let lines = text(&format!("{flags} --runs 5"), &[]);
    assert!(
        lines.contains("run 4: completed without unnamed messages")
            && lines.contains("5 completed")
    );
    assert!(
        !lines.contains(" 0 of 12") && !lines.contains("12 of 12"),
        "{lines}"
    );
    assert!(
        text(&format!("{flags} --runs 8"), &[]).contains("12 of 12 messages delivered, 0 twice")
    );
    assert_complains(
        "series --board --sleep 7:3:2",
        "--sleep must be PARTY:FROM:TO",
    );
}
