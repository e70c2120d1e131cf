//! A map from text to number, built for tens of millions of look-ups a second.
//!
//! A look-up hashes the text, finds its entry and compares the bytes. Done one text at a time, that
//! takes two cache misses per text. Here a caller first [prefetches](TextMap::prefetch) a group of
//! texts and then [looks them up](TextMap::get_many) together, so that the misses overlap.

use prefetch_index::prefetch_index;

use super::bytes::same;
use super::table::Table;
use crate::make_room;

/// The hash of a text. It is the same on every machine, because it chooses the term's owner.
#[inline]
pub fn hash(text: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text)
}

/// A hash map from byte strings to numbers, for up to 32 GiB of text.
#[derive(Default)]
pub struct TextMap {
    /// The values are indexes into `arena`.
    table: Table<4>,
    /// Each text follows a word with its length and its number.
    arena: Vec<u64>,
}

impl TextMap {
    /// The most texts to give to [`Self::get_many`] at once.
    pub const GROUP: usize = 128;

    /// Removes all texts, and keeps the allocated memory.
    pub fn clear(&mut self) {
        self.table.clear();
        self.arena.clear();
    }

    /// The number of texts.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// The memory that the texts occupy, in bytes.
    pub fn bytes(&self) -> usize {
        self.arena.len() * 8
    }

    /// Prefetches the table entry for `text`, and returns the text with its hash.
    #[inline]
    pub fn prefetch<'a>(&self, text: &'a [u8]) -> (&'a [u8], u64) {
        let hash = hash(text);
        self.table.prefetch(hash as u32);
        (text, hash)
    }

    /// The number of `text`, whose hash is `hash`.
    #[inline]
    pub fn get(&self, text: &[u8], hash: u64) -> Option<u32> {
        let place = self.table.find(hash as u32, |place| same(self.text(place), text))?;
        Some(self.arena[place as usize] as u32)
    }

    /// Looks up at most [`Self::GROUP`] [prefetched](Self::prefetch) texts, and overwrites `found`
    /// with their numbers. A hash collision can cause a false miss, so confirm a `None` with
    /// [`Self::get`].
    pub fn get_many(&self, texts: &[(&[u8], u64)], found: &mut Vec<Option<u32>>) {
        let mut places = [None; Self::GROUP];
        for (place, &(text, hash)) in places.iter_mut().zip(texts) {
            *place = self.table.find(hash as u32, |_| true);
            let header = place.unwrap_or(0) as usize;
            prefetch_index(&self.arena, header);
            prefetch_index(&self.arena, header + text.len().div_ceil(8));
        }
        found.clear();
        found.extend(places.iter().zip(texts).map(|(place, &(text, _))| {
            place
                .filter(|&place| same(self.text(place), text))
                .map(|place| self.arena[place as usize] as u32)
        }));
    }

    /// Adds a text, which must not be in the map yet.
    #[inline]
    pub fn insert(&mut self, text: &[u8], hash: u64, number: u32) {
        let place = self.arena.len();
        assert!(place < u32::MAX as usize, "a text map holds at most 32 GiB");
        make_room(&mut self.arena, 1 + text.len().div_ceil(8));
        self.arena.push((text.len() as u64) << 32 | u64::from(number));
        let (words, rest) = text.as_chunks();
        self.arena.extend(words.iter().map(|&word| u64::from_le_bytes(word)));
        if !rest.is_empty() {
            self.arena.push(super::bytes::last_word(text, rest.len()));
        }
        self.table.insert(hash as u32, place as u32);
    }

    #[inline]
    fn text(&self, place: u32) -> &[u8] {
        let length = (self.arena[place as usize] >> 32) as usize;
        &bytemuck::cast_slice(&self.arena[place as usize + 1..])[..length]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_hashes_do_not_merge_texts() {
        let mut map = TextMap::default();
        let texts: [&[u8]; 3] = [b"a", b"", b"a longer text"];
        for (number, text) in (0..).zip(texts) {
            map.insert(text, 7, number);
        }
        let mut found = Vec::new();
        map.get_many(&texts.map(|text| (text, 7)), &mut found);
        for ((number, text), found) in (0..).zip(texts).zip(found) {
            assert_eq!(found.or(map.get(text, 7)), Some(number));
        }
        assert_eq!(map.get(b"b", 7), None);
    }
}
