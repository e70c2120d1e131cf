//! Cardinality statistics for the patterns of a query. They are read from the graph's lookup if it has one, and otherwise gathered in one pass.

use hashbrown::HashMap;
use oxrdf::vocab::rdfs;
use serde::{Deserialize, Serialize};
use spargebra::Query;
use spargebra::algebra::{GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern};
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::print;
use tripletide_engine::graph::Triples;
use tripletide_engine::operator::TripleIndex;

use crate::algebra::{Item, pattern_of, walk};
use crate::terms;

/// The number of registers in a HyperLogLog sketch, which gives an error of about 20%.
const REGISTERS: usize = 32;

/// A lookup counts the triples with one predicate and one object only up to this number.
const MOST_COUNTED: usize = 1024;

/// The number of triples with one predicate, and HyperLogLog sketches of their subjects and
/// objects.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct PredicateCounts {
    triples: u64,
    sketches: [[u8; REGISTERS]; 2],
    /// The distinct subjects and objects that a lookup has counted, and that are in no sketch.
    counted: [u64; 2],
}

/// One worker's counts, in the order of the requested predicates and (predicate, object) pairs.
#[derive(Clone, Serialize, Deserialize)]
struct WorkerCounts {
    triples: u64,
    predicates: Vec<PredicateCounts>,
    pairs: Vec<u64>,
}

#[derive(Default)]
pub struct Statistics {
    triples: f64,
    /// For each predicate, the numbers of triples, distinct subjects and distinct objects.
    predicates: HashMap<TermId, [f64; 3]>,
    /// The number of triples with each (predicate, object) pair.
    pairs: HashMap<[TermId; 2], f64>,
    /// The estimated number of named graphs.
    pub graphs: f64,
    /// The number of quads in each graph that the query names.
    quads: HashMap<TermId, f64>,
}

impl Statistics {
    pub fn gather(loaded: &LoadedGraph, stores: &[TripleIndex], query: &Query) -> Self {
        let (names, pair_names) = named(Item::Pattern(pattern_of(query)));
        let (graphs, quads) = count_graphs(loaded, stores, query);
        let predicates = terms::constants(loaded, names.iter().copied());
        let pairs = terms::constants(loaded, pair_names.iter().map(|name| &**name));
        let pairs: &[[TermId; 2]] = pairs.as_chunks().0;
        let own = stores.iter().map(|store| WorkerCounts::of(&store.triples(), &predicates, pairs));
        let shares = loaded.context.all_gather(Vec::from_iter(own)).concat();
        let predicate_counts = |at| {
            shares
                .iter()
                .map(|it| it.predicates[at])
                .fold(PredicateCounts::default(), PredicateCounts::merge)
        };
        let tallies: Vec<PredicateCounts> = (0..predicates.len()).map(predicate_counts).collect();
        // Paths of subclasses are written whether or not a graph has any.
        let absent = names.iter().zip(&tallies).filter(|(_, it)| it.triples == 0);
        for (name, _) in absent.filter(|(name, _)| **name != rdfs::SUB_CLASS_OF.as_str()).take(5) {
            loaded.triple_index.warn(format!(
                "no triple of the inputs has the query's predicate {name}; check its spelling, unless a change adds it"
            ));
        }
        let count = |at| shares.iter().map(|share| share.pairs[at] as f64).sum();
        Self {
            triples: shares.iter().map(|share| share.triples as f64).sum(),
            predicates: predicates
                .into_iter()
                .zip(tallies.iter().map(PredicateCounts::figures))
                .collect(),
            pairs: pairs.iter().copied().zip((0..pairs.len()).map(count)).collect(),
            graphs,
            quads,
        }
    }

    /// The fraction of all triples that are in `graph`.
    pub fn share_of(&self, graph: TermId) -> f64 {
        self.quads.get(&graph).map_or(1.0, |quads| quads / self.triples.max(1.0))
    }

