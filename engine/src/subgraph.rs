//! A separate graph for an analysis that filters the run's triples or uses different graph options.
//!
//! A subgraph is a filtered copy of the run's triples, with its own CSRs. Each epoch's changes pass
//! through the filter, so the cost of maintaining it is proportional to the changes.

use std::rc::Rc;

use crate::filtered_store::{QuadFilter, Visible};
use crate::graph::WeightedEdges;
use crate::shared::Shared;
use crate::{GraphOptions, WorkerContext};

pub(crate) struct Subgraph {
    pub shared: Rc<Shared>,
    pub filter: QuadFilter,
    /// The edges that CSRs are built from, if edges have both predicates and weights.
    pub weighted: Option<WeightedEdges>,
}

impl Subgraph {
    /// Copies the `visible` part of `whole`. `has_weights` says whether edges of `whole` have both
    /// predicates and weights.
    pub fn new(
        context: &WorkerContext,
        whole: &Shared,
        options: GraphOptions,
        visible: Visible,
        has_weights: bool,
    ) -> Self {
        let terms = whole.terms.borrow();
        let mut filter = QuadFilter::new(visible);
        context.wait(filter.look_up(context.comm(), &terms));
        let triples = whole.triples.borrow().filtered(filter.test());
        let weighted =
            has_weights.then(|| WeightedEdges::of(&triples, whole.partition, terms.bound()));
        Self { shared: whole.sibling(options, triples), filter, weighted }
    }

    /// Whether any analysis still reads this subgraph.
    pub fn is_used(&self) -> bool {
        Rc::strong_count(&self.shared) > 1
    }

    /// Applies the last epoch's changes to `whole` to this subgraph. With `rebuild`, the CSRs are
    /// rebuilt from scratch.
    pub fn advance(
        &mut self,
        context: &WorkerContext,
        whole: &Shared,
        has_weights: bool,
        rebuild: bool,
    ) {
        let comm = context.comm();
        let terms = whole.terms.borrow();
        context.wait(self.filter.look_up(comm, &terms));
        let requests = whole.triples.borrow().changes_where(self.filter.test());
        let mut triples = self.shared.triples.borrow_mut();
        triples.apply(vec![requests], terms.bound());
        if let Some(edges) = &mut self.weighted {
            edges.advance(&triples, whole.partition, terms.bound());
        } else if has_weights {
            self.weighted = Some(WeightedEdges::of(&triples, whole.partition, terms.bound()));
        }
        let is_all_new = triples.change_count().is_none() && !triples.is_empty();
        let rebuild = context.wait(comm.any(rebuild || is_all_new));
        let edges = self.weighted.as_ref().map_or(&*triples, |edges| &edges.0);
        for csr in self.shared.csrs.borrow().iter() {
            context.wait(csr.borrow_mut().advance(comm, edges, &terms, rebuild));
        }
    }
}
