//! 1,000 members, of whom a third are shut down at any time, all writing named messages.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use butterfly_node::protocol_machine::{Parameters, Protocol};
use butterfly_node::run_series::Room;
use butterfly_node::{Event, Node, Options};
use futures_util::FutureExt;
use futures_util::future::join_all;

use crate::Stage;

const SERVERS: usize = 4;
const MEMBERS: usize = 1000;
const ROOM: Room = Room::new().pieces(1).inbox(0).deliveries(64).replies(0);
/// The most runs in which all are awake at the end, to read what is left.
const LAST_RUNS: u32 = 6;

#[derive(Default)]
struct Count {
    /// How often each message that was sent has come to its recipient.
    arrivals: BTreeMap<(usize, Vec<u8>), u32>,
    boards: std::collections::BTreeSet<u64>,
    missed: u32,
}

impl Count {
    fn note(&mut self, member: usize, event: Event) {
        match event {
            Event::Message { text, .. } => *self.arrivals.entry((member, text)).or_insert(1) += 1,
            Event::Completed { run, .. } => _ = self.boards.insert(run),
            Event::Missed => self.missed += 1,
            _ => {}
        }
    }

    fn of(&self, test: fn(u32) -> bool) -> usize {
        self.arrivals
            .values()
            .filter(|&&arrivals| test(arrivals))
            .count()
    }
}

pub async fn run(period: Duration, runs: u32) -> Result<()> {
    // With members asleep every mix stops in round 0, so a strong setting would only burn time.
    let setting = Parameters::builder(Protocol::Relayed, (SERVERS + MEMBERS) as u32)
        .servers(SERVERS as u32)
        .merging(2)
        .checkpoints(16)
        .twins(2)
        .epoch_rounds(1)
        .threshold(1);
    let (stage, listeners) = Stage::new(setting, period)?;
    let servers = listeners.into_iter().enumerate().map(|(server, listener)| {
        stage.start(server, Options::default().room(ROOM).listener(listener))
    });
    let _servers = servers.collect::<Result<Vec<_>>>()?;
    let mut members: Vec<Option<Node>> = (0..MEMBERS).map(|_| None).collect();
    let mut count = Count::default();
    for run in 0..runs + LAST_RUNS {
        // Each third sleeps for two runs in turn.
        let sleeps = |member: usize| run < runs && member % 3 == run as usize / 2 % 3;
        let leaving = members
            .iter_mut()
            .enumerate()
            .filter(|(member, _)| sleeps(*member));
        let leaving = leaving.filter_map(|(member, node)| {
            Some(
                node.take()?
                    .shutdown()
                    .map(move |left| (member, left.events)),
            )
        });
        for (member, events) in join_all(leaving).await {
            events
                .into_iter()
                .for_each(|event| count.note(member, event));
        }
        for (member, node) in members
            .iter_mut()
            .enumerate()
            .filter(|(member, _)| !sleeps(*member))
        {
            let node = match node {
                Some(node) => node,
                None => node.insert(stage.start(SERVERS + member, Options::default().room(ROOM))?),
            };
            while let Some(Some(event)) = tokio::task::unconstrained(node.next()).now_or_never() {
                count.note(member, event);
            }
            if run < runs {
                let to = (member + 1 + 7 * run as usize) % MEMBERS;
                let text = format!("{member} in {run}").into_bytes();
                node.send_named(&format!("p{}", SERVERS + to), &text)?;
                count.arrivals.insert((to, text), 0);
            }
        }
        println!(
            "period {run}: {} boards; {} sent, {} to come",
            count.boards.len(),
            count.arrivals.len(),
            count.of(|arrivals| arrivals == 0)
        );
        if run >= runs && count.of(|arrivals| arrivals == 0) == 0 {
            break;
        }
        stage.until(0.8).await?;
    }
    let lost = count.of(|arrivals| arrivals == 0);
    let doubled = count.of(|arrivals| arrivals > 1);
    println!(
        "{} sent, {lost} not delivered, {doubled} delivered twice or wrongly, {} reports of a loss",
        count.arrivals.len(),
        count.missed
    );
    ensure!(
        lost + doubled == 0,
        "not all arrived once; the period may be too short for this machine"
    );
    Ok(())
}
