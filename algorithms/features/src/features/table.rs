//! Pivots records into table rows. When changes are streamed, the columns stay as they were in the
//! first result, and a value that they cannot hold ends the feed.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use tripletide_engine::sink::{Finaliser, Kind, Output, SinkRows, Value};
use tripletide_query::Class;

use super::{Features, Profile};
use crate::keywords::COUNT;
use crate::random::mix;
use crate::records::heading;
use crate::{Item, Record, Records, Symbol};

/// How to reduce an entity's several values for one feature.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Several {
    /// The mean of numbers, and else the most frequent
    Pool,
    /// The least
    First,
    /// One drawn by the seed
    Random,
    /// A list of all
    List,
}

type Cell<'r> = SmallVec<[Value<'r>; 1]>;

/// The output column of one feature.
struct Column {
    field: Symbol,
    name: String,
    class: Class,
    is_list: bool,
}

/// The finaliser that writes one row per entity.
pub struct Pivot {
    records: Records,
    shape: Shape,
}

/// The columns of the table.
struct Shape {
    options: Features,
    columns: Option<Vec<Column>>,
}

/// What all records of a read have in each field.
pub struct Survey {
    pub profiles: HashMap<Symbol, Profile>,
    /// The records themselves, on worker 0, unless they had more values than were to be kept.
    pub records: Option<Vec<Record>>,
}

impl Survey {
    /// Reads all records on worker 0, and offers their description.
    pub fn of(
        records: &Records,
        source: &SinkRows<'_>,
        most_kept: usize,
        output: &mut dyn Output,
    ) -> Self {
        let mut profiles = HashMap::<Symbol, Profile>::new();
        let mut all = Some(Vec::new());
        let mut entities = 0;
        let mut items = 0usize;
        records.clone().read(source, |_, record| {
            let Some(record) = record else { return };
            for (field, items) in record.fields() {
                profiles.entry(field.clone()).or_default().add(items);
            }
            entities += 1;
            items += 1 + record.items.len();
            all.take_if(|_| items > most_kept);
            if let Some(all) = &mut all {
                all.push(record);
            }
        });
        let description = || {
            let mut described = Vec::from_iter(records.describe(profiles.keys()));
            described.sort_by(|a, b| a.1.cmp(&b.1));
            let line = |(field, [name, path]): (Symbol, [String; 2])| {
                format!("{name}\t{path}\t{}\n", profiles[&field].line(entities))
            };
            format!(
                "name\tpath\t{}\n{}",
                Profile::HEADER,
                String::from_iter(described.into_iter().map(line))
            )
        };
        if source.is_leader() {
            output.document("description", &description);
        }
        let are_kept = source.context.broadcast(all.is_some());
        Self { profiles, records: all.filter(|_| are_kept) }
    }
}

/// Why a feed of changes stops at a value of `entity` in `field`.
pub fn beyond_columns(entity: &str, field: &Symbol) -> String {
    format!(
        "the columns are those of the first epoch, and cannot hold what {entity} now has for {}; give --long, which has a row for each value",
        heading(field)
    )
}

impl Finaliser for Pivot {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        let is_due = self.shape.columns.is_none() || !source.is_changes;
        let kept = is_due.then(|| self.shape.fit(&self.records, source, output)).flatten();
        let Self { records, shape } = self;
        let mut is_open = true;
        let mut write = |old: Option<Record>, new: Option<Record>| {
            let [old, new] = [&old, &new]
                .map(|record| record.as_ref().map(|record| shape.cells(record, &mut None)));
            for (cells, diff) in [(&old, -1), (&new, 1)].into_iter().filter(|_| old != new) {
                if let Some(cells) = cells.as_ref().filter(|_| is_open) {
                    is_open = shape.write(cells, diff, output).is_continue();
                }
            }
        };
        // Columns that were just fitted hold all values.
        if !is_due {
            let mut changes = Vec::new();
            records.read(source, |old, new| changes.push((old, new)));
            for record in changes.iter().filter_map(|(_, new)| new.as_ref()) {
                let mut beyond = None;
                shape.cells(record, &mut beyond);
                beyond.map_or(Ok(()), |field| Err(beyond_columns(&record.entity, &field)))?;
            }
            changes.into_iter().for_each(|(old, new)| write(old, new));
        } else if let Some(all) = kept.filter(|_| !source.is_changes) {
            all.into_iter().for_each(|record| write(None, Some(record)));
        } else {
            records.read(source, write);
        }
        Ok(())
    }
}

