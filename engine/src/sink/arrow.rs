//! Results as Arrow record batches, the form in which they leave the engine.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow_array::builder::{
    BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, LargeStringBuilder,
    TimestampMicrosecondBuilder,
};
use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{
    Array, ArrayRef, LargeListArray, LargeStringArray, RecordBatch, RecordBatchOptions,
};
use arrow_buffer::{NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use serde::{Deserialize, Serialize};

use super::reading::ReadOptions;
use super::{Columns, Kind, Output, Value};

/// A batch is full when its values take about this many bytes, so that it stays in the cache.
const BATCH_BYTES: usize = 1 << 20;
/// The minimum number of rows per batch, because each column of a batch has a fixed cost. It
/// matters for wide tables, and is waived at 64 times [`BATCH_BYTES`].
const FEWEST_ROWS: usize = 256;

/// The form of dates and times in a batch.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Times {
    /// Arrow's `Date32`, and its `Timestamp` in microseconds and UTC.
    #[default]
    Typed,
    /// Text, in the lexical form used in the graph.
    Text,
}

/// Receives a result from the engine.
pub trait Consumer {
    /// Receives the columns, before the batches of each read.
    fn columns(&mut self, columns: &Columns, schema: &SchemaRef);

    /// Receives the next batch of rows. Returning `Break` ends the read.
    fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()>;

    /// Receives a document that accompanies the rows, such as a report. Call `text` to produce it.
    fn document(&mut self, name: &str, text: &dyn Fn() -> String);

    /// Receives a one-line message for the user, under a topic such as `warning`.
    fn say(&mut self, topic: &str, message: &str);
}

/// Builds Arrow record batches row by row.
pub struct BatchBuilder {
    schema: SchemaRef,
    columns: Vec<ColumnBuilder>,
    rows: usize,
    bytes: usize,
}

enum ColumnBuilder {
    Text(LargeStringBuilder),
    Integer(Int64Builder),
    Float(Float64Builder),
    Boolean(BooleanBuilder),
    Date(Date32Builder),
    Timestamp(TimestampMicrosecondBuilder),
    List { items: Box<Self>, offsets: Vec<i64>, nulls: NullBufferBuilder },
}

impl BatchBuilder {
    /// An empty builder. Fields that hold terms get the metadata `tripletide.kind` = `term`.
    pub fn new(columns: &Columns, times: Times) -> Self {
        let field = |(name, &kind): (&String, &Kind)| {
            let field = Field::new(name, data_type(kind, times), true);
            if kind == Kind::Term {
                field.with_metadata(HashMap::from([(
                    "tripletide.kind".to_owned(),
                    "term".to_owned(),
                )]))
            } else {
                field
            }
        };
        let schema =
            Schema::new(Vec::from_iter(columns.names.iter().zip(&columns.kinds).map(field)));
        let columns =
            schema.fields().iter().map(|field| ColumnBuilder::new(field.data_type())).collect();
        Self { schema: Arc::new(schema), columns, rows: 0, bytes: 0 }
    }

    /// The schema of the batches.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Appends a row. Its values must match the kinds of the columns.
    #[inline]
    pub fn push<'a>(&mut self, values: impl IntoIterator<Item = Value<'a>>) {
        for (column, value) in self.columns.iter_mut().zip(values) {
            self.bytes += column.push(value);
        }
        self.rows += 1;
    }

    /// Whether the batch is large enough to [take](Self::take).
    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes >= BATCH_BYTES && (self.rows >= FEWEST_ROWS || self.bytes >= 64 * BATCH_BYTES)
    }

    /// Takes the rows pushed since the last call as a batch, or returns `None` if there are none.
    pub fn take(&mut self) -> Option<RecordBatch> {
        if self.rows == 0 {
            return None;
        }
        let arrays = self.columns.iter_mut().map(ColumnBuilder::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        self.rows = 0;
        self.bytes = 0;
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options);
        Some(batch.expect("each row has a value for each column"))
    }
}

fn data_type(kind: Kind, times: Times) -> DataType {
    match kind {
        Kind::Integer => DataType::Int64,
        Kind::Float => DataType::Float64,
        Kind::Boolean => DataType::Boolean,
        Kind::Date if times == Times::Typed => DataType::Date32,
        Kind::Timestamp if times == Times::Typed => {
            DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
        }
        Kind::List(item) => DataType::new_large_list(data_type(*item, times), true),
        Kind::Term | Kind::Word(_) | Kind::Line | Kind::Text | Kind::Date | Kind::Timestamp => {
            DataType::LargeUtf8
        }
    }
}

