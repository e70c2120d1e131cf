//! A folder with `vertices.parquet` (`id`, `attr`) and `edges.parquet` (`src`, `dst`, `relationship`).
//!
//! `attr` is a term in its printed form; without that column, the id names the vertex. Either file
//! may be a folder of parts, as Spark writes them.

use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};

use hashbrown::{HashMap, HashSet};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::blanks::Scope;
use super::edges;
use crate::error::excerpt;
use crate::numbering::Numbering;
use crate::{InputError, storage};

pub const FILES: [&str; 2] = ["vertices.parquet", "edges.parquet"];

#[derive(Clone, PartialEq, Eq, Hash)]
enum Cell {
    Number(i64),
    Text(bytes::Bytes),
}

/// The cells of one column in one row group; `None` if there is no such column.
type Column = Option<Vec<Option<Cell>>>;

/// The row groups of a table that are yet to be read.
struct Groups {
    parts: VecDeque<PathBuf>,
    name: String,
    open: Option<(SerializedFileReader<bytes::Bytes>, usize)>,
}

pub struct Tables {
    scope: Scope,
    tables: [Groups; 2],
    /// The number of each vertex's term, and whether that is a literal.
    vertices: HashMap<Cell, (u32, bool)>,
    /// The numbers of the vertices that no edge has had yet.
    terms: HashSet<u32>,
}

impl Tables {
    pub fn open(
        folder: &Path,
        scope: Scope,
        numbering: &mut Numbering,
    ) -> Result<Self, InputError> {
        let [vertices, edges] = FILES.map(|file| Groups::open(&folder.join(file)));
        numbering.hold(true);
        Ok(Self {
            scope,
            tables: [vertices?, edges?],
            vertices: HashMap::new(),
            terms: HashSet::new(),
        })
    }

    /// Reads a row group, and returns whether there may be more.
    pub fn read(&mut self, numbering: &mut Numbering) -> Result<bool, InputError> {
        let (table, added) = if let Some(columns) = self.tables[0].next(["id", "attr"])? {
            (0, self.add_vertices(columns, numbering))
        } else if let Some(columns) =
            self.tables[1].next(["src", "dst", "relationship", "weight"])?
        {
            (1, self.add_edges(columns, numbering))
        } else {
            self.declare_isolated(numbering);
            numbering.hold(false);
            return Ok(false);
        };
        added
            .map(|()| true)
            .map_err(|problem| InputError::new(&self.tables[table].name, None, problem))
    }

    fn add_vertices(
        &mut self,
        [ids, attrs]: [Column; 2],
        numbering: &mut Numbering,
    ) -> Result<(), String> {
        let ids = ids.ok_or("the table has no column `id`; name its columns `id` and `attr`")?;
        for (id, attr) in ids.iter().zip(attrs.as_ref().unwrap_or(&ids)) {
            let id = id.as_ref().ok_or("a vertex has no id; fill it in, or remove the row")?;
            let printed = self.print(attr.as_ref().unwrap_or(id))?;
            let (number, is_literal) =
                (numbering.printed_node(printed.as_bytes()), printed.starts_with('"'));
            if !self.terms.insert(number)
                || self.vertices.insert(id.clone(), (number, is_literal)).is_some()
            {
                return Err(format!(
                    "two rows have the id or the attr of {}; make both unique, or drop the column `attr`",
                    excerpt(&printed)
                ));
            }
        }
        Ok(())
    }

    fn add_edges(
        &mut self,
        [sources, targets, labels, weights]: [Column; 4],
        numbering: &mut Numbering,
    ) -> Result<(), String> {
        let (sources, targets) =
            sources.zip(targets).ok_or("the table lacks `src` or `dst`; name its columns so")?;
        let labels = labels.or(weights);
        for (row, (source, target)) in sources.iter().zip(&targets).enumerate() {
            let [source, target] = [source, target].map(|id| {
                let id = id.as_ref().ok_or("an edge has no `src` or no `dst`; remove the row")?;
                self.vertices.get(id).ok_or_else(|| {
                    format!(
                        "no vertex has the id {}; add it to the vertices",
                        excerpt(&String::from_utf8_lossy(&id.text()))
                    )
                })
            });
            let (&(source, false), &(target, _)) = (source?, target?) else {
                return Err(
                    "an edge starts at a literal; turn it round, or take the quotes off its `attr`"
                        .into(),
                );
            };
            let label = labels
                .as_ref()
                .and_then(|labels| labels[row].as_ref())
                .map_or("1".into(), Cell::text);
            let predicate = numbering.predicate(&label, || edges::name(&label).ok());
            let predicate =
                predicate.ok_or_else(|| edges::name(&label).err().unwrap_or_default())?;
            numbering.add([source, predicate, target]);
            self.terms.remove(&source);
            self.terms.remove(&target);
        }
        Ok(())
    }

    fn declare_isolated(&self, numbering: &mut Numbering) {
        let alone = self
            .vertices
            .values()
            .filter(|(number, is_literal)| !is_literal && self.terms.contains(number));
        alone.for_each(|&(number, _)| numbering.declare(number));
    }

