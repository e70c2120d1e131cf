//! Turns an epoch's changed triples into changed records and links.
//!
//! An entity is a node that has a term for some field, or is an end of a link. A path of one
//! forward step is read directly from the entity's triples, which its owner stores. Other paths are
//! evaluated with differential joins.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use smallvec::SmallVec;
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::distinct;
use tripletide_engine::graph::Triples;
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::{Collection, Graph};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::config::{Config, Field, Path, Phase};

use crate::peers::Peers;
use crate::record::{Builder, Record, Role};

/// The number of entities whose term texts are fetched in one exchange.
const BATCH: usize = 1 << 13;

/// An entity, the index of a path, and a term that the path reaches from the entity.
pub type Reached = (TermId, (u32, TermId));

/// Evaluates every path that is not a single forward step.
pub fn follow_paths<'s>(config: &Config, graph: &Graph<'s>) -> Collection<'s, Reached> {
    let follow = |Path(steps): &Path| {
        let pairs = steps.iter().map(|step| {
            let pairs = operator::pairs_of(graph, step.predicate.clone());
            if step.inverse { pairs.map(|(from, to)| (to, from)) } else { pairs }
        });
        pairs.reduce(|so_far, next| {
            so_far.map(|(start, at)| (at, start)).join_map(next, |_, &start, &end| (start, end))
        })
    };
    let paths = (0..).zip(Role::of_paths(config)).filter(|(_, (_, path))| path.direct().is_none());
    let reached = paths.filter_map(|(number, (_, path))| {
        Some(follow(path)?.map(move |(entity, term)| (entity, (number, term))))
    });
    reached.fold(operator::nothing(graph), Collection::concat)
}

/// A multiset of items for each entity.
type Counts<T> = HashMap<TermId, BTreeMap<T, isize>>;

/// The state of the reading stage: the path results and links of own entities.
#[derive(Default)]
pub struct Reading {
    reached: Counts<(u32, TermId)>,
    /// For each own entity, the other ends of its links, sorted, with one entry for each triple.
    partners: HashMap<TermId, SmallVec<[TermId; 4]>>,
}

/// The ids that the config's predicates have in this epoch.
struct Predicates {
    direct: Vec<(TermId, Role)>,
    different: Vec<TermId>,
}

impl Reading {
    pub fn partners(&self, entity: TermId) -> &[TermId] {
        self.partners.get(&entity).map_or(&[], |partners| partners)
    }

    /// Takes in the epoch's changes to paths and links. Returns the own nodes whose records may have changed, and one
    /// end of each link that was added or removed.
    pub async fn advance(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        graph: &TripleIndex,
        reached: Changes<Reached>,
    ) -> [Vec<TermId>; 2] {
        let same = config.same.iter().map(String::as_str).filter(|_| config.runs(Phase::Links));
        let same = Vec::from_iter(
            graph.dictionary().find_all(peers.comm, same).await.into_iter().flatten(),
        );
        let mut relinked = Vec::new();
        let mut touched = graph.triples().touched().to_vec();
        touched.extend(self.update_paths(peers, reached).await);
        touched.extend(self.update_links(peers, graph, &same, &mut relinked).await);
        [distinct(touched), relinked]
    }

    /// All own nodes that may be entities.
    pub fn nodes(&self, graph: &TripleIndex) -> Vec<TermId> {
        distinct(
            graph
                .triples()
                .subjects()
                .chain(self.partners.keys().chain(self.reached.keys()).copied())
                .collect(),
        )
    }

    /// A hash of the ids that the record and the links of an own `node` are made from.
    pub fn fingerprint(&self, triples: &Triples, node: TermId) -> u64 {
        let reached = self.reached.get(&node).into_iter().flat_map(BTreeMap::keys);
        let pairs = (triples
            .of(node)
            .map(|triple| [triple.predicate.scrambled(), triple.object.scrambled()]))
        .chain(self.partners(node).iter().map(|partner| [u32::MAX, partner.scrambled()]))
        .chain(reached.map(|(path, end)| [*path, end.scrambled()]));
        pairs.fold(1, |hash, pair| xxh3_64_with_seed(bytemuck::bytes_of(&pair), hash))
    }

    /// Calls `take` with the record of each of the own `nodes`, or with `None` for one that is not an entity.
    pub async fn for_each_record(
        &self,
        peers: Peers<'_>,
        graph: &TripleIndex,
        mut builder: Builder<'_>,
        nodes: &[TermId],
        mut take: impl FnMut(TermId, Option<Record>),
    ) {
        let predicates = Predicates::find(peers, builder.config, graph).await;
        for batch in peers.batches(nodes, BATCH).await {
            let built = self.build(peers, graph, &predicates, batch, &mut builder).await;
            batch.iter().zip(built).for_each(|(&node, record)| take(node, record));
        }
    }

    /// Applies the changes to path results, and returns the own entities affected.
    async fn update_paths(&mut self, peers: Peers<'_>, reached: Changes<Reached>) -> Vec<TermId> {
        let reached = reached.into_iter().map(|((entity, end), diff)| (entity, (end, diff)));
        let reached = peers.deliver(reached.filter(|(entity, _)| !entity.is_literal())).await;
        for &(entity, (end, diff)) in &reached {
            let ends = self.reached.entry(entity).or_default();
            *ends.entry(end).or_default() += diff;
            if ends[&end] == 0 && ends.remove(&end).is_some() && ends.is_empty() {
                self.reached.remove(&entity);
            }
        }
        reached.into_iter().map(|(entity, _)| entity).collect()
    }

