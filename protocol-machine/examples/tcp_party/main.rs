//! One party of a run over TCP.
//!
//! ```text
//! tcp_party keygen my.key          # prints the public key for the roster
//! tcp_party check roster.txt       # prints the parties, and a digest to compare with theirs
//! tcp_party run --key my.key --roster roster.txt --number 1 --send 2:hello
//! ```

mod key_file;
mod links;
mod roster_file;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Parser;
use protocol_machine::{
    Input, Machine, Output, Pacer, Parameter, Parameters, PartyId, Refusal, Run,
};
use tokio::time::{Instant, timeout_at};

use links::Links;

/// One party of an anonymous exchange over TCP.
#[derive(Parser)]
enum Command {
    /// Make a key file that only its owner can read, and print its public key
    Keygen { key: PathBuf },
    /// Read a roster file, whose lines are "HOST:PORT PUBLIC-KEY", and print what it says
    Check { roster: PathBuf },
    /// Take part in a run, and print the messages received
    Run(Flags),
}

#[derive(clap::Args)]
struct Flags {
    /// Our key file, which also remembers the last run number
    #[arg(long)]
    key: PathBuf,
    /// The roster file. Its first party is number 0
    #[arg(long)]
    roster: PathBuf,
    /// The run's number: the same for all, and higher than any before
    #[arg(long)]
    number: u64,
    /// Our message, if we have one
    #[arg(long, value_name = "TO:TEXT")]
    send: Option<String>,
    /// Where to listen [default: our port in the roster, on loopback only]
    #[arg(long)]
    listen: Option<SocketAddr>,
    /// Merging, checkpoints, twins, epoch rounds, iterations, threshold [default: the preset]
    #[arg(long, value_name = "X,C,W,Y,Z,T", value_delimiter = ',')]
    setting: Vec<u32>,
    /// The longest that a round may take, in milliseconds
    #[arg(long, default_value_t = 30_000)]
    round_ms: u32,
    /// How long to wait for the others to start, in seconds
    #[arg(long, default_value_t = 300)]
    wait: u32,
}

#[tokio::main]
async fn main() -> std::process::ExitCode {
    let result = match Command::parse() {
        Command::Keygen { key } => key_file::create(&key).map(|public| println!("{public}")),
        Command::Check { roster } => roster_file::read(&roster).map(|members| print!("{members}")),
        Command::Run(flags) => take_part(&flags).await,
    };
    result
        .map_err(|error| eprintln!("error: {error:#}"))
        .map_or(1, |()| 0)
        .into()
}

fn parameters(parties: u32, setting: &[u32]) -> Result<Parameters> {
    use Parameter::{Checkpoints, EpochRounds, Iterations, Merging, Threshold, Twins};
    let names = [
        Merging,
        Checkpoints,
        Twins,
        EpochRounds,
        Iterations,
        Threshold,
    ];
    if !setting.is_empty() && setting.len() != names.len() {
        bail!("--setting needs {} numbers", names.len());
    }
    let preset = Parameters::preset(parties)?.to_builder();
    let builder = names
        .into_iter()
        .zip(setting)
        .fold(preset, |builder, (name, &value)| builder.set(name, value));
    builder.build().context("--setting")
}

async fn take_part(flags: &Flags) -> Result<()> {
    let members = roster_file::read(&flags.roster)?;
    let parameters = parameters(members.addresses.len() as u32, &flags.setting)?;
    let run = Run::new(parameters, &members.roster, flags.number)?;
    let mut identity = key_file::load(&flags.key)?;
    let previous_run = identity.last_run();
    let mut storage = Vec::new();
    storage
        .try_reserve_exact(parameters.storage_len())
        .context("--setting needs too much memory")?;
    storage.resize(parameters.storage_len(), 0);
    let mut machine = Machine::new(&run, &mut identity, rand::random(), &mut storage)?;

    if let Some(letter) = &flags.send {
        let (to, text) = letter.split_once(':').context("--send must be TO:TEXT")?;
        let to = PartyId::new(
            to.parse()
                .context("--send must start with a party's number")?,
        );
        machine
            .step(Input::Message {
                to,
                message: text.as_bytes(),
            })
            .context("--send")?;
    }
    // Most of the forming is done before anyone's clock runs.
    while machine.step(Input::Poll)? == Output::Busy {}

    let wait = Duration::from_secs(flags.wait.into());
    let mut links = Links::open(&run, &machine, &members.addresses, flags.listen, wait).await?;
    key_file::update(&flags.key, previous_run, &identity)?;

    let round_length = Duration::from_millis(flags.round_ms.into());
    let outcome = drive(&mut machine, &mut links, round_length).await;
    links.close(round_length).await;
    outcome
}

async fn drive(machine: &mut Machine<'_>, links: &mut Links, round_length: Duration) -> Result<()> {
    let (start, pacer) = (
        Instant::now(),
        Pacer::new(Duration::ZERO, round_length).needing_everyone(),
    );
    let (mut pending, mut early, mut open_round) = (Vec::new(), Vec::new(), None);
    loop {
        let now = start.elapsed();
        if now >= pacer.wake_at(machine) {
            pending.append(&mut early);
        }
        links.take_arrived(&mut pending);
        // The links bound what each peer may have here, so keeping early frames is safe.
        early.extend(
            pending.drain(..).filter(|parcel| {
                machine.step(Input::Frame(&parcel.frame)) == Err(Refusal::TooEarly)
            }),
        );

        match pacer.poll(machine, now) {
            Output::Send { to, frame } => links.send(to, frame),
            Output::Deliver(message) => println!("received {:?}", String::from_utf8_lossy(message)),
            Output::Waiting(round) if open_round != Some(round) => {
                eprintln!("round {round}");
                open_round = Some(round);
                pending.append(&mut early);
            }
            Output::Waiting(_) => {
                drop(timeout_at(start + pacer.wake_at(machine), links.wait(&mut pending)).await)
            }
            Output::Done => return Ok(()),
            Output::Aborted(reason) => bail!("the run was aborted: {reason}"),
            _ => {}
        }
    }
}
