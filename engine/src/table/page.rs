//! Sorted rows with the text of their terms, on their way to worker 0.

use std::cmp::Ordering;

use hashbrown::HashMap;
use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};

use super::{Cell, Criterion, Kind, Layout, Row, SIGN, decode_float, decode_integer};
use crate::mesh::{Column, Mesh};
use crate::terms::{TermId, Terms, TextList, order};

const PAGE_ROWS: usize = 1 << 14;
const PAGE_BYTES: usize = 1 << 22;

/// A cell of a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// A term in its printed form, or a word.
    Text(&'a str),
    /// A whole number.
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// No value.
    Missing,
    /// True or false.
    Boolean(bool),
    /// A date or time as it is written, and as its kind counts it.
    Time(&'a str, i64),
    /// Several values.
    List(&'a [Value<'a>]),
}

impl<'a> Value<'a> {
    /// The text, or an empty one for any other value.
    pub fn text(self) -> &'a str {
        if let Self::Text(text) = self { text } else { "" }
    }
}

/// Rows one after the other, each followed by its count. A term's cell is its index in `texts`.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Page {
    pub cells: Column<u64>,
    pub texts: TextList,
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
    pub fn values(self) -> impl Iterator<Item = Value<'a>> {
        self.kinds.iter().zip(self.cells).map(move |(kind, &cell)| match kind {
            Kind::Term => match self.texts.get(cell as usize) {
                [] => Value::Missing,
                text => Value::Text(std::str::from_utf8(text).expect("loaders pass only UTF-8")),
            },
            Kind::Word(words) => Value::Text(words[cell as usize]),
            Kind::Float => Value::Float(decode_float(cell)),
            _ => Value::Integer(decode_integer(cell)),
        })
    }

    /// How many times the row is there, or has come. Negative if it has gone.
    pub fn count(self) -> i64 {
        decode_integer(self.cells[self.kinds.len()])
    }

    pub(super) fn without_first(self, count: usize) -> Self {
        Self { kinds: &self.kinds[count..], cells: &self.cells[count..], ..self }
    }

    pub(super) fn compare(self, other: Self, criteria: &[Criterion]) -> Ordering {
        compare(criteria, |column| match (self.cells[column], other.cells[column]) {
            (a, b) if column == self.kinds.len() => (a & SIGN).cmp(&(b & SIGN)),
            (a, b) if self.kinds[column] != Kind::Term => a.cmp(&b),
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

/// One worker's rows in order, to be cut into pages.
pub(super) struct Sorted<'a> {
    kinds: &'a [Kind],
    /// As in a page, but a term's cell is its rank among this worker's terms.
    cells: Vec<u64>,
    order: std::vec::IntoIter<(u64, u32)>,
    texts: TextList,
    by_rank: Vec<u32>,
    /// How many cells are joined to the second.
    phrase: usize,
}

impl<'a> Sorted<'a> {
    /// Ranks the distinct terms once, so that the rows sort as plain numbers.
    pub async fn new(
        mesh: &Mesh,
        terms: &Terms,
        layout: &'a Layout,
        rows: &[(Row, isize)],
        criteria: &[Criterion],
    ) -> Self {
        let (kinds, width) = (&layout.kinds[..], layout.kinds.len() + 1);
        let (mut numbers, mut ids) = (HashMap::with_capacity(rows.len()), Vec::new());
        let mut cells = Vec::with_capacity(rows.len() * width);
        for (row, count) in rows {
            cells.extend(row.iter().zip(kinds).map(|(&cell, kind)| match kind {
                Kind::Term => u64::from(*numbers.entry(cell as u32).or_insert_with(|| {
                    ids.push(TermId::from_bits(cell as u32));
                    ids.len() as u32 - 1
                })),
                _ => cell,
            }));
            cells.push(count.encode());
        }
        drop(numbers);
        let texts = terms.fetch(mesh, &ids).await;
        Self { phrase: layout.phrase, ..Self::of_texts(kinds, cells, texts, criteria) }
    }

    /// `cells` are as in a page.
    pub fn of_texts(
        kinds: &'a [Kind],
        mut cells: Vec<u64>,
        texts: TextList,
        criteria: &[Criterion],
    ) -> Self {
        let (width, by_rank) = (kinds.len() + 1, order::sorted(&texts));
        let mut ranks = vec![0u32; texts.len()];
        (0..).zip(&by_rank).for_each(|(rank, &number)| ranks[number as usize] = rank);
        for row in cells.chunks_exact_mut(width) {
            let term_cells = row.iter_mut().zip(kinds).filter(|(_, kind)| **kind == Kind::Term);
            term_cells.for_each(|(cell, _)| *cell = ranks[*cell as usize].into());
        }

        // Of a count only the sign matters, since equal rows may or may not have been added up.
        let cell = |row: u32, column: usize| {
            cells[row as usize * width + column]
                & if column == kinds.len() { SIGN } else { u64::MAX }
        };
        let (first, down) = criteria[0];
        let key = |row| (if down { !cell(row, first) } else { cell(row, first) }, row);
        let mut order: Vec<_> = (0..(cells.len() / width) as u32).map(key).collect();
        order.sort_unstable_by_key(|&(key, _)| key);
        for tied in order.chunk_by_mut(|a, b| a.0 == b.0) {
            tied.sort_unstable_by(|a, b| {
                compare(&criteria[1..], |c| cell(a.1, c).cmp(&cell(b.1, c)))
            });
        }
        Self { kinds, cells, order: order.into_iter(), texts, by_rank, phrase: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.order.len() == 0
    }

    /// The next rows; none after the last.
    pub fn next_page(&mut self) -> Page {
        if self.phrase > 0 {
            return self.next_page_of_phrases();
        }
        let (mut page, width) = (Page::default(), self.kinds.len() + 1);
        let (rows, mut texts) = (self.order.as_slice(), Vec::new());
        let rows = &rows[..rows.len().min(PAGE_ROWS)];
        // Rows and texts are anywhere in memory, so each step fetches ahead in a loop of its own.
        for (at, &(_, row)) in rows.iter().enumerate() {
            rows.get(at + 16)
                .inspect(|ahead| prefetch_index(&self.cells, ahead.1 as usize * width));
            page.cells.0.extend_from_slice(&self.cells[row as usize * width..][..width]);
        }
        for row in page.cells.0.chunks_exact_mut(width) {
            for (cell, _) in row.iter_mut().zip(self.kinds).filter(|(_, kind)| **kind == Kind::Term)
            {
                texts.push(
                    self.by_rank[std::mem::replace(cell, texts.len() as u64) as usize] as usize,
                );
            }
        }
        let (per_row, mut taken) = (texts.len() / rows.len().max(1), rows.len());
        for (at, &text) in texts.iter().enumerate() {
            if page.texts.bytes() > PAGE_BYTES && at % per_row == 0 {
                taken = at / per_row;
                break;
            }
            texts.get(at + 16).inspect(|&&later| self.texts.announce(texts[at + 8], later));
            page.texts.push(self.texts.get(text));
        }
        page.cells.0.truncate(taken * width);
        self.order.by_ref().take(taken).for_each(drop);
        page
    }

    /// Phrases are made of few distinct terms, whose texts stay in the cache.
    fn next_page_of_phrases(&mut self) -> Page {
        let (width, mut phrase) = (self.kinds.len() + 1, Vec::new());
        let mut page =
            Page { cells: Column::default(), texts: TextList::with_room(0, PAGE_BYTES / 4 + 4096) };
        let text = |cell: u64| self.texts.get(self.by_rank[cell as usize] as usize);
        while let Some((_, row)) =
            (page.texts.bytes() < PAGE_BYTES / 4).then(|| self.order.next()).flatten()
        {
            let cells = &self.cells[row as usize * width..][..width];
            phrase.clear();
            for word in cells[1..self.phrase + 2]
                .iter()
                .map(|&cell| text(cell))
                .filter(|word| !word.is_empty())
            {
                phrase.extend((!phrase.is_empty()).then_some(b' '));
                phrase.extend_from_slice(word);
            }
            for column in [0, 1].into_iter().chain(self.phrase + 2..width) {
                let is_term = self.kinds.get(column) == Some(&Kind::Term);
                page.cells.0.push(if is_term { page.texts.len() as u64 } else { cells[column] });
                if is_term {
                    page.texts.push(if column == 1 { &phrase } else { text(cells[column]) });
                }
            }
        }
        page
    }
}
