//! Repairs searches after a change, in the manner of Ramalingam and Reps.
//!
//! Vertices that have lost all their predecessors are cut off. Then levels and numbers of paths are settled outwards,
//! and dependencies inwards. A vertex always computes its numbers anew from its neighbours', so no error builds up.

use std::collections::BTreeMap;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::graph::{Adjacency, Csr, LocalId};
use tripletide_engine::{distinct, work};

use super::search::{Searches, Signal, UNREACHED, Visit};

/// An own vertex in the search with some number.
type Place = (u32, LocalId);

/// The places to visit, by level.
#[derive(Default)]
struct Agenda(BTreeMap<u32, Vec<Place>>);

impl Agenda {
    fn add(&mut self, level: u32, place: Place) {
        self.0.entry(level).or_default().push(place);
    }

    /// The own places on the lowest level, or else the highest, that any worker has.
    async fn next(&mut self, comm: &Communicator, is_outwards: bool) -> Option<Vec<Place>> {
        let own = if is_outwards { self.0.first_key_value() } else { self.0.last_key_value() };
        let levels = comm.all_gather(own.map(|it| *it.0)).await.into_iter().flatten();
        let level = if is_outwards { levels.min() } else { levels.max() }?;
        Some(distinct(self.0.remove(&level).unwrap_or_default()))
    }
}

/// What a repair has still to do.
#[derive(Default)]
struct Repair {
    /// They may have lost their last predecessor.
    doubtful: Vec<Place>,
    /// Their levels or paths may be wrong.
    outwards: Agenda,
    /// Their dependencies may be wrong.
    inwards: Vec<Place>,
    /// From vertices whose levels or paths have changed, for their old and new predecessors.
    news: Vec<Signal>,
}

/// A signal without an amount, for the neighbours of `place` on `level`.
fn notice((search, vertex): Place, level: u32) -> Signal {
    Signal { search, level, vertex, amount: 0.0 }
}

impl Searches {
    /// Applies this epoch's changes to the searches with `numbers`.
    pub async fn repair(&mut self, comm: &Communicator, csr: &Csr, numbers: &[u32]) {
        let mut repair = self.find_changes(comm, csr, numbers).await;
        if comm.any(!repair.inwards.is_empty()).await {
            self.cut_off(comm, csr, &mut repair).await;
            self.settle_paths(comm, csr, &mut repair).await;
            self.settle_dependencies(comm, csr, repair).await;
        }
    }

    /// Finds the changed edges that are or were on a shortest path.
    async fn find_changes(&self, comm: &Communicator, csr: &Csr, numbers: &[u32]) -> Repair {
        let local_ids = csr.local_ids();
        let owner = |term: TermId| local_ids.partition().owner(term);
        let mut edges = Vec::new();
        for edge in csr.sending(self.direction).iter().flat_map(Adjacency::changes) {
            let ends = [edge.vertex, edge.neighbour].map(|end| local_ids.term(end));
            let visits = numbers.iter().map(|&search| (search, self.get(search, edge.vertex)));
            edges.extend(
                visits
                    .filter(|it| it.1.is_reached())
                    .map(|(search, visit)| (search, visit.level + 1, ends, edge.added)),
            );
            work::count(0, numbers.len());
        }
        let mut repair = Repair::default();
        let mut tails = Vec::new();
        for (search, level, [tail, head], added) in comm.route(edges, |edge| owner(edge.2[1])).await
        {
            let head = local_ids.own(head);
            let old = self.get(search, head).level;
            if added && old >= level {
                repair.outwards.add(level, (search, head));
            } else if !added && old == level {
                repair.doubtful.push((search, head));
            } else {
                continue;
            }
            tails.push((search, tail));
        }
        let tails = comm.route(tails, |it| owner(it.1)).await;
        repair.inwards =
            tails.into_iter().map(|(search, tail)| (search, local_ids.own(tail))).collect();
        repair
    }

    /// For each of the sorted `places`, folds the visits of its neighbours along `sides` into `start` of its own visit.
    async fn pull<T>(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        sides: &[Adjacency],
        places: &[Place],
        start: impl Fn(Visit) -> T,
        fold: impl Fn(&mut T, Visit),
    ) -> Vec<T> {
        let local_ids = csr.local_ids();
        let neighbours =
            |vertex| sides.iter().flat_map(move |side| side.neighbours(vertex)).copied();
        let groups = || places.chunk_by(|a, b| a.0 == b.0);
        let mut ghosts = Vec::new();
        for group in groups() {
            let far =
                group.iter().flat_map(|it| neighbours(it.1)).filter(|&it| !local_ids.is_vertex(it));
            far.for_each(|ghost| self.relay.marks.insert(ghost));
            self.relay.marks.drain(|ghost| ghosts.push((group[0].0, ghost)));
        }
        let questions = Vec::from_iter(
            ghosts.iter().map(|&(search, ghost)| [search, bytemuck::cast(local_ids.term(ghost))]),
        );
        let term = bytemuck::cast::<u32, TermId>;
        let answer = |[search, bits]: [u32; 2]| self.get(search, local_ids.own(term(bits)));
        let answers =
            comm.ask(&questions, |it| local_ids.partition().owner(term(it[1])), answer).await;
        let mut answers = ghosts.into_iter().zip(answers).peekable();
        self.copies.resize(local_ids.bound(), UNREACHED);
        let mut results = Vec::with_capacity(places.len());
        for group in groups() {
            while let Some(((_, ghost), visit)) = answers.next_if(|it| it.0.0 == group[0].0) {
                self.copies[ghost as usize] = visit;
            }
            let search = &self.all[group[0].0 as usize];
            let visit = |it: LocalId| {
                if local_ids.is_vertex(it) { search.get(it) } else { self.copies[it as usize] }
            };
            for &(_, vertex) in group {
                let mut result = start(search.get(vertex));
                neighbours(vertex).for_each(|neighbour| fold(&mut result, visit(neighbour)));
                work::count(1, sides.iter().map(|side| side.neighbours(vertex).len()).sum());
                results.push(result);
            }
        }
        results
    }

