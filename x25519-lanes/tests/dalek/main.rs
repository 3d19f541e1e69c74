//! The real vector code against dalek, on a processor that has it.

mod cases;

use std::io::Write;

use rayon::prelude::*;
use x25519_lanes::{BASE_POINT, Lanes};

#[test]
fn ifma_is_found_where_the_system_reports_it_and_agrees_with_dalek() {
    let lanes = Lanes::detect();
    #[cfg(target_arch = "x86_64")]
    assert_eq!(
        lanes.is_some(),
        is_x86_feature_detected!("avx512ifma") && is_x86_feature_detected!("avx512dq")
    );
    let Some(lanes) = lanes else {
        // Unlike `println!`, this shows when the test passes.
        let line = "SKIPPED: the vector code, as this processor has no AVX-512 IFMA";
        let _ = writeln!(std::io::stderr(), "{line}");
        return;
    };
    cases::rfc(lanes);
    cases::odd_points_in_every_lane(lanes);
    cases::random(lanes, 0, 1000);
}

#[test]
#[ignore = "minutes of dalek's ladder, and it needs IFMA"]
fn ten_million_random_inputs_agree_with_dalek() {
    let lanes = Lanes::detect().unwrap();
    (1..=1250)
        .into_par_iter()
        .for_each(|seed| cases::random(lanes, seed, 1000));
}
