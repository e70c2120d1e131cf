//! Chooses the fields and the blocking for the columns of a graph, and the weights that an estimate starts from.

use toml::{Table, Value};
use tripletide_engine::dictionary::printed::RDF_TYPE;

use super::columns::{Column, are_labels_required};
use super::kinds::{Kind, has_unit_of_time, mean_words};
use super::model::{FieldModel, Keys, Model, SourceModel};
use super::survey::Survey;
use super::{median, share};
use crate::config::Unit;
use crate::record::{Weighting, formats, normalise};

/// With more entities than this, fewer fields and blocks are used, and only measures that signatures can bound.
const LARGE: usize = 100_000;
/// With fewer entities than this, the counts of words say nothing.
const SMALL: usize = 100;
/// How many columns are compared one by one, and how many of them may be text in a large graph without names.
const MOST_COMPARED: usize = 16;
const MOST_TEXTS_IF_LARGE: usize = 4;

struct Draft<'a> {
    survey: &'a Survey,
    is_large: bool,
    /// The measure of names and of the whole text.
    measure: &'static str,
    fields: Vec<FieldModel>,
    blockings: Vec<Keys>,
}

fn weighting(weight: f64, missing: Option<f64>, conflict: Option<f64>) -> Weighting {
    Weighting { weight, missing, conflict }
}

fn paths<'a>(columns: impl IntoIterator<Item = &'a Column>) -> Value {
    Vec::from_iter(columns.into_iter().flat_map(|it| &it.predicates).map(|it| format!("<{it}>")))
        .into()
}

pub fn model(survey: &Survey, columns: &[Column]) -> Model {
    let is_large = survey.subjects > LARGE;
    let measure = if is_large || survey.subjects < SMALL { "trigram" } else { "tf-idf" };
    let mut draft = Draft { survey, is_large, measure, fields: Vec::new(), blockings: Vec::new() };
    draft.add_texts(columns);
    draft.add_position(columns);
    let has_name = columns[0].kind == Kind::Name;
    let mut texts = if !is_large {
        MOST_COMPARED
    } else if has_name {
        0
    } else {
        MOST_TEXTS_IF_LARGE
    };
    let others = columns.iter().filter(|it| !matches!(it.kind, Kind::Name | Kind::Position));
    for (place, column) in others.enumerate() {
        let has_room =
            column.kind != Kind::Text || texts.checked_sub(1).map(|fewer| texts = fewer).is_some();
        draft.add_column(column, has_room && place < MOST_COMPARED);
    }
    if survey.rows.iter().flat_map(|row| &row.cells).any(|(predicate, _)| predicate == RDF_TYPE) {
        let keys = vec![("paths", vec!["rdf:type"].into()), ("measure", "exact".into())];
        draft.add(
            "class",
            keys,
            [],
            [weighting(0.0, None, Some(0.8)), weighting(0.0, None, Some(1.0))],
        );
    }

    // Half of the weight is spread evenly, and half by the kinds of the fields.
    let Draft { mut fields, blockings, .. } = draft;
    let total: f64 = fields.iter().map(|field| field.weighting.weight.floor()).sum();
    let count = fields.iter().filter(|field| field.weighting.weight > 0.0).count() as f64;
    for Weighting { weight, .. } in
        fields.iter_mut().map(|it| &mut it.weighting).filter(|it| it.weight > 0.0)
    {
        *weight = (weight.floor() / total.max(1.0) + 1.0 / count) / 2.0;
    }
    let sources =
        survey.sources.iter().map(|it| SourceModel { name: it.name.clone(), ..*it }).collect();
    Model {
        entities: survey.subjects,
        sources,
        has_duplicates: false,
        fields,
        blockings,
        threshold: 0.5,
        link_bonus: 0.1,
        basis: String::new(),
    }
}

/// The weights that fields start with: one that has only its even share, and those that have more.
const PLAIN: f64 = 0.5;
const STRONG: f64 = 1.0;
const MAIN: f64 = 2.0;

