//! A slab with one entry for each label in use, addressed by a dense number.
//!
//! The plain structure is a hash map from labels to entries. With many small groups, every step of
//! naming would then take a cache miss. Here a label is hashed once, and entries that were created
//! together are read sequentially.

use std::ops::{Index, IndexMut};

use hashbrown::HashMap;

use tripletide_engine::make_room;

#[derive(Default)]
pub struct LabelSlab<T> {
    numbers: HashMap<u64, u32>,
    entries: Vec<(u64, T)>,
    free: Vec<u32>,
}

impl<T: Default> LabelSlab<T> {
    /// The number of the entry for `label`. Creates a default entry if there is none.
    #[inline]
    pub fn number(&mut self, label: u64) -> u32 {
        *self.numbers.entry(label).or_insert_with(|| {
            let number = self.free.pop().unwrap_or_else(|| {
                make_room(&mut self.entries, 1);
                self.entries.push(Default::default());
                self.entries.len() as u32 - 1
            });
            self.entries[number as usize].0 = label;
            number
        })
    }

    #[inline]
    pub fn label(&self, number: u32) -> u64 {
        self.entries[number as usize].0
    }

    /// Drops an entry. Its number will be used again.
    pub fn remove(&mut self, number: u32) {
        let (label, _) = std::mem::take(&mut self.entries[number as usize]);
        self.numbers.remove(&label);
        self.free.push(number);
    }
}

impl<T> Index<u32> for LabelSlab<T> {
    type Output = T;

    #[inline]
    fn index(&self, number: u32) -> &T {
        &self.entries[number as usize].1
    }
}

impl<T> IndexMut<u32> for LabelSlab<T> {
    #[inline]
    fn index_mut(&mut self, number: u32) -> &mut T {
        &mut self.entries[number as usize].1
    }
}
