//! The flags that make a setting, and the one-line complaints about them.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use butterfly_sim::protocol_machine::{Builder, OutOfRange, Parameter, Parameters, Protocol};
use butterfly_sim::run_series::message_board::Format;
use butterfly_sim::{Onions, Simulation};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::Complaint;
use crate::output::{TUNABLE, tell};

/// In the order of [`TUNABLE`]: light enough to run in seconds.
const DEFAULTS: [u32; 9] = [8, 32, 128, 12, 4, 1, 3, 256, 1];
const RELAYED_DEFAULTS: [u32; 10] = [16, 8, 40, 8, 3, 1, 1, 256, 1, 4];

pub const PROTOCOLS: [(&str, Protocol); 5] = [
    ("butterfly", Protocol::Butterfly),
    ("tree", Protocol::Tree),
    ("relayed", Protocol::Relayed),
    ("checkpoint", Protocol::Checkpoint),
    ("plain", Protocol::Plain),
];

pub const ONIONS: [(&str, Onions); 2] = [("real", Onions::Real), ("ideal", Onions::Ideal)];

/// A parser for one of these names.
pub fn one_of<T: Copy + Send + Sync>(
    options: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(options.iter().map(|option| option.0)).try_map(|name| {
        options
            .iter()
            .find(|option| option.0 == name)
            .map(|option| option.1)
            .ok_or("unknown name")
    })
}

