//! Names groups of vertices by their first member in term order.
//!
//! Programs group vertices under cheap labels that depend on ids. This turns those into
//! names that depend on the graph alone. Each worker keeps its first member of each group, and the
//! worker that answers for the label picks among those. A group's other members are touched only
//! when its name changes. A vertex that is known to be alone needs none of this.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::Graph;
use crate::index::{Slot, View};
use crate::mesh::Mesh;
use crate::operator::{Changes, Statements};
use crate::terms::{Partition, TermId, Terms, order};

/// Which group a vertex is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Label {
    /// That of all vertices with this number. Numbers are spread like hashes.
    Shared(u32),
    /// One of its own.
    Alone,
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
    /// Its group, and its place in the list of that; or one of the two places below.
    label: u32,
    position: u32,
    /// The name that was last published for it.
    shown: TermId,
}

const OUTSIDE: u32 = u32::MAX;
const ALONE: u32 = u32::MAX - 1;
const ABSENT: Member = Member { label: 0, position: OUTSIDE, shown: TermId::NONE };
/// So many labels are read before any is looked at, so that the waits for them overlap.
const BLOCK: usize = 1 << 10;

type Nominee = (TermId, Box<[u8]>);

/// Replaces each label by the first vertex that has it.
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

    /// The changes that retract the vertices that vanished, and name distinct own `vertices` by their `label`.
    pub async fn update(
        &mut self,
        mesh: &Mesh,
        view: &View,
        mut vertices: Vec<Slot>,
        label: impl Fn(Slot) -> Option<Label>,
    ) -> Changes<(TermId, TermId)> {
        let (statements, slots) = (self.statements.clone(), view.slots());
        let terms = &*statements.terms();
        self.members.resize(self.members.len().max(slots.local_bound()), ABSENT);
        slots.order_by_term(&mut vertices);
        let (mut dirty, mut moved) = (Vec::new(), Vec::new());
        let mut block: Vec<_> = view.vanished().iter().map(|&vertex| (vertex, None)).collect();
        self.relabel(terms, &mut block, &mut dirty, &mut moved);
        for vertices in vertices.chunks(BLOCK) {
            block.extend(vertices.iter().map(|&vertex| (slots.term(vertex), label(vertex))));
            self.relabel(terms, &mut block, &mut dirty, &mut moved);
        }
        let nominations = mesh.exchange(self.nominate(mesh, terms, dirty)).await;
        let names = mesh.exchange(self.elect(mesh, nominations)).await;

        let mut output = Vec::with_capacity(vertices.len());
        for (label, name) in names.into_iter().flatten() {
            let group = self.groups.get_mut(&label).expect("only workers with a nominee are told");
            if std::mem::replace(&mut group.name, name) != name {
                for &vertex in &group.members {
                    let member = &mut self.members[self.partition.local(vertex)];
                    show(member, vertex, name, &mut output);
                }
            }
        }
        for vertex in moved {
            let member = &mut self.members[self.partition.local(vertex)];
            let name = member.label().map_or(TermId::NONE, |label| match label {
                Label::Shared(label) => self.groups[&label].name,
                Label::Alone => vertex,
            });
            show(member, vertex, name, &mut output);
        }
        output
    }

    /// Empties `block` into the groups, and lists those that have become `dirty`. The members of a
    /// new group are shown when it gets its name; other vertices that change are `moved`.
    fn relabel(
        &mut self,
        terms: &Terms,
        block: &mut Vec<(TermId, Option<Label>)>,
        dirty: &mut Vec<u32>,
        moved: &mut Vec<TermId>,
    ) {
        block.retain(|&(vertex, new)| {
            let old = self.members.get(self.partition.local(vertex)).and_then(Member::label);
            if old == new {
                return false;
            }
            if let Some(Label::Shared(old)) = old {
                dirty.extend(self.leave(old, vertex).soil().then_some(old));
            }
            let position = match new {
                Some(Label::Shared(_)) => return true,
                Some(Label::Alone) => ALONE,
                None => OUTSIDE,
            };
            self.members[self.partition.local(vertex)].position = position;
            moved.push(vertex);
            false
        });
        // Most vertices are in a few large groups, so a run of them looks its group up once.
        for run in block.chunk_by(|a, b| a.1 == b.1) {
            let Some(Label::Shared(label)) = run[0].1 else { continue };
            let vertices = run.iter().map(|it| it.0);
            let group = self.join(terms, label, vertices.clone());
            dirty.extend(group.soil().then_some(label));
            if group.name != TermId::NONE {
                moved.extend(vertices);
            }
        }
        block.clear();
    }

    fn join(
        &mut self,
        terms: &Terms,
        label: u32,
        vertices: impl Iterator<Item = TermId> + Clone,
    ) -> &mut Group {
        let (first, nominee, name) = (vertices.clone().next(), TermId::NONE, TermId::NONE);
        let new = || Group { members: SmallVec::new(), first, nominee, name, dirty: false };
        let group = self.groups.entry(label).or_insert_with(new);
        for (position, vertex) in (group.members.len() as u32..).zip(vertices.clone()) {
            let member = &mut self.members[self.partition.local(vertex)];
            (member.label, member.position) = (label, position);
        }
        group.members.extend(vertices.clone());
        group.first =
            group.first.and_then(|first| first_of(terms, [first].into_iter().chain(vertices)));
        group
    }

    fn leave(&mut self, label: u32, vertex: TermId) -> &mut Group {
        let group = self.groups.get_mut(&label).expect("only a member leaves");
        let position = self.members[self.partition.local(vertex)].position;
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
        let (mut labels, most) = (Vec::new(), nominations.iter().map(Vec::len).max().unwrap_or(0));
        self.elections.reserve(most.saturating_sub(self.elections.len()));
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

impl Group {
    /// Makes it dirty, and returns whether it was not.
    fn soil(&mut self) -> bool {
        !std::mem::replace(&mut self.dirty, true)
    }
}

impl Member {
    #[inline]
    fn label(&self) -> Option<Label> {
        match self.position {
            OUTSIDE => None,
            ALONE => Some(Label::Alone),
            _ => Some(Label::Shared(self.label)),
        }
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
