//! The similarity graph: every linked or confirmed pair, and every candidate pair that reaches the merge
//! threshold. Other pairs are not stored, so a changed entity is compared with all its candidates
//! again.

use std::sync::Arc;

use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::{Partition, TermId};
use tripletide_engine::sink::Cell;
use tripletide_engine::work;

use super::blocks::Pair;
use crate::config::Config;
use crate::peers::Peers;
use crate::reading::Reading;
use crate::record::{Record, Records, Score, similarity};
use crate::slots::EntitySlots;

/// The number of pairs whose records are fetched in one exchange.
const BATCH: usize = 1 << 13;

/// An edge of the similarity graph, as stored at one of its ends.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    pub other: TermId,
    pub score: Option<Score>,
    pub is_link: bool,
    /// Whether both ends are from the same duplicate-free source.
    pub is_inside: bool,
    /// Whether the steward has decided that the ends are the same.
    pub is_confirmed: bool,
    /// Whether the steward has decided anything about an end.
    pub has_decided_end: bool,
}

/// The adjacency lists of own entities, each sorted by the other end.
pub struct Edges(pub(super) EntitySlots<Box<[Edge]>>);

/// Scores pairs of entities, fetching remote records as needed.
#[derive(Clone, Copy)]
pub struct Scorer<'a> {
    pub peers: Peers<'a>,
    pub config: &'a Config,
    pub records: &'a Records,
    pub reading: &'a Reading,
}

impl Scorer<'_> {
    /// Scores `pairs`, each of which must start with an own entity. Returns that entity and the
    /// edge for each distinct pair that is linked or reaches the threshold, sorted by pair.
    pub async fn compare(self, pairs: Vec<Pair>) -> Vec<(TermId, Edge)> {
        self.map_pairs(pairs, |a, b| Some((a.id, self.edge(a, b)?))).await
    }

    /// What `visit` gives for the records of each distinct one of `pairs`, in order. Each pair must start with an own entity.
    pub async fn map_pairs<T>(
        self,
        mut pairs: Vec<Pair>,
        visit: impl Fn(&Record, &Record) -> Option<T>,
    ) -> Vec<T> {
        thin_out(&mut pairs);
        pairs.sort_unstable_by_key(|&(a, b)| in_order(a, b));
        pairs.dedup();
        work::count(0, pairs.len());
        let partition = self.peers.partition;
        let mut results = Vec::with_capacity(3 * pairs.len());
        for batch in self.peers.batches(&pairs, BATCH).await {
            let foreign: Vec<_> =
                batch.iter().map(|p| p.1).filter(|&b| !partition.owns(b)).collect();
            let owner = |&b: &TermId| partition.owner(b);
            let foreign =
                self.peers.comm.ask_in_lists(&foreign, owner, |list| self.share(&list)).await;
            let mut foreign = foreign.iter().map(Option::as_ref);
            let both = |&(a, b): &Pair| {
                let b = if partition.owns(b) { self.records.get(b) } else { foreign.next()? };
                Some((&**self.records.get(a)?, &**b?))
            };
            let records: Vec<(&Record, &Record)> = batch.iter().filter_map(both).collect();
            for (at, (a, b)) in records.iter().enumerate() {
                fetch_ahead(&records[at..]);
                results.extend(visit(a, b));
            }
        }
        results
    }

    /// The records of own `entities`, for another worker. All are prefetched first, because each
    /// reference count increment would otherwise stall on a cache miss.
    fn share(self, entities: &[TermId]) -> Vec<Option<Arc<Record>>> {
        let records: Vec<_> = entities.iter().map(|&entity| self.records.get(entity)).collect();
        records.iter().flatten().for_each(|record| record.prefetch());
        records.into_iter().map(|record| record.cloned()).collect()
    }

    fn edge(self, a: &Record, b: &Record) -> Option<Edge> {
        let is_link = self.reading.partners(a.id).binary_search(&b.id).is_ok();
        let is_inside = a.source.is_some() && a.source == b.source;
        let is_confirmed = a.decision_with(b) == Some(true);
        let is_given = is_link || is_confirmed;
        let score =
            (is_given || !is_inside).then(|| similarity(self.config, &a.values, &b.values))?;
        (is_given || score >= Some(self.config.merge_threshold())).then_some(Edge {
            other: b.id,
            score,
            is_link,
            is_inside,
            is_confirmed,
            has_decided_end: a.decided.is_some() || b.decided.is_some(),
        })
    }
}

