//! Losses, the threshold, and the spread of an abort.

use std::collections::HashSet;

use protocol_machine::{AbortReason, Counter, Frame, Input, Link, Refusal, Round};
use test_kit::ChiSquare;

use crate::harness::{Group, Party, id, plain, small};

#[test]
fn fewer_losses_than_the_threshold_never_abort() {
    let group = Group::new(small(3).checkpoints(12).threshold(3));
    let mut missed = 0;
    for trial in 0..12 {
        let mut seen = 0;
        let parties = group.exchange(trial, &[], |_| {
            seen += 1;
            seen != 1 + trial && seen != 20 + 7 * trial
        });
        assert!(seen > 20 + 7 * trial);
        assert!(parties.iter().all(|party| party.end == Some(Ok(()))));
        missed += parties
            .iter()
            .map(|party| party.count(Counter::MissedCheckpoints))
            .sum::<u64>();
    }
    assert!(missed > 5, "the losses must hit checkpoints");
}

#[test]
fn a_party_aborts_at_the_diagnostic_in_which_its_tally_reaches_the_threshold() {
    // Diagnostics fall on rounds 2, 4, 6 and 8, and each brings one checkpoint per sender.
    let setting = small(2).iterations(2).merging(4).checkpoints(8).twins(0);
    let end = |setting, lost_from: u32| {
        let parties = Group::new(setting).exchange(0, &[], |packet| {
            !packet.is_onion() || packet.round < lost_from
        });
        let aborted = parties
            .iter()
            .filter(|party| party.end == Some(Err(AbortReason::MissingCheckpoints)));
        let missed = |party: &Party| {
            [Counter::MissedCheckpoints, Counter::MissedTwins].map(|counter| party.count(counter))
        };
        aborted
            .map(|party| (party.machine.round().get(), missed(party)))
            .min()
    };
    assert_eq!(end(setting.threshold(1), 0), Some((2, [1, 0])));
    assert_eq!(
        end(setting.threshold(3), 0),
        Some((4, [3, 0])),
        "misses add up while mixing"
    );
    assert_eq!(end(setting.threshold(5), 0), None, "and count alone later");
    assert_eq!(
        end(setting.checkpoints(0).twins(40).threshold(4), 5),
        Some((6, [0, 4]))
    );
}

#[test]
fn a_partner_that_drops_an_epochs_onions_makes_every_honest_party_abort() {
    let group = Group::new(small(4).checkpoints(48));
    let mail: Vec<_> = (0..4).map(|from| (from, from, vec![1])).collect();
    let parties = group.exchange(0, &mail, |packet| {
        packet.from != 3 || !(1..=2).contains(&packet.round)
    });
    for party in &parties[..3] {
        assert!(matches!(
            party.end,
            Some(Err(AbortReason::MissingCheckpoints | AbortReason::Told(_)))
        ));
        assert!(party.delivered.is_empty());
    }
}

#[test]
fn a_message_arrives_when_all_but_one_of_its_onions_are_lost() {
    let group = Group::new(small(8).merging(4).checkpoints(0).twins(0).epoch_rounds(1));
    let mail = [(0, 5, vec![42])];
    // With this seed all four onions leave the sender, so each can be lost.
    let seed = (0..)
        .find(|&seed| group.party_in(0, seed, 0).count(Counter::Sent) == 4)
        .unwrap();
    for spared in 0..=4 {
        let mut seen = 0;
        let parties = group.exchange(seed, &mail, |packet| {
            let ours = packet.round == 0 && packet.from == 0;
            seen += u32::from(ours);
            !ours || seen == spared
        });
        assert_eq!(
            parties[5].delivered,
            vec![vec![42]; usize::from(spared > 0)]
        );
    }
}

