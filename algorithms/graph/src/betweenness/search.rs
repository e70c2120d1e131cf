//! The breadth-first searches, as one worker holds them, and their first run.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Adjacency, Bitmap, Csr, Direction, LocalId};
use tripletide_engine::work;

/// Totals are in fixed point with this unit, so that a dependency can be taken out again exactly.
const UNIT: f64 = (1u64 << 60) as f64;
const MOST_PATHS: f64 = 1e290;
/// A search gets an array once it has reached the own vertices divided by this.
const DENSE_SHARE: usize = 32;

/// What one search knows of one vertex.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Visit {
    /// The distance from the source.
    pub level: u32,
    /// The number of shortest paths from the source.
    pub paths: f64,
    /// The sum of the [shares](Self::share) of its successors, which are its neighbours on the next level.
    pub onward: f64,
}

pub const UNREACHED: Visit = Visit { level: u32::MAX, paths: 0.0, onward: 0.0 };

impl Visit {
    pub fn is_reached(&self) -> bool {
        self.level != UNREACHED.level
    }

    /// How much a predecessor's dependency gains from this vertex, for each path to the predecessor.
    pub fn share(&self) -> f64 {
        1.0 / self.paths + self.onward
    }

    /// Brandes' dependency of the source on this vertex, in fixed point. A source has no `onward`.
    fn dependency(&self) -> i128 {
        if self.onward == 0.0 { 0 } else { (self.paths * self.onward * UNIT) as i128 }
    }
}

/// The visits of own vertices, by local id. Those past the end of the array are in the map.
#[derive(Default)]
pub struct Search {
    dense: Vec<Visit>,
    sparse: HashMap<LocalId, Visit>,
}

impl Search {
    #[inline]
    pub fn get(&self, vertex: LocalId) -> Visit {
        *self.dense.get(vertex as usize).or_else(|| self.sparse.get(&vertex)).unwrap_or(&UNREACHED)
    }

    /// `own` is the number of own vertices, which have the lowest local ids after a build.
    #[inline]
    fn set(&mut self, vertex: LocalId, visit: Visit, own: usize) {
        if let Some(place) = self.dense.get_mut(vertex as usize) {
            *place = visit;
        } else if visit.is_reached() {
            self.sparse.insert(vertex, visit);
            if self.dense.is_empty() && self.sparse.len() > own / DENSE_SHARE {
                self.dense = vec![UNREACHED; own];
                for (vertex, visit) in std::mem::take(&mut self.sparse) {
                    self.set(vertex, visit, own);
                }
            }
        } else {
            self.sparse.remove(&vertex);
        }
    }
}

/// A message in one search: from a vertex to its neighbours, or as a neighbour gets it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Signal<V = LocalId> {
    pub search: u32,
    /// The level of the receivers that it is meant for.
    pub level: u32,
    pub vertex: V,
    pub amount: f64,
}

impl<V> Signal<V> {
    pub fn at<W>(&self, vertex: W) -> Signal<W> {
        Signal { search: self.search, level: self.level, vertex, amount: self.amount }
    }
}

/// Combines the signals to each neighbour.
#[derive(Default)]
pub struct Relay {
    amounts: Vec<f64>,
    pub marks: Bitmap,
}

impl Relay {
    /// Sends `signals`, which should be grouped by search and level, along `sides`. A vertex may `receive` in several
    /// parts. All workers call this together.
    pub async fn send(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        sides: &[Adjacency],
        signals: &[Signal],
        mut receive: impl FnMut(Signal),
    ) {
        let local_ids = csr.local_ids();
        let mut outgoing = comm.outboxes::<Vec<Signal<TermId>>>();
        for group in signals.chunk_by(|a, b| (a.search, a.level) == (b.search, b.level)) {
            let mut messages = 0;
            for side in sides {
                for signal in group {
                    let neighbours = side.neighbours(signal.vertex);
                    messages += neighbours.len();
                    for &neighbour in neighbours {
                        self.amounts[neighbour as usize] += signal.amount;
                        self.marks.insert(neighbour);
                    }
                }
            }
            work::count(group.len(), messages);
            self.marks.drain(|vertex| {
                let signal = Signal {
                    vertex,
                    amount: std::mem::take(&mut self.amounts[vertex as usize]),
                    ..group[0]
                };
                if local_ids.is_vertex(vertex) {
                    receive(signal);
                } else {
                    let term = local_ids.term(vertex);
                    outgoing[local_ids.partition().owner(term)].push(signal.at(term));
                }
            });
        }
        for signal in comm.all_to_all(outgoing).await.into_iter().flatten() {
            receive(signal.at(local_ids.own(signal.vertex)));
        }
    }
}

