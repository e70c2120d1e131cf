//! Makes a record of the terms that an entity's paths lead to.

use hashbrown::HashMap;
use tripletide_engine::terms::TermId;
use xxhash_rust::xxh3::xxh3_64;

use super::{Datum, Record, Source, Text, Types, Value, normalise, trigrams};
use crate::config::{Config, Field, Measure, Normaliser, Path, Phase};

/// The most values of a field that are kept, since all pairs of them are compared.
const MOST_VALUES: usize = 32;

/// What the terms at the end of a path are for. The second number of a value is that of its path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Value(u8, u32),
    Latitude(u8),
    Longitude(u8),
    Type,
}

impl Role {
    /// Every path of the config with its role.
    pub fn of_paths(config: &Config) -> Vec<(Self, &Path)> {
        let mut roles = Vec::new();
        for (index, field) in (0..).zip(config.fields()) {
            roles.extend((0..).zip(&field.paths).map(|(n, path)| (Self::Value(index, n), path)));
            roles.extend(field.latitude.iter().map(|path| (Self::Latitude(index), path)));
            roles.extend(field.longitude.iter().map(|path| (Self::Longitude(index), path)));
        }
        let type_paths = config.type_paths.iter().filter(|_| config.runs(Phase::Types));
        roles.extend(type_paths.map(|path| (Self::Type, path)));
        roles
    }

    pub fn field(self) -> Option<u8> {
        match self {
            Self::Value(field, _) | Self::Latitude(field) | Self::Longitude(field) => Some(field),
            Self::Type => None,
        }
    }
}

/// The name of an entity's source, and its place in the config's list. With no host and no listed
/// prefix there is no source.
pub fn source_of<'a>(config: &'a Config, entity: &'a str) -> (Option<&'a str>, Option<usize>) {
    let sources = || config.sources.iter().map(|source| source.get_ref());
    let by_prefix = sources().enumerate().flat_map(|(place, source)| {
        let matching = source.prefixes.iter().filter(|prefix| entity.starts_with(*prefix));
        matching.map(move |prefix| (prefix.len(), place, source.name.as_str()))
    });
    if let Some((_, place, name)) = by_prefix.max() {
        return (Some(name), Some(place));
    }
    let authority =
        entity.split_once("://").and_then(|(_, rest)| rest.split(['/', '#', '?']).next());
    let host = authority.and_then(|text| text.rsplit('@').next()).filter(|host| !host.is_empty());
    (host, sources().position(|source| Some(source.name.as_str()) == host))
}

pub struct Builder<'a> {
    config: &'a Config,
    placeholders: Vec<String>,
    /// By IRI, and by the words of a local name.
    groups: HashMap<String, u64>,
    unread: u32,
    grams: Vec<u32>,
}

impl<'a> Builder<'a> {
    pub fn new(config: &'a Config) -> Self {
        let mut groups = HashMap::new();
        for (bit, names) in config.type_groups.get_ref().values().enumerate() {
            for name in names {
                let key = if name.contains(':') { name.clone() } else { normalise::words(name) };
                *groups.entry(key).or_default() |= 1 << bit;
            }
        }
        let placeholders = config.placeholders.iter().map(|text| normalise::words(text)).collect();
        Self { config, placeholders, groups, unread: 0, grams: Vec::new() }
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
        let own_rule = place.and_then(|place| config.sources[place].get_ref().duplicates);
        let sole = source.filter(|_| !own_rule.unwrap_or(config.duplicates));
        terms.sort_unstable_by_key(|&(role, term)| (role.field(), role, term));
        let (mut values, mut types, mut is_cut) = (Vec::new(), Types::ANY, false);
        for terms in terms.chunk_by(|a, b| a.0.field() == b.0.field()) {
            let Some(field) = terms[0].0.field() else {
                types = self.types(terms);
                continue;
            };
            let mut data = self.data(config.field(field.into()), terms, source);
            is_cut |= data.len() > MOST_VALUES;
            data.truncate(MOST_VALUES);
            values.extend(data.into_iter().map(|datum| Value { field, datum }));
        }
        Record {
            id,
            name: name.into(),
            source: sole.and_then(|name| Source::new(xxh3_64(name.as_bytes()) | 1)),
            preference: place.map_or(u32::MAX, |place| place as u32),
            types,
            values: values.into(),
            different,
            unread: std::mem::take(&mut self.unread),
            is_cut,
        }
    }

    /// The groups that all types share, so that `City` narrows `Place`; failing that, any of theirs.
    fn types(&self, terms: &[(Role, &str)]) -> Types {
        let groups = terms.iter().filter_map(|&(_, term)| {
            let by_name = || self.groups.get(&normalise::words(&normalise::lexical(term)));
            self.groups.get(term).or_else(by_name)
        });
        let (all, any) = groups.fold((u64::MAX, 0), |(all, any), bits| (all & bits, any | bits));
        Types(if all == 0 { any } else { all })
    }

