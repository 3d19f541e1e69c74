//! Whole runs with nobody in the way.

use proptest::prelude::*;
use protocol_machine::{Builder, Counter, Input, Output, Parameter, Parameters, Protocol, Refusal};

use crate::harness::{Group, Packet, id, plain, small};

type Mail = Vec<(u32, u32, Vec<u8>)>;

fn assert_all_arrives(setting: Builder, seed: u64, mail: &Mail) {
    let (mut onions, mut bytes) = (0, 0);
    let parties = Group::new(setting).exchange(seed, mail, |packet| {
        (onions, bytes) = (onions + 1, bytes + packet.bytes.len() as u64);
        true
    });
    let total = |counter| {
        parties
            .iter()
            .map(|party| party.count(counter))
            .sum::<u64>()
    };
    assert_eq!(
        [Counter::Sent, Counter::Received, Counter::BytesSent].map(total),
        [onions, onions, bytes]
    );
    assert_eq!(
        [
            Counter::MissedCheckpoints,
            Counter::MissedTwins,
            Counter::Invalid
        ]
        .map(total),
        [0; 3]
    );
    assert_eq!(total(Counter::Delivered), mail.len() as u64);
    for (to, mut party) in (0..).zip(parties) {
        let mut expected: Vec<_> = mail
            .iter()
            .filter(|letter| letter.1 == to)
            .map(|letter| letter.2.clone())
            .collect();
        expected.sort();
        party.delivered.sort();
        assert_eq!((party.end, party.delivered), (Some(Ok(())), expected));
    }
}

fn settings() -> impl Strategy<Value = Builder> {
    let protocols = vec![
        Protocol::Butterfly,
        Protocol::Butterfly,
        Protocol::Tree,
        Protocol::Checkpoint,
        Protocol::Plain,
    ];
    (
        prop::sample::select(protocols),
        2u32..7,
        0u32..3,
        0u32..8,
        0u32..3,
        1u32..3,
        1u32..3,
        0u32..9,
        1u32..3,
        0u32..6,
    )
        .prop_map(
            |(protocol, parties, height, checkpoints, twins, y, z, size, slots, servers)| {
                use Parameter::*;
                [
                    (Merging, 1 << height),
                    (Checkpoints, checkpoints),
                    (Twins, twins),
                    (Iterations, z),
                    (Servers, 1 + servers % parties),
                ]
                .into_iter()
                .filter(|&(parameter, _)| protocol.uses(parameter))
                .fold(
                    Parameters::builder(protocol, parties),
                    |builder, (parameter, value)| builder.set(parameter, value),
                )
                .epoch_rounds(y)
                .threshold(1)
                .message_size(size)
                .slots(slots)
            },
        )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn every_message_arrives_exactly_once(
        setting in settings(),
        letters in prop::collection::vec(prop::option::of((0u32..60, prop::collection::vec(any::<u8>(), 0..9))), 12),
        seed: u64,
    ) {
        let parameters = setting.build().unwrap();
        let (parties, size) = (parameters.parties(), parameters.message_size() as usize);
        let mail = (0..parties * parameters.slots())
            .zip(letters)
            .filter_map(|(slot, letter)| letter.map(|(to, text)| (slot % parties, to % parties, text[..size.min(text.len())].to_vec())))
            .collect();
        assert_all_arrives(setting, seed, &mail);
    }
}

#[test]
fn awkward_group_sizes_and_inputs_work() {
    for parties in [2, 3, 5, 6] {
        let all_to_one = (0..parties).map(|from| (from, 1, vec![7; 8])).collect();
        let to_oneself = (0..parties).map(|from| (from, from, vec![])).collect();
        for mail in [all_to_one, to_oneself, vec![]] {
            assert_all_arrives(small(parties).threshold(1), 0, &mail);
        }
    }
}

#[test]
fn one_recipient_has_room_for_every_slot_of_everyone() {
    let mail = (0..6 * 100)
        .map(|slot| (slot % 6, 0, vec![slot as u8]))
        .collect();
    assert_all_arrives(plain(6, 1).slots(100), 0, &mail);
}

#[test]
fn the_longest_message_arrives() {
    assert_all_arrives(
        plain(2, 2).message_size(65_536),
        0,
        &vec![(0, 1, vec![9; 65_536])],
    );
}

#[test]
fn large_batches_and_schedules_span_many_steps() {
    assert_all_arrives(
        small(2).epoch_rounds(1).checkpoints(600).threshold(1),
        0,
        &vec![(0, 1, vec![1])],
    );
    assert_all_arrives(
        small(2).epoch_rounds(1).merging(256).threshold(1),
        0,
        &vec![(0, 1, vec![1])],
    );
}

