//! Warnings about likely mistakes in a config, and about a fitted one that no longer suits the graph.

use tripletide_engine::comm::Communicator;

use super::summary::{Line, TYPED};
use crate::config::{Method, Phase};
use crate::fit;
use crate::record::source_of;
use crate::state::State;

/// `lines` are those of the summary.
pub async fn warnings(state: &State, comm: &Communicator, lines: &[Line]) -> Vec<String> {
    let mut warnings = suspicions(state, lines);
    warnings.extend(absent_predicates(state, comm).await);
    warnings.extend(source_warnings(state, comm).await);
    warnings.extend(absent_entities(state, comm).await);
    if state.settings.is_fitted() && !state.is_freshly_fitted {
        warnings.extend(drift(state, comm).await);
    }
    warnings
}

/// Warns if a fit to the current graph would have other columns, or far more to go by.
async fn drift(state: &State, comm: &Communicator) -> Option<String> {
    let config = state.config();
    let model = fit::draft(state.peers(comm), &state.settings.given, &state.graph).await?;
    let paths = config.fields().flat_map(|field| field.paths.iter().chain(&field.latitude));
    let read = Vec::from_iter(paths.filter_map(|path| path.direct()));
    let unread =
        model.fields.iter().flat_map(|field| &field.common).find(|it| !read.contains(&it.as_str()));
    let fitted = config.entities.0;
    let change = match unread {
        Some(predicate) => {
            format!(
                "the fitted config does not read {predicate}, which many entities now have, and it lists no entity that has none of its fields"
            )
        }
        None if model.entities > 10 * fitted => format!(
            "the config was fitted to {fitted} entities, and there are now {}",
            model.entities
        ),
        None => return None,
    };
    Some(format!("{change}; give all inputs at once, or --refit with the state"))
}

/// Warns of new decisions about names that are not entities.
async fn absent_entities(state: &State, comm: &Communicator) -> Option<String> {
    let names = tripletide_engine::distinct(
        state.settings.newly_decided().map(|it| state.graph.full_name(it)).collect(),
    );
    let is_entity = |name: &String| {
        state
            .graph
            .dictionary()
            .find(name.as_bytes())
            .is_some_and(|id| state.matching.records.get(id).is_some())
    };
    let found = comm.all_gather(Vec::from_iter(names.iter().map(is_entity))).await;
    let absent = Vec::from_iter((0..names.len()).filter(|&at| !found.iter().any(|own| own[at])));
    Some(format!(
        "{} of the names in --decisions are no entities, such as {}; spell them as `tripletide cluster` prints them",
        absent.len(),
        names[*absent.first()?]
    ))
}

/// Warns of settings that match no entity or have no effect.
fn suspicions(state: &State, lines: &[Line]) -> Vec<String> {
    let config = &state.settings.given;
    let is_zero = |measure: &str| lines.iter().any(|l| l.measure == measure && l.value == Some(0));
    let empty = config.fields().filter(|field| is_zero(&format!("with {}", field.name)));
    let mut warnings: Vec<String> = Vec::new();
    if config.is_own("fields") {
        warnings.extend(empty.map(|field| {
            let steps = [&field.paths, &field.latitude, &field.longitude].into_iter().flatten();
            let names: Vec<_> = steps.flat_map(|path| &path.0).map(|s| &*s.predicate).collect();
            format!(
                "no entity has a value for the field {:?}; check its normaliser and its predicates: {}",
                field.name,
                names.join(" ")
            )
        }));
    } else if state.settings.lacks_model() {
        warnings.push(
            "no entity has a literal, so only links count; for a table of records give --columns id=COLUMN, or else name the paths to compare in a config"
                .into(),
        );
    }
    if config.blockings().any(|it| it.method == Method::Value && it.size.is_some()) {
        warnings
            .push("`size` has no effect on blocks by `value`; remove it, or use `prefix`".into());
    }
    if config.is_own("type_groups") && !config.type_groups.get_ref().is_empty() && is_zero(TYPED) {
        warnings.push(
            "no entity is in one of the `type_groups`; check their spelling, and `type_paths`"
                .into(),
        );
    }
    warnings
}

/// Warns of predicates that the user's config names and the graph lacks.
async fn absent_predicates(state: &State, comm: &Communicator) -> Vec<String> {
    let config = &state.settings.given;
    let steps = config.type_paths.iter().flat_map(|path| &path.0);
    // A field with a single path gets a separate warning if no entity has a value for it.
    let several = config.fields().filter(|field| field.paths.len() > 1);
    let alternatives = several.flat_map(|field| &field.paths).flat_map(|path| &path.0);
    let named = (config.same.iter().map(|name| ("same", name)))
        .chain(config.different.iter().map(|name| ("different", name)))
        .chain(steps.map(|step| ("type_paths", &step.predicate)))
        .chain(alternatives.map(|step| ("fields", &step.predicate)));
    let named: Vec<_> = named.filter(|(key, _)| config.is_own(key)).collect();
    let ids =
        state.graph.dictionary().find_all(comm, named.iter().map(|(_, name)| name.as_str())).await;
    let absent = named.iter().zip(ids).filter(|(_, id)| id.is_none());
    absent
        .map(|((key, name), _)| {
            format!("`{key}` names {name}, which no triple has; check its spelling and prefix")
        })
        .collect()
}

/// Warns if all entities are from one duplicate-free source, so that none can match, or if the
/// config names a source that has no entity.
async fn source_warnings(state: &State, comm: &Communicator) -> Vec<String> {
    let config = state.config();
    let records = &state.matching.records;
    let given = &state.settings.given;
    let listed =
        given.sources.iter().map(|source| &source.get_ref().name).chain(state.settings.preferred());
    let mut unseen: Vec<&String> =
        listed.chain(given.fields().flat_map(|f| f.units.keys())).collect();
    let mut sources = Vec::new();
    for record in records.values() {
        if !unseen.is_empty() {
            let name = state.name(record.id);
            let (source, _) = source_of(config, &name);
            unseen.retain(|name| Some(name.as_str()) != source);
        }
        if sources.len() < 2 && !sources.contains(&record.source) {
            sources.push(record.source);
        } else if sources.len() == 2 && unseen.is_empty() {
            break;
        }
    }
    let all = comm.all_gather((unseen.into_iter().cloned().collect::<Vec<_>>(), sources)).await;
    let unseen = all[0].0.iter().filter(|name| all.iter().all(|(list, _)| list.contains(name)));
    let mut warnings: Vec<String> = unseen
        .map(|name| {
            format!("no entity is of the source {name:?}; give its host, the stem of its file, or its `prefixes`")
        })
        .collect();
    let sources =
        tripletide_engine::distinct(all.iter().flat_map(|(_, sources)| sources).collect());
    if matches!(sources[..], [Some(_)]) && config.runs(Phase::SameSource) {
        warnings.push(
            "all entities are of one source, which is taken to have no duplicates; to find them, \
             set `duplicates = true` in a config, or tell sources apart by their `prefixes`"
                .into(),
        );
    }
    warnings
}
