//! The pacer, in virtual time. A round is 100 ms, and the run starts at 1,000 ms.

use std::collections::BTreeMap;
use std::time::Duration;

use chacha20::ChaCha20Rng;
use protocol_machine::rand_core::{Rng, SeedableRng};
use protocol_machine::{
    AbortReason, Builder, Counter, Frame, Input, Output, Pacer, Refusal, Round,
};

use crate::harness::{Group, Party, id, plain, small};

const fn ms(time: u64) -> Duration {
    Duration::from_millis(time)
}

const PACER: Pacer = pacer(ms(1000), ms(100));

#[expect(deprecated, reason = "these tests use toy settings of every kind")]
pub const fn pacer(start: Duration, round_length: Duration) -> Pacer {
    Pacer::new(start, round_length)
}

#[test]
fn a_timed_pacer_refuses_a_setting_that_needs_lockstep() {
    use protocol_machine::{Error, Parameters};
    let make = |parameters: Parameters| Pacer::for_setting(&parameters, ms(1000), ms(100));
    assert_eq!(
        make(Parameters::lean(16).unwrap()),
        Err(Error::NeedsLockstep)
    );
    let bears_one = Parameters::lean(16).unwrap().to_builder().threshold(2);
    for parameters in [
        Parameters::preset(16),
        Parameters::relayed(8, 4),
        bears_one.build(),
    ] {
        assert_eq!(make(parameters.unwrap()), Ok(PACER));
    }
}

/// Polls at one instant until the machine rests. Returns what it sent, and when it wants to wake.
fn settle(
    pacer: &Pacer,
    party: &mut Party,
    now: Duration,
) -> (Vec<(usize, Vec<u8>)>, Option<Duration>) {
    let mut sent = Vec::new();
    for _ in 0..100_000 {
        match pacer.poll(&mut party.machine, now) {
            Output::Busy => continue,
            Output::Send { to, frame } => sent.push((to.index(), frame.to_vec())),
            Output::Deliver(message) => party.delivered.push(message.to_vec()),
            Output::Done => party.end = Some(Ok(())),
            Output::Aborted(reason) => party.end = Some(Err(reason)),
            _ => {
                let wake = pacer.wake_at(&party.machine);
                assert!(wake > now, "a driver would spin");
                return (sent, Some(wake));
            }
        }
        if party.end.is_some() {
            return (sent, None);
        }
    }
    panic!("the machine never rests");
}

/// Each frame takes up to 40 ms, so they overtake each other, and every third comes twice.
/// Party i's clock is ahead by `skews[i]`; a party without a skew is silent.
fn run(setting: Builder, pacer: Pacer, skews: &[u64]) -> (Vec<Party>, u64) {
    let (group, rng) = (Group::new(setting), &mut ChaCha20Rng::seed_from_u64(1));
    let mut parties: Vec<_> = (0..skews.len() as u32)
        .map(|party| group.party(party, 0))
        .collect();
    for (party, next) in parties.iter_mut().zip((0..skews.len() as u32).rev()) {
        party
            .machine
            .step(Input::Message {
                to: id(next),
                message: &[next as u8],
            })
            .unwrap();
    }
    let mut events: BTreeMap<(u64, usize), Vec<Vec<u8>>> =
        (0..skews.len()).map(|party| ((0, party), vec![])).collect();
    let (mut early, mut end) = (vec![Vec::new(); skews.len()], 0);
    while let Some(((now, index), frames)) = events.pop_first() {
        let Some(party) = parties.get_mut(index).filter(|party| party.end.is_none()) else {
            continue;
        };
        early[index].extend(frames);
        // After a round closes, frames that were too early may fit, and may close the next.
        for _ in 0..3 {
            early[index].retain(|frame| party.offer(frame) == Err(Refusal::TooEarly));
            let (sent, wake) = settle(&pacer, party, ms(now + skews[index]));
            for (to, frame) in sent {
                for _ in 0..1 + u32::from(rng.next_u32() % 3 == 0) {
                    events
                        .entry((now + 1 + rng.next_u64() % 40, to))
                        .or_default()
                        .push(frame.clone());
                }
            }
            match wake {
                Some(wake) => {
                    events
                        .entry((wake.as_millis() as u64 - skews[index], index))
                        .or_default();
                }
                None => end = now,
            }
        }
    }
    (parties, end)
}

