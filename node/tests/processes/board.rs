//! A group with a board.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::harness::{Group, Process};
use crate::proxy::Faults;
use crate::tap::Tap;

fn next(process: &mut Process, text: &str) -> Value {
    serde_json::from_str(&process.output.wait_for(text)).unwrap()
}

#[test]
fn a_sleeper_catches_up_after_all_servers_were_killed_and_answers_an_unnamed_message() {
    let group = Group::new(2, 2, 1000, "--board");
    let servers = group.start_all(["s0", "s1"]);
    let mut writer = group.start("m0", "--json");
    let long = "x".repeat(1000);
    for line in [
        json!({"to": "m1", "text": "who?"}),
        json!({"to": "m1", "text": long, "named": true}),
        json!({"to": "*", "text": "all"}),
        json!({"to": "m1", "text": "x".repeat(401)}),
        json!({"reply": "00", "text": ""}),
    ] {
        writer.say(&line.to_string());
    }
    writer.output.wait_for("longer than 400 bytes");
    writer.output.wait_for("not the whole reply string");
    assert_eq!(
        next(&mut writer, "posted"),
        json!({"event": "fate", "fate": "posted", "number": 2})
    );
    drop(servers);

    let [mut server, _other] = group.start_all(["s0", "s1"]);
    let mut sleeper = group.start("m1", "");
    assert!(
        sleeper
            .output
            .wait_for(&long)
            .starts_with("received from m0")
    );
    let line = sleeper.output.wait_for("who?");
    sleeper.say(&format!("@{} me", line.split_once('@').unwrap().1));
    assert_eq!(
        next(&mut writer, "posted"),
        json!({"event": "fate", "fate": "posted", "number": 1, "among": 2})
    );
    assert!(server.output.wait_for("all").ends_with("for everyone"));
    let answer = next(&mut writer, "answers");
    assert_eq!(
        (&answer["text"], &answer["answers"], &answer["from"]),
        (&json!("me"), &json!(1), &Value::Null)
    );
    assert_eq!(answer["time_ms"].as_u64().unwrap() % 1000, 0);

    sleeper.signal("INT");
    assert!(sleeper.child.wait().unwrap().success());
    let mut sleeper = group.start("m1", "--json");
    writer.say(r#"{"to": "m1", "text": "again"}"#);
    let message = next(&mut sleeper, "message");
    assert_eq!(message["text"], "again");
    sleeper.say(&json!({"reply": message["reply"], "text": "yes"}).to_string());
    writer.output.wait_for("yes");
}

#[test]
fn unnamed_messages_that_wait_for_a_sleeper_hold_no_named_one_up() {
    let group = Group::new(2, 2, 1000, "--board");
    let [mut reader, _other] = group.start_all(["s0", "s1"]);
    let mut writer = group.start("m0", "--json");
    (0..17).for_each(|_| writer.say(r#"{"to": "s0", "text": "unnamed"}"#));
    writer.say(r#"{"to": "s0", "text": "hello", "named": true}"#);
    assert_eq!(next(&mut writer, "refused")["line"], 17);
    reader.output.wait_for("hello");
    assert_eq!(reader.output.all().len(), 1);
}

#[test]
fn named_messages_that_wait_for_the_servers_hold_no_unnamed_one_up() {
    let group = Group::new(2, 1, 1000, "--board");
    let mut writer = group.start("m0", "--named");
    (0..18).for_each(|_| writer.say("s0 named"));
    writer.say("* unnamed");
    writer.log.wait_for("line 19 is queued as message 17");
    let _servers = group.start_all(["s0", "s1"]);
    writer.log.wait_for("line 18 is queued as message 19");
}

#[test]
fn each_member_is_sent_the_same_bytes_with_and_without_mail() {
    let group = Group::new(2, 3, 2000, "--board");
    let taps = [(); 2].map(|()| {
        Arc::new(Faults {
            tap: Some(Tap::default()),
            ..Faults::default()
        })
    });
    let _servers = [0, 1].map(|server| group.start_proxied(server, &taps[server]));
    let [mut writer, mut reader, _idle] = group.start_all(["m0", "m1", "m2"]);
    writer.say("m1 first");
    reader.output.wait_for("first");
    // The first run names no earlier board, so its announcement is shorter.
    reader.log.wait_for("completed");
    let mut runs = Vec::new();
    for text in ["", "m1 one", "m1 two", "", ""] {
        writer.say(text);
        reader.log.skip();
        let line = reader.log.wait_for("completed");
        runs.push(
            line.split_once("run ")
                .unwrap()
                .1
                .split(' ')
                .next()
                .unwrap()
                .parse::<u64>()
                .unwrap(),
        );
    }
    reader.output.wait_for("two");
    let frames: Vec<_> = taps
        .iter()
        .flat_map(|faults| &faults.tap)
        .flat_map(Tap::frames)
        .collect();
    let bytes = |member: u32, run: u64| -> usize {
        let sent = frames.iter().filter(|seen| {
            !seen.is_from_dialer && seen.dialer == member && seen.stamp == 2000 * run + 1
        });
        sent.map(|seen| seen.len).sum()
    };
    let counts: Vec<_> = runs
        .iter()
        .flat_map(|&run| [2, 3, 4].map(|member| bytes(member, run)))
        .collect();
    assert!(
        counts[0] > 10 * 482 && counts.iter().all(|&count| count == counts[0]),
        "{counts:?}"
    );
}

#[test]
fn init_and_check_say_what_a_board_costs_and_what_a_group_without_one_shows() {
    let group = Group::new(3, 2, 1000, "--board --text-bytes 1000");
    let text = group.text("check");
    for expected in [
        "an unnamed message holds 1000 bytes",
        "per day a server sends",
        "per day a member sends",
        "downloads 892 MiB",
    ] {
        assert!(text.contains(expected), "{text}");
    }
    let errors = |flags: &str| String::from_utf8(group.output(flags).stderr).unwrap();
    assert!(errors("init list direct.toml").contains("who talks to whom"));
    assert!(!errors("init list board.toml --board").contains("who talks to whom"));
    assert!(errors("init list short.toml --board --text-bytes 399").contains("400"));
    assert!(group.read("direct.toml").contains("version = 1"));
    group.write(
        "other.toml",
        group.read("group.toml").replace("\"board\"", "\"bord\""),
    );
    assert!(errors("check other.toml").contains("line 4: the delivery must be"));

    let key = |_| butterfly_node::Key::generate().public_key();
    let members: String = (0..4092)
        .map(|member| format!("\nn{member} {}", key(member)))
        .collect();
    group.write("list", group.read("list") + &members);
    assert!(
        errors("init list large.toml --board")
            .contains("at most 4,096 parties, and the list has 4097")
    );
}
