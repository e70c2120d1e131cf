//! Numbers the distinct terms of some rows.
//!
//! The plain way is a hash map. The rows of most results come in the order of their vertices' ids,
//! though, and an id above all before it is known to be new.

use hashbrown::HashMap;

use crate::terms::TermId;

#[derive(Default)]
pub(super) struct Numbers {
    terms: Vec<TermId>,
    /// Each id that was the highest so far, with its number.
    rising: Vec<(u32, u32)>,
    /// The ids that have come at any other time.
    others: HashMap<u32, u32>,
}

impl Numbers {
    #[inline]
    pub fn of(&mut self, id: u32) -> u32 {
        let mut new = || {
            self.terms.push(TermId::from_bits(id));
            self.terms.len() as u32 - 1
        };
        if self.rising.last().is_none_or(|highest| highest.0 < id) {
            return self.rising.push_mut((id, new())).1;
        }
        *self.others.entry(id).or_insert_with(|| {
            let found = self.rising.binary_search_by_key(&id, |known| known.0);
            found.map_or_else(|_| new(), |place| self.rising[place].1)
        })
    }

    /// The terms by their numbers.
    pub fn into_terms(self) -> Vec<TermId> {
        self.terms
    }
}
