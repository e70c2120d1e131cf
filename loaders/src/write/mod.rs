//! Rows to files.

mod folder;
mod parquet;
mod rows;
mod solutions;
mod target;
mod text;
mod triples;

pub use folder::Folder;
pub use rows::{OutputFormat, RowWriter};
pub use tripletide_engine::table::Columns;
pub use triples::TRIPLE;
pub use target::Target;
