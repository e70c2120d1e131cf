//! Counts the entities that have each path.
//!
//! The naive method keeps a count for each entity and path. Most of those paths differ only in
//! their last step, so this keeps one sorted list of last predicates for each entity and path
//! prefix.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{self, TripleIndex};
use tripletide_engine::{Collection, Graph};

use super::search::{Finder, Search, to_any_literal};
use crate::bag::Trail;
use crate::expansion::{Bounds, Edge};

/// The last predicates of the paths with one prefix, sorted, and their counts. The counts are
/// nearly always all equal, in which case only one is stored.
#[derive(Default, Serialize, Deserialize)]
struct Endings {
    predicates: Vec<TermId>,
    counts: SmallVec<[i64; 1]>,
}

impl Endings {
    /// Each of `predicates` counts `count` times.
    fn of(mut predicates: Vec<TermId>, count: i64) -> Self {
        predicates.sort_unstable();
        if predicates.is_sorted_by(|a, b| a < b) && count != 0 {
            Self { predicates, counts: smallvec![count] }
        } else {
            Self::sum(predicates.into_iter().map(|last| (last, count)).collect())
        }
    }

    /// Adds up the counts of equal predicates, and drops the predicates whose total is 0.
    fn sum(mut all: Vec<(TermId, i64)>) -> Self {
        all.sort_unstable_by_key(|ending| ending.0);
        all.dedup_by(|next, kept| {
            kept.1 = kept.1.wrapping_add(if next.0 == kept.0 { next.1 } else { 0 });
            next.0 == kept.0
        });
        all.retain(|ending| ending.1 != 0);
        let kept = if all.iter().all(|ending| ending.1 == all[0].1) { 1 } else { all.len() };
        let counts = all.iter().take(kept).map(|ending| ending.1).collect();
        Self { predicates: all.iter().map(|ending| ending.0).collect(), counts }
    }

    fn iter(&self) -> impl Iterator<Item = (TermId, i64)> {
        self.predicates.iter().copied().zip(self.counts.iter().copied().cycle())
    }
}

/// A [`Finder`] that collects each trail with the predicates that lead from it to a literal.
#[derive(Default, Serialize, Deserialize)]
struct FoundPaths(Vec<(Trail, Endings)>);

impl Finder for FoundPaths {
    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize) {
        let to_literals = || edges.iter().filter(|edge| edge.end.is_literal());
        let mut predicates = Vec::with_capacity(to_literals().count());
        predicates.extend(to_literals().map(|edge| edge.predicate));
        if !predicates.is_empty() {
            self.0.push((trail.clone(), Endings::of(predicates, count as i64)));
        }
    }

    fn essence(&self, edge: Edge) -> Option<Edge> {
        to_any_literal(edge)
    }

    fn found(&self) -> isize {
        self.0.len() as isize
    }
}

/// Emits each path once for every entity that has it.
pub fn coverage<'s>(
    graph: &Graph<'s>,
    entities: Collection<'s, TermId>,
    search: Search,
    bounds: Bounds,
) -> Collection<'s, Trail> {
    let (mut follower, input) = search.follower(graph, entities, bounds, FoundPaths::default());
    let partition = TripleIndex::of(graph).partition();
    let mut known = HashMap::<Trail, Endings>::new();
    operator::after(graph, input, "Coverage", async move |comm, changes| {
        let Ok(found) = follower.epoch(comm, changes).await else { return Vec::new() };
        let found = std::mem::take(&mut found.0);
        let mut found = comm.route(found, |(trail, _)| partition.owner(trail[0])).await;
        found.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        // Many entities have the same list, so count whole lists first and expand them to
        // predicates afterwards.
        let mut turns = HashMap::<Trail, HashMap<Vec<TermId>, isize>>::new();
        for run in found.chunk_by_mut(|a, b| a.0 == b.0) {
            let old = known.remove(&run[0].0).unwrap_or_default();
            let new = match run {
                [(_, only)] if old.predicates.is_empty() => std::mem::take(only),
                _ => {
                    Endings::sum(run.iter().flat_map(|it| it.1.iter()).chain(old.iter()).collect())
                }
            };
            let turns = turns.entry(Trail::from_slice(&run[0].0[1..])).or_default();
            for (endings, diff) in [(&old, -1), (&new, 1)] {
                *turns.entry_ref(&endings.predicates[..]).or_default() += diff;
            }
            if !new.predicates.is_empty() {
                known.insert(run[0].0.clone(), new);
            }
        }
        let mut paths = Vec::new();
        for (start, lists) in turns {
            let mut lasts = HashMap::<TermId, isize>::new();
            for (list, diff) in lists {
                for last in list {
                    *lasts.entry(last).or_default() += diff;
                }
            }
            let turned = lasts.into_iter().filter(|(_, diff)| *diff != 0);
            paths.extend(
                turned.map(|(last, diff)| (start.iter().copied().chain([last]).collect(), diff)),
            );
        }
        paths
    })
}
