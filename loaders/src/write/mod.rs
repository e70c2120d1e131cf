//! Rows to files.

mod folder;
mod parquet;
mod rows;
mod target;
mod text;
mod triples;

pub use folder::Folder;
pub use rows::{Columns, OutputFormat, RowWriter};
pub use target::Target;
