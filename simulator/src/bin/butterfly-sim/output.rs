//! Pieces that the reports share.

use std::io::Write;

use butterfly_sim::Estimate;
use butterfly_sim::protocol_machine::{Parameter, Parameters};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

/// The parameters that have a flag, in the order in which they are shown.
pub const TUNABLE: [Parameter; 10] = [
    Parameter::Parties,
    Parameter::Merging,
    Parameter::Checkpoints,
    Parameter::Twins,
    Parameter::EpochRounds,
    Parameter::Iterations,
    Parameter::Threshold,
    Parameter::MessageSize,
    Parameter::Slots,
    Parameter::Servers,
];

/// Writes a line to standard error, if that can be done.
pub fn tell(line: std::fmt::Arguments<'_>) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// A bar on standard error, drawn only if that is a terminal.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {elapsed}");
        Self(
            ProgressBar::new(1000)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())),
        )
    }

    pub fn show(&self, share: f64) {
        self.0.set_position((share * 1000.0) as u64);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

/// Users' text in quotes, with all that could steer a terminal spelled out.
pub fn quoted(text: &str) -> String {
    let steers = |c: char| {
        c.is_control()
            || matches!(c, '"' | '\\' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let spell = |c: char| {
        if steers(c) {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    format!("\"{}\"", text.chars().map(spell).collect::<String>())
}

pub fn size(bytes: f64) -> String {
    indicatif::HumanBytes(bytes as u64).to_string()
}

/// The parameters in which the protocol has a choice, as (name, value).
pub fn choices(parameters: &Parameters) -> impl Iterator<Item = (&'static str, u32)> {
    let used = TUNABLE
        .into_iter()
        .filter(|&parameter| parameters.protocol().uses(parameter));
    used.filter(|&parameter| parameter != Parameter::Parties)
        .map(|parameter| (parameter.name(), parameters.get(parameter)))
}

pub fn describe(parameters: &Parameters) -> String {
    let choices: Vec<String> = choices(parameters)
        .map(|(name, value)| format!("{} {value}", name.replace('_', " ")))
        .collect();
    format!(
        "{}, {} parties: {}",
        parameters.protocol(),
        parameters.parties(),
        choices.join(", ")
    )
}

/// An estimate, with what it assumes.
pub struct Verdict {
    pub estimate: Estimate,
    corrupt: u32,
    lockstep: bool,
}

impl Verdict {
    pub fn new(parameters: &Parameters, corrupt: u32, lockstep: bool) -> Self {
        Self::worst(parameters, corrupt, lockstep, 0)
    }

    /// The verdict on the weakest run from which up to `absent` honest relays are missing.
    pub fn worst(parameters: &Parameters, corrupt: u32, lockstep: bool, absent: u32) -> Self {
        let estimate = if lockstep {
            Estimate::lockstep
        } else {
            Estimate::new
        };
        Self {
            estimate: Estimate::weakest(parameters, absent, |size| estimate(size, corrupt)),
            corrupt,
            lockstep,
        }
    }

    /// The object `fields`, with the keys of the setting and of the estimate added.
    pub fn json(&self, parameters: &Parameters, mut fields: Value) -> String {
        fields["protocol"] = json!(parameters.protocol().name());
        fields["rounds"] = json!(parameters.rounds());
        for parameter in TUNABLE {
            fields[parameter.name()] = json!(parameters.get(parameter));
        }
        fields["corrupt"] = json!(self.corrupt);
        fields["lockstep"] = json!(self.lockstep);
        fields["estimated_gap"] = json!(self.estimate.gap());
        fields.to_string()
    }

    pub fn line(&self) -> String {
        let (gap, corrupt) = (self.estimate.gap(), self.corrupt);
        let claim = if gap < 1.0 {
            "against known attacks; not a proof"
        } else {
            "no protection is claimed"
        };
        let network = if self.lockstep {
            "in lockstep, the network can only stop a run"
        } else {
            "on timed rounds this assumes reliable links; --lockstep does not"
        };
        format!("estimated delivery gap with {corrupt} corrupt: {gap:.1e} ({claim})\n{network}")
    }
}
