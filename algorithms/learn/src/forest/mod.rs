//! A random forest (Breiman) on sparse vectors, for classification and regression.

mod columns;
mod grower;

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use tripletide_features::Vector;
use tripletide_features::random::Random;

use grower::Grower;

#[derive(Serialize, Deserialize)]
pub struct Forest {
    /// The number of classes, or 0 for regression.
    classes: usize,
    trees: Vec<Vec<Node>>,
    /// The total variance reduction from the splits on each slot.
    pub gains: Vec<f64>,
    /// For each node of each tree, the share of its examples that go left. A model of format version 1 lacks them.
    #[serde(default)]
    left_shares: Vec<Vec<f32>>,
    /// The outputs of each tree at each node, one after the other.
    #[serde(skip)]
    means: OnceLock<Vec<Vec<f32>>>,
}

#[derive(Serialize, Deserialize)]
enum Node {
    /// The slot, the threshold, and the index of the left child. Values up to and including the
    /// threshold go left. The right child is at the next index.
    Split(u32, f64, usize),
    /// The weighted fraction of each class present, or the mean for regression.
    Leaf(Vec<(usize, f64)>),
}

fn value(row: &Vector, slot: u32) -> f64 {
    row.binary_search_by_key(&slot, |entry| entry.0).map_or(0.0, |at| row[at].1)
}

/// The nodes of `tree` that `row` passes, from the root to its leaf.
fn path(tree: &[Node], row: &Vector) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(0), |&at| child(&tree[at], row))
}

fn child(node: &Node, row: &Vector) -> Option<usize> {
    let Node::Split(slot, threshold, first) = *node else { return None };
    Some(first + usize::from(value(row, slot) > threshold))
}

impl Forest {
    pub fn fit(
        rows: &[Vector],
        slots: usize,
        targets: &[f64],
        classes: usize,
        (trees, seed, threads): (usize, u64, usize),
    ) -> Self {
        let grower = Grower::new(rows, slots, targets, classes);
        let mut forest = Self {
            classes,
            trees: Vec::new(),
            gains: vec![0.0; slots],
            left_shares: Vec::new(),
            means: OnceLock::new(),
        };
        for tree in crate::in_parallel(threads, trees, |number| {
            grower.tree(Random::new(seed, number as u64))
        }) {
            tree.gains.into_iter().for_each(|(slot, gain)| forest.gains[slot as usize] += gain);
            forest.trees.push(tree.nodes);
            forest.left_shares.push(tree.left_shares);
        }
        forest
    }

    pub fn is_regression(&self) -> bool {
        self.classes == 0
    }

    /// The probability of each class, or the one predicted number.
    pub fn outputs(&self, row: &Vector) -> Vec<f64> {
        let mut sums = vec![0.0; self.classes.max(1)];
        // All trees go down a level at a time, so that their cache misses overlap.
        let mut nodes = Vec::from_iter(self.trees.iter().map(|tree| &tree[0]));
        let mut open = Vec::from_iter(0..nodes.len());
        while !open.is_empty() {
            open.retain(|&tree| matches!(nodes[tree], Node::Split(..)));
            for &tree in &open {
                nodes[tree] = &self.trees[tree][child(nodes[tree], row).unwrap_or_default()];
            }
        }
        for node in nodes {
            if let Node::Leaf(shares) = node {
                shares.iter().for_each(|&(output, share)| sums[output] += share);
            }
        }
        sums.into_iter().map(|sum| sum / self.trees.len() as f64).collect()
    }

    /// How far the splits on each slot move an `output` on the way of `row` through the trees (Saabas).
    pub fn contributions(&self, row: &Vector, output: usize) -> Vector {
        let width = self.classes.max(1);
        let means = self
            .means
            .get_or_init(|| (0..self.trees.len()).map(|tree| self.node_means(tree)).collect());
        let mut moves = std::collections::BTreeMap::new();
        for (tree, means) in self.trees.iter().zip(means) {
            for (at, next) in path(tree, row).zip(path(tree, row).skip(1)) {
                let Node::Split(slot, ..) = tree[at] else { continue };
                let step = means[next * width + output] - means[at * width + output];
                *moves.entry(slot).or_default() += f64::from(step) / self.trees.len() as f64;
            }
        }
        moves.into_iter().collect()
    }

    fn node_means(&self, tree: usize) -> Vec<f32> {
        let width = self.classes.max(1);
        let mut means = vec![0.0; self.trees[tree].len() * width];
        for (at, node) in self.trees[tree].iter().enumerate().rev() {
            match node {
                Node::Leaf(shares) => shares
                    .iter()
                    .for_each(|&(output, share)| means[at * width + output] = share as f32),
                Node::Split(_, _, first) => {
                    let left = self.left_shares.get(tree).map_or(0.5, |shares| shares[at]);
                    for output in 0..width {
                        means[at * width + output] = left * means[first * width + output]
                            + (1.0 - left) * means[(first + 1) * width + output];
                    }
                }
            }
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_of_the_labels_only_moves_the_predictions() {
        let mut random = Random::new(0, 0);
        let rows: Vec<Vector> =
            (1..200).map(|number| vec![(0, f64::from(number)), (1, random.unit())]).collect();
        for offset in [0.0, 1.7e12, -1e14] {
            let targets: Vec<f64> = rows.iter().map(|row| offset + row[0].1).collect();
            let forest = Forest::fit(&rows, 2, &targets, 0, (20, 0, 1));
            let errors =
                rows.iter().zip(&targets).map(|(row, it)| (forest.outputs(row)[0] - it).abs());
            assert!(errors.sum::<f64>() < 5.0 * rows.len() as f64, "{offset}");
        }
    }
}
