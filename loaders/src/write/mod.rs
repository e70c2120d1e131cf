//! Writes result rows to files.

mod behind;
mod buffer;
mod early_sync;
mod folder;
mod matrix;
mod parquet;
mod pipeline;
mod rows;
mod solutions;
mod target;
mod text;
mod triples;

pub use folder::Folder;
pub use pipeline::BatchWriter;
pub use rows::{OutputFormat, RowWriter, extension, to_bytes};
pub use target::{Target, is_special, resolve_symlinks};
pub use text::is_formula;
pub use triples::for_each_triple;

pub use tripletide_engine::sink::Columns;
