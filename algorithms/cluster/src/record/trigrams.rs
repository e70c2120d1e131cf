//! The runs of three characters in the words of a text, each word with a space at both ends.

use std::cell::RefCell;

/// Calls `visit` with a hash of each trigram, repeats included.
#[inline]
pub fn for_each(words: &str, mut visit: impl FnMut(u32)) {
    const SPACE: u64 = b' ' as u64;
    let mut last_three = SPACE;
    let mut shift = |next: u64| {
        let is_between_words = last_three & 0x1F_FFFF == SPACE;
        last_three = (last_three << 21 | next) & (u64::MAX >> 1);
        if !is_between_words {
            visit((last_three.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32);
        }
    };
    match words.is_ascii() {
        true => words.bytes().for_each(|byte| shift(byte.into())),
        false => words.chars().for_each(|c| shift(c.into())),
    }
    shift(SPACE);
}

/// The distinct trigrams of `a`, of `b`, and of both.
///
/// The plain rule is to sort both lists and merge them. Most texts are compared once or twice, so a
/// table that is never cleared is faster than sorting, and leaves nothing to store.
pub fn count(a: &str, b: &str) -> [u32; 3] {
    thread_local! {
        /// The number of the current comparison, and entries of that number, a side and a trigram.
        static TABLE: RefCell<(u64, Vec<u64>)> = RefCell::default();
    }
    TABLE.with_borrow_mut(|(round, table)| {
        let size = (8 * (a.len() + b.len())).next_power_of_two();
        *round += 1;
        if table.len() < size || *round == 1 << 31 {
            (*round, *table) = (1, vec![0; size]);
        }
        let (round, table, mut counts) = (*round, &mut table[..size], [0; 3]);
        for (side, text) in (0..).zip([a, b]) {
            for_each(text, |gram| {
                let mut at = ((u64::from(gram) * size as u64) >> 32) as usize;
                while table[at] >> 33 == round && table[at] as u32 != gram {
                    at = (at + 1) & (size - 1);
                }
                let entry = round << 33 | side << 32 | u64::from(gram);
                let (is_known, is_new_here) = (table[at] >> 33 == round, table[at] != entry);
                counts[side as usize] += u32::from(is_new_here);
                counts[2] += u32::from(is_known && is_new_here);
                table[at] = entry;
            });
        }
        counts
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    proptest! {
        #[test]
        fn counting_equals_sets(a in "[abé]{1,6}( [abé]{1,6}){0,9}", b in "[ab]{1,6}( [ab]{1,6}){0,9}") {
            let set = |text: &str| -> BTreeSet<Vec<char>> {
                let padded = text.split(' ').map(|word| format!(" {word} ").chars().collect::<Vec<_>>());
                padded.flat_map(|word| word.windows(3).map(Vec::from).collect::<Vec<_>>()).collect()
            };
            let (x, y) = (set(&a), set(&b));
            prop_assert_eq!(super::count(&a, &b), [x.len(), y.len(), x.intersection(&y).count()].map(|n| n as u32));
        }
    }
}
