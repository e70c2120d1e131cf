//! Records: what is known of an entity, in the form in which it is compared.

mod brief;
mod build;
mod normalise;
mod representative;
mod similarity;
mod trigrams;

pub use brief::Briefs;
pub use build::{Builder, Role, source_of};
pub use representative::representative;
pub use similarity::{Score, field_similarity, similarity};

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_engine::terms::TermId;
use tripletide_engine::terms::bytes::places;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::config::{Config, Measure};

/// The records of one worker's entities.
pub type Records = crate::slots::Slots<Arc<Record>>;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub id: TermId,
    pub name_hash: u64,
    /// A hash of the source's name, if a cluster may hold only one of its entities.
    pub source: Option<Source>,
    /// The place of its source in the config, where preferred ones come first.
    pub preference: u32,
    pub types: Types,
    /// In the order of the fields.
    pub values: Box<[Value]>,
    pub different: Box<[TermId]>,
    /// A bit for each field that has a value that its normaliser cannot read.
    pub unread: u64,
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
    pub details: Option<Box<Details>>,
}

/// What only some runs need of a text.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Details {
    /// Whether this is the value before it, less its qualifier.
    pub is_head: bool,
    /// For TF-IDF, the distinct trigrams in order with their weights, whose squares sum to 1.
    pub grams: Vec<(u32, f32)>,
    /// The term as the input has it, if spellings are kept.
    pub spelling: String,
}

/// The weights follow from the words.
impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        (&self.words, self.is_head(), self.spelling())
            == (&other.words, other.is_head(), other.spelling())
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
    /// Says that this will soon be read.
    #[inline]
    pub fn announce(&self) {
        (0..2).for_each(|end| prefetch_index::prefetch_index(std::slice::from_ref(self), end));
    }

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
            let mut grams = Vec::new();
            text.for_each_word(field, |word, hash| {
                let weight = idf(hash);
                trigrams::for_each(word, |gram| grams.push((gram, weight)));
            });
            grams.retain(|(gram, _)| *gram != trigrams::NONE);
            grams.sort_by_key(|(gram, _)| *gram);
            let sum = |same: &[(u32, f32)]| {
                (same[0].0, same.iter().map(|(_, weight)| weight).sum::<f32>())
            };
            let mut grams: Vec<_> = grams.chunk_by(|a, b| a.0 == b.0).map(sum).collect();
            let length = grams.iter().map(|(_, weight)| weight * weight).sum::<f32>().sqrt();
            grams.iter_mut().for_each(|(_, weight)| *weight /= length);
            text.details.get_or_insert_default().grams = grams;
        }
    }
}

impl Text {
    #[inline]
    pub fn is_head(&self) -> bool {
        self.details.as_ref().is_some_and(|details| details.is_head)
    }

    pub fn spelling(&self) -> &str {
        self.details.as_ref().map_or("", |details| &details.spelling)
    }

    /// Calls `visit` with each word, and a hash of it and its field.
    #[inline(always)]
    pub fn for_each_word(&self, field: usize, mut visit: impl FnMut(&str, u64)) {
        // The places of spaces as bits, so that no branch depends on a single byte.
        let mut start = 0;
        let mut end_word = |end: usize| {
            let word = &self.words[std::mem::replace(&mut start, end + 1)..end];
            visit(word, xxh3_64_with_seed(word.as_bytes(), field as u64));
        };
        for (offset, bytes) in (0..).step_by(64).zip(self.words.as_bytes().chunks(64)) {
            let mut block = [0; 64];
            block[..bytes.len()].copy_from_slice(bytes);
            let mut spaces = places(*b" ", &block);
            while spaces != 0 {
                end_word(offset + spaces.trailing_zeros() as usize);
                spaces &= spaces - 1;
            }
        }
        end_word(self.words.len());
    }
}
