//! The graph algorithms of tripletide. Each is a struct of options that implements
//! [`Analysis`](tripletide_engine::Analysis).
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod betweenness;
mod communities;
mod components;
mod cores;
mod degree;
mod distances;
mod frequency;
mod hits;
mod kronecker;
pub mod labels;
mod naming;
mod neighbourhoods;
pub mod overview;
mod pagerank;
mod programs;
mod quads;
mod shortest_path;
mod stable_ids;
mod stats;
mod strong;
mod tables;
mod triangles;
mod weighting;

pub use betweenness::Betweenness;
pub use communities::Communities;
pub use components::Components;
pub use cores::Cores;
pub use degree::Degree;
pub use distances::Distances;
pub use frequency::Frequency;
pub use hits::Hits;
pub use kronecker::Kronecker;
pub use pagerank::{PageRank, Seeds};
pub use programs::{MonotoneProgram, ProgramOptions, SummedProgram};
pub use quads::Quads;
pub use stable_ids::{Event, Grouping, Naming, Passage};
pub use stats::Stats;
pub use tables::{CleanUp, GraphTable};
pub use triangles::Triangles;
pub use weighting::Weighting;

fn check_tolerance(tolerance: f64) -> Result<(), String> {
    if (1e-14..1.0).contains(&tolerance) {
        Ok(())
    } else {
        Err(format!("--tolerance must be at least 1e-14 and below 1, not {tolerance:?}"))
    }
}
