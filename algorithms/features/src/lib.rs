//! Features of an entity's neighbourhood: paths to literals, walks, graph kernels and vectors.
//!
//! All of them traverse the graph from the entities with the `expansion` module, which updates its
//! results incrementally. The `records` module groups the resulting rows into
//! one record per entity, from which tables and vectors are built.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod bag;
mod embeddings;
mod entities;
mod expansion;
mod features;
mod generate;
mod kernel;
mod keywords;
mod nearest;
mod paths;
mod phrase;
pub mod random;
mod records;
pub mod saved;
mod seeds;
mod skipgram;
mod vectors;
mod walks;

pub use embeddings::{Embedding, WordVectors, embed_terms};
pub use entities::{Chosen, Entities};
pub use expansion::Bounds;
pub use features::{Extra, Features, Several, as_untyped_feed, with_files};
pub use generate::Tree;
pub use kernel::{Kernel, KernelKind, as_sparse_matrix};
pub use keywords::{KeywordIds, Raw};
pub use paths::{Paths, Search};
pub use records::{Family, Item, Record, Records, Symbol};
pub use vectors::{Categories, Encodings, Layout, Missing, Text, Vector};
pub use walks::{Strategy, WalkDirection, Walking, Walks, with_embedding};

use tripletide_engine::GraphOptions;

/// Rejects the graph options that alter edges, since paths follow the triples as they are.
pub fn check_graph(graph: &GraphOptions) -> Result<(), String> {
    if graph.simple || graph.undirected {
        Err("paths follow triples as they are; leave out --simple and --undirected, or make other triples with --view".into())
    } else {
        Ok(())
    }
}
