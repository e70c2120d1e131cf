//! An epoch's requests to add and remove triples.

use serde::{Deserialize, Serialize};

use super::{GraphId, Quad, Triple, Unread};
use crate::comm::Column;
use crate::dictionary::{Partition, TermId};

/// Triples to add or remove, in order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    pub triples: Column<Triple>,
    /// Whether each triple is a removal. Triples past the end of this list are additions.
    pub removals: Vec<bool>,
    /// The graph of each triple. Triples past the end of this list are in the default graph.
    pub graphs: Column<GraphId>,
    /// Whether a removal without a graph name applies to every graph.
    pub removes_everywhere: bool,
    /// Triple patterns whose matches are removed first. [`TermId::NONE`] as predicate or object is
    /// a wildcard.
    pub cleared: Vec<[TermId; 3]>,
    pub unread: Column<Unread>,
}

impl Requests {
    #[inline]
    pub fn push(&mut self, (triple, graph): Quad, is_removal: bool) {
        if is_removal {
            self.removals.resize(self.triples.0.len(), false);
            self.removals.push(true);
        }
        if graph != GraphId::DEFAULT {
            self.graphs.0.resize(self.triples.0.len(), GraphId::DEFAULT);
            self.graphs.0.push(graph);
        }
        self.triples.0.push(triple);
    }
}

/// Whether there are enough requests to justify a pass over all `bound` subjects.
pub(super) fn are_many(requests: &[Requests], bound: usize) -> bool {
    requests.iter().map(|list| list.triples.0.len()).sum::<usize>() > bound / 16
}

/// The number of requests for each subject, indexed by ordinal.
pub(super) fn counts(requests: &[Requests], partition: Partition, bound: usize) -> Vec<u32> {
    let mut counts = vec![0; bound];
    for triple in requests.iter().flat_map(|list| &list.triples.0) {
        counts[partition.ordinal(triple.subject)] += 1;
    }
    counts
}
