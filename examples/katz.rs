//! Katz centrality, as a summed program: x(v) = 1 + alpha * sum of x(u) over the edges u to v.
//!
//!     cargo run --release --example katz -- examples/rivers.ttl --alpha 0.5 --top 3

use tripletide::{Analysis, Graph, Summed, Table, Vertex, clap};

/// Katz centrality: the number of walks that end at each vertex, longer ones counting less
#[derive(Clone, clap::Args)]
struct Katz {
    /// What each step of a walk multiplies its worth by; below 1 / the largest eigenvalue
    #[arg(long, default_value_t = 0.01)]
    alpha: f64,
}

impl Summed for Katz {
    fn base(&self, _vertex: Vertex) -> f64 {
        1.0
    }

    fn gain(&self, _total_weight: f64) -> f64 {
        self.alpha
    }
}

impl Analysis for Katz {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        Table::new(["vertex", "katz"], graph.pregel().tolerance(1e-6).summed(self.clone()))
    }
}

fn main() -> std::process::ExitCode {
    tripletide::run_with(|katz: Katz| katz)
}
