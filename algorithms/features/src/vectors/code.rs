//! The encodings of one feature.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::distinct;
use tripletide_query::Class;

use super::{Categories, Encodings, Text, Vector, WORD_DIMENSIONS, spread};
use crate::embeddings::{WordVectors, weighted};
use crate::features::Profile;
use crate::keywords::{COUNT, TERMS};
use crate::random::unit;
use crate::skipgram::{Corpus, Team};
use crate::{Family, Item, Records, Symbol};

/// If this fraction of a feature's values are numbers, or are times, the rest count as missing.
const MOSTLY: f64 = 0.8;
const POOLS: [&str; 4] = ["mean", "min", "max", "std"];
const TIME_PARTS: [&str; 9] = [
    "unixTime",
    "year",
    "month",
    "dayOfYear",
    "dayOfMonth",
    "dayOfWeek",
    "hour",
    "minute",
    "second",
];

/// The fitted encoding of one feature.
#[derive(Clone, Serialize, Deserialize)]
pub enum Code {
    /// A fixed number of components per value. For a multi-valued feature, each component is pooled
    /// into its mean, minimum, maximum and standard deviation.
    Parts { parts: Parts, is_list: bool },
    /// One count per category, or per word. `symbols` is sorted.
    Counts { symbols: Vec<Symbol>, of_words: bool },
    /// The mean vector of the words, or of the terms of walks.
    Embedding { vectors: WordVectors, size: usize, of_walks: bool },
}

/// How a single value is mapped to numeric components.
#[derive(Clone, Serialize, Deserialize)]
pub enum Parts {
    Number,
    /// A number of triples, which is 0 if there is no value.
    Count,
    /// The inverse hyperbolic sine, which resembles a logarithm but also accepts 0 and negative
    /// numbers.
    Logarithm,
    Time,
    /// A category's rank by frequency. Unseen categories get the index after the last.
    Index(BTreeMap<Symbol, usize>),
    Hash,
}

fn values<'c>(column: &[&'c [Item]]) -> impl Iterator<Item = &'c Symbol> {
    column.iter().copied().flatten().map(|((_, value), _)| value)
}

impl Code {
    /// Chooses and fits the encoding of one feature. `column` holds the values of each entity that
    /// has the feature, and `entities` is the total number of entities.
    pub fn fit(
        column: &[&[Item]],
        key: &str,
        (entities, records): (usize, &Records),
        encodings: Encodings,
        seed: u64,
    ) -> Self {
        let values = || values(column);
        let least = encodings.fewest_holders();
        match records.family() {
            Family::Walks if key != TERMS => {
                let vectors = records.embedding.clone().unwrap_or_default();
                return Self::Embedding {
                    size: vectors.values().next().map_or(0, Vec::len),
                    vectors,
                    of_walks: true,
                };
            }
            Family::Kernel | Family::Walks => {
                return Self::Counts { symbols: frequent(values(), least), of_words: false };
            }
            Family::Values(_) if key.starts_with(COUNT) => {
                return Self::Parts { parts: Parts::Count, is_list: false };
            }
            Family::Values(_) => {}
        }
        let mut profile = Profile::default();
        for items in column {
            profile.add(items);
        }
        let parts = match (profile.class(MOSTLY), encodings.categories) {
            (Class::Integer | Class::Double, _) => {
                let mut sizes: Vec<f64> =
                    values().filter_map(Symbol::as_number).map(f64::abs).collect();
                sizes.sort_by(f64::total_cmp);
                let is_skewed = sizes
                    .last()
                    .is_some_and(|largest| *largest > 20.0 * sizes[sizes.len() / 2].max(1.0));
                if is_skewed && encodings.for_learning { Parts::Logarithm } else { Parts::Number }
            }
            (Class::Date | Class::DateTime, _) => Parts::Time,
            (Class::String, _) if !profile.is_categorical(entities) => {
                return match encodings.text_or_default() {
                    Text::Word2vec => Self::embedding(column, encodings, seed),
                    Text::Words => Self::word_counts(column),
                };
            }
            (_, Categories::OneHot) => {
                return Self::Counts { symbols: frequent(values(), least), of_words: false };
            }
            (_, Categories::Hash) => Parts::Hash,
            (_, Categories::Index) => {
                let mut counts: Vec<_> = tally(values()).into_iter().collect();
                counts.sort_by_key(|(symbol, count)| (std::cmp::Reverse(*count), symbol.text()));
                let symbols = counts.into_iter().map(|(symbol, _)| symbol.clone());
                Parts::Index(symbols.zip(0..).collect())
            }
        };
        Self::Parts { parts, is_list: profile.is_list }
    }

