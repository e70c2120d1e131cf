//! Keeps the rows of a result as the triples of a graph, for queries.

use std::convert::Infallible;
use std::ops::ControlFlow;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use tripletide_engine::dictionary::TextList;
use tripletide_engine::runtime::{Consumer, ReadOptions, ResultGraph, Sink, Times, for_each_row};
use tripletide_engine::sink::{AsTriples, Columns, Value};
use tripletide_loaders::write::for_each_triple;

use super::Collector;
use crate::Error;
use crate::follow::{Delivery, FeedOptions, Follower};
use crate::ingest::GraphWorker;

pub struct AsGraph {
    graph: ResultGraph,
    sink: Sink,
    /// Gives the changes, if the result is only the top rows.
    follower: Option<Follower>,
    as_triples: AsTriples,
}

impl AsGraph {
    /// The graph called `name`, with the current rows of `whole`, or with its `top` rows. All workers call this.
    pub fn new(
        worker: &mut GraphWorker,
        name: &str,
        whole: &Sink,
        top: Option<usize>,
        as_triples: AsTriples,
    ) -> Result<Self, Error> {
        let options = FeedOptions { top, min_change: 0.0, times: Times::Text };
        let follower = top
            .map(|_| Follower::new(worker, whole, options, Delivery::Acknowledged, None))
            .transpose()?;
        let sink = if top.is_some() { whole.clone() } else { whole.fork() };
        let mut this =
            Self { graph: ResultGraph::new(&worker.driver, name), sink, follower, as_triples };
        this.refresh(worker).map(|()| this)
    }

    /// Applies the changes of the result. Call this in each epoch, before the queries that read the graph run.
    pub fn refresh(&mut self, worker: &GraphWorker) -> Result<(), Error> {
        let mut triples = TripleList { as_triples: self.as_triples, ..TripleList::default() };
        if let Some(follower) = &mut self.follower {
            follower.poll(worker, &mut Collector::default())?;
            triples.set_columns(&follower.columns);
            for (diff, row) in follower.take().iter().flat_map(|(_, changes)| changes.iter()) {
                row.with_values(&[], |values| triples.add(diff, values));
            }
        } else {
            let options = ReadOptions {
                epoch: Some(worker.epoch),
                times: Times::Text,
                team: Some(1),
                ..ReadOptions::default()
            };
            self.sink.present(&worker.context, options, &mut triples).map_err(Error::Usage)?;
        }
        self.graph.apply(&worker.context, &triples.texts, &triples.diffs);
        Ok(())
    }
}

/// The triples of one worker's changed rows.
#[derive(Default)]
struct TripleList {
    as_triples: AsTriples,
    /// The columns of the changes, and those of the rows alone.
    of_changes: Columns,
    of_rows: Columns,
    texts: TextList,
    diffs: Vec<isize>,
}

impl TripleList {
    fn set_columns(&mut self, columns: &Columns) {
        let Columns { names, kinds, keys, as_triples, .. } = columns;
        self.of_rows = Columns::new(names[2..].into(), kinds[2..].into(), keys - 2);
        self.of_rows.as_triples =
            if *as_triples == AsTriples::ByColumn { self.as_triples } else { *as_triples };
        self.of_changes = columns.clone();
    }

    fn add(&mut self, diff: i64, values: &[Value<'_>]) {
        for_each_triple(&self.of_rows, values, |terms| {
            for term in terms {
                self.texts.push(term.as_bytes());
            }
            self.diffs.push(diff as isize);
        });
    }
}

impl Consumer for TripleList {
    fn columns(&mut self, columns: &Columns, _: &SchemaRef) {
        self.set_columns(columns);
    }

    fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()> {
        let Ok(()) = for_each_row(&self.of_changes.kinds.clone(), &batch, |values| {
            if let [_, Value::Integer(diff), row @ ..] = values {
                self.add(*diff, row);
            }
            Ok::<_, Infallible>(())
        });
        ControlFlow::Continue(())
    }

    fn document(&mut self, _: &str, _: &dyn Fn() -> String) {}

    fn say(&mut self, _: &str, _: &str) {}
}
