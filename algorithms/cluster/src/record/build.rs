//! Builds an entity's record from the terms that its paths reach.

use std::borrow::Cow;

use hashbrown::HashMap;
use smallvec::SmallVec;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::quoted;
use xxhash_rust::xxh3::xxh3_64;

use super::{Datum, Packer, Record, Source, Text, Types, Value, formats, names, normalise};
use crate::config::{Config, Measure, Normaliser, Path, Phase};
use crate::decisions::Decisions;

/// The maximum number of values kept for a field, since all pairs of values are compared.
const MOST_VALUES: usize = 32;

/// This cannot be among the placeholders, where it would stand for the letter.
const NULL_OF_MYSQL: &str = r"\N";

/// What the terms at the end of a path are used for. The first number is the index of the field.
/// The second number of `Value` is the index of the path within that field.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Value(u8, u32),
    Latitude(u8),
    Longitude(u8),
    Type,
}

impl Role {
    /// Every path of the config with its role. Those of types come first, so that a fit does not move them.
    pub fn of_paths(config: &Config) -> Vec<(Self, &Path)> {
        let type_paths = config.type_paths.iter().filter(|_| config.runs(Phase::Types));
        let mut roles = Vec::from_iter(type_paths.map(|path| (Self::Type, path)));
        for (index, field) in (0..).zip(config.fields()) {
            roles.extend((0..).zip(&field.paths).map(|(n, path)| (Self::Value(index, n), path)));
            roles.extend(field.latitude.iter().map(|path| (Self::Latitude(index), path)));
            roles.extend(field.longitude.iter().map(|path| (Self::Longitude(index), path)));
        }
        roles
    }

    pub fn field(self) -> Option<u8> {
        match self {
            Self::Value(field, _) | Self::Latitude(field) | Self::Longitude(field) => Some(field),
            Self::Type => None,
        }
    }
}

/// The name of an entity's source, and the source's index in the config if it is listed.
///
/// The longest listed prefix decides, and otherwise the IRI's host, or the file in the name of a record.
pub fn source_of<'a>(config: &'a Config, entity: &'a str) -> (Option<&'a str>, Option<usize>) {
    let sources = || config.sources.iter().map(|source| source.get_ref());
    let by_prefix = sources().enumerate().flat_map(|(place, source)| {
        let matching = source.prefixes.iter().filter(|prefix| entity.starts_with(*prefix));
        matching.map(move |prefix| (prefix.len(), place, source.name.as_str()))
    });
    if let Some((_, place, name)) = by_prefix.max() {
        return (Some(name), Some(place));
    }
    let scheme = entity.bytes().position(|byte| byte == b':');
    let rest = scheme.and_then(|colon| entity[colon..].strip_prefix("://")).unwrap_or_default();
    let end =
        rest.bytes().position(|byte| matches!(byte, b'/' | b'#' | b'?')).unwrap_or(rest.len());
    let start = rest[..end].bytes().rposition(|byte| byte == b'@').map_or(0, |at| at + 1);
    let file = || entity.split_once('/').map(|(file, _)| file).filter(|file| !file.contains(':'));
    let host = Some(&rest[start..end]).filter(|host| !host.is_empty()).or_else(file);
    (host, sources().position(|source| Some(source.name.as_str()) == host))
}

/// The hash of the source called `name`.
pub fn source_hash(name: &str) -> Option<Source> {
    Source::new(xxh3_64(name.as_bytes()) | 1)
}

/// Whether `text`, which has these `words`, is no evidence. The `placeholders` are words too.
#[inline]
pub fn is_placeholder(text: &str, words: &[u8], placeholders: &[String]) -> bool {
    words.is_empty()
        || text == NULL_OF_MYSQL
        || placeholders.iter().any(|it| it.as_bytes() == words)
}

/// Builds records one at a time, reusing its buffers.
pub struct Builder<'a> {
    pub config: &'a Config,
    decisions: &'a Decisions,
    placeholders: Vec<String>,
    /// The type group bits of each class, keyed by its IRI or by its normalised local name.
    groups: HashMap<String, u64>,
    unread: u64,
    values: Collector,
    /// A buffer for the normalised words of the current text.
    words: Vec<u8>,
}

/// The values of the record being built.
#[derive(Default)]
struct Collector {
    packer: Packer,
    /// The offset of the current field. `last` is the offset of its last value, and `count` is its
    /// number of values, including any dropped because the field was full.
    start: usize,
    last: usize,
    count: usize,
}

impl Collector {
    fn next_field(&mut self) {
        (self.start, self.last, self.count) = (self.packer.end(), self.packer.end(), 0);
    }

    /// Adds a value, unless it repeats the last or the field is full.
    #[inline]
    fn add(&mut self, field: u8, datum: Datum<'_>) {
        let value = Value { field, datum };
        if self.packer.since(self.last).next() != Some(value) {
            self.count += 1;
            if !self.is_cut() {
                self.last = self.packer.end();
                self.packer.push(value);
            }
        }
    }

    fn is_cut(&self) -> bool {
        self.count > MOST_VALUES
    }