fn traffic(group: &Group, seed: u64, mail: &Mail) -> Vec<Packet> {
    let mut packets = Vec::new();
    group.exchange(seed, mail, |packet| {
        packets.push(packet.clone());
        true
    });
    packets
}

fn links(packets: &[Packet], before: u32) -> Vec<(u32, u32, u32, usize)> {
    let early = packets.iter().filter(|packet| packet.round < before);
    early
        .map(|packet| (packet.round, packet.from, packet.to, packet.bytes.len()))
        .collect()
}

#[test]
fn traffic_before_the_last_round_does_not_depend_on_the_input() {
    let group = Group::new(small(5).slots(2));
    let last = group.parameters().rounds() - 1;
    let ring = (0..5)
        .map(|from| (from, (from + 1) % 5, vec![from as u8; 8]))
        .collect();
    let lopsided = vec![(0, 0, vec![]), (0, 3, vec![1]), (4, 3, vec![2, 2])];
    let [ring, lopsided, idle] = [ring, lopsided, vec![]].map(|mail| traffic(&group, 3, &mail));
    assert_eq!(links(&ring, last), links(&lopsided, last));
    assert_eq!(links(&ring, last), links(&idle, last));
    assert_ne!(links(&ring, last + 1), links(&lopsided, last + 1));
}

#[test]
fn a_seed_fixes_every_byte_but_repeats_no_route_in_another_run() {
    let run = |number, seed| traffic(&Group::numbered(plain(4, 8), number), seed, &vec![]);
    assert_eq!(run(1, 0), run(1, 0));
    assert_ne!(links(&run(1, 0), 8), links(&run(1, 1), 8));
    assert_ne!(links(&run(1, 0), 8), links(&run(2, 0), 8));
}

#[test]
fn cover_is_formed_before_the_message_is_known_and_nothing_leaves_before_start() {
    let group = Group::new(small(4).merging(4).checkpoints(16).twins(4));
    let message = Input::Message {
        to: id(1),
        message: b"hi",
    };
    let (mut early, mut late) = (group.party(0, 0), group.party(0, 0));
    early.machine.step(message).unwrap();
    assert!(early.drain().is_empty() && late.drain().is_empty());
    assert_eq!(late.machine.step(Input::Poll), Ok(Output::Ready));
    assert_eq!(late.count(Counter::Formed), 16 + 2 * 4 * 2);

    late.machine.step(message).unwrap();
    early.machine.step(Input::Start).unwrap();
    late.machine.step(Input::Start).unwrap();
    assert_eq!(early.drain(), late.drain());
    assert_eq!(
        late.count(Counter::Formed),
        u64::from(group.parameters().onions_formed())
    );
}

#[test]
#[cfg(feature = "parallel")]
fn threads_change_no_byte_whenever_they_are_turned_on() {
    let group = Group::new(small(2).merging(8).checkpoints(150).threshold(u32::MAX));
    let run = |after: Option<u32>| {
        let mut party = group.party(0, 0);
        party.machine.step(Input::Start).unwrap();
        for _ in 0..after.unwrap_or(0) {
            party.machine.step(Input::Poll).unwrap();
        }
        after.inspect(|_| party.machine.use_threads());
        (0..8).flat_map(|_| party.close()).collect::<Vec<_>>()
    };
    let alone = run(None);
    assert!(
        [0, 21, 22]
            .into_iter()
            .all(|after| run(Some(after)) == alone)
    );
}

#[test]
#[cfg(feature = "parallel")]
fn threads_form_many_onions_in_a_step() {
    let group = Group::new(small(2).checkpoints(150));
    let mut machine = group.party(0, 0).machine;
    machine.use_threads();
    let steps =
        std::iter::from_fn(|| (machine.step(Input::Poll) == Ok(Output::Busy)).then_some(()));
    assert!(steps.count() < 100);
    assert!(machine.counters().get(Counter::Formed) > 100);
}

#[test]
fn a_refused_message_keeps_its_slot_free() {
    let mut party = Group::new(plain(2, 1)).party(0, 0);
    let mut step = |input| party.machine.step(input).map(drop);
    let message = |to, message| Input::Message {
        to: id(to),
        message,
    };
    assert_eq!(step(message(2, b"")), Err(Refusal::NoSuchParty));
    assert_eq!(
        step(message(1, b"123456789")),
        Err(Refusal::MessageTooLong { limit: 8 })
    );
    assert_eq!(step(message(1, b"12345678")), Ok(()));
    assert_eq!(step(message(1, b"")), Err(Refusal::NoFreeSlot));
    assert_eq!(step(Input::Start), Ok(()));
    assert_eq!(
        [step(message(1, b"")), step(Input::Start)],
        [Err(Refusal::Late); 2]
    );
}
