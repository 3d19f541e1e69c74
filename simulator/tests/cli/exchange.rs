use std::collections::HashSet;

use serde_json::json;

use crate::{assert_complains, json, run, text};

const SMALL: &str =
    "exchange --parties 3 --merging 2 --checkpoints 4 --twins 1 --epoch-rounds 1 --seed 1";

#[test]
fn by_default_eight_parties_each_write_to_a_different_other() {
    let report = json("exchange --seed 1", &[]);
    let delivered = report["delivered"].as_array().unwrap();
    assert_eq!(
        delivered
            .iter()
            .map(|letter| letter["to"].as_u64())
            .collect::<HashSet<_>>()
            .len(),
        8
    );
    assert!(
        delivered
            .iter()
            .all(|letter| letter["text"] != format!("hello from {}", letter["to"]))
    );
    assert_eq!(
        (&report["aborted"], &report["rounds"]),
        (&json!([]), &json!(34))
    );
    assert!(report["bytes_sent"].as_u64().unwrap() > 370 * report["onions_sent"].as_u64().unwrap());
}

#[test]
fn text_stays_text_in_json_and_on_a_terminal() {
    let odd = "a:b \"c\" \\ 世界 🧅\n\u{1b}[2J\u{202e}";
    let sends = [
        "--slots",
        "2",
        "--send",
        &format!("0:2:{odd}"),
        "--send",
        "0:0:",
    ];
    assert_eq!(
        json(SMALL, &sends)["delivered"],
        json!([{"to": 0, "text": ""}, {"to": 2, "text": odd}])
    );
    let shown = text(SMALL, &sends);
    assert!(
        shown.contains(r#"party 2 received "a:b \"c\" \\ 世界 🧅\n\u{1b}[2J\u{202e}""#),
        "{shown}"
    );
}

#[test]
fn every_protocol_runs_and_a_seed_fixes_the_report() {
    for (protocol, rounds, notes) in [
        ("butterfly", 5, 0),
        ("tree", 3, 0),
        ("checkpoint", 2, 2),
        ("plain", 2, 3),
    ] {
        let flags = ["--protocol", protocol];
        let report = json(SMALL, &flags);
        assert_eq!(
            (
                report["delivered"].as_array().unwrap().len(),
                &report["rounds"]
            ),
            (3, &json!(rounds))
        );
        assert_eq!(report, json(SMALL, &flags));
        assert_eq!(
            String::from_utf8(run(SMALL, &flags).stderr)
                .unwrap()
                .matches("has no effect")
                .count(),
            notes
        );
    }
}

#[test]
fn a_bad_or_impossibly_large_setting_gets_one_line_with_its_flag_and_range() {
    for (flags, start) in [
        ("--parties 1", "--parties must be from 2 to "),
        ("--parties -3", "--parties must be from 2 to "),
        ("--parties many", "--parties must be from 2 to "),
        ("--parties 1000000", "--parties must be from 2 to "),
        (
            "--parties 99999999999999999999",
            "--parties must be from 2 to ",
        ),
        ("--merging 3", "--merging must be a power of two from 1 to "),
        (
            "--merging 65536 --parties 100",
            "--merging must be from 1 to ",
        ),
        ("--checkpoints 1000000", "--checkpoints must be from 0 to "),
        ("--twins 65537", "--twins must be from 0 to "),
        ("--epoch-rounds 0", "--epoch-rounds must be from 1 to "),
        ("--iterations 5000", "--iterations must be from 1 to "),
        (
            "--threshold 4294967296",
            "--threshold must be from 1 to 4294967295",
        ),
        (
            "--message-size 65537",
            "--message-size must be from 0 to 65536",
        ),
        ("--slots 0", "--slots must be from 1 to 256"),
        (
            "--slots 256 --merging 65536 --checkpoints 1048576 --parties 9000",
            "--checkpoints must be from 0 to ",
        ),
        (
            "--protocol plain --servers 9",
            "--servers must be from 1 to 8",
        ),
        ("--seed x", "--seed must be from 0 to "),
        (
            "--send 0:8:hi",
            "--send must be FROM:TO:TEXT with parties from 0 to 7",
        ),
        ("--send 0:1", "--send must be FROM:TO:TEXT"),
        (
            "--message-size 1 --send 0:1:é",
            "--send: the text of party 0 must have 0 to 1 bytes",
        ),
        (
            "--send 0:1:a --send 0:2:b",
            "--send: party 0 may send 0 to 1 messages",
        ),
    ] {
        assert_complains(&format!("exchange {flags}"), start);
    }
}
