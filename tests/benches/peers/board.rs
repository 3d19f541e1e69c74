//! Trying a board's items, and catching up on boards.

use std::time::Duration;

use butterfly_sim::{Cluster, Event};
use butterfly_tests::timing::{Passes, seconds};
use chacha20::ChaCha20Rng;
use protocol_machine::onion_core::{Assembly, Dalek, Lanes, SecretKey, X25519};
use protocol_machine::{Parameters, PartyId, Protocol};
use rand::SeedableRng;
use run_series::Room;
use run_series::message_board::{
    Address, Format, Header, Lane, Link, Outcome, Reader, Share, Venue, assemble,
};

use crate::rivals;

const FORMAT: Format = Format::SMALLEST;
const VENUE: Venue = Venue::new(FORMAT, [1; 32], 1);
const LEN: usize = FORMAT.item_len();
/// The items in each lane, and the secrets that a member watches for by default.
const ITEMS: usize = 256;
const WATCHES: usize = 256;

/// The seconds per item to read a whole board, with its digest and the watches.
fn read(board: &[u8], key: &SecretKey, backend: impl X25519) -> f64 {
    let link = Link::of(board).unwrap();
    let mut items = board[Header::LEN..].to_vec();
    let total = seconds(|| {
        let mut reader = Reader::new(VENUE, link, &board[..Header::LEN], key, backend).unwrap();
        let watches: Vec<_> = (0..WATCHES)
            .map(|secret| reader.watch(&[secret as u8; 32]))
            .collect();
        let mut rest = &mut items[..];
        while let Some((_, most)) = reader.next() {
            // A page has 16.
            let next = rest.split_off_mut(..most.min(16) * LEN).unwrap();
            reader
                .read(next, &watches, &mut [0; LEN], |_| panic!("no item is ours"))
                .unwrap();
        }
        reader.finish().unwrap()
    });
    total / (2 * ITEMS) as f64
}

pub fn measure_reading() -> Passes {
    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    let [open, hidden] = [Lane::Open, Lane::Hidden].map(|lane| {
        let seal = |_| {
            VENUE
                .seal((lane, Address::Nobody), b"", Dalek, rng, &mut [0; 2 * LEN])
                .unwrap()
                .to_vec()
        };
        (0..ITEMS).flat_map(seal).collect::<Vec<u8>>()
    });
    let share = Share::write(FORMAT, Outcome::Mixed(0), &open, &hidden);
    let board = assemble(&VENUE, None, &[Share::read(FORMAT, &share).unwrap()], 0);
    let key = SecretKey::generate(rng);
    let mut passes = Passes::default();
    for _ in 0..60 {
        let [_, open] = rivals::hpke(LEN - 48, 128, rng);
        passes.record("hpke open of an item", open);
        passes.record("trying an item", read(&board, &key, Dalek));
        passes.record(
            "trying an item, asm",
            read(&board, &key, Assembly::detect()),
        );
        passes.record(
            "trying an item, lanes",
            read(&board, &key, Lanes::detect(Assembly::detect())),
        );
    }
    passes
}

/// The seconds from an announcement until a member has read so many boards, the servers' answers included.
fn catch_up(cluster: &mut Cluster, member: PartyId, boards: usize) -> f64 {
    cluster.play_period(|_| {});
    cluster.restart(member).unwrap();
    while !cluster.network().iter().any(|transit| transit.to == member) {
        cluster.step(Duration::MAX);
    }
    let mut read = 0;
    seconds(|| {
        while read < boards {
            cluster.step(Duration::MAX);
            let events = cluster.take_events().into_iter();
            read += events
                .filter(|(party, event)| *party == member && matches!(event, Event::Board(..)))
                .count();
        }
    })
}

/// Six members of 20 sleep through 1,000 boards. Three then read the first 100, and three all.
pub fn measure_catching_up() -> Passes {
    let builder = Parameters::builder(Protocol::Relayed, 24)
        .servers(4)
        .message_size(LEN as u32);
    // A group this large is no toy to the simulator, which then remembers no key exchange.
    let parameters = builder
        .merging(1)
        .checkpoints(16)
        .twins(0)
        .epoch_rounds(1)
        .threshold(1)
        .build()
        .unwrap();
    let cluster = &mut Cluster::new(parameters, Room::new().pieces(4), 0, |group| {
        group.with_board()
    })
    .unwrap();
    let sleepers = |first: u32| (first..first + 3).map(PartyId::new);
    (4..10).for_each(|member| cluster.crash(PartyId::new(member)).unwrap());
    (0..1000).for_each(|_| cluster.play_period(|_| {}));
    (10..24).for_each(|member| cluster.crash(PartyId::new(member)).unwrap());
    let mut passes = Passes::default();
    for (far, near) in sleepers(4).zip(sleepers(7)) {
        for (name, member, boards) in [
            ("catching up on 100", near, 100),
            ("catching up on 1,000", far, 1000),
        ] {
            passes.record(name, catch_up(cluster, member, boards));
            cluster.crash(member).unwrap();
        }
    }
    passes
}
