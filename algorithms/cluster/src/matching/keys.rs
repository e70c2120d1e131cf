//! Block keys: the blocks that a record belongs to, and its sort position in each.
//!
//! `rare-words` takes the rarest words of a text, ignoring words that no other entity has. A word
//! that fewer than eight entities have is a block by itself. More common words form blocks in
//! pairs, which stay small where single-word blocks would not.
//!
//! `grid` lays four shifted 3D grids over the globe, so that two positions less than a quarter of a
//! cell apart share at least one cell.

use std::hint::select_unpredictable as select;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::words::Words;
use crate::config::{Blocking, Config, MOST_WORDS, Method};
use crate::record::{Datum, EARTH_RADIUS_KM, Record, Text, Value};

/// The highest frequency level at which a word is a block by itself.
const RARE: u8 = 3;

/// The hash of a block, and a record's sort position within it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Key {
    pub block: u64,
    /// The hash of the record's rarest word outside the block key, then those of its text and of its name. In a
    /// large block this puts likely matches and equal texts next to each other, in an order that does not depend on
    /// ids.
    pub place: u64,
}

impl Key {
    /// The index of the block's slice, when the hash range is cut into `count` equal slices.
    #[inline]
    pub fn slice(self, count: usize) -> usize {
        ((u128::from(self.block) * count as u128) >> 64) as usize
    }
}

/// Levels and hashes of words, the rarest first.
type Ranked = SmallVec<[(u8, u64); MOST_WORDS]>;

pub type Keys = SmallVec<[Key; 16]>;

/// Computes the block keys of one record. Construction prefetches the word levels of its first
/// blocked text, so that the caller can do other work before calling [`Self::keys`].
pub struct Keying<'a> {
    config: &'a Config,
    words: &'a Words,
    record: &'a Record,
    /// The text whose words give the sort position, with its field. `hashes` has its word hashes.
    text: Option<(usize, Text<'a>)>,
    hashes: SmallVec<[u64; 24]>,
    /// A hash of those words, in any order.
    text_hash: u64,
}

impl<'a> Keying<'a> {
    #[inline]
    pub fn new(config: &'a Config, words: &'a Words, record: &'a Record) -> Self {
        let mut keying =
            Self { config, words, record, text: None, hashes: SmallVec::new(), text_hash: 0 };
        keying.turn_to(record.texts().find(|text| config.blockings().any(|b| b.field == text.0)));
        keying
    }

    /// The keys of the record, one for each of its blocks.
    pub fn keys(&mut self) -> Keys {
        let Self { config, record, .. } = *self;
        let mut keys = Keys::new();
        keys.extend(
            record.decided.as_ref().map(|it| Key { block: it.group, place: record.name_hash }),
        );
        let mut ranked = self.rank();
        for (salt, blocking) in (0..).zip(config.blockings()) {
            for Value { datum, .. } in record.values.iter().take_field(blocking.field) {
                let text = match datum {
                    Datum::Text(text) if blocking.method != Method::Value => {
                        Some((blocking.field, text))
                    }
                    _ => record.texts().find(|(field, _)| {
                        *field != blocking.field && config.field(*field).weight() > 0.0
                    }),
                };
                // Consecutive blockings often sort by the same text, so reuse its ranking.
                let [new, old] = [text, self.text].map(|it| Some(it?.1.words.as_ptr()));
                if new != old {
                    self.turn_to(text);
                    ranked = self.rank();
                }
                let name = self.text_hash << 48 >> 16 | record.name_hash >> 32;
                blocks(blocking, datum, &ranked, |parts| {
                    let mut words = ranked.iter().map(|(_, word)| *word);
                    let other = words.find(|word| !parts.contains(word));
                    let place = other.unwrap_or_default() << 48 | name;
                    let mix = |hash: u64, part: &u64| xxh3_64(bytemuck::bytes_of(&[hash, *part]));
                    keys.push(Key { block: parts.iter().fold(salt, mix), place });
                });
                if let (Method::RareWords, Datum::Text(text)) = (blocking.method, datum) {
                    word_ends(text.words, salt, |block, next| {
                        keys.push(Key { block, place: next << 48 | name })
                    });
                }
            }
        }
        if super::may_repeat(&keys, |key| key.block) {
            keys.sort_unstable();
            keys.dedup_by_key(|key| key.block);
        }
        keys
    }

