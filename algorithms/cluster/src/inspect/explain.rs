//! Why two entities are together or apart.
//!
//! No history is kept. Both passes run again on just the two clusters, which gives the verdicts that
//! the whole run gave.

use std::cmp::Reverse;
use std::sync::Arc;

use tripletide_engine::mesh::Mesh;
use tripletide_engine::table::Kind;
use tripletide_engine::terms::TermId;

use super::Sheet;
use super::fused::{spell, type_groups};
use crate::config::{Config, Phase};
use crate::grouping::{Division, Part, Pass, Refusal, Region, Scene, Verdict};
use crate::matching::Edge;
use crate::record::{Record, Score, field_similarity, similarity, source_of, term_order};
use crate::state::State;

const COLUMNS: [&str; 5] = ["phase", "first", "second", "score", "finding"];

/// A member of one of the two clusters.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Member {
    record: Arc<Record>,
    edges: Vec<Edge>,
    component: TermId,
    part: Option<Part>,
    cluster: TermId,
}

/// One row, and whether it is about something that joined or parted.
struct Finding {
    phase: &'static str,
    names: [String; 2],
    score: Option<Score>,
    text: String,
    parts_them: bool,
}

struct Case<'a> {
    config: &'a Config,
    members: &'a [Member],
    findings: Vec<Finding>,
}

pub async fn explain(state: &State, mesh: &Mesh, names: [&str; 2]) -> Result<Sheet, String> {
    let (peers, grouping, matching) = (state.peers(mesh), &state.grouping, &state.matching);
    let names = names.map(|name| state.graph.full_name(name));
    let mut own: Vec<TermId> =
        names.iter().filter_map(|name| state.graph.terms().find(name.as_bytes())).collect();
    own.retain(|entity| matching.records.contains_key(entity));
    let entities = grouping.clusters.widen(peers, &mut Region::new(), &own).await;
    let member = |&entity| Member {
        record: Arc::clone(&matching.records[&entity]),
        edges: matching.edges.of(entity).to_vec(),
        component: grouping.components.place(entity).0,
        part: grouping.parts.get(&entity).copied(),
        cluster: grouping.clusters.place(entity).0,
    };
    let mut members = mesh.gather(entities.iter().map(member).collect::<Vec<_>>()).await.concat();
    members.sort_by(|a, b| term_order(&a.record.name, &b.record.name));
    let find = |name: &String| {
        members.iter().find(|member| *member.record.name == **name).ok_or_else(|| {
            format!(
                "--explain: {name} is not an entity; spell it as `tripletide cluster` prints it"
            )
        })
    };
    let (a, b) = (find(&names[0])?, find(&names[1])?);
    let links = replay(state, mesh, Pass::Links, &grouping.components, &entities).await;
    let merges = replay(state, mesh, Pass::Merge, &grouping.clusters, &entities).await;
    let pairs = matching.blocks.candidates(peers, &own).await;
    let are_candidates = mesh.any(pairs.contains(&(a.record.id, b.record.id))).await;

    let mut case = Case { config: &state.config, members: &members, findings: Vec::new() };
    case.compare(&a.record, &b.record);
    case.pass(Pass::Links, &links);
    case.decomposition();
    case.pass(Pass::Merge, &merges);
    case.conclude(a, b, are_candidates);
    let mut sheet = Sheet::new(Kind::Integer, COLUMNS.map(|name| (name, Kind::TEXT)));
    for (place, finding) in (0..).zip(case.findings).filter(|_| mesh.index() == 0) {
        let ([a, b], score) = (finding.names, finding.score.map(|score| score.to_string()));
        sheet.rows.integer(place);
        let cells = [finding.phase.into(), a, b, score.unwrap_or_default(), finding.text];
        cells.iter().for_each(|cell| sheet.rows.text(cell.as_bytes()));
    }
    Ok(sheet)
}

async fn replay(
    state: &State,
    mesh: &Mesh,
    pass: Pass,
    division: &Division,
    entities: &[TermId],
) -> Vec<Verdict> {
    let (peers, config, matching) = (state.peers(mesh), &state.config, &state.matching);
    let scene = Scene { peers, config, pass, matching, parts: &state.grouping.parts };
    let (mut region, mut verdicts) = (Region::new(), Vec::new());
    let entities = division.widen(peers, &mut region, entities).await;
    scene.solve(&entities, Some(&region), |_| None, |verdict| verdicts.push(verdict), drop).await;
    mesh.gather(verdicts).await.concat()
}

impl<'a> Case<'a> {
    fn note(
        &mut self,
        phase: &'static str,
        names: [&str; 2],
        score: Option<Score>,
        text: impl Into<String>,
    ) -> &mut Finding {
        let (names, text) = (names.map(String::from), text.into());
        self.findings.push_mut(Finding { phase, names, score, text, parts_them: false })
    }

    fn compare(&mut self, a: &Record, b: &Record) {
        let config = self.config;
        let [x, y] = [a, b].map(|record| source_of(config, &record.name).0.unwrap_or_default());
        self.note("compare", [x, y], None, "source");
        let [x, y] = [a, b].map(|record| type_groups(config, record.types));
        self.note("compare", [&x, &y], None, "type groups");
        for (index, field) in config.fields().enumerate() {
            let [x, y] = [a, b].map(|record| spell(&record.values, index, usize::MAX));
            let missing = field.missing.filter(|_| x.is_empty() != y.is_empty());
            let score = field_similarity(config, index, &a.values, &b.values);
            let score = score.or(missing.map(|share| Score::new(share.0)));
            self.note(
                "compare",
                [&x, &y],
                score,
                format!("{}, weight {}", field.name, field.weight()),
            );
        }
        let score = similarity(config, &a.values, &b.values);
        let text = if score.is_some() {
            "similarity"
        } else {
            "no similarity: they have no field in common"
        };
        self.note("compare", [&a.name, &b.name], score, text);
    }

