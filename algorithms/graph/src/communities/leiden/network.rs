//! The undirected, weighted graph of one level, as one worker sees it.
//!
//! Weights are integers, so that a sum is exact and the same in any order.

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, hash};
use tripletide_engine::graph::{Csr, Direction, Rows};
use tripletide_engine::operator::GraphIndex;
use tripletide_engine::pregel::WeightTable;

use super::labels::{Labels, Workers};

/// The index of an own node or a ghost on one worker.
pub type Node = u32;

/// A change to the weight from an own node to another node.
#[derive(Clone, Copy)]
pub struct ArcChange {
    pub from: Node,
    pub to: Node,
    pub weight: i64,
}

pub trait Network {
    /// One more than the highest node.
    fn bound(&self) -> usize;

    /// Visits the edges of an own node, until `visit` returns `false`. Loops and edges without weight are left out.
    fn edges_while(&self, node: Node, visit: impl FnMut(Node, i64) -> bool);

    fn is_own(&self, node: Node) -> bool;

    fn owner(&self, node: Node) -> usize;

    /// What other workers know the node by.
    fn address(&self, node: Node) -> u64;

    fn find(&self, address: u64) -> Option<Node>;

    /// A hash of an own node that is the same on any number of workers.
    fn key(&self, node: Node) -> u64;

    #[inline(always)]
    fn edges(&self, node: Node, mut visit: impl FnMut(Node, i64)) {
        self.edges_while(node, |neighbour, weight| {
            visit(neighbour, weight);
            true
        });
    }

    /// Sends the `value` of each of the own `nodes` to the workers that have it as a ghost, and returns those of
    /// this worker's ghosts. All workers call this.
    async fn announce(
        &self,
        comm: &Communicator,
        nodes: &[Node],
        value: impl Fn(Node) -> u64,
    ) -> Vec<(Node, u64)> {
        let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
        let everyone = if comm.peers() > 64 { 64 } else { comm.peers() - 1 };
        for &node in nodes.iter().take_while(|_| everyone > 0) {
            let mut workers = Workers::default();
            self.edges_while(node, |neighbour, _| {
                if !self.is_own(neighbour) {
                    workers.insert(self.owner(neighbour));
                }
                workers.len() < everyone
            });
            workers.for_each(comm.peers(), |worker| {
                outgoing[worker].push([self.address(node), value(node)])
            });
        }
        outgoing[comm.index()].clear();
        let incoming = comm.shuffle(outgoing).await.into_iter().flatten();
        incoming.filter_map(|[address, value]| Some((self.find(address)?, value))).collect()
    }
}

/// Level 0, whose nodes are the local ids of the CSR.
#[derive(Clone, Copy)]
pub struct Base<'a> {
    pub index: &'a GraphIndex,
    pub csr: &'a Csr,
    pub weights: &'a WeightTable,
    /// The integer that stands for a weight of 1.
    pub scale: f64,
}

impl Base<'_> {
    #[inline(always)]
    pub fn weight(&self, label: u32) -> i64 {
        let scaled = self.weights.of(label) * self.scale;
        (scaled as i64).max((scaled > 0.0).into())
    }

    /// The weight of all edges of `vertex`, with a loop counted twice.
    pub fn strength(&self, vertex: Node) -> i64 {
        if self.weights.is_uniform() {
            return self.csr.degree(vertex, Direction::Both) as i64 * self.weight(0);
        }
        let labels = self.csr.sending(Direction::Both).iter().flat_map(|side| side.labels(vertex));
        labels.map(|&label| self.weight(label)).sum()
    }

    /// This epoch's changes, loops included.
    pub fn changes(&self) -> impl Iterator<Item = ArcChange> {
        let edges = self.csr.sending(Direction::Both).iter().flat_map(|side| side.changes());
        let arcs = edges.map(|edge| {
            let weight = self.weight(edge.label);
            ArcChange {
                from: edge.vertex,
                to: edge.neighbour,
                weight: if edge.added { weight } else { -weight },
            }
        });
        arcs.filter(|arc| arc.weight != 0)
    }
}

impl Network for Base<'_> {
    fn bound(&self) -> usize {
        self.csr.local_ids().bound()
    }

    #[inline(always)]
    fn edges_while(&self, node: Node, mut visit: impl FnMut(Node, i64) -> bool) {
        let usual = self.weight(0);
        for side in self.csr.sending(Direction::Both) {
            let labels = if self.weights.is_uniform() { &[] } else { side.labels(node) };
            for (at, &neighbour) in side.neighbours(node).iter().enumerate() {
                let weight = labels.get(at).map_or(usual, |&label| self.weight(label));
                if neighbour != node && weight != 0 && !visit(neighbour, weight) {
                    return;
                }
            }
        }
    }

    #[inline(always)]
    fn is_own(&self, node: Node) -> bool {
        self.csr.local_ids().is_vertex(node)
    }

    #[inline]
    fn owner(&self, node: Node) -> usize {
        self.csr.local_ids().partition().owner(self.csr.local_ids().term(node))
    }

    #[inline]
    fn address(&self, node: Node) -> u64 {
        bytemuck::cast::<TermId, u32>(self.csr.local_ids().term(node)).into()
    }

    #[inline]
    fn find(&self, address: u64) -> Option<Node> {
        self.csr.local_ids().find(bytemuck::cast(address as u32))
    }

    fn key(&self, node: Node) -> u64 {
        hash(&self.index.dictionary().text(self.csr.local_ids().term(node)))
    }
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub struct Arc {
    pub to: Node,
    pub weight: i64,
}

/// A higher level, whose nodes are the slots of the groups of the level below.
#[derive(Clone, Copy)]
pub struct Aggregated<'a> {
    pub nodes: &'a Labels,
    pub arcs: &'a Rows<Arc>,
    pub worker: usize,
}

impl Network for Aggregated<'_> {
    fn bound(&self) -> usize {
        self.nodes.len()
    }

    #[inline(always)]
    fn edges_while(&self, node: Node, mut visit: impl FnMut(Node, i64) -> bool) {
        self.arcs.row(node as usize).iter().all(|arc| visit(arc.to, arc.weight));
    }

    #[inline(always)]
    fn is_own(&self, node: Node) -> bool {
        self.owner(node) == self.worker
    }

    #[inline(always)]
    fn owner(&self, node: Node) -> usize {
        self.nodes.owner(self.nodes.key(node))
    }

    #[inline]
    fn address(&self, node: Node) -> u64 {
        self.nodes.key(node)
    }

    #[inline]
    fn find(&self, address: u64) -> Option<Node> {
        self.nodes.find(address)
    }

    #[inline]
    fn key(&self, node: Node) -> u64 {
        self.nodes.key(node)
    }
}
