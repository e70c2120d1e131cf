//! Runs a pass on all workers in parallel, with the same result as taking the edges one by one.
//!
//! An edge need not wait for all better edges, only for the better edges of its own two clusters.
//! So each cluster sends an offer for its best remaining edge. Once both ends have made an offer,
//! the lighter cluster is sent to the worker of the heavier one, which decides whether they join.
//!
//! This is a delta iteration: a cluster that is waiting or has no edge left costs nothing, and a
//! giant component is spread over the workers like any other.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;

use super::pass::{PartialCluster, Pass, QueuedEdge, Refusal};
use crate::config::Config;
use crate::peers::Peers;

/// A cluster with at most this many members plus edges moves to the worker of its next edge.
const LIGHT: usize = 128;

/// An edge and its outcome: the reason it was refused, or `None` if it joined two clusters.
pub type Decision = ([TermId; 2], Option<Refusal>);

/// The location and size of a waiting cluster. `size` counts members, and `weight` counts members
/// plus remaining edges.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct ClusterHandle {
    worker: u32,
    index: u32,
    size: u32,
    weight: u32,
}

#[derive(Serialize, Deserialize)]
enum Message {
    /// Tells an edge's worker that a cluster is waiting at the edge. With a refusal, the cluster
    /// has already ruled the edge out and moved on.
    Offer([TermId; 2], Result<ClusterHandle, Refusal>),
    /// Moves a light cluster to the worker of its next edge.
    Move(Box<PartialCluster>),
    /// Tells a waiting cluster that its edge was refused, so that it goes on to the next.
    Resume(u32),
    /// Tells a waiting cluster to send itself to the cluster with this handle.
    Visit(u32, ClusterHandle),
    /// Delivers a cluster to the waiting cluster that it may join.
    MergeRequest(u32, Box<PartialCluster>),
}

/// One worker's state in a parallel run of a pass.
pub struct Greedy<'a, V, F> {
    peers: Peers<'a>,
    config: &'a Config,
    pass: Pass,
    /// The waiting clusters, each with the edge it waits at, indexed by [`ClusterHandle::index`].
    waiting: Vec<Option<(Box<PartialCluster>, QueuedEdge)>>,
    free: Vec<u32>,
    /// The first offer for each edge whose other end has not made one yet.
    offers: HashMap<[TermId; 2], Result<ClusterHandle, Refusal>>,
    outboxes: Vec<Vec<Message>>,
    decision: V,
    finished: F,
}

/// The worker that handles the edges and entities near a rank.
///
/// Ties are broken by term order, so in a long chain of edges that wait for each other, the ends
/// have similar ranks. Consecutive ranks map to one worker, and light clusters move to their edges,
/// so such a chain needs no exchange.
pub fn worker_of(rank: u32, workers: usize) -> usize {
    // Runs of ranks start short, so that a small input is also spread over the workers.
    let run = (rank / 8).next_power_of_two().min(512);
    (rank / run) as usize % workers.min(1 << u16::BITS)
}

impl<'a, V: FnMut(Decision), F: FnMut(PartialCluster)> Greedy<'a, V, F> {
    /// The callbacks receive each decision and each finished cluster on exactly one worker.
    pub fn new(peers: Peers<'a>, config: &'a Config, pass: Pass, decision: V, finished: F) -> Self {
        let outboxes = peers.comm.outboxes();
        Self {
            peers,
            config,
            pass,
            waiting: Default::default(),
            free: Default::default(),
            offers: Default::default(),
            outboxes,
            decision,
            finished,
        }
    }

    /// Adds a cluster. The other end of each of its turns must be added too, on some worker.
    pub fn add(&mut self, cluster: PartialCluster) {
        if cluster.turns.is_empty() {
            (self.finished)(cluster)
        } else {
            self.proceed(Box::new(cluster))
        }
        self.handle_own();
    }

