//! One worker of a session: its share of the graph, and what it does for each command.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use tripletide_engine::runtime::{Publish, ReadOptions, Times};
use tripletide_engine::{Analysis, WorkerContext, dictionary};
use tripletide_graph::{labels, overview};
use tripletide_loaders::{InputError, display_name};

use super::attached::Attached;
use super::attachment::Factory;
use super::batch::{Content, Step};
use super::command::{Command, FeedRequest, Opening, Reply};
use super::pool::Local;
use super::results::Results;
use super::stats::Stats;
use super::{Applied, Attachment, Batches, check_view, first_epoch, rejects};
use crate::follow::Delivery;
use crate::ingest::{
    FeedProgress, GraphWorker, OpenFeed, ProcessContext, Provide, Turn, request_error,
};
use crate::messages::Messages;
use crate::output::{OutputTarget, check_outputs};
use crate::spec::Details;
use crate::spec::query::QueryText;
use crate::{Error, Request};

pub struct SessionWorker {
    worker: GraphWorker,
    results: Results,
    factory: Option<Factory>,
    /// Where broken statements are listed, and where the statistics are written.
    rejects: Option<OutputTarget>,
    stats_path: Option<PathBuf>,
    /// The feed that a server polls.
    feed: Option<OpenFeed>,
}

impl SessionWorker {
    /// Loads the graph, and computes the first result of each analysis.
    pub fn open(context: &WorkerContext, opening: &Opening, local: &Local) -> Result<Self, Error> {
        let started = Instant::now();
        let setup = &opening.setup;
        let messages = Messages::new(context.is_leader(), local.listener.clone());
        let mut attachments = opening.attachments.clone();
        let mut tasks = Vec::new();
        for (number, attachment) in attachments.iter_mut().enumerate() {
            attachment.adopt_code(local.opening.attachments.get(number));
            tasks.push(attachment.prepare(number, context, setup, local.factory.as_ref())?);
        }
        let output = tasks.iter().find_map(|task| task.output.clone()).unwrap_or_default();
        let rejects =
            setup.options.rejects.as_deref().map(|path| output.side_target(path)).transpose()?;
        context.on_leader(|| {
            let others =
                rejects.iter().cloned().chain(opening.stats.as_deref().map(OutputTarget::file));
            check_outputs(setup, &Vec::from_iter(&tasks), others.collect())?;
            setup.check_paths(&messages)
        })?;

        let process = ProcessContext {
            messages,
            view: view(context, opening, local)?,
            is_weighted: tasks.iter().any(|task| task.is_weighted),
            named_predicates: tasks.iter().flat_map(|task| task.named_predicates.clone()).collect(),
            reads_triples: attachments.iter().any(|it| it.subgraph().is_some())
                || tasks.iter().any(|task| task.reads_triples()),
            stop: Arc::clone(&local.stop),
        };
        let worker = GraphWorker::open(context.clone(), setup, process)?;
        let results = Results {
            attached: Vec::new(),
            failed: BTreeMap::new(),
            is_settled: !setup.is_job,
            stats: Stats::new(opening.stats.is_some()),
        };
        let mut session = Self {
            worker,
            results,
            factory: local.factory.clone(),
            rejects,
            stats_path: opening.stats.clone(),
            feed: None,
        };
        first_epoch::run(&mut session.worker, &mut session.results, &attachments, tasks, started)?;
        if local.ends_process {
            // Freeing millions of records would take seconds.
            for it in &session.results.attached {
                std::mem::forget(it.sinks.clone());
            }
        }
        Ok(session)
    }

