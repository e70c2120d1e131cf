//! Maintains the clusters of a pass incrementally.
//!
//! Whether two clusters join depends only on those two clusters. So a partition is the result of
//! the pass if and only if the pass, run on any two of its clusters alone, returns those two. A
//! repair therefore reruns the pass on a region of old clusters around the change. It widens the
//! region until all neighbours of every new cluster are inside it.

use std::io;
use std::num::NonZeroU32;

use tripletide_engine::dictionary::{Partition, TermId};
use tripletide_engine::operator::{Reader, Writer};

use super::pass::{Members, PartialCluster, Pass, Refusal};
use super::pass_context::{PassContext, Region};
use crate::peers::Peers;
use crate::slots::EntitySlots;

/// A partition of the entities. Only clusters of two or more members are stored. A cluster's leader
/// is its first member in term order, or that of the preferred source if clusters are named so.
pub struct Partitioning {
    /// The leader and size of each own entity's cluster.
    places: EntitySlots<(TermId, NonZeroU32)>,
    /// The members of each cluster whose leader this worker owns.
    members: EntitySlots<Box<[TermId]>>,
}

/// The result of a repair.
#[derive(Default)]
pub struct Repaired {
    /// The clusters that are new or have a dirty member. Each is listed on one worker, with its
    /// leader first and the other members in the same order.
    pub clusters: Vec<Members>,
    /// The own members of all workers' `clusters`. Empty after a full recomputation.
    pub changed: Vec<TermId>,
    /// Whether this worker refused an edge because the joined cluster would exceed `max_size`.
    pub was_capped: bool,
}

impl Partitioning {
    pub fn new(partition: Partition) -> Self {
        Self { places: EntitySlots::new(partition), members: EntitySlots::new(partition) }
    }

    /// The leader and size of an own entity's cluster.
    #[inline]
    pub fn place(&self, entity: TermId) -> (TermId, u32) {
        self.places.get(entity).map_or((entity, 1), |&(leader, size)| (leader, size.get()))
    }

    /// The clusters of two or more members, each on the owner of its leader, which comes first.
    pub fn lists(&self) -> impl Iterator<Item = &[TermId]> {
        self.members.values().map(|members| &**members)
    }

    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        self.places.write(writer)?;
        self.members.write(writer)
    }

    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.places.read(reader)?;
        self.members.read(reader)
    }

    /// Adds the whole clusters of the given own `entities` to `region`. Returns the own entities
    /// that were added.
    pub async fn widen(
        &self,
        peers: Peers<'_>,
        region: &mut Region,
        entities: &[TermId],
    ) -> Vec<TermId> {
        let outside = entities.iter().filter(|entity| !region.contains(*entity));
        let leaders = peers.notify(outside.map(|&entity| self.place(entity).0)).await;
        let members = leaders.iter().flat_map(|leader| {
            self.members.get(*leader).map_or(std::slice::from_ref(leader), |members| members)
        });
        let members = peers.notify(members.copied()).await;
        region.extend(&members);
        members
    }

    /// Updates the partition after a change to the `dirty` own entities, which must be sorted. If
    /// `is_all`, recomputes it, and `dirty` must include every entity that has or had an edge.
    pub async fn repair(
        &mut self,
        pass_context: PassContext<'_>,
        dirty: &[TermId],
        is_all: bool,
    ) -> Repaired {
        let peers = pass_context.peers;
        let mut repaired = Repaired::default();
        if is_all {
            *self = Self::new(peers.partition);
            let mut entities = dirty.to_vec();
            entities.retain(|&e| {
                pass_context.edges(e).next().is_some() || pass_context.group(e).is_some()
            });
            repaired = solve(pass_context, &entities, |_| None).await;
        } else if peers.comm.any(!dirty.is_empty()).await {
            repaired = self.solve_around(pass_context, dirty).await;
            for &entity in repaired.changed.iter().chain(dirty) {
                self.places.take(entity);
                self.members.take(entity);
            }
        }
        self.note(peers, &repaired.clusters).await;
        repaired
    }

    /// Stores `clusters` on the owners of their members and leaders.
    async fn note(&mut self, peers: Peers<'_>, clusters: &[Members]) {
        let large = || clusters.iter().filter(|members| members.len() > 1);
        let places = large().flat_map(|members| {
            let place = NonZeroU32::new(members.len() as u32).map(|size| (members[0].id, size));
            members.iter().map(move |member| (member.id, place))
        });
        for (entity, place) in peers.deliver(places).await {
            self.places.set(entity, place);
        }
        let lists = large().map(|members| (members[0].id, members.iter().map(|m| m.id).collect()));
        for (leader, members) in peers.deliver(lists).await {
            self.members.set(leader, Some(members));
        }
    }

    /// Reruns the pass on a growing region around `dirty`, until no new cluster has a neighbour
    /// outside the region.
    async fn solve_around(&self, pass_context: PassContext<'_>, dirty: &[TermId]) -> Repaired {
        let peers = pass_context.peers;
        let mut region = Region::new();
        let mut attempts = 0u32;
        let mut entities = self.widen(peers, &mut region, dirty).await;
        let mut rim = pass_context.neighbours(&entities).await;
        loop {
            // After a few attempts the number of hops doubles each time, so that a long cascade of
            // changes does not take quadratic time.
            for _ in 0..1u64 << attempts.saturating_sub(3).min(32) {
                let added = self.widen(peers, &mut region, &rim).await;
                rim = pass_context.neighbours(&added).await;
                entities.extend(added);
            }
            let origin = |entity| dirty.binary_search(&entity).is_err().then(|| self.place(entity));
            let repaired = solve(pass_context, &entities, origin).await;
            let changed =
                peers.notify(repaired.clusters.iter().flatten().map(|member| member.id)).await;
            rim = pass_context.neighbours(&changed).await;
            if !peers.comm.any(rim.iter().any(|entity| !region.contains(entity))).await {
                return Repaired { changed, ..repaired };
            }
            attempts += 1;
        }
    }
}

/// Runs the pass on `entities`, and collects the clusters that differ from the old ones. `origin`
/// gives the old cluster of each unchanged entity.
async fn solve(
    pass_context: PassContext<'_>,
    entities: &[TermId],
    origin: impl Fn(TermId) -> Option<(TermId, u32)>,
) -> Repaired {
    let mut repaired = Repaired::default();
    let decision = |(_, refusal)| repaired.was_capped |= refusal == Some(Refusal::Size);
    let is_by_source = pass_context.pass == Pass::Merge && pass_context.config.is_named_by_source;
    let finished = |mut cluster: PartialCluster| {
        if !cluster.is_as_before() {
            cluster.members.sort_unstable_by_key(|member| {
                (is_by_source.then(|| member.record.preference), member.rank)
            });
            repaired.clusters.push(cluster.members);
        }
    };
    pass_context.solve(entities, origin, decision, finished).await;
    repaired
}