    /// Exchanges messages until no worker has any left to send.
    pub async fn run(mut self) {
        loop {
            let is_busy = self.outboxes.iter().any(|outbox| !outbox.is_empty());
            let outgoing = self.outboxes.iter_mut().map(|outbox| (std::mem::take(outbox), is_busy));
            let incoming = self.peers.comm.all_to_all(outgoing.collect()).await;
            if incoming.iter().all(|(_, is_busy)| !is_busy) {
                return;
            }
            for message in incoming.into_iter().flat_map(|(messages, _)| messages) {
                self.handle(message);
                self.handle_own();
            }
        }
    }

    fn handle_own(&mut self) {
        while let Some(message) = self.outboxes[self.peers.comm.index()].pop() {
            self.handle(message);
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Offer(ends, cluster_handle) => match self.offers.entry(ends) {
                Entry::Vacant(first) => drop(first.insert(cluster_handle)),
                Entry::Occupied(first) => {
                    let first = first.remove();
                    self.introduce(ends, [first, cluster_handle]);
                }
            },
            Message::Move(cluster) => self.proceed(cluster),
            Message::Resume(index) => {
                let (cluster, _) = self.take_waiting(index);
                self.proceed(cluster);
            }
            Message::Visit(index, host) => {
                let (cluster, _) = self.take_waiting(index);
                self.outboxes[host.worker as usize]
                    .push(Message::MergeRequest(host.index, cluster));
            }
            Message::MergeRequest(index, guest) => {
                let (mut host, turn) = self.take_waiting(index);
                let refusal = self.pass.refusal(self.config, &mut host, &guest, &turn);
                (self.decision)((turn.ends, refusal));
                match refusal {
                    None => host.absorb(*guest),
                    Some(_) => self.proceed(guest),
                }
                self.proceed(host);
            }
        }
    }

    /// Handles an edge that has offers from both ends: refuses it, or sends the lighter cluster to
    /// the heavier one.
    fn introduce(
        &mut self,
        ends: [TermId; 2],
        cluster_handles: [Result<ClusterHandle, Refusal>; 2],
    ) {
        let refusal = match cluster_handles {
            [Ok(a), Ok(b)] if (a.size + b.size) as usize <= self.config.max_size.0 => {
                let (guest, host) = if a.weight < b.weight { (a, b) } else { (b, a) };
                return self.outboxes[guest.worker as usize]
                    .push(Message::Visit(guest.index, host));
            }
            [Err(Refusal::Source), _] | [_, Err(Refusal::Source)] => Refusal::Source,
            _ => Refusal::Size,
        };
        (self.decision)((ends, Some(refusal)));
        for cluster_handle in cluster_handles.into_iter().flatten() {
            self.outboxes[cluster_handle.worker as usize]
                .push(Message::Resume(cluster_handle.index));
        }
    }

    /// Offers `cluster` at its next edge, or finishes it.
    fn proceed(&mut self, mut cluster: Box<PartialCluster>) {
        while let Some(turn) = cluster.turns.pop() {
            // An edge with both ends in this cluster is in the queue twice. Skip both copies.
            if cluster.turns.peek() == Some(&turn) {
                cluster.turns.pop();
                continue;
            }
            let meeting = usize::from(turn.worker);
            if let Some(refusal) = self.pass.rules_out(self.config, &cluster, &turn) {
                self.outboxes[meeting].push(Message::Offer(turn.ends, Err(refusal)));
                continue;
            }
            let worker = self.peers.comm.index();
            let size = cluster.members.len();
            let weight = size + cluster.turns.len();
            if meeting != worker && weight <= LIGHT {
                cluster.turns.push(turn);
                return self.outboxes[meeting].push(Message::Move(cluster));
            }
            let index = self.free.pop().unwrap_or_else(|| {
                self.waiting.push(None);
                self.waiting.len() as u32 - 1
            });
            let cluster_handle = ClusterHandle {
                worker: worker as u32,
                index,
                size: size as u32,
                weight: weight as u32,
            };
            self.outboxes[meeting].push(Message::Offer(turn.ends, Ok(cluster_handle)));
            self.waiting[index as usize] = Some((cluster, turn));
            return;
        }
        (self.finished)(*cluster);
    }

    fn take_waiting(&mut self, index: u32) -> (Box<PartialCluster>, QueuedEdge) {
        self.free.push(index);
        self.waiting[index as usize].take().expect("a cluster gets one answer to its offer")
    }
}
