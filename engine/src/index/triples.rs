//! The set of triples, which turns requests to add and remove into true changes.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::Rows;
use super::filler::Filler;
use super::marked::Marked;
use super::requests::{Requests, are_many, counts};
use super::rows::seek;
use crate::mesh::Column;
use crate::terms::{Partition, TermId};

/// A statement of the graph. An edge of an edge list has its weight as the predicate.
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
    fn is_declaration(self) -> bool {
        self.object == TermId::NONE
    }

    /// Whether a view has it, which takes `literals` as vertices or does not.
    #[inline]
    pub(super) fn is_edge(self, literals: bool) -> bool {
        literals || !self.object.is_literal()
    }

    /// The entry in the subject's row. Rows sort by object, so parallel edges are neighbours.
    #[inline]
    pub(super) fn entry(self) -> u64 {
        u64::from(self.object.bits()) << 32 | u64::from(self.predicate.bits())
    }

    #[inline]
    pub(crate) fn from_entry(subject: TermId, entry: u64) -> Self {
        let (object, predicate) = ((entry >> 32) as u32, entry as u32);
        Self { subject, predicate: TermId::from_bits(predicate), object: TermId::from_bits(object) }
    }
}

/// The triples whose subjects one worker owns, and how the last epoch changed them.
pub struct Triples {
    partition: Partition,
    /// Sorted entries by the local number of the subject.
    rows: Rows<u64>,
    declarations: usize,
    /// `None` if the set was empty before the last epoch, so that all of it is new.
    changes: Option<Marked>,
    /// The declarations that came and went.
    declared: Vec<(Triple, bool)>,
    /// The subjects of the last epoch's changes, declarations included.
    touched: Vec<TermId>,
}

impl Triples {
    pub(crate) fn new(partition: Partition) -> Self {
        Self::of_rows(partition, Rows::default())
    }

    /// The set that has these [entries](Self::entries).
    pub(crate) fn of_rows(partition: Partition, rows: Rows<u64>) -> Self {
        let declares = |&local: &usize| rows.row(local).last() == Some(&u64::MAX);
        let declarations = (0..rows.bound()).filter(declares).count();
        let (declared, touched) = Default::default();
        Self { partition, rows, declarations, changes: Some(Marked::default()), declared, touched }
    }

    /// The row of the subject with the number `local`, as saved state has it.
    #[inline]
    pub(crate) fn entries(&self, local: usize) -> &[u64] {
        self.rows.row(local)
    }

    /// Moves the triples whose predicates pass `goes` to a set of their own.
    pub(crate) fn split_off(&mut self, mut goes: impl FnMut(TermId) -> bool) -> Self {
        let (mut lengths, mut gone) = (Vec::new(), Vec::new());
        for local in 0..self.rows.bound() {
            let (row, before, mut kept) = (self.rows.row_mut(local), gone.len(), 0);
            for read in 0..row.len() {
                match goes(TermId::from_bits(row[read] as u32)) {
                    true => gone.push(row[read]),
                    false => (row[kept], kept) = (row[read], kept + 1),
                }
            }
            self.rows.resize(local, kept);
            lengths.push((gone.len() - before) as u32);
        }
        self.rows.tidy();
        Self::of_rows(self.partition, Rows::packed(&lengths, gone))
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.items() - self.declarations
    }

    /// Whether `term` is the subject of a triple, or a declared vertex.
    #[inline]
    pub(crate) fn is_subject(&self, term: TermId) -> bool {
        !self.rows.row(self.partition.local(term)).is_empty()
    }

    /// The subjects of all triples, and the declared vertices.
    pub fn subjects(&self) -> impl Iterator<Item = TermId> {
        let id = |local| self.partition.id(self.partition.index(), local, false);
        (0..self.rows.bound()).map(id).filter(|&term| self.is_subject(term))
    }

    /// All triples, subject by subject.
    pub fn iter(&self) -> impl Iterator<Item = Triple> {
        self.subjects().flat_map(|subject| self.of(subject))
    }

    /// The triples of one subject.
    #[inline]
    pub fn of(&self, subject: TermId) -> impl Iterator<Item = Triple> {
        let row = self.rows.row(self.partition.local(subject));
        let row = row.strip_suffix(&[u64::MAX]).unwrap_or(row);
        row.iter().map(move |&entry| Triple::from_entry(subject, entry))
    }

    /// Says whose triples will be read: those of `next` soon, and of `later` after that.
    #[inline]
    pub(super) fn announce(&self, next: TermId, later: TermId) {
        self.rows.announce(self.partition.local(next), self.partition.local(later));
    }

    /// Visits the last epoch's changes, with `true` for an addition.
    pub fn for_each_change(&self, mut visit: impl FnMut(Triple, bool)) {
        match &self.changes {
            Some(changes) => changes.for_each(visit),
            None => self.iter().for_each(|triple| visit(triple, true)),
        }
    }

    /// The subjects that the last epoch changed.
    pub fn touched(&self) -> &[TermId] {
        &self.touched
    }

