//! Tables that are built between epochs, outside the dataflow, and read in sorted order like any
//! other.

use std::ops::ControlFlow;

use super::merge::merge;
use super::page::{Page, Sorted};
use super::{Cell, Kind, RowRef};
use crate::Float;
use crate::comm::{Column, Communicator};
use crate::dictionary::TextList;

/// Builds one worker's rows of texts and numbers, cell by cell.
pub struct TableBuilder {
    kinds: Vec<Kind>,
    cells: Vec<u64>,
    texts: TextList,
}

/// A handle to a stored text, which any number of cells can share.
#[derive(Clone, Copy)]
pub struct TextId(u64);

impl TableBuilder {
    /// An empty table. Each column must be [`Kind::Term`], which here accepts any text,
    /// [`Kind::Integer`] or [`Kind::Float`].
    pub fn new(kinds: Vec<Kind>) -> Self {
        Self { kinds, cells: Vec::new(), texts: TextList::default() }
    }

    /// Stores `text` for use in later cells. If the same text is stored twice, the two copies do
    /// not sort as equal.
    pub fn keep(&mut self, text: &[u8]) -> TextId {
        self.texts.push(text);
        TextId(self.texts.len() as u64 - 1)
    }

    /// Fills the next cell with a text stored by [`Self::keep`].
    pub fn kept(&mut self, text: TextId) {
        self.push(text.0);
    }

    /// Fills the next cell with a text.
    pub fn text(&mut self, text: &[u8]) {
        let text = self.keep(text);
        self.kept(text);
    }

    /// Fills the next cell with a number.
    pub fn integer(&mut self, number: i64) {
        self.push(number.encode());
    }

    /// Fills the next cell with a fractional number.
    pub fn float(&mut self, number: f64) {
        self.push(Float::from(number).encode());
    }

    /// Makes the row that was just completed a retraction.
    pub fn retract(&mut self) {
        self.cells.last_mut().into_iter().for_each(|count| *count = (-1i64).encode());
    }

    pub(super) fn fills_page(&self) -> bool {
        self.cells.len() >= 1 << 16 || self.texts.bytes() >= 1 << 20
    }

    pub(super) fn into_page(self) -> Page {
        Page { cells: Column(self.cells), texts: self.texts }
    }

    /// Appends a cell. After the last cell of a row, also appends the row's count of 1.
    fn push(&mut self, cell: u64) {
        self.cells.push(cell);
        if (self.cells.len() + 1).is_multiple_of(self.kinds.len() + 1) {
            self.cells.push(1i64.encode());
        }
    }

    /// Calls `visit` on worker 0 with the rows of all workers, sorted by the first `keys` columns.
    pub async fn read(
        self,
        comm: &Communicator,
        keys: usize,
        visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
    ) {
        let criteria: Vec<_> = (0..keys).map(|column| (column, false)).collect();
        let mut sorted = Sorted::of_texts(&self.kinds, self.cells, self.texts.into(), &criteria);
        merge(comm, comm.peers(), || sorted.next_page(), &self.kinds, &criteria, visit).await;
    }
}
