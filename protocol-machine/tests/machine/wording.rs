//! Errors say what was wrong and what was expected.

use protocol_machine::{AbortReason, Error, Mismatch, Protocol, Refusal};

use crate::harness::id;

#[test]
fn errors_refusals_and_abort_reasons_read_as_sentences() {
    let texts: [(&dyn ToString, &str); 6] = [
        (
            &Error::TooSmall { required: 9 },
            "the buffer needs a length of 9",
        ),
        (
            &Refusal::BadLength {
                expected: 46,
                actual: 3,
            },
            "the frame has 3 bytes, expected 46",
        ),
        (
            &Refusal::AnotherRun(Mismatch::Roster),
            "the frame is for another roster",
        ),
        (&AbortReason::Told(id(4)), "party 4 aborted"),
        (&Protocol::Checkpoint, "checkpoint"),
        (&Protocol::Butterfly.name(), "butterfly"),
    ];
    for (value, text) in texts {
        assert_eq!(value.to_string(), text);
    }
}
