//! One run of one command: load, follow the changes, write.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::ArgMatches;
use tripletide_engine::table::{Kind, Sink, Value};
use tripletide_engine::{Analysis, Link, cluster};
use tripletide_graph::Weighting;
use tripletide_loaders::write::{Columns, OutputFormat};
use tripletide_loaders::{InputOptions, Role, expand_paths};

use super::args::{self, Change, ClusterArgs, Common, Emit, OutputArgs};
use super::emit::Emitter;
use super::outlet::Outlet;
use super::processes::Membership;
use super::stats::{Extras, Stats};
use crate::error::Error;
use crate::feed::{Feed, Setup};

/// What a command does after the last epoch, besides writing its table. It gets the whole result of
/// each analysis, and gives more keys for `--stats`.
pub type Epilogue = Box<dyn FnOnce(&mut Feed, &[Sink]) -> Result<Extras, Error>>;

/// What one worker is to do.
#[derive(Default)]
pub struct Task {
    pub analyses: Vec<Arc<dyn Analysis>>,
    pub epilogue: Option<Epilogue>,
}

/// Gives a worker its task before the inputs are read, so that a wrong list or config is found early.
type Prepare = Box<dyn Fn(&Link, &InputOptions) -> Result<Task, Error> + Send + Sync>;

pub struct Job {
    pub setup: Setup,
    changes: Vec<(Change, PathBuf)>,
    pub output: OutputArgs,
    /// Whether the table of the first analysis is written.
    pub has_table: bool,
    /// The predicate of the table's rows as N-Triples, if they are links.
    pub link: Option<&'static str>,
    /// Where the epilogue writes.
    pub outlets: Vec<Outlet>,
    rejects: Option<Outlet>,
    cluster: ClusterArgs,
    fingerprint: u64,
    prepare: Prepare,
}

impl Task {
    pub fn of(analysis: Arc<dyn Analysis>) -> Self {
        Self { analyses: vec![analysis], epilogue: None }
    }
}

impl Job {
    /// A job with no task yet.
    pub fn new(common: Common, matches: &ArgMatches, command: &str) -> Result<Self, Error> {
        let Common { inputs, input, rejects, vertices, graph, changes, output, cluster } = common;
        let changes = changes.in_order(matches);
        let files = inputs.into_iter().map(|path| (path, Role::Add));
        let files: Vec<_> = files.chain(vertices.map(|path| (path, Role::Vertices))).collect();
        let paths = files.iter().map(|file| &file.0).chain(changes.iter().map(|change| &change.1));
        if paths.filter(|path| *path == Path::new("-")).count() > 1 {
            return Err(Error::Usage(
                "standard input can be read only once; give `-` only once".into(),
            ));
        }
        let setup = Setup {
            files,
            input,
            graph,
            more_to_add: changes.iter().any(|(kind, _)| *kind == Change::Add),
            keeps_rejects: rejects.is_some(),
            shows_progress: !output.no_progress,
            ..Setup::default()
        };
        Ok(Self {
            setup,
            changes,
            has_table: true,
            link: None,
            outlets: Vec::new(),
            rejects: rejects.map(|path| output.side_outlet(&path)).transpose()?,
            output,
            cluster,
            fingerprint: args::fingerprint(command, matches),
            prepare: Box::new(|_, _| Ok(Task::default())),
        })
    }

    /// Has the job write the table of `analysis`.
    pub fn of(self, analysis: Arc<dyn Analysis>) -> Result<Self, Error> {
        analysis.check(&self.setup.graph).map_err(Error::Usage)?;
        Ok(self.prepared_by(move |_, _| Ok(Task::of(Arc::clone(&analysis)))))
    }

    /// Has the inputs checked for what the weights need.
    pub fn weighted_by(mut self, weighting: &Weighting) -> Self {
        self.setup.weighted = weighting.is_on();
        self.setup
            .named_predicates
            .extend(weighting.predicates.iter().map(|(name, _)| name.clone()));
        self
    }

    /// Sets the task, which the workers make together, as from a file.
    pub fn prepared_by(
        self,
        prepare: impl Fn(&Link, &InputOptions) -> Result<Task, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { prepare: Box::new(prepare), ..self }
    }

    /// For a command that writes something else than a table.
    pub fn without_table(mut self, command: &str) -> Result<Self, Error> {
        self.has_table = false;
        match self.output.emit == Emit::Changes || self.output.top.is_some() {
            true => Err(Error::Usage(format!(
                "`{command}` writes the whole final graph; leave out --emit and --top"
            ))),
            false => Ok(self),
        }
    }

    pub fn run(self) -> Result<(), Error> {
        let outlet = self.has_table.then(|| self.output.outlet()).transpose()?;
        if outlet.as_ref().is_some_and(|o| o.format == OutputFormat::Nt)
            && self.output.emit == Emit::Changes
        {
            return Err(Error::Usage(
                "N-Triples cannot hold changes; choose another format, or leave out --emit changes"
                    .into(),
            ));
        }
        if Membership::leads(&self.cluster) {
            self.check_paths(outlet.as_ref())?;
        }
        let mut membership = Membership::join(&self.cluster, self.fingerprint)?;
        let work = move |link| self.work(&link, outlet.clone());
        let results =
            cluster::run(membership.workers, membership.peers.take(), work).map_err(Error::run)?;
        membership.leave();
        results.into_iter().collect()
    }