    fn data(&mut self, field: &Field, terms: &[(Role, &str)], source: Option<&str>) -> Vec<Datum> {
        let mut data = match field.measure() {
            Measure::Geographic => self.positions(terms),
            Measure::Numeric => {
                let unit = source.and_then(|name| field.units.get(name)).or(field.unit.as_ref());
                let unit = unit.map_or(1.0, |unit| unit.seconds());
                let read = |text: &str| match field.normaliser {
                    Normaliser::Year => normalise::year(text),
                    Normaliser::Duration => normalise::duration(text, unit),
                    _ => normalise::number(text),
                };
                let numbers = terms.iter().filter_map(|(_, term)| self.number(term, read));
                // A year or a duration of 0 stands for one that is not known.
                let is_known = |n: &f64| *n != 0.0 || field.normaliser == Normaliser::Number;
                numbers.filter(is_known).map(Datum::Number).collect()
            }
            _ => self.texts(field, terms),
        };
        data.dedup();
        data
    }

    fn number(&mut self, term: &str, read: impl Fn(&str) -> Option<f64>) -> Option<f64> {
        let text = normalise::lexical(term);
        let number = read(&text);
        self.unread += u32::from(number.is_none() && self.evidence(&text).is_some());
        number
    }

    fn positions(&mut self, terms: &[(Role, &str)]) -> Vec<Datum> {
        let split = terms.partition_point(|(role, _)| matches!(role, Role::Latitude(_)));
        let mut degrees = |terms: &[(Role, &str)], most: f64| -> Vec<f64> {
            let read = |text: &str| normalise::number(text).filter(|angle| angle.abs() <= most);
            terms.iter().filter_map(|(_, term)| self.number(term, read)).collect()
        };
        let (norths, easts) = (degrees(&terms[..split], 90.0), degrees(&terms[split..], 360.0));
        let pairs = norths.iter().flat_map(|&north| easts.iter().map(move |&east| [north, east]));
        pairs.filter(|pair| *pair != [0.0; 2]).take(MOST_VALUES + 1).map(Datum::Position).collect()
    }

    fn texts(&mut self, field: &Field, terms: &[(Role, &str)]) -> Vec<Datum> {
        let (mut texts, mut parts, mut spellings) = (Vec::new(), Vec::new(), Vec::new());
        for &(_, term) in terms {
            let is_whole_iri = field.measure() == Measure::Exact && !term.starts_with(['"', '_']);
            let text = if is_whole_iri { term.into() } else { normalise::lexical(term) };
            let Some(words) = self.evidence(&text) else { continue };
            if field.join {
                parts.push(words);
                spellings.push(term);
            } else if !texts.iter().any(|known: &Text| !known.is_head && *known.words == words) {
                let head = field.qualifiers.and(normalise::head(&text));
                let head = head.and_then(|head| self.evidence(head)).filter(|head| *head != words);
                texts.push(self.text(field, words, &[term]));
                texts
                    .extend(head.map(|head| Text { is_head: true, ..self.text(field, head, &[]) }));
            }
            if texts.len() > MOST_VALUES {
                break;
            }
        }
        if !parts.is_empty() {
            texts.push(self.text(field, parts.join(" "), &spellings));
        }
        texts.into_iter().map(Datum::Text).collect()
    }

    /// The words of `text`, unless it is empty or a placeholder.
    fn evidence(&self, text: &str) -> Option<String> {
        let words = normalise::words(text);
        let is_evidence = !words.is_empty() && !self.placeholders.contains(&words);
        is_evidence.then(|| match self.config.runs(Phase::Normalise) {
            true => words,
            false => text.split_whitespace().collect::<Vec<_>>().join(" "),
        })
    }

    fn text(&mut self, field: &Field, words: String, spellings: &[&str]) -> Text {
        self.grams.clear();
        if matches!(field.measure(), Measure::Trigram | Measure::TfIdf) {
            words.split(' ').for_each(|word| self.grams.extend(trigrams(word)));
            self.grams.sort_unstable();
            self.grams.dedup();
        }
        let spelling = if self.config.keeps_spellings { spell(spellings) } else { String::new() };
        let (words, grams, spelling) = (words.into(), self.grams[..].into(), spelling.into());
        let mut sketch = [0; 4];
        self.grams.iter().for_each(|gram| sketch[(gram >> 30) as usize] |= 1 << (gram >> 24 & 63));
        Text { words, grams, sketch, spelling, ..Text::default() }
    }
}

/// One term for several: a literal of their texts.
fn spell(terms: &[&str]) -> String {
    if let [term] = terms {
        return (*term).into();
    }
    let texts = terms
        .iter()
        .map(|term| normalise::lexical(term).replace('\\', "\\\\").replace('"', "\\\""));
    format!("\"{}\"", texts.collect::<Vec<_>>().join(" "))
}
