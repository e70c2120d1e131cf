//! The nearest entities by the cosine of their features.
//!
//! Each worker has an inverted index of the tokens of its own entities. The vector of an entity goes to all workers as a *probe*,
//! and each returns its best matches. After a change, a changed entity is a probe, and enters the lists that it now belongs in. A list
//! that had a changed entity is made again.

mod tokens;

use std::cmp::Ordering;
use std::sync::Arc;

use differential_dataflow::consolidation::consolidate;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, order};
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::{Collection, Float, Graph, work};

use crate::bag::to_owners;
use crate::{Family, Raw};
use tokens::Token;

/// How many probes a worker sends at a time.
const BATCH: usize = 512;
/// All pairs of more entities than this would take hours.
const MOST_ASKING: usize = 200_000;

/// An entity, one of its nearest, and their similarity.
type Pair = (TermId, TermId, Float);

#[derive(Clone, Serialize, Deserialize)]
struct Neighbour {
    id: TermId,
    name: Arc<str>,
    similarity: f64,
}

#[derive(Default)]
struct Entity {
    id: Option<(TermId, Arc<str>)>,
    counts: Vec<(Token, isize)>,
    length: f64,
    /// Its nearest entities in order, if they are wanted.
    list: Option<Vec<Neighbour>>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Probe {
    id: TermId,
    name: Arc<str>,
    weights: Vec<(Token, u32)>,
    length: f64,
    is_changed: bool,
    wants_list: bool,
}

struct Nearest {
    graph: TripleIndex,
    top: usize,
    /// The entities whose lists are wanted, or `None` for all.
    asking: Option<HashSet<TermId>>,
    /// The own entities, with the place of each and the places that are free.
    entities: Vec<Entity>,
    places: HashMap<TermId, u32>,
    free: Vec<u32>,
    /// The places of the entities that have each token, with their weights.
    holders: HashMap<Token, Vec<(u32, u32)>>,
    output: Changes<Pair>,
}

impl<'s> Raw<'s> {
    /// For each of the `asking` entities, or for all, the `top` among `entities` whose features are most like its own.
    pub fn nearest(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        family: Family,
        asking: Option<Vec<TermId>>,
        top: usize,
    ) -> Collection<'s, Pair> {
        let mut nearest = Nearest {
            graph: TripleIndex::of(graph),
            top,
            asking: asking.map(HashSet::from_iter),
            entities: Vec::new(),
            places: HashMap::new(),
            free: Vec::new(),
            holders: HashMap::new(),
            output: Vec::new(),
        };
        operator::after_both(
            graph,
            self.rows,
            entities,
            "Nearest",
            async move |comm, rows, entities| {
                let mut changes = tokens::of_rows(comm, &nearest.graph, family, &rows).await;
                changes.extend(
                    entities.into_iter().map(|(entity, diff)| ((entity, Token::PRESENT), diff)),
                );
                nearest.epoch(comm, changes).await;
                consolidate(&mut nearest.output);
                std::mem::take(&mut nearest.output)
            },
        )
    }
}

fn nearer(a: &Neighbour, b: &Neighbour) -> Ordering {
    b.similarity
        .total_cmp(&a.similarity)
        .then_with(|| order::compare(a.name.as_bytes(), b.name.as_bytes()))
}

impl Entity {
    fn weights(&self) -> impl Iterator<Item = (Token, u32)> {
        self.counts
            .iter()
            .filter(|it| it.0 != Token::PRESENT)
            .map(|&(token, count)| (token, token.weight(count)))
    }
}

impl Nearest {
    async fn epoch(&mut self, comm: &Communicator, changes: Changes<(TermId, Token)>) {
        let changed = self.apply(to_owners(comm, self.graph.partition(), changes).await);
        let all_changed: HashSet<TermId> =
            comm.all_gather(changed).await.into_iter().flatten().collect();
        let [count] = comm.all_reduce([self.places.len()]).await;
        if self.asking.is_none() && count > MOST_ASKING {
            return self.graph.fail(format!(
                "{count} entities are too many to compare all pairs, and the limit is {MOST_ASKING}; give --entity, or choose fewer with --type"
            ));
        } else if all_changed.is_empty() {
            return;
        }
        // If many have changed, making all lists again costs less than probing with those.
        let is_all = 4 * all_changed.len() > count;
        let mut probes = Vec::new();
        for place in 0..self.entities.len() {
            let Entity { id: Some((id, _)), list, .. } = &self.entities[place] else { continue };
            let is_changed = !is_all && all_changed.contains(id);
            let is_stale = |list: &Vec<Neighbour>| {
                is_all || is_changed || list.iter().any(|it| all_changed.contains(&it.id))
            };
            let wants_list = list.as_ref().is_some_and(is_stale);
            if wants_list {
                self.set_list(place, Vec::new());
            }
            probes.extend((is_changed || wants_list).then_some((place, is_changed, wants_list)));
        }
        let renewed: HashSet<u32> = probes.iter().filter(|it| it.2).map(|it| it.0 as u32).collect();
        let mut batches = probes.chunks(BATCH);
        loop {
            let own = batches.next().unwrap_or_default().iter().filter_map(
                |&(place, is_changed, wants_list)| {
                    let entity = &self.entities[place];
                    let (id, name) = entity.id.clone()?;
                    Some(Probe {
                        id,
                        name,
                        weights: entity.weights().collect(),
                        length: entity.length,
                        is_changed,
                        wants_list,
                    })
                },
            );
            let batch = comm.all_gather(Vec::from_iter(own)).await.concat();
            if batch.is_empty() {
                return;
            }
            let answers = self.answer(batch, &renewed);
            for (entity, found) in
                comm.route(answers, |it| self.graph.partition().owner(it.0)).await
            {
                self.offer(self.places[&entity] as usize, found);
            }
        }
    }

