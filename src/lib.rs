//! An incremental, Pregel-style graph engine for RDF.
//!
//! A [`Session`] opens a graph, keeps analyses of it up to date, and gives their rows:
//!
//! ```
//! use tripletide::{Batch, Components, Session};
//!
//! let mut builder = Session::builder();
//! let components = builder.attach(Components::default());
//! let mut session = builder.open(["examples/rivers.ttl"])?;
//! assert_eq!(session.rows(components)?.len(), 9);
//!
//! session.apply(Batch::new().add(":Isar", ":flowsInto", ":Danube"))?;
//! assert_eq!(session.rows(components)?.len(), 10);
//! # Ok::<(), tripletide::Error>(())
//! ```
//!
//! An analysis of your own is a vertex program: [`Summed`], [`Monotone`] or [`General`]. It
//! describes the answer on a fixed graph, and the engine keeps that right while triples come and go.
//! Attach it to a session, or let [`run`] give it the command line of `tripletide`:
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
mod follow;
mod ingest;
mod messages;
mod output;
mod progress;
mod report;
mod server;
mod session;
mod spec;

pub use cli::{main, main_with, run, run_with};
pub use error::Error;
pub use ingest::Action;
pub use output::{Emit, OutputOptions};
pub use session::{
    Applied, Attachment, Batch, Batches, Builder, Change, ClusterOptions, Handle, Job, Row,
    RowOptions, Session, SessionOptions, Subgraph, Value,
};
pub use spec::analyses::*;
pub use spec::query::QueryText;
pub use spec::{Spec, from_keywords};
pub use tripletide_cluster::{Cluster, ConfigError, Phase};
pub use tripletide_engine::dictionary::TermId;
pub use tripletide_engine::graph::{Direction, Triple};
pub use tripletide_engine::pregel::{
    ActiveVertices, Edge, Ending, General, Goal, Monotone, Outcome, Pregel, Scale, Summed,
    Superstep, Totals, Vertex, Weights,
};
pub use tripletide_engine::sink::Table;
pub use tripletide_engine::work::{SuperstepStats, Work};
pub use tripletide_engine::{Analysis, Collection, Epoch, Float, Graph, GraphOptions};
pub use tripletide_graph::{Naming, Weighting};
pub use tripletide_loaders::write::OutputFormat;
pub use tripletide_loaders::{Format, InputError, InputOptions, MemoryFile, Repeats};
pub use tripletide_query::{DefaultGraph, Query, QueryError, QueryLimits, Request};

/// The parts and choices of the options of the built-in analyses, and helpers for options of your own.
pub mod options {
    pub use tripletide_engine::options::*;
    pub use tripletide_features::{
        Bounds, Categories, Encodings, Entities, Extra, KernelKind, Missing, Search, Several,
        Strategy, Text, WalkDirection,
    };
    pub use tripletide_graph::{ProgramOptions, Seeds};
    pub use tripletide_learn::{Extraction, FeatureKind, ModelKind, Task};
}

/// The superstep layer, on which all built-in algorithms are written.
///
#[doc = include_str!("../docs/operators.md")]
pub mod superstep {
    pub use tripletide_engine::{
        WorkerContext, comm, computed, dictionary, distinct, graph, make_room, operator, pregel,
        recount, recount_distinct, sink, transaction, work,
    };
}

// The crates whose types appear in this one's, in the versions that it uses.
pub use {arrow_array, arrow_schema, clap, differential_dataflow, serde_json};

/// Runs the examples of the manual as tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/vertex-programs.md")]
struct Manual;
