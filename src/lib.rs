//! An incremental, Pregel-style graph engine for RDF.
//!
//! Describe an answer on a fixed graph as a vertex program, and the engine keeps it right while
//! triples come and go, on one thread or many processes. [`run`] gives a program the command line
//! of `tripletide`:
//!
//! ```no_run
//! use tripletide::{Graph, Summed, Table, Vertex};
//!
//! struct Katz;
//!
//! impl Summed for Katz {
//!     fn base(&self, _vertex: Vertex) -> f64 {
//!         1.0
//!     }
//!
//!     fn gain(&self, _total_weight: f64) -> f64 {
//!         0.01
//!     }
//! }
//!
//! fn katz<'s>(graph: &Graph<'s>) -> Table<'s> {
//!     Table::new(["vertex", "katz"], graph.pregel().summed(Katz))
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     tripletide::run(katz)
//! }
//! ```

mod cli;
mod error;
mod feed;

#[doc(hidden)]
pub use cli::main;
pub use cli::{run, run_with};
pub use tripletide_engine::index::{Direction, Triple};
pub use tripletide_engine::pregel::{
    Goal, Monotone, Pregel, Scale, Summed, Totals, Vertex, Weights,
};
pub use tripletide_engine::table::Table;
pub use tripletide_engine::terms::TermId;
pub use tripletide_engine::{Analysis, Collection, Epoch, Float, Graph, GraphOptions};
pub use tripletide_graph::{Components, Degree, Distances, Frequency, PageRank, Stats, Weighting};
/// The versions of the crates whose types appear in this one's.
pub use {clap, differential_dataflow};
