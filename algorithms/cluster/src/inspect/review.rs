//! Lists the pairs that a steward should look at.
//!
//! A pair had to reach a *bar*: the threshold, or the score of a rival that has taken the place of one of its ends. The closer its
//! score is to the bar, the more doubtful it is. A merged pair is listed if it is the best tie of an entity to its cluster,
//! and of the pairs between two clusters only the best is.

use std::cmp::Reverse;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;
use tripletide_engine::sink::Kind;

use super::PartitionedTable;
use super::fused::spellings;
use crate::config::{Config, Field, Share};
use crate::decisions::Decided;
use crate::matching::{Edge, either_way};
use crate::record::{Packed, Record, Score, Source, Types, normalise};
use crate::state::State;

/// A pair is doubtful if its score is nearer to its bar than this.
const MARGIN: f64 = 0.15;
/// How many values of a field are shown.
const VALUES: usize = 3;

/// A pair, as seen from one end.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Half {
    other: TermId,
    /// The leaders of the two clusters, in the order of their ids.
    clusters: [TermId; 2],
    /// The hashes of the two names, sorted, which break ties.
    hashes: [u64; 2],
    score: Score,
    bar: Score,
    is_listed: bool,
}

/// What a review needs to know of the other end of a pair.
#[derive(Clone, Serialize, Deserialize)]
struct Brief {
    leader: TermId,
    source: Option<Source>,
    types: Types,
    name_hash: u64,
    decided: Option<Box<Decided>>,
}

impl Half {
    fn is_merged(&self) -> bool {
        self.clusters[0] == self.clusters[1]
    }

    /// From 1 for a pair at its bar, to 0 at the margin. A pair that a constraint has kept apart is always in some doubt.
    fn doubt(&self) -> f64 {
        let doubt = 1.0 - (self.score.share() - self.bar.share()).abs() / MARGIN;
        if self.is_merged() || self.score < self.bar { doubt } else { doubt.max(0.01) }
    }
}

pub async fn review(state: &State, comm: &Communicator) -> PartitionedTable {
    let config = state.config();
    let pairs = doubtful(state, comm).await;
    let ends = distinct(pairs.iter().flat_map(|(entity, half)| [*entity, half.other]).collect());
    let own = state.peers(comm).notify(ends.iter().copied()).await;
    let spelled = super::spelled(state, comm, &own).await;
    let about = |entity| (state.name(entity), spelled[&entity].values.clone());
    let about: HashMap<TermId, (String, Packed)> =
        ends.iter().copied().zip(state.peers(comm).ask(&ends, about).await).collect();

    let fields =
        Vec::from_iter(config.fields().enumerate().filter(|(_, field)| is_shown(config, field)));
    let headings =
        Vec::from_iter(fields.iter().flat_map(|(_, field)| {
            ["first", "second"].map(|side| format!("{side} {}", field.name))
        }));
    let own = [
        ("decision", Kind::Text),
        ("first", Kind::Term),
        ("second", Kind::Term),
        ("merged", Kind::Text),
        ("score", Kind::Float),
        ("doubt", Kind::Float),
    ];
    let mut table = PartitionedTable::new(
        Kind::Term,
        own.into_iter().chain(headings.iter().map(|it| (&**it, Kind::Text))),
    );
    for (entity, half) in pairs {
        let mut sides = [&about[&entity], &about[&half.other]];
        sides.sort_by_key(|(name, _)| name);
        let [(first, _), (second, _)] = sides;
        let merged = if half.is_merged() { "yes" } else { "no" };
        let key = format!("{:.6} {first} {second}", 1.0 - half.doubt());
        let own = [
            &*key,
            "",
            first,
            second,
            merged,
            &half.score.to_string(),
            &format!("{:.3}", half.doubt()),
        ];
        own.iter().for_each(|cell| table.rows.text(cell.as_bytes()));
        for &(field, _) in &fields {
            sides
                .iter()
                .for_each(|(_, values)| table.rows.text(plain(config, values, field).as_bytes()));
        }
    }
    table
}

