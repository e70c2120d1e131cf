//! The set of triples in the union of all graphs. It reduces requests to add and remove triples to
//! the changes that actually take effect.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::graphs::{QuadOutcome, without};
use super::marked::Marked;
use super::requests::{Requests, are_many, counts};
use super::rows::seek;
use super::scatter::Scatter;
use super::{GraphId, Graphs, Lookup, Member, Quad, Rows};
use crate::comm::Column;
use crate::dictionary::{Partition, TermId};
use crate::distinct;

/// An RDF triple. An edge from an edge list stores its weight as the predicate.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize,
)]
#[repr(C)]
#[non_exhaustive]
pub struct Triple {
    /// The source of the edge.
    pub subject: TermId,
    /// The label of the edge.
    pub predicate: TermId,
    /// The target of the edge, or a value.
    pub object: TermId,
}

impl Triple {
    /// Whether this entry only declares its subject to be a vertex.
    #[inline]
    pub(super) fn is_declaration(self) -> bool {
        self.object == TermId::NONE
    }

    /// Whether this triple is an edge of a CSR. `literals` says whether literals are vertices.
    #[inline]
    pub(super) fn is_edge(self, literals: bool) -> bool {
        literals || !self.object.is_literal()
    }

    /// Packs the object and predicate into an entry of the subject's row. Rows sort by object, so
    /// parallel edges are adjacent.
    #[inline]
    pub(super) fn entry(self) -> u64 {
        u64::from(self.object.bits()) << 32 | u64::from(self.predicate.bits())
    }

    #[inline]
    pub(crate) fn from_entry(subject: TermId, entry: u64) -> Self {
        let object = (entry >> 32) as u32;
        let predicate = entry as u32;
        Self { subject, predicate: TermId::from_bits(predicate), object: TermId::from_bits(object) }
    }
}

/// What an epoch did to one worker's triples.
#[derive(Clone, Copy, Default)]
pub(crate) struct Effect {
    pub added: u64,
    pub removed: u64,
    /// The deletions that found nothing to delete.
    pub unmatched: u64,
}

/// The triples whose subjects one worker owns, and how the last epoch changed them.
pub struct Triples {
    partition: Partition,
    /// One sorted row of entries per subject, indexed by ordinal. A vertex declaration is the entry
    /// `u64::MAX`.
    rows: Rows<u64>,
    declarations: usize,
    /// The triples that the last epoch added and removed. `None` if the whole set counts as new, as
    /// it does after a bulk load.
    changes: Option<Marked>,
    /// The vertex declarations that the last epoch added (`true`) and removed.
    declared: Vec<(Triple, bool)>,
    /// The subjects of the last epoch's changes, declarations included.
    touched: Vec<TermId>,
    graphs: Graphs,
    /// The quads that the last epoch added and removed. `None` if they follow from `changes`.
    quad_changes: Option<Vec<(Quad, bool)>>,
    lookup: Option<Box<Lookup>>,
}

impl Triples {
    pub(crate) fn new(partition: Partition) -> Self {
        Self::of_rows(partition, Rows::default(), Graphs::default())
    }

    /// Creates a set from rows of [entries](Self::entries).
    pub(crate) fn of_rows(partition: Partition, rows: Rows<u64>, graphs: Graphs) -> Self {
        let declares = |&ordinal: &usize| rows.row(ordinal).last() == Some(&u64::MAX);
        let declarations = (0..rows.bound()).filter(declares).count();
        Self {
            partition,
            rows,
            declarations,
            changes: Some(Marked::default()),
            declared: Vec::new(),
            touched: Vec::new(),
            graphs,
            quad_changes: None,
            lookup: None,
        }
    }

    /// The indexes by object, predicate and graph, if they have been [built](crate::operator::TripleIndex::build_lookup).
    pub fn lookup(&self) -> Option<&Lookup> {
        self.lookup.as_deref()
    }

    pub(crate) fn build_lookup(&mut self) {
        if self.lookup.is_none() {
            self.lookup = Some(Box::new(Lookup::new(self)));
        }
    }

    /// Runs `change`, and then brings the lookup up to date.
    fn with_lookup(&mut self, change: impl FnOnce(&mut Self) -> Effect) -> Effect {
        let mut lookup = self.lookup.take();
        let effect = change(self);
        if let Some(lookup) = &mut lookup {
            lookup.advance(self);
        }
        self.lookup = lookup;
        effect
    }

    pub(crate) fn graphs(&self) -> &Graphs {
        &self.graphs
    }

    /// The raw row of the subject with this `ordinal`, in the form that saved state uses.
    #[inline]
    pub(crate) fn entries(&self, ordinal: usize) -> &[u64] {
        self.rows.row(ordinal)
    }

