//! One worker's clustering state, and the sequence of stages in an epoch.

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{Changes, TripleIndex};
use tripletide_engine::work;

use crate::config::Config;
use crate::grouping::Grouping;
use crate::matching::Matching;
use crate::peers::Peers;
use crate::reading::{Reached, Reading};
use crate::slots::EntitySlots;

pub struct State {
    pub config: Config,
    pub graph: TripleIndex,
    reading: Reading,
    pub matching: Matching,
    pub grouping: Grouping,
    /// The cluster leader that was last output for each own entity.
    published: EntitySlots<TermId>,
    has_warned: bool,
}

impl State {
    pub fn new(config: Config, graph: TripleIndex) -> Self {
        let partition = graph.partition();
        Self {
            matching: Matching::new(&config, partition),
            config,
            graph,
            reading: Reading::default(),
            grouping: Grouping::new(partition),
            published: EntitySlots::new(partition),
            has_warned: false,
        }
    }

    /// The printed form of an own entity.
    pub fn name(&self, entity: TermId) -> String {
        String::from_utf8_lossy(&self.graph.dictionary().text(entity)).into()
    }

    pub fn peers<'a>(&self, comm: &'a Communicator) -> Peers<'a> {
        Peers { comm, partition: self.graph.partition() }
    }

    /// Runs reading, matching and grouping, and returns the changes to `(entity, leader)` rows.
    pub async fn epoch(
        &mut self,
        comm: &Communicator,
        reached: Changes<Reached>,
    ) -> Changes<(TermId, TermId)> {
        let peers = self.peers(comm);
        let config = &self.config;
        let relinked =
            self.reading.update(peers, config, &self.graph, reached, &mut self.matching).await;
        let dirty = self
            .matching
            .update(peers, config, &self.reading, relinked, self.graph.is_sealed())
            .await;
        let (entities, was_capped) = self
            .grouping
            .update(peers, config, &self.graph.dictionary(), &self.matching, dirty)
            .await;
        if comm.any(was_capped).await && !std::mem::replace(&mut self.has_warned, true) {
            self.graph.warn(format!(
                "some linked or similar entities stay apart because a cluster holds at most {}; if \
                 clusters are truly larger, raise `max_size` in the config",
                config.max_size.0
            ));
        }
        work::count(entities.len(), 0);
        let mut changes = Vec::with_capacity(entities.len());
        for entity in entities {
            let new =
                self.matching.records.get(entity).map(|_| self.grouping.clusters.place(entity).0);
            let old = self.published.set(entity, new);
            if old != new {
                changes.extend(old.map(|leader| ((entity, leader), -1)));
                changes.extend(new.map(|leader| ((entity, leader), 1)));
            }
        }
        changes
    }
}