    pub fn handle(&mut self, command: &Command) -> Result<Reply, Error> {
        let mut reply = Reply::default();
        match command {
            Command::Attach(number, attachment) => self.attach(*number, attachment)?,
            Command::Detach(number) => reply.details = self.detach(*number)?,
            Command::Apply(batch) => reply.epochs = self.change(|session| session.apply(batch))?,
            Command::ApplyFeed { path, is_followed } => {
                reply.epochs =
                    self.change(|session| session.apply_feed(path.as_ref(), *is_followed))?
            }
            Command::Update(request) => {
                reply.epochs = self.update(|worker, graphs, provide| {
                    worker.stage_update(request.clone(), "update", graphs, provide).map(|()| true)
                })?
            }
            Command::UpdateOf(value) => {
                reply.epochs = self.update(|worker, graphs, provide| {
                    worker.stage_update_of(value.as_ref(), graphs, provide)
                })?
            }
            Command::OpenFeed { path, is_followed } => {
                self.feed = self.worker.begin_feed(path.as_ref(), *is_followed, true)?
            }
            Command::PollFeed => reply.progress = Some(self.poll_feed()?),
            Command::EndKnownChanges => self.worker.end_command(),
            Command::Query(request) => reply.batches = Some(self.query(request.clone())?),
            Command::TriplesAt(name, most) => {
                let GraphWorker { context, driver, prefixes, .. } = &self.worker;
                let name = dictionary::expand(prefixes, name);
                reply.triples = context.wait(overview::triples_at(
                    context.comm(),
                    &driver.triple_index(),
                    &name,
                    *most,
                ));
                reply.texts = vec![name];
            }
            Command::Labels(names) => {
                let GraphWorker { context, driver, .. } = &self.worker;
                reply.labels = context
                    .wait(labels::labels_of(context.comm(), &driver.triple_index(), names))
                    .into_iter()
                    .collect();
            }
            Command::TakeFeeds => {
                let Results { attached, failed, stats, .. } = &mut self.results;
                let triples = stats.triples;
                reply.epochs = vec![Applied {
                    epoch: self.worker.epoch,
                    added: 0,
                    removed: 0,
                    triples,
                    work: Default::default(),
                }];
                reply.feeds = attached.iter_mut().map(|it| (it.number, it.take_feed())).collect();
                reply
                    .feeds
                    .extend(failed.iter().map(|(&number, reason)| (number, Err(reason.clone()))));
            }
            Command::ReadFeedRows(analysis) => {
                reply.batches = Some(self.results.get(*analysis)?.read_feed_rows(&self.worker)?)
            }
            Command::Read { analysis, key, top, times, documents } => {
                self.results.settle(&mut self.worker)?;
                let key = key.as_ref().map(|key| dictionary::expand(&self.worker.prefixes, key));
                let options = ReadOptions {
                    key: key.as_deref(),
                    top: *top,
                    times: *times,
                    ..ReadOptions::default()
                };
                reply.batches = Some(self.results.get(*analysis)?.read(
                    &mut self.worker,
                    options,
                    documents,
                )?);
            }
            Command::ReadChanges(analysis, request) => {
                reply.batches = self.read_changes(*analysis, request)?
            }
            Command::Describe(analysis) => {
                let attached = self.results.get(*analysis)?;
                reply.columns = attached.columns();
                reply.outcomes = attached.outcomes();
                reply.supersteps = attached.supersteps(&self.worker);
                reply.details = attached.details.clone();
            }
            Command::FullName(name) => {
                reply.texts = vec![dictionary::expand(&self.worker.prefixes, name)]
            }
            Command::TakeWarnings => {
                self.worker.flush_warnings();
                reply.texts = self.worker.messages.take_warnings();
            }
            Command::Close => self.close()?,
        }
        self.worker.flush_warnings();
        Ok(reply)
    }

    /// Computes a new analysis on the graph as it is. If that fails, the session is as it was.
    fn attach(&mut self, number: usize, attachment: &Attachment) -> Result<(), Error> {
        let worker = &mut self.worker;
        let task =
            attachment.prepare(number, &worker.context, &worker.setup, self.factory.as_ref())?;
        if let Some(name) = attachment
            .name
            .as_ref()
            .filter(|_| self.results.attached.iter().any(|it| it.name == attachment.name))
        {
            return Err(first_epoch::name_clash(name));
        }
        worker.context.on_leader(|| check_outputs(&worker.setup, &[&task], Vec::new()))?;
        let reads = first_epoch::graphs_read(worker, &task, &self.results.graph_names());
        if !reads.is_empty() {
            self.results.settle(worker)?;
            self.results.provide(worker, &reads)?;
        }
        let mut attached = Attached::new(worker, number, attachment, task, reads)?;
        worker.driver.start();
        let mut start = || {
            // The older analyses do not run in this epoch, so they are still right if the new one fails.
            worker.compute(Publish::Exact).map_err(Error::recoverable)?;
            worker.driver.take_work();
            worker.check_names(false)?;
            worker.save()?;
            attached.log_changes(worker)?;
            attached.write_changes(worker)?;
            if attachment.output.is_none() {
                attached.run_epilogue(worker).map_err(Error::recoverable)?;
            }
            Ok(())
        };
        if let Err(error) = start() {
            attached.detach(worker);
            return Err(error);
        }
        self.results.attached.push(attached);
        Ok(())
    }

