//! The estimate against closed forms and measurements, and the planner and presets against it.

use butterfly_sim::protocol_machine::{Builder, Parameters, Protocol};
use butterfly_sim::{
    Adversary, Attack, Cost, Error, Estimate, Placement, Planner, Term, strategies,
};
use rayon::prelude::*;

use crate::bare;

fn term(setting: Builder, corrupt: u32, wanted: Term) -> f64 {
    let estimate = Estimate::new(&setting.build().unwrap(), corrupt);
    assert!(
        (estimate.terms().map(|(_, share)| share).sum::<f64>() / estimate.gap() - 1.0).abs() < 1e-9
    );
    estimate
        .terms()
        .find(|&(term, _)| term == wanted)
        .unwrap()
        .1
}

#[test]
fn each_term_answers_to_the_parameter_that_buys_it() {
    let base = bare(Protocol::Butterfly, 64, 64, 4)
        .checkpoints(192)
        .twins(16)
        .threshold(3);
    let shrinks = |wanted, better: Builder| term(better, 16, wanted) < term(base, 16, wanted) / 3.0;
    assert!(
        shrinks(Term::EarlyLosses, base.merging(128))
            && shrinks(Term::LastLevel, base.merging(128))
    );
    assert!(
        shrinks(Term::CorruptPaths, base.epoch_rounds(6))
            && shrinks(Term::Tracing, base.epoch_rounds(6))
    );
    assert!(shrinks(
        Term::ThrottledDrops,
        base.twins(64).checkpoints(768)
    ));
    assert_eq!(term(base, 16, Term::DoubleRows), 0.0);
    assert!(
        term(
            bare(Protocol::Butterfly, 48, 64, 4)
                .checkpoints(192)
                .twins(16)
                .threshold(3),
            12,
            Term::DoubleRows
        ) > 0.0
    );
    assert_eq!(Estimate::new(&base.build().unwrap(), 32).gap(), 1.0);
}

#[test]
fn the_estimate_is_at_least_the_closed_forms_of_the_pair_attack() {
    for (merging, gap) in [(4, 2.6e-2), (8, 1.2e-2), (256, 1.3e-4)] {
        let setting = bare(Protocol::Butterfly, 64, merging, 16)
            .checkpoints(400)
            .threshold(3)
            .build()
            .unwrap();
        assert!(
            Estimate::new(&setting, 16).gap() >= gap,
            "merging {merging}"
        );
    }
}

/// Settings that are weak enough to measure, yet have an estimate below 1, with their corrupt count.
fn weak_settings() -> Vec<(Builder, u32)> {
    let mut settings = vec![
        (bare(Protocol::Plain, 8, 1, 30), 2),
        (bare(Protocol::Plain, 8, 1, 8).slots(4), 0),
        (
            bare(Protocol::Checkpoint, 8, 1, 8)
                .checkpoints(4)
                .threshold(2),
            2,
        ),
        (
            bare(Protocol::Checkpoint, 6, 1, 6)
                .checkpoints(8)
                .threshold(3),
            1,
        ),
    ];
    for (protocol, parties, corrupt) in [
        (Protocol::Butterfly, 4, 1),
        (Protocol::Butterfly, 3, 1),
        (Protocol::Tree, 4, 1),
        (Protocol::Tree, 5, 2),
    ] {
        let setting = bare(protocol, parties, 2, 8);
        settings.push((setting.checkpoints(6).twins(2).threshold(3), corrupt));
        settings.push((
            setting
                .merging(4)
                .epoch_rounds(5)
                .checkpoints(4)
                .twins(1)
                .threshold(3),
            corrupt,
        ));
    }
    for (protocol, parties, corrupt) in [
        (Protocol::Butterfly, 8, 2),
        (Protocol::Butterfly, 5, 2),
        (Protocol::Tree, 7, 3),
        (Protocol::Tree, 8, 2),
    ] {
        let rounds = if corrupt * 4 > parties { 2 } else { 1 };
        for (merging, epoch_rounds, checkpoints, twins, threshold) in [
            (2, 6, 8, 0, 2),
            (4, 4, 20, 0, 3),
            (4, 4, 12, 4, 1),
            (8, 3, 12, 2, 2),
            (8, 3, 0, 6, 3),
        ] {
            let setting = bare(protocol, parties, merging, epoch_rounds * rounds);
            settings.push((
                setting
                    .checkpoints(checkpoints)
                    .twins(twins)
                    .threshold(threshold),
                corrupt,
            ));
        }
    }
    settings
}

type Named = (
    String,
    Placement,
    Box<dyn Fn() -> Box<dyn Adversary> + Sync>,
);

