//! Exchanges whose messages go to the owner of a term.

use tripletide_engine::distinct;
use tripletide_engine::mesh::ExchangeData;
use tripletide_engine::mesh::Mesh;
use tripletide_engine::terms::{Partition, TermId};

#[derive(Clone, Copy)]
pub struct Peers<'a> {
    pub mesh: &'a Mesh,
    pub partition: Partition,
}

impl Peers<'_> {
    /// Sends each item to the owner of its term, and returns those that were sent here.
    pub async fn deliver<T: ExchangeData>(
        self,
        items: impl IntoIterator<Item = (TermId, T)>,
    ) -> Vec<(TermId, T)> {
        self.mesh.route(items, |(term, _)| self.partition.owner(*term)).await
    }

    /// Sends each term to its owner, and returns the distinct ones that were sent here, in order.
    pub async fn notify(self, terms: impl IntoIterator<Item = TermId>) -> Vec<TermId> {
        distinct(self.mesh.route(terms, |term| self.partition.owner(*term)).await)
    }

    /// What the owner of each term answers for it.
    pub async fn ask<A: ExchangeData>(
        self,
        terms: &[TermId],
        answer: impl FnMut(TermId) -> A,
    ) -> Vec<A> {
        self.mesh.ask(terms, |term| self.partition.owner(*term), answer).await
    }
}
