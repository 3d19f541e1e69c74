//! Attacks whose outcome is known.

use butterfly_sim::protocol_machine::{Builder, PartyId, Protocol};
use butterfly_sim::strategies::{self, Trace};
use butterfly_sim::{Attack, Error, Game, Onions, Simulation};

use crate::{assert_near, bare};

fn attack(setting: Builder, corrupt: u32, trials: u32) -> Attack {
    Attack::new(setting.build().unwrap(), corrupt).trials(trials)
}

#[test]
fn isolation_loses_the_targets_message_with_probability_kappa_to_the_x() {
    for (protocol, merging) in [
        (Protocol::Plain, 1),
        (Protocol::Butterfly, 2),
        (Protocol::Tree, 4),
    ] {
        let report = attack(bare(protocol, 8, merging, 1), 3, 4000)
            .run(&|| strategies::isolate(1.0))
            .unwrap();
        let lost = 0.375f64.powi(merging as i32);
        assert_near(report.target_delivered(), 1.0 - lost, 4000);
        assert_eq!((report.others_delivered(), report.aborted()), (1.0, 0.0));
        assert!(
            report.interval().contains(&(lost / 2.0)),
            "{:?}",
            report.interval()
        );
    }
}

#[test]
#[ignore = "80,000 runs; `.ci/run` runs it"]
fn dropping_pairs_at_the_second_level_gives_the_computed_rates() {
    for (merging, target, others) in [(4, 0.7764, 0.75), (8, 0.95, 0.9375)] {
        let report = attack(bare(Protocol::Butterfly, 4, merging, 1), 1, 40_000)
            .run(&|| strategies::pairs(&[2], 1.0))
            .unwrap();
        assert_near(report.target_delivered(), target, 40_000);
        assert_near(report.others_delivered(), others, 80_000);
    }
}

#[test]
fn singletons_and_follow_give_their_closed_forms() {
    let (kappa, full) = (0.375, 0.625);
    let (single, pair) = (2.0 * kappa * full, full * full);
    let run = |adversary: &(dyn Fn() -> _ + Sync)| {
        attack(bare(Protocol::Tree, 8, 2, 2).threshold(1), 3, 6000)
            .run(adversary)
            .unwrap()
    };
    let report = run(&|| strategies::singletons(&[1], 0.5));
    assert_near(
        report.target_delivered(),
        pair + single * (1.0 - kappa / 2.0),
        6000,
    );
    assert_eq!(report.others_delivered(), 1.0);
    let report = run(&|| strategies::follow(&[1]));
    assert_near(
        report.target_delivered(),
        single + pair * (1.0 - kappa * kappa),
        6000,
    );
    assert_near(report.others_delivered(), 1.0 - kappa * kappa, 24_000);
}

#[test]
fn following_pairs_never_fills_the_twins_tally() {
    // With a throttle of 0 `pairs` only isolates, which can cost a twin both its onions.
    let setting = bare(Protocol::Tree, 8, 4, 2).twins(4).threshold(3);
    let run = |adversary: &(dyn Fn() -> _ + Sync)| attack(setting, 1, 500).run(adversary).unwrap();
    let (follow, isolate) = (
        run(&|| strategies::follow(&[1, 2])),
        run(&|| strategies::pairs(&[], 0.0)),
    );
    assert!(follow.aborted() < isolate.aborted() + 0.03 && follow.others_delivered() < 0.92);
}

#[test]
fn taint_reaches_the_target_in_every_round_and_others_only_by_association() {
    let report = attack(bare(Protocol::Plain, 32, 1, 4), 8, 1500)
        .run(&|| strategies::taint(3, 1.0))
        .unwrap();
    assert_near(report.target_delivered(), 0.75f64.powi(3), 1500);
    assert!((0.9..0.99).contains(&report.others_delivered()));
}

#[test]
fn pair_drops_go_unnoticed_without_twins_and_abort_the_run_with_them() {
    let setting = bare(Protocol::Butterfly, 16, 8, 3)
        .checkpoints(8)
        .threshold(3);
    let run = |twins| {
        attack(setting.twins(twins), 4, 100)
            .run(&|| strategies::pairs(&[2], 1.0))
            .unwrap()
    };
    let (without, with) = (run(0), run(16));
    assert!(without.aborted() < 0.03 && without.others_delivered() < 0.97);
    assert!(with.aborted() > 0.99 && with.others_delivered() < 0.01);
}

