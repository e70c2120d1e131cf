//! Sorts rows of numbers.
//!
//! The plain rule compares two rows column by column, and reads both from memory each time. Here
//! as many columns as fit are packed into one key, and only rows that tie are read again.

use super::Criterion;

/// How one column goes into a key.
struct Field {
    column: usize,
    /// The cell is flipped, shifted down and lessened, which leaves so many bits.
    flip: u64,
    shift: u32,
    least: u64,
    bits: u32,
}

impl Field {
    #[inline]
    fn of(&self, row: &[u64]) -> u64 {
        ((row[self.column] ^ self.flip) >> self.shift) - self.least
    }
}

/// The numbers of the rows in order, each behind a key that has served. The last of a row's `width`
/// cells is its count, of which only the sign matters: equal rows may or may not have been added up.
pub(super) fn sort(cells: &[u64], width: usize, criteria: &[Criterion]) -> Vec<(u64, u32)> {
    let keys = keys(cells, width, criteria);
    let mut order: Vec<_> = (0..(cells.len() / width) as u32).map(|row| (0, row)).collect();
    let mut pending = vec![(0..order.len(), 0)];
    while let Some((range, depth)) = pending.pop() {
        let Some(fields) = keys.get(depth) else { break };
        let (mut start, run) = (range.start, &mut order[range]);
        for (key, row) in run.iter_mut() {
            let row = &cells[*row as usize * width..][..width];
            *key = fields.iter().fold(0u64, |key, it| key.unbounded_shl(it.bits) | it.of(row));
        }
        run.sort_unstable_by_key(|&(key, _)| key);
        for tied in run.chunk_by(|a, b| a.0 == b.0).take_while(|_| depth + 1 < keys.len()) {
            pending.extend((tied.len() > 1).then_some((start..start + tied.len(), depth + 1)));
            start += tied.len();
        }
    }
    order
}

/// The fields of the first key, of the second, and so on.
fn keys(cells: &[u64], width: usize, criteria: &[Criterion]) -> Vec<Vec<Field>> {
    let mut ranges = vec![(u64::MAX, 0); width];
    for row in cells.chunks_exact(width) {
        for (range, &cell) in ranges.iter_mut().zip(row) {
            *range = (range.0.min(cell), range.1.max(cell));
        }
    }
    let (mut keys, mut room) = (Vec::<Vec<Field>>::new(), 0);
    for &(column, is_falling) in criteria {
        let (flip, shift) =
            (if is_falling { u64::MAX } else { 0 }, if column + 1 == width { 63 } else { 0 });
        let [a, b] = [ranges[column].0, ranges[column].1].map(|cell| (cell ^ flip) >> shift);
        let bits = u64::BITS - a.abs_diff(b).leading_zeros();
        if bits > room {
            keys.push(Vec::new());
            room = u64::BITS;
        }
        room -= bits;
        if let Some(fields) = keys.last_mut().filter(|_| bits > 0) {
            fields.push(Field { column, flip, shift, least: a.min(b), bits });
        }
    }
    keys
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn sorting_by_keys_equals_sorting_by_comparison(
            rows in prop::collection::vec([0..3u64, 0..3, 0..3, 0..3, 0..3], 0..60),
            scales in [0..63u32, 0..63, 0..63, 0..63, 61..63],
            criteria in prop::collection::vec((0..5usize, any::<bool>()), 0..7),
        ) {
            let cells: Vec<u64> =
                rows.iter().flat_map(|row| (0..5).map(|at| row[at] << scales[at])).collect();
            let key = |row: u32| -> Vec<u64> {
                let of = |&(column, is_falling): &Criterion| {
                    let cell = cells[row as usize * 5 + column] >> if column == 4 { 63 } else { 0 };
                    if is_falling { !cell } else { cell }
                };
                criteria.iter().map(of).collect()
            };
            let mut order: Vec<u32> = sort(&cells, 5, &criteria).iter().map(|it| it.1).collect();
            prop_assert!(order.is_sorted_by_key(|&row| key(row)));
            order.sort_unstable();
            prop_assert!(order.into_iter().eq(0..rows.len() as u32));
        }
    }
}
