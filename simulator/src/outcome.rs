use protocol_machine::{AbortReason, Counter, Counters, PartyId};

/// How a run ended.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub(crate) delivered: Vec<(PartyId, Vec<u8>)>,
    pub(crate) aborted: Vec<(PartyId, AbortReason)>,
    pub(crate) counters: Vec<Counters>,
    pub(crate) onions_sent: u64,
    pub(crate) bytes_sent: u64,
}

impl Outcome {
    /// Each message with its recipient, corrupt ones too, sorted.
    pub fn delivered(&self) -> &[(PartyId, Vec<u8>)] {
        &self.delivered
    }

    /// The honest parties that aborted, sorted.
    pub fn aborted(&self) -> &[(PartyId, AbortReason)] {
        &self.aborted
    }

    /// The onions that all parties together sent to other parties.
    pub const fn onions_sent(&self) -> u64 {
        self.onions_sent
    }

    /// The bytes of all frames. Ideal onions are shorter than real ones.
    pub const fn bytes_sent(&self) -> u64 {
        self.bytes_sent
    }

    /// The sum of a counter over the honest parties.
    pub fn count(&self, counter: Counter) -> u64 {
        self.counters
            .iter()
            .map(|counters| counters.get(counter))
            .sum()
    }
}
