//! Feeds one worker's dataflows, epoch by epoch. All workers make the same calls.

use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use crate::blank_nodes::BlankNodes;
use crate::checkpoint::Unsaved;
use crate::comm::Column;
use crate::computed::LoadedGraph;
use crate::dictionary::{Partition, TermId};
use crate::filtered_store::{FilteredStore, QuadFilter, Visible};
use crate::flow::Flow;
use crate::garbage::Garbage;
use crate::graph::{self, Csr, Effect, GraphId, Requests, Shape, Triples, WeightedEdges};
use crate::operator::TripleIndex;
use crate::shared::Shared;
use crate::sink::reading::Sink;
use crate::subgraph::Subgraph;
use crate::work::{self, Work};
use crate::{
    Analysis, Batch, Error, GraphOptions, IdleTask, Presence, Publish, WorkerContext, make_room,
};

/// The size of the graph on all workers, and how the last epoch changed it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Distinct triples.
    pub triples: u64,
    /// Triples that the last epoch added.
    pub added: u64,
    /// Triples that the last epoch removed.
    pub removed: u64,
    /// Deletions that found nothing to delete.
    pub unmatched: u64,
    /// Stored triples, including hidden ones. A triple with separate weights counts once per
    /// weight.
    pub stored: u64,
}

/// One worker's graph index and dataflow.
///
/// An epoch is any number of calls of [`Self::stage`], then [`Self::index`], then
/// [`Self::compute`].
pub struct Driver {
    pub(crate) context: WorkerContext,
    /// `base` is the graph that is fed and saved, and `shared` is the graph that analyses see. They
    /// are the same unless a definition (`--view`) derives one from the other.
    pub(crate) base: Rc<Shared>,
    pub(crate) shared: Rc<Shared>,
    subgraphs: Vec<Subgraph>,
    definition: Option<Arc<dyn Analysis>>,
    /// The dataflow of `definition`, which is built in the first epoch.
    defining: Option<(Flow, Sink)>,
    flows: Vec<Flow>,
    /// For each of this worker's readers, the ids of the terms that it has numbered.
    ids: Vec<Vec<TermId>>,
    pub(crate) staged: Vec<Requests>,
    /// Whether the staged triples replace the whole graph.
    replacing: bool,
    pub(crate) filtered_store: Option<FilteredStore>,
    pub(crate) blank_nodes: Option<BlankNodes>,
    /// The edges that CSRs are built from, once any edge has had both a predicate and a weight.
    pub(crate) weighted: Option<WeightedEdges>,
    is_indexed: bool,
    /// How many of this worker's triples were [only counted](Batch::unread).
    unread: u64,
    /// `None` in a run without saved state.
    pub(crate) unsaved: Option<Unsaved>,
    pub(crate) garbage: Garbage,
    work: Work,
    own_work: Work,
    /// The dataflows that have failed, each with its message: on this worker until the reports are gathered, and then on any.
    failures: Vec<(usize, String)>,
}

impl Driver {
    /// Creates a driver with an empty graph. If a `definition` is given, analyses see its result
    /// rows as their triples, instead of the input.
    pub fn new(
        context: WorkerContext,
        options: GraphOptions,
        prefixes: BTreeMap<String, String>,
        definition: Option<Arc<dyn Analysis>>,
    ) -> Self {
        let partition = Partition::new(context.comm().index(), context.comm().peers());
        let base = Shared::new(partition, options.clone());
        base.common.prefixes.replace(prefixes);
        let shared = match definition {
            Some(_) => base.sibling(options, Triples::new(partition)),
            None => Rc::clone(&base),
        };
        shared.common.whole.replace(Rc::downgrade(&shared));
        Self {
            context,
            base,
            shared,
            subgraphs: Vec::new(),
            definition,
            defining: None,
            flows: Vec::new(),
            ids: Vec::new(),
            staged: Vec::new(),
            replacing: false,
            filtered_store: None,
            blank_nodes: None,
            weighted: None,
            is_indexed: false,
            unread: 0,
            unsaved: None,
            garbage: Garbage::default(),
            work: Work::default(),
            own_work: Work::default(),
            failures: Vec::new(),
        }
    }

