//! Communities by label propagation, as LDBC Graphalytics defines it.
//!
//! Each vertex starts with itself as its label. In each round, all at once, each takes the label
//! that is most frequent at the other ends of its edges, in either direction. Every edge counts, so
//! a mutual neighbour counts twice. Ties go to the first label in term order, and a vertex without
//! edges keeps its own.
//!
//! The labels of all rounds are kept, each with its lead over the runner-up. A vertex counts again
//! in a round only when enough of its edges or neighbours have changed to use up that lead.

use hashbrown::HashMap;
use tripletide_engine::index::{Direction, Slot, Tally, View, announce};
use tripletide_engine::mesh::Mesh;
use tripletide_engine::operator::{self, Index, Published};
use tripletide_engine::table::Table;
use tripletide_engine::terms::{TermId, Terms, order};
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions};

const MOST_ITERATIONS: u32 = 1000;

/// Communities, with the columns `vertex` and `community`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Communities {
    /// The number of rounds; each keeps 8 bytes for every vertex
    #[arg(long, value_name = "N", default_value_t = Self::default().iterations)]
    pub iterations: u32,
}

impl Default for Communities {
    fn default() -> Self {
        Self { iterations: 10 }
    }
}

impl Communities {
    /// Each vertex with its label after the last round.
    pub fn communities<'scope>(
        &self,
        graph: &Graph<'scope>,
    ) -> Collection<'scope, (TermId, TermId)> {
        operator::check(graph, self);
        let (index, iterations) = (Index::of(graph), self.iterations.min(MOST_ITERATIONS) as usize);
        let (mut run, mut published) = (Propagation::default(), Published::default());
        operator::each_epoch(graph, "Communities", async move |mesh| {
            let view = &*index.view();
            if view.rebuilt() {
                run = Propagation {
                    rounds: vec![Round::default(); iterations + 1],
                    ..Propagation::default()
                };
            }
            let changed = run.advance(mesh, view, &index.terms()).await;
            let label = |vertex: Slot| {
                run.labels.entries[run.rounds[iterations].labels[vertex as usize] as usize].0
            };
            published.update(view, changed, |vertex| Some(label(vertex)))
        })
    }
}

impl Analysis for Communities {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        Table::new(["vertex", "community"], self.communities(graph))
    }

    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        match self.iterations {
            ..=MOST_ITERATIONS => Ok(()),
            many => Err(format!("--iterations must be at most {MOST_ITERATIONS}, not {many}")),
        }
    }
}

#[derive(Clone, Default)]
struct Round {
    /// Of own vertices and ghosts.
    labels: Vec<u32>,
    /// At least by how many edges each own vertex's label leads.
    leads: Vec<i32>,
}

#[derive(Default)]
struct Propagation {
    rounds: Vec<Round>,
    labels: Labels,
    shifts: Tally<i32>,
    /// By label, all zero between two vertices; and the labels that the current vertex has seen.
    votes: Vec<i32>,
    seen: Vec<u32>,
}