impl ColumnBuilder {
    fn new(data_type: &DataType) -> Self {
        match data_type {
            DataType::Int64 => Self::Integer(Int64Builder::with_capacity(0)),
            DataType::Float64 => Self::Float(Float64Builder::with_capacity(0)),
            DataType::Boolean => Self::Boolean(BooleanBuilder::with_capacity(0)),
            DataType::Date32 => Self::Date(Date32Builder::with_capacity(0)),
            DataType::Timestamp(..) => {
                Self::Timestamp(TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC"))
            }
            DataType::LargeList(item) => Self::List {
                items: Box::new(Self::new(item.data_type())),
                offsets: vec![0],
                nulls: NullBufferBuilder::new(0),
            },
            _ => Self::Text(LargeStringBuilder::with_capacity(0, 0)),
        }
    }

    /// Appends `value`, and returns its approximate size in bytes.
    #[inline]
    fn push(&mut self, value: Value<'_>) -> usize {
        match (self, value) {
            (Self::Text(column), Value::Text(text) | Value::Time(text, _)) => {
                column.append_value(text);
                return 8 + text.len();
            }
            (Self::Integer(column), Value::Integer(number)) => column.append_value(number),
            (Self::Float(column), Value::Float(number)) => column.append_value(number),
            // A table of features is mostly missing values.
            (column, Value::Missing) => column.push_null(),
            (column, value) => return column.push_other(value),
        }
        8
    }

    fn push_other(&mut self, value: Value<'_>) -> usize {
        match (self, value) {
            (Self::Float(column), Value::Integer(number)) => column.append_value(number as f64),
            (Self::Boolean(column), Value::Boolean(truth)) => column.append_value(truth),
            (Self::Date(column), Value::Time(_, days)) => column.append_value(days as i32),
            (Self::Timestamp(column), Value::Time(_, micros)) => column.append_value(micros),
            (Self::List { items, offsets, nulls }, Value::List(values)) => {
                offsets.push(offsets[offsets.len() - 1] + values.len() as i64);
                nulls.append_non_null();
                return 8 + values.iter().map(|&value| items.push(value)).sum::<usize>();
            }
            (_, value) => panic!("{value:?} does not fit the kind of its column"),
        }
        8
    }

    #[inline]
    fn push_null(&mut self) {
        match self {
            Self::Text(column) => column.append_null(),
            Self::Integer(column) => column.append_null(),
            Self::Float(column) => column.append_null(),
            Self::Boolean(column) => column.append_null(),
            Self::Date(column) => column.append_null(),
            Self::Timestamp(column) => column.append_null(),
            Self::List { offsets, nulls, .. } => {
                offsets.push(offsets[offsets.len() - 1]);
                nulls.append_null();
            }
        }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Text(column) => Arc::new(column.finish()),
            Self::Integer(column) => Arc::new(column.finish()),
            Self::Float(column) => Arc::new(column.finish()),
            Self::Boolean(column) => Arc::new(column.finish()),
            Self::Date(column) => Arc::new(column.finish()),
            Self::Timestamp(column) => Arc::new(column.finish()),
            Self::List { items, offsets, nulls } => {
                let items = items.finish();
                let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
                let offsets = OffsetBuffer::new(std::mem::replace(offsets, vec![0]).into());
                Arc::new(LargeListArray::new(field, offsets, items, nulls.finish()))
            }
        }
    }
}

/// The [`Output`] of one read, which gives its rows to a [`Consumer`] in batches.
pub(super) struct Batcher<'a> {
    options: ReadOptions<'a>,
    consumer: &'a mut dyn Consumer,
    /// The columns, excluding `epoch` and `diff`, and the pending rows.
    open: Option<(Columns, BatchBuilder)>,
}

impl<'a> Batcher<'a> {
    pub fn new(options: ReadOptions<'a>, consumer: &'a mut dyn Consumer) -> Self {
        Self { options, consumer, open: None }
    }

    /// The columns of this read, if they are known.
    pub fn current_columns(&self) -> Option<Columns> {
        self.open.as_ref().map(|(columns, _)| columns.clone())
    }

    /// Passes the pending rows to the consumer.
    pub fn flush(&mut self) {
        if let Some(batch) = self.open.as_mut().and_then(|(_, builder)| builder.take()) {
            let _ = self.consumer.batch(batch);
        }
    }
}

impl Output for Batcher<'_> {
    fn columns(&mut self, columns: Columns) {
        if self.open.is_some() {
            return;
        }
        let shown = match self.options.epoch {
            Some(_) => columns.clone().of_changes(),
            None => columns.clone(),
        };
        let builder = BatchBuilder::new(&shown, self.options.times);
        self.consumer.columns(&shown, &builder.schema);
        self.open = Some((columns, builder));
    }

    #[inline]
    fn row(&mut self, count: i64, values: &[Value<'_>]) -> ControlFlow<()> {
        let (_, builder) = self.open.as_mut().expect("the columns come before the rows");
        let copies = if self.options.epoch.is_some() { count.abs() } else { count };
        for _ in 0..copies {
            match self.options.epoch {
                Some(epoch) => {
                    let lead = [epoch as i64, count.signum()].map(Value::Integer);
                    builder.push(lead.into_iter().chain(values.iter().copied()));
                }
                None => builder.push(values.iter().copied()),
            }
            if builder.is_full()
                && let Some(batch) = builder.take()
            {
                self.consumer.batch(batch)?;
            }
        }
        ControlFlow::Continue(())
    }

    fn document(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.consumer.document(name, text);
    }

    fn say(&mut self, topic: &str, message: &str) {
        self.consumer.say(topic, message);
    }
}

