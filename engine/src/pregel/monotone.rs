//! The class of programs that keep the best of their messages.
//!
//! The plain rule: a vertex whose value got better sends it along its edges, until none does.
//!
//! Each vertex also remembers its parent, the neighbour whose message it holds. Values only ever
//! change for the strictly better, so parents form trees. An added edge carries one message. A
//! removed edge matters only if it led to a child: then the vertices below it forget their values,
//! ask their neighbours, and the plain rule goes on from there. KickStarter (Vora, Gupta and Xu)
//! works this way.

use differential_dataflow::ExchangeData;

use super::weights::WeightTable;
use super::{Settings, Vertex};
use crate::index::{Direction, Halo, Slot, SlotSet, View};
use crate::mesh::Mesh;
use crate::operator::{Changes, Index, Published};
use crate::terms::TermId;

/// Which of two values a [`Monotone`] program prefers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// The smaller.
    Min,
    /// The larger.
    Max,
}

/// A vertex program in which each vertex ends with the best of its start and its messages.
///
/// [`Self::send`] must obey two laws. A message is never better than the value it came from; a run
/// that breaks this fails. And a better value never gives a worse message.
pub trait Monotone: 'static {
    /// What vertices hold and send. Use [`Float`](crate::Float) for fractions.
    type Value: ExchangeData + Copy;

    /// Which of two values is better.
    fn goal(&self) -> Goal;

    /// The value that a vertex has without any message.
    fn start(&self, vertex: Vertex<'_>) -> Option<Self::Value>;

    /// The message that a vertex with `value` sends along an edge, if any.
    fn send(&self, value: Self::Value, weight: f64) -> Option<Self::Value>;
}

/// How many times the best start spreads alone before all others do.
const HEAD_STARTS: usize = 3;
/// A frontier of at most this many vertices moves on within its worker, ahead of the superstep.
const TRICKLE: usize = 8;
/// A run starts again when repairs cover more than this share of the graph.
const RESTART_SHARE: u64 = 3;

pub(super) struct Run<P: Monotone> {
    program: P,
    index: Index,
    direction: Direction,
    weights: WeightTable,
    /// For a ghost, the best that it is known to hold. That is forgotten after each epoch.
    value: Vec<Option<P::Value>>,
    parent: Vec<TermId>,
    /// Slots whose value got better in this superstep, and those that changed in this epoch.
    improved: SlotSet,
    touched: SlotSet,
    output: Published<P::Value>,
}

impl<P: Monotone> Run<P> {
    pub fn new(program: P, index: Index, settings: Settings) -> Self {
        let (direction, weights) = (settings.direction, WeightTable::new(settings.weights));
        let (value, parent, improved, touched, output) = Default::default();
        Self { program, index, direction, weights, value, parent, improved, touched, output }
    }

    pub async fn epoch(&mut self, mesh: &Mesh) -> Changes<(TermId, P::Value)> {
        let index = self.index.clone();
        let view = &*index.view();
        let slots = view.slots();
        if !view.changed() {
            return Vec::new();
        }
        self.weights.refresh(&index);
        if view.rebuilt() || !self.repair(mesh, view).await {
            self.restart(mesh, view).await;
        }
        let mut values = Vec::new();
        self.touched.drain(|slot| match slots.is_vertex(slot) {
            true => values.push((slots.term(slot), self.value[slot as usize])),
            false => self.value[slot as usize] = None,
        });
        self.output.update(view, values)
    }

    /// Starts from nothing. If every vertex sent its start at once, most messages would soon be
    /// overtaken, so the best start goes first and usually covers most of the graph in one sweep.
    async fn restart(&mut self, mesh: &Mesh, view: &View) {
        (self.value, self.parent, self.improved, self.touched) = Default::default();
        self.grow(view);
        view.slots().vertices().for_each(|vertex| self.reset(view, vertex));
        let mut waiting = self.improved.take();
        for _ in 0..HEAD_STARTS {
            let best = self.best(waiting.iter().map(|&vertex| self.value[vertex as usize]));
            let best = self.best(mesh.gather(best).await.into_iter());
            for vertex in waiting.extract_if(.., |vertex| self.value[*vertex as usize] == best) {
                self.improved.insert(vertex);
            }
            self.spread(mesh, view).await;
            waiting.retain(|&vertex| self.parent[vertex as usize] == TermId::NONE);
        }
        waiting.into_iter().for_each(|vertex| self.improved.insert(vertex));
        self.spread(mesh, view).await;
    }

