//! Propagates values along edges until none improves.

use std::num::NonZeroU64;

use super::{Goal, Monotone};
use crate::comm::Communicator;
use crate::dictionary::{Dictionary, TermId};
use crate::graph::{Bitmap, Csr, Direction, LocalId};
use crate::operator::GraphIndex;
use crate::pregel::weights::WeightTable;
use crate::pregel::{Vertex, Weights};
use crate::work;
use crate::work::Trace;

/// How many of the best start values propagate one at a time, before all the others start together.
const HEAD_STARTS: usize = 3;
/// A worker keeps expanding a frontier of at most this many vertices locally, without waiting for
/// the next superstep.
const LOCAL_FRONTIER_LIMIT: usize = 8;

/// The state of a monotone program on one worker.
///
/// Vertices may be assigned to zones. A vertex then accepts messages only from its own zone.
pub struct Propagation<P: Monotone> {
    program: P,
    index: GraphIndex,
    pub(super) direction: Direction,
    pub(super) weights: WeightTable,
    /// The value of each owned vertex. For a ghost, the best value that it is known to hold, which
    /// is cleared after each epoch.
    pub(super) value: Vec<Option<P::Value>>,
    /// The neighbour that each value came from, or [`TermId::NONE`] for a start value.
    pub(super) parent: Vec<TermId>,
    /// The local ids whose value improved in this superstep.
    pub(super) improved: Bitmap,
    /// The local ids whose value changed in this epoch.
    pub(super) touched: Bitmap,
    /// The zone of each local id. Empty if zones are not used.
    zones: Vec<Option<NonZeroU64>>,
    /// The owned vertices to reset as orphans, because their zone changed in this epoch or their
    /// checkpointed value is no longer valid.
    pub(super) moved: Vec<LocalId>,
    pub(super) started: bool,
    pub(super) supersteps: u32,
    pub(super) trace: Trace,
}

impl<P: Monotone> Propagation<P> {
    /// Sets up `program` with no values yet. If `weights` is given, `index` must keep edge labels.
    pub fn new(
        program: P,
        index: GraphIndex,
        direction: Direction,
        weights: Option<Weights>,
    ) -> Self {
        let weights = WeightTable::new(weights);
        Self {
            program,
            index,
            direction,
            weights,
            value: Default::default(),
            parent: Default::default(),
            improved: Default::default(),
            touched: Default::default(),
            zones: Default::default(),
            moved: Default::default(),
            started: Default::default(),
            supersteps: 0,
            trace: Trace::default(),
        }
    }

    /// Assigns an owned vertex or a ghost to a zone. A vertex whose zone is `None` has no value. A
    /// caller that uses zones must assign every vertex and ghost that an epoch touches before it
    /// calls [`Self::advance`].
    pub fn assign(&mut self, csr: &Csr, local_id: LocalId, zone: Option<NonZeroU64>) {
        self.zones.resize(csr.local_ids().bound(), None);
        if std::mem::replace(&mut self.zones[local_id as usize], zone) != zone
            && csr.local_ids().is_vertex(local_id)
        {
            self.moved.push(local_id);
        }
    }

    /// Brings the values up to date, and returns the owned vertices whose value may have changed.
    pub async fn advance(&mut self, comm: &Communicator) -> Vec<LocalId> {
        if let Some(vertices) = self.try_advance(comm).await {
            return vertices;
        }
        let index = self.index.clone();
        self.restart(comm, &index.csr()).await;
        self.take_touched(&index.csr())
    }

    /// Like [`Self::advance`], but gives up on a repair that would cost more than a new start.
    /// After `None`, which all workers get alike, the values mean nothing.
    pub async fn try_advance(&mut self, comm: &Communicator) -> Option<Vec<LocalId>> {
        let index = self.index.clone();
        let csr = &*index.csr();
        self.weights.refresh(&index);
        self.supersteps = 0;
        let is_first = !std::mem::replace(&mut self.started, true);
        if is_first || csr.rebuilt() {
            self.restart(comm, csr).await;
        } else if !self.repair(comm, csr).await {
            return None;
        }
        Some(self.take_touched(csr))
    }

    /// Returns the owned vertices touched in this epoch, and clears the values of touched ghosts.
    pub(super) fn take_touched(&mut self, csr: &Csr) -> Vec<LocalId> {
        let mut vertices = Vec::with_capacity(self.touched.most());
        self.touched.drain(|local_id| {
            if csr.local_ids().is_vertex(local_id) {
                vertices.push(local_id)
            } else {
                self.value[local_id as usize] = None
            }
        });
        vertices
    }

