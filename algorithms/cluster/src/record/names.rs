//! What the normalisers `name` and `numerals` add to that of text.

use smallvec::SmallVec;

use super::normalise;

/// Whether `text`, which has these plain `words`, has other words as a name.
pub fn is_special(text: &str, words: &[u8]) -> bool {
    !text.is_ascii()
        || text.contains(['#', '+'])
        || words.split(|&byte| byte == b' ').filter(|word| is_letter(word)).count() > 1
}

/// The words of a name, like those of [`normalise::words`]. The signs of `C#` and `C++` stay, and a run of
/// single letters is one word.
pub fn words(text: &str) -> Vec<u8> {
    let mut follows_letter = false;
    let mut words = Vec::new();
    for part in text.split_whitespace() {
        let signs = &part[part.trim_end_matches(['#', '+']).len()..];
        let folded = normalise::words(part);
        let mut pieces = folded.split(' ').filter(|word| !word.is_empty()).peekable();
        while let Some(word) = pieces.next() {
            let signs = if pieces.peek().is_none() { signs } else { "" };
            let is_letter = is_letter(word.as_bytes()) && signs.is_empty();
            let is_joined = (is_letter && follows_letter)
                || (word.starts_with(is_unspaced) && ends_unspaced(&words));
            words.extend((!words.is_empty() && !is_joined).then_some(b' '));
            words.extend(word.bytes().chain(signs.bytes()));
            follows_letter = is_letter;
        }
    }
    words
}

fn is_letter(word: &[u8]) -> bool {
    matches!(word, [b'a'..=b'z'])
}

/// Whether `c` is of Thai, Chinese, Japanese or Korean, in whose names a space is optional.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{e7f}' | '\u{1100}'..='\u{11ff}' | '\u{3040}'..='\u{9fff}')
}

/// Each such character has three bytes.
fn ends_unspaced(words: &[u8]) -> bool {
    words
        .last_chunk::<3>()
        .and_then(|last| std::str::from_utf8(last).ok())
        .is_some_and(|last| last.starts_with(is_unspaced))
}

/// The numbers, Roman numerals and single letters among the `words` of a name, and its words with a sign.
pub fn numerals(words: &[u8]) -> Vec<u8> {
    let is_numeral = |word: &&[u8]| {
        is_letter(word)
            || word.iter().all(|byte| b"ivx".contains(byte))
            || matches!(word, [.., b'#' | b'+'])
    };
    let numbers = words.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let numbers = numbers.map(|digits| {
        &digits[digits[..digits.len() - 1].iter().take_while(|&&digit| digit == b'0').count()..]
    });
    let all: SmallVec<[&[u8]; 4]> =
        words.split(|&byte| byte == b' ').filter(is_numeral).chain(numbers).collect();
    all.join(&b' ')
}

/// Whether each of two lists of [`numerals`] has one that the other lacks.
pub fn conflict(a: &[u8], b: &[u8]) -> bool {
    let has_more = |a: &[u8], b: &[u8]| {
        a.split(|&byte| byte == b' ')
            .any(|ours| b.split(|&byte| byte == b' ').all(|theirs| theirs != ours))
    };
    has_more(a, b) && has_more(b, a)
}

/// A hash of the language of the term at `at` among sorted `terms`, without its region. It is 0 if the term has
/// none, or has the same text as a neighbour, as a proper name has in many languages.
pub fn language<R>(terms: &[(R, &str)], at: usize) -> u16 {
    let parts = |at: usize| terms.get(at)?.1.rsplit_once('"');
    let Some((text, tag)) =
        parts(at).and_then(|(text, rest)| Some((text, rest.strip_prefix('@')?)))
    else {
        return 0;
    };
    if [at.wrapping_sub(1), at + 1].into_iter().filter_map(parts).any(|other| other.0 == text) {
        return 0;
    }
    xxhash_rust::xxh3::xxh3_64(tag.split('-').next().unwrap_or(tag).as_bytes()) as u16 | 1
}
