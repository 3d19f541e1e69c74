//! Values from a fuzzer's bytes. A [`Case`] also works as a plain argument of a fuzz target.
//!
//! They are smaller than the strategies' are, as a fuzzer needs many runs a second.

use arbitrary::{Arbitrary, Result, Unstructured};
use protocol_machine::{Parameter, Parameters, PartyId, Protocol};

use crate::{Case, Field, Forgery, LinkFate};

/// A tiny valid setting of any protocol, with 2 to 5 parties and messages of 3 bytes.
pub fn parameters(input: &mut Unstructured<'_>) -> Result<Parameters> {
    use Protocol::{Butterfly, Checkpoint, Plain, Relayed, Tree};
    let protocol = *input.choose(&[Butterfly, Tree, Checkpoint, Plain, Relayed])?;
    let parties = input.int_in_range(2..=5)?;
    let servers = match protocol {
        Relayed => [2, parties.min(3)],
        _ => [1, 2],
    };
    let mut builder = Parameters::builder(protocol, parties).message_size(3);
    for (parameter, choices) in [
        (Parameter::Merging, &[1, 2, 4][..]),
        (Parameter::Checkpoints, &[0, 2, 9]),
        (Parameter::Twins, &[0, 2]),
        (Parameter::EpochRounds, &[1, 2]),
        (Parameter::Iterations, &[1, 2]),
        (Parameter::Threshold, &[u32::MAX, 1, 3]),
        (Parameter::Slots, &[1, 2]),
        (Parameter::Servers, &servers),
    ] {
        if protocol.uses(parameter) {
            builder = builder.set(parameter, *input.choose(choices)?);
        }
    }
    builder
        .build()
        .map_err(|_| arbitrary::Error::IncorrectFormat)
}

impl<'a> Arbitrary<'a> for Case {
    fn arbitrary(input: &mut Unstructured<'a>) -> Result<Self> {
        let unfit = |_| arbitrary::Error::IncorrectFormat;
        let setting = parameters(input)?;
        let seed: u8 = input.arbitrary()?;
        let mut case = Self::new(setting).map_err(unfit)?.seed(seed.into());
        let parties = setting.parties();
        for slot in 0..parties * setting.slots() {
            // The highest number stands for an idle slot.
            let to = input.int_in_range(0..=parties)?;
            let len = input.int_in_range(0..=3)?;
            if to < parties {
                let text = alloc::vec![slot as u8; len];
                case = case
                    .send(PartyId::new(slot % parties), PartyId::new(to), text)
                    .map_err(unfit)?;
            }
        }
        // Each fault lies so many frames after the one before.
        let mut frame = 0;
        for _ in 0..input.int_in_range(0..=31)? {
            frame += u64::from(input.arbitrary::<u8>()?);
            case = case.fault(frame, input.arbitrary()?);
        }
        Ok(case)
    }
}

/// Any fault, and so never `Deliver`. Losses are rare, as the first one ends a run in lockstep.
impl<'a> Arbitrary<'a> for LinkFate {
    fn arbitrary(input: &mut Unstructured<'a>) -> Result<Self> {
        let may_lose = input.arbitrary::<u8>()? >= 192;
        let faults = if may_lose {
            &Self::FAULTS[..]
        } else {
            &[Self::Reorder, Self::Duplicate, Self::Garble]
        };
        input.choose(faults).copied()
    }
}

impl<'a> Arbitrary<'a> for Forgery {
    fn arbitrary(input: &mut Unstructured<'a>) -> Result<Self> {
        use Field::{
            Body, Kind, Length, Number, Parameters, Roster, Round, RunNumber, Sender, Tag, Version,
        };
        let body = Body(input.arbitrary::<u8>()?.into());
        let fields = [
            Number, Round, Kind, Sender, body, Length, Version, RunNumber, Parameters, Roster, Tag,
        ];
        let field = *input.choose(&fields)?;
        // Small values are the ones that pass the next check.
        let value = match input.arbitrary()? {
            true => input.arbitrary()?,
            false => input.int_in_range(0..=7)?,
        };
        Ok(Self::new(field, value))
    }
}
