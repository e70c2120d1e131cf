//! Rows to files.

mod target;
mod triples;
mod tsv;

pub use target::Target;
pub use triples::triple_line;
pub use tsv::{header_line, row_line};
