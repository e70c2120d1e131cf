//! The graph as analyses see it while they build their dataflow.

use std::hash::Hash;
use std::rc::Rc;

use differential_dataflow::{Data, VecCollection};
use serde::{Deserialize, Serialize};
use timely::dataflow::ProbeHandle;

use crate::computed::LoadedGraph;
use crate::graph::{Direction, Shape, Triple};
use crate::operator;
use crate::pregel::Pregel;
use crate::shared::Shared;
use crate::sink::{Kind, Table};

/// The timestamp of a dataflow. It advances with each batch of changes, and also when deferred
/// values are published for a reader, so it is not the batch number.
pub type Epoch = u64;

/// A differential collection that is updated with the graph in every epoch.
pub type Collection<'scope, D> = VecCollection<'scope, Epoch, D>;

/// A floating-point number with the total order that collections need.
pub type Float = ordered_float::OrderedFloat<f64>;

/// How triples become vertices and edges.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct GraphOptions {
    /// Make literals vertices too
    #[arg(long)]
    pub literals: bool,
    /// Merge the edges between each pair of vertices, and drop self-loops
    #[arg(long)]
    pub simple: bool,
    /// Follow each edge both ways
    #[arg(long, help_heading = "Common options")]
    pub undirected: bool,
}

impl GraphOptions {
    pub(crate) fn shape(&self) -> Shape {
        match (self.simple, self.undirected) {
            (false, _) => Shape::Multi,
            (true, false) => Shape::Simple,
            (true, true) => Shape::SimpleUndirected,
        }
    }

    /// The direction in which an analysis follows edges that it would follow in the `wanted` one.
    pub fn direction(&self, wanted: Direction) -> Direction {
        if self.undirected { Direction::Both } else { wanted }
    }
}

/// A computation on the graph whose result is maintained incrementally.
pub trait Analysis: Send + Sync {
    /// Builds the dataflow. Every worker calls this once, and all must build the same dataflow.
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope>;

    /// Validates the options, before any input is read.
    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        Ok(())
    }

    /// Whether the analysis reads the triples, and not only the vertices and edges of a
    /// [`GraphIndex`](crate::operator::GraphIndex). If none does in a command without changes or a state,
    /// literals are not stored, and the triples are freed once the edges are indexed.
    fn reads_triples(&self) -> bool {
        true
    }
}

/// A function from the graph to a table is an analysis without options.
impl<F> Analysis for F
where
    F: for<'scope> Fn(&Graph<'scope>) -> Table<'scope> + Send + Sync,
{
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        self(graph)
    }
}

/// The changing graph, from which an [`Analysis`] builds its dataflow.
///
/// All analyses of a run get the same graph, and share its index.
#[derive(Clone)]
pub struct Graph<'scope> {
    /// An empty collection, whose frontier tells operators that the index has reached an epoch.
    pub(crate) clock: Collection<'scope, ()>,
    /// Advances past an epoch once every operator and the result table have finished it.
    pub(crate) probe: ProbeHandle<Epoch>,
    pub(crate) shared: Rc<Shared>,
    pub(crate) loaded: Rc<LoadedGraph>,
}

impl<'scope> Graph<'scope> {
    /// How triples become vertices and edges in this run.
    pub fn options(&self) -> &GraphOptions {
        &self.shared.options
    }

    /// The graph at the time the dataflow is built, for analyses whose plan depends on the data.
    pub fn loaded(&self) -> &LoadedGraph {
        &self.loaded
    }

    /// Reports that the analysis cannot be attached to this graph, with the reason in `message`.
    /// Every worker must make the same call. Returns a placeholder table for [`Analysis::attach`]
    /// to return.
    pub fn refuse(&self, message: String) -> Table<'scope> {
        self.loaded.refusal.borrow_mut().get_or_insert(message);
        Table::of_cells(vec![(String::new(), Kind::Term)], operator::nothing(self))
    }

    /// The graph of the session, of which this analysis may see only a part.
    #[must_use]
    pub fn whole(&self) -> Self {
        let shared = self.shared.common.whole.borrow().upgrade();
        Self { shared: shared.expect("the driver outlives its dataflows"), ..self.clone() }
    }

    /// Returns a builder for a vertex program.
    pub fn pregel(&self) -> Pregel<'scope> {
        Pregel::new(self.clone())
    }

    /// Converts a user-supplied `name` to the printed form of its term: strips angle brackets, or
    /// expands a prefix that is well known or declared by an input.
    pub fn full_name(&self, name: &str) -> String {
        crate::dictionary::expand(&self.shared.common.prefixes.borrow(), name)
    }

    /// Registers `names`, given by the option `role`, so that the user is told if any of them is
    /// not a vertex.
    pub fn expect_vertices(&self, role: &'static str, names: impl IntoIterator<Item = String>) {
        self.shared.common.expected.borrow_mut().push((role, names.into_iter().collect()));
    }

    /// Maps each triple to a record with `key`, and skips the triples for which it returns `None`.
    /// Equal records are combined on each worker before they enter the dataflow, so memory use is
    /// low if there are few distinct keys.
    pub fn map_triples<D: Data + Hash>(
        &self,
        key: impl Fn(Triple) -> Option<D> + 'static,
    ) -> Collection<'scope, D> {
        let shared = Rc::clone(&self.shared);
        operator::each_epoch(self, "Triples", async move |_| {
            let mut counts = hashbrown::HashMap::new();
            let mut rows = 0;
            shared.triples.borrow().for_each_change(|triple, added| {
                rows += 1;
                if let Some(key) = key(triple) {
                    *counts.entry(key).or_insert(0) += if added { 1 } else { -1 };
                }
            });
            crate::work::count_rows(rows);
            counts.into_iter().filter(|(_, count)| *count != 0).collect()
        })
    }
}
