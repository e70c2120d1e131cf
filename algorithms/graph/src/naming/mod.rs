//! Canonical labels: names each group of vertices by its first member in term order.
//!
//! Vertex programs group vertices under cheap labels that depend on term ids. This module turns
//! those labels into names that depend only on the graph. Each worker tracks its own first member
//! of each group, and the worker that owns the label picks the first of these candidates. A group's
//! other members are visited only when its name changes. A vertex that is known to be a singleton
//! names itself and skips all this.

mod min_reduce;
mod register;

use smallvec::SmallVec;
use tripletide_engine::work;

use min_reduce::{Candidate, MinReduce, Proposal};
use register::LabelSlab;
use tripletide_engine::Graph;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{Dictionary, Partition, TermId, Text, order};
use tripletide_engine::graph::{Csr, LocalId};
use tripletide_engine::operator::{Changes, TripleIndex};

/// Which group a vertex is in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Label {
    /// The group of all vertices with this label.
    Shared(u64),
    /// A singleton group.
    Alone,
}

/// The members of one group that this worker owns.
struct Group {
    members: SmallVec<[TermId; 4]>,
    /// The first of `members` in term order, or `None` if it must be recomputed.
    first: Option<TermId>,
    /// The member that was last proposed. `name` is the winner among all workers' proposals.
    candidate: TermId,
    name: TermId,
    dirty: bool,
}

/// The state of one own vertex.
#[derive(Clone, Copy)]
struct Member {
    /// The index of the vertex's group. Meaningless if `position` is `OUTSIDE` or `ALONE`.
    group: u32,
    /// The vertex's index in its group's `members`, or `OUTSIDE` if it has no label, or `ALONE` if
    /// it is a singleton.
    position: u32,
    /// The name that was last output for the vertex.
    shown: TermId,
}

const OUTSIDE: u32 = u32::MAX;
const ALONE: u32 = u32::MAX - 1;
const ABSENT: Member = Member { group: 0, position: OUTSIDE, shown: TermId::NONE };
/// Labels are read in batches of this size before any is used, so that their cache misses overlap.
const BLOCK: usize = 1 << 10;

/// Replaces each label by the first vertex that has it.
pub struct CanonicalLabels {
    triple_index: TripleIndex,
    partition: Partition,
    groups: LabelSlab<Group>,
    /// Indexed by the ordinal of the vertex.
    members: Vec<Member>,
    min_reduce: MinReduce,
}

impl CanonicalLabels {
    /// An empty labelling for the vertices of `graph`.
    pub fn new(graph: &Graph<'_>) -> Self {
        let triple_index = TripleIndex::of(graph);
        Self {
            partition: triple_index.partition(),
            triple_index,
            groups: Default::default(),
            members: Default::default(),
            min_reduce: Default::default(),
        }
    }

    /// Renames the given own `vertices`, which must be distinct, according to `label`, and retracts
    /// the vertices that vanished. Returns the changes to `(vertex, name)` rows.
    ///
    /// The low bits of a label must look random. `is_alone` is called only for a vertex whose label
    /// is its scrambled id, and may return `true` only if no other vertex has the label.
    pub async fn update(
        &mut self,
        comm: &Communicator,
        csr: &Csr,
        mut vertices: Vec<LocalId>,
        label: impl Fn(LocalId) -> Option<u64>,
        is_alone: impl Fn(LocalId) -> bool,
    ) -> Changes<(TermId, TermId)> {
        let triple_index = self.triple_index.clone();
        let local_ids = csr.local_ids();
        let terms = &*triple_index.dictionary();
        self.members.resize(self.members.len().max(local_ids.ordinal_bound()), ABSENT);
        local_ids.order_by_term(&mut vertices);
        work::count(vertices.len(), 0);
        let mut dirty = Vec::new();
        let mut moved = Vec::new();
        let mut block: Vec<_> = csr.vanished().iter().map(|&vertex| (vertex, None)).collect();
        self.relabel(terms, &mut block, &mut dirty, &mut moved);
        for vertices in vertices.chunks(BLOCK) {
            let read =
                |&vertex: &LocalId| (local_ids.term(vertex), label(vertex).map(Label::Shared));
            block.extend(vertices.iter().map(read));
            for ((term, label), &vertex) in block.iter_mut().zip(vertices) {
                if *label == Some(Label::Shared(term.scrambled().into())) && is_alone(vertex) {
                    *label = Some(Label::Alone);
                }
            }
            self.relabel(terms, &mut block, &mut dirty, &mut moved);
        }
        let proposals = dirty.into_iter().filter_map(|group| self.propose(terms, group)).collect();
        let names = self.min_reduce.hold(comm, self.partition, terms, proposals).await;

        let mut output = Vec::with_capacity(vertices.len());
        for Candidate { vertex: name, group } in names {
            let group = &mut self.groups[group];
            if std::mem::replace(&mut group.name, name) != name {
                for &vertex in &group.members {
                    let member = &mut self.members[self.partition.ordinal(vertex)];
                    show(member, vertex, name, &mut output);
                }
            }
        }
        for vertex in moved {
            let member = &mut self.members[self.partition.ordinal(vertex)];
            let name = match member.position {
                OUTSIDE => TermId::NONE,
                ALONE => vertex,
                _ => self.groups[member.group].name,
            };
            show(member, vertex, name, &mut output);
        }
        output
    }