/// The name of one of these values.
pub fn name_of<T: PartialEq>(options: &[(&'static str, T)], value: &T) -> &'static str {
    let found = options.iter().find(|option| option.1 == *value);
    found.map_or("", |option| option.0)
}

/// Numbers are taken as text, so that a wrong one of any kind is answered with its range.
pub fn number<T: FromStr + PartialOrd + Display>(
    flag: &str,
    text: &str,
    range: RangeInclusive<T>,
) -> Result<T, Complaint> {
    let value = text.parse().ok().filter(|value| range.contains(value));
    value.ok_or_else(|| format!("--{flag} must be from {} to {}", range.start(), range.end()))
}

/// The `--corrupt` flag. Its default is what the presets are made for.
pub fn corrupt(text: Option<&str>, parameters: &Parameters, most: u32) -> Result<u32, Complaint> {
    let quarter = gap_estimate::usual_corrupt(parameters.relays());
    text.map_or(Ok(quarter), |text| {
        refuse_share(text, parameters.relays())?;
        number("corrupt", text, 0..=most)
    })
}

/// Answers a share of the parties, such as 0.25, 25% or 1/4, with the count that was meant.
pub fn refuse_share(text: &str, among: u32) -> Result<(), Complaint> {
    let value = |text: &str| text.trim().replace(',', ".").parse::<f64>().ok();
    let share = match (text.strip_suffix('%'), text.split_once('/')) {
        (Some(percent), _) => value(percent).map(|percent| percent / 100.0),
        (_, Some((above, below))) => value(above)
            .zip(value(below))
            .map(|(above, below)| above / below),
        _ => value(text),
    };
    match share.filter(|&share| 0.0 < share && share < 1.0) {
        Some(share) => Err(format!(
            "--corrupt must be a count, not a share: of {among} that is {}",
            (share * f64::from(among) + 1e-9) as u32
        )),
        None => Ok(()),
    }
}

/// No two halves may both run, and the honest must stay the majority.
pub fn most_absent(relays: u32, corrupt: u32) -> u32 {
    let majority = relays.saturating_sub((2 * corrupt + 1).max(2));
    majority.min(relays.saturating_sub(corrupt + 1) / 2)
}

pub fn quorum(text: Option<&str>, members: u32) -> Result<u32, Complaint> {
    let quorum = text.map_or(Ok(members), |text| number("quorum", text, 0..=members))?;
    if quorum < members {
        tell(format_args!(
            "warning: with a quorum below all {members} members, absence leaks: whoever keeps a member out sees who then receives less. The estimate leaves that out."
        ));
    }
    Ok(quorum)
}

pub fn flag(parameter: Parameter) -> String {
    format!("--{}", parameter.name().replace('_', "-"))
}

pub fn complaint(error: OutOfRange) -> Complaint {
    error
        .to_string()
        .replacen(error.parameter().name(), &flag(error.parameter()), 1)
}

#[derive(clap::Args)]
#[group(skip)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// `relayed` has lighter defaults than those below. An active adversary breaks the baselines
    /// `checkpoint` and `plain`
    #[arg(long, default_value = "butterfly", value_parser = one_of(&PROTOCOLS))]
    protocol: Protocol,
    /// Start from the library's preset for this many parties, and not from the light defaults
    #[arg(long)]
    preset: bool,
    /// Start from the lean preset, and run in lockstep, which it needs
    #[arg(long, conflicts_with_all = ["protocol", "preset"])]
    lean: bool,
    /// The size of the group [default: 8]
    #[arg(long, value_name = "N")]
    parties: Option<String>,
    /// Merging onions per message, a power of two [default: 32]
    #[arg(long, value_name = "N")]
    merging: Option<String>,
    /// Expected checkpoint onions per sender [default: 128]
    #[arg(long, value_name = "N")]
    checkpoints: Option<String>,
    /// Expected twinned checkpoints per verifier and equalizing epoch [default: 12]
    #[arg(long, value_name = "N")]
    twins: Option<String>,
    /// Rounds per epoch [default: 4]
    #[arg(long, value_name = "N")]
    epoch_rounds: Option<String>,
    /// Passes through the butterfly [default: 1]
    #[arg(long, value_name = "N")]
    iterations: Option<String>,
    /// The first number of missing checkpoints that aborts [default: 3]
    #[arg(long, value_name = "N")]
    threshold: Option<String>,
    /// The longest message [default: 256]
    #[arg(long, value_name = "BYTES")]
    message_size: Option<String>,
    /// Messages per party [default: 1]
    #[arg(long, value_name = "N")]
    slots: Option<String>,
    /// How many parties relay, in `plain` [default: all] and `relayed` [default: 4]
    #[arg(long, value_name = "N")]
    servers: Option<String>,
    /// How many members must take part, in `relayed`. Below all, absence leaks [default: all]
    #[arg(long, value_name = "COUNT")]
    quorum: Option<String>,
    /// Close a round only when it is complete, so that the network can only stop a run
    #[arg(long)]
    lockstep: bool,
    /// Fixes keys, routes and everything else [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Flags {
    pub const fn lockstep(&self) -> bool {
        self.lockstep || self.lean || matches!(self.protocol, Protocol::Relayed)
    }

    pub fn quorum(&self, parameters: &Parameters) -> Result<u32, Complaint> {
        let members = parameters.members();
        match &self.quorum {
            Some(_) if self.protocol != Protocol::Relayed => {
                Err("--quorum must be left out, as only `relayed` has members".into())
            }
            text => quorum(text.as_deref(), members),
        }
    }

    /// On a board, a lower quorum leaks something else.
    pub fn quorum_of(&self, parameters: &Parameters, has_board: bool) -> Result<u32, Complaint> {
        let members = parameters.members();
        let Some(text) = self.quorum.as_deref().filter(|_| has_board) else {
            return self.quorum(parameters);
        };
        let quorum = number("quorum", text, 0..=members)?;
        if quorum < members {
            tell(format_args!(
                "warning: with a quorum below all {members} members, an unnamed message hides only among those in its run, whom the network can pick."
            ));
        }
        Ok(quorum)
    }

    /// Takes `relayed` and the smallest items, unless something else was asked for.
    pub fn prefer_a_board(&mut self) {
        if self.protocol == Protocol::Butterfly && !self.lean {
            self.protocol = Protocol::Relayed;
        }
        self.message_size
            .get_or_insert(Format::SMALLEST.item_len().to_string());
    }

    /// Starts from the lean or the relayed preset, where there is one and no other was asked for.
    pub fn prefer_presets(&mut self) {
        self.lean |= self.protocol == Protocol::Butterfly && !self.preset;
        self.preset |= self.protocol == Protocol::Relayed;
    }

    pub fn seed(&self) -> Result<u64, Complaint> {
        // A random seed stays below 2³², so that every JSON reader takes it exactly.
        let random = || Ok(rand::random::<u32>().into());
        self.seed
            .as_deref()
            .map_or_else(random, |text| number("seed", text, 0..=u64::MAX))
    }

    /// The setting, if it is valid and small enough to simulate.
    pub fn parameters(&self, onions: Onions) -> Result<Parameters, Complaint> {
        let given = [
            &self.parties,
            &self.merging,
            &self.checkpoints,
            &self.twins,
            &self.epoch_rounds,
            &self.iterations,
            &self.threshold,
            &self.message_size,
            &self.slots,
            &self.servers,
        ];
        let relayed = self.protocol == Protocol::Relayed;
        let values: &[u32] = if relayed {
            &RELAYED_DEFAULTS
        } else {
            &DEFAULTS
        };
        let defaults = TUNABLE
            .into_iter()
            .zip(values.iter().copied())
            .filter(|&(parameter, _)| self.protocol.uses(parameter));
        let base = defaults.fold(
            Parameters::builder(self.protocol, 0),
            |builder, (parameter, value)| builder.set(parameter, value),
        );

        let (mut builder, mut chosen) = (base, Vec::new());
        let read = |text: &Option<String>, default: u32| {
            text.as_deref().map_or(Ok(default), str::parse).unwrap_or(0)
        };
        let default_parties = if relayed {
            values[0].max(read(&self.servers, 0u32).saturating_mul(2))
        } else {
            values[0]
        };
        let parties = read(&self.parties, default_parties.min(512));
        let servers = read(&self.servers, RELAYED_DEFAULTS[9].min(parties));
        let preset = match (self.protocol, self.preset, self.lean) {
            (_, false, false) => None,
            (Protocol::Butterfly, _, true) => Some(Parameters::lean(parties)),
            (Protocol::Butterfly, ..) => Some(Parameters::preset(parties)),
            (Protocol::Relayed, ..) => Some(Parameters::relayed(parties, servers)),
            (other, ..) => return Err(format!("--preset must be left out, as `{other}` has none")),
        };
        if let Some(preset) = preset {
            builder = preset.map_err(complaint)?.to_builder();
        } else if relayed {
            builder = builder.servers(servers).set(Parameter::Parties, parties);
        }
        for (parameter, text) in TUNABLE.into_iter().zip(given) {
            let Some(text) = text else { continue };
            let invalid = if parameter == Parameter::Threshold {
                0
            } else {
                u32::MAX
            };
            match text.parse() {
                // Sweeps over protocols may pass the same flags to all.
                Ok(value) if !self.protocol.uses(parameter) => chosen.push((parameter, value)),
                value => builder = builder.set(parameter, value.unwrap_or(invalid)),
            }
        }
        let parameters = builder.build().map_err(complaint)?;
        check_size(&parameters, base, onions)?;
        for (parameter, _) in chosen
            .into_iter()
            .filter(|&(parameter, value)| parameters.get(parameter) != value)
        {
            tell(format_args!(
                "note: {} has no effect in {}, where it is {}",
                flag(parameter),
                self.protocol,
                parameters.get(parameter)
            ));
        }
        Ok(parameters)
    }
}

/// Blames the flag that is furthest above its default, and finds how far it could go.
fn check_size(parameters: &Parameters, defaults: Builder, onions: Onions) -> Result<(), Complaint> {
    let fits = |builder: Builder| {
        builder.build().is_ok_and(|setting| {
            Simulation::new(setting).onions(onions).memory() <= Simulation::MAX_MEMORY
        })
    };
    if fits(parameters.to_builder()) {
        return Ok(());
    }
    let excess = |&(parameter, default): &(Parameter, u32)| {
        u64::from(parameters.get(parameter)) * 1000 / u64::from(default)
    };
    let sizes = TUNABLE
        .into_iter()
        .zip(DEFAULTS)
        .filter(|&(parameter, _)| parameter != Parameter::Threshold);
    let parameter = sizes
        .max_by_key(excess)
        .map_or(Parameter::Parties, |(parameter, _)| parameter);

    let with = |builder: Builder, value: u32| builder.set(parameter, value);
    let least = with(defaults, u32::MAX)
        .build()
        .err()
        .map_or(1, |error| *error.range().start());
    let (others, proviso) = match parameters.to_builder() {
        given if fits(with(given, least)) => (given, "the other flags as they are"),
        _ => (defaults, "the other flags at their defaults"),
    };
    let values: Vec<u32> = (least..=parameters.get(parameter))
        .filter(|value| parameter != Parameter::Merging || value.is_power_of_two())
        .collect();
    let most = values[values
        .partition_point(|&value| fits(with(others, value)))
        .saturating_sub(1)];
    Err(format!(
        "{} must be from {least} to {most} with {proviso}, or the parties need over {} GiB",
        flag(parameter),
        Simulation::MAX_MEMORY >> 30
    ))
}