fn assert_all_delivered(parties: &[Party]) {
    for (number, party) in (0..).zip(parties) {
        assert_eq!(
            (party.end, &party.delivered),
            (Some(Ok(())), &vec![vec![number]])
        );
        assert!(party.count(Counter::Duplicate) > 0);
    }
}

#[test]
fn rounds_close_at_their_deadlines_despite_skew_reordering_and_duplicates() {
    let (parties, end) = run(small(4).threshold(1), PACER, &[0, 55, 20, 35]);
    assert_all_delivered(&parties);
    assert_eq!(end, 1000 + 8 * 100);
    assert!(parties[0].count(Counter::TooEarly) > 0);
}

#[test]
fn with_counts_a_round_closes_once_all_has_arrived_and_no_sooner() {
    for (pacer, skew) in [(PACER.closing_early(), 55), (PACER.needing_everyone(), 9)] {
        let (parties, end) = run(small(4).threshold(1), pacer, &[0, skew, 2, 5]);
        assert_all_delivered(&parties);
        assert!(end <= 1000 + 8 * 40, "{end}");
    }
}

#[test]
fn a_silent_peer_holds_nobody_past_a_deadline() {
    let ends = |setting, pacer| {
        let (parties, end) = run(setting, pacer, &[0, 0, 0]);
        (
            parties
                .iter()
                .map(|party| party.end.unwrap())
                .collect::<Vec<_>>(),
            end,
        )
    };
    assert_eq!(
        ends(small(4).threshold(99), PACER.closing_early()),
        (vec![Ok(()); 3], 1800)
    );
    assert_eq!(
        ends(small(4).checkpoints(48), PACER.closing_early()),
        (vec![Err(AbortReason::MissingCheckpoints); 3], 1300)
    );
    assert_eq!(
        ends(small(4).threshold(99), PACER.needing_everyone()),
        (vec![Err(AbortReason::Absent); 3], 1050)
    );
}

#[test]
fn a_count_closes_the_round_whether_it_comes_before_or_after_its_onions() {
    let group = Group::new(plain(2, 3));
    let onion = |sequence| group.onion_frame(1, 0, 0, sequence, &group.forge(0, &[0], 1));
    let end = group.frame(
        1,
        0,
        Frame::EndOfRound {
            round: Round::FIRST,
            count: 2,
        },
    );
    for (pacer, closes) in [(PACER.closing_early(), true), (PACER, false)] {
        for position in 0..3 {
            let (mut party, mut frames) = (group.party(0, 0), vec![onion(0), onion(1)]);
            frames.insert(position, end.clone());
            for frame in frames {
                assert_eq!(settle(&pacer, &mut party, ms(1000)).1, Some(ms(1100)));
                assert_eq!(
                    (party.offer(&frame), party.offer(&frame)),
                    (Ok(()), Err(Refusal::Duplicate))
                );
            }
            assert_eq!(
                settle(&pacer, &mut party, ms(1000)).1,
                Some(ms(if closes { 1200 } else { 1100 }))
            );
        }
    }
}

#[test]
fn needing_everyone_forgives_a_lost_onion_and_a_later_silence() {
    let (group, pacer) = (Group::new(plain(2, 3)), PACER.needing_everyone());
    let mut party = group.party(0, 0);
    settle(&pacer, &mut party, ms(1000));
    party
        .offer(&group.frame(
            1,
            0,
            Frame::EndOfRound {
                round: Round::FIRST,
                count: 1,
            },
        ))
        .unwrap();
    for now in [1100, 1200] {
        assert_eq!(settle(&pacer, &mut party, ms(now)).1, Some(ms(now + 100)));
    }
}

