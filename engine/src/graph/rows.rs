//! Compressed sparse rows that can be edited in place.
//!
//! A row is always a contiguous slice of one array, so reads cost the same as in a static graph
//! library. A row that outgrows its capacity moves to the end of the array with room to spare, and
//! the array is compacted once most of it is holes.

use bytemuck::Zeroable;
use prefetch_index::prefetch_index;

/// A new array has spare capacity for one extra item per `SPARE` items.
const SPARE: usize = 4;

const LENGTH_BITS: u32 = 30;

/// An editable list of items for each row number, all stored in one array.
#[derive(Default)]
pub struct Rows<T> {
    spans: Vec<Span>,
    /// The unused capacity behind each row. It is empty until a row grows.
    spare: Vec<u32>,
    items: Vec<T>,
    used: usize,
}

/// The offset and the length of a row.
#[derive(Clone, Copy, Default)]
struct Span(u64);

impl Span {
    #[inline(always)]
    fn new(start: usize, len: usize) -> Self {
        assert!(
            len >> LENGTH_BITS == 0 && start as u64 >> (u64::BITS - LENGTH_BITS) == 0,
            "a vertex has under a billion edges, and a worker under 17 billion"
        );
        Self((start as u64) << LENGTH_BITS | len as u64)
    }

    #[inline(always)]
    fn start(self) -> usize {
        (self.0 >> LENGTH_BITS) as usize
    }

    #[inline(always)]
    fn len(self) -> usize {
        (self.0 % (1 << LENGTH_BITS)) as usize
    }
}

impl<T: Copy + Default> Rows<T> {
    /// Empty rows, each with room for the given number of items.
    pub fn with_capacity(room: &[u32]) -> Self {
        let mut end = 0;
        let span = |&room: &u32| {
            end += room as usize;
            Span::new(end - room as usize, 0)
        };
        let spans = room.iter().map(span).collect();
        let mut items = room_for(end);
        items.resize(end, T::default());
        Self { spans, spare: room.into(), items, used: 0 }
    }

    /// Splits `items` into rows of the given lengths.
    pub(crate) fn packed(lengths: &[u32], items: Vec<T>) -> Self {
        let mut end = 0;
        let mut spans = room_for(lengths.len());
        spans.extend(lengths.iter().map(|&len| {
            end += len as usize;
            Span::new(end - len as usize, len as usize)
        }));
        Self { spans, spare: Vec::new(), used: items.len(), items }
    }

    /// The number of items in all rows.
    pub(crate) fn items(&self) -> usize {
        self.used
    }

    /// One more than the highest row number that was ever used.
    pub fn bound(&self) -> usize {
        self.spans.len()
    }

    /// The items of a row. Rows past the last are empty.
    #[inline]
    pub fn row(&self, row: usize) -> &[T] {
        self.spans.get(row).map_or(&[], |span| &self.items[span.start()..][..span.len()])
    }

    /// Each row, paired with a slice of the same length that starts `distance` items later in the
    /// array. Unless rows were edited, that slice holds the items that will be read soon.
    #[inline]
    pub(super) fn with_lookahead(&self, distance: usize) -> impl Iterator<Item = (&[T], &[T])> {
        self.spans.iter().map(move |&span| self.span_with_lookahead(span, distance))
    }

    /// One row of [`Self::with_lookahead`].
    #[inline]
    pub(super) fn row_with_lookahead(&self, row: usize, distance: usize) -> (&[T], &[T]) {
        self.span_with_lookahead(self.spans.get(row).copied().unwrap_or_default(), distance)
    }

    #[inline]
    fn span_with_lookahead(&self, span: Span, distance: usize) -> (&[T], &[T]) {
        let ahead = (span.start() + distance).min(self.items.len() - span.len());
        (&self.items[span.start()..][..span.len()], &self.items[ahead..][..span.len()])
    }

    /// Prefetches the items of row `next`, and the span of row `later`.
    #[inline]
    pub(super) fn prefetch(&self, next: usize, later: usize) {
        prefetch_index(&self.spans, later);
        let row = self.row(next);
        prefetch_index(row, 0);
        prefetch_index(row, row.len().saturating_sub(1));
    }

    /// The items of a row, as a mutable slice.
    #[inline]
    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [T] {
        let span = self.spans.get(row).copied().unwrap_or_default();
        &mut self.items[span.start()..][..span.len()]
    }

    /// Appends an item to a row.
    #[inline]
    pub fn push(&mut self, row: usize, item: T) {
        if self.spare.get(row).is_none_or(|&spare| spare == 0) {
            self.reserve(row, 1);
        }
        let span = &mut self.spans[row];
        self.items[span.start() + span.len()] = item;
        *span = Span::new(span.start(), span.len() + 1);
        self.spare[row] -= 1;
        self.used += 1;
    }

    /// Replaces the items of a row.
    #[inline]
    pub fn set(&mut self, row: usize, items: &[T]) {
        self.resize(row, items.len());
        self.row_mut(row).copy_from_slice(items);
    }

