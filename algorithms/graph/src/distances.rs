//! Single-source shortest distances.
//!
//! The distance of a vertex is the least number of edges on a path to it from the source or, with
//! weights, the least total weight. Unreachable vertices have no row.
//!
//! A removed edge costs nothing unless it is in the shortest-path tree; then the vertices
//! downstream of it look for another path.

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::pregel::{Goal, Monotone, Vertex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Float, Graph, GraphOptions, operator, options};

use crate::{Weighting, shortest_path};

/// Distances from a source, with the columns `vertex` and `distance`. With a target, the columns are `step`, `vertex`,
/// `predicate` and `distance`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Distances {
    /// The vertex to measure from
    #[arg(long, value_name = "V", allow_negative_numbers = true)]
    #[serde(deserialize_with = "options::text")]
    pub source: String,
    /// Give one shortest path to this vertex, step by step
    #[arg(long, value_name = "V", allow_negative_numbers = true)]
    #[serde(
        default,
        deserialize_with = "options::optional_text",
        skip_serializing_if = "Option::is_none"
    )]
    pub target: Option<String>,
    /// The lengths of the edges.
    #[command(flatten)]
    #[serde(flatten)]
    pub weighting: Weighting,
}

/// The shortest-path vertex program.
struct Nearest {
    source: String,
}

impl Monotone for Nearest {
    type Value = Float;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<Float> {
        vertex.with_name(|name| name == self.source).then_some(0.0.into())
    }

    fn send(&self, distance: Float, weight: f64) -> Option<Float> {
        Some(distance + weight)
    }
}

impl Distances {
    /// Unweighted distances (hop counts) from `source`.
    pub fn new(source: impl Into<String>) -> Self {
        Self { source: source.into(), target: None, weighting: Weighting::default() }
    }

    /// Each vertex that can be reached, with its distance.
    pub fn distances<'scope>(&self, graph: &Graph<'scope>) -> Collection<'scope, (TermId, Float)> {
        operator::check(graph, self);
        let source = graph.full_name(&self.source);
        graph.expect_vertices("--source", [source.clone()]);
        self.weighting.pregel(graph).monotone(Nearest { source })
    }

    fn path<'scope>(&self, graph: &Graph<'scope>, target: &str) -> Table<'scope> {
        let [source, target] = [&self.source, target].map(|name| graph.full_name(name));
        graph.expect_vertices("--source", [source.clone()]);
        graph.expect_vertices("--target", [target.clone()]);
        let columns = ["step", "vertex", "predicate", "distance"];
        let steps = shortest_path::steps(graph, source, target, &self.weighting);
        if self.weighting.is_on() {
            Table::new(columns, steps)
        } else {
            Table::new(
                columns,
                steps.map(|(step, vertex, predicate, _)| (step, vertex, predicate, step)),
            )
        }
    }
}

impl Analysis for Distances {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        if let Some(target) = &self.target {
            return self.path(graph, target);
        }
        let columns = ["vertex", "distance"];
        let distances = self.distances(graph);
        if self.weighting.is_on() {
            Table::new(columns, distances)
        } else {
            Table::new(columns, distances.map(|(vertex, hops)| (vertex, hops.0 as u64)))
        }
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        self.weighting.check(graph)
    }
}
