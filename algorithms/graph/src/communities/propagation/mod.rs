//! Communities by label propagation, as LDBC Graphalytics defines it.
//!
//! Each vertex starts with itself as its label. In each synchronous round, every vertex takes the
//! most frequent label among its neighbours, in either direction. Every edge is a vote, so a mutual
//! neighbour counts twice. Ties go to the first label in term order, and a vertex without edges
//! keeps its own label.
//!
//! The labels of all rounds are stored, each with its *lead*: its margin of votes over the
//! runner-up. A vertex recounts its votes in a round only when enough of its edges or neighbours'
//! labels have changed to use up that lead. The first answer uses the same shortcut: each round
//! starts from the labels and leads of the round before.

mod labels;

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{Dictionary, TermId};
use tripletide_engine::graph::{Combiner, Csr, Direction, LocalId, sync_ghosts};
use tripletide_engine::operator::{self, GraphIndex, Published};
use tripletide_engine::work;
use tripletide_engine::{Collection, Graph};

use labels::Labels;

/// Each vertex with its label after the last round.
pub fn labels<'scope>(
    graph: &Graph<'scope>,
    iterations: usize,
) -> Collection<'scope, (TermId, TermId)> {
    let index = GraphIndex::of(graph);
    let mut run = Propagation::default();
    let mut published = Published::default();
    operator::each_epoch(graph, "LabelPropagation", async move |comm| {
        let csr = &*index.csr();
        let changed = if csr.rebuilt() {
            run.restart(comm, csr, &index.dictionary(), iterations).await
        } else {
            run.repair(comm, csr, &index.dictionary()).await
        };
        let label =
            |vertex: LocalId| run.labels.term(run.rounds[iterations].labels[vertex as usize]);
        published.update(csr, changed, |vertex| Some(label(vertex)))
    })
}

/// The state after one round, indexed by local id.
#[derive(Clone, Default)]
struct Round {
    /// The labels of own vertices and ghosts.
    labels: Vec<u32>,
    /// For each own vertex, a lower bound on its label's lead in votes.
    leads: Vec<i32>,
}

#[derive(Default)]
struct Propagation {
    rounds: Vec<Round>,
    labels: Labels,
    /// The amount to subtract from each vertex's lead in the current round.
    shifts: Combiner<i32>,
    /// Scratch space for the vote count of each label, reset to zero after each vertex. `seen`
    /// lists the labels that the vertex has counted.
    votes: Vec<i32>,
    seen: Vec<u32>,
}

impl Propagation {
    /// Computes all rounds from scratch, and returns all own vertices.
    async fn restart(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        terms: &Dictionary,
        rounds: usize,
    ) -> Vec<LocalId> {
        *self = Self { rounds: vec![Round::default()], ..Self::default() };
        let all = csr.touched();
        self.admit(csr, &all);
        let mut changed = all.clone();
        for round in 1..=rounds {
            self.tell(comm, csr, terms, round - 1, &changed).await;
            self.rounds.push(self.rounds[round - 1].clone());
            let edges = changed.iter().map(|&vertex| csr.degree(vertex, Direction::Both) as u64);
            // With this many affected edges, adjusting leads costs more than recounting every
            // vertex.
            let voters = if comm.all_reduce([edges.sum::<u64>()]).await[0] > csr.edge_count() / 2 {
                all.clone()
            } else {
                self.shift(comm, csr, round, &changed).await
            };
            changed = self.recount(csr, round, voters);
        }
        all
    }

    /// Updates every round for this epoch's changes. Returns the own vertices whose final label may
    /// have changed.
    async fn repair(&mut self, comm: &Communicator, csr: &Csr, terms: &Dictionary) -> Vec<LocalId> {
        let touched = csr.touched();
        let mut changed = Vec::new();
        self.admit(csr, &touched);
        for round in 1..self.rounds.len() {
            self.tell(comm, csr, terms, round - 1, &[&touched[..], &changed].concat()).await;
            // Each added or removed edge reduces a lead by at most one.
            for &vertex in &touched {
                self.shifts.add(vertex, 0);
            }
            let edges = csr.sending(Direction::Both).iter().flat_map(|side| side.changes());
            edges.for_each(|edge| self.shifts.add(edge.vertex, 1));
            let voters = self.shift(comm, csr, round, &changed).await;
            changed = self.recount(csr, round, voters);
        }
        if self.rounds.len() == 1 {
            // With zero rounds no texts were fetched, and a label needs its text before it is
            // freed.
            self.labels.fetch(comm, terms).await;
        }
        let vanished = comm.all_gather(csr.vanished().to_vec()).await;
        vanished.into_iter().flatten().for_each(|term| self.labels.forget(term));
        [touched, changed].concat()
    }

