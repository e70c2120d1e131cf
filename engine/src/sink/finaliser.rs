//! Finalisers, which post-process the dataflow's rows into the rows that a user gets. They are
//! needed when, for example, the columns depend on the result or a model is fitted to it.

use std::ops::{ControlFlow, Range};

use super::merge::merge;
use super::reading::ReadOptions;
use super::{Kind, Sink, TableBuilder, Value};
use crate::WorkerContext;
use smallvec::SmallVec;

/// The schema of a result.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    /// The column names.
    pub names: Vec<String>,
    /// The column types.
    pub kinds: Vec<Kind>,
    /// The number of leading columns that form the key, which identifies what a row describes.
    pub keys: usize,
    /// How a row is written in N-Triples.
    pub as_triples: AsTriples,
    /// Set if each row is an entry of a sparse matrix: a 1-based row index, a 1-based column index
    /// and a value. An empty row of the matrix has one entry in column 0.
    pub matrix: Option<MatrixSize>,
}

/// The size of a sparse matrix.
#[derive(Clone, Copy, Debug)]
pub struct MatrixSize {
    /// The number of rows, empty ones included.
    pub rows: usize,
    /// The number of columns.
    pub columns: usize,
    /// The number of entries in this part that are not 0.
    pub entries: usize,
}

/// How a row is written as triples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AsTriples {
    /// Each column gives one triple.
    #[default]
    ByColumn,
    /// This predicate links the row's first term to its second, unless they are equal.
    Link(&'static str),
    /// The row is itself a triple.
    Whole,
    /// The row is a quad, whose subject, predicate, object and graph are in these columns.
    Quad([usize; 4]),
}

impl Columns {
    /// Columns that each give a triple.
    pub fn new(names: Vec<String>, kinds: Vec<Kind>, keys: usize) -> Self {
        Self { names, kinds, keys, as_triples: AsTriples::ByColumn, matrix: None }
    }

    /// The columns of a result whose rows are triples.
    pub fn of_triples() -> Self {
        let names = ["subject", "predicate", "object"].map(|name| (name.into(), Kind::Term));
        Self { as_triples: AsTriples::Whole, ..names.into_iter().collect() }
    }

    /// Prepends the columns `epoch` and `diff`. An existing column with either name gets `_`
    /// appended until its name is unique.
    #[must_use]
    pub fn of_changes(mut self) -> Self {
        let lead = ["epoch", "diff"].map(String::from);
        for name in &lead {
            let mut other = name.clone();
            while self.names.contains(&other) {
                other.push('_');
            }
            for own in self.names.iter_mut().filter(|own| *own == name) {
                own.clone_from(&other);
            }
        }
        self.names.splice(..0, lead);
        self.kinds.splice(..0, [Kind::Integer; 2]);
        Self { keys: self.keys + 2, ..self }
    }
}

impl FromIterator<(String, Kind)> for Columns {
    fn from_iter<I: IntoIterator<Item = (String, Kind)>>(columns: I) -> Self {
        let (names, kinds) = columns.into_iter().unzip();
        Self::new(names, kinds, 1)
    }
}

/// Receives the rows that a [`Finaliser`] produces. Only worker 0's output receives any, unless they are written in parts.
pub trait Output {
    /// Declares the columns, before any row. When changes are read, the columns must stay the same
    /// from read to read.
    fn columns(&mut self, columns: Columns);

    /// Emits a row. `count` is its multiplicity or diff, and is negative for a retraction.
    fn row(&mut self, count: i64, values: &[Value<'_>]) -> ControlFlow<()>;

    /// Emits a document that accompanies the rows, such as a report. `text` is called only if the
    /// document is wanted.
    fn document(&mut self, name: &str, text: &dyn Fn() -> String);

    /// Emits a one-line message for the user, under a topic such as `warning`.
    fn say(&mut self, topic: &str, message: &str);
}

/// Turns the dataflow's rows into a result. Each reader of a table has its own finaliser.
pub trait Finaliser {
    /// Reads `source` and writes the result to `output`. Every worker calls this, and all must read
    /// `source` the same number of times.
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String>;

    /// Whether all rows are written with [`SinkRows::write_own`], so that a folder can get a part from each process.
    fn writes_parts(&self) -> bool {
        false
    }
}

/// The rows buffered in a sink, as the input of a [`Finaliser`].
pub struct SinkRows<'a> {
    /// The context of this worker.
    pub context: &'a WorkerContext,
    /// Whether the rows are the changes since the last call. If so, the output must be changes too.
    pub is_changes: bool,
    pub(super) sink: &'a Sink,
    /// How many workers write one part.
    pub(super) team: usize,
}

impl SinkRows<'_> {
    /// Whether this is worker 0, the only one that receives the rows.
    pub fn is_leader(&self) -> bool {
        self.context.is_leader()
    }

    /// Visits the rows in order, with their counts.
    pub fn read(&self, mut visit: impl FnMut(i64, &[Value<'_>]) -> ControlFlow<()>) {
        self.sink
            .read(self.context, None, |row| row.with_values(|values| visit(row.count(), values)));
    }

    /// Visits the rows whose first term this worker owns, in order.
    pub fn read_own(&self, mut visit: impl FnMut(i64, &[Value<'_>]) -> ControlFlow<()>) {
        let options = ReadOptions { team: Some(1), ..ReadOptions::default() };
        self.sink.read_by_teams(self.context, options, |row| {
            row.with_values(|values| visit(row.count(), values))
        });
    }

    /// Visits the same rows as [`Self::read_own`] in any order, as [encoded](super::Cell::encode) cells. No text is looked up.
    pub fn for_each_own(&self, visit: impl FnMut(i64, &[u64])) {
        self.sink.for_each_row(visit);
    }

    /// The workers whose rows go to the same part as this one's.
    pub fn team(&self) -> Range<usize> {
        let first = self.context.comm().index() / self.team * self.team;
        first..first + self.team
    }

    /// Whether the reader wants the document called `name`. All workers call this, and must then offer it if so.
    pub fn wants(&self, output: &mut dyn Output, name: &str) -> bool {
        let is_wanted = std::cell::Cell::new(false);
        output.document(name, &|| {
            is_wanted.set(true);
            String::new()
        });
        self.context.broadcast(is_wanted.get())
    }

    /// Writes the rows that `put` builds for this worker's `items`, merged with those of the others by their first `keys`
    /// columns. They must be in that order. Only a page of them is held at a time. A NaN is written as a missing value.
    pub fn write_own<T>(
        &self,
        output: &mut dyn Output,
        (kinds, keys): (&[Kind], usize),
        items: impl IntoIterator<Item = T>,
        mut put: impl FnMut(T, &mut TableBuilder),
    ) {
        let mut items = items.into_iter().fuse();
        let next_page = || {
            let mut rows = TableBuilder::new(kinds.into());
            while !rows.fills_page() {
                let Some(item) = items.next() else { return (rows.into_page(), true) };
                put(item, &mut rows);
            }
            (rows.into_page(), false)
        };
        let criteria = Vec::from_iter((0..keys).map(|column| (column, false)));
        self.context.wait(merge(
            self.context.comm(),
            self.team,
            next_page,
            kinds,
            &criteria,
            |row| {
                let known = |value| {
                    if matches!(value, Value::Float(number) if number.is_nan()) {
                        Value::Missing
                    } else {
                        value
                    }
                };
                output.row(row.count(), &row.values().map(known).collect::<SmallVec<[_; 8]>>())
            },
        ));
    }
}