    fn print(&self, attr: &Cell) -> Result<String, String> {
        let (text, mut printed) = (attr.text(), String::new());
        if !text.starts_with(b"\"") {
            let name = edges::name(&text)?;
            match name.strip_prefix("_:") {
                Some(label) => self.scope.print(label, &mut printed),
                None => printed += name,
            }
            return Ok(printed);
        }
        super::ntriples::print_literal(&text).ok_or_else(|| {
            format!(
                "{} starts with a quote but is no literal; write it as in N-Triples",
                excerpt(&String::from_utf8_lossy(&text))
            )
        })
    }
}

impl Cell {
    fn text(&self) -> bytes::Bytes {
        match self {
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.clone(),
        }
    }
}

impl Groups {
    fn open(path: &Path) -> Result<Self, InputError> {
        let name = storage::name(path);
        let unreadable = |error| InputError::io(&name, &error);
        let mut parts = VecDeque::from([path.to_owned()]);
        if storage::is_folder(path).map_err(unreadable)? {
            parts = storage::list(path)
                .map_err(unreadable)?
                .into_iter()
                .map(|(part, _)| part)
                .collect();
            parts.retain(|part| part.extension().is_some_and(|end| end == "parquet"));
        }
        Ok(Self { parts, name, open: None })
    }

    /// The columns of the next row group that have these `names`.
    fn next<const N: usize>(
        &mut self,
        names: [&str; N],
    ) -> Result<Option<[Column; N]>, InputError> {
        // The decoders panic on some damaged pages.
        let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.read(names)));
        read.unwrap_or_else(|_| {
            Err(damaged(&self.name, ParquetError::General("a page is wrong".into())))
        })
    }

    fn read<const N: usize>(
        &mut self,
        names: [&str; N],
    ) -> Result<Option<[Column; N]>, InputError> {
        while self.open.as_ref().is_none_or(|(file, next)| *next == file.num_row_groups()) {
            let Some(part) = self.parts.pop_front() else { return Ok(None) };
            let mut content = Vec::new();
            self.name = storage::name(&part);
            let read =
                storage::open(&part, 0).and_then(|(mut bytes, _)| bytes.read_to_end(&mut content));
            read.map_err(|error| InputError::io(&self.name, &error))?;
            self.open = Some((
                SerializedFileReader::new(content.into()).map_err(|e| damaged(&self.name, e))?,
                0,
            ));
        }
        let Some((file, next)) = &mut self.open else { return Ok(None) };
        let group = file
            .get_row_group(std::mem::replace(next, *next + 1))
            .map_err(|e| damaged(&self.name, e))?;
        let (mut columns, rows) = ([const { None }; N], group.metadata().num_rows() as usize);
        for (index, about) in group.metadata().columns().iter().enumerate() {
            let Some(place) = names.iter().position(|name| *name == about.column_path().string())
            else {
                continue;
            };
            let cells = match group.get_column_reader(index).map_err(|e| damaged(&self.name, e))? {
                ColumnReader::Int32ColumnReader(reader) => {
                    cells(reader, rows, |n| Cell::Number(n.into()))
                }
                ColumnReader::Int64ColumnReader(reader) => cells(reader, rows, Cell::Number),
                ColumnReader::DoubleColumnReader(reader) => {
                    cells(reader, rows, |n| Cell::Text((n + 0.0).to_string().into()))
                }
                ColumnReader::FloatColumnReader(reader) => {
                    cells(reader, rows, |n| Cell::Text((n + 0.0).to_string().into()))
                }
                ColumnReader::ByteArrayColumnReader(reader) => {
                    cells(reader, rows, |text: ByteArray| {
                        Cell::Text(bytes::Bytes::copy_from_slice(text.data()))
                    })
                }
                _ => {
                    let problem = format!(
                        "the column `{}` is neither text nor numbers; convert it",
                        names[place]
                    );
                    return Err(InputError::new(&self.name, None, problem));
                }
            };
            columns[place] = Some(cells.map_err(|error| damaged(&self.name, error))?);
        }
        Ok(Some(columns))
    }
}

fn cells<T: DataType>(
    mut reader: ColumnReaderImpl<T>,
    rows: usize,
    cell: impl Fn(T::T) -> Cell,
) -> parquet::errors::Result<Vec<Option<Cell>>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(rows, Some(&mut levels), None, &mut values)?.0 != rows {
        return Err(ParquetError::EOF("a column lacks rows".into()));
    }
    let mut values = values.into_iter().map(cell);
    Ok((0..rows)
        .map(|row| if levels.get(row) == Some(&0) { None } else { values.next() })
        .collect())
}

fn damaged(file: &str, error: ParquetError) -> InputError {
    let problem = excerpt(&error.to_string());
    InputError::new(
        file,
        None,
        format!(
            "the file is truncated, damaged or packed in a way that is not read ({problem}); write it again, with Snappy, gzip or Zstandard"
        ),
    )
}
