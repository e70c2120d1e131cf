//! The Weisfeiler-Lehman subtree kernel, over outgoing edges.
//!
//! In round 0, the label of a vertex is its name, and all blank nodes share one label. In round
//! `k`, the label of a subject is a hash of the multiset of its (predicate, object label in round
//! `k - 1`) pairs. The subject's own name is left out, since it would make the labels of any two
//! IRIs differ. Vertices with no outgoing edge keep their names.
//!
//! For each walk of `j` steps from an entity, the entity counts the labels of the walk's last
//! vertex in rounds 0 to `depth - j`. It does not count its own name. The multiset hash is a sum,
//! so the cost of a change is proportional to the in-edges of the vertices whose labels it alters.
//!
//! A feature is named by its round and its hash, and then described by the first edges of any vertex that has it.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::printed::{Literal, local_name};
use tripletide_engine::dictionary::{TermId, hash};
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::work;
use tripletide_engine::{Collection, Graph, distinct};

use crate::bag::{Bag, Trail, to_owners};
use crate::expansion::{Bounds, Edge, EdgeVisit, Expansion, Explorer, balance};
use crate::keywords::SUBTREE;
use crate::random::mix;

/// How many edges or predicates describe a subtree, and how many characters of an object.
const DESCRIBED: usize = 6;
const CHARACTERS: usize = 32;

/// The subject of an edge, and the hashes of its predicate and object.
type Incoming = (TermId, [u64; 2]);
/// An entity, and the length of a walk from it.
type Visit = (TermId, usize);
/// The previous label of each vertex whose label has changed.
type Former = HashMap<TermId, Option<u64>>;

/// The [`Explorer`] that finds the vertices within `depth` steps of each entity.
struct Reach {
    depth: usize,
    visits: Changes<(TermId, Visit)>,
    /// The total number of visits, including the changes in `visits`.
    found: isize,
}

impl Explorer for Reach {
    fn admits(&self, _: &Trail, _: Edge) -> bool {
        true
    }

    fn meet(&mut self, mut visit: EdgeVisit<'_>, edges: &[Edge]) {
        self.found += visit.count.signum() * edges.len() as isize;
        for edge in edges {
            self.visits.push(((edge.end, (visit.trail[0], visit.level + 1)), visit.count));
            if visit.level + 1 < self.depth && !edge.end.is_literal() {
                visit.go_on(edge.end, visit.trail.clone());
            }
        }
    }

    fn found(&self) -> isize {
        self.found
    }
}

/// The Weisfeiler-Lehman labels of this worker's vertices, maintained incrementally.
struct Labels {
    triple_index: TripleIndex,
    hidden: Option<TermId>,
    entering: Bag<Incoming>,
    /// For each round from 1 on, the sum of hashes and the number of triples of each subject.
    rounds: Vec<HashMap<TermId, (u64, isize)>>,
}

impl Labels {
    /// The hashed label of `vertex`, or `None` if its label in `round` is just its name.
    fn of(&self, round: usize, vertex: TermId) -> Option<u64> {
        self.rounds.get(round.checked_sub(1)?)?.get(&vertex).map(|&(sum, _)| sum)
    }

