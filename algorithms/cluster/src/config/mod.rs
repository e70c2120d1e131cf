//! What to compare and how: the keys of a config. `defaults.toml` has their defaults.

mod check;
mod path;

pub use check::ConfigError;
pub use path::Path;

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use crate::record::Score;

/// The largest `size` allowed for `rare-words` blocking.
pub const MOST_WORDS: usize = 16;

/// A phase of clustering that can be switched off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Phase {
    /// Fold case, accents and punctuation in text
    Normalise,
    /// Use the links of the input
    Links,
    /// Drop links within a source
    SameSource,
    /// Drop links that would bring two entities of one source together
    OneToMany,
    /// Keep entities of incompatible types apart
    Types,
    /// Remove dissimilar entities from linked groups
    Refine,
    /// Merge similar groups
    Merge,
}

/// The settings of a clustering. `docs/clustering-config.md` describes each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub without: Vec<Phase>,
    #[serde(default)]
    pub prefixes: BTreeMap<String, String>,
    pub duplicates: bool,
    #[serde(default)]
    pub sources: Vec<Spanned<Source>>,
    pub same: Vec<String>,
    pub different: Vec<String>,
    pub placeholders: Vec<String>,
    pub type_paths: Vec<Path>,
    pub type_groups: Spanned<BTreeMap<String, Vec<String>>>,
    pub fields: Spanned<Vec<Spanned<Field>>>,
    #[serde(default)]
    pub blocking: Vec<Spanned<Blocking>>,
    pub refine_threshold: Share,
    pub merge_threshold: Share,
    pub link_bonus: Share,
    pub compare: Compare,
    pub window: Count,
    pub max_size: Count,
    pub entities: Count,
    pub vocabulary: Vec<String>,
    /// Whether a cluster is named after its member of the earliest source.
    #[serde(skip)]
    pub is_named_by_source: bool,
    /// The top-level keys that are not those of the defaults. Predicates under them are expected in the graph.
    #[serde(skip)]
    pub own_keys: Vec<String>,
    /// Whether records keep original spellings and otherwise unused fields, which are only
    /// for showing.
    #[serde(skip)]
    pub keeps_spellings: bool,
}

/// A data source, identified by IRI prefixes or by a host name.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub name: String,
    #[serde(default)]
    pub prefixes: Vec<String>,
    pub duplicates: Option<bool>,
}

/// An attribute that entities are compared on, with its paths, normaliser and measure.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Field {
    pub name: String,
    #[serde(default)]
    pub paths: Vec<Path>,
    #[serde(default)]
    pub latitude: Vec<Path>,
    #[serde(default)]
    pub longitude: Vec<Path>,
    #[serde(default)]
    pub join: bool,
    #[serde(default)]
    pub required: bool,
    pub conflict: Option<Share>,
    normaliser: Option<Normaliser>,
    measure: Option<Measure>,
    weight: Option<Amount>,
    pub missing: Option<Share>,
    pub qualifiers: Option<Share>,
    pub range: Option<Amount>,
    pub unit: Option<Unit>,
    #[serde(default)]
    pub units: BTreeMap<String, Unit>,
}

/// How a term is turned into a comparable value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Normaliser {
    Text,
    Name,
    None,
    Year,
    Date,
    Duration,
    Number,
    Amount,
    Phone,
    Code,
    Codes,
    Numerals,
}

/// The similarity measure of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Measure {
    Trigram,
    #[serde(alias = "tfidf")]
    TfIdf,
    JaroWinkler,
    Exact,
    Numeric,
    Ratio,
    Geographic,
    /// This and the next two come with the normalisers of the same names.
    #[serde(skip)]
    Date,
    #[serde(skip)]
    Codes,
    #[serde(skip)]
    Numerals,
}

/// The unit of a duration that is written as a bare number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    Milliseconds,
    Seconds,
    Minutes,
    Hours,
}

/// A blocking rule: a method that derives block keys from one field.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Blocking {
    #[serde(rename = "field")]
    field_name: String,
    #[serde(skip)]
    pub field: usize,
    pub method: Method,
    pub size: Option<Count>,
}

/// A blocking method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    RareWords,
    Prefix,
    Value,
    Grid,
}

/// The linkage criterion: the cluster similarity that must reach the merge threshold, in addition
/// to the score of the closest pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Compare {
    Closest,
    Mean,
    Representatives,
}

/// A number from 0 to 1.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Share(pub f64);

/// A finite number that is not negative.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Amount(pub f64);

/// A positive integer.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "i64")]
pub struct Count(pub usize);

impl Config {
    pub fn runs(&self, phase: Phase) -> bool {
        !self.without.contains(&phase)
    }

    /// Whether the config sets `key`.
    pub fn is_own(&self, key: &str) -> bool {
        self.own_keys.iter().any(|own| own == key)
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.get_ref().iter().map(Spanned::get_ref)
    }

    pub fn field(&self, index: usize) -> &Field {
        self.fields.get_ref()[index].get_ref()
    }

    /// The blocking rules in use. There are none if the merge phase is off, or there is no field.
    pub fn blockings(&self) -> impl Iterator<Item = &Blocking> {
        let is_on = self.runs(Phase::Merge) && !self.fields.get_ref().is_empty();
        self.blocking.iter().map(Spanned::get_ref).filter(move |_| is_on)
    }

    /// Whether a field needs global word frequencies, for TF-IDF or for `rare-words` blocking.
    pub fn counts_words(&self, field: usize) -> bool {
        self.field(field).measure() == Measure::TfIdf
            || self.blockings().any(|b| b.field == field && b.method == Method::RareWords)
    }

