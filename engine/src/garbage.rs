//! Mark-and-sweep garbage collection of unused terms and local ids. An occasional marking pass
//! avoids updating reference counts for every triple.

use std::rc::{Rc, Weak};

use crate::Driver;
use crate::checkpoint::Unsaved;
use crate::computed::Pins;
use crate::graph::Bitmap;

/// Counters, summed over all workers, that estimate how much has become unused since the last
/// garbage collection.
#[derive(Default)]
pub(crate) struct Garbage {
    removals: u64,
    /// The current number of terms.
    pub terms: u64,
    /// The number of terms after the last garbage collection, or else after the first epoch.
    terms_after_gc: Option<u64>,
    /// The peak number of terms. Arrays indexed by term keep this length when the graph shrinks.
    pub room: u64,
    triples: u64,
}

impl Garbage {
    /// Records how many triples an epoch removed, and how many terms and triples there are after
    /// it.
    pub fn note(&mut self, removed: u64, terms: u64, triples: u64) {
        self.removals += removed;
        (self.terms, self.triples, self.room) = (terms, triples, self.room.max(terms));
        self.terms_after_gc.get_or_insert(terms);
    }

    /// Whether to collect now. A collection reads every triple, so it runs just often enough to
    /// keep unused terms to about a tenth of the memory.
    pub fn is_due(&self) -> bool {
        let grown = self.terms.saturating_sub(self.terms_after_gc.unwrap_or(0));
        self.removals + grown > 32 + self.room / 8 + self.triples / 64
    }
}

impl Driver {
    pub(crate) fn collect_garbage(&mut self) {
        let derived =
            Vec::from_iter(self.shared.common.derived.borrow().iter().filter_map(Weak::upgrade));
        for graph in self.graphs().chain(derived.iter().map(|graph| &**graph)) {
            for csr in graph.csrs.borrow().iter() {
                csr.borrow_mut().collect_garbage();
            }
        }
        let used = self.used_terms(true);
        let mut terms = self.shared.terms.borrow_mut();
        terms.retain(&used);
        let [count] = self.context.wait(self.context.comm().all_reduce([terms.len() as u64]));
        self.garbage =
            Garbage { removals: 0, terms: count, terms_after_gc: Some(count), ..self.garbage };
    }

    /// For each own term, by ordinal, whether any worker still needs it for its triples or, if
    /// `with_computed` is set, for an analysis.
    pub(crate) fn used_terms(&self, with_computed: bool) -> Vec<bool> {
        let comm = self.context.comm();
        let partition = self.shared.partition;
        let bound = self.shared.terms.borrow().bound();
        let mut seen: Vec<Bitmap> = comm.outboxes();
        let bounds = self.context.all_gather(bound);
        for (set, bound) in seen.iter_mut().zip(bounds) {
            set.grow(bound);
        }
        let mut mark = |term| seen[partition.owner(term)].insert(partition.ordinal(term) as u32);
        self.with_stored(|triples| {
            for subject in triples.subjects() {
                mark(subject);
                triples.of(subject).flat_map(|t| [t.predicate, t.object]).for_each(&mut mark);
                let members = triples.graphs().rows.row(partition.ordinal(subject));
                members.iter().filter_map(|it| it.quad(subject).1.term()).for_each(&mut mark);
            }
        });
        if with_computed {
            let keep = |pins: Rc<Pins>| pins.borrow().keys().copied().for_each(&mut mark);
            self.shared.common.pins.borrow().iter().filter_map(Weak::upgrade).for_each(keep);
        }
        self.unsaved.iter().flat_map(Unsaved::terms).for_each(mark);
        let mut used = vec![false; bound];
        let bitmap = self.context.wait(comm.shuffle(seen.iter_mut().map(Bitmap::take).collect()));
        bitmap.iter().flatten().for_each(|&ordinal| used[ordinal as usize] = true);
        used
    }
}
