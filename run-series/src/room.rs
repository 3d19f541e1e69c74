//! How much a party has room for, and the storage that follows from it.

use protocol_machine::{Parameters, PartyId};

use crate::board::{DeskSizes, Fetcher};
use crate::codec::Record;
use crate::group::Group;
use crate::layout::Layout;
use crate::parts::{Attendance, Collector, Inbox, Links, Listener, Outbox, RollCall, Vault};
use crate::wire::{self, Name};

/// One party's own limits. Each is raised or lowered into its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Room {
    pub(crate) pieces: u32,
    outbox: u32,
    inbox: u32,
    pub(crate) deliveries: u32,
    pub(crate) mailbox: u32,
    pub(crate) mailbox_runs: u32,
    hostile: u32,
    replies: u32,
    pub(crate) board_hours: u32,
    pub(crate) board_mib: u32,
    keeps_outbox: bool,
}

/// The lengths of each part's buffers.
pub(crate) struct Sizes {
    pub links: [usize; 2],
    pub post: PostSizes,
    pub vault: [usize; 1],
    pub run: [usize; 1],
    pub role: RoleSizes,
}

pub(crate) enum PostSizes {
    Direct {
        outbox: [usize; 2],
        inbox: [usize; 2],
    },
    Board(DeskSizes),
}

pub(crate) enum RoleSizes {
    Relay {
        roll_call: [usize; 2],
        attendance: [usize; 1],
    },
    Member {
        listener: [usize; 2],
        collector: [usize; 2],
        fetcher: [usize; 1],
    },
}

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident: $least:literal to $most:literal, $default:literal;)*) => {
        /// The defaults.
        pub const fn new() -> Self {
            Self { $($name: $default,)* keeps_outbox: false }
        }
        $(
            $(#[$doc])*
            #[doc = concat!("\n\nFrom ", $least, " to ", $most, ". The default is ", $default, ".")]
            pub const fn $name(self, value: u32) -> Self {
                let (least, most) = ($least, $most);
                Self { $name: if value < least { least } else if value > most { most } else { value }, ..self }
            }
        )*
    };
}

impl Room {
    limits! {
        /// The most pieces in a message that we send or take. Each holds the message size less 19 bytes.
        pieces: 1 to 64, 64;
        /// How many messages can wait to be carried. On a board, each lane takes so many.
        outbox: 1 to 4096, 16;
        /// How many long messages can be on their way in at once.
        inbox: 0 to 4096, 8;
        /// How many pieces a member takes in a run, and how many delivered messages any party remembers.
        /// On a board, how many items it takes from the boards that it reads at once.
        deliveries: 1 to 65536, 1024;
        /// How many pieces a server keeps for each member.
        mailbox: 0 to 65536, 64;
        /// For how many periods it keeps them.
        mailbox_runs: 1 to 1048576, 1024;
        /// How many members may aim all their onions at a server without aborting the run.
        hostile: 0 to 1048576, 16;
        /// On a board: how many of our unnamed messages can await a reply.
        replies: 0 to 65536, 256;
        /// For how many hours a server keeps boards.
        board_hours: 0 to 1048576, 168;
        /// How many MiB of them it keeps.
        board_mib: 0 to 16777216, 1024;
    }

    /// Whether the outbox is stored, sealed, with one [`Output::Keep`](crate::Output::Keep) in each run.
    ///
    /// **Turn it on if you can.** Without it a restart empties the outbox, so exactly our recipient
    /// gets less, and whoever can restart us or see us restart learns who that is. It is off by
    /// default, as a driver that does not answer `Keep` would stop. It doubles the outbox's storage.
    pub const fn keep_outbox(self, keeps_outbox: bool) -> Self {
        Self {
            keeps_outbox,
            ..self
        }
    }

    /// The bytes that the series of `party` needs for direct delivery, if up to `absent` relays may be missing.
    ///
    /// Mailboxes come on top, from the allocator. It is `usize::MAX` if this platform cannot
    /// address that much.
    pub const fn storage_len(&self, parameters: &Parameters, party: PartyId, absent: u32) -> usize {
        self.sizes(parameters, party, absent, None).total()
    }

    /// The same in a group with a board. A server's boards come on top.
    pub const fn board_storage_len(
        &self,
        parameters: &Parameters,
        party: PartyId,
        absent: u32,
    ) -> usize {
        self.sizes(parameters, party, absent, Some(Layout::of(parameters)))
            .total()
    }

    /// The same in any `group`, which for X-Wing is less.
    pub const fn storage_len_in(&self, group: &Group, party: PartyId) -> usize {
        self.sizes(
            group.parameters(),
            party,
            group.absent(),
            group.board_layout(),
        )
        .total()
    }