    /// Estimates the number of triples that match a pattern, and the number of distinct terms in
    /// each position. No estimate is below 1, since later epochs may add matches.
    pub fn of(&self, [subject, predicate, object]: [Option<TermId>; 3]) -> (f64, [f64; 3]) {
        let guess = [self.triples, self.triples / 8.0, self.triples / 4.0];
        let [count, subjects, objects] =
            predicate.and_then(|p| self.predicates.get(&p)).unwrap_or(&guess).map(|n| n.max(1.0));
        let known =
            predicate.zip(object).and_then(|pair| self.pairs.get(&<[_; 2]>::from(pair))).copied();
        let count = known.unwrap_or(if object.is_some() { count / objects } else { count });
        (
            (if subject.is_some() { count / subjects } else { count }).max(1.0),
            [subjects, 50.0, objects],
        )
    }
}

impl WorkerCounts {
    fn of(triples: &Triples, predicates: &[TermId], pairs: &[[TermId; 2]]) -> Self {
        if let Some(lookup) = triples.lookup() {
            let of_predicate = |&predicate: &TermId| {
                let counts = lookup.use_of(predicate);
                PredicateCounts {
                    triples: counts.triples,
                    counted: [counts.subjects, counts.objects],
                    ..PredicateCounts::default()
                }
            };
            let of_pair = |&[predicate, object]: &[TermId; 2]| {
                lookup.with_object(object, Some(predicate)).take(MOST_COUNTED).count() as u64
            };
            return Self {
                triples: triples.len() as u64,
                predicates: predicates.iter().map(of_predicate).collect(),
                pairs: pairs.iter().map(of_pair).collect(),
            };
        }
        let mut tallies: HashMap<_, _> =
            predicates.iter().map(|&p| (p, PredicateCounts::default())).collect();
        let mut counts: HashMap<_, u64> = pairs.iter().map(|&pair| (pair, 0)).collect();
        let mut total = 0;
        for triple in triples.iter() {
            total += 1;
            let Some(predicate_counts) = tallies.get_mut(&triple.predicate) else { continue };
            predicate_counts.add([triple.subject, triple.object]);
            if let Some(count) = counts.get_mut(&[triple.predicate, triple.object]) {
                *count += 1;
            }
        }
        Self {
            triples: total,
            predicates: predicates.iter().map(|predicate| tallies[predicate]).collect(),
            pairs: pairs.iter().map(|pair| counts[pair]).collect(),
        }
    }
}

impl PredicateCounts {
    fn add(&mut self, ends: [TermId; 2]) {
        self.triples += 1;
        for (sketch, hash) in self.sketches.iter_mut().zip(ends.map(TermId::scrambled)) {
            let register = &mut sketch[hash as usize % REGISTERS];
            *register = (*register).max(hash.leading_zeros() as u8 + 1);
        }
    }

    fn merge(mut self, other: Self) -> Self {
        self.triples += other.triples;
        self.counted = [0, 1].map(|end| self.counted[end] + other.counted[end]);
        let pairs = self.sketches.as_flattened_mut().iter_mut().zip(other.sketches.as_flattened());
        pairs.for_each(|(register, other)| *register = (*register).max(*other));
        self
    }

    fn figures(&self) -> [f64; 3] {
        let count = self.triples as f64;
        let [subjects, objects] =
            [0, 1].map(|end| (estimate(self.sketches[end]) + self.counted[end] as f64).min(count));
        [count, subjects, objects]
    }
}

