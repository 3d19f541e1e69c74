//! The fuzz targets on seeded inputs, so that they keep building and keep holding.

#[path = "../fuzz/src/lib.rs"]
#[allow(missing_docs)]
mod targets;

use butterfly_tests::{REFERENCE, group};
use proptest::collection::vec;
use proptest::prelude::*;

/// Small numbers reach valid fields far more often than uniform bytes do.
fn bytes(len: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![Just(0), 0u8..5, any::<u8>()], len)
}

proptest! {
    #[test]
    fn strangers_frames_are_refused(kind in 0u8..6, sender in 0u8..3, round in 0u8..5, body in bytes(0..400)) {
        targets::frames::run(&[&[1, kind][..], &[0; 19], &[sender, 0, 0, 0, round], &body].concat());
    }

    #[test]
    fn sealed_contents_are_read_as_they_are(data in bytes(0..300)) {
        targets::layers::run(&data);
    }

    #[test]
    fn decoders_take_only_canonical_values(at in 0usize..43, patch in bytes(0..4)) {
        let parameters = REFERENCE.build().unwrap().to_bytes().as_ref().to_vec();
        for mut data in [parameters, group::roster(2).to_bytes().collect(), group::identity(0).to_bytes().as_ref().to_vec()] {
            data.iter_mut().skip(at).zip(&patch).for_each(|(byte, new)| *byte = *new);
            targets::stored::run(&data);
        }
    }

    #[test]
    fn machines_keep_their_promises_under_abuse(data in vec(any::<u8>(), 0..400)) {
        targets::machines::run(&data);
    }
}
