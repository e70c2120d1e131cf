//! What each phase does to the graph as it is now. Counted from the state, so it does not depend on
//! the history of changes.

use serde::Serialize;
use tripletide_engine::mesh::Mesh;

use crate::config::{Config, Phase};
use crate::grouping::{Division, Pass};
use crate::record::{Types, source_of};
use crate::state::State;

/// One figure of the summary.
#[derive(Serialize)]
pub struct Line {
    /// The phase that it belongs to.
    pub phase: &'static str,
    /// What is counted.
    pub measure: String,
    /// How many there are; `None` if the phase is switched off.
    pub value: Option<u64>,
}

pub async fn summary(state: &State, mesh: &Mesh) -> (Vec<Line>, Vec<String>) {
    let (config, grouping, matching) = (&state.config, &state.grouping, &state.matching);
    let (records, window) = (|| matching.records.values(), config.window.0);
    let edges = || {
        records()
            .flat_map(|r| matching.edges.of(r.id).iter().map(move |edge| (r, edge)))
            .filter(|(_, edge)| edge.is_later)
    };
    let links = || edges().filter(|(_, edge)| edge.is_link);
    let inside = links().filter(|(r, edge)| r.source.is_some() && r.source == edge.source).count();
    let tried = links().filter(|(r, edge)| Pass::Links.priority(config, r, edge).is_some());
    let (near, far): (Vec<_>, Vec<_>) = tried.map(|(record, edge)| (record.id, edge.other)).unzip();
    let component = |entity| grouping.components.place(entity).0;
    let far = state.peers(mesh).ask(&far, component).await;
    let parted = near.into_iter().zip(far).filter(|&(near, far)| component(near) != far).count();
    let joined = |division: &Division| division.sizes().map(|size| size - 1).sum::<usize>();
    let parts = || grouping.parts.iter();
    let splits = parts().filter(|&(&e, part)| part.kin == e && component(e) != e).count();
    let removed = parts().filter(|(_, part)| part.removed.is_some()).count();
    let followers = parts().filter(|&(&entity, part)| part.leader != entity).count();
    let matches =
        edges().filter(|(r, edge)| Pass::Merge.priority(config, r, edge).is_some()).count();

    let (mut lines, mut counts) = (Vec::new(), Vec::new());
    let mut line = |phase, switch: Option<Phase>, measure: &str, count: i64| {
        let value = switch.is_none_or(|phase| config.runs(phase)).then_some(0);
        lines.push(Line { phase, measure: measure.into(), value });
        counts.push(count);
    };
    let [entities, components, clusters] =
        [records().len(), joined(&grouping.components), joined(&grouping.clusters)]
            .map(|n| n as i64);
    line("read", None, "entities", entities);
    for (index, field) in config.fields().enumerate().filter(|(index, _)| config.needs(*index)) {
        let having = records().filter(|record| record.values_of(index).next().is_some()).count();
        line("read", None, &format!("with {}", field.name), having as i64);
    }
    line("read", None, UNREAD, records().map(|record| i64::from(record.unread)).sum());
    line("read", None, CUT, records().filter(|record| record.is_cut).count() as i64);
    let typed = records().filter(|record| record.types != Types::ANY).count();
    line("links", Some(Phase::Links), "linked pairs", links().count() as i64);
    line("same-source", Some(Phase::SameSource), "links dropped", inside as i64);
    line("one-to-many", Some(Phase::OneToMany), "links dropped", parted as i64);
    line("components", None, "groups", entities - components);
    line("types", Some(Phase::Types), "entities with a type group", typed as i64);
    line("types", Some(Phase::Types), "groups split off", splits as i64);
    line("refine", Some(Phase::Refine), "entities removed", removed as i64);
    let over = |most: usize| matching.blocks.sizes().filter(|&size| size > most).count() as i64;
    line("blocking", Some(Phase::Merge), "blocks", over(1));
    line("blocking", Some(Phase::Merge), "blocks too large to compare all pairs", over(window + 1));
    line("merge", Some(Phase::Merge), "pairs that reach the threshold", matches as i64);
    line("merge", Some(Phase::Merge), "merges", clusters - followers as i64);
    line("result", None, "clusters", entities - clusters);
    line("result", None, "with two or more members", grouping.clusters.sizes().count() as i64);

    let all = mesh.gather(counts).await;
    for (index, line) in lines.iter_mut().enumerate() {
        line.value = line.value.map(|_| all.iter().map(|counts| counts[index]).sum::<i64>() as u64);
    }
    let mut warnings = suspicions(config, &lines);
    warnings.extend(source_warnings(state, mesh).await);
    (lines, warnings)
}

const UNREAD: &str = "values that are not the number, year, duration or angle of their field";
const CUT: &str = "entities with only the first 32 values of a field";

fn suspicions(config: &Config, lines: &[Line]) -> Vec<String> {
    let is_zero = |measure: &str| lines.iter().any(|l| l.measure == measure && l.value == Some(0));
    let empty = config.fields().filter(|field| is_zero(&format!("with {}", field.name)));
    let mut warnings: Vec<String> = Vec::new();
    if config.has_own_fields {
        warnings.extend(empty.map(|field| {
            let steps = [&field.paths, &field.latitude, &field.longitude].into_iter().flatten();
            let names: Vec<_> = steps.flat_map(|path| &path.0).map(|s| &*s.predicate).collect();
            format!(
                "no entity has a value for the field {:?}; check its normaliser and its predicates: {}",
                field.name,
                names.join(" ")
            )
        }));
    } else if empty.count() == config.fields().count() {
        warnings.push(
            "no entity has a common label predicate or a position, so only links count; name the \
             predicates to compare in a config"
                .into(),
        );
    }
    warnings
}

/// Warns if one source rules out every match, or if the config names a source that has no entity.
async fn source_warnings(state: &State, mesh: &Mesh) -> Vec<String> {
    let (config, records) = (&state.config, &state.matching.records);
    let listed = config.sources.iter().map(|source| &source.get_ref().name);
    let mut unseen: Vec<&String> =
        listed.chain(config.fields().flat_map(|f| f.units.keys())).collect();
    let mut sources = Vec::new();
    for record in records.values() {
        if !unseen.is_empty() {
            let (source, _) = source_of(config, &record.name);
            unseen.retain(|name| Some(name.as_str()) != source);
        }
        if sources.len() < 2 && !sources.contains(&record.source) {
            sources.push(record.source);
        }
    }
    let all = mesh.gather((unseen.into_iter().cloned().collect::<Vec<_>>(), sources)).await;
    let unseen = all[0].0.iter().filter(|name| all.iter().all(|(list, _)| list.contains(name)));
    let mut warnings: Vec<String> = unseen
        .map(|name| {
            format!("no entity is of the source {name:?}; give its host, or its `prefixes`")
        })
        .collect();
    let sources = crate::peers::distinct(all.iter().flat_map(|(_, sources)| sources).collect());
    if matches!(sources[..], [Some(_)]) && config.runs(Phase::SameSource) {
        warnings.push(
            "all entities are of one source, which is taken to have no duplicates; to find them, \
             set `duplicates = true` in a config, or tell sources apart by their `prefixes`"
                .into(),
        );
    }
    warnings
}
