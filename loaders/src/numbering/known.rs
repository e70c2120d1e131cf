//! The numbers of the names that stencils have met.
//!
//! The plain rule: one map for all names. Reading waits for that map more than for anything else, so a name that
//! is a whole number, as ids mostly are, is a place in an array instead. That takes an eighth of the
//! cache, as long as the ids lie close together.

use prefetch_index::prefetch_index;

use super::short::{Short, ShortMap};

/// The most bytes of a name.
pub(super) const NAME: usize = 10;

/// An array may have this many places for each name, and this many before any.
const SPARSEST: usize = 16;
const SMALL: usize = 1 << 10;
const FREE: u32 = u32::MAX;

/// A name in its frame.
#[derive(Clone, Copy)]
pub(super) struct Key {
    /// The bytes of the name, one for its length and one for its frame.
    first: u64,
    last: u32,
    /// The number that it spells in up to eight digits with no needless 0, or else [`u32::MAX`].
    id: u32,
}

impl Key {
    /// The name is the first `length` bytes of `text`, unless those are too many. No `frame` is 0.
    #[inline(always)]
    pub fn new(text: [u8; 16], length: u32, frame: u8) -> Option<Self> {
        const MASKS: [u128; NAME + 1] = {
            let (mut masks, mut length) = ([0; NAME + 1], 0);
            while length <= NAME {
                masks[length] = (1 << (8 * length)) - 1;
                length += 1;
            }
            masks
        };
        let name = u128::from_le_bytes(text) & MASKS.get(length as usize)?;
        let last = (name >> 64) as u32 | length << 16 | u32::from(frame) << 24;
        Some(Self { first: name as u64, last, id: id(name as u64, length).unwrap_or(u32::MAX) })
    }

    #[inline(always)]
    fn frame(self) -> usize {
        (self.last >> 24) as usize
    }

    #[inline(always)]
    fn short(self) -> Short {
        Short(self.first, self.last)
    }
}

/// Reads all digits at once: pairs of them, then fours, then eight.
#[inline(always)]
fn id(name: u64, length: u32) -> Option<u32> {
    const EACH: u64 = u64::MAX / 255;
    if !(1..=8).contains(&length) || (length > 1 && name as u8 == b'0') {
        return None;
    }
    let digits = (name ^ (EACH * u64::from(b'0'))) << (64 - 8 * length);
    if (digits | digits.wrapping_add(EACH * (0x80 - 10))) & (EACH * 0x80) != 0 {
        return None;
    }
    let pairs = digits.wrapping_mul(10 << 8 | 1) >> 8 & 0x00FF_00FF_00FF_00FF;
    let fours = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_FFFF_0000_FFFF;
    Some((fours.wrapping_mul(10_000 << 32 | 1) >> 32) as u32)
}

/// The numbers of the ids of one frame.
#[derive(Default)]
struct Array {
    numbers: Vec<u32>,
    /// How many ids the frame has had, also those that went to the map.
    count: usize,
}

/// It forgets a name of the map when an array grows over its id.
pub(super) struct Known {
    map: ShortMap,
    arrays: Box<[Array; 256]>,
    places: usize,
}

impl Default for Known {
    fn default() -> Self {
        let arrays = Box::new(std::array::from_fn(|_| Array::default()));
        Self { map: ShortMap::default(), arrays, places: 0 }
    }
}

impl Known {
    pub fn bytes(&self) -> usize {
        self.map.bytes() + self.places * size_of::<u32>()
    }

    /// Forgets all, and keeps the memory of the map.
    pub fn clear(&mut self) {
        self.map.clear();
        self.arrays.fill_with(Array::default);
        self.places = 0;
    }

    /// Says that `key` will soon be looked up.
    #[inline(always)]
    pub fn announce(&self, key: Key) {
        let numbers = &self.arrays[key.frame()].numbers;
        match (key.id as usize) < numbers.len() {
            true => prefetch_index(numbers, key.id as usize),
            false => self.map.announce(key.short()),
        }
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<u32> {
        match self.arrays[key.frame()].numbers.get(key.id as usize) {
            Some(&number) => (number != FREE).then_some(number),
            None => self.map.get(key.short()),
        }
    }

    /// Adds a key that is not there yet.
    pub fn insert(&mut self, key: Key, number: u32) {
        let (Array { numbers, count }, id) = (&mut self.arrays[key.frame()], key.id as usize);
        if key.id != u32::MAX {
            *count += 1;
            let length = (id + 1).next_power_of_two();
            if length > numbers.len() && length <= SMALL + SPARSEST * *count {
                self.places += length - numbers.len();
                numbers.resize(length, FREE);
            }
        }
        match numbers.get_mut(id) {
            Some(place) => *place = number,
            None => self.map.insert(key.short(), number),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn key(name: &[u8], frame: u8) -> Key {
        let text = std::array::from_fn(|at| name.get(at).copied().unwrap_or(b'7'));
        Key::new(text, name.len() as u32, frame).unwrap()
    }

    proptest! {
        #![proptest_config(crate::syntax::seeded(1000))]

        #[test]
        fn an_id_is_a_name_that_prints_as_its_number(
            name in prop::collection::vec(prop_oneof![12 => b'0'..=b'9', 1 => b'/'..=b':', 1 => any::<u8>()], 0..=NAME),
        ) {
            let number = String::from_utf8_lossy(&name).parse::<u32>().ok();
            let id = number.filter(|id| name.len() <= 8 && id.to_string().as_bytes() == name);
            prop_assert_eq!(key(&name, 1).id, id.unwrap_or(u32::MAX));
        }

        #[test]
        fn a_name_gets_its_own_number_or_none(
            names in prop::collection::vec(("[01]{0,4}|[23]000|[1a]{5,10}", 1..3u8), 0..400),
        ) {
            let (mut known, mut numbered) = (Known::default(), Vec::new());
            for name in &names {
                let key = key(name.0.as_bytes(), name.1);
                if known.get(key).is_none() {
                    known.insert(key, numbered.len() as u32);
                    numbered.push(name);
                }
                prop_assert_eq!(known.get(key).map(|number| numbered[number as usize]), Some(name));
            }
            prop_assert!(known.places <= 2 * SMALL + SPARSEST * numbered.len());
        }
    }
}
