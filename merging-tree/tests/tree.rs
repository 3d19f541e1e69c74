//! Paths share exactly their suffixes, and merges are fair.

use chacha20::ChaCha20Rng;
use merging_tree::rand_core::SeedableRng;
use merging_tree::{Error, Merge, Node, Tree};
use proptest::prelude::*;

proptest! {
    #[test]
    fn two_paths_agree_from_where_they_meet_and_not_before(height in 0u32..=24, a: u32, b: u32) {
        let tree = Tree::new(1 << height).unwrap();
        let (a, b) = (a % tree.leaves(), b % tree.leaves());
        let meeting = 32 - (a ^ b).leading_zeros();
        prop_assert_eq!(tree.path(a).unwrap().count() as u32, height + 1);
        for (level, (left, right)) in (0..).zip(tree.path(a).unwrap().zip(tree.path(b).unwrap())) {
            prop_assert_eq!((left.level(), left.first_leaf()), (level, a - a % (1 << level)));
            prop_assert_eq!(left == right, level >= meeting);
        }
    }

    #[test]
    fn a_junction_is_the_lowest_node_shared_with_an_earlier_leaf(height in 0u32..=24, leaf: u32) {
        let tree = Tree::new(1 << height).unwrap();
        let leaf = leaf % tree.leaves();
        let expected = tree.path(leaf).unwrap().find(|node| node.first_leaf() < leaf);
        prop_assert_eq!(tree.junction(leaf), expected);
    }
}

#[test]
fn each_node_is_made_once_and_each_leaf_gets_its_path() {
    for height in 0..8 {
        let tree = Tree::new(1 << height).unwrap();
        let (mut paths, mut made) = (tree.paths(), 0);
        for leaf in 0..tree.leaves() {
            let path = paths.next_leaf(|node| {
                made += 1;
                node
            });
            let path: Vec<Node> = path.unwrap().copied().collect();
            assert_eq!(path, tree.path(leaf).unwrap().collect::<Vec<_>>());
        }
        assert!(paths.next_leaf(|node| node).is_none());
        assert_eq!(made, 2 * tree.leaves() - 1);
        assert_eq!(format!("{paths:?}"), "Paths(..)");
    }
}

#[test]
fn limits_hold_to_the_unit() {
    let tree = Tree::new(Tree::MAX_LEAVES).unwrap();
    assert_eq!(tree.paths().next_leaf(|_| ()).unwrap().count(), 25);
    assert!(tree.path(tree.leaves()).is_none());
    assert!(tree.junction(tree.leaves()).is_none());
    for bad in [0, 3, Tree::MAX_LEAVES * 2, u32::MAX] {
        assert_eq!(Tree::new(bad), Err(Error::Leaves));
    }
    assert!(Error::Leaves.to_string().contains("16777216"));
    let rng = &mut ChaCha20Rng::seed_from_u64(0);
    assert!(Merge::resume(0).newcomer_survives(rng));
    assert!(!Merge::resume(u32::MAX).newcomer_survives(rng));
}

#[test]
fn every_copy_survives_equally_often() {
    let rng = &mut ChaCha20Rng::seed_from_u64(1);
    for copies in 2..=7 {
        let mut wins = vec![0u32; copies];
        for _ in 0..copies * 5000 {
            let (mut merge, mut survivor) = (Merge::default(), 0);
            for newcomer in 1..copies {
                merge = Merge::resume(merge.copies());
                if merge.newcomer_survives(rng) {
                    survivor = newcomer;
                }
            }
            assert_eq!(merge.copies() as usize, copies);
            wins[survivor] += 1;
        }
        test_kit::ChiSquare::uniform(wins).check().unwrap();
    }
}