    fn embedding(column: &[&[Item]], encodings: Encodings, seed: u64) -> Self {
        let size = encodings.dimensions.unwrap_or(WORD_DIMENSIONS).into();
        let mut texts = Vec::from_iter(values(column));
        // Many entities can reach the same text through their paths.
        if Corpus::is_large(texts.iter().map(|text| text.words().len()).sum()) {
            texts = distinct(texts);
        }
        let mut corpus = Corpus::default();
        let mut places = HashMap::new();
        for text in texts {
            let place = |word: &Symbol| {
                *places.entry(word.number()).or_insert_with(|| {
                    corpus.hashes.push(word.number());
                    corpus.hashes.len() as u32 - 1
                })
            };
            let sentence = Vec::from_iter(text.words().iter().map(place));
            // A text of one word is its own context, so that the word gets a vector.
            corpus.push(&if sentence.len() == 1 { sentence.repeat(2) } else { sentence });
        }
        // A word that only one entity has, such as its name, would make the training examples differ from unseen entities.
        let vectors = weighted(
            Team(None),
            &corpus.train(Team(None), size, seed),
            held_words(column, encodings.fewest_holders()),
        );
        Self::Embedding { vectors, size, of_walks: false }
    }

    /// A bag of words, over the words that at least two entities have.
    fn word_counts(column: &[&[Item]]) -> Self {
        Self::Counts { symbols: held_words(column, 2), of_words: true }
    }

    pub fn is_dense(&self) -> bool {
        !matches!(self, Self::Counts { .. })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Parts { parts, is_list } => {
                parts.names().len() * if *is_list { POOLS.len() } else { 1 }
            }
            Self::Counts { symbols, .. } => symbols.len(),
            Self::Embedding { size, .. } => *size,
        }
    }

    /// The name of one of this encoding's slots, or `None` if `slot` is out of range.
    pub fn name(&self, slot: usize) -> Option<String> {
        (slot < self.len()).then(|| match self {
            Self::Parts { parts, is_list: true } => {
                format!("{} of {}", POOLS[slot % POOLS.len()], parts.names()[slot / POOLS.len()])
            }
            Self::Parts { parts, .. } => parts.names()[slot].into(),
            Self::Counts { symbols, of_words } => {
                format!("{} {}", if *of_words { "word" } else { "is" }, symbols[slot].text())
            }
            Self::Embedding { .. } => format!("word2vec {slot}"),
        })
    }

    /// The values of all slots of a dense encoding. `None` if the encoding is sparse or no item is
    /// usable.
    pub fn numbers(&self, items: &[Item]) -> Option<Vec<f64>> {
        match self {
            Self::Counts { .. } => None,
            Self::Parts { parts: Parts::Count, .. } if items.is_empty() => Some(vec![0.0]),
            Self::Parts { parts, is_list } => {
                let rows: Vec<_> = items
                    .iter()
                    .filter_map(|((_, value), count)| Some((parts.of(value)?, *count as f64)))
                    .collect();
                let pools = |part: usize| {
                    let numbers = rows.iter().map(move |(row, count)| (row[part], *count));
                    let [mean, deviation] = spread(numbers.clone());
                    let plain = numbers.map(|(number, _)| number);
                    [
                        mean,
                        plain.clone().fold(f64::MAX, f64::min),
                        plain.fold(f64::MIN, f64::max),
                        deviation,
                    ]
                    .into_iter()
                    .take(if *is_list { POOLS.len() } else { 1 })
                };
                (!rows.is_empty()).then(|| (0..parts.names().len()).flat_map(pools).collect())
            }
            Self::Embedding { vectors, size, of_walks } => {
                let mut known = Vec::new();
                for ((_, value), count) in items {
                    let words = if *of_walks { std::slice::from_ref(value) } else { value.words() };
                    known.extend(
                        words.iter().filter_map(|word| Some((vectors.get(word)?, *count as f64))),
                    );
                }
                let total: f64 = known.iter().map(|(_, count)| count).sum();
                let mut mean = vec![0.0; *size];
                for (vector, count) in &known {
                    mean.iter_mut()
                        .zip(*vector)
                        .for_each(|(sum, &number)| *sum += f64::from(number) * (count / total));
                }
                (!known.is_empty()).then_some(mean)
            }
        }
    }

    /// Whether this encoding expects numbers or times, and `value` is not one.
    pub fn refuses(&self, value: &Symbol) -> bool {
        matches!(self, Self::Parts { parts, .. } if parts.of(value).is_none())
    }

    /// The slot of each symbol of a sparse encoding, by its hash.
    pub fn slots(&self) -> HashMap<u64, u32> {
        let Self::Counts { symbols, .. } = self else { return HashMap::new() };
        symbols.iter().map(Symbol::number).zip(0..).collect()
    }

    /// Appends the non-zero slots of a sparse encoding to `vector`, in order. `slots` are [its own](Self::slots).
    pub fn count(&self, slots: &HashMap<u64, u32>, items: &[Item], vector: &mut Vector) {
        let Self::Counts { of_words, .. } = self else { return };
        let mut found = Vec::new();
        for ((_, value), count) in items {
            let own = if *of_words { value.words() } else { std::slice::from_ref(value) };
            found.extend(
                own.iter()
                    .filter_map(|symbol| slots.get(&symbol.number()))
                    .map(|&slot| (slot, *count)),
            );
        }
        if found.len() > slots.len() / 16 {
            let mut counts = vec![0; slots.len()];
            found.drain(..).for_each(|(slot, count)| counts[slot as usize] += count);
            found.extend((0..).zip(counts).filter(|(_, count)| *count != 0));
        } else {
            differential_dataflow::consolidation::consolidate(&mut found);
        }
        vector.extend(found.into_iter().map(|(slot, count)| (slot, count as f64)));
    }
}

