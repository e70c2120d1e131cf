//! From records to the similarity graph: word counts, blocks, and scored pairs.

mod blocks;
mod edges;
mod keys;
mod words;

pub use edges::Edge;

use std::sync::Arc;

use tripletide_engine::terms::TermId;

use crate::config::{Config, Measure};
use crate::peers::{Peers, distinct};
use crate::reading::{Read, Reading};
use crate::record::Records;
use blocks::{Blocks, either_way};
use edges::{Edges, Judge};
use words::Words;

pub struct Matching {
    pub records: Records,
    words: Words,
    pub blocks: Blocks,
    pub edges: Edges,
}

/// The own entities whose records or edges an epoch has changed. Of a changed edge, one end is enough.
pub struct Dirty {
    pub entities: Vec<TermId>,
    /// Whether so much has changed that all was done again, and every entity is listed.
    pub is_all: bool,
}

impl Matching {
    pub fn new(config: &Config) -> Self {
        let (records, words, edges) = Default::default();
        Self { records, words, blocks: Blocks::new(config.window.0), edges }
    }

    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        reading: &Reading,
        read: Read,
    ) -> Dirty {
        let old = read.records.iter().filter_map(|(entity, _)| self.records.get(entity));
        let new = read.records.iter().filter_map(|(_, record)| record.as_ref());
        let recounted = self.words.update(peers, config, old.map(Arc::as_ref), new).await;
        let mut changed: Vec<TermId> = read.records.iter().map(|(entity, _)| *entity).collect();
        self.records.reserve(changed.len().saturating_sub(self.records.len()));
        for (entity, record) in read.records {
            match record {
                Some(record) => self.records.insert(entity, Arc::new(record)),
                None => self.records.remove(&entity),
            };
        }
        let mut rekeyed = distinct([&changed[..], &recounted].concat());
        if config.fields().any(|field| field.measure() == Measure::TfIdf) {
            changed.clone_from(&rekeyed);
            for entity in &changed {
                let Some(record) = self.records.get_mut(entity) else { continue };
                Arc::make_mut(record).weigh(config, |word| self.words.idf(word));
            }
        }
        let [touched, entities] =
            peers.mesh.sum([rekeyed.len() + read.relinked.len(), self.records.len()]).await;
        // An entity costs about three times as much in a repair as in a fresh run.
        let is_all = 3 * touched > entities;
        if is_all {
            rekeyed =
                distinct(self.records.keys().copied().chain(changed.iter().copied()).collect());
        }
        let keys = rekeyed.iter().map(|entity| {
            let keys =
                self.records.get(entity).map(|record| keys::keys(config, &self.words, record));
            (*entity, keys.unwrap_or_default())
        });
        let (keys, judge) =
            (keys.collect(), Judge { peers, config, records: &self.records, reading });
        let links = |&entity| reading.partners(entity).iter().map(move |&other| (entity, other));
        if is_all {
            let mut pairs = self.blocks.fill(peers, keys).await;
            pairs.extend(
                rekeyed.iter().flat_map(links).filter(|&(a, b)| either_way(a, b) == (a, b)),
            );
            self.edges.fill(judge, pairs).await;
            return Dirty { entities: rekeyed, is_all };
        }
        let mut stale = [&changed[..], &read.relinked].concat();
        let shifted = self.blocks.update(peers, keys, &mut stale).await;
        // A pair that would have no edge anyway need not be in or out of a window.
        judge.compare(shifted, |_, back| stale.push(back.other)).await;
        let stale = distinct(stale);
        let mut pairs = self.blocks.candidates(peers, &stale).await;
        pairs.extend(stale.iter().flat_map(links));
        changed.extend(self.edges.update(judge, &stale, pairs).await);
        Dirty { entities: distinct(changed), is_all }
    }
}
