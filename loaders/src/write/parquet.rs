//! Rows as Parquet: text as UTF-8 strings, and numbers as 64-bit integers or doubles.

use std::io;
use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, Repetition, Type as Physical, ZstdLevel};
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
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
}

#[derive(Default)]
struct Column {
    /// For each row, 1 if it has a value.
    levels: Vec<i16>,
    texts: Vec<std::ops::Range<usize>>,
    integers: Vec<i64>,
    floats: Vec<f64>,
}

impl Parquet {
    pub fn new(target: Target, columns: &Columns) -> io::Result<Self> {
        let field = |(name, kind): (&String, &Kind)| {
            let (physical, converted) = match kind {
                Kind::Term | Kind::Word(_) => (Physical::BYTE_ARRAY, ConvertedType::UTF8),
                Kind::Integer => (Physical::INT64, ConvertedType::NONE),
                Kind::Float => (Physical::DOUBLE, ConvertedType::NONE),
            };
            let field = Type::primitive_type_builder(name, physical).with_converted_type(converted);
            field.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
        };
        let open = || {
            let fields =
                columns.names.iter().zip(&columns.kinds).map(field).collect::<Result<_, _>>()?;
            let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
            let properties = WriterProperties::builder()
                .set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
            SerializedFileWriter::new(target, Arc::new(schema), Arc::new(properties.build()))
        };
        let columns = columns.names.iter().map(|_| Column::default()).collect();
        Ok(Self { file: open().map_err(unwrap_io)?, columns, text: Vec::new() })
    }

    pub fn row(&mut self, values: &[Value<'_>]) -> io::Result<()> {
        for (column, &value) in self.columns.iter_mut().zip(values) {
            column.levels.push((value != Value::Missing).into());
            match value {
                Value::Text(text) => {
                    column.texts.push(self.text.len()..self.text.len() + text.len());
                    self.text.extend(text.as_bytes());
                }
                Value::Integer(number) => column.integers.push(number),
                Value::Float(number) => column.floats.push(number),
                Value::Missing => {}
            }
        }
        let is_full = self.columns[0].levels.len() >= GROUP_ROWS || self.text.len() >= GROUP_BYTES;
        if is_full { self.write_group().map_err(unwrap_io) } else { Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<Target> {
        if !self.columns[0].levels.is_empty() {
            self.write_group().map_err(unwrap_io)?;
        }
        self.file.into_inner().map_err(unwrap_io)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let text = bytes::Bytes::from(std::mem::take(&mut self.text));
        let kinds: Vec<_> =
            self.file.schema_descr().columns().iter().map(|c| c.physical_type()).collect();
        let mut group = self.file.next_row_group()?;
        for (column, kind) in self.columns.iter_mut().map(std::mem::take).zip(kinds) {
            let (mut writer, levels) =
                (group.next_column()?.expect("one for each"), Some(&column.levels[..]));
            match kind {
                Physical::INT64 => {
                    writer.typed::<Int64Type>().write_batch(&column.integers, levels, None)
                }
                Physical::DOUBLE => {
                    writer.typed::<DoubleType>().write_batch(&column.floats, levels, None)
                }
                _ => {
                    let texts: Vec<ByteArray> =
                        column.texts.iter().map(|at| text.slice(at.clone()).into()).collect();
                    writer.typed::<ByteArrayType>().write_batch(&texts, levels, None)
                }
            }?;
            writer.close()?;
        }
        group.close().map(drop)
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
