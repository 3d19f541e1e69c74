//! The caller's bytes, cut into typed regions.

mod cells;
mod queues;
mod set;
mod sizes;

pub(crate) use cells::{Cell, Cells, Label, Plan, State};
pub(crate) use sizes::Sizes;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};
use zeroize::Zeroize;

use crate::{Error, PartyId, Round};
use cells::Shelf;
use queues::Queues;
pub(crate) use set::Place;
use set::Set;

/// The most bytes that one step clears.
const CLEARED_PER_STEP: usize = 1 << 16;

/// What is kept for each party of the roster.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Peer {
    pub send_key: [u8; 32],
    pub receive_key: [u8; 32],
    /// The round that `traffic` is about. Stamps spare a sweep over the roster in each round.
    round: u32,
    traffic: Traffic,
}

/// The onions on the two links with a peer in one round.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Traffic {
    pub sent: u32,
    pub received: u32,
    /// 1 once the peer has said how many it sent.
    pub ended: u8,
    pub announced: u32,
}

impl Peer {
    pub fn traffic(&mut self, round: Round) -> &mut Traffic {
        if self.round != round.get() {
            (self.round, self.traffic) = (round.get(), Traffic::default());
        }
        &mut self.traffic
    }
}

/// A checkpoint that we verify.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Expected {
    pub nonce: [u8; 16],
    pub diagnostic: u32,
    pub twin: u8,
}

/// All that grows with the parameters. It wipes itself when dropped.
pub(crate) struct Store<'a> {
    pub peers: &'a mut [Peer],
    pub expected: &'a mut [Expected],
    pub queues: Queues<'a>,
    pub set: Set<'a>,
    pub cells: Cells<'a>,
    wiped: bool,
}

impl<'a> Store<'a> {
    pub fn check(sizes: &Sizes, storage: &[u8]) -> Result<(), Error> {
        let required = sizes.total();
        if (storage.len() as u64) < required {
            return Err(Error::TooSmall { required });
        }
        Ok(())
    }

    /// Takes the first [`Sizes::total`] bytes, whatever they hold; `None` if there are fewer.
    pub fn new(sizes: &Sizes, mut storage: &'a mut [u8], salt: [u64; 2]) -> Option<Self> {
        let [peers, expected, queues, set, relay, mailbox] = sizes
            .regions()
            .map(|len| storage.split_off_mut(..usize::try_from(len).ok()?));
        Some(Self {
            peers: FromBytes::mut_from_bytes(peers?).ok()?,
            expected: FromBytes::mut_from_bytes(expected?).ok()?,
            queues: Queues::new(FromBytes::mut_from_bytes(queues?).ok()?, sizes.relay),
            set: Set::new(FromBytes::mut_from_bytes(set?).ok()?, salt),
            cells: Cells {
                relay: Shelf {
                    bytes: relay?,
                    stride: sizes.relay_stride,
                    first_id: 0,
                },
                mailbox: Shelf {
                    bytes: mailbox?,
                    stride: sizes.mailbox_stride,
                    first_id: sizes.relay,
                },
            },
            wiped: false,
        })
    }

    pub fn peer(&mut self, party: PartyId) -> Option<&mut Peer> {
        self.peers.get_mut(party.index())
    }

    /// Zeroes a piece of the regions that must start so. Returns where to go on, if anywhere.
    ///
    /// Cells are left out: a message may lie there already, and each is written before it is read.
    pub fn clear(&mut self, from: usize) -> Option<usize> {
        let [peers, expected, queues, set, ..] = self.regions();
        zero([peers, expected, queues, set], from)
    }

    /// Zeroes a piece of everything. Returns where to go on, if anywhere.
    pub fn wipe(&mut self, from: usize) -> Option<usize> {
        let next = zero(self.regions(), from);
        self.set.salt.zeroize();
        self.wiped = next.is_none();
        next
    }

    fn regions(&mut self) -> [&mut [u8]; 6] {
        [
            self.peers.as_mut_bytes(),
            self.expected.as_mut_bytes(),
            self.queues.positions.as_mut_bytes(),
            self.set.slots.as_mut_bytes(),
            self.cells.relay.bytes,
            self.cells.mailbox.bytes,
        ]
    }
}

impl Drop for Store<'_> {
    fn drop(&mut self) {
        if !self.wiped {
            self.regions().into_iter().for_each(zeroize::zeroize_bytes);
        }
    }
}

fn zero<const N: usize>(regions: [&mut [u8]; N], from: usize) -> Option<usize> {
    let mut skip = from;
    for region in regions {
        let len = region.len();
        if let Some(piece) = region
            .get_mut(skip..)
            .and_then(|rest| rest.chunks_mut(CLEARED_PER_STEP).next())
        {
            zeroize::zeroize_bytes(piece);
            return Some(from + piece.len());
        }
        skip -= len;
    }
    None
}
