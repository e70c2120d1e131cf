//! The transitive closure of a standing query, by differential dataflow's `iterate`.

use std::rc::Rc;

use differential_dataflow::operators::Iterate;
use tripletide_engine::dictionary::TermId;

use super::{Row, Rows};
use crate::guard::Guard;

/// The least set that contains `first`, and contains (start, to) whenever it contains (start, from)
/// and (from, to) is a step. If the rows have a third column for the graph, a step must be in the
/// same graph.
pub fn closure<'s>(first: Rows<'s>, steps: Rows<'s>, guard: Rc<Guard>) -> Rows<'s> {
    let peers = first.inner.scope().worker().peers();
    let graph = |row: &Row| row.get(2).copied().unwrap_or(TermId::NONE);
    let first = first.map(move |row| ((row[1], graph(&row)), row[0]));
    let steps = steps.map(move |row| ((row[0], graph(&row)), row[1])).arrange_by_key();
    let reached = first.clone().iterate(|scope, reached| {
        let further = reached.join_core(steps.enter(scope), move |&(_, graph), &start, &to| {
            guard.admits_one(peers).then_some(((to, graph), start))
        });
        further.concat(first.enter(scope)).distinct()
    });
    reached.map(|((vertex, graph), start)| {
        [start, vertex].into_iter().chain((graph != TermId::NONE).then_some(graph)).collect()
    })
}
