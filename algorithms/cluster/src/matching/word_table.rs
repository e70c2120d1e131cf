//! A hash table from word hashes to word counts and levels.
//!
//! Lookups in this table are the main source of cache misses in counting and blocking. It is a
//! custom table because prefetching an entry needs its address, which `hashbrown` does not expose.

use std::io;

use bytemuck::{Pod, Zeroable};
use tripletide_engine::operator::{Reader, Writer};

/// The hash bits that identify a word. The other five bits hold the word's level and its touched
/// flag, so that an entry fits in 16 bytes and never spans two cache lines.
pub const SIGNIFICANT: u64 = u64::MAX >> 5;
const TOUCHED: u64 = SIGNIFICANT + 1;

/// The entry for a word that occurs in this worker's entities.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(16))]
pub struct Word {
    /// From the top: four bits of level, the touched flag, and the hash. An empty slot has 0.
    bits: u64,
    /// The 1-based head of the word's posting list, or 0 if it has none.
    pub chain: u32,
    /// The number of this worker's entities that contain the word.
    pub count: u32,
}

impl Word {
    #[inline]
    fn hash(&self) -> u64 {
        self.bits & SIGNIFICANT
    }

    #[inline]
    pub fn level(&self) -> u8 {
        (self.bits >> 60) as u8
    }

    /// Marks the word's count as changed. Returns `true` if it was not marked already.
    #[inline]
    pub fn touch(&mut self) -> bool {
        let was = self.bits;
        self.bits |= TOUCHED;
        was != self.bits
    }

    /// Sets the word's level and clears its touched flag.
    pub fn settle(&mut self, level: u8) {
        self.bits = u64::from(level) << 60 | self.hash();
    }
}

/// Open addressing with linear probing, at most half full.
pub struct WordTable {
    slots: Vec<Word>,
    used: usize,
}

impl WordTable {
    pub fn new() -> Self {
        Self { slots: vec![Word::default(); 16], used: 0 }
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch_index::prefetch_index(&self.slots, hash as usize & (self.slots.len() - 1));
    }

    /// The entry for `hash`, which is all zeros if the word is absent.
    #[inline]
    pub fn get(&self, hash: u64) -> &Word {
        &self.slots[self.find(hash)]
    }

    #[inline]
    pub fn entry(&mut self, hash: u64) -> &mut Word {
        if 2 * self.used >= self.slots.len() {
            self.renew();
        }
        let at = self.find(hash);
        self.used += usize::from(self.slots[at].bits == 0);
        self.slots[at].bits |= (hash & SIGNIFICANT).max(1);
        &mut self.slots[at]
    }

    /// Returns `items[at]`, and prefetches the entry of a later item. For use in sequential scans.
    #[inline]
    pub fn ahead<'a, T>(&self, items: &'a [(u64, T)], at: usize) -> &'a (u64, T) {
        items.get(at + 16).inspect(|(later, _)| self.prefetch(*later));
        &items[at]
    }

    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        writer.section(&self.slots)
    }

    pub fn read(reader: &mut Reader<'_>) -> io::Result<Self> {
        let slots: Vec<Word> = reader.section()?;
        Ok(Self { used: slots.iter().filter(|word| word.bits != 0).count(), slots })
    }

    /// Resets the head of every posting list.
    pub fn unchain(&mut self) {
        for word in &mut self.slots {
            word.chain = 0;
        }
    }

    #[inline]
    fn find(&self, hash: u64) -> usize {
        let hash = (hash & SIGNIFICANT).max(1);
        let last = self.slots.len() - 1;
        let mut at = hash as usize & last;
        while self.slots[at].hash() != hash && self.slots[at].bits != 0 {
            at = (at + 1) & last;
        }
        at
    }

    /// Rehashes into a table with spare room, dropping the words that are no longer in use.
    #[cold]
    fn renew(&mut self) {
        let mut words = std::mem::take(&mut self.slots);
        words.retain(|word| word.count > 0 || word.bits & TOUCHED != 0);
        self.used = words.len();
        self.slots = vec![Word::default(); (3 * self.used + 16).next_power_of_two()];
        for word in words {
            let at = self.find(word.hash());
            self.slots[at] = word;
        }
    }
}
