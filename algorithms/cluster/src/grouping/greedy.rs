//! Runs a pass on all workers at once, with the result of taking the edges one by one.
//!
//! An edge need not wait for all better edges, only for those of its own two clusters. So each
//! cluster offers itself at its best edge, and when both ends have, the lighter one travels to the
//! other and is judged there. This is a delta iteration: a cluster that waits or has no edge left
//! costs nothing, and a giant component is shared out like everything else.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use serde::{Deserialize, Serialize};
use tripletide_engine::terms::TermId;

use super::pass::{Growing, Pass, Refusal, Turn};
use crate::config::Config;
use crate::peers::Peers;

/// An edge with what became of it: `None` if it joined two clusters.
pub type Verdict = ([TermId; 2], Option<Refusal>);

/// Where a cluster waits, and how large it is.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Seat {
    worker: u32,
    index: u32,
    size: u32,
    weight: u32,
}

#[derive(Serialize, Deserialize)]
enum Message {
    /// To the edge's worker. With no seat, the sender has ruled the edge out and moved on.
    Offer([TermId; 2], Option<Seat>),
    /// To a cluster whose edge is refused.
    Resume(u32),
    /// To a cluster that is to visit another.
    Visit(u32, Seat),
    /// To a cluster that is visited.
    Guest(u32, Box<Growing>),
}

pub struct Greedy<'a, V, F> {
    peers: Peers<'a>,
    config: &'a Config,
    pass: Pass,
    seated: Vec<Option<(Box<Growing>, Turn)>>,
    free: Vec<u32>,
    offers: HashMap<[TermId; 2], Option<Seat>>,
    outboxes: Vec<Vec<Message>>,
    verdict: V,
    finished: F,
}

impl<'a, V: FnMut(Verdict), F: FnMut(Growing)> Greedy<'a, V, F> {
    /// Each verdict and each finished cluster is given to one worker.
    pub fn new(peers: Peers<'a>, config: &'a Config, pass: Pass, verdict: V, finished: F) -> Self {
        let ((seated, free, offers), outboxes) = (Default::default(), peers.mesh.outboxes());
        Self { peers, config, pass, seated, free, offers, outboxes, verdict, finished }
    }

    /// Adds a cluster. The other end of each of its turns must be added too, on some worker.
    pub fn add(&mut self, cluster: Growing) {
        match cluster.turns.is_empty() {
            true => (self.finished)(cluster),
            false => self.proceed(Box::new(cluster)),
        }
        self.handle_own();
    }

    pub async fn run(mut self) {
        loop {
            let is_busy = self.outboxes.iter().any(|outbox| !outbox.is_empty());
            let outgoing = self.outboxes.iter_mut().map(|outbox| (std::mem::take(outbox), is_busy));
            let incoming = self.peers.mesh.exchange(outgoing.collect()).await;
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
        while let Some(message) = self.outboxes[self.peers.mesh.index()].pop() {
            self.handle(message);
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Offer(ends, seat) => match self.offers.entry(ends) {
                Entry::Vacant(first) => drop(first.insert(seat)),
                Entry::Occupied(first) => {
                    let first = first.remove();
                    self.introduce(ends, [first, seat]);
                }
            },
            Message::Resume(index) => {
                let (cluster, _) = self.unseat(index);
                self.proceed(cluster);
            }
            Message::Visit(index, host) => {
                let (cluster, _) = self.unseat(index);
                self.outboxes[host.worker as usize].push(Message::Guest(host.index, cluster));
            }
            Message::Guest(index, guest) => {
                let (mut host, turn) = self.unseat(index);
                let refusal = self.pass.refusal(self.config, &host, &guest, &turn);
                (self.verdict)((turn.ends, refusal));
                match refusal {
                    None => host.absorb(*guest),
                    Some(_) => self.proceed(guest),
                }
                self.proceed(host);
            }
        }
    }

    fn introduce(&mut self, ends: [TermId; 2], seats: [Option<Seat>; 2]) {
        let refusal = match seats {
            [Some(a), Some(b)] if (a.size + b.size) as usize <= self.config.max_size.0 => {
                let (guest, host) = if a.weight < b.weight { (a, b) } else { (b, a) };
                return self.outboxes[guest.worker as usize]
                    .push(Message::Visit(guest.index, host));
            }
            [Some(_), Some(_)] => Refusal::Size,
            _ => Refusal::Source,
        };
        (self.verdict)((ends, Some(refusal)));
        for seat in seats.into_iter().flatten() {
            self.outboxes[seat.worker as usize].push(Message::Resume(seat.index));
        }
    }

    /// Offers `cluster` at its next edge, or finishes it.
    fn proceed(&mut self, mut cluster: Box<Growing>) {
        while let Some(turn) = cluster.turns.pop() {
            // An edge inside the cluster is there twice.
            if cluster.turns.peek() == Some(&turn) {
                cluster.turns.pop();
                continue;
            }
            let [a, b] = turn.ends;
            let meeting =
                self.peers.partition.owner(if a.scrambled() < b.scrambled() { a } else { b });
            if self.pass.rules_out(self.config, &cluster, &turn) {
                self.outboxes[meeting].push(Message::Offer(turn.ends, None));
                continue;
            }
            let index = self.free.pop().unwrap_or_else(|| {
                self.seated.push(None);
                self.seated.len() as u32 - 1
            });
            let (worker, size) = (self.peers.mesh.index() as u32, cluster.members.len() as u32);
            let seat = Seat { worker, index, size, weight: size + cluster.turns.len() as u32 };
            self.outboxes[meeting].push(Message::Offer(turn.ends, Some(seat)));
            self.seated[index as usize] = Some((cluster, turn));
            return;
        }
        (self.finished)(*cluster);
    }

    fn unseat(&mut self, index: u32) -> (Box<Growing>, Turn) {
        self.free.push(index);
        self.seated[index as usize].take().expect("a cluster gets one answer to its offer")
    }
}
