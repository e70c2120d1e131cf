//! Rows as Parquet: text as UTF-8 strings, numbers as 64-bit integers or doubles, and lists in three levels.

use std::io;
use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, Repetition, Type as Physical, ZstdLevel};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int32Type, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use tripletide_engine::table::{Kind, Value};

use super::{Columns, Target};

const GROUP_ROWS: usize = 1 << 19;
const GROUP_BYTES: usize = 64 << 20;

pub struct Parquet {
    file: SerializedFileWriter<Target>,
    columns: Vec<Column>,
    /// The text of the rows that are not yet written.
    text: Vec<u8>,
    /// The number of values in those rows.
    cells: usize,
}

#[derive(Default)]
struct Column {
    is_list: bool,
    /// Parquet's levels of definition, and in a list those of repetition.
    levels: Vec<i16>,
    repeats: Vec<i16>,
    texts: Vec<std::ops::Range<usize>>,
    integers: Vec<i64>,
    floats: Vec<f64>,
}

impl Parquet {
    pub fn new(target: Target, columns: &Columns) -> io::Result<Self> {
        let field = |(name, kind): (&String, &Kind)| {
            let (physical, converted) = match kind.item() {
                Kind::Boolean => (Physical::BOOLEAN, ConvertedType::NONE),
                Kind::Date => (Physical::INT32, ConvertedType::DATE),
                Kind::Timestamp => (Physical::INT64, ConvertedType::TIMESTAMP_MICROS),
                Kind::Term | Kind::Word(_) | Kind::Phrase | Kind::Text | Kind::List(_) => {
                    (Physical::BYTE_ARRAY, ConvertedType::UTF8)
                }
                Kind::Integer => (Physical::INT64, ConvertedType::NONE),
                Kind::Float => (Physical::DOUBLE, ConvertedType::NONE),
            };
            let is_list = matches!(kind, Kind::List(_));
            let item =
                Type::primitive_type_builder(if is_list { "element" } else { name }, physical);
            let item = Arc::new(
                item.with_converted_type(converted)
                    .with_repetition(Repetition::OPTIONAL)
                    .build()?,
            );
            if !is_list {
                return Ok(item);
            }
            let items = Type::group_type_builder("list")
                .with_repetition(Repetition::REPEATED)
                .with_fields(vec![item])
                .build()?;
            let list = Type::group_type_builder(name)
                .with_repetition(Repetition::OPTIONAL)
                .with_converted_type(ConvertedType::LIST);
            list.with_fields(vec![Arc::new(items)]).build().map(Arc::new)
        };
        let open = || {
            let fields =
                columns.names.iter().zip(&columns.kinds).map(field).collect::<Result<_, _>>()?;
            let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
            let properties = WriterProperties::builder()
                .set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
            SerializedFileWriter::new(target, Arc::new(schema), Arc::new(properties.build()))
        };
        let columns = columns
            .kinds
            .iter()
            .map(|kind| Column { is_list: matches!(kind, Kind::List(_)), ..Column::default() })
            .collect();
        Ok(Self { file: open().map_err(unwrap_io)?, columns, text: Vec::new(), cells: 0 })
    }

    pub fn row(&mut self, values: &[Value<'_>]) -> io::Result<()> {
        for (column, &value) in self.columns.iter_mut().zip(values) {
            let Value::List(items) = value else {
                column.levels.push((value != Value::Missing).into());
                column.repeats.extend(column.is_list.then_some(0));
                column.push(value, &mut self.text);
                continue;
            };
            column.levels.extend(items.iter().map(|_| 3).chain(items.is_empty().then_some(1)));
            column.repeats.extend([0].into_iter().chain(items.iter().skip(1).map(|_| 1)));
            items.iter().for_each(|&item| column.push(item, &mut self.text));
        }
        self.cells += values.len();
        let is_full =
            self.cells >= GROUP_ROWS * values.len().min(16) || self.text.len() >= GROUP_BYTES;
        if is_full { self.write_group().map_err(unwrap_io) } else { Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<Target> {
        if self.cells > 0 {
            self.write_group().map_err(unwrap_io)?;
        }
        self.file.into_inner().map_err(unwrap_io)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        self.cells = 0;
        let text = bytes::Bytes::from(std::mem::take(&mut self.text));
        let kinds: Vec<_> =
            self.file.schema_descr().columns().iter().map(|c| c.physical_type()).collect();
        let mut group = self.file.next_row_group()?;
        for (column, kind) in self.columns.iter_mut().zip(kinds) {
            let column =
                std::mem::replace(column, Column { is_list: column.is_list, ..Column::default() });
            let repeats = column.is_list.then_some(&column.repeats[..]);
            let (mut writer, levels) =
                (group.next_column()?.expect("one for each"), Some(&column.levels[..]));
            match kind {
                Physical::INT64 => {
                    writer.typed::<Int64Type>().write_batch(&column.integers, levels, repeats)
                }
                Physical::INT32 => {
                    let days: Vec<i32> = column.integers.iter().map(|&days| days as i32).collect();
                    writer.typed::<Int32Type>().write_batch(&days, levels, repeats)
                }
                Physical::BOOLEAN => {
                    let truths: Vec<bool> =
                        column.integers.iter().map(|&truth| truth != 0).collect();
                    writer.typed::<BoolType>().write_batch(&truths, levels, repeats)
                }
                Physical::DOUBLE => {
                    writer.typed::<DoubleType>().write_batch(&column.floats, levels, repeats)
                }
                _ => {
                    let texts: Vec<ByteArray> =
                        column.texts.iter().map(|at| text.slice(at.clone()).into()).collect();
                    writer.typed::<ByteArrayType>().write_batch(&texts, levels, repeats)
                }
            }?;
            writer.close()?;
        }
        group.close().map(drop)
    }
}

impl Column {
    fn push(&mut self, value: Value<'_>, all: &mut Vec<u8>) {
        match value {
            Value::Text(text) => {
                self.texts.push(all.len()..all.len() + text.len());
                all.extend(text.as_bytes());
            }
            Value::Integer(number) | Value::Time(_, number) => self.integers.push(number),
            Value::Boolean(truth) => self.integers.push(truth.into()),
            Value::Float(number) => self.floats.push(number),
            Value::Missing | Value::List(_) => {}
        }
    }
}

/// A full disk or a closed pipe stays what it is.
fn unwrap_io(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(inner) => {
            inner.downcast().map_or_else(io::Error::other, |error| *error)
        }
        other => io::Error::other(other),
    }
}
