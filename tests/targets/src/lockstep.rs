//! Honest parties in lockstep, on a network and with clocks that do what they like.

use std::collections::VecDeque;
use std::time::Duration;

use arbitrary::{Result, Unstructured};
use protocol_machine::{
    AbortReason, Frame, Input, LockstepPacer, Machine, Output, PartyId, Protocol, Refusal, Run,
};
use test_kit::{IdealScheme, fuzz};

const ROUND: Duration = Duration::from_secs(60);

/// Returns how many parties finished, and how many aborted.
pub fn run(data: &[u8]) -> (usize, usize) {
    play(&mut Unstructured::new(data)).unwrap_or_default()
}

struct Party<'a> {
    machine: Machine<'a, IdealScheme<'a>>,
    pacer: LockstepPacer,
    clock: Duration,
    early: Vec<Vec<u8>>,
    delivered: Vec<Vec<u8>>,
    end: Option<Option<AbortReason>>,
}

struct World<'a> {
    run: Run<'a>,
    parties: Vec<Party<'a>>,
    network: VecDeque<(usize, Vec<u8>)>,
    loses_aborts: bool,
}

fn play(input: &mut Unstructured<'_>) -> Result<(usize, usize)> {
    let parameters = fuzz::parameters(input)?;
    let roster =
        IdealScheme::roster(parameters.parties(), input.arbitrary::<u8>()?.into()).unwrap();
    let run = Run::new(parameters, &roster, 0).unwrap();
    let mut storage =
        vec![vec![0; parameters.storage_len_for::<IdealScheme<'_>>()]; roster.keys().len()];
    let mut mail = vec![Vec::new(); storage.len()];
    let mut world = World {
        run,
        parties: Vec::new(),
        network: VecDeque::new(),
        loses_aborts: input.arbitrary()?,
    };
    for (me, storage) in (0..).zip(&mut storage) {
        let mut machine =
            Machine::with_scheme(IdealScheme::new(&run, PartyId::new(me)), [0; 32], storage)
                .unwrap();
        let (to, message) = (input.choose_index(mail.len())?, &[me as u8]);
        machine
            .step(Input::Message {
                to: PartyId::new(to as u32),
                message,
            })
            .unwrap();
        mail[to].push(message.to_vec());
        let pacer = LockstepPacer::new(Duration::ZERO, ROUND);
        world.parties.push(Party {
            machine,
            pacer,
            clock: ROUND,
            early: Vec::new(),
            delivered: Vec::new(),
            end: None,
        });
    }
    while !input.is_empty() {
        world.act(input)?;
    }
    // The network heals. Whoever still waits then loses patience, in turn.
    for party in (0..mail.len()).flat_map(|party| [party; 2]) {
        while world.flow() {}
        world.parties[party].clock += 100 * ROUND;
    }
    while world.flow() {}

    let aborts = world
        .parties
        .iter()
        .filter(|party| party.end.unwrap().is_some());
    let (aborted, first) = (
        aborts.clone().count(),
        aborts
            .filter(|party| party.machine.party().get() < parameters.relays())
            .map(|party| party.machine.round().get())
            .min(),
    );
    for (party, expected) in world.parties.iter_mut().zip(&mail) {
        party.delivered.sort();
        match party.end.unwrap() {
            None => assert_eq!(&party.delivered, expected),
            Some(reason) => {
                assert!(
                    matches!(
                        reason,
                        AbortReason::Incomplete | AbortReason::NoQuorum | AbortReason::Told(_)
                    ),
                    "{reason}"
                );
                // Servers and members deliver the last round as it comes.
                let streams = parameters.protocol() == Protocol::Relayed;
                assert!(
                    party
                        .delivered
                        .iter()
                        .all(|message| streams && expected.contains(message))
                );
            }
        }
        let is_member = party.machine.party().get() >= parameters.relays();
        assert!(is_member || first.is_none_or(|first| party.machine.round().get() <= first + 1));
    }
    Ok((mail.len() - aborted, aborted))
}

impl World<'_> {
    fn act(&mut self, input: &mut Unstructured<'_>) -> Result<()> {
        let (party, amount) = (
            input.choose_index(self.parties.len())?,
            input.arbitrary::<u8>()?,
        );
        let frame = usize::from(amount) % self.network.len().max(1);
        let (clock, jump) = (
            &mut self.parties[party].clock,
            Duration::from_secs(amount.into()),
        );
        match input.int_in_range(0..=31)? {
            0 => drop(self.network.remove(frame)),
            1 => *clock += jump,
            2 => *clock = clock.saturating_sub(jump),
            3..=5 => self.network.extend(self.network.get(frame).cloned()),
            6..=9 => self.network.rotate_left(frame),
            10..=17 => (0..amount).for_each(|_| self.carry()),
            18..=25 => (0..amount).for_each(|_| _ = self.poll(party)),
            _ => _ = self.flow(),
        }
        Ok(())
    }

    fn carry(&mut self) {
        if let Some((to, frame)) = self.network.pop_front() {
            let party = &mut self.parties[to];
            if party.machine.step(Input::Frame(&frame)) == Err(Refusal::TooEarly) {
                party.early.push(frame);
            }
        }
    }

    /// Carries all frames and lets all work. Returns whether anything was sent.
    fn flow(&mut self) -> bool {
        (0..self.network.len()).for_each(|_| self.carry());
        (0..self.parties.len()).for_each(|party| while self.poll(party) {});
        !self.network.is_empty()
    }

    /// Returns whether there may be more to do.
    fn poll(&mut self, party: usize) -> bool {
        let Party {
            machine,
            pacer,
            clock,
            early,
            delivered,
            end,
        } = &mut self.parties[party];
        match pacer.poll(machine, *clock) {
            Output::Send { frame, .. }
                if self.loses_aborts && self.run.peek(frame).unwrap().1 == Frame::Abort => {}
            Output::Send { to, frame } => self.network.push_back((to.index(), frame.to_vec())),
            Output::Deliver(message) => delivered.push(message.to_vec()),
            Output::Waiting(_) => {
                let kept = early.len();
                early.retain(|frame| machine.step(Input::Frame(frame)) == Err(Refusal::TooEarly));
                return early.len() < kept;
            }
            Output::Done => *end = Some(None),
            Output::Aborted(reason) => *end = Some(Some(reason)),
            _ => {}
        }
        end.is_none()
    }
}
