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
/// A larger node chooses its split on a sample of this size. So the upper levels of a tree cost little.
const SPLIT_SAMPLE: usize = 768;

/// The training data and hyperparameters shared by all trees.
pub struct Grower {
    /// The slots of each example that are not 0, with their bins.
    rows: Vec<Vec<(u32, u8)>>,
    mean_length: usize,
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
    /// The last search that it was part of.
    search: u32,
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
}

/// An example of a node that is not 0 in some slot, with its bin.
type Entry = (u32, u8);

/// The buffers for growing one tree.
struct Growth<'a> {
    grower: &'a Grower,
    random: Random,
    drawn: Vec<Drawn>,
    /// The number of the current search for a split, from 1.
    search: u32,
    /// For each slot, the last search that has had it as a candidate, and its place among those.
    tried: Vec<(u32, u32)>,
    /// The entries of each candidate slot.
    entries: Vec<Vec<Entry>>,
    /// The sums of each bin, which are 0 between uses, and those of the bins on the left.
    histogram: Vec<f64>,
    left: Vec<f64>,
}

impl Grower {
    pub fn new(rows: &[Vector], slots: usize, targets: &[f64], classes: usize) -> Self {
        let centre =
            if classes > 0 { 0.0 } else { targets.iter().sum::<f64>() / targets.len() as f64 };
        let label = |(&target, weight): (&f64, f64)| {
            if classes > 0 { (target as usize, 1.0, weight) } else { (0, target - centre, weight) }
        };
        let columns = Column::all(rows, slots);
        let binned = |row: &Vector| {
            let bins = row.iter().filter(|entry| entry.1 != 0.0);
            bins.map(|&(slot, number)| (slot, columns[slot as usize].bin_of(number))).collect()
        };
        Self {
            rows: rows.iter().map(binned).collect(),
            mean_length: rows.iter().map(Vec::len).sum::<usize>() / rows.len().max(1),
            columns,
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
        let mut drawn = vec![Drawn::default(); count];
        for example in (0..count).map(|_| random.below(count)) {
            let (output, value, weight) = self.labels[example];
            let it = drawn[example];
            drawn[example] = Drawn {
                search: 0,
                place: 2 + output as u32,
                count: it.count + 1.0,
                weight: it.weight + weight,
                value: it.value + value * weight,
            };
        }
        let all = Vec::from_iter(
            (0..count as u32).filter(|&example| drawn[example as usize].count > 0.0),
        );
        let length = 2 + self.width;
        let mut growth = Growth {
            grower: self,
            random,
            drawn,
            search: 0,
            tried: vec![(0, 0); self.columns.len()],
            entries: vec![Vec::new(); 2 * TRIES[1] + TRIES[0]],
            histogram: vec![0.0; 256 * length],
            left: vec![0.0; length],
        };
        let mut tree =
            Tree { nodes: vec![Node::Leaf(Vec::new())], left_shares: vec![0.0], gains: Vec::new() };
        let mut pending = vec![(0, all)];
        while let Some((node, examples)) = pending.pop() {
            let split = growth.split_by_sample(&examples).or_else(|| growth.split(&examples));
            let Some(Split { gain, slot, bins: [low, high] }) = split else {
                let totals = growth.totals(&examples);
                let means = totals[2..].iter().map(|sum| self.centre + sum / totals[1]).enumerate();
                tree.nodes[node] = Node::Leaf(means.filter(|(_, share)| *share != 0.0).collect());
                continue;
            };
            let column = &self.columns[slot as usize];
            let [below, above] =
                [column.ranges[usize::from(low)][1], column.ranges[usize::from(high)][0]];
            let threshold =
                Some(below.midpoint(above)).filter(|middle| *middle < above).unwrap_or(below);
            let [left, right] = column.partition(examples, low);
            let [left_weight, right_weight] = [&left, &right]
                .map(|side| side.iter().map(|&it| growth.drawn[it as usize].weight).sum::<f64>());
            let first = tree.nodes.len();
            tree.nodes[node] = Node::Split(slot, threshold, first);
            tree.left_shares[node] = (left_weight / (left_weight + right_weight)) as f32;
            tree.gains.push((slot, gain));
            tree.nodes.extend([Node::Leaf(Vec::new()), Node::Leaf(Vec::new())]);
            tree.left_shares.extend([0.0; 2]);
            pending.extend([(first, left), (first + 1, right)]);
        }
        tree
    }
}

impl Growth<'_> {
    fn totals(&self, examples: &[u32]) -> Vec<f64> {
        let mut totals = vec![0.0; self.left.len()];
        examples.iter().for_each(|&it| self.drawn[it as usize].add_to(&mut totals));
        totals
    }

    fn split_by_sample(&mut self, examples: &[u32]) -> Option<Split> {
        let stride = Some(examples.len() as f64 / SPLIT_SAMPLE as f64).filter(|&it| it > 1.0)?;
        let offset = self.random.below(examples.len()) as f64 / examples.len() as f64;
        let sample = Vec::from_iter(
            (0..SPLIT_SAMPLE).map(|at| examples[((at as f64 + offset) * stride) as usize]),
        );
        let Split { gain, slot, bins: [low, _] } = self.split(&sample)?;
        Some(Split { gain: gain * stride, slot, bins: [low, low + 1] })
    }

