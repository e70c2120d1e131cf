//! Splits a line of delimited text.

use std::borrow::Cow;

use smallvec::SmallVec;

pub type Fields<'a> = SmallVec<[Cow<'a, [u8]>; 4]>;

/// Whether a line is a comment, or has nothing but delimiters.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'#' | b'%', ..])
        || line.iter().all(|byte| b" \t\r,;".contains(byte))
}

/// Whether a line of a file with tabs lacks a field, as `New York` before a tab does. Numbers with
/// spaces between them are fields of their own.
pub fn is_half_row(line: &[u8]) -> bool {
    let text = line.trim_ascii();
    line.contains(&b'\t')
        && !text.contains(&b'\t')
        && !text.iter().all(|byte| byte.is_ascii_digit() || b" .-".contains(byte))
}

/// The finite number that `field` spells.
pub fn weight(field: &[u8]) -> Option<f64> {
    std::str::from_utf8(field).ok()?.parse().ok().filter(|weight: &f64| weight.is_finite())
}

/// The fields of a line, without the blanks and quotes around them and without empty ones at the end.
/// A space as the delimiter stands for any run of spaces and tabs.
#[inline]
pub fn split(line: &[u8], delimiter: u8) -> Result<Fields<'_>, &'static str> {
    let (mut rest, mut fields) = (line.trim_ascii_end(), Fields::new());
    let ends = |&byte: &u8| byte == delimiter || (delimiter == b' ' && byte == b'\t');
    while !rest.is_empty() {
        while let [blank @ (b' ' | b'\t'), tail @ ..] = rest
            && (delimiter, *blank) != (b'\t', b'\t')
        {
            rest = tail;
        }
        let quoted = rest.strip_prefix(b"\"").map(unquote).transpose()?;
        let after = quoted.as_ref().map_or(rest, |(_, after)| after);
        let (field, after) = after.split_at(after.iter().position(ends).unwrap_or(after.len()));
        fields.push(match quoted {
            None => Cow::Borrowed(field.trim_ascii_end()),
            Some((text, _)) if field.trim_ascii().is_empty() => Cow::Owned(text),
            Some(_) => return Err("text follows a closing quote; double each quote inside a name"),
        });
        rest = after.get(1..).unwrap_or_default();
    }
    while fields.last().is_some_and(|field| field.is_empty()) {
        fields.pop();
    }
    Ok(fields)
}

/// The text up to the closing quote, with doubled quotes made single, and what follows it.
fn unquote(mut rest: &[u8]) -> Result<(Vec<u8>, &[u8]), &'static str> {
    let mut text = Vec::new();
    loop {
        let quote =
            memchr::memchr(b'"', rest).ok_or("a quote is not closed; close it on this line")?;
        text.extend_from_slice(&rest[..quote]);
        if rest.get(quote + 1) != Some(&b'"') {
            return Ok((text, &rest[quote + 1..]));
        }
        text.push(b'"');
        rest = &rest[quote + 2..];
    }
}
