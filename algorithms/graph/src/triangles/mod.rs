//! Triangles and the local clustering coefficient.
//!
//! A triangle is three vertices that are pairwise neighbours, whatever the direction and number of
//! their edges. The coefficient of a vertex with `n` distinct neighbours is the number of ordered
//! pairs of neighbours that an edge joins, divided by `n (n - 1)`. It is 0 if `n` is below 2. This
//! is the definition of LDBC Graphalytics, and in an undirected run it equals the usual one.
//!
//! A changed edge costs the degrees of its two ends. No step is quadratic in the degree of a hub.

mod count;
mod update;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Combiner, LocalId};
use tripletide_engine::operator::{self, GraphIndex, Published};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Float, Graph};

use crate::neighbourhoods::Neighbourhoods;

/// Triangles, with the columns `vertex`, `triangles` and `coefficient`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Triangles {}

/// The number of triangles at a vertex. `links` is the numerator of its coefficient: the sum over
/// those triangles of the direction count (1 or 2) of the opposite side.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Count {
    triangles: i64,
    links: i64,
}

impl std::ops::AddAssign for Count {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.triangles += other.triangles;
        self.links += other.links;
    }
}

impl Triangles {
    /// Each vertex with its number of triangles and its coefficient.
    pub fn triangles<'scope>(
        &self,
        graph: &Graph<'scope>,
    ) -> Collection<'scope, (TermId, (u64, Float))> {
        let index = GraphIndex::of(graph);
        let mut neighbourhoods = Neighbourhoods::new(graph.options().undirected);
        let mut counts = Vec::<Count>::new();
        let mut combiner = Combiner::default();
        let mut published = Published::default();
        let mut updater = update::Updater::default();
        let mut cost_of_count = 0;
        operator::each_epoch(graph, "Triangles", async move |comm| {
            let csr = &*index.csr();
            let local_ids = csr.local_ids();
            let changes = neighbourhoods.advance(csr);
            combiner.grow(local_ids);
            let mut touched = csr.touched();
            let in_place = !csr.rebuilt()
                && updater
                    .follow(comm, csr, &neighbourhoods, &changes, cost_of_count, &mut combiner)
                    .await;
            if !in_place {
                cost_of_count = count::all(comm, csr, &neighbourhoods, &mut combiner).await;
                counts = Vec::new();
                touched = local_ids.vertices().collect();
            }
            counts.resize(local_ids.bound(), Count::default());
            let unit = if in_place { update::PARTS } else { 1 };
            for (vertex, Count { triangles, links }) in combiner.collect(comm, local_ids).await {
                counts[vertex as usize] +=
                    Count { triangles: triangles / unit, links: links / unit };
                if in_place && local_ids.is_vertex(vertex) {
                    touched.push(vertex);
                }
            }
            let row = |vertex: LocalId| {
                let count = counts[vertex as usize];
                let n = neighbourhoods.of(vertex).len() as f64;
                let coefficient = if n < 2.0 { 0.0 } else { count.links as f64 / (n * (n - 1.0)) };
                Some((count.triangles as u64, coefficient.into()))
            };
            published.update(csr, touched, row)
        })
    }
}

impl Analysis for Triangles {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        let rows = self
            .triangles(graph)
            .map(|(vertex, (count, coefficient))| (vertex, count, coefficient));
        Table::new(["vertex", "triangles", "coefficient"], rows)
    }

    fn reads_triples(&self) -> bool {
        false
    }
}
