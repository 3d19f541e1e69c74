//! Secrets stay out of logs and out of memory, and a run is joined once.

use protocol_machine::{Error, Frame, Identity, Input, Machine, Output, Round};

use crate::harness::{Group, id, identity, plain, small};

#[test]
fn debug_output_holds_no_secret_route_nonce_or_message() {
    let group = Group::new(plain(2, 1));
    let machine = group.party_in(1, 0, 0).machine;
    let (to, text, round) = (id(1), b"secret".as_slice(), Round::FIRST);
    assert_eq!(
        format!(
            "{:?}",
            (
                &machine,
                machine.counters(),
                machine.link(id(0)).unwrap(),
                identity(0)
            )
        ),
        "(Machine { party: PartyId(1), round: Round(0), .. }, Counters(..), \
         Link { peer: PartyId(0), .. }, Identity { last_run: None, .. })"
    );
    let inputs = [Input::Message { to, message: text }, Input::Frame(text)];
    let outputs = [Output::Deliver(text), Output::Send { to, frame: text }];
    assert_eq!(
        format!(
            "{:?}",
            (
                inputs,
                outputs,
                Frame::Onion {
                    round,
                    sequence: 2,
                    onion: text
                }
            )
        ),
        "([Message(..), Frame(6 bytes)], [Deliver(..), Send(6 bytes to 1)], Onion(2 of round 0))"
    );
    assert_eq!(
        format!("{:?}", group.scheme(0)),
        format!(
            "HpkeScheme {{ run: Run {{ number: 1, parameters: {:?}, .. }}, cipher: Hpke {{ party: PartyId(0), .. }} }}",
            group.parameters()
        )
    );
}

#[test]
fn storage_is_wiped_on_drop_on_abort_and_at_the_end() {
    let group = Group::new(small(2).threshold(u32::MAX).message_size(2000));
    let len = group.parameters().storage_len();
    for ending in ["drop", "abort", "finish", "leak"] {
        let mut storage = vec![0xA5; len + 3];
        let mut machine =
            Machine::new(&group.run, &mut identity(0), [0; 32], &mut storage).unwrap();
        machine.step(Input::Start).unwrap();
        loop {
            let input = match machine.step(Input::Poll).unwrap() {
                Output::Waiting(_) if ending == "abort" => Input::Abort,
                Output::Waiting(round) if ending == "finish" => Input::CloseRound(round),
                Output::Waiting(_) | Output::Done | Output::Aborted(_) => break,
                _ => continue,
            };
            machine.step(input).unwrap();
        }
        let has_keys = machine.link(id(1)).is_ok();
        assert_eq!(has_keys, ["drop", "leak"].contains(&ending));
        // Forgetting the machine shows what it had wiped before any drop.
        if ending == "drop" {
            drop(machine)
        } else {
            std::mem::forget(machine)
        }
        assert_eq!(
            storage[..len].iter().all(|&byte| byte == 0),
            ending != "leak",
            "{ending}"
        );
        assert_eq!(storage[len..], [0xA5; 3]);
    }
}

#[test]
fn an_identity_joins_each_run_number_once_also_after_a_restart() {
    let run = |number| Group::numbered(plain(2, 1), number).run;
    let mut identity = identity(0);
    for (number, last) in [(0, 0), (5, 5), (u64::MAX, u64::MAX)] {
        assert!(identity.join(&run(number)).is_ok());
        identity = Identity::from_bytes(identity.to_bytes().as_ref()).unwrap();
        assert_eq!(identity.last_run(), Some(last));
        for used in [0, number] {
            assert_eq!(
                identity.join(&run(used)).err(),
                Some(Error::RunNumberUsed { last })
            );
        }
    }
}

#[test]
fn a_machine_that_cannot_be_made_uses_up_no_run_number() {
    let group = Group::new(plain(2, 1).message_size(0));
    let (mut member, mut stranger) = (identity(0), identity(2));
    let required = group.parameters().storage_len();
    let mut storage = vec![7; required];
    for len in 0..required {
        let error =
            Machine::new(&group.run, &mut member, [0; 32], &mut storage[..len]).unwrap_err();
        assert_eq!(
            error,
            Error::TooSmall {
                required: required as u64
            }
        );
    }
    let error = Machine::with_scheme(group.scheme(0), [0; 32], &mut storage[1..]).unwrap_err();
    assert_eq!(
        error,
        Error::TooSmall {
            required: required as u64
        }
    );
    assert_eq!(
        Machine::new(&group.run, &mut stranger, [0; 32], &mut storage).unwrap_err(),
        Error::NotAMember
    );
    assert_eq!((member.last_run(), stranger.last_run()), (None, None));
    assert_eq!(storage, vec![7; required]);
    assert!(Machine::new(&group.run, &mut member, [0; 32], &mut storage).is_ok());
}
