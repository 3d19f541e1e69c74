//! The checkpoints that others have promised us, and the tallies of those that did not come.

use checkpoint_prf::{Kind, PairKey, Tally};
use zerocopy::{Immutable, IntoBytes, KnownLayout, TryFromBytes};

use super::tools::{CHUNK, Draws, Progress};
use crate::io::{Counter, Counters, Failure};
use crate::setting::Parameters;
use crate::storage::{record, record_mut};

#[derive(Clone, Copy, TryFromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
struct Expected {
    nonce: [u8; 16],
    diagnostic: u16,
    twin: bool,
}

#[derive(Clone)]
pub(crate) struct Verifier {
    draws: Option<Draws>,
    /// How many checkpoints are listed, and how many of them this diagnostic has looked at.
    listed: u32,
    checked: u32,
    tally: Tally,
}

impl Verifier {
    pub const EXPECTED: u64 = size_of::<Expected>() as u64;

    pub const fn new(parameters: &Parameters) -> Self {
        Self {
            draws: None,
            listed: 0,
            checked: 0,
            tally: Tally::new(&parameters.schedule, parameters.threshold()),
        }
    }

    /// Takes up one sender's schedule, which [`list`](Self::list) then draws.
    pub fn meet(&mut self, key: PairKey) {
        self.draws = Some(Draws::new(key));
    }

    pub fn list(&mut self, table: &mut [u8], parameters: &Parameters) -> Result<Progress, Failure> {
        let Some(draws) = &mut self.draws else {
            return Ok(Progress::Finished);
        };
        let progress = draws.advance(&parameters.schedule, |checkpoint| {
            if u64::from(self.listed) * Self::EXPECTED == table.len() as u64 {
                return Err(Failure::Overflow);
            }
            *record_mut(table, self.listed)? = Expected {
                nonce: *checkpoint.nonce(),
                diagnostic: checkpoint.diagnostic() as u16,
                twin: checkpoint.kind() == Kind::Twin,
            };
            self.listed += 1;
            Ok(())
        })?;
        if progress == Progress::Finished {
            self.draws = None;
        }
        Ok(progress)
    }

    /// Looks for each checkpoint of `diagnostic` among the nonces that `came`.
    pub fn check(
        &mut self,
        table: &[u8],
        diagnostic: u32,
        mut came: impl FnMut([u8; 16]) -> Result<bool, Failure>,
        counters: &mut Counters,
    ) -> Result<Progress, Failure> {
        let end = self.listed.min(self.checked + CHUNK);
        for index in self.checked..end {
            let expected: &Expected = record(table, index)?;
            if u32::from(expected.diagnostic) != diagnostic || came(expected.nonce)? {
                continue;
            }
            let (kind, counter) = match expected.twin {
                false => (Kind::Single, Counter::MissedCheckpoints),
                true => (Kind::Twin, Counter::MissedTwins),
            };
            counters.add(counter, 1);
            if self.tally.miss(kind, diagnostic) {
                return Err(Failure::MissingCheckpoints);
            }
        }
        self.checked = if end == self.listed { 0 } else { end };
        Ok(Progress::finished_if(end == self.listed))
    }
}

#[cfg(test)]
mod tests {
    use checkpoint_prf::PairSecret;

    use super::super::testing::{Vec, finish, setting};
    use super::*;

    #[test]
    fn a_diagnostic_fails_at_the_threshold_and_counts_only_its_own_checkpoints() {
        let parameters = setting().checkpoints(1200).threshold(2).build().unwrap();
        let key = || PairSecret::new(b"shared", b"run").key(1, 0);
        let due: Vec<_> = parameters
            .schedule
            .checkpoints(&key())
            .filter(|checkpoint| checkpoint.diagnostic() == 1)
            .collect();
        for (lost, expected) in [
            (0, Ok(())),
            (1, Ok(())),
            (2, Err(Failure::MissingCheckpoints)),
        ] {
            let (mut verifier, mut table, counters) = (
                Verifier::new(&parameters),
                [0; 19_000],
                &mut Counters::default(),
            );
            verifier.meet(key());
            finish(|| verifier.list(&mut table, &parameters));
            let came = |nonce| {
                Ok(due[..due.len() - lost]
                    .iter()
                    .any(|checkpoint| *checkpoint.nonce() == nonce))
            };
            let mut steps = core::iter::repeat_with(|| verifier.check(&table, 1, came, counters));
            assert_eq!(
                steps
                    .find(|step| *step != Ok(Progress::More))
                    .unwrap()
                    .map(drop),
                expected
            );
            assert_eq!(counters.get(Counter::MissedCheckpoints), lost as u64);
        }
    }

    #[test]
    fn more_checkpoints_than_there_is_room_for_overflow() {
        let parameters = setting().checkpoints(30).build().unwrap();
        let mut verifier = Verifier::new(&parameters);
        verifier.meet(PairSecret::new(b"shared", b"run").key(1, 0));
        assert_eq!(
            verifier.list(&mut [0; 38], &parameters),
            Err(Failure::Overflow)
        );
    }
}
