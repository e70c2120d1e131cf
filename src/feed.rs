//! Joins the loaders to the engine on one worker. All workers make the same calls.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tripletide_engine::table::Sink;
use tripletide_engine::{Analysis, Counts, Driver, GraphOptions, Link, Publish, terms};
use tripletide_loaders::{
    Edit, Filter, InputError, InputOptions, Ledger, PatchReader, Plan, Planner, Position, Reader,
    Reject, Role, edits_to_batch,
};

use crate::error::Error;
use crate::progress::Progress;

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
}

/// One worker's dataflow, with what it takes to feed it.
pub struct Feed {
    pub link: Link,
    pub driver: Driver,
    pub sinks: Vec<Sink>,
    /// Those of worker 0 are complete, as are its rejects.
    pub warnings: Vec<String>,
    pub rejects: Vec<Reject>,
    pub progress: Progress,
    /// One with no entries.
    ledger: Ledger,
    input: InputOptions,
    planner: Planner,
    filter: Filter,
    pub prefixes: BTreeMap<String, String>,
}

impl Feed {
    /// Builds the dataflow, and stages the first epoch.
    pub fn open(link: Link, setup: &Setup, analyses: &[Arc<dyn Analysis>]) -> Result<Self, Error> {
        let mut planner = Planner::new(setup.input.clone(), setup.more_to_add, setup.weighted);
        let plan = from_leader(&link, || planner.plan(&setup.files))?;
        let prefixes = plan.prefixes();
        let mut filter = Filter::new(&setup.input, &prefixes);
        setup.named_predicates.iter().for_each(|name| filter.watch(terms::expand(&prefixes, name)));
        let (driver, sinks) =
            Driver::new(link.clone(), setup.graph.clone(), prefixes.clone(), analyses);
        let mut feed = Self {
            progress: Progress(setup.shows_progress && link.mesh().index() == 0),
            link,
            driver,
            sinks,
            warnings: Vec::new(),
            rejects: Vec::new(),
            ledger: Ledger::new(&setup.input, setup.keeps_rejects),
            input: setup.input.clone(),
            planner,
            filter,
            prefixes,
        };
        feed.stage_plan(plan)?;
        Ok(feed)
    }

    /// Stages the triples of the files that `path` stands for.
    pub fn stage_files(&mut self, path: &Path, role: Role) -> Result<(), Error> {
        let plan = from_leader(&self.link, || self.planner.plan(&[(path.to_owned(), role)]))?;
        self.prefixes =
            plan.prefixes().into_iter().chain(std::mem::take(&mut self.prefixes)).collect();
        self.stage_plan(plan)
    }

    /// Stages triples that a program gave. Only worker 0 looks at them.
    pub fn stage_edits(&mut self, edits: &[Edit]) -> Result<(), Error> {
        let batch = (self.link.mesh().index() == 0)
            .then(|| edits_to_batch(edits, &self.prefixes, &self.filter));
        self.driver.stage(&self.link.agree(batch.transpose())?.unwrap_or_default());
        Ok(())
    }

    /// Stages each transaction of a patch, which only worker 0 reads, and then calls `commit`.
    pub fn follow_patch(
        &mut self,
        path: &Path,
        mut commit: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let open =
            || PatchReader::open(path, &self.input, self.filter.clone(), self.ledger.clone());
        let mut patch = self.link.agree((self.link.mesh().index() == 0).then(open).transpose())?;
        loop {
            let mut batch = None;
            let found = from_leader(&self.link, || {
                batch = patch.as_mut().map_or(Ok(None), PatchReader::next_batch)?;
                Ok(batch.is_some())
            })?;
            if !found {
                let (filter, ledger) = patch.map(PatchReader::finish).unzip();
                filter.into_iter().for_each(|filter| self.filter = filter);
                self.close(ledger.unwrap_or_default());
                return Ok(());
            }
            self.driver.stage(&batch.unwrap_or_default());
            commit(self)?;
        }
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
        let unseen = self.link.wait(self.link.mesh().gather(self.filter.unseen()));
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

    /// Reads in rounds of one batch a worker. After a fault, the workers that are before it in the
    /// input read on, so that the first fault is the one reported.
    fn stage_plan(&mut self, mut plan: Plan) -> Result<(), Error> {
        let mesh = self.link.mesh();
        self.warnings.append(&mut plan.warnings);
        let filter = std::mem::take(&mut self.filter);
        let bar = self.progress.reading(plan.bytes());
        let mut reader = Reader::new(
            plan,
            &mut self.planner,
            filter,
            self.ledger.clone(),
            mesh.index(),
            mesh.peers(),
        );
        let mut fault: Option<(Option<Position>, InputError)> = None;
        let is_due = |at: Option<Position>, fault: &Option<(Option<Position>, InputError)>| {
            at.is_some() && fault.as_ref().is_none_or(|(faulty, _)| at < *faulty)
        };
        loop {
            let read = is_due(reader.position(), &fault).then(|| reader.next_batch()).transpose();
            let status = (reader.position(), read.as_ref().err().cloned());
            let (statuses, done): (Vec<_>, Vec<u64>) =
                self.link.wait(mesh.gather((status, reader.progress()))).into_iter().unzip();
            bar.set_position(done.iter().sum());
            let faults = statuses.iter().filter_map(|(at, error)| Some((*at, error.clone()?)));
            fault = fault.into_iter().chain(faults).min_by_key(|(at, _)| *at);
            if fault.is_none() {
                self.driver.stage(&read?.unwrap_or_default());
            }
            if !statuses.iter().any(|(at, _)| is_due(*at, &fault)) {
                break;
            }
        }
        let (filter, ledger, warnings) = reader.finish();
        self.filter = filter;
        self.warnings.extend(self.link.wait(mesh.gather(warnings)).concat());
        if let Some((_, error)) = fault {
            self.driver.discard();
            return Err(error.into());
        }
        self.close(ledger);
        Ok(())
    }

    /// Has worker 0 warn of the flaws that all have found.
    fn close(&mut self, ledger: Ledger) {
        let (warnings, rejects) =
            Ledger::close(self.link.wait(self.link.mesh().route([ledger], |_| 0)));
        self.warnings.extend(warnings);
        self.rejects.extend(rejects);
    }
}

/// What `read` gives on worker 0, on every worker.
pub fn from_leader<T>(
    link: &Link,
    read: impl FnOnce() -> Result<T, InputError>,
) -> Result<T, InputError>
where
    T: Clone + Send + serde::Serialize + serde::de::DeserializeOwned + 'static,
{
    let result = (link.mesh().index() == 0).then(read);
    link.wait(link.mesh().broadcast(result)).expect("worker 0 has read")
}