    /// Returns the `visible` part of the graph, with edges as `options` define them. The subgraph
    /// is maintained as long as an analysis reads it.
    pub fn subgraph(&mut self, options: GraphOptions, visible: Visible) -> TripleIndex {
        if options == self.shared.options && visible.is_all() {
            return self.triple_index();
        }
        let is_same = |it: &&Subgraph| it.shared.options == options && it.filter.visible == visible;
        if let Some(known) = self.subgraphs.iter().find(is_same) {
            return TripleIndex(Rc::clone(&known.shared));
        }
        let new =
            Subgraph::new(&self.context, &self.shared, options, visible, self.weighted.is_some());
        TripleIndex(Rc::clone(&self.subgraphs.push_mut(new).shared))
    }

    /// Builds the dataflow of `analysis` on `graph`, and returns the sink that collects its rows.
    /// All earlier analyses must be up to date with the index. Call [`Self::start`] once all new
    /// analyses are attached.
    pub fn attach(&mut self, graph: &TripleIndex, analysis: &dyn Analysis) -> Result<Sink, Error> {
        let (flow, sink) = Flow::new(&self.context, &graph.0, analysis)?;
        self.flows.push(flow);
        Ok(sink)
    }

    /// Prepares the first epoch of the newly attached analyses: builds the CSRs that they read, and
    /// marks the whole graph as newly added.
    pub fn start(&mut self) {
        if !self.flows.is_empty() {
            // Saved state may have restored a CSR that no analysis needs.
            self.shared.drop_unused_csrs();
        }
        self.shared.renew(&self.context, self.weighted.as_mut());
        for subgraph in &mut self.subgraphs {
            subgraph.shared.renew(&self.context, subgraph.weighted.as_mut());
        }
        for result in self.shared.common.results.borrow().values().filter_map(Weak::upgrade) {
            result.triples.borrow_mut().renew();
        }
        if !self.shared.common.is_sealed.get() {
            // The first change would otherwise pay for this.
            for csr in self.graphs().flat_map(|graph| graph.csrs.borrow().clone()) {
                csr.borrow().local_ids().ghost_map();
            }
        }
    }

    /// Sets the prefixes for the analyses that are [attached](Self::attach) from now on.
    pub fn declare(&self, prefixes: &BTreeMap<String, String>) {
        self.shared.common.prefixes.borrow_mut().clone_from(prefixes);
    }

    /// Drops the analysis that writes to `sink`, and frees the resources that only it used.
    pub fn detach(&mut self, sink: &Sink) {
        self.flows.retain(|flow| flow.id != sink.flow);
        self.failures.retain(|(flow, _)| *flow != sink.flow);
        self.context.worker.clone().drop_dataflow(sink.flow);
        self.graphs().for_each(Shared::drop_unused_csrs);
        let common = &self.shared.common;
        common.pins.borrow_mut().retain(|pins| pins.strong_count() > 0);
        common.programs.borrow_mut().retain(|program| program.strong_count() > 0);
        common.memories.borrow_mut().retain(|memory| memory.strong_count() > 0);
        common.notes.borrow_mut().retain(|note| note.strong_count() > 0);
    }

    /// The graph that analyses see, and its subgraphs.
    pub(crate) fn graphs(&self) -> impl Iterator<Item = &Shared> {
        let subgraphs = self.subgraphs.iter().map(|subgraph| &*subgraph.shared);
        [&*self.shared].into_iter().chain(subgraphs)
    }

    /// The work of all workers since the last call.
    pub fn take_work(&mut self) -> Work {
        std::mem::take(&mut self.work)
    }

    /// Whether analyses see the graph that is fed and saved.
    pub(crate) fn is_base(&self) -> bool {
        Rc::ptr_eq(&self.base, &self.shared)
    }

