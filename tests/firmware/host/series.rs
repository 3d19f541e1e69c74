//! Real servers and one more member, through three runs with the firmware. The second aborts.

use std::ops::DerefMut;
use std::time::Duration;

use butterfly_tests::group;
use protocol_machine::PartyId;
use protocol_machine::onion_core::Assembly;
use rayon::prelude::*;
use run_series::{Input, Output, OwnedSeries, Room, Saved};

use crate::agreed::{self, MEMBER, PERIOD, RELAYED, SERVERS};
use crate::member::send_contacts;
use crate::qemu::{Figures, Qemu};

/// It takes two pieces, so one of them is in the run that aborts.
const LONG: [u8; 300] = [7; 300];

/// Each with its sender and its recipient.
type Frames = Vec<(u32, u32, Vec<u8>)>;

pub fn live_runs(device: &mut Qemu, figures: &mut Figures) {
    let roster = group::roster(RELAYED.parties());
    send_contacts(device, roster.digest(), roster.keys());
    let agreed = agreed::group(roster.digest()).expect("a valid group");
    let start = |party: u32| {
        let (me, saved) = (PartyId::new(party), group::identity(party).into());
        let series = OwnedSeries::with_backend(
            agreed,
            me,
            saved,
            roster.keys(),
            Room::new(),
            [1; 32],
            Assembly::detect(),
        );
        (party, series.expect("a member"), Vec::new())
    };
    let mut parties: Vec<_> = (0..SERVERS).chain([MEMBER - 1]).map(start).collect();
    let letter = Input::Message {
        to: PartyId::new(MEMBER),
        message: &LONG,
        named: false,
    };
    parties[SERVERS as usize]
        .1
        .deref_mut()
        .step(letter)
        .expect("an empty outbox");

    let (mut ends, mut received, mut stored) = (Vec::new(), Vec::new(), Vec::new());
    let mut exchange = |record: Option<(u8, &[u8])>, sent: &mut Frames| {
        record.inspect(|(kind, bytes)| device.send(*kind, bytes));
        while let Some((kind, argument, bytes)) = device.receive(figures) {
            match kind {
                agreed::FRAME => sent.push((MEMBER, argument, bytes)),
                agreed::DELIVERED => received.push(bytes),
                agreed::ENDED => ends.push(argument),
                agreed::STORE => stored = bytes,
                _ => break,
            }
        }
    };
    let mut frames = Frames::new();
    exchange(None, &mut frames);
    // In each period: its start, and when the servers stop waiting for the other members.
    for (run, now) in
        (0..3).flat_map(|run| [(run, PERIOD * run), (run, PERIOD * run + agreed.patience())])
    {
        exchange(Some((agreed::TIME, &[now.as_secs() as u8])), &mut frames);
        loop {
            frames.retain(|(from, ..)| run != 1 || *from != MEMBER);
            let work = |(me, series, delivered): &mut (u32, _, _)| {
                work(*me, series, now, &frames, delivered)
            };
            let mut sent: Frames = parties.par_iter_mut().flat_map_iter(work).collect();
            for (_, _, frame) in frames.iter().filter(|frame| frame.1 == MEMBER) {
                exchange(Some((agreed::FRAME, frame)), &mut sent);
            }
            frames = sent;
            if frames.is_empty() {
                break;
            }
        }
    }
    exchange(Some((agreed::ROUND, &[])), &mut frames);
    assert_eq!((ends, received), (vec![1, 0, 1], vec![LONG.to_vec()]));
    assert_eq!(
        parties[SERVERS as usize].2,
        [(Some(PartyId::new(MEMBER)), agreed::MESSAGE.to_vec())]
    );
    assert_eq!(
        Saved::from_bytes(&stored).map(|saved| saved.identity().last_run()),
        Ok(Some(120_001))
    );
}

fn work(
    me: u32,
    series: &mut OwnedSeries<&[protocol_machine::PublicKey], Assembly>,
    now: Duration,
    frames: &Frames,
    delivered: &mut Vec<(Option<PartyId>, Vec<u8>)>,
) -> Frames {
    for (from, _, frame) in frames.iter().filter(|frame| frame.1 == me) {
        let _ = series.offer(PartyId::new(*from), frame);
    }
    let mut sent = Frames::new();
    loop {
        match series.poll(now) {
            Output::Send { to, frame } if !(SERVERS..MEMBER - 1).contains(&to.get()) => {
                sent.push((me, to.get(), frame.to_vec()))
            }
            Output::Store(_) => _ = series.confirm(),
            Output::Deliver { from, message, .. } => delivered.push((from, message.to_vec())),
            Output::Waiting(_) => return sent,
            _ => {}
        }
    }
}
