//! What a message from the board comes with.

use core::fmt;
use core::time::Duration;

use crate::codec::{Record, Writer, record};
use crate::io::Ticket;
use crate::rules::Stamp;

record! {
    /// The means to answer an unnamed message once, without learning to whom. It is a secret.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct Reply {
        pub(crate) last_run: Stamp,
        pub(crate) secret: [u8; 32],
    }
}

impl Reply {
    const VERSION: u8 = 1;

    /// An answer must be posted in a run that begins by this time.
    pub const fn expires(&self) -> Duration {
        Duration::from_millis(self.last_run.millis())
    }

    /// Its bytes, to keep it for later.
    pub fn to_bytes(&self) -> [u8; 41] {
        let mut bytes = [0; _];
        Writer::new(&mut bytes).put(&Self::VERSION).put(self);
        bytes
    }

    /// Reads those bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, protocol_machine::Error> {
        match bytes {
            [Self::VERSION, rest @ ..] => {
                Record::from_bytes(rest).map_err(|_| protocol_machine::Error::Malformed)
            }
            [version, ..] => Err(protocol_machine::Error::UnknownVersion(*version)),
            [] => Err(protocol_machine::Error::Malformed),
        }
    }
}

/// Where on the board a message was, and what kind it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Posting {
    pub(crate) run: Stamp,
    pub(crate) kind: PostingKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PostingKind {
    Named,
    Unnamed(Reply),
    ForEveryone,
    Answer(Ticket),
}

impl Posting {
    /// When the run began that posted it, or its last piece.
    pub const fn time(&self) -> Duration {
        Duration::from_millis(self.run.millis())
    }

    /// How to answer it, if it is unnamed and for us alone.
    pub const fn reply(&self) -> Option<Reply> {
        match self.kind {
            PostingKind::Unnamed(reply) => Some(reply),
            _ => None,
        }
    }

    /// The unnamed message of ours that it answers.
    pub const fn answers(&self) -> Option<Ticket> {
        match self.kind {
            PostingKind::Answer(ticket) => Some(ticket),
            _ => None,
        }
    }

    /// Whether it is for everyone. Its author gets it too.
    pub const fn is_for_everyone(&self) -> bool {
        matches!(self.kind, PostingKind::ForEveryone)
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Reply(..)")
    }
}

impl fmt::Debug for Posting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Posting(..)")
    }
}