    /// The changes since the last call with this `request`. The first call starts the feed.
    fn read_changes(
        &mut self,
        number: usize,
        request: &FeedRequest,
    ) -> Result<Option<Batches>, Error> {
        let Self { worker, results, .. } = self;
        if let Some(batches) = results.get(number)?.take_changes(request) {
            return Ok(Some(batches));
        }
        let follower = results.get(number)?.follow(worker, request, Delivery::Acknowledged, "")?;
        results.is_settled = false;
        results.settle(worker)?;
        let attached = results.get(number)?;
        attached.add_follower(worker, follower)?;
        Ok(attached.take_changes(request))
    }

    fn query(&mut self, mut request: Request) -> Result<Batches, Error> {
        let Self { worker, results, .. } = self;
        worker.complete(&mut request);
        worker.driver.free_unused_terms();
        worker.driver.declare(&worker.prefixes);
        let loaded = worker.driver.loaded();
        let rows = request.query(&loaded, |graphs| {
            if !graphs.is_empty() {
                results.settle(worker)?;
            }
            results.provide(worker, &graphs)
        });
        let warnings = worker.end_read()?;
        if !worker.setup.is_served {
            worker.warnings.extend(warnings);
        }
        let rows = rows.map_err(|error| request_error(error, "query"))?;
        Ok(Batches::of_rows(rows.columns.clone(), Times::Text, |push| {
            rows.read(&loaded, |values| {
                push(values);
                ControlFlow::Continue(())
            });
        }))
    }