    /// A copy with all vertex declarations and only the quads that pass `keeps`.
    pub(crate) fn filtered(&self, mut keeps: impl FnMut(Quad) -> bool) -> Self {
        let mut lengths = Vec::new();
        let mut entries = Vec::new();
        let mut members = Vec::new();
        let mut graphs = Graphs { implied: self.graphs.implied, ..Graphs::default() };
        for ordinal in 0..self.rows.bound() {
            let subject = self.partition.id(self.partition.index(), ordinal, false);
            let start = entries.len();
            members.clear();
            for &entry in self.rows.row(ordinal) {
                let triple = Triple::from_entry(subject, entry);
                let first = members.len();
                let all = self.graphs.of(ordinal, entry);
                let kept = all.filter(|&graph| triple.is_declaration() || keeps((triple, graph)));
                members.extend(kept.map(|graph| Member::new(triple, graph)));
                if members.len() > first {
                    entries.push(entry);
                }
                if members[first..] == [Member::new(triple, graphs.implied)] {
                    members.pop();
                }
            }
            lengths.push((entries.len() - start) as u32);
            graphs.rows.set(ordinal, &members);
        }
        Self::of_rows(self.partition, Rows::packed(&lengths, entries), graphs)
    }

    /// The number of triples.
    pub fn len(&self) -> usize {
        self.rows.items() - self.declarations
    }

    /// Whether there are no triples.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether `term` is the subject of a triple, or a declared vertex.
    #[inline]
    pub(crate) fn is_subject(&self, term: TermId) -> bool {
        !self.rows.row(self.partition.ordinal(term)).is_empty()
    }

    /// The subjects of all triples, and the declared vertices.
    pub fn subjects(&self) -> impl Iterator<Item = TermId> {
        let id = |ordinal| self.partition.id(self.partition.index(), ordinal, false);
        (0..self.rows.bound()).map(id).filter(|&term| self.is_subject(term))
    }

    /// All triples, subject by subject.
    pub fn iter(&self) -> impl Iterator<Item = Triple> {
        self.subjects().flat_map(|subject| self.of(subject))
    }

    /// The triples of `subject`, which this worker must own.
    #[inline]
    pub fn of(&self, subject: TermId) -> impl Iterator<Item = Triple> {
        let row = self.rows.row(self.partition.ordinal(subject));
        let row = row.strip_suffix(&[u64::MAX]).unwrap_or(row);
        row.iter().map(move |&entry| Triple::from_entry(subject, entry))
    }

    /// The triples of `subject`, which this worker must own, that have `object`.
    pub fn between(&self, subject: TermId, object: TermId) -> impl Iterator<Item = Triple> {
        let row = self.rows.row(self.partition.ordinal(subject));
        let rest = &row[row.partition_point(|&entry| entry >> 32 < object.bits().into())..];
        let triples = rest.iter().map(move |&entry| Triple::from_entry(subject, entry));
        triples.take_while(move |it| it.object == object && !it.is_declaration())
    }

    /// Prefetches the triples of `next`, and the row offset of `later`.
    #[inline]
    pub(super) fn prefetch(&self, next: TermId, later: TermId) {
        self.rows.prefetch(self.partition.ordinal(next), self.partition.ordinal(later));
    }

    /// Visits the last epoch's changes, with `true` for an addition.
    pub fn for_each_change(&self, mut visit: impl FnMut(Triple, bool)) {
        match &self.changes {
            Some(changes) => changes.for_each(visit),
            None => self.iter().for_each(|triple| visit(triple, true)),
        }
    }

    /// Visits the quads that the last epoch changed, with `true` for an addition.
    pub fn for_each_quad_change(&self, mut visit: impl FnMut(Quad, bool)) {
        match (&self.quad_changes, &self.changes) {
            (Some(changes), _) => changes.iter().for_each(|&(quad, added)| visit(quad, added)),
            (None, Some(changes)) => {
                changes.for_each(|triple, added| visit((triple, self.graphs.implied), added));
            }
            (None, None) => self.quads().for_each(|quad| visit(quad, true)),
        }
    }

    /// All quads, subject by subject.
    pub fn quads(&self) -> impl Iterator<Item = Quad> {
        self.subjects().flat_map(|subject| self.quads_of(subject))
    }

    #[inline]
    pub(crate) fn quads_of(&self, subject: TermId) -> impl Iterator<Item = Quad> {
        let ordinal = self.partition.ordinal(subject);
        self.of(subject).flat_map(move |triple| {
            self.graphs.of(ordinal, triple.entry()).map(move |graph| (triple, graph))
        })
    }

    /// The graphs that contain `triple`. Empty if the triple is not in the set.
    pub fn graphs_of(&self, triple: Triple) -> impl Iterator<Item = GraphId> {
        let ordinal = self.partition.ordinal(triple.subject);
        let is_there = self.rows.row(ordinal).binary_search(&triple.entry()).is_ok();
        self.graphs.of(ordinal, triple.entry()).filter(move |_| is_there)
    }

