//! A member of `relayed`: what it sends, what it needs, and its inbox.

use protocol_machine::onion_core::{Peeled, peel, peel_clear};
use protocol_machine::{Contacts, Error, Input, Machine, Output, Refusal, Round, Run};
use test_kit::ChiSquare;

use crate::harness::{Group, Packet, Party, id, identity};
use crate::relayed::{flow, relayed, started};

#[test]
fn a_members_traffic_is_the_same_in_size_step_and_destination_with_and_without_a_message() {
    let group = Group::new(relayed(7, 3).epoch_rounds(3));
    for seed in 0..4 {
        let traffic = |to: Option<u32>| {
            let mut machine = group.party(6, seed).machine;
            if let Some(to) = to {
                machine
                    .step(Input::Message {
                        to: id(to),
                        message: b"hello",
                    })
                    .unwrap();
            }
            machine.step(Input::Start).unwrap();
            let step = || match machine.step(Input::Poll).unwrap() {
                Output::Send { to, frame } => Some(Some((to, frame.len()))),
                Output::Waiting(_) => None,
                _ => Some(None),
            };
            std::iter::from_fn(step).collect::<Vec<_>>()
        };
        assert_eq!(traffic(None).iter().flatten().count(), 4 + 3);
        assert!(
            [0, 4, 6]
                .iter()
                .all(|&to| traffic(Some(to)) == traffic(None))
        );
    }
}

/// The nonce that an onion of round 0 shows in round 1, where siblings meet.
fn pair_name(group: &Group, packet: &Packet) -> [u8; 16] {
    let (layout, mut onion) = (
        group.parameters().layout(),
        packet.bytes[30..packet.bytes.len() - 16].to_vec(),
    );
    let second = match peel(&group.scheme(packet.to), layout, Round::FIRST, &mut onion).unwrap() {
        Peeled::Forward { next, onion, .. } => {
            peel(&group.scheme(next.get()), layout, Round::new(1), onion)
        }
        Peeled::Held { onion, .. } => peel_clear(&group.scheme(0), layout, Round::new(1), onion),
        other => panic!("{other:?}"),
    };
    *second.unwrap().nonce().as_bytes()
}

#[test]
fn leaves_are_dealt_evenly_and_which_goes_where_and_leaves_when_is_uniform() {
    let group = Group::new(relayed(4, 3));
    let (mut doubled, mut sibling, mut together) = ([0; 3], [0; 3], 0);
    for seed in 0..300 {
        let mut member = group.party(3, seed);
        member.machine.step(Input::Start).unwrap();
        let batch: Vec<_> = member
            .drain()
            .into_iter()
            .filter(Packet::is_onion)
            .collect();
        let shares =
            [0, 1, 2].map(|server| batch.iter().filter(|packet| packet.to == server).count());
        assert!(shares.iter().all(|share| (1..=2).contains(share)));
        let server = shares.iter().position(|&share| share == 2).unwrap();
        doubled[server] += 1;
        let names: Vec<_> = batch
            .iter()
            .map(|packet| pair_name(&group, packet))
            .collect();
        sibling[names[1..]
            .iter()
            .position(|name| *name == names[0])
            .unwrap()] += 1;
        let two: Vec<_> = (0..4)
            .filter(|&index| batch[index].to == server as u32)
            .collect();
        together += u32::from(names[two[0]] == names[two[1]]);
    }
    ChiSquare::uniform::<u32>(doubled).check().unwrap();
    ChiSquare::uniform::<u32>(sibling).check().unwrap();
    assert!(
        (70..=130).contains(&together),
        "{together} of 300 are siblings"
    );
}

