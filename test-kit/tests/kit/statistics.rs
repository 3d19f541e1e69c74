//! The chi-square test, against the distribution's own quantiles.

use test_kit::ChiSquare;

#[test]
fn the_limit_lies_just_above_what_chance_passes_once_in_5000() {
    // Each quantile is SciPy's `chi2.isf(1 / 5000, freedom)`.
    for (freedom, quantile) in [
        (1, 13.83),
        (2, 17.03),
        (6, 26.25),
        (48, 90.55),
        (511, 631.92),
    ] {
        let passes = |statistic: f64| {
            let count = 100.0 + (statistic / freedom as f64).sqrt();
            ChiSquare::independent(vec![[count, 100.0, 1.0]; freedom])
                .check()
                .is_ok()
        };
        assert!(
            passes(0.999 * quantile) && !passes(1.08 * quantile),
            "{freedom}"
        );
    }
}

#[test]
fn uneven_counts_and_too_few_fail() {
    let passes = |counts: &[u32]| ChiSquare::uniform(counts.iter().copied()).check().is_ok();
    assert!(passes(&[110, 90, 100]));
    assert!(!passes(&[140, 60, 100]) && !passes(&[9, 9]) && !passes(&[0, 0]) && !passes(&[]));
}