/// Drops most duplicate pairs with a direct-mapped cache, in a fraction of the time that sorting
/// them would take. Duplicates are common, because two matching entities share most of their
/// blocks.
fn thin_out(pairs: &mut Vec<Pair>) {
    let mut seen = vec![(TermId::NONE, TermId::NONE); (pairs.len() / 4).next_power_of_two()];
    let last = seen.len() - 1;
    let place =
        |(a, b): Pair| (in_order(a, b).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & last;
    let mut kept = 0;
    for at in 0..pairs.len() {
        pairs.get(at + 32).inspect(|&&later| prefetch_index(&seen, place(later)));
        let pair = pairs[at];
        pairs[kept] = pair;
        kept += usize::from(std::mem::replace(&mut seen[place(pair)], pair) != pair);
    }
    pairs.truncate(kept);
}

/// Prefetches the second record of an upcoming pair, and later its values. Both are random
/// accesses.
#[inline]
fn fetch_ahead(pairs: &[(&Record, &Record)]) {
    pairs.get(8).inspect(|(_, far)| far.prefetch());
    pairs.get(4).inspect(|(_, near)| near.values.prefetch());
}

impl Edges {
    pub fn new(partition: Partition) -> Self {
        Self(EntitySlots::new(partition))
    }

    #[inline]
    pub fn of(&self, entity: TermId) -> &[Edge] {
        self.0.get(entity).map_or(&[], |edges| edges)
    }

    /// Rebuilds all edges from `pairs`, which must list each pair in only one direction.
    pub async fn fill(&mut self, scorer: Scorer<'_>, pairs: Vec<Pair>) {
        self.0.clear();
        let mut halves = scorer.compare(pairs).await;
        halves.extend(scorer.peers.deliver(halves.iter().map(reversed)).await);
        halves.sort_unstable_by_key(|(entity, edge)| in_order(*entity, edge.other));
        for halves in halves.chunk_by(|a, b| a.0 == b.0) {
            self.0.set(halves[0].0, Some(halves.iter().map(|(_, edge)| *edge).collect()));
        }
    }

    /// Replaces the edges of the `stale` own entities, which must be sorted, by scoring `pairs`,
    /// which must be all their pairs. Updates the other ends too. Returns the stale entities whose
    /// edges changed.
    pub async fn update(
        &mut self,
        scorer: Scorer<'_>,
        stale: &[TermId],
        pairs: Vec<Pair>,
    ) -> Vec<TermId> {
        let found = scorer.compare(pairs).await;
        let mut changed = Vec::new();
        let mut notices = Vec::new();
        let mut rest = &found[..];
        for &entity in stale {
            let halves =
                rest.split_off(..rest.partition_point(|half| half.0 <= entity)).unwrap_or_default();
            let new: Box<[Edge]> = halves.iter().map(|(_, edge)| *edge).collect();
            if *new != *self.of(entity) {
                notices.extend(self.of(entity).iter().map(|edge| (edge.other, (entity, None))));
                notices.extend(
                    halves.iter().map(reversed).map(|(far, edge)| (far, (entity, Some(edge)))),
                );
                self.0.set(entity, Some(new));
                changed.push(entity);
            }
        }
        let mut notices = scorer.peers.deliver(notices).await;
        notices.retain(|(entity, _)| stale.binary_search(entity).is_err());
        notices.sort_unstable_by_key(|(entity, (other, _))| (*entity, *other));
        for notices in notices.chunk_by(|a, b| a.0 == b.0) {
            let mut edges = self.0.take(notices[0].0).unwrap_or_default().into_vec();
            edges.retain(|edge| notices.binary_search_by_key(&edge.other, |n| n.1.0).is_err());
            edges.extend(notices.iter().filter_map(|(_, (_, edge))| *edge));
            edges.sort_by_key(|edge| edge.other);
            self.0.set(notices[0].0, Some(edges.into()));
        }
        changed
    }
}

/// Packs a pair into one integer, which has the same order and sorts faster.
#[inline]
fn in_order(a: TermId, b: TermId) -> u64 {
    a.encode() << 32 | b.encode()
}

fn reversed(&(entity, edge): &(TermId, Edge)) -> (TermId, Edge) {
    (edge.other, Edge { other: entity, ..edge })
}