    /// The edges among the members, each once, the best first.
    fn edges(&self) -> Vec<(&'a Member, &'a Edge, &'a Member)> {
        let members = self.members;
        let far = |edge: &Edge| members.iter().find(|member| member.record.id == edge.other);
        let edges = members.iter().flat_map(|near| {
            near.edges.iter().filter(|e| e.is_later).filter_map(move |e| Some((near, e, far(e)?)))
        });
        let mut edges: Vec<_> = edges.collect();
        edges.sort_by_key(|(near, edge, _)| (Reverse(edge.score), &near.record.name, &edge.name));
        edges
    }

    fn pass(&mut self, pass: Pass, verdicts: &[Verdict]) {
        let (config, mut edges) = (self.config, self.edges());
        edges.sort_by_key(|(near, edge, _)| Reverse(pass.priority(config, &near.record, edge)));
        for (near, edge, far) in edges {
            let verdict = verdicts.iter().find(|(ends, _)| *ends == [near.record.id, edge.other]);
            let takes_part = pass.priority(config, &near.record, edge).is_some();
            let is_inside = edge.source.is_some() && edge.source == near.record.source;
            let (phase, text) = match (pass, verdict.map(|verdict| verdict.1)) {
                (Pass::Links, _) if !edge.is_link => continue,
                (Pass::Links, Some(Some(refusal))) => (
                    if refusal == Refusal::Source { "one-to-many" } else { "links" },
                    format!("link dropped: {}", reason(config, refusal)),
                ),
                (Pass::Links, _) if takes_part => ("links", "link kept".into()),
                (Pass::Links, _) if is_inside => {
                    ("same-source", "link dropped: both are of one source".into())
                }
                (Pass::Links, _) => ("links", "link with no score, left to the merge".into()),
                (Pass::Merge, Some(None)) if edge.is_link => {
                    ("merge", "merged, with the bonus of their link".into())
                }
                (Pass::Merge, Some(None)) => ("merge", "merged".into()),
                (Pass::Merge, Some(Some(refusal))) => {
                    ("merge", format!("not merged: {}", reason(config, refusal)))
                }
                (Pass::Merge, None)
                    if takes_part
                        || is_inside
                        || near.cluster == far.cluster
                        || !config.runs(Phase::Merge) =>
                {
                    continue;
                }
                (Pass::Merge, None) => (
                    "merge",
                    "not merged: below the threshold even with the bonus of their link".into(),
                ),
            };
            let parts_them = near.cluster != far.cluster
                && (pass == Pass::Merge || near.component != far.component)
                && !text.contains("left to");
            self.note(phase, [&near.record.name, &edge.name], edge.score, text).parts_them =
                parts_them;
        }
    }

    fn decomposition(&mut self) {
        for (index, member) in self.members.iter().enumerate() {
            let Some(part) = member.part else { continue };
            let mates = |is_mate: &dyn Fn(Part) -> bool| {
                let all = self.members.iter().filter(|other| other.component == member.component);
                all.filter(|other| other.part.is_some_and(is_mate)).collect::<Vec<_>>()
            };
            let is_first_of_kin =
                self.members[..index].iter().all(|m| m.part.is_none_or(|p| p.kin != part.kin));
            let strangers = mates(&|other| other.kin != part.kin);
            let kin = mates(&|other| other.kin == part.kin);
            let name = &*member.record.name;
            if let Some(other) = strangers
                .first()
                .filter(|o| is_first_of_kin && term_order(&o.record.name, name).is_lt())
            {
                self.note(
                    "types",
                    [&other.record.name, name],
                    None,
                    "parted: their type groups are not compatible",
                )
                .parts_them = other.cluster != member.cluster;
            }
            if part.removed.is_some() {
                let text = format!(
                    "removed from its group: its mean similarity is below {}",
                    self.config.refine_threshold.0
                );
                self.note("refine", [name, ""], part.removed, text).parts_them =
                    kin.iter().any(|other| other.cluster != member.cluster);
            }
        }
    }

    fn conclude(&mut self, a: &Member, b: &Member, are_candidates: bool) {
        let leader = |member: &Member| member.part.map_or(member.record.id, |part| part.leader);
        let score = similarity(self.config, &a.record.values, &b.record.values);
        let parting = self.findings.iter().find(|finding| finding.parts_them);
        let text = match parting {
            _ if a.cluster == b.cluster && leader(a) == leader(b) => "together, by links".into(),
            _ if a.cluster == b.cluster => "together, by merge".into(),
            Some(finding) => format!("apart, by {}: {}", finding.phase, finding.text),
            None if a.record.source.is_some() && a.record.source == b.record.source => {
                "apart, by same-source: both are of one source".into()
            }
            None if !self.config.runs(Phase::Merge) => "apart, by links: none joins them".into(),
            None if are_candidates || score < Some(self.config.merge_threshold()) => {
                format!(
                    "apart, by merge: no link, and their similarity is below {}",
                    self.config.merge_threshold.0
                )
            }
            None => "apart, by blocking: no link, and no block has them within its window".into(),
        };
        self.note("result", [&a.record.name, &b.record.name], score, text);
    }
}

fn reason(config: &Config, refusal: Refusal) -> String {
    match refusal {
        Refusal::Source => "their clusters already share a source".into(),
        Refusal::Different => "members of their clusters are declared different".into(),
        Refusal::Types => "the type groups of their clusters are not compatible".into(),
        Refusal::Size => format!("a cluster holds at most {}", config.max_size.0),
        Refusal::Dissimilar(score) => format!("their clusters as a whole score {score}"),
    }
}
