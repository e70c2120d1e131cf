//! One run of one analysis: load, follow the changes, write.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::ArgMatches;
use tripletide_engine::table::Sink;
use tripletide_engine::{Analysis, Link, cluster};
use tripletide_graph::Weighting;
use tripletide_loaders::write::Target;
use tripletide_loaders::{Role, expand_paths};

use super::args::{self, Change, ClusterArgs, Common, Emit, OutputArgs};
use super::emit::{Emitter, Form};
use super::processes::Membership;
use super::report::{Extras, Report};
use crate::error::Error;
use crate::feed::{Feed, Setup};

type Prepare = Box<dyn Fn(&Link) -> Result<Arc<dyn Analysis>, Error> + Send + Sync>;

/// What a command does after the last epoch, besides writing its result. It gets the whole result,
/// and gives more keys for `--stats`.
pub type Epilogue = Box<dyn FnOnce(&mut Feed, &Sink) -> Result<Extras, Error>>;

/// Gives a worker its epilogue before the inputs are read, so that a wrong file is found early.
type Prologue = Box<dyn Fn(&Link) -> Result<Epilogue, Error> + Send + Sync>;

pub struct Job {
    setup: Setup,
    changes: Vec<(Change, PathBuf)>,
    pub output: OutputArgs,
    /// The files that the command writes besides the result and the statistics.
    pub more_outputs: Vec<PathBuf>,
    pub form: Form,
    cluster: ClusterArgs,
    fingerprint: u64,
    /// Gives each worker the analysis.
    prepare: Prepare,
    prologue: Option<Prologue>,
}

impl Job {
    pub fn new(
        common: Common,
        matches: &ArgMatches,
        command: &str,
        analysis: Arc<dyn Analysis>,
    ) -> Result<Self, Error> {
        let Common { inputs, input, vertices, graph, changes, output, cluster } = common;
        analysis.check(&graph).map_err(Error::Usage)?;
        let changes = changes.in_order(matches);
        let files = inputs.into_iter().map(|path| (path, Role::Add));
        let files: Vec<_> = files.chain(vertices.map(|path| (path, Role::Vertices))).collect();
        let paths = files.iter().map(|file| &file.0).chain(changes.iter().map(|change| &change.1));
        if paths.filter(|path| *path == Path::new("-")).count() > 1 {
            return Err(Error::Usage(
                "standard input can be read only once; give `-` only once".into(),
            ));
        }
        let more_to_add = changes.iter().any(|(kind, _)| *kind == Change::Add);
        let setup = Setup { files, input, graph, more_to_add, ..Setup::default() };
        let (fingerprint, prepare) =
            (args::fingerprint(command, matches), move |_: &Link| Ok(Arc::clone(&analysis)));
        Ok(Self {
            setup,
            changes,
            output,
            more_outputs: Vec::new(),
            form: Form::Table,
            cluster,
            fingerprint,
            prepare: Box::new(prepare),
            prologue: None,
        })
    }

    /// Has the inputs checked for what the weights need.
    pub fn weighted_by(mut self, weighting: &Weighting) -> Self {
        self.setup.weighted = weighting.is_on();
        self.setup
            .named_predicates
            .extend(weighting.predicates.iter().map(|(name, _)| name.clone()));
        self
    }

    /// Replaces the analysis by one that the workers make together, as from a file.
    pub fn prepared_by(
        self,
        prepare: impl Fn(&Link) -> Result<Arc<dyn Analysis>, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { prepare: Box::new(prepare), ..self }
    }

    pub fn followed_by(
        self,
        prologue: impl Fn(&Link) -> Result<Epilogue, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { prologue: Some(Box::new(prologue)), ..self }
    }

    pub fn run(self) -> Result<(), Error> {
        self.form.check(&self.output)?;
        let outputs: Vec<_> = self.outputs().collect();
        if let Some(twice) = (1..outputs.len()).find(|&i| outputs[..i].contains(&outputs[i])) {
            let path = outputs[twice].display();
            return Err(Error::Usage(format!(
                "two outputs name the same file, {path}; give each its own"
            )));
        }
        if Membership::leads(&self.cluster) {
            self.check_paths()?;
        }
        let mut membership = Membership::join(&self.cluster, self.fingerprint)?;
        let results =
            cluster::run(membership.workers, membership.peers.take(), move |link| self.work(&link));
        let results = results.map_err(Error::run)?;
        membership.leave();
        results.into_iter().collect()
    }

