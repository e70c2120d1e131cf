//! Matches the predicates of different sources, by their names and by their values. A *column* is a set of predicates
//! that hold the same thing.

use std::collections::{BTreeMap, BTreeSet};

use tripletide_engine::dictionary::printed::{RDF_TYPE, local_name};

use super::kinds::{Kind, mean_words};
use super::survey::Survey;
use crate::config::{Config, Path};
use crate::record::{is_placeholder, normalise};

/// The predicates that name an entity in the common vocabularies.
const LABELS: [&str; 8] = [
    "http://www.w3.org/2000/01/rdf-schema#label",
    "http://www.w3.org/2004/02/skos/core#prefLabel",
    "http://xmlns.com/foaf/0.1/name",
    "http://purl.org/dc/elements/1.1/title",
    "http://purl.org/dc/terms/title",
    "http://schema.org/name",
    "https://schema.org/name",
    "http://www.geonames.org/ontology#name",
];
const NAMES: [&str; 3] = ["name", "title", "label"];
/// The words that may stand beside one of those, or alone, in the heading of an entity's own name.
const OWN: [&str; 14] = [
    "full",
    "display",
    "product",
    "item",
    "company",
    "business",
    "customer",
    "contact",
    "person",
    "song",
    "movie",
    "book",
    "organisation",
    "organization",
];
const NAME_PARTS: [&str; 7] =
    ["firstname", "givenname", "forename", "middlename", "lastname", "familyname", "surname"];
/// Only this many predicates are looked at, the most common first.
const MOST_PREDICATES: usize = 48;
/// Two columns are the same if their likeness reaches this.
const ALIKE: f64 = 0.45;

pub struct Column {
    /// The most common first.
    pub predicates: Vec<String>,
    /// The words of the first one's name.
    pub words: String,
    pub kind: Kind,
    /// A bit for each source that has it.
    pub sources: u32,
    /// The sampled rows that have it.
    pub rows: BTreeSet<usize>,
    /// The values that are no placeholders, each with its source.
    pub values: Vec<(usize, String)>,
}

impl Column {
    pub fn texts(&self) -> Vec<&str> {
        self.values.iter().map(|(_, text)| text.as_str()).collect()
    }

    /// The share of its values that differ, within their sources.
    pub fn distinctness(&self) -> f64 {
        BTreeSet::from_iter(&self.values).len() as f64 / self.values.len().max(1) as f64
    }

    pub fn is_label(&self) -> bool {
        self.predicates.iter().any(|it| LABELS.contains(&it.as_str()))
    }

    pub fn is_name_part(&self) -> bool {
        NAME_PARTS.contains(&&*self.words.replace(' ', ""))
    }

    fn is_headed_as_name(&self) -> bool {
        let heading = self.words.replace(' ', "");
        let rest = NAMES.iter().find_map(|name| heading.strip_suffix(name));
        self.kind.is_text() && (rest == Some("") || OWN.contains(&rest.unwrap_or(&heading)))
    }

    fn absorb(&mut self, mut other: Self) {
        self.predicates.append(&mut other.predicates);
        self.sources |= other.sources;
        self.rows.append(&mut other.rows);
        self.values.append(&mut other.values);
    }

    /// A vector of length 1, with the root of each word's count.
    fn vocabulary(&self) -> BTreeMap<String, f64> {
        let mut counts = BTreeMap::new();
        let words = Vec::from_iter(self.values.iter().map(|(_, text)| normalise::words(text)));
        words
            .iter()
            .flat_map(|it| it.split(' '))
            .for_each(|word| *counts.entry(word).or_insert(0.0) += 1.0);
        let total: f64 = counts.values().sum();
        counts.into_iter().map(|(word, count)| (word.into(), f64::sqrt(count / total))).collect()
    }
}

