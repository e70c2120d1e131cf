//! Joins the loaders to the engine on one worker. All workers make the same calls.

mod changes;
mod files;
mod saved;

pub use changes::Turn;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tripletide_engine::table::Sink;
use tripletide_engine::{Analysis, Counts, Driver, GraphOptions, Link, Publish, terms};
use tripletide_loaders::{
    Edit, Filter, InputOptions, Ledger, Planner, Purpose, Reject, Role, edits_to_batch,
};

use crate::error::Error;
use crate::progress::Progress;
use saved::Saved;

/// The first epoch's files, and how all files are read and seen as a graph.
#[derive(Clone, Default)]
pub struct Setup {
    pub files: Vec<(PathBuf, Role)>,
    pub input: InputOptions,
    pub graph: GraphOptions,
    /// Whether later epochs may add files.
    pub more_to_add: bool,
    /// Whether the weights of edge lists are used, and so must not be negative.
    pub weighted: bool,
    /// Predicates that the analyses name, to be reported if no triple has them.
    pub named_predicates: Vec<String>,
    /// Whether broken statements are skipped and kept.
    pub keeps_rejects: bool,
    pub shows_progress: bool,
    /// The folder of saved state.
    pub state: Option<PathBuf>,
    /// A query whose triples are the graph that analyses see.
    pub view: Option<Arc<dyn Analysis>>,
    /// Ends a followed feed when it is set in any process.
    pub stop: Arc<AtomicBool>,
}

/// What a file after the first epoch does to the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Action {
    /// Adds its triples.
    Add,
    /// Removes them.
    Remove,
    /// Makes them the whole graph.
    Replace,
    /// Applies its transactions.
    Patch,
}

/// One worker's dataflow, with what it takes to feed it.
pub struct Feed {
    pub link: Link,
    pub driver: Driver,
    /// Those of worker 0 are complete, as are its rejects.
    pub warnings: Vec<String>,
    pub rejects: Vec<Reject>,
    pub progress: Progress,
    /// One with no entries.
    ledger: Ledger,
    setup: Setup,
    planner: Planner,
    /// With saved state this keeps everything, and the driver hides.
    filter: Filter,
    saved: Option<Saved>,
    pub prefixes: BTreeMap<String, String>,
}

impl Feed {
    /// Stages the first epoch.
    pub fn open(link: Link, setup: &Setup) -> Result<Self, Error> {
        let mut planner = Planner::new(setup.input.clone(), setup.more_to_add, setup.weighted);
        let mut saved = setup
            .state
            .as_deref()
            .map(|path| Saved::open(&link, path, &mut planner))
            .transpose()?;
        let plan = link.share(|| planner.plan(&setup.files, Purpose::Inputs))?;
        let prefixes = saved.as_mut().map_or_else(|| plan.prefixes(), |saved| saved.begin(&plan));
        let mut filter = Filter::new(&setup.input, &prefixes);
        setup.named_predicates.iter().for_each(|name| filter.watch(terms::expand(&prefixes, name)));
        let mut driver =
            Driver::new(link.clone(), setup.graph.clone(), prefixes.clone(), setup.view.clone());
        if let Some(saved) = &mut saved {
            let (named, hides_others) = std::mem::take(&mut filter).into_rules();
            driver.hide(named, hides_others);
            saved.state.restore(&mut driver).map_err(Error::run)?;
        }
        let mut feed = Self {
            progress: Progress(setup.shows_progress && link.leads()),
            link,
            driver,
            warnings: Vec::new(),
            rejects: Vec::new(),
            ledger: Ledger::new(&setup.input, setup.keeps_rejects),
            setup: setup.clone(),
            planner,
            filter,
            saved,
            prefixes,
        };
        feed.stage_plan(plan)?;
        Ok(feed)
    }

    /// Attaches `analyses` to the indexed graph. A state keeps their values under the hash of their `options`.
    pub fn attach(
        &mut self,
        analyses: &[Arc<dyn Analysis>],
        options: u64,
    ) -> Result<Vec<Sink>, Error> {
        self.driver.declare(&self.prefixes);
        let sinks = self.driver.attach(analyses).map_err(Error::run)?;
        if let Some(saved) = &mut self.saved {
            let Setup { graph, input, view, .. } = &self.setup;
            let key = format!(
                "{options} {graph:?} {:?} {:?} {}",
                input.predicates,
                input.excluded_predicates,
                view.is_some()
            );
            saved.state.resume(&self.driver, terms::hash(key.as_bytes())).map_err(Error::run)?;
            saved.is_dirty = true;
        }
        Ok(sinks)
    }

    /// Stages triples that a program gave. Only worker 0 looks at them.
    pub fn stage_edits(&mut self, edits: &[Edit]) -> Result<(), Error> {
        let batch =
            self.link.on_leader(|| edits_to_batch(edits, &self.prefixes, &mut self.filter))?;
        self.driver.stage(batch.as_slice(), None);
        self.saved.iter_mut().for_each(Saved::edit);
        Ok(())
    }

    /// Applies what is staged to the graph index.
    pub fn index(&mut self) -> Result<Counts, Error> {
        self.driver.index().map_err(Error::run)
    }

    /// Brings the results up to date with the index.
    pub fn compute(&mut self, publish: Publish) -> Result<(), Error> {
        self.warnings.extend(self.driver.compute(publish).map_err(Error::run)?);
        Ok(())
    }

    /// Warns of the predicates and vertices that options name and the graph lacks. If the graph is
    /// `fixed`, an option none of whose vertices is there is an error.
    pub fn check_names(&mut self, fixed: bool) -> Result<(), Error> {
        let unseen = [self.filter.unseen(), self.driver.unseen()].concat();
        let unseen = self.link.gather(unseen);
        for name in unseen[0].iter().filter(|name| unseen.iter().all(|list| list.contains(name))) {
            self.warnings.push(format!(
                "no triple has the predicate {name}; check its spelling, or give its full IRI"
            ));
        }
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
}

/// `query` as the [view](Setup::view) of a run, or why it cannot be that.
pub fn as_view(query: crate::Query) -> Result<Arc<dyn Analysis>, String> {
    match query.is_construct() {
        true => Ok(Arc::new(query)),
        false => Err("a view is made of triples; write it as a CONSTRUCT query".into()),
    }
}
