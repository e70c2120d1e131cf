//! Changes of a result as bytes. Unlike rows of term ids, they stay valid when their terms leave the graph.

use std::cmp::Ordering;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tripletide_engine::dictionary::order;
use tripletide_engine::sink::Value;

/// A row is a sequence of these, in postcard's encoding. This is part of the saved state format.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Cell<'a> {
    Missing,
    Text(&'a str),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Time(&'a str, i64),
    /// The number of cells that follow as the items.
    List(usize),
}

fn push(cell: Cell<'_>, bytes: &mut Vec<u8>) {
    postcard::to_io(&cell, bytes).expect("a vector takes any bytes");
}

fn pack(value: Value<'_>, bytes: &mut Vec<u8>) {
    match value {
        Value::Missing => push(Cell::Missing, bytes),
        Value::Text(text) => push(Cell::Text(text), bytes),
        Value::Integer(number) => push(Cell::Integer(number), bytes),
        Value::Float(number) => push(Cell::Float(number), bytes),
        Value::Boolean(truth) => push(Cell::Boolean(truth), bytes),
        Value::Time(text, count) => push(Cell::Time(text, count), bytes),
        Value::List(items) => {
            push(Cell::List(items.len()), bytes);
            for &item in items {
                pack(item, bytes);
            }
        }
    }
}

/// The cells of one row.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PackedRow<'a>(pub &'a [u8]);

impl<'a> PackedRow<'a> {
    fn cells(self) -> impl Iterator<Item = Cell<'a>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (cell, after) = postcard::take_from_bytes(rest).ok()?;
            rest = after;
            Some(cell)
        })
    }

    /// Calls `visit` with the values of the row, after those in `lead`.
    pub fn with_values<T>(self, lead: &[i64], visit: impl FnOnce(&[Value<'_>]) -> T) -> T {
        let scalar = |cell| match cell {
            Cell::Text(text) => Value::Text(text),
            Cell::Integer(number) => Value::Integer(number),
            Cell::Float(number) => Value::Float(number),
            Cell::Boolean(truth) => Value::Boolean(truth),
            Cell::Time(text, count) => Value::Time(text, count),
            Cell::Missing | Cell::List(_) => Value::Missing,
        };
        let mut items = Vec::new();
        let mut lists: Vec<(usize, Range<usize>)> = Vec::new();
        let mut values: SmallVec<[Value<'_>; 8]> =
            lead.iter().copied().map(Value::Integer).collect();
        let mut cells = self.cells();
        while let Some(cell) = cells.next() {
            if let Cell::List(length) = cell {
                let start = items.len();
                items.extend(cells.by_ref().take(length).map(scalar));
                lists.push((values.len(), start..items.len()));
            }
            values.push(scalar(cell));
        }
        if lists.is_empty() {
            return visit(&values);
        }
        let mut values: SmallVec<[Value<'_>; 8]> = values.iter().copied().collect();
        for (place, range) in lists {
            values[place] = Value::List(&items[range]);
        }
        visit(&values)
    }

    /// The text of the first cell, if it has one.
    pub fn key(self) -> &'a str {
        if let Some(Cell::Text(text)) = self.cells().next() { text } else { "" }
    }

    pub fn floats(self) -> impl Iterator<Item = f64> {
        self.cells()
            .filter_map(|cell| if let Cell::Float(number) = cell { Some(number) } else { None })
    }

    /// The row with 0 for each float. Rows that have the same are versions of one row.
    pub fn identity(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.0.len());
        for cell in self.cells() {
            push(if let Cell::Float(_) = cell { Cell::Float(0.0) } else { cell }, &mut bytes);
        }
        bytes
    }
}

/// Rows that came (1) and went (-1), in order. Each follows a `u32` with twice its length, plus 1 if it went.
#[derive(Clone, Default)]
pub struct Changes(pub Vec<u8>);

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push_values(&mut self, diff: i64, values: &[Value<'_>]) {
        self.push_with(diff, |bytes| values.iter().for_each(|&value| pack(value, bytes)));
    }

    pub fn push(&mut self, diff: i64, row: PackedRow<'_>) {
        self.push_with(diff, |bytes| bytes.extend_from_slice(row.0));
    }

    fn push_with(&mut self, diff: i64, fill: impl FnOnce(&mut Vec<u8>)) {
        let start = self.0.len();
        self.0.extend([0; 4]);
        fill(&mut self.0);
        let head = ((self.0.len() - start - 4) as u32) << 1 | u32::from(diff < 0);
        self.0[start..start + 4].copy_from_slice(&head.to_le_bytes());
    }

    pub fn iter(&self) -> impl Iterator<Item = (i64, PackedRow<'_>)> + Clone {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (head, body) = rest.split_first_chunk()?;
            let head = u32::from_le_bytes(*head);
            let (row, after) = body.split_at_checked(head as usize >> 1)?;
            rest = after;
            Some((if head & 1 == 1 { -1 } else { 1 }, PackedRow(row)))
        })
    }

    /// Keeps only the rows that pass `keeps`, which sees them in order.
    pub fn retain(&mut self, mut keeps: impl FnMut(PackedRow<'_>) -> bool) {
        let mut read = 0;
        let mut written = 0;
        while let Some(&head) = self.0[read..].first_chunk() {
            let end = read + 4 + (u32::from_le_bytes(head) as usize >> 1);
            if keeps(PackedRow(&self.0[read + 4..end])) {
                if written != read {
                    self.0.copy_within(read..end, written);
                }
                written += end - read;
            }
            read = end;
        }
        self.0.truncate(written);
    }

    /// Applies [net](Self::net) `changes` to rows without a retraction.
    pub fn apply(&mut self, changes: &Self) {
        let mut retracted = hashbrown::HashMap::<_, usize>::new();
        for (_, row) in changes.iter().filter(|(diff, _)| *diff < 0) {
            *retracted.entry(row.0).or_default() += 1;
        }
        if !retracted.is_empty() {
            self.retain(|row| {
                retracted
                    .get_mut(row.0)
                    .filter(|count| **count > 0)
                    .map(|count| *count -= 1)
                    .is_none()
            });
        }
        changes.iter().filter(|(diff, _)| *diff > 0).for_each(|(diff, row)| self.push(diff, row));
    }

    /// The net effect of `changes`, in the order in which their rows first occur.
    pub fn net<'a>(changes: impl Iterator<Item = (i64, PackedRow<'a>)>) -> Self {
        let mut places = hashbrown::HashMap::new();
        let mut sums = Vec::new();
        for (diff, row) in changes {
            let place = *places.entry(row).or_insert(sums.len());
            match sums.get_mut(place) {
                Some((sum, _)) => *sum += diff,
                None => sums.push((diff, row)),
            }
        }
        let copies = |(sum, row): (i64, PackedRow<'a>)| {
            std::iter::repeat_n((sum.signum(), row), sum.unsigned_abs() as usize)
        };
        sums.into_iter().flat_map(copies).collect()
    }

    /// The changes that turn the rows of `old` into those of `self`, of which neither has a retraction. Retractions come first.
    pub fn since(&self, old: &Self) -> Self {
        let mut unmatched = hashbrown::HashMap::<_, usize>::new();
        for (_, row) in old.iter() {
            *unmatched.entry(row).or_default() += 1;
        }
        let mut take = |row| {
            unmatched.get_mut(&row).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
        };
        let came = Vec::from_iter(self.iter().filter(|(_, row)| !take(*row)));
        old.iter().filter(|(_, row)| take(*row)).map(|(_, row)| (-1, row)).chain(came).collect()
    }

    /// In the order of the first column, and otherwise as they are.
    pub fn sorted(&self) -> Self {
        let mut all = Vec::from_iter(self.iter().map(|(diff, row)| (row.key(), diff, row)));
        all.sort_by(|a, b| {
            if a.0 == b.0 {
                Ordering::Equal
            } else {
                order::compare(a.0.as_bytes(), b.0.as_bytes())
            }
        });
        all.into_iter().map(|(_, diff, row)| (diff, row)).collect()
    }
}

