//! Kills, restarts, a full disk and Ctrl-C.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use butterfly_node::run_series::Saved;

use crate::harness::{Group, PROGRAM, Process};
use crate::proxy::Faults;

fn last_run(group: &Group, name: &str) -> Option<u64> {
    let bytes = std::fs::read(group.folder.path().join(format!("{name}.key"))).unwrap();
    Saved::from_bytes(&bytes).unwrap().identity().last_run()
}

#[test]
fn a_server_that_is_killed_in_a_run_is_named_gone_on_without_and_taken_back() {
    let (group, slow) = (
        Group::new(3, 2, 3000, "--corrupt 0 --absent 1"),
        Arc::<Faults>::default(),
    );
    slow.delay_ms.store(50, Relaxed);
    let mut server = group.start_proxied(0, &slow);
    let [_other, victim, mut sender, mut reader] = group.start_all(["s1", "s2", "m0", "m1"]);
    sender.say("m1 before");
    reader.output.wait_for("before");
    let before = last_run(&group, "m0");
    sender.say("m1 after");
    sender.say("s2 back");
    while last_run(&group, "m0") == before {
        std::thread::sleep(Duration::from_millis(2));
    }
    drop(victim);
    server.log.skip();
    assert!(
        server
            .log
            .wait_for("aborted")
            .contains("s2 (not connected)")
    );
    reader.output.wait_for("after");
    group.start("s2", "").output.wait_for("back");
    assert_eq!(reader.output.all().len(), 2);
}

#[test]
fn a_kill_at_any_moment_damages_no_key_and_reuses_no_number() {
    let group = Group::new(2, 0, 200, "");
    let (mut steady, mut runs) = (group.start("s0", ""), Vec::new());
    for pause in 0..30 {
        let victim = group.start("s1", "--json");
        std::thread::sleep(Duration::from_millis(13 * pause));
        let (output, ()) = (victim.output.clone(), drop(victim));
        let events = output
            .all()
            .into_iter()
            .map(|line| serde_json::from_str::<serde_json::Value>(&line).unwrap());
        runs.extend(
            events
                .filter(|event| event["event"] != "no_run")
                .filter_map(|event| event["run"].as_u64()),
        );
        assert!(last_run(&group, "s1") >= runs.last().map(|run| 200 * run + 1));
    }
    assert!(
        runs.len() > 3 && runs.is_sorted_by(|a, b| a < b),
        "{runs:?}"
    );
    let _back = group.start("s1", "");
    steady.log.skip();
    steady.log.wait_for("completed");
    assert!(
        String::from_utf8(group.output("run --key s1.key").stderr)
            .unwrap()
            .contains("the key is locked")
    );
}

#[test]
fn on_a_full_disk_a_party_sends_nothing_and_keeps_its_key() {
    let group = Group::new(2, 1, 1000, "");
    let [mut server, _other] = group.start_all(["s0", "s1"]);
    let mut shell = Command::new("sh");
    shell
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 0; exec \"$0\" run --key m0.key",
            PROGRAM,
        ])
        .current_dir(&group.folder);
    let mut member = Process::new(&mut shell, true);
    member.log.wait_for("cannot store the run number");
    server
        .log
        .wait_for("too few members took part; waited for m0");
    assert!(last_run(&group, "m0").is_none() && !server.log.all().concat().contains("completed"));
    member.signal("TERM");
    assert!(member.child.wait().unwrap().success());
    group.start("m0", "").log.wait_for("completed");
}

#[test]
fn ctrl_c_leaves_cleanly_and_says_what_was_not_sent() {
    let group = Group::new(2, 1, 1000, "");
    let mut alone = group.start("m0", "--json");
    (0..17).for_each(|_| alone.say(r#"{"to": "s0", "text": "x"}"#));
    alone.log.wait_for("as message 16");
    alone
        .log
        .wait_for("waited for s0 (not connected), s1 (not connected)");
    alone.signal("INT");
    assert!(alone.child.wait().unwrap().success());
    for expected in [
        "line 17 and all after it were not sent",
        "message 1 is kept",
        "message 16 is kept",
    ] {
        alone.log.wait_for(expected);
    }
    alone.output.wait_for(
        r#""left","kept":[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16],"unknown":[],"unsent":[]"#,
    );
}
