//! Compares and searches short texts.
//!
//! The obvious way is to call `memcmp` or `memchr`. For a text as short as a term, the call and its
//! branches on the length cost more than the work itself, so these functions process 64 bytes
//! in one SIMD step.

use wide::u8x16;

/// Whether two texts are equal.
#[inline(always)]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() || !(16..=128).contains(&a.len()) {
        return a == b;
    }
    let last = a.len() - 16;
    let mut equal = lanes(&a[last..]).simd_eq(lanes(&b[last..]));
    for at in [0, 16, 32] {
        equal &= lanes(&a[at.min(last)..]).simd_eq(lanes(&b[at.min(last)..]));
    }
    if a.len() > 64 {
        for at in [48, 64, 80, 96] {
            equal &= lanes(&a[at.min(last)..]).simd_eq(lanes(&b[at.min(last)..]));
        }
    }
    equal.to_bitmask() == 0xFFFF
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

/// Whether all of `text` is printable ASCII, with no quote and no backslash.
#[inline(always)]
pub fn is_plain(text: &[u8]) -> bool {
    let odd = |bytes: u8x16| {
        let printable = bytes.max(u8x16::splat(b' ')).min(u8x16::splat(b'~'));
        (printable ^ bytes) | bytes.simd_eq(u8x16::splat(b'"')) | bytes.simd_eq(u8x16::splat(b'\\'))
    };
    // The loads may overlap, so that none is partial.
    let found = match text.len() {
        0 => return true,
        length @ 1..4 => {
            odd(bytemuck::cast([[0, length / 2, length - 1, 0].map(|at| text[at]); 4]))
        }
        length @ 4..16 => {
            let four =
                |at: usize| *text[at.min(length - 4)..].first_chunk::<4>().expect("as above");
            odd(bytemuck::cast([0, 4, 8, 12].map(four)))
        }
        length => {
            let pieces = text.as_chunks().0.iter().map(|&piece| odd(u8x16::from_array(piece)));
            pieces.fold(odd(lanes(&text[length - 16..])), |all, more| all | more)
        }
    };
    found.simd_eq(u8x16::ZERO).to_bitmask() == 0xFFFF
}

/// A mask in which bit `i` is set if `block[i]` is one of the `wanted` bytes.
#[inline(always)]
pub fn places<const N: usize>(wanted: [u8; N], block: &[u8; 64]) -> u64 {
    let found = |start: usize| {
        let bytes = lanes(&block[start..]);
        let mut any = u8x16::ZERO;
        for byte in wanted {
            any |= bytes.simd_eq(u8x16::splat(byte));
        }
        u64::from(any.to_bitmask()) << start
    };
    found(0) | found(16) | found(32) | found(48)
}

/// The last `count` bytes of `text` as a little-endian number. `count` is from 1 to 8.
#[inline(always)]
pub(super) fn last_word(text: &[u8], count: usize) -> u64 {
    match text.last_chunk() {
        Some(&word) => u64::from_le_bytes(word) >> (64 - 8 * count),
        None => {
            text[text.len() - count..].iter().rfold(0, |word, &byte| word << 8 | u64::from(byte))
        }
    }
}

/// The length of the longest common prefix of two texts.
#[inline(always)]
pub(super) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut length = 0;
    for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        match u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b) {
            0 => length += 8,
            differences => return length + differences.trailing_zeros() as usize / 8,
        }
    }
    length + a[length..].iter().zip(&b[length..]).take_while(|(a, b)| a == b).count()
}

#[inline(always)]
fn lanes(text: &[u8]) -> u8x16 {
    u8x16::from_array(*text.first_chunk().expect("the caller has 16 bytes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_is_plain_if_each_byte_is() {
        assert!(is_plain(b""));
        for (length, byte) in (1..50).flat_map(|length| (0..=255).map(move |byte| (length, byte))) {
            for place in 0..length {
                let mut text = vec![b'a'; length];
                text[place] = byte;
                assert_eq!(is_plain(&text), matches!(byte, 32..=126) && !b"\"\\".contains(&byte));
            }
        }
    }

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
