//! Normalises input terms to words and numbers.

use std::borrow::Cow;

use tripletide_engine::dictionary::bytes::is_plain;
use tripletide_engine::dictionary::printed::{Literal, is_value};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// The text of a literal, or the last part of an IRI. A blank node or a triple term has none.
pub fn lexical(term: &str) -> Cow<'_, str> {
    let closed =
        |rest| str::strip_suffix(rest, '"').or_else(|| Some(str::rsplit_once(rest, '"')?.0));
    let Some(quoted) = term.strip_prefix('"').and_then(closed) else {
        // These fragments are a convention for "the subject of this document", and carry no name.
        let named = ["#this", "#me", "#id", "#it"].iter().find_map(|end| term.strip_suffix(end));
        let last = named.unwrap_or(term).trim_end_matches('/').rsplit(['/', '#', ':']).next();
        let last = last
            .filter(|_| !term.starts_with("_:") && !is_value(term.as_bytes()))
            .unwrap_or_default();
        return percent_encoding::percent_decode_str(last).decode_utf8_lossy();
    };
    if is_plain(quoted.as_bytes()) || !quoted.contains('\\') {
        return quoted.into();
    }
    Literal::of(term)
        .map_or(quoted.into(), |it| it.value.replace(|c: char| c.is_ascii_control(), " ").into())
}

/// Lower-case words of letters and digits, without accents, joined by single spaces.
pub fn words(text: &str) -> String {
    let mut words = Vec::new();
    append_words(text, &mut words);
    String::from_utf8(words).expect("only whole characters are appended")
}

/// Appends the [`words`] of `text` to a buffer that is empty or ends in a space.
pub fn append_words(text: &str, words: &mut Vec<u8>) {
    const FOLDED: [u8; 128] = {
        let mut folded = [b' '; 128];
        let mut byte = 0u8;
        while byte < 128 {
            if byte.is_ascii_alphanumeric() {
                folded[byte as usize] = byte.to_ascii_lowercase();
            }
            byte += 1;
        }
        folded
    };
    if text.is_ascii() {
        append_spaced(text.bytes().map(|byte| FOLDED[usize::from(byte & 127)]), words)
    } else {
        append_spaced(fold(text).bytes(), words)
    }
}

/// Appends `bytes`, with single spaces between their words and none around them.
#[inline(always)]
fn append_spaced(bytes: impl ExactSizeIterator<Item = u8>, words: &mut Vec<u8>) {
    let start = words.len();
    words.resize(start + bytes.len(), 0);
    let room = &mut words[start..];
    let mut kept = 0;
    let mut after_space = true;
    for byte in bytes {
        room[kept] = byte;
        kept += usize::from(!(after_space & (byte == b' ')));
        after_space = byte == b' ';
    }
    words.truncate(start + kept - usize::from(after_space && kept > 0));
}

/// `text` in lower case and without accents, with each non-word character replaced by a space.
fn fold(text: &str) -> String {
    let mut words = String::with_capacity(text.len());
    let push = |c: char| match c {
        'a'..='z' | '0'..='9' => words.push(c),
        // Accents, and the vowel marks of Hebrew and Arabic.
        '\u{300}'..='\u{36f}'
        | '\u{591}'..='\u{5bd}'
        | '\u{5c1}'
        | '\u{5c2}'
        | '\u{640}'
        | '\u{64b}'..='\u{65f}'
        | '\u{670}' => {}
        'ß' => words += "ss",
        'æ' => words += "ae",
        'œ' => words += "oe",
        'ø' => words.push('o'),
        'ł' => words.push('l'),
        'đ' => words.push('d'),
        'ı' => words.push('i'),
        'ς' => words.push('σ'),
        _ if !c.is_ascii() && (c.is_alphanumeric() || is_combining_mark(c)) => words.push(c),

        _ => words.push(' '),
    };
    text.nfkd().flat_map(char::to_lowercase).for_each(push);
    words
}

/// The text before a qualifier, such as `Homer` in `Homer, Alaska` and `Homer (Alaska)`.
pub fn head(text: &str) -> Option<&str> {
    text.find(", ").into_iter().chain(text.find(" (")).min().map(|end| &text[..end])
}

/// Parses a finite number, ignoring any spaces in it. The decimal separator is a point.
pub fn number(text: &str) -> Option<f64> {
    let is_small_and_whole =
        (1..10).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    if is_small_and_whole {
        return text.parse::<u32>().ok().map(f64::from);
    }
    without_spaces(text).parse().ok().filter(|number: &f64| number.is_finite()).map(|n| n + 0.0)
}

