//! The published test vectors of `relayed`.

use butterfly_tests::{group, hex, pin};
use protocol_machine::onion_core::Dalek;
use protocol_machine::{Input, Parameters, Protocol, Run};
use serde_json::json;

#[test]
fn the_published_vectors_are_what_the_crates_make() {
    let builder = Parameters::builder(Protocol::Relayed, 4)
        .servers(2)
        .merging(2)
        .checkpoints(6)
        .twins(2);
    let (parameters, roster) = (
        builder
            .epoch_rounds(1)
            .threshold(1)
            .message_size(8)
            .build()
            .unwrap(),
        group::roster(4),
    );
    let run = Run::new(parameters, &roster, 8).unwrap();
    let (mut storage, mut frames) = (vec![vec![0; parameters.storage_len()]; 4], Vec::new());
    let mut machines: Vec<_> = (0..)
        .zip(&mut storage)
        .map(|(party, storage)| group::machine(&run, party, Dalek, storage))
        .collect();
    for machine in &mut machines {
        group::submit(machine, &parameters);
        group::drain(machine, |to, frame| frames.push((to, frame.to_vec())));
    }
    // Member 2 is not heard, so server 0 lists member 3 alone.
    frames.retain(|(_, frame)| run.peek(frame).unwrap().0.get() != 2);
    for (_, frame) in frames.iter().filter(|(to, _)| to.get() == 0) {
        machines[0].step(Input::Frame(frame)).unwrap();
    }
    machines[0].use_quorum(1).unwrap();
    machines[0]
        .step(Input::CloseRound(protocol_machine::Round::FIRST))
        .unwrap();
    let mut list = Vec::new();
    group::drain(&mut machines[0], |_, frame| list.push(hex(frame)));

    let batch = |party| {
        let ours = frames
            .iter()
            .filter(|(_, frame)| frame[1] == 1 && run.peek(frame).unwrap().0.get() == party);
        ours.map(|(to, frame)| json!({"receiver": to.get(), "bytes": hex(frame)}))
            .collect::<Vec<_>>()
    };
    let vectors = json!({
        "identities": (0..4).map(|party| hex(group::identity(party).to_bytes())).collect::<Vec<_>>(),
        "parameters": hex(parameters.to_bytes()),
        "roster": hex(roster.to_bytes().collect::<Vec<_>>()),
        "run_number": run.number(),
        "run": hex(run.id()),
        "first_batch_of_party_0": batch(0),
        "first_batch_of_party_3": batch(3),
        "list_of_party_0": list,
    });
    pin("relayed.json", &format!("{vectors:#}\n"));
}