impl Pivot {
    pub fn new(options: Features, records: Records) -> Self {
        Self { records, shape: Shape { options, columns: None } }
    }
}

impl Shape {
    /// Reads all records to determine the columns. Returns the records if they are few, which saves a second pass.
    fn fit(
        &mut self,
        records: &Records,
        source: &SinkRows<'_>,
        output: &mut dyn Output,
    ) -> Option<Vec<Record>> {
        // A kept value takes less memory than a path, so the limit on paths bounds these too.
        let Survey { profiles, records: all } =
            Survey::of(records, source, self.options.bounds.max_paths / 2, output);
        let sorted: BTreeMap<_, _> = records
            .describe(profiles.keys())
            .into_iter()
            .map(|(field, [name, _])| (name, field))
            .collect();
        let column = |(name, field): (&String, &Symbol)| {
            // A feature named `entity` gets underscores until its name is unique.
            let mut name = name.clone();
            let is_taken = name == "entity";
            while is_taken && sorted.contains_key(&name) {
                name.push('_');
            }
            Column {
                field: field.clone(),
                name,
                class: profiles[field].class(1.0),
                is_list: profiles[field].is_list,
            }
        };
        let columns = Vec::from_iter(sorted.iter().map(column));
        let own = columns.iter().map(|it| {
            (it.name.clone(), if self.is_spelled(it) { Kind::Text } else { self.kind(it) })
        });
        if source.is_leader() {
            output.columns([("entity".into(), Kind::Term)].into_iter().chain(own).collect());
        }
        self.columns = Some(columns);
        all
    }

    /// Whether a column of integers is written as text, so that it can take a later fraction.
    fn is_spelled(&self, column: &Column) -> bool {
        self.options.is_untyped_feed && self.kind(column) == Kind::Integer
    }

    fn write(&self, cells: &[Cell<'_>], diff: i64, output: &mut dyn Output) -> ControlFlow<()> {
        let columns = || self.columns.iter().flatten().zip(&cells[1..]);
        let spell = |(column, cell): (&Column, &Cell<'_>)| match cell
            .first()
            .filter(|_| self.is_spelled(column))?
        {
            Value::Integer(number) => Some(number.to_string()),
            Value::Float(number) => Some(format!("{number:?}")),
            _ => None,
        };
        let spelled = Vec::from_iter(columns().map(spell));
        let values = columns().zip(&spelled).map(|((column, cell), spelled)| match spelled {
            Some(text) => Value::Text(text),
            None if matches!(self.kind(column), Kind::List(_)) => Value::List(cell),
            None => cell.first().copied().unwrap_or(Value::Missing),
        });
        output.row(diff, &Vec::from_iter([cells[0][0]].into_iter().chain(values)))
    }

    fn kind(&self, column: &Column) -> Kind {
        match (column.class.kind(), self.options.several) {
            (Kind::Integer, Several::Pool) if column.is_list => Kind::Float,
            (kind, Several::List) if column.is_list => kind.list(),
            (kind, _) => kind,
        }
    }

    /// The cells of the row for `record`. `beyond` is set to the first field whose values do not fit the columns.
    fn cells<'r>(&self, record: &'r Record, beyond: &mut Option<Symbol>) -> Vec<Cell<'r>> {
        let mut cells: Vec<Cell<'r>> = vec![smallvec![Value::Text(&record.entity)]];
        let mut fields: HashMap<_, _> = record.fields().collect();
        let mut note = |field: &Symbol| {
            beyond.get_or_insert_with(|| field.clone());
        };
        for column in self.columns.iter().flatten() {
            let items = fields.remove(&column.field).unwrap_or_default();
            let mut is_beyond = false;
            let values = self.values(column, &record.entity, items, &mut is_beyond);
            if is_beyond {
                note(&column.field);
            }
            cells.push(if values.is_empty() && column.field.text().starts_with(COUNT) {
                smallvec![Value::Integer(0)]
            } else {
                values
            });
        }
        fields.into_keys().min().into_iter().for_each(note);
        cells
    }