    /// Whether the current field already has a text with these words and this language, not counting heads.
    fn has_text(&self, words: &[u8], language: u16) -> bool {
        let mut known = self.packer.since(self.start);
        known.any(|value| matches!(value.datum, Datum::Text(t) if !t.is_head && (t.words, t.language) == (words, language)))
    }
}

impl<'a> Builder<'a> {
    pub fn new(config: &'a Config, decisions: &'a Decisions) -> Self {
        let mut groups = HashMap::new();
        for (bit, names) in config.type_groups.get_ref().values().enumerate() {
            for name in names {
                let key = if name.contains(':') { name.clone() } else { normalise::words(name) };
                *groups.entry(key).or_default() |= 1 << bit;
            }
        }
        let placeholders = config.placeholders.iter().map(|text| normalise::words(text)).collect();
        Self {
            config,
            decisions,
            placeholders,
            groups,
            unread: Default::default(),
            values: Default::default(),
            words: Default::default(),
        }
    }

    pub fn build(
        &mut self,
        id: TermId,
        name: &str,
        terms: &mut [(Role, &str)],
        different: Box<[TermId]>,
    ) -> Record {
        let config = self.config;
        let (source, place) = source_of(config, name);
        let sole = source.filter(|_| !config.has_duplicates(place));
        terms.sort_unstable_by_key(|&(role, term)| (role.field(), role, term));
        let mut types = Types::ANY;
        let mut is_cut = false;
        for terms in terms.chunk_by(|a, b| a.0.field() == b.0.field()) {
            let Some(index) = terms[0].0.field() else {
                types = self.types(terms);
                // Types sort first, so a term of a vocabulary gets no value.
                if terms.iter().any(|(_, class)| config.vocabulary.iter().any(|it| it == class)) {
                    break;
                }
                continue;
            };
            let field = config.field(index.into());
            self.values.next_field();
            match field.measure() {
                Measure::Geographic => self.add_positions(index, terms),
                Measure::Date => self.add_dates(index, terms),
                _ if field.is_number() => self.add_numbers(index, terms, source),
                _ if field.is_derived() => self.add_parts(index, terms),
                _ if field.join => self.add_joined(index, terms),
                _ => self.add_texts(index, terms),
            }
            is_cut |= self.values.is_cut();
        }
        Record {
            id,
            name_hash: xxh3_64(name.as_bytes()),
            source: sole.and_then(source_hash),
            preference: place.map_or(u32::MAX, |place| place as u32),
            types,
            values: self.values.packer.take(),
            different,
            decided: self.decisions.about(name).cloned().map(Box::new),
            unread: std::mem::take(&mut self.unread),
            is_cut,
        }
    }

    /// The intersection of the types' groups, so that `City` narrows `Place`. If the intersection
    /// is empty, their union.
    fn types(&self, terms: &[(Role, &str)]) -> Types {
        let groups = terms.iter().filter_map(|&(_, term)| {
            let by_name = || self.groups.get(&normalise::words(&normalise::lexical(term)));
            self.groups.get(term).or_else(by_name)
        });
        let (all, any) = groups.fold((u64::MAX, 0), |(all, any), bits| (all & bits, any | bits));
        Types(if all == 0 { any } else { all })
    }

    fn add_numbers(&mut self, index: u8, terms: &[(Role, &str)], source: Option<&str>) {
        let field = self.config.field(index.into());
        let unit = source.and_then(|name| field.units.get(name)).or(field.unit.as_ref());
        let read = |text: &str| match field.normaliser() {
            Normaliser::Year => normalise::year(text),
            Normaliser::Duration => normalise::duration(text, unit.map_or(1.0, |u| u.seconds())),
            Normaliser::Amount => formats::amount(text),
            _ => normalise::number(text),
        };
        // A year, a duration or an amount of 0 means "unknown".
        let is_known = |number: &f64| *number != 0.0 || field.normaliser() == Normaliser::Number;
        for (_, term) in terms {
            if let Some(number) = self.number(index, term, read).filter(is_known) {
                self.values.add(index, Datum::Number(number));
            }
        }
    }

    fn add_dates(&mut self, index: u8, terms: &[(Role, &str)]) {
        for (_, term) in terms {
            let read = |text: &str| Some(formats::dates(text)).filter(|dates| !dates.is_empty());
            for date in self.number(index, term, read).into_iter().flatten() {
                self.values.add(index, Datum::Number(date));
            }
        }
    }

    /// Adds the model numbers of each term, or its numerals.
    fn add_parts(&mut self, index: u8, terms: &[(Role, &str)]) {
        for (_, term) in terms {
            let text = normalise::lexical(term);
            let parts: SmallVec<[Vec<u8>; 2]> = match self.config.field(index.into()).normaliser() {
                Normaliser::Codes => formats::codes(&text).map(String::into_bytes).collect(),
                _ => self
                    .append(index, &text)
                    .then(|| names::numerals(&self.words))
                    .into_iter()
                    .collect(),
            };
            self.words.clear();
            for words in parts.iter().filter(|words| !words.is_empty()) {
                self.values.add(index, Datum::Text(Text { words, ..Text::default() }));
            }
        }
    }

