//! How many relays it takes.

/// A group's relays, and the most that may be corrupt and absent.
///
/// `Group` sees to it that any two quorums share an honest relay, and that most of each is honest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tolerance {
    pub relays: u32,
    pub corrupt: u32,
    pub absent: u32,
}

impl Tolerance {
    /// Whether so many can run.
    pub const fn is_quorum(self, relays: usize) -> bool {
        relays + self.absent as usize >= self.relays as usize
    }

    /// Whether one of so many is sure to be honest.
    pub const fn has_honest(self, relays: usize) -> bool {
        relays > self.corrupt as usize
    }

    /// Whether a member believes so many: half of the smallest run, which is more than `corrupt`.
    ///
    /// So many can give a member false run keys and read its onions. A group whose `corrupt` is too
    /// hopeful then has a wider gap than planned, but that is all.
    pub const fn vouches(self, relays: usize) -> bool {
        self.is_quorum(2 * relays)
    }
}
