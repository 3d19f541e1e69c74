use core::fmt;

use crate::Paths;

pub(crate) const MAX_HEIGHT: u32 = 24;

/// Why a tree cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Error {
    /// The number of leaves is no power of two, or above [`Tree::MAX_LEAVES`].
    Leaves,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "leaves must be a power of two from 1 to {}",
            Tree::MAX_LEAVES
        )
    }
}

impl core::error::Error for Error {}

/// A node of a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    level: u32,
    first_leaf: u32,
}

impl Node {
    /// The node at `level` above `leaf`.
    pub(crate) const fn above(leaf: u32, level: u32) -> Self {
        Self {
            level,
            first_leaf: leaf >> level << level,
        }
    }

    /// The distance from the leaves: 0 for a leaf, 1 for the first merge.
    pub const fn level(self) -> u32 {
        self.level
    }

    /// The lowest-numbered leaf below this node.
    pub const fn first_leaf(self) -> u32 {
        self.first_leaf
    }
}

/// A complete binary tree, with leaves counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tree {
    height: u32,
}

impl Tree {
    /// The most leaves in a tree.
    pub const MAX_LEAVES: u32 = 1 << MAX_HEIGHT;

    /// The tree with this many leaves, a power of two.
    pub const fn new(leaves: u32) -> Result<Self, Error> {
        if leaves.is_power_of_two() && leaves <= Self::MAX_LEAVES {
            Ok(Self {
                height: leaves.ilog2(),
            })
        } else {
            Err(Error::Leaves)
        }
    }

    /// The root's level, which is the number of merges on each path.
    pub const fn height(self) -> u32 {
        self.height
    }

    /// The number of leaves.
    pub const fn leaves(self) -> u32 {
        1 << self.height
    }

    /// The nodes from `leaf` up to the root; `None` if there is no such leaf.
    pub fn path(self, leaf: u32) -> Option<impl DoubleEndedIterator<Item = Node>> {
        (leaf < self.leaves()).then(|| (0..=self.height).map(move |level| Node::above(leaf, level)))
    }

    /// The node at which `leaf` first meets a lower-numbered leaf.
    ///
    /// From there to the root its path is that of the node's [first leaf](Node::first_leaf), so
    /// that suffix can be copied. `None` for leaf 0, or if there is no such leaf.
    pub fn junction(self, leaf: u32) -> Option<Node> {
        (1..self.leaves())
            .contains(&leaf)
            .then(|| Node::above(leaf, leaf.trailing_zeros() + 1))
    }

    /// Visits the leaves in order, making one value of type `T` per node.
    pub const fn paths<T>(self) -> Paths<T> {
        Paths::new(self)
    }
}
