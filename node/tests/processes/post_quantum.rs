//! Keys with two parts, and boards whose items are sealed with X-Wing.

use serde_json::json;

use crate::harness::Group;

fn log_of(group: &Group, flags: &str) -> String {
    let output = group.output(flags);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_key_gains_its_second_part_once_and_a_board_uses_x_wing_when_all_have_it() {
    let group = Group::new(2, 2, 1000, "--board");
    assert_eq!(group.json("check")[0]["items"], "x25519");
    assert!(log_of(&group, "init list none.toml --board").contains("the key of every party"));
    let mut list = group.read("list");
    for (name, lacking) in [
        ("m0", Some("s0, s1, m1")),
        ("s0", Some("s1, m1")),
        ("s1", Some("m1")),
        ("m1", None),
    ] {
        let old = group.text(&format!("public-key {name}.key"));
        let new = group.text(&format!("keygen {name}.key --post-quantum"));
        assert!(new.starts_with(old.trim()) && new.trim().len() == 2496);
        assert_eq!(
            group.text(&format!("keygen {name}.key --post-quantum")),
            new
        );
        assert_eq!(group.text(&format!("public-key {name}.key")), new);
        list = list.replace(old.trim(), new.trim());
        group.write("list", &list);
        let log = log_of(&group, &format!("init list {name}.toml --board"));
        assert_eq!(
            log.lines()
                .find_map(|line| Some(line.split_once("on the key of ")?.1)),
            lacking
        );
        assert_eq!(
            group.read(&format!("{name}.toml")).contains(new.trim()),
            lacking.is_none()
        );
    }
    assert_eq!(group.json("check m1.toml")[0]["items"], "x-wing");
    assert!(
        group
            .text("check m1.toml")
            .contains("an item has 1570 bytes, and is sealed with X-Wing")
    );
    assert!(group.error("export m1.toml").contains("X-Wing"));
    assert!(
        group
            .error("init list long.toml --board --text-bytes 65000")
            .contains("at most 64366")
    );

    // The keys go on working in the group that they were in, and keep their second parts.
    let before = group.text("public-key m0.key");
    let [_s0, _s1, mut m0, mut m1] = group.start_all(["s0", "s1", "m0", "m1"]);
    m0.say("m1 hello");
    m1.output.wait_for("hello");
    assert!(
        group
            .error("keygen m0.key --post-quantum")
            .contains("locked")
    );
    assert_eq!(group.text("public-key m0.key"), before);
}

#[test]
fn a_key_that_is_cut_altered_swapped_or_classical_is_refused() {
    let group = Group::with_keys(2, 2, 1000, "--board", "--post-quantum");
    let file = group.read("group.toml");
    let [key, other] = ["m0", "m1"].map(|name| {
        group
            .text(&format!("public-key {name}.key"))
            .trim()
            .to_owned()
    });
    let fresh = group.text("keygen fresh.key --post-quantum");
    for (wrong, says) in [
        (
            key[..2000].to_owned(),
            "2496 hexadecimal digits on one line, and this has 2000",
        ),
        (
            format!("{}ffffff{}", &key[..64], &key[70..]),
            "part of this key is not valid",
        ),
        (
            format!("{}{}", &key[..64], &other[64..]),
            "already has this key",
        ),
        (
            key[..64].to_owned(),
            "the key of m0 has no post-quantum part",
        ),
    ] {
        group.write("wrong.toml", file.replace(&key, &wrong));
        assert!(group.error("check wrong.toml").contains(says), "{says}");
    }
    group.write("wrong.toml", file.replace("x-wing", "rsa"));
    assert!(
        group
            .error("check wrong.toml")
            .contains("the items must be")
    );
    group.write("swapped.toml", file.replace(&key[64..], fresh[64..].trim()));
    assert_ne!(
        group.json("check swapped.toml")[0]["digest"],
        group.json("check")[0]["digest"]
    );
    assert!(
        group
            .error("run --key m0.key --group swapped.toml")
            .contains("post-quantum part")
    );
    assert!(
        group
            .error(&format!("add new {}", &fresh[..64]))
            .contains("`keygen --post-quantum` adds it")
    );
    assert_eq!(group.read("group.toml"), file);
    group.text("remove m0");
    assert!(
        group
            .error(&format!("add m0 {}{}", &key[..64], &fresh[64..]))
            .contains("has had another key")
    );
    group.text(&format!("add m0 {key}"));
}

#[test]
fn every_kind_of_message_crosses_such_a_board_and_a_member_follows_a_newcomer() {
    let group = Group::with_keys(2, 2, 1000, "--board", "--post-quantum");
    let servers = group.start_all(["s0", "s1"]);
    let [mut m0, mut m1] = ["m0", "m1"].map(|name| group.start(name, "--json"));
    let long = "x".repeat(1000);
    m0.say(&json!({"to": "m1", "text": "unnamed"}).to_string());
    let got: serde_json::Value = serde_json::from_str(&m1.output.wait_for("unnamed")).unwrap();
    m1.say(&json!({"reply": got["reply"], "text": "answer"}).to_string());
    m0.output.wait_for("answer\"");
    m0.say(&json!({"to": "*", "text": "to all"}).to_string());
    m1.output.wait_for("to all");
    drop(servers);

    group.write("new.toml", group.read("group.toml"));
    group.text(&format!(
        "add m2 {} --group new.toml",
        group.text("keygen m2.key --post-quantum")
    ));
    let [_s0, _s1, mut m2] = ["s0", "s1", "m2"].map(|name| group.start(name, "--group new.toml"));
    m0.output.wait_for("changed");
    m0.say(&json!({"to": "m2", "text": long, "named": true}).to_string());
    m2.output.wait_for(&format!("received from m0 \"{long}\""));
}
