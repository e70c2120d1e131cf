//! Incremental trimming: two layer numbers for each vertex that are equal within a strong
//! component, and cheap to maintain.
//!
//! The first number never decreases along an edge, and the second never decreases against one. They
//! are initialised by peeling off sources and sinks in rounds. A source removed in round `r` gets
//! `2 * r` as its first number, and a sink gets `2 * r` as its second. All other numbers are
//! `u64::MAX`, unless the rest is cut into [slices](super::slices).
//!
//! A new edge raises its target's first number to at least its source's, rounded up to an odd
//! number, and the increase propagates downstream. The second number does the same upstream. So a
//! vertex with an even number is on no cycle. Removing an edge costs nothing and lowers no number.
//! The graph is peeled again once many vertices have been raised.

use std::num::NonZeroU64;

use tripletide_engine::comm::Communicator;
use tripletide_engine::graph::{Combiner, Csr, Direction, LocalId};
use tripletide_engine::work;

use super::DIRECTIONS;

/// The graph is peeled again once the raises exceed the vertex count divided by this.
const RAISED_SHARE: u64 = 4;

#[derive(Default)]
pub struct Layers {
    /// The two layer numbers of each vertex, indexed by local id and then as in [`DIRECTIONS`].
    numbers: Vec<[u64; 2]>,
    /// How many more raises, summed over all workers, are allowed before the next peeling.
    allowance: u64,
}

/// Whether `vertex` is a source (`side` 0) or a sink (`side` 1) once `lost` of its incoming or
/// outgoing edges, respectively, are removed.
fn is_end(csr: &Csr, vertex: LocalId, side: usize, lost: u32) -> bool {
    csr.degree(vertex, DIRECTIONS[1 - side]) == lost as usize
}

impl Layers {
    /// Computes the layers from scratch.
    pub async fn peel(comm: &Communicator, csr: &Csr) -> Self {
        let local_ids = csr.local_ids();
        let mut cut = Combiner::<u32>::default();
        cut.grow(local_ids);
        let mut numbers = vec![[u64::MAX; 2]; local_ids.bound()];
        let mut lost = vec![[0; 2]; local_ids.bound()];
        let mut leave = |vertex: LocalId, side: usize, lost: u32, round: u64| {
            let own = &mut numbers[vertex as usize];
            let goes = is_end(csr, vertex, side, lost) && *own == [u64::MAX; 2];
            if goes {
                own[side] = 2 * round;
            }
            goes
        };
        let mut leaving: [Vec<LocalId>; 2] =
            [0, 1].map(|side| local_ids.vertices().filter(|&it| leave(it, side, 0, 0)).collect());
        let mut round = 0;
        while comm.any(leaving.iter().any(|list| !list.is_empty())).await {
            round += 1;
            // Side 0 peels sources along their out-edges, and side 1 sinks along their in-edges.
            for (side, edges) in csr.sending(Direction::Both).iter().enumerate() {
                let gone = std::mem::take(&mut leaving[side]);
                work::count(gone.len(), gone.iter().map(|&it| edges.neighbours(it).len()).sum());
                gone.iter()
                    .flat_map(|&vertex| edges.neighbours(vertex))
                    .for_each(|&to| cut.add(to, 1));
                for (vertex, count) in cut.collect(comm, local_ids).await {
                    let lost = &mut lost[vertex as usize][side];
                    *lost += count;
                    if leave(vertex, side, *lost, round) {
                        leaving[side].push(vertex);
                    }
                }
            }
        }
        Self { numbers, allowance: csr.vertex_count() / RAISED_SHARE }
    }

    /// Right after the peeling, tells the remaining vertices apart by their `slices`.
    pub fn refine(&mut self, slices: Vec<(LocalId, u64)>) {
        for (vertex, slice) in slices {
            // This is odd, and above the number of any source.
            self.numbers[vertex as usize][0] = 1 << 63 | slice << 1 | 1;
        }
    }

    /// Applies an epoch's changes, and returns the vertices whose numbers rose. Returns `None` if
    /// the caller must peel again.
    pub async fn follow(&mut self, comm: &Communicator, csr: &Csr) -> Option<Vec<LocalId>> {
        if csr.rebuilt() {
            return None;
        }
        let local_ids = csr.local_ids();
        let sides = csr.sending(Direction::Both);
        self.numbers.resize(local_ids.bound(), [0; 2]);
        for &vertex in csr.appeared() {
            self.numbers[vertex as usize] = [0; 2];
        }
        let mut edges = Vec::new();
        let mut moved = Vec::new();
        for (side, adjacency) in sides.iter().enumerate() {
            let added = adjacency.changes().iter().filter(|edge| edge.added);
            edges.extend(added.map(|edge| (edge.vertex, edge.neighbour, side)));
        }
        loop {
            let offer = |(from, to, side): (LocalId, LocalId, usize)| {
                (local_ids.term(to), side, self.numbers[from as usize][side] | 1)
            };
            let messages = edges.len();
            let offers = comm
                .route(edges.drain(..).map(offer), |offer| local_ids.partition().owner(offer.0))
                .await;
            let mut raised = Vec::new();
            for (term, side, number) in offers {
                let vertex = local_ids.own(term);
                let own = &mut self.numbers[vertex as usize][side];
                if number > *own {
                    raised.push((vertex, side));
                }
                *own = number.max(*own);
            }
            let raised = tripletide_engine::distinct(raised);
            work::count(raised.len(), messages);
            moved.extend(raised.iter().map(|(vertex, _)| vertex));
            match comm.all_reduce([raised.len() as u64]).await {
                [0] => return Some(moved),
                [count] => self.allowance = self.allowance.checked_sub(count)?,
            }
            for (vertex, side) in raised {
                edges.extend(sides[side].neighbours(vertex).iter().map(|&to| (vertex, to, side)));
            }
        }
    }

    /// A key that is equal for all vertices of a strong component. `None` means that the vertex is
    /// known to be a component by itself.
    pub fn zone(&self, csr: &Csr, vertex: LocalId) -> Option<NonZeroU64> {
        let numbers @ [first, second] = self.numbers[vertex as usize];
        let is_alone =
            (0..2).any(|side| numbers[side].is_multiple_of(2) || is_end(csr, vertex, side, 0));
        // Two zones that get the same key are only searched together.
        NonZeroU64::new((first.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ second) | 1)
            .filter(|_| !is_alone)
    }
}
