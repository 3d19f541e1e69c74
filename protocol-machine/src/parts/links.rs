//! Each peer's keys and counts: seals and checks frames, and knows whose round is complete.

use checkpoint_prf::PairSecret;
use onion_core::{BATCH, PartyId, Round};
use rand_core::Rng;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, TryFromBytes};
use zeroize::Zeroizing;

use super::tools::CHUNK;
use crate::io::{Failure, Found, Refusal, Rejection};
use crate::keys::{FrameKeys, Link, Scheme, below, pair_secret};
use crate::storage::{Place, Set, record, record_mut};
use crate::wire::{self, Frame};

/// The memory of the links: two tables with a record for each party.
pub(crate) struct Peers<'m> {
    pub traffic: &'m mut [u8],
    pub keys: &'m mut [u8],
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Keys {
    send: [u8; 32],
    receive: [u8; 32],
}

/// The onions between us and one peer in one round. Whoever sees the link knows all of it.
#[derive(Clone, Copy, Default, TryFromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
struct Traffic {
    /// Stamps spare a sweep over the roster in each round.
    round: u16,
    sent: u32,
    received: u32,
    /// The peer's count once it has ended the round; until then, the least that this can be.
    count: u32,
    ended: bool,
}

impl Traffic {
    fn in_round(self, round: Round) -> Self {
        match round.get() as u16 {
            round if round == self.round => self,
            round => Self {
                round,
                ..Self::default()
            },
        }
    }

    const fn is_complete(self) -> bool {
        self.ended && self.received >= self.count
    }
}

/// What an end-of-round frame binds its link to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Counts {
    AtLeast,
    Exact,
    /// Nothing: we have stopped taking onions.
    Ignored,
}

#[derive(Clone)]
pub(crate) struct Links {
    me: PartyId,
    /// Each of these counts parties from the start of the roster: those that we have links with,
    /// that have their keys, that we hear in this round, and that we are telling something.
    peers: u32,
    met: u32,
    heard: u32,
    audience: u32,
    round: Round,
    /// How many peers have yet to end the round, and how many links are not complete.
    unended: u32,
    incomplete: u32,
    counts: Counts,
    /// The next party to consider for a notice, and how many are still to get one.
    next: u32,
    untold: u32,
}

impl Links {
    pub const TRAFFIC: u64 = size_of::<Traffic>() as u64;
    pub const KEYS: u64 = size_of::<Keys>() as u64;

    pub const fn new(me: PartyId, peers: u32) -> Self {
        let mut links = Self {
            me,
            peers,
            met: 0,
            heard: 0,
            audience: 0,
            round: Round::FIRST,
            unended: 0,
            incomplete: 0,
            counts: Counts::AtLeast,
            next: 0,
            untold: 0,
        };
        links.open_round(Round::FIRST, peers);
        links
    }

    pub const fn demand(&mut self, counts: Counts) {
        self.counts = counts;
    }

    /// How many of the first `parties` are not we.
    const fn others(&self, parties: u32) -> u32 {
        parties - (self.me.get() < parties) as u32
    }

    /// Exchanges keys with the next party, ourselves included; `None` after the last.
    pub fn meet<S: Scheme>(
        &mut self,
        peers: &mut Peers<'_>,
        scheme: &S,
    ) -> Result<Option<(PartyId, PairSecret)>, Failure> {
        if self.met == self.peers {
            return Ok(None);
        }
        let party = PartyId::new(self.met);
        let secret = pair_secret(scheme, party)?;
        self.keep_keys(peers, &secret)?;
        Ok(Some((party, secret)))
    }

    /// Exchanges keys with a batch of members, if they are next. Says whether they were.
    pub fn meet_members<S: Scheme>(
        &mut self,
        peers: &mut Peers<'_>,
        scheme: &S,
    ) -> Result<bool, Failure> {
        if BATCH == 1 || self.met == self.peers || self.met < scheme.run().parameters().relays() {
            return Ok(false);
        }
        let mut buffer = Zeroizing::new([[0; 32]; BATCH]);
        let secrets = buffer
            .get_mut(..BATCH.min((self.peers - self.met) as usize))
            .found()?;
        scheme.shared_secrets(PartyId::new(self.met), secrets)?;
        secrets.iter().try_for_each(|shared| {
            self.keep_keys(peers, &PairSecret::new(shared, scheme.run().id()))
        })?;
        Ok(true)
    }

    fn keep_keys(&mut self, peers: &mut Peers<'_>, secret: &PairSecret) -> Result<(), Failure> {
        let keys = FrameKeys::new(secret, self.me, PartyId::new(self.met));
        let stored: &mut Keys = record_mut(peers.keys, self.met)?;
        (stored.send, stored.receive) = (*keys.send, *keys.receive);
        self.met += 1;
        Ok(())
    }

