//! The values of a record, packed into one block of bytes.
//!
//! The plain representation is a list of values that each own a string. Values are packed because
//! records take most of a clustering's memory, and each separate allocation costs a comparison a
//! cache miss.
//!
//! Each entry is an 8-byte header (field, kind, language and length) followed by a body. A text's spelling
//! and trigram weights, if it has either, follow it as two more entries.

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::bytes::places;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const WORDS: u8 = 0;
const HEAD_WORDS: u8 = 1;
const NUMBER: u8 = 2;
const POSITION: u8 = 3;
const SPELLING: u8 = 4;
const GRAMS: u8 = 5;
/// A flag in the kind of a text: a spelling entry and a trigram entry follow. Either may be empty.
const DETAILED: u8 = 8;

/// One value of a record, with the index of its field.
#[derive(Clone, Copy, PartialEq)]
pub struct Value<'a> {
    pub field: u8,
    pub datum: Datum<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Datum<'a> {
    Text(Text<'a>),
    Number(f64),
    /// Latitude and longitude in degrees.
    Position([f64; 2]),
}

/// A normalised text value.
#[derive(Clone, Copy, Default)]
pub struct Text<'a> {
    /// UTF-8, joined by single spaces.
    pub words: &'a [u8],
    /// Whether this is the *head* of the preceding value: that value without its qualifier, such as
    /// `Homer` for `Homer, Alaska`.
    pub is_head: bool,
    /// A hash of the language of a name, or 0.
    pub language: u16,
    /// The term as the input has it, if spellings are kept.
    pub spelling: &'a [u8],
    /// For TF-IDF, the distinct trigrams sorted by hash. The squares of their weights sum to 1.
    pub grams: &'a [Gram],
}

/// The hash of a trigram, and its weight.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, packed)]
pub struct Gram {
    pub hash: u32,
    pub weight: f32,
}

/// A record's packed values, sorted by field.
#[derive(Clone, Serialize, Deserialize)]
pub struct Packed(#[serde(with = "serde_bytes")] Box<[u8]>);

/// An iterator over packed values.
#[derive(Clone, Default)]
pub struct Values<'a>(&'a [u8]);

/// A reusable buffer that builds [`Packed`] values.
#[derive(Default)]
pub struct Packer(Vec<u8>);

/// Ignores the trigram weights, which are derived from the words.
impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.words, self.is_head, self.language, self.spelling)
            == (other.words, other.is_head, other.language, other.spelling)
    }
}

impl PartialEq for Packed {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Packed {
    #[inline]
    pub fn iter(&self) -> Values<'_> {
        Values(&self.0)
    }

    /// Prefetches the first four cache lines of values.
    #[inline]
    pub fn prefetch(&self) {
        let last = self.0.len().saturating_sub(1);
        for line in 0..4 {
            prefetch_index::prefetch_index(&self.0, last.min(64 * line));
        }
    }
}

impl<'a> Values<'a> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Skips the values of earlier fields, then splits off and returns the values of `field`.
    #[inline]
    pub fn take_field(&mut self, field: usize) -> Self {
        self.skip_to(field);
        let all = self.0;
        self.skip_to(field + 1);
        Self(&all[..all.len() - self.0.len()])
    }

    #[inline]
    fn skip_to(&mut self, field: usize) {
        while self.0.first().is_some_and(|&next| usize::from(next) < field) {
            self.entry();
        }
    }

    /// The header and the body of the next entry.
    #[inline]
    fn entry(&mut self) -> Option<([u8; 8], &'a [u8])> {
        let (header, rest) = self.0.split_first_chunk()?;
        let (body, rest) = rest.split_at((u64::from_le_bytes(*header) >> 32) as usize);
        self.0 = rest;
        Some((*header, body))
    }
}

impl<'a> Iterator for Values<'a> {
    type Item = Value<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Value<'a>> {
        let ([field, kind, low, high, ..], body) = self.entry()?;
        let datum = match kind {
            NUMBER => Datum::Number(bytemuck::pod_read_unaligned(body)),
            POSITION => Datum::Position(bytemuck::pod_read_unaligned(body)),
            _ => {
                let is_head = kind & !DETAILED == HEAD_WORDS;
                let mut text = Text {
                    words: body,
                    is_head,
                    language: u16::from_le_bytes([low, high]),
                    ..Text::default()
                };
                if kind & DETAILED != 0 {
                    text.spelling = self.entry()?.1;
                    text.grams = bytemuck::cast_slice(self.entry()?.1);
                }
                Datum::Text(text)
            }
        };
        Some(Value { field, datum })
    }
}

