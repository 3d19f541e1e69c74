//! A member's side of the agreement.

use super::history::{Ballot, History};
use super::tolerance::Tolerance;
use crate::codec::record;

record! {
    /// The last announcement that a member acted on.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub(crate) struct Trail {
        last: Option<Ballot>,
    }
}

/// How an announced history relates to the one that we knew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Continuity {
    /// It goes on from ours, or we had none.
    Unbroken,
    /// The relays have lost ours, and begun anew.
    Broken,
}

/// Why an announcement is not acted on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unfit {
    TooFewVouchers,
    GoesBack,
}

impl Trail {
    /// Moves on to `ballot`, for which so many relays vouch.
    pub fn follow(
        &mut self,
        ballot: Ballot,
        vouchers: usize,
        tolerance: Tolerance,
    ) -> Result<Continuity, Unfit> {
        if !tolerance.vouches(vouchers) {
            return Err(Unfit::TooFewVouchers);
        }
        let continuity = match (self.last, ballot.history) {
            (Some(last), _) if !ballot.extends(last) => return Err(Unfit::GoesBack),
            (Some(last), History::Begun(_)) if last.history != ballot.history => Continuity::Broken,
            _ => Continuity::Unbroken,
        };
        self.last = Some(ballot);
        Ok(continuity)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Stamp;
    use super::History::{Begun, Completed};
    use super::*;

    #[test]
    fn a_member_follows_enough_vouchers_forwards_and_notices_a_new_beginning() {
        let tolerance = Tolerance {
            relays: 4,
            corrupt: 1,
            absent: 1,
        };
        let at = Stamp::at;
        let mut trail = Trail::default();
        for (stamp, history, vouchers, answer) in [
            (9, Begun(at(9)), 1, Err(Unfit::TooFewVouchers)),
            (1, Begun(at(1)), 2, Ok(Continuity::Unbroken)),
            (2, Begun(at(1)), 2, Ok(Continuity::Unbroken)),
            (4, Completed(at(3)), 2, Ok(Continuity::Unbroken)),
            (5, Begun(at(1)), 4, Err(Unfit::GoesBack)),
            (5, Begun(at(5)), 2, Ok(Continuity::Broken)),
        ] {
            let ballot = Ballot {
                stamp: at(stamp),
                history,
            };
            assert_eq!(trail.follow(ballot, vouchers, tolerance), answer);
        }
    }
}
