//! What the ideal scheme saves a property test.

use butterfly_tests::timing::{Passes, seconds};
use protocol_machine::{Parameters, PartyId, Protocol};
use test_kit::{Case, Seat};

pub fn measure() -> Passes {
    let toy = Parameters::builder(Protocol::Butterfly, 4)
        .merging(4)
        .checkpoints(8)
        .twins(2)
        .epoch_rounds(2)
        .iterations(1)
        .threshold(1);
    let case = Case::new(toy.build().unwrap()).unwrap();
    let case = case
        .send(PartyId::new(0), PartyId::new(3), "hello")
        .unwrap();
    let mut passes = Passes::default();
    for seed in 0..50 {
        let case = case.clone().seed(seed);
        passes.record(
            "a toy group, ideal",
            seconds(|| case.play(Seat::owned).unwrap()),
        );
        passes.record(
            "a toy group, real",
            seconds(|| case.play(Seat::real).unwrap()),
        );
    }
    passes
}
