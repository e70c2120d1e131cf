//! Widest paths, as a monotone program: a path is as wide as its narrowest edge.
//!
//!     cargo run --release --example widest_path -- examples/pipes.csv --source well

use tripletide::{Analysis, Float, Goal, Graph, Monotone, Table, Vertex, Weights, clap};

/// The width of the widest path from a source to each vertex
#[derive(clap::Args)]
struct Widest {
    /// The vertex at which paths start
    #[arg(long)]
    source: String,
}

impl Monotone for Widest {
    type Value = Float;

    fn goal(&self) -> Goal {
        Goal::Max
    }

    fn start(&self, vertex: Vertex) -> Option<Float> {
        (vertex.name() == self.source).then_some(f64::INFINITY.into())
    }

    fn send(&self, width: Float, weight: f64) -> Option<Float> {
        Some(width.min(weight.into()))
    }
}

impl Analysis for Widest {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let source = graph.full_name(&self.source);
        graph.expect_vertices("--source", [source.clone()]);
        let widths = graph.pregel().weights(Weights::default()).monotone(Widest { source });
        Table::new(["vertex", "width"], widths)
    }
}

fn main() -> std::process::ExitCode {
    tripletide::run_with(|widest: Widest| widest)
}
