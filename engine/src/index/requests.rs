//! What an epoch asks of the set of triples.

use serde::{Deserialize, Serialize};

use super::Triple;
use crate::mesh::Column;
use crate::terms::{Partition, TermId};

/// Triples to add or remove, in order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    pub triples: Column<Triple>,
    /// Which of the triples are to be removed. Empty if none is.
    pub removals: Vec<bool>,
    /// Subjects that lose all their triples first.
    pub cleared: Vec<TermId>,
}

/// Whether a pass over all `bound` subjects costs little beside the requests.
pub(super) fn are_many(requests: &[Requests], bound: usize) -> bool {
    requests.iter().map(|list| list.triples.0.len()).sum::<usize>() > bound / 16
}

/// The number of requests by the local number of their subject.
pub(super) fn counts(requests: &[Requests], partition: Partition, bound: usize) -> Vec<u32> {
    let mut counts = vec![0; bound];
    for triple in requests.iter().flat_map(|list| &list.triples.0) {
        counts[partition.local(triple.subject)] += 1;
    }
    counts
}
