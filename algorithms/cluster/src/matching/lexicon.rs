//! A map from the hashes of words to what is known of them.
//!
//! Counting and blocking wait for this map more than for anything else. It can fetch an entry ahead,
//! which needs the entry's address, and `hashbrown` does not tell that.

/// A word of one worker's entities.
#[derive(Clone, Copy, Default)]
pub struct Word {
    /// 0 in a free slot.
    hash: u64,
    /// The start of its chain of entities, counted from 1.
    pub chain: u32,
    /// How many of the worker's entities have it.
    pub count: u32,
    pub level: u8,
    pub is_touched: bool,
}

/// Open addressing, at most half full.
pub struct Lexicon {
    slots: Vec<Word>,
    used: usize,
}

impl Lexicon {
    pub fn new() -> Self {
        Self { slots: vec![Word::default(); 16], used: 0 }
    }

    #[inline]
    pub fn announce(&self, hash: u64) {
        prefetch_index::prefetch_index(&self.slots, hash as usize & (self.slots.len() - 1));
    }

    /// A word that no entity has is all zeros.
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
        self.used += usize::from(self.slots[at].hash == 0);
        self.slots[at].hash = hash.max(1);
        &mut self.slots[at]
    }

    pub fn unchain(&mut self) {
        self.slots.iter_mut().for_each(|word| word.chain = 0);
    }

    #[inline]
    fn find(&self, hash: u64) -> usize {
        let (hash, last) = (hash.max(1), self.slots.len() - 1);
        let mut at = hash as usize & last;
        while self.slots[at].hash != hash && self.slots[at].hash != 0 {
            at = (at + 1) & last;
        }
        at
    }

    /// Makes room, and drops the words that are no longer in use.
    #[cold]
    fn renew(&mut self) {
        let mut words = std::mem::take(&mut self.slots);
        words.retain(|word| word.count > 0 || word.is_touched);
        self.used = words.len();
        self.slots = vec![Word::default(); (3 * self.used + 16).next_power_of_two()];
        for word in words {
            let at = self.find(word.hash);
            self.slots[at] = word;
        }
    }
}