    /// Follows the epoch's changes. Returns `false` if starting again is cheaper.
    async fn repair(&mut self, mesh: &Mesh, view: &View) -> bool {
        self.grow(view);
        view.vanished().iter().for_each(|&term| self.touched.insert(view.slots().own(term)));
        view.appeared().iter().for_each(|&vertex| self.reset(view, vertex));
        let Some(orphans) = self.orphans(mesh, view).await else { return false };
        self.adopt(mesh, view, &orphans).await;
        for side in view.sending(self.direction) {
            for edge in side.changes().iter().filter(|edge| edge.added) {
                let value = self.value[edge.vertex as usize];
                if let Some(message) = self.message(value, self.weights.of(edge.label)) {
                    self.offer(edge.neighbour, message, view.slots().term(edge.vertex));
                }
            }
        }
        self.spread(mesh, view).await;
        true
    }

    fn grow(&mut self, view: &View) {
        let bound = view.slots().bound();
        self.value.resize(bound, None);
        self.parent.resize(bound, TermId::NONE);
        self.improved.grow(bound);
        self.touched.grow(bound);
    }

    /// Gives a vertex its start, to be sent in the next superstep.
    fn reset(&mut self, view: &View, vertex: Slot) {
        let start = self
            .program
            .start(Vertex { id: view.slots().term(vertex), terms: &self.index.terms() });
        (self.value[vertex as usize], self.parent[vertex as usize]) = (start, TermId::NONE);
        self.touched.insert(vertex);
        if start.is_some() {
            self.improved.insert(vertex);
        }
    }

    /// Resets every vertex whose value came over a removed edge, and returns them.
    async fn orphans(&mut self, mesh: &Mesh, view: &View) -> Option<Vec<Slot>> {
        let (slots, partition) = (view.slots(), view.slots().partition());
        let mut orphans = Vec::new();
        for edge in view.receiving(self.direction).iter().flat_map(|side| side.changes()) {
            let has_twin = || {
                let mut edges =
                    view.receiving(self.direction).iter().flat_map(|s| s.edges(edge.vertex));
                edges.any(|other| other == (edge.neighbour, edge.label))
            };
            let from_parent = self.parent[edge.vertex as usize] == slots.term(edge.neighbour);
            if !edge.added && from_parent && slots.is_vertex(edge.vertex) && !has_twin() {
                self.reset(view, edge.vertex);
                orphans.push(edge.vertex);
            }
        }
        let (mut done, mut volume) = (0, 0);
        let limit = view.size(self.direction) / RESTART_SHARE / mesh.peers() as u64 + 16;
        loop {
            // Each orphan tells its neighbours, and those that are its children become orphans.
            let mut outgoing: Vec<Vec<[TermId; 2]>> = mesh.outboxes();
            while let Some(&orphan) = orphans.get(done).filter(|_| volume <= limit) {
                let term = slots.term(orphan);
                for &slot in view.sending(self.direction).iter().flat_map(|s| s.neighbours(orphan))
                {
                    if !slots.is_vertex(slot) {
                        outgoing[partition.owner(slots.term(slot))].push([slots.term(slot), term]);
                    } else if self.parent[slot as usize] == term {
                        self.reset(view, slot);
                        orphans.push(slot);
                    }
                }
                volume += 1 + view.degree(orphan, Direction::Both) as u64;
                done += 1;
            }
            let status = (outgoing.iter().any(|list| !list.is_empty()), volume > limit);
            let incoming =
                mesh.exchange(outgoing.into_iter().map(|list| (list, status)).collect()).await;
            if incoming.iter().any(|(_, (_, too_many))| *too_many) {
                return None;
            } else if !incoming.iter().any(|(_, (busy, _))| *busy) {
                return Some(orphans);
            }
            for [child, parent] in incoming.into_iter().flat_map(|(list, _)| list) {
                let slot = slots.own(child);
                if self.parent[slot as usize] == parent {
                    self.reset(view, slot);
                    orphans.push(slot);
                }
            }
        }
    }

    /// Offers each orphan the messages of all its neighbours.
    async fn adopt(&mut self, mesh: &Mesh, view: &View, orphans: &[Slot]) {
        let (slots, sides) = (view.slots(), view.receiving(self.direction));
        let neighbours =
            orphans.iter().flat_map(|&v| sides.iter().flat_map(move |s| s.neighbours(v)));
        let mut ghosts: Vec<Slot> =
            neighbours.copied().filter(|&slot| !slots.is_vertex(slot)).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        ghosts.iter().for_each(|&ghost| self.touched.insert(ghost));
        Halo::new(mesh, slots, ghosts).await.share(mesh, &mut self.value).await;
        for &orphan in orphans {
            for (neighbour, label) in sides.iter().flat_map(|side| side.edges(orphan)) {
                let value = self.value[neighbour as usize];
                if let Some(message) = self.message(value, self.weights.of(label)) {
                    self.offer(orphan, message, slots.term(neighbour));
                }
            }
        }
    }

