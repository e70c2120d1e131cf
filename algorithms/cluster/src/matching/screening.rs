//! Lists the candidates of a fresh run, and keeps those whose briefs allow a match.
//!
//! The plain rule: send every member to its block's worker, sort them all, and pair each with its
//! window. Here the range of hashes is taken in slices, whose members and briefs fit in the cache.

use bytemuck::{Pod, Zeroable};
use multiversion::multiversion;
use prefetch_index::prefetch_index;
use tripletide_engine::mesh::{Column, Mesh};
use tripletide_engine::terms::TermId;

use super::blocks::{Member, Pair, either_way};
use super::keys::Key;
use super::shelf::Shelf;
use crate::record::Briefs;

/// A slice has the members of about this many records. Tests run unoptimised, on few.
const RECORDS_A_SLICE: usize = if cfg!(debug_assertions) { 16 } else { 2048 };
const MOST_SLICES: usize = 2048;

/// A member, and the number of its record on the worker that owns that.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Ticket {
    key: Key,
    entity: TermId,
    number: u32,
}

/// A member with its brief.
type Arrival<'a> = (Key, TermId, &'a [u64]);

pub struct Screening<'a> {
    pub layout: &'a Briefs,
    pub window: usize,
    /// Those of this worker's records, one after the other.
    pub briefs: Vec<u64>,
}

impl Screening<'_> {
    /// `records` gives each own entity and its keys, in the order of the briefs. Returns the members
    /// of this worker's blocks, and the pairs among them that may match.
    pub async fn run<'k, R: Iterator<Item = (TermId, &'k [Key])>>(
        &self,
        mesh: &Mesh,
        records: impl Fn() -> R,
    ) -> (Shelf<Member>, Vec<Pair>) {
        let width = self.layout.width;
        let [count] = mesh.sum([self.briefs.len() / width]).await;
        let turns = (count / RECORDS_A_SLICE).min(MOST_SLICES) / mesh.peers() + 1;
        let mut slices = tickets(turns * mesh.peers(), records);
        let (mut shelf, mut pairs) = (Shelf::new(), Vec::new());
        let mut spare: Vec<Vec<u64>> = mesh.outboxes();
        for turn in 0..turns {
            let parcel = |(worker, mut briefs): (usize, Vec<u64>)| {
                let tickets = std::mem::take(&mut slices[worker * turns + turn]);
                let brief =
                    |ticket: &Ticket| &self.briefs[ticket.number as usize * width..][..width];
                briefs.clear();
                for (at, ticket) in tickets.iter().enumerate() {
                    tickets.get(at + 16).into_iter().for_each(|ahead| prefetch(brief(ahead)));
                    briefs.extend_from_slice(brief(ticket));
                }
                (Column(tickets), Column(briefs))
            };
            let parcels = mesh.exchange(spare.into_iter().enumerate().map(parcel).collect()).await;
            let arrivals = parcels.iter().flat_map(|(tickets, briefs)| {
                let both = tickets.0.iter().zip(briefs.0.chunks_exact(width));
                both.map(|(ticket, brief)| (ticket.key, ticket.entity, brief))
            });
            let sorted = sorted(arrivals, slices.len());
            screen(self.layout, self.window, &sorted, &mut pairs);
            shelf.append(&sorted, |&(key, entity, _)| (key, entity));
            spare = parcels.into_iter().map(|(_, briefs)| briefs.0).collect();
        }
        (shelf, pairs)
    }
}

/// The tickets of each of `count` slices.
fn tickets<'k, R: Iterator<Item = (TermId, &'k [Key])>>(
    count: usize,
    records: impl Fn() -> R,
) -> Vec<Vec<Ticket>> {
    let mut sizes = vec![0; count];
    records().flat_map(|(_, keys)| keys).for_each(|key| sizes[key.slice(count)] += 1);
    let mut slices: Vec<Vec<Ticket>> = sizes.into_iter().map(Vec::with_capacity).collect();
    for (number, (entity, keys)) in (0..).zip(records()) {
        for &key in keys {
            let slice = &mut slices[key.slice(count)];
            prefetch_index(&*slice, slice.len() + 4);
            slice.push(Ticket { key, entity, number });
        }
    }
    slices
}

/// Sorts the arrivals of one of so many `slices`. Hashes are even, so finer slices do most of that.
fn sorted<'a>(
    arrivals: impl Iterator<Item = Arrival<'a>> + Clone,
    slices: usize,
) -> Vec<Arrival<'a>> {
    const FINER: usize = 1 << 12;
    let part = |key: Key| key.slice(slices * FINER) % FINER;
    let (mut starts, mut count) = (vec![0; FINER], 0);
    arrivals.clone().for_each(|(key, ..)| starts[part(key)] += 1);
    starts.iter_mut().for_each(|start| count += std::mem::replace(start, count));
    let mut sorted = vec![(Key::zeroed(), TermId::NONE, &[][..]); count];
    arrivals.for_each(|arrival| {
        let next = &mut starts[part(arrival.0)];
        sorted[*next] = arrival;
        *next += 1;
    });
    let mut start = 0;
    for end in starts {
        sorted[std::mem::replace(&mut start, end)..end].sort_unstable_by_key(|it| (it.0, it.1));
    }
    sorted
}

#[multiversion(targets("x86_64+popcnt"))]
fn screen(layout: &Briefs, window: usize, sorted: &[Arrival<'_>], pairs: &mut Vec<Pair>) {
    let mut end = 0;
    for (at, (key, a, ours)) in sorted.iter().enumerate() {
        sorted.get(at + window + 8).into_iter().for_each(|ahead| prefetch(ahead.2));
        while end <= at + window && sorted.get(end).is_some_and(|it| it.0.block == key.block) {
            end += 1;
        }
        for (_, b, theirs) in &sorted[at + 1..end] {
            if layout.may_match(ours, theirs) {
                pairs.push(either_way(*a, *b));
            }
        }
    }
}

#[inline]
fn prefetch(words: &[u64]) {
    (0..words.len()).step_by(8).for_each(|at| prefetch_index(words, at));
    prefetch_index(words, words.len() - 1);
}
