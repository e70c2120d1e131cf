//! The Leiden algorithm (Traag, Waltman and van Eck), with a hierarchy that is kept between epochs, as in
//! HIT-Leiden (Lin and others, arXiv 2601.08554).
//!
//! On each level the nodes [move](moving) between communities, form connected [groups](refinement) within them, and are
//! [aggregated](aggregation) by those into the nodes of the next level. A node of the top level is a community, which is
//! therefore connected. Every level is partitioned among all workers. The first answer and an update run the same
//! phases, but an update starts only at the nodes whose edges have changed.
//!
//! Updates can drift from what a fresh run would find. So once enough has changed, an *audit* compares the two.

mod agenda;
mod aggregation;
mod hierarchy;
mod labels;
mod level;
mod moving;
mod network;
mod refinement;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Csr, Direction, LocalId};
use tripletide_engine::operator::{self, GraphIndex, Recalled, Remembered};
use tripletide_engine::pregel::WeightTable;
use tripletide_engine::{Collection, Graph, distinct};

use super::Communities;
use crate::Grouping;
use crate::naming::CanonicalLabels;
use hierarchy::Hierarchy;
use labels::Labels;
use level::Common;
use network::Base;

/// A fresh run repeats the algorithm from its own result, so that vertices can leave the groups that have carried them off.
/// If that gains more modularity than this, the result depends much on chance: hubs have been put together early, and
/// seldom part again. So it also tries a start from a draft with [`DRAFT_FINENESS`] times the resolution.
const LARGE_GAIN: f64 = 0.008;
const DRAFT_FINENESS: f64 = 2.0;
/// An audit is due once the weight that has changed is that of all edges divided by this, less that of
/// [`AUDIT_LEAD`] edges. So a small graph has one in each epoch.
const AUDIT_SHARE: f64 = 64.0;
const AUDIT_LEAD: f64 = 32.0;
/// How far the modularity may be below a fresh run's at an audit.
const TOLERANCE: f64 = 0.003;
/// How far it may be above, in a small graph. There a fresh run would often be outdone by luck, and the two could not be compared.
const LEAD: f64 = 0.009;
/// Weights are scaled so that the strength of a graph is at most about 2 to this power. It may then leave that by
/// [`HEADROOM`] bits in either direction before they are scaled anew.
const STRENGTH_BITS: i32 = 48;
const HEADROOM: i32 = 10;

/// What an iteration is for.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Draft,
    Full,
    /// It only builds the levels of given communities.
    Frozen,
}

struct Leiden {
    index: GraphIndex,
    weights: WeightTable,
    resolution: f64,
    scale: f64,
    /// The strength of the graph when the weights were scaled.
    scaled_strength: f64,
    hierarchy: Option<Hierarchy>,
    /// The size of the hierarchy when it was built.
    built_size: u64,
    /// The weight that has changed since the last audit, in mean edges.
    drift: f64,
}

/// Each vertex with the first member of its community, or of its group on the level that `options` ask for.
pub fn communities<'s>(
    graph: &Graph<'s>,
    options: &Communities,
    grouping: Grouping,
) -> Collection<'s, (TermId, TermId)> {
    let (index, weights) = options.weighting.pregel(graph).edge_weights();
    let mut leiden = Leiden {
        index: index.clone(),
        weights,
        resolution: options.resolution,
        scale: 1.0,
        scaled_strength: 0.0,
        hierarchy: None,
        built_size: 0,
        drift: 0.0,
    };
    let level = options.level.map(|level| level as usize);
    let remembered = Remembered::new(graph, "leiden", false);
    let mut naming = CanonicalLabels::new(graph);
    let mut labels = Vec::new();
    let mut shown_depth = None;
    operator::each_epoch(graph, "Leiden", async move |comm| {
        let csr = &*index.csr();
        if !csr.changed() {
            return Vec::new();
        }
        let moved = leiden.epoch(comm, csr, &remembered).await;
        let hierarchy = leiden.hierarchy.as_ref().expect("an epoch leaves one");
        let depth = level.map(|level| level.min(hierarchy.height() - 1));
        let mut vertices = match moved.filter(|_| depth == shown_depth) {
            Some(moved) => distinct([moved, csr.touched()].concat()),
            None => csr.local_ids().vertices().collect(),
        };
        csr.vanished().iter().for_each(|&vertex| remembered.set(vertex, None));
        vertices
            .iter()
            .for_each(|&it| remembered.set(csr.local_ids().term(it), hierarchy.community(it)));
        remembered.set_note([hierarchy.common.phase, leiden.drift.to_bits()]);
        let modularity =
            hierarchy.modularity(comm, depth.map_or(usize::MAX, |depth| depth + 1)).await;
        grouping.modularity.replace(Some(modularity));

        shown_depth = depth;
        if let Some(depth) = depth {
            vertices = distinct([vertices, hierarchy.regrouped(comm, depth).await].concat());
            labels.resize(csr.local_ids().bound(), None);
            for (&vertex, label) in
                vertices.iter().zip(hierarchy.groups(comm, &vertices, depth).await)
            {
                labels[vertex as usize] = label;
            }
        }
        let label = |vertex: LocalId| {
            if depth.is_some() { labels[vertex as usize] } else { hierarchy.community(vertex) }
        };
        let or_alone = |vertex| {
            label(vertex).or_else(|| Some(csr.local_ids().term(vertex).scrambled().into()))
        };
        let changes =
            naming.update(comm, csr, vertices, or_alone, |vertex| label(vertex).is_none()).await;
        leiden.hierarchy.take_if(|_| index.is_sealed());
        changes
    })
}

