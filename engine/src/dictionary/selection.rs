//! The texts of some terms, for sorting and printing. Those of own terms stay in the dictionary.

use super::TextList;
use super::order::Texts;
use super::store::{Place, Store};

/// A list of texts.
pub(crate) struct Selection<'a> {
    /// With the place of each text. `None` if all texts are `copies`.
    pub(super) own: Option<(&'a Store, Vec<Place>)>,
    /// The texts that are not in the store.
    pub copies: TextList,
}

impl From<TextList> for Selection<'_> {
    fn from(copies: TextList) -> Self {
        Self { own: None, copies }
    }
}

impl Texts for Selection<'_> {
    fn count(&self) -> usize {
        self.own.as_ref().map_or(self.copies.len(), |(_, places)| places.len())
    }

    #[inline(always)]
    fn parts(&self, index: usize) -> [&[u8]; 2] {
        let Some((store, places)) = &self.own else { return self.copies.parts(index) };
        match places[index].as_outside() {
            Some(copy) => self.copies.parts(copy),
            None => store.parts(places[index]),
        }
    }

    #[inline(always)]
    fn prefetch(&self, next: usize, later: usize) {
        let Some((store, places)) = &self.own else { return self.copies.prefetch(next, later) };
        prefetch_index::prefetch_index(places, later);
        match places[next].as_outside() {
            Some(copy) => self.copies.prefetch(copy, copy),
            None => store.prefetch(places[next]),
        }
    }
}
