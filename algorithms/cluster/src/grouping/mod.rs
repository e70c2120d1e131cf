//! From the similarity graph to clusters: components of links, their decomposition, and the merge.

mod decompose;
mod greedy;
mod pass;
mod pass_context;
mod refinement;
mod repair;
mod seeds;

pub use decompose::Placement;
pub use greedy::Decision;
pub use pass::{Pass, Refusal};
pub use pass_context::{PassContext, Region};
pub use refinement::{Refinement, Signal, refine};
pub use repair::Partitioning;

use std::io;

use hashbrown::HashMap;
use tripletide_engine::dictionary::{Dictionary, Partition, TermId};
use tripletide_engine::distinct;
use tripletide_engine::operator::{Reader, Writer};

use crate::config::Config;
use crate::matching::{Dirty, Matching};
use crate::peers::Peers;

/// The state of the grouping stage: link components, their decomposition, and the final clusters.
pub struct Grouping {
    pub components: Partitioning,
    /// The result of decomposition for each own entity whose component has two or more members.
    pub parts: HashMap<TermId, Placement>,
    pub clusters: Partitioning,
}

impl Grouping {
    pub fn new(partition: Partition) -> Self {
        Self {
            components: Partitioning::new(partition),
            parts: HashMap::new(),
            clusters: Partitioning::new(partition),
        }
    }

    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        self.components.write(writer)?;
        writer.values(&self.parts)?;
        self.clusters.write(writer)
    }

    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.components.read(reader)?;
        reader.values(|part: (TermId, Placement)| self.parts.extend([part]))?;
        self.clusters.read(reader)
    }

    /// Returns the own entities whose cluster may have changed, and whether `max_size` prevented a
    /// join.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        config: &Config,
        terms: &Dictionary,
        matching: &Matching,
        dirty: Dirty,
    ) -> (Vec<TermId>, bool) {
        let pass_context =
            PassContext { peers, config, terms, pass: Pass::Links, matching, parts: &self.parts };
        let mut linked = dirty.entities.clone();
        linked.retain(|&e| self.parts.contains_key(&e) || pass_context.edges(e).next().is_some());
        let components = self.components.repair(pass_context, &linked, dirty.is_all).await;

        let large = components.clusters.iter().filter(|members| members.len() > 1);
        let parts =
            peers.deliver(large.flat_map(|members| decompose::decompose(config, members))).await;
        for entity in linked.iter().chain(&components.changed) {
            self.parts.remove(entity);
        }
        self.parts.extend(parts);

        let entities = distinct([dirty.entities, components.changed].concat());
        let pass_context =
            PassContext { peers, config, terms, pass: Pass::Merge, matching, parts: &self.parts };
        let merged = self.clusters.repair(pass_context, &entities, dirty.is_all).await;
        (distinct([entities, merged.changed].concat()), components.was_capped || merged.was_capped)
    }
}
