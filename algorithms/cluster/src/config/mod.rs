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

/// The settings of a clustering. `docs/clustering.md` describes each key.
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
    /// The top-level keys that the user set. Predicates under these keys are expected in the graph,
    /// unlike those of the defaults.
    #[serde(skip)]
    pub own_keys: Vec<String>,
    /// Whether records keep original spellings and otherwise unused fields, which only
    /// representatives and explanations show.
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
    pub veto: bool,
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
    Duration,
    Number,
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
    Geographic,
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

    /// Whether the user's config sets `key`.
    pub fn is_own(&self, key: &str) -> bool {
        self.own_keys.iter().any(|own| own == key)
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.get_ref().iter().map(Spanned::get_ref)
    }

    pub fn field(&self, index: usize) -> &Field {
        self.fields.get_ref()[index].get_ref()
    }

    /// The blocking rules in use. There are none if the merge phase is off.
    pub fn blockings(&self) -> impl Iterator<Item = &Blocking> {
        self.blocking.iter().map(Spanned::get_ref).filter(|_| self.runs(Phase::Merge))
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
            || self.field(field).veto
            || self.blockings().any(|blocking| blocking.field == field)
    }

    /// The score of a pair in the merge: its similarity, plus `link_bonus` if it is linked.
    pub fn with_bonus(&self, score: Score, linked: bool) -> Score {
        if linked { score + Score::new(self.link_bonus.0) } else { score }
    }

    pub fn merge_threshold(&self) -> Score {
        Score::new(self.merge_threshold.0)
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
            .chain(self.same.iter_mut().chain(&mut self.different))
            .chain(self.type_groups.get_mut().values_mut().flatten())
            .chain(self.sources.iter_mut().flat_map(|source| &mut source.get_mut().prefixes))
            .for_each(expand);
    }
}

impl Field {
    pub fn measure(&self) -> Measure {
        self.measure.unwrap_or(match self.normaliser() {
            _ if !self.latitude.is_empty() => Measure::Geographic,
            Normaliser::Text | Normaliser::Name | Normaliser::None => Measure::Trigram,
            _ => Measure::Numeric,
        })
    }

    pub fn normaliser(&self) -> Normaliser {
        let is_exact = self.measure == Some(Measure::Exact);
        self.normaliser.unwrap_or(if is_exact { Normaliser::None } else { Normaliser::Text })
    }

    pub fn is_text(&self) -> bool {
        !matches!(self.measure(), Measure::Numeric | Measure::Geographic)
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
