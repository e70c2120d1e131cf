//! The rows of an explanation, phase by phase.

use std::cmp::Reverse;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;

use super::fused::{spell, type_groups};
use crate::config::{Config, Phase};
use crate::grouping::{Decision, Pass, Placement, Refusal};
use crate::matching::Edge;
use crate::record::{Packed, Record, Score, field_similarity, similarity, source_of};

/// A member of one of the two clusters.
#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub record: Arc<Record>,
    pub spelled: Packed,
    pub edges: Vec<Edge>,
    pub component: TermId,
    pub part: Option<Placement>,
    pub cluster: TermId,
}

/// The two ends of an edge, the edge, and its decision: `None` if the pass did not decide it,
/// `Some(None)` if it joined two clusters, and otherwise the refusal.
type Scored<'a> = ([&'a Member; 2], Edge, Option<Option<Refusal>>);

/// Builds the explanation for one pair of entities.
pub struct Explanation<'a> {
    config: &'a Config,
    /// The members of both clusters, in term order.
    members: &'a [Member],
    pub rows: Vec<[String; 5]>,
    /// The first finding that keeps the two clusters apart, with its phase.
    obstacle: Option<String>,
}

impl<'a> Explanation<'a> {
    pub fn new(config: &'a Config, members: &'a [Member]) -> Self {
        Self { config, members, rows: Vec::new(), obstacle: None }
    }

    fn note(&mut self, phase: &str, [a, b]: [&str; 2], score: Option<Score>, finding: &str) {
        let score = score.map(|score| score.to_string()).unwrap_or_default();
        self.rows.push([phase, a, b, &score, finding].map(String::from));
    }

    /// Adds a finding that separated two entities. `has_held` says that they are still in different
    /// clusters, so the finding can be the obstacle.
    fn part(
        &mut self,
        phase: &str,
        names: [&str; 2],
        score: Option<Score>,
        finding: &str,
        has_held: bool,
    ) {
        self.note(phase, names, score, finding);
        if has_held {
            self.obstacle.get_or_insert_with(|| format!("{phase}: {finding}"));
        }
    }

    pub fn compare(&mut self, a: &Member, b: &Member) {
        let config = self.config;
        let values = [&a.record.values, &b.record.values];
        let [x, y] = [a, b].map(|member| source_of(config, &member.name).0.unwrap_or_default());
        self.note("compare", [x, y], None, "source");
        let [x, y] = [a, b].map(|member| type_groups(config, member.record.types));
        self.note("compare", [&x, &y], None, "type groups");
        let score = similarity(config, values[0], values[1]);
        for (index, field) in config.fields().enumerate() {
            let [x, y] = [a, b].map(|member| spell(config, &member.spelled, index, usize::MAX));
            let missing = field.missing.filter(|_| score.is_some() && x.is_empty() != y.is_empty());
            let score = field_similarity(config, index, values[0], values[1])
                .or_else(|| field_similarity(config, index, &a.spelled, &b.spelled));
            let conflict = field.conflict.filter(|_| score == Some(Score(0)));
            let conflict = conflict
                .map(|factor| {
                    format!(", a conflict that multiplies the similarity by {}", factor.0)
                })
                .unwrap_or_default();
            let score = score.or(missing.map(|share| Score::new(share.0)));
            self.note(
                "compare",
                [&x, &y],
                score,
                &format!("{}, weight {}{conflict}", field.name, field.weight()),
            );
        }
        let finding = score.map_or("no similarity: they have no field in common", |_| "similarity");
        self.note("compare", [&a.name, &b.name], score, finding);
    }

