//! A symmetric hash join.
//!
//! The change of `L ⋈ R` is `ΔL ⋈ R + (L + ΔL) ⋈ ΔR`. Both sides are partitioned by key and kept in
//! hash tables, which also tell the size of the output before it is made. Differential's join cannot
//! tell that, and cannot be stopped inside a key. If no change will follow, only the smaller side is kept.

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::make_room;
use tripletide_engine::operator::Changes;
use tripletide_engine::sink::Cell;

use super::Row;
use crate::guard::Guard;
use crate::plan::Join;

const END: u32 = u32::MAX;

/// The state of one join on one worker.
pub struct HashJoin {
    join: Join,
    tables: [HashTable; 2],
    /// For each side, whether its rows are known to differ, so that they need no consolidation.
    are_sets: [bool; 2],
    /// Whether the first call is the only one with rows.
    is_final: bool,
}

/// Rows by their key. Those of one key form a chain.
#[derive(Default)]
struct HashTable {
    chains: HashMap<u64, Chain>,
    /// Each row with its count, and the next entry of its chain.
    entries: Vec<(Row, isize, u32)>,
    free: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Chain {
    first: u32,
    length: u32,
    /// A retraction is appended like any row. It cancels when the chain is next read, or is half retractions.
    retractions: u32,
}

const EMPTY: Chain = Chain { first: END, length: 0, retractions: 0 };

impl HashTable {
    #[inline]
    fn insert(&mut self, key: u64, row: Row, diff: isize) {
        let chain = self.chains.entry(key).or_insert(EMPTY);
        let entry = (row, diff, chain.first);
        chain.first = self.free.pop().unwrap_or(self.entries.len() as u32);
        match self.entries.get_mut(chain.first as usize) {
            Some(slot) => *slot = entry,
            None => self.entries.push(entry),
        }
        chain.length += 1;
        chain.retractions += u32::from(diff < 0);
        if diff < 0 && 3 * chain.retractions > chain.length {
            self.consolidate(key);
        }
    }

    /// The chain of `key`, in which no row is cancelled by another.
    #[inline]
    fn chain(&mut self, key: u64) -> Chain {
        match self.chains.get(&key) {
            Some(chain) if chain.retractions > 0 => self.consolidate(key),
            chain => chain.copied().unwrap_or(EMPTY),
        }
    }

    fn consolidate(&mut self, key: u64) -> Chain {
        let mut rows = Vec::new();
        let mut next = self.chains.remove(&key).map_or(END, |chain| chain.first);
        while next != END {
            self.free.push(next);
            let (row, diff, after) = std::mem::take(&mut self.entries[next as usize]);
            rows.push((row, diff));
            next = after;
        }
        consolidate(&mut rows);
        let mut chain = EMPTY;
        for (row, diff) in rows {
            let slot = self.free.pop().expect("the rows have not become more");
            self.entries[slot as usize] = (row, diff, chain.first);
            chain = Chain { first: slot, length: chain.length + 1, retractions: 0 };
        }
        if chain.length > 0 {
            self.chains.insert(key, chain);
        }
        chain
    }

    #[inline]
    fn rows(&self, first: u32) -> impl Iterator<Item = (&Row, isize)> {
        let entry = |at: u32| self.entries.get(at as usize);
        std::iter::successors(entry(first), move |it| entry(it.2))
            .map(|(row, diff, _)| (row, *diff))
    }
}

impl HashJoin {
    pub fn new(join: Join, are_sets: [bool; 2], is_final: bool) -> Self {
        Self { join, tables: Default::default(), are_sets, is_final }
    }

    /// Sends the rows of both sides to the owners of their keys.
    pub async fn partition(
        &self,
        comm: &Communicator,
        sides: [Changes<Row>; 2],
    ) -> [Changes<Row>; 2] {
        if comm.peers() == 1 {
            return sides;
        }
        let mut outgoing: Vec<[Changes<Row>; 2]> = comm.outboxes();
        for (side, rows) in sides.into_iter().enumerate() {
            for (row, diff) in rows {
                let hash = self.join.key(side, &row).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
                let list = &mut outgoing[((hash * comm.peers() as u64) >> 32) as usize][side];
                make_room(list, 1);
                list.push((row, diff));
            }
        }
        let mut incoming = comm.all_to_all(outgoing).await;
        let mut all = incoming.swap_remove(comm.index());
        for [mut left, mut right] in incoming {
            all[0].append(&mut left);
            all[1].append(&mut right);
        }
        all
    }