impl Propagation {
    /// Returns the own vertices whose last label may have changed.
    async fn advance(&mut self, mesh: &Mesh, view: &View, terms: &Terms) -> Vec<Slot> {
        let (slots, sides, touched) = (view.slots(), view.sending(Direction::Both), view.touched());
        self.shifts.grow(slots);
        for round in &mut self.rounds {
            round.labels.resize(slots.bound(), 0);
            round.leads.resize(slots.bound(), 0);
            view.appeared().iter().for_each(|&vertex| round.leads[vertex as usize] = 0);
        }
        touched
            .iter()
            .for_each(|&v| self.rounds[0].labels[v as usize] = self.labels.number(slots.term(v)));
        self.labels.fetch(mesh, terms).await;
        let mut changed: Vec<Slot> = Vec::new();
        for round in 1..self.rounds.len() {
            let to_tell = [&touched[..], &changed].concat();
            let term =
                |v: Slot| self.labels.entries[self.rounds[round - 1].labels[v as usize] as usize].0;
            for (ghost, label) in announce(mesh, view, &to_tell, term).await {
                self.rounds[round - 1].labels[ghost as usize] = self.labels.number(label);
            }
            self.labels.fetch(mesh, terms).await;
            self.votes.resize(self.labels.entries.len(), 0);

            // An edge that came or went shifts a lead by one, and a neighbour that changed sides by two.
            touched.iter().for_each(|&vertex| self.shifts.add(vertex, 0));
            sides
                .iter()
                .flat_map(|side| side.changes())
                .for_each(|edge| self.shifts.add(edge.vertex, 1));
            for &vertex in &changed {
                sides
                    .iter()
                    .flat_map(|side| side.neighbours(vertex))
                    .for_each(|&slot| self.shifts.add(slot, 2));
            }
            changed.clear();
            for (vertex, shift) in self.shifts.collect(mesh, slots).await {
                self.rounds[round].leads[vertex as usize] -= shift;
                if self.rounds[round].leads[vertex as usize] <= 0 && slots.is_vertex(vertex) {
                    let (label, lead) = self.vote(view, round, vertex);
                    let Round { labels, leads } = &mut self.rounds[round];
                    leads[vertex as usize] = lead;
                    // After a rebuild every vertex counts in every round anyway.
                    if std::mem::replace(&mut labels[vertex as usize], label) != label
                        && !view.rebuilt()
                    {
                        changed.push(vertex);
                    }
                }
            }
        }
        if !view.rebuilt() {
            mesh.gather(view.vanished().to_vec())
                .await
                .into_iter()
                .flatten()
                .for_each(|term| self.labels.forget(term));
        }
        [touched, changed].concat()
    }

    /// The label of `vertex` in `round`, and its lead.
    fn vote(&mut self, view: &View, round: usize, vertex: Slot) -> (u32, i32) {
        let before = &self.rounds[round - 1].labels;
        for side in view.sending(Direction::Both) {
            for label in side.neighbours(vertex).iter().map(|&slot| before[slot as usize]) {
                if self.votes[label as usize] == 0 {
                    self.seen.push(label);
                }
                self.votes[label as usize] += 1;
            }
        }
        let text = |label: u32| &self.labels.entries[label as usize].1;
        let (mut best, mut most, mut second) = (before[vertex as usize], 0, 0);
        for label in self.seen.drain(..) {
            let votes = std::mem::take(&mut self.votes[label as usize]);
            second = second.max(votes.min(most));
            if votes > most || (votes == most && order::compare(text(label), text(best)).is_lt()) {
                (best, most) = (label, votes);
            }
        }
        (best, most - second)
    }
}

/// The labels that this worker has seen, numbered densely, with the text that breaks ties.
#[derive(Default)]
struct Labels {
    numbers: HashMap<TermId, u32>,
    entries: Vec<(TermId, Box<[u8]>)>,
    without_text: Vec<u32>,
    free: Vec<u32>,
}

impl Labels {
    fn number(&mut self, term: TermId) -> u32 {
        *self.numbers.entry(term).or_insert_with(|| {
            let number = self.free.pop().unwrap_or(self.entries.len() as u32);
            match self.entries.get_mut(number as usize) {
                Some(entry) => entry.0 = term,
                None => self.entries.push((term, Box::default())),
            }
            *self.without_text.push_mut(number)
        })
    }

    async fn fetch(&mut self, mesh: &Mesh, terms: &Terms) {
        let ids: Vec<TermId> =
            self.without_text.iter().map(|&number| self.entries[number as usize].0).collect();
        let texts = terms.fetch(mesh, &ids).await;
        for (number, text) in self.without_text.drain(..).zip(texts.iter()) {
            self.entries[number as usize].1 = text.into();
        }
    }

    /// A vertex that has vanished is no one's label, and its id will be used again.
    fn forget(&mut self, term: TermId) {
        self.free.extend(self.numbers.remove(&term));
    }
}
