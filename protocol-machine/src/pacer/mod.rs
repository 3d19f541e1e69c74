//! Round timing, with the time passed in. A pacer only gives a machine inputs and asks it queries.

mod lockstep;
mod timed;

pub use lockstep::LockstepPacer;
pub use timed::Pacer;

use crate::io::{Input, Output};
use crate::keys::Scheme;
use crate::machine::{Bytes, Machine};

/// Gives the input that is due, if one is, and then a poll.
fn give_and_poll<'m, S: Scheme>(
    machine: &'m mut Machine<'_, S, impl Bytes>,
    due: Option<Input<'_>>,
) -> Output<'m> {
    if let Some(input) = due {
        // A machine that refuses it is past needing it.
        let _ = machine.step(input);
    }
    machine.poll()
}
