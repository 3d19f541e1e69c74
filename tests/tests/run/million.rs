//! The largest roster.

use butterfly_sim::IdealScheme;
use protocol_machine::{Counter, Input, Machine, Output, Parameters, PartyId, Protocol, Run};

#[test]
fn a_party_among_the_most_that_there_can_be_runs_on_a_64_kib_stack() {
    let run = || {
        let (parties, last) = (
            Parameters::MAX_PARTIES,
            PartyId::new(Parameters::MAX_PARTIES - 1),
        );
        let builder = Parameters::builder(Protocol::Butterfly, parties)
            .merging(4)
            .checkpoints(0)
            .twins(0)
            .threshold(1);
        let (parameters, roster) = (
            builder
                .epoch_rounds(1)
                .iterations(1)
                .message_size(0)
                .build()
                .unwrap(),
            IdealScheme::roster(parties, 0).unwrap(),
        );
        let scheme = IdealScheme::new(&Run::new(parameters, &roster, 0).unwrap(), last);
        let mut storage = vec![0; parameters.storage_len_for::<IdealScheme<'_>>()];
        let mut machine = Machine::with_scheme(scheme, [0; 32], &mut storage).unwrap();
        machine
            .step(Input::Message {
                to: last,
                message: b"",
            })
            .unwrap();
        machine.step(Input::Start).unwrap();
        loop {
            match machine.step(Input::Poll).unwrap() {
                Output::Waiting(round) => assert!(machine.step(Input::CloseRound(round)).is_ok()),
                Output::Aborted(reason) => panic!("{reason}"),
                Output::Done => return machine.counters().get(Counter::Sent),
                _ => {}
            }
        }
    };
    assert_eq!(
        std::thread::Builder::new()
            .stack_size(64 << 10)
            .spawn(run)
            .unwrap()
            .join()
            .unwrap(),
        4
    );
}