    /// Sets the length of a row. New items have no meaningful value.
    #[inline]
    pub fn resize(&mut self, row: usize, len: usize) {
        let old = self.row(row).len();
        if len != old {
            if len > old {
                self.reserve(row, len - old);
            }
            self.spans[row] = Span::new(self.spans[row].start(), len);
            if let Some(spare) = self.spare.get_mut(row) {
                *spare = (*spare as usize + old - len) as u32;
            }
            self.used = self.used + len - old;
        }
    }

    /// Removes an item from a row, and moves the row's last item into its place.
    pub fn swap_remove(&mut self, row: usize, index: usize) {
        let items = self.row_mut(row);
        let last = items.len() - 1;
        items[index] = items[last];
        self.resize(row, last);
    }

    /// Compacts the rows if holes take up most of the array.
    pub fn compact(&mut self) {
        if self.items.len() > 2 * self.used + self.spans.len() {
            let lengths: Vec<u32> = self.spans.iter().map(|span| span.len() as u32).collect();
            let mut packed = Self::with_capacity(&lengths);
            for row in 0..self.bound() {
                packed.set(row, self.row(row));
            }
            *self = packed;
        }
    }

    fn reserve(&mut self, row: usize, more: usize) {
        if row >= self.spans.len() {
            self.spans.resize(row + 1, Span::default());
        }
        if self.spare.is_empty() {
            self.spare = zeroes(self.spans.len());
        }
        self.spare.resize(self.spans.len(), 0);
        if more > self.spare[row] as usize {
            let span = self.spans[row];
            let spare = more + span.len() / 4;
            self.spans[row] = Span::new(self.items.len(), span.len());
            self.items.extend_from_within(span.start()..span.start() + span.len());
            self.items.resize(self.items.len() + spare, T::default());
            self.spare[row] = spare as u32;
        }
    }
}

impl<T: Copy + Default + Ord> Rows<T> {
    /// Edits a sorted row and keeps it sorted. Both lists must be sorted, and the row must contain
    /// each removed item. Only the items after the first edit move, in blocks.
    pub(crate) fn edit_sorted(&mut self, row: usize, removed: &[T], added: &[T]) {
        let items = self.row_mut(row);
        let mut read = 0;
        let mut write = 0;
        for item in removed {
            let at = read + seek(&items[read..], item);
            debug_assert!(items[at] == *item);
            if read != write && read != at {
                items.copy_within(read..at, write);
            }
            (read, write) = (at + 1, write + at - read);
        }
        if read != write {
            items.copy_within(read.., write);
        }
        let mut end = items.len() - removed.len();
        self.resize(row, end + added.len());
        let items = self.row_mut(row);
        for (before, item) in added.iter().enumerate().rev() {
            let at = items[..end].partition_point(|other| other < item);
            items.copy_within(at..end, at + before + 1);
            items[at + before] = *item;
            end = at;
        }
    }
}

/// The number of sorted `items` that are less than `item`. It has a fast path for 0, the usual
/// answer in a large epoch.
#[inline]
pub(super) fn seek<T: Ord>(items: &[T], item: &T) -> usize {
    if items.first().is_none_or(|first| first >= item) {
        0
    } else {
        items.partition_point(|other| other < item)
    }
}

/// An empty vector with capacity for `count` items and some more. The spare capacity costs no
/// memory until it is written, and saves the first edits a reallocation.
pub(super) fn room_for<T>(count: usize) -> Vec<T> {
    Vec::with_capacity(count + count / SPARE)
}

/// Like [`room_for`], but filled with `count` zeroes.
pub(crate) fn zeroes<T: Zeroable>(count: usize) -> Vec<T> {
    let mut items = bytemuck::zeroed_vec(count + count / SPARE);
    items.truncate(count);
    items
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn sorted_edits_equal_those_of_plain_vectors(
            edits in prop::collection::vec(
                (0..5usize, any::<u32>(), prop::collection::vec(0..20u8, 0..9)),
                0..60,
            ),
        ) {
            let (mut rows, mut plain) = (Rows::with_capacity(&[2, 0]), vec![Vec::new(); 5]);
            for (row, mask, mut added) in edits {
                let (removed, kept): (Vec<_>, Vec<_>) =
                    plain[row].iter().copied().zip(0..).partition(|(_, i)| mask >> (i % 32) & 1 == 1);
                let removed: Vec<u8> = removed.iter().map(|pair| pair.0).collect();
                added.sort_unstable();
                rows.edit_sorted(row, &removed, &added);
                rows.compact();
                plain[row] = kept.iter().map(|pair| pair.0).chain(added).collect();
                plain[row].sort_unstable();
                for (row, items) in plain.iter().enumerate() {
                    prop_assert_eq!(rows.row(row), items);
                }
                prop_assert_eq!(rows.items(), plain.concat().len());
            }
        }
    }
}
