//! A relay's word on whom it has waited for in vain. It bears no proof, so nothing that a run sends may depend on it.

use protocol_machine::PartyId;

use crate::bytes::{take, take_u32, take_u64};

/// No frame of a series begins with this.
const MARK: [u8; 2] = [0xff, 1];
/// The most parties that it names.
pub(crate) const NAMED: usize = 16;

#[derive(Clone)]
pub(crate) struct Stall {
    pub run: u64,
    pub lacks_quorum: bool,
    /// Whether all of them were connected, and had about its time.
    pub may_be_slow: bool,
    pub count: u32,
    pub named: Vec<PartyId>,
}

impl Stall {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MARK.to_vec();
        bytes.extend(self.run.to_be_bytes());
        bytes.extend([self.lacks_quorum, self.may_be_slow].map(u8::from));
        bytes.extend(self.count.to_be_bytes());
        bytes.extend(
            self.named
                .iter()
                .flat_map(|party| party.get().to_be_bytes()),
        );
        bytes
    }

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let input = &mut bytes.strip_prefix(&MARK)?;
        let run = take_u64(input)?;
        let [lacks_quorum, may_be_slow] = take(input)?.map(|flag| flag != 0);
        let count = take_u32(input)?;
        let named = std::iter::from_fn(|| take_u32(input))
            .take(NAMED)
            .map(PartyId::new)
            .collect();
        Some(Self {
            run,
            lacks_quorum,
            may_be_slow,
            count,
            named,
        })
    }
}
