#![no_main]

use test_kit::{Case, Seat, check};

libfuzzer_sys::fuzz_target!(
    |case: Case| check::delivered_once_or_aborted(&case, Seat::owned).unwrap()
);
