//! `relayed` under attack, against exact values and against its estimate.

use butterfly_sim::protocol_machine::{
    AbortReason, Builder, Counter, Parameters, PartyId, Protocol,
};
use butterfly_sim::{
    Adversary, Attack, Cost, Estimate, Game, Mischief, Planner, Simulation, strategies,
};
use rayon::prelude::*;

use crate::{assert_near, bare, search};

fn weak(parties: u32, servers: u32, merging: u32, epoch_rounds: u32) -> Builder {
    bare(Protocol::Relayed, parties, merging, epoch_rounds).servers(servers)
}

/// The chance that a tree of four leaves delivers, if exactly `lost` uniform leaves are gone and
/// each level drops lone onions and pairs with the given chances.
fn exactly(lost: u32, drops: [(f64, f64); 2]) -> f64 {
    let merge = |a: f64, b: f64, (lone, pair): (f64, f64)| {
        (a + b - 2.0 * a * b) * (1.0 - lone) + a * b * (1.0 - pair)
    };
    let deals: Vec<_> = (0..16u32)
        .filter(|deal| deal.count_ones() == lost)
        .collect();
    let delivered = |deal: &u32| {
        let [a, b, c, d] = [0, 1, 2, 3].map(|leaf| f64::from(!deal >> leaf & 1));
        merge(merge(a, b, drops[0]), merge(c, d, drops[0]), drops[1])
    };
    deals.iter().map(delivered).sum::<f64>() / deals.len() as f64
}

#[test]
fn pairs_and_singletons_deliver_at_the_exact_rates() {
    // Two of five servers are corrupt, and four get a leaf: the corrupt get one with chance 2/5, else two.
    let (parameters, trials) = (weak(7, 5, 4, 1).build().unwrap(), 4000);
    type Strategy = fn(&[u32], f64) -> Box<dyn Adversary>;
    let cases: [(Strategy, &[u32], _); 4] = [
        (strategies::pairs, &[2], [(0.0, 0.0), (0.0, 0.4)]),
        (strategies::pairs, &[1, 2], [(0.0, 0.4), (0.0, 0.4)]),
        (strategies::singletons, &[1], [(0.4, 0.0), (0.0, 0.0)]),
        (strategies::singletons, &[1, 2], [(0.4, 0.0), (0.4, 0.0)]),
    ];
    for (strategy, levels, drops) in cases {
        let report = Attack::new(parameters, 2)
            .trials(trials)
            .run(&|| strategy(levels, 1.0))
            .unwrap();
        assert_near(
            report.target_delivered(),
            0.4 * exactly(1, drops) + 0.6 * exactly(2, drops),
            trials,
        );
        assert_near(report.others_delivered(), exactly(0, drops), trials);
    }
}

#[test]
fn a_first_hop_takes_its_share_of_anyones_leaves_and_no_more() {
    let run = |merging, strategy: fn(f64) -> Box<dyn Adversary>| {
        let report = Attack::new(weak(6, 4, merging, 1).build().unwrap(), 1)
            .trials(1000)
            .run(&|| strategy(1.0))
            .unwrap();
        (report.target_delivered(), report.others_delivered())
    };
    assert_eq!(
        [run(2, strategies::isolate), run(2, strategies::spare)],
        [(1.0, 1.0); 2]
    );
    let ((target, others), (spared, rest)) =
        (run(1, strategies::isolate), run(1, strategies::spare));
    assert_eq!((others, spared), (1.0, 1.0));
    assert_near(target, 0.75, 1000);
    assert_near(rest, 0.75, 1000);
}

#[test]
fn a_lie_or_an_exclusion_stops_the_run_and_under_a_lower_quorum_only_the_exclusion_leaks() {
    let attack = Attack::new(
        weak(8, 4, 4, 2)
            .checkpoints(8)
            .twins(2)
            .threshold(1)
            .build()
            .unwrap(),
        1,
    )
    .trials(50);
    let rates = |attack: &Attack, strategy: fn() -> Box<dyn Adversary>| {
        let report = attack.run(&strategy).unwrap();
        [
            report.aborted(),
            report.target_delivered(),
            report.others_delivered(),
            report.advantage(),
        ]
    };
    assert_eq!(rates(&attack, strategies::lie), [1.0, 0.0, 0.0, 0.0]);
    assert_eq!(rates(&attack, strategies::exclude), [1.0, 0.0, 0.0, 0.0]);
    let attack = attack.quorum(3);
    assert_eq!(rates(&attack, strategies::lie), [0.0, 1.0, 1.0, 0.0]);
    assert_eq!(rates(&attack, strategies::exclude), [0.0, 0.0, 1.0, 0.5]);
}

