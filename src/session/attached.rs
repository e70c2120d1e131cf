//! One analysis on one worker: its dataflows, its output, and the changes that a program follows.

use std::path::PathBuf;
use std::rc::Rc;

use tripletide_engine::operator::TripleIndex;
use tripletide_engine::options;
use tripletide_engine::pregel::{Outcome, Pregel};
use tripletide_engine::runtime::{ReadOptions, Sink, Times};
use tripletide_engine::sink::AsTriples;
use tripletide_engine::work::SuperstepStats;
use tripletide_graph::Grouping;
use tripletide_query::RESULT_GRAPHS;

use super::as_graph::AsGraph;
use super::command::{Feed, FeedRequest};
use super::{Attachment, Batches, Collector};
use crate::Error;
use crate::follow::{Delivery, FeedOptions, Follower};
use crate::ingest::GraphWorker;
use crate::output::{Documents, Emitter, write_lineage};
use crate::spec::{Details, Epilogue, Render, Task};

pub struct Attached {
    pub number: usize,
    pub name: Option<String>,
    /// The graphs of the results that it reads.
    pub reads: Vec<String>,
    graph: TripleIndex,
    /// The whole result of each dataflow. A job that writes changes leaves only the unwritten ones there.
    pub sinks: Vec<Sink>,
    top: Option<usize>,
    as_triples: AsTriples,
    emitter: Option<Emitter>,
    epilogue: Option<Epilogue>,
    page: Option<Rc<Render>>,
    pub details: Details,
    lineage: Option<PathBuf>,
    /// The files that get documents whenever the result is read.
    documents: Vec<(&'static str, PathBuf)>,
    min_change: f64,
    feed_key: String,
    /// The feeds that a program or a server reads.
    followers: Vec<Follower>,
    /// Why a server has no feed of this result.
    lack_of_feed: Option<String>,
    /// The result as a graph, once a query has asked for that.
    pub as_graph: Option<AsGraph>,
    /// In a server, the rows that a finaliser gave last, with their epoch. It may take long to give them.
    cache: Option<(u64, Times, Batches)>,
}

impl Attached {
    /// Builds the dataflows of `task`, which was prepared from the session's `attachment` with this `number`.
    pub fn new(
        worker: &mut GraphWorker,
        number: usize,
        attachment: &Attachment,
        mut task: Task,
        reads: Vec<String>,
    ) -> Result<Self, Error> {
        let graph = match attachment.subgraph() {
            Some(subgraph) => worker.subgraph(subgraph),
            None => worker.driver.triple_index(),
        };
        let sinks = worker
            .attach(&graph, &task.analyses, &attachment.state_key(number))
            .map_err(|error| attachment.blame(error))?;
        let mut attached = Self {
            number,
            name: attachment.name.clone(),
            reads,
            graph,
            sinks,
            top: attachment.top,
            as_triples: task.as_triples,
            emitter: None,
            epilogue: task.epilogue.take(),
            page: task.page.take(),
            details: Details::new(),
            lineage: task.lineage.clone(),
            documents: if task.output.is_none() { task.documents.clone() } else { Vec::new() },
            min_change: task.min_change,
            feed_key: task.feed_key.clone(),
            followers: Vec::new(),
            lack_of_feed: None,
            as_graph: None,
            cache: None,
        };
        if let Err(error) = attached.connect(worker, &task) {
            attached.detach(worker);
            return Err(attachment.blame(error));
        }
        Ok(attached)
    }

    /// Connects the result to its output, and to its feed if the session is a server's.
    fn connect(&mut self, worker: &mut GraphWorker, task: &Task) -> Result<(), Error> {
        let Some(sink) = self.sinks.first() else { return Ok(()) };
        if let Some(reason) = self.top.and(sink.unranked()) {
            return Err(Error::Usage(format!("top: {reason}; leave it out")));
        }
        // Writing changes empties a sink, so the writer gets its own if the whole result may be read.
        let needs_fork = task.emits_changes()
            && (self.epilogue.is_some() || self.name.is_some() || !worker.setup.is_job);
        self.emitter =
            Emitter::new(task, worker, if needs_fork { sink.fork() } else { sink.clone() })?;
        if !worker.setup.is_served {
            return Ok(());
        }
        // A server never has its results settle, since that would move all values in their feeds.
        let share = if self.top.is_some() {
            self.min_change.min(Pregel::TOLERANCE)
        } else {
            self.min_change
        };
        for sink in &self.sinks {
            sink.hold_back(if self.page.is_some() { 1.0 } else { share });
        }
        if self.page.is_none() {
            let follower = self.follow(worker, &FeedRequest::default(), Delivery::Broadcast, "")?;
            self.followers.push(follower);
        }
        Ok(())
    }