/// The columns of the sampled entities. At most one is of [`Kind::Name`], and it comes first.
pub fn matched(survey: &Survey, config: &Config) -> Vec<Column> {
    let mut columns = by_predicate(survey, config, |_| true);
    // In linked data, what has no label is seldom an entity: it is a statement, an address or a piece of provenance.
    let labelled = BTreeSet::from_iter(
        columns.iter().filter(|it| it.is_label()).flat_map(|it| it.rows.clone()),
    );
    if are_labels_required(survey, &columns) {
        columns = by_predicate(survey, config, |row| labelled.contains(&row));
    }
    // A source with no column that is headed as a name may have one with the same values.
    let names = take_names(&mut columns).map(|name| Column { kind: Kind::Name, ..name });
    columns.splice(..0, names);
    join_alike(&mut columns);
    let mut name = columns.extract_if(.., |it| it.kind == Kind::Name).next();
    for column in &mut columns {
        column.kind = Kind::of(&column.words, &column.texts());
    }
    let everywhere = columns.iter().chain(&name).fold(0, |all, it| all | it.sources);
    let texts = columns.iter().filter(|it| it.kind.is_text()).count();
    let could_name = |it: &Column| {
        let is_telling = it.distinctness() >= 0.8
            && mean_words(&it.texts()) >= 3.0
            && 10 * it.rows.len() >= 9 * survey.rows.len();
        (it.kind.is_text() && texts == 1)
            || (it.kind == Kind::Text && it.sources == everywhere && is_telling)
    };
    if name.is_none() {
        name = columns.iter().position(could_name).map(|at| columns.remove(at));
    }
    name.map(|name| Column { kind: Kind::Name, ..name }).into_iter().chain(columns).collect()
}

/// Whether every source has labels, but a tenth of the subjects have none.
pub fn are_labels_required(survey: &Survey, columns: &[Column]) -> bool {
    let labels = || columns.iter().filter(|it| it.is_label());
    let sources = labels().fold(0, |all, it| all | it.sources);
    let count = BTreeSet::from_iter(labels().flat_map(|it| &it.rows)).len();
    let is_covered = |source: usize| source == survey.sources.len() || sources >> source & 1 == 1;
    count > 0
        && 10 * count < 9 * survey.rows.len()
        && survey.rows.iter().all(|row| is_covered(row.source))
}

/// A column for each predicate of the rows that `is_wanted`, the most common first.
fn by_predicate(
    survey: &Survey,
    config: &Config,
    is_wanted: impl Fn(usize) -> bool,
) -> Vec<Column> {
    let placeholders =
        Vec::from_iter(config.placeholders.iter().map(|text| normalise::words(text)));
    let mut columns = BTreeMap::new();
    for (number, row) in survey.rows.iter().enumerate().filter(|(number, _)| is_wanted(*number)) {
        for (predicate, term) in row.cells.iter().filter(|(predicate, _)| predicate != RDF_TYPE) {
            let column = columns.entry(predicate).or_insert_with(|| Column {
                predicates: vec![predicate.clone()],
                words: heading(predicate),
                kind: Kind::Text,
                sources: 0,
                rows: BTreeSet::new(),
                values: Vec::new(),
            });
            let text = normalise::lexical(term);
            column.sources |= 1 << row.source;
            if column.rows.insert(number)
                && !is_placeholder(&text, normalise::words(&text).as_bytes(), &placeholders)
            {
                column.values.push((row.source, text.trim().into()));
            }
        }
    }
    let is_path = |it: &Column| {
        Path::try_from(format!("<{}>", it.predicates[0])).is_ok_and(|path| path.direct().is_some())
    };
    let mut columns = Vec::from_iter(columns.into_values().filter(is_path));
    columns.sort_by_key(|column| std::cmp::Reverse(column.rows.len()));
    columns.truncate(MOST_PREDICATES);
    for column in &mut columns {
        column.kind = Kind::of(&column.words, &column.texts());
    }
    columns
}

