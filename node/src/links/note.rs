//! What a link carries beside frames and the time. Nothing that a run sends may depend on it.

use protocol_machine::PartyId;

use crate::bytes::{take, take_u32, take_u64};

/// No frame begins with this.
const MARK: u8 = 0xff;
/// The most parties that a note names.
pub(crate) const NAMED: usize = 16;

pub(super) enum Note {
    Stall(Stall),
    /// Another connection with your key has taken the place of this one. It has a proof, as it makes us wait.
    Replaced([u8; 16]),
}

/// Whom a relay has waited for in vain. It bears no proof.
#[derive(Clone)]
pub(crate) struct Stall {
    pub run: u64,
    pub lacks_quorum: bool,
    /// Whether all of them were connected, and had about its time.
    pub may_be_slow: bool,
    pub count: u32,
    pub named: Vec<PartyId>,
}

impl Note {
    pub fn to_bytes(&self) -> Vec<u8> {
        let stall = match self {
            Self::Stall(stall) => stall,
            Self::Replaced(proof) => return [&[MARK, 2][..], proof].concat(),
        };
        let mut bytes = vec![MARK, 1];
        bytes.extend(stall.run.to_be_bytes());
        bytes.extend([stall.lacks_quorum, stall.may_be_slow].map(u8::from));
        bytes.extend(stall.count.to_be_bytes());
        bytes.extend(
            stall
                .named
                .iter()
                .flat_map(|party| party.get().to_be_bytes()),
        );
        bytes
    }

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let input = &mut match bytes {
            [MARK, 1, rest @ ..] => rest,
            [MARK, 2, proof @ ..] => return proof.try_into().ok().map(Self::Replaced),
            _ => return None,
        };
        let run = take_u64(input)?;
        let [lacks_quorum, may_be_slow] = take(input)?.map(|flag| flag != 0);
        let count = take_u32(input)?;
        let named = std::iter::from_fn(|| take_u32(input))
            .take(NAMED)
            .map(PartyId::new)
            .collect();
        Some(Self::Stall(Stall {
            run,
            lacks_quorum,
            may_be_slow,
            count,
            named,
        }))
    }
}
