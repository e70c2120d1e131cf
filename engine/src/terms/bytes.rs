//! Compares and searches short texts.
//!
//! The plain way calls `memcmp` or `memchr`. On a term, the call and its branches on the length
//! cost more than the work, so these take the first 64 bytes in one step.

use wide::u8x16;

/// Whether two texts are equal.
#[inline(always)]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() || !(16..=64).contains(&a.len()) {
        return a == b;
    }
    let equal = |at: usize| {
        let at = at.min(a.len() - 16);
        lanes(&a[at..]).simd_eq(lanes(&b[at..]))
    };
    (equal(0) & equal(16) & equal(32) & equal(48)).to_bitmask() == 0xFFFF
}

/// The offset of the first byte of `text` that is one of the `wanted`.
#[inline(always)]
pub fn find<const N: usize>(wanted: [u8; N], text: &[u8]) -> Option<usize> {
    let mut at = 0;
    while let Some(block) = text[at..].first_chunk::<64>() {
        match places(wanted, block) {
            0 => at += 64,
            places => return Some(at + places.trailing_zeros() as usize),
        }
    }
    text[at..].iter().position(|byte| wanted.contains(byte)).map(|place| at + place)
}

/// A bit for each byte of `block`, which is set if that is one of the `wanted`.
#[inline(always)]
pub fn places<const N: usize>(wanted: [u8; N], block: &[u8; 64]) -> u64 {
    let found = |start: usize| {
        let (bytes, mut any) = (lanes(&block[start..]), u8x16::ZERO);
        for byte in wanted {
            any |= bytes.simd_eq(u8x16::splat(byte));
        }
        u64::from(any.to_bitmask()) << start
    };
    found(0) | found(16) | found(32) | found(48)
}

#[inline(always)]
fn lanes(text: &[u8]) -> u8x16 {
    u8x16::from_array(*text.first_chunk().expect("the caller has 16 bytes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_odd_byte_is_found_at_every_place_of_every_length() {
        for length in 0..140 {
            let plain = vec![b'a'; length];
            assert!(same(&plain, &plain.clone()) && !same(&plain, &vec![b'a'; length + 1]));
            assert_eq!(find(*b"bc", &plain), None);
            for place in 0..length {
                let mut odd = plain.clone();
                odd[place] = b'c';
                assert!(!same(&plain, &odd));
                odd[length - 1] = b'b';
                assert_eq!(find(*b"bc", &odd), Some(place));
            }
        }
    }
}
