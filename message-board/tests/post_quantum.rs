//! Items that are sealed with X-Wing, against the `hpke` crate in both directions.

use chacha20::ChaCha20Rng;
use hmac::{Hmac, KeyInit, Mac};
use hpke::aead::ChaCha20Poly1305 as Aead;
use hpke::kdf::HkdfSha256 as Kdf;
use hpke::kem::XWing;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use message_board::Lane::{Hidden, Open};
use message_board::post_quantum::{PublicKey, SecretKey};
use message_board::{
    Address, Error, Format, Header, Lane, Link, Opener, Outcome, Reader, Share, Venue, assemble,
};
use onion_core::Dalek;
use onion_core::rand_core::{Rng, SeedableRng};

const LEN: usize = 1570;
const ENC: usize = 1120;
const FORMAT: Format = match Format::post_quantum(LEN as u32) {
    Ok(format) => format,
    Err(_) => panic!(),
};
const GROUP: [u8; 32] = [7; 32];
const VENUE: Venue = Venue::new(FORMAT, GROUP, 5);
const SECRET: [u8; 32] = [9; 32];

fn key(party: u8) -> PublicKey {
    SecretKey::from_seed(&[party; 32]).public_key().unwrap()
}

fn seal_by(
    rng: &mut ChaCha20Rng,
    lane: Lane,
    address: Address<'_, PublicKey>,
    text: &[u8],
) -> Vec<u8> {
    VENUE
        .seal_post_quantum((lane, address), text, &key(0), rng, &mut [0; 2 * LEN])
        .unwrap()
        .to_vec()
}

fn seal(lane: Lane, address: Address<'_, PublicKey>, text: &[u8]) -> Vec<u8> {
    seal_by(
        &mut ChaCha20Rng::seed_from_u64(text.iter().map(|&byte| u64::from(byte)).sum()),
        lane,
        address,
        text,
    )
}

/// What party 1 finds, sorted: `k` for its key, `s` for the secret or `e` for everyone, and the text.
fn read(open: &[u8], hidden: &[u8]) -> Vec<String> {
    let share = Share::write(FORMAT, Outcome::Mixed(3), open, hidden);
    let board = assemble(&VENUE, None, &[Share::read(FORMAT, &share).unwrap()], 0);
    let (header, items) = board.split_at(Header::LEN);
    let mut reader = Reader::post_quantum(
        VENUE,
        Link::of(&board).unwrap(),
        header,
        &SecretKey::from_seed(&[1; 32]),
        Dalek,
    )
    .unwrap();
    let watches = [reader.watch(&SECRET)];
    let mut items = &mut items.to_vec()[..];
    let mut found = Vec::new();
    while let Some((_, count)) = reader.next() {
        let note = |item: message_board::Found<'_>| {
            let opener = match item.opener() {
                Opener::Key(&[3, ..]) => 'k',
                Opener::Secret(0) => 's',
                Opener::Everyone => 'e',
                _ => '?',
            };
            found.push(format!("{opener}{}", String::from_utf8_lossy(item.text())));
        };
        reader
            .read(
                items.split_off_mut(..count * LEN).unwrap(),
                &watches,
                &mut [0; LEN],
                note,
            )
            .unwrap();
    }
    reader.finish().unwrap();
    found.sort();
    found
}

fn info() -> Vec<u8> {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(&GROUP).unwrap();
    mac.chain_update(b"item")
        .chain_update(GROUP)
        .chain_update(5u64.to_be_bytes())
        .finalize()
        .into_bytes()
        .to_vec()
}

fn plain(text: &[u8]) -> Vec<u8> {
    let mut plain = [&[3; 32], &(text.len() as u16).to_be_bytes()[..], text].concat();
    plain.resize(LEN - ENC - 16, 0);
    plain
}

#[test]
fn each_item_opens_for_its_address_alone_and_in_its_lane() {
    let full = "x".repeat(400);
    let open = [
        seal(Open, Address::Key(&key(1), &[3; 32]), full.as_bytes()),
        seal(Open, Address::Key(&key(2), &[3; 32]), b"other"),
        seal(Open, Address::Secret(&SECRET), b"reply"),
        seal(Open, Address::Nobody, b""),
        seal(Hidden, Address::Key(&key(1), &[3; 32]), b"wrong lane"),
    ];
    let hidden = [
        seal(Hidden, Address::Key(&key(1), &[3; 32]), b"hidden"),
        seal(Hidden, Address::Everyone, b"all"),
    ];
    assert_eq!(
        read(&open.concat(), &hidden.concat()),
        ["eall", "khidden", &format!("k{full}"), "sreply"]
    );
}

