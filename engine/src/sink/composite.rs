//! Composite columns: the second column of a table can be one text built from several terms.
//!
//! The dataflow carries only the ids of those terms. The text is made when the rows are read, by a
//! [`Formatter`] that the analysis supplies.

use prefetch_index::prefetch_index;
use simdutf8::basic::from_utf8;
use smallvec::SmallVec;

use super::page::{Page, Sorted};
use super::{LineWriter, Value, decode_integer};
use crate::dictionary::TextList;

const PAGE_BYTES: usize = 1 << 20;

/// Makes the text of a [composite column](super::Table::with_composite).
pub trait Formatter {
    /// Formats the terms in `cells` as the text of one row. The text must contain no tab or line
    /// break.
    ///
    /// Rows arrive in sorted order, and equal terms have equal cells.
    fn format(&mut self, cells: &[u64], texts: CellTexts<'_>) -> &str;
}

/// Gives a [`Formatter`] the text of each term.
#[derive(Clone, Copy)]
pub struct CellTexts<'a> {
    texts: &'a TextList,
    by_rank: &'a [u32],
}

impl<'a> CellTexts<'a> {
    /// The printed form of the term in `cell`, which is empty if there is no term.
    #[inline]
    pub fn get(self, cell: u64) -> &'a str {
        from_utf8(self.texts.get(self.by_rank[cell as usize] as usize))
            .expect("loaders pass only UTF-8")
    }
}

/// A composite column: the number of cells after its first, and the factory for its formatter.
#[derive(Clone, Copy)]
pub(super) struct Composite {
    pub extra_cells: usize,
    pub formatter: fn() -> Box<dyn Formatter>,
}

impl Sorted<'_> {
    /// The next page of rows, with each composite column formatted as one text.
    pub(super) fn page_of_composites(&mut self, composite: Composite) -> Page {
        let kinds = self.kinds;
        self.fill_page(composite, |page, cells, values| {
            for (column, value) in columns(composite, kinds.len()).zip(values) {
                if kinds[column].is_term() {
                    page.push_text(value.text().as_bytes())
                } else {
                    page.cells.0.push(cells[column])
                }
            }
            page.cells.0.push(cells[kinds.len()]);
        })
    }

    /// Equivalent to [`Self::page_of_composites`] followed by [`Page::spelled`], but saves one copy
    /// of each text.
    pub(super) fn lines_of_composites(
        &mut self,
        composite: Composite,
        spell: LineWriter<'_>,
    ) -> Page {
        let mut open = None;
        self.fill_page(composite, |page, cells, values| {
            let count = decode_integer(cells[cells.len() - 1]);
            let above = std::mem::replace(&mut open, (count.abs() == 1).then_some(cells[0]));
            if above.is_none() || above != open {
                page.push_text(values[0].text().as_bytes());
                page.open_lines(count);
            }
            page.texts.extend_last(|line| spell(count.signum(), values, line));
        })
    }

    /// Calls `add` with the cells and the values of each next row, until the page is full.
    fn fill_page(
        &mut self,
        composite: Composite,
        mut add: impl FnMut(&mut Page, &[u64], &[Value<'_>]),
    ) -> Page {
        let width = self.kinds.len() + 1;
        let mut page = Page::default();
        page.texts.reserve(0, PAGE_BYTES + 4096);
        let cell_texts = CellTexts { texts: &self.texts.copies, by_rank: &self.by_rank };
        let mut formatter = (composite.formatter)();
        // The first cell of the previous row, and its text.
        let mut key = (u64::MAX, "");
        while page.texts.bytes() < PAGE_BYTES
            && let Some((_, row)) = self.order.next()
        {
            if let Some(&(_, ahead)) = self.order.as_slice().get(8) {
                prefetch_index(&self.cells, ahead as usize * width);
                prefetch_index(&self.cells, ahead as usize * width + width - 1);
            }
            let cells = &self.cells[row as usize * width..][..width];
            if key.0 != cells[0] {
                key = (cells[0], cell_texts.get(cells[0]));
            }
            let texts = [key.1, formatter.format(&cells[1..composite.extra_cells + 2], cell_texts)];
            let mut values = SmallVec::<[_; 4]>::new();
            for column in columns(composite, self.kinds.len()) {
                let text =
                    || texts.get(column).copied().unwrap_or_else(|| cell_texts.get(cells[column]));
                values.push(self.kinds[column].value(cells[column], text));
            }
            add(&mut page, cells, &values);
        }
        page
    }
}

/// The index of each column's first cell, in a row of `cells` cells whose second column is
/// `composite`.
fn columns(composite: Composite, cells: usize) -> impl Iterator<Item = usize> {
    (0..2).chain(composite.extra_cells + 2..cells)
}
