//! The kit as its users see it.

mod checks;
mod forger;
mod network;
mod statistics;

use test_kit::Case;
use test_kit::protocol_machine::{Parameters, PartyId, Protocol};

const fn id(party: u32) -> PartyId {
    PartyId::new(party)
}

/// Three parties with every kind of onion, of which 0 writes to 2.
fn toy() -> Case {
    let builder = Parameters::builder(Protocol::Butterfly, 3).message_size(8);
    let setting = builder
        .merging(2)
        .checkpoints(6)
        .twins(2)
        .epoch_rounds(2)
        .iterations(1)
        .threshold(1);
    Case::new(setting.build().unwrap())
        .unwrap()
        .send(id(0), id(2), "hi\n")
        .unwrap()
}
