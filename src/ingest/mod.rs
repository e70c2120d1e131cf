//! Connects the loaders to the engine on one worker. All workers must make the same calls.

mod changes;
mod command;
mod files;
mod migration;
mod saved;
mod setup;
mod update;

pub use changes::{FeedProgress, OpenFeed, Turn};
pub use setup::{Action, Setup};
pub use update::{Provide, request_error};

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tripletide_engine::operator::TripleIndex;
use tripletide_engine::runtime::{Counts, Driver, Publish, Sink, Visible};
use tripletide_engine::{Analysis, WorkerContext, dictionary};
use tripletide_loaders::{
    Diagnostics, Edit, Filter, InputOptions, Planner, Purpose, Reject, Role, edits_to_batch,
};

use crate::error::Error;
use crate::messages::Messages;
use crate::progress::Progress;
use crate::session::Subgraph;
use saved::Saved;

/// The process-local settings of a graph, in addition to the shared [`Setup`].
pub struct ProcessContext {
    pub messages: Messages,
    /// A query whose triples are the graph that analyses see.
    pub view: Option<Arc<dyn Analysis>>,
    /// Whether the weights of edges are used, and so must not be negative.
    pub is_weighted: bool,
    /// Predicates that the analyses name, to be reported if no triple has them.
    pub named_predicates: Vec<String>,
    /// Whether any analysis that the session starts with needs more than the vertices and edges.
    pub reads_triples: bool,
    /// Ends a followed feed when it is set in any process.
    pub stop: Arc<AtomicBool>,
}

/// Counts of the changes in a run. Each file and each batch counts as a transaction.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct Summary {
    pub applied_transactions: u64,
    /// Transactions that the state already had. Only worker 0 has the full count.
    pub skipped_transactions: u64,
    pub unmatched_deletions: u64,
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let count = |number: u64, noun: &str| {
            format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
        };
        write!(
            f,
            "applied {} and skipped {}; {} matched nothing",
            count(self.applied_transactions, "transaction"),
            self.skipped_transactions,
            count(self.unmatched_deletions, "deletion")
        )
    }
}

/// One worker's dataflow, with everything needed to load data into it.
pub struct GraphWorker {
    pub context: WorkerContext,
    pub driver: Driver,
    pub messages: Messages,
    /// Pending warnings. Only worker 0 has all warnings and rejects.
    pub warnings: Vec<String>,
    pub rejects: Vec<Reject>,
    pub progress: Progress,
    /// The number of the last epoch. Numbering continues from the saved state.
    pub epoch: u64,
    pub summary: Summary,
    /// The number of triples staged from table rows, if edge tables make up the whole graph. It is
    /// used to warn about repeated rows.
    rows: Option<u64>,
    has_view: bool,
    /// Whether nothing reads the triples once the edges are indexed.
    pub needs_only_edges: bool,
    stop: Arc<AtomicBool>,
    /// An empty log of parse errors, which each reader gets a copy of.
    diagnostics: Diagnostics,
    pub setup: Setup,
    planner: Planner,
    /// The predicate filter for loading. With saved state it keeps everything, and the driver hides
    /// triples instead.
    filter: Filter,
    saved: Option<Saved>,
    pub prefixes: BTreeMap<String, String>,
}