pub struct Searches {
    pub(super) direction: Direction,
    /// By number.
    pub(super) all: Vec<Search>,
    pub(super) relay: Relay,
    /// Room for the visits of ghosts in one search.
    pub(super) copies: Vec<Visit>,
    /// The sum of the dependencies on each own vertex. It may wrap around in the middle of a repair.
    totals: Vec<i128>,
    changed: Bitmap,
    own: usize,
    has_overflowed: bool,
}

impl Searches {
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            all: Vec::new(),
            relay: Relay::default(),
            copies: Vec::new(),
            totals: Vec::new(),
            changed: Bitmap::default(),
            own: 0,
            has_overflowed: false,
        }
    }

    /// Makes room for the local ids of this epoch.
    pub fn grow(&mut self, csr: &Csr) {
        let bound = csr.local_ids().bound();
        self.own = csr.local_ids().vertex_count();
        self.totals.resize(bound, 0);
        self.changed.grow(bound);
        self.relay.amounts.resize(bound, 0.0);
        self.relay.marks.grow(bound);
    }

    pub fn total(&self, vertex: LocalId) -> f64 {
        self.totals[vertex as usize] as f64 / UNIT
    }

    /// The local ids whose totals may have changed since the last call.
    pub fn take_changed(&mut self) -> Vec<LocalId> {
        self.changed.take()
    }

    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    pub(super) fn get(&self, search: u32, vertex: LocalId) -> Visit {
        self.all[search as usize].get(vertex)
    }

    /// Replaces a visit, also in the total.
    pub(super) fn set(&mut self, search: u32, vertex: LocalId, visit: Visit) {
        self.credit(vertex, visit.dependency().wrapping_sub(self.get(search, vertex).dependency()));
        self.has_overflowed |= visit.paths > MOST_PATHS;
        self.all[search as usize].set(vertex, visit, self.own);
    }

    fn credit(&mut self, vertex: LocalId, amount: i128) {
        if amount != 0 {
            self.totals[vertex as usize] = self.totals[vertex as usize].wrapping_add(amount);
            self.changed.insert(vertex);
        }
    }

    /// Takes a search out of the totals.
    pub fn end(&mut self, search: u32) {
        let Search { dense, sparse } = std::mem::take(&mut self.all[search as usize]);
        for (vertex, visit) in (0..).zip(dense).chain(sparse) {
            self.credit(vertex, visit.dependency().wrapping_neg());
        }
    }

    /// Frees a search that stays in the totals for good.
    pub fn free(&mut self, search: u32) {
        self.all[search as usize] = Search::default();
    }

    /// Runs a search from each of `sources`, under its number: outwards to count paths, and back to sum dependencies.
    pub async fn start(&mut self, comm: &Communicator, csr: &Csr, sources: &[(u32, TermId)]) {
        let bound = sources.iter().map(|it| it.0 as usize + 1).max().unwrap_or(0);
        self.all.resize_with(self.all.len().max(bound), Search::default);
        let mut frontier = Vec::new();
        for &(search, term) in sources.iter().filter(|it| csr.local_ids().partition().owns(it.1)) {
            let vertex = csr.local_ids().own(term);
            self.set(search, vertex, Visit { level: 0, paths: 1.0, onward: 0.0 });
            frontier.push((search, vertex));
        }
        let mut layers = Vec::new();
        let mut signals = Vec::new();
        while comm.any(!frontier.is_empty()).await {
            let level = layers.len() as u32 + 1;
            signals.clear();
            signals.extend(frontier.iter().map(|&(search, vertex)| Signal {
                search,
                level,
                vertex,
                amount: self.get(search, vertex).paths,
            }));
            layers.push(std::mem::take(&mut frontier));
            let reach = |Signal { search, vertex, amount, .. }| {
                let visits = &mut self.all[search as usize];
                let old = visits.get(vertex);
                if old.level >= level {
                    frontier.extend((!old.is_reached()).then_some((search, vertex)));
                    visits.set(
                        vertex,
                        Visit { level, paths: old.paths + amount, onward: 0.0 },
                        self.own,
                    );
                }
            };
            self.relay.send(comm, csr, csr.sending(self.direction), &signals, reach).await;
            frontier.sort_by_key(|it| it.0);
        }
        for (level, layer) in
            (0..layers.len().saturating_sub(1) as u32).zip(layers.into_iter().skip(1)).rev()
        {
            signals.clear();
            for (search, vertex) in layer {
                let visit = self.get(search, vertex);
                self.has_overflowed |= visit.paths > MOST_PATHS;
                self.credit(vertex, visit.dependency());
                signals.push(Signal { search, level, vertex, amount: visit.share() });
            }
            let gain = |Signal { search, vertex, amount, .. }| {
                let visits = &mut self.all[search as usize];
                let old = visits.get(vertex);
                if old.level == level {
                    visits.set(vertex, Visit { onward: old.onward + amount, ..old }, self.own);
                }
            };
            if level > 0 {
                self.relay.send(comm, csr, csr.receiving(self.direction), &signals, gain).await;
            }
        }
    }
}
