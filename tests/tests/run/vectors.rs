//! The published test vectors. If this fails, bytes have changed that others rely on.

use butterfly_tests::{group, hex};
use butterfly_topology::{Butterfly, Row};
use chacha20::ChaCha20Rng;
use checkpoint_prf::{Checkpoint, Kind, PairSecret, Schedule};
use protocol_machine::onion_core::{self, Dalek, Hop, Hpke, Nonce, Payload};
use protocol_machine::{
    Frame, Identity, Link, Parameters, PartyId, Protocol, Roster, Round, Run, Scheme,
};
use rand::SeedableRng;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

fn schedules(run: &Run<'_>) -> Vec<Value> {
    let schedule = Schedule::new(3, 4, 2, 1)
        .unwrap()
        .with_checkpoints(run.parameters().checkpoints())
        .with_twins(run.parameters().twins());
    let pair = |(sender, verifier): (u32, u32)| {
        let mut shared = [0; 32];
        group::identity(sender)
            .join(run)
            .unwrap()
            .shared_secret(PartyId::new(verifier), &mut shared)
            .unwrap();
        let key = PairSecret::new(&shared, run.id()).key(sender, verifier);
        let entry = |c: Checkpoint| json!({"twin": c.kind() == Kind::Twin, "diagnostic": c.diagnostic(), "row": c.row(), "nonce": hex(c.nonce())});
        json!({"sender": sender, "verifier": verifier, "checkpoints": schedule.checkpoints(&key).map(entry).collect::<Vec<_>>()})
    };
    [(0, 0), (0, 1), (0, 2), (1, 0)].map(pair).to_vec()
}

fn frames(run: &Run<'_>, onion: &[u8]) -> Vec<Value> {
    let link = Link::new(&group::identity(0).join(run).unwrap(), PartyId::new(1)).unwrap();
    let write = |frame| hex(link.write(frame, &mut [0; 1000]).unwrap());
    [
        ("onion", 0, 5, write(Frame::Onion { round: Round::FIRST, sequence: 5, onion })),
        ("abort", 0, 0, write(Frame::Abort)),
        ("end of round", 2, 9, write(Frame::EndOfRound { round: Round::new(2), count: 9 })),
        ("hello", 0, 0, write(Frame::Hello { challenge: &[0xc4; 32] })),
    ]
    .map(|(kind, round, number, bytes)| json!({"kind": kind, "sender": 0, "receiver": 1, "round": round, "number": number, "bytes": bytes}))
    .to_vec()
}

/// Party 0's frames of round 0, and the hash of every frame of the run, in the order sent.
fn whole_run(run: &Run<'_>) -> (Vec<Value>, String) {
    let mut storage = vec![vec![0; run.parameters().storage_len()]; 3];
    let mut machines: Vec<_> = (0..)
        .zip(&mut storage)
        .map(|(party, storage)| group::machine(run, party, Dalek, storage))
        .collect();
    machines
        .iter_mut()
        .for_each(|machine| group::submit(machine, run.parameters()));
    let (mut first_batch, mut digest) = (Vec::new(), Sha256::new());
    for round in (0..run.parameters().rounds()).map(Round::new) {
        for (to, frame) in group::play_round(&mut machines) {
            if round == Round::FIRST && run.peek(&frame).unwrap().0.get() == 0 {
                first_batch.push(json!({"receiver": to.get(), "bytes": hex(&frame)}));
            }
            digest.update(frame);
        }
    }
    (first_batch, hex(digest.finalize()))
}

fn vectors() -> Value {
    let builder = Parameters::builder(Protocol::Butterfly, 3)
        .merging(2)
        .checkpoints(10)
        .twins(2)
        .threshold(1);
    let (parameters, roster) = (
        builder
            .epoch_rounds(2)
            .iterations(1)
            .message_size(8)
            .build()
            .unwrap(),
        group::roster(3),
    );
    let (run, rng) = (
        Run::new(parameters, &roster, 8).unwrap(),
        &mut ChaCha20Rng::from_seed([1; 32]),
    );

    let mut walk = Butterfly::new(8, 2, 2)
        .unwrap()
        .walk_through(Row::new(5), 4)
        .unwrap();
    let rows: Vec<u32> = std::iter::from_fn(|| walk.step(rng))
        .map(Row::get)
        .collect();

    let (path, mut sender) = ([1, 1, 0, 2, 2, 2, 0, 0], group::identity(0));
    let nonces = path.map(|_| Nonce::random(rng));
    let hops: Vec<_> = path
        .iter()
        .zip(nonces)
        .map(|(&party, nonce)| Hop::new(PartyId::new(party), nonce))
        .collect();
    let mut onion = vec![0; parameters.layout().onion_len::<Hpke>(Round::FIRST).unwrap()];
    onion_core::form(
        &sender.join(&run).unwrap(),
        parameters.layout(),
        &hops,
        Payload::Message(b"vector"),
        &mut onion,
        rng,
    )
    .unwrap();

    let (first_batch, digest) = whole_run(&run);
    let identities =
        [sender, group::identity(1), group::identity(2)].map(|identity| hex(identity.to_bytes()));
    json!({
        "identities": identities,
        "parameters": hex(parameters.to_bytes()),
        "roster": hex(roster.to_bytes().collect::<Vec<_>>()),
        "run_number": run.number(),
        "run": hex(run.id()),
        "schedules": schedules(&run),
        "walk_from_last_round": rows,
        "onion": {"path": path, "nonces": nonces.map(|nonce| hex(nonce.as_bytes())), "message": hex(b"vector"), "bytes": hex(&onion)},
        "frames": frames(&run, &onion),
        "first_batch_of_party_0": first_batch,
        "digest_of_all_frames": digest,
    })
}

fn published() -> Value {
    serde_json::from_str(include_str!("../../vectors/vectors.json")).unwrap()
}

#[test]
fn the_published_vectors_are_what_the_crates_make() {
    assert_eq!(vectors(), published());
}

#[test]
fn values_stored_in_format_1_still_open() {
    let vectors = published();
    let bytes = |text: &Value| -> Vec<u8> {
        text.as_str()
            .unwrap()
            .as_bytes()
            .chunks(2)
            .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
            .collect()
    };
    let (parameters, roster) = (
        Parameters::from_bytes(&bytes(&vectors["parameters"])),
        Roster::from_bytes(&bytes(&vectors["roster"])).unwrap(),
    );
    let run = Run::new(parameters.unwrap(), &roster, 8).unwrap();
    assert_eq!(
        Identity::from_bytes(&bytes(&vectors["identities"][0]))
            .unwrap()
            .last_run(),
        Some(8)
    );
    let scheme = Identity::from_bytes(&bytes(&vectors["identities"][1]))
        .unwrap()
        .join(&run)
        .unwrap();
    for frame in vectors["frames"].as_array().unwrap() {
        assert!(
            Link::new(&scheme, PartyId::new(0))
                .unwrap()
                .read(&bytes(&frame["bytes"]))
                .is_ok()
        );
    }
}
