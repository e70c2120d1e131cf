//! The transitive closure of a standing query, by deleting and rederiving (Gupta, Mumick and Subrahmanian).
//!
//! A *pair* says that a start reaches a vertex, and is kept by the worker of that vertex. It counts the
//! messages that support it, and among those the ones from pairs of a lower rank. Only these are sure not to
//! depend on the pair itself, so it is deleted when it has lost them all. Once no more are deleted, those
//! that still have any support come back, with the highest rank.
//!
//! A worker follows its own messages before it waits for the others, so a superstep is a hop between workers.

use std::collections::VecDeque;
use std::rc::Rc;

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{self, Changes};
use tripletide_engine::{Graph, work};

use super::{Row, Rows};
use crate::guard::Guard;

/// How many messages a worker handles before it sends those for the others.
const ROUND: usize = 1 << 16;

/// A vertex and its graph, which is [`TermId::NONE`] if the rows have no column for that.
type Node = [TermId; 2];

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Message {
    to: Node,
    start: TermId,
    /// That of the sender.
    rank: u64,
    diff: isize,
}

#[derive(Default)]
struct Pair {
    rank: u64,
    support: isize,
    /// The support from lower ranks. The pair holds while there is any.
    grounds: isize,
}

#[derive(Default)]
struct Vertex {
    /// The sorted targets of its steps.
    steps: Changes<TermId>,
    /// By start.
    pairs: HashMap<TermId, Pair>,
}

struct Closure {
    guard: Rc<Guard>,
    vertices: HashMap<Node, Vertex>,
    highest_rank: u64,
    inbox: VecDeque<Message>,
    outboxes: Vec<Vec<Message>>,
    /// The pairs that this epoch has deleted, and those that it has made.
    deleted: Vec<(Node, TermId)>,
    output: Changes<Row>,
}

/// The least set that contains `first`, and contains (start, to) whenever it contains (start, from)
/// and (from, to) is a step. If the rows have a third column for the graph, a step must be in the
/// same graph.
pub fn closure<'s>(
    graph: &Graph<'s>,
    first: Rows<'s>,
    steps: Rows<'s>,
    guard: Rc<Guard>,
) -> Rows<'s> {
    let mut closure = Closure {
        guard,
        vertices: HashMap::new(),
        highest_rank: 0,
        inbox: VecDeque::new(),
        outboxes: Vec::new(),
        deleted: Vec::new(),
        output: Vec::new(),
    };
    operator::after_both(graph, first, steps, "Closure", async move |comm, first, steps| {
        let [first, steps] = [by_node(comm, first, 1).await, by_node(comm, steps, 0).await];
        closure.epoch(comm, &first, &steps).await.unwrap_or_default()
    })
}

fn worker_of(node: Node, workers: usize) -> usize {
    ((u64::from(node[0].scrambled()) * workers as u64) >> 32) as usize
}

/// Each row as the node in `column` and its other term, at the worker of that node.
async fn by_node(
    comm: &Communicator,
    rows: Changes<Row>,
    column: usize,
) -> Changes<(Node, TermId)> {
    let split = |(row, diff): (Row, isize)| {
        (([row[column], row.get(2).copied().unwrap_or(TermId::NONE)], row[1 - column]), diff)
    };
    let mut own = comm
        .route(rows.into_iter().map(split), |((node, _), _)| worker_of(*node, comm.peers()))
        .await;
    consolidate(&mut own);
    own
}

fn row([vertex, graph]: Node, start: TermId) -> Row {
    [start, vertex].into_iter().chain((graph != TermId::NONE).then_some(graph)).collect()
}

/// Sends the support of the pair of `start` and `rank` along `steps`.
fn send(
    outboxes: &mut [Vec<Message>],
    graph: TermId,
    (start, rank): (TermId, u64),
    steps: &[(TermId, isize)],
    sign: isize,
) {
    for &(target, count) in steps {
        let to = [target, graph];
        outboxes[worker_of(to, outboxes.len())].push(Message {
            to,
            start,
            rank,
            diff: sign * count,
        });
    }
}

