//! The `--send` flag.

use butterfly_sim::Error;
use butterfly_sim::protocol_machine::{Parameters, PartyId, Refusal};

use crate::Complaint;
use crate::output::quoted;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// A message; repeat for more. Parties count from 0 [default: each writes to a random other]
    #[arg(long, value_name = "FROM:TO:TEXT", allow_hyphen_values = true)]
    send: Vec<String>,
}

impl Flags {
    pub fn parse(
        &self,
        parameters: &Parameters,
    ) -> Result<Vec<(PartyId, PartyId, &str)>, Complaint> {
        self.send
            .iter()
            .map(|letter| parse(parameters, letter))
            .collect()
    }
}

fn parse<'a>(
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

/// Says which flag to change, if a message is why a run was refused.
pub fn complaint(parameters: &Parameters, error: Error) -> Complaint {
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
        Error::NotOneToOne => format!("--send: {error}"),
        other => other.to_string(),
    }
}
