//! `series`: run after run.

use std::io::Write;

use butterfly_sim::protocol_machine::PartyId;
use butterfly_sim::{Onions, RunReport, Scenario};
use serde_json::json;

use crate::output::{Progress, Verdict, describe, quoted};
use crate::setting::{most_absent, number};
use crate::{Complaint, setting};

#[derive(clap::Args)]
#[command(after_help = "The setting starts from the lean preset, or for `relayed` from its own.")]
pub struct Flags {
    #[command(flatten)]
    setting: setting::Flags,
    /// How many periods to play; runs count from 0
    #[arg(long, default_value = "5", value_name = "R")]
    runs: String,
    /// How many corrupt relays the group is set up to bear [default: a quarter]
    #[arg(long, value_name = "COUNT")]
    corrupt: Option<String>,
    /// How many relays may be missing from a run
    #[arg(long, default_value = "0", value_name = "COUNT")]
    absent: String,
    /// How many messages each member queues at the start, to random other members
    #[arg(long, default_value = "3", value_name = "K")]
    messages: String,
    /// Stop a party in the middle of a run; repeat for more
    #[arg(long, value_name = "PARTY:RUN")]
    crash: Vec<String>,
    /// Start a party anew as a run begins; repeat for more
    #[arg(long, value_name = "PARTY:RUN")]
    restart: Vec<String>,
    /// Deliver by the board, on `relayed`. Each member's first message is then unnamed, and the others named
    #[arg(long)]
    board: bool,
    /// Let a party sleep from one run to another, both included; repeat for more
    #[arg(long, value_name = "PARTY:FROM:TO")]
    sleep: Vec<String>,
}

pub fn run(mut flags: Flags) -> Result<String, Complaint> {
    if flags.board {
        flags.setting.prefer_a_board();
    }
    flags.setting.prefer_presets();
    let (parameters, seed) = (
        flags.setting.parameters(Onions::Real)?,
        flags.setting.seed()?,
    );
    let (relays, runs) = (
        parameters.relays(),
        number("runs", &flags.runs, 1..=1_000_000)?,
    );
    let corrupt = setting::corrupt(flags.corrupt.as_deref(), &parameters, (relays - 1) / 2)?;
    let absent = number("absent", &flags.absent, 0..=most_absent(relays, corrupt))?;
    let moment = |flag: &str, text: &str| {
        let parsed = text
            .split_once(':')
            .and_then(|(party, run)| party.parse().ok().zip(run.parse().ok()));
        let valid = parsed.filter(|&(party, run)| party < parameters.parties() && run < runs);
        valid.map(|(party, run)| (PartyId::new(party), run)).ok_or_else(|| {
            format!("--{flag} must be PARTY:RUN with a party from 0 to {} and a run from 0 to {}, not {}", parameters.parties() - 1, runs - 1, quoted(text))
        })
    };
    let messages = number("messages", &flags.messages, 0..=Scenario::MAX_MESSAGES)?;
    let mut scenario = Scenario::new(parameters, corrupt)
        .absent(absent)
        .messages(messages)
        .board(flags.board)
        .seed(seed);
    for text in &flags.crash {
        let (party, run) = moment("crash", text)?;
        scenario = scenario.crash(party, run);
    }
    for text in &flags.restart {
        let (party, run) = moment("restart", text)?;
        scenario = scenario.restart(party, run);
    }

    for text in &flags.sleep {
        let parsed = text
            .rsplit_once(':')
            .and_then(|(start, last)| moment("sleep", start).ok().zip(last.parse::<u64>().ok()));
        let ((party, first), last) = parsed.filter(|((_, first), last)| first <= last).ok_or_else(|| {
            format!("--sleep must be PARTY:FROM:TO with a party from 0 to {}, FROM from 0 to {} and TO no less, not {}", parameters.parties() - 1, runs - 1, quoted(text))
        })?;
        scenario = scenario.sleep(party, first..=last);
    }

    let (progress, json) = (flags.setting.json.then(Progress::new), flags.setting.json);
    let mut show = |report: &RunReport| match &progress {
        Some(progress) => progress.show((report.run + 1) as f64 / runs as f64),
        None => _ = writeln!(std::io::stdout(), "{}", line(report)),
    };
    let report = scenario
        .quorum(flags.setting.quorum_of(&parameters, flags.board)?)
        .run(runs, &mut show)
        .map_err(|error| error.to_string())?;
    let (verdict, begun) = (
        Verdict::worst(&parameters, corrupt, true, absent),
        report.completed + report.aborted,
    );
    let total = (verdict.estimate.gap() * begun as f64).min(1.0);
    if json {
        let fields = json!({
            "runs": runs,
            "absent": absent,
            "completed": report.completed,
            "aborted": report.aborted,
            "sent": report.sent,
            "delivered": report.delivered,
            "duplicates": report.duplicates,
            "total_gap": total,
            "seed": seed,
        });
        return Ok(verdict.json(&parameters, fields));
    }
    Ok(format!(
        "\n{}\n{} completed and {} aborted; {} of {} messages delivered, {} twice (seed {seed})\n{}\nover the {begun} begun: {total:.1e}",
        describe(&parameters),
        report.completed,
        report.aborted,
        report.delivered,
        report.sent,
        report.duplicates,
        verdict.line(),
    ))
}

fn line(report: &RunReport) -> String {
    let result = match report.result {
        Some(Ok(())) => "completed".into(),
        Some(Err(reason)) if report.has_board => {
            format!("completed without unnamed messages, as {reason}")
        }
        Some(Err(reason)) => format!("aborted, as {reason}"),
        None => "not held".into(),
    };
    let missing: String = report
        .missing
        .iter()
        .map(|party| format!("; party {party} is missing"))
        .collect();
    format!(
        "run {}: {result}; {} delivered{missing}",
        report.run, report.delivered
    )
}
