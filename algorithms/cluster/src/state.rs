//! One worker's clustering state, and the sequence of stages in an epoch.

use std::io;
use std::sync::Arc;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{CachedIndex, Changes, Reader, TripleIndex, Writer};
use tripletide_engine::{distinct, work};

use crate::config::Config;
use crate::fit::{self, Evidence, Model};
use crate::grouping::Grouping;
use crate::matching::{Matching, Scorer};
use crate::peers::Peers;
use crate::reading::{Reached, Reading};
use crate::record::{Builder, source_hash, source_of};
use crate::settings::Settings;
use crate::slots::EntitySlots;

pub struct State {
    pub settings: Settings,
    pub graph: TripleIndex,
    pub reading: Reading,
    pub matching: Matching,
    pub grouping: Grouping,
    /// Each own entity that was output, with the leader of its cluster.
    published: EntitySlots<(TermId, TermId)>,
    /// Until the first epoch after a saved index was read: its entities, each with its fingerprint.
    resumed: Option<Vec<(TermId, u64)>>,
    /// Whether a saved state keeps the index.
    is_cached: bool,
    /// Whether the config was fitted to the graph as it is.
    pub is_freshly_fitted: bool,
    /// Whether `max_size` has ever prevented a join, and whether this run has said so.
    was_capped: bool,
    has_warned: bool,
}

impl State {
    pub fn new(settings: Settings, graph: TripleIndex) -> Self {
        let partition = graph.partition();
        Self {
            matching: Matching::new(&settings.config, partition),
            settings,
            graph,
            reading: Reading::default(),
            grouping: Grouping::new(partition),
            published: EntitySlots::new(partition),
            resumed: None,
            is_cached: false,
            is_freshly_fitted: false,
            was_capped: false,
            has_warned: false,
        }
    }

    pub fn config(&self) -> &Config {
        &self.settings.config
    }

    /// The printed form of an own entity.
    pub fn name(&self, entity: TermId) -> String {
        String::from_utf8_lossy(&self.graph.dictionary().text(entity)).into()
    }