impl GraphWorker {
    /// Creates the worker, restores any saved state, and stages the first epoch.
    pub fn open(
        context: WorkerContext,
        setup: &Setup,
        process: ProcessContext,
    ) -> Result<Self, Error> {
        let ProcessContext { messages, view, is_weighted, named_predicates, reads_triples, stop } =
            process;
        let options = &setup.options;
        let mut planner = Planner::new(options.input.clone(), setup.memory(), is_weighted);
        let diagnostics = Diagnostics::new(&options.input, options.rejects.is_some());
        let open = |path| Saved::open(&context, path, setup, &mut planner, diagnostics.skips());
        let mut saved = options.state.as_deref().map(open).transpose()?;
        let stored = saved.as_ref().filter(|saved| !saved.is_new);
        // A list of vertices is read with the file that replaces the graph.
        let is_deferred =
            |role| role == Role::Vertices && stored.is_some() && setup.has(Action::Replace);
        let files = Vec::from_iter(setup.files.iter().filter(|it| !is_deferred(it.1)).cloned());
        let mut plan = context.share(|| planner.plan(&files, Purpose::Origin))?;
        let is_only_read = setup.is_job && setup.changes.is_empty() && saved.is_none();
        let sees_all = view.is_none() && options.input.graphs.is_empty();
        let needs_only_edges = is_only_read && sees_all && !reads_triples;
        if needs_only_edges && !options.graph.literals {
            plan.skip_literals();
        }
        let checked = stored.map(|saved| {
            context.share(|| saved.check_inputs(&plan, &mut planner, diagnostics.skips()))
        });
        let origin = checked.transpose()?;
        let mut prefixes = stored.map_or_else(|| plan.prefixes(), |saved| saved.prefixes.clone());
        prefixes.extend(setup.prefixes.clone());
        let mut filter = Filter::new(&options.input, &prefixes);
        for name in named_predicates {
            filter.watch(dictionary::expand(&prefixes, &name));
        }
        let mut visible =
            Visible { graphs: graph_names(&options.input.graphs, &prefixes), ..Visible::default() };
        if saved.is_some() {
            (visible.predicates, visible.hides_others) = std::mem::take(&mut filter).into_rules();
        }
        let has_view = view.is_some();
        let mut driver =
            Driver::new(context.clone(), options.graph.clone(), prefixes.clone(), view);
        driver.show_only(visible);
        saved
            .iter_mut()
            .try_for_each(|saved| saved.state.restore(&mut driver))
            .map_err(Error::run)?;
        let mut worker = Self {
            progress: Progress(setup.shows_progress && context.is_leader()),
            context,
            driver,
            messages,
            has_view,
            needs_only_edges,
            stop,
            warnings: Vec::new(),
            rejects: Vec::new(),
            epoch: saved.as_ref().map_or(0, |saved| saved.epoch),
            summary: Summary::default(),
            rows: None,
            diagnostics,
            setup: setup.clone(),
            planner,
            filter,
            saved,
            prefixes,
        };
        match origin {
            Some(origin) => worker.verify_inputs(plan, origin)?,
            None => {
                worker.stage_documents(plan, None)?;
                if let Some(saved) = &mut worker.saved {
                    saved.note_origin(&worker.planner.catalogue.origin);
                }
            }
        }
        Ok(worker)
    }

    /// The part of the graph that an analysis with the options `subgraph` sees.
    pub fn subgraph(&mut self, subgraph: &Subgraph) -> TripleIndex {
        let mut named = InputOptions::default();
        named.predicates.clone_from(&subgraph.predicates);
        named.excluded_predicates.clone_from(&subgraph.excluded_predicates);
        let (predicates, hides_others) = Filter::new(&named, &self.prefixes).into_rules();
        let visible = Visible {
            predicates,
            hides_others,
            graphs: graph_names(&subgraph.graphs, &self.prefixes),
        };
        let graph = self.driver.subgraph(subgraph.edges.clone(), visible);
        self.warn_of_unseen(self.driver.unseen_in(&graph));
        graph
    }

    /// Attaches `analyses` to `graph`: all of them, or none on failure. A saved state stores their
    /// values under `key`, which describes what they compute.
    pub fn attach(
        &mut self,
        graph: &TripleIndex,
        analyses: &[Arc<dyn Analysis>],
        key: &str,
    ) -> Result<Vec<Sink>, Error> {
        self.driver.declare(&self.prefixes);
        let mut sinks = Vec::new();
        for analysis in analyses {
            match self.driver.attach(graph, &**analysis) {
                Ok(sink) => sinks.push(sink),
                Err(error) => {
                    for sink in &sinks {
                        self.driver.detach(sink);
                    }
                    return Err(Error::run(error));
                }
            }
        }
        let key = self.with_graph_options(key);
        if let Some(saved) = &mut self.saved {
            if let Err(error) = saved.state.resume(&self.driver, &key) {
                sinks.iter().for_each(|sink| self.driver.detach(sink));
                return Err(Error::run(error));
            }
            saved.is_dirty = true;
        }
        Ok(sinks)
    }