fn contenders(parameters: &Parameters) -> Vec<Named> {
    let height = parameters.merging().ilog2();
    let random = Placement::Random;
    let mut all: Vec<Named> = vec![
        (
            "isolate".into(),
            random,
            Box::new(|| strategies::isolate(1.0)),
        ),
        (
            "isolate 0.5".into(),
            random,
            Box::new(|| strategies::isolate(0.5)),
        ),
        (
            "taint".into(),
            Placement::Subcube,
            Box::new(|| strategies::taint(2, 1.0)),
        ),
        (
            "taint 0.3".into(),
            Placement::Partners,
            Box::new(|| strategies::taint(3, 0.3)),
        ),
        (
            "trace".into(),
            Placement::Subcube,
            Box::new(strategies::trace),
        ),
    ];
    if height > 0 {
        all.extend::<[Named; 5]>([
            (
                "singletons, last".into(),
                random,
                Box::new(move || strategies::singletons(&[height], 1.0)),
            ),
            (
                "singletons 0.5, all".into(),
                random,
                Box::new(|| strategies::singletons(&[1, 2, 3], 0.5)),
            ),
            (
                "pairs, all".into(),
                random,
                Box::new(|| strategies::pairs(&[1, 2, 3], 1.0)),
            ),
            (
                "pairs 0.5, last two".into(),
                random,
                Box::new(move || strategies::pairs(&[height - 1, height], 0.5)),
            ),
            (
                "follow".into(),
                random,
                Box::new(|| strategies::follow(&[1, 2, 3])),
            ),
        ]);
    }
    all
}

/// Returns in how many settings some strategy had an advantage beyond doubt.
fn hold_estimate_to_measurement(trials: u32) -> usize {
    let mut measurable = 0;
    for (seed, (setting, corrupt)) in (0..).zip(weak_settings()) {
        let parameters = setting.build().unwrap();
        let estimate = Estimate::new(&parameters, corrupt).gap();
        assert!(estimate < 1.0, "{parameters:?} could not fail");
        let play = |(name, placement, adversary): Named| {
            let report = Attack::new(parameters, corrupt)
                .placement(placement)
                .trials(trials)
                .seed(seed)
                .run(&adversary)
                .unwrap();
            (
                2.0 * report.interval().start(),
                2.0 * report.advantage(),
                name,
            )
        };
        let (at_least, gap, name) = contenders(&parameters)
            .into_iter()
            .map(play)
            .max_by(|a, b| a.partial_cmp(b).unwrap())
            .unwrap();
        println!(
            "{seed:2}: estimate {estimate:.4}, measured {gap:.4} (at least {at_least:.4}) by {name}"
        );
        assert!(
            at_least <= estimate,
            "{name} beats the estimate for {parameters:?}"
        );
        measurable += usize::from(at_least > 0.0);
    }
    measurable
}

#[test]
fn no_strategy_beats_the_estimate_by_far() {
    assert!(hold_estimate_to_measurement(40) >= 1);
}

#[test]
#[ignore = "over half a million runs"]
fn no_strategy_beats_the_estimate() {
    assert!(hold_estimate_to_measurement(2500) >= 20);
}

fn quarter(parties: u32) -> u32 {
    (parties / 4).max(1).min(parties - 2)
}

#[test]
fn every_preset_meets_its_promise() {
    let between = (8..=20)
        .flat_map(|bits| (0..=10).map(move |step| (1 << bits) - (1 << bits) / 80 * 4 * step));
    let edges = (8..=20).flat_map(|bits| [(1 << bits) / 2 + 1, (1 << bits) - 1]);
    (2..=128)
        .chain(between)
        .chain(edges)
        .collect::<Vec<u32>>()
        .into_par_iter()
        .for_each(|parties| {
            let preset = Parameters::preset(parties).unwrap();
            assert_eq!((preset.parties(), preset.threshold()), (parties, 3));
            assert!(
                Estimate::new(&preset, quarter(parties)).gap() <= 1e-6,
                "{parties} parties"
            );
        });
    assert!(
        [0, 1, (1 << 20) + 1, u32::MAX]
            .iter()
            .all(|&parties| Parameters::preset(parties).is_err())
    );
}

#[test]
fn presets_are_the_planners_answers_or_close_to_them() {
    [2, 4, 6, 16, 100, 1024, 1 << 20]
        .into_par_iter()
        .for_each(|parties: u32| {
            let (planned, preset) = (
                Planner::new(parties, quarter(parties), 1e-6)
                    .plan()
                    .unwrap(),
                Parameters::preset(parties).unwrap(),
            );
            assert!(planned == preset || !parties.is_power_of_two());
            assert!(Cost::of(&preset).onions() < 2.0 * Cost::of(&planned).onions());
        });
}

#[test]
fn the_planner_meets_its_target_pays_for_a_harder_one_and_says_when_it_cannot() {
    let cost = |planner: Planner, corrupt, gap| {
        let parameters = planner.plan().unwrap();
        assert!(Estimate::new(&parameters, corrupt).gap() <= gap);
        Cost::of(&parameters).onions()
    };
    let base = cost(Planner::new(20, 4, 1e-3), 4, 1e-3);
    assert!(cost(Planner::new(20, 4, 1e-3).tolerate(0), 4, 1e-3) < base);
    assert!(
        cost(Planner::new(20, 4, 1e-5), 4, 1e-5) > base
            && cost(Planner::new(20, 9, 1e-3), 9, 1e-3) > base
    );

    assert_eq!(
        Planner::new(20, 10, 1e-3).plan(),
        Err(Error::TooManyCorrupt { most: 9 })
    );
    assert_eq!(
        Planner::new(20, 4, 1e-3).protocol(Protocol::Plain).plan(),
        Err(Error::NoSetting)
    );
    assert_eq!(
        Planner::new(20, 4, 1e-3).tolerate(1001).plan(),
        Err(Error::Losses)
    );
    for gap in [0.0, 1.0, f64::NAN] {
        assert_eq!(Planner::new(20, 4, gap).plan(), Err(Error::Gap));
    }
}