    /// Parses a term with `read`. A failure marks the field as unreadable, unless the text is empty
    /// or a placeholder.
    fn number<T>(&mut self, index: u8, term: &str, read: impl Fn(&str) -> Option<T>) -> Option<T> {
        let text = normalise::lexical(term);
        let number = read(&text);
        self.unread |= u64::from(number.is_none() && self.append(index, &text)) << index;
        self.words.clear();
        number
    }

    fn add_positions(&mut self, index: u8, terms: &[(Role, &str)]) {
        let split = terms.partition_point(|(role, _)| matches!(role, Role::Latitude(_)));
        let mut degrees = |terms: &[(Role, &str)], axis: usize, most: f64| -> Vec<f64> {
            let read = |text: &str| formats::angle(text, axis).filter(|angle| angle.abs() <= most);
            terms.iter().filter_map(|(_, term)| self.number(index, term, read)).collect()
        };
        let norths = degrees(&terms[..split], 0, 90.0);
        let easts = degrees(&terms[split..], 1, 360.0);
        let pairs = norths.iter().flat_map(|&north| easts.iter().map(move |&east| [north, east]));
        for position in pairs.filter(|pair| *pair != [0.0; 2]).take(MOST_VALUES + 1) {
            self.values.add(index, Datum::Position(position));
        }
    }

    /// Adds all the terms of a `join` field as a single text.
    fn add_joined(&mut self, index: u8, terms: &[(Role, &str)]) {
        let terms = terms.iter().map(|(_, term)| *term);
        let parts: SmallVec<[&str; 8]> =
            terms.filter(|term| self.append(index, &self.text_of(index, term))).collect();
        if !parts.is_empty() {
            self.add_words(index, &parts, 0);
            self.words.clear();
        }
    }

    fn add_texts(&mut self, index: u8, terms: &[(Role, &str)]) {
        let field = self.config.field(index.into());
        for (at, &(_, term)) in terms.iter().enumerate() {
            let language =
                if field.normaliser() == Normaliser::Name { names::language(terms, at) } else { 0 };
            let spelled = self.text_of(index, term);
            if !self.values.is_cut()
                && self.append(index, &spelled)
                && !self.values.has_text(&self.words, language)
            {
                self.add_words(index, &[term], language);
                if let Some(head) = field.qualifiers.and_then(|_| normalise::head(&spelled)) {
                    self.add_head(index, head, language);
                }
            }
            self.words.clear();
        }
    }

    /// Adds the buffered words as a text value, with `terms` as its spelling.
    fn add_words(&mut self, index: u8, terms: &[&str], language: u16) {
        let spelling = if self.config.keeps_spellings { spell(terms) } else { String::new() };
        let text =
            Text { words: &self.words, language, spelling: spelling.as_bytes(), ..Text::default() };
        self.values.add(index, Datum::Text(text));
    }

    /// Adds `head`, the buffered text without its qualifier, unless both have the same words.
    fn add_head(&mut self, index: u8, head: &str, language: u16) {
        let length = self.words.len();
        if self.append(index, head) && self.words[length + 1..] != self.words[..length] {
            let text = Text {
                words: &self.words[length + 1..],
                is_head: true,
                language,
                ..Text::default()
            };
            self.values.add(index, Datum::Text(text));
        }
    }

    /// The text to compare for a term. The `exact` measure uses a whole IRI, not its last part.
    fn text_of<'t>(&self, field: u8, term: &'t str) -> Cow<'t, str> {
        let is_whole_iri = self.config.field(field.into()).measure() == Measure::Exact
            && !term.starts_with(['"', '_']);
        if is_whole_iri { term.into() } else { normalise::lexical(term) }
    }

    /// Appends the words of `text` to the buffer, unless it is empty or a placeholder. Returns
    /// whether it did.
    fn append(&mut self, index: u8, text: &str) -> bool {
        let before = self.words.len();
        if before > 0 {
            self.words.push(b' ');
        }
        let start = self.words.len();
        normalise::append_words(text, &mut self.words);
        let words = &self.words[start..];
        if is_placeholder(text, words, &self.placeholders) {
            self.words.truncate(before);
            return false;
        }
        let normaliser = self.config.field(index.into()).normaliser();
        let other =
            match if self.config.runs(Phase::Normalise) { normaliser } else { Normaliser::None } {
                Normaliser::None => {
                    text.split_whitespace().collect::<Vec<_>>().join(" ").into_bytes()
                }
                Normaliser::Name | Normaliser::Numerals if names::is_special(text, words) => {
                    names::words(text)
                }
                Normaliser::Phone => formats::phone(text),
                Normaliser::Code => formats::code(text).into_bytes(),
                _ => return true,
            };
        self.words.truncate(if other.is_empty() { before } else { start });
        self.words.extend(&other);
        !other.is_empty()
    }
}

/// The spelling of a value: its one term, or a literal that joins the texts of several.
fn spell(terms: &[&str]) -> String {
    if let [term] = terms {
        return (*term).into();
    }
    quoted(&terms.iter().map(|term| normalise::lexical(term)).collect::<Vec<_>>().join(" "))
}
