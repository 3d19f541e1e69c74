#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| butterfly_targets::frames::run(data));
