//! Encodes records as numeric vectors, like DistRDF2ML's SmartVectorAssembler. Each dimension,
//! called a slot, is named after its feature and encoding. A layout is fitted once, and can then
//! encode any record.

mod code;

use std::sync::OnceLock;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::options;

use crate::keywords::COUNT;
use crate::{Item, Record, Records, Symbol};
use code::Code;

/// The default size of a word vector.
const WORD_DIMENSIONS: u16 = 8;

/// A sparse vector: the non-zero (slot, value) pairs, sorted by slot.
pub type Vector = Vec<(u32, f64)>;

/// How text becomes numbers.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Text {
    /// The mean of the Word2Vec vectors of its words
    #[serde(alias = "word2vec")]
    Word2vec,
    /// A count for each word that two entities have
    #[serde(alias = "words")]
    Words,
}

/// How categories become numbers.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Categories {
    /// A count for each
    #[serde(alias = "one-hot")]
    OneHot,
    /// Their places by frequency, from 0
    #[serde(alias = "index")]
    Index,
    /// A hash, from 0 to 1
    #[serde(alias = "hash")]
    Hash,
}

/// What stands for a missing value.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Missing {
    /// 0, and 1 in a slot of its own
    #[serde(alias = "flag")]
    Flag,
    /// -1
    #[serde(alias = "minus-one")]
    MinusOne,
}

/// How values become numbers.
#[derive(Clone, Copy, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[command(next_help_heading = "Vectors")]
#[non_exhaustive]
pub struct Encodings {
    /// How text is encoded [default: word2vec; for `learn`, words]
    #[arg(long, value_enum)]
    pub text: Option<Text>,
    /// The size of a Word2Vec vector [default: 8; for walks, 32]
    #[arg(long, value_name = "N")]
    pub dimensions: Option<u16>,
    /// How categories are encoded
    #[arg(long, value_enum, default_value = "one-hot")]
    pub categories: Categories,
    /// What stands for a missing value
    #[arg(long, value_enum, default_value = "flag")]
    pub missing: Missing,
    /// Leave numbers as they are, in place of a mean of 0 and a deviation of 1
    #[arg(long)]
    pub no_scaling: bool,
    /// Whether the vectors are for this project's own models. If so, slots that only one entity
    /// would fill are dropped, flags mark present values rather than missing ones, and outliers are
    /// compressed or clipped.
    #[arg(skip)]
    pub for_learning: bool,
}

impl Default for Encodings {
    fn default() -> Self {
        options::defaults()
    }
}

impl Encodings {
    /// Validates the options.
    pub fn check(&self) -> Result<(), String> {
        options::check_range("--dimensions", self.dimensions, 1..=1024)
    }
}

impl Encodings {
    /// The first option whose value in `self` differs from both its default and its value in
    /// `other`.
    pub(crate) fn beyond(self, other: Self) -> Option<&'static str> {
        let all = [Self::default(), other];
        let options = [
            ("--text", all.map(|it| it.text).contains(&self.text)),
            ("--dimensions", all.map(|it| it.dimensions).contains(&self.dimensions)),
            ("--categories", all.map(|it| it.categories).contains(&self.categories)),
            ("--missing", all.map(|it| it.missing).contains(&self.missing)),
            ("--no-scaling", all.map(|it| it.no_scaling).contains(&self.no_scaling)),
        ];
        options.into_iter().find(|(_, agrees)| !agrees).map(|(name, _)| name)
    }

    fn text_or_default(self) -> Text {
        self.text.unwrap_or(if self.for_learning { Text::Words } else { Text::Word2vec })
    }

    /// The minimum number of entities that must have a value for it to be encoded.
    fn fewest_holders(self) -> usize {
        1 + usize::from(self.for_learning)
    }
}

/// The slots of one feature.
#[derive(Clone, Serialize, Deserialize)]
struct Field {
    key: Symbol,
    name: String,
    path: String,
    code: Code,
    /// The mean and standard deviation of each slot. Empty for a sparse encoding.
    scales: Vec<[f64; 2]>,
    /// Whether the encoding's slots are followed by one that flags a missing or present value.
    has_flag: bool,
    /// The index of the feature's first slot.
    first: u32,
    /// See [`Code::slots`].
    #[serde(skip)]
    slots: OnceLock<HashMap<u64, u32>>,
}

