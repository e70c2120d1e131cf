//! Refinement: the nodes of a community form connected groups, which are the nodes of the next level.
//!
//! Only a node that is alone joins a group, along an edge to its *anchor*. So a group is a tree. A node that
//! changes its community or loses that edge is alone again, and so are all nodes below it.

use tripletide_engine::comm::Communicator;
use tripletide_engine::{distinct, work};

use super::agenda::Agenda;
use super::labels::{NONE, Slot};
use super::level::{Common, Concerned, Level, link};
use super::network::{Network, Node};

/// What a node that is alone does.
enum Choice {
    Join(Slot, Node),
    /// The best group may be a single node that leaves in the same superstep.
    Wait,
    Stay,
}

impl Level {
    /// Mends the groups after the nodes have moved. Returns whether any node on any worker has joined a group.
    pub async fn refine(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        concerned: &Concerned,
        classes: usize,
        common: &mut Common,
    ) -> bool {
        let salt = common.next_salt();
        let mut alone = concerned.born.clone();
        if self.is_new {
            self.groups.reserve(net.bound());
        }
        alone.iter().for_each(|&node| self.set_alone(node, salt));
        if !self.is_new {
            let mut roots = self.moved.take();
            roots.iter().for_each(|&node| self.moved.insert(node));
            roots.extend(
                concerned.loose.iter().filter(|&&node| !self.has_edge_to_anchor(net, node)),
            );
            alone.extend(self.dissolve(comm, net, roots, salt).await);
        }
        self.announce_groups(comm, net, &alone).await;
        if !self.is_new {
            alone = distinct([&alone[..], &concerned.touched].concat());
            alone.retain(|&node| self.strength[node as usize] > 0);
        }

        let mut agenda = Agenda::new(classes, common.next_salt(), alone);
        let (mut linked, mut anchors) = (Vec::new(), Vec::new());
        let mut has_joined = false;
        while let Some(nodes) =
            agenda.next(comm, |node| self.groups.key(self.group[node as usize])).await
        {
            let mut joins = Vec::new();
            for node in nodes {
                match self.choose_group(net, node, common, &agenda, (&mut linked, &mut anchors)) {
                    Choice::Join(group, anchor) => joins.push((node, group, anchor)),
                    Choice::Wait => agenda.add(node, self.groups.key(self.group[node as usize])),
                    Choice::Stay => {}
                }
            }
            joins.iter().for_each(|&(node, group, anchor)| self.set_group(node, group, anchor));
            has_joined |= !joins.is_empty();
            self.announce_groups(comm, net, &Vec::from_iter(joins.iter().map(|join| join.0))).await;
        }
        comm.any(has_joined).await
    }

    fn has_edge_to_anchor(&self, net: &impl Network, node: Node) -> bool {
        let mut has_edge = false;
        net.edges_while(node, |neighbour, _| {
            has_edge = neighbour == self.anchor[node as usize];
            !has_edge
        });
        has_edge
    }

    #[inline]
    fn set_alone(&mut self, node: Node, salt: u64) {
        let group = self.groups.slot(self.own_label(node, salt));
        self.set_group(node, group, NONE);
    }

    #[inline]
    fn set_group(&mut self, node: Node, group: Slot, anchor: Node) {
        let at = node as usize;
        if self.group[at] != NONE {
            self.groups.add(self.group[at], -self.strength[at]);
        }
        self.groups.add(group, self.strength[at]);
        (self.group[at], self.anchor[at]) = (group, anchor);
        self.regrouped.insert(node);
    }

    async fn announce_groups(&mut self, comm: &Communicator, net: &impl Network, nodes: &[Node]) {
        for (ghost, key) in
            net.announce(comm, nodes, |node| self.groups.key(self.group[node as usize])).await
        {
            self.group[ghost as usize] = self.groups.slot(key);
            self.regrouped.insert(ghost);
        }
        self.groups.sync(comm).await;
    }

    /// Sets the `nodes` alone, and all nodes below them. Returns the own ones.
    async fn dissolve(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        mut nodes: Vec<Node>,
        salt: u64,
    ) -> Vec<Node> {
        let mut dissolved = Vec::new();
        loop {
            let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
            while let Some(node) = nodes.pop() {
                let group = self.group[node as usize];
                if self.regrouped.contains(node) || self.strength[node as usize] == 0 {
                    continue;
                }
                self.set_alone(node, salt);
                dissolved.push(node);
                work::count(1, 0);
                net.edges(node, |neighbour, _| {
                    if self.group[neighbour as usize] != group {
                    } else if !net.is_own(neighbour) {
                        outgoing[net.owner(neighbour)]
                            .push([net.address(neighbour), net.address(node)]);
                    } else if self.anchor[neighbour as usize] == node {
                        nodes.push(neighbour);
                    }
                });
            }
            let is_busy = outgoing.iter().any(|list| !list.is_empty());
            let incoming =
                comm.all_to_all(outgoing.into_iter().map(|list| (list, is_busy)).collect()).await;
            if !incoming.iter().any(|(_, is_busy)| *is_busy) {
                return dissolved;
            }
            for ends in incoming.into_iter().flat_map(|(list, _)| list) {
                let [node, anchor] =
                    ends.map(|address| net.find(address).expect("both ends know an edge"));
                nodes.extend((self.anchor[node as usize] == anchor).then_some(node));
            }
        }
    }

    /// `linked` and `anchors` are scratch space.
    #[inline]
    fn choose_group(
        &mut self,
        net: &impl Network,
        node: Node,
        common: &Common,
        agenda: &Agenda,
        (linked, anchors): (&mut Vec<Slot>, &mut Vec<Node>),
    ) -> Choice {
        let at = node as usize;
        if self.anchor[at] != NONE || self.groups.total(self.group[at]) != self.strength[at] {
            return Choice::Stay;
        }
        let community = self.community[at];
        let group_of = |neighbour: Node| {
            if self.community[neighbour as usize] != community {
                return NONE;
            }
            anchors.push(neighbour);
            self.group[neighbour as usize]
        };
        work::count(1, link(net, node, &mut self.groups, linked, group_of));
        let price = common.price(self.strength[at]);
        let mut best = (if common.is_frozen { f64::NEG_INFINITY } else { 0.0 }, u64::MAX, NONE);
        for slot in linked.drain(..) {
            let entry = &mut self.groups.entries[slot as usize];
            let gain = std::mem::take(&mut entry.link) as f64 - price * entry.total as f64;
            if gain > best.0 || (gain == best.0 && entry.key < best.1) {
                best = (gain, entry.key, slot);
            }
        }
        match anchors.drain(..).find(|&neighbour| self.group[neighbour as usize] == best.2) {
            None => Choice::Stay,
            Some(_) if agenda.is_running(best.1) => Choice::Wait,
            Some(anchor) => Choice::Join(best.2, anchor),
        }
    }
}