#[test]
fn each_slots_spare_leaves_go_to_a_uniform_set_of_its_own() {
    // Each slot gives every server two leaves, and two servers a third.
    let group = Group::new(relayed(4, 3).merging(8).slots(2));
    let mut shorted = [0; 9];
    for seed in 0..180 {
        let mut member = group.party(3, seed);
        member.machine.step(Input::Start).unwrap();
        let batch = member.drain();
        let share = |server| {
            batch
                .iter()
                .filter(|packet| packet.is_onion() && packet.to == server)
                .count()
        };
        let mut short: Vec<_> = (0..3)
            .flat_map(|server| vec![server as usize; 6 - share(server)])
            .collect();
        assert_eq!(short.len(), 2);
        // The order of the two does not show, so it is drawn.
        short.rotate_left(seed as usize % 2);
        shorted[3 * short[0] + short[1]] += 1;
    }
    ChiSquare::uniform::<u32>(shorted).check().unwrap();
}

#[test]
fn a_member_needs_only_the_digest_and_its_contacts() {
    let group = Group::new(relayed(6, 2));
    let (parameters, keys) = (*group.parameters(), group.run.keys());
    let run = Run::from_digest(
        parameters,
        protocol_machine::Roster::new(keys).unwrap().digest(),
        1,
    );
    let others = [(id(3), keys[3])];
    let join =
        |party, servers| identity(5).join_as(&run, id(party), Contacts::new(servers, &others));
    assert_eq!(join(5, &keys[..1]).err(), Some(Error::MissingKey(id(1))));
    assert!(
        [0, 3, 6]
            .iter()
            .all(|&party| join(party, &keys[..2]).err() == Some(Error::NotAMember))
    );

    let mut storage = vec![0; parameters.member_storage_len(1)];
    let required = storage.len() as u64;
    assert_eq!(
        Machine::new(&group.run, &mut identity(5), [0; 32], &mut storage[1..]).err(),
        Some(Error::TooSmall { required })
    );
    let mut light = Machine::with_storage(join(5, &keys[..2]).unwrap(), [0; 32], storage).unwrap();
    let message = |to| Input::Message {
        to: id(to),
        message: &[5],
    };
    assert_eq!(light.step(message(4)), Err(Refusal::NoSuchParty));
    light.step(message(3)).unwrap();
    light.step(Input::Start).unwrap();
    for packet in started(&group, &[(5, 3)])[5].drain() {
        while let Output::Busy = light
            .step(Input::Poll)
            .inspect(|output| {
                assert!(
                    *output == Output::Busy
                        || *output
                            == Output::Send {
                                to: id(packet.to),
                                frame: &packet.bytes
                            }
                )
            })
            .unwrap()
        {}
    }
    assert!(light.into_storage().iter().all(|&byte| byte == 0));
}

#[test]
fn a_flooded_member_stops_delivering_says_so_once_and_nothing_changes_on_the_wire() {
    let group = Group::new(relayed(6, 2).merging(1));
    let [roomy, tight] = [5, 3].map(|room| {
        let mut parties = started(&group, &[0, 1, 2, 3, 4].map(|from| (from, 5)));
        let storage = vec![0xA5; group.parameters().member_storage_len(room)].leak();
        parties[5] =
            Party::new(Machine::new(&group.run, &mut identity(5), [0; 32], storage).unwrap());
        parties[5].machine.step(Input::Start).unwrap();
        let sent = flow(&mut parties, |_| true);
        assert_eq!(
            (
                parties[5].delivered.len(),
                parties[5].floods,
                parties[5].end
            ),
            (room as usize, u32::from(room < 5), Some(Ok(())))
        );
        sent
    });
    assert!(roomy == tight);
}

#[test]
fn a_replay_in_the_last_round_is_delivered_once() {
    let group = Group::new(relayed(3, 2));
    let (mut member, last) = (
        started(&group, &[]).remove(2),
        group.parameters().rounds() - 1,
    );
    member.drain();
    for (server, sequence, mark) in [(0, 0, 7), (0, 1, 7), (1, 0, 7), (1, 1, 8)] {
        member
            .offer(&group.onion_frame(server, 2, last, sequence, &group.forge(last, &[2], mark)))
            .unwrap();
        member.drain();
    }
    assert_eq!(member.delivered, [[7], [8]]);
}
