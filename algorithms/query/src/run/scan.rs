//! The leaves of a plan: the triples that match a pattern, and the names of the graphs.

use hashbrown::HashMap;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Quad, Triple, Triples};
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::{Graph, distinct, recount_distinct, work};

use super::{Row, Rows};
use crate::plan::{GraphScope, Position, Scan};

impl Scan {
    /// The rows of the pattern in `stores`, kept up to date.
    pub fn rows<'s>(self, graph: &Graph<'s>, stores: Vec<TripleIndex>) -> Rows<'s> {
        operator::each_epoch(graph, "Scan", async move |_| {
            let mut changes = Vec::new();
            let mut add = |row: Option<Row>, added: bool| {
                changes.extend(row.map(|row| (row, if added { 1 } else { -1 })))
            };
            for store in self.among(&stores) {
                if self.source == GraphScope::Union {
                    store
                        .triples()
                        .for_each_change(|triple, added| add(self.row(triple, None), added));
                } else {
                    store
                        .triples()
                        .for_each_quad_change(|quad, added| add(self.row_of_quad(quad), added));
                }
            }
            changes
        })
    }

    /// This worker's rows of the pattern now, found through the lookups of the `stores`. If a column is
    /// `bound` to some terms, rows with other terms there may be left out.
    pub fn look_up(
        &self,
        stores: &[TripleIndex],
        bound: Option<(usize, &[TermId])>,
    ) -> Changes<Row> {
        let mut rows = Vec::new();
        let mut read = 0;
        for store in self.among(stores) {
            let triples = store.triples();
            self.for_each_candidate(store, &triples, bound, &mut |triple| {
                read += 1;
                if self.source == GraphScope::Union {
                    rows.extend(self.row(triple, None).map(|row| (row, 1)));
                } else {
                    let quads = triples.graphs_of(triple).map(|graph| (triple, graph));
                    rows.extend(quads.filter_map(|quad| Some((self.row_of_quad(quad)?, 1))));
                }
            });
        }
        work::count(0, read);
        rows
    }

    /// Visits the triples that may match, each once, by the index that suits the bound terms best.
    fn for_each_candidate(
        &self,
        store: &TripleIndex,
        triples: &Triples,
        bound: Option<(usize, &[TermId])>,
        visit: &mut dyn FnMut(Triple),
    ) {
        let lookup = triples.lookup().expect("the lookup is built before a plan is made");
        let terms = |place: Position| match place {
            Position::Term(term) => Some(vec![term]),
            Position::Column(column) => bound.filter(|it| it.0 == column).map(|it| it.1.to_vec()),
        };
        let constant =
            |place: Position| if let Position::Term(term) = place { Some(term) } else { None };
        let [subjects, predicates, objects] = self.places.map(terms);
        let graphs = match &self.source {
            GraphScope::Listed(graphs) => Some(graphs.clone()),
            GraphScope::Named(place, among) => terms(*place).or_else(|| among.clone()),
            GraphScope::Union | GraphScope::Unnamed => None,
        };
        let in_graphs = graphs
            .as_ref()
            .map(|it| it.iter().filter_map(|graph| lookup.graphs().get(graph)).sum::<u64>());
        let with_predicates =
            predicates.as_ref().map(|it| it.iter().map(|&p| lookup.use_of(p).triples).sum::<u64>());
        let subjects: Vec<TermId> = match (subjects, objects, predicates, graphs) {
            (Some(subjects), ..) => {
                subjects.into_iter().filter(|&it| store.partition().owns(it)).collect()
            }
            (_, Some(objects), ..) => {
                let predicate = constant(self.places[1]);
                return objects
                    .into_iter()
                    .flat_map(|object| lookup.with_object(object, predicate))
                    .for_each(visit);
            }
            (.., Some(predicates), _) if in_graphs.is_none() || with_predicates <= in_graphs => {
                distinct(predicates.into_iter().flat_map(|it| lookup.subjects_with(it)).collect())
            }
            (.., Some(graphs)) => {
                distinct(graphs.into_iter().flat_map(|it| lookup.subjects_in(it)).collect())
            }
            _ => return triples.iter().for_each(visit),
        };
        for subject in subjects {
            match constant(self.places[2]) {
                Some(object) => triples.between(subject, object).for_each(&mut *visit),
                None => triples.of(subject).for_each(&mut *visit),
            }
        }
    }

    /// The first of `stores` is the session's graph. The others are results, which only named graphs reach.
    fn among<'a>(&self, stores: &'a [TripleIndex]) -> &'a [TripleIndex] {
        if matches!(self.source, GraphScope::Union | GraphScope::Unnamed) {
            &stores[..1]
        } else {
            stores
        }
    }

    #[inline]
    fn row_of_quad(&self, (triple, graph): Quad) -> Option<Row> {
        match (&self.source, graph.name()) {
            (GraphScope::Unnamed, None) if !graph.is_weight() => self.row(triple, None),
            (GraphScope::Listed(graphs), Some(name)) if graphs.binary_search(&name).is_ok() => {
                self.row(triple, None)
            }
            (GraphScope::Named(place, among), Some(name)) if is_among(name, among.as_deref()) => {
                self.row(triple, Some((*place, name)))
            }
            _ => None,
        }
    }

    #[inline]
    fn row(&self, triple: Triple, graph: Option<(Position, TermId)>) -> Option<Row> {
        if matches!(self.places[1], Position::Term(predicate) if predicate != triple.predicate) {
            return None;
        }
        let mut row = Row::new();
        let terms = [triple.subject, triple.predicate, triple.object];
        let fits = self.places.into_iter().zip(terms).chain(graph).all(|(place, term)| {
            if place == Position::Column(row.len()) {
                row.push(term);
            }
            place.of(&row) == term
        });
        (fits && !self.excluded.contains(&triple.predicate)).then_some(row)
    }
}

/// On each worker, the names of the graphs of which it holds a quad, kept up to date.
pub fn graphs<'s>(
    graph: &Graph<'s>,
    stores: Vec<TripleIndex>,
    among: Option<Vec<TermId>>,
) -> Rows<'s> {
    let mut quads = HashMap::new();
    operator::each_epoch(graph, "Graphs", async move |_| {
        let mut changes = Vec::new();
        for store in &stores {
            store.triples().for_each_quad_change(|(_, graph), added| {
                let Some(name) = graph.name().filter(|&name| is_among(name, among.as_deref()))
                else {
                    return;
                };
                let step = recount_distinct(&mut quads, name, if added { 1 } else { -1 });
                if step != 0 {
                    changes.push((Row::from_slice(&[name]), step));
                }
            });
        }
        changes
    })
}

/// As [`graphs`], once, and only among the `wanted` names if there are such.
pub fn look_up_graphs(
    stores: &[TripleIndex],
    among: Option<&[TermId]>,
    wanted: Option<&[TermId]>,
) -> Changes<Row> {
    let mut names = Vec::new();
    for store in stores {
        let triples = store.triples();
        let sizes = triples.lookup().expect("the lookup is built before a plan is made").graphs();
        match wanted {
            Some(wanted) => names.extend(wanted.iter().filter(|name| sizes.contains_key(*name))),
            None => names.extend(sizes.keys()),
        }
    }
    names
        .into_iter()
        .filter(|&name| is_among(name, among))
        .map(|name| (Row::from_slice(&[name]), 1))
        .collect()
}

fn is_among(name: TermId, sorted: Option<&[TermId]>) -> bool {
    sorted.is_none_or(|names| names.binary_search(&name).is_ok())
}