impl Field {
    fn count(&self, items: &[Item], vector: &mut Vector) {
        self.code.count(self.slots.get_or_init(|| self.code.slots()), items, vector);
    }
}

/// A fitted mapping from features to the slots of a vector.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    encodings: Encodings,
    /// The features, sorted by name.
    fields: Vec<Field>,
}

impl Layout {
    /// Fits a layout to `sample`, whose records were read by `records`.
    pub fn fit(sample: &[&Record], records: &Records, encodings: Encodings, seed: u64) -> Self {
        let mut columns = HashMap::<&Symbol, Vec<&[Item]>>::new();
        sample
            .iter()
            .flat_map(|record| record.fields())
            .for_each(|(field, items)| columns.entry(field).or_default().push(items));
        let mut described: Vec<_> = records.describe(columns.keys().copied()).into_iter().collect();
        described.sort_by(|a, b| a.1.cmp(&b.1));
        let mut fields = Vec::new();
        let mut first = 0;
        for (key, [name, path]) in described {
            let mut column = columns.remove(&key).unwrap_or_default();
            if key.text().starts_with(COUNT) {
                column.resize(sample.len(), &[]);
            } else if encodings.for_learning && column.len() < 2 {
                continue;
            }
            let code = Code::fit(&column, key.text(), (sample.len(), records), encodings, seed);
            let rows: Vec<Vec<f64>> =
                column.iter().filter_map(|items| code.numbers(items)).collect();
            let scale = |slot: usize| match spread(rows.iter().map(|row| (row[slot], 1.0))) {
                _ if encodings.no_scaling => [0.0, 1.0],
                [mean, deviation] if deviation > 1e-12 * mean.abs() => [mean, deviation],
                // The feature is constant. Centre on its value, since the computed mean has
                // rounding error.
                _ => [Some(rows[0][slot]).filter(|first| first.is_finite()).unwrap_or(0.0), 1.0],
            };
            let scales = (0..rows.first().map_or(0, Vec::len)).map(scale).collect();
            let holders = if code.is_dense() { rows.len() } else { column.len() };
            let has_flag = encodings.missing == Missing::Flag
                && (holders < sample.len() || !encodings.for_learning);
            let field = fields.push_mut(Field {
                key,
                name,
                path,
                code,
                scales,
                has_flag,
                first,
                slots: OnceLock::new(),
            });
            first += (field.code.len() + usize::from(has_flag)) as u32;
        }
        Self { encodings, fields }
    }

