//! The places where onions lie. An onion stays in its cell from arrival to departure.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// What a cell holds.
#[derive(Clone, Copy, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(transparent)]
pub(crate) struct State(u8);

impl State {
    /// Nothing yet: the label says what to form.
    pub const PLANNED: Self = Self(0);
    /// An onion that is being formed.
    pub const DRAFT: Self = Self(1);
    /// An onion whose outer layer is sealed.
    pub const SEALED: Self = Self(2);
    /// An onion whose outer layer is held, and which therefore never leaves this party.
    pub const HELD: Self = Self(3);
    pub const MESSAGE: Self = Self(4);
    pub const DUMMY: Self = Self(5);
    /// An onion that was merged away or is invalid.
    pub const DROPPED: Self = Self(6);
}

/// What is known about a cell's onion.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Label {
    pub state: State,
    /// The party that the outer layer is for.
    pub party: u32,
    /// The nonce of the layer last peeled; while forming, that of the checkpoint.
    pub nonce: [u8; 16],
    /// Where the onion or the message begins in the body.
    pub start: u32,
    pub message_len: u32,
    /// How many copies this onion has survived, itself included.
    pub copies: u32,
    pub plan: Plan,
}

/// How an onion of ours is to be formed.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, packed)]
pub(crate) struct Plan {
    /// The level at which it meets an earlier onion and takes that one's suffix; 0 for never.
    pub junction: u8,
    /// How many cells before this one that onion lies.
    pub distance: u32,
    /// 1 if it carries a checkpoint, which pins it to a row in a round.
    pub pinned: u8,
    pub pinned_round: u32,
    pub pinned_row: u32,
}

pub(crate) struct Cell<'a> {
    pub label: &'a mut Label,
    pub body: &'a mut [u8],
}

impl<'a> Cell<'a> {
    pub fn of(bytes: &'a mut [u8]) -> Option<Self> {
        let (label, body) = Label::mut_from_prefix(bytes).ok()?;
        Some(Self { label, body })
    }

    /// The label, and the `len` bytes at its `start`.
    pub fn content(self, len: usize) -> Option<(&'a mut Label, &'a mut [u8])> {
        let content = self
            .body
            .get_mut(self.label.start as usize..)?
            .get_mut(..len)?;
        Some((self.label, content))
    }
}

/// Cells of one size, in a row.
pub(super) struct Shelf<'a> {
    pub bytes: &'a mut [u8],
    pub stride: usize,
    pub first_id: u32,
}

impl Shelf<'_> {
    fn get(&mut self, id: u32) -> Option<Cell<'_>> {
        let offset = (id.checked_sub(self.first_id)? as usize).checked_mul(self.stride)?;
        Cell::of(self.bytes.get_mut(offset..)?.get_mut(..self.stride)?)
    }

    fn pick(&mut self, ids: &[u32]) -> impl Iterator<Item = Cell<'_>> {
        let (mut rest, stride, mut next) = (&mut *self.bytes, self.stride, self.first_id);
        ids.iter().map_while(move |&id| {
            let skipped = (id.checked_sub(next)? as usize).checked_mul(stride)?;
            let cell;
            (cell, rest) = core::mem::take(&mut rest)
                .get_mut(skipped..)?
                .split_at_mut_checked(stride)?;
            next = id + 1;
            Cell::of(cell)
        })
    }
}

/// All cells, by number: first the large ones that relay, then the small ones of the last round.
pub(crate) struct Cells<'a> {
    pub(super) relay: Shelf<'a>,
    pub(super) mailbox: Shelf<'a>,
}

impl Cells<'_> {
    pub fn get(&mut self, id: u32) -> Option<Cell<'_>> {
        if id < self.mailbox.first_id {
            self.relay.get(id)
        } else {
            self.mailbox.get(id)
        }
    }

    /// A cell that is large enough for an onion of round 0.
    pub fn relay(&mut self, id: u32) -> Option<Cell<'_>> {
        self.relay.get(id)
    }

    /// Several cells at once. `ids` must ascend.
    pub fn pick(&mut self, ids: &[u32]) -> impl Iterator<Item = Cell<'_>> {
        let (relay, mailbox) = ids.split_at(ids.partition_point(|&id| id < self.mailbox.first_id));
        self.relay.pick(relay).chain(self.mailbox.pick(mailbox))
    }
}
