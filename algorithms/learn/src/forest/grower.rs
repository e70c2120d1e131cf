//! Grows the trees of a forest.
//!
//! Classes are one-hot encoded, so the split that reduces variance most also reduces Gini impurity
//! most, and one criterion serves both tasks. A node draws its candidate slots from the non-zero
//! entries of its own examples, since most other slots are 0 for all of them. For each, it sums the
//! examples that are not 0 into a histogram, and gets the bin of 0 from its totals.

use tripletide_features::Vector;
use tripletide_features::random::Random;

use super::Node;
use super::columns::{Bins, Column};

/// A node tries this many slots for each of its examples, within these bounds. The best split of a few examples among
/// many slots would be chance.
const TRIES_AN_EXAMPLE: usize = 4;
const TRIES: [usize; 2] = [32, 200];

/// The training data and hyperparameters shared by all trees.
pub struct Grower<'a> {
    rows: &'a [Vector],
    columns: Vec<Column>,
    /// Each label as a vector with one entry: its index, its value and its weight.
    labels: Vec<(usize, f64, f64)>,
    /// The mean that was subtracted from regression targets. A gain is a difference of squares,
    /// which a large mean would ruin through cancellation.
    centre: f64,
    width: usize,
    most_tries: usize,
    /// The fewest examples in a leaf.
    min_leaf: f64,
}

pub struct Tree {
    pub nodes: Vec<Node>,
    pub left_shares: Vec<f32>,
    /// The slot and the gain of each split.
    pub gains: Vec<(u32, f64)>,
}

/// An example of the bootstrap sample, with all its copies.
#[derive(Clone, Copy, Default)]
struct Drawn {
    /// The number of its node.
    node: u32,
    /// Where in a list of sums its `value` counts.
    place: u32,
    count: f64,
    weight: f64,
    value: f64,
}

impl Drawn {
    /// Adds it to a list of *sums*: the count and the weight of some examples, and then their weighted labels.
    #[inline]
    fn add_to(self, sums: &mut [f64]) {
        sums[0] += self.count;
        sums[1] += self.weight;
        sums[self.place as usize] += self.value;
    }
}

#[derive(Clone, Copy)]
struct Split {
    gain: f64,
    slot: u32,
    /// The highest bin that goes left, and the lowest that goes right.
    bins: [u8; 2],
    left_weight: f64,
}

/// The buffers for growing one tree.
struct Growth<'a> {
    grower: &'a Grower<'a>,
    random: Random,
    drawn: Vec<Drawn>,
    /// For each slot, 1 more than the last node that has tried it.
    tried: Vec<u32>,
    /// The examples of the node that are not 0 in a slot, with their bins.
    entries: Vec<(u32, u8)>,
    /// The sums of each bin, which are 0 between uses, and those of the bins on the left.
    histogram: Vec<f64>,
    left: Vec<f64>,
}

impl<'a> Grower<'a> {
    pub fn new(rows: &'a [Vector], slots: usize, targets: &[f64], classes: usize) -> Self {
        let centre =
            if classes > 0 { 0.0 } else { targets.iter().sum::<f64>() / targets.len() as f64 };
        let label = |(&target, weight): (&f64, f64)| {
            if classes > 0 { (target as usize, 1.0, weight) } else { (0, target - centre, weight) }
        };
        Self {
            rows,
            columns: Column::all(rows, slots),
            labels: targets
                .iter()
                .zip(crate::labels::weights(targets, classes))
                .map(label)
                .collect(),
            centre,
            width: classes.max(1),
            most_tries: if classes > 0 { slots.isqrt() } else { slots / 3 }.clamp(2, TRIES[1]),
            min_leaf: if classes > 0 { 1.0 } else { 3.0 },
        }
    }

    /// Grows one tree on a bootstrap sample.
    pub fn tree(&self, mut random: Random) -> Tree {
        let count = self.rows.len();
        let mut drawn = vec![Drawn { node: u32::MAX, ..Drawn::default() }; count];
        for example in (0..count).map(|_| random.below(count)) {
            let (output, value, weight) = self.labels[example];
            let it = drawn[example];
            drawn[example] = Drawn {
                node: 0,
                place: 2 + output as u32,
                count: it.count + 1.0,
                weight: it.weight + weight,
                value: it.value + value * weight,
            };
        }
        let all =
            Vec::from_iter((0..count as u32).filter(|&example| drawn[example as usize].node == 0));
        let length = 2 + self.width;
        let mut growth = Growth {
            grower: self,
            random,
            drawn,
            tried: vec![0; self.columns.len()],
            entries: vec![(0, 0); count + 1],
            histogram: vec![0.0; 256 * length],
            left: vec![0.0; length],
        };
        let mut tree =
            Tree { nodes: vec![Node::Leaf(Vec::new())], left_shares: vec![0.0], gains: Vec::new() };
        let mut pending = vec![(0, all)];
        while let Some((node, examples)) = pending.pop() {
            let mut totals = vec![0.0; length];
            for &example in &examples {
                growth.drawn[example as usize].node = node as u32;
                growth.drawn[example as usize].add_to(&mut totals);
            }
            let Some(Split { gain, slot, bins: [low, high], left_weight }) =
                growth.split(node as u32, &examples, &totals)
            else {
                let means = totals[2..].iter().map(|sum| self.centre + sum / totals[1]).enumerate();
                tree.nodes[node] = Node::Leaf(means.filter(|(_, share)| *share != 0.0).collect());
                continue;
            };
            let column = &self.columns[slot as usize];
            let [below, above] =
                [column.ranges[usize::from(low)][1], column.ranges[usize::from(high)][0]];
            let threshold =
                Some(below.midpoint(above)).filter(|middle| *middle < above).unwrap_or(below);
            let (left, right) =
                examples.into_iter().partition(|&example| column.bin(example) <= low);
            let first = tree.nodes.len();
            tree.nodes[node] = Node::Split(slot, threshold, first);
            tree.left_shares[node] = (left_weight / totals[1]) as f32;
            tree.gains.push((slot, gain));
            tree.nodes.extend([Node::Leaf(Vec::new()), Node::Leaf(Vec::new())]);
            tree.left_shares.extend([0.0; 2]);
            pending.extend([(first, left), (first + 1, right)]);
        }
        tree
    }
}

