//! Sets a session up, and starts it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tripletide_engine::{Analysis, GraphOptions};
use tripletide_loaders::{InputOptions, Role};

use super::attachment::Factory;
use super::command::Opening;
use super::pool::{self, Interrupt, Local, Pool};
use super::processes::{self, Launch};
use super::{Attachment, Handle, Session, SessionOptions, check_view};
use crate::messages::Listener;
use crate::{Action, DefaultGraph, Error, Query};

/// All changes of a run, known from its start, as on a command line. Give it to [`Builder::run`].
///
/// With a saved state, a job that is given again leaves the graph as if it had run once.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Job {
    /// Files, folders, patterns or URLs, which together are the graph of the first epoch.
    pub inputs: Vec<PathBuf>,
    /// The changes, in order.
    pub changes: Vec<(Action, PathBuf)>,
    /// Whether to keep waiting for more of the last change, which must be a patch, until the [stop flag](Builder::stop_flag) is set.
    pub follow: bool,
    /// A file that gets counts, times and the peak memory, as JSON.
    pub stats: Option<PathBuf>,
    /// What the patterns of its SPARQL updates see outside GRAPH.
    pub default_graph: DefaultGraph,
    /// Whether to show progress, if standard error is a terminal.
    pub show_progress: bool,
}

/// Collects the options and analyses of a [`Session`].
#[must_use]
pub struct Builder {
    id: u64,
    opening: Opening,
    view: Option<Query>,
    launcher: Option<Vec<OsString>>,
    listener: Option<Listener>,
    factory: Option<Factory>,
    interrupt: Option<Interrupt>,
    stop: Arc<AtomicBool>,
    pub(crate) ends_process: bool,
}

impl Builder {
    pub(super) fn new() -> Self {
        static SESSIONS: AtomicU64 = AtomicU64::new(0);
        Self {
            id: SESSIONS.fetch_add(1, Ordering::Relaxed),
            opening: Opening::default(),
            view: None,
            launcher: None,
            listener: None,
            factory: None,
            interrupt: None,
            stop: Arc::default(),
            ends_process: false,
        }
    }

    /// Sets all options at once, in place of those that were set before.
    pub fn options(mut self, options: SessionOptions) -> Self {
        self.opening.setup.options = options;
        self
    }

    /// The number of threads in each process. The default is the cores, divided among the processes.
    pub fn workers(mut self, workers: usize) -> Self {
        self.opening.setup.options.cluster.workers = Some(workers);
        self
    }

    /// The number of processes on this machine.
    ///
    /// The session starts this program again for each further process, with the same arguments. There,
    /// the first call of [`Self::open`] or [`Self::run`] joins the session, and ends the process when the
    /// session ends. So do nothing before that call that must happen only once. An analysis of your own
    /// must be attached to the builder of that first call; built-in ones can be attached at any time.
    pub fn processes(mut self, processes: usize) -> Self {
        self.opening.setup.options.cluster.processes = Some(processes);
        self
    }

    /// The program and the arguments that start a further [process](Self::processes), in place of this process's own.
    pub fn launcher(mut self, command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.launcher = Some(command.into_iter().map(Into::into).collect());
        self
    }

    /// Lets a further [process](Self::processes) run analyses of your own that are attached after the
    /// session has opened. `make` gets the [key](Attachment::key) of each, and returns the analysis.
    pub fn analysis_factory(
        mut self,
        make: impl Fn(&str) -> Result<Arc<dyn Analysis>, String> + Send + Sync + 'static,
    ) -> Self {
        self.factory = Some(Arc::new(make));
        self
    }

    /// How triples become vertices and edges.
    pub fn graph_options(mut self, options: GraphOptions) -> Self {
        self.opening.setup.options.graph = options;
        self
    }

    /// How files are read, and which predicates are kept.
    pub fn input_options(mut self, options: InputOptions) -> Self {
        self.opening.setup.options.input = options;
        self
    }

    /// A list of vertices that belong to the graph even without an edge.
    pub fn vertices(mut self, path: impl Into<PathBuf>) -> Self {
        self.opening.setup.files.push((path.into(), Role::Vertices));
        self
    }

    /// Declares a prefix for options, queries and batches. It wins over one that an input declares.
    pub fn prefix(mut self, name: &str, namespace: &str) -> Self {
        self.opening.setup.prefixes.insert(name.into(), namespace.into());
        self
    }

    /// Has the analyses see the triples that a CONSTRUCT query makes of the graph.
    pub fn view(mut self, query: Query) -> Result<Self, Error> {
        check_view(&query).map_err(Error::Usage)?;
        self.opening.has_custom_view = true;
        self.view = Some(query);
        Ok(self)
    }

