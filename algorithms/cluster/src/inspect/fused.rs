//! Formats cluster representatives as table rows.

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::order;
use tripletide_engine::distinct;
use tripletide_engine::sink::Kind;

use super::PartitionedTable;
use crate::config::{Config, Measure, Normaliser};
use crate::record::{Datum, Packed, Record, Types, representative, source_of};
use crate::state::State;

pub async fn representatives(state: &State, comm: &Communicator) -> PartitionedTable {
    let config = state.config();
    let clusters = &state.grouping.clusters;
    let entities = Vec::from_iter(state.matching.records.values().map(|record| record.id));
    let member = |(id, record)| (clusters.place(id).0, (state.name(id), record));
    let spelled = super::spelled(state, comm, &entities).await;
    let mut members: Vec<(_, (String, Record))> =
        state.peers(comm).deliver(spelled.into_iter().map(member)).await;
    members.sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| order::compare(a.1.0.as_bytes(), b.1.0.as_bytes()))
    });
    let own = [
        ("cluster", Kind::Term),
        ("size", Kind::Integer),
        ("sources", Kind::Text),
        ("types", Kind::Text),
    ];
    let shown = || config.fields().enumerate().filter(|(_, field)| !field.is_derived());
    let fields = shown().map(|(_, field)| match field.measure() {
        _ if field.normaliser() == Normaliser::Year => (&*field.name, Kind::Integer),
        Measure::Numeric | Measure::Ratio => (&*field.name, Kind::Float),
        Measure::Geographic | Measure::Date => (&*field.name, Kind::Text),
        _ => (&*field.name, Kind::Term),
    });
    let mut sheet = PartitionedTable::new(Kind::Term, own.into_iter().chain(fields));
    for members in members.chunk_by(|a, b| a.0 == b.0) {
        let leader = state.name(members[0].0);
        let (names, members): (Vec<_>, Vec<_>) =
            members.iter().map(|(_, (name, record))| (name, record)).unzip();
        let sources = names.iter().filter_map(|name| source_of(config, name).0);
        let types = Types(members.iter().fold(u64::MAX, |all, member| all & member.types.0));
        let values = representative(config, members);
        let name = sheet.rows.keep(leader.as_bytes());
        sheet.rows.kept(name);
        sheet.rows.kept(name);

        let own = [
            names.len().to_string(),
            distinct(sources.collect()).join(", "),
            type_groups(config, types),
        ];
        let fields = shown().map(|(field, _)| spell(config, &values, field, 1));
        own.into_iter().chain(fields).for_each(|cell| sheet.rows.text(cell.as_bytes()));
    }
    sheet
}

/// Formats the values of a field: texts as spelled in the input, numbers in normalised
/// form, and positions as well-known text (WKT).
pub fn spellings(config: &Config, values: &Packed, field: usize) -> impl Iterator<Item = String> {
    values.iter().take_field(field).filter_map(move |value| match value.datum {
        Datum::Text(text) if config.field(field).is_derived() => {
            Some(String::from_utf8_lossy(text.words).into())
        }
        Datum::Number(date) if config.field(field).measure() == Measure::Date => {
            let date = date as u32;
            Some(
                format!("{:04}-{:02}-{:02}", date / 10_000, date / 100 % 100, date % 100)
                    .trim_end_matches("-00")
                    .into(),
            )
        }
        Datum::Text(text) => (!text.is_head).then(|| String::from_utf8_lossy(text.spelling).into()),
        Datum::Number(number) if number.fract() == 0.0 => Some(number.to_string()),
        // Round to 15 digits, to hide the rounding error of unit conversion.
        Datum::Number(number) => {
            Some(format!("{number:.14e}").parse().unwrap_or(number).to_string())
        }
        Datum::Position([north, east]) => Some(format!("POINT({east} {north})")),
    })
}

/// The first `most` of the [`spellings`], joined by commas.
pub fn spell(config: &Config, values: &Packed, field: usize, most: usize) -> String {
    Vec::from_iter(spellings(config, values, field).take(most)).join(", ")
}

/// The names of the groups in `types`, joined by commas. Empty for an untyped entity.
pub fn type_groups(config: &Config, types: Types) -> String {
    let groups = config.type_groups.get_ref().keys().enumerate();
    let own = groups.filter(|(bit, _)| types != Types::ANY && types.0 >> bit & 1 == 1);
    own.map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(", ")
}