#[test]
fn an_aborting_party_tells_a_uniform_set_of_others_once() {
    for (parties, merging, told) in [(5, 2, 4), (20, 2, 16), (40, 32, 32), (300, 2, 16)] {
        let group = Group::new(small(parties).merging(merging).epoch_rounds(1));
        let mut counts = vec![0; parties as usize];
        for seed in 0..if parties == 20 { 100 } else { 2 } {
            let mut party = group.party(3, seed);
            party.machine.step(Input::Abort).unwrap();
            let packets = party.drain();
            let peers: HashSet<u32> = packets.iter().map(|packet| packet.to).collect();
            assert_eq!(
                (packets.len(), peers.len(), peers.contains(&3)),
                (told, told, false)
            );
            assert_eq!(
                packets[0].bytes,
                group.frame(3, packets[0].to, Frame::Abort)
            );
            assert_eq!(
                (party.drain(), party.end),
                (vec![], Some(Err(AbortReason::Requested)))
            );
            (0..parties)
                .filter(|peer| !peers.contains(peer))
                .for_each(|peer| counts[peer as usize] += 1);
        }
        if parties == 20 {
            counts.remove(3);
            ChiSquare::uniform::<u32>(counts).check().unwrap();
        }
    }
}

#[test]
fn a_party_that_is_told_passes_it_on_and_forwards_and_delivers_nothing() {
    let group = Group::new(plain(3, 2));
    for round in [1, 2] {
        let mut party = group.party_in(0, 0, round);
        let onion = group.onion_frame(
            1,
            0,
            round,
            0,
            &group.forge(round, &[0, 1][..3 - round as usize], 1),
        );
        party.offer(&onion).unwrap();
        party
            .machine
            .step(Input::CloseRound(party.machine.round()))
            .unwrap();
        party.offer(&group.frame(2, 0, Frame::Abort)).unwrap();
        assert_eq!(
            party.offer(&group.frame(1, 0, Frame::Abort)),
            Err(Refusal::Late)
        );
        assert_eq!(party.machine.step(Input::Abort), Err(Refusal::Late));

        let sent: Vec<_> = party
            .drain()
            .into_iter()
            .map(|packet| packet.bytes)
            .collect();
        assert_eq!(sent, [1, 2].map(|to| group.frame(0, to, Frame::Abort)));
        assert_eq!(
            (party.end, party.delivered.len()),
            (Some(Err(AbortReason::Told(id(2)))), 0)
        );
    }
}

#[test]
fn a_flood_aborts_the_run_and_pushes_nothing_out() {
    let group = Group::new(plain(3, 2));
    for round in [0, 2] {
        let mut party = group.party_in(0, 0, round);
        let (link, onion) = (
            Link::new(&group.scheme(1), id(0)).unwrap(),
            group.forge(round, &[0], 1),
        );
        let refusal = (0..500).find_map(|sequence| {
            let frame = Frame::Onion {
                round: party.machine.round(),
                sequence,
                onion: &onion,
            };
            party.offer(link.write(frame, &mut [0; 400]).unwrap()).err()
        });
        assert_eq!(refusal, Some(Refusal::Late));
        assert!(party.close().iter().all(|packet| !packet.is_onion()));
        assert_eq!(
            (party.end, party.delivered.len()),
            (Some(Err(AbortReason::Overflow)), 0)
        );
    }
}

#[test]
fn an_onion_to_ourselves_that_finds_the_mailbox_full_aborts_too() {
    let group = Group::new(plain(2, 1));
    let (link, onion) = (
        Link::new(&group.scheme(1), id(0)).unwrap(),
        group.forge(1, &[0], 1),
    );
    let end_after = |flood: u32| {
        let mut party = group.party_in(0, 0, 0);
        party
            .offer(&group.onion_frame(1, 0, 0, 0, &group.forge(0, &[0, 0], 2)))
            .unwrap();
        party.machine.step(Input::CloseRound(Round::FIRST)).unwrap();
        while party.machine.round() == Round::FIRST {
            party.machine.step(Input::Poll).unwrap();
        }
        // The flood comes before the party has moved its own onion into the last round.
        for sequence in 0..flood {
            let frame = Frame::Onion {
                round: Round::new(1),
                sequence,
                onion: &onion,
            };
            party
                .offer(link.write(frame, &mut [0; 400]).unwrap())
                .unwrap();
        }
        assert_eq!(party.count(Counter::Received), u64::from(flood) + 1);
        party.drain();
        party.end
    };
    assert_eq!(
        (0..500).find_map(end_after),
        Some(Err(AbortReason::Overflow))
    );
}
