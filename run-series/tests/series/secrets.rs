//! What an observer, a thief of keys and an adversary who stops runs can learn.

use butterfly_sim::{Cluster, Transit};
use protocol_machine::onion_core::{Draft, Hop, Hpke, Layout, Nonce, Payload, peel};
use protocol_machine::{Frame, Round, Run};
use rand::SeedableRng;
use run_series::Room;

use crate::{cluster, forger, id, play, setting};

/// Plays a period, and has server 0 mail these pieces to `member` in it.
pub fn mail(cluster: &mut Cluster, member: u32, pieces: &[Vec<u8>]) {
    let (parameters, rng) = (
        *cluster.group().parameters(),
        &mut chacha20::ChaCha20Rng::seed_from_u64(0),
    );
    let (run, layout, keys) = (
        Run::from_digest(parameters, &[0; 32], u64::MAX),
        parameters.layout(),
        cluster.keys().to_vec(),
    );
    let scheme = cluster
        .saved(id(0))
        .unwrap()
        .identity_mut()
        .join_as(&run, id(0), keys)
        .unwrap();
    let mut after = vec![0; 13];
    cluster.play_period(|cluster| {
        let receipt = cluster
            .network()
            .iter()
            .find(|transit| (transit.from, transit.to, transit.frame[1]) == (id(member), id(0), 20))
            .cloned();
        for (index, (piece, receipt)) in (0u32..).zip(pieces.iter().zip(receipt.iter().cycle())) {
            let mut onion = vec![0; layout.onion_len::<Hpke>(Round::FIRST).unwrap()];
            let mut draft = Draft::new::<Hpke>(
                layout,
                Hop::new(id(member), Nonce::default()),
                Payload::Message(piece),
                &mut onion,
            )
            .unwrap();
            draft
                .wrap(&scheme, &[Hop::default()], &mut onion, rng)
                .unwrap();
            let onion = &onion
                [layout.last_round().get() as usize * Layout::inner_offset::<Hpke>()..]
                [..68 + layout.message_size() as usize];
            let stamp = forger::read(receipt).1;
            let place = [&stamp.to_be_bytes()[..], &index.to_be_bytes()].concat();
            let frame = forger::write(
                cluster,
                (id(0), id(member)),
                21,
                stamp,
                &[&after[..], &place, run.id(), onion].concat(),
            );
            cluster.network().push(frame);
            after = [&[1][..], &place].concat();
        }
    });
}

#[test]
fn recorded_traffic_and_all_long_term_keys_open_no_relays_layer() {
    let cluster = &mut cluster(setting().checkpoints(4), 4, Room::new());
    cluster.send(id(4), id(5), b"x", false).unwrap();
    cluster.send(id(6), id(1), b"y", false).unwrap();
    let sent = play(cluster, |_| true);
    let (_, stamp, body) = sent
        .iter()
        .map(forger::read)
        .find(|frame| frame.0 == forger::ANNOUNCE)
        .unwrap();
    let run = Run::from_digest(
        *cluster.group().parameters(),
        &forger::run_digest(cluster, stamp, body),
        stamp,
    );
    let thief = |party| {
        let mut identity = protocol_machine::Identity::from_secret(
            *cluster
                .saved(id(party))
                .unwrap()
                .identity()
                .to_bytes()
                .as_ref()[2..]
                .first_chunk()
                .unwrap(),
        );
        identity.join_as(&run, id(party), cluster.keys()).unwrap()
    };
    let (thieves, mut tried, mut opened) = ((0..8).map(thief).collect::<Vec<_>>(), 0, Vec::new());
    for transit in &sent {
        if let Ok((_, Frame::Onion { round, onion, .. })) = run.peek(&transit.frame) {
            tried += 1;
            let opens = thieves.iter().any(|thief| {
                peel(thief, run.parameters().layout(), round, &mut onion.to_vec()).is_ok()
            });
            opened.extend(opens.then_some(transit.to));
        }
    }
    assert!(tried > 50 && opened == [id(5)], "{opened:?} of {tried}");
    let keys = |sent: &[Transit]| {
        sent.iter()
            .map(forger::read)
            .find(|frame| frame.0 == forger::CALL)
            .unwrap()
            .2[..32]
            .to_vec()
    };
    assert_ne!(keys(&sent), keys(&play(cluster, |_| true)));
}

#[test]
fn what_a_member_sends_does_not_depend_on_its_outbox_or_its_inbox() {
    let traffic = |letters: &[(u32, u32, usize)]| {
        let cluster = &mut cluster(setting(), 4, Room::new().deliveries(1).inbox(0));
        letters.iter().for_each(|&(from, to, len)| {
            _ = cluster
                .send(id(from), id(to), &vec![7; len], len > 0)
                .unwrap()
        });
        let mut steps = Vec::new();
        for period in 0..4 {
            cluster.play_period(|cluster| {
                // Run 1 aborts, so that what it carried is repeated.
                cluster
                    .network()
                    .retain(|transit| period != 1 || transit.from != id(6));
                let ours = cluster
                    .network()
                    .iter()
                    .filter(|transit| transit.from == id(7));
                steps.push(
                    ours.map(|transit| (transit.to, transit.frame[1], transit.frame.len()))
                        .collect::<Vec<_>>(),
                );
            });
        }
        steps.concat()
    };
    assert_eq!(traffic(&[]).len(), 4 * (2 + 4 + 4));
    assert_eq!(traffic(&[(7, 4, 30), (7, 0, 0)]), traffic(&[]));
    assert_eq!(
        traffic(&[(4, 7, 0), (5, 7, 0), (6, 7, 30), (0, 7, 0)]),
        traffic(&[])
    );
}

/// The target, member 4, writes to 6 and member 5 writes to 7. In each run the adversary does one
/// of five things. Returns whether the two recipients ever got different numbers of onions.
fn tells_them_apart(quorum: u32, plan: [u32; 3]) -> bool {
    let cluster = &mut cluster(setting().merging(1), quorum, Room::new().pieces(1));
    for (from, to) in [(4, 6), (5, 7), (4, 6), (5, 7)] {
        cluster.send(id(from), id(to), b"", false).unwrap();
    }
    plan.into_iter().chain([0, 0]).any(|action| {
        let sent = play(cluster, |transit| match action {
            1 => transit.from != id(4),
            2 => transit.to != id(4),
            3 => !(transit.to == id(1) && transit.frame[1] == 3 && transit.frame[25] == 2),
            4 => !(transit.to == id(1) && transit.frame[1] == forger::CONFIRM),
            _ => true,
        });
        let [first, second] = [6, 7].map(|to| {
            sent.iter()
                .filter(|transit| transit.to == id(to) && transit.frame[1] == 1)
                .count()
        });
        first != second
    })
}

#[test]
fn aborting_runs_and_hiding_announcements_gain_nothing_but_the_leak_of_absence() {
    for plan in (0..125).map(|plan| [plan % 5, plan / 5 % 5, plan / 25]) {
        assert!(!tells_them_apart(4, plan), "{plan:?}");
    }
    assert!(tells_them_apart(3, [2, 0, 0]) && !tells_them_apart(3, [3, 4, 3]));
}
