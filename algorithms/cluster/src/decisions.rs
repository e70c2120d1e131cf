//! A steward's decisions: pairs of entities that are the same, and pairs that are not.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::distinct;
use xxhash_rust::xxh3::xxh3_64;

/// All decisions in force. Every worker has them.
#[derive(Default)]
pub struct Decisions {
    /// Each pair in byte order, and whether its entities are the same.
    pairs: BTreeMap<[String; 2], bool>,
    entities: HashMap<String, Decided>,
    /// The size of the largest group.
    pub largest: usize,
}

/// What follows from the decisions for one entity.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Decided {
    /// The hash of the least name among the entities that it is the same as, directly or not.
    pub group: u64,
    /// The groups that it was said to differ from, sorted.
    apart: Vec<u64>,
}

impl Decided {
    /// Whether the two are the same, or were said to differ.
    pub fn with(&self, other: &Self) -> Option<bool> {
        let is_same = self.group == other.group;
        (is_same || self.apart.binary_search(&other.group).is_ok()).then_some(is_same)
    }
}

impl Decisions {
    /// The decisions that were `saved` as [text](Self::to_text), with `new` ones in place of those on the same pairs.
    /// Fails if they contradict each other.
    pub fn new(
        saved: &str,
        new: impl IntoIterator<Item = ([String; 2], Option<bool>)>,
    ) -> Result<Self, String> {
        let saved = saved.lines().filter_map(|line| {
            let mut cells = line.split('\t');
            Some(([cells.next()?.into(), cells.next()?.into()], cells.next()? == "yes"))
        });
        let mut pairs: BTreeMap<[String; 2], bool> = saved.collect();
        let mut given = HashMap::new();
        for (mut pair, answer) in new {
            pair.sort();
            if given.insert(pair.clone(), answer).is_some_and(|earlier| earlier != answer) {
                return Err(format!("{} and {} have two decisions; remove one", pair[0], pair[1]));
            }
            match answer {
                Some(is_same) => pairs.insert(pair, is_same),
                None => pairs.remove(&pair),
            };
        }
        let names = distinct(pairs.keys().flatten().collect());
        let place = |name: &String| names.partition_point(|other| *other < name);
        let ends = |pair: &[String; 2]| pair.each_ref().map(place);
        let roots = components(names.len(), pairs.iter().filter(|it| *it.1).map(|it| ends(it.0)));
        let group = |at: usize| xxh3_64(names[roots[at]].as_bytes());
        let mut apart = HashMap::<u64, Vec<u64>>::new();
        for (pair, _) in pairs.iter().filter(|it| !*it.1) {
            let [a, b] = ends(pair).map(group);
            if a == b {
                return Err(format!(
                    "{} and {} are decided to differ, but other decisions make them the same; change one, or answer it with forget",
                    pair[0], pair[1]
                ));
            }
            apart.entry(a).or_default().push(b);
            apart.entry(b).or_default().push(a);
        }
        let decided = |at: usize| Decided {
            group: group(at),
            apart: distinct(apart.get(&group(at)).cloned().unwrap_or_default()),
        };
        let entities =
            names.iter().enumerate().map(|(at, &name)| (name.clone(), decided(at))).collect();
        let mut sizes = vec![0; roots.len()];
        roots.iter().for_each(|&root| sizes[root] += 1);
        Ok(Self { entities, largest: sizes.into_iter().max().unwrap_or(0), pairs })
    }

    /// A line for each pair. Printed names have no tab and no line break.
    pub fn to_text(&self) -> String {
        let line = |([a, b], &is_same): (&[String; 2], _)| {
            format!("{a}\t{b}\t{}\n", if is_same { "yes" } else { "no" })
        };
        self.pairs.iter().map(line).collect()
    }

    pub fn about(&self, name: &str) -> Option<&Decided> {
        self.entities.get(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.entities.keys().map(String::as_str)
    }
}

/// For each of `count` items, the least one that `pairs` connect it to.
pub fn components(count: usize, pairs: impl Iterator<Item = [usize; 2]>) -> Vec<usize> {
    let mut parents = Vec::from_iter(0..count);
    for pair in pairs {
        let [a, b] = pair.map(|mut at| {
            while parents[at] != at {
                parents[at] = parents[parents[at]];
                at = parents[at];
            }
            at
        });
        parents[a.max(b)] = a.min(b);
    }
    for at in 0..count {
        parents[at] = parents[parents[at]];
    }
    parents
}
