//! The core of tripletide: workers, the dictionary, the graph index, operators and Pregel.
//!
//! This crate knows no file format and no algorithm. Programs should depend on `tripletide`, which
//! re-exports all of it except [`runtime`]. The built-in algorithms use only what is re-exported.

mod analysis;
mod batch;
mod blank_nodes;
mod checkpoint;
mod cluster;
pub mod comm;
pub mod computed;
mod context;
mod counts;
mod derived;
pub mod dictionary;
mod driver;
mod error;
mod filtered_store;
mod flow;
mod garbage;
pub mod graph;
pub mod operator;
pub mod options;
pub mod pregel;
mod result_graph;
mod shared;
pub mod sink;
mod subgraph;
pub mod transaction;
pub mod work;

pub use analysis::{Analysis, Collection, Epoch, Float, Graph, GraphOptions};
pub use context::WorkerContext;
pub use counts::{distinct, make_room, recount, recount_distinct};

pub(crate) use context::IdleTask;
pub(crate) use runtime::{Batch, Driver, Error, Presence, Publish};

/// What a session needs in order to start workers, feed them, and read and save their results.
pub mod runtime {
    pub use crate::batch::Batch;
    pub use crate::checkpoint::{History, RecordLog, State};
    pub use crate::cluster::{Peers, run};
    pub use crate::context::poll_briefly;
    pub use crate::driver::{Counts, Driver};
    pub use crate::error::Error;
    pub use crate::filtered_store::Visible;
    pub use crate::result_graph::ResultGraph;
    pub use crate::shared::{Presence, Publish};
    pub use crate::sink::arrow::{BatchBuilder, Consumer, Times, for_each_row};
    pub use crate::sink::fingerprints::Fingerprint;
    pub use crate::sink::lines::LineWriter;
    pub use crate::sink::reading::{ReadOptions, Sink};
}
