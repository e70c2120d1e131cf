//! An epoch that is put together in steps, of which later ones read what earlier ones have changed.
//!
//! A step that will be read is applied to the triples on trial: no CSR, analysis or saved state
//! sees it. At the end the trial is undone, and all steps are staged like any other change. So a
//! transaction that fails leaves nothing behind.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::dictionary::TermId;
use crate::filtered_store::{QuadFilter, Visible};
use crate::graph::{GraphId, Quad, Requests, Triple};
use crate::operator::TripleIndex;
use crate::{Driver, WorkerContext};

/// The steps so far, on one worker. All workers must make the same calls.
pub struct Transaction {
    context: WorkerContext,
    index: TripleIndex,
    /// The quads whose subjects this worker owns, in order, each with whether it is removed.
    changes: Vec<(Quad, bool)>,
    /// How many of the changes are applied on trial.
    tried: usize,
    /// For each triple of those changes, the graphs that had it before.
    originals: HashMap<Triple, SmallVec<[GraphId; 2]>>,
}

impl Transaction {
    /// Starts a transaction. No term loses its id until the next epoch has been indexed.
    pub fn begin(driver: &mut Driver) -> Self {
        if driver.garbage.is_due() {
            driver.collect_garbage();
        }
        Self {
            context: driver.context.clone(),
            index: driver.triple_index(),
            changes: Vec::new(),
            tried: 0,
            originals: HashMap::new(),
        }
    }

    /// Adds or removes `quads`, of which each worker may give any. The default graph is [`TermId::NONE`].
    pub fn change(&mut self, quads: Vec<[TermId; 4]>, is_removal: bool) {
        let partition = self.index.partition();
        let own =
            self.context.wait(self.context.comm().route(quads, |quad| partition.owner(quad[0])));
        let quad = |[subject, predicate, object, graph]: [TermId; 4]| {
            (Triple { subject, predicate, object }, GraphId::of(graph))
        };
        self.changes.extend(own.into_iter().map(|terms| (quad(terms), is_removal)));
    }

    /// Lets those who read the triples see the changes so far.
    pub fn show(&mut self) {
        let mut requests = Requests::default();
        for &(quad, is_removal) in &self.changes[self.tried..] {
            self.originals
                .entry(quad.0)
                .or_insert_with(|| self.index.triples().graphs_of(quad.0).collect());
            requests.push(quad, is_removal);
        }
        self.tried = self.changes.len();
        self.apply(requests);
    }

    /// Undoes the trial, and stages all changes, except additions that are not `kept`.
    pub fn stage(mut self, driver: &mut Driver, kept: Visible) {
        self.undo();
        let mut filter = QuadFilter::new(kept);
        self.context.wait(filter.look_up(self.context.comm(), &self.index.dictionary()));
        let mut is_kept = filter.test();
        let mut requests = Requests::default();
        for (quad, is_removal) in self.changes {
            if is_removal || is_kept(quad) {
                requests.push(quad, is_removal);
            }
        }
        driver.staged.push(requests);
    }

    /// Undoes the trial, and drops all changes.
    pub fn abort(mut self) {
        self.undo();
    }

    fn undo(&mut self) {
        let mut requests = Requests { removes_everywhere: true, ..Requests::default() };
        for (triple, graphs) in self.originals.drain() {
            requests.push((triple, GraphId::DEFAULT), true);
            for graph in graphs {
                requests.push((triple, graph), false);
            }
        }
        self.apply(requests);
    }

    fn apply(&self, requests: Requests) {
        if !requests.triples.0.is_empty() {
            let bound = self.index.dictionary().bound();
            self.index.0.triples.borrow_mut().apply(vec![requests], bound);
        }
    }
}
