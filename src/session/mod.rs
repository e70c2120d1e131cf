//! A graph that lives on workers, and the results that follow it. The command line and Python are built on this.

mod as_graph;
mod attached;
mod attachment;
mod batch;
mod batches;
mod builder;
mod command;
mod first_epoch;
mod options;
mod pool;
mod processes;
mod rejects;
mod results;
#[cfg(feature = "rio")]
mod rio;
mod rows;
mod served;
mod stats;
mod worker;

pub use attachment::Attachment;
pub use batch::{Applied, Batch};
pub use batches::Batches;
pub(crate) use batches::Collector;
pub use builder::{Builder, Job};
pub(crate) use command::Feed;
pub use options::{ClusterOptions, RowOptions, SessionOptions, Subgraph};
pub(crate) use processes::is_child;
pub use rows::{Change, Row, Value};

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tripletide_engine::pregel::Outcome;
use tripletide_engine::runtime::Times;
use tripletide_engine::work::SuperstepStats;

use crate::spec::Details;
use crate::{Error, OutputOptions, Query, Request};
use command::{Command, FeedRequest, Reply};
use pool::Pool;

/// Names one analysis of one session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Handle {
    session: u64,
    analysis: usize,
}

/// A graph with analyses that are kept up to date. Dropping it ends its workers.
///
/// Each change is one epoch, and returns when all results are current. A change that cannot be read
/// leaves the graph as it was. After an analysis has failed, every call returns that error.
pub struct Session {
    id: u64,
    pool: Pool,
    /// How many analyses it has ever had.
    attached: usize,
    /// Whether it has workers in other processes.
    has_peers: bool,
    stop: Arc<AtomicBool>,
}

impl Session {
    /// Starts to set up a session.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Adds an analysis to the graph as it is now, and computes its result.
    pub fn attach(&mut self, analysis: impl Into<Attachment>) -> Result<Handle, Error> {
        let attachment = Box::new(analysis.into());
        if self.has_peers {
            attachment.check_sendable()?;
        }
        let analysis = self.attached;
        self.attached += 1;
        self.pool.ask(Command::Attach(analysis, attachment))?;
        Ok(Handle { session: self.id, analysis })
    }

    /// Ends an analysis, and frees its memory. If it has an [output](Attachment::output), that is written first.
    pub fn detach(&mut self, handle: Handle) -> Result<(), Error> {
        self.ask(handle, Command::Detach).map(drop)
    }

    /// Computes an analysis on the graph as it is now, writes it to `output`, and ends it. Returns its [details](Self::details).
    pub fn write(
        &mut self,
        analysis: impl Into<Attachment>,
        output: OutputOptions,
    ) -> Result<Details, Error> {
        let handle = self.attach(analysis.into().output(output))?;
        Ok(self.ask(handle, Command::Detach)?.details)
    }

    /// Writes the [output](Attachment::output) of each analysis and the list of rejects, and ends the workers.
    pub fn close(mut self) -> Result<(), Error> {
        self.pool.ask(Command::Close)?;
        self.pool.end()
    }

    /// Adds and removes the triples of `batch`.
    pub fn apply(&mut self, batch: Batch) -> Result<Applied, Error> {
        let epochs = self.pool.ask(Command::Apply(batch.content))?.epochs;
        Ok(*epochs.first().expect("a batch is one epoch"))
    }

    /// Applies a SPARQL update as one epoch, or none of it if it fails.
    pub fn update(&mut self, update: impl Into<Request>) -> Result<Applied, Error> {
        Ok(*self
            .pool
            .ask(Command::Update(update.into()))?
            .epochs
            .first()
            .expect("an update is one epoch"))
    }

    /// Answers a SPARQL query once. This costs the triples that it touches, after the first call has indexed
    /// the graph. To keep the answer current, [attach](Self::attach) a [`Query`].
    pub fn query(&mut self, query: impl Into<Request>) -> Result<Vec<Row>, Error> {
        Ok(self.query_batches(query)?.rows())
    }

