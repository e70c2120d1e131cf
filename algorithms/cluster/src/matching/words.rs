//! Document frequencies of words, rounded down to a power of two.
//!
//! With exact counts, or with the total number of entities in the IDF, one new record could change
//! every score. So scores use a word's *level*: the bit length of its count, capped at [`TOP`]. A
//! level changes only when the count crosses a power of two, and depends only on the current
//! records.

use std::io;

use hashbrown::HashMap;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;
use tripletide_engine::operator::{Reader, Writer};

use super::word_table::{SIGNIFICANT, WordTable};
use crate::config::Config;
use crate::peers::Peers;
use crate::record::Record;

/// The level of all words that 4,096 or more entities have.
const TOP: u8 = 13;
/// Words are counted in batches of this size, which gives their prefetches time to complete.
const PENDING: usize = 128;

/// Word counts and levels, with an inverted index from words to own entities.
pub struct Words {
    /// Whether the words of each field are counted.
    counted: Vec<bool>,
    /// A cached [`Config::most_ranked`], which is too slow to call for each record.
    pub most_ranked: usize,
    /// The inverse document frequency for each level.
    idfs: [f32; 16],
    /// The words of this worker's entities.
    used: WordTable,
    /// The nodes of the posting lists. Each word has a linked list of the entities that contain it
    /// or once did. A node is an entity and the 1-based index of the next node.
    chains: Vec<(TermId, u32)>,
    /// Whether posting lists are kept. They are needed only if the graph may change.
    is_chained: bool,
    /// The number of posting list nodes whose entity no longer contains the word.
    stale: usize,
    /// The global counts of the words that this worker owns.
    totals: HashMap<u64, u32>,
    /// The words whose counts changed since the last [`Self::settle`], with their earlier counts.
    touched: Vec<(u64, u32)>,
    /// Words waiting to be counted, each with its entity and whether it is added or removed.
    pending: Vec<(u64, TermId, bool)>,
    scratch: Vec<u64>,
}

impl Words {
    pub fn new(config: &Config) -> Self {
        let counted =
            (0..config.fields().count()).map(|field| config.counts_words(field)).collect();
        let most_ranked = config.most_ranked();
        let entities = config.entities.0.min(1 << TOP) as f32;
        Self {
            counted,
            most_ranked,
            idfs: std::array::from_fn(|level| {
                (1.0 + entities * 2.0 / f32::from(1u16 << level)).ln()
            }),
            used: WordTable::new(),
            chains: Default::default(),
            is_chained: true,
            stale: 0,
            totals: Default::default(),
            touched: Default::default(),
            pending: Default::default(),
            scratch: Default::default(),
        }
    }

    /// Whether the words of `field` are counted. Words of uncounted fields have level 0.
    pub fn counts(&self, field: usize) -> bool {
        self.counted[field]
    }

    #[inline]
    pub fn level(&self, word: u64) -> u8 {
        self.used.get(word).level()
    }

    /// Prefetches the entry of `word`.
    #[inline]
    pub fn prefetch(&self, word: u64) {
        self.used.prefetch(word);
    }

