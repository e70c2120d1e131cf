//! Candidate generation: blocking, with a sorted-neighbourhood window inside each block.
//!
//! The members of a block have a fixed order, and each is paired with the `window` members before
//! and after it. So a small block yields all its pairs, and a huge block costs linear time. The
//! owner of a block only lists the pairs; the owners of the entities compare them.

use std::io;

use hashbrown::HashSet;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{Reader, Writer};

use super::filter_verify::{Arrival, CandidateFilter};
use super::keys::{Key, Keying, Keys};
use super::sorted_set::SortedSet;
use crate::peers::Peers;
use crate::record::{Record, Records, Signatures};

/// An entity's entry in one block.
pub type Member = (Key, TermId);
pub type Pair = (TermId, TermId);

/// This worker's share of the block index.
pub struct Blocks {
    window: usize,
    /// The members of the blocks that this worker owns.
    sorted_set: SortedSet<Member>,
    /// The number of own blocks with at least two members, and the number that are too large for
    /// the window to cover all their pairs.
    pub counts: [i64; 2],
}

impl Blocks {
    pub fn new(window: usize) -> Self {
        Self { window, sorted_set: SortedSet::new(), counts: [0; 2] }
    }

    /// Rebuilds the blocks from all own `records`. Returns the candidate pairs that pass the
    /// signature filter, in one direction and with duplicates, each on the owner of its first
    /// entity. If `is_sealed`, the index is not stored and no update may follow.
    pub async fn fill<'r>(
        &mut self,
        peers: Peers<'_>,
        layout: &Signatures,
        records: &'r Records,
        keying: impl Fn(&'r Record) -> Keying<'r>,
        is_sealed: bool,
    ) -> Vec<Pair> {
        *self = Self::new(self.window);
        let filter_verify =
            CandidateFilter::new(peers.comm, layout, self.window, records, keying).await;
        let store = |sorted: &[Arrival<'_>]| {
            if !is_sealed {
                self.sorted_set.append(sorted, |&(key, entity, _)| (key, entity));
            }
            for block in sorted.chunk_by(|a, b| a.0.block == b.0.block) {
                for (count, most) in self.counts.iter_mut().zip(bounds(self.window)) {
                    *count += i64::from(block.len() > most);
                }
            }
        };
        let pairs = filter_verify.run(peers.comm, store).await;
        peers.deliver(pairs).await
    }

    /// An index of just those blocks that one of the `anchors` of any worker is in.
    pub async fn of_anchors(
        peers: Peers<'_>,
        window: usize,
        anchors: &[TermId],
        records: &Records,
        keys: impl Fn(TermId) -> Keys,
    ) -> Self {
        let wanted =
            Vec::from_iter(anchors.iter().flat_map(|&anchor| keys(anchor)).map(|key| key.block));
        let wanted: HashSet<u64> =
            peers.comm.all_gather(wanted).await.into_iter().flatten().collect();
        let members = records.values().flat_map(|record| {
            keys(record.id)
                .into_iter()
                .filter(|key| wanted.contains(&key.block))
                .map(|key| (key, record.id))
        });
        let mut members = to_blocks(peers, members).await;
        members.sort_unstable();
        let mut blocks = Self::new(window);
        blocks.sorted_set.append(&members, |&member| member);
        blocks
    }

    /// Writes each chunk of members as a section, with five `u32` for a member. An empty section ends them.
    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        writer.section(&self.counts)?;
        for chunk in self.sorted_set.chunks() {
            writer.start::<[u32; 5]>(chunk.len())?;
            chunk.iter().try_for_each(|(key, entity)| {
                writer.put(&[*key]).and_then(|()| writer.put(&[*entity]))
            })?;
        }
        writer.start::<u8>(0)
    }

    pub fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()> {
        self.counts = reader.section()?.try_into().map_err(|_| io::ErrorKind::InvalidData)?;
        while let chunk @ [_, ..] = &reader.section::<[u32; 5]>()?[..] {
            self.sorted_set
                .append(chunk, |&[key @ .., entity]| (bytemuck::cast(key), bytemuck::cast(entity)));
        }
        Ok(())
    }

    /// Moves entities from their old keys to their new keys, and adds those whose keys differ to
    /// `moved`. Returns the pairs of other entities that may have entered or left each other's
    /// window.
    pub async fn update(
        &mut self,
        peers: Peers<'_>,
        keys: impl Iterator<Item = (TermId, Keys, Keys)>,
        moved: &mut Vec<TermId>,
    ) -> Vec<Pair> {
        let mut flips = Vec::new();
        for (entity, mut old, mut new) in keys {
            old.sort_unstable();
            new.sort_unstable();
            for (these, those) in [(&old, &new), (&new, &old)] {
                let alone = these.iter().filter(|key| those.binary_search(key).is_err());
                flips.extend(alone.map(|&key| (key, entity)));
            }
            if old != new {
                moved.push(entity);
            }
        }
        let mut shifted = Vec::new();
        for member in to_blocks(peers, flips).await {
            let sign = if self.sorted_set.flip(member) { 1 } else { -1 };
            let [mut before, after] = self.around(member, self.window.saturating_add(2));
            let others = before.len() + after.len();
            for (count, most) in self.counts.iter_mut().zip(bounds(self.window)) {
                *count += sign * i64::from(others == most);
            }
            before.truncate(self.window);
            let across = |(near, &a)| Some((a, *after.get(self.window - 1 - near)?));
            shifted.extend(before.iter().enumerate().filter_map(across));
        }
        peers.deliver(shifted).await
    }

    /// The candidate pairs of the given own `entities`, with duplicates.
    pub async fn candidates(
        &self,
        peers: Peers<'_>,
        entities: &[TermId],
        keys: impl Fn(TermId) -> Keys,
    ) -> Vec<Pair> {
        let keys = |&entity| keys(entity).into_iter().map(move |key| (key, entity));
        let members = to_blocks(peers, entities.iter().flat_map(keys)).await;
        let pairs = members.into_iter().flat_map(|member| {
            self.around(member, self.window)
                .into_iter()
                .flatten()
                .map(move |other| (member.1, other))
        });
        peers.deliver(pairs).await
    }

    /// Up to `reach` entities on each side of `member` in its block, nearest first.
    fn around(&self, member: Member, reach: usize) -> [Vec<TermId>; 2] {
        let window = |members: &mut dyn Iterator<Item = &Member>| {
            let mates = members.take(reach).take_while(|(key, _)| key.block == member.0.block);
            mates.map(|(_, entity)| *entity).collect()
        };
        let (mut before, mut after) = self.sorted_set.around(member);
        [window(&mut before), window(&mut after)]
    }
}

/// The size that a block must exceed to count in each entry of [`Blocks::counts`].
fn bounds(window: usize) -> [usize; 2] {
    [1, window.saturating_add(1)]
}

/// Sends each member to the owner of its block.
async fn to_blocks(peers: Peers<'_>, members: impl IntoIterator<Item = Member>) -> Vec<Member> {
    peers.comm.route(members, |(key, _)| key.slice(peers.comm.peers())).await
}

/// Orients a pair, with the same result for either argument order. Each entity is equally likely to
/// come first, which balances the comparisons across workers.
pub fn either_way(a: TermId, b: TermId) -> Pair {
    if (a < b) == ((a.scrambled() ^ b.scrambled()) & 1 == 0) { (a, b) } else { (b, a) }
}
