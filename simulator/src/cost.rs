use protocol_machine::onion_core::Hpke;
use protocol_machine::{Frame, Parameters, Protocol, Round};

/// What one party spends on an honest run with real onions, on average.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    onions: f64,
    bytes: f64,
}

impl Cost {
    /// Works the cost out from the setting, without running it.
    pub fn of(parameters: &Parameters) -> Self {
        let (last, mixing) = (parameters.rounds() - 1, parameters.mixing_rounds());
        let mut cost = Self {
            onions: 0.0,
            bytes: 0.0,
        };
        let mut alive = parameters.onions_formed();
        for round in 0..=last {
            let choices = match round {
                _ if round == 0 || round == last => parameters.parties(),
                _ if round < mixing && parameters.protocol() == Protocol::Butterfly => 2,
                _ => parameters.servers(),
            };
            let sent = f64::from(alive) * (1.0 - 1.0 / f64::from(choices));
            let onion = parameters
                .layout()
                .onion_len::<Hpke<'_>>(Round::new(round))
                .unwrap_or(0);
            cost.onions += sent;
            cost.bytes += sent * (onion + Frame::OVERHEAD) as f64;
            if let Some(level) = parameters.merge_level(Round::new(round)) {
                alive -= parameters.slots() * (parameters.merging() >> level) + parameters.twins();
            }
        }
        cost
    }

    /// The onions that it sends to other parties: the paper's onion cost.
    pub const fn onions(&self) -> f64 {
        self.onions
    }

    /// The bytes of their frames.
    pub const fn bytes(&self) -> f64 {
        self.bytes
    }
}