    /// Converts `items` to the type of `column`, and reduces them as `--several` says. Sets
    /// `is_beyond` if they do not fit the column.
    fn values<'r>(
        &self,
        column: &Column,
        entity: &str,
        items: &'r [Item],
        is_beyond: &mut bool,
    ) -> Cell<'r> {
        let has_fraction =
            items.iter().any(|((_, symbol), _)| symbol.reading().class == Class::Double);
        let is_pooled = self.options.several == Several::Pool && items.len() > 1;
        let kind = if self.is_spelled(column) && (has_fraction || is_pooled) {
            Kind::Float
        } else {
            self.kind(column).item()
        };
        let value = |symbol: &'r Symbol| match (
            kind,
            symbol.reading().value,
            &symbol.reading().class,
            &*symbol.reading().lexical,
        ) {
            (Kind::Term | Kind::Text, .., lexical) => Some(Value::Text(lexical)),
            (Kind::Float, Some(Value::Integer(number)), ..) => Some(Value::Float(number as f64)),
            (Kind::Timestamp, Some(Value::Time(_, days)), Class::Date, lexical) => {
                Some(Value::Time(lexical, days.saturating_mul(86_400_000_000)))
            }
            (_, Some(Value::Time(_, count)), class, lexical) if class.kind() == kind => {
                Some(Value::Time(lexical, count))
            }
            (_, value, class, _) => value.filter(|_| class.kind() == kind),
        };
        let mut values: Vec<_> = items
            .iter()
            .filter_map(|((_, symbol), count)| Some((value(symbol)?, symbol, *count)))
            .collect();
        *is_beyond |= values.len() < items.len();
        let number = |value: Value<'_>| match value {
            Value::Integer(number) | Value::Time(_, number) => number as f64,
            Value::Float(number) => number,
            _ => 0.0,
        };
        values.sort_by(|a, b| {
            let text = |symbol: &'r Symbol| (&symbol.reading().lexical, symbol.text());
            number(a.0).total_cmp(&number(b.0)).then_with(|| text(a.1).cmp(&text(b.1)))
        });
        let walk_seed =
            mix(self.options.bounds.seed, Symbol::hash_of(entity) ^ column.field.number());
        let one = match self.options.several {
            Several::List if column.is_list => {
                return values
                    .iter()
                    .flat_map(|&(value, _, count)| std::iter::repeat_n(value, count as usize))
                    .collect();
            }
            Several::Pool if kind == Kind::Float && values.len() > 1 => {
                let sum: f64 =
                    values.iter().map(|&(value, _, count)| number(value) * count as f64).sum();
                return smallvec![Value::Float(
                    sum / values.iter().map(|(.., count)| *count as f64).sum::<f64>()
                )];
            }
            Several::Pool => values.iter().min_by_key(|(.., count)| -count),
            Several::Random => {
                values.iter().min_by_key(|(_, symbol, _)| mix(walk_seed, symbol.number()))
            }
            Several::First | Several::List => values.first(),
        };
        *is_beyond |= (is_pooled && kind == Kind::Integer)
            || (values.len() > 1 && self.options.several == Several::List);
        one.map(|(value, ..)| *value).into_iter().collect()
    }
}