    /// Hides the quads that are not `visible` from analyses, but keeps them in saved state. Call
    /// this before any triple is loaded.
    pub fn show_only(&mut self, visible: Visible) {
        if !visible.is_all() {
            let all = Triples::new(self.shared.partition);
            self.filtered_store = Some(FilteredStore { all, filter: QuadFilter::new(visible) });
        }
    }

    /// The predicates and the graphs passed to [`Self::show_only`] that have not occurred in any
    /// quad of this worker.
    pub fn unseen(&self) -> [Vec<String>; 2] {
        self.filtered_store
            .as_ref()
            .map(|filtered_store| filtered_store.filter.unseen())
            .unwrap_or_default()
    }

    /// Like [`Self::unseen`], for the names passed to [`Self::subgraph`].
    pub fn unseen_in(&self, graph: &TripleIndex) -> [Vec<String>; 2] {
        let subgraph = self.subgraphs.iter().find(|it| Rc::ptr_eq(&it.shared, &graph.0));
        subgraph.map(|subgraph| subgraph.filter.unseen()).unwrap_or_default()
    }

    /// The triples and terms, to be read between epochs.
    pub fn triple_index(&self) -> TripleIndex {
        TripleIndex(Rc::clone(&self.shared))
    }

    /// The graph as it is, for a computation that runs once, between epochs. Call [`Self::end_read`] after that.
    pub fn loaded(&self) -> LoadedGraph {
        LoadedGraph::new(self.context.clone(), self.triple_index())
    }

    /// Returns the warnings or the failure of a computation on [`Self::loaded`].
    pub fn end_read(&mut self) -> Result<Vec<String>, Error> {
        self.shared.common.pins.borrow_mut().retain(|pins| pins.strong_count() > 0);
        let work = self.work;
        let reports = self.gather_reports();
        self.work = work;
        reports
    }

    /// Frees the terms that computations between epochs have left behind, if they have become many.
    /// Nothing may be staged.
    pub fn free_unused_terms(&mut self) {
        if self.garbage.is_due() {
            self.collect_garbage();
        }
    }

    /// Promises that nothing more will be staged. Call before the first [`Self::compute`].
    pub fn seal(&mut self) {
        self.shared.common.is_sealed.set(true);
    }

    /// The global numbers of vertices and edges. They are read from a CSR if an analysis has built
    /// one, and counted from the triples otherwise.
    pub fn vertices_and_edges(&self) -> [u64; 2] {
        let Shared { options, terms, triples, csrs, partition, .. } = &*self.shared;
        let csrs = csrs.borrow();
        let comm = self.context.comm();
        match csrs.iter().map(|csr| csr.borrow()).find(|csr| csr.shape() == options.shape()) {
            Some(csr) => [csr.vertex_count(), csr.edge_count()],
            None => {
                let triples = triples.borrow();
                let bound = terms.borrow().bound();
                let edges = self.weighted.as_ref().map_or(&*triples, |edges| &edges.0);
                self.context.wait(graph::size(comm, *partition, edges, bound, options))
            }
        }
    }

