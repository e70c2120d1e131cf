//! Recognises *plain* N-Triples terms, which need no parser: they are valid, and their printed form
//! is nearly the same as their spelling.
//!
//! Refusing a valid term is always safe, since its line then goes to the full parser.

use std::borrow::Cow;

use tripletide_engine::dictionary::bytes::{find, is_plain};
use wide::u8x16;

use super::blanks::Scope;
use super::lenient::is_ill_typed;

const XSD_STRING: &[u8] = b"http://www.w3.org/2001/XMLSchema#string";
const LANG_STRING: &[u8] = b"http://www.w3.org/1999/02/22-rdf-syntax-ns#langString";
const DIR_LANG_STRING: &[u8] = b"http://www.w3.org/1999/02/22-rdf-syntax-ns#dirLangString";

/// The printed form of a spelling, if it is plain.
pub fn print(spelling: &[u8], scope: Scope) -> Option<Cow<'_, [u8]>> {
    match spelling {
        [b'<', ..] => iri(spelling).map(Cow::Borrowed),
        [b'"', rest @ ..] => {
            // Most strings have no escape, so that their last quote is the closing one.
            let last = rest.iter().rposition(|&byte| byte == b'"')?;
            if is_plain(&rest[..last]) {
                return literal(spelling, 2 + last);
            }
            let quoted = 2 + closing_quote(rest)?;
            prints_as_spelled(&spelling[..quoted]).and_then(|()| literal(spelling, quoted))
        }
        [b'_', b':', label @ ..] => {
            let inner = |&byte: &u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-';
            (*label.first()? != b'-' && label.iter().all(inner)).then_some(())?;
            let mut printed = String::with_capacity(spelling.len() + 8);
            scope.print(std::str::from_utf8(label).ok()?, &mut printed);
            Some(Cow::Owned(printed.into_bytes()))
        }
        _ => None,
    }
}

/// The IRI between angle brackets, if it is valid and absolute.
pub fn iri(spelling: &[u8]) -> Option<&[u8]> {
    let iri = spelling.strip_prefix(b"<")?.strip_suffix(b">")?;
    is_iri(iri).then_some(iri)
}

/// Whether `text` is a valid, absolute IRI.
pub fn is_iri(text: &[u8]) -> bool {
    is_simple_url(text)
        || std::str::from_utf8(text).is_ok_and(|text| oxiri::Iri::parse(text).is_ok())
}

/// The offset of the first unescaped quote, or `None` if the line ends first.
#[inline]
pub fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += find(*b"\"\\\n", text.get(at..)?)?;
        match text[at] {
            b'"' => return Some(at),
            b'\\' => at += 2,
            _ => return None,
        }
    }
}

/// The printed form of a literal whose first `quoted` bytes are a string that prints as it is spelled.
#[inline]
fn literal(spelling: &[u8], quoted: usize) -> Option<Cow<'_, [u8]>> {
    let (string, suffix) = spelling.split_at(quoted);
    match suffix {
        [] => Some(Cow::Borrowed(spelling)),
        [b'@', tag @ ..] if is_usual_tag(tag) => Some(Cow::Borrowed(spelling)),
        [b'@', ..] => {
            let mut printed = spelling.to_vec();
            let tag = &mut printed[quoted + 1..];
            tag.make_ascii_lowercase();
            if !is_usual_tag(tag) {
                oxilangtag::LanguageTag::parse(std::str::from_utf8(tag).ok()?).ok()?;
            }
            Some(Cow::Owned(printed))
        }
        [b'^', b'^', datatype @ ..] => match iri(datatype)? {
            XSD_STRING => Some(Cow::Borrowed(string)),
            LANG_STRING | DIR_LANG_STRING => None,
            datatype => {
                let [text, datatype] = [&string[1..quoted - 1], datatype].map(std::str::from_utf8);
                (!is_ill_typed(text.ok()?, datatype.ok()?)).then_some(Cow::Borrowed(spelling))
            }
        },
        _ => None,
    }
}

