//! The graph algorithms of tripletide. Each is a set of options that is an
//! [`Analysis`](tripletide_engine::Analysis).
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod components;
mod degree;
mod distances;
mod frequency;
mod kronecker;
mod pagerank;
mod stats;
mod weighting;

pub use components::Components;
pub use degree::Degree;
pub use distances::Distances;
pub use frequency::Frequency;
pub use kronecker::Kronecker;
pub use pagerank::PageRank;
pub use stats::Stats;
pub use weighting::Weighting;