    /// The number of slots.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.fields
            .last()
            .map_or(0, |last| last.first as usize + last.code.len() + usize::from(last.has_flag))
    }

    /// The name of each slot.
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        (0..self.len()).map(|slot| self.name(slot))
    }

    /// The name of a slot: its feature, followed by its encoding in parentheses.
    pub fn name(&self, slot: usize) -> String {
        let field = self.field(slot);
        let flag = if self.encodings.for_learning { "present" } else { "missing" };
        let own = field.code.name(slot - field.first as usize).unwrap_or(flag.into());
        format!("{}({})", field.name, own.replace(char::is_control, " "))
    }

    /// Whether a slot counts a category or a word, or is a flag.
    pub fn is_count(&self, slot: usize) -> bool {
        let field = self.field(slot);
        slot - field.first as usize >= field.scales.len()
    }

    /// The range of slots of the feature that `slot` belongs to.
    pub fn slots_around(&self, slot: usize) -> std::ops::Range<usize> {
        let field = self.field(slot);
        field.first as usize..field.first as usize + field.code.len() + usize::from(field.has_flag)
    }

    fn field(&self, slot: usize) -> &Field {
        &self.fields[self.fields.partition_point(|field| field.first as usize <= slot) - 1]
    }

    /// The record fields that the layout encodes.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &Symbol> {
        self.fields.iter().map(|field| &field.key)
    }

    /// Whether `record` has any feature of the layout.
    pub fn knows(&self, record: &Record) -> bool {
        record.fields().any(|(key, _)| self.fields.iter().any(|field| field.key == *key))
    }

    /// Given the name of a slot, returns the name of its feature if none of `records` has a usable
    /// value for that feature.
    pub fn unfilled(&self, slot: &str, records: &[Record]) -> Option<&str> {
        let has_slot =
            |field: &&Field| slot.strip_prefix(&field.name).is_some_and(|own| own.starts_with('('));
        let field @ Field { key, name, code, .. } = self.fields.iter().find(has_slot)?;
        let is_usable = |items| {
            let mut counts = Vector::new();
            field.count(items, &mut counts);
            !counts.is_empty() || code.numbers(items).is_some()
        };
        let mut fields = records.iter().flat_map(Record::fields);
        (!fields.any(|(own, items)| own == key && is_usable(items))).then_some(name)
    }

    /// Returns a function that finds two fields of a record: the first that the layout lacks, and
    /// the first with a value that the layout cannot encode.
    pub(crate) fn misfits(&self) -> impl Fn(&Record) -> [Option<&Symbol>; 2] {
        let codes: HashMap<_, _> = self.fields.iter().map(|it| (&it.key, &it.code)).collect();
        move |record| {
            let unread = record.fields().filter(|(key, items)| {
                codes.get(key).is_some_and(|code| items.iter().any(|it| code.refuses(&it.0.1)))
            });
            let keys = record.fields().map(|(key, _)| key);
            [keys.filter(|key| !codes.contains_key(key)).min(), unread.map(|(key, _)| key).min()]
        }
    }

    /// The first option that is set in `wanted` and differs from what the layout was fitted with.
    pub fn overridden(&self, wanted: Encodings) -> Option<&'static str> {
        let text = Some(self.encodings.text_or_default());
        let dimensions = self.encodings.dimensions.or(Some(WORD_DIMENSIONS));
        wanted.beyond(Encodings { text, dimensions, ..self.encodings })
    }

    /// Encodes `record`, ignoring values that the layout has no slot for.
    pub fn encode(&self, record: &Record) -> Vector {
        let fields: HashMap<_, _> = record.fields().collect();
        let mut vector = Vector::new();
        let most = if self.encodings.for_learning && !self.encodings.no_scaling {
            4.0
        } else {
            f64::INFINITY
        };
        for field in &self.fields {
            let items = fields.get(&field.key).copied().unwrap_or_default();
            let start = vector.len();
            let numbers = field.code.numbers(items);
            let is_missing =
                if field.code.is_dense() { numbers.is_none() } else { items.is_empty() };
            match numbers {
                Some(numbers) => vector.extend((0..).zip(numbers.iter().zip(&field.scales).map(
                    |(number, [mean, deviation])| ((number - mean) / deviation).clamp(-most, most),
                ))),
                None if is_missing && self.encodings.missing == Missing::MinusOne => {
                    vector.extend((0..field.code.len() as u32).map(|slot| (slot, -1.0)))
                }
                None => field.count(items, &mut vector),
            }
            if field.has_flag && is_missing != self.encodings.for_learning {
                vector.push((field.code.len() as u32, 1.0));
            }
            for (slot, _) in &mut vector[start..] {
                *slot += field.first;
            }
        }
        vector.retain(|(_, number)| *number != 0.0 && number.is_finite());
        vector
    }
}

/// The weighted mean and standard deviation of (number, weight) pairs.
fn spread(numbers: impl Iterator<Item = (f64, f64)> + Clone) -> [f64; 2] {
    let total: f64 = numbers.clone().map(|(_, weight)| weight).sum();
    let mean = numbers.clone().map(|(number, weight)| number * (weight / total)).sum::<f64>();
    let squares =
        numbers.clone().map(|(number, weight)| (number - mean).powi(2) * (weight / total));
    let deviation = match squares.sum::<f64>() {
        variance if variance.is_normal() => variance.sqrt(),
        // The squares may have overflowed or underflowed.
        _ => numbers
            .fold(0.0, |sum: f64, (it, weight)| sum.hypot((it - mean) * (weight / total).sqrt())),
    };
    [mean, deviation].map(|figure| if figure.is_finite() { figure } else { 0.0 })
}