impl Growth<'_> {
    /// The best split among the candidates, or `None` for a leaf.
    fn split(&mut self, node: u32, examples: &[u32], totals: &[f64]) -> Option<Split> {
        let Grower { rows, labels, min_leaf, most_tries, .. } = self.grower;
        if totals[0] < 2.0 * min_leaf
            || examples.iter().all(|&it| labels[it as usize] == labels[examples[0] as usize])
        {
            return None;
        }
        let tries = (TRIES_AN_EXAMPLE * examples.len()).max(TRIES[0]).min(*most_tries);
        // The slots are drawn first, so that their cache misses overlap.
        let mut draw = || {
            let row = &rows[examples[self.random.below(examples.len())] as usize];
            Some(row.get(self.random.below(row.len()))?.0)
        };
        let slots = Vec::from_iter((0..2 * tries + TRIES[0]).filter_map(|_| draw()));
        let mut best = None;
        let mut usable = 0;
        for slot in slots {
            if usable < tries
                && std::mem::replace(&mut self.tried[slot as usize], node + 1) != node + 1
            {
                let count = self.gather(slot, node, examples);
                usable += usize::from(self.try_slot(slot, count, totals, &mut best));
            }
        }
        best
    }

    /// Puts the examples of `node` that are not 0 in `slot` into the entries, and returns their number.
    fn gather(&mut self, slot: u32, node: u32, examples: &[u32]) -> usize {
        let column = &self.grower.columns[slot as usize];
        let mut count = 0;
        let mut keep = |entry, is_kept: bool| {
            self.entries[count] = entry;
            count += usize::from(is_kept);
        };
        match &column.bins {
            Bins::Dense(bins) => examples
                .iter()
                .map(|&it| (it, bins[it as usize]))
                .for_each(|it| keep(it, it.1 != column.zero)),
            Bins::Sparse(entries) if entries.len() <= 16 * examples.len() => {
                entries.iter().for_each(|&it| keep(it, self.drawn[it.0 as usize].node == node));
            }
            Bins::Sparse(_) => examples
                .iter()
                .map(|&it| (it, column.bin(it)))
                .for_each(|it| keep(it, it.1 != column.zero)),
        }
        count
    }

    /// Makes the best split on `slot` the `best`, if it gains more. Returns whether the examples differ there.
    fn try_slot(
        &mut self,
        slot: u32,
        count: usize,
        totals: &[f64],
        best: &mut Option<Split>,
    ) -> bool {
        let length = totals.len();
        let zero = self.grower.columns[slot as usize].zero;
        let mut filled = [0u64; 4];
        for &(example, bin) in &self.entries[..count] {
            filled[usize::from(bin / 64)] |= 1 << (bin % 64);
            self.drawn[example as usize]
                .add_to(&mut self.histogram[usize::from(bin) * length..][..length]);
        }
        let bins = |filled: [u64; 4]| {
            let ones = |(word, bits): (u8, u64)| {
                let rests =
                    std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
                        .take_while(|&bits| bits != 0);
                rests.map(move |bits| 64 * word + bits.trailing_zeros() as u8)
            };
            (0..4).zip(filled).flat_map(ones)
        };
        self.left.copy_from_slice(totals);
        for bin in bins(filled) {
            self.left
                .iter_mut()
                .zip(&self.histogram[usize::from(bin) * length..])
                .for_each(|(rest, sum)| *rest -= sum);
        }
        if self.left[0] > 0.5 {
            filled[usize::from(zero / 64)] |= 1 << (zero % 64);
            self.histogram[usize::from(zero) * length..][..length].copy_from_slice(&self.left);
        }
        self.left.fill(0.0);
        let whole = totals[2..].iter().map(|sum| sum * sum).sum::<f64>() / totals[1];
        let mut previous = None;
        for bin in bins(filled) {
            let left = &mut self.left;
            if let Some(low) = previous
                .replace(bin)
                .filter(|_| left[0].min(totals[0] - left[0]) >= self.grower.min_leaf)
            {
                let squares = |[ours, theirs]: [f64; 2], (sum, total): (&f64, &f64)| {
                    [ours + sum * sum, theirs + (total - sum) * (total - sum)]
                };
                let [ours, theirs] = left[2..].iter().zip(&totals[2..]).fold([0.0; 2], squares);
                let gain = ours / left[1] + theirs / (totals[1] - left[1]) - whole;
                if gain > best.map_or(0.0, |best| best.gain) {
                    *best = Some(Split { gain, slot, bins: [low, bin], left_weight: left[1] });
                }
            }
            left.iter_mut()
                .zip(&mut self.histogram[usize::from(bin) * length..])
                .for_each(|(to, sum)| *to += std::mem::take(sum));
        }
        filled.iter().map(|bits| bits.count_ones()).sum::<u32>() > 1
    }
}
