//! Strongly connected components, by recursive forward-backward label propagation.
//!
//! The minimum label is propagated along the edges and, separately, against them. A vertex that
//! gets the same label both ways is in the component of that label's vertex. Vertices with
//! different pairs of labels are in different components, so each pair defines a *zone*, and the
//! next level repeats the process inside each zone. Labels are pseudo-random, so zones shrink like
//! the partitions of quicksort, and there are few levels.
//!
//! Every level is maintained incrementally as a monotone program. An update costs time in
//! proportion to the vertices whose labels change. On a graph with long one-way paths, these can be
//! many more than the vertices whose component changes.
//!
//! The zones of the first level come from [layers], which trims most vertices that are on no cycle.
//! If that level leaves most of the others undecided, they are cut into [slices] instead.

mod layers;
mod slices;

use std::num::NonZeroU64;
use std::ops::Range;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Csr, Direction, LocalId, sync_ghosts};
use tripletide_engine::operator::{self, GraphIndex};
use tripletide_engine::pregel::Propagation;
use tripletide_engine::{Collection, Graph, distinct};

use crate::components::LeastLabel;
use crate::naming::CanonicalLabels;
use layers::Layers;

const DIRECTIONS: [Direction; 2] = [Direction::Forward, Direction::Backward];

/// With fewer undecided vertices than this, the recursion is shallow anyway.
const FEW: u64 = 32;

/// One level of the recursion: the forward and the backward label propagation.
struct Level([Propagation<LeastLabel>; 2]);

impl Level {
    fn labels(&self, vertex: LocalId) -> Option<(u32, u32)> {
        self.0[0].value(vertex).zip(self.0[1].value(vertex))
    }

    /// The vertex's zone on the next level, unless its component is known.
    fn next_zone(&self, vertex: LocalId) -> Option<NonZeroU64> {
        let (forward, backward) =
            self.labels(vertex).filter(|(forward, backward)| forward != backward)?;
        NonZeroU64::new(u64::from(forward) << 32 | u64::from(backward))
    }

    /// Assigns `vertices` to their zones and propagates the labels. Adds to `vertices` every vertex
    /// whose labels may have changed. `None` if a new start is cheaper.
    async fn advance(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        vertices: &mut Vec<LocalId>,
        zone: impl Fn(LocalId) -> Option<NonZeroU64>,
    ) -> Option<()> {
        let mut zones = sync_ghosts(comm, csr, vertices, &zone).await;
        zones.extend(vertices.iter().map(|&vertex| (vertex, zone(vertex))));
        for propagation in &mut self.0 {
            for &(local_id, zone) in &zones {
                propagation.assign(csr, local_id, zone);
            }
            vertices.extend(propagation.try_advance(comm).await?);
        }
        vertices.sort();
        vertices.dedup();
        Some(())
    }
}

/// The state of the search on one worker.
struct Search {
    index: GraphIndex,
    layers: Layers,
    levels: Vec<Level>,
}

impl Search {
    /// Brings the labels up to date, and returns the vertices whose labels may have changed.
    async fn epoch(&mut self, comm: &Communicator, csr: &Csr) -> Vec<LocalId> {
        if let Some(moved) = self.layers.follow(comm, csr).await
            && let Some(vertices) = self
                .descend(comm, csr, distinct([moved, csr.touched()].concat()), 0..usize::MAX)
                .await
        {
            return vertices;
        }
        self.levels.clear();
        self.layers = Layers::peel(comm, csr).await;
        let all = || csr.local_ids().vertices();
        self.descend(comm, csr, all().collect(), 0..1).await;
        let count =
            |depth| all().filter(|&vertex| self.zone(csr, depth, vertex).is_some()).count() as u64;
        let [searched, undecided] = comm.all_reduce([0, self.levels.len()].map(count)).await;
        if undecided > FEW.max(searched / 2)
            && let Some(slices) =
                slices::slices(comm, &self.index, |vertex| self.zone(csr, 0, vertex)).await
        {
            self.layers.refine(slices);
            self.levels.clear();
        }
        let depths = self.levels.len()..usize::MAX;
        self.descend(comm, csr, all().collect(), depths).await.expect("a new level repairs nothing")
    }

    /// The zone of `vertex` on the level at `depth`.
    fn zone(&self, csr: &Csr, depth: usize, vertex: LocalId) -> Option<NonZeroU64> {
        match depth.checked_sub(1) {
            Some(above) => self.levels[above].next_zone(vertex),
            None => self.layers.zone(csr, vertex),
        }
    }

    /// Advances the levels at `depths` for the changed `vertices`, and adds levels while any vertex
    /// has a zone. Returns the vertices whose labels may have changed, or `None` if a new start is cheaper.
    async fn descend(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        mut vertices: Vec<LocalId>,
        depths: Range<usize>,
    ) -> Option<Vec<LocalId>> {
        for depth in depths {
            if depth == self.levels.len() {
                if !comm
                    .any(vertices.iter().any(|&vertex| self.zone(csr, depth, vertex).is_some()))
                    .await
                {
                    break;
                }
                let propagation =
                    |direction| Propagation::new(LeastLabel, self.index.clone(), direction, None);
                self.levels.push(Level(DIRECTIONS.map(propagation)));
                vertices = csr.local_ids().vertices().collect();
            }
            let (above, rest) = self.levels.split_at_mut(depth);
            let zone = |vertex| {
                above
                    .last()
                    .map_or_else(|| self.layers.zone(csr, vertex), |it| it.next_zone(vertex))
            };
            rest[0].advance(comm, csr, &mut vertices, zone).await?;
        }
        Some(vertices)
    }
}

/// Each vertex with the first member of its strong component.
pub(crate) fn components<'s>(graph: &Graph<'s>) -> Collection<'s, (TermId, TermId)> {
    let index = GraphIndex::of(graph);
    let mut search = Search { index: index.clone(), layers: Layers::default(), levels: Vec::new() };
    let mut naming = CanonicalLabels::new(graph);
    operator::each_epoch(graph, "Strong", async move |comm| {
        let csr = &*index.csr();
        let vertices = search.epoch(comm, csr).await;
        let label = |vertex| {
            let mut pairs = search.levels.iter().filter_map(|level| level.labels(vertex));
            let same = pairs.find(|(a, b)| a == b);
            Some(same.map_or(csr.local_ids().term(vertex).scrambled(), |same| same.0).into())
        };
        naming
            .update(comm, csr, vertices, label, |vertex| search.zone(csr, 0, vertex).is_none())
            .await
    })
}