    /// The subjects whose triples or vertex declarations the last epoch changed.
    pub fn touched(&self) -> &[TermId] {
        &self.touched
    }

    /// The vertex declarations that the last epoch changed. Not meaningful if the whole set is new.
    pub(crate) fn declared(&self) -> &[(Triple, bool)] {
        &self.declared
    }

    /// How many quads and declarations the last epoch changed. `None` if the whole set is new.
    pub(crate) fn change_count(&self) -> Option<usize> {
        let triples = self.changes.as_ref()?.len();
        Some(self.quad_changes.as_ref().map_or(triples, Vec::len) + self.declared.len())
    }

    /// The number of stored entries: triples, declarations and explicitly listed quads.
    pub(crate) fn size(&self) -> usize {
        self.rows.items() + self.graphs.rows.items()
    }

    /// The last epoch's changes to the quads that pass `keeps`, and to all declarations.
    pub(crate) fn changes_where(&self, mut keeps: impl FnMut(Quad) -> bool) -> Requests {
        let mut requests = Requests::default();
        self.for_each_quad_change(|quad, added| {
            if keeps(quad) {
                requests.push(quad, !added);
            }
        });
        let declaration = |subject| (Triple::from_entry(subject, u64::MAX), GraphId::DEFAULT);
        if self.changes.is_some() {
            for &(it, added) in &self.declared {
                requests.push(declaration(it.subject), !added);
            }
        } else if self.declarations > 0 {
            let is_declared =
                |&it: &TermId| self.entries(self.partition.ordinal(it)).ends_with(&[u64::MAX]);
            for it in self.subjects().filter(is_declared) {
                requests.push(declaration(it), false);
            }
        }
        requests
    }

    /// Marks the whole set as added in the last epoch.
    pub(crate) fn renew(&mut self) {
        self.quad_changes = None;
        if self.changes.take().is_some() {
            self.touched = self.subjects().collect();
        }
    }

    /// Applies an epoch's requests. `bound` exceeds the ordinal of every subject.
    pub(crate) fn apply(&mut self, requests: Vec<Requests>, bound: usize) -> Effect {
        self.with_lookup(|this| this.apply_to_rows(requests, bound))
    }

    fn apply_to_rows(&mut self, mut requests: Vec<Requests>, bound: usize) -> Effect {
        self.touched.clear();
        self.declared.clear();
        self.quad_changes = None;
        let is_load = self.rows.items() == 0
            && are_many(&requests, bound)
            && requests.iter().all(|list| list.removals.is_empty());
        let mut clearing = Requests { removes_everywhere: true, ..Requests::default() };
        let mut unmatched = 0;
        for [subject, predicate, object] in
            distinct(requests.iter().flat_map(|list| &list.cleared).copied().collect())
        {
            let mut row = self.rows.row(self.partition.ordinal(subject));
            let is_pair = object != TermId::NONE;
            if is_pair {
                row = &row[row.partition_point(|&entry| entry >> 32 < object.bits().into())..];
                row = &row[..row.partition_point(|&entry| entry >> 32 == u64::from(object.bits()))];
            }
            unmatched += u64::from(is_pair && predicate == TermId::NONE && row.is_empty());
            let triples = row.iter().map(|&entry| Triple::from_entry(subject, entry));
            for it in triples.filter(|it| {
                !it.is_declaration() && [TermId::NONE, it.predicate].contains(&predicate)
            }) {
                clearing.push((it, GraphId::DEFAULT), true);
            }
        }
        requests.insert(0, clearing);

        if !self.graphs.is_plain() || requests.iter().any(|list| !list.graphs.0.is_empty()) {
            let QuadOutcome { union, changes, unmatched: count } =
                self.graphs.apply(requests, &self.rows, (self.partition, bound), !is_load);
            requests = vec![union];
            self.quad_changes = changes;
            unmatched += count;
        }
        if is_load {
            self.fill(requests, bound);
            self.changes = None;
            return Effect { added: self.len() as u64, ..Effect::default() };
        }
        let effect = self.edit(requests, bound);
        Effect { unmatched: unmatched + effect.unmatched, ..effect }
    }

    /// Like [`Self::apply`], but the triples that `requests` add replace the whole set.
    pub(crate) fn replace(&mut self, requests: Vec<Requests>, bound: usize) -> Effect {
        self.with_lookup(|this| this.replace_rows(requests, bound))
    }

