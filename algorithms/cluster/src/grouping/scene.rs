//! Sets a pass up on some entities: ranks their names, and makes the clusters that it starts from.

use hashbrown::{HashMap, HashSet};
use tripletide_engine::terms::{TermId, Terms, order};

use super::decompose::Part;
use super::greedy::{Greedy, Verdict};
use super::pass::{Growing, Member, Pass, Turn};
use crate::config::Config;
use crate::matching::{Edge, Matching};
use crate::peers::Peers;
use crate::record::Score;

/// Own entities. On all workers together they are whole clusters.
pub type Region = HashSet<TermId>;

/// What a pass runs on.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub peers: Peers<'a>,
    pub config: &'a Config,
    pub terms: &'a Terms,
    pub pass: Pass,
    pub matching: &'a Matching,
    /// The groups that the merge starts from.
    pub parts: &'a HashMap<TermId, Part>,
}

impl<'a> Scene<'a> {
    /// The edges of an own entity that take part in the pass.
    pub fn edges(self, entity: TermId) -> impl Iterator<Item = (&'a Edge, Score)> {
        let rank = move |edge| Some((edge, self.pass.priority(self.config, edge)?));
        self.matching.edges.of(entity).iter().filter_map(rank)
    }

    /// The own entities at the other ends of the edges of all workers' `entities`.
    pub async fn neighbours(self, entities: &[TermId]) -> Vec<TermId> {
        let edges = entities.iter().flat_map(|&entity| self.edges(entity));
        self.peers.notify(edges.map(|(edge, _)| edge.other)).await
    }

    /// The leader of the group that an own entity starts in, if it may not be alone there.
    pub fn group(self, entity: TermId) -> Option<TermId> {
        (self.pass == Pass::Merge)
            .then(|| self.parts.get(&entity))
            .flatten()
            .map(|part| part.leader)
    }

    /// Runs the pass on `entities` and the edges among them.
    pub async fn solve(
        self,
        entities: &[TermId],
        origin: impl Fn(TermId) -> Option<(TermId, u32)>,
        verdict: impl FnMut(Verdict),
        finished: impl FnMut(Growing),
    ) {
        let records: Vec<_> =
            entities.iter().filter_map(|&entity| self.matching.records.get(entity)).collect();
        let names = self.terms.texts(&records.iter().map(|record| record.id).collect::<Vec<_>>());
        let ranks = order::ranks(self.peers.mesh, &names).await;
        let mut known = HashMap::with_capacity(records.len());
        known.extend(records.iter().zip(&ranks).map(|(it, &rank)| (it.id, (rank, it.source))));
        let ends: Vec<_> =
            records.iter().flat_map(|r| self.edges(r.id)).map(|(edge, _)| edge.other).collect();
        let mut far_ends = self.peers.ask(&ends, |end| known.get(&end).copied()).await.into_iter();
        drop((names, known, ends));

        let mut greedy = Greedy::new(self.peers, self.config, self.pass, verdict, finished);
        let mut pieces = Vec::new();
        for (record, rank) in records.into_iter().zip(ranks) {
            let turns = self.edges(record.id).filter_map(|(edge, priority)| {
                let (far_rank, far_source) = far_ends.next()??;
                Some(Turn::new(
                    priority,
                    [(rank, record.id), (far_rank, edge.other)],
                    far_source,
                    edge.is_link,
                ))
            });
            let member = Member { rank, id: record.id, record: record.clone() };
            let single = Growing::new(member, turns.collect(), origin(record.id));
            match self.group(record.id) {
                Some(leader) => pieces.push((leader, single)),
                None => greedy.add(single),
            }
        }
        let mut pieces = self.peers.deliver(pieces).await;
        pieces.sort_unstable_by_key(|(leader, _)| *leader);
        let mut pieces = pieces.into_iter().peekable();
        while let Some((leader, mut group)) = pieces.next() {
            while let Some((_, piece)) = pieces.next_if(|next| next.0 == leader) {
                group.absorb(piece);
            }
            greedy.add(group);
        }
        greedy.run().await;
    }
}
