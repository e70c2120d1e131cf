//! Compares a sample of entities, the *anchors*, with their nearest candidates. Worker 0 gets how each pair agrees in
//! each field, and no values.

use std::cmp::Reverse;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;

use super::{Model, is_drawn};
use crate::matching::{Matching, Pair, Scorer, either_way};
use crate::peers::Peers;
use crate::record::{Agreement, Record, Records, Source, agreements, similarity, source_hash};

/// About this many entities are anchors, in equal parts from each source.
const ANCHORS: usize = 4000;
/// An anchor keeps this many candidates of each source.
const KEPT: usize = 48;
/// This many of its own source compete with it for this many of each other source.
const RIVALS: usize = 4;

pub struct Evidence {
    /// The sampled entities, in the order of the hashes of their names.
    pub nodes: Vec<Node>,
    pub pairs: Vec<Compared>,
}

#[derive(Clone, Copy)]
pub struct Node {
    /// Its place among the sources of the model, or their number for any other.
    pub source: usize,
    pub is_anchor: bool,
}

pub struct Compared {
    /// Places among the nodes.
    pub ends: [usize; 2],
    pub fields: Vec<Agreement>,
}

/// The hash of an entity's name, and its source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct End(u64, Option<Source>);

/// The own entities that are in the sample.
pub async fn anchors(peers: Peers<'_>, records: &Records) -> Vec<TermId> {
    let mut own = HashMap::<Option<Source>, usize>::new();
    records.values().for_each(|record| *own.entry(record.source).or_default() += 1);
    let mut counts = HashMap::<Option<Source>, usize>::new();
    for (source, count) in peers.comm.all_gather(Vec::from_iter(own)).await.into_iter().flatten() {
        *counts.entry(source).or_default() += count;
    }
    // Very many sources share one quota.
    let total = counts.values().sum();
    let is_anchor = |record: &Record| match counts.len() {
        ..=16 => is_drawn(record.name_hash, ANCHORS / counts.len(), counts[&record.source]),
        _ => is_drawn(record.name_hash, ANCHORS, total),
    };
    records.values().filter(|record| is_anchor(record)).map(|record| record.id).collect()
}

impl Evidence {
    /// `None` on all workers but the first. The records must tell their sources.
    pub async fn gather(scorer: Scorer<'_>, matching: &Matching, model: &Model) -> Option<Self> {
        let Scorer { peers, config, records, .. } = scorer;
        let anchors = anchors(peers, records).await;
        let pairs = nearest(scorer, matching.candidates(peers, config, &anchors).await).await;
        let pairs = peers.deliver(pairs.into_iter().map(|(a, b)| either_way(a, b))).await;
        let compare = |a: &Record, b: &Record| {
            let mut ends = [a, b].map(|it| End(it.name_hash, it.source));
            ends.sort_unstable();
            Some((ends, Vec::from_iter(agreements(config, &a.values, &b.values))))
        };
        let mut pairs = peers.comm.route(scorer.map_pairs(pairs, compare).await, |_| 0).await;
        let anchors =
            anchors.iter().filter_map(|&it| records.get(it)).map(|it| End(it.name_hash, it.source));
        let anchors = distinct(peers.comm.route(anchors, |_| 0).await);

        pairs.sort_unstable_by_key(|(ends, _)| *ends);
        let ends = distinct(
            pairs.iter().flat_map(|(ends, _)| *ends).chain(anchors.iter().copied()).collect(),
        );
        let sources = Vec::from_iter(model.sources.iter().map(|source| source_hash(&source.name)));
        let node = |end: &End| Node {
            source: sources.iter().position(|it| *it == end.1).unwrap_or(sources.len()),
            is_anchor: anchors.binary_search(end).is_ok(),
        };
        let compared = |(pair, fields): ([End; 2], _)| Compared {
            ends: pair.map(|it| ends.partition_point(|end| *end < it)),
            fields,
        };
        (peers.comm.index() == 0).then(|| Self {
            nodes: ends.iter().map(node).collect(),
            pairs: pairs.into_iter().map(compared).collect(),
        })
    }
}

/// Each anchor with its nearest `candidates`. Those of other sources are also paired with the nearest of the anchor's own,
/// which compete with it for them.
async fn nearest(scorer: Scorer<'_>, candidates: Vec<Pair>) -> Vec<Pair> {
    let score = |a: &Record, b: &Record| {
        let score = similarity(scorer.config, &a.values, &b.values)?;
        Some((a.id, (a.source != b.source, b.source), Reverse(score), b.name_hash, b.id))
    };
    let mut scored = scorer.map_pairs(candidates, score).await;
    scored.sort_unstable();
    let mut pairs = Vec::new();
    for all in scored.chunk_by(|a, b| a.0 == b.0) {
        let mut rivals = SmallVec::<[TermId; 4]>::new();
        for of_source in all.chunk_by(|a, b| a.1 == b.1) {
            pairs.extend(of_source.iter().take(KEPT).map(|it| (it.0, it.4)));
            let best = of_source.iter().map(|it| it.4);
            match of_source[0].1.0 {
                false => rivals.extend(best.take(RIVALS)),
                true => pairs.extend(
                    best.take(RIVALS)
                        .flat_map(|other| rivals.iter().map(move |&rival| (rival, other))),
                ),
            }
        }
    }
    pairs
}
