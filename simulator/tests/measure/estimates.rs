//! The estimate against closed forms and measurements, and the planner and presets against it.

use butterfly_sim::protocol_machine::{Builder, Parameters, Protocol};
use butterfly_sim::{
    Adversary, Attack, Cost, Error, Estimate, Placement, Planner, Term, strategies,
};
use gap_estimate::usual_corrupt;
use rayon::prelude::*;

use crate::{bare, search};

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
    for (parties, slots, merging, checkpoints, twins, threshold) in [
        (6, 1, 2, 10, 0, 1),
        (12, 1, 4, 4, 1, 1),
        (20, 1, 4, 3, 1, 3),
        (8, 3, 2, 8, 2, 1),
        (5, 2, 4, 6, 1, 2),
        (32, 1, 4, 1, 0, 1),
    ] {
        for protocol in [Protocol::Butterfly, Protocol::Tree] {
            let setting = bare(protocol, parties, merging, 6)
                .slots(slots)
                .checkpoints(checkpoints);
            settings.push((setting.twins(twins).threshold(threshold), parties / 4));
        }
    }
    settings
}

#[test]
#[ignore = "60 runs of 256 parties; `.ci/run` runs it"]
fn the_estimate_lies_above_the_best_known_attacks_and_half_of_it_would_not() {
    use Placement::{Parity, Random};
    type Case = (Builder, u32, Placement, u32, fn() -> Box<dyn Adversary>);
    let butterfly = |parties, merging, rounds| bare(Protocol::Butterfly, parties, merging, rounds);
    let cases: [Case; 3] = [
        (
            butterfly(256, 16, 10).checkpoints(1).threshold(3),
            64,
            Parity,
            60,
            || strategies::aim(99, 1.0),
        ),
        (bare(Protocol::Plain, 8, 1, 30), 2, Random, 1000, || {
            strategies::aim(4, 1.0)
        }),
        (
            bare(Protocol::Tree, 4, 2, 8)
                .checkpoints(6)
                .twins(2)
                .threshold(3),
            1,
            Random,
            2000,
            || strategies::singletons(&[1], 1.0),
        ),
    ];
    let holds = cases.map(|(setting, corrupt, placement, trials, strategy)| {
        let parameters = setting.build().unwrap();
        let estimate = Estimate::new(&parameters, corrupt).gap();
        let report = Attack::new(parameters, corrupt)
            .placement(placement)
            .trials(trials)
            .run(&strategy)
            .unwrap();
        let at_least = 2.0 * report.interval().start();
        println!("{at_least} against {estimate}");
        estimate / 2.0 < at_least && at_least <= estimate
    });
    assert_eq!(holds, [true; 3]);
}

#[test]
fn the_estimate_is_at_least_what_dropping_exactly_one_onion_gains() {
    let setting = bare(Protocol::Butterfly, 4, 1, 1)
        .checkpoints(80)
        .iterations(40)
        .threshold(1);
    assert!(Estimate::new(&setting.build().unwrap(), 1).gap() >= 1.0 / 81.0);
}

#[test]
#[ignore = "over a million runs"]
fn no_attack_that_a_search_finds_beats_the_estimate() {
    search::hold_the_estimate_to(weak_settings(), 15);
}

#[test]
#[ignore = "600 estimates; `.ci/run` runs it"]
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
            let promise = match parties {
                ..=128 => 1e-5,
                129..=4096 => 1e-4,
                _ => 1.0,
            };
            assert!(
                Estimate::new(&preset, usual_corrupt(parties)).gap() <= promise,
                "{parties} parties"
            );
            let lean = Parameters::lean(parties).unwrap();
            assert_eq!((lean.parties(), lean.threshold()), (parties, 1));
            assert!(
                Estimate::lockstep(&lean, usual_corrupt(parties)).gap() <= 1e-6,
                "{parties} parties, lean"
            );
        });
    assert!(
        [0, 1, (1 << 20) + 1, u32::MAX]
            .iter()
            .all(|&parties| Parameters::preset(parties).is_err()
                && Parameters::lean(parties).is_err())
    );
    let lean = Parameters::lean(16).unwrap();
    assert!(Cost::of(&lean).onions() <= 2500.0 && lean.storage_len() <= 1 << 20);
}

#[test]
fn lean_presets_are_the_planners_answers_or_close_to_them() {
    [2, 6, 16, 1024].into_par_iter().for_each(|parties: u32| {
        let (planned, preset) = (
            Planner::new(parties, usual_corrupt(parties), 1e-6)
                .lockstep(true)
                .tolerate(0)
                .plan()
                .unwrap(),
            Parameters::lean(parties).unwrap(),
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

#[test]
fn the_planner_and_the_series_bear_the_same_corrupt_and_absent_servers() {
    for (servers, corrupt, absent) in
        (2..12).flat_map(|servers| (0..36).map(move |pair| (servers, pair / 6, pair % 6)))
    {
        // The target is looked at last, and this one spares the search.
        let planner = Planner::new(servers + 1, corrupt, 0.0).protocol(Protocol::Relayed);
        let is_planned = planner.servers(servers).absent(absent).plan() == Err(Error::Gap);
        let setting = bare(Protocol::Relayed, servers + 1, 1, 1)
            .servers(servers)
            .message_size(32);
        let group = run_series::Group::new(
            setting.build().unwrap(),
            &[0; 32],
            std::time::Duration::from_secs(1),
        );
        assert_eq!(
            is_planned,
            group.unwrap().tolerating(corrupt, absent).is_ok(),
            "{servers} {corrupt} {absent}"
        );
    }
}