/// Whether `tag` is a language, perhaps with a region or a script, in lower case.
fn is_usual_tag(tag: &[u8]) -> bool {
    let (language, rest) =
        tag.split_at(tag.iter().take_while(|it| it.is_ascii_lowercase()).count());
    let is_subtag = |it: &[u8]| matches!(it.len(), 2 | 4) && it.iter().all(u8::is_ascii_lowercase);
    matches!(language.len(), 2 | 3)
        && (rest.is_empty() || rest.strip_prefix(b"-").is_some_and(is_subtag))
}

/// `Some` if a quoted string is valid UTF-8 and has exactly the escapes of its printed form.
fn prints_as_spelled(string: &[u8]) -> Option<()> {
    // U+FFFE and U+FFFF print as escapes. They start with 0xEF, as few other characters do.
    let special = |&byte: &u8| byte < b' ' || byte == 0x7F || byte == 0xEF;
    if string.iter().fold(false, |found, byte| found | special(byte)) {
        return None;
    }
    let mut rest = simdutf8::basic::from_utf8(string).ok()?;
    while let Some((_, escaped)) = rest.split_once('\\') {
        rest = escaped.strip_prefix(['"', '\\', 'n', 'r', 't', 'b', 'f'])?;
    }
    Some(())
}

/// A fast check for common valid IRIs: an HTTP(S) URL with a plain host name, and a path of ASCII
/// characters that need no further validation.
pub fn is_simple_url(iri: &[u8]) -> bool {
    let Some(rest) = iri.strip_prefix(b"http://").or_else(|| iri.strip_prefix(b"https://")) else {
        return false;
    };
    let Some(&last) = iri.last_chunk() else { return false };
    let in_host = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-');
    let start = rest.first_chunk().map_or(0, |&block| lower_case_host(block));
    if rest.get(start + rest[start..].iter().take_while(in_host).count()) != Some(&b'/') {
        return false;
    }
    let (blocks, tail) = iri.as_chunks();
    if blocks.iter().fold(unusual(last), |all, &block| all | unusual(block)) == 0 {
        return true;
    }
    let masks =
        blocks.iter().map(|&block| unusual(block)).chain([unusual(last) >> (16 - tail.len())]);
    let mut has_fragment = false;
    for (block, mut mask) in masks.enumerate() {
        while mask != 0 {
            match iri[16 * block + mask.trailing_zeros() as usize..] {
                [b'#', ..] if !has_fragment => has_fragment = true,
                [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => {}
                _ => return false,
            }
            mask &= mask - 1;
        }
    }
    true
}

/// How many of the first bytes are lower-case letters and dots.
#[inline(always)]
fn lower_case_host(block: [u8; 16]) -> usize {
    let bytes = u8x16::from_array(block);
    (within(bytes, b'a', b'z') | bytes.simd_eq(u8x16::splat(b'.'))).to_bitmask().trailing_ones()
        as usize
}

/// Marks the bytes from `first` to `last`.
#[inline(always)]
pub fn within(bytes: u8x16, first: u8, last: u8) -> u8x16 {
    bytes.max(u8x16::splat(first)).min(u8x16::splat(last)).simd_eq(bytes)
}

/// A mask of the bytes that are not allowed just anywhere in the path of a URL.
#[inline(always)]
fn unusual(block: [u8; 16]) -> u32 {
    let bytes = u8x16::from_array(block);
    let is = |byte| bytes.simd_eq(u8x16::splat(byte));
    let ranges = within(bytes, b'&', b';') | within(bytes, b'?', b'Z') | within(bytes, b'a', b'z');
    (ranges | is(b'!') | is(b'$') | is(b'=') | is(b'_') | is(b'~')).to_bitmask() ^ 0xFFFF
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::syntax::seeded(5000))]

        #[test]
        fn what_is_simple_is_valid(iri in "https?://[a.:]{0,9}/[a/]{0,30}([ -~é]|%[0aG]{0,2}|#){0,3}a{0,17}", tag in "[a-c]{1,4}(-[a1]{0,5})?") {
            prop_assert!(!is_simple_url(iri.as_bytes()) || oxiri::Iri::parse(&*iri).is_ok());
            prop_assert!(!is_usual_tag(tag.as_bytes()) || oxilangtag::LanguageTag::parse(&*tag).is_ok());
        }
    }

    #[test]
    fn escapes_and_one_fragment_are_simple() {
        assert!(is_simple_url(b"http://example.org/Caf%C3%A9_(x)?a=b#c"));
    }
}
