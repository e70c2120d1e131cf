//! The figures that a report shows about a clustering.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use tripletide_engine::comm::Communicator;

use super::review::{is_shown, plain};
use crate::fit;
use crate::record::{Record, similarity};
use crate::state::State;

const LARGEST: usize = 10;
const MEMBERS: usize = 4;

/// A clustering at a glance.
#[derive(Default)]
#[non_exhaustive]
pub struct Overview {
    /// How many clusters there are of each size, by size.
    pub sizes: Vec<(i64, i64)>,
    /// For each twentieth of the scores from 0 to 1, how many sampled entities have their best candidate there: those that are alone in
    /// their cluster, and those that are not.
    pub scores: [[i64; 2]; 20],
    /// The threshold of the merge.
    pub threshold: f64,
    /// The largest clusters: the size of each, and its first members with their first values.
    pub largest: Vec<(usize, Vec<(String, String)>)>,
}

pub async fn overview(state: &State, comm: &Communicator) -> Overview {
    let config = state.config();
    let peers = state.peers(comm);
    let clusters = &state.grouping.clusters;
    let mut overview = Overview { threshold: config.merge_threshold.0, ..Overview::default() };

    let mut own = BTreeMap::<i64, i64>::new();
    let singles = state
        .matching
        .records
        .values()
        .filter(|record| clusters.place(record.id).1 == 1)
        .map(|_| 1);
    singles
        .chain(clusters.lists().map(|members| members.len() as i64))
        .for_each(|size| *own.entry(size).or_default() += 1);
    let mut sizes = BTreeMap::new();
    for (size, count) in comm.all_gather(own).await.into_iter().flatten() {
        *sizes.entry(size).or_default() += count;
    }
    overview.sizes = sizes.into_iter().collect();

    let anchors = fit::anchors(peers, &state.matching.records).await;
    let score = |a: &Record, b: &Record| {
        let may_merge = a.source.is_none() || a.source != b.source;
        Some((a.id, may_merge.then(|| similarity(config, &a.values, &b.values))??))
    };
    let scores = state
        .scorer(comm)
        .map_pairs(state.matching.candidates(peers, config, &anchors).await, score)
        .await;
    let best =
        scores.chunk_by(|a, b| a.0 == b.0).filter_map(|all| all.iter().max_by_key(|it| it.1));
    let best = best.map(|&(entity, score)| {
        (((score.share() * 20.0) as usize).min(19), clusters.place(entity).1 > 1)
    });
    for (bin, is_merged) in comm.all_gather(Vec::from_iter(best)).await.into_iter().flatten() {
        overview.scores[bin][usize::from(is_merged)] += 1;
    }

    let least = overview.sizes.iter().rev().scan(0, |seen, &(size, count)| {
        (std::mem::replace(seen, *seen + count) < LARGEST as i64).then_some(size)
    });
    let least = least.last().unwrap_or_default() as usize;
    let large = clusters.lists().filter(|members| members.len() >= least);
    let mut large = Vec::from_iter(
        large.map(|members| (Reverse(members.len()), state.name(members[0]), members)),
    );
    large.sort_unstable();
    let first = |(size, name, members): (_, _, &[_])| {
        (size, name, members[..members.len().min(MEMBERS)].to_vec())
    };
    let mut large =
        comm.all_gather(Vec::from_iter(large.into_iter().take(LARGEST).map(first))).await.concat();
    large.sort_unstable();
    large.truncate(LARGEST);
    let own = Vec::from_iter(
        large.iter().flat_map(|it| it.2.clone()).filter(|&it| peers.partition.owns(it)),
    );
    let spelled = super::spelled(state, comm, &own).await;
    let describe = |entity| {
        let fields = config.fields().enumerate().filter(|(_, field)| is_shown(config, field));
        let values = fields
            .map(|(field, _)| plain(config, &spelled[&entity].values, field))
            .filter(|it| !it.is_empty());
        (state.name(entity), Vec::from_iter(values.take(3)).join(" · "))
    };
    for (Reverse(size), _, members) in large {
        overview.largest.push((size, peers.ask(&members, describe).await));
    }
    overview
}
