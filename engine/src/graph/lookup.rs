//! Secondary indexes of one worker's triples, for patterns whose subject is not bound.
//!
//! Each worker indexes only the triples that it stores, so an update needs no messages, and the
//! triples of a hub stay spread over the workers. In return, a look-up asks every worker.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::{Triple, Triples};
use crate::dictionary::TermId;

/// How often a predicate occurs among one worker's triples.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
#[non_exhaustive]
pub struct PredicateUse {
    /// Its triples.
    pub triples: u64,
    /// Their distinct subjects.
    pub subjects: u64,
    /// Their distinct objects.
    pub objects: u64,
}

/// One worker's triples by object, by predicate and by graph. Get it from [`Triples::lookup`].
#[derive(Default, PartialEq, Debug)]
pub struct Lookup {
    /// Object, predicate and subject.
    by_object: BTreeSet<[TermId; 3]>,
    by_predicate: Subjects,
    by_graph: Subjects,
    predicates: HashMap<TermId, PredicateUse>,
    /// The number of quads in each named graph.
    graphs: HashMap<TermId, u64>,
}

/// For each predicate or graph, the subjects that occur with it, and how often.
#[derive(Default, PartialEq, Debug)]
struct Subjects(BTreeMap<[TermId; 2], u32>);

impl Subjects {
    fn new(mut pairs: Vec<[TermId; 2]>) -> Self {
        pairs.sort_unstable();
        Self(pairs.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as u32)).collect())
    }

    /// Counts one occurrence more or less. Returns whether it is the first or was the last.
    fn count(&mut self, pair: [TermId; 2], is_added: bool) -> bool {
        let count = self.0.entry(pair).or_default();
        *count = if is_added { *count + 1 } else { *count - 1 };
        let is_boundary = *count == u32::from(is_added);
        if *count == 0 {
            self.0.remove(&pair);
        }
        is_boundary
    }

    fn of(&self, term: TermId) -> impl Iterator<Item = TermId> {
        self.0.range([term, TermId::LEAST]..=[term, TermId::NONE]).map(|(pair, _)| pair[1])
    }
}

impl Lookup {
    pub(super) fn new(triples: &Triples) -> Self {
        let mut predicates = HashMap::<TermId, PredicateUse>::new();
        let by_predicate =
            Subjects::new(triples.iter().map(|t| [t.predicate, t.subject]).collect());
        for ([predicate, _], &count) in &by_predicate.0 {
            let counts = predicates.entry(*predicate).or_default();
            counts.triples += u64::from(count);
            counts.subjects += 1;
        }
        let mut by_object = Vec::with_capacity(triples.len());
        by_object.extend(triples.iter().map(|t| [t.object, t.predicate, t.subject]));
        by_object.sort_unstable();
        for run in by_object.chunk_by(|a, b| a[..2] == b[..2]) {
            predicates.entry(run[0][1]).or_default().objects += 1;
        }
        let named = triples.quads().filter_map(|(t, graph)| Some([graph.name()?, t.subject]));
        let by_graph = Subjects::new(named.collect());
        let mut graphs = HashMap::new();
        for ([graph, _], &count) in &by_graph.0 {
            *graphs.entry(*graph).or_default() += u64::from(count);
        }
        Self {
            by_object: by_object.into_iter().collect(),
            by_predicate,
            by_graph,
            predicates,
            graphs,
        }
    }

    /// Applies the last changes of `triples`.
    pub(super) fn advance(&mut self, triples: &Triples) {
        if triples.change_count().is_none() {
            *self = Self::new(triples);
            return;
        }
        let step = |count: &mut u64, is_added: bool| {
            *count = if is_added { *count + 1 } else { *count - 1 }
        };
        triples.for_each_change(|Triple { subject, predicate, object }, is_added| {
            let entry = [object, predicate, subject];
            if is_added {
                self.by_object.insert(entry);
            } else {
                self.by_object.remove(&entry);
            }
            let others = self.with_object(object, Some(predicate)).any(|it| it.subject != subject);
            let counts = self.predicates.entry(predicate).or_default();
            step(&mut counts.triples, is_added);
            if self.by_predicate.count([predicate, subject], is_added) {
                step(&mut counts.subjects, is_added);
            }
            if !others {
                step(&mut counts.objects, is_added);
            }
            if counts.triples == 0 {
                self.predicates.remove(&predicate);
            }
        });
        triples.for_each_quad_change(|(triple, graph), is_added| {
            let Some(name) = graph.name() else { return };
            self.by_graph.count([name, triple.subject], is_added);
            let quads = self.graphs.entry(name).or_default();
            step(quads, is_added);
            if *quads == 0 {
                self.graphs.remove(&name);
            }
        });
    }

    /// The triples with `object`, and with `predicate` if one is given.
    pub fn with_object(
        &self,
        object: TermId,
        predicate: Option<TermId>,
    ) -> impl Iterator<Item = Triple> {
        let first = [object, predicate.unwrap_or(TermId::LEAST), TermId::LEAST];
        let last = [object, predicate.unwrap_or(TermId::NONE), TermId::NONE];
        self.by_object.range(first..=last).map(|&[object, predicate, subject]| Triple {
            subject,
            predicate,
            object,
        })
    }

    /// The subjects that have `predicate`.
    pub fn subjects_with(&self, predicate: TermId) -> impl Iterator<Item = TermId> {
        self.by_predicate.of(predicate)
    }

    /// The subjects of the named `graph`.
    pub fn subjects_in(&self, graph: TermId) -> impl Iterator<Item = TermId> {
        self.by_graph.of(graph)
    }

    /// How often `predicate` occurs.
    pub fn use_of(&self, predicate: TermId) -> PredicateUse {
        self.predicates.get(&predicate).copied().unwrap_or_default()
    }

    /// The number of quads in each named graph.
    pub fn graphs(&self) -> &HashMap<TermId, u64> {
        &self.graphs
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dictionary::Partition;
    use crate::graph::{GraphId, Requests};

    proptest! {
        #[test]
        fn a_maintained_lookup_equals_a_new_one(
            epochs in prop::collection::vec(
                (prop::collection::vec((any::<[u8; 4]>(), any::<bool>()), 0..30), 0..8u8),
                1..12,
            ),
        ) {
            let partition = Partition::new(0, 1);
            let mut triples = Triples::new(partition);
            triples.build_lookup();
            for (changes, kind) in epochs {
                let mut requests = Requests::default();
                for (numbers, is_removal) in changes {
                    let [subject, predicate, object, graph] = numbers.map(|n| partition.id(0, usize::from(n % 3), false));
                    let graph = if numbers[3] % 2 == 0 { GraphId::DEFAULT } else { GraphId::of(graph) };
                    requests.push((Triple { subject, predicate, object }, graph), is_removal && kind > 0);
                }
                let apply = if kind == 0 { Triples::replace } else { Triples::apply };
                apply(&mut triples, vec![requests], 3);
                prop_assert_eq!(triples.lookup(), Some(&Lookup::new(&triples)));
            }
        }
    }
}