    /// Moves each vertex in `block` to the group of its new label, and clears `block`. Adds newly
    /// dirty groups to `dirty`, and relabelled vertices to `moved`. Members of a new group are left
    /// out of `moved`, because they are output when the group gets its name.
    fn relabel(
        &mut self,
        terms: &Dictionary,
        block: &mut Vec<(TermId, Option<Label>)>,
        dirty: &mut Vec<u32>,
        moved: &mut Vec<TermId>,
    ) {
        let mut joining = 0;
        for at in 0..block.len() {
            let (vertex, new) = block[at];
            let old = self.label(block[at].0);
            if old == new {
                continue;
            }
            if let Some(Label::Shared(_)) = old {
                let group = self.leave(vertex);
                if self.groups[group].mark_dirty() {
                    dirty.push(group);
                }
            }
            if let Some(Label::Shared(_)) = new {
                block[joining] = (vertex, new);
                joining += 1;
            } else {
                let position = if new.is_some() { ALONE } else { OUTSIDE };
                self.members[self.partition.ordinal(vertex)].position = position;
                moved.push(vertex);
            }
        }
        // Most vertices are in a few large groups, so look up each run of equal labels once.
        let runs = || block[..joining].chunk_by(|a, b| a.1 == b.1);
        let number = |run: &[(TermId, Option<Label>)]| match run[0].1 {
            Some(Label::Shared(label)) => self.groups.number(label),
            _ => unreachable!("only those that join a group are left"),
        };
        let numbers: Vec<u32> = runs().map(number).collect();
        for (run, number) in runs().zip(numbers) {
            let vertices = run.iter().map(|it| it.0);
            let group = self.join(terms, number, vertices.clone());
            if group.mark_dirty() {
                dirty.push(number);
            }
            if group.name != TermId::NONE {
                moved.extend(vertices);
            }
        }
        block.clear();
    }

    #[inline]
    fn label(&self, vertex: TermId) -> Option<Label> {
        let member = self.members.get(self.partition.ordinal(vertex))?;
        match member.position {
            OUTSIDE => None,
            ALONE => Some(Label::Alone),
            _ => Some(Label::Shared(self.groups.label(member.group))),
        }
    }

    fn join(
        &mut self,
        terms: &Dictionary,
        number: u32,
        vertices: impl Iterator<Item = TermId> + Clone,
    ) -> &mut Group {
        let group = &mut self.groups[number];
        for (position, vertex) in (group.members.len() as u32..).zip(vertices.clone()) {
            let member = &mut self.members[self.partition.ordinal(vertex)];
            member.group = number;
            member.position = position;
        }
        group.members.extend(vertices.clone());
        group.first =
            group.first.and_then(|first| first_of(terms, [first].into_iter().chain(vertices)));
        group
    }

    /// Removes `vertex` from its group, and returns the group's index.
    fn leave(&mut self, vertex: TermId) -> u32 {
        let Member { group: number, position, .. } = self.members[self.partition.ordinal(vertex)];
        let group = &mut self.groups[number];
        group.members.swap_remove(position as usize);
        if let Some(&moved) = group.members.get(position as usize) {
            self.members[self.partition.ordinal(moved)].position = position;
        }
        group.first.take_if(|first| *first == vertex);
        number
    }

    /// Proposes the first member of a dirty group if it has changed. An empty group is removed, and
    /// withdraws its candidate.
    fn propose(&mut self, terms: &Dictionary, number: u32) -> Option<Proposal> {
        let label = self.groups.label(number);
        let group = &mut self.groups[number];
        let search = || match group.members[..] {
            [only] => Some(only),
            _ => first_of(terms, group.members.iter().copied()),
        };
        group.first = group.first.or_else(search);
        group.dirty = false;
        let vertex = group.first.unwrap_or(TermId::NONE);
        let is_news = std::mem::replace(&mut group.candidate, vertex) != vertex;
        if vertex == TermId::NONE {
            self.groups.remove(number);
        }
        is_news.then_some(Proposal { label, candidate: Candidate { vertex, group: number } })
    }
}

impl Default for Group {
    fn default() -> Self {
        let candidate = TermId::NONE;
        let name = TermId::NONE;
        Self { members: SmallVec::new(), first: None, candidate, name, dirty: false }
    }
}

impl Group {
    /// Marks the group as dirty. Returns `true` if it was clean.
    fn mark_dirty(&mut self) -> bool {
        !std::mem::replace(&mut self.dirty, true)
    }
}

fn first_of(terms: &Dictionary, vertices: impl Iterator<Item = TermId>) -> Option<TermId> {
    let mut first: Option<(TermId, Text)> = None;
    for vertex in vertices {
        let text = terms.text(vertex);
        if first.as_ref().is_none_or(|first| order::compare(&text, &first.1).is_lt()) {
            first = Some((vertex, text));
        }
    }
    first.map(|(vertex, _)| vertex)
}

/// Outputs the change from the vertex's previous name to `name`. [`TermId::NONE`] means no row.
#[inline]
fn show(member: &mut Member, vertex: TermId, name: TermId, output: &mut Changes<(TermId, TermId)>) {
    let old = std::mem::replace(&mut member.shown, name);
    if old != name {
        if old != TermId::NONE {
            output.push(((vertex, old), -1));
        }
        if name != TermId::NONE {
            output.push(((vertex, name), 1));
        }
    }
}