    /// Grows the arrays to cover all local ids, and gives each `touched` own vertex itself as its
    /// initial label.
    fn admit(&mut self, csr: &Csr, touched: &[LocalId]) {
        let local_ids = csr.local_ids();
        self.shifts.grow(local_ids);
        for round in &mut self.rounds {
            round.labels.resize(local_ids.bound(), 0);
            round.leads.resize(local_ids.bound(), 0);
            for &vertex in csr.appeared() {
                round.leads[vertex as usize] = 0;
            }
        }
        for &vertex in touched {
            self.rounds[0].labels[vertex as usize] = self.labels.number(local_ids.term(vertex));
        }
    }

    /// Copies the labels that own `vertices` have in `round` to their ghosts on other workers.
    async fn tell(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        terms: &Dictionary,
        round: usize,
        vertices: &[LocalId],
    ) {
        let labels = &mut self.rounds[round].labels;
        let term = |vertex: LocalId| self.labels.term(labels[vertex as usize]);
        for (ghost, label) in sync_ghosts(comm, csr, vertices, term).await {
            labels[ghost as usize] = self.labels.number(label);
        }
        self.labels.fetch(comm, terms).await;
        self.votes.resize(self.labels.bound(), 0);
        self.seen.resize(self.labels.bound() + 1, 0);
    }

    /// Reduces each lead in `round` by two for every edge to a vertex whose label has `changed`,
    /// and applies any pending `shifts`. Returns the own vertices whose lead is used up.
    async fn shift(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        round: usize,
        changed: &[LocalId],
    ) -> Vec<LocalId> {
        for side in csr.sending(Direction::Both) {
            let neighbours = changed.iter().flat_map(|&vertex| side.neighbours(vertex));
            neighbours.for_each(|&local_id| self.shifts.add(local_id, 2));
        }
        let leads = &mut self.rounds[round].leads;
        let mut voters = Vec::new();
        for (vertex, shift) in self.shifts.collect(comm, csr.local_ids()).await {
            leads[vertex as usize] -= shift;
            let is_open = leads[vertex as usize] <= 0 && csr.local_ids().is_vertex(vertex);
            if is_open {
                voters.push(vertex);
            }
        }
        voters
    }

    /// Recounts the votes of `voters` in `round`, and returns the voters whose label changed.
    fn recount(&mut self, csr: &Csr, round: usize, mut voters: Vec<LocalId>) -> Vec<LocalId> {
        voters.retain(|&vertex| {
            let (label, lead) = self.vote(csr, round, vertex);
            let Round { labels, leads } = &mut self.rounds[round];
            leads[vertex as usize] = lead;
            std::mem::replace(&mut labels[vertex as usize], label) != label
        });
        voters
    }

    /// The label of `vertex` in `round`, and its lead.
    fn vote(&mut self, csr: &Csr, round: usize, vertex: LocalId) -> (u32, i32) {
        work::count(1, csr.degree(vertex, Direction::Both));
        let before = &self.rounds[round - 1].labels[..];
        let votes = &mut self.votes[..];
        let seen = &mut self.seen[..];
        let mut count = 0;
        for side in csr.sending(Direction::Both) {
            // Whether a label is new cannot be predicted, so this loop has no branch on it.
            for label in side.neighbours(vertex).iter().map(|&local_id| before[local_id as usize]) {
                seen[count] = label;
                count += usize::from(votes[label as usize] == 0);
                votes[label as usize] += 1;
            }
        }
        let mut best = before[vertex as usize];
        let mut most = 0;
        let mut second = 0;
        for &label in &seen[..count] {
            let votes = std::mem::take(&mut votes[label as usize]);
            second = second.max(votes.min(most));
            if votes > most || (votes == most && self.labels.precedes(label, best)) {
                best = label;
                most = votes;
            }
        }
        (best, most - second)
    }
}
