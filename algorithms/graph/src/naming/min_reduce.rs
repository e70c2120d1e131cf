//! A distributed minimum by label: picks each group's name from the first members that the workers
//! propose.

use bytemuck::{Pod, Zeroable};
use smallvec::SmallVec;

use super::register::LabelSlab;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{Dictionary, Partition, TermId, order};
use tripletide_engine::distinct;

/// A vertex, with the index of its group on the worker that proposed it or receives the result.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Candidate {
    pub vertex: TermId,
    pub group: u32,
}

/// A worker's new candidate for a label. The vertex [`TermId::NONE`] withdraws its candidate.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Proposal {
    pub label: u64,
    pub candidate: Candidate,
}

/// For each label that this worker owns, the current candidate of each worker.
#[derive(Default)]
pub struct MinReduce(LabelSlab<SmallVec<[Candidate; 2]>>);

impl MinReduce {
    /// Applies the `proposals` of all workers. Returns the first candidate in term order for each
    /// of this worker's groups whose label had a proposal from any worker.
    pub async fn hold(
        &mut self,
        comm: &Communicator,
        partition: Partition,
        terms: &Dictionary,
        proposals: Vec<Proposal>,
    ) -> impl Iterator<Item = Candidate> + use<> {
        let mut outgoing = comm.lists_for(proposals.len());
        for proposal in proposals {
            // Surviving labels are minima, so only their low bits are uniformly distributed.
            let hash = proposal.label.reverse_bits();
            outgoing[partition.owner_of(hash)].push(proposal);
        }
        let mut held = Vec::new();
        for (worker, list) in comm.shuffle(outgoing).await.into_iter().enumerate() {
            let start = held.len();
            // The lookups have their own loop, so that their cache misses overlap.
            held.extend(list.iter().map(|proposal| self.0.number(proposal.label)));
            for (Proposal { candidate, .. }, &number) in list.into_iter().zip(&held[start..]) {
                self.0[number].retain(|other| partition.owner(other.vertex) != worker);
                if candidate.vertex != TermId::NONE {
                    self.0[number].push(candidate);
                }
            }
        }
        let held = distinct(held);
        let contested = held.iter().map(|&number| &self.0[number]).filter(|all| all.len() > 1);
        let rivals: Vec<TermId> = contested.flatten().map(|candidate| candidate.vertex).collect();
        let texts = terms.fetch(comm, &rivals).await;
        let mut texts = texts.iter();
        let mut outgoing = comm.lists_for(held.len() + rivals.len());
        for number in held {
            let candidates = &self.0[number];
            let winner = match &candidates[..] {
                [only] => Some(only),
                all => {
                    let all = all.iter().zip(&mut texts);
                    all.min_by(|a, b| order::compare(a.1, b.1)).map(|(first, _)| first)
                }
            };
            let Some(&Candidate { vertex, .. }) = winner else {
                self.0.remove(number);
                continue;
            };
            for candidate in candidates {
                outgoing[partition.owner(candidate.vertex)]
                    .push(Candidate { vertex, ..*candidate });
            }
        }
        comm.shuffle(outgoing).await.into_iter().flatten()
    }
}