    /// For a result that only the queries of a job read, while those write their changes: keeps its values as
    /// quiet as in a feed, also from run to run. `readers` tells that feed from those of other jobs.
    pub fn follow_for_queries(
        &mut self,
        worker: &mut GraphWorker,
        readers: &str,
    ) -> Result<(), Error> {
        let Some(sink) = self.sinks.first().filter(|sink| sink.is_summed() && self.top.is_none())
        else {
            return Ok(());
        };
        sink.hold_back(self.min_change);
        if worker.setup.options.state.is_some() {
            let follower =
                self.follow(worker, &FeedRequest::default(), Delivery::Broadcast, readers)?;
            self.followers.push(follower);
        }
        Ok(())
    }

    /// The name of its graph, if it has a name.
    pub fn graph_name(&self) -> Option<String> {
        self.name.as_ref().map(|name| format!("{RESULT_GRAPHS}{name}"))
    }

    /// Starts to keep the result as a graph, unless it does.
    pub fn provide_graph(&mut self, worker: &mut GraphWorker) -> Result<(), Error> {
        if let Some(name) = self.graph_name().filter(|_| self.as_graph.is_none()) {
            self.as_graph =
                Some(AsGraph::new(worker, &name, self.sink()?, self.top, self.as_triples)?);
        }
        Ok(())
    }

    pub fn detach(&self, worker: &mut GraphWorker) {
        for sink in &self.sinks {
            worker.driver.detach(sink);
        }
    }

    /// Whether each epoch's changes are written.
    pub fn emits_changes(&self) -> bool {
        self.emitter.as_ref().is_some_and(|emitter| emitter.is_changes)
    }

    /// Whether each epoch's changes are written, or kept for a program.
    pub fn is_followed(&self) -> bool {
        self.emits_changes() || !self.followers.is_empty()
    }

    /// Whether [`Self::run_epilogue`] or [`Self::write_output`] will read the final result.
    pub fn needs_final_result(&self) -> bool {
        !self.emits_changes() && (self.emitter.is_some() || self.epilogue.is_some())
    }

    /// Whether [`Self::write_output`] reads the triples.
    pub fn output_reads_graph(&self) -> bool {
        self.emitter.as_ref().is_some_and(Emitter::reads_graph)
    }

    pub fn outcomes(&self) -> Vec<Outcome> {
        self.sinks.iter().flat_map(Sink::outcomes).collect()
    }

    /// The supersteps of each vertex program. All workers call this.
    pub fn supersteps(&self, worker: &GraphWorker) -> Vec<Vec<SuperstepStats>> {
        self.sinks.iter().flat_map(|sink| sink.supersteps(&worker.context)).collect()
    }

    /// The names of the columns, unless those depend on the rows.
    pub fn columns(&self) -> Option<Vec<String>> {
        self.sinks.first().filter(|sink| !sink.has_finaliser()).map(|sink| sink.columns().names)
    }

    /// The sink of the result.
    fn sink(&self) -> Result<&Sink, Error> {
        self.sinks.first().ok_or_else(|| Error::Usage("this analysis has no rows".into()))
    }

    /// The current rows, with the documents that are `wanted`. The documents that options name are written.
    pub fn read(
        &mut self,
        worker: &mut GraphWorker,
        mut options: ReadOptions<'_>,
        wanted: &[String],
    ) -> Result<Batches, Error> {
        if let Some(render) = &self.page {
            let mut batches = Batches::default();
            batches.documents.insert("page".into(), render(worker, &self.graph, &self.sinks));
            return Ok(batches);
        }
        options.top = options.top.into_iter().chain(self.top).min();
        if !self.sink()?.has_finaliser() || options.top.is_some() {
            return self.present(worker, options, wanted);
        }
        let cached = self
            .cache
            .take()
            .filter(|(epoch, times, _)| (*epoch, *times) == (worker.epoch, options.times));
        let all = cached
            .map_or_else(|| self.present(worker, options, wanted), |(.., batches)| Ok(batches))?;
        self.cache = worker.setup.is_served.then(|| (worker.epoch, options.times, all.clone()));
        Ok(options.key.map(|key| all.with_key(key, options.times)).unwrap_or(all))
    }

    fn present(
        &self,
        worker: &mut GraphWorker,
        options: ReadOptions<'_>,
        wanted: &[String],
    ) -> Result<Batches, Error> {
        let sink = self.sink()?;
        if let Some(reason) = options.top.and(sink.unranked()) {
            return Err(Error::Usage(reason.into()));
        }
        let mut collector = Collector::default();
        collector.wanted = wanted.into();
        collector.files = (!self.documents.is_empty()).then(|| Documents::new(&self.documents));
        sink.present(&worker.context, options, &mut collector).map_err(Error::Usage)?;
        worker.warnings.append(&mut collector.warnings);
        if let Some(files) = collector.files.take() {
            files.write(&worker.context)?;
        }
        Ok(collector.into_batches().written_as(self.as_triples))
    }

    fn feed_options(&self, request: &FeedRequest) -> FeedOptions {
        FeedOptions {
            top: request.top.or(self.top),
            min_change: request.min_change.unwrap_or(self.min_change),
            times: request.times.unwrap_or(Times::Text),
        }
    }