/// Estimates the number of named graphs, and counts the quads of each graph that `query` names.
/// This takes an extra pass, but only if the query reads named graphs.
fn count_graphs(
    loaded: &LoadedGraph,
    stores: &[TripleIndex],
    query: &Query,
) -> (f64, HashMap<TermId, f64>) {
    let listed = query
        .dataset()
        .into_iter()
        .flat_map(|it| it.default.iter().chain(it.named.iter().flatten()));
    let mut names = Vec::from_iter(listed.map(|name| name.as_str()));
    let mut has_variable = false;
    walk(Item::Pattern(pattern_of(query)), &mut |item| match item {
        Item::Pattern(GraphPattern::Graph { name: NamedNodePattern::NamedNode(name), .. }) => {
            names.push(name.as_str())
        }
        Item::Pattern(GraphPattern::Graph { .. }) => has_variable = true,
        _ => {}
    });
    if names.is_empty() && !has_variable {
        return (1.0, HashMap::new());
    }
    let ids = terms::constants(loaded, names.iter().copied());
    let mut graphs = 0;
    let mut own = vec![0; ids.len()];
    for store in stores {
        let triples = store.triples();
        let mut counted = HashMap::<TermId, u64>::new();
        if triples.lookup().is_none() {
            for graph in triples.quads().filter_map(|(_, graph)| graph.name()) {
                *counted.entry(graph).or_default() += 1;
            }
        }
        let counts = triples.lookup().map_or(&counted, |lookup| lookup.graphs());
        graphs += counts.len();
        for (quads, id) in own.iter_mut().zip(&ids) {
            *quads += counts.get(id).copied().unwrap_or(0);
        }
    }
    let shares = loaded.context.all_gather((graphs, own));
    let quads = |at: usize| shares.iter().map(|(_, quads)| quads[at] as f64).sum::<f64>();
    for at in (0..names.len())
        .filter(|&at| {
            !tripletide_engine::dictionary::printed::is_default_graph(names[at].as_bytes())
        })
        .filter(|&at| quads(at) == 0.0 && loaded.triple_index.result_graph(names[at]).is_none())
        .take(5)
    {
        loaded.triple_index.warn(match names[at].strip_prefix(crate::RESULT_GRAPHS) {
            Some(name) => format!(
                "there is no analysis called {name}; use the name of a table of --analyses"
            ),
            None => format!(
                "the inputs have no graph called {}; give it in a file of quads, unless a change adds it",
                names[at]
            ),
        });
    }
    let graphs = shares.iter().map(|(graphs, _)| *graphs).max().unwrap_or(0).max(1);
    (graphs as f64, ids.into_iter().zip((0..names.len()).map(quads)).collect())
}

/// The predicates of a query, and its constant (predicate, object) pairs flattened into one list.
fn named(query: Item<'_>) -> (Vec<&str>, Vec<String>) {
    let mut names = Vec::new();
    let mut pairs = Vec::new();
    walk(query, &mut |item| match item {
        Item::Pattern(GraphPattern::Path { path, .. }) => predicates_of(path, &mut names),
        Item::Pattern(GraphPattern::Bgp { patterns }) => {
            for triple in patterns {
                let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { continue };
                names.push(predicate.as_str());
                let object = match &triple.object {
                    TermPattern::NamedNode(object) => print(object.clone()),
                    TermPattern::Literal(object) => print(object.clone()),
                    _ => continue,
                };
                pairs.extend([print(predicate.clone()), object]);
            }
        }
        _ => {}
    });
    (names, pairs)
}

fn predicates_of<'q>(path: &'q Path, names: &mut Vec<&'q str>) {
    match path {
        Path::NamedNode(name) => names.push(name.as_str()),
        Path::Reverse(a) | Path::ZeroOrMore(a) | Path::OneOrMore(a) | Path::ZeroOrOne(a) => {
            predicates_of(a, names)
        }
        Path::Sequence(a, b) | Path::Alternative(a, b) => {
            [a, b].into_iter().for_each(|part| predicates_of(part, names))
        }
        Path::NegatedPropertySet(_) => {}
    }
}

/// The HyperLogLog estimate, with linear counting for small cardinalities.
fn estimate(registers: [u8; REGISTERS]) -> f64 {
    let count = REGISTERS as f64;
    let empty = registers.iter().filter(|&&register| register == 0).count();
    let raw = 0.697 * count * count
        / registers.iter().map(|&register| 0.5f64.powi(register.into())).sum::<f64>();
    if raw < 2.5 * count && empty > 0 { count * (count / empty as f64).ln() } else { raw }
}