impl Draft<'_> {
    /// Adds a field with its first weighting and its guess, and returns the name that it got.
    fn add<'c>(
        &mut self,
        name: &str,
        keys: Keys,
        columns: impl IntoIterator<Item = &'c Column>,
        [weighting, guess]: [Weighting; 2],
    ) -> String {
        let name: String = name.chars().filter(|&c| c.is_alphanumeric() || c == ' ').collect();
        let stem = if name.starts_with(char::is_alphabetic) {
            name
        } else {
            format!("column {name}").trim().into()
        };
        let is_taken = |name: &String| {
            ["cluster", "size", "sources", "types"].contains(&name.as_str())
                || self.fields.iter().any(|it| it.name == *name)
        };
        let numbered = (2..).map(|number| format!("{stem} {number}"));
        let name = [stem.clone()]
            .into_iter()
            .chain(numbered)
            .find(|name| !is_taken(name))
            .unwrap_or_default();
        let common = columns.into_iter().filter(|it| 10 * it.rows.len() >= self.survey.rows.len());
        let common = common.map(|it| it.predicates[0].clone()).collect();
        self.fields.push(FieldModel { name: name.clone(), keys, common, weighting, guess });
        name
    }

    fn block(&mut self, field: &str, method: &str, size: Option<i64>) {
        let keys = [("field", field.into()), ("method", method.into())];
        self.blockings
            .push(keys.into_iter().chain(size.map(|size| ("size", size.into()))).collect());
    }

    /// Blocks by the words of a text. A large graph is blocked by its first text alone.
    fn block_words(&mut self, field: &str) {
        if !self.is_large {
            self.block(field, "rare-words", Some(6));
        } else if self.blockings.is_empty() {
            self.block(field, "rare-words", Some(4));
            self.block(field, "prefix", Some(8));
        }
    }

    /// Adds all text as one field, since sources put the same words in different columns. Then adds the name, with its
    /// model numbers and numerals.
    fn add_texts(&mut self, columns: &[Column]) {
        let everywhere = columns.iter().fold(0, |all, it| all | it.sources);
        let name = columns.first().filter(|it| it.kind == Kind::Name);
        let lacks_name = |it: &&Column| name.is_some_and(|name| it.sources & name.sources == 0);
        let parts =
            Vec::from_iter(columns.iter().filter(|it| it.is_name_part()).filter(lacks_name));
        let named = name.iter().chain(&parts).fold(0, |all, it| all | it.sources);

        // A number that only one of several sources has is its own key.
        let is_key = |it: &Column| {
            it.sources.count_ones() == 1
                && everywhere.count_ones() > 1
                && share(it.texts(), |it| it.contains(char::is_alphabetic)) < 0.5
        };
        let texts = Vec::from_iter(
            columns.iter().filter(|it| it.kind.is_text() || (it.kind == Kind::Code && !is_key(it))),
        );
        if texts.len() > 1 {
            let keys = vec![
                ("paths", paths(texts)),
                ("join", true.into()),
                ("measure", self.measure.into()),
            ];
            let guess = weighting(f64::from(named != everywhere), None, None);
            let field = self.add("text", keys, [], [weighting(MAIN, None, None), guess]);
            self.block_words(&field);
        }

        let Some(name) = name else { return };
        let all = paths([name].into_iter().chain(parts.iter().copied()));
        let mut keys = vec![
            ("paths", all.clone()),
            ("normaliser", "name".into()),
            ("measure", self.measure.into()),
        ];
        if !parts.is_empty() {
            keys.push(("join", true.into()));
        } else if !self.is_large && mean_words(&name.texts()) <= 4.0 {
            keys.push(("qualifiers", 0.9.into()));
        }
        keys.extend(are_labels_required(self.survey, columns).then(|| ("required", true.into())));
        let guess = weighting(1.0, Some(0.0).filter(|_| named == everywhere), None);
        let field = self.add(
            if name.is_label() { "label" } else { &name.words },
            keys,
            [name],
            [weighting(MAIN, None, None), guess],
        );
        self.block_words(&field);

        if share(name.texts(), |it| formats::codes(it).next().is_some()) >= 0.2 {
            let with_codes = columns.iter().filter(|it| {
                it.kind == Kind::Code
                    && share(it.texts(), |it| formats::codes(it).next().is_some()) >= 0.5
            });
            let keys = vec![
                ("paths", paths([name].into_iter().chain(with_codes))),
                ("normaliser", "codes".into()),
            ];
            let field = self.add(
                "codes",
                keys,
                [],
                [weighting(STRONG, None, None), weighting(0.5, None, None)],
            );
            self.block(&field, "prefix", Some(6));
        }
        let keys = vec![("paths", all), ("normaliser", "numerals".into())];
        self.add(
            "numerals",
            keys,
            [],
            [weighting(0.0, None, Some(0.8)), weighting(0.0, None, Some(0.0))],
        );
    }

    fn add_position(&mut self, columns: &[Column]) {
        let [north, east] = [Kind::Latitude, Kind::Longitude].map(|axis| {
            Vec::from_iter(columns.iter().filter(|it| [axis, Kind::Position].contains(&it.kind)))
        });
        if !north.is_empty() && !east.is_empty() {
            let keys = vec![("latitude", paths(north.iter().copied())), ("longitude", paths(east))];
            let weightings =
                [weighting(MAIN, None, Some(0.5)), weighting(1.0, Some(0.75), Some(0.0))];
            let field = self.add("position", keys, north, weightings);
            self.block(&field, "grid", None);
        }
    }

    /// Adds the field of one column. Unless it `is_compared`, it is only shown.
    fn add_column(&mut self, column: &Column, is_compared: bool) {
        let normalised = |normaliser: &str| vec![("normaliser", normaliser.into())];
        let is_of_life = column.words.split(' ').any(|word| {
            ["birth", "born", "dob", "death", "died"].iter().any(|it| word.starts_with(it))
        });
        let (own, guess): (Keys, f64) = match column.kind {
            Kind::Latitude | Kind::Longitude
                if self.fields.iter().any(|it| it.keys[0].0 == "latitude") =>
            {
                return;
            }
            Kind::Text => (Vec::new(), 0.4),
            Kind::Code => (normalised("code"), 0.5),
            Kind::Email | Kind::Url => {
                (vec![("normaliser", "text".into()), ("measure", "exact".into())], 0.7)
            }
            Kind::Phone => (normalised("phone"), 0.7),
            Kind::Year => (normalised("year"), 0.3),
            Kind::Date => (normalised("date"), 0.5),
            Kind::Duration => ([normalised("duration"), self.units(column)].concat(), 0.3),
            Kind::Number => (normalised("number"), 0.2),
            Kind::Amount => (normalised("amount"), 0.2),
            _ => (Vec::new(), 0.0),
        };
        let is_identifier =
            matches!(column.kind, Kind::Code | Kind::Email | Kind::Phone | Kind::Url)
                && column.distinctness() >= 0.3;
        let conflict = matches!(column.kind, Kind::Year | Kind::Date).then_some(0.7);
        let is_compared = is_compared && guess > 0.0;
        let weightings = match is_compared {
            true => [
                weighting(PLAIN, None, conflict),
                weighting(guess, None, if is_of_life { conflict.map(|_| 0.0) } else { conflict }),
            ],
            false => [weighting(0.0, None, None); 2],
        };
        let field = self.add(
            &column.words,
            [vec![("paths", paths([column]))], own].concat(),
            [column],
            weightings,
        );
        if is_compared && is_identifier {
            self.block(&field, "value", None);
        }
    }

    /// The range of a duration, and for each source that has bare numbers the unit that makes them like the others.
    fn units(&self, column: &Column) -> Keys {
        const UNITS: [(&str, Unit); 4] = [
            ("milliseconds", Unit::Milliseconds),
            ("seconds", Unit::Seconds),
            ("minutes", Unit::Minutes),
            ("hours", Unit::Hours),
        ];
        let clear = column.texts().into_iter().filter(|it| has_unit_of_time(it));
        let usual =
            median(clear.filter_map(|it| normalise::duration(it, 1.0)).collect()).unwrap_or(1.0);
        let unit = |(place, source): (usize, &SourceModel)| {
            let own = column.values.iter().filter(|it| it.0 == place);
            let bare = median(own.clone().filter_map(|it| normalise::number(&it.1)).collect())?;
            let error = |unit: Unit| (bare * unit.seconds() / usual).ln().abs();
            let (name, _) = UNITS.into_iter().min_by(|a, b| error(a.1).total_cmp(&error(b.1)))?;
            (share(own, |it| has_unit_of_time(&it.1)) < 0.9)
                .then(|| (source.name.clone(), name.into()))
        };
        let units: Table = self.survey.sources.iter().enumerate().filter_map(unit).collect();
        vec![("range", (usual / 50.0).round().max(5.0).into()), ("units", units.into())]
    }
}
