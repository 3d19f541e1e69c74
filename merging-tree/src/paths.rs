use core::fmt;

use crate::tree::MAX_HEIGHT;
use crate::{Node, Tree};

/// Gives each leaf its path of values, and keeps only the current path in memory.
#[derive(Clone)]
pub struct Paths<T> {
    tree: Tree,
    leaf: u32,
    /// From the root down, so that the part shared with the next leaf stays in place.
    values: heapless::Vec<T, { MAX_HEIGHT as usize + 1 }>,
}

impl<T> Paths<T> {
    pub(crate) const fn new(tree: Tree) -> Self {
        Self {
            tree,
            leaf: 0,
            values: heapless::Vec::new(),
        }
    }

    /// The next leaf's values, from the leaf to the root; `None` after the last leaf.
    ///
    /// `make` is called for the nodes that no earlier leaf has visited, highest first.
    pub fn next_leaf<F: FnMut(Node) -> T>(
        &mut self,
        mut make: F,
    ) -> Option<impl DoubleEndedIterator<Item = &T> + use<'_, T, F>> {
        let path = self.tree.path(self.leaf)?;
        let shared = self
            .tree
            .junction(self.leaf)
            .map_or(0, |node| self.tree.height() - node.level() + 1) as usize;
        self.values.truncate(shared);
        for node in path.rev().skip(shared) {
            self.values.push(make(node)).ok()?;
        }
        self.leaf += 1;
        Some(self.values.iter().rev())
    }
}

/// The values are typically routes, so they are not printed.
impl<T> fmt::Debug for Paths<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Paths(..)")
    }
}
