//! The labels that one worker has seen, numbered densely, with the texts that break ties.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{Dictionary, TermId, order};

const UNRANKED: u32 = u32::MAX;

#[derive(Default)]
pub struct Labels {
    numbers: HashMap<TermId, u32>,
    terms: Vec<TermId>,
    texts: Vec<Box<[u8]>>,
    /// The rank in term order of each label from the first fetch, so that comparing two of them
    /// needs no text. Later labels are `UNRANKED`.
    ranks: Vec<u32>,
    without_text: Vec<u32>,
    free: Vec<u32>,
}

impl Labels {
    /// One more than the highest number.
    pub fn bound(&self) -> usize {
        self.terms.len()
    }

    #[inline]
    pub fn term(&self, number: u32) -> TermId {
        self.terms[number as usize]
    }

    /// The number of the label `term`. A new label has no text until the next [`Self::fetch`].
    pub fn number(&mut self, term: TermId) -> u32 {
        *self.numbers.entry(term).or_insert_with(|| {
            let number = self.free.pop().unwrap_or_else(|| {
                self.terms.push(term);
                self.terms.len() as u32 - 1
            });
            self.terms[number as usize] = term;
            *self.without_text.push_mut(number)
        })
    }

    /// Fetches the texts of new labels. The first batch of labels is also ranked.
    pub async fn fetch(&mut self, comm: &Communicator, terms: &Dictionary) {
        let ids: Vec<TermId> = self.without_text.iter().map(|&number| self.term(number)).collect();
        let texts = terms.fetch(comm, &ids).await;
        let is_first = self.texts.is_empty();
        self.texts.resize(self.bound(), Box::default());
        self.ranks.resize(self.bound(), UNRANKED);
        for (&number, text) in self.without_text.iter().zip(texts.iter()) {
            self.texts[number as usize] = text.into();
            self.ranks[number as usize] = UNRANKED;
        }
        for (rank, at) in (0..).zip(if is_first { order::sorted(&texts) } else { Vec::new() }) {
            self.ranks[self.without_text[at as usize] as usize] = rank;
        }
        self.without_text.clear();
    }

    /// Whether `a` comes before `b` in term order.
    #[inline]
    pub fn precedes(&self, a: u32, b: u32) -> bool {
        let [a, b] = [a as usize, b as usize];
        match self.ranks[a].max(self.ranks[b]) {
            UNRANKED => order::compare(&self.texts[a], &self.texts[b]).is_lt(),
            _ => self.ranks[a] < self.ranks[b],
        }
    }

    /// Frees the label of a vanished vertex. No vertex has that label any more, and its term id may
    /// be reused.
    pub fn forget(&mut self, term: TermId) {
        self.free.extend(self.numbers.remove(&term));
    }
}
