//! The attack that the paper's own setting does not stop.

use butterfly_sim::protocol_machine::{Builder, Parameters, Protocol};
use butterfly_sim::{Attack, Estimate, Report, strategies};

use crate::{assert_near, bare};

const KAPPA: f64 = 0.25;

/// The gap once one leaf is gone, and the share of the others' messages that arrive.
fn closed_form(merging: u32) -> (f64, f64) {
    let (mut gap, mut occupied) = (1.0, 1.0);
    for level in 1..=merging.ilog2() {
        let dropped = if level % 2 == 1 { KAPPA } else { 0.0 };
        gap *= 1.0 - (1.0 + dropped) * occupied;
        occupied = 2.0 * occupied - (1.0 + dropped) * occupied * occupied;
    }
    (f64::abs(gap), occupied)
}

/// x = y = z, with x checkpoints, and the first miss aborts.
fn papers(parties: u32, x: u32) -> Builder {
    bare(Protocol::Butterfly, parties, x, x)
        .iterations(x)
        .checkpoints(x)
        .threshold(1)
}

fn gap(report: &Report) -> f64 {
    (report.target_delivered() - report.others_delivered()).abs()
}

#[test]
fn the_closed_form_gives_the_figures_of_the_security_page() {
    let gaps = [2, 4, 8, 16].map(|x| format!("{:.4}", closed_form(x).0));
    assert_eq!(gaps, ["0.2500", "0.0625", "0.0107", "0.0024"]);
    // Four times the onions divide the gap by the same 24 for ever: it falls as a power of x.
    for x in [64, 1024, 16_384] {
        assert!((23.0..25.0).contains(&(closed_form(x).0 / closed_form(4 * x).0)));
    }
}

#[test]
fn without_checkpoints_the_machine_gives_the_closed_form() {
    for x in [2, 4] {
        let setting = bare(Protocol::Butterfly, 4, x, 1).build().unwrap();
        let report = Attack::new(setting, 1)
            .trials(8000)
            .run(&strategies::odd_pairs)
            .unwrap();
        let (gap, others) = closed_form(x);
        let has_corrupt_first_hop = 1.0 - (1.0 - KAPPA).powi(x as i32);
        assert_near(report.others_delivered(), others, 16_000);
        // The target's message arrives more often: its lone leaf is no pair to drop.
        assert_near(
            report.target_delivered(),
            others + has_corrupt_first_hop * gap,
            8000,
        );
    }
}

#[test]
fn it_opens_a_gap_at_the_papers_threshold_and_twins_abort_it() {
    let attack = Attack::new(papers(8, 2).build().unwrap(), 2).trials(3000);
    let won = attack.run(&strategies::odd_pairs).unwrap();
    assert!(gap(&won) > 0.06 && won.aborted() < 0.25, "{won:?}");

    let without_pairs = attack.run(&|| strategies::exact(1)).unwrap();
    assert!(gap(&without_pairs) < 0.02, "{without_pairs:?}");

    let mended = Attack::new(papers(8, 4).twins(8).build().unwrap(), 2).trials(100);
    let mended = mended.run(&strategies::odd_pairs).unwrap();
    assert!(
        mended.aborted() > 0.97 && mended.target_delivered() < 0.05,
        "{mended:?}"
    );
}

#[test]
fn the_estimate_is_above_it() {
    for parties in [8, 64, 1024] {
        for x in [4, 8, 16, 64] {
            let setting = papers(parties, x)
                .epoch_rounds(8)
                .iterations(2)
                .build()
                .unwrap();
            // The onion that is dropped is a leaf as often as a checkpoint.
            let attack = closed_form(x).0 / 2.0;
            assert!(
                Estimate::lockstep(&setting, parties / 4).gap() >= attack,
                "{setting:?}"
            );
        }
    }
}

#[test]
fn every_preset_that_bears_a_corrupt_party_has_twins() {
    for parties in (3..=130).chain((8..=20).flat_map(|bits| [(1 << bits) - 1, 1 << bits])) {
        let presets = [
            Parameters::lean(parties),
            Parameters::preset(parties),
            Parameters::relayed(parties, parties.min(256)),
        ];
        assert!(
            presets.iter().all(|preset| preset.unwrap().twins() > 0),
            "{parties}"
        );
    }
}
