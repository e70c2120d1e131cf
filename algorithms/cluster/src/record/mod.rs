//! Records: the values of an entity, normalised for comparison.

mod build;
pub mod formats;
mod names;
pub mod normalise;
mod representative;
mod signature;
mod similarity;
mod trigrams;
mod values;

pub use build::{Builder, Role, is_placeholder, source_hash, source_of};
pub use representative::representative;
pub use signature::Signatures;
pub use similarity::{
    Agreement, EARTH_RADIUS_KM, Score, Weighting, agreements, combine, field_similarity, similarity,
};
pub use values::{Datum, Packed, Text, Value, Values};

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;

use crate::config::{Config, Measure};
use crate::decisions::Decided;
use values::{Gram, Packer};

/// The records of one worker's entities.
pub type Records = crate::slots::EntitySlots<Arc<Record>>;

/// An entity's source, type groups and normalised field values.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub id: TermId,
    pub name_hash: u64,
    /// A hash of the source's name, if the source is duplicate-free. A cluster may hold only one
    /// entity of such a source.
    pub source: Option<Source>,
    /// The index of the source in the config, or `u32::MAX` if unlisted. Lower is preferred.
    pub preference: u32,
    pub types: Types,
    pub values: Packed,
    /// The entities that this one is declared different from (cannot-link constraints).
    pub different: Box<[TermId]>,
    /// What the steward has decided about it, if anything.
    pub decided: Option<Box<Decided>>,
    /// A bit for each field that has a value that its normaliser cannot read.
    pub unread: u64,
    /// Whether some field had too many values and was truncated.
    pub is_cut: bool,
}

/// The hash of a source's name.
pub type Source = std::num::NonZeroU64;

/// The type groups that an entity or a cluster can belong to, one bit each.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Types(pub u64);

impl Types {
    /// All groups: the value for an entity that has no type in any group.
    pub const ANY: Self = Self(u64::MAX);

    /// The intersection of the two sets, or `None` if it is empty.
    pub fn meet(self, other: Self) -> Option<Self> {
        Some(Self(self.0 & other.0)).filter(|both| both.0 != 0)
    }
}

impl Record {
    /// Whether the steward has decided that the two are the same (`true`), or are not.
    #[inline]
    pub fn decision_with(&self, other: &Self) -> Option<bool> {
        self.decided.as_ref()?.with(other.decided.as_ref()?)
    }

    /// Prefetches the record into the cache.
    #[inline]
    pub fn prefetch(&self) {
        for end in 0..2 {
            prefetch_index::prefetch_index(std::slice::from_ref(self), end);
        }
    }

    /// Each text value with the index of its field.
    #[inline]
    pub fn texts(&self) -> impl Iterator<Item = (usize, Text<'_>)> {
        self.values.iter().filter_map(|value| match value.datum {
            Datum::Text(text) => Some((value.field.into(), text)),
            _ => None,
        })
    }

    /// Computes the trigram weights of the TF-IDF fields.
    pub fn weigh(&mut self, config: &Config, idf: impl Fn(u64) -> f32) {
        let mut packer = Packer::default();
        for value @ Value { field, datum } in self.values.iter() {
            match datum {
                Datum::Text(text) if config.field(field.into()).measure() == Measure::TfIdf => {
                    let grams = &weighted_grams(field.into(), text, &idf);
                    packer.push(Value { field, datum: Datum::Text(Text { grams, ..text }) });
                }
                _ => packer.push(value),
            }
        }
        self.values = packer.take();
    }
}

/// The unit-length TF-IDF vector of a text. A trigram's weight is the sum of `idf` over the words
/// that contain it, so a word with a typo keeps most of its weight.
fn weighted_grams(field: usize, text: Text<'_>, idf: impl Fn(u64) -> f32) -> Vec<Gram> {
    let mut grams = Vec::new();
    text.for_each_word(field, |word, hash| {
        let weight = idf(hash);
        trigrams::for_each(word, |hash| grams.push(Gram { hash, weight }));
    });
    grams.retain(|gram| gram.hash != trigrams::NONE);
    grams.sort_by_key(|gram| gram.hash);
    let sum = |same: &[Gram]| Gram { weight: same.iter().map(|gram| gram.weight).sum(), ..same[0] };
    let mut grams: Vec<_> = grams.chunk_by(|a, b| a.hash == b.hash).map(sum).collect();
    let length = grams.iter().map(|gram| gram.weight * gram.weight).sum::<f32>().sqrt();
    for gram in &mut grams {
        gram.weight /= length;
    }
    grams
}
