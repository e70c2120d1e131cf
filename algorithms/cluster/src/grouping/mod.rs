//! From the similarity graph to clusters: components of links, their decomposition, and the merge.

mod decompose;
mod greedy;
mod pass;
mod repair;

pub use decompose::Part;
pub use greedy::Verdict;
pub use pass::{Pass, Refusal};
pub use repair::{Division, Region, Scene};

use hashbrown::HashMap;
use tripletide_engine::terms::TermId;

use crate::config::Config;
use crate::matching::{Dirty, Matching};
use crate::peers::{Peers, distinct};

#[derive(Default)]
pub struct Grouping {
    pub components: Division,
    /// Of own entities in components of two or more.
    pub parts: HashMap<TermId, Part>,
    pub clusters: Division,
}

impl Grouping {
    /// Returns the own entities whose cluster may have changed, and whether `max_size` had a say.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        matching: &Matching,
        dirty: Dirty,
    ) -> (Vec<TermId>, bool) {
        let scene = Scene { peers, config, pass: Pass::Links, matching, parts: &self.parts };
        let mut linked = dirty.entities.clone();
        linked.retain(|&e| self.parts.contains_key(&e) || scene.edges(e).next().is_some());
        let components = self.components.repair(scene, &linked, dirty.is_all).await;

        let parts = components.clusters.iter().flat_map(|members| match &members[..] {
            [single] => vec![(single.id, None)],
            _ => decompose::decompose(config, members)
                .into_iter()
                .map(|(e, p)| (e, Some(p)))
                .collect(),
        });
        let parts = peers.deliver(parts).await;
        let regrouped = parts.iter().map(|(entity, _)| *entity);
        let entities = distinct(regrouped.chain(dirty.entities).collect());
        for entity in linked.iter().chain(parts.iter().map(|(entity, _)| entity)) {
            self.parts.remove(entity);
        }
        self.parts.extend(parts.into_iter().filter_map(|(entity, part)| Some((entity, part?))));

        let scene = Scene { peers, config, pass: Pass::Merge, matching, parts: &self.parts };
        let merged = self.clusters.repair(scene, &entities, dirty.is_all).await;
        let was_capped = components.was_capped || merged.was_capped;
        if dirty.is_all {
            return (entities, was_capped);
        }
        let members = peers.notify(merged.clusters.iter().flatten().map(|member| member.id)).await;
        (distinct([members, entities].concat()), was_capped)
    }
}
