//! A map from text to number, built for tens of millions of look-ups a second.
//!
//! The plain rule: hash the text, find its entry, compare the bytes. Done one text at a time, that
//! waits for memory twice per text. [`TextMap::get_many`] takes each step for a whole group, so
//! that the waits overlap.

use std::num::NonZeroU32;

use hashbrown::HashTable;

/// The hash of a text. It is the same on every machine, because it chooses the term's owner.
#[inline]
pub fn hash(text: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text)
}

/// The word of the arena at which a text starts. The word before holds its length and number.
pub type Place = NonZeroU32;

#[derive(Clone, Copy)]
struct Entry {
    tag: u32,
    place: Place,
}

/// Texts with a number each.
#[derive(Default)]
pub struct TextMap {
    table: HashTable<Entry>,
    arena: Vec<u64>,
}

/// The table's hash comes from the tag alone, so that growing reads no text.
#[inline]
fn spread(tag: u32) -> u64 {
    u64::from(tag) << 32 | u64::from(tag)
}

impl TextMap {
    /// A good number of texts to give to [`Self::get_many`] at once.
    pub const GROUP: usize = 192;

    /// The number of texts.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether there is no text.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The memory that the texts take.
    pub fn bytes(&self) -> usize {
        self.arena.len() * 8
    }

    /// Forgets all texts, and keeps the memory.
    pub fn clear(&mut self) {
        self.table.clear();
        self.arena.clear();
    }

    /// The number of `text`, whose hash is `hash`.
    #[inline]
    pub fn get(&self, text: &[u8], hash: u64) -> Option<u32> {
        let tag = hash as u32;
        let entry = self.table.find(spread(tag), |e| e.tag == tag && self.text(e.place) == text)?;
        Some(self.header(entry.place) as u32)
    }

    /// Looks up at most [`Self::GROUP`] texts with their hashes. Now and then it misses a text
    /// that is there, so confirm a `None` with [`Self::get`].
    pub fn get_many(&self, texts: &[(&[u8], u64)], found: &mut Vec<Option<u32>>) {
        let mut places = [None; Self::GROUP];
        for (place, &(_, hash)) in places.iter_mut().zip(texts) {
            let tag = hash as u32;
            *place = self.table.find(spread(tag), |entry| entry.tag == tag).map(|e| e.place);
        }
        // Load both ends of every candidate into the cache.
        let mut loaded = 0;
        for (place, (text, _)) in places.iter().zip(texts) {
            let start = place.map_or(0, |place| place.get() as usize - 1);
            loaded ^= self.arena.get(start).unwrap_or(&0);
            loaded ^= self.arena.get(start + text.len().div_ceil(8)).unwrap_or(&0);
        }
        std::hint::black_box(loaded);
        found.clear();
        found.extend(places.iter().zip(texts).map(|(place, &(text, _))| {
            place.filter(|&place| self.text(place) == text).map(|place| self.header(place) as u32)
        }));
    }

    /// Adds a text that is not there yet.
    pub fn insert(&mut self, text: &[u8], hash: u64, number: u32) -> Place {
        debug_assert!(self.has_room_for(text));
        self.arena.push((text.len() as u64) << 32 | u64::from(number));
        let start = self.arena.len();
        self.arena.resize(start + text.len().div_ceil(8), 0);
        bytemuck::cast_slice_mut(&mut self.arena[start..])[..text.len()].copy_from_slice(text);
        let place = Place::new(start as u32).expect("a header comes first");
        let entry = Entry { tag: hash as u32, place };
        self.table.insert_unique(spread(entry.tag), entry, |entry| spread(entry.tag));
        place
    }

    pub(super) fn has_room_for(&self, text: &[u8]) -> bool {
        self.arena.len().max(text.len()) < u32::MAX as usize
    }

    #[inline]
    pub(super) fn text(&self, place: Place) -> &[u8] {
        let length = (self.header(place) >> 32) as usize;
        &bytemuck::cast_slice(&self.arena[place.get() as usize..])[..length]
    }

    #[inline]
    fn header(&self, place: Place) -> u64 {
        self.arena[place.get() as usize - 1]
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
