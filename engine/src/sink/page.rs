//! Pages of sorted rows, with the text of their terms, which workers send to worker 0.

use std::cmp::Ordering;

use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::composite::Composite;
use super::numbers::Numbers;
use super::sort::sort;
use super::{Criterion, Kind, Layout, LineWriter, SIGN, decode_integer};
use crate::comm::{Column, Communicator};
use crate::dictionary::order::{self, Texts};
use crate::dictionary::{Dictionary, Selection, TextList};

const PAGE_ROWS: usize = 1 << 14;
const PAGE_BYTES: usize = 1 << 22;

/// A cell of a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// A term in its printed form, or a word.
    Text(&'a str),
    /// An integer.
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// No value.
    Missing,
    /// True or false.
    Boolean(bool),
    /// A date or time: its lexical form, and its number in the unit of the column's [`Kind`].
    Time(&'a str, i64),
    /// Several values.
    List(&'a [Value<'a>]),
}

impl<'a> Value<'a> {
    /// The text of a [`Value::Text`], or an empty string for any other value.
    pub fn text(self) -> &'a str {
        if let Self::Text(text) = self { text } else { "" }
    }
}

/// Rows in row-major order, each followed by its count. A term's cell is an index into `texts`,
/// which is in the same order as the cells.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Page {
    pub cells: Column<u64>,
    pub texts: TextList,
}

impl Page {
    /// Fills the next cell with a text.
    #[inline]
    pub fn push_text(&mut self, text: &[u8]) {
        self.cells.0.push(self.texts.len() as u64);
        self.texts.push(text);
    }
}

/// A row of a result.
#[derive(Clone, Copy)]
pub struct RowRef<'a> {
    pub(super) kinds: &'a [Kind],
    pub(super) cells: &'a [u64],
    pub(super) texts: &'a TextList,
}

