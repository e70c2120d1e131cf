//! Results as Arrow batches.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use tripletide_engine::runtime::{BatchBuilder, Consumer, Times, for_each_row};
use tripletide_engine::sink::{self, Columns};

use tripletide_loaders::write::{OutputFormat, to_bytes};

use super::{Change, Row, Value};
use crate::follow::Changes;
use crate::output::Documents;

/// The rows of a result, or their changes, in Arrow's layout.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batches {
    /// The columns. One that holds terms has the metadata `tripletide.kind` = `term`.
    pub schema: SchemaRef,
    /// The rows, in order.
    pub batches: Vec<RecordBatch>,
    /// Those of the documents that were asked for which the result has, by their names.
    pub documents: BTreeMap<String, String>,
    columns: Columns,
}

impl Default for Batches {
    fn default() -> Self {
        Self {
            schema: Arc::new(Schema::empty()),
            batches: Vec::new(),
            documents: BTreeMap::new(),
            columns: Columns::default(),
        }
    }
}

impl Batches {
    /// The rows that `fill` passes to the function that it gets.
    pub(crate) fn of_rows(
        columns: Columns,
        times: Times,
        fill: impl FnOnce(&mut dyn FnMut(&[sink::Value<'_>])),
    ) -> Self {
        let mut builder = BatchBuilder::new(&columns, times);
        let mut batches = Vec::new();
        fill(&mut |values| {
            builder.push(values.iter().copied());
            if builder.is_full() {
                batches.extend(builder.take());
            }
        });
        batches.extend(builder.take());
        Self { schema: Arc::clone(builder.schema()), batches, documents: BTreeMap::new(), columns }
    }

    /// The changes of some `epochs`. The `columns` start with `epoch` and `diff`.
    pub(crate) fn of_changes(columns: Columns, times: Times, epochs: &[(u64, Changes)]) -> Self {
        Self::of_rows(columns, times, |push| {
            for (epoch, changes) in epochs {
                for (diff, row) in changes.iter() {
                    row.with_values(&[*epoch as i64, diff], &mut *push);
                }
            }
        })
    }

    /// The rows whose first value is `key`.
    pub(super) fn with_key(&self, key: &str, times: Times) -> Self {
        Self::of_rows(self.columns.clone(), times, |push| {
            for batch in &self.batches {
                let Ok(()) = for_each_row(&self.columns.kinds, batch, |values| {
                    if values.first() == Some(&sink::Value::Text(key)) {
                        push(values);
                    }
                    Ok::<_, Infallible>(())
                });
            }
        })
    }

    pub(crate) fn columns(&self) -> &Columns {
        &self.columns
    }

    /// Has rows that the table itself says nothing about written as triples in this way.
    pub(super) fn written_as(mut self, as_triples: sink::AsTriples) -> Self {
        if self.columns.as_triples == sink::AsTriples::ByColumn {
            self.columns.as_triples = as_triples;
        }
        self
    }

    /// The content of a file in `format`, whose form of times the batches must have.
    pub(crate) fn into_bytes(self, format: OutputFormat) -> std::io::Result<Vec<u8>> {
        to_bytes(format, self.columns, self.batches)
    }

    /// For batches that have their times as text.
    pub(crate) fn rows(self) -> Vec<Row> {
        let mut rows = Vec::with_capacity(self.batches.iter().map(RecordBatch::num_rows).sum());
        for batch in self.batches {
            let Ok(()) = for_each_row(&self.columns.kinds, &batch, |values| {
                rows.push(values.iter().copied().map(Value::owned).collect());
                Ok::<_, Infallible>(())
            });
        }
        rows
    }

    /// As [`Self::rows`], for batches whose first columns are the epoch and the diff.
    pub(super) fn changes(self) -> Vec<Change> {
        let change = |mut row: Row| {
            let [epoch, diff] =
                [0, 1].map(|column| row[column].as_i64().expect("changes start with two numbers"));
            row.drain(..2);
            Change { epoch: epoch as u64, diff, row }
        };
        self.rows().into_iter().map(change).collect()
    }
}

/// Keeps what a read of a result gives.
#[derive(Default)]
pub(crate) struct Collector {
    batches: Batches,
    /// The names of the documents that the caller has asked for.
    pub wanted: Vec<String>,
    /// The documents that go to files.
    pub files: Option<Documents>,
    pub warnings: Vec<String>,
}

impl Collector {
    pub fn into_batches(self) -> Batches {
        self.batches
    }
}

impl Consumer for Collector {
    fn columns(&mut self, columns: &Columns, schema: &SchemaRef) {
        self.batches.schema = Arc::clone(schema);
        self.batches.columns.clone_from(columns);
    }

    fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()> {
        self.batches.batches.push(batch);
        ControlFlow::Continue(())
    }

    fn document(&mut self, name: &str, text: &dyn Fn() -> String) {
        if self.wanted.iter().any(|wanted| wanted == name) {
            self.batches.documents.insert(name.into(), text());
        }
        if let Some(files) = &mut self.files {
            files.offer(name, text);
        }
    }

    fn say(&mut self, topic: &str, message: &str) {
        if topic == "warning" {
            self.warnings.push(message.into());
        }
    }
}
