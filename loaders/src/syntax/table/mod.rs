//! Tables of edges, records or vertices, as delimited text or Parquet. See `docs/tables.md`.

pub mod decisions;
pub mod dialect;
pub mod edges;
mod fields;
pub mod folder;
mod header;
pub mod lists;
pub mod matrix_market;
pub mod parquet;
pub mod records;
pub mod roles;
pub mod rows;
pub mod sums;
pub mod union;

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::InputOptions;
use dialect::{Dialect, Refusal, Sample};
use roles::Layout;

/// How to read a table of delimited text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    pub dialect: Dialect,
    pub layout: Layout,
}

impl Table {
    /// Infers how to read the table that starts with `head`, and warns about anything left out.
    pub fn of(
        path: &Path,
        head: &[u8],
        options: &InputOptions,
        is_weighted: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Refusal> {
        let is_header = |row: &[&str]| roles::are_named(row, options);
        let mut sample = Sample::of(path, head, options.delimiter, is_header)?;
        let layout = Layout::of(&mut sample, options, is_weighted, warnings)?;
        if head.starts_with(b"% sym") {
            warnings.push(
                "KONECT calls this graph undirected, and lists each edge once; give --undirected"
                    .into(),
            );
        }
        Ok(Self { dialect: sample.dialect, layout })
    }

    /// Whether each row is one line, so that a worker can start at any line.
    pub fn is_divisible(&self) -> bool {
        matches!(&self.layout, Layout::Edges(columns) if !columns.has_prose)
    }
}
