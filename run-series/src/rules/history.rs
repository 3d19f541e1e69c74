//! Runs, and how far they have come.

use core::num::NonZeroU64;

use crate::codec::{Malformed, Record, Writer, record};

/// A run's name: the millisecond in which it begins, counted from 1.
///
/// That is its number for an identity and on the wire, so a key stays usable when the schedule changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(NonZeroU64);

impl Stamp {
    /// The top bit stays free, for a history's code.
    const MOST: u64 = u64::MAX >> 1;

    /// The stamp of a run that begins so long after the epoch, or the last of all.
    pub const fn at(millis: u64) -> Self {
        let millis = if millis < Self::MOST {
            millis
        } else {
            Self::MOST - 1
        };
        Self(NonZeroU64::MIN.saturating_add(millis))
    }

    pub const fn get(self) -> u64 {
        self.0.get()
    }

    pub const fn millis(self) -> u64 {
        self.get() - 1
    }

    fn from_code(code: u64) -> Result<Self, Malformed> {
        let code = NonZeroU64::new(code).filter(|code| code.get() <= Self::MOST);
        code.map(Self).ok_or(Malformed)
    }
}

impl Record for Stamp {
    const LEN: usize = u64::LEN;

    fn write(&self, out: &mut Writer<'_>) {
        out.put(&self.get());
    }

    fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
        Self::from_code(u64::read(input)?)
    }
}

/// The last link of a group's chain of completed runs. A later history compares as greater.
///
/// Each completed run was itself announced with the history before it, so one link names them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum History {
    /// No run has been completed since the relays first agreed, at this stamp.
    Begun(Stamp),
    Completed(Stamp),
}

impl History {
    pub const fn stamp(self) -> Stamp {
        let (Self::Begun(stamp) | Self::Completed(stamp)) = self;
        stamp
    }

    const fn code(self) -> u64 {
        match self {
            Self::Begun(stamp) => 2 * stamp.get(),
            Self::Completed(stamp) => 2 * stamp.get() + 1,
        }
    }
}

impl Ord for History {
    fn cmp(&self, other: &Self) -> core::cmp::Ordering {
        self.code().cmp(&other.code())
    }
}

impl PartialOrd for History {
    fn partial_cmp(&self, other: &Self) -> Option<core::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Record for History {
    const LEN: usize = u64::LEN;

    fn write(&self, out: &mut Writer<'_>) {
        out.put(&self.code());
    }

    fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
        let code = u64::read(input)?;
        let stamp = Stamp::from_code(code / 2)?;
        Ok(match code % 2 {
            0 => Self::Begun(stamp),
            _ => Self::Completed(stamp),
        })
    }
}

record! {
    /// A run, and the history that it builds on: what is voted for, locked and announced.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub(crate) struct Ballot {
        pub stamp: Stamp,
        pub history: History,
    }
}

impl Ballot {
    /// Whether this may be announced after `earlier` was.
    ///
    /// A run that was passed over is never completed afterwards: its senders have begun to repeat it.
    pub fn extends(self, earlier: Self) -> bool {
        let goes_on = self.history >= History::Completed(earlier.stamp);
        self.stamp > earlier.stamp && (self.history == earlier.history || goes_on)
    }
}

#[cfg(test)]
mod tests {
    use super::History::{Begun, Completed};
    use super::*;

    #[test]
    fn a_ballot_extends_the_same_history_the_run_on_it_and_all_that_is_later() {
        let at = Stamp::at;
        let earlier = Ballot {
            stamp: at(5),
            history: Completed(at(2)),
        };
        for (stamp, history, extends) in [
            (9, Completed(at(2)), true),
            (9, Completed(at(5)), true),
            (9, Begun(at(6)), true),
            (5, Completed(at(2)), false),
            (9, Completed(at(1)), false),
            (9, Completed(at(4)), false),
            (9, Begun(at(5)), false),
        ] {
            let ballot = Ballot {
                stamp: at(stamp),
                history,
            };
            assert_eq!(ballot.extends(earlier), extends, "{ballot:?}");
        }
    }

    #[test]
    fn every_stamp_has_a_code_and_no_code_is_a_stamp_of_nothing() {
        for history in [Begun(Stamp::at(0)), Completed(Stamp::at(u64::MAX))] {
            assert_eq!(
                History::from_bytes(&history.code().to_be_bytes()),
                Ok(history)
            );
        }
        assert_eq!(History::from_bytes(&1u64.to_be_bytes()), Err(Malformed));
        for code in [0, Stamp::MOST + 1] {
            assert_eq!(Stamp::from_bytes(&code.to_be_bytes()), Err(Malformed));
        }
    }
}
