//! A hash table from the hashes of texts to 32-bit values. The caller compares the texts.
//!
//! Loading waits for memory, so callers prefetch the entries of a group of texts before they read any.
//! That needs the address of an entry, which `hashbrown` does not expose.

use prefetch_index::prefetch_index;

/// The tag is the low 32 bits of the hash. It alone determines the position, so growing the table
/// reads no text.
#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
struct Entry {
    tag: u32,
    /// One more than the value, or 0 for none.
    successor: u32,
}

/// Uses linear probing, and is at most `FULLEST` eighths full.
pub(super) struct Table<const FULLEST: usize> {
    entries: Vec<Entry>,
    len: usize,
}

impl<const FULLEST: usize> Default for Table<FULLEST> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<const FULLEST: usize> Table<FULLEST> {
    pub fn with_capacity(count: usize) -> Self {
        let size = (8 * count).div_ceil(FULLEST).next_power_of_two().max(64);
        Self { entries: bytemuck::zeroed_vec(size), len: 0 }
    }

    /// Removes all values, and keeps the allocated memory.
    pub fn clear(&mut self) {
        self.entries.fill(Entry::default());
        self.len = 0;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Each value with its tag, in no useful order.
    pub fn iter(&self) -> impl Iterator<Item = (u32, u32)> + Clone {
        self.entries.iter().filter_map(|entry| Some((entry.tag, entry.successor.checked_sub(1)?)))
    }

    #[inline(always)]
    pub fn prefetch(&self, tag: u32) {
        prefetch_index(&self.entries, tag as usize & (self.entries.len() - 1));
    }

    /// The first value with `tag` that `is_it` accepts.
    #[inline(always)]
    pub fn find(&self, tag: u32, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        let mut position = tag as usize;
        loop {
            let entry = self.entries[position & (self.entries.len() - 1)];
            let value = entry.successor.checked_sub(1)?;
            if entry.tag == tag && is_it(value) {
                return Some(value);
            }
            position += 1;
        }
    }

    /// Adds a `value`, which must be below `u32::MAX`.
    #[inline]
    pub fn insert(&mut self, tag: u32, value: u32) {
        if 8 * self.len >= FULLEST * self.entries.len() {
            self.grow();
        }
        let mask = self.entries.len() - 1;
        let mut position = tag as usize;
        while self.entries[position & mask].successor != 0 {
            position += 1;
        }
        self.entries[position & mask] = Entry { tag, successor: value + 1 };
        self.len += 1;
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self { entries: vec![Entry::default(); 2 * self.entries.len()], len: 0 };
        self.iter().for_each(|(tag, value)| larger.insert(tag, value));
        *self = larger;
    }
}
