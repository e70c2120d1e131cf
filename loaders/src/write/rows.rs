//! Writes the rows of a table in any format.

use std::io::{self, Write};
use std::path::Path;

use arrow_array::RecordBatch;
use serde::{Deserialize, Serialize};
use tripletide_engine::runtime::{Times, for_each_row};
use tripletide_engine::sink::{Columns, Value};

use super::buffer::Buffer;
use super::matrix::MatrixWriter;
use super::parquet::Parquet;
use super::solutions::Solutions;
use super::{Target, text, triples};

/// A function that appends the text of one row to a buffer.
type Spell = fn(&Columns, &[Value<'_>], &mut Vec<u8>);

/// The format of a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OutputFormat {
    /// Tab-separated values with a header
    #[default]
    Tsv,
    /// Comma-separated values with a header
    Csv,
    /// A JSON object on each line
    Jsonl,
    /// Apache Parquet
    Parquet,
    /// N-Triples
    Nt,
    /// N-Quads
    Nq,
    /// The W3C's SPARQL results in JSON
    Srj,
    /// The W3C's SPARQL results in XML
    Srx,
    /// The W3C's SPARQL results in CSV
    SparqlCsv,
    /// The W3C's SPARQL results in TSV
    SparqlTsv,
    /// A sparse matrix as LIBSVM, for `kernel`
    #[value(aliases = ["svm", "svmlight"])]
    Libsvm,
    /// A sparse matrix as Matrix Market, for `kernel`
    Mtx,
}

impl OutputFormat {
    /// The file extension for this format.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Tsv | Self::SparqlTsv => "tsv",
            Self::Csv | Self::SparqlCsv => "csv",
            Self::Srj => "srj",
            Self::Srx => "srx",
            Self::Jsonl => "jsonl",
            Self::Parquet => "parquet",
            Self::Nt => "nt",
            Self::Nq => "nq",
            Self::Libsvm => "libsvm",
            Self::Mtx => "mtx",
        }
    }

    /// Whether the format is N-Triples or N-Quads.
    pub fn is_rdf(self) -> bool {
        matches!(self, Self::Nt | Self::Nq)
    }

    /// Whether the format can hold only a sparse matrix.
    pub fn is_matrix(self) -> bool {
        matches!(self, Self::Libsvm | Self::Mtx)
    }

    /// The representation of dates and times that the format's writer expects.
    pub fn times(self) -> Times {
        if self == Self::Parquet { Times::Typed } else { Times::Text }
    }

    /// The function that appends the text of one row, if the format writes each row independently.
    pub fn line_writer(self) -> Option<Spell> {
        match self {
            Self::Tsv => Some(text::tsv_line),
            Self::Jsonl => Some(text::json_line),
            Self::Nt | Self::Nq => Some(triples::lines),
            _ => None,
        }
    }

    /// The format that the extension of `path` implies, if any. Fails with advice if the extension
    /// names a format that cannot be written.
    pub fn of(path: &Path) -> Result<Option<Self>, String> {
        const OTHERS: [&str; 14] = [
            "json", "jsonld", "rdf", "xml", "ttl", "trig", "html", "xls", "xlsx", "zip", "gz",
            "bz2", "xz", "zst",
        ];
        let extension = extension(path);
        if OTHERS.contains(&&*extension) {
            Err(format!(
                "this command cannot write .{extension} files; name the file .tsv, .csv, .jsonl, .parquet, .srj, .srx, .nt or .nq"
            ))
        } else {
            Ok(clap::ValueEnum::from_str(&extension.replace("ndjson", "jsonl"), false).ok())
        }
    }
}

/// The extension of `path` in lower case, or an empty string.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The content of a file with `batches` in `format`. Formulas in CSV are guarded.
pub fn to_bytes(
    format: OutputFormat,
    columns: Columns,
    batches: impl IntoIterator<Item = RecordBatch>,
) -> io::Result<Vec<u8>> {
    let buffer = Buffer::default();
    let mut writer = RowWriter::new(Target::in_memory(buffer.clone()), format, columns, true)?;
    batches.into_iter().try_for_each(|batch| writer.batch(batch))?;
    writer.commit().map(|()| buffer.take())
}