    /// Sends the triples of `batches` to their owners, for the next epoch.
    ///
    /// `idle_task` runs while this worker waits for the others.
    pub fn stage(&mut self, batches: &[Batch], mut idle_task: Option<IdleTask<'_>>) {
        // Garbage collection frees terms, so it must run before the epoch's first term gets its id.
        if self.staged.is_empty() && self.garbage.is_due() {
            self.collect_garbage();
        }
        let comm = self.context.comm();
        let partition = self.shared.partition;
        let texts = match batches {
            [batch] => &batch.terms,
            _ => &batches.iter().flat_map(|batch| batch.terms.iter()).collect(),
        };
        let lent = idle_task.as_mut().map(|idle_task| idle_task as IdleTask<'_>);
        let new = self.context.wait_and(lent, self.shared.terms.borrow_mut().resolve(comm, texts));
        let mut new = &new[..];

        let total = |count: fn(&Batch) -> usize| batches.iter().map(count).sum::<usize>();
        let unread = total(|batch| batch.unread.len());
        let lists = comm.lists_for(total(|batch| batch.triples.len()).saturating_sub(unread));
        let requests = |(list, unread)| Requests {
            triples: Column(list),
            unread: Column(unread),
            ..Requests::default()
        };
        let mut outgoing =
            Vec::from_iter(lists.into_iter().zip(comm.lists_for(unread)).map(requests));
        for batch in batches {
            self.ids.resize(self.ids.len().max(batch.reader + 1), Vec::new());
            let ids = &mut self.ids[batch.reader];
            ids.truncate(batch.first_term as usize);
            make_room(ids, batch.terms.len());
            ids.extend(new.split_off(..batch.terms.len()).expect("each term has an id"));
            batch.deal(ids, partition, &mut outgoing);
        }
        self.send(idle_task, outgoing);
    }

    /// Exchanges `outgoing` among the workers, and stages the requests that arrive here.
    pub(crate) fn send(&mut self, idle_task: Option<IdleTask<'_>>, outgoing: Vec<Requests>) {
        self.staged
            .extend(self.context.wait_and(idle_task, self.context.comm().all_to_all(outgoing)));
    }

    /// A mark for [`Self::unstage`].
    pub fn staged_mark(&self) -> usize {
        self.staged.len()
    }

    /// Takes back what was staged since the `mark`.
    pub fn unstage(&mut self, mark: usize) {
        self.staged.truncate(mark);
    }

    /// Makes the next epoch replace the graph: it removes every triple that was not staged for it.
    pub fn replace(&mut self) {
        self.replacing = true;
    }

    /// Discards the staged changes. Their terms stay in the dictionary until a garbage collection.
    pub fn discard(&mut self) {
        if !self.staged.is_empty() {
            let terms = self.shared.terms.borrow().len() as u64;
            [self.garbage.terms] = self.context.wait(self.context.comm().all_reduce([terms]));
        }
        (self.staged, self.replacing) = Default::default();
    }

    /// Applies what was staged to the graph index.
    pub fn index(&mut self) -> Result<Counts, Error> {
        let bound = self.shared.terms.borrow().bound();
        self.unread += graph::count_unread(&mut self.staged, self.shared.partition, bound);
        let (visible, Effect { removed: freed, unmatched, .. }) = self.apply_staged();
        let Effect { added, removed, .. } = self.derive()?.unwrap_or(visible);
        let comm = self.context.comm();
        let terms = self.shared.terms.borrow();
        let triples = self.shared.triples.borrow();
        let kept = triples.len() as u64 + self.unread;
        let stored = self.stored() as u64 + self.unread;
        let overflow = terms.overflowed().into();
        let is_first = !std::mem::replace(&mut self.is_indexed, true);
        let weighs =
            u64::from(self.weighted.is_none() && WeightedEdges::are_needed(&triples, is_first));
        let here =
            [added, removed, unmatched, freed, kept, stored, terms.len() as u64, overflow, weighs];
        let [added, removed, unmatched, freed, total, mut stored, term_count, overflows, weighs] =
            self.context.wait(comm.all_reduce(here));
        if overflows > 0 {
            return Err(Error::TooManyTerms(term_count));
        }
        self.garbage.note(freed, term_count, stored);
        // Updating one edge costs about four times as much as building one from scratch.
        let mut rebuild = weighs > 0 || 4 * (added + removed) > total.max(self.garbage.room / 4);
        let partition = self.shared.partition;
        if let Some(edges) = &mut self.weighted {
            edges.advance(&triples, partition, terms.bound());
        }
        if weighs > 0 {
            self.weighted = Some(WeightedEdges::of(&triples, partition, terms.bound()));
        }
        if let Some(WeightedEdges(edges)) = &self.weighted {
            let is_anew = triples.change_count().is_none() && !edges.is_empty();
            let [count, anew] =
                self.context.wait(comm.all_reduce([edges.len() as u64, is_anew.into()]));
            stored = stored + count - total;
            rebuild = rebuild || anew > 0;
        }
        let edges = self.weighted.as_ref().map_or(&*triples, |edges| &edges.0);
        for csr in self.shared.csrs.borrow().iter() {
            self.context.wait(csr.borrow_mut().advance(comm, edges, &terms, rebuild));
        }
        self.subgraphs.retain(Subgraph::is_used);
        for subgraph in &mut self.subgraphs {
            subgraph.advance(&self.context, &self.shared, self.weighted.is_some(), rebuild);
        }
        for flow in &mut self.flows {
            flow.is_due = true;
        }
        Ok(Counts { triples: total, added, removed, unmatched, stored })
    }

    /// Runs the definition, if there is one, on the last changes, and applies its output to the
    /// graph that analyses see.
    fn derive(&mut self) -> Result<Option<Effect>, Error> {
        if let Some(definition) = self.definition.take() {
            self.base.triples.borrow_mut().renew();
            self.defining = Some(Flow::new(&self.context, &self.base, &*definition)?);
        }
        let Some((flow, sink)) = &mut self.defining else { return Ok(None) };
        flow.run(&self.context);
        let mut requests = Requests::default();
        for (triple, is_removal) in sink.take_triples() {
            requests.push((triple, GraphId::DEFAULT), is_removal);
        }
        let warnings = self.gather_reports()?;
        self.shared.common.warnings.borrow_mut().extend(warnings);
        Ok(Some(
            self.shared
                .triples
                .borrow_mut()
                .apply(vec![requests], self.shared.terms.borrow().bound()),
        ))
    }

    /// Applies the staged changes to the triples, but not to the CSRs. Returns the effect on the
    /// visible triples and the effect on all stored triples.
    pub(crate) fn apply_staged(&mut self) -> (Effect, Effect) {
        let staged = std::mem::take(&mut self.staged);
        let replacing = std::mem::take(&mut self.replacing);
        let may_change = replacing || !staged.is_empty();
        assert!(
            !(may_change && self.shared.common.is_sealed.get()),
            "a sealed graph does not change"
        );
        self.ids = Vec::new();
        let terms = self.shared.terms.borrow();
        let mut visible = self.base.triples.borrow_mut();
        let all = self
            .filtered_store
            .as_mut()
            .map_or(&mut *visible, |filtered_store| &mut filtered_store.all);
        let size = all.len();
        let apply = if replacing { Triples::replace } else { Triples::apply };
        let effect = apply(all, staged, terms.bound());
        if let Some(unsaved) = &mut self.unsaved {
            unsaved.note(all, size);
        }
        if let Some(index) = &mut self.blank_nodes {
            index.advance(&self.context, all, &terms);
        }
        let Some(filtered_store) = &mut self.filtered_store else { return (effect, effect) };
        self.context.wait(filtered_store.filter.look_up(self.context.comm(), &terms));
        let changes = filtered_store.all.changes_where(filtered_store.filter.test());
        (visible.apply(vec![changes], terms.bound()), effect)
    }

    /// Calls `read` on this worker's stored quads, including the hidden ones.
    pub(crate) fn with_stored<T>(&self, read: impl FnOnce(&Triples) -> T) -> T {
        let visible = self.base.triples.borrow();
        read(self.filtered_store.as_ref().map_or(&*visible, |filtered_store| &filtered_store.all))
    }

    /// How many triples this worker has, the hidden ones included.
    pub(crate) fn stored(&self) -> usize {
        self.with_stored(Triples::len)
    }

    /// Brings every result up to date with the index, and returns the warnings of the analyses.
    pub fn compute(&mut self, publish: Publish) -> Result<Vec<String>, Error> {
        self.run_flows(usize::MAX, publish);
        self.gather_reports()
    }

    /// The start of [`Self::compute`]: brings the result of `sink` up to date, and all that were attached before.
    pub fn compute_through(&mut self, sink: &Sink, publish: Publish) {
        self.run_flows(sink.flow, publish);
    }

    fn run_flows(&mut self, last: usize, publish: Publish) {
        let common = &self.shared.common;
        common.publish.set(publish);
        for flow in self.flows.iter_mut().filter(|flow| flow.is_due && flow.id <= last) {
            flow.run(&self.context);
            self.failures.extend(common.failure.take().map(|message| (flow.id, message)));
        }
    }

    /// Why the analysis of `sink` has failed in [`Self::compute`], if it has. The other analyses are up to date even so.
    pub fn failure_of(&self, sink: &Sink) -> Option<&str> {
        self.failures.iter().find(|(flow, _)| *flow == sink.flow).map(|(_, message)| &**message)
    }

    /// Gathers the operators' reports from all workers. Returns the first failure if there is one,
    /// and otherwise the distinct warnings.
    fn gather_reports(&mut self) -> Result<Vec<String>, Error> {
        let common = &self.shared.common;
        let terms = self.shared.terms.borrow().len() as u64;
        let notes = (
            common.failure.take(),
            std::mem::take(&mut self.failures),
            common.warnings.take(),
            work::take(),
            terms,
        );
        self.own_work += notes.3;
        let mut all = Vec::new();
        let mut first = None;
        self.garbage.terms = 0;
        for (failure, of_flows, warnings, work, terms) in self.context.all_gather(notes) {
            self.work += work;
            self.garbage.terms += terms;
            first = first.or(failure);
            self.failures.extend(of_flows);
            all.extend(warnings);
        }
        if let Some(message) = first.or_else(|| self.failures.first().map(|it| it.1.clone())) {
            return Err(Error::Analysis(message));
        }
        all.sort();
        all.dedup();
        Ok(all)
    }

    /// Frees what the output does not need, so that it can reuse the memory. Afterwards only tables
    /// without a finaliser can be read, and no further epoch may run.
    pub fn retire(&mut self) {
        self.free_triples();
        // Other dataflows have millions of small records, which would take seconds to free.
        for flow in self.flows.extract_if(.., |flow| !flow.reads_triples) {
            self.context.worker.clone().drop_dataflow(flow.id);
        }
        for csr in self.shared.csrs.take() {
            csr.replace(Csr::new(self.shared.partition, Shape::Multi, false));
        }
    }

    /// Frees the triples of a sealed graph that no analysis [reads](Analysis::reads_triples).
    pub fn free_triples(&mut self) {
        for layer in [&self.base, &self.shared] {
            layer.triples.replace(Triples::new(layer.partition));
        }
        self.filtered_store = None;
        self.blank_nodes = None;
        self.weighted = None;
    }

    /// The numbers of triples and terms that this worker holds, and its work in all epochs.
    pub fn share(&self) -> ([u64; 2], Work) {
        (
            [self.stored() as u64 + self.unread, self.shared.terms.borrow().len() as u64],
            self.own_work,
        )
    }

    /// Reports which of the vertices named by options are missing from the graph. Each option is
    /// reported only once.
    pub fn presence(&self) -> Vec<Presence> {
        let terms = self.shared.terms.borrow();
        let csrs = Vec::from_iter(self.graphs().flat_map(|graph| graph.csrs.borrow().clone()));
        let is_here = |name: &String| {
            let has = |term| csrs.iter().any(|csr| csr.borrow().local_ids().has_vertex(term));
            terms.find(name.as_bytes()).is_some_and(has)
        };
        let check = |(role, names): &(&'static str, Vec<String>)| {
            let here: Vec<bool> = names.iter().map(is_here).collect();
            let found = self.context.all_gather(here);
            let missing = names.iter().enumerate().filter(|(i, _)| !found.iter().any(|f| f[*i]));
            Presence { role, named: names.len(), missing: missing.map(|m| m.1.clone()).collect() }
        };
        self.shared.common.expected.take().iter().map(check).collect()
    }
}
