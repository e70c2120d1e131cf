//! Core numbers.
//!
//! The core number of a vertex is the largest `k` for which it lies in a subgraph where every
//! vertex has at least `k` distinct neighbours. Directions, parallel edges and self-loops do not
//! count.
//!
//! Vertices are kept in a valid peeling order, as in the order-based core maintenance of Zhang, Yu,
//! Zhang and Qin. The core numbers are correct when every vertex with number `k` meets two
//! conditions:
//!
//! 1. At least `k` of its neighbours have a number of `k` or more. So no number is too high.
//! 2. At most `k` of its neighbours come after it in the order. So no number is too low.
//!
//! A vertex that fails the first condition *falls* to the highest number that its neighbours
//! support, and goes last among the vertices with that number. A vertex that fails the second
//! *rises* to the next number, and goes first among the vertices with that number; if that is too
//! high, it falls back. The first answer is computed by ordinary peeling. Most edge changes break
//! neither condition, and cost the degrees of their two ends.

use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Bitmap, Combiner, Csr, LocalId, sync_ghosts};
use tripletide_engine::operator::{self, GraphIndex, Published};
use tripletide_engine::sink::Table;
use tripletide_engine::work;
use tripletide_engine::{Analysis, Collection, Graph};

use crate::neighbourhoods::{Neighbourhoods, PairChange};

/// Core numbers, with the columns `vertex` and `core`.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Cores {}

impl Cores {
    /// Each vertex with its core number.
    pub fn cores<'scope>(&self, graph: &Graph<'scope>) -> Collection<'scope, (TermId, u32)> {
        let index = GraphIndex::of(graph);
        let mut order = Order::default();
        let mut published = Published::default();
        operator::each_epoch(graph, "Cores", async move |comm| {
            let csr = &*index.csr();
            let changes = order.neighbourhoods.advance(csr);
            if csr.rebuilt() || !order.repair(comm, csr, &changes).await {
                order.restart(comm, csr).await;
            }
            let moved = order
                .moved
                .take()
                .into_iter()
                .filter(|&local_id| csr.local_ids().is_vertex(local_id));
            published
                .update(csr, moved.collect(), |vertex| Some(core(order.places[vertex as usize])))
        })
    }
}

impl Analysis for Cores {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        Table::new(["vertex", "core"], self.cores(graph))
    }

    fn reads_triples(&self) -> bool {
        false
    }
}

/// A repair is abandoned once its work exceeds this many scans of all adjacency lists.
const MOST_PASSES: u64 = 4;

/// A position in the peeling order: the core number in the high bits, and a timestamp in the low
/// `TIME_BITS`. Ties are broken by term id.
type Place = u64;
const TIME_BITS: u32 = 40;
/// The zero of timestamps. Rising vertices get times below it, and peeled or falling ones above.
const MIDDLE: u64 = 1 << (TIME_BITS - 1);

fn place(core: usize, time: u64) -> Place {
    (core as u64).min(u64::MAX >> TIME_BITS) << TIME_BITS | time
}

#[inline]
fn core(place: Place) -> u32 {
    (place >> TIME_BITS) as u32
}

/// The two conditions, each named for what a vertex does when it fails it.
#[derive(Clone, Copy, PartialEq)]
enum Move {
    Fall,
    Rise,
}

/// The peeling order, and the state for repairing it.
#[derive(Default)]
struct Order {
    neighbourhoods: Neighbourhoods,
    /// The position of each own vertex and ghost, by local id.
    places: Vec<Place>,
    /// For each condition, a lower bound on each vertex's slack: how many neighbours it has to
    /// spare. Only changes that reduce the slack are counted. A vertex rescans its neighbours when
    /// the bound goes below zero.
    spare: [Vec<i32>; 2],
    /// For each condition, the vertices whose slack went below zero and that must be rechecked.
    suspects: [Bitmap; 2],
    /// For each vertex, how many of its neighbours were peeled or moved past it in this superstep.
    passed: Combiner<i32>,
    /// The vertices whose position was set in this epoch.
    moved: Bitmap,
    /// The vertices that have risen since the last phase of falls.
    risen: Bitmap,
    /// The number of supersteps so far. `MIDDLE` minus or plus the clock gives a timestamp before
    /// or after all others.
    clock: u64,
    /// The number of neighbours that all workers have scanned in this epoch's repair.
    work: u64,
    histogram: Vec<u32>,
}

