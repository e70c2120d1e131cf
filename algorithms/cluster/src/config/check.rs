//! Parses a config, fills in the defaults, and checks that the settings are consistent.

use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, Deserializer};

use super::{
    Amount, Blocking, Config, Count, Field, MOST_WORDS, Measure, Method, Normaliser, Share,
};

const MOST_FIELDS: usize = 64;

/// An error in a clustering config.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
#[non_exhaustive]
pub struct ConfigError {
    /// The line of the error, counted from 1.
    pub line: u64,
    /// What is wrong, and what to do.
    pub message: String,
}

/// The byte range of an error in the config, and its message.
type Fault = (Range<usize>, String);

impl Config {
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        Self::read(text).map_err(|(span, message)| {
            let breaks = text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
            ConfigError { line: breaks as u64 + 1, message }
        })
    }

    fn read(text: &str) -> Result<Self, Fault> {
        let fault = |error: toml::de::Error| {
            let message = error.message().replace("unknown field", "unknown key");
            (error.span().unwrap_or_default(), message.replace("missing field", "add the key"))
        };
        let mut table = DeTable::parse(text).map_err(|error| {
            let (span, message) = fault(error);
            (span, format!("{message}; a config is TOML, with text in quotes"))
        })?;
        let own_keys = table.get_ref().keys().map(|key| key.get_ref().to_string()).collect();
        let defaults = DeTable::parse(include_str!("defaults.toml")).map_err(fault)?;
        for (key, value) in defaults.into_inner() {
            table.get_mut().entry(key).or_insert(value);
        }
        let config = Self::deserialize(Deserializer::from(table)).map_err(fault)?;
        Self { own_keys, ..config }.checked()
    }

    /// Validates the settings, adds the default blockings if there are none, and resolves the field
    /// names in blockings.
    fn checked(mut self) -> Result<Self, Fault> {
        let fields = self.fields.get_ref();
        if fields.len() > MOST_FIELDS {
            return Err((self.fields.span(), format!("keep to {MOST_FIELDS} fields")));
        }
        if self.type_groups.get_ref().len() > 64 {
            return Err((self.type_groups.span(), "keep to 64 type groups".into()));
        }
        for (index, field) in fields.iter().enumerate() {
            let name = &field.get_ref().name;
            let is_taken = ["cluster", "size", "sources", "types"].contains(&name.as_str())
                || fields[..index].iter().any(|other| other.get_ref().name == *name);
            let taken = is_taken.then_some("has a name that is taken; give it another");
            if let Some(problem) = taken.or(field.get_ref().problem()) {
                return Err((field.span(), format!("the field {name:?} {problem}")));
            }
        }
        for (index, source) in self.sources.iter().enumerate() {
            let name = &source.get_ref().name;
            if self.sources[..index].iter().any(|other| other.get_ref().name == *name) {
                return Err((source.span(), format!("{name:?} is listed twice; join the two")));
            }
        }
        if self.blocking.is_empty() {
            // Many entities share a number by chance, so numeric fields are used for blocking only
            // if all weighted fields are numeric.
            let weighted = || self.fields().filter(|field| field.weight() > 0.0);
            let are_numbers = weighted().all(Field::is_number);
            let usable = weighted().filter(|field| are_numbers || !field.is_number());
            self.blocking =
                usable.map(|field| Spanned::new(0..0, Blocking::usual(field))).collect();
        }
        // Without fields, the names are those that the fit will give.
        for blocking in self.blocking.iter_mut().filter(|_| !fields.is_empty()) {
            let span = blocking.span();
            blocking.get_mut().find_field(fields).map_err(|message| (span, message))?;
        }
        Ok(self)
    }
}

