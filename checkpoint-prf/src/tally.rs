use crate::{Kind, Schedule};

/// A verifier's two counts of missing checkpoints, one per [`Kind`].
///
/// Misses add up over the whole mixing phase. Each equalizing diagnostic counts alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tally {
    threshold: u32,
    mixing: u32,
    /// The equalizing diagnostic that the counts belong to; `None` in the mixing phase.
    period: Option<u32>,
    singles: u32,
    twins: u32,
}

impl Tally {
    /// An empty tally, for which `threshold` is the first number of misses that aborts.
    pub const fn new(schedule: &Schedule, threshold: u32) -> Self {
        Self {
            threshold,
            mixing: schedule.mixing,
            period: None,
            singles: 0,
            twins: 0,
        }
    }

    /// Counts one missing checkpoint, and says whether the verifier must abort.
    ///
    /// Report misses in the order of their diagnostics.
    #[must_use = "a verifier that ignores its tally detects nothing"]
    pub fn miss(&mut self, kind: Kind, diagnostic: u32) -> bool {
        let period = (diagnostic >= self.mixing).then_some(diagnostic);
        if period != self.period {
            (self.period, self.singles, self.twins) = (period, 0, 0);
        }
        let count = match kind {
            Kind::Single => &mut self.singles,
            Kind::Twin => &mut self.twins,
        };
        *count = count.saturating_add(1);
        *count >= self.threshold
    }
}