impl Parts {
    fn names(&self) -> &[&str] {
        match self {
            Self::Number | Self::Count => &["number"],
            Self::Logarithm => &["logarithm"],
            Self::Time => &TIME_PARTS,
            Self::Index(_) => &["index"],
            Self::Hash => &["hash"],
        }
    }

    fn of(&self, value: &Symbol) -> Option<Vec<f64>> {
        Some(match self {
            Self::Number | Self::Count => vec![value.as_number()?],
            Self::Logarithm => vec![value.as_number()?.asinh()],
            Self::Time => value.as_time()?.into(),
            Self::Index(places) => vec![*places.get(value).unwrap_or(&places.len()) as f64],
            Self::Hash => vec![unit(value.number())],
        })
    }
}

/// The words that at least `least` of the entities in `column` have, sorted.
fn held_words(column: &[&[Item]], least: usize) -> Vec<Symbol> {
    // The number of holders of each word, and the last of them.
    let mut holders = HashMap::<&Symbol, (usize, usize)>::new();
    for (entity, items) in (1..).zip(column) {
        for word in items.iter().flat_map(|((_, value), _)| value.words()) {
            let (count, last) = holders.entry(word).or_default();
            *count += usize::from(std::mem::replace(last, entity) != entity);
        }
    }
    distinct(
        holders
            .into_iter()
            .filter(|(_, (count, _))| *count >= least)
            .map(|(word, _)| word.clone())
            .collect(),
    )
}

fn tally<'s>(symbols: impl Iterator<Item = &'s Symbol>) -> HashMap<&'s Symbol, usize> {
    let mut counts = HashMap::new();
    symbols.for_each(|symbol| *counts.entry(symbol).or_default() += 1);
    counts
}

/// The symbols that occur at least `least` times, sorted.
fn frequent<'s>(symbols: impl Iterator<Item = &'s Symbol>, least: usize) -> Vec<Symbol> {
    tripletide_engine::distinct(
        tally(symbols)
            .into_iter()
            .filter(|(_, count)| *count >= least)
            .map(|(symbol, _)| symbol.clone())
            .collect(),
    )
}