#[test]
fn hostile_members_stop_nothing_while_the_servers_have_room_for_them() {
    let parameters = weak(64, 4, 8, 2)
        .checkpoints(10)
        .twins(2)
        .threshold(1)
        .build()
        .unwrap();
    let hostile = Simulation::new(parameters)
        .corrupt((4..60).map(PartyId::new))
        .send(PartyId::new(63), PartyId::new(62), "x");
    for (mischief, counter) in [
        (Mischief::Junk, Counter::Invalid),
        (Mischief::Surplus, Counter::Unknown),
        (Mischief::Abort, Counter::Unknown),
        (Mischief::Aim, Counter::Received),
    ] {
        let outcome = hostile
            .clone()
            .spare_room(56)
            .run(&mut strategies::hostile(mischief))
            .unwrap();
        assert_eq!(
            (outcome.delivered().len(), outcome.aborted()),
            (1, &[][..]),
            "{mischief:?}"
        );
        assert!(outcome.count(counter) >= 56 * 4);
    }
    let outcome = hostile
        .run(&mut strategies::hostile(Mischief::Aim))
        .unwrap();
    assert_eq!(
        outcome.aborted()[0],
        (PartyId::new(0), AbortReason::Overflow)
    );
}

#[test]
fn tracing_wins_where_there_is_no_cover_and_hardly_a_hop() {
    let advantage = |setting: Builder| {
        let attack = Attack::new(setting.build().unwrap(), 2)
            .game(Game::Mixing)
            .trials(300);
        *attack.run(&strategies::trace).unwrap().interval().start()
    };
    assert!(advantage(weak(8, 6, 1, 1)) > 0.1);
    assert_eq!(advantage(weak(8, 6, 1, 6).checkpoints(30)), 0.0);
}

#[test]
fn the_estimate_lies_above_a_known_attack_and_half_of_it_would_not() {
    let parameters = weak(10, 8, 1, 4)
        .checkpoints(24)
        .threshold(1)
        .build()
        .unwrap();
    let report = Attack::new(parameters, 2)
        .trials(1000)
        .run(&|| strategies::isolate(1.0))
        .unwrap();
    let (at_least, estimate) = (
        2.0 * report.interval().start(),
        Estimate::new(&parameters, 2).gap(),
    );
    assert!(
        estimate / 2.0 < at_least && at_least <= estimate,
        "{at_least} against {estimate}"
    );
}

#[test]
#[ignore = "half a million runs"]
fn no_attack_that_a_search_finds_beats_the_estimate() {
    let mut settings = Vec::new();
    for (parties, servers, corrupt) in [(6, 4, 1), (20, 4, 1), (9, 7, 3), (14, 12, 3)] {
        for (merging, rounds, checkpoints, twins, slots) in [
            (1, 3, 4, 0, 1),
            (2, 3, 3, 1, 1),
            (2, 2, 9, 3, 2),
            (4, 3, 2, 0, 1),
            (4, 2, 4, 1, 1),
        ] {
            let rounds = rounds * if corrupt * 4 > servers { 2 } else { 1 };
            settings.push((
                weak(parties, servers, merging, rounds)
                    .checkpoints(checkpoints)
                    .twins(twins)
                    .slots(slots)
                    .threshold(1),
                corrupt,
            ));
        }
    }
    search::hold_the_estimate_to(settings, 12);
}

#[test]
fn every_preset_meets_its_promise_and_a_member_its_budget() {
    (2..=256u32).into_par_iter().for_each(|servers| {
        let (preset, corrupt) = (
            Parameters::relayed(1000, servers).unwrap(),
            gap_estimate::usual_corrupt(servers),
        );
        assert!(
            Estimate::new(&preset, corrupt).gap() <= 1e-6,
            "{servers} servers"
        );
    });
    let plan = |gap| {
        Planner::new(10_016, 4, gap)
            .protocol(Protocol::Relayed)
            .servers(16)
            .tolerate(0)
            .plan()
            .unwrap()
    };
    for (parameters, layers, kib) in [
        (Parameters::relayed(1 << 20, 16).unwrap(), 220.0, 48.0),
        (plan(1e-6), 220.0, 48.0),
        (plan(0.5f64.powi(40)), 900.0, 256.0),
    ] {
        let cost = Cost::of_member(&parameters);
        assert!(
            cost.layers() <= layers && cost.bytes() <= kib * 1024.0,
            "{parameters:?}"
        );
    }
}

#[test]
fn the_costs_are_what_a_run_sends() {
    let parameters = Parameters::relayed(200, 8).unwrap();
    let sent = Simulation::new(parameters)
        .run(&mut strategies::passive())
        .unwrap()
        .onions_sent() as f64;
    let expected =
        8.0 * Cost::of(&parameters).onions() + 192.0 * Cost::of_member(&parameters).onions();
    assert!(
        (sent / expected - 1.0).abs() < 0.02,
        "{sent} against {expected}"
    );
}
