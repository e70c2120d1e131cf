//! Dense numbers for the vertices that one worker sees, so that their state fits in arrays.

use std::sync::OnceLock;

use hashbrown::HashMap;

use super::bitmap::{Bitmap, ones};
use crate::dictionary::{Partition, TermId};

/// The dense index of a vertex on one worker. It refers either to one of the worker's own vertices
/// or to a ghost, which is a neighbour that another worker owns.
pub type LocalId = u32;

const NO_LOCAL_ID: LocalId = LocalId::MAX;

/// The map between terms and local ids. A vertex that vanishes keeps its local id until the next
/// garbage collection.
pub struct LocalIds {
    partition: Partition,
    terms: Vec<TermId>,
    /// The local id of each own term, indexed by ordinal.
    own: Vec<LocalId>,
    /// Built on first use, since a run without changes seldom needs it.
    ghosts: OnceLock<HashMap<TermId, LocalId>>,
    /// A bitmap of the local ids that hold an own vertex.
    alive: Vec<u64>,
    vertices: usize,
    free: Vec<LocalId>,
}

impl LocalIds {
    pub(super) fn new(partition: Partition) -> Self {
        Self {
            partition,
            terms: Default::default(),
            own: Default::default(),
            ghosts: OnceLock::new(),
            alive: Default::default(),
            vertices: 0,
            free: Default::default(),
        }
    }

    /// Assigns consecutive local ids to this worker's own `vertices`, and then to `ghosts`.
    pub(crate) fn of(partition: Partition, vertices: Vec<TermId>, ghosts: &[TermId]) -> Self {
        let bound = vertices.iter().map(|&term| partition.ordinal(term) + 1).max().unwrap_or(0);
        let mut local_ids = Self { own: vec![NO_LOCAL_ID; bound], ..Self::new(partition) };
        local_ids.alive = vec![0; (vertices.len() + ghosts.len()).div_ceil(64)];
        for (local_id, &term) in (0..).zip(&vertices) {
            local_ids.own[partition.ordinal(term)] = local_id;
            local_ids.toggle(local_id);
        }

        local_ids.terms = vertices;
        local_ids.terms.extend_from_slice(ghosts);
        local_ids
    }

    /// How terms are divided among the workers.
    #[inline]
    pub fn partition(&self) -> Partition {
        self.partition
    }

    /// One more than the highest local id.
    #[inline]
    pub fn bound(&self) -> usize {
        self.terms.len()
    }

    /// An exclusive upper bound on the local ids of own vertices. After a build, nearly all local
    /// ids below it are own vertices.
    pub(crate) fn own_bound(&self) -> usize {
        self.bound()
            .min(self.alive.iter().rposition(|&word| word != 0).map_or(0, |last| 64 * (last + 1)))
    }

    /// An exclusive upper bound on the ordinals of own vertices.
    pub fn ordinal_bound(&self) -> usize {
        self.own.len()
    }

    /// The term that `local_id` refers to.
    #[inline]
    pub fn term(&self, local_id: LocalId) -> TermId {
        self.terms[local_id as usize]
    }

    /// Prefetches the term of `local_id`.
    #[inline]
    pub(crate) fn prefetch(&self, local_id: LocalId) {
        prefetch_index::prefetch_index(&self.terms, local_id as usize);
    }

    /// The local id of `term`. This worker must own the term, and the term must have a local id.
    #[inline]
    pub fn own(&self, term: TermId) -> LocalId {
        self.own[self.partition.ordinal(term)]
    }

    /// The local id of `term`, whichever worker owns it, or `None` if it has none here.
    #[inline]
    pub fn find(&self, term: TermId) -> Option<LocalId> {
        if self.partition.owns(term) {
            self.own.get(self.partition.ordinal(term)).copied().filter(|&s| s != NO_LOCAL_ID)
        } else {
            self.ghost_map().get(&term).copied()
        }
    }

    /// The local id of each ghost.
    #[inline]
    pub(crate) fn ghost_map(&self) -> &HashMap<TermId, LocalId> {
        self.ghosts.get_or_init(|| {
            let mut map = HashMap::with_capacity(self.bound() - self.vertices);
            map.extend(self.ghosts().map(|ghost| (self.term(ghost), ghost)));
            map
        })
    }

    /// Whether `local_id` refers to one of this worker's own vertices. It is `false` for ghosts and
    /// vanished vertices.
    #[inline]
    pub fn is_vertex(&self, local_id: LocalId) -> bool {
        self.alive[local_id as usize / 64] >> (local_id % 64) & 1 == 1
    }

