//! The triples seen as vertices and edges, which is what graph algorithms read.

use super::labels::Labels;
use super::pairs::Pairs;
use super::{Adjacency, Bitmap, LocalId, LocalIds, Triple, Triples};
use crate::comm::Communicator;
use crate::dictionary::{Dictionary, Partition, TermId, TextList};

/// The direction in which messages travel along edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// From subject to object.
    #[default]
    Forward,
    /// From object to subject.
    Backward,
    /// Both ways. A self-loop is followed twice.
    Both,
}

/// How the triples between two vertices are merged into edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A multigraph: each triple is an edge.
    Multi,
    /// A simple directed graph: triples with the same subject and object form one edge. Self-loops
    /// are dropped.
    Simple,
    /// Like [`Self::Simple`], but triples in opposite directions are merged too. The edge is stored
    /// in an arbitrary direction.
    SimpleUndirected,
}

/// One worker's vertices and their edges in compressed sparse row form, with the current epoch's
/// changes to them.
pub struct Csr {
    pub(super) shape: Shape,
    pub(super) literals: bool,
    pub(super) labelled: bool,
    pub(super) local_ids: LocalIds,
    /// The outgoing and the incoming edges of each vertex.
    pub(super) sides: [Adjacency; 2],
    pub(super) labels: Labels,
    pub(super) pairs: Pairs,
    is_built: bool,
    is_fresh: bool,
    pub(super) rebuilt: bool,
    pub(super) appeared: Vec<LocalId>,
    pub(super) vanished: Vec<TermId>,
    /// Global counts of vertices, of edges, and of this epoch's changes to either.
    totals: [u64; 3],
}

impl Csr {
    pub(crate) fn new(partition: Partition, shape: Shape, literals: bool) -> Self {
        let local_ids = LocalIds::new(partition);
        Self {
            shape,
            literals,
            labelled: false,
            local_ids,
            sides: Default::default(),
            labels: Default::default(),
            pairs: Default::default(),
            is_built: false,
            is_fresh: false,
            rebuilt: false,
            appeared: Default::default(),
            vanished: Default::default(),
            totals: Default::default(),
        }
    }

    /// Restores a saved CSR. Call [`Self::advance`] before reading it.
    pub(crate) fn of(local_ids: LocalIds, sides: [Adjacency; 2], literals: bool) -> Self {
        let empty = Self::new(local_ids.partition(), Shape::Multi, literals);
        Self { local_ids, sides, is_built: true, is_fresh: true, ..empty }
    }

    /// Whether this is a multigraph without edge labels.
    pub(crate) fn is_plain(&self) -> bool {
        self.shape == Shape::Multi && !self.labelled
    }

    /// Whether the CSR is unchanged since it was built, so that its local ids are the own vertices
    /// followed by the ghosts.
    pub(crate) fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    /// Whether this CSR can serve a request for `shape`, with edge labels if `is_labelled`. A CSR
    /// of that shape that is not built yet turns labels on as needed. Merged edges never have
    /// labels.
    pub(crate) fn serve(&mut self, shape: Shape, is_labelled: bool) -> bool {
        let needs_labels = is_labelled && shape == Shape::Multi;
        self.labelled |= needs_labels && shape == self.shape && !self.is_built;
        shape == self.shape && (self.labelled || !needs_labels)
    }

    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    /// Marks the whole CSR as rebuilt, for operators that have not seen it, and builds it if
    /// needed. All `triples` must already be marked as new.
    pub(crate) async fn renew(
        &mut self,
        comm: &Communicator,
        triples: &Triples,
        terms: &Dictionary,
    ) {
        if !self.is_built {
            return self.advance(comm, triples, terms, true).await;
        }
        // A new operator must not reject the weight of an edge that has been removed.
        self.free_unused_labels();
        for side in &mut self.sides {
            side.changes.clear();
        }
        self.rebuilt = true;
        self.appeared = Vec::new();
        self.vanished = Vec::new();
    }

    /// The map between terms and local ids.
    #[inline]
    pub fn local_ids(&self) -> &LocalIds {
        &self.local_ids
    }

    /// The adjacency lists along which vertices send messages that travel in `direction`: one list,
    /// or two for [`Direction::Both`].
    #[inline]
    pub fn sending(&self, direction: Direction) -> &[Adjacency] {
        match direction {
            Direction::Forward => &self.sides[..1],
            Direction::Backward => &self.sides[1..],
            Direction::Both => &self.sides,
        }
    }

    /// The adjacency lists along which vertices receive messages that travel in `direction`.
    #[inline]
    pub fn receiving(&self, direction: Direction) -> &[Adjacency] {
        self.sending(match direction {
            Direction::Forward => Direction::Backward,
            Direction::Backward => Direction::Forward,
            Direction::Both => Direction::Both,
        })
    }

    /// The number of edges along which `vertex` sends in `direction`.
    #[inline]
    pub fn degree(&self, vertex: LocalId, direction: Direction) -> usize {
        self.sending(direction).iter().map(|side| side.neighbours(vertex).len()).sum()
    }