impl<'a> FromIterator<(i64, PackedRow<'a>)> for Changes {
    fn from_iter<I: IntoIterator<Item = (i64, PackedRow<'a>)>>(changes: I) -> Self {
        let mut all = Self::default();
        for (diff, row) in changes {
            all.push(diff, row);
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_comes_back() {
        let items = [Value::Text("x"), Value::Float(-0.5)];
        let row = [
            Value::Text("é\t"),
            Value::List(&items),
            Value::Missing,
            Value::List(&[]),
            Value::Integer(i64::MIN),
            Value::Boolean(true),
            Value::Time("1970-01-02", 1),
        ];
        let mut changes = Changes::default();
        changes.push_values(-1, &row);
        let [(diff, packed)] = Vec::from_iter(changes.iter())[..] else { panic!("one row") };
        packed.with_values(&[diff], |values| {
            assert_eq!(values, [&[Value::Integer(-1)], &row[..]].concat())
        });
    }

    #[test]
    fn a_row_cancels_one_of_its_equals() {
        let rows = |all: &[(i64, i64)]| {
            let mut changes = Changes::default();
            for &(diff, number) in all {
                changes.push_values(diff, &[Value::Integer(number)]);
            }
            changes
        };
        let [old, new] =
            [[1, 3, 3, 4], [1, 1, 1, 3]].map(|all| rows(&all.map(|number| (1, number))));
        assert_eq!(new.since(&old).0, rows(&[(-1, 3), (-1, 4), (1, 1), (1, 1)]).0);
    }
}