    /// Makes `text` the current text: hashes its words and prefetches their levels.
    fn turn_to(&mut self, text: Option<(usize, Text<'a>)>) {
        self.text = text;
        self.hashes.clear();
        if let Some((field, text)) = text {
            text.for_each_word(field, |_, word| self.hashes.push(word));
            if self.words.counts(field) {
                for &word in &self.hashes {
                    self.words.prefetch(word);
                }
            }
        }
        self.text_hash = self.hashes.iter().fold(0, |sum, &word| u64::wrapping_add(sum, word));
    }

    /// The rarest distinct words of the current text, as many as a key may need. Words that no
    /// other entity has are left out.
    ///
    /// The plain method sorts all words. This inserts each word into a short sorted list with
    /// conditional moves, so there is no branch to mispredict.
    fn rank(&self) -> Ranked {
        let rarest = &mut [u128::MAX; MOST_WORDS][..self.words.most_ranked];
        let is_counted = self.text.is_some_and(|(field, _)| self.words.counts(field));
        for &word in &self.hashes {
            let level = if is_counted { self.words.level(word) } else { 0 };
            let mut next =
                select(level == 1, u128::MAX, u128::from(level) << 64 | u128::from(word));
            for kept in rarest.iter_mut() {
                let [low, high] =
                    [select(next < *kept, next, *kept), select(next < *kept, *kept, next)];
                *kept = low;
                next = select(low == high, u128::MAX, high);
            }
        }
        let found = rarest.iter().take_while(|&&word| word != u128::MAX);
        found.map(|&word| ((word >> 64) as u8, word as u64)).collect()
    }
}

/// Calls `add` for each block that a value belongs to, with the integers that identify the block.
#[inline]
fn blocks(
    blocking: &Blocking,
    datum: Datum<'_>,
    ranked: &[(u8, u64)],
    mut add: impl FnMut(&[u64]),
) {
    match (blocking.method, datum) {
        (Method::RareWords, _) => rare_words(ranked, blocking.size(), add),
        (Method::Grid, Datum::Position(at)) => grid(at, blocking.size() as f64, add),
        (Method::Prefix, Datum::Text(text)) => {
            add(&[xxh3_64(&text.words[..text.end_of(blocking.size())])]);
        }
        (_, Datum::Text(text)) => add(&[xxh3_64(text.words)]),
        (_, Datum::Number(number)) => add(&[number.to_bits()]),
        (_, Datum::Position(at)) => add(&at.map(f64::to_bits)),
    }
}

fn rare_words(ranked: &[(u8, u64)], count: usize, mut add: impl FnMut(&[u64])) {
    let rarest = &ranked[..count.min(ranked.len())];
    for (index, &(level, word)) in rarest.iter().enumerate() {
        // A text of one or two words shares no pair once a word differs, so use single words too.
        if level <= RARE || rarest.len() < 3 {
            add(&[word]);
        }
        if level > RARE {
            for &(_, other) in &rarest[index + 1..] {
                add(&[word, other]);
            }
        }
    }
}

/// Extra blocks for a text of one or two words, which has no other word to make up for a typo. For
/// each word of five or more bytes, the first three and the last three bytes are blocks, each
/// sorted by the next two bytes inwards.
fn word_ends(words: &[u8], salt: u64, mut add: impl FnMut(u64, u64)) {
    if words.iter().filter(|&&byte| byte == b' ').nth(1).is_some() {
        return;
    }
    for word in words.split(|&byte| byte == b' ').filter(|word| word.len() > 4) {
        let backwards = std::array::from_fn(|at| word[word.len() - 1 - at]);
        for (end, [a, b, c, d, e]) in (0..).zip([std::array::from_fn(|at| word[at]), backwards]) {
            add(xxh3_64(&[salt as u8, end, a, b, c]), u16::from_be_bytes([d, e]).into());
        }
    }
}

fn grid(position: [f64; 2], cell: f64, mut add: impl FnMut(&[u64])) {
    let [north, east] = position.map(f64::to_radians);
    let point = [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()];
    for shift in 0..4u32 {
        let index = |axis: f64| (axis * EARTH_RADIUS_KM / cell + f64::from(shift) / 4.0).floor();
        let [x, y, z] = point.map(|axis| index(axis) as i64 as u64);
        add(&[shift.into(), x, y, z]);
    }
}
