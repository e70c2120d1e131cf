//! Rows to files.

mod target;
mod tsv;

pub use target::Target;
pub use tsv::{header_line, row_line};
