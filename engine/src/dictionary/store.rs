//! The texts of one worker's terms, by ordinal.
//!
//! A text is stored without its [affix](super::affixes). The rests lie in chunks of a fixed size, so
//! the store grows without copying.

use bytemuck::{Pod, Zeroable};
use prefetch_index::prefetch_index;

use super::TextList;
use super::affixes::Affixes;
use super::bytes::same;
use crate::make_room;

const OFFSET_BITS: u32 = 22;
/// A chunk is larger than this only if it has a single text.
const CHUNK: usize = 1 << OFFSET_BITS;
/// A rest of at least this length follows its length as a `u32`.
const LONG: usize = u8::MAX as usize;

/// Where a text is. From the most significant bit: the chunk (18 bits), the offset (22), the affix
/// (16) and the length (8). This is part of the saved state format.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Place(u64);

impl Place {
    /// The place of an ordinal without a term.
    pub const FREE: Self = Self(u64::MAX);

    fn new((chunk, offset): (usize, usize), affix: u16, length: usize) -> Self {
        let start = (chunk as u64) << OFFSET_BITS | offset as u64;
        Self(start << 24 | u64::from(affix) << 8 | length.min(LONG) as u64)
    }

    /// Stands for the text at `index` of a list outside the store.
    pub(super) fn outside(index: usize) -> Self {
        Self((index as u64) << 24 | u64::from(u16::MAX) << 8)
    }

    #[inline(always)]
    pub(super) fn as_outside(self) -> Option<usize> {
        (self.affix() == u16::MAX).then_some((self.0 >> 24) as usize)
    }

    #[inline(always)]
    pub fn chunk(self) -> usize {
        (self.0 >> (24 + OFFSET_BITS)) as usize
    }

    #[inline(always)]
    fn offset(self) -> usize {
        (self.0 >> 24) as usize % CHUNK
    }

    #[inline(always)]
    fn affix(self) -> u16 {
        (self.0 >> 8) as u16
    }

    #[inline(always)]
    fn length(self) -> usize {
        usize::from(self.0 as u8)
    }
}

#[derive(Default)]
pub(crate) struct Store {
    affixes: Affixes,
    places: Vec<Place>,
    chunks: Vec<Vec<u8>>,
}

/// How some of the texts of a store lie once the gaps between them are closed.
pub(crate) struct Packing {
    /// Those that no text has are empty.
    pub affixes: TextList,
    pub places: Vec<Place>,
    /// The length of each chunk.
    pub sizes: Vec<u64>,
}

/// Whether a chunk of `size` bytes takes `more`.
fn fits(size: usize, more: usize) -> bool {
    size + more < CHUNK
}

impl Store {
    /// The store with a [`Packing`] and its chunks.
    pub fn of(affixes: TextList, places: Vec<Place>, chunks: Vec<Vec<u8>>) -> Self {
        Self { affixes: Affixes::of(affixes), places, chunks }
    }

    /// The place of each ordinal.
    #[inline(always)]
    pub fn places(&self) -> &[Place] {
        &self.places
    }

    /// Gives `ordinal` its text, or none. The ordinal must be free, or the next.
    #[inline]
    pub fn set(&mut self, ordinal: usize, text: Option<&[u8]>) {
        let place = text.map_or(Place::FREE, |text| self.push(text));
        match self.places.get_mut(ordinal) {
            Some(free) => *free = place,
            None => {
                make_room(&mut self.places, 1);
                self.places.push(place);
            }
        }
    }

    #[inline]
    fn push(&mut self, text: &[u8]) -> Place {
        let (affix, rest) = self.affixes.split(text);
        let size = rest.len() + if rest.len() < LONG { 0 } else { 4 };
        if !self.chunks.last().is_some_and(|last| fits(last.len(), size)) {
            self.chunks.push(Vec::with_capacity(if self.chunks.is_empty() { 0 } else { CHUNK }));
        }
        let number = self.chunks.len() - 1;
        let chunk = &mut self.chunks[number];
        let place = Place::new((number, chunk.len()), affix, rest.len());
        if rest.len() >= LONG {
            let length = u32::try_from(rest.len()).expect("loaders limit the length of a term");
            chunk.extend(length.to_le_bytes());
        }
        chunk.extend_from_slice(rest);
        place
    }

    /// The bytes that the text at `place` takes in its chunk.
    #[inline(always)]
    pub fn record(&self, place: Place) -> &[u8] {
        let from = &self.chunks[place.chunk()][place.offset()..];
        match (place.length(), from.first_chunk()) {
            (LONG, Some(&length)) => &from[..4 + u32::from_le_bytes(length) as usize],
            (length, _) => &from[..length],
        }
    }

