//! The rules of the two passes that join entities: along links, and by similarity.
//!
//! Like Kruskal's algorithm, both passes take edges best first, with ties in term order. They join
//! the clusters at the two ends of an edge unless a constraint forbids it. Each edge is considered
//! once, in its *turn*.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tripletide_engine::dictionary::TermId;

use crate::config::{Compare, Config, Phase};
use crate::matching::Edge;
use crate::record::{Record, Score, Source, Types, representative, similarity};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    /// Connected components of the links, without one-to-many links.
    Links,
    /// The merge of the groups that decomposition leaves.
    Merge,
}

/// Why two clusters stay apart.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    Source,
    Different,
    Decided,
    Types,
    Size,
    Dissimilar(Score),
}

/// An edge in a cluster's priority queue. The greatest is considered next.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct QueuedEdge {
    priority: Score,
    /// The ends in term order, and their ranks.
    pub ends: [TermId; 2],
    ranks: [u32; 2],
    /// The worker on which the clusters at the two ends meet.
    pub worker: u16,
    far_source: Option<Source>,
    is_link: bool,
}

/// An entity in a cluster, with its record.
#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    /// The entity's position in term order among the entities of this run of the pass.
    pub rank: u32,
    pub id: TermId,
    pub record: Arc<Record>,
}

pub type Members = SmallVec<[Member; 2]>;

/// A cluster under construction, with its remaining edges and its constraints.
#[derive(Serialize, Deserialize)]
pub struct PartialCluster {
    pub members: Members,
    pub turns: BinaryHeap<QueuedEdge>,
    sources: SmallVec<[Source; 2]>,
    types: Types,
    different: Vec<TermId>,
    /// The leader and size of the old cluster, if all members come from the same one and none of
    /// them has changed.
    pub origin: Option<(TermId, u32)>,
    /// Whether the steward has decided anything about a member.
    has_decided: bool,
    /// The clusters that were too dissimilar since this one last grew, each by its first member and its size. Two large
    /// clusters can have many edges between them.
    dissimilar: Vec<((TermId, u32), Score)>,
}

/// The priority of an edge that the steward has confirmed, which is above any other.
const CONFIRMED: Score = Score(u32::MAX);

impl Pass {
    /// The priority of an edge, or `None` if the edge takes no part in this pass.
    ///
    /// A link with no score has no evidence for or against it. It is deferred to the end of the
    /// merge, so that its entity joins whichever cluster its partner has ended up in. The links of an entity with
    /// a decision wait for the merge too, where decisions come first.
    pub fn priority(self, config: &Config, edge: &Edge) -> Option<Score> {
        if edge.is_confirmed || (edge.has_decided_end && self == Self::Links) {
            return (self == Self::Merge).then_some(CONFIRMED);
        } else if edge.is_inside && config.runs(Phase::SameSource) {
            return None;
        }
        match (self, edge.score, config.runs(Phase::Merge)) {
            (Self::Links, None, true) => None,
            (Self::Merge, score, false) => {
                (edge.is_link && edge.has_decided_end).then_some(score.unwrap_or(Score(0)))
            }
            (Self::Links, score, _) => edge.is_link.then_some(score.unwrap_or(Score(0))),
            (Self::Merge, None, true) => Some(Score(0)),
            (Self::Merge, Some(score), true) => Some(config.with_bonus(score, edge.is_link))
                .filter(|score| *score >= config.merge_threshold()),
        }
    }

    fn keeps_sources_apart(self, config: &Config) -> bool {
        self == Self::Merge || config.runs(Phase::OneToMany)
    }

    /// A reason to refuse `turn` that `cluster` can find without seeing the other cluster.
    pub fn rules_out(
        self,
        config: &Config,
        cluster: &PartialCluster,
        turn: &QueuedEdge,
    ) -> Option<Refusal> {
        let has_source = turn.far_source.is_some_and(|source| cluster.sources.contains(&source));
        let is_full = cluster.members.len() >= config.max_size.0;
        (has_source && self.keeps_sources_apart(config))
            .then_some(Refusal::Source)
            .or(is_full.then_some(Refusal::Size))
            .filter(|_| turn.priority != CONFIRMED)
    }