impl Leiden {
    /// Returns the own vertices that have moved, or `None` if any may have.
    async fn epoch(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        remembered: &Remembered,
    ) -> Option<Vec<LocalId>> {
        self.weights.refresh(&self.index);
        let mut moved = None;
        if let Some(recalled) = remembered.recall() {
            self.resume(comm, csr, recalled, remembered).await;
        } else if let Some(strength) = self.weigh_changes(comm, csr).await {
            let base = Base { index: &self.index, csr, weights: &self.weights, scale: self.scale };
            moved = Some(self.hierarchy.as_mut()?.update(comm, base, strength).await);
        } else {
            self.hierarchy = None;
            self.rescale(comm, csr).await;
            let fresh = self.fresh(comm, csr).await;
            self.adopt(comm, fresh).await;
            self.drift = 0.0;
        }
        if self.drift > 0.0 && self.drift >= csr.edge_count() as f64 / AUDIT_SHARE - AUDIT_LEAD {
            self.drift = 0.0;
            if self.audit(comm, csr).await {
                return None;
            }
        }
        moved
    }

    fn base<'a>(&'a self, csr: &'a Csr) -> Base<'a> {
        Base { index: &self.index, csr, weights: &self.weights, scale: self.scale }
    }

    /// Chooses the scale from the heaviest edge and the number of edges, which do not depend on the order of a sum.
    async fn rescale(&mut self, comm: &Communicator, csr: &Csr) {
        let side = &csr.sending(Direction::Forward)[0];
        let labels = csr.local_ids().vertices().flat_map(|vertex| side.labels(vertex));
        let own = labels.map(|&label| self.weights.of(label)).fold(0.0, f64::max);
        let heaviest = comm.all_gather(own).await.into_iter().fold(0.0, f64::max);
        let most = if heaviest > 0.0 { heaviest } else { 1.0 } * (2 * csr.edge_count() + 1) as f64;
        self.scale = 2f64.powi(STRENGTH_BITS - most.log2().ceil() as i32);
    }

    /// Adds this epoch's changes to the drift. Returns the strength of the graph, unless it has to start again.
    async fn weigh_changes(&mut self, comm: &Communicator, csr: &Csr) -> Option<i64> {
        let old = self.hierarchy.as_ref().filter(|_| !csr.rebuilt())?.common.strength;
        let add = |[net, gross]: [i128; 2], weight: i128| [net + weight, gross + weight.abs()];
        let own = self.base(csr).changes().map(|arc| arc.weight.into()).fold([0; 2], add);
        let [net, gross] = comm.all_reduce(own).await;
        let strength = i128::from(old) + net;
        let room = 2f64.powi(HEADROOM);
        let fits = strength as f64 > self.scaled_strength / room
            && ((i128::from(old) + gross) as f64) < 2f64.powi(STRENGTH_BITS) * room;
        self.drift += gross as f64 / (strength as f64).max(1.0) * csr.edge_count() as f64;
        fits.then_some(strength as i64)
    }

