//! Local moving: each node joins the community that raises the modularity most.

use tripletide_engine::comm::Communicator;
use tripletide_engine::{distinct, work};

use super::agenda::{Agenda, mix};
use super::labels::Slot;
use super::level::{Common, Concerned, Level, link};
use super::network::{ArcChange, Network, Node};

/// A node runs again once the pressure on it reaches its strength divided by this. So a hub is not
/// scanned for each neighbour that moves.
const PATIENCE: i64 = 64;
/// The pressure of a node that is waiting to run. No sum of weights makes it positive.
const WAITING: i64 = i64::MIN;
/// The moves of later passes gain next to nothing, and nodes that move at once might never stop.
const MOST_PASSES: u32 = 16;

impl Level {
    /// Runs the nodes that are new or under pressure, and then the neighbours of those that move.
    pub async fn move_nodes(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        (concerned, arcs): (&Concerned, &[ArcChange]),
        classes: usize,
        common: &mut Common,
    ) {
        let mut first = concerned.born.clone();
        first.iter().for_each(|&node| self.pressure[node as usize] = WAITING);
        first.extend(
            arcs.iter().filter(|arc| self.press(arc.from, arc.weight.abs())).map(|arc| arc.from),
        );
        let mut agenda = Agenda::new(classes, common.next_salt(), first);
        let mut linked = Vec::new();
        while let Some(nodes) = agenda.next(comm, |node| self.key[node as usize]).await {
            nodes.iter().for_each(|&node| self.pressure[node as usize] = 0);
            if agenda.passes > MOST_PASSES {
                continue;
            }
            let salt = common.next_salt();
            let choices = nodes.iter().filter_map(|&node| {
                Some((node, self.choose(net, node, common, salt, &mut linked)?))
            });
            let (movers, targets): (Vec<Node>, Vec<Slot>) = choices.unzip();
            for (&node, target) in movers.iter().zip(targets) {
                self.change_community(node, target, common);
            }
            self.announce_communities(comm, net, &movers, common).await;
            common.communities.sync(comm).await;
            self.disturb(comm, net, &movers, &mut agenda).await;
        }
    }

    /// Adds to the pressure on an own node, and returns whether that makes it wait to run.
    #[inline]
    fn press(&mut self, node: Node, weight: i64) -> bool {
        let (pressure, strength) =
            (&mut self.pressure[node as usize], self.strength[node as usize]);
        *pressure += if strength > 0 { weight } else { 0 };
        let is_due = *pressure > strength / PATIENCE;
        if is_due {
            *pressure = WAITING;
        }
        is_due
    }

    /// A better community for `node`, if there is one. Of equal ones, it is the one with the least label.
    #[inline]
    fn choose(
        &self,
        net: &impl Network,
        node: Node,
        common: &mut Common,
        salt: u64,
        linked: &mut Vec<Slot>,
    ) -> Option<Slot> {
        let (own, strength) = (self.community[node as usize], self.strength[node as usize]);
        let price = common.price(strength);
        let labels = &mut common.communities;
        work::count(
            1,
            link(net, node, labels, linked, |neighbour| self.community[neighbour as usize]),
        );
        let staying = labels.entries[own as usize].link as f64
            - price * (labels.total(own) - strength) as f64;
        let mut best = (staying.max(0.0), 0, own);
        for slot in linked.drain(..) {
            let entry = &mut labels.entries[slot as usize];
            let gain = std::mem::take(&mut entry.link) as f64 - price * entry.total as f64;
            if slot != own && (gain > best.0 || (gain == best.0 && entry.key < best.1)) {
                best = (gain, entry.key, slot);
            }
        }
        match best.2 {
            slot if slot != own => Some(slot),
            _ => (staying < 0.0).then(|| labels.slot(mix(self.key[node as usize], salt))),
        }
    }

    fn change_community(&mut self, node: Node, target: Slot, common: &mut Common) {
        let strength = self.strength[node as usize];
        common
            .communities
            .add(std::mem::replace(&mut self.community[node as usize], target), -strength);
        common.communities.add(target, strength);
        self.moved.insert(node);
    }

    /// Puts pressure on those neighbours of the `movers` that are in other communities.
    async fn disturb(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        movers: &[Node],
        agenda: &mut Agenda,
    ) {
        let mut ghosts = Vec::new();
        for &node in movers {
            let community = self.community[node as usize];
            net.edges(node, |neighbour, weight| {
                let at = neighbour as usize;
                // A node that is waiting needs no more pressure.
                if self.pressure[at] < 0 || self.community[at] == community {
                } else if !net.is_own(neighbour) {
                    if self.pressure[at] == 0 {
                        ghosts.push(neighbour);
                    }
                    self.pressure[at] += weight;
                } else if self.press(neighbour, weight) {
                    agenda.add(neighbour, self.key[at]);
                }
            });
        }
        let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
        for ghost in ghosts {
            outgoing[net.owner(ghost)].push([
                net.address(ghost),
                std::mem::take(&mut self.pressure[ghost as usize]) as u64,
            ]);
        }
        for [address, weight] in comm.shuffle(outgoing).await.into_iter().flatten() {
            let node = net.find(address).expect("both ends know an edge");
            if self.press(node, weight as i64) {
                agenda.add(node, self.key[node as usize]);
            }
        }
    }

    /// On the top level, leaves each community to one node, since only a node is sure to be connected. At most one
    /// node of a community is not among the `changed`. That one keeps the label, or else the strongest does.
    pub async fn separate(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        changed: Vec<Node>,
        common: &mut Common,
    ) {
        let labels = &common.communities;
        let is_shared = |&node: &Node| {
            let strength = self.strength[node as usize];
            strength > 0 && strength < labels.total(self.community[node as usize])
        };
        let claim = |node: Node| {
            (
                labels.key(self.community[node as usize]),
                -self.strength[node as usize],
                self.key[node as usize],
                comm.index(),
                node,
            )
        };
        let claims = changed.into_iter().filter(is_shared).map(claim);
        let claims = distinct(comm.route(claims, |claim| labels.owner(claim.0)).await);
        let losers = claims.chunk_by(|a, b| a.0 == b.0).flat_map(|run| {
            let total = labels.find(run[0].0).map(|slot| labels.total(slot));
            &run[usize::from(total == Some(-run.iter().map(|claim| claim.1).sum::<i64>()))..]
        });
        let losers = comm.route(losers.map(|claim| (claim.3, claim.4)), |loser| loser.0).await;
        let losers = Vec::from_iter(losers.into_iter().map(|loser| loser.1));
        let salt = common.next_salt();
        for &node in &losers {
            let target = common.communities.slot(mix(self.key[node as usize], salt));
            self.change_community(node, target, common);
        }
        self.announce_communities(comm, net, &losers, common).await;
        common.communities.sync(comm).await;
    }
}
