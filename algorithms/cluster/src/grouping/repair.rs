//! Keeps the clusters of a pass up to date.
//!
//! Whether two clusters join depends on nothing but those two. So a division is the pass's result
//! exactly if the pass, run on any two of its clusters alone, gives back those two. A repair
//! therefore runs the pass on a region of old clusters around the change, and widens the region
//! until every cluster that came out new has all its neighbours inside.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;
use tripletide_engine::terms::TermId;

use super::decompose::Part;
use super::greedy::{Greedy, Verdict};
use super::pass::{Growing, Pass, Refusal, Turn};
use crate::config::Config;
use crate::matching::{Edge, Matching};
use crate::peers::Peers;
use crate::record::{Record, Score, term_order};

/// A cluster in term order. Its first member is its leader.
pub type Members = SmallVec<[Arc<Record>; 2]>;
/// Own entities. On all workers together they are whole clusters.
pub type Region = HashSet<TermId>;

/// What a pass runs on.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub peers: Peers<'a>,
    pub config: &'a Config,
    pub pass: Pass,
    pub matching: &'a Matching,
    /// The groups that the merge starts from.
    pub parts: &'a HashMap<TermId, Part>,
}

/// The clusters of two or more.
#[derive(Default)]
pub struct Division {
    /// The leader and size of each own entity's cluster.
    places: HashMap<TermId, (TermId, u32)>,
    /// By own leader.
    members: HashMap<TermId, Box<[TermId]>>,
}

#[derive(Default)]
pub struct Repaired {
    /// The clusters that are new or have a dirty member, each on some worker.
    pub clusters: Vec<Members>,
    /// Whether this worker refused an edge for the size of the cluster that it would make.
    pub was_capped: bool,
}

impl<'a> Scene<'a> {
    /// The edges of an own entity that take part in the pass.
    pub fn edges(self, entity: TermId) -> impl Iterator<Item = (&'a Edge, Score)> {
        let edges = self.matching.edges.of(entity);
        let record = edges.first().and_then(|_| self.matching.records.get(&entity));
        let rank = move |edge| Some((edge, self.pass.priority(self.config, record?, edge)?));
        edges.iter().filter_map(rank)
    }

    async fn neighbours(self, entities: &[TermId]) -> Vec<TermId> {
        let edges = entities.iter().flat_map(|&entity| self.edges(entity));
        self.peers.notify(edges.map(|(edge, _)| edge.other)).await
    }

    /// Runs the pass on `entities` and the edges among them. With no `region`, they are all.
    pub async fn solve(
        self,
        entities: &[TermId],
        region: Option<&Region>,
        origin: impl Fn(TermId) -> Option<(TermId, u32)>,
        verdict: impl FnMut(Verdict),
        finished: impl FnMut(Growing),
    ) {
        let mut inside = Vec::new().into_iter();
        if let Some(region) = region {
            let ends = entities.iter().flat_map(|&entity| self.edges(entity)).map(|e| e.0.other);
            let ends: Vec<TermId> = ends.collect();
            inside = self.peers.ask(&ends, |end| region.contains(&end)).await.into_iter();
        }
        let mut greedy = Greedy::new(self.peers, self.config, self.pass, verdict, finished);
        let mut pieces = Vec::new();
        for record in entities.iter().filter_map(|entity| self.matching.records.get(entity)) {
            let edges = self.edges(record.id).filter(|_| inside.next().unwrap_or(true));
            let turns = edges.map(|(edge, priority)| Turn::new(record, edge, priority)).collect();
            let single = Growing::new(record, turns, origin(record.id));
            match self.parts.get(&record.id).filter(|_| self.pass == Pass::Merge) {
                Some(part) => pieces.push((part.leader, single)),
                None => greedy.add(single),
            }
        }
        let mut pieces = self.peers.deliver(pieces).await;
        pieces.sort_unstable_by_key(|(leader, _)| *leader);
        let mut pieces = pieces.into_iter().peekable();
        while let Some((leader, mut group)) = pieces.next() {
            while let Some((_, piece)) = pieces.next_if(|next| next.0 == leader) {
                group.absorb(piece);
            }
            greedy.add(group);
        }
        greedy.run().await;
    }
}

