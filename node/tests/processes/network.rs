//! Links that break, strangers, and addresses.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::harness::Group;
use crate::proxy::Faults;

#[test]
fn links_that_are_cut_stalled_and_delayed_cost_no_run() {
    let (group, faults) = (
        Group::new(2, 2, 6000, ""),
        [(); 2].map(|()| Arc::<Faults>::default()),
    );
    let (mut first, _second) = (
        group.start_proxied(0, &faults[0]),
        group.start_proxied(1, &faults[1]),
    );
    let [mut sender, mut reader] = group.start_all(["m0", "m1"]);
    first.log.wait_for("completed");
    sender.say("m1 through");
    for faults in &faults {
        faults.delay_ms.store(20, Relaxed);
        faults.cuts.store(6, Relaxed);
    }
    assert!(first.log.wait_for("run ").contains("completed"));
    assert_eq!(reader.output.wait_for("received"), "received \"through\"");
    assert_eq!(faults[0].cuts.load(Relaxed), 0);
}

#[test]
fn a_link_between_relays_that_goes_silent_costs_no_run() {
    let (group, faults) = (Group::new(2, 0, 6000, ""), Arc::<Faults>::default());
    let (mut first, _second) = (group.start_proxied(0, &faults), group.start("s1", ""));
    first.log.wait_for("completed");
    faults.stalls.store(1, Relaxed);
    assert!(first.log.wait_for("run ").contains("completed") && faults.stalls.load(Relaxed) == 0);
}

#[test]
fn strangers_are_bounded_in_number_bytes_and_time_and_keep_no_member_out() {
    let group = Group::new(2, 2, 1000, "");
    let [mut server, _other] = group.start_all(["s0", "s1"]);
    server.log.wait_for("listens on 127.0.0.1:");
    let connect = || {
        let mut stream = TcpStream::connect(("127.0.0.1", group.ports[0])).unwrap();
        let mut hello = [0; 37];
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        stream.read_exact(&mut hello).unwrap();
        (stream, hello)
    };
    let is_cut = |stream: &mut TcpStream| {
        stream.read(&mut [0]).map_or_else(
            |error| error.kind() == std::io::ErrorKind::ConnectionReset,
            |len| len == 0,
        )
    };
    let mut strangers: Vec<_> = (0..300).map(|_| connect().0).collect();
    strangers[0]
        .set_read_timeout(Some(Duration::from_secs(1)))
        .unwrap();
    assert!(is_cut(&mut strangers[0]));
    // It names a member, and has no proof.
    let (mut pretender, mut hello) = connect();
    hello[12] = 2;
    pretender
        .write_all(&[&hello[..], &[0; 16]].concat())
        .unwrap();
    assert!(is_cut(&mut pretender));
    assert!((0..1000).any(|_| pretender.write_all(&[0; 1 << 16]).is_err()));

    let [mut sender, mut reader] = group.start_all(["m0", "m1"]);
    sender.say("m1 in");
    reader.output.wait_for("received \"in\"");
    assert!(strangers.iter_mut().all(is_cut));
}

#[test]
fn host_names_and_ipv6_work_and_another_group_file_is_named() {
    let group = Group::new(2, 1, 1000, "");
    let second = if TcpListener::bind("[::1]:0").is_ok() {
        "[::1]:"
    } else {
        butterfly_tests::skip("a server on IPv6", "this machine has none");
        "127.0.0.1:"
    };
    let text = group
        .read("group.toml")
        .replacen("127.0.0.1:", "localhost:", 1)
        .replacen("127.0.0.1:", second, 1);
    group.write("group.toml", &text);
    let [_first, mut server] = group.start_all(["s0", "s1"]);
    server.log.wait_for(&format!("listens on {second}"));
    for (ours, theirs) in [("twins = 2", "twins = 3"), ("\"s1\"", "\"s9\"")] {
        group.write("other.toml", text.replace(ours, theirs));
        let mut member = group.start("m0", "--group other.toml");
        member.log.wait_for("it has another group file");
    }
    group.start("m0", "").log.wait_for("completed");
}

#[test]
fn a_clock_that_is_off_is_named_as_the_cause() {
    let group = Group::new(2, 0, 1000, "");
    let (mut right, wrong) = (
        group.start("s0", ""),
        group.start("s1", "--clock-offset-ms 3600000"),
    );
    let line = right
        .log
        .wait_for("was not held; waited for s1 (its clock is 3");
    assert!(line.ends_with("s ahead of ours)"), "{line}");
    drop(wrong);
    let mended = group.start("s1", "");
    right.log.wait_for("completed");
    drop(mended);
    group
        .start("s1", "--clock-offset-ms -3600000")
        .log
        .wait_for("our clock is behind");
}

#[test]
fn a_members_link_that_goes_silent_costs_no_run() {
    let (group, faults) = (Group::new(2, 1, 6000, ""), Arc::<Faults>::default());
    // Only the member dials the second server.
    let (mut first, _second, _member) = (
        group.start("s0", ""),
        group.start_proxied(1, &faults),
        group.start("m0", ""),
    );
    first.log.wait_for("completed");
    faults.stalls.store(1, Relaxed);
    assert!(first.log.wait_for("run ").contains("completed") && faults.stalls.load(Relaxed) == 0);
}

#[test]
fn a_member_that_comes_between_runs_loses_no_message_to_the_run_before() {
    let group = Group::new(2, 2, 3000, "--quorum 1");
    let [mut reader, _first, _second] = group.start_all(["m1", "s0", "s1"]);
    reader.log.wait_for("completed");
    let mut late = group.start("m0", "");
    late.say("m1 late");
    assert!(late.log.wait_for("message 1: ").ends_with("carried"));
    reader.output.wait_for("late");
}

#[test]
fn a_server_of_another_release_is_refused_with_the_advice_to_upgrade() {
    let group = Group::new(2, 1, 1000, "");
    for (&port, version) in group.ports.iter().zip([1, 3]) {
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        std::thread::spawn(move || {
            for stream in listener.incoming().take(100) {
                let _ = stream.unwrap().write_all(&[version; 37]);
            }
        });
    }
    let mut member = group.start("m0", "");
    member.log.wait_for("was not held");
    let log = member.log.all().concat();
    assert!(
        log.contains("older release; upgrade it") && log.contains("upgrade this one"),
        "{log}"
    );
}