/// Whether `field` has anything that the other fields do not show.
pub fn is_shown(config: &Config, field: &Field) -> bool {
    let others = || {
        config.fields().filter(|other| {
            other.name != field.name && !other.is_derived() && other.paths.len() < field.paths.len()
        })
    };
    let is_covered = field.join
        && field.paths.iter().all(|path| others().any(|other| other.paths.contains(path)));
    !field.is_derived() && !is_covered
}

/// The first values of a field, as text without the quotes of literals.
pub fn plain(config: &Config, values: &Packed, field: usize) -> String {
    let texts = spellings(config, values, field).take(VALUES);
    let texts = texts
        .map(|text| if text.starts_with('"') { normalise::lexical(&text).into() } else { text });
    Vec::from_iter(texts).join(" | ")
}

/// Each doubtful pair once, on any worker.
async fn doubtful(state: &State, comm: &Communicator) -> Vec<(TermId, Half)> {
    let peers = state.peers(comm);
    let threshold = state.config().merge_threshold();
    let lower = Config {
        merge_threshold: Share((threshold.share() - MARGIN).max(0.05)),
        ..state.config().clone()
    };
    let edges = state.matching.edges_under(peers, &lower, &state.reading).await;
    let records = &state.matching.records;
    let leader = |entity| state.grouping.clusters.place(entity).0;
    let others = distinct(
        records.values().flat_map(|record| edges.of(record.id)).map(|edge| edge.other).collect(),
    );
    let brief = |entity| {
        let Record { source, types, name_hash, ref decided, .. } = **records.get(entity)?;
        Some(Brief { leader: leader(entity), source, types, name_hash, decided: decided.clone() })
    };
    let briefs = peers.ask(&others, brief).await;

    let mut halves = Vec::new();
    for Record { id, types, name_hash, decided, .. } in records.values().map(|record| &**record) {
        let far = |edge: &Edge| {
            Some((
                edge.other,
                edge.score?,
                briefs[others.binary_search(&edge.other).ok()?].as_ref()?,
            ))
        };
        let all = Vec::from_iter(edges.of(*id).iter().filter_map(far));
        let ties = || all.iter().filter(|(_, _, far)| far.leader == leader(*id));
        let best_tie = ties().max_by_key(|(_, score, far)| (*score, far.name_hash)).map(|it| it.0);
        for &(other, score, far) in &all {
            let is_merged = far.leader == leader(*id);
            let rivals = ties().filter(|(_, _, tie)| {
                !is_merged && far.source.is_some() && tie.source == far.source
            });
            let is_decided = decided
                .as_ref()
                .zip(far.decided.as_ref())
                .is_some_and(|(a, b)| a.with(b).is_some());
            let half = Half {
                other,
                clusters: [leader(*id).min(far.leader), leader(*id).max(far.leader)],
                hashes: [far.name_hash.min(*name_hash), far.name_hash.max(*name_hash)],
                score,
                bar: rivals.map(|it| it.1).fold(threshold, Score::max),
                is_listed: !is_decided
                    && if is_merged {
                        best_tie == Some(other)
                    } else {
                        types.meet(far.types).is_some()
                    },
            };
            let (first, second) = either_way(*id, other);
            halves.extend(
                (half.doubt() > 0.0 || !is_merged)
                    .then_some((first, Half { other: second, ..half })),
            );
        }
    }
    let mut halves = comm.route(halves, |(_, half)| peers.partition.owner(half.clusters[0])).await;
    halves.sort_unstable_by_key(|(_, half)| (half.clusters, Reverse(half.score), half.hashes));
    let mut pairs = Vec::new();
    for between in halves.chunk_by(|a, b| a.1.clusters == b.1.clusters) {
        let count = if between[0].1.is_merged() { usize::MAX } else { 1 };
        let whole = |both: &[(TermId, Half)]| {
            let [(entity, a), (_, b)] = [both[0], both[both.len() - 1]];
            (entity, Half { bar: a.bar.max(b.bar), is_listed: a.is_listed || b.is_listed, ..a })
        };
        pairs.extend(between.chunk_by(|a, b| a.1.hashes == b.1.hashes).take(count).map(whole));
    }
    pairs.retain(|(_, half)| half.is_listed && half.doubt() > 0.0);
    pairs
}
