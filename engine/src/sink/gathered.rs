//! Buffers the rows that one reader of a table has not yet taken.

use hashbrown::HashMap;

use super::sort::sort;
use super::top_cache::TopKCache;
use super::{Cell, decode_integer};
use crate::dictionary::TermId;
use crate::make_room;

/// One reader's row buffer on one worker.
#[derive(Clone)]
pub(super) struct RowBuffer {
    /// The rows in row-major order, each followed by its count.
    pub cells: Vec<u64>,
    /// The number of cells per row, including the count.
    pub width: usize,
    /// `None` if the rows include no retraction. Otherwise, the number of cells before the first
    /// retraction arrived or after the last consolidation.
    settled: Option<usize>,
    /// Created by the first top-k read, and then updated as rows arrive.
    pub top_cache: Option<Box<TopKCache>>,
    by_key: KeyIndex,
}

/// A hash index of the first rows of a buffer. The rows with one key form a chain, latest first.
#[derive(Clone, Default)]
struct KeyIndex {
    last: HashMap<u64, u32>,
    /// For each indexed row, the row before it in its chain, or the row itself if there is none.
    previous: Vec<u32>,
}

impl RowBuffer {
    pub fn new(columns: usize) -> Self {
        Self {
            cells: Vec::new(),
            width: columns + 1,
            settled: None,
            top_cache: None,
            by_key: KeyIndex::default(),
        }
    }

    /// The rows that have `key` in `column`, which must be the same in each call. Rows that have
    /// arrived since the last call are indexed first.
    pub fn with_key(&mut self, column: usize, key: Option<u64>) -> Vec<u64> {
        let KeyIndex { last, previous } = &mut self.by_key;
        for row in self.cells[previous.len() * self.width..].chunks_exact(self.width) {
            let number = previous.len() as u32;
            previous.push(last.insert(row[column], number).unwrap_or(number));
        }
        let before = |&row: &u32| Some(previous[row as usize]).filter(|&before| before != row);
        let chain = std::iter::successors(key.and_then(|key| last.get(&key).copied()), before);
        let rows = chain.flat_map(|row| &self.cells[row as usize * self.width..][..self.width]);
        let mut found = Self::new(self.width - 1);
        found.add(&Vec::from_iter(rows.copied()));
        found.cancel();
        found.cells
    }

    /// Appends rows, each followed by its count. Consolidates when retractions have let the buffer
    /// grow to about three times its size.
    pub fn add(&mut self, rows: &[u64]) {
        if rows.chunks_exact(self.width).any(|row| decode_integer(row[self.width - 1]) < 0) {
            self.settled.get_or_insert(self.cells.len());
        }
        self.top_cache.take_if(|list| !list.add(rows));
        make_room(&mut self.cells, rows.len());
        self.cells.extend_from_slice(rows);
        if self.settled.is_some_and(|settled| self.cells.len() > 3 * settled + 4096) {
            self.cancel();
        }
    }

    /// For consolidated changes whose first column is a hidden rank: drops those that only change the rank, and has the
    /// retractions sort first.
    pub fn cancel_across_ranks(&mut self) {
        let last = self.width - 1;
        let is_retraction = |row: &[u64]| decode_integer(row[last]) < 0;
        let rows = || self.cells.chunks_exact(self.width);
        let mut sums: HashMap<&[u64], (u64, i64)> =
            rows().filter(|row| is_retraction(row)).map(|row| (&row[1..last], (0, 0))).collect();
        if sums.is_empty() {
            return;
        }
        let mut cells = Vec::with_capacity(self.cells.len());
        for row in rows() {
            match sums.get_mut(&row[1..last]) {
                Some((rank, sum)) => {
                    *sum += decode_integer(row[last]);
                    *rank = if is_retraction(row) { *rank } else { row[0] };
                }
                None => cells.extend(row),
            }
        }
        for (shown, (rank, sum)) in sums.into_iter().filter(|it| it.1.1 != 0) {
            let rank = if sum < 0 { TermId::NONE.encode() } else { rank };
            cells.extend([&[rank], shown, &[sum.encode()]].concat());
        }
        self.cells = cells;
        self.by_key = KeyIndex::default();
    }

    /// Consolidates the buffer if it has any retraction: sums the counts of equal rows, and drops
    /// rows whose sum is 0.
    pub fn cancel(&mut self) {
        if self.settled.take().is_none() {
            return;
        }
        self.by_key = KeyIndex::default();
        let cells = std::mem::take(&mut self.cells);
        let width = self.width;
        let criteria: Vec<_> = (0..width - 1).map(|column| (column, false)).collect();
        let row = |&(_, row): &(u64, u32)| cells[row as usize * width..].split_at(width - 1);
        let mut is_short = false;
        for equal in sort(&cells, width, &criteria).chunk_by(|a, b| row(a).0 == row(b).0) {
            let count: i64 = equal.iter().map(|it| decode_integer(row(it).1[0])).sum();
            if count != 0 {
                self.cells.extend(row(&equal[0]).0.iter().copied().chain([count.encode()]));
            }
            is_short |= count < 0;
        }
        // A negative count can remain: the retraction may have arrived before its row, or the
        // reader may be reading changes.
        self.settled = is_short.then_some(self.cells.len());
    }

    /// Removes and returns all rows.
    pub fn take(&mut self) -> Vec<u64> {
        self.settled = None;
        self.top_cache = None;
        self.by_key = KeyIndex::default();
        std::mem::take(&mut self.cells)
    }
}