    /// Applies this epoch's triple changes. Returns the labels that were replaced in each round,
    /// starting at round 0.
    async fn update(&mut self, comm: &Communicator) -> Vec<Former> {
        let partition = self.triple_index.partition();
        let mut triples = Vec::new();
        self.triple_index.triples().for_each_change(|triple, added| {
            triples.extend((Some(triple.predicate) != self.hidden).then_some((triple, added)))
        });
        let terms = distinct(
            triples.iter().flat_map(|(triple, _)| [triple.predicate, triple.object]).collect(),
        );
        let name = |term| match &*self.triple_index.dictionary().text(term) {
            [b'_', b':', ..] => 0,
            text => hash(text),
        };
        let names: HashMap<_, _> =
            terms.iter().zip(comm.ask(&terms, |&term| partition.owner(term), name).await).collect();
        let edges = triples.iter().map(|(t, added)| {
            (
                (t.object, (t.subject, [names[&t.predicate], names[&t.object]])),
                if *added { 1 } else { -1 },
            )
        });
        let edges = to_owners(comm, partition, edges.collect()).await;
        let mut former = vec![Former::new()];
        for round in 0..self.rounds.len() {
            let part = |&(subject, [predicate, object]): &Incoming, label: Option<u64>| {
                (subject, mix(predicate, label.unwrap_or(object)))
            };
            let mut parts: Changes<_> = edges
                .iter()
                .map(|((object, edge), diff)| (part(edge, self.of(round, *object)), *diff))
                .collect();
            for (&vertex, &old) in &former[round] {
                parts.extend(self.entering.of(vertex).flat_map(|(edge, _)| {
                    [(part(edge, old), -1), (part(edge, self.of(round, vertex)), 1)]
                }));
            }
            work::count(former[round].len(), parts.len());
            let changed = former.push_mut(Former::new());
            let sums = &mut self.rounds[round];
            for run in to_owners(comm, partition, parts).await.chunk_by(|a, b| a.0.0 == b.0.0) {
                let subject = run[0].0.0;
                let old = sums.remove(&run[0].0.0);
                let add = |(sum, count): (u64, isize),
                           &((_, part), diff): &((TermId, u64), isize)| {
                    (sum.wrapping_add(part.wrapping_mul(diff as u64)), count + diff)
                };
                sums.extend(
                    Some((subject, run.iter().fold(old.unwrap_or_default(), add)))
                        .filter(|(_, (_, count))| *count > 0),
                );
                changed.insert(subject, old.map(|(sum, _)| sum));
            }
        }
        self.entering.apply(edges);
        former
    }
}

/// A round, and the hash of a label in it.
type Subtree = (usize, u64);

impl Labels {
    /// The names of `subtrees`, each of which is the current label of its own vertex.
    async fn names(&self, comm: &Communicator, subtrees: &[(Subtree, TermId)]) -> Vec<String> {
        let triples = self.triple_index.triples();
        let edges = |vertex| triples.of(vertex).filter(|it| Some(it.predicate) != self.hidden);
        let ends = |&((round, _), vertex): &(Subtree, TermId)| {
            edges(vertex).flat_map(move |it| {
                [it.predicate, if round == 1 { it.object } else { TermId::NONE }]
            })
        };
        let texts = self
            .triple_index
            .dictionary()
            .fetch(comm, &Vec::from_iter(subtrees.iter().flat_map(ends)))
            .await;
        let mut texts = texts.strings();
        let name = |&((round, label), vertex): &(Subtree, TermId)| {
            let edges = edges(vertex).filter_map(|_| texts.next().zip(texts.next()));
            format!("{SUBTREE}{round}-{label:016x}> {}", describe(edges.collect()))
        };
        subtrees.iter().map(name).collect()
    }
}

/// The first of `edges`, each a predicate and an object, as in `[knows bob; name "Ann"]`. Beyond round 1 the objects are empty,
/// and stand for trees of their own: `[knows … ×2; name …]`.
fn describe(edges: Vec<(&str, &str)>) -> String {
    let object = |text: &str| match Literal::of(text) {
        _ if text.is_empty() => "…".into(),
        _ if text.starts_with("_:") => "[]".into(),
        Some(literal) => format!("{:?}", String::from_iter(literal.value.chars().take(CHARACTERS))),
        None => String::from_iter(local_name(text).chars().take(CHARACTERS)),
    };
    let mut parts = Vec::from_iter(
        edges
            .into_iter()
            .map(|(predicate, text)| format!("{} {}", local_name(predicate), object(text))),
    );
    parts.sort_unstable();
    let runs = Vec::from_iter(parts.chunk_by(|a, b| a == b));
    let spell = |run: &&[String]| {
        if run.len() > 1 { format!("{} ×{}", run[0], run.len()) } else { run[0].clone() }
    };
    let rest = (runs.len() > DESCRIBED).then(|| format!("{} more", runs.len() - DESCRIBED));
    format!("[{}]", Vec::from_iter(runs.iter().take(DESCRIBED).map(spell).chain(rest)).join("; "))
}