impl Packer {
    #[inline]
    pub fn push(&mut self, Value { field, datum }: Value<'_>) {
        let language = if let Datum::Text(text) = datum { text.language } else { 0 };
        let mut entry = |kind: u8, body: &[u8]| {
            let header = (body.len() as u64) << 32
                | u64::from(language) << 16
                | u64::from(kind) << 8
                | u64::from(field);
            self.0.extend_from_slice(&header.to_le_bytes());
            self.0.extend_from_slice(body);
        };
        match datum {
            Datum::Number(number) => entry(NUMBER, bytemuck::bytes_of(&number)),
            Datum::Position(position) => entry(POSITION, bytemuck::bytes_of(&position)),
            Datum::Text(Text { words, is_head, spelling, grams, .. }) => {
                let kind = if is_head { HEAD_WORDS } else { WORDS };
                if spelling.is_empty() && grams.is_empty() {
                    return entry(kind, words);
                }
                entry(kind | DETAILED, words);
                entry(SPELLING, spelling);
                entry(GRAMS, bytemuck::cast_slice(grams));
            }
        }
    }

    /// The current offset. [`Self::since`] returns the values pushed after it.
    pub fn end(&self) -> usize {
        self.0.len()
    }

    pub fn since(&self, place: usize) -> Values<'_> {
        Values(&self.0[place..])
    }

    /// Returns the packed values and clears the buffer, keeping its capacity.
    pub fn take(&mut self) -> Packed {
        let packed = Packed(self.0[..].into());
        self.0.clear();
        packed
    }
}

impl Text<'_> {
    /// The length in bytes of the first `count` characters of `words`.
    #[inline]
    pub fn end_of(&self, count: usize) -> usize {
        self.starts().nth(count).unwrap_or(self.words.len())
    }

    /// The byte offset of each character of `words`.
    #[inline]
    pub fn starts(&self) -> impl Iterator<Item = usize> {
        (0..self.words.len()).filter(|&at| self.words[at] & 0xC0 != 0x80)
    }

    /// Calls `visit` with each word and its hash, which is seeded by `field`.
    #[inline(always)]
    pub fn for_each_word(&self, field: usize, mut visit: impl FnMut(&[u8], u64)) {
        // Splits at spaces, found as a bit mask for 64 bytes at a time to avoid a branch per byte.
        let mut start = 0;
        let mut end_word = |end: usize| {
            let word = &self.words[std::mem::replace(&mut start, end + 1)..end];
            visit(word, xxh3_64_with_seed(word, field as u64));
        };
        for (offset, bytes) in (0..).step_by(64).zip(self.words.chunks(64)) {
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn packed_values_read_as_a_list_of_them(
            mut seeds in prop::collection::vec((0..4u8, 0..4, "[aé ]{0,300}", "[aé]{0,2}", 0..3u32), 0..9),
        ) {
            seeds.sort();
            let grams = [1, 2].map(|hash| Gram { hash, weight: 0.5 });
            let list: Vec<Value<'_>> = seeds.iter().map(|(field, kind, words, spelling, count)| {
                let (words, spelling) = (words.as_bytes(), spelling.as_bytes());
                let datum = match kind {
                    0 => Datum::Number(f64::from(*count)),
                    1 => Datum::Position([f64::from(*count), -1.5]),
                    _ => Datum::Text(Text { words, is_head: *kind == 2, language: 999 * *count as u16, spelling, grams: &grams[..*count as usize] }),
                };
                Value { field: *field, datum }
            }).collect();
            let mut packer = Packer::default();
            list.iter().for_each(|&value| packer.push(value));
            let packed = packer.take();
            let with_grams = |value| match value {
                Value { datum: Datum::Text(text), .. } => (value, text.grams.iter().map(|gram| gram.hash).collect()),
                _ => (value, Vec::new()),
            };
            prop_assert!(packed.iter().map(with_grams).eq(list.iter().copied().map(with_grams)));
            for field in 0..5 {
                let own = list.iter().copied().filter(|value| value.field == field);
                prop_assert!(packed.iter().take_field(field.into()).eq(own));
            }
        }
    }
}
