//! Connected components.
//!
//! Two vertices are in one component if a path joins them, whatever the direction of its edges. A
//! component is named by its first member in term order.
//!
//! The method is minimum-label propagation. Labels are pseudo-random, so when a small component
//! joins a large one, it is nearly always the small one that is relabelled. A removed edge costs
//! nothing unless a vertex received its label over that edge; then the vertices downstream of it
//! look for another path.

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::Direction;
use tripletide_engine::operator::{self, GraphIndex};
use tripletide_engine::pregel::{Goal, Monotone, Vertex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions, distinct};

use crate::naming::CanonicalLabels;
use crate::{Grouping, Naming};

/// Connected components, with the columns `vertex` and `component`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Components {
    /// Join only vertices that each reach the other along the edges
    #[arg(long)]
    pub strong: bool,
    /// How the table names the components.
    #[command(flatten)]
    #[serde(flatten)]
    pub naming: Naming,
}

/// Minimum-label propagation, with each vertex's scrambled id as its initial label.
pub(crate) struct LeastLabel;

impl Monotone for LeastLabel {
    type Value = u32;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<u32> {
        Some(vertex.id().scrambled())
    }

    fn send(&self, label: u32, _weight: f64) -> Option<u32> {
        Some(label)
    }
}

impl Components {
    /// Each vertex with the first member of its component.
    pub fn components<'scope>(
        &self,
        graph: &Graph<'scope>,
    ) -> Collection<'scope, (TermId, TermId)> {
        if self.strong && !graph.options().undirected {
            crate::strong::components(graph)
        } else {
            weak_components(graph)
        }
    }
}

/// Propagates the minimum label, then replaces each label by the first vertex that has it.
fn weak_components<'s>(graph: &Graph<'s>) -> Collection<'s, (TermId, TermId)> {
    let run = graph.pregel().direction(Direction::Both).monotone_run(LeastLabel);
    let index = GraphIndex::of(graph);
    let mut naming = CanonicalLabels::new(graph);
    operator::each_epoch(graph, "Components", async move |comm| {
        let run = &mut *run.borrow_mut();
        let mut touched = run.epoch(comm).await;
        let csr = &*index.csr();
        if !csr.rebuilt() {
            touched = distinct([touched, csr.touched()].concat());
        }
        let is_alone = |vertex| csr.degree(vertex, Direction::Both) == 0;
        naming.update(comm, csr, touched, |vertex| run.value(vertex).map(u64::from), is_alone).await
    })
}

impl Analysis for Components {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        self.naming.table(
            graph,
            ["vertex", "component"],
            self.components(graph),
            Grouping::default(),
        )
    }

    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        self.naming.check()
    }

    fn reads_triples(&self) -> bool {
        false
    }
}
