//! A result as a named graph that queries can read.
//!
//! Its quads are stored apart from those of the session's graph, so they are in neither the union
//! nor the saved state. They share the dictionary, so a query joins the two by ids.

use std::rc::Rc;

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;

use crate::computed::Computed;
use crate::dictionary::{TermId, TextList};
use crate::graph::{GraphId, Requests, Triple, Triples};

use crate::shared::Shared;
use crate::{Driver, WorkerContext, recount_distinct};

/// One worker's part of a result's graph. [`result_graph`](crate::operator::TripleIndex::result_graph) finds it as long as it lives.
pub struct ResultGraph {
    shared: Rc<Shared>,
    name: TermId,
    terms: Computed,
    /// How many rows give each triple.
    counts: HashMap<Triple, isize>,
}

impl ResultGraph {
    /// An empty graph called `name`. All workers call this.
    pub fn new(driver: &Driver, name: &str) -> Self {
        let whole = &driver.shared;
        let shared = whole.sibling(whole.options.clone(), Triples::new(whole.partition));
        let mut results = whole.common.results.borrow_mut();
        results.retain(|_, graph| graph.strong_count() > 0);
        results.insert(name.into(), Rc::downgrade(&shared));
        let terms = Computed::new(&driver.triple_index());
        let texts = [name.as_bytes()].into_iter().collect();
        let name = driver.context.wait(terms.ids(driver.context.comm(), &texts))[0];
        terms.count(name, 1);
        Self { shared, name, terms, counts: HashMap::new() }
    }

    /// Applies one epoch's changes. `texts` has the three printed terms of each triple, and `diffs`
    /// says how many rows more give it. All workers call this, each with any of the changes.
    pub fn apply(&mut self, context: &WorkerContext, texts: &TextList, diffs: &[isize]) {
        let comm = context.comm();
        let ids = context.wait(self.terms.ids(comm, texts));
        let triples = ids.as_chunks().0.iter().map(|&[subject, predicate, object]| Triple {
            subject,
            predicate,
            object,
        });
        let owner = |(triple, _): &(Triple, isize)| self.shared.partition.owner(triple.subject);
        let mut changes = context.wait(comm.route(triples.zip(diffs.iter().copied()), owner));
        consolidate(&mut changes);
        let mut requests = Requests::default();
        for (triple, diff) in changes {
            let step = recount_distinct(&mut self.counts, triple, diff);
            if step != 0 {
                for term in [triple.subject, triple.predicate, triple.object] {
                    self.terms.count(term, step);
                }
                requests.push((triple, GraphId::of(self.name)), step < 0);
            }
        }
        let bound = self.shared.terms.borrow().bound();
        self.shared.triples.borrow_mut().apply(vec![requests], bound);
    }
}
