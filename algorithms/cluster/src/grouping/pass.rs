//! The rules of the two passes that join entities: along links, and by similarity.
//!
//! Both take edges best first, with ties in term order, and join the two clusters at the ends of an
//! edge unless a rule forbids it. Each edge has one turn.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tripletide_engine::terms::TermId;

use crate::config::{Compare, Config, Phase};
use crate::matching::Edge;
use crate::record::{Record, Score, Source, Types, representative, similarity, term_order};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    /// Connected components of the links, less those that are 1:n.
    Links,
    /// The merge of the groups that decomposition leaves.
    Merge,
}

/// Why two clusters stay apart.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    Source,
    Different,
    Types,
    Size,
    Dissimilar(Score),
}

/// An edge that waits for its turn in a cluster.
#[derive(Clone, Serialize, Deserialize)]
pub struct Turn {
    pub priority: Score,
    /// In term order, as the names are.
    pub ends: [TermId; 2],
    names: [Arc<str>; 2],
    far_source: Option<Source>,
    is_link: bool,
}

/// A cluster while it grows.
#[derive(Serialize, Deserialize)]
pub struct Growing {
    pub members: SmallVec<[Arc<Record>; 2]>,
    pub turns: BinaryHeap<Turn>,
    sources: SmallVec<[Source; 2]>,
    types: Types,
    different: Vec<TermId>,
    /// The leader and size of the cluster that all members were in, if none of them has changed.
    pub origin: Option<(TermId, u32)>,
}

impl Pass {
    /// The rank of an edge of `record`, if it takes part in this pass. A link with no score has no
    /// evidence for or against it. It comes last in the merge, and so follows its partner.
    pub fn priority(self, config: &Config, record: &Record, edge: &Edge) -> Option<Score> {
        let is_inside = record.source.is_some() && record.source == edge.source;
        if is_inside && config.runs(Phase::SameSource) {
            return None;
        }
        match (self, edge.score, config.runs(Phase::Merge)) {
            (Self::Links, None, true) | (Self::Merge, _, false) => None,
            (Self::Links, score, _) => edge.is_link.then_some(score.unwrap_or(Score(0))),
            (Self::Merge, None, true) => Some(Score(0)),
            (Self::Merge, Some(score), true) => Some(config.with_bonus(score, edge.is_link))
                .filter(|score| *score >= config.merge_threshold()),
        }
    }

    fn keeps_sources_apart(self, config: &Config) -> bool {
        self == Self::Merge || config.runs(Phase::OneToMany)
    }

    /// Whether `cluster` can tell on its own that `turn` leads to a source that it has.
    pub fn rules_out(self, config: &Config, cluster: &Growing, turn: &Turn) -> bool {
        self.keeps_sources_apart(config)
            && turn.far_source.is_some_and(|source| cluster.sources.contains(&source))
    }

    /// What keeps two clusters apart in `turn`, other than their size.
    pub fn refusal(
        self,
        config: &Config,
        a: &Growing,
        b: &Growing,
        turn: &Turn,
    ) -> Option<Refusal> {
        let vetoes = |a: &Growing, b: &Growing| {
            a.different.iter().any(|&id| b.members.iter().any(|member| member.id == id))
        };
        if self.keeps_sources_apart(config) && a.sources.iter().any(|s| b.sources.contains(s)) {
            return Some(Refusal::Source);
        }
        if vetoes(a, b) || vetoes(b, a) {
            return Some(Refusal::Different);
        }
        if self == Self::Links {
            return None;
        }
        if a.types.meet(b.types).is_none() {
            return Some(Refusal::Types);
        }
        let score = closeness(config, &a.members, &b.members)?;
        let is_low = config.with_bonus(score, turn.is_link) < config.merge_threshold();
        is_low.then_some(Refusal::Dissimilar(score))
    }
}

/// The similarity of two clusters, where it can be less than that of the edge between them.
fn closeness(config: &Config, a: &[Arc<Record>], b: &[Arc<Record>]) -> Option<Score> {
    match config.compare {
        _ if a.len() + b.len() == 2 => None,
        Compare::Closest => None,
        Compare::Mean => Score::mean(
            a.iter()
                .flat_map(|a| b.iter().filter_map(|b| similarity(config, &a.values, &b.values))),
        ),
        Compare::Representatives => {
            similarity(config, &representative(config, a), &representative(config, b))
        }
    }
}

impl Turn {
    pub fn new(record: &Record, edge: &Edge, priority: Score) -> Self {
        let mut ends = [record.id, edge.other];
        let mut names = [Arc::clone(&record.name), Arc::clone(&edge.name)];
        if !edge.is_later {
            ends.reverse();
            names.reverse();
        }
        Self { priority, ends, names, far_source: edge.source, is_link: edge.is_link }
    }
}

/// The greatest turn is the next.
impl Ord for Turn {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_name = |end: usize| match self.ends[end] == other.ends[end] {
            true => Ordering::Equal,
            false => term_order(&other.names[end], &self.names[end]),
        };
        self.priority.cmp(&other.priority).then_with(|| by_name(0)).then_with(|| by_name(1))
    }
}

impl PartialOrd for Turn {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Turn {
    fn eq(&self, other: &Self) -> bool {
        self.ends == other.ends
    }
}

impl Eq for Turn {}

impl Growing {
    pub fn new(record: &Arc<Record>, turns: Vec<Turn>, origin: Option<(TermId, u32)>) -> Self {
        Self {
            members: [Arc::clone(record)].into_iter().collect(),
            turns: turns.into(),
            sources: record.source.into_iter().collect(),
            types: record.types,
            different: record.different.to_vec(),
            origin,
        }
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.members.append(&mut other.members);
        self.turns.append(&mut other.turns);
        other.sources.retain(|source| !self.sources.contains(source));
        self.sources.append(&mut other.sources);
        self.types.0 &= other.types.0;
        self.different.append(&mut other.different);
        self.origin = self.origin.filter(|origin| Some(*origin) == other.origin);
    }

    /// Whether this is a cluster that there was before, with the same records and edges.
    pub fn is_as_before(&self) -> bool {
        self.origin.is_some_and(|(_, size)| size as usize == self.members.len())
    }
}