    /// Runs supersteps until no value gets better. One exchange a superstep carries the messages,
    /// and each worker's word on whether it is still busy and whether it wants all to pull.
    async fn spread(&mut self, mesh: &Mesh, view: &View) {
        let (slots, partition) = (view.slots(), view.slots().partition());
        // Pulling stops early at a vertex only where all edges weigh the same.
        let share = if self.weights.is_uniform() { 16 } else { 2 };
        let limit = view.size(self.direction) / share / mesh.peers() as u64 + 16;
        let mut halo = None;
        loop {
            let mut outgoing: Vec<Vec<(TermId, P::Value, TermId)>> = mesh.outboxes();
            let (mut frontier, mut pushed) = (Vec::new(), false);
            let wants_pull = loop {
                self.improved.drain(|slot| {
                    self.touched.insert(slot);
                    let (term, parent) = (slots.term(slot), self.parent[slot as usize]);
                    match self.value[slot as usize] {
                        Some(_) if slots.is_vertex(slot) => frontier.push(slot),
                        value => {
                            outgoing[partition.owner(term)].extend(value.map(|v| (term, v, parent)))
                        }
                    }
                });
                if frontier.is_empty() || (pushed && frontier.len() > TRICKLE) {
                    break false;
                }
                let volume: usize =
                    frontier.iter().map(|&v| 1 + view.degree(v, self.direction)).sum();
                if volume as u64 > limit {
                    break true;
                }
                frontier.drain(..).for_each(|vertex| self.push(view, vertex));
                pushed = true;
            };
            let busy = !frontier.is_empty() || outgoing.iter().any(|list| !list.is_empty());
            frontier.into_iter().for_each(|vertex| self.improved.insert(vertex));
            let outgoing = outgoing.into_iter().map(|list| (list, busy, wants_pull)).collect();
            let (mut busy, mut pull) = (false, false);
            for (messages, is_busy, wants_pull) in mesh.exchange(outgoing).await {
                (busy, pull) = (busy || is_busy, pull || wants_pull);
                messages
                    .into_iter()
                    .for_each(|(to, value, from)| self.offer(slots.own(to), value, from));
            }
            if !busy {
                return;
            } else if pull {
                if halo.is_none() {
                    halo = Some(Halo::new(mesh, slots, slots.ghosts()).await);
                }
                self.pull(mesh, view, halo.as_ref().expect("set above")).await;
            }
        }
    }

    fn push(&mut self, view: &View, vertex: Slot) {
        let (value, term) = (self.value[vertex as usize], view.slots().term(vertex));
        for side in view.sending(self.direction) {
            if !self.weights.is_uniform() {
                for (neighbour, label) in side.edges(vertex) {
                    if let Some(message) = self.message(value, self.weights.of(label)) {
                        self.offer(neighbour, message, term);
                    }
                }
            } else if let Some(message) = self.message(value, 1.0) {
                side.neighbours(vertex).iter().for_each(|&to| self.offer(to, message, term));
            }
        }
    }

    /// A superstep in which each vertex looks through its neighbours for members of the frontier.
    /// It stops as soon as it has the best message that the frontier can give.
    async fn pull(&mut self, mesh: &Mesh, view: &View, halo: &Halo) {
        let slots = view.slots();
        let mut frontier = vec![None; slots.bound()];
        self.improved.drain(|vertex| {
            self.touched.insert(vertex);
            frontier[vertex as usize] = self.value[vertex as usize];
        });
        let best = self.best(frontier.iter().copied());
        let best = self.best(mesh.gather(best).await.into_iter());
        halo.share(mesh, &mut frontier).await;
        let bound = if self.weights.is_uniform() { self.message(best, 1.0) } else { best };
        let Some(bound) = bound else { return };
        for vertex in slots.vertices() {
            'edges: for side in view.receiving(self.direction) {
                if !self.beats(bound, self.value[vertex as usize]) {
                    break;
                }
                for (neighbour, label) in side.edges(vertex) {
                    if let Some(message) =
                        self.message(frontier[neighbour as usize], self.weights.of(label))
                        && self.beats(message, self.value[vertex as usize])
                    {
                        self.offer(vertex, message, slots.term(neighbour));
                        if message == bound {
                            break 'edges;
                        }
                    }
                }
            }
        }
    }

    #[inline]
    fn message(&self, value: Option<P::Value>, weight: f64) -> Option<P::Value> {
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

    #[inline]
    fn offer(&mut self, slot: Slot, message: P::Value, from: TermId) {
        if self.beats(message, self.value[slot as usize]) {
            (self.value[slot as usize], self.parent[slot as usize]) = (Some(message), from);
            self.improved.insert(slot);
        }
    }

    #[inline]
    fn beats(&self, value: P::Value, other: Option<P::Value>) -> bool {
        other.is_none_or(|other| match self.program.goal() {
            Goal::Min => value < other,
            Goal::Max => value > other,
        })
    }

    fn best(&self, values: impl Iterator<Item = Option<P::Value>>) -> Option<P::Value> {
        values
            .flatten()
            .fold(None, |best, value| if self.beats(value, best) { Some(value) } else { best })
    }
}
