//! Draws among the edges of a hub without looking at each.
//!
//! The edges form a trie over their hashes. From the root down, the children of a node race each other
//! with their total weights, and the edges of a leaf as those of any vertex do. So an edge wins in proportion
//! to its weight, and a change moves only a few of the other walks.

use super::sampling::DrawnEdge;
use super::{Edge, Explorer};
use crate::bag::Trail;
use crate::random::{mix, unit};

/// A vertex with more edges than this has a trie.
pub const FLAT: usize = 256;
/// A node below the root has children if it has more edges than this.
const LEAF: usize = 32;
/// The bits of a hash that choose a child.
const BITS: u32 = 4;

struct Node {
    /// The bits of the hash that lead here, behind a 1.
    name: u64,
    weight: f64,
    edges: Vec<DrawnEdge>,
    children: Vec<Node>,
}

impl Node {
    /// `edges` are sorted by hash, and have the first `depth` bits in common.
    fn new(edges: &[DrawnEdge], name: u64, depth: u32) -> Self {
        let weight = edges.iter().map(DrawnEdge::weight).sum();
        if edges.len() <= if depth == 0 { FLAT } else { LEAF } || depth + BITS >= u64::BITS {
            return Self { name, weight, edges: edges.into(), children: Vec::new() };
        }
        let digit = |edge: &DrawnEdge| edge.hash << depth >> (u64::BITS - BITS);
        let child = |run: &[DrawnEdge]| Self::new(run, name << BITS | digit(&run[0]), depth + BITS);
        let children = edges.chunk_by(|a, b| digit(a) == digit(b)).map(child).collect();
        Self { name, weight, edges: Vec::new(), children }
    }

    fn winner(&self, walk_seed: u64, level: usize) -> Option<Edge> {
        let key = |child: &Self| {
            -unit(mix(walk_seed.wrapping_add(level as u64), child.name)).ln() / child.weight
        };
        match self
            .children
            .iter()
            .map(|child| (key(child), child))
            .min_by(|a, b| a.0.total_cmp(&b.0))
        {
            Some((_, child)) => child.winner(walk_seed, level),
            None => self.edges.iter().min_by_key(|it| it.draw(walk_seed, level)).map(|it| it.edge),
        }
    }
}

/// The edges of one vertex.
pub struct Lottery {
    edges: Vec<DrawnEdge>,
    /// One edge of each kind that an explorer may tell apart.
    kinds: Vec<Edge>,
    /// A trie for each set of admitted kinds, as a bitmask.
    roots: [Option<Node>; 16],
}

impl Lottery {
    pub fn new(mut edges: Vec<DrawnEdge>) -> Self {
        edges.sort_unstable_by_key(|edge| edge.hash);
        let kind = |kind| {
            edges.iter().map(|it| it.edge).find(|it| (it.is_up, it.end.is_literal()) == kind)
        };
        let kinds = [(false, false), (false, true), (true, false), (true, true)]
            .into_iter()
            .filter_map(kind)
            .collect();
        Self { edges, kinds, roots: Default::default() }
    }

    /// The edge that the walk with this `trail` and seed takes.
    pub fn winner(
        &mut self,
        explorer: &dyn Explorer,
        trail: &Trail,
        walk_seed: u64,
        level: usize,
    ) -> Option<Edge> {
        let mask = self
            .kinds
            .iter()
            .fold(0, |mask, &edge| 2 * mask + usize::from(explorer.admits(trail, edge)));
        let admitted = self.edges.iter().copied().filter(|it| explorer.admits(trail, it.edge));
        self.roots[mask]
            .get_or_insert_with(|| Node::new(&Vec::from_iter(admitted), 1, 0))
            .winner(walk_seed, level)
    }
}