    /// The changes of the output. Rows of the two `sides` that match must be on one worker.
    pub async fn apply(
        &mut self,
        comm: &Communicator,
        guard: &Guard,
        mut sides: [Changes<Row>; 2],
    ) -> Changes<Row> {
        for (rows, is_set) in sides.iter_mut().zip(self.are_sets) {
            if !is_set {
                consolidate(rows);
            }
        }
        let first = usize::from(sides[1].len() < sides[0].len());
        let second = 1 - first;
        let of_first = self.probe(first, &sides[first]);
        // The rows of the first side are needed again only if the second side had rows before.
        let inserted = if of_first.is_empty() {
            std::mem::take(&mut sides[first])
        } else {
            sides[first].clone()
        };
        self.insert(first, inserted);
        let of_second = self.probe(second, &sides[second]);
        let count =
            of_first.iter().chain(&of_second).map(|(_, chain)| u64::from(chain.length)).sum();
        if guard.admit(comm, count).await.is_none() {
            return Vec::new();
        }
        let mut output = Vec::with_capacity(count as usize);
        for (side, matches) in [(first, of_first), (second, of_second)] {
            for (place, chain) in matches {
                let (row, diff) = &sides[side][place as usize];
                for (other, count) in self.tables[1 - side].rows(chain.first) {
                    let pair = if side == 0 {
                        self.join.pair(row, other)
                    } else {
                        self.join.pair(other, row)
                    };
                    output.extend(pair.map(|pair| (pair, diff.saturating_mul(count))));
                }
            }
        }
        if self.is_final {
            self.tables = Default::default();
        } else {
            self.insert(second, std::mem::take(&mut sides[second]));
        }
        output
    }

    /// The place of each of the `rows` of `side` whose key the other side has, with the rows that it has there.
    fn probe(&mut self, side: usize, rows: &Changes<Row>) -> Vec<(u32, Chain)> {
        let other = &mut self.tables[1 - side];
        if other.chains.is_empty() {
            return Vec::new();
        }
        let chains = rows.iter().map(|(row, _)| other.chain(self.join.key(side, row)));
        (0..).zip(chains).filter(|(_, chain)| chain.length > 0).collect()
    }

    fn insert(&mut self, side: usize, rows: Changes<Row>) {
        let table = &mut self.tables[side];
        table.entries.reserve(rows.len().saturating_sub(table.free.len()));
        for (row, diff) in rows {
            table.insert(self.join.key(side, &row), row, diff);
        }
    }
}

impl Join {
    /// Up to two ids give a key without collisions. More may collide, so `pair` also compares the key columns.
    #[inline]
    fn key(&self, side: usize, row: &Row) -> u64 {
        self.keys.iter().fold(0u64, |key, columns| {
            key.rotate_left(32).wrapping_mul(0x9e37_79b9 << 32 | 1) ^ row[columns[side]].encode()
        })
    }

    /// The output row for `left` and `right`, if they match.
    #[inline]
    fn pair(&self, left: &Row, right: &Row) -> Option<Row> {
        let bound = || {
            self.loose
                .iter()
                .map(|&[l, r]| [left[l], right[r]])
                .filter(|terms| !terms.contains(&TermId::NONE))
        };
        let overlaps = !self.must_overlap || bound().next().is_some();
        let matches =
            self.keys.iter().all(|&[l, r]| left[l] == right[r]) && bound().all(|[a, b]| a == b);
        let term = |&[l, r]: &[Option<usize>; 2]| {
            l.map(|l| left[l]).filter(|&term| term != TermId::NONE).or(r.map(|r| right[r]))
        };
        (matches && overlaps).then(|| {
            self.output.iter().map(|places| term(places).unwrap_or(TermId::NONE)).collect()
        })
    }
}
