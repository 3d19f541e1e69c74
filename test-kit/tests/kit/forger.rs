//! Forged frames get exactly as far as their field lets them.

use proptest::prelude::*;
use test_kit::protocol_machine::onion_core::{Nonce, Payload, Peeled, peel};
use test_kit::protocol_machine::rand_core::SeedableRng;
use test_kit::protocol_machine::{Frame, Mismatch, Output, Refusal, Round, Run};
use test_kit::{Field, Forger, Forgery, Seat};

use crate::{id, toy};

#[test]
fn each_field_gets_its_own_answer() {
    let seats: Vec<_> = toy().seats().collect();
    let mut victim = seats[0].machine().unwrap();
    victim.start().unwrap();
    while !matches!(victim.poll(), Output::Waiting(_)) {}
    let forger = seats[1].forger();
    let count = Frame::EndOfRound {
        round: Round::FIRST,
        count: 1,
    };
    let frame = forger.frame(id(0), count).unwrap();
    let other_run = |mismatch| Err(Refusal::AnotherRun(mismatch));
    for (field, value, answer) in [
        (Field::Version, 9, Err(Refusal::UnknownVersion(9))),
        (Field::Kind, 9, Err(Refusal::UnknownKind(9))),
        (Field::RunNumber, 9, other_run(Mismatch::Number)),
        (Field::Parameters, 9, other_run(Mismatch::Parameters)),
        (Field::Roster, 9, other_run(Mismatch::Roster)),
        (Field::Sender, 2, Err(Refusal::NotAuthentic)),
        (Field::Round, 1, Err(Refusal::TooEarly)),
        (Field::Number, 9, Ok(())),
        (
            Field::Length,
            9,
            Err(Refusal::BadLength {
                expected: 46,
                actual: 55,
            }),
        ),
        (Field::Tag, 9, Err(Refusal::NotAuthentic)),
    ] {
        let forged = forger
            .alter(id(0), &frame, Forgery::new(field, value))
            .unwrap();
        assert_eq!(
            (field.read(&forged), victim.clone().offer(&forged)),
            (Some(value), answer),
            "{field:?}"
        );
    }
    let onion = Frame::Onion {
        round: Round::FIRST,
        sequence: 0,
        onion: b"abcdef",
    };
    let forged = forger.alter(
        id(0),
        &forger.frame(id(0), onion).unwrap(),
        Forgery::new(Field::Body(4), 0x7879),
    );
    assert_eq!(&forged.unwrap()[30..36], b"abcdxy");
}

#[test]
fn a_forged_onion_of_any_round_peels_along_its_path_on_real_keys() {
    let case = toy();
    let keys: Vec<_> = case
        .seats()
        .map(|seat| Seat::keys(&seat).unwrap())
        .collect();
    let run = Run::new(*case.parameters(), &keys[0].1, 1).unwrap();
    let join = |seat: Seat| seat.keys().unwrap().0.join(&run).unwrap();
    let schemes: Vec<_> = case.seats().map(join).collect();
    let forger = Forger::new(join(case.seats().next().unwrap()));
    let rng = &mut chacha20::ChaCha20Rng::seed_from_u64(0);
    let rounds = case.parameters().rounds();
    for first in 0..rounds {
        let path = Vec::from_iter((first..rounds).map(|round| (id(round % 3), Nonce::default())));
        let mut onion = forger
            .onion(Round::new(first), &path, Payload::Message(b"hi"), rng)
            .unwrap();
        for round in first..rounds {
            let scheme = &schemes[round as usize % 3];
            onion = match peel(
                scheme,
                case.parameters().layout(),
                Round::new(round),
                &mut onion,
            )
            .unwrap()
            {
                Peeled::Forward { onion, .. } => onion.to_vec(),
                Peeled::Message { message, .. } => message.to_vec(),
                other => panic!("{other:?}"),
            };
        }
        assert_eq!(onion, b"hi");
        assert!(
            forger
                .onion(Round::new(first + 1), &path, Payload::Dummy, rng)
                .is_err()
        );
    }
}

proptest! {
    #[test]
    fn any_bytes_are_altered_unless_they_are_too_few(bytes: Vec<u8>, choices: [u8; 12]) {
        let forgery = arbitrary::Unstructured::new(&choices).arbitrary()?;
        let altered = toy().seats().next().unwrap().forger().alter(id(1), &bytes, forgery);
        prop_assert_eq!(altered.is_ok(), bytes.len() >= Frame::OVERHEAD);
    }
}