    fn outputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.output.output.iter().chain(&self.output.stats).chain(&self.more_outputs)
    }

    /// Finds a mistyped path now, not after a long load.
    fn check_paths(&self) -> Result<(), Error> {
        for (_, path) in &self.changes {
            expand_paths(path, &mut Vec::new())?;
        }
        for path in self.outputs() {
            Target::check(path).map_err(|error| Error::output(Some(path), &error))?;
        }
        Ok(())
    }

    fn work(&self, link: &Link) -> Result<(), Error> {
        let started = Instant::now();
        let analysis = (self.prepare)(link)?;
        let epilogue = self.prologue.as_ref().map(|prologue| prologue(link)).transpose()?;
        let mut feed = Feed::open(link.clone(), &self.setup, &[analysis])?;
        let whole =
            (epilogue.is_some() && self.output.emit == Emit::Changes).then(|| feed.sinks[0].fork());
        let mut run = Run {
            emitter: Emitter::new(&self.output, self.form, &feed.sinks[0])?,
            report: Report::default(),
            job: self,
        };
        let wants_report = link.wait(link.mesh().broadcast(self.output.stats.is_some()));
        if wants_report {
            feed.driver.count_edges();
        }
        run.report.triples = feed.index()?.triples;
        run.report.load_seconds = started.elapsed().as_secs_f64();
        feed.compute(self.output.emit.publish())?;
        run.report.compute_seconds = started.elapsed().as_secs_f64() - run.report.load_seconds;
        if self.changes.is_empty() {
            run.check(&mut feed)?;
        }
        run.publish(&mut feed)?;

        for (kind, path) in &self.changes {
            run.follow(&mut feed, *kind, path)?;
        }
        if !self.changes.is_empty() {
            run.check(&mut feed)?;
        }
        let writing = Instant::now();
        if let Some(epilogue) = epilogue {
            let whole = whole.unwrap_or_else(|| feed.sinks[0].clone());
            run.report.extras = epilogue(&mut feed, &whole)?;
            warn(&mut feed);
        }
        if self.output.emit == Emit::Final {
            feed.driver.settle().map_err(Error::run)?;
            run.emitter.result(link, &feed.sinks[0])?;
        }
        run.emitter.commit(link)?;
        run.report.write_seconds += writing.elapsed().as_secs_f64();
        if wants_report { run.report.finish(&feed, self.output.stats.as_deref()) } else { Ok(()) }
    }
}

/// What one worker keeps from epoch to epoch.
struct Run<'a> {
    job: &'a Job,
    emitter: Emitter<'a>,
    report: Report,
}

impl Run<'_> {
    fn follow(&mut self, feed: &mut Feed, kind: Change, path: &Path) -> Result<(), Error> {
        let mut started = Instant::now();
        if kind != Change::Patch {
            feed.stage_files(path, if kind == Change::Add { Role::Add } else { Role::Remove })?;
            return self.epoch(feed, started);
        }
        feed.follow_patch(path, |feed| {
            self.epoch(feed, started)?;
            started = Instant::now();
            Ok(())
        })
    }

    fn epoch(&mut self, feed: &mut Feed, started: Instant) -> Result<(), Error> {
        let counts = feed.index()?;
        feed.compute(self.job.output.emit.publish())?;
        self.report.add_epoch(counts, started.elapsed());
        self.publish(feed)
    }

    fn publish(&mut self, feed: &mut Feed) -> Result<(), Error> {
        warn(feed);
        if self.job.output.emit == Emit::Changes {
            let started = Instant::now();
            self.emitter.changes(&feed.link, &feed.sinks[0], self.report.epochs.len())?;
            self.report.write_seconds += started.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// Says what is suspicious about the final graph.
    fn check(&self, feed: &mut Feed) -> Result<(), Error> {
        if self.report.triples == 0 {
            feed.warnings.push("the graph has no triples".into());
        }
        let result = feed.check_names(self.job.changes.is_empty());
        warn(feed);
        result
    }
}

fn warn(feed: &mut Feed) {
    for warning in std::mem::take(&mut feed.warnings) {
        if feed.link.mesh().index() == 0 {
            super::say("warning", &warning);
        }
    }
}