/// One (entity, feature) trail for each occurrence of a subtree feature.
pub fn subtrees<'s>(
    graph: &Graph<'s>,
    entities: Collection<'s, TermId>,
    depth: usize,
    bounds: Bounds,
) -> Collection<'s, Trail> {
    let triple_index = TripleIndex::of(graph);
    let mut expansion = Expansion::new(triple_index.clone(), bounds, [0, depth], None);
    let computed = Computed::new(&triple_index);
    let mut labels = Labels {
        triple_index: triple_index.clone(),
        hidden: bounds.hidden,
        entering: Bag::default(),
        rounds: vec![HashMap::new(); depth],
    };
    let mut visits = Bag::<Visit>::default();
    // The term of each subtree that this worker has given, and how often.
    let mut features = HashMap::<Subtree, (TermId, isize)>::new();
    operator::after(graph, entities, "Subtrees", async move |comm, entities| {
        let starts = entities.iter().map(|&(entity, diff)| ((entity, (entity, 0)), diff)).collect();
        let found = visits.len() as isize + balance(&entities);
        let mut reach = Reach { depth, visits: starts, found };
        let Ok(()) = expansion.epoch(comm, entities, &mut reach, false).await else {
            return Vec::new();
        };
        let arrivals = to_owners(comm, triple_index.partition(), reach.visits).await;
        let former = labels.update(comm).await;
        let mut named = Vec::new();
        let mut hashed = Vec::new();
        for (round, former) in former.iter().enumerate() {
            for (&vertex, &old) in former {
                for (&(entity, _), count) in
                    visits.of(vertex).filter(|((_, steps), _)| steps + round <= depth)
                {
                    let changes = [(old, -count), (labels.of(round, vertex), count)];
                    hashed.extend(changes.into_iter().filter_map(|(label, diff)| {
                        Some((entity, ((round, label?), vertex), diff))
                    }));
                }
            }
        }
        for &((vertex, (entity, steps)), diff) in &arrivals {
            let has_name = steps > 0 && !triple_index.dictionary().text(vertex).starts_with(b"_:");
            if has_name {
                named.push((Trail::from_slice(&[entity, vertex]), diff));
            }
            hashed.extend((1..=depth - steps).filter_map(|round| {
                Some((entity, ((round, labels.of(round, vertex)?), vertex), diff))
            }));
        }
        visits.apply(arrivals);
        let is_current =
            |&((round, label), vertex): &(Subtree, TermId)| labels.of(round, vertex) == Some(label);
        let mut new = distinct(
            hashed
                .iter()
                .map(|it| it.1)
                .filter(|it| !features.contains_key(&it.0) && is_current(it))
                .collect(),
        );
        new.dedup_by_key(|(subtree, _)| *subtree);
        let texts = labels.names(comm, &new).await;
        let ids = computed.ids(comm, &texts.iter().map(String::as_bytes).collect()).await;
        features.extend(new.iter().zip(ids).map(|((subtree, _), id)| (*subtree, (id, 0))));
        for (entity, (subtree, _), diff) in &hashed {
            let (feature, count) =
                features.get_mut(subtree).expect("it is new, or was given before");
            *count += diff;
            computed.count(*feature, *diff);
            named.push((Trail::from_slice(&[*entity, *feature]), *diff));
        }
        for (_, (subtree, _), _) in &hashed {
            if features.get(subtree).is_some_and(|(_, count)| *count == 0) {
                features.remove(subtree);
            }
        }
        named
    })
}
