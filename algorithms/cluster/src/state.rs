//! One worker's share of a clustering, and the course of an epoch.

use hashbrown::HashMap;
use tripletide_engine::mesh::Mesh;
use tripletide_engine::operator::{Changes, Statements};
use tripletide_engine::terms::TermId;

use crate::config::Config;
use crate::grouping::Grouping;
use crate::matching::Matching;
use crate::peers::Peers;
use crate::reading::{Reached, Reading};

pub struct State {
    pub config: Config,
    pub graph: Statements,
    reading: Reading,
    pub matching: Matching,
    pub grouping: Grouping,
    /// The leader that was last given out for each own entity.
    published: HashMap<TermId, TermId>,
    has_warned: bool,
}

impl State {
    pub fn new(config: Config, graph: Statements) -> Self {
        let (matching, (reading, grouping, published)) =
            (Matching::new(&config), Default::default());
        Self { config, graph, reading, matching, grouping, published, has_warned: false }
    }

    pub fn peers<'a>(&self, mesh: &'a Mesh) -> Peers<'a> {
        Peers { mesh, partition: self.graph.partition() }
    }

    pub async fn epoch(
        &mut self,
        mesh: &Mesh,
        reached: Changes<Reached>,
    ) -> Changes<(TermId, TermId)> {
        let (peers, config) = (self.peers(mesh), &self.config);
        let read =
            self.reading.update(peers, config, &self.graph, &self.matching.records, reached).await;
        if !mesh.any(!read.records.is_empty() || !read.relinked.is_empty()).await {
            return Vec::new();
        }
        let dirty = self.matching.update(peers, config, &self.reading, read).await;
        let (entities, was_capped) =
            self.grouping.update(peers, config, &self.matching, dirty).await;
        if mesh.any(was_capped).await && !std::mem::replace(&mut self.has_warned, true) {
            self.graph.warn(format!(
                "some linked or similar entities stay apart because a cluster holds at most {}; if \
                 clusters are truly larger, raise `max_size` in the config",
                config.max_size.0
            ));
        }
        let mut changes = Vec::with_capacity(entities.len());
        for entity in entities {
            let is_there = self.matching.records.contains_key(&entity);
            let new = is_there.then(|| self.grouping.clusters.place(entity).0);
            let old = match new {
                Some(leader) => self.published.insert(entity, leader),
                None => self.published.remove(&entity),
            };
            if old != new {
                changes.extend(old.map(|leader| ((entity, leader), -1)));
                changes.extend(new.map(|leader| ((entity, leader), 1)));
            }
        }
        changes
    }
}