impl Division {
    /// The leader and size of an own entity's cluster.
    pub fn place(&self, entity: TermId) -> (TermId, u32) {
        self.places.get(&entity).copied().unwrap_or((entity, 1))
    }

    /// The sizes of the clusters of two or more that have their leader here.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.members.values().map(|members| members.len())
    }

    /// Adds the clusters of some own `entities` to `region`, and returns the own entities that are
    /// new in it.
    pub async fn widen(
        &self,
        peers: Peers<'_>,
        region: &mut Region,
        entities: &[TermId],
    ) -> Vec<TermId> {
        let outside = entities.iter().filter(|entity| !region.contains(*entity));
        let leaders = peers.notify(outside.map(|&entity| self.place(entity).0)).await;
        let members = leaders.iter().flat_map(|leader| {
            self.members.get(leader).map_or(std::slice::from_ref(leader), |members| members)
        });
        let members = peers.notify(members.copied()).await;
        region.extend(&members);
        members
    }

    /// Follows a change to the `dirty` own entities, which are in order. If `is_all`, they are all
    /// that have an edge or had one.
    pub async fn repair(&mut self, scene: Scene<'_>, dirty: &[TermId], is_all: bool) -> Repaired {
        let (peers, mut repaired) = (scene.peers, Repaired::default());
        if is_all {
            *self = Self::default();
            self.solve(scene, dirty, None, dirty, &mut repaired).await;
        } else if peers.mesh.any(!dirty.is_empty()).await {
            let mut region = Region::new();
            let mut entities = self.widen(peers, &mut region, dirty).await;
            let mut rim = scene.neighbours(&entities).await;
            for attempt in 0u32.. {
                // The steps grow, so that a long chain of consequences costs no quadratic time.
                for _ in 0..1u64 << attempt.saturating_sub(3).min(32) {
                    let added = self.widen(peers, &mut region, &rim).await;
                    rim = scene.neighbours(&added).await;
                    entities.extend(added);
                }
                self.solve(scene, &entities, Some(&region), dirty, &mut repaired).await;
                let changed = peers.notify(repaired.clusters.iter().flatten().map(|m| m.id)).await;
                rim = scene.neighbours(&changed).await;
                if !peers.mesh.any(rim.iter().any(|entity| !region.contains(entity))).await {
                    for entity in changed.iter().chain(dirty) {
                        self.places.remove(entity);
                        self.members.remove(entity);
                    }
                    break;
                }
            }
        }
        self.note(peers, &repaired.clusters).await;
        repaired
    }

    async fn solve(
        &self,
        scene: Scene<'_>,
        entities: &[TermId],
        region: Option<&Region>,
        dirty: &[TermId],
        Repaired { clusters, was_capped }: &mut Repaired,
    ) {
        (*clusters, *was_capped) = Default::default();
        let is_clean = |entity| region.is_some() && dirty.binary_search(&entity).is_err();
        let origin = |entity| is_clean(entity).then(|| self.place(entity));
        let verdict = |(_, refusal)| *was_capped |= refusal == Some(Refusal::Size);
        let finished = |mut cluster: Growing| {
            if !cluster.is_as_before() {
                cluster.members.sort_unstable_by(|a, b| term_order(&a.name, &b.name));
                clusters.push(cluster.members);
            }
        };
        scene.solve(entities, region, origin, verdict, finished).await;
    }

    async fn note(&mut self, peers: Peers<'_>, clusters: &[Members]) {
        let large = || clusters.iter().filter(|members| members.len() > 1);
        let places = large().flat_map(|members| {
            members.iter().map(|member| (member.id, (members[0].id, members.len() as u32)))
        });
        self.places.extend(peers.deliver(places).await);
        let lists = large().map(|members| (members[0].id, members.iter().map(|m| m.id).collect()));
        self.members.extend(peers.deliver::<Box<[TermId]>>(lists).await);
    }
}
