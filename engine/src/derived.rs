//! Graphs and values that a dataflow makes, as the input of further analyses.

use std::rc::Rc;

use differential_dataflow::Data;
use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;

use crate::computed::Computed;
use crate::dictionary::{TermId, TextList};
use crate::graph::{GraphId, Requests, Triple};
use crate::operator::{self, TripleIndex};
use crate::{Collection, Float, Graph};

impl<'scope> Graph<'scope> {
    /// The graph whose edges are the records of `edges`: a source, a target and a weight. Equal
    /// records are one edge. Vertex programs and graph algorithms run on it as on the loaded graph,
    /// and stay current as the collection changes.
    ///
    /// It is stored as a table of edges is: each edge is a triple whose predicate is its weight.
    /// So a source cannot be a literal.
    pub fn derive(&self, edges: Collection<'scope, (TermId, TermId, Float)>) -> Self {
        let shared = self.shared.derived();
        let derived = Rc::clone(&shared);
        let weights = Computed::new(&TripleIndex::of(self));
        let mut counts = HashMap::<Triple, isize>::new();
        let mut is_built = false;
        let clock = operator::after(self, edges, "Derive", async move |comm, changes| {
            let mut changes =
                comm.route(changes, |((source, ..), _)| derived.partition.owner(*source)).await;
            consolidate(&mut changes);
            if changes.extract_if(.., |((source, ..), _)| source.is_literal()).count() > 0 {
                TripleIndex(Rc::clone(&derived))
                    .fail("a derived edge starts at a literal; only its target may be one".into());
            }
            let mut numbers = HashMap::new();
            let mut texts = TextList::default();
            for ((.., weight), _) in &changes {
                numbers.entry(*weight).or_insert_with(|| {
                    texts.push((weight.0 + 0.0).to_string().as_bytes());
                    texts.len() - 1
                });
            }
            let predicates = weights.ids(comm, &texts).await;

            let mut requests = Requests::default();
            for &((subject, object, weight), diff) in &changes {
                let triple = Triple { subject, predicate: predicates[numbers[&weight]], object };
                weights.count(triple.predicate, diff);
                let before = counts.remove(&triple).unwrap_or(0);
                if before + diff != 0 {
                    counts.insert(triple, before + diff);
                }
                if (before > 0) != (before + diff > 0) {
                    requests.push((triple, GraphId::DEFAULT), before > 0);
                }
            }
            let dictionary = derived.terms.borrow();
            derived.triples.borrow_mut().apply(vec![requests], dictionary.bound());
            let triples = derived.triples.borrow();
            let is_all_new = !is_built || (triples.change_count().is_none() && !triples.is_empty());
            let own = [changes.len(), triples.len(), is_all_new.into()];
            let [changed, total, all_new] = comm.all_reduce(own).await;
            for csr in derived.csrs.borrow().iter() {
                csr.borrow_mut()
                    .advance(comm, &triples, &dictionary, all_new > 0 || 4 * changed > total)
                    .await;
            }
            is_built = true;
            Vec::new()
        });
        Self { clock, shared, ..self.clone() }
    }

    /// A collection with the `rows` of a table, such as the [start](crate::pregel::Pregel::general_from)
    /// of a vertex program. Each row names a vertex as a user would. All workers must give the same rows.
    pub fn vertex_values<T: Data>(
        &self,
        rows: impl IntoIterator<Item = (impl AsRef<str>, T)>,
    ) -> Collection<'scope, (TermId, T)> {
        let (names, values): (Vec<String>, Vec<T>) =
            rows.into_iter().map(|(name, value)| (self.full_name(name.as_ref()), value)).unzip();
        let vertices = self.loaded.constants(names.iter().map(String::as_str));
        operator::constant(self, vertices.into_iter().zip(values).collect())
    }
}