    /// Applies as one epoch the SPARQL update that `stage` stages, if it does.
    fn update(
        &mut self,
        stage: impl FnOnce(&mut GraphWorker, &[String], Provide<'_>) -> Result<bool, Error>,
    ) -> Result<Vec<Applied>, Error> {
        let started = Instant::now();
        let Self { worker, results, .. } = self;
        let graphs = results.graph_names();
        if !graphs.is_empty() {
            results.settle(worker)?;
        }
        let is_new = stage(worker, &graphs, &mut |worker, graphs| results.provide(worker, graphs))?;
        let applied = is_new.then(|| results.advance(worker, started)).transpose()?;
        worker.save()?;
        Ok(Vec::from_iter(applied))
    }

    fn poll_feed(&mut self) -> Result<FeedProgress, Error> {
        let Some(feed) = &mut self.feed else { return Ok(FeedProgress::Ended) };
        let progress = self.worker.take_turn(feed, |worker, turn| match turn {
            Turn::Epoch(started) => self.results.advance(worker, started).map(drop),
            Turn::Idle => Ok(()),
        });
        self.feed.take_if(|_| matches!(progress, Ok(FeedProgress::Ended) | Err(_)));
        progress
    }

    /// Writes the output of an analysis, and ends it even if that fails.
    fn detach(&mut self, number: usize) -> Result<Details, Error> {
        let worker = &mut self.worker;
        if self.results.failed.remove(&number).is_some() {
            return Ok(Details::new());
        }
        if let Some(graph) = self.results.get(number)?.graph_name()
            && let Some(reader) = self.results.attached.iter().find(|it| it.reads.contains(&graph))
        {
            let reader = reader.name.as_deref().unwrap_or("a query");
            return Err(Error::Usage(format!("{reader} reads <{graph}>; end that first")));
        }
        if self.results.get(number)?.needs_final_result() {
            self.results.settle(worker)?;
        }
        let mut attached = self
            .results
            .attached
            .extract_if(.., |it| it.number == number)
            .next()
            .expect("it is attached");
        let written = attached.run_epilogue(worker).and_then(|()| attached.write_output());
        attached.detach(worker);
        written.map(|()| std::mem::take(&mut attached.details)).map_err(Error::recoverable)
    }

    /// What `apply` gives. If it fails on an input, the broken statements so far are listed.
    fn change(
        &mut self,
        apply: impl FnOnce(&mut Self) -> Result<Vec<Applied>, Error>,
    ) -> Result<Vec<Applied>, Error> {
        let applied = apply(self);
        if matches!(applied, Err(Error::Input(_))) && self.worker.setup.options.state.is_some() {
            // What the state has taken in is not read again, so no later run could list its rejects.
            let _ = self.write_rejects();
        }
        applied
    }

    /// Applies `batch` as one epoch, unless it is a file that the state has from the same job.
    fn apply(&mut self, batch: &Content) -> Result<Vec<Applied>, Error> {
        let started = Instant::now();
        let worker = &mut self.worker;
        worker.declare(batch.prefixes.clone());
        let mut is_new = true;
        if batch.steps.is_empty() {
            worker.stage_edits(&[])?;
        }
        for step in &batch.steps {
            let staged = match step {
                Step::Edits { edits } => worker.stage_edits(edits).map(|()| true),
                Step::File(action, path) => {
                    worker.stage_files(path.as_ref(), *action, batch.columns.as_deref())
                }
            };
            is_new = staged.inspect_err(|_| worker.driver.discard())?;
        }
        let applied = is_new.then(|| self.results.advance(worker, started)).transpose()?;
        worker.save()?;
        Ok(Vec::from_iter(applied))
    }

    fn apply_feed(&mut self, path: &Path, is_followed: bool) -> Result<Vec<Applied>, Error> {
        let mut epochs = Vec::new();
        self.worker.apply_feed(path, is_followed, |worker, turn| {
            if let Turn::Epoch(started) = turn {
                let applied = self.results.advance(worker, started)?;
                // A job may follow a feed for months, and has no use for this list.
                if !worker.setup.is_job {
                    epochs.push(applied);
                }
            }
            worker.flush_warnings();
            Ok(())
        })?;
        Ok(epochs)
    }

    /// Writes all that is due at the end: the outputs, the rejects and the statistics.
    fn close(&mut self) -> Result<(), Error> {
        if !self.worker.setup.changes.is_empty() {
            self.results.check_final_graph(&mut self.worker)?;
            self.worker.messages.say("note", &self.worker.summary.to_string());
        }
        let started = Instant::now();
        // A state has the inputs by now, so no later run could list their rejects if the rest failed.
        let has_state = self.worker.setup.options.state.is_some();
        if has_state {
            self.write_rejects()?;
        }
        let Self { worker, results, .. } = self;
        results.stats.measure(worker);
        if results.attached.iter().any(Attached::needs_final_result) {
            results.settle(worker)?;
        }
        for attached in &mut results.attached {
            attached.run_epilogue(worker)?;
        }
        if !results.attached.iter().any(Attached::output_reads_graph) {
            worker.driver.retire();
        }
        for attached in &mut results.attached {
            attached.write_output()?;
        }
        if !has_state {
            self.write_rejects()?;
        }
        let Results { attached, stats, .. } = &mut self.results;
        stats.write_seconds += started.elapsed().as_secs_f64();
        match &self.stats_path {
            Some(path) => stats.write(&self.worker, attached.iter(), path),
            None => Ok(()),
        }
    }

    fn write_rejects(&self) -> Result<(), Error> {
        self.rejects
            .as_ref()
            .map_or(Ok(()), |output_target| rejects::write(output_target, &self.worker))
    }
}

/// The query whose triples are the graph that analyses see, if there is one.
fn view(
    context: &WorkerContext,
    opening: &Opening,
    local: &Local,
) -> Result<Option<Arc<dyn Analysis>>, Error> {
    let options = &opening.setup.options;
    if let Some(path) = &options.view {
        let query = QueryText::of_file(path).parse(context, options)?;
        check_view(&query)
            .map_err(|problem| InputError::new(&display_name(path), None, problem))?;
        return Ok(Some(Arc::new(query)));
    } else if !opening.has_custom_view {
        return Ok(None);
    }
    let missing = || {
        Error::Usage(
            "each process must give its builder the view; or name a file in the option `view`"
                .into(),
        )
    };
    Ok(Some(Arc::new(context.agree(local.view.clone().ok_or_else(missing))?)))
}
