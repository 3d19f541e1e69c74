//! Runs that are too slow for the quick tests: `cargo test --release --test full_size -- --ignored`.

use butterfly_sim::{Cost, Onions, Simulation, strategies};
use butterfly_tests::REFERENCE;
use protocol_machine::{Parameter, Parameters, PartyId};

/// Returns the onions sent per party.
fn everyone_writes(parameters: Parameters, onions: Onions) -> f64 {
    let parties = parameters.parties();
    let send = |simulation: Simulation, from| {
        simulation.send(
            PartyId::new(from),
            PartyId::new((from + 1) % parties),
            [7; 256],
        )
    };
    let outcome = (0..parties)
        .fold(Simulation::new(parameters).onions(onions), send)
        .run(&mut strategies::passive())
        .unwrap();
    assert_eq!(
        (outcome.delivered().len(), outcome.aborted()),
        (parties as usize, &[][..])
    );
    outcome.onions_sent() as f64 / f64::from(parties)
}

#[test]
#[ignore = "about 270,000 real layers"]
fn the_reference_setting_has_58_rounds_and_sends_about_16_900_onions_per_party() {
    let parameters = REFERENCE.build().unwrap();
    let sent = everyone_writes(parameters, Onions::Real);
    println!("{} rounds, {sent:.0} onions per party", parameters.rounds());
    assert_eq!(parameters.rounds(), 58);
    assert!((sent / 16_900.0 - 1.0).abs() < 0.03);
}

#[test]
#[ignore = "over 3 GiB of memory"]
fn a_run_of_1024_parties_delivers_every_message() {
    let parameters = REFERENCE
        .set(Parameter::Parties, 1024)
        .checkpoints(16 * 26)
        .build()
        .unwrap();
    assert_eq!(parameters.diagnostics(), 26);
    let sent = everyone_writes(parameters, Onions::Ideal);
    assert!((sent / Cost::of(&parameters).onions() - 1.0).abs() < 0.01);
}