    /// Finds a mistyped path now, not after a long load.
    fn check_paths(&self, table: Option<&Outlet>) -> Result<(), Error> {
        let stats = self.output.stats.as_deref().map(Outlet::file);
        let outlets: Vec<_> =
            table.into_iter().chain(&self.outlets).chain(&self.rejects).chain(&stats).collect();
        let paths: Vec<_> = outlets
            .iter()
            .map(|outlet| outlet.path().filter(|path| *path != Path::new("-")))
            .collect();
        if let Some(twice) = (1..paths.len()).find(|&at| paths[..at].contains(&paths[at])) {
            let path = paths[twice].map_or("standard output".into(), Path::to_string_lossy);
            return Err(Error::Usage(format!(
                "two outputs name the same file, {path}; give each its own"
            )));
        }
        let inputs = self
            .setup
            .files
            .iter()
            .map(|file| &file.0)
            .chain(self.changes.iter().map(|change| &change.1));
        let inputs: Vec<_> = inputs
            .filter(|path| path.is_file())
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        if let Some(path) = paths
            .iter()
            .flatten()
            .find(|path| path.canonicalize().is_ok_and(|path| inputs.contains(&path)))
        {
            return Err(Error::Usage(format!(
                "{} is an input, and would be overwritten; give the output another name",
                path.display()
            )));
        }
        for (_, path) in &self.changes {
            expand_paths(path, &mut Vec::new())?;
        }
        outlets.into_iter().try_for_each(Outlet::check)
    }

    fn work(&self, link: &Link, outlet: Option<Outlet>) -> Result<(), Error> {
        let started = Instant::now();
        // The processes of a hosts file may differ in these, and process 0 decides.
        let (outlet, wants_stats) =
            link.wait(link.mesh().broadcast((outlet, self.output.stats.is_some())));
        let Task { analyses, epilogue } = (self.prepare)(link, &self.setup.input)?;
        let mut feed = Feed::open(link.clone(), &self.setup, &analyses)?;
        let is_cleared = epilogue.is_some() && self.output.emit == Emit::Changes;
        let whole: Vec<Sink> =
            feed.sinks.iter().map(|s| if is_cleared { s.fork() } else { s.clone() }).collect();
        // The process ends after the job, and freeing millions of records first would take seconds.
        std::mem::forget(whole.clone());
        let emitter =
            outlet.map(|outlet| Emitter::new(&self.output, outlet, self.link, &feed.sinks[0]));
        let mut run = Run { emitter: emitter.transpose()?, stats: Stats::default(), job: self };
        if wants_stats {
            feed.driver.count_edges();
        }
        let waiting = feed.progress.spinner("computing");
        run.stats.triples = feed.index()?.triples;
        run.stats.load_seconds = started.elapsed().as_secs_f64();
        feed.compute(self.output.emit.publish())?;
        run.stats.compute_seconds = started.elapsed().as_secs_f64() - run.stats.load_seconds;
        drop(waiting);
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
        let (writing, is_final) = (Instant::now(), self.output.emit == Emit::Final);
        if is_final {
            feed.driver.settle().map_err(Error::run)?;
        }
        if let Some(epilogue) = epilogue {
            run.stats.extras = epilogue(&mut feed, &whole)?;
            warn(&mut feed);
        }
        if let Some(mut emitter) = run.emitter {
            if is_final {
                emitter.result(link, &feed.sinks[0])?;
            }
            emitter.commit(link)?;
        }
        self.rejects.iter().try_for_each(|outlet| write_rejects(&feed, outlet))?;
        run.stats.write_seconds += writing.elapsed().as_secs_f64();
        if wants_stats { run.stats.finish(&feed, self.output.stats.as_deref()) } else { Ok(()) }
    }
}

/// What one worker keeps from epoch to epoch.
struct Run<'a> {
    job: &'a Job,
    emitter: Option<Emitter>,
    stats: Stats,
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
        self.stats.add_epoch(counts, started.elapsed());
        self.publish(feed)
    }

    fn publish(&mut self, feed: &mut Feed) -> Result<(), Error> {
        warn(feed);
        if let Some(emitter) =
            self.emitter.as_mut().filter(|_| self.job.output.emit == Emit::Changes)
        {
            let started = Instant::now();
            emitter.changes(&feed.link, &feed.sinks[0], self.stats.epochs.len())?;
            self.stats.write_seconds += started.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// Says what is suspicious about the final graph.
    fn check(&self, feed: &mut Feed) -> Result<(), Error> {
        if self.stats.triples == 0 {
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

fn write_rejects(feed: &Feed, outlet: &Outlet) -> Result<(), Error> {
    let names = ["file", "line", "problem", "statement"].map(String::from).into();
    let kinds = vec![Kind::TEXT, Kind::Integer, Kind::TEXT, Kind::TEXT];
    let mut spout = outlet.open(&feed.link, Columns { names, kinds, keys: 2, link: None });
    let _ = feed.rejects.iter().try_for_each(|reject| {
        let [file, problem, statement] =
            [&reject.file, &reject.problem, &reject.statement].map(|text| Value::Text(text));
        spout.row(&[file, Value::Integer(reject.line as i64), problem, statement])
    });
    spout.commit(&feed.link)
}