    /// The text at `place`, in two parts.
    #[inline(always)]
    pub fn parts(&self, place: Place) -> [&[u8]; 2] {
        let record = self.record(place);
        self.affixes.join(place.affix(), if place.length() == LONG { &record[4..] } else { record })
    }

    #[inline]
    pub fn has_at(&self, place: Place, text: &[u8]) -> bool {
        let [head, tail] = self.parts(place);
        text.split_at_checked(head.len()).is_some_and(|(a, b)| same(b, tail) && same(a, head))
    }

    #[inline(always)]
    pub fn prefetch(&self, place: Place) {
        if let Some(chunk) = self.chunks.get(place.chunk()) {
            prefetch_index(chunk, place.offset());
            prefetch_index(chunk, place.offset() + place.length());
        }
    }

    /// The text of each ordinal that has one.
    pub fn to_list(&self) -> TextList {
        let mut texts = TextList::default();
        for &place in self.places.iter().filter(|&&place| place != Place::FREE) {
            texts.push_parts(self.parts(place));
        }
        texts
    }

    /// Lays out the texts for whose ordinals `is_used` holds, in the order of the ordinals.
    pub fn packing(&self, is_used: impl Fn(usize) -> bool) -> Packing {
        let mut sizes = Vec::<u64>::new();
        let mut is_needed = vec![false; self.affixes.texts().len()];
        let moved = |(ordinal, &place): (usize, &Place)| {
            if place == Place::FREE || !is_used(ordinal) {
                return Place::FREE;
            }
            let size = self.record(place).len();
            if !sizes.last().is_some_and(|&last| fits(last as usize, size)) {
                sizes.push(0);
            }
            let chunk = sizes.len() - 1;
            sizes[chunk] += size as u64;
            is_needed[usize::from(place.affix())] = true;
            Place::new((chunk, sizes[chunk] as usize - size), place.affix(), place.length())
        };
        let places = self.places.iter().enumerate().map(moved).collect();
        let affixes = self.affixes.texts().iter().zip(is_needed);
        let affixes = affixes.map(|(text, is_needed)| if is_needed { text } else { &[] }).collect();
        Packing { affixes, places, sizes }
    }

    /// The records of a `packing` in order, each with its new chunk.
    pub fn packed_records(&self, packing: &Packing) -> impl Iterator<Item = (usize, &[u8])> {
        let kept = packing.places.iter().zip(&self.places).filter(|(new, _)| **new != Place::FREE);
        kept.map(|(new, &old)| (new.chunk(), self.record(old)))
    }

    /// Frees the texts for whose ordinals `is_used` is false.
    pub fn retain(&mut self, is_used: impl Fn(usize) -> bool) {
        let packing = self.packing(is_used);
        let mut chunks =
            Vec::from_iter(packing.sizes.iter().map(|&it| Vec::with_capacity(it as usize)));
        for (chunk, record) in self.packed_records(&packing) {
            chunks[chunk].extend_from_slice(record);
        }
        self.places = packing.places;
        self.chunks = chunks;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn texts_come_back_before_and_after_others_are_freed(
            texts in prop::collection::vec(
                r#"(\^|"|<<\()?(http://a/|http://a/b#|x/y/z/[0-9]{3}/)?[a/#]{0,3}(a{250,260})?("\^\^<http://t>|"@en)?"#,
                0..400,
            ),
        ) {
            let mut store = Store::default();
            let huge = "a".repeat(CHUNK + 1);
            let texts = [&texts[..], &[huge], &texts[..]].concat();
            for (ordinal, text) in texts.iter().enumerate() {
                store.set(ordinal, Some(text.as_bytes()));
            }
            for step in [1, 3] {
                store.retain(|ordinal| ordinal % step == 0);
                prop_assert!(store.to_list().strings().eq(texts.iter().step_by(step)));
                for (&place, text) in store.places().iter().zip(&texts).step_by(step) {
                    prop_assert!(store.has_at(place, text.as_bytes()));
                    let longer = format!("{text}a");
                    prop_assert!(!store.has_at(place, longer.as_bytes()));
                }
            }
        }
    }

    #[test]
    fn frequent_namespaces_and_datatypes_are_stored_once() {
        let mut store = Store::default();
        for (text, rest) in [
            ("http://example.org/person/N", "99"),
            ("http://example.org/place/N/about", "99/about"),
            ("\"N\"^^<http://example.org/type>", "\"99\""),
        ] {
            for number in 0..100 {
                store.set(
                    store.places().len(),
                    Some(text.replace('N', &number.to_string()).as_bytes()),
                );
            }
            assert_eq!(store.record(*store.places().last().unwrap()), rest.as_bytes());
        }
    }
}