#[test]
fn real_and_ideal_onions_give_the_same_statistics() {
    let setting = bare(Protocol::Tree, 4, 2, 1).checkpoints(3).threshold(1);
    let run = |onions, trials| {
        attack(setting, 1, trials)
            .onions(onions)
            .run(&|| strategies::pairs(&[1], 1.0))
            .unwrap()
    };
    let (real, ideal) = (run(Onions::Real, 800), run(Onions::Ideal, 20_000));
    assert!(
        (0.1..0.9).contains(&ideal.aborted()) && (0.1..0.9).contains(&ideal.target_delivered())
    );
    assert_near(real.aborted(), ideal.aborted(), 800);
    assert_near(real.target_delivered(), ideal.target_delivered(), 800);
    assert_near(real.others_delivered(), ideal.others_delivered(), 800);
}

#[test]
fn a_seed_fixes_the_report_whatever_the_number_of_threads() {
    let run = |threads, seed| {
        let attack = attack(bare(Protocol::Butterfly, 6, 2, 1).checkpoints(4), 2, 300).seed(seed);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| {
            [
                attack.run(&strategies::trace),
                attack.run(&|| strategies::taint(2, 0.5)),
            ]
        })
    };
    assert_eq!(run(1, 1), run(5, 1));
    assert_ne!(run(1, 1), run(1, 2));
}

#[test]
fn tracing_wins_against_short_paths_only_and_only_where_it_sees_more_than_counts() {
    let lowest = |hops, game| {
        let report = attack(bare(Protocol::Plain, 8, 1, hops), 2, 1000)
            .game(game)
            .run(&strategies::trace)
            .unwrap();
        *report.interval().start()
    };
    assert!(lowest(1, Game::Mixing) > 0.4 && lowest(1, Game::Anonymity) > 0.4);
    assert_eq!(
        (lowest(1, Game::Equalizing), lowest(60, Game::Mixing)),
        (0.0, 0.0)
    );
}

#[test]
fn drops_win_the_equalizing_game_and_not_the_mixing_game() {
    let advantage = |game| {
        attack(bare(Protocol::Plain, 8, 1, 2), 2, 500)
            .game(game)
            .run(&|| strategies::isolate(1.0))
            .unwrap()
            .advantage()
    };
    assert!(advantage(Game::Equalizing) > 0.08 && advantage(Game::Mixing) == 0.0);
}

#[test]
fn the_posterior_is_calibrated() {
    // If the odds are right, the true sender's odds average the sum of the squares of all odds.
    let parameters = bare(Protocol::Plain, 8, 1, 4).build().unwrap();
    let (mut of_sender, mut squares) = (0.0, 0.0);
    for seed in 0..3000 {
        let (sender, recipient, mut trace) =
            (PartyId::new(seed % 6), PartyId::new(7), Trace::default());
        let run = Simulation::new(parameters)
            .seed(seed.into())
            .corrupt([PartyId::new(6), recipient]);
        run.send(sender, recipient, "").run(&mut trace).unwrap();
        let odds = trace.posterior(recipient);
        assert!((odds[..6].iter().sum::<f64>() - 1.0).abs() < 1e-9 && odds[sender.index()] > 0.0);
        of_sender += odds[sender.index()] / 3000.0;
        squares += odds.iter().map(|odd| odd * odd).sum::<f64>() / 3000.0;
    }
    assert!(
        squares > 0.3 && (of_sender - squares).abs() < 0.02,
        "{of_sender} {squares}"
    );
}

#[test]
fn a_game_that_cannot_be_played_is_refused() {
    let (setting, party) = (bare(Protocol::Plain, 4, 1, 1), PartyId::new);
    let error = |attack: Attack| attack.run(&strategies::passive).unwrap_err();
    assert_eq!(
        error(attack(setting, 3, 1)),
        Error::TooManyCorrupt { most: 2 }
    );
    assert_eq!(error(attack(setting, 2, 0)), Error::Trials);
    assert_eq!(
        error(
            attack(setting, 1, 1)
                .send(party(0), party(1), "")
                .send(party(2), party(1), "")
        ),
        Error::NotOneToOne
    );
}
