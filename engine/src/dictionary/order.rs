//! Term order: unsigned integers (texts of digits only) by value, then all other terms by their
//! bytes.

use std::cmp::Ordering;

use super::TextList;
use super::bytes::common_prefix;
use crate::comm::Communicator;

/// Compares two terms. Spellings of one number, such as `7` and `007`, compare by their bytes.
#[inline]
pub fn compare(a: &[u8], b: &[u8]) -> Ordering {
    let may_be_number = |text: &[u8]| text.first().is_some_and(u8::is_ascii_digit);
    if may_be_number(a) || may_be_number(b) { compare_numbers(a, b) } else { a.cmp(b) }
}

fn compare_numbers(a: &[u8], b: &[u8]) -> Ordering {
    match (digits(a), digits(b)) {
        (None, None) => a.cmp(b),
        (Some(_), None) => Ordering::Less,
        (None, Some(_)) => Ordering::Greater,
        (Some(x), Some(y)) => (x.len(), x, a).cmp(&(y.len(), y, b)),
    }
}

/// The digits of an unsigned integer without leading zeroes, or `None` for any other text.
#[inline]
fn digits(text: &[u8]) -> Option<&[u8]> {
    let whole = !text.is_empty() && text.iter().all(u8::is_ascii_digit);
    whole.then(|| &text[text.iter().take_while(|&&digit| digit == b'0').count()..])
}

/// A list of texts, each of which may come in two parts.
pub(crate) trait Texts {
    fn count(&self) -> usize;

    fn parts(&self, index: usize) -> [&[u8]; 2];

    /// Prefetches the text at `next`, and what is needed to find the text at `later`.
    fn prefetch(&self, next: usize, later: usize);
}

impl Texts for TextList {
    fn count(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn parts(&self, index: usize) -> [&[u8]; 2] {
        [&[], self.get(index)]
    }

    #[inline(always)]
    fn prefetch(&self, next: usize, later: usize) {
        self.prefetch(next, later);
    }
}

/// The indices of `texts` in term order.
pub fn sorted(texts: &TextList) -> Vec<u32> {
    sorted_parts(texts)
}

/// This equals a sort by [`compare`], but sorts integer keys. IRIs share long prefixes, and a
/// comparison of two texts would read both from memory again.
pub(crate) fn sorted_parts(texts: &impl Texts) -> Vec<u32> {
    let value = |digits: &[u8]| {
        let next = |sum: u64, &d: &u8| sum.saturating_mul(10).saturating_add(u64::from(d - b'0'));
        digits.iter().fold(0, next)
    };
    let mut numbers = Vec::new();
    let mut others = Vec::with_capacity(texts.count());
    for index in 0..texts.count() as u32 {
        // No number has an affix.
        if let [[], text] = texts.parts(index as usize)
            && let Some(digits) = digits(text)
        {
            numbers.push((value(digits), index));
        } else {
            others.push((0, index));
        }
    }
    let by_text = |a: u32, b: u32| compare(texts.parts(a as usize)[1], texts.parts(b as usize)[1]);
    numbers.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| by_text(a.1, b.1)));
    sort_by_bytes(texts, &mut others);
    numbers.into_iter().chain(others).map(|(_, index)| index).collect()
}

/// The global rank in term order of each of this worker's `texts`, among the texts of all workers.
///
/// This is a sample sort: splitters give each worker one range to sort. All workers must call this
/// together.
pub async fn ranks(comm: &Communicator, texts: TextList) -> Vec<u32> {
    let sample: TextList = texts.iter().step_by(texts.len() / 256 + 1).collect();
    let samples = comm.all_gather(sample).await;
    let mut samples: Vec<&[u8]> = samples.iter().flat_map(TextList::iter).collect();
    samples.sort_unstable_by(|a, b| compare(a, b));
    let bounds: Vec<_> =
        (1..comm.peers()).filter_map(|n| samples.get(n * samples.len() / comm.peers())).collect();
    let sorter = |text| bounds.partition_point(|bound| compare(bound, text).is_lt());
    let sorters: Vec<usize> = texts.iter().map(sorter).collect();

    let outgoing = texts.dealt(&sorters, comm.peers());
    drop(texts);
    let incoming = comm.all_to_all(outgoing).await;
    let counts: Vec<usize> = incoming.iter().map(TextList::len).collect();
    let all = TextList::joined(incoming);
    let first: u32 = comm.all_gather(all.len() as u32).await[..comm.index()].iter().sum();
    let mut ranks = vec![0; all.len()];
    for (rank, index) in (first..).zip(sorted(&all)) {
        ranks[index as usize] = rank;
    }
    let mut ranks = ranks.into_iter();
    let replies = counts.into_iter().map(|count| ranks.by_ref().take(count).collect()).collect();
    let mut replies: Vec<_> = comm.shuffle(replies).await.into_iter().map(Vec::into_iter).collect();
    sorters.into_iter().filter_map(|sorter| replies[sorter].next()).collect()
}