    pub const fn open_round(&mut self, round: Round, heard: u32) {
        let others = self.others(heard);
        (self.round, self.heard, self.unended, self.incomplete) = (round, heard, others, others);
    }

    pub const fn round(&self) -> Round {
        self.round
    }

    pub const fn all_ended(&self) -> bool {
        self.unended == 0
    }

    pub const fn all_complete(&self) -> bool {
        self.incomplete == 0 || (matches!(self.counts, Counts::Ignored) && self.all_ended())
    }

    /// The other parties that this round is to bring something from.
    pub fn heard(&self) -> impl Iterator<Item = PartyId> + use<> {
        let me = self.me;
        (0..self.heard)
            .map(PartyId::new)
            .filter(move |&party| party != me)
    }

    /// Whether the link of `party` is complete, and whether the party has ended the round.
    pub fn state(&self, table: &[u8], party: PartyId) -> (bool, bool) {
        // Before a party is met, its record may not even be cleared.
        let stored = record::<Traffic>(table, party.get())
            .ok()
            .filter(|_| party.get() < self.met);
        let traffic = stored.copied().unwrap_or_default().in_round(self.round);
        let ignored = self.counts == Counts::Ignored && traffic.ended;
        (traffic.is_complete() || ignored, traffic.ended)
    }