    /// As [`Self::query`], in Arrow's layout.
    pub fn query_batches(&mut self, query: impl Into<Request>) -> Result<Batches, Error> {
        Ok(self.pool.ask(Command::Query(query.into()))?.batches.unwrap_or_default())
    }

    /// Adds the triples of a file, a folder or a pattern.
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> Result<Applied, Error> {
        self.apply(Batch::new().add_file(path))
    }

    /// Removes the triples of a file, a folder or a pattern.
    pub fn remove_file(&mut self, path: impl AsRef<Path>) -> Result<Applied, Error> {
        self.apply(Batch::new().remove_file(path))
    }

    /// Makes a file, a folder or a pattern the whole graph, at the cost of reading it and of the difference.
    pub fn replace_file(&mut self, path: impl AsRef<Path>) -> Result<Applied, Error> {
        self.apply(Batch::new().replace_file(path))
    }

    /// Applies an RDF Patch, or a folder of patches and changesets, one epoch for each transaction.
    /// Those before a fault stay applied.
    pub fn apply_patch(&mut self, path: impl AsRef<Path>) -> Result<Vec<Applied>, Error> {
        Ok(self
            .pool
            .ask(Command::ApplyFeed { path: path.as_ref().into(), is_followed: false })?
            .epochs)
    }

    /// As [`Self::apply_patch`], but keeps waiting for more until the [stop flag](Builder::stop_flag) is set.
    /// The flag is cleared when this returns.
    pub fn follow(&mut self, path: impl AsRef<Path>) -> Result<Vec<Applied>, Error> {
        let reply =
            self.pool.ask(Command::ApplyFeed { path: path.as_ref().into(), is_followed: true });
        self.stop.store(false, Ordering::Relaxed);
        Ok(reply?.epochs)
    }

    /// The names of the columns of a result.
    pub fn columns(&mut self, handle: Handle) -> Result<Vec<String>, Error> {
        if let Some(names) = self.ask(handle, Command::Describe)?.columns {
            return Ok(names);
        }
        let schema = self.batches(handle, &[])?.schema;
        Ok(schema.fields().iter().map(|field| field.name().clone()).collect())
    }

    /// The current rows of a result, in the order of their first column.
    ///
    /// Each read of a result also writes the files that its options name, such as the report of `learn`.
    pub fn rows(&mut self, handle: Handle) -> Result<Vec<Row>, Error> {
        Ok(self.read(handle, None, Times::Text, &[])?.rows())
    }

    /// The current rows that have the term `key` in their first column. They are found by an index.
    pub fn rows_of(&mut self, handle: Handle, key: &str) -> Result<Vec<Row>, Error> {
        Ok(self.select(handle, Some(key), None, Times::Text)?.rows())
    }

    /// The `count` rows with the highest values, highest first.
    pub fn top(&mut self, handle: Handle, count: usize) -> Result<Vec<Row>, Error> {
        Ok(self.read(handle, Some(count), Times::Text, &[])?.rows())
    }

    /// The rows that came and went since the last call. The first call gives all rows as new, and
    /// from then on changes are kept until they are asked for. A fractional value is given
    /// again once it has moved by the [least change](Attachment::rows).
    ///
    /// With a saved state, the first call goes on from the changes that an earlier session has read. Those
    /// count as read at its next call, or when it ends in order.
    pub fn changes(&mut self, handle: Handle) -> Result<Vec<Change>, Error> {
        Ok(self.read_changes(handle, FeedRequest::default())?.changes())
    }

    /// As [`Self::rows`], in Arrow's layout, and with those of the named `documents` that the result has.
    /// The built-in analyses have `report`, `model`, `description`, `layout`, `query`, `plan`, `vocabulary` and `rows`.
    pub fn batches(&mut self, handle: Handle, documents: &[&str]) -> Result<Batches, Error> {
        self.read(handle, None, Times::Typed, documents)
    }

