//! The published test vectors of a board.

use butterfly_tests::{hex, pin};
use serde_json::json;

use crate::{ALL, cluster, forger, id, play, quiet};

#[test]
fn the_published_vectors_are_what_the_crates_make() {
    let cluster = &mut cluster(ALL);
    cluster.send(id(4), id(5), b"unnamed", false).unwrap();
    let reply = quiet(cluster, 2).reply(5);
    cluster.reply(id(5), reply, b"answer").unwrap();
    cluster.send(id(4), id(5), b"named", true).unwrap();
    cluster.send_to_everyone(id(6), b"everyone").unwrap();
    let mut sent = play(cluster, |transit| {
        transit.frame[1] != forger::POSTED || transit.to != id(7)
    });
    sent.extend(play(cluster, |_| true));
    let frame = |kind| {
        let transit = sent
            .iter()
            .find(|transit| transit.frame[1] == kind)
            .unwrap();
        json!({"kind": kind, "receiver": transit.to.get(), "bytes": hex(&transit.frame)})
    };
    let boards = cluster.with_boards(id(0), |boards| {
        boards.values().take(3).map(hex).collect::<Vec<_>>()
    });
    let group = cluster.group();
    let vectors = json!({
        "parameters": hex(group.parameters().to_bytes()),
        "schedule": [0, group.period().as_millis(), 1, 1, ALL],
        "group": hex(group.digest()),
        "saved": (0..8).map(|party| hex(cluster.saved(id(party)).unwrap().to_bytes())).collect::<Vec<_>>(),
        "frames": Vec::from([16, 18, 22, 23, 24, 25, 26, 27, 28, 29].map(frame)),
        "boards": boards.unwrap(),
        "reply": hex(reply.to_bytes()),
    });
    pin("board.json", &format!("{vectors:#}\n"));
}