/// Parses a year: the first run of four digits, or a lone pair of digits as 1930 to 2029.
pub fn year(text: &str) -> Option<f64> {
    let runs = |text: &str, length| {
        let mut runs = text.split(|c: char| !c.is_ascii_digit());
        runs.find(|run| run.len() == length).and_then(number)
    };
    // A typing error may split a year, but `1 5 06` is a date.
    let joined = match text.split_whitespace().count() {
        ..=2 => without_spaces(text),
        _ => text.into(),
    };
    let sign = if text.trim_start().starts_with('-') { -1.0 } else { 1.0 };
    let short = Some(joined.trim_start_matches(['\'', '’'])).filter(|rest| rest.len() == 2);
    let short = short.and_then(|digits| runs(digits, 2));
    (runs(text, 4).or_else(|| runs(&joined, 4)).map(|year| sign * year))
        .or(short.map(|year| year + if year < 30.0 { 2000.0 } else { 1900.0 }))
}

/// Parses a duration to seconds: `1:02:03`, `3m 31sec`, `PT3M31S`, or a bare number in units of
/// `unit` seconds.
pub fn duration(text: &str, unit: f64) -> Option<f64> {
    seconds(text, unit).filter(|seconds| seconds.is_finite())
}

fn seconds(text: &str, unit: f64) -> Option<f64> {
    let text = without_spaces(text);
    let amount = |digits: &str| number(digits).filter(|amount| *amount >= 0.0);
    if let Some(count) = amount(&text) {
        return Some(count * unit);
    }
    if text.contains(':') {
        let parts = (text.split(':').count() <= 3).then(|| text.split(':'))?;
        return parts.map(amount).try_fold(0.0, |sum, part| Some(sum * 60.0 + part?));
    }
    let text = text.to_ascii_lowercase();
    // Before the T of an XSD duration, M is months, which have no fixed length.
    let period = text.strip_prefix('p').map(|rest| rest.split_once('t').unwrap_or((rest, "")));
    let text = period.map_or(Some(text.clone()), |(days, time)| {
        let days = days.trim_start_matches("0y").trim_start_matches("0m");
        (!days.contains('m')).then(|| [days, time].concat())
    })?;
    let mut rest = &*text;
    let mut seconds = None;
    while !rest.is_empty() {
        let (digits, after) = rest.split_at(rest.find(char::is_alphabetic)?);
        let end = after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len());
        let factor = match &after[..end] {
            "ms" => 0.001,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            _ => return None,
        };
        *seconds.get_or_insert(0.0) += amount(digits)? * factor;
        rest = &after[end..];
    }
    seconds
}

fn without_spaces(text: &str) -> Cow<'_, str> {
    if text.bytes().any(|byte| !byte.is_ascii_graphic()) {
        text.split_whitespace().collect::<String>().into()
    } else {
        text.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_become_words() {
        let cases = [
            (r#""  Saint-Tropez (FRANCE) "@fr"#, "saint tropez france"),
            (r#""Łódź\tStraße \"Ｎｏ\" \u0001x\\n"^^<x:y>"#, "lodz strasse no x n"),
            ("\"हिन्दी 中川\"", "हिन्दी 中川"),
            ("http://x.example/a#New_York", "new york"),
            ("http://x.example/K%C3%B6ln#this", "koln"),
            ("_:b1", ""),
            ("\"--\"", ""),
        ];
        for (term, expected) in cases {
            assert_eq!(words(&lexical(term)), expected);
        }
    }

    #[test]
    fn years_and_durations_have_many_spellings() {
        for text in ["2006", "'06", "06", "20 06", "2006-05-01", "1 May 2006", "01.05.2006"] {
            assert_eq!(year(text), Some(2006.0), "{text}");
        }
        assert_eq!(["97", "-0044", "6", "20060", "é"].map(year)[..2], [Some(1997.0), Some(-44.0)]);
        assert_eq!(year(" -0044"), Some(-44.0));
        assert_eq!(["6", "20060", "é", "1 5 06", "5 12 1"].map(year), [None; 5]);
        for text in [
            "02:04",
            "0:02:04",
            "2m 4sec",
            "PT2M4S",
            "P0DT2M4S",
            "P0Y0M0DT0H2M4S",
            "124000",
            "124 s",
        ] {
            assert_eq!(duration(text, 0.001), Some(124.0), "{text}");
        }
        for text in
            ["", "2x", "2m4", "m", "-3", "1:2:3:4", "2:", "NaN", "P2M", "P1Y0M", "P10M", "1e308:1"]
        {
            assert_eq!(duration(text, 1.0), None, "{text}");
        }
    }
}
