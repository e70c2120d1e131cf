//! Which entities are candidates for a match.
//!
//! The members of a block stand in a fixed order, and each is a candidate with the `window` before
//! and after it. So a small block yields all its pairs, and a giant one costs linear time. The owner
//! of a block only lists pairs; the owners of the entities compare them.

use tripletide_engine::terms::{Partition, TermId};

use super::keys::Key;
use super::screening::Screening;
use super::shelf::Shelf;
use crate::peers::Peers;
use crate::record::{Briefs, Record, Records};
use crate::slots::Slots;

pub type Member = (Key, TermId);
pub type Pair = (TermId, TermId);

pub struct Blocks {
    window: usize,
    /// Those of own entities.
    keys: Slots<Box<[Key]>>,
    /// The members of the blocks that this worker answers for.
    shelf: Shelf<Member>,
}

impl Blocks {
    pub fn new(window: usize, partition: Partition) -> Self {
        Self { window, keys: Slots::new(partition), shelf: Shelf::new() }
    }

    /// Starts again with all own `records`. Returns the pairs of candidates that may match, one way
    /// round and with repeats, each at the owner of its first.
    pub async fn fill(
        &mut self,
        peers: Peers<'_>,
        layout: &Briefs,
        records: &Records,
        keys: impl Fn(&Record) -> Box<[Key]>,
    ) -> Vec<Pair> {
        *self = Self::new(self.window, peers.partition);
        self.keys.reserve(records.len());
        let mut briefs = Vec::with_capacity(records.len() * layout.width);
        let mut entities = Vec::with_capacity(records.len());
        for record in records.values() {
            layout.write(record, &mut briefs);
            self.keys.set(record.id, Some(keys(record)));
            entities.push(record.id);
        }
        let keyed = || entities.iter().copied().zip(self.keys.values().map(|keys| &keys[..]));
        let (shelf, pairs) =
            Screening { layout, window: self.window, briefs }.run(peers.mesh, keyed).await;
        self.shelf = shelf;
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
        for (entity, mut new) in keys {
            let mut old = self.keys.take(entity).unwrap_or_default();
            old.sort_unstable();
            new.sort_unstable();
            for (these, those) in [(&old, &new), (&new, &old)] {
                let alone = these.iter().filter(|key| those.binary_search(key).is_err());
                flips.extend(alone.map(|&key| (key, entity)));
            }
            moved.extend((old != new).then_some(entity));
            self.keys.set(entity, Some(new));
        }
        let mut shifted = Vec::new();
        for member in to_blocks(peers, flips).await {
            self.shelf.flip(member);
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

    /// Visits the size of each block that this worker answers for.
    pub fn for_each_size(&self, mut visit: impl FnMut(usize)) {
        let (mut block, mut size) = (0, 0);
        self.shelf.iter().for_each(|(key, _)| {
            if std::mem::replace(&mut block, key.block) != key.block && size > 0 {
                visit(std::mem::take(&mut size));
            }
            size += 1;
        });
        if size > 0 {
            visit(size);
        }
    }

    /// The entities in the windows before and after `member`, the nearest first.
    fn around(&self, member: Member) -> [Vec<TermId>; 2] {
        let window = |members: &mut dyn Iterator<Item = &Member>| {
            let mates =
                members.take(self.window).take_while(|(key, _)| key.block == member.0.block);
            mates.map(|(_, entity)| *entity).collect()
        };
        let (mut before, mut after) = self.shelf.around(member);
        [window(&mut before), window(&mut after)]
    }
}

async fn to_blocks(peers: Peers<'_>, members: impl IntoIterator<Item = Member>) -> Vec<Member> {
    peers.mesh.route(members, |(key, _)| key.slice(peers.mesh.peers())).await
}

/// The same pair for both orders. Either entity is as likely to be first, which shares out the work.
pub fn either_way(a: TermId, b: TermId) -> Pair {
    if (a < b) == ((a.scrambled() ^ b.scrambled()) & 1 == 0) { (a, b) } else { (b, a) }
}