#[test]
fn the_hpke_crate_has_the_same_key_opens_our_item_and_seals_one_that_we_open() {
    let secret = <XWing as Kem>::PrivateKey::from_bytes(&[1; 32]).unwrap();
    let public = XWing::sk_to_pk(&secret);
    assert_eq!(public.to_bytes()[..], key(1).to_bytes());
    assert_eq!(PublicKey::from_bytes(&public.to_bytes()), Ok(key(1)));

    let item = seal(Hidden, Address::Key(&key(1), &[3; 32]), b"ours");
    let enc = <XWing as Kem>::EncappedKey::from_bytes(&item[..ENC]).unwrap();
    let opened = hpke::single_shot_open::<Aead, Kdf, XWing>(
        &OpModeR::Base,
        &secret,
        &enc,
        &info(),
        &item[ENC..],
        &[0, 0, 0, 1],
    );
    assert_eq!(opened.unwrap(), plain(b"ours"));

    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    let (enc, rest) = hpke::single_shot_seal_with_rng::<Aead, Kdf, XWing>(
        &OpModeS::Base,
        &public,
        &info(),
        &plain(b"theirs"),
        &[0; 4],
        rng,
    )
    .unwrap();
    assert_eq!(
        read(&[&enc.to_bytes()[..], &rest].concat(), &[]),
        ["ktheirs"]
    );
}

#[test]
fn a_change_in_any_part_of_an_item_keeps_it_shut() {
    for address in [Address::Key(&key(1), &[3; 32]), Address::Secret(&SECRET)] {
        let item = seal(Open, address, b"text");
        assert_eq!(read(&item, &[]).len(), 1);
        for place in [0, 600, 1087, 1088, 1119, 1120, 1140, 1300, LEN - 1] {
            let mut changed = item.clone();
            changed[place] ^= 1;
            assert_eq!(read(&changed, &[]), [""; 0], "{place}");
        }
    }
}

#[test]
fn every_address_takes_the_same_from_the_generator_and_all_but_keys_have_one_encapsulation() {
    let one = key(1);
    let addresses = [
        Address::Key(&one, &[3; 32]),
        Address::Nobody,
        Address::Secret(&SECRET),
        Address::Everyone,
    ];
    let [to_key, others @ ..] = addresses.map(|address| {
        let rng = &mut ChaCha20Rng::seed_from_u64(0);
        let item = seal_by(rng, Open, address, b"");
        (item[..ENC].to_vec(), rng.next_u64())
    });
    assert!(
        others
            .iter()
            .all(|other| *other == others[0] && other.1 == to_key.1)
    );
}

#[test]
fn keys_and_formats_of_the_wrong_kind_are_refused() {
    assert_eq!(
        (
            FORMAT.text_len(),
            FORMAT.is_post_quantum(),
            Format::SMALLEST.is_post_quantum()
        ),
        (400, true, false)
    );
    assert_eq!(
        [1569, 65_536, 65_537].map(|len| Format::post_quantum(len).is_ok()),
        [false, true, false]
    );
    let bytes = key(1).to_bytes();
    let unreduced = [&[0xff; 3], &bytes[3..]].concat();
    let low_order = [&bytes[..1184], &[0; 32]].concat();
    for bytes in [&[][..], &bytes[1..], &unreduced, &low_order] {
        assert_eq!(PublicKey::from_bytes(bytes), Err(Error::Key));
    }

    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    let room = &mut [0; 2 * LEN];
    let classical = Venue::new(Format::new(LEN as u32).unwrap(), GROUP, 5);
    assert_eq!(
        VENUE.seal((Open, Address::Nobody), b"", Dalek, rng, room),
        Err(Error::Key)
    );
    assert_eq!(
        classical.seal_post_quantum((Open, Address::Nobody), b"", &key(0), rng, room),
        Err(Error::Key)
    );
    assert_eq!(
        VENUE.seal_post_quantum((Open, Address::Nobody), &[0; 401], &key(0), rng, room),
        Err(Error::Length)
    );
    let board = assemble(&VENUE, None, &[], 0);
    let link = Link::of(&board).unwrap();
    assert_eq!(
        Reader::new(
            VENUE,
            link,
            &board,
            &onion_core::SecretKey::from_bytes([1; 32]),
            Dalek
        )
        .err(),
        Some(Error::Key)
    );
    let secret = SecretKey::from_seed(&[1; 32]);
    assert_eq!(
        Reader::post_quantum(classical, link, &board, &secret, Dalek).err(),
        Some(Error::Key)
    );
    assert_eq!(
        format!("{secret:?} {:?}", key(1)),
        "SecretKey(..) PublicKey(..)"
    );
}