    /// Each edge among the members once, with its decision, in the order that `pass` takes them.
    fn edges(&self, pass: Pass, decisions: &[Decision]) -> Vec<Scored<'a>> {
        let mut edges = Vec::new();
        for (at, near) in self.members.iter().enumerate() {
            for far in &self.members[at + 1..] {
                let Some(edge) = near.edges.iter().find(|edge| edge.other == far.record.id) else {
                    continue;
                };
                let decision =
                    decisions.iter().find(|(ends, _)| *ends == [near.record.id, edge.other]);
                edges.push(([near, far], *edge, decision.map(|(_, refusal)| *refusal)));
            }
        }
        edges.sort_by_key(|(_, edge, _)| Reverse(pass.priority(self.config, edge)));
        edges
    }

    pub fn links(&mut self, decisions: &[Decision]) {
        for ([near, far], edge, decision) in self.edges(Pass::Links, decisions) {
            let names = [&*near.name, &*far.name];
            let has_held = near.cluster != far.cluster;
            match decision.flatten() {
                _ if !edge.is_link => {}
                Some(refusal) => {
                    let phase = if refusal == Refusal::Source { "one-to-many" } else { "links" };
                    self.part(
                        phase,
                        names,
                        edge.score,
                        &format!("link dropped, as {}", self.reason(refusal)),
                        has_held,
                    );
                }
                None if Pass::Links.priority(self.config, &edge).is_some() => {
                    self.note("links", names, edge.score, "link kept")
                }
                None if edge.is_inside => self.part(
                    "same-source",
                    names,
                    edge.score,
                    "link dropped, as both are of one source",
                    has_held,
                ),
                None if edge.has_decided_end => self.note(
                    "links",
                    names,
                    edge.score,
                    "link of an entity with a decision, left to the merge",
                ),
                None => self.note("links", names, None, "link with no score, left to the merge"),
            }
        }
    }

    pub fn decomposition(&mut self) {
        let placed = || self.members.iter().filter_map(|member| Some((member, member.part?)));
        let placed: Vec<(&Member, Placement)> = placed().collect();
        for (at, &(member, part)) in placed.iter().enumerate() {
            let stranger = placed[..at].iter().find(|(other, theirs)| {
                other.component == member.component && theirs.type_group != part.type_group
            });
            if let Some((other, _)) = stranger
                .filter(|_| placed[..at].iter().all(|(_, p)| p.type_group != part.type_group))
            {
                let finding = "parted, as their type groups are not compatible";
                self.part(
                    "types",
                    [&other.name, &member.name],
                    None,
                    finding,
                    other.cluster != member.cluster,
                );
            }
        }
        for &(member, part) in placed.iter().filter(|(_, part)| part.removed.is_some()) {
            let has_held = placed.iter().any(|(other, theirs)| {
                theirs.type_group == part.type_group && other.cluster != member.cluster
            });
            let finding = format!(
                "removed from its group, as its mean similarity is below {}",
                self.config.refine_threshold.0
            );
            self.part("refine", [&member.name, ""], part.removed, &finding, has_held);
        }
    }

    pub fn merges(&mut self, decisions: &[Decision]) {
        for ([near, far], edge, decision) in self.edges(Pass::Merge, decisions) {
            let names = [&*near.name, &*far.name];
            let has_held = near.cluster != far.cluster;
            match decision {
                Some(None) if edge.is_confirmed => {
                    self.note("merge", names, edge.score, "merged, by a decision")
                }
                Some(None) if edge.is_link => {
                    self.note("merge", names, edge.score, "merged, with the bonus of their link")
                }
                Some(None) => self.note("merge", names, edge.score, "merged"),
                Some(Some(refusal)) => self.part(
                    "merge",
                    names,
                    edge.score,
                    &format!("not merged, as {}", self.reason(refusal)),
                    has_held,
                ),
                None if has_held && !edge.is_inside && self.config.runs(Phase::Merge) => {
                    self.part(
                        "merge",
                        names,
                        edge.score,
                        "not merged, as even the bonus of their link does not reach the threshold",
                        true,
                    );
                }
                None => {}
            }
        }
    }

    /// Adds the last row, which names the phase that decided the outcome.
    pub fn conclude(&mut self, a: &Member, b: &Member) {
        let leader = |member: &Member| member.part.map_or(member.record.id, |part| part.leader);
        let config = self.config;
        let source = a.record.source;
        let score = similarity(config, &a.record.values, &b.record.values);
        let decision = a.record.decision_with(&b.record);
        let finding = match self.obstacle.take() {
            _ if decision == Some(true) => "together, by a decision".into(),
            _ if decision == Some(false) => "apart, by a decision".into(),
            _ if a.cluster == b.cluster && leader(a) == leader(b) => "together, by links".into(),
            _ if a.cluster == b.cluster => "together, by merge".into(),
            Some(obstacle) => format!("apart, by {obstacle}"),
            None if source.is_some() && source == b.record.source => {
                "apart, by same-source: both are of one source".into()
            }
            None if !config.runs(Phase::Merge) => "apart, by links: none joins them".into(),
            None if score < Some(config.merge_threshold()) => {
                format!(
                    "apart, by merge: no link, and their similarity is below {}",
                    config.merge_threshold.0
                )
            }
            None => "apart, by blocking: no link, and they share no block, or are too far apart in a large one".into(),
        };
        self.note("result", [&a.name, &b.name], score, &finding);
    }

    fn reason(&self, refusal: Refusal) -> String {
        match refusal {
            Refusal::Source => "their clusters already share a source".into(),
            Refusal::Different => "members of their clusters are declared different".into(),
            Refusal::Decided => "a decision keeps members of their clusters apart".into(),
            Refusal::Types => "the type groups of their clusters are not compatible".into(),
            Refusal::Size => format!("a cluster holds at most {}", self.config.max_size.0),
            Refusal::Dissimilar(score) => format!("their clusters as a whole score {score}"),
        }
    }
}
