//! From records to the similarity graph: word counts, blocks, and scored pairs.

mod blocks;
mod edges;
mod filter_verify;
mod keys;
mod sorted_set;
mod word_table;
mod words;

pub use blocks::{Pair, either_way};
pub use edges::{Edge, Edges, Scorer};

use std::io;
use std::sync::Arc;

use hashbrown::HashMap;
use tripletide_engine::dictionary::{Partition, TermId};
use tripletide_engine::distinct;
use tripletide_engine::operator::{Reader, Writer};

use crate::config::{Config, Measure};
use crate::peers::Peers;
use crate::reading::Reading;
use crate::record::{Record, Records, Signatures};
use blocks::Blocks;
use keys::{Keying, Keys};
use words::Words;

/// The state of the matching stage: records, word counts, blocks and the similarity graph.
pub struct Matching {
    pub records: Records,
    /// The entities whose records changed since the last update. `former` has their old records.
    changed: Vec<TermId>,
    former: HashMap<TermId, Arc<Record>>,
    words: Words,
    pub blocks: Blocks,
    pub edges: Edges,
}

/// The own entities whose records or edges changed in an epoch. A changed edge may be listed at
/// only one of its ends.
pub struct Dirty {
    pub entities: Vec<TermId>,
    /// Whether so much changed that everything was recomputed. Every entity is then listed.
    pub is_all: bool,
}

impl Matching {
    pub fn new(config: &Config, partition: Partition) -> Self {
        Self {
            records: Records::new(partition),
            changed: Vec::new(),
            former: HashMap::new(),
            words: Words::new(config),
            blocks: Blocks::new(config.window.0),
            edges: Edges::new(partition),
        }
    }

    /// Reserves room for about `count` records. If `is_sealed`, no update will follow, so state
    /// that only updates need is not kept.
    pub fn expect(&mut self, count: usize, is_sealed: bool) {
        self.words.expect(count, is_sealed);
        self.records.reserve(count);
    }

