//! Pairwise precision and recall against a gold standard: the clusters of some entities, or all matching pairs.
//!
//! Pairs are counted from each labelled entity: its partners (the other members of its cluster) in
//! the result, in the gold standard, and in both. If all entities are labelled, this gives the
//! usual pairwise scores. A list of pairs labels all entities, since one that is in no pair has no match.

use hashbrown::{HashMap, HashSet};
use serde::Serialize;
use tripletide_engine::distinct;

use crate::decisions::components;

/// A gold standard, with the rows of a result that have been recorded so far.
#[derive(Default)]
pub struct Gold {
    /// Each entity with its true cluster, or with a match.
    rows: Vec<(String, String)>,
    /// The number of each entity's cluster in the result.
    found: HashMap<String, u32>,
    numbers: HashMap<String, u32>,
}

/// How well a result agrees with a gold standard.
#[derive(Serialize)]
pub struct Quality {
    /// Correct pairs divided by predicted pairs; 1 if no pair is predicted.
    pub precision: f64,
    /// Correct pairs divided by true pairs; 1 if there is no true pair.
    pub recall: f64,
    /// The harmonic mean of precision and recall.
    pub f1: f64,
    /// The number of entities in the gold standard.
    pub labelled: usize,
    /// The number of labelled entities missing from the result. Their pairs count as not found.
    pub absent: usize,
}

impl Gold {
    /// A gold standard of entities, each with the name of its cluster or with an entity that it matches.
    pub fn new(rows: Vec<(String, String)>) -> Self {
        Self { rows: distinct(rows), ..Self::default() }
    }

    /// Records one row of the result.
    pub fn see(&mut self, entity: &str, cluster: &str) {
        let next = self.numbers.len() as u32;
        self.found.insert(entity.into(), *self.numbers.entry_ref(cluster).or_insert(next));
    }

    /// Scores the recorded rows. Fails with an entity that has two true clusters.
    pub fn quality(mut self) -> Result<Quality, String> {
        self.complete_ids();
        // Where clusters are named after a member, that member is listed with itself.
        let with_entities =
            self.rows.iter().filter(|(_, value)| self.found.contains_key(value)).count();
        let are_pairs =
            2 * with_entities > self.rows.len() && self.rows.iter().all(|(a, b)| a != b);
        let labels = if are_pairs { self.labels_of_pairs() } else { self.labels()? };

        let mut sizes = vec![0; self.numbers.len()];
        self.found.values().for_each(|&cluster| sizes[cluster as usize] += 1);
        let found = Vec::from_iter(
            labels.iter().filter_map(|&(entity, label)| Some((*self.found.get(entity)?, label))),
        );
        let partners = |clusters: &mut dyn Iterator<Item = u32>| {
            clusters.map(|it| sizes[it as usize] - 1).sum::<u64>()
        };
        let claimed = match are_pairs {
            true => partners(&mut self.found.values().copied()),
            false => partners(&mut found.iter().map(|it| it.0)),
        };
        let absent = labels.len() - found.len();
        let [right, real] =
            [ordered_pairs(found), ordered_pairs(labels.iter().map(|it| it.1).collect())];
        let share =
            |part: u64, whole: u64| if whole == 0 { 1.0 } else { part as f64 / whole as f64 };
        Ok(Quality {
            precision: share(right, claimed),
            recall: share(right, real),
            f1: share(2 * right, claimed + real),
            labelled: labels.len(),
            absent,
        })
    }

    fn labels(&self) -> Result<Vec<(&String, usize)>, String> {
        if let Some([(entity, _), _]) = self.rows.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(entity.clone());
        }
        let names = distinct(self.rows.iter().map(|(_, name)| name).collect());
        Ok(self
            .rows
            .iter()
            .map(|(entity, name)| (entity, names.partition_point(|it| *it < name)))
            .collect())
    }

    fn labels_of_pairs(&self) -> Vec<(&String, usize)> {
        let names = distinct(self.rows.iter().flat_map(|(a, b)| [a, b]).collect());
        let pairs = self
            .rows
            .iter()
            .map(|(a, b)| [a, b].map(|name| names.partition_point(|it| *it < name)));
        let roots = components(names.len(), pairs);
        names.into_iter().zip(roots).collect()
    }

    /// If a column has the bare ids of the records of one file, such as `7` for `crm/7`, gives it their names.
    fn complete_ids(&mut self) {
        if self.rows.iter().any(|(entity, _)| self.found.contains_key(entity)) {
            return;
        }
        let files = [0, 1].map(|side| {
            let ids: HashSet<&str> = self.rows.iter().map(|(a, b)| [a, b][side].as_str()).collect();
            let mut hits = HashMap::<&str, usize>::new();
            for (file, _) in self
                .found
                .keys()
                .filter_map(|name| name.split_once('/'))
                .filter(|it| ids.contains(it.1))
            {
                *hits.entry(file).or_default() += 1;
            }
            let most = hits.values().copied().max().filter(|most| 10 * most >= 9 * ids.len());
            hits.retain(|_, count| Some(*count) == most);
            hits.keys().next().filter(|_| hits.len() == 1).map(|file| format!("{file}/"))
        });
        // With one file, the second column may as well number the clusters.
        let is_second_named =
            files[0] != files[1] || self.rows.array_windows().any(|[a, b]| a.0 == b.0);
        for (a, b) in &mut self.rows {
            a.insert_str(0, files[0].as_deref().unwrap_or_default());
            b.insert_str(0, files[1].as_deref().filter(|_| is_second_named).unwrap_or_default());
        }
    }
}

/// The number of ordered pairs of equal `items`.
fn ordered_pairs<T: Ord>(mut items: Vec<T>) -> u64 {
    items.sort_unstable();
    items.chunk_by(|a, b| a == b).map(|same| (same.len() * (same.len() - 1)) as u64).sum()
}
