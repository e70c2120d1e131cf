//! Triples whose objects are literals that no analysis reads. All that remains of them is their number,
//! and that their subjects are vertices.

use bytemuck::{Pod, Zeroable};

use super::scatter::Scatter;
use super::{Requests, Triple};
use crate::comm::Column;
use crate::dictionary::{Partition, TermId};

/// A triple with a hash in place of its predicate and its object.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed(4))]
pub(crate) struct Unread {
    pub subject: TermId,
    pub fingerprint: u64,
}

/// Replaces the unread triples of `staged` with a declaration of each subject that has no other triple.
/// Returns how many were distinct. `bound` exceeds the ordinal of every subject.
pub(crate) fn count_unread(staged: &mut Vec<Requests>, partition: Partition, bound: usize) -> u64 {
    let lists = Vec::from_iter(staged.iter_mut().map(|list| std::mem::take(&mut list.unread.0)));
    if lists.iter().all(Vec::is_empty) {
        return 0;
    }
    let ordinal = |it: &Unread| partition.ordinal(it.subject);
    let mut counts = vec![0u32; bound];
    lists.iter().flatten().for_each(|it| counts[ordinal(it)] += 1);
    let mut scatter = Scatter::new(bound, counts.iter().copied().enumerate());
    for list in lists {
        scatter.put(&list, ordinal, |at| list[at].fingerprint);
    }
    let mut fingerprints = &mut scatter.items()[..];
    let mut distinct = 0;
    for &count in &counts {
        let row = fingerprints.split_off_mut(..count as usize).expect("the rows add up");
        row.sort_unstable();
        distinct += row.chunk_by(u64::eq).count() as u64;
    }
    for triple in staged.iter().flat_map(|list| &list.triples.0) {
        counts[partition.ordinal(triple.subject)] = 0;
    }
    let subjects = (0..bound).filter(|&ordinal| counts[ordinal] > 0);
    let declare =
        |ordinal| Triple::from_entry(partition.id(partition.index(), ordinal, false), u64::MAX);
    staged
        .push(Requests { triples: Column(subjects.map(declare).collect()), ..Requests::default() });
    distinct
}
