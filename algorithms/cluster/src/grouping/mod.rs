//! From the similarity graph to clusters: components of links, their decomposition, and the merge.

mod decompose;
mod greedy;
mod pass;
mod repair;
mod scene;
mod seeds;

pub use decompose::Part;
pub use greedy::Verdict;
pub use pass::{Pass, Refusal};
pub use repair::Division;
pub use scene::{Region, Scene};

use hashbrown::HashMap;
use tripletide_engine::distinct;
use tripletide_engine::terms::{Partition, TermId, Terms};

use crate::config::Config;
use crate::matching::{Dirty, Matching};
use crate::peers::Peers;

pub struct Grouping {
    pub components: Division,
    /// Of own entities in components of two or more.
    pub parts: HashMap<TermId, Part>,
    pub clusters: Division,
}

impl Grouping {
    pub fn new(partition: Partition) -> Self {
        Self {
            components: Division::new(partition),
            parts: HashMap::new(),
            clusters: Division::new(partition),
        }
    }

    /// Returns the own entities whose cluster may have changed, and whether `max_size` had a say.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        terms: &Terms,
        matching: &Matching,
        dirty: Dirty,
    ) -> (Vec<TermId>, bool) {
        let scene = Scene { peers, config, terms, pass: Pass::Links, matching, parts: &self.parts };
        let mut linked = dirty.entities.clone();
        linked.retain(|&e| self.parts.contains_key(&e) || scene.edges(e).next().is_some());
        let components = self.components.repair(scene, &linked, dirty.is_all).await;

        let large = components.clusters.iter().filter(|members| members.len() > 1);
        let parts =
            peers.deliver(large.flat_map(|members| decompose::decompose(config, members))).await;
        for entity in linked.iter().chain(&components.changed) {
            self.parts.remove(entity);
        }
        self.parts.extend(parts);

        let entities = distinct([dirty.entities, components.changed].concat());
        let scene = Scene { peers, config, terms, pass: Pass::Merge, matching, parts: &self.parts };
        let merged = self.clusters.repair(scene, &entities, dirty.is_all).await;
        (distinct([entities, merged.changed].concat()), components.was_capped || merged.was_capped)
    }
}
