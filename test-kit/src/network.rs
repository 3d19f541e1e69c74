use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use protocol_machine::PartyId;

use crate::{Act, Case, Driver, Error, IdealScheme, LinkFate, Port, Seat, Trace};

/// How long a frame takes.
const LATENCY: Duration = Duration::from_millis(1);
/// How long one takes that others overtake.
const DETOUR: Duration = Duration::from_millis(10);

/// A [`Case`] under way: its drivers, and the frames between them, on virtual time.
///
/// Step it yourself to look inside, to put frames in, or to clone it and branch a search.
#[derive(Clone, Debug)]
pub struct Network<D> {
    parties: Vec<Party<D>>,
    faults: BTreeMap<u64, LinkFate>,
    sent: u64,
    /// The frames on their way, by when they arrive.
    wire: BTreeMap<Duration, Vec<Packet>>,
    now: Duration,
    /// When we stop waiting for a driver that never ends.
    horizon: Duration,
    trace: Trace,
}

#[derive(Clone, Debug)]
struct Party<D> {
    driver: D,
    inbox: VecDeque<(PartyId, Vec<u8>)>,
    wake: Option<Duration>,
    has_ended: bool,
}

#[derive(Clone, Debug)]
struct Packet {
    from: PartyId,
    to: PartyId,
    frame: Vec<u8>,
}

impl<D: Driver> Network<D> {
    /// Has `make` make each party's driver. None has worked yet.
    pub fn new(
        case: &Case,
        mut make: impl FnMut(&Seat) -> Result<D, Error>,
    ) -> Result<Self, Error> {
        let party = |seat: Seat| {
            Ok(Party {
                driver: make(&seat)?,
                inbox: VecDeque::new(),
                wake: Some(Duration::ZERO),
                has_ended: false,
            })
        };
        Ok(Self {
            parties: case.seats().map(party).collect::<Result<_, Error>>()?,
            faults: case.faults.clone(),
            sent: 0,
            wire: BTreeMap::new(),
            now: Duration::ZERO,
            horizon: Seat::PATIENCE * 4 * (case.parameters.rounds() + 4),
            trace: Trace::default(),
        })
    }

    /// Goes to the next instant at which anything happens, and lets the drivers work. It is false
    /// if there is none, or after four round lengths for each round.
    pub fn step(&mut self) -> bool {
        let wakes = self.parties.iter().filter_map(|party| party.wake);
        let arrival = self.wire.keys().next().copied();
        match wakes.chain(arrival).min() {
            Some(next) if next <= self.horizon => self.now = next,
            _ => return false,
        }
        for Packet { from, to, frame } in self.wire.remove(&self.now).unwrap_or_default() {
            if let Some(party) = self.parties.get_mut(to.index()) {
                party.inbox.push_back((from, frame));
            }
        }
        for me in (0..self.parties.len() as u32).map(PartyId::new) {
            let now = self.now;
            let acts = self
                .parties
                .get_mut(me.index())
                .and_then(|party| party.work(now));
            if let Some(acts) = acts {
                acts.iter().for_each(|act| self.carry(me, act));
                self.trace.record(now, me, acts);
            }
        }
        true
    }

    /// Steps to the end.
    pub fn finish(mut self) -> Trace {
        while self.step() {}
        self.trace
    }

    /// Makes `frame` arrive a millisecond from now, on the link from `from`. It takes no number.
    pub fn inject(&mut self, from: PartyId, to: PartyId, frame: &[u8]) {
        self.put(
            LATENCY,
            Packet {
                from,
                to,
                frame: frame.to_vec(),
            },
        );
    }

    /// The driver of `party`.
    pub fn driver(&mut self, party: PartyId) -> Option<&mut D> {
        Some(&mut self.parties.get_mut(party.index())?.driver)
    }

    /// What has happened so far.
    pub const fn trace(&self) -> &Trace {
        &self.trace
    }

    fn carry(&mut self, from: PartyId, act: &Act) {
        let Act::Sent(to, frame) = act else { return };
        let packet = Packet {
            from,
            to: *to,
            frame: frame.clone(),
        };
        let number = self.sent;
        self.sent += 1;
        match self.faults.get(&number).unwrap_or(&LinkFate::Deliver) {
            LinkFate::Deliver => self.put(LATENCY, packet),
            LinkFate::Lose => {}
            LinkFate::Delay => self.put(Seat::PATIENCE + DETOUR, packet),
            LinkFate::Reorder => self.put(DETOUR, packet),
            LinkFate::Duplicate => {
                self.put(LATENCY, packet.clone());
                self.put(DETOUR, packet);
            }
            LinkFate::Garble => {
                let mut garbled = packet.clone();
                let place = number as usize % IdealScheme::TAGGED.min(frame.len()).max(1);
                garbled
                    .frame
                    .get_mut(place)
                    .into_iter()
                    .for_each(|byte| *byte ^= 1);
                self.put(LATENCY, garbled);
                self.put(LATENCY, packet);
            }
        }
    }

    fn put(&mut self, after: Duration, packet: Packet) {
        self.wire.entry(self.now + after).or_default().push(packet);
    }
}

impl<D: Driver> Party<D> {
    /// What its driver does, if that has a reason to work.
    fn work(&mut self, now: Duration) -> Option<Vec<Act>> {
        let is_due = !self.inbox.is_empty() || self.wake.is_some_and(|wake| wake <= now);
        if self.has_ended || !is_due {
            return None;
        }
        let mut port = Port::new(now, core::mem::take(&mut self.inbox));
        self.driver.work(&mut port);
        self.inbox = port.inbox;
        self.has_ended = port.acts.iter().any(|act| matches!(act, Act::Ended(_)));
        // Time must move on, even for a driver that asks for the past.
        let wake = port.wake.map(|wake| wake.max(now + LATENCY));
        let standing = self.wake.filter(|&wake| wake > now);
        self.wake = wake.or(standing).filter(|_| !self.has_ended);
        Some(port.acts)
    }
}
