//! Records: what is known of an entity, in the form in which it is compared.

mod build;
mod normalise;
mod representative;
mod similarity;

pub use build::{Builder, Role, source_of};
pub use representative::representative;
pub use similarity::{Score, field_similarity, similarity, similarity_from};

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_engine::terms::{TermId, order};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::config::{Config, Measure};

/// The records of one worker's entities.
pub type Records = hashbrown::HashMap<TermId, Arc<Record>>;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub id: TermId,
    pub name: Arc<str>,
    /// A hash of the source's name, if a cluster may hold only one of its entities.
    pub source: Option<Source>,
    /// The place of its source in the config, where preferred ones come first.
    pub preference: u32,
    pub types: Types,
    /// In the order of the fields.
    pub values: Box<[Value]>,
    pub different: Box<[TermId]>,
    /// How many values its normalisers could not read.
    pub unread: u32,
    /// Whether a field had more values than are kept.
    pub is_cut: bool,
}

pub type Source = std::num::NonZeroU64;

/// The type groups that an entity or a cluster can belong to, one bit each.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Types(pub u64);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Value {
    pub field: u8,
    pub datum: Datum,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Datum {
    Text(Text),
    Number(f64),
    /// Latitude and longitude in degrees.
    Position([f64; 2]),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Text {
    /// Joined by single spaces.
    pub words: Box<str>,
    /// Whether this is the value before it, less its qualifier.
    pub is_head: bool,
    /// The distinct trigrams in order, if the measure needs them.
    pub grams: Box<[u32]>,
    /// A bit for each trigram, by its hash.
    pub sketch: [u64; 4],
    /// For TF-IDF, the weight of each trigram. Their squares sum to 1.
    pub weights: Box<[f32]>,
    /// The term as the input has it, if spellings are kept.
    pub spelling: Box<str>,
}

/// Trigrams and weights follow from the words.
impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        (&self.words, self.is_head, &self.spelling)
            == (&other.words, other.is_head, &other.spelling)
    }
}

impl Types {
    /// Of an entity with no type in any group.
    pub const ANY: Self = Self(u64::MAX);

    /// The groups that both can belong to, if there is one.
    pub fn meet(self, other: Self) -> Option<Self> {
        Some(Self(self.0 & other.0)).filter(|both| both.0 != 0)
    }
}

impl Record {
    /// Each text with the number of its field.
    pub fn texts(&self) -> impl Iterator<Item = (usize, &Text)> {
        self.values.iter().filter_map(|value| match &value.datum {
            Datum::Text(text) => Some((value.field.into(), text)),
            _ => None,
        })
    }

    pub fn values_of(&self, field: usize) -> impl Iterator<Item = &Datum> {
        self.values.iter().filter(move |v| usize::from(v.field) == field).map(|value| &value.datum)
    }

    /// Gives the trigrams of TF-IDF fields their weights: the sum of `idf` over the words that
    /// have them. A word with a typing error so keeps most of its weight.
    pub fn weigh(&mut self, config: &Config, idf: impl Fn(u64) -> f32) {
        for Value { field, datum } in &mut self.values {
            let (field, Datum::Text(text)) = (usize::from(*field), datum) else { continue };
            if config.field(field).measure() != Measure::TfIdf {
                continue;
            }
            let mut weights = vec![0.0; text.grams.len()];
            for word in text.words.split(' ') {
                let weight = idf(word_hash(field, word));
                let places = trigrams(word).filter_map(|gram| text.grams.binary_search(&gram).ok());
                places.for_each(|place| weights[place] += weight);
            }
            let length = weights.iter().map(|weight| weight * weight).sum::<f32>().sqrt();
            text.weights = weights.iter().map(|weight| weight / length).collect();
        }
    }
}

impl Text {
    pub fn word_hashes(&self, field: usize) -> impl Iterator<Item = u64> {
        self.words.split(' ').map(move |word| word_hash(field, word))
    }
}

fn word_hash(field: usize, word: &str) -> u64 {
    xxh3_64_with_seed(word.as_bytes(), field as u64)
}

/// Hashes of the runs of three characters in `word` with a space at each end.
fn trigrams(word: &str) -> impl Iterator<Item = u32> {
    let mut last_three = u64::from(b' ');
    let shifted = word.chars().chain([' ']).map(move |next| {
        last_three = (last_three << 21 | u64::from(next)) & (u64::MAX >> 1);
        (last_three.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    });
    shifted.skip(1)
}

pub fn term_order(a: &str, b: &str) -> std::cmp::Ordering {
    order::compare(a.as_bytes(), b.as_bytes())
}
