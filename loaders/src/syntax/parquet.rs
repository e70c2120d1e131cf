//! Reads columns of text and numbers from a Parquet file, or from a folder of parts.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use parquet::basic::ConvertedType;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::edges::print_weight;
use crate::error::excerpt;
use crate::{InputError, paths, storage};

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Cell {
    Number(i64),
    Text(bytes::Bytes),
}

/// The cells of one column in one row group; `None` if there is no such column.
pub type Column = Option<Vec<Option<Cell>>>;

/// The row groups of a table that are yet to be read.
pub struct Groups {
    parts: VecDeque<PathBuf>,
    /// That of the part that is being read.
    pub name: String,
    open: Option<(SerializedFileReader<bytes::Bytes>, usize)>,
}

impl Cell {
    pub fn text(&self) -> bytes::Bytes {
        match self {
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.clone(),
        }
    }
}

impl Groups {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let name = storage::name(path);
        let parts = parts(path).map_err(|error| InputError::io(&name, &error))?;
        Ok(Self { parts: parts.into(), name, open: None })
    }

    /// The columns of the next row group that have these `names`.
    pub fn next<const N: usize>(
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
            let reader = group.get_column_reader(index).map_err(|e| damaged(&self.name, e))?;
            let Some(cells) = column(reader, about.column_descr(), rows) else {
                let problem = format!(
                    "the column `{}` is neither text nor plain numbers; convert it",
                    names[place]
                );
                return Err(InputError::new(&self.name, None, problem));
            };
            columns[place] = Some(cells.map_err(|error| damaged(&self.name, error))?);
        }
        Ok(Some(columns))
    }
}

/// The files of the table at `path`. Writers keep their own affairs under names that start with `_` or `.`.
pub fn parts(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !storage::is_folder(path)? {
        return Ok(vec![path.to_owned()]);
    }
    let (mut parts, mut other) = (Vec::new(), None);
    for (part, is_folder) in storage::list(path)? {
        // Hive names its parts like `000000_0`.
        let is_bare = |name: &str| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'_');
        match paths::last_name(&part) {
            name if name.starts_with('.') => {}
            name if is_folder && name.contains('=') => {
                let problem =
                    format!("it has the folder {name}; write the table without partitions");
                return Err(io::Error::other(problem));
            }
            name if !is_folder && (name.ends_with(".parquet") || is_bare(&name)) => {
                parts.push(part)
            }
            name if name.starts_with('_') || paths::is_note(&name) => {}
            name => other = Some(name),
        }
    }
    match other.filter(|_| parts.is_empty()) {
        Some(name) => Err(io::Error::other(format!("{name} is no part; name the parts .parquet"))),
        None => Ok(parts),
    }
}

/// `None` if the column is of a type that is not read.
fn column(
    reader: ColumnReader,
    about: &ColumnDescriptor,
    rows: usize,
) -> Option<parquet::errors::Result<Vec<Option<Cell>>>> {
    let (kind, places) = (about.converted_type(), about.type_scale());
    let float = |number: f64| Cell::Text(print_weight(number).into());
    let whole = |number: i64| match kind {
        ConvertedType::UINT_32 => Cell::Number((number as u32).into()),
        ConvertedType::UINT_64 if number < 0 => Cell::Text((number as u64).to_string().into()),
        ConvertedType::DECIMAL if places > 0 => {
            float(format!("{number}e-{places}").parse().expect("that is a number"))
        }
        _ => Cell::Number(number),
    };
    Some(match reader {
        ColumnReader::Int32ColumnReader(reader) => cells(reader, rows, |n| whole(n.into())),
        ColumnReader::Int64ColumnReader(reader) => cells(reader, rows, whole),
        ColumnReader::DoubleColumnReader(reader) => cells(reader, rows, float),
        ColumnReader::FloatColumnReader(reader) => {
            cells(reader, rows, |n| Cell::Text((n + 0.0).to_string().into()))
        }
        ColumnReader::ByteArrayColumnReader(reader) if kind != ConvertedType::DECIMAL => {
            cells(reader, rows, |text: ByteArray| Cell::Text(text.data().to_vec().into()))
        }
        _ => return None,
    })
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