    /// The declarations that the last epoch changed. They are not listed if all of the set is new.
    pub(crate) fn declared(&self) -> &[(Triple, bool)] {
        &self.declared
    }

    /// How many triples and declarations the last epoch changed.
    pub(crate) fn change_count(&self) -> usize {
        self.changes.as_ref().map_or(self.rows.items(), |list| list.len() + self.declared.len())
    }

    /// Has all of the set count as new in the last epoch.
    pub(crate) fn renew(&mut self) {
        if self.changes.take().is_some() {
            self.touched = self.subjects().collect();
        }
    }

    /// Applies an epoch's requests, and returns how many triples came and went. `bound` is above
    /// the local number of every subject.
    pub(crate) fn apply(&mut self, mut requests: Vec<Requests>, bound: usize) -> [u64; 2] {
        self.touched.clear();
        self.declared.clear();
        if self.rows.items() == 0
            && are_many(&requests, bound)
            && requests.iter().all(|list| list.removals.is_empty())
        {
            self.fill(requests, bound);
            self.changes = None;
            return [self.len() as u64, 0];
        }
        let cleared = requests.iter().flat_map(|list| &list.cleared);
        let gone: Vec<Triple> = cleared.flat_map(|&subject| self.of(subject)).collect();
        let removals = vec![true; gone.len()];
        requests.insert(0, Requests { triples: Column(gone), removals, cleared: Vec::new() });
        let changes = self.edit(requests, bound);
        self.keep(changes)
    }

    /// As [`Self::apply`], for requests that add all that the set is to have.
    pub(crate) fn replace(&mut self, requests: Vec<Requests>, bound: usize) -> [u64; 2] {
        let mut new = Self::new(self.partition);
        new.fill(requests, bound);
        new.touched.clear();
        let mut changes = Marked::default();
        for local in (0..bound).filter(|&local| self.rows.row(local) != new.rows.row(local)) {
            let subject = self.partition.id(self.partition.index(), local, false);
            let (before, after) = (self.rows.row(local), new.rows.row(local));
            for (these, others, added) in [(before, after, false), (after, before, true)] {
                for &entry in these.iter().filter(|entry| others.binary_search(entry).is_err()) {
                    let triple = Triple::from_entry(subject, entry);
                    match triple.is_declaration() {
                        true => new.declared.push((triple, added)),
                        false => changes.push(triple, added),
                    }
                }
            }
            new.touched.push(subject);
        }
        *self = new;
        self.keep(changes)
    }

    fn keep(&mut self, changes: Marked) -> [u64; 2] {
        let added = changes.present();
        [added as u64, (self.changes.insert(changes).len() - added) as u64]
    }

    /// Loads an empty set by a counting sort.
    fn fill(&mut self, requests: Vec<Requests>, bound: usize) {
        let partition = self.partition;
        let counts = counts(&requests, partition, bound);
        let mut filler = Filler::new(bound, counts.iter().copied().enumerate());
        for Requests { triples: Column(list), .. } in requests {
            filler.put(&list, |triple| partition.local(triple.subject), |at| list[at].entry());
        }
        self.rows = Rows::packed(&counts, filler.items());
        for local in 0..bound {
            let row = self.rows.row_mut(local);
            row.sort_unstable();
            let first_repeat = row.array_windows().position(|[a, b]| a == b);
            let distinct = first_repeat.map_or(row.len(), |at| at + 1);
            let mut kept = distinct;
            for read in distinct..row.len() {
                if row[read] != row[kept - 1] {
                    (row[kept], kept) = (row[read], kept + 1);
                }
            }
            if row.last() == Some(&u64::MAX) {
                self.declarations += 1;
            }
            if kept > 0 {
                self.touched.push(partition.id(partition.index(), local, false));
            }
            self.rows.resize(local, kept);
        }
        self.rows.tidy();
    }

    fn edit(&mut self, requests: Vec<Requests>, bound: usize) -> Marked {
        let mut changes = Marked::of(requests, self.partition, bound);
        let (mut removed, mut added) = (Vec::new(), Vec::new());
        changes.sift(|subject, wishes| {
            let local = self.partition.local(subject);
            let mut rest = self.rows.row(local);
            wishes.retain(|&(entry, present)| {
                rest = &rest[seek(rest, &entry)..];
                let is_there = rest.first() == Some(&entry);
                rest = &rest[usize::from(is_there)..];
                if is_there != present {
                    if present { &mut added } else { &mut removed }.push(entry);
                }
                is_there != present
            });
            if !wishes.is_empty() {
                self.rows.edit_sorted(local, &removed, &added);
                self.touched.push(subject);
                removed.clear();
                added.clear();
            }
            if let Some((entry, present)) = wishes.pop_if(|(entry, _)| *entry == u64::MAX) {
                self.declarations = self.declarations + 2 * usize::from(present) - 1;
                self.declared.push((Triple::from_entry(subject, entry), present));
            }
        });
        self.rows.tidy();
        changes
    }
}