    /// Sets the current record of an own term. `None` means that the term is not an entity.
    pub fn set(&mut self, term: TermId, record: Option<Record>) {
        if self.records.get(term).map(Arc::as_ref) != record.as_ref() {
            if let Some(new) = &record {
                self.words.count(new, true);
            }
            let old = self.records.set(term, record.map(Arc::new));
            if let Some(old) = &old {
                self.words.count(old, false);
            }
            self.former.extend(old.map(|old| (term, old)));
            self.changed.push(term);
        }
    }

    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        self.records.write(writer)?;
        self.words.write(writer)?;
        self.blocks.write(writer)?;
        self.edges.0.write(writer)
    }

    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.records.read(reader)?;
        self.words.read(reader)?;
        self.blocks.read(reader)?;
        self.edges.0.read(reader)
    }

    /// Counts the words of all records, which must be new, and weighs them, so that they can be compared before the first update.
    pub async fn count_words(&mut self, peers: Peers<'_>, config: &Config) {
        let (_, levels) = self.words.recount(peers, self.records.values().map(Arc::as_ref)).await;
        self.words.settle(levels);
        self.weigh(config, &self.changed.clone());
    }

    /// Computes the TF-IDF weights of own `entities`. Returns whether any field has such.
    fn weigh(&mut self, config: &Config, entities: &[TermId]) -> bool {
        let has_weights = config.fields().any(|field| field.measure() == Measure::TfIdf);
        for &entity in entities.iter().filter(|_| has_weights) {
            let Some(record) = self.records.get_mut(entity) else { continue };
            Arc::make_mut(record).weigh(config, |word| self.words.idf(word));
        }
        has_weights
    }

    /// The candidate pairs of own `anchors`, with duplicates. This needs no index, and costs a pass over the records.
    pub async fn candidates(
        &self,
        peers: Peers<'_>,
        config: &Config,
        anchors: &[TermId],
    ) -> Vec<Pair> {
        let keys = |entity| self.keys(config, entity);
        let blocks = Blocks::of_anchors(peers, config.window.0, anchors, &self.records, keys).await;
        blocks.candidates(peers, anchors, keys).await
    }

    fn keys(&self, config: &Config, entity: TermId) -> Keys {
        self.records
            .get(entity)
            .map(|it| Keying::new(config, &self.words, it).keys())
            .unwrap_or_default()
    }

    /// The similarity graph of the candidates under `config`, which may have another threshold.
    pub async fn edges_under(&self, peers: Peers<'_>, config: &Config, reading: &Reading) -> Edges {
        let keying = |record| Keying::new(config, &self.words, record);
        let pairs = Blocks::new(config.window.0)
            .fill(peers, &Signatures::new(config), &self.records, keying, true)
            .await;
        let mut edges = Edges::new(peers.partition);
        edges.fill(Scorer { peers, config, records: &self.records, reading }, pairs).await;
        edges
    }

    /// Updates the similarity graph for the records passed to [`Self::set`], and for the changed
    /// links at the `relinked` own entities. `is_sealed` is as for [`Self::expect`].
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        reading: &Reading,
        relinked: Vec<TermId>,
        is_sealed: bool,
    ) -> Dirty {
        let mut changed = distinct(std::mem::take(&mut self.changed));
        let former = std::mem::take(&mut self.former);
        let (recounted, levels) =
            self.words.recount(peers, self.records.values().map(Arc::as_ref)).await;
        let rekeyed = distinct([&changed[..], &recounted].concat());
        let [touched, entities] =
            peers.comm.all_reduce([rekeyed.len() + relinked.len(), self.records.len()]).await;
        // An incremental update costs about ten times as much per entity as a full recomputation.
        let is_all = touched > REPAIRED_AT_LEAST.min(entities / 2).max(entities / 10);
        // Block keys are not stored. Derive the old keys from the old records and word levels.
        let old_keys = rekeyed.iter().take_while(|_| !is_all).map(|entity| {
            let record = match changed.binary_search(entity) {
                Ok(_) => former.get(entity),
                Err(_) => self.records.get(*entity),
            };
            record.map(|record| Keying::new(config, &self.words, record).keys()).unwrap_or_default()
        });
        let old_keys: Vec<Keys> = old_keys.collect();
        self.words.settle(levels);
        if self.weigh(config, &rekeyed) {
            changed.clone_from(&rekeyed);
        }
        let scorer = Scorer { peers, config, records: &self.records, reading };
        let keying = |record| Keying::new(config, &self.words, record);
        let links = |entity| reading.partners(entity).iter().map(move |&other| (entity, other));
        if is_all {
            let all = || self.records.values().map(Arc::as_ref);
            let mut pairs = self
                .blocks
                .fill(peers, &Signatures::new(config), &self.records, keying, is_sealed)
                .await;
            pairs.extend(
                all()
                    .flat_map(|record| links(record.id))
                    .filter(|&(a, b)| either_way(a, b) == (a, b)),
            );
            self.edges.fill(scorer, pairs).await;
            changed.retain(|&entity| self.records.get(entity).is_none());
            return Dirty {
                entities: distinct(all().map(|record| record.id).chain(changed).collect()),
                is_all: true,
            };
        }
        let mut stale = [changed.clone(), relinked].concat();
        let keys =
            |entity| self.records.get(entity).map(|it| keying(it).keys()).unwrap_or_default();
        let both =
            rekeyed.into_iter().zip(old_keys).map(|(entity, old)| (entity, old, keys(entity)));
        let shifted = self.blocks.update(peers, both, &mut stale).await;
        // A pair that entered or left a window matters only if it scores high enough for an edge.
        stale.extend(scorer.compare(shifted).await.into_iter().map(|(entity, _)| entity));
        let stale = distinct(stale);
        let mut pairs = self.blocks.candidates(peers, &stale, keys).await;
        pairs.extend(stale.iter().copied().flat_map(links));
        changed.extend(self.edges.update(scorer, &stale, pairs).await);
        Dirty { entities: distinct(changed), is_all: false }
    }
}

/// Up to this many entities are quick to update incrementally, even if they exceed a tenth of all.
const REPAIRED_AT_LEAST: usize = 1000;

/// Whether two of `items` may have the same `hash`. Few records repeat a word or a block, and a
/// small Bloom filter rules duplicates out faster than a sort.
#[inline]
fn may_repeat<T>(items: &[T], hash: impl Fn(&T) -> u64) -> bool {
    let mut seen = [0u64; 3];
    let mut repeats = 0;
    for hash in items.iter().map(hash) {
        let places = [0, 6, 12].map(|shift| (hash >> shift) % 64);
        repeats |= seen.iter().zip(places).fold(1, |all, (bits, place)| all & bits >> place);
        for (bits, place) in seen.iter_mut().zip(places) {
            *bits |= 1 << place;
        }
    }
    repeats == 1
}
