//! Many texts in one allocation.

use std::ops::Range;

use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};
use simdutf8::basic::from_utf8;

use crate::comm::{Column, room_for_share};

/// A list of byte strings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TextList {
    bytes: Column<u8>,
    ends: Column<u64>,
}

impl TextList {
    /// An empty list with capacity for `count` texts of `bytes` bytes in total.
    pub fn with_capacity(count: usize, bytes: usize) -> Self {
        Self { bytes: Column(Vec::with_capacity(bytes)), ends: Column(Vec::with_capacity(count)) }
    }

    /// Splits `bytes` into texts of the given lengths. Returns `None` if the lengths do not add up.
    pub(crate) fn cut(bytes: Vec<u8>, lengths: &[u32]) -> Option<Self> {
        let mut end = 0;
        let ends = lengths.iter().map(|&length| {
            end += u64::from(length);
            end
        });
        let ends = Column(ends.collect());
        (end == bytes.len() as u64).then_some(Self { bytes: Column(bytes), ends })
    }

    /// Prefetches the text at index `next`, and the offset of the text at `later`.
    #[inline]
    pub(crate) fn prefetch(&self, next: usize, later: usize) {
        prefetch_index(&self.ends.0, later.saturating_sub(1));
        let text = self.get(next);
        prefetch_index(text, 0);
        prefetch_index(text, text.len().saturating_sub(1));
    }

    /// Returns a function from an index to that text as a `&str`, which panics if the text is not
    /// UTF-8. Texts that are not read, such as sort keys, may hold any bytes. If the whole list is
    /// UTF-8, it is validated only once.
    pub fn reader<'a>(&'a self) -> impl Fn(usize) -> &'a str {
        let all = from_utf8(&self.bytes.0).unwrap_or_default();
        move |index| {
            all.get(self.range(index))
                .unwrap_or_else(|| from_utf8(self.get(index)).expect("loaders pass only UTF-8"))
        }
    }

    /// The texts in order, as strings. Panics on a text that is not UTF-8.
    pub fn strings(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(self.reader())
    }

    /// Appends a text.
    #[inline]
    pub fn push(&mut self, text: &[u8]) {
        self.bytes.0.extend_from_slice(text);
        self.ends.0.push(self.bytes.0.len() as u64);
    }

    /// Appends the text that consists of two parts.
    #[inline]
    pub(crate) fn push_parts(&mut self, [head, tail]: [&[u8]; 2]) {
        self.bytes.0.extend_from_slice(head);
        self.push(tail);
    }

    /// Removes all texts, and keeps the allocated memory.
    pub fn clear(&mut self) {
        self.bytes.0.clear();
        self.ends.0.clear();
    }

    /// Lets `fill` append to the last text.
    #[inline]
    pub(crate) fn extend_last(&mut self, fill: impl FnOnce(&mut Vec<u8>)) {
        fill(&mut self.bytes.0);
        *self.ends.0.last_mut().expect("there is a text to extend") = self.bytes.0.len() as u64;
    }

    /// Reserves capacity for `count` more texts of `bytes` bytes in total.
    pub(crate) fn reserve(&mut self, count: usize, bytes: usize) {
        self.ends.0.reserve(count);
        self.bytes.0.reserve(bytes);
    }

    /// Partitions the texts into `count` lists. Text `i` goes to list `lists[i]`.
    pub(super) fn dealt(&self, lists: &[usize], count: usize) -> Vec<Self> {
        let share = |all| room_for_share(all, count);
        let mut dealt: Vec<_> = (0..count)
            .map(|_| Self::with_capacity(share(self.len()), share(self.bytes())))
            .collect();
        for (text, &list) in self.iter().zip(lists) {
            dealt[list].push(text);
        }
        dealt
    }

    /// Concatenates `lists`.
    pub(super) fn joined(lists: Vec<Self>) -> Self {
        let total = |size: fn(&Self) -> usize| lists.iter().map(size).sum();
        let mut all = Self::with_capacity(total(Self::len), total(Self::bytes));
        for list in lists {
            let before = all.bytes() as u64;
            all.ends.0.extend(list.ends.0.iter().map(|end| before + end));
            all.bytes.0.extend_from_slice(&list.bytes.0);
        }
        all
    }

    /// The text at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes.0[self.range(index)]
    }

    #[inline]
    fn range(&self, index: usize) -> Range<usize> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends.0[before]);
        start as usize..self.ends.0[index] as usize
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
        for text in texts {
            list.push(text);
        }
        list
    }
}
