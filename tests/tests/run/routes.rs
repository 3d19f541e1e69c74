//! Checkpoint, twin and merging onions look alike, even to an observer inside every party.

use std::collections::{BTreeMap, HashMap};

use butterfly_sim::{Adversary, Capture, LinkFate, Packet, Simulation};
use protocol_machine::{Parameters, PartyId, Protocol, Round};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Checkpoint,
    Twin,
    Message,
}

#[derive(Default)]
struct Observer {
    rounds: Vec<Vec<Capture>>,
    lengths: HashMap<Round, usize>,
}

impl Adversary for Observer {
    fn on_packet(&mut self, packet: &Packet) -> LinkFate {
        assert_eq!(
            *self.lengths.entry(packet.round()).or_insert(packet.bytes()),
            packet.bytes()
        );
        LinkFate::Deliver
    }

    fn on_captures(&mut self, _: Round, captures: &mut [Capture]) {
        self.rounds.push(captures.to_vec());
    }
}

/// How often each kind of onion went from one party to another after each round.
fn hops(parameters: Parameters, runs: u64) -> BTreeMap<(Kind, u32), HashMap<(u32, u32), f64>> {
    let mut counts = BTreeMap::<_, HashMap<_, _>>::new();
    let everyone = (0..parameters.parties()).map(PartyId::new);
    for seed in 0..runs {
        let simulation = Simulation::new(parameters)
            .seed(seed)
            .corrupt(everyone.clone());
        let mut observer = Observer::default();
        everyone
            .clone()
            .fold(simulation, |simulation, party| {
                simulation.send(party, party, "")
            })
            .run(&mut observer)
            .unwrap();

        let by_mark: HashMap<_, _> = observer
            .rounds
            .iter()
            .flatten()
            .map(|capture| (capture.mark(), capture))
            .collect();
        for last in observer.rounds.last().unwrap() {
            let mut family = vec![(parameters.rounds() - 1, last)];
            for index in 0.. {
                let Some(&(round, capture)) = family.get(index) else {
                    break;
                };
                family.extend(
                    capture
                        .origins()
                        .filter_map(|(_, mark)| mark)
                        .map(|mark| (round - 1, by_mark[&mark])),
                );
            }
            let merges: Vec<_> = family
                .iter()
                .filter(|(_, capture)| capture.is_pair())
                .collect();
            assert!(
                merges
                    .iter()
                    .all(|(round, _)| parameters.merge_level(Round::new(*round)).is_some())
            );
            let kind = match (last.message(), merges.len() as u32) {
                (Some(_), merges) if merges == parameters.merging() - 1 => Kind::Message,
                (None, 1) => Kind::Twin,
                (None, 0) => Kind::Checkpoint,
                other => panic!("an onion of no kind: {other:?}"),
            };
            for (round, capture) in &family[1..] {
                let hop = (capture.party().get(), capture.next().unwrap().get());
                *counts
                    .entry((kind, *round))
                    .or_default()
                    .entry(hop)
                    .or_default() += 1.0;
            }
        }
    }
    counts
}

/// The probability of each hop after `round`, from the definition of the protocol.
fn ideal(parameters: &Parameters, round: u32) -> HashMap<(u32, u32), f64> {
    let (parties, rows) = (
        parameters.parties(),
        parameters.parties().next_power_of_two(),
    );
    let walking =
        |round| parameters.protocol() == Protocol::Butterfly && round < parameters.mixing_rounds();
    let mut hops = Vec::new();
    for row in 0..if walking(round) { rows } else { parties } {
        let bit = 1 << (round / parameters.epoch_rounds() % rows.ilog2());
        let next: Vec<u32> = if walking(round + 1) {
            vec![row, row ^ bit]
        } else {
            (0..parties).collect()
        };
        hops.extend(next.into_iter().map(|next| (row % parties, next % parties)));
    }
    let mut odds = HashMap::new();
    hops.iter()
        .for_each(|hop| *odds.entry(*hop).or_default() += 1.0 / hops.len() as f64);
    odds
}

#[test]
fn all_kinds_of_onion_have_the_same_lengths_and_the_same_distribution_of_routes() {
    for (protocol, parties, epoch_rounds) in [
        (Protocol::Butterfly, 5, 2),
        (Protocol::Butterfly, 4, 1),
        (Protocol::Tree, 3, 2),
    ] {
        let builder = Parameters::builder(protocol, parties)
            .merging(4)
            .checkpoints(5)
            .twins(1)
            .threshold(1);
        let parameters = builder
            .epoch_rounds(epoch_rounds)
            .iterations(1)
            .build()
            .unwrap();
        let counts = hops(parameters, 600);
        assert_eq!(counts.len() as u32, 3 * (parameters.rounds() - 1));
        for ((kind, round), seen) in counts {
            if kind == Kind::Message && round == parameters.rounds() - 2 {
                continue; // This hop goes to the recipient.
            }
            let (odds, total) = (ideal(&parameters, round), seen.values().sum::<f64>());
            assert!(seen.keys().all(|hop| odds.contains_key(hop)));
            let outcomes = odds
                .iter()
                .map(|(hop, p)| (*seen.get(hop).unwrap_or(&0.0), p * total));
            let test = test_kit::ChiSquare::against(outcomes);
            // With few hops, six standard deviations are the tighter limit.
            let freedom = (odds.len() - 1) as f64;
            let limit = freedom + 6.0 * (2.0 * freedom).sqrt();
            assert!(
                test.check().is_ok() && test.statistic() < limit,
                "{protocol}, {kind:?}, round {round}: {test:?}"
            );
        }
    }
}
