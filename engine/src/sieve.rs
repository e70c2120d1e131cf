//! Holds the triples that a run hides apart from those that it analyses.
//!
//! Without saved state, readers drop such triples. With it, the next run may want them.

use crate::index::{Requests, Triples};
use crate::mesh::{Column, Mesh};
use crate::terms::{Partition, TermId, Terms};

pub(crate) struct Sieve {
    pub hidden: Triples,
    named: Vec<Named>,
    hides_others: bool,
}

struct Named {
    name: String,
    is_kept: bool,
    id: Option<TermId>,
    is_seen: bool,
}

impl Sieve {
    /// Each of the `named` predicates comes with whether it is kept.
    pub fn new(partition: Partition, named: Vec<(String, bool)>, hides_others: bool) -> Self {
        let unseen = |(name, is_kept)| Named { name, is_kept, id: None, is_seen: false };
        let named = named.into_iter().map(unseen).collect();
        Self { hidden: Triples::new(partition), named, hides_others }
    }

    /// Each named predicate with whether it is kept, and whether others are hidden.
    pub fn rules(&self) -> (Vec<(&str, bool)>, bool) {
        (self.named.iter().map(|named| (&*named.name, named.is_kept)).collect(), self.hides_others)
    }

    /// Learns the ids that the named predicates have now.
    pub async fn look_up(&mut self, mesh: &Mesh, terms: &Terms) {
        let ids = terms.find_all(mesh, self.named.iter().map(|named| &*named.name)).await;
        self.named.iter_mut().zip(ids).for_each(|(named, id)| named.id = id);
    }

    #[inline]
    pub fn hides(&mut self, predicate: TermId) -> bool {
        match self.named.iter_mut().find(|named| named.id == Some(predicate)) {
            Some(named) => {
                named.is_seen = true;
                !named.is_kept
            }
            None => self.hides_others && predicate != TermId::NONE,
        }
    }

    /// Takes the requests about hidden triples out of `list`.
    pub fn split_off(&mut self, list: &mut Requests) -> Requests {
        let hides: Vec<bool> = list.triples.0.iter().map(|t| self.hides(t.predicate)).collect();
        let (mut for_triples, mut for_removals) = (hides.iter(), hides.iter());
        let triples = list.triples.0.extract_if(.., |_| for_triples.next() == Some(&true));
        let removals = list.removals.extract_if(.., |_| for_removals.next() == Some(&true));
        let cleared = list.cleared.clone();
        Requests { triples: Column(triples.collect()), removals: removals.collect(), cleared }
    }

    /// The named predicates that no triple of this worker has had.
    pub fn unseen(&self) -> Vec<String> {
        self.named.iter().filter(|named| !named.is_seen).map(|named| named.name.clone()).collect()
    }
}
