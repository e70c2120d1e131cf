//! Feeds one worker's dataflow, epoch by epoch. All workers make the same calls.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use differential_dataflow::input::{Input, InputSession};
use timely::dataflow::ProbeHandle;
use timely::worker::Worker;

use crate::cluster::{Watch, abandon};
use crate::graph::Shared;
use crate::index::{Requests, Triple, Triples};
use crate::mesh::Mesh;
use crate::operator::Statements;
use crate::sieve::Sieve;
use crate::state::Unsaved;
use crate::sweep::Waste;
use crate::table::Sink;
use crate::terms::{Partition, TermId, Terms, TextList};
use crate::{Analysis, Epoch, Error, Graph, GraphOptions, Presence, Publish};

/// A worker, with a channel on which it agrees with the others between epochs.
#[derive(Clone)]
pub struct Link {
    worker: Worker,
    mesh: Rc<Mesh>,
    watch: Arc<Watch>,
    workers_per_process: usize,
}

impl Link {
    pub(crate) fn new(worker: Worker, watch: Arc<Watch>, workers_per_process: usize) -> Self {
        // No operator has this address. Activating it only keeps the worker from parking.
        let mesh = Rc::new(Mesh::new(&worker, Rc::new([usize::MAX])));
        Self { worker, mesh, watch, workers_per_process }
    }

    /// How many workers each process has. Their numbers follow each other.
    pub fn workers_per_process(&self) -> usize {
        self.workers_per_process
    }

    /// The channel. Pass its calls to [`Self::wait`].
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// Runs the worker until `future` is ready.
    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        let (mut future, mut worker) = (std::pin::pin!(future), self.worker.clone());
        loop {
            if let Poll::Ready(value) =
                future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            {
                return value;
            }
            if self.watch.has_failed() {
                abandon();
            }
            worker.step_or_park(None);
        }
    }

    /// The first error of any worker, on every worker.
    pub fn agree<T, E: timely::ExchangeData + Clone>(&self, result: Result<T, E>) -> Result<T, E> {
        let errors = self.wait(self.mesh.gather(result.as_ref().err().cloned()));
        errors.into_iter().flatten().next().map_or(result, Err)
    }
}

/// Triples to add or remove, with terms numbered by whoever read them.
///
/// The numbers go on from one batch of a worker to its next, so that a reader sends a frequent
/// term once.
#[derive(Debug, Default)]
pub struct Batch {
    /// The number of the first of `terms`. It ends the meaning of that number and all above.
    pub first_term: u32,
    /// The printed forms of the terms that are new in this batch.
    pub terms: TextList,
    /// Subject, predicate and object.
    pub triples: Vec<[u32; 3]>,
    /// Which of the triples are to be removed. Empty if none is.
    pub removals: Vec<bool>,
    /// Subjects that lose all their triples, before any other change of the epoch.
    pub cleared: Vec<u32>,
}

impl Batch {
    /// As both predicate and object, declares the subject to be a vertex.
    pub const NO_TERM: u32 = u32::MAX;
}

/// The size of the graph on all workers, and how the last epoch changed it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Distinct triples.
    pub triples: u64,
    /// Triples that were not there before.
    pub added: u64,
    /// Triples that were there before.
    pub removed: u64,
}

/// One worker's graph index and dataflow.
///
/// An epoch is any number of calls of [`Self::stage`], then [`Self::index`], then [`Self::compute`].
pub struct Driver {
    pub(crate) link: Link,
    pub(crate) shared: Rc<Shared>,
    clock: InputSession<Epoch, (), isize>,
    /// The ids of the terms that this worker's batches have numbered.
    ids: Vec<TermId>,
    staged: Vec<Requests>,
    /// Whether what is staged is to be the whole graph.
    replacing: bool,
    pub(crate) sieve: Option<Sieve>,
    /// `None` in a run without saved state.
    pub(crate) unsaved: Option<Unsaved>,
    pub(crate) waste: Waste,
}