impl Order {
    /// Recomputes the order by peeling: for each `k` in turn, repeatedly removes the vertices with
    /// at most `k` neighbours left.
    ///
    /// A vertex's remaining degree when round `k` begins gives its slack for the first condition.
    /// Its remaining degree when it is removed gives its slack for the second.
    async fn restart(&mut self, comm: &Communicator, csr: &Csr) {
        *self =
            Self { neighbourhoods: std::mem::take(&mut self.neighbourhoods), ..Self::default() };
        self.grow(csr);
        let local_ids = csr.local_ids();
        let mut waiting: Vec<LocalId> = local_ids.vertices().collect();
        let degree = |local_id| self.neighbourhoods.of(local_id).len() as i32;
        let mut left: Vec<i32> = (0..local_ids.bound() as LocalId).map(degree).collect();
        loop {
            let fewest = waiting.iter().map(|&vertex| left[vertex as usize]).min();
            let Some(number) = comm.all_gather(fewest).await.into_iter().flatten().min() else {
                break;
            };
            let mut leaving = Vec::new();
            for &vertex in &waiting {
                self.spare[Move::Fall as usize][vertex as usize] = left[vertex as usize] - number;
                if left[vertex as usize] == number {
                    leaving.push(vertex);
                }
            }
            while comm.any(!leaving.is_empty()).await {
                self.clock += 1;
                for vertex in leaving.drain(..) {
                    self.places[vertex as usize] = place(number as usize, MIDDLE + self.clock);
                    self.spare[Move::Rise as usize][vertex as usize] =
                        number - left[vertex as usize];
                    self.moved.insert(vertex);
                    let neighbours = self.neighbourhoods.of(vertex);
                    work::count(1, neighbours.len());
                    for n in neighbours {
                        self.passed.add(n.local_id(), 1);
                    }
                }
                for (vertex, gone) in self.passed.collect(comm, local_ids).await {
                    let left = &mut left[vertex as usize];
                    if *left > number && *left - gone <= number {
                        leaving.push(vertex);
                    }
                    *left -= gone;
                }
            }
            waiting.retain(|&vertex| left[vertex as usize] > number);
        }
        self.sync_ghosts(comm, csr, &local_ids.vertices().collect::<Vec<_>>()).await;
    }

    /// Restores both conditions after `changes`. Gives up and returns `false` once the repair has
    /// cost several times as much as a restart.
    async fn repair(&mut self, comm: &Communicator, csr: &Csr, changes: &[PairChange]) -> bool {
        self.grow(csr);
        self.work = 0;
        for &vertex in csr.appeared() {
            self.places[vertex as usize] = place(0, MIDDLE);
            for spare in &mut self.spare {
                spare[vertex as usize] = 0;
            }
            self.moved.insert(vertex);
        }
        self.sync_ghosts(comm, csr, &csr.touched()).await;
        for &PairChange { vertex, neighbour, directions } in changes {
            let [here, there] = [vertex, neighbour].map(|local_id| self.places[local_id as usize]);
            match directions {
                [0, _] if self.comes_after(csr, neighbour, vertex, here) => {
                    self.reduce_slack(Move::Rise, vertex, 1)
                }
                [_, 0] if core(there) >= core(here) => self.reduce_slack(Move::Fall, vertex, 1),
                _ => {}
            }
        }
        while self.work <= MOST_PASSES * 2 * csr.edge_count() {
            self.settle(comm, csr, Move::Fall).await;
            for vertex in self.risen.take() {
                self.reduce_slack(Move::Rise, vertex, 0);
            }
            if !self.settle(comm, csr, Move::Rise).await {
                return true;
            }
        }
        false
    }

    fn grow(&mut self, csr: &Csr) {
        let bound = csr.local_ids().bound();
        self.places.resize(bound, 0);
        for spare in &mut self.spare {
            spare.resize(bound, 0);
        }
        self.suspects
            .iter_mut()
            .chain([&mut self.moved, &mut self.risen])
            .for_each(|set| set.grow(bound));
        self.passed.grow(csr.local_ids());
    }