    /// The value of a vertex that this worker owns.
    #[inline]
    pub fn value(&self, vertex: LocalId) -> Option<P::Value> {
        self.value[vertex as usize]
    }

    pub(super) fn count_superstep(&mut self) {
        self.supersteps += 1;
        self.trace.lap();
    }

    /// How many supersteps the last epoch took.
    pub fn supersteps(&self) -> u32 {
        self.supersteps
    }

    /// Recomputes all values from scratch.
    ///
    /// The plain rule has every vertex send its start value at once, but most of those messages
    /// would soon be superseded. So the best start value propagates first, and usually covers most
    /// of the graph in one traversal.
    async fn restart(&mut self, comm: &Communicator, csr: &Csr) {
        (self.value, self.parent, self.improved, self.touched, self.moved) = Default::default();
        self.grow(csr);
        let index = self.index.clone();
        let mut waiting = Vec::with_capacity(csr.local_ids().vertex_count());
        let terms = index.dictionary();
        csr.local_ids().vertices().for_each(|vertex| {
            self.value[vertex as usize] = self.start(csr, &terms, vertex);
            waiting.extend(self.value(vertex).map(|_| vertex));
        });
        self.touched = csr.local_ids().vertex_set();
        work::count(csr.local_ids().vertex_count(), 0);
        for _ in 0..HEAD_STARTS {
            let own = self.best(waiting.iter().map(|&vertex| self.value(vertex)));
            let first = self.best(comm.all_gather(own).await.into_iter());
            let starters = waiting.extract_if(.., |vertex| self.value[*vertex as usize] == first);
            starters.for_each(|vertex| self.improved.insert(vertex));
            self.propagate(comm, csr).await;
            waiting.retain(|&vertex| self.parent[vertex as usize] == TermId::NONE);
        }
        for vertex in waiting {
            self.improved.insert(vertex);
        }
        self.propagate(comm, csr).await;
    }

    pub(super) fn grow(&mut self, csr: &Csr) {
        let bound = csr.local_ids().bound();
        self.value.resize(bound, None);
        self.parent.resize(bound, TermId::NONE);
        self.improved.grow(bound);
        self.touched.grow(bound);
    }

    /// Resets a vertex to its start value, which it sends in the next superstep.
    pub(super) fn reset(&mut self, csr: &Csr, vertex: LocalId) {
        let start = self.start(csr, &self.index.dictionary(), vertex);
        self.value[vertex as usize] = start;
        self.parent[vertex as usize] = TermId::NONE;
        self.touched.insert(vertex);
        if start.is_some() {
            self.improved.insert(vertex);
        }
    }

    #[inline]
    fn start(&self, csr: &Csr, terms: &Dictionary, vertex: LocalId) -> Option<P::Value> {
        let named = Vertex { id: csr.local_ids().term(vertex), dictionary: terms };
        self.is_in_play(vertex).then(|| self.program.start(named)).flatten()
    }

