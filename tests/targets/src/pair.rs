//! Two parties on real cryptography, with a run of four rounds.

use std::sync::LazyLock;

use protocol_machine::{
    HpkeScheme, Identity, Input, Link, Machine, Output, Parameters, PartyId, Protocol, PublicKey,
    Roster, Run,
};

fn identity(party: u8) -> Identity {
    Identity::from_secret([party + 1; 32])
}

static ROSTER: LazyLock<Roster<[PublicKey; 2]>> =
    LazyLock::new(|| Roster::new([0, 1].map(|party| identity(party).public_key())).unwrap());

pub static RUN: LazyLock<Run<'static>> = LazyLock::new(|| {
    let parameters = Parameters::builder(Protocol::Plain, 2)
        .epoch_rounds(3)
        .iterations(1)
        .message_size(6);
    Run::new(parameters.build().unwrap(), &ROSTER, 0).unwrap()
});

pub static SCHEMES: LazyLock<[HpkeScheme<'static>; 2]> =
    LazyLock::new(|| [0, 1].map(|party| identity(party).join(&RUN).unwrap()));

/// From party 1 to party 0.
pub static LINK: LazyLock<Link> =
    LazyLock::new(|| Link::new(&SCHEMES[1], PartyId::new(0)).unwrap());

/// Party 0, waiting in round 0.
pub fn waiting(storage: &mut [u8]) -> Machine<'_> {
    let mut machine = Machine::new(&RUN, &mut identity(0), [0; 32], storage).unwrap();
    machine.step(Input::Start).unwrap();
    while !matches!(machine.step(Input::Poll), Ok(Output::Waiting(_))) {}
    machine
}
