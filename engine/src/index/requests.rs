//! What an epoch asks of the set of triples, and how that is put in order.

use serde::{Deserialize, Serialize};

use super::Triple;
use super::filler::Filler;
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

/// A subject, an entry of its row, and whether that is to be there.
type Wish = (TermId, u64, bool);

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

/// The requests by subject and entry. Those for one triple keep their order.
pub(super) fn wishes(requests: Vec<Requests>, partition: Partition, bound: usize) -> Vec<Wish> {
    let wish = |list: &Requests, at: usize| {
        let triple = list.triples.0[at];
        (triple.subject, triple.entry(), list.removals.get(at) != Some(&true))
    };
    let mut wishes: Vec<Wish> = Vec::new();
    if are_many(&requests, bound) {
        let mut filler =
            Filler::new(bound, counts(&requests, partition, bound).into_iter().enumerate());
        for list in requests {
            filler.put(
                &list.triples.0,
                |triple| partition.local(triple.subject),
                |at| wish(&list, at),
            );
        }
        wishes = filler.items();
    } else {
        for list in &requests {
            wishes.extend((0..list.triples.0.len()).map(|at| wish(list, at)));
        }
        wishes.sort_by_key(|wish| wish.0);
    }
    wishes.chunk_by_mut(|a, b| a.0 == b.0).for_each(|run| run.sort_by_key(|wish| wish.1));
    wishes
}
