//! How many entities have each word, to the next power of two.
//!
//! Exact counts, or the number of all entities, would let one new record touch every score. A word's
//! *level* is the number of binary digits of its count, up to [`TOP`]. It changes only when the
//! count doubles or halves, and depends on nothing but today's records.

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;
use tripletide_engine::terms::TermId;

use crate::config::Config;
use crate::peers::{Peers, distinct};
use crate::record::Record;

/// The level of all words that 4,096 or more entities have.
const TOP: u8 = 13;

#[derive(Default)]
pub struct Words {
    /// The words of this worker's entities, by their hashes.
    used: HashMap<u64, Word>,
    /// The counts of the words that this worker answers for.
    totals: HashMap<u64, u32>,
}

#[derive(Default)]
struct Word {
    entities: SmallVec<[TermId; 4]>,
    level: u8,
    /// How many entities have come in this epoch, less those that have gone.
    growth: Option<i32>,
}

impl Words {
    pub fn level(&self, word: u64) -> u8 {
        self.used.get(&word).map_or(0, |word| word.level)
    }

    /// `ln(1 + N / count)`, with the count rounded down to a power of two and a fixed `N`.
    pub fn idf(&self, word: u64) -> f32 {
        (1.0 + f32::from(1u16 << (TOP + 1 - self.level(word)))).ln()
    }

    /// Counts the words of `new` records in place of those of `old` ones. Returns the own entities
    /// that have a word whose level has changed.
    pub async fn update<'r>(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        old: impl Iterator<Item = &'r Record>,
        new: impl Iterator<Item = &'r Record>,
    ) -> Vec<TermId> {
        let counted: Vec<bool> =
            (0..config.fields().count()).map(|f| config.counts_words(f)).collect();
        let (mut touched, mut words, mut gone) = (Vec::new(), Vec::new(), HashSet::new());
        let mut count =
            |used: &mut HashMap<u64, Word>, touched: &mut Vec<_>, record: &Record, by| {
                words.clear();
                let texts = record.texts().filter(|(field, _)| counted[*field]);
                words.extend(texts.flat_map(|(field, text)| text.word_hashes(field)));
                words.sort_unstable();
                words.dedup();
                for &hash in &words {
                    let word = used.entry(hash).or_default();
                    touched.extend(word.growth.is_none().then_some(hash));
                    *word.growth.get_or_insert(0) += by;
                    word.entities.extend((by > 0).then_some(record.id));
                }
            };
        for record in old {
            count(&mut self.used, &mut touched, record, -1);
            gone.insert(record.id);
        }
        for hash in &touched {
            self.used.entry(*hash).or_default().entities.retain(|entity| !gone.contains(entity));
        }
        new.for_each(|record| count(&mut self.used, &mut touched, record, 1));

        let growth = |&hash: &u64| (hash, self.used.entry(hash).or_default().growth.take());
        let growths: Vec<_> = touched.iter().map(growth).collect();
        let moved = self.add_up(peers, growths).await;
        let (owner, total) =
            (|hash: &u64| peers.partition.owner_of(*hash), |h| self.totals.get(&h));
        let levels = peers.mesh.ask(&touched, owner, |hash| level(total(hash).copied())).await;
        let mut affected = Vec::new();
        for &(hash, _) in &moved {
            affected.extend(self.used.get(&hash).into_iter().flat_map(|word| &word.entities));
        }
        for (hash, level) in touched.into_iter().zip(levels).chain(moved) {
            match self.used.get_mut(&hash) {
                Some(word) if !word.entities.is_empty() => word.level = level,
                _ => drop(self.used.remove(&hash)),
            }
        }
        distinct(affected)
    }

    /// Changes the totals, and tells every worker the new level of each old word that has one.
    async fn add_up(
        &mut self,
        peers: Peers<'_>,
        growths: Vec<(u64, Option<i32>)>,
    ) -> Vec<(u64, u8)> {
        let mut growths =
            peers.mesh.route(growths, |(hash, _)| peers.partition.owner_of(*hash)).await;
        growths.sort_unstable();
        let mut moved = Vec::new();
        for growths in growths.chunk_by(|a, b| a.0 == b.0) {
            let (hash, growth) = (growths[0].0, growths.iter().filter_map(|g| g.1).sum());
            let old = self.totals.remove(&hash);
            let new = Some(old.unwrap_or(0).wrapping_add_signed(growth)).filter(|&total| total > 0);
            self.totals.extend(new.map(|total| (hash, total)));
            moved.extend((old.is_some() && level(old) != level(new)).then_some((hash, level(new))));
        }
        peers.mesh.gather(moved).await.concat()
    }
}

fn level(count: Option<u32>) -> u8 {
    count.map_or(0, |count| TOP.min(count.ilog2() as u8 + 1))
}
