//! Which entities are candidates for a match.
//!
//! The members of a block stand in a fixed order, and each is a candidate with the `window` before
//! and after it. So a small block yields all its pairs, and a giant one costs linear time. The owner
//! of a block only lists pairs; the owners of the entities compare them.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use tripletide_engine::mesh::Column;
use tripletide_engine::terms::{Partition, TermId};

use super::keys::Key;
use crate::peers::Peers;
use crate::record::{Briefs, Record};
use crate::slots::Slots;

/// A fresh run takes the blocks in this many turns, so that its buffers are small and are used again.
const SHELVES: usize = 32;

type Member = (Key, TermId);
pub type Pair = (TermId, TermId);

pub struct Blocks {
    window: usize,
    /// Those of own entities.
    keys: Slots<Box<[Key]>>,
    /// The members of the blocks that this worker answers for.
    shelves: [BTreeSet<Member>; SHELVES],
}

impl Blocks {
    pub fn new(window: usize, partition: Partition) -> Self {
        Self { window, keys: Slots::new(partition), shelves: Default::default() }
    }

    /// Starts again with all `count` own records. Returns the pairs of candidates that may match, one way
    /// round and with repeats, each at the owner of its first.
    pub async fn fill<'r>(
        &mut self,
        peers: Peers<'_>,
        layout: &Briefs,
        count: usize,
        records: impl Iterator<Item = (&'r Record, Box<[Key]>)>,
    ) -> Vec<Pair> {
        self.keys.clear();
        // Room that is never used costs nothing, while a vector that grows touches its memory twice.
        let mut briefs = Vec::with_capacity(count * layout.width);
        let mut by_shelf = [(); SHELVES].map(|()| Vec::with_capacity(12 * count / SHELVES));
        for (number, (record, keys)) in (0u32..).zip(records) {
            layout.write(record, &mut briefs);
            keys.iter().for_each(|&key| by_shelf[shelf(key)].push((key, record.id, number)));
            self.keys.set(record.id, Some(keys));
        }
        let (width, mut pairs, mut sorted) = (layout.width, Vec::new(), Vec::new());
        let mut outgoing: Vec<(Vec<Member>, Column<u64>)> = peers.mesh.outboxes();
        for (shelf, members) in self.shelves.iter_mut().zip(by_shelf) {
            let own = |number: u32| &briefs[number as usize * width..][..width];
            for (at, &(key, entity, number)) in members.iter().enumerate() {
                members.get(at + 16).into_iter().for_each(|ahead| prefetch(own(ahead.2)));
                let (members, words) = &mut outgoing[peers.partition.owner_of(key.block)];
                members.push((key, entity));
                words.0.extend_from_slice(own(number));
            }
            let mut incoming = peers.mesh.exchange(outgoing).await;
            for (sender, (members, _)) in (0u32..).zip(&incoming) {
                sorted.extend((0u32..).zip(members).map(|(at, (key, _))| (*key, sender, at)));
            }
            sorted.sort_unstable_by_key(|(key, ..)| *key);
            let entity =
                |&(_, sender, at): &(Key, u32, u32)| incoming[sender as usize].0[at as usize].1;
            let brief = |&(_, sender, at): &(Key, u32, u32)| {
                &incoming[sender as usize].1.0[at as usize * width..][..width]
            };
            for (at, a) in sorted.iter().enumerate() {
                sorted.get(at + 24).into_iter().for_each(|ahead| prefetch(brief(ahead)));
                let mates = sorted[at + 1..]
                    .iter()
                    .take(self.window)
                    .take_while(|b| b.0.block == a.0.block);
                let likely = mates.filter(|b| layout.may_match(brief(a), brief(b)));
                likely.for_each(|b| pairs.push(either_way(entity(a), entity(b))));
            }
            *shelf = sorted.iter().map(|member| (member.0, entity(member))).collect();
            sorted.clear();
            incoming
                .iter_mut()
                .for_each(|(members, words)| (_, _) = (members.clear(), words.0.clear()));
            outgoing = incoming;
        }
        peers.deliver(pairs).await
    }

    /// Gives entities new keys, and adds those for which that is a change to `moved`. Returns the
    /// pairs of others that may have entered or left each other's window.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        keys: impl Iterator<Item = (TermId, Box<[Key]>)>,
        moved: &mut Vec<TermId>,
    ) -> Vec<Pair> {
        let mut flips = Vec::new();
        for (entity, new) in keys {
            let old = self.keys.take(entity).unwrap_or_default();
            for (these, those) in [(&old, &new), (&new, &old)] {
                let alone = these.iter().filter(|key| those.binary_search(key).is_err());
                flips.extend(alone.map(|&key| (key, entity)));
            }
            moved.extend((old != new).then_some(entity));
            self.keys.set(entity, Some(new));
        }
        let mut shifted = Vec::new();
        for member in to_blocks(peers, flips).await {
            let shelf = &mut self.shelves[shelf(member.0)];
            if !shelf.remove(&member) {
                shelf.insert(member);
            }
            let [before, after] = self.around(member);
            let across = |(near, &a)| Some((a, *after.get(self.window - 1 - near)?));
            shifted.extend(before.iter().enumerate().filter_map(across));
        }
        peers.deliver(shifted).await
    }

    /// Each of some own `entities` with each of its candidates, with repeats.
    pub async fn candidates(&self, peers: Peers<'_>, entities: &[TermId]) -> Vec<Pair> {
        let keys = |&entity| self.keys.get(entity).into_iter().flatten().map(move |&k| (k, entity));
        let members = to_blocks(peers, entities.iter().flat_map(keys)).await;
        let pairs = members.into_iter().flat_map(|member| {
            self.around(member).into_iter().flatten().map(move |other| (member.1, other))
        });
        peers.deliver(pairs).await
    }

    /// The size of each block that this worker answers for.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        let mut blocks = self.shelves.iter().flatten().map(|(key, _)| key.block).peekable();
        std::iter::from_fn(move || {
            let block = blocks.next()?;
            Some(1 + std::iter::from_fn(|| blocks.next_if_eq(&block)).count())
        })
    }

    /// The entities in the windows before and after `member`, the nearest first.
    fn around(&self, member: Member) -> [Vec<TermId>; 2] {
        let window = |members: &mut dyn Iterator<Item = &Member>| {
            let mates =
                members.take(self.window).take_while(|(key, _)| key.block == member.0.block);
            mates.map(|(_, entity)| *entity).collect()
        };
        let shelf = &self.shelves[shelf(member.0)];
        [
            window(&mut shelf.range(..member).rev()),
            window(&mut shelf.range((Excluded(member), Unbounded))),
        ]
    }
}

fn shelf(key: Key) -> usize {
    key.block as usize % SHELVES
}

#[inline]
fn prefetch(words: &[u64]) {
    (0..words.len())
        .step_by(8)
        .chain([words.len() - 1])
        .for_each(|at| prefetch_index::prefetch_index(words, at));
}

async fn to_blocks(peers: Peers<'_>, members: impl IntoIterator<Item = Member>) -> Vec<Member> {
    peers.mesh.route(members, |(key, _)| peers.partition.owner_of(key.block)).await
}

/// The same pair for both orders. Either entity is as likely to be first, which shares out the work.
pub fn either_way(a: TermId, b: TermId) -> Pair {
    if (a < b) == ((a.scrambled() ^ b.scrambled()) & 1 == 0) { (a, b) } else { (b, a) }
}