#[test]
fn a_jump_over_several_deadlines_aborts_rather_than_sending_late() {
    let group = Group::new(small(4).threshold(99));
    for (before, after) in [(1000, 1450), (1000, 1200), (0, 1100)] {
        let mut party = group.party(0, 0);
        settle(&PACER, &mut party, ms(before));
        let sent: Vec<_> = settle(&PACER, &mut party, ms(after))
            .0
            .into_iter()
            .map(|(_, frame)| frame)
            .collect();
        assert_eq!(sent, [1, 2, 3].map(|to| group.frame(0, to, Frame::Abort)));
        assert_eq!(party.end, Some(Err(AbortReason::Overdue)));
    }
}

#[test]
fn idle_polls_change_nothing_and_always_leave_time_to_sleep() {
    let mut party = Group::new(small(4).threshold(99)).party(0, 0);
    assert_eq!(
        settle(&PACER, &mut party, ms(999)),
        (vec![], Some(ms(1000)))
    );
    for (now, round, wake) in [
        (1000, 0, 1100),
        (1099, 0, 1100),
        (1100, 1, 1200),
        (1299, 2, 1300),
        (5, 2, 1300),
    ] {
        settle(&PACER, &mut party, ms(now));
        for _ in 0..3 {
            assert_eq!(
                PACER.poll(&mut party.machine, ms(now)),
                Output::Waiting(Round::new(round))
            );
            assert_eq!(PACER.wake_at(&party.machine), ms(wake));
        }
    }
    assert_eq!(
        pacer(Duration::MAX, Duration::MAX).deadline(Round::new(u32::MAX)),
        Duration::MAX
    );
}

#[test]
fn wherever_a_party_is_suspended_it_sends_no_late_onion_and_closes_no_round_unheard() {
    let group = Group::new(small(2).threshold(99));
    for pacer in [PACER, PACER.closing_early()] {
        for (suspended, pause) in (0..200).flat_map(|step| [(step, 100), (step, 250)]) {
            let (mut party, mut now, mut waited) = (group.party(0, 0), ms(1000), Vec::new());
            for step in 0.. {
                now += ms(if step == suspended { pause } else { 0 });
                let round = party.machine.round();
                match pacer.poll(&mut party.machine, now) {
                    Output::Send { frame, .. } if frame.len() > Frame::OVERHEAD => {
                        assert!(now < pacer.deadline(round))
                    }
                    Output::Waiting(round) => {
                        waited.push(round);
                        now = now.max(pacer.wake_at(&party.machine));
                    }
                    Output::Done | Output::Aborted(_) => break,
                    _ => assert!(
                        (0..round.get()).all(|round| waited.contains(&Round::new(round))),
                        "{suspended}"
                    ),
                }
            }
        }
    }
}

#[test]
fn a_jump_in_the_last_round_does_not_end_as_done() {
    let mut party = Group::new(plain(2, 1)).party(0, 0);
    for now in [1000, 1100, 1300] {
        settle(&PACER, &mut party, ms(now));
    }
    assert_eq!(party.end, Some(Err(AbortReason::Overdue)));
}

#[test]
fn junk_that_keeps_a_party_from_ever_waiting_aborts_it_and_pushes_nothing_out() {
    let group = Group::new(plain(2, 2));
    let mut party = group.party(0, 0);
    while party.count(Counter::Received) < 16 {
        // With `batch`, fewer than eight would wait to be peeled.
        for _ in 0..8 {
            let sequence = party.count(Counter::Received) as u32;
            let _ = party.offer(&group.onion_frame(1, 0, 0, sequence, &group.forge(0, &[0], 1)));
        }
        assert!(!matches!(
            PACER.poll(&mut party.machine, ms(1000)),
            Output::Waiting(_)
        ));
    }
    settle(&PACER, &mut party, ms(1100));
    assert_eq!(
        (party.end, party.machine.round()),
        (Some(Err(AbortReason::Overdue)), Round::FIRST)
    );
}