    /// Starts from the state in `folder` if there is one, and commits each change to it before the
    /// call returns. The inputs must then be those that it was made from or last replaced by, or none.
    /// Other runs can change it until this session first does.
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.opening.setup.options.state = Some(folder.into());
        self
    }

    /// Has `listener` called with each message as it arises, in place of keeping the warnings for
    /// [`Session::warnings`]. It gets a topic, such as `warning` or `note`, and the text.
    pub fn on_message(mut self, listener: impl Fn(&str, &str) + Send + Sync + 'static) -> Self {
        self.listener = Some(Arc::new(listener));
        self
    }

    /// Has each call that waits for the workers ask `is_cancelled` twenty times a second. If that says
    /// yes, the call fails and the session ends. A saved state keeps all calls that have returned.
    pub fn cancel_if(mut self, is_cancelled: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.interrupt = Some(Box::new(is_cancelled));
        self
    }

    /// A flag that another thread can set to end [`Session::follow`], or a [`Job`] that follows a feed, after the current epoch.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
    }

    /// Adds an analysis. All analyses of a session share one graph index.
    pub fn attach(&mut self, analysis: impl Into<Attachment>) -> Handle {
        self.opening.attachments.push(analysis.into());
        Handle { session: self.id, analysis: self.opening.attachments.len() - 1 }
    }

    /// Loads files, folders or patterns as one graph, and computes every result.
    ///
    /// In a cluster, only process 0 gets a session. Any other process serves that, and exits when it ends.
    pub fn open<P: AsRef<Path>>(
        self,
        inputs: impl IntoIterator<Item = P>,
    ) -> Result<Session, Error> {
        let is_follower = !processes::is_leader(&self.opening.setup.options.cluster);
        match self.start(inputs.into_iter().map(|path| path.as_ref().into()).collect()) {
            Ok(Some(session)) => Ok(session),
            Ok(None) => std::process::exit(0),
            Err(error) if is_follower => {
                eprintln!("error: {error}");
                std::process::exit(1)
            }
            Err(error) => Err(error),
        }
    }

    /// Starts with no inputs: with the graph of the state, or else one that has no triples.
    pub fn open_empty(self) -> Result<Session, Error> {
        self.open::<PathBuf>([])
    }

    /// Opens a session, applies the changes of `job`, and [closes](Session::close) it, which writes the
    /// [output](Attachment::output) of each analysis. This is what the command line does.
    ///
    /// A job without changes keeps nothing that only updates need, and so takes less time and memory than a session.
    pub fn run(mut self, job: Job) -> Result<(), Error> {
        self.opening.setup.is_job = true;
        let Some(mut session) = self.start_with(&job)? else { return Ok(()) };
        for (number, (action, path)) in (1..).zip(&job.changes) {
            session.apply_known(
                (*action, path),
                job.follow && number == job.changes.len(),
                false,
            )?;
        }
        session.close()
    }

    /// As [`Self::start`], for a server, which is then to apply the changes of `job`.
    pub(crate) fn start_served(
        mut self,
        job: &Job,
        takes_writes: bool,
    ) -> Result<Option<Session>, Error> {
        self.opening.setup.is_served = true;
        self.opening.setup.takes_writes = takes_writes;
        self.start_with(job)
    }

    fn start_with(mut self, job: &Job) -> Result<Option<Session>, Error> {
        let setup = &mut self.opening.setup;
        setup.changes.clone_from(&job.changes);
        setup.follows = job.follow;
        setup.default_graph = job.default_graph;
        setup.shows_progress = job.show_progress;
        self.opening.stats.clone_from(&job.stats);
        self.start(job.inputs.clone())
    }

    /// Returns the session in process 0. On any other host it serves that session, and returns `None` when that has ended.
    fn start(self, inputs: Vec<PathBuf>) -> Result<Option<Session>, Error> {
        static IS_FIRST: AtomicBool = AtomicBool::new(true);
        let is_first = IS_FIRST.swap(false, Ordering::Relaxed);
        let Self {
            id,
            mut opening,
            view,
            launcher,
            factory,
            listener,
            interrupt,
            stop,
            ends_process,
        } = self;
        let setup = &mut opening.setup;
        setup.files.splice(..0, inputs.into_iter().map(|path| (path, Role::Add)));
        setup.files.extend(setup.options.vertices.clone().map(|path| (path, Role::Vertices)));
        setup.check().map_err(Error::Usage)?;

        let cluster = &opening.setup.options.cluster;
        let starts_processes = cluster.processes.is_some_and(|processes| processes > 1);
        let has_peers = starts_processes || cluster.hosts.is_some();
        let has_own_code = view.is_some() || opening.attachments.iter().any(Attachment::is_custom);
        if starts_processes && has_own_code && !is_first && launcher.is_none() {
            return Err(Error::Usage("only the first session of a program can run analyses of your own on several processes".into()));
        }
        if has_peers {
            opening.attachments.iter().try_for_each(Attachment::check_sendable)?;
        }
        let is_leader = processes::is_leader(cluster);
        let attached = opening.attachments.len();
        let launch = Launch { command: launcher, is_detached: !opening.setup.is_job };
        let local = Local {
            opening: Arc::new(opening),
            view,
            listener,
            factory,
            stop: Arc::clone(&stop),
            ends_process,
        };
        if is_leader {
            let pool = Pool::start(local, launch, interrupt)?;
            return Ok(Some(Session { id, pool, attached, has_peers, stop }));
        }
        let ending = pool::follow(local, &launch);
        if processes::is_child() {
            // Process 0 tells the user of any error, and goes on with the program.
            tripletide_loaders::write::Target::abandon_all();
            std::process::exit(ending.is_err().into());
        }
        ending.map(|()| None)
    }
}