    pub fn peers<'a>(&self, comm: &'a Communicator) -> Peers<'a> {
        Peers { comm, partition: self.graph.partition() }
    }

    pub fn scorer<'a>(&'a self, comm: &'a Communicator) -> Scorer<'a> {
        Scorer {
            peers: self.peers(comm),
            config: self.config(),
            records: &self.matching.records,
            reading: &self.reading,
        }
    }

    /// Runs reading, matching and grouping, and returns the changes to `(entity, leader)` rows.
    pub async fn epoch(
        &mut self,
        comm: &Communicator,
        reached: Changes<Reached>,
    ) -> Changes<(TermId, TermId)> {
        let peers = self.peers(comm);
        self.start();
        let [mut touched, mut relinked] =
            self.reading.advance(peers, &self.settings.config, &self.graph, reached).await;
        let mut shown = Vec::new();
        if let Some(saved) = self.resumed.take() {
            shown.extend(saved.iter().map(|&(entity, _)| entity));
            touched = self.changed_since(saved, touched);
            let may_have_links = |&node: &TermId| {
                self.matching.records.get(node).is_some() || !self.reading.partners(node).is_empty()
            };
            relinked = touched.iter().copied().filter(may_have_links).collect();
        }
        let model = self.draft(comm).await;
        self.is_freshly_fitted =
            model.is_some() || (self.is_freshly_fitted && !comm.any(!touched.is_empty()).await);
        if model.is_some() {
            shown.extend(self.published.values().map(|&(entity, _)| entity));
            touched = self.reading.nodes(&self.graph);
        }
        let is_sealed = self.graph.is_sealed() && !self.is_cached;
        work::count(touched.len(), 0);
        self.matching.expect(touched.len(), is_sealed);
        let builder = Builder::new(&self.settings.config, &self.settings.decisions);
        let set = |node, record| self.matching.set(node, record);
        self.reading.for_each_record(peers, &self.graph, builder, &touched, set).await;
        drop(touched);
        if let Some(model) = model {
            self.fit(comm, model).await;
        }

        let config = &self.settings.config;
        let dirty = self.matching.update(peers, config, &self.reading, relinked, is_sealed).await;
        let (mut entities, was_capped) = self
            .grouping
            .update(peers, config, &self.graph.dictionary(), &self.matching, dirty)
            .await;
        self.was_capped = comm.any(was_capped || self.was_capped).await;
        if self.was_capped && !std::mem::replace(&mut self.has_warned, true) {
            self.graph.warn(format!(
                "some linked or similar entities stay apart because a cluster holds at most {}; if \
                 clusters are truly larger, raise `max_size` in the config",
                config.max_size.0
            ));
        }
        work::count(entities.len(), 0);
        entities.append(&mut shown);
        self.publish(entities)
    }

    /// Takes the model and the decisions from the saved state, unless that has been done.
    fn start(&mut self) {
        if self.settings.recall(&self.graph) {
            self.discard();
        }
    }

    /// The own nodes whose records may differ from those in the saved index. `nodes` are all that there are now.
    fn changed_since(&self, mut saved: Vec<(TermId, u64)>, mut nodes: Vec<TermId>) -> Vec<TermId> {
        let triples = self.graph.triples();
        let records = &self.matching.records;
        nodes.retain(|&node| records.get(node).is_none());
        saved.retain(|&(entity, fingerprint)| {
            fingerprint != self.reading.fingerprint(&triples, entity)
        });
        nodes.extend(saved.into_iter().map(|(entity, _)| entity));
        nodes.extend(
            records.values().filter(|record| record.decided.is_some()).map(|record| record.id),
        );
        let decided = self.settings.decisions.names();
        nodes.extend(decided.filter_map(|name| self.graph.dictionary().find(name.as_bytes())));
        distinct(nodes)
    }

    /// If a model is wanted and the graph has values at last: chooses the fields, and starts again with them.
    async fn draft(&mut self, comm: &Communicator) -> Option<Model> {
        if !self.settings.lacks_model() {
            return None;
        }
        let mut has_values = false;
        self.graph
            .triples()
            .for_each_change(|triple, added| has_values |= added && triple.object.is_literal());
        if !comm.any(has_values).await {
            return None;
        }
        let model = fit::draft(self.peers(comm), self.config(), &self.graph).await?;
        self.settings.try_out(&model, &self.graph);
        self.discard();
        Some(model)
    }

    /// Estimates the weights of `model` from the records, and puts it in force.
    async fn fit(&mut self, comm: &Communicator, mut model: Model) {
        self.matching.count_words(self.peers(comm), &self.settings.config).await;
        let evidence = Evidence::gather(self.scorer(comm), &self.matching, &model).await;
        let text = evidence.map(|evidence| {
            fit::estimate(&mut model, &evidence, &self.settings.given);
            self.settings.text_with(&model)
        });
        self.settings.adopt(comm.broadcast(text.unwrap_or_default()).await, &self.graph);
        // The records were built as if no source had duplicates.
        let config = &self.settings.config;
        if config.duplicates
            || (0..config.sources.len()).any(|place| config.has_duplicates(Some(place)))
        {
            let terms = self.graph.dictionary();
            for record in self.matching.records.values_mut().map(Arc::make_mut) {
                let name = String::from_utf8_lossy(&terms.text(record.id)).into_owned();
                let (source, place) = source_of(config, &name);
                record.source =
                    source.filter(|_| !config.has_duplicates(place)).and_then(source_hash);
            }
        }
    }

    /// The changes to the rows of own `entities`.
    fn publish(&mut self, entities: Vec<TermId>) -> Changes<(TermId, TermId)> {
        let mut changes = Vec::with_capacity(entities.len());
        self.published.reserve(entities.len());
        for entity in entities {
            let record = self.matching.records.get(entity);
            let new = record.map(|_| (entity, self.grouping.clusters.place(entity).0));
            let old = self.published.set(entity, new);
            if old != new {
                changes.extend(old.map(|row| (row, -1)));
                changes.extend(new.map(|row| (row, 1)));
            }
        }
        changes
    }
}

impl CachedIndex for State {
    fn prepare(&mut self) {
        self.is_cached = true;
        self.start();
    }

    fn version(&self) -> u64 {
        self.settings.version()
    }

    fn write(&self, writer: &mut Writer) -> io::Result<()> {
        let triples = self.graph.triples();
        let entities = self.matching.records.values().map(|record| record.id);
        writer
            .values(entities.map(|entity| (entity, self.reading.fingerprint(&triples, entity))))?;
        writer.values([self.was_capped])?;
        self.matching.write(writer)?;
        self.grouping.write(writer)
    }

    fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        let saved = self.resumed.insert(Vec::new());
        reader.values(|entity| saved.push(entity))?;
        reader.values(|was_capped| self.was_capped = was_capped)?;
        self.matching.read(reader)?;
        self.grouping.read(reader)
    }

    fn discard(&mut self) {
        let partition = self.graph.partition();
        self.matching = Matching::new(&self.settings.config, partition);
        self.grouping = Grouping::new(partition);
        self.resumed = None;
    }
}
