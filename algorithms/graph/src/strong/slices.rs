//! Cuts a long chain of strong components into slices, all at once.
//!
//! Random labels would need a level of the recursion for each halving of the chain. Instead, each vertex
//! gets a key from its depth in a breadth-first forest. Its slice is the least key that it can reach, which
//! never decreases along an edge.

use std::cell::Cell;
use std::num::NonZeroU64;
use std::rc::Rc;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::Partition;
use tripletide_engine::graph::{Direction, LocalId, sync_ghosts};
use tripletide_engine::operator::GraphIndex;
use tripletide_engine::pregel::{Goal, Monotone, Propagation, Vertex};

/// Keys are not random, so they may spread slowly through a large component. Slicing is given up once a
/// worker has sent this many messages for each of its vertices and edges.
const PATIENCE: i64 = 16;

/// The least label upstream in the high half, and the distance from its vertex in the low half.
struct Forest;

impl Monotone for Forest {
    type Value = u64;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<u64> {
        Some(u64::from(vertex.id().scrambled()) << 32)
    }

    fn send(&self, value: u64, _weight: f64) -> Option<u64> {
        Some(value + 1)
    }
}

struct LeastKey {
    partition: Partition,
    /// By ordinal.
    keys: Vec<u64>,
    budget: Rc<Cell<i64>>,
}

impl Monotone for LeastKey {
    type Value = u64;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<u64> {
        Some(self.keys[self.partition.ordinal(vertex.id())])
    }

    fn send(&self, key: u64, _weight: f64) -> Option<u64> {
        self.budget.update(|left| left - 1);
        (self.budget.get() >= 0).then_some(key)
    }
}

/// The slice of each own vertex that has a `zone`, or `None` if slicing was given up. Only edges within
/// a zone count. A slice has 62 bits.
pub async fn slices(
    comm: &Communicator,
    index: &GraphIndex,
    zone: impl Fn(LocalId) -> Option<NonZeroU64>,
) -> Option<Vec<(LocalId, u64)>> {
    let csr = &*index.csr();
    let vertices = Vec::from_iter(csr.local_ids().vertices());
    let mut zones = sync_ghosts(comm, csr, &vertices, &zone).await;
    zones.extend(vertices.iter().map(|&vertex| (vertex, zone(vertex))));

    let mut forest = Propagation::new(Forest, index.clone(), Direction::Forward, None);
    zones.iter().for_each(|&(local_id, zone)| forest.assign(csr, local_id, zone));
    forest.advance(comm).await;
    let partition = index.partition();
    let mut keys = vec![0; csr.local_ids().ordinal_bound()];
    for &vertex in &vertices {
        // Labels fall along the edges, and depths rise.
        keys[partition.ordinal(csr.local_ids().term(vertex))] =
            forest.value(vertex).map_or(0, |value| (!value >> 33 << 31) | (value % (1 << 31)));
    }
    drop(forest);

    let budget = Rc::new(Cell::new(
        PATIENCE * (vertices.len() as i64 + csr.edge_count() as i64 / comm.peers() as i64),
    ));
    let program = LeastKey { partition, keys, budget: Rc::clone(&budget) };
    let mut least = Propagation::new(program, index.clone(), Direction::Backward, None);
    zones.iter().for_each(|&(local_id, zone)| least.assign(csr, local_id, zone));
    least.advance(comm).await;
    let has_failed = comm.any(budget.get() < 0).await;
    (!has_failed)
        .then(|| vertices.into_iter().filter_map(|it| Some((it, least.value(it)?))).collect())
}
