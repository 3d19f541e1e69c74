//! Settings that need no planning.

use super::{OutOfRange, Parameters, Protocol};

/// Merging, checkpoints, twins, epoch rounds and iterations.
type Preset = [u32; 5];

/// Entry k is for 2^(k+1) parties, and then for the sizes between that and half of it. Those cost
/// more, as corrupt parties may run two rows. The simulator's tests hold all to the estimate.
const PRESETS: [[Preset; 2]; 20] = [
    [[4, 6, 0, 12, 1], [4, 6, 0, 12, 1]],
    [[128, 216, 20, 3, 1], [256, 200, 24, 4, 1]],
    [[256, 132, 16, 3, 1], [512, 120, 16, 2, 1]],
    [[256, 120, 12, 3, 1], [256, 120, 20, 3, 1]],
    [[256, 78, 10, 3, 1], [256, 104, 16, 3, 1]],
    [[256, 70, 8, 3, 1], [256, 84, 12, 3, 1]],
    [[128, 84, 10, 3, 1], [256, 90, 8, 3, 1]],
    [[128, 75, 8, 3, 1], [256, 80, 6, 3, 1]],
    [[128, 80, 6, 3, 1], [256, 51, 6, 3, 1]],
    [[128, 68, 6, 3, 1], [256, 54, 5, 3, 1]],
    [[128, 72, 6, 3, 1], [256, 57, 4, 3, 1]],
    [[128, 76, 6, 3, 1], [256, 60, 3, 3, 1]],
    [[256, 42, 3, 3, 1], [256, 63, 3, 3, 1]],
    [[256, 44, 3, 3, 1], [256, 88, 3, 3, 1]],
    [[256, 69, 2, 3, 1], [256, 115, 3, 3, 1]],
    [[128, 92, 5, 4, 1], [256, 96, 4, 4, 1]],
    [[256, 50, 3, 4, 1], [512, 78, 3, 3, 1]],
    [[256, 78, 2, 4, 1], [256, 208, 3, 4, 1]],
    [[256, 108, 2, 4, 1], [256, 270, 3, 4, 1]],
    [[256, 140, 2, 4, 1], [256, 144, 2, 4, 2]],
];

impl Parameters {
    /// A `butterfly` setting for a group of this size, with one slot of 256 bytes.
    ///
    /// Its estimated delivery gap is at most 10⁻⁶ with up to a quarter of the parties corrupt,
    /// or one in a group of three. Two lost onions never abort it. The estimate covers known
    /// attacks and is no proof. Use [`to_builder`](Self::to_builder) for other message sizes or
    /// more slots.
    ///
    /// A later release may strengthen a preset, so share a setting by its
    /// [bytes](Self::to_bytes).
    pub const fn preset(parties: u32) -> Result<Self, OutOfRange> {
        let builder = Self::builder(Protocol::Butterfly, parties);
        let row = match parties.saturating_sub(1).checked_ilog2() {
            Some(row) => PRESETS.split_at_checked(row as usize),
            None => None,
        };
        let Some((_, [[exact, between], ..])) = row else {
            // The builder refuses this number of parties, and says why.
            return builder.build();
        };
        let [merging, checkpoints, twins, rounds, iterations] = *if parties.is_power_of_two() {
            exact
        } else {
            between
        };
        builder
            .merging(merging)
            .checkpoints(checkpoints)
            .twins(twins)
            .epoch_rounds(rounds)
            .iterations(iterations)
            .threshold(3)
            .build()
    }
}
