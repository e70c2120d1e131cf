//! Representatives as rows of text.

use std::sync::Arc;

use tripletide_engine::mesh::Mesh;
use tripletide_engine::terms::TextList;

use super::Sheet;
use crate::config::Config;
use crate::peers::distinct;
use crate::record::{Datum, Record, Types, Value, representative, source_of, term_order};
use crate::state::State;

pub async fn representatives(state: &State, mesh: &Mesh) -> Sheet {
    let (config, clusters) = (&state.config, &state.grouping.clusters);
    let members = state.matching.records.values().map(|r| (clusters.place(r.id).0, Arc::clone(r)));
    let mut members = state.peers(mesh).deliver(members).await;
    members.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| term_order(&a.1.name, &b.1.name)));
    let mut cells = TextList::default();
    for members in members.chunk_by(|a, b| a.0 == b.0) {
        let members: Vec<Arc<Record>> =
            members.iter().map(|(_, record)| Arc::clone(record)).collect();
        let sources = members.iter().filter_map(|member| source_of(config, &member.name).0);
        let types = Types(members.iter().fold(u64::MAX, |all, member| all & member.types.0));
        let values = representative(config, &members);
        let own = [
            members[0].name.to_string(),
            members.len().to_string(),
            list(distinct(sources.collect())),
            type_groups(config, types),
        ];
        let fields = (0..config.fields().count()).map(|field| spell(&values, field, 1));
        own.into_iter().chain(fields).for_each(|cell| cells.push(cell.as_bytes()));
    }
    let own = ["cluster", "size", "sources", "types"].map(String::from);
    let columns = own.into_iter().chain(config.fields().map(|field| field.name.clone())).collect();
    Sheet { columns, cells }
}

/// The first `most` values of a field: terms as the input has them, numbers as they are compared, and
/// positions as well-known text.
pub fn spell(values: &[Value], field: usize, most: usize) -> String {
    let values = values.iter().filter(|value| usize::from(value.field) == field);
    let spelled = values.filter_map(|value| match &value.datum {
        Datum::Text(text) => (!text.is_head).then(|| text.spelling.to_string()),
        Datum::Number(number) => Some(((number * 1e9).round() / 1e9).to_string()),
        Datum::Position([north, east]) => Some(format!("POINT({east} {north})")),
    });
    spelled.take(most).collect::<Vec<_>>().join(", ")
}

pub fn type_groups(config: &Config, types: Types) -> String {
    let groups = config.type_groups.get_ref().keys().enumerate();
    let own = groups.filter(|(bit, _)| types != Types::ANY && types.0 >> bit & 1 == 1);
    list(own.map(|(_, name)| name.as_str()).collect())
}

fn list(names: Vec<&str>) -> String {
    names.join(", ")
}
