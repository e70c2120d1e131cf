//! Aggregation: passes the changes of a level's edges and groups on to the network of the next level.

use tripletide_engine::comm::Communicator;
use tripletide_engine::graph::Rows;
use tripletide_engine::work;

use super::labels::{Labels, NONE, Slot};
use super::level::{Common, Level, News, link};
use super::network::{Arc, ArcChange, Network, Node};

/// For each worker, runs of changes to the arcs of its groups. A run is the label of a group and the number of
/// changes, followed by the label and the weight of each other end.
struct Parcels(Vec<Vec<[u64; 2]>>);

impl Parcels {
    /// Sends the `link` of each of the `linked` groups as a change to the arcs of `from`, and clears both.
    fn send(&mut self, groups: &mut Labels, from: Slot, linked: &mut Vec<Slot>) {
        let list = &mut self.0[groups.owner(groups.key(from))];
        let start = list.len();
        list.push([groups.key(from), 0]);
        for to in linked.drain(..) {
            let entry = &mut groups.entries[to as usize];
            let weight = std::mem::take(&mut entry.link);
            if to != from && weight != 0 {
                list.push([entry.key, weight as u64]);
            }
        }
        match list.len() - start - 1 {
            0 => list.truncate(start),
            count => list[start][1] = count as u64,
        }
    }
}

impl Level {
    /// Brings `arcs`, the next level's, up to date with the `changes` to this level's and with the groups.
    /// With `is_first`, the next level is new.
    pub async fn aggregate(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        (changes, is_first): (&[ArcChange], bool),
        arcs: &mut Rows<Arc>,
        common: &Common,
    ) -> News {
        if is_first {
            self.start_over(comm, net).await;
        }
        let regrouped = self.regrouped.take();
        let mut own = Vec::from_iter(
            regrouped.iter().copied().filter(|&node| self.strength[node as usize] > 0),
        );
        own.sort_unstable_by_key(|&node| self.group[node as usize]);
        let mut parcels = Parcels(comm.outboxes());
        let mut linked = Vec::new();
        let group = &self.group;
        for members in own.chunk_by(|&a, &b| group[a as usize] == group[b as usize]) {
            for &node in members {
                work::count(
                    1,
                    link(net, node, &mut self.groups, &mut linked, |neighbour| {
                        group[neighbour as usize]
                    }),
                );
            }
            parcels.send(&mut self.groups, group[members[0] as usize], &mut linked);
        }
        if !is_first {
            for run in self.corrections(net, changes, &own).chunk_by(|a, b| a.0 == b.0) {
                for &(_, to, weight) in run {
                    self.groups.entries[to as usize].link += weight;
                    linked.push(to);
                }
                parcels.send(&mut self.groups, run[0].0, &mut linked);
            }
        }
        for node in regrouped {
            let group = self.group[node as usize];
            self.former[node as usize] = group;
            self.members.push(group as usize, node);
        }

        let founders = own.into_iter().filter(|&node| self.anchor[node as usize] == NONE);
        let labels = |node: Node| {
            (
                self.groups.key(self.group[node as usize]),
                common.communities.key(self.community[node as usize]),
            )
        };
        let communities =
            comm.route(founders.map(labels), |(group, _)| self.groups.owner(*group)).await;
        let arcs = self.receive(comm.shuffle(parcels.0).await, arcs, is_first);
        News {
            strengths: self
                .groups
                .changed
                .take()
                .into_iter()
                .map(|slot| (slot, self.groups.total(slot)))
                .collect(),
            arcs,
            communities: communities
                .into_iter()
                .map(|(group, community)| (self.groups.slot(group), community))
                .collect(),
        }
    }

    /// Prepares for a next level that has heard of nothing, and drops the labels of the groups that have ended.
    async fn start_over(&mut self, comm: &Communicator, net: &impl Network) {
        for (node, group) in (0..).zip(&mut self.group) {
            if net.is_own(node) && self.strength[node as usize] == 0 {
                *group = NONE;
            }
        }
        self.groups.compact(comm, &mut self.group, &self.strength).await;
        let mut sizes = vec![0; self.groups.len()];
        self.regrouped.take();
        for (node, &group) in (0..).zip(&self.group).filter(|(_, group)| **group != NONE) {
            sizes[group as usize] += 1;
            self.regrouped.insert(node);
        }
        self.members = Rows::with_capacity(&sizes);
    }

    /// The changes between groups, sorted by the first group, other than the arcs that the `regrouped` own nodes now
    /// have. Those are the `changes` between the former groups, and the edges that the nodes have taken with them.
    fn corrections(
        &self,
        net: &impl Network,
        changes: &[ArcChange],
        regrouped: &[Node],
    ) -> Vec<(Slot, Slot, i64)> {
        let former = |node: Node| self.former[node as usize];
        let mut all = Vec::from_iter(
            changes.iter().map(|arc| (former(arc.from), former(arc.to), arc.weight)),
        );
        for &node in regrouped {
            net.edges(node, |neighbour, weight| {
                all.push((former(node), former(neighbour), -weight));
                // A neighbour that stays in its group sends nothing itself.
                let group = self.group[neighbour as usize];
                if group == former(neighbour) {
                    all.extend([
                        (group, former(node), -weight),
                        (group, self.group[node as usize], weight),
                    ]);
                }
            });
        }
        all.retain(|&(from, to, _)| from != to && from != NONE && to != NONE);
        all.sort_unstable_by_key(|it| it.0);
        all
    }

    /// Applies the `parcels` of all workers to `arcs`. Returns the changes, unless they are the `first`.
    fn receive(
        &mut self,
        mut parcels: Vec<Vec<[u64; 2]>>,
        arcs: &mut Rows<Arc>,
        are_first: bool,
    ) -> Vec<ArcChange> {
        let mut runs = Vec::new();
        for list in &mut parcels {
            let mut rest = &mut list[..];
            while let Some(&mut [from, count]) = rest.split_off_first_mut() {
                let run = rest.split_off_mut(..count as usize).expect("a run is whole");
                run.iter_mut().for_each(|[to, _]| *to = self.groups.slot(*to).into());
                runs.push((self.groups.slot(from), &*run));
            }
        }
        runs.sort_unstable_by_key(|run| run.0);
        let entries = &mut self.groups.entries;
        let (mut changes, mut row) = (Vec::new(), Vec::new());
        for runs in runs.chunk_by(|a, b| a.0 == b.0) {
            let from = runs[0].0;
            let ends = || {
                runs.iter().flat_map(|run| run.1).map(|&[to, weight]| (to as Slot, weight as i64))
            };
            ends().for_each(|(to, weight)| entries[to as usize].link += weight);
            row.clear();
            let old = arcs.row(from as usize).iter().map(|arc| (arc.to, arc.weight));
            for (to, old) in old.chain(ends().map(|(to, _)| (to, 0))) {
                let weight = std::mem::take(&mut entries[to as usize].link);
                if weight != 0 && !are_first {
                    changes.push(ArcChange { from, to, weight });
                }
                if old + weight != 0 {
                    row.push(Arc { to, weight: old + weight });
                }
            }
            arcs.set(from as usize, &row);
        }
        changes
    }
}
