//! How an operator reads the graph index.

use std::cell::{Ref, RefCell};
use std::rc::Rc;

use crate::dictionary::{Dictionary, Partition};
use crate::graph::{Csr, Triples};
use crate::shared::Shared;
use crate::{Graph, Publish};

/// An operator's access to the triples and terms.
#[derive(Clone)]
pub struct TripleIndex(pub(crate) Rc<Shared>);

impl TripleIndex {
    /// Returns a handle to the triples and terms of `graph`.
    pub fn of(graph: &Graph<'_>) -> Self {
        Self(Rc::clone(&graph.shared))
    }

    /// The triples whose subjects this worker owns.
    pub fn triples(&self) -> Ref<'_, Triples> {
        self.0.triples.borrow()
    }

    /// Builds the [`Lookup`](crate::graph::Lookup) of the triples, unless it exists. From then on it is kept
    /// up to date. Call this between epochs.
    pub fn build_lookup(&self) {
        self.0.triples.borrow_mut().build_lookup();
    }

    /// The triples of the result whose graph is called `name`, if the session keeps such a graph.
    pub fn result_graph(&self, name: &str) -> Option<Self> {
        self.0.common.results.borrow().get(name)?.upgrade().map(Self)
    }

    /// The terms that this worker owns.
    pub fn dictionary(&self) -> Ref<'_, Dictionary> {
        self.0.terms.borrow()
    }

    /// Whether the graph never changes after the first epoch, so that an operator need not keep
    /// state for updates. Empty epochs may still follow.
    pub fn is_sealed(&self) -> bool {
        // A derived graph changes when values that were held back are published.
        self.0.common.is_sealed.get() && !self.0.is_derived
    }

    /// Which worker owns which term.
    pub fn partition(&self) -> Partition {
        self.0.partition
    }

    /// The same as [`Graph::full_name`].
    pub fn full_name(&self, name: &str) -> String {
        crate::dictionary::expand(&self.0.common.prefixes.borrow(), name)
    }

    /// Reports a warning about the result to the user.
    pub fn warn(&self, message: String) {
        self.0.common.warnings.borrow_mut().push(message);
    }

    /// Fails the run at the end of this epoch. The operator must still finish the epoch.
    pub fn fail(&self, message: String) {
        self.0.common.failure.borrow_mut().get_or_insert(message);
    }
}

/// An operator's access to the vertices and edges. It dereferences to a [`TripleIndex`].
#[derive(Clone)]
pub struct GraphIndex {
    triple_index: TripleIndex,
    csr: Rc<RefCell<Csr>>,
}

impl std::ops::Deref for GraphIndex {
    type Target = TripleIndex;

    fn deref(&self) -> &TripleIndex {
        &self.triple_index
    }
}

impl GraphIndex {
    /// Returns a handle to the vertices and edges of `graph`, as its options define them.
    pub fn of(graph: &Graph<'_>) -> Self {
        let shape = graph.options().shape();
        Self { triple_index: TripleIndex::of(graph), csr: graph.shared.csr(shape, false) }
    }

    /// Requests a CSR that keeps the label of each edge. Merged edges of a simple graph have no
    /// labels.
    pub fn labelled(self) -> Self {
        let shape = self.csr.borrow().shape();
        Self { csr: self.triple_index.0.csr(shape, true), ..self }
    }

    /// This worker's vertices and edges.
    pub fn csr(&self) -> Ref<'_, Csr> {
        self.csr.borrow()
    }

    pub(crate) fn publish(&self) -> Publish {
        self.triple_index.0.common.publish.get()
    }
}
