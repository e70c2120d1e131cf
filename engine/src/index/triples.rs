//! The set of triples, which turns requests to add and remove into true changes.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::Rows;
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

    /// The entry in the subject's row. Rows sort by object, so parallel edges are neighbours.
    #[inline]
    fn entry(self) -> u64 {
        u64::from(self.object.bits()) << 32 | u64::from(self.predicate.bits())
    }

    #[inline]
    fn from_entry(subject: TermId, entry: u64) -> Self {
        let (object, predicate) = ((entry >> 32) as u32, entry as u32);
        Self { subject, predicate: TermId::from_bits(predicate), object: TermId::from_bits(object) }
    }
}

/// Triples to add or remove, in order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    pub triples: Column<Triple>,
    /// Which of the triples are to be removed. Empty if none is.
    pub removals: Vec<bool>,
}

/// The triples whose subjects one worker owns, and how the last epoch changed them.
pub struct Triples {
    partition: Partition,
    /// Sorted entries by the local number of the subject.
    rows: Rows<u64>,
    declarations: usize,
    /// `None` if the set was empty before the last epoch, so that all of it is new.
    changes: Option<Vec<(Triple, bool)>>,
    /// The subjects of the last epoch's changes, declarations included.
    touched: Vec<TermId>,
}

impl Triples {
    pub(crate) fn new(partition: Partition) -> Self {
        let (rows, touched) = (Rows::default(), Vec::new());
        Self { partition, rows, declarations: 0, changes: Some(Vec::new()), touched }
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.items() - self.declarations
    }

    /// Whether `term` is the subject of a triple, or a declared vertex.
    #[inline]
    pub fn is_subject(&self, term: TermId) -> bool {
        !self.rows.row(self.partition.local(term)).is_empty()
    }

    /// All terms for which [`Self::is_subject`] holds.
    pub fn subjects(&self) -> impl Iterator<Item = TermId> {
        let id = |local| self.partition.id(self.partition.index(), local, false);
        (0..self.rows.bound()).map(id).filter(|&term| self.is_subject(term))
    }

    /// The triples of one subject.
    #[inline]
    pub fn of(&self, subject: TermId) -> impl Iterator<Item = Triple> {
        let row = self.rows.row(self.partition.local(subject));
        let row = row.strip_suffix(&[u64::MAX]).unwrap_or(row);
        row.iter().map(move |&entry| Triple::from_entry(subject, entry))
    }

    /// Visits the last epoch's changes, with `true` for an addition.
    pub fn for_each_change(&self, mut visit: impl FnMut(Triple, bool)) {
        match &self.changes {
            Some(changes) => changes.iter().for_each(|&(triple, added)| visit(triple, added)),
            None => self.subjects().flat_map(|s| self.of(s)).for_each(|triple| visit(triple, true)),
        }
    }

    /// The subjects that the last epoch changed.
    pub fn touched(&self) -> &[TermId] {
        &self.touched
    }

    /// Applies an epoch's requests, and returns how many triples came and went. `bound` is above
    /// the local number of every subject.
    pub(crate) fn apply(&mut self, requests: Vec<Requests>, bound: usize) -> [u64; 2] {
        self.touched.clear();
        let is_large = requests.iter().map(|list| list.triples.0.len()).sum::<usize>() > bound / 16;
        if self.rows.items() == 0
            && is_large
            && requests.iter().all(|list| list.removals.is_empty())
        {
            self.fill(requests, bound);
            self.changes = None;
            return [self.len() as u64, 0];
        }
        let changes = self.edit(requests);
        let added = changes.iter().filter(|(_, added)| *added).count();
        let counts = [added as u64, (changes.len() - added) as u64];
        self.changes = Some(changes);
        counts
    }

    /// Loads an empty set by a counting sort.
    fn fill(&mut self, requests: Vec<Requests>, bound: usize) {
        let partition = self.partition;
        let mut counts = vec![0; bound];
        for triple in requests.iter().flat_map(|list| &list.triples.0) {
            counts[partition.local(triple.subject)] += 1;
        }
        self.rows = Rows::with_room(&counts);
        for list in requests {
            self.rows
                .scatter(list.triples.0.iter().map(|t| (partition.local(t.subject), t.entry())));
        }
        for local in 0..bound {
            let row = self.rows.row_mut(local);
            row.sort_unstable();
            let mut kept = row.len().min(1);
            for read in 1..row.len() {
                row[kept] = row[read];
                kept += usize::from(row[kept] != row[kept - 1]);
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

    fn edit(&mut self, requests: Vec<Requests>) -> Vec<(Triple, bool)> {
        let mut wanted = Vec::with_capacity(requests.iter().map(|list| list.triples.0.len()).sum());
        for Requests { triples, removals } in requests {
            let present = |index| removals.get(index) != Some(&true);
            let numbered = triples.0.into_iter().enumerate();
            wanted.extend(numbered.map(|(i, triple)| (triple.subject, triple.entry(), present(i))));
        }
        // The sort is stable, so the last request for a triple is the last of its run.
        wanted.sort_by_key(|&(subject, entry, _)| (subject, entry));
        let (mut changes, mut removed, mut added) = (Vec::new(), Vec::new(), Vec::new());
        for requests in wanted.chunk_by(|a, b| a.0 == b.0) {
            let (subject, local) = (requests[0].0, self.partition.local(requests[0].0));
            for run in requests.chunk_by(|a, b| a.1 == b.1) {
                let (_, entry, present) = run[run.len() - 1];
                if self.rows.row(local).binary_search(&entry).is_ok() == present {
                    continue;
                }
                if present { &mut added } else { &mut removed }.push(entry);
                match Triple::from_entry(subject, entry) {
                    triple if !triple.is_declaration() => changes.push((triple, present)),
                    _ if present => self.declarations += 1,
                    _ => self.declarations -= 1,
                }
            }
            if !removed.is_empty() || !added.is_empty() {
                self.rows.edit_sorted(local, &removed, &added);
                self.touched.push(subject);
                removed.clear();
                added.clear();
            }
        }
        self.rows.tidy();
        changes
    }
}