    /// Runs supersteps of one kind of move until no vertex moves. Returns whether any vertex moved.
    async fn settle(&mut self, comm: &Communicator, csr: &Csr, kind: Move) -> bool {
        let start = self.clock;
        loop {
            let mut moves = Vec::new();
            let mut work = 0;
            for vertex in self.suspects[kind as usize].take() {
                if csr.local_ids().is_vertex(vertex)
                    && !(kind == Move::Rise && self.risen.contains(vertex))
                {
                    work += self.neighbourhoods.of(vertex).len() as u64;
                    moves.extend(self.examine(csr, vertex, kind).map(|place| (vertex, place)));
                }
            }
            let [movers, work] = comm.all_reduce([moves.len() as u64, work]).await;
            self.work += work;
            if movers == 0 {
                return self.clock > start;
            }
            self.clock += 1;
            for (vertex, place) in &mut moves {
                std::mem::swap(place, &mut self.places[*vertex as usize])
            }
            self.sync_ghosts(
                comm,
                csr,
                &moves.iter().map(|&(vertex, _)| vertex).collect::<Vec<_>>(),
            )
            .await;
            for (vertex, old) in moves {
                self.arrive(csr, vertex, old, kind);
            }
            for (vertex, count) in self.passed.collect(comm, csr.local_ids()).await {
                self.reduce_slack(kind, vertex, count);
            }
        }
    }

    /// Checks one condition for `vertex`, and returns its new position if the condition fails.
    fn examine(&mut self, csr: &Csr, vertex: LocalId, kind: Move) -> Option<Place> {
        let here = self.places[vertex as usize];
        let neighbours = self.neighbourhoods.of(vertex);
        work::count(1, neighbours.len());
        let own = core(here) as usize;
        if kind == Move::Rise {
            let later = neighbours
                .iter()
                .filter(|n| self.comes_after(csr, n.local_id(), vertex, here))
                .count();
            self.spare[kind as usize][vertex as usize] = own as i32 - later as i32;
            return (later > own).then(|| place(own + 1, MIDDLE - self.clock - 1));
        }
        self.histogram.clear();
        self.histogram.resize(own + 1, 0);
        for n in neighbours {
            self.histogram[own.min(core(self.places[n.local_id() as usize]) as usize)] += 1
        }
        self.spare[kind as usize][vertex as usize] = self.histogram[own] as i32 - own as i32;
        let mut at_least = 0;
        let held = (0..=own).rev().find(|&number| {
            at_least += self.histogram[number] as usize;
            at_least >= number
        })?;
        (held < own).then(|| place(held, MIDDLE + self.clock + 1))
    }

    /// Recomputes the slack of a vertex that has moved from `old`, and records the neighbours that
    /// it moved past, which each lose one unit of slack.
    fn arrive(&mut self, csr: &Csr, vertex: LocalId, old: Place, kind: Move) {
        let new = self.places[vertex as usize];
        let mut peers = 0;
        let mut later = 0;
        for local_id in self.neighbourhoods.of(vertex).iter().map(|n| n.local_id()) {
            let theirs = core(self.places[local_id as usize]);
            let is_later = self.comes_after(csr, local_id, vertex, new);
            peers += i32::from(theirs >= core(new));
            later += i32::from(is_later);
            let is_passed = match kind {
                Move::Fall => core(new) < theirs && theirs <= core(old),
                Move::Rise => !is_later && self.comes_after(csr, local_id, vertex, old),
            };
            if is_passed {
                self.passed.add(local_id, 1);
            }
        }
        self.moved.insert(vertex);
        if kind == Move::Rise {
            self.risen.insert(vertex);
        }
        for (kind, spare) in
            [(Move::Fall, peers - core(new) as i32), (Move::Rise, core(new) as i32 - later)]
        {
            self.spare[kind as usize][vertex as usize] = spare;
            self.reduce_slack(kind, vertex, 0);
        }
    }

    /// Reduces a vertex's slack by `count`, and queues the vertex for a recheck if it is negative.
    fn reduce_slack(&mut self, kind: Move, vertex: LocalId, count: i32) {
        let spare = &mut self.spare[kind as usize][vertex as usize];
        *spare -= count;
        if *spare < 0 {
            self.suspects[kind as usize].insert(vertex);
        }
    }

    /// Whether `local_id` comes after `vertex` in the order, if `vertex` is at `place`.
    #[inline]
    fn comes_after(&self, csr: &Csr, local_id: LocalId, vertex: LocalId, place: Place) -> bool {
        match self.places[local_id as usize] {
            theirs if theirs == place => {
                csr.local_ids().term(local_id) > csr.local_ids().term(vertex)
            }
            theirs => theirs > place,
        }
    }

    async fn sync_ghosts(&mut self, comm: &Communicator, csr: &Csr, vertices: &[LocalId]) {
        for (ghost, place) in
            sync_ghosts(comm, csr, vertices, |vertex| self.places[vertex as usize]).await
        {
            self.places[ghost as usize] = place;
        }
    }
}
