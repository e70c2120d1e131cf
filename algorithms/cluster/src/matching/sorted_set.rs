//! An ordered set that bulk-loads sorted items at the speed of a copy, unlike a `BTreeSet`.

/// The usual number of items in a chunk.
pub const CHUNK: usize = 512;

/// A sorted sequence of non-empty chunks. A chunk is loaded with up to `SIZE` items, and is split
/// when it reaches twice `SIZE`.
pub struct SortedSet<T, const SIZE: usize = CHUNK>(Vec<Vec<T>>);

impl<T: Copy + Ord, const SIZE: usize> SortedSet<T, SIZE> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Appends `item(s)` for each `s` in `sorted`. The new items must sort after all existing ones.
    pub fn append<S>(&mut self, sorted: &[S], item: impl Fn(&S) -> T) {
        self.0.extend(sorted.chunks(SIZE).map(|chunk| chunk.iter().map(&item).collect()));
    }

    /// All items in order, in lists that are not empty.
    pub fn chunks(&self) -> &[Vec<T>] {
        &self.0
    }

    /// Removes `item` if it is present, and inserts it otherwise. Returns whether it was inserted.
    pub fn flip(&mut self, item: T) -> bool {
        let at = self.chunk_of(item);
        let Some(chunk) = self.0.get_mut(at) else {
            self.0.push(vec![item]);
            return true;
        };
        let found = chunk.binary_search(&item);
        match found {
            Ok(place) => drop(chunk.remove(place)),
            Err(place) => chunk.insert(place, item),
        }
        if chunk.is_empty() {
            self.0.remove(at);
        } else if chunk.len() >= 2 * SIZE {
            let upper = chunk.split_off(SIZE);
            self.0.insert(at + 1, upper);
        }
        found.is_err()
    }

    /// The items before `item` and those after it, the nearest first.
    pub fn around(&self, item: T) -> (impl Iterator<Item = &T>, impl Iterator<Item = &T>) {
        let (lower, upper) = self.0.split_at(self.chunk_of(item));
        let (chunk, upper) = upper.split_first().map_or((&[][..], upper), |it| (it.0, it.1));
        let before = &chunk[..chunk.partition_point(|other| *other < item)];
        let after = &chunk[chunk.partition_point(|other| *other <= item)..];
        (lower.iter().flatten().chain(before).rev(), after.iter().chain(upper.iter().flatten()))
    }

    fn chunk_of(&self, item: T) -> usize {
        self.0.partition_point(|chunk| chunk[0] <= item).saturating_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_sorted_set_equals_a_btree(
            mut tree in prop::collection::btree_set(0..30u8, 0..20),
            flips in prop::collection::vec(0..30u8, 0..120),
        ) {
            let mut sorted_set = SortedSet::<u8, 2>::new();
            sorted_set.append(&Vec::from_iter(&tree), |item| **item);
            for item in flips {
                prop_assert_eq!(sorted_set.flip(item), !tree.contains(&item));
                tree = &tree ^ &BTreeSet::from([item]);
                let (before, after) = sorted_set.around(item);
                prop_assert!(before.eq(tree.range(..item).rev()));
                prop_assert!(after.eq(tree.range(item + 1..)));
                prop_assert!(sorted_set.0.iter().flatten().eq(&tree));
            }
        }
    }
}
