//! Trying a board's items, and catching up on boards.

use butterfly_tests::toy;
use std::time::Duration;

use butterfly_sim::{Cluster, Event};
use butterfly_tests::timing::{Passes, median, seconds};
use chacha20::ChaCha20Rng;
use protocol_machine::PartyId;
use protocol_machine::onion_core::{Assembly, Dalek, Lanes, SecretKey, X25519};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use run_series::Room;
use run_series::message_board::{
    Address, Error, Format, Header, Lane, Link, Outcome, Reader, Share, Venue, assemble,
    post_quantum,
};

use crate::rivals;

const FORMAT: Format = Format::SMALLEST;
const LEN: usize = FORMAT.item_len();
/// The items in each lane, and the secrets that a member watches for by default.
const ITEMS: usize = 256;
const WATCHES: usize = 256;

/// The seconds per item to read a whole board, with its digest and the watches.
fn read<X: X25519>(
    board: &[u8],
    format: Format,
    begin: impl FnOnce(Venue, Link, &[u8]) -> Result<Reader<X>, Error>,
) -> f64 {
    let link = Link::of(board).unwrap();
    let len = format.item_len();
    let mut items = board[Header::LEN..].to_vec();
    let mut spare = vec![0; len];
    let total = seconds(|| {
        let mut reader = begin(venue(format), link, &board[..Header::LEN]).unwrap();
        let watches: Vec<_> = (0..WATCHES)
            .map(|secret| reader.watch(&[secret as u8; 32]))
            .collect();
        let mut rest = &mut items[..];
        while let Some((_, most)) = reader.next() {
            // A page has 8.
            let next = rest.split_off_mut(..most.min(8) * len).unwrap();
            reader
                .read(next, &watches, &mut spare, |_| panic!("no item is ours"))
                .unwrap();
        }
        reader.finish().unwrap()
    });
    total / (2 * ITEMS) as f64
}

const fn venue(format: Format) -> Venue {
    Venue::new(format, [1; 32], 1)
}

fn board_of(format: Format, mut seal: impl FnMut(Lane, &mut [u8]) -> Vec<u8>) -> Vec<u8> {
    let room = &mut vec![0; 2 * format.item_len()];
    let [open, hidden] = [Lane::Open, Lane::Hidden]
        .map(|lane| Vec::from_iter((0..ITEMS).flat_map(|_| seal(lane, room))));
    let share = Share::write(format, Outcome::Mixed(0), &open, &hidden);
    assemble(
        &venue(format),
        None,
        &[Share::read(format, &share).unwrap()],
        0,
    )
}

/// Reading with X-Wing, and sealing to each of 32 keys and to nobody, in an order that is shuffled.
pub fn measure_post_quantum() -> (Passes, [f64; 2]) {
    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    let format = Format::post_quantum(Format::MIN_TEXT + Format::POST_QUANTUM_OVERHEAD).unwrap();
    let secret = |seed: u8| post_quantum::SecretKey::from_seed(&[seed; 32]);
    let nobody = secret(100).public_key().unwrap();
    let seal = |address: (Lane, Address<'_, _>), rng: &mut ChaCha20Rng, room: &mut [u8]| {
        venue(format)
            .seal_post_quantum(address, b"", &nobody, rng, room)
            .unwrap()
            .to_vec()
    };
    let board = board_of(format, |lane, room| {
        seal((lane, Address::Nobody), rng, room)
    });
    let key = &secret(101);
    let mut passes = Passes::default();
    for _ in 0..30 {
        let [_, open] = rivals::hpke_with::<hpke::kem::XWing>(format.item_len() - 1136, 128, rng);
        passes.record("hpke open with X-Wing", open);
        let safe = read(&board, format, |venue, link, header| {
            Reader::post_quantum(venue, link, header, key, Dalek)
        });
        passes.record("trying with X-Wing", safe);
        let asm = read(&board, format, |venue, link, header| {
            Reader::post_quantum(venue, link, header, key, Assembly::detect())
        });
        passes.record("trying with X-Wing, asm", asm);
    }

    let keys = Vec::from_iter((0..32).map(|seed| secret(seed).public_key().unwrap()));
    let mut order = Vec::from_iter(0..=keys.len());
    let mut times = vec![Vec::new(); order.len()];
    let room = &mut vec![0; 2 * format.item_len()];
    for _ in 0..1000 {
        order.shuffle(rng);
        for &place in &order {
            let address = keys
                .get(place)
                .map_or(Address::Nobody, |key| Address::Key(key, &[0; 32]));
            times[place].push(seconds(|| seal((Lane::Open, address), rng, room)));
        }
    }
    let mut medians = Vec::from_iter(times.into_iter().map(median));
    let dummy = medians.pop().unwrap();
    medians.sort_by(f64::total_cmp);
    (
        passes,
        [medians[0] / dummy, medians[keys.len() - 1] / dummy],
    )
}

pub fn measure_reading() -> Passes {
    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    let board = &board_of(FORMAT, |lane, room| {
        venue(FORMAT)
            .seal((lane, Address::Nobody), b"", Dalek, rng, room)
            .unwrap()
            .to_vec()
    });
    let key = &SecretKey::generate(rng);
    fn on(board: &[u8], key: &SecretKey, backend: impl X25519) -> f64 {
        read(board, FORMAT, |venue, link, header| {
            Reader::new(venue, link, header, key, backend)
        })
    }
    let mut passes = Passes::default();
    for _ in 0..60 {
        let [_, open] = rivals::hpke(LEN - 48, 128, rng);
        passes.record("hpke open of an item", open);
        passes.record("trying an item", on(board, key, Dalek));
        passes.record("trying an item, asm", on(board, key, Assembly::detect()));
        passes.record(
            "trying an item, lanes",
            on(board, key, Lanes::detect(Assembly::detect())),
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
    // A group this large is no toy to the simulator, which then remembers no key exchange.
    let parameters = toy(24, 4)
        .checkpoints(16)
        .message_size(LEN as u32)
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