    fn replace_rows(&mut self, requests: Vec<Requests>, bound: usize) -> Effect {
        let mut new = Self::new(self.partition);
        new.apply(requests, bound);
        new.touched.clear();
        new.declared.clear();
        let subject = |ordinal| self.partition.id(self.partition.index(), ordinal, false);
        let mut changes = Marked::default();
        for ordinal in (0..bound).filter(|&ordinal| self.rows.row(ordinal) != new.rows.row(ordinal))
        {
            let before = self.rows.row(ordinal);
            let after = new.rows.row(ordinal);
            for (these, others, added) in [(before, after, false), (after, before, true)] {
                for triple in
                    without(these, others).map(|it| Triple::from_entry(subject(ordinal), it))
                {
                    if triple.is_declaration() {
                        new.declared.push((triple, added));
                    } else {
                        changes.push(triple, added);
                    }
                }
            }
            new.touched.push(subject(ordinal));
        }
        let are_plain = self.graphs.is_plain() && new.graphs.is_plain();
        new.quad_changes = (!are_plain).then(|| self.quads_towards(&new, (0..bound).map(subject)));
        *self = new;
        self.keep(changes)
    }

    /// The quad changes that turn this set into `new`, for the given `subjects`.
    fn quads_towards(
        &self,
        new: &Self,
        subjects: impl Iterator<Item = TermId>,
    ) -> Vec<(Quad, bool)> {
        let mut changes = Vec::new();
        for subject in subjects {
            let [before, after] = [self, new].map(|set| {
                Vec::from_iter(
                    set.quads_of(subject).map(|(triple, graph)| Member::new(triple, graph)),
                )
            });
            changes.extend(without(&before, &after).map(|member| (member.quad(subject), false)));
            changes.extend(without(&after, &before).map(|member| (member.quad(subject), true)));
        }
        changes
    }

    /// Stores `changes` as the last epoch's changes, and counts them.
    fn keep(&mut self, changes: Marked) -> Effect {
        let added = changes.present();
        let removed = self.changes.insert(changes).len() - added;
        Effect { added: added as u64, removed: removed as u64, unmatched: 0 }
    }

    /// Loads an empty set by a counting sort.
    fn fill(&mut self, requests: Vec<Requests>, bound: usize) {
        let partition = self.partition;
        let counts = counts(&requests, partition, bound);
        let mut scatter = Scatter::new(bound, counts.iter().copied().enumerate());
        for Requests { triples: Column(list), .. } in requests {
            scatter.put(&list, |triple| partition.ordinal(triple.subject), |at| list[at].entry());
        }
        self.rows = Rows::packed(&counts, scatter.items());
        for ordinal in 0..bound {
            let row = self.rows.row_mut(ordinal);
            row.sort_unstable();
            let first_repeat = row.array_windows().position(|[a, b]| a == b);
            let distinct = first_repeat.map_or(row.len(), |at| at + 1);
            let mut kept = distinct;
            for read in distinct..row.len() {
                if row[read] != row[kept - 1] {
                    row[kept] = row[read];
                    kept += 1;
                }
            }
            if row.last() == Some(&u64::MAX) {
                self.declarations += 1;
            }
            if kept > 0 {
                self.touched.push(partition.id(partition.index(), ordinal, false));
            }
            self.rows.resize(ordinal, kept);
        }
        self.rows.compact();
    }

    /// Applies `requests` to the existing rows, and records the changes that take effect.
    fn edit(&mut self, requests: Vec<Requests>, bound: usize) -> Effect {
        let deletions = requests.iter().flat_map(|list| &list.removals).filter(|&&it| it).count();
        let mut changes = Marked::of(requests, self.partition, bound);
        let mut removed = Vec::new();
        let mut added = Vec::new();
        let mut matched = 0;
        let undone = changes.sift(|subject, quad_requests, deleted_first| {
            let ordinal = self.partition.ordinal(subject);
            let mut rest = self.rows.row(ordinal);
            let were_there = deleted_first.map(|all| all.len() - without(all, rest).count());
            quad_requests.retain(|&(entry, present)| {
                rest = &rest[seek(rest, &entry)..];
                let is_there = rest.first() == Some(&entry);
                rest = &rest[usize::from(is_there)..];
                if is_there != present {
                    if present { &mut added } else { &mut removed }.push(entry);
                }
                is_there != present
            });
            matched += were_there.unwrap_or(removed.len());
            if !quad_requests.is_empty() {
                self.rows.edit_sorted(ordinal, &removed, &added);
                self.touched.push(subject);
                removed.clear();
                added.clear();
            }
            if let Some((entry, present)) = quad_requests.pop_if(|(entry, _)| *entry == u64::MAX) {
                self.declarations = self.declarations + 2 * usize::from(present) - 1;
                self.declared.push((Triple::from_entry(subject, entry), present));
            }
        });
        self.rows.compact();
        Effect { unmatched: (deletions - matched - undone) as u64, ..self.keep(changes) }
    }
}