    /// Applies the changes to links, and returns their own ends. Adds the subject of each changed
    /// link triple to `relinked`.
    async fn update_links(
        &mut self,
        peers: Peers<'_>,
        graph: &TripleIndex,
        same: &[TermId],
        relinked: &mut Vec<TermId>,
    ) -> Vec<TermId> {
        if same.is_empty() {
            return Vec::new();
        }
        let mut halves = Vec::new();
        graph.triples().for_each_change(|triple, added| {
            let from = triple.subject;
            let to = triple.object;
            if same.contains(&triple.predicate) && !to.is_literal() && from != to {
                halves.extend([(from, (added, to)), (to, (added, from))]);
                relinked.push(from);
            }
        });
        let mut halves = peers.deliver(halves).await;
        halves.sort_unstable();
        let edit = |changes: &[(TermId, (bool, TermId))]| {
            let entity = changes[0].0;
            let (gone, new) = changes.split_at(changes.partition_point(|c| !c.1.0));
            let mut partners = self.partners.remove(&entity).unwrap_or_default();
            let mut gone = gone.iter().map(|change| change.1.1).peekable();
            partners.retain(|partner| gone.next_if_eq(partner).is_none());
            partners.extend(new.iter().map(|change| change.1.1));
            partners.sort();
            if !partners.is_empty() {
                self.partners.insert(entity, partners);
            }
            entity
        };
        halves.chunk_by(|a, b| a.0 == b.0).map(edit).collect()
    }

    /// The record of each of `nodes`, or `None` for a node that is not an entity.
    async fn build(
        &self,
        peers: Peers<'_>,
        graph: &TripleIndex,
        predicates: &Predicates,
        nodes: &[TermId],
        builder: &mut Builder<'_>,
    ) -> Vec<Option<Record>> {
        let config = builder.config;
        let triples = graph.triples();
        let terms = graph.dictionary();
        let paths = Role::of_paths(config);
        let needed: Vec<bool> = (0..config.fields().count()).map(|f| config.needs(f)).collect();
        let bits = |test: fn(&Field) -> bool| {
            (0..).zip(config.fields()).map(|(bit, it)| u64::from(test(it)) << bit).sum::<u64>()
        };
        let [telling, required] = [bits(Field::makes_entities), bits(|field| field.required)];
        let mut roles = Vec::new();
        let mut ids = Vec::new();
        let mut counts = Vec::new();
        for &node in nodes {
            let start = ids.len();
            let mut present = 0;
            let mut add = |role: Role, term| {
                present |= role.field().map_or(0, |field| 1 << field);
                if role.field().is_none_or(|field| needed[usize::from(field)]) {
                    roles.push(role);
                    ids.push(term);
                }
            };
            // This loop order leaves the terms nearly sorted for the builder.
            for &(predicate, role) in &predicates.direct {
                for t in triples.of(node).filter(|t| t.predicate == predicate) {
                    add(role, t.object);
                }
            }
            let reached = self.reached.get(&node).into_iter().flat_map(BTreeMap::keys);
            reached.for_each(|&(path, end)| add(paths[path as usize].0, end));
            let has_fields = present & telling != 0 && present & required == required;
            counts.push((ids.len() - start, has_fields || !self.partners(node).is_empty()));
        }
        let texts = terms.fetch_by_owner(peers.comm, ids.iter().copied()).await;
        let mut texts: Vec<_> = texts.iter().map(TextList::strings).collect();
        let text = |&id: &TermId| texts[peers.partition.owner(id)].next().unwrap_or_default();
        let mut found = roles.into_iter().zip(ids.iter().map(text));
        let mut own = Vec::new();
        let names = terms.texts(nodes);
        let build = |((&node, name), (count, is_entity))| {
            own.clear();
            own.extend(found.by_ref().take(count));
            let vetoes = triples.of(node).filter(|t| predicates.different.contains(&t.predicate));
            let different = vetoes.map(|triple| triple.object);
            bool::then(is_entity, || builder.build(node, name, &mut own, different.collect()))
        };
        nodes.iter().zip(names.strings()).zip(counts).map(build).collect()
    }
}

impl Predicates {
    async fn find(peers: Peers<'_>, config: &Config, graph: &TripleIndex) -> Self {
        let paths = Role::of_paths(config);
        let (roles, direct): (Vec<Role>, Vec<&str>) =
            paths.iter().filter_map(|(role, path)| Some((*role, path.direct()?))).unzip();
        let others = config.different.iter().map(String::as_str);
        let ids = graph.dictionary().find_all(peers.comm, direct.into_iter().chain(others)).await;
        let (direct, different) = ids.split_at(roles.len());
        Self {
            direct: direct
                .iter()
                .zip(roles)
                .filter_map(|(id, role)| Some(((*id)?, role)))
                .collect(),
            different: different.iter().flatten().copied().collect(),
        }
    }
}
