//! The similarity graph: every linked pair, and every pair of candidates that reaches the threshold
//! of the merge. Pairs that fall short are not kept; an entity that changes is compared afresh.

use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::terms::TermId;

use super::blocks::Pair;
use crate::config::Config;
use crate::peers::{Peers, distinct};
use crate::reading::Reading;
use crate::record::{Record, Records, Score, Source, similarity, similarity_from, term_order};

/// How many pairs get their records in one exchange.
const BATCH: usize = 1 << 16;

/// A pair of entities, as one of them keeps it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    pub other: TermId,
    pub name: Arc<str>,
    pub source: Option<Source>,
    /// Whether the other entity is the later in term order.
    pub is_later: bool,
    pub is_link: bool,
    pub score: Option<Score>,
}

/// The edges of own entities, in the order of the other ends.
#[derive(Default)]
pub struct Edges(HashMap<TermId, Vec<Edge>>);

/// What it takes to compare entities.
#[derive(Clone, Copy)]
pub struct Judge<'a> {
    pub peers: Peers<'a>,
    pub config: &'a Config,
    pub records: &'a Records,
    pub reading: &'a Reading,
}

impl Judge<'_> {
    /// Calls `found` with both ends' edges for each of `pairs` that has them. The first of each pair
    /// is an own entity.
    pub async fn compare(self, pairs: Vec<Pair>, mut found: impl FnMut(Edge, Edge)) {
        let (pairs, partition) = (distinct(pairs), self.peers.partition);
        let (mut batches, least) = (pairs.chunks(BATCH), self.config.merge_threshold());
        while self.peers.mesh.any(batches.len() > 0).await {
            let batch = batches.next().unwrap_or_default();
            let foreign: Vec<_> =
                batch.iter().map(|p| p.1).filter(|&b| !partition.owns(b)).collect();
            let foreign = self.peers.ask(&foreign, |b| self.records.get(&b).cloned()).await;
            let mut foreign = foreign.iter().map(Option::as_ref);
            let record = |&(_, b): &Pair| match partition.owns(b) {
                true => self.records.get(&b),
                false => foreign.next().flatten(),
            };
            let seconds: Vec<_> = batch.iter().map(record).collect();
            let mut seconds = seconds.into_iter();
            for pairs in batch.chunk_by(|a, b| a.0 == b.0) {
                let (a, partners) =
                    (self.records.get(&pairs[0].0), self.reading.partners(pairs[0].0));
                for (a, b) in seconds.by_ref().take(pairs.len()).filter_map(|b| a.zip(b)) {
                    let is_link = partners.binary_search(&b.id).is_ok();
                    let score = match is_link {
                        true => similarity(self.config, &a.values, &b.values),
                        false if a.source.is_some() && a.source == b.source => None,
                        false => similarity_from(self.config, &a.values, &b.values, least),
                    };
                    if is_link || score.is_some() {
                        let is_later = term_order(&a.name, &b.name).is_lt();
                        let edge = |to: &Record, is_later| {
                            let (other, name, source) = (to.id, Arc::clone(&to.name), to.source);
                            Edge { other, name, source, is_later, is_link, score }
                        };
                        found(edge(b, is_later), edge(a, !is_later));
                    }
                }
            }
        }
    }
}

impl Edges {
    pub fn of(&self, entity: TermId) -> &[Edge] {
        self.0.get(&entity).map_or(&[], Vec::as_slice)
    }

    /// Starts again from all pairs, each of which comes one way round.
    pub async fn fill(&mut self, judge: Judge<'_>, pairs: Vec<Pair>) {
        self.0.clear();
        let mut halves = Vec::new();
        let found = |there: Edge, back: Edge| {
            halves.extend([(back.other, there.clone()), (there.other, back)])
        };
        judge.compare(pairs, found).await;
        let mut halves = judge.peers.deliver(halves).await;
        halves.sort_unstable_by_key(|(entity, edge)| (*entity, edge.other));
        let mut halves = halves.into_iter().peekable();
        while let Some((entity, first)) = halves.next() {
            let others = std::iter::from_fn(|| halves.next_if(|next| next.0 == entity));
            self.0.insert(entity, [first].into_iter().chain(others.map(|half| half.1)).collect());
        }
    }

    /// Gives the `stale` own entities, which are in order, the edges that all their `pairs` yield.
    /// Returns those whose edges are not as they were.
    pub async fn update(
        &mut self,
        judge: Judge<'_>,
        stale: &[TermId],
        pairs: Vec<Pair>,
    ) -> Vec<TermId> {
        let (mut found, mut changed) = (HashMap::<TermId, Vec<Edge>>::new(), Vec::new());
        let mut notices = Vec::new();
        let note = |there: Edge, back: Edge| {
            let entity = back.other;
            notices.push((there.other, (entity, Some(back))));
            found.entry(entity).or_default().push(there);
        };
        judge.compare(pairs, note).await;
        for &entity in stale {
            let (old, new) = (self.0.remove(&entity), found.remove(&entity));
            changed.extend((old != new).then_some(entity));
            notices.extend(old.iter().flatten().map(|edge| (edge.other, (entity, None))));
            self.0.extend(new.map(|new| (entity, new)));
        }
        let mut notices = judge.peers.deliver(notices).await;
        notices.retain(|(entity, _)| stale.binary_search(entity).is_err());
        notices.sort_unstable_by_key(|(entity, (other, _))| (*entity, *other));
        for notices in notices.chunk_by(|a, b| a.0 == b.0) {
            let mut edges = self.0.remove(&notices[0].0).unwrap_or_default();
            edges.retain(|edge| notices.binary_search_by_key(&edge.other, |n| n.1.0).is_err());
            edges.extend(notices.iter().filter_map(|(_, (_, edge))| edge.clone()));
            edges.sort_by_key(|edge| edge.other);
            self.0.extend((!edges.is_empty()).then_some((notices[0].0, edges)));
        }
        changed
    }
}