    /// As [`Self::top`], in Arrow's layout.
    pub fn top_batches(&mut self, handle: Handle, count: usize) -> Result<Batches, Error> {
        self.read(handle, Some(count), Times::Typed, &[])
    }

    /// As [`Self::changes`], in Arrow's layout, after the columns `epoch` and `diff`. The two calls follow the result independently.
    pub fn changed_batches(&mut self, handle: Handle) -> Result<Batches, Error> {
        self.changed_batches_with(handle, None, None)
    }

    /// As [`Self::changed_batches`], but for the `top` rows with the highest values, or with another `min_change`.
    /// Calls with other options follow the result independently.
    pub fn changed_batches_with(
        &mut self,
        handle: Handle,
        top: Option<usize>,
        min_change: Option<f64>,
    ) -> Result<Batches, Error> {
        self.read_changes(handle, FeedRequest { top, min_change, times: Some(Times::Typed) })
    }

    /// Why each vertex program of an analysis ended, and after how many supersteps.
    pub fn outcomes(&mut self, handle: Handle) -> Result<Vec<Outcome>, Error> {
        Ok(self.ask(handle, Command::Describe)?.outcomes)
    }

    /// The active vertices, messages and time of each superstep, for each vertex program of an
    /// analysis. For a general program, the counts are those of a fresh run on the current graph.
    /// For a summed or monotone program, they are those of its last update.
    pub fn supersteps(&mut self, handle: Handle) -> Result<Vec<Vec<SuperstepStats>>, Error> {
        Ok(self.ask(handle, Command::Describe)?.supersteps)
    }

    /// The figures that an analysis adds to `--stats`, such as the phases of a clustering, as of its first result.
    pub fn details(&mut self, handle: Handle) -> Result<Details, Error> {
        Ok(self.ask(handle, Command::Describe)?.details)
    }

    /// The warnings since the last call, such as that a program was stopped at its cap.
    pub fn warnings(&mut self) -> Result<Vec<String>, Error> {
        Ok(self.pool.ask(Command::TakeWarnings)?.texts)
    }

    /// The printed form of the term that a user means by `name`: angle brackets are dropped, and a known prefix is expanded.
    pub fn full_name(&mut self, name: &str) -> Result<String, Error> {
        Ok(self.pool.ask(Command::FullName(name.into()))?.texts.concat())
    }

    fn read(
        &mut self,
        handle: Handle,
        top: Option<usize>,
        times: Times,
        documents: &[&str],
    ) -> Result<Batches, Error> {
        let documents = documents.iter().map(|&name| name.into()).collect();
        Ok(self
            .ask(handle, |analysis| Command::Read { analysis, key: None, top, times, documents })?
            .batches
            .unwrap_or_default())
    }

    pub(crate) fn select(
        &mut self,
        handle: Handle,
        key: Option<&str>,
        top: Option<usize>,
        times: Times,
    ) -> Result<Batches, Error> {
        let command = |analysis| Command::Read {
            analysis,
            key: key.map(String::from),
            top,
            times,
            documents: Vec::new(),
        };
        Ok(self.ask(handle, command)?.batches.unwrap_or_default())
    }

    fn read_changes(&mut self, handle: Handle, request: FeedRequest) -> Result<Batches, Error> {
        Ok(self
            .ask(handle, |analysis| Command::ReadChanges(analysis, request))?
            .batches
            .unwrap_or_default())
    }

    /// Sends the `command` for the number of an analysis.
    fn ask(
        &mut self,
        handle: Handle,
        command: impl FnOnce(usize) -> Command,
    ) -> Result<Reply, Error> {
        if handle.session != self.id {
            return Err(Error::Usage("this handle belongs to another session".into()));
        }
        self.pool.ask(command(handle.analysis))
    }
}

/// Fails unless `query` can define the graph that analyses see.
fn check_view(query: &Query) -> Result<(), String> {
    if query.is_construct() {
        Ok(())
    } else {
        Err("a view is made of triples; write it as a CONSTRUCT query".into())
    }
}