/// The words of a predicate's name, also where it is written in camel case.
fn heading(predicate: &str) -> String {
    let name = if predicate.contains("://") || predicate.starts_with("urn:") {
        local_name(predicate)
    } else {
        predicate
    };
    let mut spaced = String::new();
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(c);
    }
    normalise::words(&spaced)
}

/// Takes out the labels, and for each source without them its most telling name, as one column.
fn take_names(columns: &mut Vec<Column>) -> Option<Column> {
    let mut names = Vec::from_iter(columns.extract_if(.., |it| it.is_label()));
    // Beside the parts of a name, a title is `Dr` or `Ms`.
    let with_parts =
        columns.iter().filter(|it| it.is_name_part()).fold(0, |all, it| all | it.sources);
    loop {
        let covered = names.iter().fold(0, |all, it| all | it.sources);
        let is_open = |it: &Column| {
            it.is_headed_as_name() && it.sources & covered == 0 && it.sources & !with_parts != 0
        };
        let worth = |at: &usize| {
            let it = &columns[*at];
            (
                NAMES.iter().any(|name| it.words.ends_with(name)),
                (it.distinctness() * it.values.len() as f64) as u64,
            )
        };
        match (0..columns.len()).rev().filter(|&at| is_open(&columns[at])).max_by_key(worth) {
            Some(at) => names.push(columns.remove(at)),
            None => break,
        }
    }
    names.into_iter().reduce(|mut all, next| {
        all.absorb(next);
        all
    })
}

/// Joins columns that no source has both of, the most alike first.
fn join_alike(columns: &mut Vec<Column>) {
    let vocabularies = Vec::from_iter(columns.iter().map(Column::vocabulary));
    let mut pairs = Vec::new();
    for (b, second) in columns.iter().enumerate() {
        for (a, first) in
            columns[..b].iter().enumerate().filter(|(_, first)| first.sources & second.sources == 0)
        {
            let overlap = vocabularies[a]
                .iter()
                .filter_map(|(word, x)| Some(x * vocabularies[b].get(word)?))
                .sum();
            pairs.push((likeness(first, second, overlap), a, b));
        }
    }
    pairs.sort_by(|x, y| y.0.total_cmp(&x.0));
    let mut homes = Vec::from_iter(0..columns.len());
    let mut slots = Vec::from_iter(columns.drain(..).map(Some));
    for (_, a, b) in pairs.into_iter().filter(|pair| pair.0 >= ALIKE) {
        let [a, b] = [homes[a].min(homes[b]), homes[a].max(homes[b])];
        let sources = |at: usize| slots[at].as_ref().map_or(0, |it| it.sources);
        if sources(a) & sources(b) == 0
            && let (Some(other), Some(column)) = (slots[b].take(), &mut slots[a])
        {
            column.absorb(other);
            homes.iter_mut().filter(|home| **home == b).for_each(|home| *home = a);
        }
    }
    columns.extend(slots.into_iter().flatten());
}

/// How likely two columns hold the same. `overlap` is the cosine of their vocabularies.
fn likeness(a: &Column, b: &Column, overlap: f64) -> f64 {
    let [ours, theirs] = [a, b].map(|it| it.words.replace(' ', ""));
    let by_name = strsim::sorensen_dice(&ours, &theirs).powi(2);
    let is_time = |it: &Column| matches!(it.kind, Kind::Year | Kind::Date);
    let by_kind = match a.kind {
        Kind::Name if b.is_name_part() || b.distinctness() < 0.5 => return 0.0,
        _ if is_time(a) && is_time(b) => 0.45,
        _ if a.kind.is_text() && b.kind.is_text() => 0.0,
        _ if a.kind != b.kind => return if ours == theirs { 1.0 } else { 0.0 },
        // Small numbers overlap whatever they count.
        Kind::Number => -0.6,
        Kind::Code | Kind::Amount => 0.2,
        _ => 0.45,
    };
    by_name + overlap + by_kind
}