impl<'a> RowRef<'a> {
    /// The cells in the order of the columns.
    #[inline]
    pub fn values(self) -> impl Iterator<Item = Value<'a>> {
        let text = move |cell: u64| {
            simdutf8::basic::from_utf8(self.texts.get(cell as usize))
                .expect("loaders pass only UTF-8")
        };
        self.kinds.iter().zip(self.cells).map(move |(kind, &cell)| kind.value(cell, || text(cell)))
    }

    /// Calls `visit` with the row's values as a slice. Narrow rows need no allocation.
    #[inline]
    pub(super) fn with_values<T>(self, visit: impl FnOnce(&[Value<'a>]) -> T) -> T {
        let mut few = [Value::Missing; 6];
        let Some(few) = few.get_mut(..self.kinds.len()) else {
            return visit(&self.values().collect::<SmallVec<[_; 16]>>());
        };
        for (place, value) in few.iter_mut().zip(self.values()) {
            *place = value;
        }
        visit(few)
    }

    /// The multiplicity of the row or, when changes are read, its diff. Negative for a retraction.
    #[inline]
    pub fn count(self) -> i64 {
        decode_integer(self.cells[self.kinds.len()])
    }

    /// The row without its first `count` columns.
    #[must_use]
    pub fn without_first(self, count: usize) -> Self {
        Self { kinds: &self.kinds[count..], cells: &self.cells[count..], ..self }
    }

    #[inline(always)]
    pub(super) fn compare(&self, other: &Self, criteria: &[Criterion]) -> Ordering {
        compare(criteria, |column| match (self.cells[column], other.cells[column]) {
            (a, b) if column == self.kinds.len() => (a & SIGN).cmp(&(b & SIGN)),
            (a, b) if !self.kinds[column].is_term() => a.cmp(&b),
            (a, b) => order::compare(self.texts.get(a as usize), other.texts.get(b as usize)),
        })
    }
}

#[inline]
fn compare(criteria: &[Criterion], by: impl Fn(usize) -> Ordering) -> Ordering {
    let mut each =
        criteria.iter().map(|&(column, down)| if down { by(column).reverse() } else { by(column) });
    each.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// One worker's rows in sorted order, to be split into pages.
pub(super) struct Sorted<'a> {
    pub kinds: &'a [Kind],
    /// Laid out as in a [`Page`], except that a term's cell is its rank among the terms of these
    /// rows.
    pub cells: Vec<u64>,
    /// The rows not yet paged, as (sort key, row index) in sorted order.
    pub order: std::vec::IntoIter<(u64, u32)>,
    pub texts: Selection<'a>,
    /// For each rank, the index of the term in `texts`.
    pub by_rank: Vec<u32>,
    pub composite: Option<Composite>,
}

impl<'a> Sorted<'a> {
    /// Sorts `cells`, in which each row is followed by its count. The distinct terms are ranked by
    /// their text once, so that rows then compare as integers.
    pub async fn new(
        comm: &Communicator,
        terms: &'a Dictionary,
        layout: &'a Layout,
        mut cells: Vec<u64>,
        criteria: &[Criterion],
    ) -> Self {
        let kinds = &layout.kinds[..];
        let width = layout.kinds.len() + 1;
        let mut numbers = Numbers::new(cells.len(), terms.bound() * comm.peers());
        // A cell often repeats the term of the previous row, so cache the last lookup of each
        // column.
        let mut above = vec![(u64::MAX, 0); kinds.len()];
        for row in cells.chunks_exact_mut(width) {
            for ((cell, above), kind) in row.iter_mut().zip(&mut above).zip(kinds) {
                if !kind.is_term() {
                    continue;
                } else if *cell != above.0 {
                    *above = (*cell, numbers.of(*cell as u32));
                }
                *cell = above.1.into();
            }
        }
        let ids = numbers.into_terms();
        // A formatter borrows whole texts.
        let texts = match layout.composite {
            Some(_) => terms.fetch(comm, &ids).await.into(),
            None => terms.select(comm, &ids).await,
        };
        drop(ids);
        Self { composite: layout.composite, ..Self::of_texts(kinds, cells, texts, criteria) }
    }

    /// Sorts rows whose term cells are indexes into `texts`, as in a [`Page`].
    pub fn of_texts(
        kinds: &'a [Kind],
        mut cells: Vec<u64>,
        texts: Selection<'a>,
        criteria: &[Criterion],
    ) -> Self {
        let width = kinds.len() + 1;
        let by_rank = order::sorted_parts(&texts);
        let mut ranks = vec![0u32; texts.count()];
        for (rank, &number) in (0..).zip(&by_rank) {
            ranks[number as usize] = rank;
        }
        for row in cells.chunks_exact_mut(width) {
            let term_cells = row.iter_mut().zip(kinds).filter(|(_, kind)| kind.is_term());
            term_cells.for_each(|(cell, _)| *cell = ranks[*cell as usize].into());
        }
        let order = sort(&cells, width, criteria);
        Self { kinds, cells, order: order.into_iter(), texts, by_rank, composite: None }
    }

    /// The next page, and whether it is the last.
    pub fn next_page(&mut self) -> (Page, bool) {
        let page = match self.composite {
            Some(composite) => self.page_of_composites(composite),
            None => self.page_of_terms(),
        };
        (page, self.order.len() == 0)
    }

    /// Like [`Self::next_page`], but with the rows formatted as lines by `spell`.
    pub fn next_lines(&mut self, layout: &Layout, spell: LineWriter<'_>) -> (Page, bool) {
        let page = match self.composite {
            None => self.page_of_terms().spelled(layout, spell),
            Some(composite) => self.lines_of_composites(composite, spell),
        };
        (page, self.order.len() == 0)
    }

    fn page_of_terms(&mut self) -> Page {
        let mut page = Page::default();
        let width = self.kinds.len() + 1;
        let rows = self.order.as_slice();
        let mut texts = Vec::new();
        let rows = &rows[..rows.len().min(PAGE_ROWS)];
        // Rows and texts are scattered in memory, so each is copied in a separate loop that
        // prefetches.
        for (at, &(_, row)) in rows.iter().enumerate() {
            rows.get(at + 16)
                .inspect(|ahead| prefetch_index(&self.cells, ahead.1 as usize * width));
            page.cells.0.extend_from_slice(&self.cells[row as usize * width..][..width]);
        }
        for row in page.cells.0.chunks_exact_mut(width) {
            for (cell, _) in row.iter_mut().zip(self.kinds).filter(|(_, kind)| kind.is_term()) {
                texts.push(
                    self.by_rank[std::mem::replace(cell, texts.len() as u64) as usize] as usize,
                );
            }
        }
        let per_row = texts.len() / rows.len().max(1);
        let mut taken = rows.len();
        page.texts.reserve(texts.len(), (96 * texts.len()).min(PAGE_BYTES));
        for (at, &text) in texts.iter().enumerate() {
            if page.texts.bytes() > PAGE_BYTES && at % per_row == 0 {
                taken = at / per_row;
                break;
            }
            texts.get(at + 16).inspect(|&&later| self.texts.prefetch(texts[at + 8], later));
            page.texts.push_parts(self.texts.parts(text));
        }
        page.cells.0.truncate(taken * width);
        self.order.by_ref().take(taken).for_each(drop);
        page
    }
}
