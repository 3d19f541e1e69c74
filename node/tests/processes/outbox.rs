//! The outbox that a node keeps beside its key.

use std::fs;

use crate::harness::{Group, objects};

#[test]
fn a_long_message_goes_on_after_a_ctrl_c_and_after_a_kill_and_arrives_once() {
    let group = Group::new(2, 2, 1000, "");
    let [_first, _second, mut reader] = group.start_all(["s0", "s1", "m1"]);
    let mut sender = group.start("m0", "");
    let text = "x".repeat(1000);
    sender.say(&format!("m1 {text}"));
    sender.log.wait_for("as message 1");
    sender.log.wait_for("completed");
    sender.signal("INT");
    sender.log.wait_for("message 1 is kept");
    assert!(sender.child.wait().unwrap().success());

    let mut sender = group.start("m0", "");
    sender.log.wait_for("completed");
    drop(sender);

    let mut sender = group.start("m0", "");
    sender.log.wait_for("message 1 is still in the outbox");
    sender.say("m1 last");
    sender.log.wait_for("message 2: carried");
    reader.output.wait_for(&text);
    reader.output.wait_for("last");
    assert_eq!(reader.output.all().len(), 2);
}

#[test]
fn the_stored_outbox_has_one_size_shows_no_text_and_an_old_copy_no_longer_opens() {
    let group = Group::new(2, 1, 1000, "");
    let path = group.folder.path().join("m0.key.outbox");
    let mut sender = group.start("m0", "");
    sender.say("s0 a secret text");
    sender.log.wait_for("as message 1");
    sender.signal("INT");
    assert!(sender.child.wait().unwrap().success());
    let old = fs::read(&path).unwrap();
    assert!(!old.windows(6).any(|window| window == b"secret"));

    let [mut reader, _other, mut sender] = group.start_all(["s0", "s1", "m0"]);
    reader.output.wait_for("a secret text");
    sender.log.wait_for("message 1: carried");
    drop(sender);
    assert_eq!(fs::read(&path).unwrap().len(), old.len());

    // As if it were dug out of the disk's free blocks.
    fs::write(&path, old).unwrap();
    let mut sender = group.start("m0", "");
    sender.log.wait_for("any messages in it are not sent");
    sender.log.wait_for("completed");
    assert!(!sender.log.all().concat().contains("still in the outbox"));
}

#[test]
fn mail_that_waited_can_be_put_in_order_by_its_runs() {
    let group = Group::new(2, 2, 600, "--quorum 1");
    let [_first, _second, mut sender] = group.start_all(["s0", "s1", "m0"]);
    (0..6).for_each(|number| sender.say(&format!("m1 {number}")));
    sender.log.wait_for("message 6: ");
    let mut reader = group.start("m1", "--json");
    let mut mail = objects(
        &[(); 6]
            .map(|()| reader.output.wait_for("message"))
            .join("\n"),
    );
    mail.sort_by_key(|message| message["run"].as_u64().unwrap());
    assert!(mail.is_sorted_by(|first, second| first["run"] != second["run"]));
    assert_eq!(
        Vec::from_iter(mail.iter().map(|message| &message["text"])),
        ["0", "1", "2", "3", "4", "5"]
    );
}
