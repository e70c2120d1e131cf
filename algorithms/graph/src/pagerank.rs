//! PageRank.
//!
//! Ranks solve `x(v) = 1 + damping * sum of x(u) / outdegree(u)` over the edges from `u` to `v`,
//! and are then scaled. That equals a surfer who jumps from a sink to any vertex. Each parallel edge
//! and self-loop counts. With seeds, only they have the 1, so the surfer jumps only to them. With
//! weights, an edge's share is its weight over that of all edges of `u`.
//!
//! The run stops when one more superstep would change no `x(v)` by more than the tolerance of its
//! value. A change costs the messages that it takes to get back there.
//!
//! With `iterations`, the run is that of LDBC Graphalytics instead: equal ranks at first, and the
//! rank of the sinks spread evenly in each round. Every epoch repeats all rounds.

use hashbrown::HashSet;
use tripletide_engine::pregel::{Pregel, Scale, Summed, Totals, Vertex};
use tripletide_engine::table::Table;
use tripletide_engine::terms::TermId;
use tripletide_engine::{Analysis, Collection, Float, Graph, GraphOptions, operator};

use crate::Weighting;

/// PageRank, with the columns `vertex` and `rank`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct PageRank {
    /// The chance of following an edge rather than jumping
    #[arg(long, value_name = "D", allow_negative_numbers = true, default_value_t = Self::default().damping)]
    pub damping: f64,
    /// Stop when no rank would change by more than this share of itself
    #[arg(long, value_name = "T", allow_negative_numbers = true, default_value_t = Self::default().tolerance)]
    pub tolerance: f64,
    /// Run exactly N rounds as LDBC Graphalytics does; each epoch repeats them
    #[arg(long, value_name = "N")]
    pub iterations: Option<u32>,
    /// What the ranks add up to
    #[arg(long, value_enum, default_value_t)]
    pub scale: Scale,
    /// The weights of the edges.
    #[command(flatten)]
    pub weighting: Weighting,
    /// The vertices that the surfer jumps to; all if empty.
    #[arg(skip)]
    pub seeds: Vec<String>,
}

impl Default for PageRank {
    fn default() -> Self {
        let (iterations, scale, weighting, seeds) = Default::default();
        Self { damping: 0.85, tolerance: Pregel::TOLERANCE, iterations, scale, weighting, seeds }
    }
}

struct Surfer {
    damping: f64,
    seeds: HashSet<String>,
}

impl Summed for Surfer {
    fn base(&self, vertex: Vertex<'_>) -> f64 {
        f64::from(self.seeds.is_empty() || self.seeds.contains(vertex.name()))
    }

    fn gain(&self, total_weight: f64) -> f64 {
        self.damping / total_weight
    }

    fn round(&self, base: f64, received: f64, totals: &Totals) -> f64 {
        let jumps = 1.0 - self.damping + self.damping * totals.stranded / totals.base.max(1.0);
        base * jumps + received
    }
}

impl PageRank {
    /// Each vertex with its rank.
    pub fn ranks<'scope>(&self, graph: &Graph<'scope>) -> Collection<'scope, (TermId, Float)> {
        operator::check(graph, self);
        let seeds: Vec<String> = self.seeds.iter().map(|seed| graph.full_name(seed)).collect();
        graph.expect_vertices("--seeds", seeds.clone());
        let mut pregel = self.weighting.pregel(graph).tolerance(self.tolerance).scale(self.scale);
        if let Some(rounds) = self.iterations {
            pregel = pregel.rounds(rounds);
        }
        pregel.summed(Surfer { damping: self.damping, seeds: seeds.into_iter().collect() })
    }
}

impl Analysis for PageRank {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        Table::new(["vertex", "rank"], self.ranks(graph))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        if !(0.0..1.0).contains(&self.damping) {
            return Err(format!("--damping must be at least 0 and below 1, not {}", self.damping));
        }
        crate::check_tolerance(self.tolerance)?;
        self.weighting.check(graph)
    }
}
