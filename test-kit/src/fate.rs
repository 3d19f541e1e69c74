/// What a link does with a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkFate {
    /// It arrives.
    Deliver,
    /// It never arrives.
    Lose,
    /// It arrives once its round's time is up.
    Delay,
    /// Its frame arrives twice.
    Duplicate,
    /// A copy with one bit flipped near its start arrives first.
    Garble,
    /// It arrives in time, but after frames that were sent later.
    Reorder,
}

impl LinkFate {
    /// All faults, from the mildest to the worst.
    pub(crate) const FAULTS: [Self; 5] = [
        Self::Reorder,
        Self::Duplicate,
        Self::Garble,
        Self::Delay,
        Self::Lose,
    ];

    /// Whether the frame is of no use to its receiver.
    pub const fn is_loss(self) -> bool {
        matches!(self, Self::Lose | Self::Delay)
    }
}
