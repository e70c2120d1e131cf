//! Which entities are candidates for a match.
//!
//! The members of a block stand in a fixed order, and each is a candidate with the `window` before
//! and after it. So a small block yields all its pairs, and a giant one costs linear time. The owner
//! of a block only lists pairs; the owners of the entities compare them.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use hashbrown::HashMap;
use tripletide_engine::terms::TermId;

use super::keys::Key;
use crate::peers::Peers;

type Member = (Key, TermId);
pub type Pair = (TermId, TermId);

pub struct Blocks {
    window: usize,
    /// Those of own entities.
    keys: HashMap<TermId, Box<[Key]>>,
    /// Those of the blocks that this worker answers for.
    members: BTreeSet<Member>,
}

impl Blocks {
    pub fn new(window: usize) -> Self {
        Self { window, keys: HashMap::new(), members: BTreeSet::new() }
    }

    /// Starts again with the keys of all own entities. Returns each pair of candidates at the owner
    /// of its first, one way round.
    pub async fn fill(&mut self, peers: Peers<'_>, keys: Vec<(TermId, Box<[Key]>)>) -> Vec<Pair> {
        self.members.clear();
        self.keys = keys.into_iter().collect();
        let members = self.keys.iter().flat_map(|(&id, keys)| keys.iter().map(move |&k| (k, id)));
        let mut members = to_blocks(peers, members).await;
        members.sort_unstable_by_key(|(key, _)| *key);
        let blocks = members.chunk_by(|a, b| a.0.block == b.0.block);
        let pairs = blocks.flat_map(|block| {
            (0..block.len()).flat_map(|at| {
                let first = block[at].1;
                block[at + 1..].iter().take(self.window).map(move |next| either_way(first, next.1))
            })
        });
        let pairs = peers.deliver(pairs).await;
        self.members = members.into_iter().collect();
        pairs
    }

    /// Gives entities new keys, and adds those for which that is a change to `moved`. Returns the
    /// pairs of others that may have entered or left each other's window.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        keys: Vec<(TermId, Box<[Key]>)>,
        moved: &mut Vec<TermId>,
    ) -> Vec<Pair> {
        let mut flips = Vec::new();
        for (entity, new) in keys {
            let old = self.keys.remove(&entity).unwrap_or_default();
            for (these, those) in [(&old, &new), (&new, &old)] {
                let alone = these.iter().filter(|key| those.binary_search(key).is_err());
                flips.extend(alone.map(|&key| (key, entity)));
            }
            moved.extend((old != new).then_some(entity));
            self.keys.extend((!new.is_empty()).then_some((entity, new)));
        }
        let mut shifted = Vec::new();
        for member in to_blocks(peers, flips).await {
            if !self.members.remove(&member) {
                self.members.insert(member);
            }
            let [before, after] = self.around(member);
            let across = |(near, &a)| Some((a, *after.get(self.window - 1 - near)?));
            shifted.extend(before.iter().enumerate().filter_map(across));
        }
        peers.deliver(shifted).await
    }

    /// Each of some own `entities` with each of its candidates, with repeats.
    pub async fn candidates(&self, peers: Peers<'_>, entities: &[TermId]) -> Vec<Pair> {
        let keys =
            |&entity| self.keys.get(&entity).into_iter().flatten().map(move |&k| (k, entity));
        let members = to_blocks(peers, entities.iter().flat_map(keys)).await;
        let pairs = members.into_iter().flat_map(|member| {
            self.around(member).into_iter().flatten().map(move |other| (member.1, other))
        });
        peers.deliver(pairs).await
    }

    /// The size of each block that this worker answers for.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        let mut blocks = self.members.iter().map(|(key, _)| key.block).peekable();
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
        let mut after = self.members.range((Excluded(member), Unbounded));
        [window(&mut self.members.range(..member).rev()), window(&mut after)]
    }
}

async fn to_blocks(peers: Peers<'_>, members: impl IntoIterator<Item = Member>) -> Vec<Member> {
    peers.mesh.route(members, |(key, _)| peers.partition.owner_of(key.block)).await
}

/// The same pair for both orders. Either entity is as likely to be first, which shares out the work.
pub fn either_way(a: TermId, b: TermId) -> Pair {
    if (a < b) == ((a.scrambled() ^ b.scrambled()) & 1 == 0) { (a, b) } else { (b, a) }
}