/// One column of a batch, with its type looked up once.
struct ColumnReader<'a> {
    nulls: Option<&'a NullBuffer>,
    values: ColumnValues<'a>,
}

enum ColumnValues<'a> {
    Text(&'a LargeStringArray),
    Integer(&'a [i64]),
    Float(&'a [f64]),
    /// Booleans and times are rare, so they are converted up front.
    Converted(Vec<Value<'a>>),
    /// The offsets of the lists, and the items of all lists.
    List(&'a [i64], Vec<Value<'a>>),
}

impl<'a> ColumnReader<'a> {
    fn new(kind: Kind, array: &'a dyn Array) -> Self {
        let time = |count: i64| Value::Time("", count);
        let values = match array.data_type() {
            DataType::Int64 => ColumnValues::Integer(array.as_primitive::<Int64Type>().values()),
            DataType::Float64 => ColumnValues::Float(array.as_primitive::<Float64Type>().values()),
            DataType::Boolean => ColumnValues::Converted(
                array.as_boolean().values().iter().map(Value::Boolean).collect(),
            ),
            DataType::Date32 => {
                let days = array.as_primitive::<Date32Type>().values().iter();
                ColumnValues::Converted(days.map(|&days| time(days.into())).collect())
            }
            DataType::Timestamp(..) => {
                let micros = array.as_primitive::<TimestampMicrosecondType>().values().iter();
                ColumnValues::Converted(micros.copied().map(time).collect())
            }
            DataType::LargeList(_) => {
                let lists = array.as_list::<i64>();
                let items = Self::new(kind.item(), lists.values());
                let items = (0..lists.values().len()).map(|row| items.scalar(row)).collect();
                ColumnValues::List(lists.value_offsets(), items)
            }
            _ if matches!(kind, Kind::Date | Kind::Timestamp) => {
                let texts = array.as_string::<i64>().iter();
                ColumnValues::Converted(
                    texts.map(|text| Value::Time(text.unwrap_or_default(), 0)).collect(),
                )
            }
            _ => ColumnValues::Text(array.as_string()),
        };
        Self { nulls: array.nulls(), values }
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls.is_null(row))
    }

    #[inline]
    fn scalar(&self, row: usize) -> Value<'a> {
        match &self.values {
            _ if self.is_null(row) => Value::Missing,
            ColumnValues::Text(texts) => Value::Text(texts.value(row)),
            ColumnValues::Integer(numbers) => Value::Integer(numbers[row]),
            ColumnValues::Float(numbers) => Value::Float(numbers[row]),
            ColumnValues::Converted(values) => values[row],
            ColumnValues::List(..) => unreachable!("a list holds no lists"),
        }
    }

    #[inline]
    fn value(&self, row: usize) -> Value<'_> {
        match &self.values {
            ColumnValues::List(offsets, items) if !self.is_null(row) => {
                Value::List(&items[offsets[row] as usize..offsets[row + 1] as usize])
            }
            _ => self.scalar(row),
        }
    }
}

/// Visits the rows of a `batch` that a [`BatchBuilder`] has made for columns of these `kinds`.
///
/// A [`Value::Time`] has only its text or only its number, whichever the batch stores.
#[inline]
pub fn for_each_row<E>(
    kinds: &[Kind],
    batch: &RecordBatch,
    mut visit: impl FnMut(&[Value<'_>]) -> Result<(), E>,
) -> Result<(), E> {
    let arrays = kinds.iter().zip(batch.columns());
    let columns = Vec::from_iter(arrays.map(|(&kind, array)| ColumnReader::new(kind, array)));
    let mut values = Vec::with_capacity(columns.len());
    for row in 0..batch.num_rows() {
        values.clear();
        values.extend(columns.iter().map(|column| column.value(row)));
        visit(&values)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_comes_back_from_a_batch() {
        let kinds = vec![
            Kind::Term,
            Kind::Integer,
            Kind::Float,
            Kind::Boolean,
            Kind::Date,
            Kind::Timestamp,
            Kind::Date.list(),
        ];
        let columns = Columns::new(vec![String::new(); kinds.len()], kinds, 1);
        for (times, time) in
            [(Times::Typed, Value::Time("", -3)), (Times::Text, Value::Time("1969-12-29", 0))]
        {
            let items = [time, time];
            let full = [
                Value::Text("é"),
                Value::Integer(-1),
                Value::Float(0.5),
                Value::Boolean(true),
                time,
                time,
                Value::List(&items),
            ];
            let mut with_empty_list = full;
            with_empty_list[6] = Value::List(&[]);
            let rows = [full, [Value::Missing; 7], with_empty_list, full];
            let mut builder = BatchBuilder::new(&columns, times);
            // The second batch shows that nothing of the first is left behind.
            for _ in 0..2 {
                for row in rows {
                    builder.push(row);
                }
                let mut expected = rows.iter();
                let compare = |row: &[Value<'_>]| {
                    assert_eq!(row, expected.next().ok_or(())?);
                    Ok::<(), ()>(())
                };
                for_each_row(&columns.kinds, &builder.take().unwrap(), compare).unwrap();
                assert_eq!(expected.len(), 0);
            }
        }
    }
}
