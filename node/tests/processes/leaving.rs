//! Signals, terminals, and readers that are behind or gone.

use std::io::Read;
use std::process::Command;

use tokio::signal::unix::{SignalKind, signal};

use crate::harness::{Group, PROGRAM, Process, eventually, objects};

/// Each is printed as 11 KB, so a pipe holds only the first few.
const MESSAGES: usize = 16;

/// A member whose output nobody has read, and to whom all messages have come.
fn flooded() -> (Group, Process) {
    let group = Group::new(2, 2, 1000, "");
    let text = group.read("group.toml");
    group.write(
        "group.toml",
        text.replace("slots = 1", "slots = 8")
            .replace("size = 256", "size = 2000"),
    );
    let mut deaf = Process::new(&mut group.command("run --key m1.key"), false);
    deaf.read_log();
    let [mut sender, _first, _second] = group.start_all(["m0", "s0", "s1"]);
    (0..MESSAGES).for_each(|number| sender.say(&format!("m1 {number:02}{}", "\u{1}".repeat(1900))));
    sender.log.wait_for(&format!("message {MESSAGES}: carried"));
    deaf.log.skip();
    deaf.log.wait_for("completed");
    (group, deaf)
}

fn numbers(printed: &str) -> Vec<usize> {
    let whole = printed
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    let mut numbers: Vec<_> = whole
        .map(|line| line["received \"".len()..][..2].parse().unwrap())
        .collect();
    numbers.sort();
    numbers
}

#[test]
fn what_a_slow_reader_did_not_get_is_kept() {
    let (group, mut deaf) = flooded();
    deaf.signal("TERM");
    assert!(deaf.exit().success());
    let mut printed = String::new();
    deaf.child
        .stdout
        .take()
        .unwrap()
        .read_to_string(&mut printed)
        .unwrap();
    printed.truncate(printed.rfind('\n').unwrap() + 1);
    let kept = MESSAGES - numbers(&printed).len();
    deaf.log.wait_for(&format!(
        " {kept} received messages were not printed, and are kept"
    ));
    assert_eq!(
        numbers(&(printed + &group.text("inbox --key m1.key"))),
        Vec::from_iter(0..MESSAGES)
    );
}

#[test]
fn what_lay_in_a_dead_readers_pipe_is_printed_at_the_next_start() {
    let (group, mut deaf) = flooded();
    drop(deaf.child.stdout.take());
    deaf.log
        .wait_for("cannot write the output, so what arrives is kept");
    deaf.signal("TERM");
    assert!(deaf.exit().success());
    let mut clearer = group.shell("\"$0\" inbox --key m1.key --clear | sleep 1");
    clearer.exit();
    let again = group.start("m1", "");
    eventually(|| (again.output.all().len() == MESSAGES).then_some(()));
    assert_eq!(
        numbers(&(again.output.all().join("\n") + "\n")),
        Vec::from_iter(0..MESSAGES)
    );
    eventually(|| group.text("inbox --key m1.key").is_empty().then_some(()));
}

#[test]
fn a_hangup_leaves_cleanly_unless_it_is_ignored() {
    // Under `nohup` our children would ignore it as we do. One that we handle is theirs by default.
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _handled = runtime.block_on(async { signal(SignalKind::hangup()).unwrap() });

    let group = Group::new(2, 1, 400, "");
    let mut member = group.start("m0", "--json");
    member.log.wait_for("was not held");
    member.signal("HUP");
    assert!(member.exit().success());
    member.output.wait_for("left");

    let mut member = group.shell("trap '' HUP; exec \"$0\" run --key m0.key");
    member.log.wait_for("was not held");
    member.signal("HUP");
    member.log.skip();
    (0..2).for_each(|_| _ = member.log.wait_for("was not held"));
}

#[test]
fn a_second_ctrl_c_does_not_wait_for_the_run() {
    let group = Group::new(2, 1, 8000, "");
    let [mut server, _other] = group.start_all(["s0", "s1"]);
    // Its first store begins a run, which waits four seconds for the member.
    let fresh = std::fs::read(group.path("s0.key")).unwrap();
    eventually(|| (std::fs::read(group.path("s0.key")).unwrap() != fresh).then_some(()));
    server.signal("INT");
    server.log.wait_for("leaving");
    server.signal("INT");
    assert!(!server.exit().success());
    server.log.wait_for("left at once");
}

#[test]
fn an_unread_log_neither_holds_the_exit_up_nor_gets_into_the_json() {
    let group = Group::new(2, 1, 1000, "");
    group.write("lines", "wrong\n".repeat(8000));
    let script = "exec \"$0\" run --key m0.key --json <lines >printed";
    let mut member = Process::new(
        Command::new("sh")
            .args(["-c", script, PROGRAM])
            .current_dir(&group.folder),
        false,
    );
    eventually(|| {
        std::fs::read_to_string(group.path("printed"))
            .ok()?
            .contains(r#""line":8000"#)
            .then_some(())
    });
    member.signal("TERM");
    assert!(member.exit().success());
    assert_eq!(
        objects(&group.read("printed")).pop().unwrap()["event"],
        "left"
    );
}

/// `script` gives the shell a terminal, and `set -m` puts the node in its background.
#[cfg(target_os = "linux")]
#[test]
fn a_job_in_a_terminals_background_serves() {
    let group = Group::new(2, 1, 400, "");
    let job = format!("set -m; {PROGRAM} run --key m0.key 2>log & read line; kill -KILL $!");
    group.write("job", job);
    let mut terminal = group.shell("exec script -qec 'sh job' /dev/null");
    let has_served = || {
        std::fs::read_to_string(group.path("log"))
            .is_ok_and(|log| log.matches("was not held").count() > 1)
    };
    let served = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        eventually(|| has_served().then_some(()))
    }));
    terminal.say("");
    terminal.exit();
    served.unwrap();
}
