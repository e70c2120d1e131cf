//! Names groups of vertices by their first member in term order.
//!
//! Programs group vertices under cheap labels that depend on ids. This turns those into
//! names that depend on the graph alone. Each worker keeps its first member of each group, and the
//! worker that answers for the label picks among those. A group's other members are touched only
//! when its name changes.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::Graph;
use crate::mesh::Mesh;
use crate::operator::{Changes, Statements};
use crate::terms::{Partition, TermId, Terms, order};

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

/// Replaces each label by the first vertex that has it. Labels are spread like hashes.
pub struct Naming {
    statements: Statements,
    partition: Partition,
    groups: HashMap<u32, Group>,
    /// By the local number of the vertex.
    members: Vec<Member>,
    /// For the labels that this worker answers for, each worker's nominee.
    elections: HashMap<u32, SmallVec<[Nominee; 1]>>,
}

impl Naming {
    /// For the vertices of `graph`.
    pub fn new(graph: &Graph<'_>) -> Self {
        let (statements, (groups, members, elections)) =
            (Statements::of(graph), Default::default());
        Self { partition: statements.partition(), statements, groups, members, elections }
    }

    /// Takes the `changes` to the labels of own vertices, each of which has at most one.
    pub async fn epoch(
        &mut self,
        mesh: &Mesh,
        changes: Changes<(TermId, u32)>,
    ) -> Changes<(TermId, TermId)> {
        let statements = self.statements.clone();
        let terms = &*statements.terms();
        let bound = changes.iter().map(|((vertex, _), _)| self.partition.local(*vertex) + 1).max();
        let absent = Member { position: u32::MAX, shown: TermId::NONE };
        self.members.resize(self.members.len().max(bound.unwrap_or(0)), absent);
        // Most vertices are in a few large groups, so a run of them looks its group up once.
        let runs = || changes.chunk_by(|a, b| (a.0.1, a.1 > 0) == (b.0.1, b.1 > 0));
        let mut dirty = Vec::new();
        for adding in [false, true] {
            for run in runs().filter(|run| (run[0].1 > 0) == adding) {
                let (label, vertices) = (run[0].0.1, run.iter().map(|((vertex, _), _)| *vertex));
                let group = match adding {
                    true => self.join(terms, label, vertices),
                    false => self.leave(label, vertices),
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
        for run in runs() {
            let name = (run[0].1 > 0).then(|| self.groups[&run[0].0.1].name);
            for &((vertex, _), _) in run {
                let member = &mut self.members[self.partition.local(vertex)];
                if name.is_some() || member.position == u32::MAX {
                    show(member, vertex, name.unwrap_or(TermId::NONE), &mut output);
                }
            }
        }
        output
    }

    fn join(
        &mut self,
        terms: &Terms,
        label: u32,
        vertices: impl ExactSizeIterator<Item = TermId> + Clone,
    ) -> &mut Group {
        let (first, nominee, name) = (vertices.clone().next(), TermId::NONE, TermId::NONE);
        let new = || Group { members: SmallVec::new(), first, nominee, name, dirty: false };
        let group = self.groups.entry(label).or_insert_with(new);
        for (position, vertex) in (group.members.len() as u32..).zip(vertices.clone()) {
            self.members[self.partition.local(vertex)].position = position;
        }
        group.members.extend(vertices.clone());
        group.first = group.first.and_then(|first| first_of(terms, vertices.chain([first])));
        group
    }

    fn leave(&mut self, label: u32, vertices: impl Iterator<Item = TermId>) -> &mut Group {
        let group = self.groups.get_mut(&label).expect("only a member leaves");
        for vertex in vertices {
            let member = &mut self.members[self.partition.local(vertex)];
            let position = std::mem::replace(&mut member.position, u32::MAX);
            group.members.swap_remove(position as usize);
            if let Some(&moved) = group.members.get(position as usize) {
                self.members[self.partition.local(moved)].position = position;
            }
            group.first.take_if(|first| *first == vertex);
        }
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
            let search = || first_of(terms, group.members.iter().copied());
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

fn first_of(terms: &Terms, vertices: impl Iterator<Item = TermId>) -> Option<TermId> {
    let mut first: Option<(TermId, &[u8])> = None;
    for vertex in vertices {
        let text = terms.text(vertex);
        if first.is_none_or(|first| order::compare(text, first.1).is_lt()) {
            first = Some((vertex, text));
        }
    }
    first.map(|(vertex, _)| vertex)
}

#[inline]
fn show(member: &mut Member, vertex: TermId, name: TermId, output: &mut Changes<(TermId, TermId)>) {
    let old = std::mem::replace(&mut member.shown, name);
    if old != name {
        output.extend((old != TermId::NONE).then_some(((vertex, old), -1)));
        output.extend((name != TermId::NONE).then_some(((vertex, name), 1)));
    }
}