    /// Sends the `notices` along `sides`. Returns the signals whose receiver `is_meant` by its visit and their level.
    async fn notify(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        sides: &[Adjacency],
        mut notices: Vec<Signal>,
        is_meant: fn(Visit, u32) -> bool,
    ) -> Vec<Signal> {
        notices.sort_by_key(|it| (it.search, it.level));
        let mut meant = Vec::new();
        let receive = |it: Signal| {
            meant.extend(
                is_meant(self.all[it.search as usize].get(it.vertex), it.level).then_some(it),
            )
        };
        self.relay.send(comm, csr, sides, &notices, receive).await;
        meant
    }

    /// Afterwards, each vertex that is reached has a neighbour on a lower level, so no level is too low.
    async fn cut_off(&mut self, comm: &Communicator, csr: &Csr, repair: &mut Repair) {
        while comm.any(!repair.doubtful.is_empty()).await {
            let places = distinct(std::mem::take(&mut repair.doubtful));
            let lowest = |it: &mut [u32; 2], visit: Visit| it[1] = it[1].min(visit.level);
            let levels = self
                .pull(
                    comm,
                    csr,
                    csr.receiving(self.direction),
                    &places,
                    |own| [own.level, UNREACHED.level],
                    lowest,
                )
                .await;
            let mut notices = Vec::new();
            for (place, [level, lowest]) in places.into_iter().zip(levels) {
                repair.outwards.add(level, place);
                if lowest >= level {
                    self.set(place.0, place.1, UNREACHED);
                    repair.news.push(notice(place, level - 1));
                    notices.push(notice(place, level + 1));
                }
            }
            let is_below = |visit: Visit, level| visit.is_reached() && visit.level >= level;
            let below =
                self.notify(comm, csr, csr.sending(self.direction), notices, is_below).await;
            repair.doubtful.extend(below.into_iter().map(|it| (it.search, it.vertex)));
        }
    }

    async fn settle_paths(&mut self, comm: &Communicator, csr: &Csr, repair: &mut Repair) {
        while let Some(places) = repair.outwards.next(comm, true).await {
            let count = |new: &mut Visit, from: Visit| match from.level.saturating_add(1) {
                level if level < new.level => (new.level, new.paths) = (level, from.paths),
                level if level == new.level => new.paths += from.paths,
                _ => {}
            };
            let visits = self
                .pull(
                    comm,
                    csr,
                    csr.receiving(self.direction),
                    &places,
                    |own| Visit { onward: own.onward, ..UNREACHED },
                    count,
                )
                .await;
            let mut notices = Vec::new();
            for (place, new) in places.into_iter().zip(visits) {
                let old = self.get(place.0, place.1);
                if new != old {
                    self.set(place.0, place.1, new);
                    repair.inwards.push(place);
                    repair.news.push(notice(place, new.level - 1));
                    repair.news.extend(
                        (old.is_reached() && old.level != new.level)
                            .then(|| notice(place, old.level - 1)),
                    );
                    notices.push(notice(place, new.level + 1));
                }
            }
            for it in self
                .notify(comm, csr, csr.sending(self.direction), notices, |visit, level| {
                    visit.level >= level
                })
                .await
            {
                repair.outwards.add(it.level, (it.search, it.vertex));
            }
        }
    }

    async fn settle_dependencies(&mut self, comm: &Communicator, csr: &Csr, repair: Repair) {
        let mut agenda = Agenda::default();
        for place in repair.inwards {
            let visit = self.get(place.0, place.1);
            if visit.is_reached() && visit.level > 0 {
                agenda.add(visit.level, place);
            }
        }
        let mut notices = repair.news;
        loop {
            notices.retain(|it| it.level > 0);
            for it in self
                .notify(comm, csr, csr.receiving(self.direction), notices, |visit, level| {
                    visit.level == level
                })
                .await
            {
                agenda.add(it.level, (it.search, it.vertex));
            }
            let Some(places) = agenda.next(comm, false).await else { return };
            let sum = |own: &mut Visit, to: Visit| {
                own.onward += if to.level == own.level + 1 { to.share() } else { 0.0 }
            };
            let visits = self
                .pull(
                    comm,
                    csr,
                    csr.sending(self.direction),
                    &places,
                    |own| Visit { onward: 0.0, ..own },
                    sum,
                )
                .await;
            notices = Vec::new();
            for (place, new) in places.into_iter().zip(visits) {
                if new != self.get(place.0, place.1) {
                    self.set(place.0, place.1, new);
                    notices.push(notice(place, new.level - 1));
                }
            }
        }
    }
}
