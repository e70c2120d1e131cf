//! The blocks that a record belongs to, and its place in each.
//!
//! `rare-words` takes a text's rarest words among those that another entity has too. A word of fewer
//! than eight entities is a block. Commoner ones form blocks in pairs, which stay small where single
//! words would not. `grid` lays four shifted grids through the globe, so that two positions that are
//! nearer than a quarter of a cell share at least one cell.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::words::Words;
use crate::config::{Config, Method};
use crate::record::{Datum, Record, Text};

const EARTH_RADIUS_KM: f64 = 6_371.0;
/// The highest level of a word that is a block of its own.
const RARE: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Key {
    pub block: u64,
    /// Hashes of the record's rarest other word and of its name. In a large block this brings
    /// likely matches together, in an order that does not depend on ids.
    pub place: u64,
}

impl Key {
    /// Which of `count` equal slices of the range of hashes has the block.
    #[inline]
    pub fn slice(self, count: usize) -> usize {
        ((u128::from(self.block) * count as u128) >> 64) as usize
    }
}

/// Levels and hashes of words, the rarest first.
type Ranked = SmallVec<[(u8, u64); 24]>;

pub type Keys = SmallVec<[Key; 16]>;

/// The keys of `record`, one for each of its blocks.
pub fn keys(config: &Config, words: &Words, record: &Record) -> Keys {
    let name = record.name_hash >> 16;
    let mut keys = Keys::new();
    // Blockings that follow each other often place the record by the same text.
    let (mut ranked, mut latest) = (Ranked::new(), None);
    for (salt, blocking) in (0..).zip(config.blockings()) {
        for datum in record.values_of(blocking.field) {
            let text = match datum {
                Datum::Text(text) => Some((blocking.field, text)),
                _ => record.texts().next(),
            };
            let address = text.map(|(_, text)| std::ptr::from_ref(text));
            if std::mem::replace(&mut latest, address) != address {
                ranked.clear();
                text.into_iter().for_each(|(field, text)| rank(words, field, text, &mut ranked));
            }
            let mut add = |parts: &[u64]| {
                let other = ranked.iter().map(|(_, word)| *word).find(|word| !parts.contains(word));
                let place = other.unwrap_or_default() << 48 | name;
                let mix = |hash: u64, part: &u64| xxh3_64(bytemuck::bytes_of(&[hash, *part]));
                keys.push(Key { block: parts.iter().fold(salt, mix), place });
            };
            match (blocking.method, datum) {
                (Method::RareWords, _) => rare_words(&ranked, blocking.size(), add),
                (Method::Grid, Datum::Position(at)) => grid(*at, blocking.size() as f64, add),
                (Method::Prefix, Datum::Text(Text { words, .. })) => {
                    let end =
                        words.char_indices().nth(blocking.size()).map_or(words.len(), |c| c.0);
                    add(&[xxh3_64(words[..end].as_bytes())]);
                }
                (_, Datum::Text(text)) => add(&[xxh3_64(text.words.as_bytes())]),
                (_, Datum::Number(number)) => add(&[number.to_bits()]),
                (_, Datum::Position(at)) => add(&at.map(f64::to_bits)),
            }
            if let (Method::RareWords, Datum::Text(text)) = (blocking.method, datum) {
                word_ends(&text.words, salt, |block, next| {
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

/// Lists the words of `text`, but for those that no other entity has.
fn rank(words: &Words, field: usize, text: &Text, ranked: &mut Ranked) {
    text.for_each_word(field, |_, word| ranked.push((0, word)));
    if words.counts(field) {
        ranked.iter().for_each(|&(_, word)| words.announce(word));
        ranked.iter_mut().for_each(|(level, word)| *level = words.level(*word));
    }
    ranked.retain(|(level, _)| *level != 1);
    ranked.sort_unstable();
    ranked.dedup();
}

fn rare_words(ranked: &[(u8, u64)], count: usize, mut add: impl FnMut(&[u64])) {
    let rarest = &ranked[..count.min(ranked.len())];
    for (index, &(level, word)) in rarest.iter().enumerate() {
        // A text of one or two words cannot lose one and still share a pair.
        if level <= RARE || rarest.len() < 3 {
            add(&[word]);
        }
        if level > RARE {
            rarest[index + 1..].iter().for_each(|&(_, other)| add(&[word, other]));
        }
    }
}

/// A text of one or two words has no other word to make up for a typing error. So the first and the
/// last three bytes of each are blocks too, in the order of the two bytes that come next.
fn word_ends(words: &str, salt: u64, mut add: impl FnMut(u64, u64)) {
    if words.bytes().filter(|&byte| byte == b' ').nth(1).is_some() {
        return;
    }
    for word in words.split(' ').map(str::as_bytes).filter(|word| word.len() > 4) {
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
