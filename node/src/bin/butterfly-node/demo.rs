//! `demo`: a whole group in one process, over real sockets on loopback.

use std::net::TcpListener;
use std::time::Duration;

use anyhow::{Context, Result};
use butterfly_node::protocol_machine::{Parameters, Protocol};
use butterfly_node::run_series::message_board::Format;
use butterfly_node::{Event, GroupFile, Key, Node, Options, Party, Reply};

use crate::print;
use crate::show::{Style, show};

const SERVERS: usize = 4;
const NAMES: [&str; 7] = [
    "north", "east", "south", "west", "member-a", "member-b", "member-c",
];

pub async fn run() -> Result<()> {
    tokio::time::timeout(Duration::from_secs(110), play())
        .await
        .context("the demo took too long; this machine may be too busy")?
}

async fn play() -> Result<()> {
    let (mut parties, mut seats) = (Vec::new(), Vec::new());
    for (place, name) in NAMES.into_iter().enumerate() {
        let (key, listener) = (
            Key::generate(),
            (place < SERVERS)
                .then(|| TcpListener::bind("127.0.0.1:0"))
                .transpose()?,
        );
        let address = listener
            .as_ref()
            .map(TcpListener::local_addr)
            .transpose()?
            .map(|address| address.to_string());
        parties.push(Party::new(name, key.public_key(), address.as_deref())?);
        seats.push((
            key,
            listener
                .into_iter()
                .fold(Options::default(), Options::listener),
        ));
    }
    let builder =
        Parameters::builder(Protocol::Relayed, NAMES.len() as u32).servers(SERVERS as u32);
    let parameters = builder
        .merging(4)
        .checkpoints(16)
        .twins(4)
        .epoch_rounds(2)
        .threshold(1)
        .message_size(Format::SMALLEST.item_len() as u32)
        .build()?;
    let period = Duration::from_secs(3);
    let group = GroupFile::new(parties, parameters, period, |group| {
        group
            .with_board()?
            .with_patience(period / 3)?
            .tolerating(1, 1)
    })?;
    let start = |(key, options)| Node::start(&group, key, options);
    let sleeper = seats.pop().context("the group has members")?;
    let mut servers = seats
        .drain(..SERVERS)
        .map(start)
        .collect::<Result<Vec<_>, _>>()?;
    let mut a = start(seats.remove(0))?;
    let mut b = start(seats.remove(0))?;
    print(
        "4 servers and 3 members on loopback, with a board every 3 s.\nThe setting is a quick one, and too weak to protect anyone.\n\n",
    )?;

    print(
        "member-c is asleep. member-b writes to both others under its name, and member-a to member-b without\n",
    )?;
    b.send_named("member-c", b"for when you wake up")?;
    b.send_named("member-a", b"this one has my name on it")?;
    a.send("member-b", b"guess who")?;
    await_message(&mut a, "member-a").await?;

    print(
        "\nmember-c wakes up and reads what it missed. With everyone there, the unnamed message goes\n",
    )?;
    let mut c = start(sleeper)?;
    await_message(&mut c, "member-c").await?;
    let reply = await_message(&mut b, "member-b")
        .await?
        .context("an unnamed message can be answered")?;

    print("\nkilling the server west; member-b answers, without knowing whom\n")?;
    drop(servers.pop());
    b.reply(reply, b"still here")?;
    await_message(&mut a, "member-a").await?;
    print("the group went on without west\n")
}

/// Prints the next message, and returns the means to answer it.
async fn await_message(node: &mut Node, name: &str) -> Result<Option<Reply>> {
    loop {
        let event = node.next().await.context("a node has stopped")?;
        if let (Some(line), Event::Message { posting, .. }) = (show(&event, Style::Text), &event) {
            print(&format!("{name} {line}\n"))?;
            return Ok(posting.and_then(|posting| posting.reply()));
        }
    }
}
