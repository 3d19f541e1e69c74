use protocol_machine::onion_core::Hpke;
use protocol_machine::{Frame, Parameters, Protocol, Round};

/// What one party spends on an honest run with real onions, on average.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    onions: f64,
    bytes: f64,
    layers: f64,
}

impl Cost {
    /// Works out a relay's cost from the setting, without running it. In `relayed` that is a server's.
    pub fn of(parameters: &Parameters) -> Self {
        let (last, relays) = (parameters.rounds() - 1, f64::from(parameters.relays()));
        let senders = f64::from(parameters.parties()) / relays;
        let mut cost = Self {
            onions: 0.0,
            bytes: 0.0,
            layers: layers(parameters, true),
        };
        for round in 0..=last {
            let (leaves, cover) = alive(parameters, round);
            let held = leaves * if round == 0 { 1.0 } else { senders } + cover;
            let sent = held * (1.0 - stays(parameters, round));
            cost.onions += sent;
            cost.bytes += sent * frame_len(parameters, round);
        }
        if parameters.protocol() == Protocol::Relayed {
            let members = parameters.members();
            let notices = (relays - 1.0) * f64::from(parameters.rounds() + members.div_ceil(8192));
            cost.bytes += (notices + f64::from(members)) * Frame::OVERHEAD as f64
                + (relays - 1.0) * f64::from(members.div_ceil(8));
        }
        cost
    }

    /// The cost of a member of `relayed`, which does not depend on how many there are.
    pub fn of_member(parameters: &Parameters) -> Self {
        let onions = alive(parameters, 0).0;
        let counts = f64::from(parameters.servers()) * Frame::OVERHEAD as f64;
        Self {
            onions,
            bytes: onions * frame_len(parameters, 0) + counts,
            layers: layers(parameters, false),
        }
    }

    /// The onions that it sends to other parties: the paper's onion cost.
    pub const fn onions(&self) -> f64 {
        self.onions
    }

    /// The bytes of their frames. In `relayed`, of all its frames.
    pub const fn bytes(&self) -> f64 {
        self.bytes
    }

    /// The layers that it seals.
    pub const fn layers(&self) -> f64 {
        self.layers
    }
}

/// The nodes of one sender's trees, and the cover of one relay, that travel in `round`.
fn alive(parameters: &Parameters, round: u32) -> (f64, f64) {
    let (since, height) = (
        round.saturating_sub(parameters.mixing_rounds()),
        parameters.merging().ilog2(),
    );
    let merges = since.div_ceil(parameters.epoch_rounds()).min(height);
    let cover = parameters.checkpoints() + parameters.twins() * (2 * height - merges);
    (
        (parameters.slots() * (parameters.merging() >> merges)).into(),
        cover.into(),
    )
}

/// The chance that the hop into `round` stays at its party.
fn stays(parameters: &Parameters, round: u32) -> f64 {
    let choices = match round {
        _ if round == 0 || round + 1 == parameters.rounds() => parameters.relays(),
        _ if round < parameters.mixing_rounds() && parameters.protocol() == Protocol::Butterfly => {
            2
        }
        _ => parameters.servers(),
    };
    f64::from(choices).recip()
}

fn frame_len(parameters: &Parameters, round: u32) -> f64 {
    let onion = parameters.layout().onion_len::<Hpke<'_>>(Round::new(round));
    (onion.unwrap_or(0) + Frame::OVERHEAD) as f64
}

fn layers(parameters: &Parameters, with_cover: bool) -> f64 {
    let sealed = |round| {
        let (leaves, cover) = alive(parameters, round);
        let always = round == 0 || round + 1 == parameters.rounds();
        (leaves + cover * f64::from(with_cover))
            * if always {
                1.0
            } else {
                1.0 - stays(parameters, round)
            }
    };
    (0..parameters.rounds()).map(sealed).sum()
}
