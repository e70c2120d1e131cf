//! Where results go: the options, the checks of the paths, and the writing by all workers.

mod checks;
mod documents;
mod emit;
mod lineage;
mod target;

pub(crate) use checks::{canonical_path, check_outputs};
pub(crate) use documents::Documents;
pub(crate) use emit::Emitter;
pub(crate) use lineage::write_lineage;
pub(crate) use target::{OutputTarget, write_file};

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tripletide_engine::options;
use tripletide_loaders::write::OutputFormat;

use crate::Error;

/// Where a result is written, and in which form. The default is TSV on standard output.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OutputOptions {
    /// Write to a file or URL, by its extension as .tsv, .csv, .jsonl, .parquet or .nt; or to DIR/,
    /// a part for each process [default: TSV on standard output]
    #[arg(short, long, value_name = "PATH", help_heading = "Common options")]
    #[serde(with = "options::path")]
    pub output: Option<PathBuf>,
    /// The format of the result, whatever its name
    #[arg(long, value_enum, value_name = "F")]
    pub output_format: Option<OutputFormat>,
    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub no_formula_guard: bool,
    /// Whether to write the final result, or how each epoch changes it
    #[arg(long, value_enum, default_value_t, help_heading = "Common options")]
    pub emit: Emit,
    /// Write only the K rows with the highest values, highest first
    #[arg(long, value_name = "K", help_heading = "Common options")]
    pub top: Option<usize>,
}

/// Whether an output receives the final result or the changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Emit {
    /// The result after the last epoch
    #[default]
    Final,
    /// The rows that come and go in each epoch, after the columns epoch and diff
    Changes,
}

impl OutputOptions {
    /// The final result in the file or folder at `path`, in the format of its extension.
    pub fn to(path: impl Into<PathBuf>) -> Self {
        Self { output: Some(path.into()), ..Self::default() }
    }

    pub(crate) fn output_target(&self) -> Result<OutputTarget, Error> {
        OutputTarget::new(self.output.as_deref(), self.output_format, !self.no_formula_guard)
    }

    /// The target for a table that is written in addition to the result. It is always a single
    /// file.
    pub(crate) fn side_target(&self, path: &Path) -> Result<OutputTarget, Error> {
        let mut output_target = OutputTarget::new(Some(path), None, !self.no_formula_guard)?;
        if output_target.format.is_matrix() {
            return Err(Error::Usage(
                "this table is no sparse matrix; name the file .tsv, .csv, .jsonl or .parquet"
                    .into(),
            ));
        }
        output_target.is_folder = false;
        Ok(output_target)
    }
}