    /// Updates the own entities and the index, and returns the entities that have changed.
    fn apply(&mut self, changes: Changes<(TermId, Token)>) -> Vec<TermId> {
        let runs = Vec::from_iter(changes.chunk_by(|a, b| a.0.0 == b.0.0));
        let old: HashSet<u32> =
            runs.iter().filter_map(|run| self.places.get(&run[0].0.0)).copied().collect();
        let tokens: HashSet<Token> = old
            .iter()
            .flat_map(|&place| self.entities[place as usize].weights())
            .map(|it| it.0)
            .collect();
        for token in tokens {
            let mut holders = self.holders.remove(&token).unwrap_or_default();
            holders.retain(|(place, _)| !old.contains(place));
            self.holders.extend((!holders.is_empty()).then_some((token, holders)));
        }
        for run in &runs {
            let id = run[0].0.0;
            let place = self.places.get(&id).copied().unwrap_or_else(|| self.add(id));
            let entity = &mut self.entities[place as usize];
            entity.counts.extend(run.iter().map(|&((_, token), diff)| (token, diff)));
            consolidate(&mut entity.counts);
            entity.length =
                (entity.weights().map(|(_, weight)| u64::from(weight).pow(2)).sum::<u64>() as f64)
                    .sqrt();
            entity.weights().for_each(|(token, weight)| {
                self.holders.entry(token).or_default().push((place, weight))
            });
            if entity.counts.is_empty() {
                self.set_list(place as usize, Vec::new());
                self.entities[place as usize] = Entity::default();
                self.free.extend(self.places.remove(&id));
            }
        }
        runs.iter().map(|run| run[0].0.0).collect()
    }

    fn add(&mut self, id: TermId) -> u32 {
        let place = self.free.pop().unwrap_or(self.entities.len() as u32);
        self.entities.resize_with(self.entities.len().max(place as usize + 1), Entity::default);
        let name = String::from_utf8_lossy(&self.graph.dictionary().text(id)).into();
        let list = self.asking.as_ref().is_none_or(|asking| asking.contains(&id)).then(Vec::new);
        self.entities[place as usize] = Entity { id: Some((id, name)), list, ..Entity::default() };
        self.places.insert(id, place);
        place
    }

    /// The nearest own entities for each probe that wants a list. A changed probe is also offered to the own lists, unless those are `renewed`.
    fn answer(
        &mut self,
        probes: Vec<Probe>,
        renewed: &HashSet<u32>,
    ) -> Vec<(TermId, Vec<Neighbour>)> {
        let mut products = vec![0u64; self.entities.len()];
        let mut answers = Vec::new();
        let mut found = Vec::new();
        for probe in probes {
            for (token, ours) in &probe.weights {
                let holders = self.holders.get(token).map_or(&[][..], Vec::as_slice);
                work::count(0, holders.len());
                for &(place, theirs) in holders {
                    if products[place as usize] == 0 {
                        found.push((place, 0.0));
                    }
                    products[place as usize] += u64::from(*ours) * u64::from(theirs);
                }
            }
            for (place, similarity) in &mut found {
                let cosine = std::mem::take(&mut products[*place as usize]) as f64
                    / (probe.length * self.entities[*place as usize].length);
                *similarity = (cosine * 1e6).round() / 1e6;
            }
            let own = self.places.get(&probe.id).copied();
            found.retain(|(place, _)| own != Some(*place));
            for &(place, similarity) in
                found.iter().filter(|(place, _)| probe.is_changed && !renewed.contains(place))
            {
                let is_near = |list: &Vec<Neighbour>| {
                    list.get(self.top - 1).is_none_or(|last| similarity >= last.similarity)
                };
                if self.entities[place as usize].list.as_ref().is_some_and(is_near) {
                    self.offer(
                        place as usize,
                        vec![Neighbour { id: probe.id, name: probe.name.clone(), similarity }],
                    );
                }
            }
            answers.extend(probe.wants_list.then(|| (probe.id, self.best(&mut found))));
            found.clear();
        }
        answers
    }

    /// The nearest of the own entities in `found`.
    fn best(&self, found: &mut Vec<(u32, f64)>) -> Vec<Neighbour> {
        if found.len() > self.top {
            let name = |place: u32| {
                self.entities[place as usize].id.as_ref().map_or(&[][..], |it| it.1.as_bytes())
            };
            found.select_nth_unstable_by(self.top, |a, b| {
                b.1.total_cmp(&a.1).then_with(|| order::compare(name(a.0), name(b.0)))
            });
            found.truncate(self.top);
        }
        let neighbour = |&(place, similarity): &(u32, f64)| {
            let (id, name) = self.entities[place as usize].id.clone()?;
            Some(Neighbour { id, name, similarity })
        };
        found.iter().filter_map(neighbour).collect()
    }

    /// Puts those of `candidates` into the list at `place` that belong there.
    fn offer(&mut self, place: usize, mut candidates: Vec<Neighbour>) {
        candidates.extend(self.entities[place].list.iter().flatten().cloned());
        candidates.sort_unstable_by(nearer);
        candidates.truncate(self.top);
        self.set_list(place, candidates);
    }

    fn set_list(&mut self, place: usize, new: Vec<Neighbour>) {
        let Entity { id: Some((id, _)), list: Some(list), .. } = &mut self.entities[place] else {
            return;
        };
        for (list, diff) in [(&*list, -1), (&new, 1)] {
            self.output.extend(list.iter().map(|it| ((*id, it.id, it.similarity.into()), diff)));
        }
        *list = new;
    }
}