    /// One iteration. `phase` must be past all phases that have made the labels of `start`.
    async fn build(
        &self,
        comm: &Communicator,
        csr: &Csr,
        (start, phase): (Vec<(LocalId, u64)>, u64),
        mode: Mode,
    ) -> Hierarchy {
        let communities = Labels::new(self.index.partition());
        let resolution = self.resolution * if mode == Mode::Draft { DRAFT_FINENESS } else { 1.0 };
        let common =
            Common { communities, resolution, strength: 0, is_frozen: mode == Mode::Frozen, phase };
        Hierarchy::new(comm, self.base(csr), common, start).await
    }

    /// The partition that depends on the graph alone.
    async fn fresh(&self, comm: &Communicator, csr: &Csr) -> Hierarchy {
        let first = self.build(comm, csr, (Vec::new(), 0), Mode::Full).await;
        let before = first.modularity(comm, usize::MAX).await;
        let second = self.iterate(comm, csr, first, Mode::Full).await;
        let modularity = second.modularity(comm, usize::MAX).await;
        if modularity - before <= LARGE_GAIN {
            return second;
        }
        let mut other = self.build(comm, csr, (Vec::new(), 0), Mode::Draft).await;
        for _ in 0..2 {
            other = self.iterate(comm, csr, other, Mode::Full).await;
        }
        if other.modularity(comm, usize::MAX).await > modularity { other } else { second }
    }

    /// An iteration that starts from the communities of `hierarchy`.
    async fn iterate(
        &self,
        comm: &Communicator,
        csr: &Csr,
        hierarchy: Hierarchy,
        mode: Mode,
    ) -> Hierarchy {
        let labels = csr
            .local_ids()
            .vertices()
            .filter_map(|vertex| Some((vertex, hierarchy.community(vertex)?)));
        let start = (labels.collect(), hierarchy.common.phase);
        drop(hierarchy);
        self.build(comm, csr, start, mode).await
    }

    async fn adopt(&mut self, comm: &Communicator, hierarchy: Hierarchy) {
        [self.built_size] = comm.all_reduce([hierarchy.size()]).await;
        self.scaled_strength = hierarchy.common.strength as f64;
        self.hierarchy = Some(hierarchy);
    }

    /// Starts from the communities of an earlier run. They stay as they are if the graph has.
    async fn resume(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        recalled: Recalled,
        remembered: &Remembered,
    ) {
        let local_ids = csr.local_ids();
        let mut start = Vec::new();
        for (term, label) in recalled.values {
            match local_ids.find(term).filter(|&it| local_ids.is_vertex(it)) {
                Some(vertex) => start.push((vertex, label)),
                None => remembered.set(term, None),
            }
        }
        self.rescale(comm, csr).await;
        let mode = if recalled.changes == 0 { Mode::Frozen } else { Mode::Full };
        let resumed = self.build(comm, csr, (start, recalled.note[0]), mode).await;
        self.adopt(comm, resumed).await;
        self.drift = f64::from_bits(recalled.note[1]) + recalled.changes as f64;
    }

    /// Keeps the communities if they are about as good as a fresh run's, or become so in one more iteration. Returns
    /// whether the hierarchy has been replaced.
    async fn audit(&mut self, comm: &Communicator, csr: &Csr) -> bool {
        let Some(current) = self.hierarchy.take() else { return false };
        let scale = self.scale;
        self.rescale(comm, csr).await;
        let fresh = self.fresh(comm, csr).await;
        let wanted = fresh.modularity(comm, usize::MAX).await;
        let is_small = csr.edge_count() as f64 <= AUDIT_SHARE * AUDIT_LEAD;
        let near = wanted - TOLERANCE..=if is_small { wanted + LEAD } else { 1.0 };
        let is_near = near.contains(&current.modularity(comm, usize::MAX).await);
        // Labels that have ended stay in a hierarchy until it is built anew.
        if is_near && comm.all_reduce([current.size()]).await[0] <= 2 * self.built_size + 1024 {
            (self.hierarchy, self.scale) = (Some(current), scale);
            return false;
        }

        let next =
            self.iterate(comm, csr, current, if is_near { Mode::Frozen } else { Mode::Full }).await;
        let is_near = near.contains(&next.modularity(comm, usize::MAX).await);
        self.adopt(comm, if is_near { next } else { fresh }).await;
        true
    }
}
