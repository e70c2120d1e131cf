//! Counts the entities that have each path.
//!
//! The plain rule keeps a count for each entity and path. The last steps are by far the most, so here
//! an entity and the start of a path have one sorted list of last predicates.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::operator::{self, Statements};
use tripletide_engine::terms::TermId;
use tripletide_engine::{Collection, Graph};

use super::search::{Finder, Search};
use crate::bag::Trail;
use crate::expansion::{Bounds, Edge};

/// Last predicates with their counts.
type Endings = Vec<(TermId, i64)>;

#[derive(Default, Serialize, Deserialize)]
struct Found(Vec<(Trail, Endings)>);

impl Finder for Found {
    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize) {
        let mut endings =
            Vec::with_capacity(edges.iter().filter(|edge| edge.end.is_literal()).count());
        endings.extend(
            edges
                .iter()
                .filter(|edge| edge.end.is_literal())
                .map(|edge| (edge.predicate, count as i64)),
        );
        self.0.extend((!endings.is_empty()).then(|| (trail.clone(), endings)));
    }

    fn found(&self) -> isize {
        self.0.len() as isize
    }
}

/// Each path once for each entity that has it.
pub fn coverage<'s>(
    graph: &Graph<'s>,
    entities: Collection<'s, TermId>,
    search: Search,
    bounds: Bounds,
) -> Collection<'s, Trail> {
    let ((mut follower, input), partition) = (
        search.follower(graph, entities, bounds, Found::default()),
        Statements::of(graph).partition(),
    );
    let mut known = HashMap::<Trail, Endings>::new();
    operator::after(graph, input, "Coverage", async move |mesh, changes| {
        let found = std::mem::take(&mut follower.epoch(mesh, changes).await.0);
        let mut found = mesh.route(found, |(trail, _)| partition.owner(trail[0])).await;
        found.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut turns = HashMap::<Trail, HashMap<TermId, isize>>::new();
        for run in found.chunk_by_mut(|a, b| a.0 == b.0) {
            let (old, mut new) =
                (known.remove(&run[0].0).unwrap_or_default(), std::mem::take(&mut run[0].1));
            new.extend(run.iter().flat_map(|(_, more)| more).chain(&old));
            new.sort_unstable_by_key(|ending| ending.0);
            new.dedup_by(|next, kept| {
                kept.1 = kept.1.wrapping_add(if next.0 == kept.0 { next.1 } else { 0 });
                next.0 == kept.0
            });
            new.retain(|ending| ending.1 != 0);
            new.shrink_to_fit();
            let turns = turns.entry(Trail::from_slice(&run[0].0[1..])).or_default();
            for (endings, diff) in [(&old, -1), (&new, 1)] {
                endings.iter().for_each(|ending| *turns.entry(ending.0).or_default() += diff);
            }
            known.extend((!new.is_empty()).then(|| (run[0].0.clone(), new)));
        }
        let paths = turns.iter().flat_map(|(start, turns)| {
            turns.iter().map(|(&last, &diff)| (start.iter().copied().chain([last]).collect(), diff))
        });
        paths.filter(|(_, diff)| *diff != 0).collect()
    })
}