/// Sorts by the first seven bytes after the common prefix, and then sorts each run of equal keys in
/// the same way.
fn sort_by_bytes(texts: &impl Texts, keyed: &mut [(u64, u32)]) {
    let mut pending = vec![(0..keyed.len(), 0)];
    let mut prefix = Vec::new();
    while let Some((range, mut depth)) = pending.pop() {
        let mut start = range.start;
        let run = &mut keyed[range];
        depth += shared_start(texts, run, depth, &mut prefix);
        for at in 0..run.len() {
            run[at].0 = key(rest(texts, run, at, depth));
        }
        run.sort_unstable_by_key(|&(key, _)| key);
        for equal in run.chunk_by(|a, b| a.0 == b.0) {
            if equal.len() > 1 && equal[0].0 as u8 == 8 {
                pending.push((start..start + equal.len(), depth + 7));
            }
            start += equal.len();
        }
    }
}

/// The text at `at` in `run`, without its first `depth` bytes.
#[inline(always)]
fn rest<'a>(texts: &'a impl Texts, run: &[(u64, u32)], at: usize, depth: usize) -> [&'a [u8]; 2] {
    if let Some(&(_, later)) = run.get(at + 16) {
        texts.prefetch(run[at + 8].1 as usize, later as usize);
    }
    let [head, tail] = texts.parts(run[at].1 as usize);
    match depth.checked_sub(head.len()) {
        Some(beyond) => [&tail[beyond..], &[]],
        None => [&head[depth..], tail],
    }
}

/// The first seven bytes of a text. The last byte of the key holds its length, up to 8, so that a
/// text sorts before longer texts that start with it.
#[inline(always)]
fn key([head, tail]: [&[u8]; 2]) -> u64 {
    let word = |text: &[u8]| match text.first_chunk() {
        Some(&word) => u64::from_be_bytes(word),
        None if let (Some(&first), Some(&last)) = (text.first_chunk(), text.last_chunk()) => {
            let [first, last] = [first, last].map(|half| u64::from(u32::from_be_bytes(half)));
            first << 32 | last << (64 - 8 * text.len())
        }
        None => text.iter().rfold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
    };
    let bytes =
        if head.len() >= 8 { word(head) } else { word(head) | word(tail) >> (8 * head.len()) };
    bytes & !0xFF | (head.len() + tail.len()).min(8) as u64
}

/// The length of the longest common prefix of the texts of `run`, from `depth` on. `prefix` is scratch space.
fn shared_start(
    texts: &impl Texts,
    run: &[(u64, u32)],
    depth: usize,
    prefix: &mut Vec<u8>,
) -> usize {
    let mut earlier_head = &[][..];
    for at in 0..run.len() {
        let [head, tail] = rest(texts, run, at, depth);
        if at == 0 {
            prefix.clear();
            prefix.extend_from_slice(head);
            prefix.extend_from_slice(tail);
        } else if !std::ptr::eq(head, earlier_head) || prefix.len() > head.len() {
            let mut length = common_prefix(prefix, head);
            if length == head.len() {
                length += common_prefix(&prefix[length..], tail);
            }
            prefix.truncate(length);
        }
        if prefix.is_empty() {
            break;
        }
        earlier_head = head;
    }
    prefix.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn numbers_come_first_and_by_value() {
        let ordered = ["2", "007", "7", "10", "99999999999999999999999", "\"1\"", "-1", "1a", "a"];
        for pair in ordered.windows(2) {
            assert_eq!(compare(pair[0].as_bytes(), pair[1].as_bytes()), Ordering::Less, "{pair:?}");
        }
    }

    /// Cuts each text but a number at some place.
    struct Cut<'a>(&'a TextList);

    impl Texts for Cut<'_> {
        fn count(&self) -> usize {
            self.0.len()
        }

        fn parts(&self, index: usize) -> [&[u8]; 2] {
            let text = self.0.get(index);
            text.split_at(digits(text).map_or(index % (text.len() + 1), |_| 0)).into()
        }

        fn prefetch(&self, _: usize, _: usize) {}
    }

    proptest! {
        #[test]
        fn sorting_by_keys_equals_sorting_by_comparison(
            mut texts in prop::collection::vec("[019]{0,24}|(aaaaaaa){0,3}[ab\\x00]{0,9}", 0..80),
        ) {
            let list: TextList = texts.iter().map(String::as_bytes).collect();
            let by_keys: Vec<_> = sorted(&list).iter().map(|&i| texts[i as usize].clone()).collect();
            let in_parts: Vec<_> = sorted_parts(&Cut(&list)).iter().map(|&i| texts[i as usize].clone()).collect();
            texts.sort_by(|a, b| compare(a.as_bytes(), b.as_bytes()));
            prop_assert_eq!(&by_keys, &texts);
            prop_assert_eq!(in_parts, texts);
        }
    }
}