    /// A new feed of the result. An epoch must be computed before it is [added](Self::add_follower).
    pub fn follow(
        &self,
        worker: &mut GraphWorker,
        request: &FeedRequest,
        delivery: Delivery,
        readers: &str,
    ) -> Result<Follower, Error> {
        let options = self.feed_options(request);
        options::check_range("min_change", options.min_change, 0.0..=1000.0)
            .map_err(Error::Usage)?;
        let sink = self.sink()?;
        if let Some(reason) = options.top.and(sink.unranked()) {
            return Err(Error::Usage(reason.into()));
        }
        let sink = if options.top.is_some() { sink.clone() } else { sink.fork() };
        Follower::new(
            worker,
            &sink,
            options,
            delivery,
            Some(&format!("{}{readers}", self.feed_key)),
        )
    }

    pub fn add_follower(
        &mut self,
        worker: &mut GraphWorker,
        mut follower: Follower,
    ) -> Result<(), Error> {
        poll(&mut follower, worker)?;
        self.followers.push(follower);
        Ok(())
    }

    /// The changes since the last call, which count as delivered by now. `None` if nothing follows the result in this way.
    pub fn take_changes(&mut self, request: &FeedRequest) -> Option<Batches> {
        let options = self.feed_options(request);
        let follower = self.followers.iter_mut().find(|it| it.options == options)?;
        follower.acknowledge();
        Some(Batches::of_changes(follower.columns.clone(), options.times, &follower.take()))
    }

    /// A server's feed since the last call.
    pub fn take_feed(&mut self) -> Result<Feed, String> {
        let lack = || self.lack_of_feed.clone().unwrap_or_default();
        let follower = self.followers.first_mut().ok_or_else(lack)?;
        let columns = follower.columns.clone();
        let as_batches = |epoch: (u64, _)| {
            (epoch.0, Batches::of_changes(columns.clone(), Times::Text, &[epoch]))
        };
        Ok(Feed {
            resumed_from: follower.resumed_from,
            epochs: follower.take().into_iter().map(as_batches).collect(),
        })
    }

    /// The rows that a server's feed adds up to, as changes of the current epoch.
    pub fn read_feed_rows(&mut self, worker: &GraphWorker) -> Result<Batches, Error> {
        let lack = || Error::Usage(self.lack_of_feed.clone().unwrap_or_default());
        let follower = self.followers.first_mut().ok_or_else(lack)?;
        let rows = follower.all_rows(&self.sinks[0], worker, &mut Collector::default())?;
        Ok(Batches::of_changes(follower.columns.clone(), Times::Text, &[(worker.epoch, rows)]))
    }

    /// Keeps the changes that have gathered, if they are followed. They are turned into text after each
    /// epoch, because the id of a term that is gone will be used again.
    pub fn log_changes(&mut self, worker: &mut GraphWorker) -> Result<(), Error> {
        match self.followers.iter_mut().try_for_each(|follower| poll(follower, worker)) {
            Err(Error::Usage(reason)) if worker.setup.is_served => {
                self.followers.clear();
                self.lack_of_feed = Some(reason);
            }
            polled => polled.map_err(Error::fatal)?,
        }
        if worker.setup.is_job {
            for follower in &mut self.followers {
                follower.take();
            }
        }
        Ok(())
    }

    /// Writes the changes that have gathered, if the output gets changes, and the lineage.
    pub fn write_changes(&mut self, worker: &GraphWorker) -> Result<(), Error> {
        if let Some(grouping) = self.sinks.first().and_then(Sink::attachment::<Grouping>) {
            self.details
                .extend(grouping.modularity.borrow().map(|it| ("modularity".into(), it.into())));
            self.lineage.iter().try_for_each(|path| write_lineage(worker, path, grouping))?;
        }
        match &mut self.emitter {
            Some(emitter) if emitter.is_changes => emitter.changes(worker),
            _ => Ok(()),
        }
    }

    /// Does what the analysis does with its final result, unless it has done so.
    pub fn run_epilogue(&mut self, worker: &mut GraphWorker) -> Result<(), Error> {
        if let Some(epilogue) = self.epilogue.take() {
            self.details = epilogue(worker, &self.graph, &self.sinks)?;
            worker.flush_warnings();
        }
        Ok(())
    }

    /// Writes the final result if that is what the output gets, and gives the files their names.
    pub fn write_output(&mut self) -> Result<(), Error> {
        let Some(mut emitter) = self.emitter.take() else { return Ok(()) };
        if !emitter.is_changes {
            emitter.result()?;
        }
        emitter.commit()
    }
}

/// A session that ends in order has delivered the changes that its program has taken.
impl Drop for Attached {
    fn drop(&mut self) {
        self.followers.iter_mut().for_each(Follower::acknowledge);
    }
}

fn poll(follower: &mut Follower, worker: &mut GraphWorker) -> Result<(), Error> {
    let mut extras = Collector::default();
    let polled = follower.poll(worker, &mut extras);
    worker.warnings.append(&mut extras.warnings);
    polled
}
