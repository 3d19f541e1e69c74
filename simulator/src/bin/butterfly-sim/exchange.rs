//! `exchange`: one honest run.

use std::time::Instant;

use butterfly_sim::protocol_machine::{Parameters, PartyId, Refusal};
use butterfly_sim::{Error, Onions, Passive, Simulation};
use chacha20::ChaCha20Rng;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use serde_json::json;

use crate::output::{Progress, describe, json_report, quoted, size};
use crate::setting::{ONIONS, one_of};
use crate::{Complaint, setting};

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    setting: setting::Flags,
    /// A message; repeat for more. Parties count from 0 [default: each writes to a random other]
    #[arg(long, value_name = "FROM:TO:TEXT", allow_hyphen_values = true)]
    send: Vec<String>,
    /// The cryptography
    #[arg(long, default_value = "real", value_parser = one_of(&ONIONS))]
    onions: Onions,
}

pub fn run(flags: &Flags) -> Result<String, Complaint> {
    let (parameters, seed) = (
        flags.setting.parameters(flags.onions)?,
        flags.setting.seed()?,
    );
    let mut simulation = Simulation::new(parameters).onions(flags.onions).seed(seed);
    for letter in &flags.send {
        let (from, to, text) = parse_letter(&parameters, letter)?;
        simulation = simulation.send(from, to, text);
    }
    if flags.send.is_empty() {
        simulation = greetings(simulation, seed);
    }

    let (progress, start) = (Progress::new(), Instant::now());
    let outcome = simulation.run_with_progress(&mut Passive, &mut |share| progress.show(share));
    let outcome = outcome.map_err(|error| complaint(&parameters, error))?;
    let seconds = start.elapsed().as_secs_f64();

    let delivered = outcome
        .delivered()
        .iter()
        .map(|(to, message)| (to.get(), String::from_utf8_lossy(message)));
    let aborted = outcome.aborted().iter();
    if flags.setting.json {
        let fields = json!({
            "delivered": delivered.map(|(to, text)| json!({"to": to, "text": text})).collect::<Vec<_>>(),
            "aborted": aborted.map(|(party, _)| party.get()).collect::<Vec<_>>(),
            "onions_sent": outcome.onions_sent(),
            "bytes_sent": outcome.bytes_sent(),
            "seed": seed,
        });
        return Ok(json_report(&parameters, fields));
    }
    let mut lines = vec![describe(&parameters), String::new()];
    lines.extend(delivered.map(|(to, text)| format!("party {to} received {}", quoted(&text))));
    lines.extend(aborted.map(|(party, reason)| format!("party {party} aborted: {reason}")));
    lines.push(format!(
        "\n{} rounds, {} onions, {} sent, {seconds:.2} s (seed {seed})",
        parameters.rounds(),
        outcome.onions_sent(),
        size(outcome.bytes_sent() as f64)
    ));
    Ok(lines.join("\n"))
}

fn parse_letter<'a>(
    parameters: &Parameters,
    letter: &'a str,
) -> Result<(PartyId, PartyId, &'a str), Complaint> {
    let party = |text: &str| {
        text.parse()
            .ok()
            .filter(|&party| party < parameters.parties())
            .map(PartyId::new)
    };
    let mut parts = letter.splitn(3, ':');
    match (
        parts.next().and_then(party),
        parts.next().and_then(party),
        parts.next(),
    ) {
        (Some(from), Some(to), Some(text)) => Ok((from, to, text)),
        _ => Err(format!(
            "--send must be FROM:TO:TEXT with parties from 0 to {}, not {}",
            parameters.parties() - 1,
            quoted(letter)
        )),
    }
}

/// Everyone writes to the next party of a random circle.
fn greetings(simulation: Simulation, seed: u64) -> Simulation {
    let parameters = *simulation.parameters();
    let mut circle: Vec<PartyId> = (0..parameters.parties()).map(PartyId::new).collect();
    circle.shuffle(&mut ChaCha20Rng::seed_from_u64(!seed));
    circle
        .iter()
        .zip(circle.iter().cycle().skip(1))
        .fold(simulation, |simulation, (&from, &to)| {
            let mut text = format!("hello from {from}");
            text.truncate(parameters.message_size() as usize);
            simulation.send(from, to, text)
        })
}

fn complaint(parameters: &Parameters, error: Error) -> Complaint {
    match error {
        Error::Message(party, Refusal::MessageTooLong { limit }) => {
            format!(
                "--send: the text of party {party} must have 0 to {limit} bytes; raise --message-size for more"
            )
        }
        Error::Message(party, Refusal::NoFreeSlot) => {
            format!(
                "--send: party {party} may send 0 to {} messages; raise --slots for more",
                parameters.slots()
            )
        }
        other => other.to_string(),
    }
}
