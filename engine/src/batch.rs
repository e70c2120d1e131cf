//! The batches in which readers pass triples to the engine.

use prefetch_index::prefetch_index;

use crate::dictionary::{Partition, TermId, TextList};
use crate::graph::{GraphId, Requests, Triple, Unread};

/// Triples to add or remove, with terms encoded as numbers that are local to one reader.
///
/// A reader's numbers stay valid across its batches, so it sends a frequent term only once.
#[derive(Debug, Default)]
pub struct Batch {
    /// The index of the reader, on this worker, that numbered the terms.
    pub reader: usize,
    /// The number of the first entry of `terms`. Earlier definitions of this number and of all
    /// higher numbers become invalid.
    pub first_term: u32,
    /// The printed forms of the terms that are new in this batch.
    pub terms: TextList,
    /// Subject, predicate and object.
    pub triples: Vec<[u32; 3]>,
    /// Whether each triple is a removal. Triples past the end of this list are additions.
    pub removals: Vec<bool>,
    /// The graph of each triple. Triples past the end of this list are in the default graph.
    pub graphs: Vec<u32>,
    /// Whether a removal without a graph name applies to every graph. Batches that are staged
    /// together must agree on this.
    pub removes_everywhere: bool,
    /// Triple patterns whose matches are removed before any other change of the epoch.
    /// [`Self::NO_TERM`] as predicate or object is a wildcard.
    pub cleared: Vec<[u32; 3]>,
    /// The hashes of literals that no analysis reads. The object [`Self::FIRST_UNREAD`]` + i` stands for
    /// the one at `i`. Only the first epoch of a sealed graph may have any.
    pub unread: Vec<u64>,
}

impl Batch {
    /// Marks a missing term. A triple with this as both predicate and object declares its subject
    /// to be a vertex. In `graphs`, it means the default graph.
    pub const NO_TERM: u32 = u32::MAX;
    /// See [`Self::unread`].
    pub const FIRST_UNREAD: u32 = 1 << 31;
    /// Stands for [`GraphId::UNKNOWN`].
    pub(crate) const UNKNOWN_GRAPH: u32 = u32::MAX - 1;

    /// The number of triples in the default graph, not counting vertex declarations.
    pub fn statements(&self) -> u64 {
        let declarations = self.triples.iter().filter(|triple| triple[1] == Self::NO_TERM).count();
        let named = self.graphs.iter().filter(|&&graph| graph != Self::NO_TERM).count();
        (self.triples.len() - declarations - named) as u64
    }

    /// Adds each triple to the requests for the owner of its subject. `ids` maps the reader's
    /// numbers to term ids.
    pub(crate) fn deal(&self, ids: &[TermId], partition: Partition, outgoing: &mut [Requests]) {
        let id = |number: u32| ids.get(number as usize).copied().unwrap_or(TermId::NONE);
        for list in outgoing.iter_mut() {
            list.removes_everywhere = self.removes_everywhere;
        }
        let is_plain = self.removals.is_empty() && self.graphs.is_empty();
        for (index, &[subject, predicate, object]) in self.triples.iter().enumerate() {
            if let Some(&[subject, _, object]) = self.triples.get(index + 32) {
                prefetch_index(ids, subject as usize);
                prefetch_index(ids, object as usize);
            }
            let triple =
                Triple { subject: id(subject), predicate: id(predicate), object: id(object) };
            let list = &mut outgoing[partition.owner(triple.subject)];
            if let Some(hash) = self.unread.get(object.wrapping_sub(Self::FIRST_UNREAD) as usize) {
                let fingerprint = hash ^ u64::from(triple.predicate.bits());
                list.unread.0.push(Unread { subject: triple.subject, fingerprint });
                continue;
            } else if is_plain {
                list.triples.0.push(triple);
                continue;
            }
            let graph = match self.graphs.get(index) {
                None => GraphId::DEFAULT,
                Some(&Self::UNKNOWN_GRAPH) => GraphId::UNKNOWN,
                Some(&number) => GraphId::of(id(number)),
            };
            list.push((triple, graph), self.removals.get(index) == Some(&true));
        }
        for pattern in self.cleared.iter().map(|numbers| numbers.map(id)) {
            outgoing[partition.owner(pattern[0])].cleared.push(pattern);
        }
    }
}
