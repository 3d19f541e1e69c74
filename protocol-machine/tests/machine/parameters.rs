//! Settings: their limits, and the rounds that follow from them.

use protocol_machine::{Builder, Parameter, Parameters, Protocol, Round};

use crate::harness::{plain, small};

const REFERENCE: Builder = Parameters::builder(Protocol::Butterfly, 16)
    .merging(64)
    .checkpoints(224)
    .twins(16)
    .epoch_rounds(4)
    .iterations(2)
    .threshold(3);

#[test]
fn the_reference_setting_has_the_documented_shape() {
    let parameters = REFERENCE.build().unwrap();
    assert_eq!(
        (
            parameters.rounds(),
            parameters.mixing_rounds(),
            parameters.diagnostics()
        ),
        (58, 33, 14)
    );
    assert_eq!(
        (parameters.onions_formed(), parameters.max_frame_len()),
        (480, 46 + 58 * 68 + 256)
    );
    let merges: Vec<_> = (0..70)
        .chain([u32::MAX])
        .filter_map(|r| Some((r, parameters.merge_level(Round::new(r))?)))
        .collect();
    assert_eq!(
        merges,
        [(33, 1), (37, 2), (41, 3), (45, 4), (49, 5), (53, 6)]
    );
    assert_eq!(
        format!("{parameters:?}"),
        "Parameters { protocol: Butterfly, parties: 16, merging: 64, checkpoints: 224, twins: 16, \
         epoch_rounds: 4, iterations: 2, threshold: 3, message_size: 256, slots: 1, servers: 16 }"
    );
}

#[test]
fn the_other_protocols_take_uniform_hops_in_place_of_the_walk() {
    let tree = Parameters::builder(Protocol::Tree, 9)
        .merging(8)
        .checkpoints(1)
        .twins(0)
        .epoch_rounds(5)
        .threshold(1);
    let checkpoint = Parameters::builder(Protocol::Checkpoint, 9)
        .checkpoints(1)
        .epoch_rounds(5)
        .iterations(3)
        .threshold(1);
    let rounds = [tree, checkpoint, plain(9, 5).iterations(2)]
        .map(|builder| builder.build().unwrap().rounds());
    assert_eq!(rounds, [21, 16, 11]);
    assert_eq!(
        tree.iterations(2).build().unwrap_err().to_string(),
        "iterations must be 1 in this setting"
    );
    assert_eq!(
        checkpoint.twins(1).build().unwrap_err().parameter(),
        Parameter::Twins
    );
    assert_eq!(
        plain(9, 1).checkpoints(1).build().unwrap_err().parameter(),
        Parameter::Checkpoints
    );
}

#[test]
fn every_limit_holds_to_the_unit_and_is_named() {
    use Parameter::*;
    for (base, parameter, min, max) in [
        (small(4), Parties, 2, 1 << 20),
        (small(4), Merging, 1, 1 << 16),
        (small(4), Checkpoints, 0, 1 << 20),
        (small(4), Twins, 0, 1 << 16),
        (small(4), EpochRounds, 1, 1364),
        (small(2), EpochRounds, 1, 2047),
        (small(4), Iterations, 1, 1023),
        (small(2).epoch_rounds(1), Iterations, 1, 4093),
        (plain(4, 1), EpochRounds, 1, 4095),
        (small(4), Threshold, 1, u32::MAX),
        (small(4), MessageSize, 0, 1 << 16),
        (small(4), Slots, 1, 256),
        (small(4), Servers, 4, 4),
        (plain(4, 1), Servers, 1, 4),
    ] {
        for good in [min, max] {
            let parameters = base.set(parameter, good).build().unwrap();
            assert!(
                parameters.get(parameter) == good && parameters.rounds() <= Parameters::MAX_ROUNDS
            );
            assert_eq!(parameters.to_builder().build(), Ok(parameters));
        }
        for bad in [
            min.checked_sub(1),
            max.checked_add(1),
            (max < u32::MAX).then_some(u32::MAX),
        ]
        .into_iter()
        .flatten()
        {
            let error = base.set(parameter, bad).build().unwrap_err();
            assert_eq!((error.parameter(), error.range()), (parameter, min..=max));
            assert!(error.to_string().starts_with(parameter.name()));
        }
    }
    assert_eq!(
        small(4).merging(3).build().unwrap_err().to_string(),
        "merging must be a power of two from 1 to 65536"
    );
}

#[test]
fn a_setting_can_be_carried_over_to_another_group_size() {
    for (setting, servers) in [(small(4), 9), (plain(4, 1), 9), (plain(4, 1).servers(3), 3)] {
        let larger = setting
            .build()
            .unwrap()
            .to_builder()
            .set(Parameter::Parties, 9);
        assert_eq!(larger.build().unwrap().servers(), servers);
    }
}

#[test]
fn a_parameter_that_bears_on_anonymity_has_no_silent_default() {
    let mut builder = Parameters::builder(Protocol::Butterfly, 4);
    use Parameter::*;
    for parameter in [
        Merging,
        Checkpoints,
        Twins,
        EpochRounds,
        Iterations,
        Threshold,
    ] {
        assert_eq!(builder.build().unwrap_err().parameter(), parameter);
        builder = builder.set(parameter, 1);
    }
    assert!(builder.build().is_ok());
}
