//! Many texts in one allocation.

use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};

use crate::mesh::Column;

/// A list of byte strings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TextList {
    bytes: Column<u8>,
    ends: Column<u64>,
}

impl TextList {
    /// An empty list with room for `count` texts of `bytes` in all.
    pub fn with_room(count: usize, bytes: usize) -> Self {
        Self { bytes: Column(Vec::with_capacity(bytes)), ends: Column(Vec::with_capacity(count)) }
    }

    /// `bytes` cut into texts of the given lengths, if those add up.
    pub(crate) fn cut(bytes: Vec<u8>, lengths: &[u32]) -> Option<Self> {
        let mut end = 0;
        let ends = lengths.iter().map(|&length| {
            end += u64::from(length);
            end
        });
        let ends = Column(ends.collect());
        (end == bytes.len() as u64).then_some(Self { bytes: Column(bytes), ends })
    }

    /// Says which texts will be read: `next` soon, and `later` after that.
    #[inline]
    pub(crate) fn announce(&self, next: usize, later: usize) {
        prefetch_index(&self.ends.0, later.saturating_sub(1));
        let text = self.get(next);
        prefetch_index(text, 0);
        prefetch_index(text, text.len().saturating_sub(1));
    }

    /// The texts in order, which must be UTF-8. One check of all is faster than one of each.
    pub fn strings(&self) -> impl Iterator<Item = &str> {
        let all = std::str::from_utf8(&self.bytes.0).expect("loaders pass only UTF-8");
        self.ends
            .0
            .iter()
            .scan(0, |start, &end| Some(&all[std::mem::replace(start, end as usize)..end as usize]))
    }

    /// Appends a text.
    #[inline]
    pub fn push(&mut self, text: &[u8]) {
        self.bytes.0.extend_from_slice(text);
        self.ends.0.push(self.bytes.0.len() as u64);
    }

    /// The text at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends.0[before]);
        &self.bytes.0[start as usize..self.ends.0[index] as usize]
    }

    /// The number of texts.
    pub fn len(&self) -> usize {
        self.ends.0.len()
    }

    /// Whether there is no text.
    pub fn is_empty(&self) -> bool {
        self.ends.0.is_empty()
    }

    /// The total length of the texts.
    pub fn bytes(&self) -> usize {
        self.bytes.0.len()
    }

    /// The texts in order.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl<'a> FromIterator<&'a [u8]> for TextList {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(texts: I) -> Self {
        let mut list = Self::default();
        texts.into_iter().for_each(|text| list.push(text));
        list
    }
}