impl Field {
    /// The message for the first rule that this field's settings break, if any.
    fn problem(&self) -> Option<&'static str> {
        let is_text = self.is_text();
        let is_place = self.measure() == Measure::Geographic;
        let coordinates = [&self.latitude, &self.longitude].map(|paths| !paths.is_empty());
        let is_word = |c: char| c.is_alphanumeric() || "_- ".contains(c);
        let rules = [
            (
                !self.name.starts_with(char::is_alphabetic) || !self.name.chars().all(is_word),
                "needs a name of letters, digits, spaces, - and _ that starts with a letter",
            ),
            (
                is_place && (coordinates != [true; 2] || !self.paths.is_empty()),
                "is geographic; give it `latitude` and `longitude`, and no `paths`",
            ),
            (
                !is_place && (self.paths.is_empty() || coordinates.contains(&true)),
                "needs `paths`, or else both `latitude` and `longitude`",
            ),
            (
                self.is_number() != self.normaliser().gives_numbers(),
                "mixes text and numbers; the measures `numeric` and `ratio` go with the normalisers `year`, \
                 `duration`, `number` and `amount`, and the others with text",
            ),
            (
                !is_text && (self.join || self.qualifiers.is_some()),
                "is not text; remove `join` and `qualifiers`",
            ),
            (self.join && self.is_derived(), "takes parts of each value; remove `join`"),
            (self.join && self.qualifiers.is_some(), "has `join` and `qualifiers`; remove one"),
            (is_text && self.range.is_some(), "is text; remove `range`, or set a normaliser"),
            (
                self.normaliser() != Normaliser::Duration
                    && (self.unit.is_some() || !self.units.is_empty()),
                "is no duration; remove `unit` and `units`",
            ),
        ];
        rules.into_iter().find_map(|(is_broken, problem)| is_broken.then_some(problem))
    }
}

impl Normaliser {
    fn gives_numbers(self) -> bool {
        matches!(self, Self::Year | Self::Date | Self::Duration | Self::Number | Self::Amount)
    }
}

impl Blocking {
    /// The default blocking for a field, chosen by its measure.
    fn usual(field: &Field) -> Self {
        let method = match field.measure() {
            Measure::Trigram | Measure::TfIdf | Measure::JaroWinkler => Method::RareWords,
            Measure::Geographic => Method::Grid,
            _ => Method::Value,
        };
        Self { field_name: field.name.clone(), field: 0, method, size: None }
    }

    /// Resolves the field name to an index, and checks that the method suits that field.
    fn find_field(&mut self, fields: &[Spanned<Field>]) -> Result<(), String> {
        let names: Vec<&str> = fields.iter().map(|field| field.get_ref().name.as_str()).collect();
        let name = &self.field_name;
        self.field = (names.iter().position(|known| known == name))
            .ok_or_else(|| format!("there is no field {name:?}; name one of {names:?}"))?;
        let field = fields[self.field].get_ref();
        match self.method {
            Method::RareWords | Method::Prefix if !field.is_text() => {
                Err(format!("{name:?} is not text; block it by `value`, or a position by `grid`"))
            }
            Method::Grid if field.measure() != Measure::Geographic => {
                Err(format!("{name:?} is no position; block it by `rare-words` or `value`"))
            }
            Method::RareWords if self.size() > MOST_WORDS => {
                Err(format!("keep the size of `rare-words` to {MOST_WORDS}"))
            }
            _ => Ok(()),
        }
    }
}

impl TryFrom<f64> for Share {
    type Error = &'static str;

    fn try_from(value: f64) -> Result<Self, Self::Error> {
        (0.0..=1.0).contains(&value).then_some(Self(value)).ok_or("give a number from 0 to 1")
    }
}

impl TryFrom<f64> for Amount {
    type Error = &'static str;

    fn try_from(value: f64) -> Result<Self, Self::Error> {
        (0.0..=1e100).contains(&value).then_some(Self(value)).ok_or("give a number from 0 to 1e100")
    }
}

impl TryFrom<i64> for Count {
    type Error = &'static str;

    fn try_from(value: i64) -> Result<Self, Self::Error> {
        let count = u32::try_from(value).ok().filter(|&count| count > 0);
        count.map(|count| Self(count as usize)).ok_or("give a whole number from 1 to 4294967295")
    }
}