    /// The reason, other than size, not to join two clusters along the edge `turn`, if there is
    /// one.
    pub fn refusal(
        self,
        config: &Config,
        a: &mut PartialCluster,
        b: &PartialCluster,
        turn: &QueuedEdge,
    ) -> Option<Refusal> {
        let is_apart =
            |a: &Member| b.members.iter().any(|b| a.record.decision_with(&b.record) == Some(false));
        if turn.priority == CONFIRMED {
            return None;
        } else if a.has_decided && b.has_decided && a.members.iter().any(is_apart) {
            return Some(Refusal::Decided);
        }
        let vetoes = |a: &PartialCluster, b: &PartialCluster| {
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
        let other = (b.members[0].id, b.members.len() as u32);
        let known = a.dissimilar.iter().find(|it| it.0 == other).map(|it| it.1);
        let score = known.or_else(|| closeness(config, &a.members, &b.members))?;
        let is_low = config.with_bonus(score, turn.is_link) < config.merge_threshold();
        a.dissimilar.extend((is_low && known.is_none()).then_some((other, score)));
        is_low.then_some(Refusal::Dissimilar(score))
    }
}

/// The similarity of two clusters under the linkage criterion. `None` means that the edge's score
/// alone decides, as it does for two singletons and for `closest`.
fn closeness(config: &Config, a: &[Member], b: &[Member]) -> Option<Score> {
    let score = |a: &Member, b: &Member| similarity(config, &a.record.values, &b.record.values);
    let fused = |members: &[Member]| {
        let mut members: Vec<&Member> = members.iter().collect();
        members.sort_unstable_by_key(|member| member.rank);
        representative(config, members.into_iter().map(|member| &*member.record).collect())
    };
    match config.compare {
        _ if a.len() + b.len() == 2 => None,
        Compare::Closest => None,
        Compare::Mean => Score::mean(a.iter().flat_map(|a| b.iter().filter_map(|b| score(a, b)))),
        Compare::Representatives => similarity(config, &fused(a), &fused(b)),
    }
}

impl QueuedEdge {
    /// Each of `ends` is the rank and the id of an entity. `far_source` is the source of the end
    /// that is outside the cluster.
    pub fn new(
        priority: Score,
        mut ends: [(u32, TermId); 2],
        worker: usize,
        far_source: Option<Source>,
        is_link: bool,
    ) -> Self {
        ends.sort_unstable();
        Self {
            priority,
            ends: ends.map(|end| end.1),
            ranks: ends.map(|end| end.0),
            worker: worker as u16,
            far_source,
            is_link,
        }
    }
}

impl Ord for QueuedEdge {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.priority, other.ranks).cmp(&(other.priority, self.ranks))
    }
}

impl PartialOrd for QueuedEdge {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for QueuedEdge {
    fn eq(&self, other: &Self) -> bool {
        self.ends == other.ends
    }
}

impl Eq for QueuedEdge {}

impl PartialCluster {
    pub fn new(member: Member, turns: Vec<QueuedEdge>, origin: Option<(TermId, u32)>) -> Self {
        Self {
            turns: turns.into(),
            sources: member.record.source.into_iter().collect(),
            types: member.record.types,
            different: member.record.different.to_vec(),
            has_decided: member.record.decided.is_some(),
            dissimilar: Vec::new(),
            members: [member].into_iter().collect(),
            origin,
        }
    }

    pub fn absorb(&mut self, mut other: Self) {
        self.members.append(&mut other.members);
        self.turns.append(&mut other.turns);
        other.sources.retain(|source| !self.sources.contains(source));
        self.sources.append(&mut other.sources);
        // Only a decision joins clusters whose types do not meet.
        self.types = self.types.meet(other.types).unwrap_or(Types(self.types.0 | other.types.0));
        self.has_decided |= other.has_decided;
        self.dissimilar.clear();
        self.different.append(&mut other.different);
        self.origin = self.origin.filter(|origin| Some(*origin) == other.origin);
    }

    /// Whether this cluster equals an old one, with the same members, records and edges.
    pub fn is_as_before(&self) -> bool {
        self.origin.is_some_and(|(_, size)| size as usize == self.members.len())
    }
}
