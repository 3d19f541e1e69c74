//! Synchronous rounds among real machines and the adversary's relays.

mod coalition;
mod recorder;
mod wire;

use chacha20::ChaCha20Rng;
use protocol_machine::{Input, Machine, Output, PartyId, Round, Scheme};
use rand::RngExt;

use crate::{Adversary, Briefing, Error, Outcome, Simulation};
use coalition::Coalition;
use wire::Wire;

/// How many frames a party sends before the next has its turn. Taking turns keeps few in flight.
const TURN: usize = 32;

type MakeScheme<'f, S> = &'f dyn Fn(PartyId) -> Result<S, protocol_machine::Error>;

/// `None` stands for a corrupt party.
type Machines<'s, S> = [Option<Machine<'s, S>>];

pub(crate) fn run<S: Scheme>(
    simulation: &Simulation,
    scheme: MakeScheme<'_, S>,
    mut rng: ChaCha20Rng,
    adversary: &mut dyn Adversary,
    progress: &mut dyn FnMut(f64),
) -> Result<Outcome, Error> {
    let parameters = simulation.parameters;
    let mut corrupt = vec![false; parameters.parties() as usize];
    simulation
        .corrupt
        .iter()
        .for_each(|party| corrupt[party.index()] = true);
    let briefing = Briefing {
        parameters,
        corrupt,
        target: simulation.target,
        seed: rng.random(),
    };
    adversary.begin(&briefing);

    let parties = || (0..parameters.parties()).map(PartyId::new);
    let len = |party| {
        if briefing.is_corrupt(party) {
            0
        } else {
            parameters.storage_len_for::<S>()
        }
    };
    let mut storage: Vec<Vec<u8>> = parties().map(|party| vec![0; len(party)]).collect();
    let coalition = Coalition::new(simulation, &briefing, scheme, &mut rng, adversary)?;
    let mut machines = Vec::new();
    for (party, storage) in parties().zip(&mut storage) {
        machines.push(if briefing.is_corrupt(party) {
            None
        } else {
            Some(start(simulation, scheme(party)?, rng.random(), storage)?)
        });
    }

    let mut wire = Wire::new(adversary, coalition);
    for round in (0..=parameters.rounds()).map(Round::new) {
        // The first output of a round comes once it is open, and in round 0 once all is formed.
        let mut sending = Vec::new();
        for party in parties() {
            if take_turn(&mut machines, party, 1, &mut wire) {
                sending.push(party);
            }
            if round == Round::FIRST {
                progress(0.5 * f64::from(party.get() + 1) / f64::from(parameters.parties()));
            }
        }
        while !sending.is_empty() {
            sending.retain(|&party| take_turn(&mut machines, party, TURN, &mut wire));
        }
        if round.get() < parameters.rounds() {
            wire.finish_round(&mut machines, &mut rng)?;
            progress(0.5 + 0.5 * f64::from(round.get() + 1) / f64::from(parameters.rounds()));
        }
    }
    Ok(wire.into_outcome(&mut machines))
}

/// A machine that has its messages and is told to start.
fn start<'s, S: Scheme>(
    simulation: &Simulation,
    scheme: S,
    seed: [u8; 32],
    storage: &'s mut [u8],
) -> Result<Machine<'s, S>, Error> {
    let mut machine = Machine::with_scheme(scheme, seed, storage)?;
    let party = machine.party();
    let letters = simulation.mail().filter(|letter| letter.0 == party);
    for input in letters
        .map(|(_, to, message)| Input::Message { to, message })
        .chain([Input::Start])
    {
        machine
            .step(input)
            .map_err(|refusal| Error::Message(party, refusal))?;
    }
    Ok(machine)
}

/// Lets `party` send up to `frames` frames, and says whether it may have more.
fn take_turn<S: Scheme>(
    machines: &mut Machines<'_, S>,
    party: PartyId,
    frames: usize,
    wire: &mut Wire<'_, S>,
) -> bool {
    let (before, rest) = machines.split_at_mut(party.index());
    let [Some(machine), after @ ..] = rest else {
        return false;
    };
    let mut sent = 0;
    while sent < frames {
        match machine.step(Input::Poll) {
            Ok(Output::Busy) => {}
            Ok(Output::Deliver(message)) => wire.outcome.delivered.push((party, message.to_vec())),
            Ok(Output::Send { to, frame }) => {
                let recipient = match to.index().checked_sub(party.index() + 1) {
                    Some(index) => &mut after[index],
                    None => &mut before[to.index()],
                };
                wire.carry((party, None), to, frame, recipient.as_mut());
                sent += 1;
            }
            _ => return false,
        }
    }
    true
}