impl Closure {
    /// `None` if the query is cancelled.
    async fn epoch(
        &mut self,
        comm: &Communicator,
        first: &Changes<(Node, TermId)>,
        steps: &Changes<(Node, TermId)>,
    ) -> Option<Changes<Row>> {
        self.outboxes = comm.outboxes();
        self.change(first, steps, |diff| diff < 0);
        self.settle(comm).await?;
        self.change(first, steps, |diff| diff > 0);
        self.highest_rank = comm.all_gather(self.highest_rank).await.into_iter().max()? + 1;
        let mut deleted = std::mem::take(&mut self.deleted);
        deleted.retain(|&(node, start)| !self.rederive(node, start));
        self.output.extend(deleted.iter().map(|&(node, start)| (row(node, start), -1)));
        self.settle(comm).await?;
        let emptied = deleted
            .iter()
            .map(|it| it.0)
            .chain(steps.iter().filter(|it| it.1 < 0).map(|it| it.0.0));
        for node in emptied {
            if self.vertices.get(&node).is_some_and(|it| it.steps.is_empty() && it.pairs.is_empty())
            {
                self.vertices.remove(&node);
            }
        }
        if !deleted.is_empty() {
            consolidate(&mut self.output);
        }
        Some(std::mem::take(&mut self.output))
    }

    /// Applies those of the changes whose diff is `wanted`.
    fn change(
        &mut self,
        first: &Changes<(Node, TermId)>,
        steps: &Changes<(Node, TermId)>,
        wanted: fn(isize) -> bool,
    ) {
        let first = first.iter().filter(|it| wanted(it.1));
        self.inbox.extend(first.map(|&((to, start), diff)| Message { to, start, rank: 0, diff }));
        for run in steps.chunk_by(|a, b| a.0.0 == b.0.0) {
            let node = run[0].0.0;
            let mut changes =
                Vec::from_iter(run.iter().filter(|it| wanted(it.1)).map(|it| (it.0.1, it.1)));
            if changes.is_empty() {
                continue;
            }
            let vertex = self.vertices.entry(node).or_default();
            for (&start, pair) in vertex.pairs.iter().filter(|(_, pair)| pair.grounds > 0) {
                send(&mut self.outboxes, node[1], (start, pair.rank), &changes, 1);
            }
            vertex.steps.append(&mut changes);
            consolidate(&mut vertex.steps);
        }
    }

    /// Brings a deleted pair back if it has support, and forgets it otherwise.
    fn rederive(&mut self, node: Node, start: TermId) -> bool {
        let Vertex { steps, pairs } = self.vertices.get_mut(&node).expect("it has a pair");
        let Some(pair) = pairs.get_mut(&start).filter(|pair| pair.support > 0) else {
            pairs.remove(&start);
            return false;
        };
        (pair.rank, pair.grounds) = (self.highest_rank, pair.support);
        send(&mut self.outboxes, node[1], (start, pair.rank), steps, 1);
        true
    }

    /// Runs supersteps until no message is left. `None` if the query is cancelled.
    async fn settle(&mut self, comm: &Communicator) -> Option<()> {
        loop {
            let mut handled = 0;
            while handled < ROUND {
                self.inbox.extend(self.outboxes[comm.index()].drain(..));
                let Some(message) = self.inbox.pop_front() else { break };
                handled += 1 + self.receive(message, comm.peers());
            }
            work::count(0, handled);
            let is_busy = !self.inbox.is_empty() || self.outboxes.iter().any(|it| !it.is_empty());
            let flags = (is_busy, self.guard.is_stopped());
            let outgoing = self.outboxes.iter_mut().map(|it| (std::mem::take(it), flags)).collect();
            let incoming = comm.all_to_all(outgoing).await;
            if incoming.iter().any(|(_, (_, is_stopped))| *is_stopped) {
                return None;
            } else if !incoming.iter().any(|(_, (is_busy, _))| *is_busy) {
                return Some(());
            }
            self.inbox.extend(incoming.into_iter().flat_map(|(messages, _)| messages));
        }
    }

    /// Returns how many messages that has caused.
    #[inline]
    fn receive(&mut self, Message { to, start, rank, diff }: Message, workers: usize) -> usize {
        let Vertex { steps, pairs } = self.vertices.entry(to).or_default();
        let pair = pairs.entry(start).or_insert(Pair { rank: rank + 1, ..Pair::default() });
        let held = pair.grounds > 0;
        pair.support += diff;
        pair.grounds += if rank < pair.rank { diff } else { 0 };
        if held == (pair.grounds > 0) {
            return 0;
        } else if held {
            self.deleted.push((to, start));
        } else if self.guard.admits_one(workers) {
            self.highest_rank = self.highest_rank.max(pair.rank);
            self.output.push((row(to, start), 1));
        }
        send(&mut self.outboxes, to[1], (start, pair.rank), steps, diff.signum());
        steps.len()
    }
}