impl Driver {
    /// Builds the dataflow of `analyses`, and returns where the rows of each will gather.
    pub fn new(
        link: Link,
        options: GraphOptions,
        prefixes: BTreeMap<String, String>,
        analyses: &[Arc<dyn Analysis>],
    ) -> (Self, Vec<Sink>) {
        let partition = Partition::new(link.mesh.index(), link.mesh.peers());
        let shared = Rc::new(Shared {
            partition,
            options,
            prefixes,
            terms: RefCell::new(Terms::new(partition)),
            triples: RefCell::new(Triples::new(partition)),
            views: RefCell::default(),
            probe: ProbeHandle::new(),
            publish: Cell::new(Publish::Exact),
            expected: RefCell::default(),
            outcomes: RefCell::default(),
            programs: RefCell::default(),
            warnings: RefCell::default(),
            failure: RefCell::default(),
        });
        let (clock, sinks) = link.worker.clone().dataflow(|scope| {
            let (input, clock) = scope.new_collection();
            let graph =
                Graph { clock: clock.probe_with(&shared.probe), shared: Rc::clone(&shared) };
            let sink = |analysis: &Arc<dyn Analysis>| Sink::new(&**analysis, &graph);
            (input, analyses.iter().map(sink).collect())
        });
        let (ids, staged, replacing, sieve, unsaved, waste) = Default::default();
        (Self { link, shared, clock, ids, staged, replacing, sieve, unsaved, waste }, sinks)
    }

    /// Keeps triples from the analyses by their predicates, but not from saved state. Each of the
    /// `named` comes with whether it is kept. Call before any triple is there.
    pub fn hide(&mut self, named: Vec<(String, bool)>, others: bool) {
        self.sieve = (!named.is_empty()).then(|| Sieve::new(self.shared.partition, named, others));
    }

    /// The predicates named to [`Self::hide`] that no triple of this worker has had.
    pub fn unseen(&self) -> Vec<String> {
        self.sieve.as_ref().map(Sieve::unseen).unwrap_or_default()
    }

    /// The triples and terms, to be read between epochs.
    pub fn statements(&self) -> Statements {
        Statements(Rc::clone(&self.shared))
    }

    /// Has vertices and edges indexed even if no analysis reads them. Call before the first epoch.
    pub fn count_edges(&self) {
        self.shared.view(self.shared.options.shape());
    }

    /// The number of vertices and of edges, after [`Self::count_edges`].
    pub fn vertices_and_edges(&self) -> (u64, u64) {
        let view = self.shared.view(self.shared.options.shape());
        let view = view.borrow();
        (view.vertex_count(), view.edge_count())
    }

    /// Sends the triples of `batch` to their owners, for the next epoch.
    pub fn stage(&mut self, batch: &Batch) {
        // A sweep frees terms, so it must come before an epoch's first term is numbered.
        if self.staged.is_empty() && self.waste.is_due() {
            self.sweep();
        }
        let (mesh, partition) = (self.link.mesh(), self.shared.partition);
        self.ids.truncate(batch.first_term as usize);
        self.ids.extend(self.link.wait(self.shared.terms.borrow_mut().resolve(mesh, &batch.terms)));

        let mut outgoing: Vec<Requests> = mesh.outboxes();
        let share = batch.triples.len() / mesh.peers();
        outgoing.iter_mut().for_each(|list| list.triples.0.reserve(share + share / 8));
        let id = |number: u32| self.ids.get(number as usize).copied().unwrap_or(TermId::NONE);
        for (index, numbers) in batch.triples.iter().enumerate() {
            let [subject, predicate, object] = numbers.map(id);
            let list = &mut outgoing[partition.owner(subject)];
            list.triples.0.push(Triple { subject, predicate, object });
            list.removals.extend(batch.removals.get(index));
        }
        for subject in batch.cleared.iter().map(|&number| id(number)) {
            outgoing[partition.owner(subject)].cleared.push(subject);
        }
        self.send(outgoing);
    }

    pub(crate) fn send(&mut self, outgoing: Vec<Requests>) {
        self.staged.extend(self.link.wait(self.link.mesh().exchange(outgoing)));
    }

    /// Has the next epoch remove every triple that was not staged for it.
    pub fn replace(&mut self) {
        self.replacing = true;
    }

    /// Forgets what was staged.
    pub fn discard(&mut self) {
        (self.staged, self.replacing) = Default::default();
    }