    /// The local id of `term`, if that is one of this worker's own vertices.
    pub(crate) fn vertex(&self, term: TermId) -> Option<LocalId> {
        self.find(term).filter(|&local_id| self.is_vertex(local_id))
    }

    /// Whether `term` is one of this worker's own vertices.
    pub fn has_vertex(&self, term: TermId) -> bool {
        self.vertex(term).is_some()
    }

    /// This worker's own vertices, in ascending order.
    #[inline]
    pub fn vertices(&self) -> impl Iterator<Item = LocalId> {
        (0..).zip(&self.alive).flat_map(|(index, &word)| ones(index, word))
    }

    /// This worker's own vertices, as a bitmap with room for all local ids.
    pub(crate) fn vertex_set(&self) -> Bitmap {
        Bitmap::of(self.alive.clone())
    }

    /// Sorts own `vertices` by term id if there are many, and otherwise leaves them as they are.
    /// Their texts, and other data indexed by term, can then be read sequentially.
    pub fn order_by_term(&self, vertices: &mut Vec<LocalId>) {
        // After a build, the own vertices have the lowest local ids.
        if vertices.len() == self.vertices
            && vertices.iter().copied().eq(0..self.vertices as LocalId)
        {
            vertices.clear();
            vertices
                .extend(self.own.iter().filter(|&&local_id| (local_id as usize) < self.vertices));
        } else if vertices.len() > self.own.len() / 16 {
            let mut wanted = vec![false; self.bound()];
            for vertex in vertices.drain(..) {
                wanted[vertex as usize] = true;
            }
            vertices.extend(
                self.own.iter().filter(|&&local_id| wanted.get(local_id as usize) == Some(&true)),
            );
        }
    }

    /// The number of this worker's own vertices.
    pub fn vertex_count(&self) -> usize {
        self.vertices
    }

    /// The ghosts, in ascending order.
    #[inline]
    pub fn ghosts(&self) -> impl Iterator<Item = LocalId> {
        let foreign = |term| term != TermId::NONE && !self.partition.owns(term);
        let others = (0..).zip(&self.alive).flat_map(|(index, &word)| ones(index, !word));
        others.filter(move |&local_id| {
            self.terms.get(local_id as usize).is_some_and(|&term| foreign(term))
        })
    }

    /// The term of each local id, or [`TermId::NONE`] for a free one.
    pub(super) fn terms(&self) -> &[TermId] {
        &self.terms
    }

    /// The local id of `term`, which is assigned if the term has none yet.
    pub(super) fn ensure(&mut self, term: TermId) -> LocalId {
        if let Some(local_id) = self.find(term) {
            return local_id;
        }
        let local_id = self.free.pop().unwrap_or_else(|| {
            self.terms.push(TermId::NONE);
            self.alive.resize(self.terms.len().div_ceil(64), 0);
            self.terms.len() as LocalId - 1
        });
        self.terms[local_id as usize] = term;
        if self.partition.owns(term) {
            let ordinal = self.partition.ordinal(term);
            self.own.resize(self.own.len().max(ordinal + 1), NO_LOCAL_ID);
            self.own[ordinal] = local_id;
        } else {
            self.ghosts.get_mut().expect("`find` has built it").insert(term, local_id);
        }
        local_id
    }

    /// Toggles whether the local id of an own term counts as a vertex.
    pub(super) fn toggle(&mut self, local_id: LocalId) {
        self.vertices =
            if self.is_vertex(local_id) { self.vertices - 1 } else { self.vertices + 1 };
        self.alive[local_id as usize / 64] ^= 1 << (local_id % 64);
    }

    /// Frees every local id that is not an own vertex and for which `is_neighbour` is false.
    pub(super) fn retain(&mut self, is_neighbour: impl Fn(LocalId) -> bool) {
        for local_id in 0..self.bound() as LocalId {
            let term = self.term(local_id);
            if term == TermId::NONE || self.is_vertex(local_id) || is_neighbour(local_id) {
                continue;
            }
            if self.partition.owns(term) {
                self.own[self.partition.ordinal(term)] = NO_LOCAL_ID;
            } else if let Some(ghosts) = self.ghosts.get_mut() {
                ghosts.remove(&term);
            }
            self.terms[local_id as usize] = TermId::NONE;
            self.free.push(local_id);
        }
    }
}
