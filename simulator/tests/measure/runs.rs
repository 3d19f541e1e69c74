//! Single runs.

use butterfly_sim::protocol_machine::{AbortReason, Counter, PartyId, Protocol, Round};
use butterfly_sim::{
    Adversary, Cost, Error, Faults, LinkFate, Onions, Simulation, arbitrary, strategies,
};
use proptest::prelude::*;

use crate::bare;

fn sent(run: &Simulation) -> Vec<(PartyId, Vec<u8>)> {
    let mut mail: Vec<_> = run
        .mail()
        .map(|(_, to, message)| (to, message.to_vec()))
        .collect();
    mail.sort();
    mail
}

proptest! {
    #[test]
    fn every_message_arrives_exactly_once_whoever_is_passively_corrupt(run in arbitrary::simulation(), corrupt: u16) {
        let parties = (0..run.parameters().parties()).filter(|party| corrupt >> party & corrupt >> (party + 7) & 1 == 1);
        let outcome = run.clone().corrupt(parties.map(PartyId::new)).run(&mut strategies::passive())?;
        prop_assert_eq!((outcome.delivered(), outcome.aborted()), (&sent(&run)[..], &[][..]));
        prop_assert_eq!(outcome.count(Counter::MissedCheckpoints) + outcome.count(Counter::MissedTwins), 0);
    }

    #[test]
    fn few_losses_never_abort_and_each_costs_at_most_one_message(run in arbitrary::simulation(), mut faults in arbitrary::faults()) {
        let (outcome, mut missing) = (run.run(&mut faults)?, sent(&run));
        for delivery in outcome.delivered() {
            missing.remove(missing.iter().position(|letter| letter == delivery).expect("delivered twice"));
        }
        if faults.losses() < run.parameters().threshold() as usize {
            prop_assert!(outcome.aborted().is_empty() && missing.len() <= faults.losses());
        }
    }
}

fn guarded() -> Simulation {
    let parameters = bare(Protocol::Butterfly, 8, 4, 2)
        .checkpoints(80)
        .twins(8)
        .threshold(2)
        .build()
        .unwrap();
    let send =
        |run: Simulation, from| run.send(PartyId::new(from), PartyId::new(7 - from), [from as u8]);
    (0..8)
        .fold(Simulation::new(parameters), send)
        .corrupt([PartyId::new(5)])
}

#[test]
fn open_misbehaviour_aborts_every_honest_party() {
    let cases: [(Box<dyn Adversary>, _); 3] = [
        (
            strategies::crash(Round::new(2)),
            AbortReason::MissingCheckpoints,
        ),
        (strategies::withhold(), AbortReason::MissingCheckpoints),
        (strategies::flood(), AbortReason::Overflow),
    ];
    for (mut adversary, reason) in cases {
        let outcome = guarded().run(adversary.as_mut()).unwrap();
        assert_eq!((outcome.aborted().len(), outcome.delivered().len()), (7, 0));
        assert!(outcome.aborted().iter().any(|abort| abort.1 == reason));
    }
}

#[test]
fn replays_are_merged_or_refused() {
    for onions in [Onions::Ideal, Onions::Real] {
        let outcome = guarded()
            .onions(onions)
            .run(strategies::replay().as_mut())
            .unwrap();
        assert_eq!(
            (outcome.delivered(), outcome.aborted()),
            (&sent(&guarded())[..], &[][..])
        );
        assert_eq!(
            outcome.count(Counter::Duplicate),
            outcome.count(Counter::Received)
        );
        assert!(
            outcome.count(Counter::Merged)
                > 2 * guarded()
                    .run(&mut strategies::passive())
                    .unwrap()
                    .count(Counter::Merged)
        );
    }
}

#[test]
fn each_link_fault_does_what_it_says() {
    let run = Simulation::new(bare(Protocol::Plain, 8, 1, 9).build().unwrap());
    for (fate, counter) in [
        (LinkFate::Delay, Counter::Late),
        (LinkFate::Duplicate, Counter::Duplicate),
        (LinkFate::Garble, Counter::NotAuthentic),
    ] {
        assert_eq!(
            run.run(&mut Faults::from_iter([(29, fate)]))
                .unwrap()
                .count(counter),
            1,
            "{fate:?}"
        );
    }
    for seed in 0..20 {
        let outcome = run
            .clone()
            .seed(seed)
            .run(strategies::random(3).as_mut())
            .unwrap();
        assert_eq!(outcome.onions_sent() - outcome.count(Counter::Received), 3);
    }
}

#[test]
fn the_computed_cost_is_what_a_run_sends() {
    for builder in [
        bare(Protocol::Butterfly, 6, 16, 2)
            .checkpoints(40)
            .twins(5)
            .slots(2),
        bare(Protocol::Tree, 5, 16, 3).checkpoints(40).twins(5),
        bare(Protocol::Plain, 9, 1, 6).servers(2).slots(150),
    ] {
        let parameters = builder.build().unwrap();
        let (outcome, cost) = (
            Simulation::new(parameters)
                .onions(Onions::Real)
                .run(&mut strategies::passive())
                .unwrap(),
            Cost::of(&parameters),
        );
        for (measured, computed) in [
            (outcome.onions_sent(), cost.onions()),
            (outcome.bytes_sent(), cost.bytes()),
        ] {
            let ratio = measured as f64 / f64::from(parameters.parties()) / computed;
            assert!((ratio - 1.0).abs() < 0.05, "{ratio}");
        }
    }
}

#[test]
fn a_bad_description_is_refused() {
    let stranger = PartyId::new(8);
    for run in [
        guarded().target(stranger),
        guarded().corrupt([stranger]),
        guarded().send(stranger, stranger, ""),
    ] {
        assert_eq!(
            run.run(&mut strategies::passive()),
            Err(Error::NoSuchParty(stranger))
        );
    }
    let huge = Simulation::new(bare(Protocol::Plain, 1 << 20, 1, 1).build().unwrap());
    assert!(matches!(
        huge.run(&mut strategies::passive()),
        Err(Error::TooLarge { .. })
    ));
}