    /// `key`, with the options of the session on which a result depends.
    fn with_graph_options(&self, key: &str) -> String {
        let options = &self.setup.options;
        let InputOptions { predicates, excluded_predicates, graphs, .. } = &options.input;
        serde_json::json!([
            key,
            options.graph,
            predicates,
            excluded_predicates,
            graphs,
            self.has_view
        ])
        .to_string()
    }

    /// Makes `prefixes` available to later options and edits. Existing prefixes are not overridden.
    pub fn declare(&mut self, prefixes: BTreeMap<String, String>) {
        for (name, namespace) in prefixes {
            self.prefixes.entry(name).or_insert(namespace);
        }
    }

    /// Passes the warnings so far on to the user.
    pub fn flush_warnings(&mut self) {
        for warning in self.warnings.drain(..) {
            self.messages.say("warning", &warning);
        }
    }

    /// Stages triples that a program gave. Only worker 0 looks at them.
    pub fn stage_edits(&mut self, edits: &[Edit]) -> Result<(), Error> {
        if let Some(saved) = &mut self.saved {
            saved.lock()?;
        }
        let batch =
            self.context.on_leader(|| edits_to_batch(edits, &self.prefixes, &mut self.filter))?;
        self.driver.stage(batch.as_slice(), None);
        Ok(())
    }

    /// Applies the staged triples to the graph index, without counting a new epoch.
    pub fn index(&mut self) -> Result<Counts, Error> {
        let counts = self.driver.index().map_err(Error::run)?;
        if let Some(repeats @ 1..) = self.rows.take().map(|rows| rows.saturating_sub(counts.stored))
        {
            self.warnings.push(format!(
                "equal rows are one edge, which leaves out {repeats} of them; give --repeats sum to add their weights, or --repeats once to agree"
            ));
        }
        Ok(counts)
    }

    /// Applies what is staged to the graph index, as a later epoch.
    pub fn advance(&mut self) -> Result<Counts, Error> {
        let counts = self.index()?;
        self.epoch += 1;
        self.summary.applied_transactions += 1;
        self.summary.unmatched_deletions += counts.unmatched;
        if let Some(saved) = &mut self.saved {
            saved.advance();
        }
        Ok(counts)
    }

    /// Brings the results up to date with the index.
    pub fn compute(&mut self, publish: Publish) -> Result<(), Error> {
        self.warnings.extend(self.driver.compute(publish).map_err(Error::run)?);
        Ok(())
    }

    /// Warns about predicates, graphs and vertices that options name but the graph lacks. If the
    /// graph is `fixed`, it is an error if none of an option's vertices exist.
    pub fn check_names(&mut self, fixed: bool) -> Result<(), Error> {
        let [predicates, graphs] = self.driver.unseen();
        self.warn_of_unseen([[self.filter.unseen(), predicates].concat(), graphs]);
        for presence in self.driver.presence() {
            let Some(first) = presence.missing.first() else { continue };
            let who = match presence.missing.len() - 1 {
                0 => format!("{first} is not a vertex"),
                more => format!("{first} and {more} more are not vertices"),
            };
            let message = format!(
                "{}: {who} of the graph; spell vertices as `tripletide degree` prints them",
                presence.role
            );
            if fixed && presence.missing.len() == presence.named {
                return Err(Error::Run(message));
            }
            self.warnings.push(message);
        }
        Ok(())
    }

    /// Takes the named predicates and graphs that this worker has seen in no quad, and warns about
    /// those that no worker has seen.
    fn warn_of_unseen(&mut self, [predicates, graphs]: [Vec<String>; 2]) {
        for (lack, unseen) in [("has the predicate", predicates), ("is in the graph", graphs)] {
            let unseen = self.context.all_gather(unseen);
            for name in
                unseen[0].iter().filter(|name| unseen.iter().all(|list| list.contains(name)))
            {
                self.warnings.push(format!(
                    "no triple {lack} {name}; check its spelling, or give its full IRI"
                ));
            }
        }
    }
}

/// The printed forms of the graphs that a user has named. `None` is the default graph.
fn graph_names(names: &[String], prefixes: &BTreeMap<String, String>) -> Vec<Option<String>> {
    names
        .iter()
        .map(|name| (name != "default").then(|| dictionary::expand(prefixes, name)))
        .collect()
}