    fn traffic<'p>(
        &self,
        peers: &'p mut Peers<'_>,
        party: PartyId,
    ) -> Result<&'p mut Traffic, Failure> {
        let traffic: &mut Traffic = record_mut(peers.traffic, party.get())?;
        *traffic = traffic.in_round(self.round);
        Ok(traffic)
    }

    /// Checks the tag of a frame that names `sender`.
    pub fn authenticate<S: Scheme>(
        &self,
        peers: &Peers<'_>,
        sender: PartyId,
        bytes: &[u8],
    ) -> Result<(), Rejection> {
        if sender.get() >= self.met {
            // Deriving the key now would let strangers make us do key exchanges.
            return Err(Refusal::TooEarly.into());
        }
        let keys: &Keys = record(peers.keys, sender.get())?;
        Ok(wire::verify(S::frame_tag, &keys.receive, bytes)?)
    }

    /// Counts an onion frame of the open round, if it is new and `store` takes it.
    pub fn take_onion(
        &mut self,
        peers: &mut Peers<'_>,
        taken: &mut Set,
        (sender, sequence): (PartyId, u32),
        store: impl FnOnce() -> Result<(), Rejection>,
    ) -> Result<(), Rejection> {
        let name = (u64::from(sender.get()) << 32) + u64::from(sequence);
        let place @ Place { value: None, .. } = taken.find_value(name)? else {
            return Err(Refusal::Duplicate.into());
        };
        let traffic = self.traffic(peers, sender)?;
        if self.counts == Counts::Exact && traffic.ended && sequence >= traffic.count {
            return Err(Failure::Miscounted(sender).into());
        }
        store()?;
        taken.put(place, name)?;
        traffic.received += 1;
        if traffic.ended {
            self.incomplete -= u32::from(traffic.received == traffic.count);
        } else {
            traffic.count = sequence.saturating_add(1).max(traffic.count);
        }
        Ok(())
    }

    /// Takes an end-of-round frame of the open round.
    pub fn take_count(
        &mut self,
        peers: &mut Peers<'_>,
        sender: PartyId,
        count: u32,
    ) -> Result<(), Rejection> {
        let traffic = self.traffic(peers, sender)?;
        if traffic.ended {
            return Err(Refusal::Duplicate.into());
        } else if self.counts == Counts::Exact && traffic.count > count {
            return Err(Failure::Miscounted(sender).into());
        }
        (traffic.ended, traffic.count) = (true, count);
        self.unended -= 1;
        self.incomplete -= u32::from(traffic.is_complete());
        Ok(())
    }

    /// Writes the header and the tag around the onion that lies in `bytes`.
    pub fn seal_onion<S: Scheme>(
        &self,
        peers: &mut Peers<'_>,
        scheme: &S,
        to: PartyId,
        bytes: &mut [u8],
    ) -> Result<(), Failure> {
        let (round, sequence) = (self.round, self.count_onion(peers, to)?);
        self.seal(
            peers,
            scheme,
            to,
            Frame::Onion {
                round,
                sequence,
                onion: &[],
            },
            bytes,
        )
    }

    /// The number of the next onion on the link to `to`.
    pub fn count_onion(&self, peers: &mut Peers<'_>, to: PartyId) -> Result<u32, Failure> {
        let traffic = self.traffic(peers, to)?;
        traffic.sent += 1;
        Ok(traffic.sent - 1)
    }

    /// Writes the frame that tells `to` how many onions it was sent in this round.
    pub fn seal_count<S: Scheme>(
        &self,
        peers: &mut Peers<'_>,
        scheme: &S,
        to: PartyId,
        bytes: &mut [u8],
    ) -> Result<(), Failure> {
        let (round, count) = (self.round, self.traffic(peers, to)?.sent);
        self.seal(peers, scheme, to, Frame::EndOfRound { round, count }, bytes)
    }

    /// Writes an abort frame, which may be due before `to` is met.
    #[inline(never)]
    pub fn seal_abort<S: Scheme>(
        &self,
        peers: &Peers<'_>,
        scheme: &S,
        to: PartyId,
        bytes: &mut [u8],
    ) -> Result<(), Failure> {
        if to.get() < self.met {
            return self.seal(peers, scheme, to, Frame::Abort, bytes);
        }
        let link = Link::new(scheme, to).map_err(|_| Failure::Scheme)?;
        link.write(Frame::Abort, bytes).map(drop).found()
    }

    /// Writes the header and the tag around the body that lies in `bytes`.
    pub fn seal<S: Scheme>(
        &self,
        peers: &Peers<'_>,
        scheme: &S,
        to: PartyId,
        frame: Frame<'_>,
        bytes: &mut [u8],
    ) -> Result<(), Failure> {
        let keys: &Keys = record(peers.keys, to.get())?;
        wire::enclose(
            &scheme.run().context,
            self.me,
            frame,
            S::frame_tag,
            &keys.send,
            bytes,
        )
    }

    /// Begins to pick a uniform set of `count` of the first `audience` parties, or all of them.
    pub fn begin_telling(&mut self, count: u32, audience: u32) {
        (self.next, self.audience, self.untold) = (0, audience, count.min(self.others(audience)));
    }

    pub const fn has_told_all(&self) -> bool {
        self.untold == 0
    }

    /// The next peer of that set, if a step's worth of one pass over the roster finds one.
    pub fn next_to_tell(&mut self, rng: &mut impl Rng) -> Option<PartyId> {
        let (others, untold) = (self.others(self.audience), self.untold);
        let end = others.min(self.next + CHUNK);
        // Telling everyone takes no randomness, so counts leave a run's onions as they are.
        let picked = (self.next..end)
            .find(|other| untold == others - other || below(rng, others - other) < untold);
        self.next = picked.map_or(end, |other| other + 1);
        self.untold -= u32::from(picked.is_some());
        picked.map(|other| PartyId::new(other + u32::from(other >= self.me.get())))
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{Bench, Vec, id};
    use super::*;

    /// Party 0 of three takes party 1's onions, and its count at `Err`. Gives the first rejection.
    fn play(exact: bool, frames: &[Result<u32, u32>]) -> Result<Vec<(PartyId, bool)>, Rejection> {
        let (mut bench, mut links) = (Bench::new(0), Links::new(id(0), 3));
        let (mut traffic, mut keys) = ([0; 64], [0; 192]);
        let peers = &mut Peers {
            traffic: &mut traffic,
            keys: &mut keys,
        };
        while links.meet(peers, &bench.tools.scheme)?.is_some() {}
        links.demand(if exact {
            Counts::Exact
        } else {
            Counts::AtLeast
        });
        links.take_count(peers, id(2), 0)?;
        for frame in frames {
            match *frame {
                Ok(sequence) => {
                    links.take_onion(peers, bench.memory().2, (id(1), sequence), || Ok(()))?
                }
                Err(count) => links.take_count(peers, id(1), count)?,
            }
        }
        let unfinished: Vec<_> = links
            .heard()
            .filter_map(|party| match links.state(peers.traffic, party) {
                (true, _) => None,
                (false, ended) => Some((party, ended)),
            })
            .collect();
        assert_eq!(links.all_complete(), unfinished.is_empty());
        Ok(unfinished)
    }

    #[test]
    fn a_link_is_complete_with_its_count_and_all_its_onions_in_any_order() {
        for frames in [
            [Ok(0), Ok(1), Err(2)],
            [Ok(1), Err(2), Ok(0)],
            [Err(2), Ok(1), Ok(0)],
        ] {
            assert_eq!(play(true, &frames).unwrap(), []);
            assert_eq!(
                play(true, &frames[..2]).unwrap(),
                [(id(1), frames[2].is_ok())]
            );
        }
        assert_eq!(
            play(true, &[Err(2), Ok(0), Ok(0)]),
            Err(Refusal::Duplicate.into())
        );
    }

    #[test]
    fn an_onion_outside_the_count_fails_only_where_counts_must_be_exact() {
        for frames in [[Ok(1), Err(1)], [Err(1), Ok(1)]] {
            assert_eq!(play(true, &frames), Err(Failure::Miscounted(id(1)).into()));
            assert_eq!(play(false, &frames).unwrap(), []);
        }
    }
}