    /// Runs supersteps until no value improves. Each superstep has one all-to-all exchange, which
    /// carries the messages and two flags per worker: whether it is still busy, and whether it
    /// wants all workers to pull.
    pub(super) async fn propagate(&mut self, comm: &Communicator, csr: &Csr) {
        let local_ids = csr.local_ids();
        let partition = csr.local_ids().partition();
        // Pull sooner on an unweighted graph, where a vertex can stop scanning its edges early.
        let share = if self.weights.is_uniform() { 32 } else { 2 };
        let limit = csr.size(self.direction) / share / comm.peers() as u64 + 16;
        let mut halo = None;
        loop {
            let mut outgoing: Vec<Vec<(TermId, P::Value, TermId)>> = comm.outboxes();
            let mut frontier = Vec::with_capacity(self.improved.most());
            let mut pushed = false;
            let wants_pull = loop {
                self.improved.drain(|local_id| {
                    self.touched.insert(local_id);
                    match self.value[local_id as usize] {
                        Some(_) if local_ids.is_vertex(local_id) => frontier.push(local_id),
                        Some(value) => {
                            let term = local_ids.term(local_id);
                            let parent = self.parent[local_id as usize];
                            outgoing[partition.owner(term)].push((term, value, parent));
                        }
                        None => {}
                    }
                });
                if frontier.is_empty() || (pushed && frontier.len() > LOCAL_FRONTIER_LIMIT) {
                    break false;
                }
                let mut degrees = frontier.iter().map(|&v| csr.degree(v, self.direction) as u64);
                if degrees.try_fold(limit, |left, degree| left.checked_sub(1 + degree)).is_none() {
                    break true;
                }
                for vertex in frontier.drain(..) {
                    self.push(csr, vertex);
                }
                pushed = true;
            };
            let busy = !frontier.is_empty() || outgoing.iter().any(|list| !list.is_empty());
            let outgoing = outgoing.into_iter().map(|list| (list, busy, wants_pull)).collect();
            let mut busy = false;
            let mut pull = false;
            for (messages, is_busy, wants_pull) in comm.all_to_all(outgoing).await {
                busy = busy || is_busy;
                pull = pull || wants_pull;
                for (to, value, from) in messages {
                    self.accept(local_ids.own(to), value, from);
                }
            }
            if !busy {
                return;
            }
            self.count_superstep();
            if pull {
                self.improved.drain(|vertex| self.touched.insert(*frontier.push_mut(vertex)));
                self.pull(comm, csr, &frontier, &mut halo).await;
            } else {
                for vertex in frontier {
                    self.improved.insert(vertex);
                }
            }
        }
    }

    /// Sends the value of `vertex` along its edges.
    fn push(&mut self, csr: &Csr, vertex: LocalId) {
        let value = self.value[vertex as usize];
        work::count(1, csr.degree(vertex, self.direction));
        for side in csr.sending(self.direction) {
            if !self.weights.is_uniform() {
                for (neighbour, label) in side.edges(vertex) {
                    if let Some(message) = self.message(value, self.weights.of(label)) {
                        self.offer(csr, vertex, neighbour, message);
                    }
                }
            } else if let Some(message) = self.message(value, 1.0) {
                for &to in side.neighbours(vertex) {
                    self.offer(csr, vertex, to, message);
                }
            }
        }
    }

    /// The message that `value` sends along an edge. Fails the run if it is better than `value`.
    #[inline]
    pub(super) fn message(&self, value: Option<P::Value>, weight: f64) -> Option<P::Value> {
        let message = self.program.send(value?, weight)?;
        if self.beats(message, value) {
            self.refuse(value, message, weight);
            return None;
        }
        Some(message)
    }

    #[cold]
    fn refuse(&self, value: Option<P::Value>, message: P::Value, weight: f64) {
        let value = value.map(|value| format!("{value:?}")).unwrap_or_default();
        self.index.fail(format!(
            "an edge of weight {weight} turned {value} into the better {message:?}, \
             which a min or max program must never do; check the weights and the program"
        ));
    }

    /// Delivers `message` if it improves the value of `to` and both ends are in the same zone.
    #[inline]
    pub(super) fn offer(&mut self, csr: &Csr, from: LocalId, to: LocalId, message: P::Value) {
        if self.beats(message, self.value[to as usize]) && self.is_open(from, to) {
            self.accept(to, message, csr.local_ids().term(from));
        }
    }

    /// Whether both ends of an edge are in one zone.
    #[inline]
    pub(super) fn is_open(&self, from: LocalId, to: LocalId) -> bool {
        self.zones.get(from as usize) == self.zones.get(to as usize)
    }

    /// Whether `vertex` can have a value: it is in a zone, or zones are not used.
    #[inline]
    pub(super) fn is_in_play(&self, vertex: LocalId) -> bool {
        self.zones.get(vertex as usize) != Some(&None)
    }

    #[inline]
    fn accept(&mut self, local_id: LocalId, message: P::Value, from: TermId) {
        if self.beats(message, self.value[local_id as usize]) {
            self.value[local_id as usize] = Some(message);
            self.parent[local_id as usize] = from;
            self.improved.insert(local_id);
        }
    }

    /// Whether `value` is strictly better than `other`. Any value beats `None`.
    #[inline]
    pub(super) fn beats(&self, value: P::Value, other: Option<P::Value>) -> bool {
        other.is_none_or(|other| match self.program.goal() {
            Goal::Min => value < other,
            Goal::Max => value > other,
        })
    }

    pub(super) fn best(&self, values: impl Iterator<Item = Option<P::Value>>) -> Option<P::Value> {
        values.flatten().reduce(|a, b| self.program.goal().best(a, b))
    }
}
