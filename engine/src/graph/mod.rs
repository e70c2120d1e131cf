//! One worker's partition of the graph: its set of triples, and compressed sparse row (CSR) indexes
//! that present them as vertices and edges.
//!
//! A triple is stored by the worker that owns its subject. A [`Csr`] stores both the outgoing and
//! the incoming edges of a vertex at the vertex's owner.
//!
//! A worker's *own* vertices are the vertices that it owns. Its *ghosts* are their neighbours that
//! other workers own. Both have a [`LocalId`].

mod adjacency;
mod bitmap;
mod build;
mod csr;
mod degree_count;
mod ghosts;
mod graphs;
mod halo;
mod labels;
mod local_ids;
mod lookup;
mod marked;

mod pairs;
mod ranks;
mod requests;
mod rows;
mod scatter;
mod size;
mod triples;
mod unread;
mod update;
mod weighted;

pub use adjacency::{Adjacency, EdgeChange};
pub use bitmap::Bitmap;
pub use csr::{Csr, Direction, Shape};
pub(crate) use ghosts::GlobalBitmap;
pub use ghosts::{Combiner, sync_ghosts};
pub use graphs::{GraphId, Quad};
pub(crate) use graphs::{Graphs, Member};
pub use halo::Halo;
pub use local_ids::{LocalId, LocalIds};
pub use lookup::{Lookup, PredicateUse};
pub(crate) use requests::Requests;
pub use rows::Rows;
pub(crate) use rows::zeroes;
pub(crate) use size::size;
pub(crate) use triples::Effect;
pub use triples::{Triple, Triples};
pub(crate) use unread::{Unread, count_unread};
pub use weighted::weight_term;
pub(crate) use weighted::{WeightedEdges, predicate_and_weight};
