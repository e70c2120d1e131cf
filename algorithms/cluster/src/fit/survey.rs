//! The sources of a graph, and a sample of their entities with all their literals. Every worker gets it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::printed::{RDF_TYPE, local_name};
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::distinct;
use tripletide_engine::graph::Triple;
use tripletide_engine::operator::TripleIndex;
use xxhash_rust::xxh3::xxh3_64;

use super::is_drawn;
use super::model::{SourceModel, VOCABULARY};
use crate::config::Config;
use crate::peers::Peers;
use crate::record::source_of;

/// About this many entities are sampled, in equal parts from each source.
const SAMPLED: usize = 2000;
/// The largest sources are looked at one by one, and the others as one.
const MOST_SOURCES: usize = 16;
/// If all entities have one host and at most this many namespaces, those are the sources.
const MOST_NAMESPACES: usize = 8;

pub struct Survey {
    /// How many subjects have a literal.
    pub subjects: usize,
    /// By name.
    pub sources: Vec<SourceModel>,
    pub rows: Vec<Row>,
}

/// A sampled entity.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Row {
    hash: u64,
    /// Its place among the sources, or their number for any other.
    pub source: usize,
    /// The predicate and the printed term of each literal and each class, sorted.
    pub cells: Vec<(String, String)>,
}

impl Survey {
    pub async fn take(peers: Peers<'_>, config: &Config, graph: &TripleIndex) -> Self {
        let triples = graph.triples();
        let terms = graph.dictionary();
        let has_value = |&subject: &TermId| triples.of(subject).any(|it| it.object.is_literal());
        let subjects = Vec::from_iter(triples.subjects().filter(has_value));
        let names = terms.texts(&subjects);
        let (sources, total) = sources(peers, config, &names).await;
        let others = total - sources.iter().map(|source| source.entities).sum::<usize>();
        let quota = SAMPLED / sources.len().max(1);
        let least = sources
            .iter()
            .map(|source| source.entities)
            .chain((others > 0).then_some(others))
            .min();
        let class = terms.find_all(peers.comm, [RDF_TYPE]).await[0];

        let mut drawn = Vec::new();
        for (&subject, name) in subjects.iter().zip(names.strings()) {
            let hash = xxh3_64(name.as_bytes());
            if !is_drawn(hash, quota, least.unwrap_or(0)) {
                continue;
            }
            let own = |it: &SourceModel| {
                Some(&*it.name)
                    == if it.is_namespace { namespace(name) } else { source_of(config, name).0 }
            };
            let source = sources.iter().position(own).unwrap_or(sources.len());
            if is_drawn(hash, quota, sources.get(source).map_or(others, |it| it.entities)) {
                let is_wanted = |it: &Triple| it.object.is_literal() || Some(it.predicate) == class;
                drawn.push((hash, source, Vec::from_iter(triples.of(subject).filter(is_wanted))));
            }
        }
        let ids =
            drawn.iter().flat_map(|it| &it.2).flat_map(|triple| [triple.predicate, triple.object]);
        let texts = terms.fetch(peers.comm, &Vec::from_iter(ids)).await;
        let mut texts = texts.strings().map(String::from);
        let row = |(hash, source, triples): (_, _, Vec<Triple>)| {
            let cells = triples.iter().filter_map(|_| texts.next().zip(texts.next()));
            Row { hash, source, cells: distinct(cells.collect()) }
        };
        let mut rows =
            peers.comm.all_gather(Vec::from_iter(drawn.into_iter().map(row))).await.concat();
        rows.sort_unstable();

        let vocabulary = VOCABULARY.map(|name| graph.full_name(name));
        let is_instance = |row: &Row| !row.cells.iter().any(|(_, term)| vocabulary.contains(term));
        if rows.iter().any(is_instance) {
            rows.retain(is_instance);
        }
        Self { subjects: total, sources, rows }
    }
}

/// An IRI without its last part.
fn namespace(name: &str) -> Option<&str> {
    name.strip_suffix(local_name(name)).filter(|_| name.contains("://"))
}

/// The largest sources of the `names` of all workers, and the number of those names.
async fn sources(peers: Peers<'_>, config: &Config, names: &TextList) -> (Vec<SourceModel>, usize) {
    let [total] = peers.comm.all_reduce([names.len()]).await;
    let mut counts =
        count(peers, names.strings().filter_map(|name| source_of(config, name).0), usize::MAX)
            .await;
    let mut is_namespace = false;
    if counts.len() == 1 && !config.is_own("sources") {
        let spaces = count(peers, names.strings().filter_map(namespace), MOST_NAMESPACES).await;
        is_namespace =
            (2..=MOST_NAMESPACES).contains(&spaces.len()) && spaces.iter().all(|it| it.1 > 1);
        counts = if is_namespace { spaces } else { counts };
    }
    counts.sort_by_key(|(_, count)| Reverse(*count));
    counts.truncate(MOST_SOURCES);
    counts.sort();
    let source =
        |(name, entities)| SourceModel { name, is_namespace, entities, has_duplicates: false };
    (counts.into_iter().map(source).collect(), total)
}

/// How often all workers have each key, by key. A worker stops once it has seen more than `most` keys.
async fn count(
    peers: Peers<'_>,
    keys: impl Iterator<Item = &str>,
    most: usize,
) -> Vec<(String, usize)> {
    let mut own = hashbrown::HashMap::<String, usize>::new();
    for key in keys {
        *own.entry_ref(key).or_default() += 1;
        if own.len() > most {
            break;
        }
    }
    let mut all = BTreeMap::new();
    for (key, count) in peers.comm.all_gather(Vec::from_iter(own)).await.into_iter().flatten() {
        *all.entry(key).or_default() += count;
    }
    all.into_iter().collect()
}
