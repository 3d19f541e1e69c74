//! A corrupt roster member and a careless caller drive honest machines, on ideal onions.

use std::time::Duration;

use arbitrary::{Result, Unstructured};
use chacha20::ChaCha20Rng;
use protocol_machine::onion_core::{Nonce, Payload};
use protocol_machine::rand_core::SeedableRng;
use protocol_machine::{Frame, Input, PartyId, Round, Run};
use test_kit::{Field, Forger, Forgery, IdealScheme, fuzz};

use super::watched::{UNIQUE, Watched};

pub fn run(data: &[u8]) {
    // An error only means that the input has run out.
    let _ = play(&mut Unstructured::new(data));
}

/// The last party is corrupt, and has no machine.
struct World<'a> {
    run: Run<'a>,
    honest: Vec<Watched<'a>>,
    corrupt: Forger<IdealScheme<'a>>,
    /// Every frame so far, for replays, and how many of them were handed over in order.
    network: Vec<(PartyId, Vec<u8>)>,
    carried: usize,
    messages: u8,
}

fn play(input: &mut Unstructured<'_>) -> Result<()> {
    let parameters = fuzz::parameters(input)?;
    let roster =
        IdealScheme::roster(parameters.parties(), input.arbitrary::<u8>()?.into()).unwrap();
    let (run, last) = (
        Run::new(parameters, &roster, 0).unwrap(),
        parameters.parties() - 1,
    );
    let mut storage =
        vec![vec![0; 2 * parameters.storage_len_for::<IdealScheme<'_>>()]; last as usize];
    let honest = (0..)
        .zip(&mut storage)
        .map(|(party, storage)| Watched::new(&run, PartyId::new(party), storage))
        .collect();
    let corrupt = Forger::new(IdealScheme::new(&run, PartyId::new(last)));
    let mut world = World {
        run,
        honest,
        corrupt,
        network: Vec::new(),
        carried: 0,
        messages: 0,
    };
    for _ in 0..200 {
        if input.is_empty() {
            break;
        }
        world.act(input)?;
    }
    (0..=parameters.rounds()).for_each(|_| world.play_round());
    Ok(())
}

impl World<'_> {
    fn act(&mut self, input: &mut Unstructured<'_>) -> Result<()> {
        let victim = input.choose_index(self.honest.len())?;
        let near = self.honest[victim]
            .round()
            .get()
            .wrapping_add_signed(*input.choose(&[0, 0, 0, 1, -1, 2])?);
        let (round, party) = (Round::new(near), &mut self.honest[victim]);
        match input.int_in_range(0..=12)? {
            0 | 1 => self.play_round(),
            2 | 3 => {
                let now = input
                    .arbitrary::<Option<u8>>()?
                    .map(|seconds| Duration::from_secs(seconds.into()));
                for _ in 0..input.arbitrary::<u8>()? {
                    party.poll(now, &mut self.network);
                }
            }
            4 => {
                self.messages += 1;
                let (to, len) = (
                    PartyId::new(input.int_in_range(0..=5)?),
                    input.int_in_range(2..=4)?,
                );
                party.give(Input::Message {
                    to,
                    message: &[UNIQUE, self.messages, 0, 0][..len],
                });
            }
            5 => {
                _ = party.give(*input.choose(&[
                    Input::CloseRound(round),
                    Input::Start,
                    Input::CloseRound(round),
                    Input::Abort,
                ])?)
            }
            6 => {
                // A stranger replays a frame, to anyone, perhaps with a changed header.
                let mut frame = input.choose(&self.network)?.1.clone();
                let (at, flip) = (
                    input.int_in_range(0..=45)?,
                    input.arbitrary::<Option<u8>>()?.unwrap_or(0),
                );
                frame[at] ^= flip;
                assert!(
                    !party.give(Input::Frame(&frame)) || flip == 0,
                    "a changed frame was taken"
                );
            }
            action => self.attack(action, victim, round, input)?,
        }
        Ok(())
    }

    /// The corrupt member sends authentic frames.
    fn attack(
        &mut self,
        action: u8,
        victim: usize,
        round: Round,
        input: &mut Unstructured<'_>,
    ) -> Result<()> {
        let (to, number) = (
            PartyId::new(victim as u32),
            u32::from(input.arbitrary::<u8>()?),
        );
        let mut onion = match action {
            7 => match self.run.peek(&input.choose(&self.network)?.1) {
                Ok((_, Frame::Onion { onion, .. })) => onion.to_vec(),
                _ => Vec::new(),
            },
            _ => self.craft(to, round, input)?,
        };
        if action == 8
            && let Some(word) = onion.get_mut(2..6)
        {
            // Any next hop or length. A zero in place of the mark makes it no unique message.
            word.copy_from_slice(&input.arbitrary::<[u8; 4]>()?);
            *onion.iter_mut().rev().nth(2).unwrap() = 0;
        }
        let copies = if action == 9 {
            u32::from(input.arbitrary::<u8>()?)
        } else {
            1
        };
        for sequence in number..number + copies {
            let frame = match action {
                10 if number == 255 => Frame::Abort,
                10 if number >= 192 => Frame::Presence {
                    piece: number / 254,
                    list: &[number as u8],
                },
                10 => Frame::EndOfRound {
                    round,
                    count: number,
                },
                _ => Frame::Onion {
                    round,
                    sequence,
                    onion: &onion,
                },
            };
            let mut frame = self.corrupt.frame(to, frame).unwrap();
            if action == 12 {
                // Its body could become another party's message, so it is made no unique one.
                let last = Field::Body(onion.len().saturating_sub(4));
                for forgery in [Forgery::new(last, 0), input.arbitrary()?] {
                    frame = self.corrupt.alter(to, &frame, forgery).unwrap();
                }
            }
            self.honest[victim].give(Input::Frame(&frame));
        }
        Ok(())
    }

    /// An onion with any route and few different nonces. Its message names its last nonce.
    fn craft(&self, to: PartyId, round: Round, input: &mut Unstructured<'_>) -> Result<Vec<u8>> {
        let mut path = Vec::new();
        let mut name = 0;
        for _ in round.get()..self.run.parameters().rounds() {
            let byte: u8 = input.arbitrary()?;
            name = byte >> 6;
            let party = if path.is_empty() {
                to
            } else {
                PartyId::new(u32::from(byte % 6))
            };
            path.push((party, Nonce::from_bytes([name; 16])));
        }
        let rng = &mut ChaCha20Rng::seed_from_u64(0);
        let onion = self
            .corrupt
            .onion(round, &path, Payload::Message(&[UNIQUE, 0, name]), rng);
        // There is none past the last round.
        assert_eq!(onion.is_err(), path.is_empty());
        Ok(onion.unwrap_or_default())
    }

    /// One round as a careful caller would drive it.
    fn play_round(&mut self) {
        for party in &mut self.honest {
            party.give(Input::Start);
            while party.poll(None, &mut self.network) {}
        }
        for (to, frame) in &self.network[self.carried..] {
            self.honest
                .get_mut(to.index())
                .map(|party| party.give(Input::Frame(frame)));
        }
        self.carried = self.network.len();
        for party in &mut self.honest {
            party.give(Input::CloseRound(party.round()));
            while party.poll(None, &mut self.network) {}
        }
    }
}