    /// `ln(1 + N / count)`, with the count rounded down to a power of two and `N` from the config.
    pub fn idf(&self, word: u64) -> f32 {
        self.idfs[usize::from(self.level(word))]
    }

    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        self.used.write(writer)?;
        writer.start::<[u32; 2]>(self.chains.len())?;
        self.chains
            .iter()
            .try_for_each(|&(entity, next)| writer.put(&[bytemuck::cast(entity), next]))?;
        writer.values([self.stale])?;
        writer.values(&self.totals)
    }

    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.used = WordTable::read(reader)?;
        self.chains = reader
            .section()?
            .into_iter()
            .map(|[entity, next]: [u32; 2]| (bytemuck::cast(entity), next))
            .collect();
        reader.values(|stale| self.stale = stale)?;
        let mut totals = Vec::new();
        reader.values(|total: (u64, u32)| totals.push(total))?;
        self.totals = totals.into_iter().collect();
        Ok(())
    }

    /// Reserves room for the words of `count` records. If `is_sealed`, no update will follow.
    pub fn expect(&mut self, count: usize, is_sealed: bool) {
        self.is_chained = !is_sealed;
        self.chains.reserve(if is_sealed { 0 } else { 16 * count });
        self.touched.reserve(4 * count);
    }

    /// Updates the counts for a record that was added (`has_come`) or removed.
    pub fn count(&mut self, record: &Record, has_come: bool) {
        self.list(record);
        self.pending.extend(self.scratch.iter().map(|&hash| (hash, record.id, has_come)));
        if self.pending.len() >= PENDING {
            self.count_pending();
        }
    }

    fn count_pending(&mut self) {
        for (hash, entity, has_come) in self.pending.drain(..) {
            let word = self.used.entry(hash);
            if word.touch() {
                self.touched.push((hash, word.count));
            }
            if has_come {
                word.count += 1;
                if self.is_chained {
                    self.chains.push((entity, word.chain));
                    word.chain = self.chains.len() as u32;
                }
            } else {
                word.count -= 1;
                self.stale += 1;
            }
        }
    }

    /// Sums the count changes of all workers. Returns the own entities that contain a word whose
    /// level changes, possibly with some that once did, and the new levels to pass to
    /// [`Self::settle`].
    pub async fn recount<'r>(
        &mut self,
        peers: Peers<'_>,
        records: impl Iterator<Item = &'r Record>,
    ) -> (Vec<TermId>, Vec<(u64, u8)>) {
        self.count_pending();
        if 2 * self.stale > self.chains.len() {
            self.rechain(records);
        }
        let touched = std::mem::take(&mut self.touched);
        let owner = |hash: &u64| peers.partition.owner_of(hash << SIGNIFICANT.leading_zeros());
        let growths = (0..touched.len())
            .map(|at| *self.used.ahead(&touched, at))
            .map(|(hash, before)| (hash, self.used.get(hash).count.wrapping_sub(before)));
        let growths = peers.comm.route(growths, |(hash, _)| owner(hash)).await;
        let moved = peers.comm.all_gather(self.add_up(growths)).await.concat();
        let touched: Vec<u64> = touched.into_iter().map(|(hash, _)| hash).collect();
        let levels =
            peers.comm.ask(&touched, owner, |hash| level(self.totals.get(&hash).copied())).await;
        let next = |place: u32| self.chains.get((place as usize).checked_sub(1)?);
        let words = moved.iter().map(|&(hash, _)| self.used.get(hash));
        let links =
            words.flat_map(|word| std::iter::successors(next(word.chain), |link| next(link.1)));
        let affected = distinct(links.map(|(entity, _)| *entity).collect());
        (affected, touched.into_iter().zip(levels).chain(moved).collect())
    }

    /// Gives words their new levels.
    pub fn settle(&mut self, levels: Vec<(u64, u8)>) {
        for at in 0..levels.len() {
            let &(hash, level) = self.used.ahead(&levels, at);
            self.used.entry(hash).settle(level);
        }
    }

    /// Applies count changes to the totals. Returns the new level of each previously counted word
    /// whose level changed.
    fn add_up(&mut self, mut growths: Vec<(u64, u32)>) -> Vec<(u64, u8)> {
        let mut moved = Vec::new();
        growths.sort_unstable_by_key(|(hash, _)| *hash);
        self.totals.reserve(growths.len().saturating_sub(self.totals.len()));
        for growths in growths.chunk_by(|a, b| a.0 == b.0) {
            let hash = growths[0].0;
            let old = self.totals.remove(&growths[0].0);
            let total =
                growths.iter().fold(old.unwrap_or(0), |total, (_, by)| total.wrapping_add(*by));
            let new = Some(total).filter(|&total| total > 0);
            self.totals.extend(new.map(|total| (hash, total)));
            if old.is_some() && level(old) != level(new) {
                moved.push((hash, level(new)));
            }
        }
        moved
    }

    /// Rebuilds the posting lists without their stale nodes.
    fn rechain<'r>(&mut self, records: impl Iterator<Item = &'r Record>) {
        self.used.unchain();
        (self.chains, self.stale) = Default::default();
        for record in records {
            self.list(record);
            for &hash in &self.scratch {
                let next = self.chains.len() as u32 + 1;
                let before = std::mem::replace(&mut self.used.entry(hash).chain, next);
                self.chains.push((record.id, before));
            }
        }
    }

    /// Puts the distinct counted words of `record` into the scratch list.
    fn list(&mut self, record: &Record) {
        self.scratch.clear();
        for (field, text) in record.texts().filter(|(field, _)| self.counted[*field]) {
            text.for_each_word(field, |_, hash| {
                self.used.prefetch(hash);
                self.scratch.push(hash & SIGNIFICANT);
            });
        }
        if super::may_repeat(&self.scratch, |&word| word) {
            self.scratch.sort_unstable();
            self.scratch.dedup();
        }
    }
}

fn level(count: Option<u32>) -> u8 {
    count.map_or(0, |count| TOP.min(count.ilog2() as u8 + 1))
}
