//! Items and boards, from their sealing to their reading.
#![cfg(feature = "alloc")]

use chacha20::ChaCha20Rng;
use hmac::{Hmac, KeyInit, Mac};
use hpke::aead::ChaCha20Poly1305 as Aead;
use hpke::kdf::HkdfSha256 as Kdf;
use hpke::kem::X25519HkdfSha256 as Kem;
use hpke::{Deserializable, OpModeR};
use message_board::Lane::{Hidden, Open};
use message_board::{
    Address, Error, Format, Header, Lane, Link, Opener, Outcome, Reader, Share, Venue, assemble,
};
use onion_core::rand_core::{Rng, SeedableRng};
use onion_core::{Dalek, SecretKey};

const FORMAT: Format = Format::SMALLEST;
const LEN: usize = FORMAT.item_len();
const GROUP: [u8; 32] = [7; 32];
const VENUE: Venue = Venue::new(FORMAT, GROUP, 5);
const SECRET: [u8; 32] = [9; 32];

fn key(party: u8) -> SecretKey {
    SecretKey::from_bytes([party; 32])
}

fn seal(venue: Venue, lane: Lane, address: Address<'_>, text: &[u8], seed: u64) -> Vec<u8> {
    let rng = &mut ChaCha20Rng::seed_from_u64(seed);
    venue
        .seal((lane, address), text, Dalek, rng, &mut [0; 2 * LEN])
        .unwrap()
        .to_vec()
}

fn board(open: &[u8], hidden: &[u8]) -> Vec<u8> {
    let share = Share::write(FORMAT, Outcome::Mixed(3), open, hidden);
    assemble(&VENUE, None, &[Share::read(FORMAT, &share).unwrap()], 0)
}

/// What party 1 finds, sorted: `k` for its key, `s` for the secret or `e` for everyone, and the text.
fn read(board: &[u8], expected: Link) -> Result<Vec<String>, Error> {
    let mut reader = Reader::new(VENUE, expected, &board[..Header::LEN], &key(1), Dalek)?;
    let watches = [[1; 32], SECRET, [2; 32]].map(|secret| reader.watch(&secret));
    let mut items = &mut board[Header::LEN..].to_vec()[..];
    let mut found = Vec::new();
    while let Some((_, count)) = reader.next() {
        let next = items.split_off_mut(..count * LEN).ok_or(Error::Length)?;
        reader.read(next, &watches, &mut [0; LEN], |item| {
            let opener = match item.opener() {
                Opener::Key(&[3, ..]) => 'k',
                Opener::Secret(1) => 's',
                Opener::Everyone => 'e',
                _ => '?',
            };
            found.push(format!("{opener}{}", String::from_utf8_lossy(item.text())));
        })?;
    }
    found.sort();
    reader.finish().map(|_| found)
}

fn find(open: &[u8], hidden: &[u8]) -> Vec<String> {
    let board = board(open, hidden);
    read(&board, Link::of(&board).unwrap()).unwrap()
}

#[test]
fn each_item_opens_once_for_its_address_in_its_lane_run_and_group() {
    let [ours, theirs] = [1, 2].map(|party| key(party).public_key());
    let long = "x".repeat(FORMAT.text_len());
    for (lane, address, text, expected) in [
        (Open, Address::Key(&ours, &[3; 32]), "", Some('k')),
        (Hidden, Address::Key(&ours, &[3; 32]), &long, Some('k')),
        (Open, Address::Secret(&SECRET), &long, Some('s')),
        (Hidden, Address::Everyone, "hi", Some('e')),
        (Open, Address::Key(&theirs, &[3; 32]), "hi", None),
        (Open, Address::Secret(&[8; 32]), "hi", None),
        (Open, Address::Everyone, "hi", None),
        (Hidden, Address::Nobody, "", None),
    ] {
        let in_lane = |lane, items: &[u8]| {
            if lane == Open {
                find(items, &[])
            } else {
                find(&[], items)
            }
        };
        let item = seal(VENUE, lane, address, text.as_bytes(), 0);
        assert_eq!(
            in_lane(lane, &item.repeat(2)),
            Vec::from_iter(expected.map(|opener| format!("{opener}{text}")))
        );
        assert!(in_lane(if lane == Open { Hidden } else { Open }, &item).is_empty());
        for elsewhere in [Venue::new(FORMAT, GROUP, 6), Venue::new(FORMAT, [8; 32], 5)] {
            let item = seal(elsewhere, lane, address, text.as_bytes(), 0);
            assert!(in_lane(lane, &item).is_empty());
        }
        for place in [0, 31, 32, 47, 48, 100, LEN - 1] {
            let mut altered = item.clone();
            altered[place] ^= 0x80;
            assert!(in_lane(lane, &altered).is_empty(), "{place}");
        }
    }
}