    /// The length of each [`Output::Keep`](crate::Output::Keep), if the outbox is kept.
    pub const fn kept_len(&self, group: &Group) -> usize {
        let [len] = self
            .sizes(group.parameters(), PartyId::new(0), 0, group.board_layout())
            .vault;
        len
    }

    /// The longest text that can be queued in `group`. A reply is as long as an unnamed message.
    pub const fn max_text_len(&self, group: &Group, named: bool) -> usize {
        let item = group.layout().format().text_len();
        match (group.has_board(), named) {
            (false, _) => self.max_message_len(group.parameters(), named),
            (true, true) => self.pieces as usize * item,
            (true, false) => item,
        }
    }

    /// The same for direct delivery, where a name takes 20 bytes.
    pub const fn max_message_len(&self, parameters: &Parameters, named: bool) -> usize {
        let whole = self.pieces as usize * wire::piece_len(parameters);
        whole.saturating_sub(if named { Name::LEN } else { 0 })
    }

    pub(crate) const fn sizes(
        &self,
        parameters: &Parameters,
        party: PartyId,
        absent: u32,
        board: Option<Layout>,
    ) -> Sizes {
        let has_board = board.is_some();
        let (post, stored) = match board {
            Some(layout) => {
                let desk = self.desk(parameters, layout);
                (PostSizes::Board(desk), desk.stored_len())
            }
            None => (
                PostSizes::Direct {
                    outbox: Outbox::sizes(parameters, self.outbox, self.pieces),
                    inbox: Inbox::sizes(parameters, self.inbox, self.pieces, self.deliveries),
                },
                Outbox::stored_len(parameters, self.outbox, self.pieces),
            ),
        };
        Sizes {
            links: Links::sizes(parameters, party, has_board),
            post,
            vault: [if self.keeps_outbox {
                Vault::sealed_len(stored)
            } else {
                0
            }],
            run: [self.run_len(parameters, party, absent)],
            role: match party.get() < parameters.relays() {
                true => RoleSizes::Relay {
                    roll_call: RollCall::sizes(parameters),
                    attendance: if has_board {
                        [0]
                    } else {
                        Attendance::sizes(parameters)
                    },
                },
                false => RoleSizes::Member {
                    listener: Listener::sizes(parameters),
                    collector: if has_board {
                        [0; 2]
                    } else {
                        Collector::sizes(parameters)
                    },
                    fetcher: if has_board {
                        Fetcher::sizes(parameters)
                    } else {
                        [0]
                    },
                },
            },
        }
    }

    const fn desk(&self, parameters: &Parameters, layout: Layout) -> DeskSizes {
        // Eight boards of honest items fill that.
        let enough = parameters.parties().saturating_mul(16);
        DeskSizes {
            layout,
            drafts: self.outbox,
            pieces: self.pieces,
            held: self.inbox * (self.pieces - 1),
            fresh: if self.deliveries < enough {
                self.deliveries
            } else {
                enough
            },
            replies: self.replies,
        }
    }

    pub(crate) const fn run_len(
        &self,
        parameters: &Parameters,
        party: PartyId,
        mut absent: u32,
    ) -> usize {
        if party.get() >= parameters.relays() {
            return parameters.member_storage_len(self.deliveries);
        }
        let mut most = parameters.server_storage_len(self.hostile);
        absent = if absent < parameters.relays() {
            absent
        } else {
            parameters.relays()
        };
        while absent > 0 {
            if let Ok(smaller) = parameters.without_relays(absent)
                && smaller.server_storage_len(self.hostile) > most
            {
                most = smaller.server_storage_len(self.hostile);
            }
            absent -= 1;
        }
        most
    }
}

impl Sizes {
    const fn total(&self) -> usize {
        let post = match &self.post {
            PostSizes::Direct { outbox, inbox } => sum(&[sum(outbox), sum(inbox)]),
            PostSizes::Board(desk) => sum(&desk.buffers()),
        };
        let role = match &self.role {
            RoleSizes::Relay {
                roll_call,
                attendance,
            } => sum(&[sum(roll_call), sum(attendance)]),
            RoleSizes::Member {
                listener,
                collector,
                fetcher,
            } => sum(&[sum(listener), sum(collector), sum(fetcher)]),
        };
        sum(&[
            sum(&self.links),
            post,
            sum(&self.vault),
            sum(&self.run),
            role,
        ])
    }
}

impl Default for Room {
    fn default() -> Self {
        Self::new()
    }
}

const fn sum(lengths: &[usize]) -> usize {
    match lengths {
        [] => 0,
        [first, rest @ ..] => first.saturating_add(sum(rest)),
    }
}
