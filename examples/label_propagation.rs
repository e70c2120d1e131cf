//! Label propagation as a plain general program. It gives what `tripletide communities --iterations 10` gives.
//!
//!     cargo run --release --example label_propagation -- examples/basins.ttl

use std::rc::Rc;

use tripletide::superstep::dictionary::order;
use tripletide::{Direction, General, Graph, Superstep, Table, TermId, Vertex};

const ROUNDS: u32 = 10;

/// A label is a vertex. Its name breaks ties, since ids differ from run to run.
type Label = (TermId, Rc<str>);

struct Propagate;

impl General for Propagate {
    type State = Label;
    type Message = Label;
    type Aggregate = ();
    type Value = TermId;

    fn start(&self, vertex: Vertex) -> Label {
        (vertex.id(), vertex.name().into())
    }

    fn compute(&self, step: &mut Superstep<Self>, label: &mut Label, votes: &[Label]) {
        let mut sorted: Vec<(TermId, u32)> = votes.iter().map(|vote| vote.0).zip(0..).collect();
        sorted.sort_unstable_by_key(|vote| vote.0);
        let counts =
            sorted.chunk_by(|a, b| a.0 == b.0).map(|run| (run.len(), &votes[run[0].1 as usize]));
        let winner = counts.max_by(|(m, a), (n, b)| {
            m.cmp(n).then_with(|| order::compare(b.1.as_bytes(), a.1.as_bytes()))
        });
        if let Some((_, winner)) = winner {
            label.clone_from(winner);
        }
        if step.number() < ROUNDS {
            step.send_to_neighbours(label);
        }
        step.vote_to_halt();
    }

    fn value(&self, label: Label) -> Option<TermId> {
        Some(label.0)
    }

    fn copy_message(&self, label: &Label) -> Label {
        label.clone()
    }
}

/// Each vertex with its label after the last round.
pub fn communities<'s>(graph: &Graph<'s>) -> Table<'s> {
    let pregel = graph.pregel().direction(Direction::Both).without_labels();
    Table::new(["vertex", "community"], pregel.general(Propagate))
}

fn main() -> std::process::ExitCode {
    tripletide::run(communities)
}