    /// The best split among the candidates, or `None` for a leaf.
    fn split(&mut self, examples: &[u32]) -> Option<Split> {
        self.search += 1;
        let search = self.search;
        examples.iter().for_each(|&it| self.drawn[it as usize].search = search);
        let totals = &self.totals(examples);
        let Grower { rows, labels, min_leaf, most_tries, .. } = self.grower;
        if totals[0] < 2.0 * min_leaf
            || examples.iter().all(|&it| labels[it as usize] == labels[examples[0] as usize])
        {
            return None;
        }
        let tries = (TRIES_AN_EXAMPLE * examples.len()).max(TRIES[0]).min(*most_tries);
        let mut slots = Vec::with_capacity(2 * tries + TRIES[0]);
        for _ in 0..2 * tries + TRIES[0] {
            let row = &rows[examples[self.random.below(examples.len())] as usize];
            slots.extend(row.get(self.random.below(row.len())).map(|entry| entry.0));
        }
        let mut count = 0;
        slots.retain(|&slot| {
            let is_new = self.tried[slot as usize].0 != search;
            if is_new {
                self.tried[slot as usize] = (search, count);
                count += 1;
            }
            is_new
        });
        let mut entries = std::mem::take(&mut self.entries);
        let is_by_row = self.grower.mean_length <= 2 * tries;
        if is_by_row {
            self.gather_by_row(examples, &mut entries[..slots.len()]);
        }
        let mut best = None;
        let mut usable = 0;
        for (at, slot) in slots.into_iter().enumerate() {
            let own =
                if is_by_row { &entries[at] } else { self.gather(slot, examples, &mut entries[0]) };
            usable += usize::from(self.try_slot(slot, own, totals, &mut best));
            if usable == tries {
                break;
            }
        }
        self.entries = entries;
        best
    }

    /// Fills the `entries` of all candidates in one pass over the rows, which is faster if those are short.
    fn gather_by_row(&self, examples: &[u32], entries: &mut [Vec<Entry>]) {
        entries.iter_mut().for_each(Vec::clear);
        for &example in examples {
            for &(slot, bin) in &self.grower.rows[example as usize] {
                let (search, at) = self.tried[slot as usize];
                if search == self.search {
                    entries[at as usize].push((example, bin));
                }
            }
        }
    }

    /// The entries of one slot, from its column.
    fn gather<'e>(&self, slot: u32, examples: &[u32], entries: &'e mut Vec<Entry>) -> &'e [Entry] {
        let column = &self.grower.columns[slot as usize];
        entries.resize(entries.len().max(examples.len() + 1), (0, 0));
        let mut count = 0;
        let mut keep = |entry, is_kept: bool| {
            entries[count] = entry;
            count += usize::from(is_kept);
        };
        match &column.bins {
            Bins::Dense(bins) => examples
                .iter()
                .map(|&it| (it, bins[it as usize]))
                .for_each(|it| keep(it, it.1 != column.zero)),
            Bins::Sparse(all) if all.len() <= 16 * examples.len() => {
                all.iter()
                    .for_each(|&it| keep(it, self.drawn[it.0 as usize].search == self.search));
            }
            Bins::Sparse(_) => examples
                .iter()
                .map(|&it| (it, column.bin(it)))
                .for_each(|it| keep(it, it.1 != column.zero)),
        }
        &entries[..count]
    }

    /// Makes the best split on `slot` the `best`, if it gains more. Returns whether the examples differ there.
    fn try_slot(
        &mut self,
        slot: u32,
        entries: &[Entry],
        totals: &[f64],
        best: &mut Option<Split>,
    ) -> bool {
        let length = totals.len();
        let zero = self.grower.columns[slot as usize].zero;
        let mut filled = [0u64; 4];
        for &(example, bin) in entries {
            filled[usize::from(bin / 64)] |= 1 << (bin % 64);
            self.drawn[example as usize]
                .add_to(&mut self.histogram[usize::from(bin) * length..][..length]);
        }
        self.left.copy_from_slice(totals);
        for bin in ones(filled) {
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
        for bin in ones(filled) {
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
                    *best = Some(Split { gain, slot, bins: [low, bin] });
                }
            }
            left.iter_mut()
                .zip(&mut self.histogram[usize::from(bin) * length..])
                .for_each(|(to, sum)| *to += std::mem::take(sum));
        }
        filled.iter().map(|bits| bits.count_ones()).sum::<u32>() > 1
    }
}

/// The places of the bits that are set, in order.
fn ones(mut bits: [u64; 4]) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let word = bits.iter().position(|&it| it != 0)?;
        let place = 64 * word as u8 + bits[word].trailing_zeros() as u8;
        bits[word] &= bits[word] - 1;
        Some(place)
    })
}