    /// How many of a text's rarest words are needed to build its block keys. This is at least 3,
    /// because a block keyed by two words is sorted by a third.
    pub fn most_ranked(&self) -> usize {
        let by_words = self.blockings().filter(|blocking| blocking.method == Method::RareWords);
        by_words.map(Blocking::size).fold(3, usize::max)
    }

    /// Whether anything reads the values of a field.
    pub fn needs(&self, field: usize) -> bool {
        self.keeps_spellings
            || self.field(field).weight() > 0.0
            || self.field(field).conflict.is_some()
            || self.blockings().any(|blocking| blocking.field == field)
    }

    /// The score of a pair in the merge: its similarity, plus `link_bonus` if it is linked.
    pub fn with_bonus(&self, score: Score, linked: bool) -> Score {
        if linked { score + Score::new(self.link_bonus.0) } else { score }
    }

    pub fn merge_threshold(&self) -> Score {
        Score::new(self.merge_threshold.0)
    }

    /// Puts the sources called `names` first, and has clusters named after their members of the earliest source.
    pub fn prefer(&mut self, names: &[String]) {
        for name in names.iter().rev() {
            let listed =
                self.sources.extract_if(.., |source| source.get_ref().name == *name).next();
            let new = || {
                Spanned::new(
                    0..0,
                    Source { name: name.clone(), prefixes: Vec::new(), duplicates: None },
                )
            };
            self.sources.insert(0, listed.unwrap_or_else(new));
            self.is_named_by_source = true;
        }
    }

    /// Whether the source at `place` among the listed ones, or else an unlisted one, may have duplicates.
    pub fn has_duplicates(&self, place: Option<usize>) -> bool {
        place.and_then(|place| self.sources[place].get_ref().duplicates).unwrap_or(self.duplicates)
    }

    /// Expands each prefixed name to its IRI. `known` handles prefixes that the config lacks.
    pub fn expand_names(&mut self, known: impl Fn(&str) -> String) {
        let own = self.prefixes.clone();
        let expand = |name: &mut String| {
            let is_own = name.split_once(':').is_some_and(|(prefix, _)| own.contains_key(prefix));
            *name = if is_own {
                tripletide_engine::dictionary::expand(&own, name)
            } else {
                known(name)
            };
        };
        let fields = self.fields.get_mut().iter_mut().map(Spanned::get_mut);
        let paths = fields.flat_map(|f| [&mut f.paths, &mut f.latitude, &mut f.longitude]);
        let steps = paths.chain([&mut self.type_paths]).flatten().flat_map(|path| &mut path.0);
        steps
            .map(|step| &mut step.predicate)
            .chain(self.same.iter_mut().chain(&mut self.different).chain(&mut self.vocabulary))
            .chain(self.type_groups.get_mut().values_mut().flatten())
            .chain(self.sources.iter_mut().flat_map(|source| &mut source.get_mut().prefixes))
            .for_each(expand);
    }
}

impl Field {
    pub fn measure(&self) -> Measure {
        self.measure.unwrap_or(match self.normaliser() {
            _ if !self.latitude.is_empty() => Measure::Geographic,
            Normaliser::Text | Normaliser::Name | Normaliser::None | Normaliser::Code => {
                Measure::Trigram
            }
            Normaliser::Year | Normaliser::Duration | Normaliser::Number => Measure::Numeric,
            Normaliser::Amount => Measure::Ratio,
            Normaliser::Phone => Measure::Exact,
            Normaliser::Date => Measure::Date,
            Normaliser::Codes => Measure::Codes,
            Normaliser::Numerals => Measure::Numerals,
        })
    }

    pub fn normaliser(&self) -> Normaliser {
        let is_exact = self.measure == Some(Measure::Exact);
        self.normaliser.unwrap_or(if is_exact { Normaliser::None } else { Normaliser::Text })
    }

    pub fn is_number(&self) -> bool {
        matches!(self.measure(), Measure::Numeric | Measure::Ratio | Measure::Date)
    }

    pub fn is_text(&self) -> bool {
        !self.is_number() && self.measure() != Measure::Geographic
    }

    /// Whether it holds only parts of what its paths reach, and so is not shown to the user.
    pub fn is_derived(&self) -> bool {
        matches!(self.normaliser(), Normaliser::Codes | Normaliser::Numerals)
    }

    /// Whether a node that has a term for it is an entity. A field that can only speak against a merge makes none.
    pub fn makes_entities(&self) -> bool {
        self.weight() > 0.0 || self.conflict.is_none()
    }

    pub fn weight(&self) -> f64 {
        self.weight.map_or(1.0, |weight| weight.0)
    }

    /// The numeric difference, or the distance in kilometres, at which similarity reaches 0.
    pub fn range(&self) -> f64 {
        let usual = if self.measure() == Measure::Geographic { 150.0 } else { 0.0 };
        self.range.map_or(usual, |range| range.0)
    }
}

impl Blocking {
    /// The method's parameter: a number of rare words, a prefix length in characters, or a cell
    /// size in kilometres.
    pub fn size(&self) -> usize {
        self.size.map(|size| size.0).unwrap_or(match self.method {
            Method::RareWords => 5,
            Method::Prefix => 4,
            Method::Value => 1,
            Method::Grid => 20,
        })
    }
}

impl Unit {
    pub fn seconds(self) -> f64 {
        match self {
            Self::Milliseconds => 0.001,
            Self::Seconds => 1.0,
            Self::Minutes => 60.0,
            Self::Hours => 3600.0,
        }
    }
}