    /// The printed predicate of an edge with `label`, if the CSR keeps labels.
    pub fn predicate(&self, label: u32) -> Option<&str> {
        let text = ((label as usize) < self.labels.texts.len())
            .then(|| self.labels.texts.get(label as usize))?;
        Some(super::predicate_and_weight(std::str::from_utf8(text).ok()?)[0])
    }

    /// The text of each edge label, and a number that changes when the labels are renumbered.
    pub(crate) fn label_texts(&self) -> (&TextList, u64) {
        (&self.labels.texts, self.labels.generation)
    }

    /// Whether this epoch rebuilt the CSR from scratch. If so, all earlier local ids are invalid,
    /// and [`Self::vanished`] is the only list of changes that is filled.
    pub fn rebuilt(&self) -> bool {
        self.rebuilt
    }

    /// Whether this epoch changed the CSR on any worker.
    pub fn changed(&self) -> bool {
        self.rebuilt || self.totals[2] > 0
    }

    /// The own vertices that are new in this epoch.
    pub fn appeared(&self) -> &[LocalId] {
        &self.appeared
    }

    /// The own vertices that this epoch removed.
    pub fn vanished(&self) -> &[TermId] {
        &self.vanished
    }

    /// The own vertices that are new in this epoch or whose edges changed. After a rebuild, these
    /// are all own vertices.
    pub fn touched(&self) -> Vec<LocalId> {
        self.touched_sending(Direction::Both)
    }

    /// Like [`Self::touched`], but considers only the edges along which vertices send in
    /// `direction`.
    pub fn touched_sending(&self, direction: Direction) -> Vec<LocalId> {
        if self.rebuilt {
            return self.local_ids.vertices().collect();
        }
        let ends =
            self.sending(direction).iter().flat_map(|side| side.changes()).map(|edge| edge.vertex);
        let touched = ends.chain(self.appeared.iter().copied());
        crate::distinct(touched.filter(|&local_id| self.local_ids.is_vertex(local_id)).collect())
    }

    /// The number of vertices on all workers.
    pub fn vertex_count(&self) -> u64 {
        self.totals[0]
    }

    /// The number of edges on all workers.
    pub fn edge_count(&self) -> u64 {
        self.totals[1]
    }

    /// About how many reads a pass over the whole graph takes on all workers together.
    pub(crate) fn size(&self, direction: Direction) -> u64 {
        self.vertex_count() + self.edge_count() * self.sending(direction).len() as u64
    }

    /// Records the [work](crate::work) of a superstep in which every own vertex pulls along all the
    /// edges on which it receives.
    pub fn count_pass(&self, direction: Direction) {
        let edges = self.receiving(direction).iter().map(|side| side.neighbours.items());
        crate::work::count(self.local_ids.vertex_count(), edges.sum());
    }

    /// Applies the last epoch's changes to `triples` to the CSR, either edge by edge or, with
    /// `rebuild`, by building it from scratch.
    pub(crate) async fn advance(
        &mut self,
        comm: &Communicator,
        triples: &Triples,
        terms: &Dictionary,
        rebuild: bool,
    ) {
        let mut edges = Vec::new();
        let mut keep = |edge, added| edges.extend((!rebuild).then_some((edge, added)));
        let literals = self.literals;
        let changes = |visit: &mut dyn FnMut(Triple, bool)| {
            triples.for_each_change(|triple, added| {
                if triple.is_edge(literals) {
                    visit(triple, added);
                }
            });
        };
        if self.shape != Shape::Multi {
            self.pairs.apply(comm, self.local_ids.partition(), self.shape, changes, keep).await;
        } else if !rebuild {
            changes(&mut keep);
        }
        self.is_built = true;
        self.rebuilt = rebuild;
        self.appeared.clear();
        self.vanished.clear();
        if rebuild {
            self.build(comm, triples, terms.bound()).await
        } else {
            self.update(comm, triples, edges).await
        }
        if self.labelled {
            self.labels.fetch(comm, terms).await;
        }
        let out = &self.sides[0];
        crate::work::count_rows(if rebuild { out.neighbours.items() } else { out.changes.len() });
        let changes = out.changes.len() + self.appeared.len() + self.vanished.len();
        let counts = [self.local_ids.vertex_count(), out.neighbours.items(), changes];
        self.totals = comm.all_reduce(counts.map(|count| count as u64)).await;
        self.is_fresh = rebuild || (self.is_fresh && self.totals[2] == 0);
    }

    /// Frees the local ids and labels that nothing uses any more.
    pub(crate) fn collect_garbage(&mut self) {
        let mut neighbours = Bitmap::default();
        neighbours.grow(self.local_ids.bound());
        for side in &self.sides {
            for vertex in self.local_ids.vertices() {
                for &local_id in side.neighbours(vertex) {
                    neighbours.insert(local_id);
                }
            }
        }
        self.local_ids.retain(|local_id| neighbours.contains(local_id));
        self.free_unused_labels();
    }

    fn free_unused_labels(&mut self) {
        let mut labels = self.labels.successor();
        for rows in self.sides.iter_mut().flat_map(|side| &mut side.labels) {
            for vertex in self.local_ids.vertices() {
                let row = rows.row_mut(vertex as usize);
                for label in row.iter_mut() {
                    *label = labels.adopt(&self.labels, *label);
                }
            }
        }
        self.labels = labels;
    }
}