    /// Applies what was staged to the graph index.
    pub fn index(&mut self) -> Result<Counts, Error> {
        let ([added, removed, hidden_removed], stored) = (self.absorb(), self.stored() as u64);
        let (mesh, terms) = (self.link.mesh(), self.shared.terms.borrow());
        let mut triples = self.shared.triples.borrow_mut();
        let (kept, overflow) = (triples.len() as u64, terms.overflowed().into());
        let here = [added, removed, hidden_removed, kept, stored, terms.len() as u64, overflow];
        let [added, removed, hidden_removed, total, stored, term_count, overflows] =
            self.link.wait(mesh.sum(here));
        if overflows > 0 {
            return Err(Error::TooManyTerms(term_count));
        }
        self.waste.note(removed + hidden_removed, term_count, stored);
        let first = *self.clock.time() == 0;
        if first {
            triples.renew();
        }
        // A changed edge costs about four times what an edge of a fresh build does.
        let rebuild = first || 4 * (added + removed) > total.max(self.waste.room / 4);
        for view in self.shared.views.borrow().iter() {
            self.link.wait(view.borrow_mut().advance(mesh, &triples, &terms, rebuild));
        }
        Ok(Counts { triples: total, added, removed })
    }

    /// Applies what was staged to the triples alone. Returns how many of this worker's came and went,
    /// and how many hidden ones went.
    pub(crate) fn absorb(&mut self) -> [u64; 3] {
        let (mut staged, replacing) =
            (std::mem::take(&mut self.staged), std::mem::take(&mut self.replacing));
        let (size, terms) = (self.stored(), self.shared.terms.borrow());
        let mut apply = |triples: &mut Triples, requests| {
            let counts = match replacing {
                true => triples.replace(requests, terms.bound()),
                false => triples.apply(requests, terms.bound()),
            };
            self.unsaved.iter_mut().for_each(|unsaved| unsaved.note(triples, size));
            counts
        };
        let [_, hidden_removed] = self.sieve.as_mut().map_or([0; 2], |sieve| {
            self.link.wait(sieve.look_up(self.link.mesh(), &terms));
            let hidden = staged.iter_mut().map(|list| sieve.split_off(list)).collect();
            apply(&mut sieve.hidden, hidden)
        });
        self.ids = Vec::new();
        let [added, removed] = apply(&mut self.shared.triples.borrow_mut(), staged);
        [added, removed, hidden_removed]
    }

    /// How many triples this worker has, the hidden ones included.
    pub(crate) fn stored(&self) -> usize {
        self.shared.triples.borrow().len() + self.sieve.as_ref().map_or(0, |s| s.hidden.len())
    }

    /// Brings every result up to date with the index, and returns the warnings of the analyses.
    pub fn compute(&mut self, publish: Publish) -> Result<Vec<String>, Error> {
        self.shared.publish.set(publish);
        let next = self.clock.time() + 1;
        self.clock.advance_to(next);
        self.clock.flush();
        let behind = || self.shared.probe.less_than(&next);
        self.link
            .wait(std::future::poll_fn(|_| if behind() { Poll::Pending } else { Poll::Ready(()) }));

        let notes = (self.shared.failure.take(), self.shared.warnings.take());
        let mut all = Vec::new();
        for (failure, warnings) in self.link.wait(self.link.mesh.gather(notes)) {
            failure.map_or(Ok(()), |message| Err(Error::Analysis(message)))?;
            all.extend(warnings);
        }
        all.sort();
        all.dedup();
        Ok(all)
    }

    /// Runs an empty epoch in which results publish the changes that they held back.
    pub fn settle(&mut self) -> Result<(), Error> {
        self.index()?;
        self.compute(Publish::Exact).map(drop)
    }

    /// For each option that names vertices, which of them the graph lacks now.
    pub fn presence(&self) -> Vec<Presence> {
        let (terms, views) = (self.shared.terms.borrow(), self.shared.views.borrow());
        let is_here = |name: &String| {
            let has = |term| views.iter().any(|view| view.borrow().slots().has_vertex(term));
            terms.find(name.as_bytes()).is_some_and(has)
        };
        let check = |(role, names): &(&'static str, Vec<String>)| {
            let here: Vec<bool> = names.iter().map(is_here).collect();
            let found = self.link.wait(self.link.mesh.gather(here));
            let missing = names.iter().enumerate().filter(|(i, _)| !found.iter().any(|f| f[*i]));
            Presence { role, named: names.len(), missing: missing.map(|m| m.1.clone()).collect() }
        };
        self.shared.expected.borrow().iter().map(check).collect()
    }
}
