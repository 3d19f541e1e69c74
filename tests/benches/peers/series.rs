//! A whole group's series, against the same runs without one.

use std::ops::DerefMut;
use std::time::Duration;

use butterfly_tests::group;
use butterfly_tests::timing::{Passes, seconds};
use gap_estimate::Planner;
use protocol_machine::onion_core::Assembly;
use protocol_machine::{
    Input, Machine, Output, Parameters, PartyId, Protocol, PublicKey, Refusal, Roster, Run,
};
use run_series::message_board::Format;
use run_series::{self as series, Group, OwnedSeries, Room};

const PERIOD: Duration = Duration::from_secs(60);

type Keys = Roster<Vec<PublicKey>>;

/// Gives each party in turn its frames, until none is left. Returns the messages delivered.
fn flow<P>(
    parties: &mut [P],
    mut work: impl FnMut(&mut P, Vec<(usize, Vec<u8>)>, &mut dyn FnMut(PartyId, &[u8])) -> usize,
) -> usize {
    let (mut queues, mut delivered) = (vec![Vec::new(); parties.len()], 0);
    loop {
        for (me, party) in parties.iter_mut().enumerate() {
            let frames = std::mem::take(&mut queues[me]);
            delivered += work(party, frames, &mut |to, frame| {
                queues[to.index()].push((me, frame.to_vec()))
            });
        }
        if queues.iter().all(Vec::is_empty) {
            return delivered;
        }
    }
}

fn bare(parameters: Parameters, roster: &Keys, number: u64, storage: &mut [Vec<u8>]) -> usize {
    let run = Run::new(parameters, roster, number).unwrap();
    let mut machines: Vec<_> = (0..)
        .zip(storage)
        .map(|(party, storage)| {
            (
                group::machine(&run, party, Assembly::detect(), storage),
                Vec::new(),
            )
        })
        .collect();
    machines
        .iter_mut()
        .for_each(|(machine, _)| group::submit(machine, &parameters));
    flow(
        &mut machines,
        |(machine, early): &mut (Machine<'_, _>, Vec<_>), frames, send| {
            early.extend(frames);
            let mut delivered = 0;
            loop {
                let kept = early.len();
                early.retain(|(_, frame)| {
                    machine.step(Input::Frame(frame)) == Err(Refusal::TooEarly)
                });
                delivered += group::drain(machine, &mut *send).len();
                if early.is_empty()
                    || (early.len() == kept
                        && matches!(machine.step(Input::Poll), Ok(Output::Waiting(_))))
                {
                    return delivered;
                }
            }
        },
    )
}

fn in_series(parties: &mut [OwnedSeries<&[PublicKey], Assembly>], now: Duration) -> usize {
    let count = parties.len() as u32;
    for (me, party) in (0..).zip(&mut *parties) {
        party
            .deref_mut()
            .step(series::Input::Message {
                to: PartyId::new((me + 1) % count),
                message: b"hello",
                named: false,
            })
            .unwrap();
    }
    // On a board, members fetch after the pause.
    flow_at(parties, now) + flow_at(parties, now + PERIOD / 2)
}

fn flow_at(parties: &mut [OwnedSeries<&[PublicKey], Assembly>], now: Duration) -> usize {
    flow(parties, |party, frames, send| {
        frames
            .iter()
            .for_each(|(from, frame)| _ = party.offer(PartyId::new(*from as u32), frame));
        let mut delivered = 0;
        loop {
            match party.poll(now) {
                series::Output::Send { to, frame } | series::Output::SendOnce { to, frame } => {
                    send(to, frame)
                }
                series::Output::Store(_) => _ = party.confirm(),
                series::Output::Deliver { .. } => delivered += 1,
                series::Output::Waiting(_) => return delivered,
                _ => {}
            }
        }
    })
}

/// 4 servers and 20 members on a board: with the setting that `init --board` plans, and with the preset.
pub fn measure_small_group() -> Passes {
    let item = Format::SMALLEST.item_len() as u32;
    let planner = Planner::new(24, 1, 1e-6)
        .protocol(Protocol::Relayed)
        .servers(4);
    let planned = planner
        .lockstep(true)
        .tolerate(0)
        .message_size(item)
        .plan()
        .unwrap();
    let preset = Parameters::relayed(24, 4)
        .unwrap()
        .to_builder()
        .message_size(item)
        .build()
        .unwrap();
    let roster = group::roster(24);
    let mut groups = [
        ("small group, planned", planned),
        ("small group, preset", preset),
    ]
    .map(|(name, parameters)| {
        let agreed = Group::new(parameters, roster.digest(), PERIOD)
            .unwrap()
            .with_board()
            .unwrap();
        (name, start_all(agreed, &roster))
    });
    let mut passes = Passes::default();
    for run in 0..5 {
        for (name, parties) in &mut groups {
            passes.record(
                name,
                seconds(|| assert_eq!(in_series(parties, PERIOD * run), 24 * run.min(1) as usize)),
            );
        }
    }
    passes
}

fn start_all(agreed: Group, roster: &Keys) -> Vec<OwnedSeries<&[PublicKey], Assembly>> {
    let start = |party| {
        let saved = group::identity(party).into();
        OwnedSeries::with_backend(
            agreed,
            PartyId::new(party),
            saved,
            roster.keys(),
            Room::new(),
            [0; 32],
            Assembly::detect(),
        )
        .unwrap()
    };
    (0..agreed.parameters().parties()).map(start).collect()
}

/// 16 servers and 200 members, on one thread. The first pass of the series also makes its pair keys.
pub fn measure() -> Passes {
    let (parameters, roster) = (Parameters::relayed(216, 16).unwrap(), group::roster(216));
    let agreed = Group::new(parameters, roster.digest(), PERIOD).unwrap();
    let items = parameters
        .to_builder()
        .message_size(Format::SMALLEST.item_len() as u32)
        .build()
        .unwrap();
    let direct = Group::new(items, roster.digest(), PERIOD).unwrap();
    let [mut parties, mut direct, mut board] =
        [agreed, direct, direct.with_board().unwrap()].map(|agreed| start_all(agreed, &roster));
    let len = |party| {
        if party < 16 {
            parameters.storage_len()
        } else {
            parameters.member_storage_len(1024)
        }
    };
    let (mut storage, mut passes): (Vec<_>, _) = (
        (0..216).map(|party| vec![0; len(party)]).collect(),
        Passes::default(),
    );
    for run in 0..3 {
        passes.record(
            "bare runs",
            seconds(|| assert_eq!(bare(parameters, &roster, run.into(), &mut storage), 216)),
        );
        passes.record(
            "series",
            seconds(|| assert_eq!(in_series(&mut parties, PERIOD * run), 216)),
        );
        passes.record(
            "series of items' size",
            seconds(|| assert_eq!(in_series(&mut direct, PERIOD * run), 216)),
        );
        // Each board is read in its own period, and delivered in the next.
        passes.record(
            "series on a board",
            seconds(|| {
                assert_eq!(
                    in_series(&mut board, PERIOD * run),
                    216 * run.min(1) as usize
                )
            }),
        );
    }
    passes
}