/// Writes one file of rows, which appears at [`Self::commit`].
pub struct RowWriter {
    columns: Columns,
    field: Vec<u8>,
    to: Writer,
}

enum Writer {
    Lines(Target, Spell),
    /// The flag says whether spreadsheet formulas are escaped.
    Csv(Box<csv::Writer<Target>>, bool),
    Parquet(Box<Parquet>),
    Solutions(Box<Solutions>),
    Matrix(MatrixWriter),
}

impl RowWriter {
    /// Starts the file at `path`, or standard output. With `guard`, CSV text that a spreadsheet
    /// would evaluate as a formula is prefixed with `'`.
    pub fn create(
        path: Option<&Path>,
        format: OutputFormat,
        columns: Columns,
        guard: bool,
    ) -> io::Result<Self> {
        Self::new(Target::create(path)?, format, columns, guard)
    }

    fn new(
        target: Target,
        format: OutputFormat,
        columns: Columns,
        guard: bool,
    ) -> io::Result<Self> {
        let names = columns.names.clone();
        let to = match format {
            _ if let Some(spell) = format.line_writer() => Writer::Lines(target, spell),
            OutputFormat::Csv => Writer::Csv(Box::new(csv::Writer::from_writer(target)), guard),
            OutputFormat::Parquet => Writer::Parquet(Box::new(Parquet::new(target, &columns)?)),
            _ if format.is_matrix() => {
                Writer::Matrix(MatrixWriter::new(target, format, columns.matrix)?)
            }
            _ => Writer::Solutions(Box::new(Solutions::new(target, format, &columns, guard)?)),
        };
        let mut writer = Self { columns, field: Vec::new(), to };
        if matches!(format, OutputFormat::Tsv | OutputFormat::Csv) {
            writer.row(&names.iter().map(|name| Value::Text(name)).collect::<Vec<_>>())?;
        }
        Ok(writer)
    }

    /// Writes a batch, whose times must be in the [form](OutputFormat::times) that the format
    /// expects.
    pub fn batch(&mut self, batch: RecordBatch) -> io::Result<()> {
        if let Writer::Parquet(writer) = &mut self.to {
            return writer.batch(batch);
        }
        for_each_row(&self.columns.kinds.clone(), &batch, |values| self.row(values))
    }

    /// Writes one row, for a table that does not come from a dataflow.
    #[inline]
    pub fn row(&mut self, values: &[Value<'_>]) -> io::Result<()> {
        match &mut self.to {
            Writer::Lines(target, spell) => target.append(|to| spell(&self.columns, values, to)),
            Writer::Csv(writer, guard) => text::csv_row(writer, values, *guard, &mut self.field),
            Writer::Parquet(writer) => writer.row(values),
            Writer::Solutions(writer) => writer.row(&self.columns, values),
            Writer::Matrix(writer) => writer.entry(values),
        }
    }

    /// Writes rows already formatted by the format's [line writer](OutputFormat::line_writer).
    #[inline]
    pub fn lines(&mut self, lines: &[u8]) -> io::Result<()> {
        match &mut self.to {
            Writer::Lines(target, _) => target.write_all(lines),
            _ => Err(io::Error::other("this format is not made of lines")),
        }
    }

    /// Flushes the rows so far, if the format can be read before the file is complete.
    pub fn flush(&mut self) -> io::Result<()> {
        match &mut self.to {
            Writer::Lines(target, _) => target.flush(),
            Writer::Csv(writer, _) => writer.flush(),
            Writer::Solutions(writer) => writer.flush(),
            Writer::Parquet(_) | Writer::Matrix(_) => Ok(()),
        }
    }

    /// Finishes the content, and returns the target for the caller to commit.
    pub fn finish(self) -> io::Result<Target> {
        match self.to {
            Writer::Lines(target, _) => Ok(target),
            Writer::Csv(writer, _) => writer.into_inner().map_err(|error| error.into_error()),
            Writer::Parquet(writer) => writer.finish(),
            Writer::Solutions(writer) => writer.finish(),
            Writer::Matrix(writer) => writer.finish(),
        }
    }

    /// Finishes the file and commits it.
    pub fn commit(self) -> io::Result<()> {
        self.finish()?.commit()
    }
}
