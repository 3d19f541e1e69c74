//! A series' own frames, read and made from the wire format page alone.

use std::cell::RefCell;
use std::collections::HashMap;

use arbitrary::Unstructured;
use butterfly_sim::{Cluster, Transit};
use hmac::{Hmac, KeyInit, Mac};
use protocol_machine::onion_core::{Cipher, Hpke, Opening, Round};
use protocol_machine::{PartyId, Run};
use sha2::Sha256;

pub const ONION: u8 = 1;
pub const END_OF_ROUND: u8 = 3;
pub const LIST: u8 = 5;
pub const CALL: u8 = 16;
pub const CONFIRM: u8 = 17;
pub const ANNOUNCE: u8 = 18;
pub const NO_RUN: u8 = 19;
pub const RECEIPT: u8 = 20;
pub const MAIL: u8 = 21;
pub const ITEM: u8 = 22;
pub const SHARE: u8 = 23;
pub const SEAL: u8 = 24;
pub const POSTED: u8 = 25;
pub const ASK: u8 = 26;
pub const LISTING: u8 = 27;
pub const PAGE: u8 = 29;

/// Where an announcing frame's body has its history, and its seats.
pub const HISTORY: usize = 9;
pub const SEATS: usize = HISTORY + 8;

/// The stamp of a cluster's run.
pub const fn stamp(run: u64) -> u64 {
    1 + 60_000 * run
}

/// The code of the history that begins at, or that has completed, the run with this stamp.
pub const fn history(stamp: u64, is_completed: bool) -> u64 {
    2 * stamp + is_completed as u64
}

/// A ledger, from its lock and its two votes, each a stamp and a history, and the run that it closed.
pub fn ledger(ballots: [Option<[u64; 2]>; 3], closed: Option<u64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for ballot in ballots {
        bytes.push(ballot.is_some().into());
        bytes.extend(ballot.unwrap_or_default().map(u64::to_be_bytes).concat());
    }
    bytes.push(closed.is_some().into());
    bytes.extend(closed.unwrap_or(0).to_be_bytes());
    bytes
}

/// A ledger that speaks of the last few runs before the one with this stamp.
pub fn any_ledger(now: u64, input: &mut Unstructured<'_>) -> arbitrary::Result<Vec<u8>> {
    let mut recent = || Ok(now.checked_sub(60_000 * input.int_in_range(1..=5)?));
    let [run, before, closed] = [recent()?, recent()?, recent()?];
    let flags: u8 = input.arbitrary()?;
    let ballot = run.map(|run| [run, history(before.unwrap_or(1), flags & 1 == 1)]);
    let [lock, vote] = [6, 24].map(|bits| ballot.filter(|_| flags & bits != bits));
    Ok(ledger([lock, vote, None], closed))
}

/// An announcing frame's body, in which these relays sit under their long-term keys.
pub fn announcement(cluster: &Cluster, history: u64, relays: &[u32]) -> Vec<u8> {
    let mut body = vec![0; HISTORY];
    body.extend(history.to_be_bytes());
    for &relay in relays {
        body.extend(relay.to_be_bytes());
        body.extend(cluster.keys()[relay as usize].as_bytes());
    }
    body
}

fn mac(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key).unwrap();
    mac.chain_update(parts.concat())
        .finalize()
        .into_bytes()
        .into()
}

pub fn number(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(*bytes.first_chunk().unwrap())
}

/// The kind, the stamp and the body. A run's frames have the first two as well.
pub fn read(transit: &Transit) -> (u8, u64, &[u8]) {
    let frame = &transit.frame;
    (frame[1], number(&frame[2..]), &frame[22..frame.len() - 16])
}

/// Whether this is a run's frame of this kind and round.
pub fn is(transit: &Transit, kind: u8, round: u32) -> bool {
    transit.frame[1] == kind && transit.frame[22..26] == round.to_be_bytes()
}

/// What stands for the roster in the run that an announcing frame's `body` names.
pub fn run_digest(cluster: &Cluster, stamp: u64, body: &[u8]) -> [u8; 32] {
    mac(
        &cluster.group().digest(),
        &[b"announcement", &stamp.to_be_bytes(), &body[HISTORY..]],
    )
}

/// The run that an announcing frame names.
pub fn run(cluster: &Cluster, announcement: &Transit) -> Run<'static> {
    let (_, stamp, body) = read(announcement);
    let parameters = cluster.group().parameters();
    let absent = parameters.relays() - body[SEATS..].len() as u32 / 36;
    Run::from_digest(
        parameters.without_relays(absent).unwrap(),
        &run_digest(cluster, stamp, body),
        stamp,
    )
}

/// The piece in an onion frame of `run`, as the member that it is for reads it, but for its id.
pub fn piece(cluster: &Cluster, run: &Run<'_>, delivery: &Transit) -> Vec<u8> {
    let mut onion = read(delivery).2[8..].to_vec();
    let saved = cluster.saved(delivery.to).unwrap();
    let piece = saved
        .identity()
        .open_delivery(run.parameters(), run.id(), &mut onion)
        .unwrap();
    [&piece[..1], &piece[9..]].concat()
}

/// The label and the text of a hidden item of this run, if it is for `party`.
pub fn hidden_item(cluster: &Cluster, party: PartyId, stamp: u64, item: &[u8]) -> Option<Vec<u8>> {
    let group = cluster.group().digest();
    let info = mac(&group, &[b"item", &group, &stamp.to_be_bytes()]);
    let saved = cluster.saved(party).unwrap();
    let hpke = Hpke::with_directory(saved.identity().secret_key(), party, [], &info).unwrap();
    let mut item = item.to_vec();
    let mut openings = [Opening::new(&mut item)];
    hpke.open(Round::new(1), &mut openings);
    let [opening] = openings;
    opening
        .into_clear()
        .ok()
        .map(|clear| clear[32..clear.len() - 16].to_vec())
}

fn pair_key(cluster: &Cluster, from: PartyId, to: PartyId) -> [u8; 32] {
    type Pair = ([u8; 32], PartyId, PartyId);
    thread_local!(static KEYS: RefCell<HashMap<Pair, [u8; 32]>> = RefCell::default());
    let group = cluster.group().digest();
    let exchange = || {
        let shared = cluster
            .saved(from)
            .unwrap()
            .identity()
            .shared_secret(&cluster.keys()[to.index()]);
        mac(&group, &[shared.as_ref()])
    };
    KEYS.with_borrow_mut(|keys| *keys.entry((group, from, to)).or_insert_with(exchange))
}

/// An authentic frame of `from`.
pub fn write(
    cluster: &Cluster,
    (from, to): (PartyId, PartyId),
    kind: u8,
    stamp: u64,
    body: &[u8],
) -> Transit {
    let sender = from.get().to_be_bytes();
    let receiver = to.get().to_be_bytes();
    let mut frame = [
        &[2, kind][..],
        &stamp.to_be_bytes(),
        &cluster.group().digest()[..8],
        &sender,
        body,
    ]
    .concat();
    frame.extend(
        &mac(
            &pair_key(cluster, from, to),
            &[b"frame", &sender, &receiver, &frame],
        )[..16],
    );
    Transit::new(from, to, frame)
}