#[test]
fn the_hpke_crate_opens_an_item() {
    let item = seal(
        VENUE,
        Hidden,
        Address::Key(&key(1).public_key(), &[3; 32]),
        b"hello",
        0,
    );
    let info = Hmac::<sha2::Sha256>::new_from_slice(&GROUP)
        .unwrap()
        .chain_update(b"item")
        .chain_update(GROUP)
        .chain_update(5u64.to_be_bytes());
    let secret = <Kem as hpke::Kem>::PrivateKey::from_bytes(&[1; 32]).unwrap();
    let enc = <Kem as hpke::Kem>::EncappedKey::from_bytes(&item[..32]).unwrap();
    let text = hpke::single_shot_open::<Aead, Kdf, Kem>(
        &OpModeR::Base,
        &secret,
        &enc,
        &info.finalize().into_bytes(),
        &item[32..],
        &[0, 0, 0, 1],
    );
    assert_eq!(
        text.unwrap(),
        [&[3; 32][..], &[0, 5], b"hello", &[0; 395]].concat()
    );
}

#[test]
fn all_kinds_of_item_have_a_true_key_in_front_uniform_bytes_behind_and_draw_the_same() {
    let ours = key(1).public_key();
    let kinds = [
        (Open, Address::Nobody),
        (Open, Address::Key(&ours, &[0; 32])),
        (Open, Address::Secret(&SECRET)),
        (Hidden, Address::Everyone),
    ];
    let mut sameness = Vec::new();
    for (lane, address) in kinds {
        let mut ones = [0u32; LEN - 32];
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let mut keys = Vec::new();
        for run in 1..=200 {
            // Many items for everyone can be on one board.
            let venue = Venue::new(FORMAT, GROUP, if lane == Hidden { 1 } else { run });
            let room = &mut [0; 2 * LEN];
            let item = venue.seal((lane, address), b"", Dalek, rng, room).unwrap();
            keys.extend_from_slice(&item[..32]);
            ones.iter_mut()
                .zip(&item[32..])
                .for_each(|(ones, byte)| *ones += byte.count_ones());
            assert_eq!(room[LEN..], [0; LEN]);
        }
        // Five standard deviations of 1,600 fair bits.
        assert!(ones.iter().all(|ones| ones.abs_diff(800) <= 100));
        sameness.push((keys, rng.next_u64()));
    }
    assert!(sameness.iter().all(|other| *other == sameness[0]));
}

#[test]
fn a_board_with_any_byte_changed_is_refused() {
    let items = [0, 1].map(|seed| seal(VENUE, Open, Address::Nobody, b"", seed));
    let board = board(&items[0], &items[1]);
    let link = Link::of(&board).unwrap();
    assert_eq!(read(&board, link), Ok(Vec::new()));
    for place in (0..Header::LEN).chain((Header::LEN..board.len()).step_by(97)) {
        let mut changed = board.clone();
        changed[place] ^= 1;
        assert!(read(&changed, link).is_err(), "{place}");
    }
}

#[test]
fn a_run_mixed_only_if_it_did_for_all_and_stopped_at_once_only_if_an_honest_server_says_so() {
    use Outcome::{Mixed, StoppedAtOnce, StoppedLater};
    for (outcomes, expected) in [
        ([Mixed(9), Mixed(7), Mixed(9)], Mixed(7)),
        ([Mixed(9), Mixed(9), StoppedAtOnce], StoppedLater),
        ([StoppedLater, StoppedAtOnce, StoppedAtOnce], StoppedAtOnce),
    ] {
        let bytes = outcomes.map(|outcome| Share::write(FORMAT, outcome, &[1; LEN], &[2; LEN]));
        let shares = bytes
            .each_ref()
            .map(|bytes| Share::read(FORMAT, bytes).unwrap());
        let previous = Some(Link::new(4, [4; 32]));
        let board = assemble(&VENUE, previous, &shares, 1);
        let header = Header::read(&board).unwrap();
        assert_eq!((header.outcome(), header.previous()), (expected, previous));
        assert_eq!(
            board.len(),
            Header::LEN + LEN * if expected == Mixed(7) { 2 } else { 1 }
        );
    }
}

#[test]
fn sizes_out_of_range_are_refused() {
    assert_eq!([0, 481, 65_537].map(Format::new), [Err(Error::Format); 3]);
    assert_eq!(Format::new(65_536).map(Format::text_len), Ok(65_454));
    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    assert_eq!(
        VENUE.seal(
            (Open, Address::Nobody),
            &[0; 401],
            Dalek,
            rng,
            &mut [0; 2 * LEN]
        ),
        Err(Error::Length)
    );
    let share = Share::write(
        FORMAT,
        Outcome::Mixed(1),
        &[[1; LEN], [2; LEN]].concat(),
        &[],
    );
    assert_eq!(
        [[2, 0], [1, 9]].map(|bounds| Share::len(FORMAT, &share, bounds)),
        [Ok(share.len()), Err(Error::Length)]
    );
    assert!(Share::read(FORMAT, &share[..share.len() - 1]).is_err());
}
