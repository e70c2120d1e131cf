//! Degrees.
//!
//! The number of edges that enter and leave each vertex. Each parallel edge counts, and a self-loop
//! counts in both columns. In an undirected run every edge both enters and leaves each of its ends,
//! so the two columns are equal. A changed edge costs a degree lookup at each of its ends.

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::Direction;
use tripletide_engine::operator::{self, GraphIndex, Published};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Graph};

/// Degrees, with the columns `vertex`, `in` and `out`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Degree {}

impl Degree {
    /// Each vertex with its in-degree and its out-degree.
    pub fn degrees<'scope>(
        &self,
        graph: &Graph<'scope>,
    ) -> Collection<'scope, (TermId, (u64, u64))> {
        let index = GraphIndex::of(graph);
        let mut published = Published::default();
        let (backward, forward) = if graph.options().undirected {
            (Direction::Both, Direction::Both)
        } else {
            (Direction::Backward, Direction::Forward)
        };
        operator::each_epoch(graph, "Degree", async move |_| {
            let csr = index.csr();
            let degrees = |vertex| {
                let count = |direction| csr.degree(vertex, direction) as u64;
                Some((count(backward), count(forward)))
            };
            published.update(&csr, csr.touched(), degrees)
        })
    }
}

impl Analysis for Degree {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        let rows =
            self.degrees(graph).map(|(vertex, (entering, leaving))| (vertex, entering, leaving));
        Table::new(["vertex", "in", "out"], rows)
    }

    fn reads_triples(&self) -> bool {
        false
    }
}
