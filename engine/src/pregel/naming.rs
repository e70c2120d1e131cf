//! Names groups of vertices by their first member in term order.
//!
//! Programs group vertices under cheap labels that depend on ids. This operator turns those into
//! names that depend on the graph alone. Each worker keeps its first member of each group, and the
//! worker that answers for the label picks among those. A group's other members are touched only
//! when its name changes.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::mesh::Mesh;
use crate::operator::{self, Changes, Index};
use crate::terms::{Partition, TermId, Terms, order};
use crate::{Collection, Graph};

/// Replaces each label by the first vertex that has it.
///
/// Each vertex has at most one label, and its record is with the vertex's owner, as it is in the
/// output of the tuned vertex programs. Labels are spread like hashes.
pub fn name_by_first_member<'scope>(
    graph: &Graph<'scope>,
    labels: Collection<'scope, (TermId, u32)>,
) -> Collection<'scope, (TermId, TermId)> {
    let index = Index::of(graph);
    let (groups, members, elections) = Default::default();
    let mut naming = Naming { partition: graph.shared.partition, groups, members, elections };
    operator::after(graph, labels, "Naming", async move |mesh, changes| {
        naming.epoch(mesh, &index.terms(), changes).await
    })
}

/// The members of one group that this worker owns.
struct Group {
    members: SmallVec<[TermId; 2]>,
    /// The first of them, unless that is not known at the moment.
    first: Option<TermId>,
    /// The first that was last put forward, and the name that came back.
    nominee: TermId,
    name: TermId,
    dirty: bool,
}

#[derive(Clone, Copy)]
struct Member {
    /// The place in its group's list.
    position: u32,
    /// The name that was last published for it.
    shown: TermId,
}

type Nominee = (TermId, Box<[u8]>);

struct Naming {
    partition: Partition,
    groups: HashMap<u32, Group>,
    /// By the local number of the vertex.
    members: Vec<Member>,
    /// For the labels that this worker answers for, each worker's nominee.
    elections: HashMap<u32, SmallVec<[Nominee; 1]>>,
}

impl Naming {
    async fn epoch(
        &mut self,
        mesh: &Mesh,
        terms: &Terms,
        changes: Changes<(TermId, u32)>,
    ) -> Changes<(TermId, TermId)> {
        let mut dirty = Vec::new();
        for adding in [false, true] {
            for &((vertex, label), _) in changes.iter().filter(|(_, diff)| (*diff > 0) == adding) {
                let group = if adding {
                    self.join(terms, vertex, label)
                } else {
                    self.leave(vertex, label)
                };
                if !std::mem::replace(&mut group.dirty, true) {
                    dirty.push(label);
                }
            }
        }
        let nominations = mesh.exchange(self.nominate(mesh, terms, dirty)).await;
        let names = mesh.exchange(self.elect(mesh, nominations)).await;

        let mut output = Vec::with_capacity(changes.len());
        for (label, name) in names.into_iter().flatten() {
            let group = self.groups.get_mut(&label).expect("only workers with a nominee are told");
            if std::mem::replace(&mut group.name, name) != name {
                for &vertex in &group.members {
                    show(
                        &mut self.members[self.partition.local(vertex)],
                        vertex,
                        name,
                        &mut output,
                    );
                }
            }
        }
        for ((vertex, label), diff) in changes {
            let member = &mut self.members[self.partition.local(vertex)];
            if diff > 0 {
                show(member, vertex, self.groups[&label].name, &mut output);
            } else if member.position == u32::MAX {
                show(member, vertex, TermId::NONE, &mut output);
            }
        }
        output
    }

    fn join(&mut self, terms: &Terms, vertex: TermId, label: u32) -> &mut Group {
        let (first, nominee, name) = (Some(vertex), TermId::NONE, TermId::NONE);
        let new = || Group { members: SmallVec::new(), first, nominee, name, dirty: false };
        let group = self.groups.entry(label).or_insert_with(new);
        let local = self.partition.local(vertex);
        if local >= self.members.len() {
            self.members.resize(local + 1, Member { position: u32::MAX, shown: TermId::NONE });
        }
        self.members[local].position = group.members.len() as u32;
        group.members.push(vertex);
        group.first = group.first.map(|first| earlier(terms, first, vertex));
        group
    }

    fn leave(&mut self, vertex: TermId, label: u32) -> &mut Group {
        let group = self.groups.get_mut(&label).expect("only a member leaves");
        let position =
            std::mem::replace(&mut self.members[self.partition.local(vertex)].position, u32::MAX);
        group.members.swap_remove(position as usize);
        if let Some(&moved) = group.members.get(position as usize) {
            self.members[self.partition.local(moved)].position = position;
        }
        group.first.take_if(|first| *first == vertex);
        group
    }

    /// Puts forward the first members that changed, and withdraws from the groups that are empty.
    fn nominate(
        &mut self,
        mesh: &Mesh,
        terms: &Terms,
        dirty: Vec<u32>,
    ) -> Vec<Vec<(u32, Option<Nominee>)>> {
        let mut outgoing: Vec<Vec<_>> = mesh.outboxes();
        for label in dirty {
            let group = self.groups.get_mut(&label).expect("a group stays until here");
            let search = || group.members.iter().copied().reduce(|a, b| earlier(terms, a, b));
            (group.first, group.dirty) = (group.first.or_else(search), false);
            // The best labels spread furthest, so only their low bits are even.
            let list =
                &mut outgoing[self.partition.owner_of(u64::from(label.reverse_bits()) << 32)];
            match group.first {
                Some(first) if first == group.nominee => {}
                Some(first) => {
                    group.nominee = first;
                    list.push((label, Some((first, terms.text(first).into()))));
                }
                None => {
                    self.groups.remove(&label);
                    list.push((label, None));
                }
            }
        }
        outgoing
    }

    /// Picks the name of each group that has new nominees, for every worker that has members.
    fn elect(
        &mut self,
        mesh: &Mesh,
        nominations: Vec<Vec<(u32, Option<Nominee>)>>,
    ) -> Vec<Vec<(u32, TermId)>> {
        let mut labels = Vec::new();
        for (worker, list) in nominations.into_iter().enumerate() {
            for (label, nominee) in list {
                let nominees = self.elections.entry(label).or_default();
                nominees.retain(|(other, _)| self.partition.owner(*other) != worker);
                nominees.extend(nominee);
                labels.push(label);
            }
        }
        labels.sort_unstable();
        labels.dedup();
        let mut outgoing: Vec<Vec<_>> = mesh.outboxes();
        for label in labels {
            let nominees = &self.elections[&label];
            match nominees.iter().min_by(|a, b| order::compare(&a.1, &b.1)) {
                Some(&(name, _)) => {
                    nominees
                        .iter()
                        .for_each(|n| outgoing[self.partition.owner(n.0)].push((label, name)));
                }
                None => drop(self.elections.remove(&label)),
            }
        }
        outgoing
    }
}

#[inline]
fn earlier(terms: &Terms, a: TermId, b: TermId) -> TermId {
    if order::compare(terms.text(a), terms.text(b)).is_le() { a } else { b }
}

#[inline]
fn show(member: &mut Member, vertex: TermId, name: TermId, output: &mut Changes<(TermId, TermId)>) {
    let old = std::mem::replace(&mut member.shown, name);
    if old != name {
        output.extend((old != TermId::NONE).then_some(((vertex, old), -1)));
        output.extend((name != TermId::NONE).then_some(((vertex, name), 1)));
    }
}
