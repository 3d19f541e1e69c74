#![no_main]

use butterfly_targets::forgetful::MyDriver; // The driver with the bug.
use test_kit::{Case, check};

libfuzzer_sys::fuzz_target!(|case: Case| {
    if let Err(error) = check::all(&case, MyDriver::new) {
        let simplest = case.shrink(|case| check::all(case, MyDriver::new).is_err());
        panic!("{error}, and also in {simplest:#?}");
    }
});
