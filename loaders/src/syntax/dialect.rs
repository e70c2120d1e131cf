//! The layout of a delimited text file: what separates its fields, and where its data starts.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::lines;
use crate::error::excerpt;

pub type Fields<'a> = SmallVec<[Cow<'a, [u8]>; 4]>;

/// What headers call the ends of an edge, or a vertex, once digits and `id` are taken away.
const COLUMN_NAMES: [&str; 24] = [
    "source",
    "target",
    "src",
    "dst",
    "dest",
    "tgt",
    "destination",
    "origin",
    "from",
    "to",
    "start",
    "end",
    "head",
    "tail",
    "subject",
    "object",
    "node",
    "vertex",
    "entity",
    "seed",
    "name",
    "iri",
    "uri",
    "numeric",
];

/// How to read an edge list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    /// The offset behind the title and the header.
    pub data: u64,
    /// Whether the header puts the target before the source.
    pub reversed: bool,
}

impl Dialect {
    /// The dialect of the edge list that starts with `head`, and a warning for each line that was
    /// passed over on a guess.
    pub fn of(head: &[u8]) -> (Self, Vec<String>) {
        let sample: Vec<_> = lines(head).filter(|(_, line)| !is_blank(line)).take(200).collect();
        let score = |delimiter: &u8| {
            let edges = sample.iter().filter_map(|(_, line)| split(line, *delimiter).ok());
            let edges: Vec<_> = edges.filter(|fields| fields.len() > 1).collect();
            let is_clean = |name: &Cow<'_, [u8]>| !name.iter().any(|byte| b" \t,;".contains(byte));
            let whole = edges.iter().filter(|fields| is_edge(fields)).count();
            (
                whole + edges.len(),
                edges.iter().filter(|fields| fields[..2].iter().all(is_clean)).count(),
            )
        };
        // Of equal scores the last wins.
        let delimiter =
            *b" ,;\t".iter().max_by_key(|delimiter| score(delimiter)).expect("not empty");
        let rows: Vec<Fields<'_>> =
            sample.iter().map(|(_, line)| split(line, delimiter).unwrap_or_default()).collect();
        let numbered = |fields: &Fields<'_>| {
            fields.len() > 1 && fields[..2].iter().all(|f| f.iter().all(u8::is_ascii_digit))
        };
        let is_header = |fields: &Fields<'_>| {
            fields.len() > 1
                && fields[..2].iter().all(|name| is_column_name(name))
                && fields.get(2).is_none_or(|third| weight(third).is_none())
        };

        // Up to three lines are passed over if a header ends them, or if the rest is unlike them.
        let header = rows.iter().take(3).position(is_header).filter(|&at| {
            // In `node1 node2` above `node2 node3`, the names are those of vertices.
            let recurs = |row: &Fields<'_>| row.iter().take(2).any(|name| is_column_name(name));
            !rows[..at].iter().any(numbered) && !rows[at + 1..].iter().any(recurs)
        });
        let unlike = |count: &usize| {
            let (before, after) = rows.split_at(*count);
            let by_number = after.len() >= 3
                && after.iter().all(numbered)
                && !before.iter().any(|row| {
                    numbered(row)
                        || row.first().is_some_and(|f| weight(f).is_some())
                        || row.get(1).is_some_and(|f| weight(f).is_some())
                });
            let by_weight = *count == 1
                && before[0].len() == 3
                && !is_edge(&before[0])
                && !numbered(&before[0])
                && after.iter().all(|row| row.len() == 3 && is_edge(row));
            by_number || by_weight
        };
        let skipped =
            header.map(|at| at + 1).or_else(|| (1..rows.len().min(4)).find(unlike)).unwrap_or(0);
        let guessed = sample[..skipped - usize::from(header.is_some())].iter();
        let warn = |(_, line): &(usize, &[u8])| {
            let line = excerpt(String::from_utf8_lossy(line).trim());
            format!(
                "took \"{line}\" for a title or header; if it is an edge, put the line \"source target\" above it"
            )
        };
        let data =
            sample[..skipped].last().map_or(0, |(offset, line)| (offset + line.len()) as u64);
        let is_target = |name: &[u8]| {
            let name = name.to_ascii_lowercase();
            ["target", "dst", "dest", "tgt", "to", "end", "object"]
                .iter()
                .any(|t| name.starts_with(t.as_bytes()))
        };
        let reversed = header.is_some_and(|at| is_target(&rows[at][0]) && !is_target(&rows[at][1]));
        (Self { delimiter, data, reversed }, guessed.map(warn).collect())
    }
}

/// Whether a line is a comment, or has nothing but delimiters.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'#' | b'%', ..])
        || line.iter().all(|byte| b" \t\r,;".contains(byte))
}

/// Whether a header would call a column of vertices so.
pub fn is_column_name(field: &[u8]) -> bool {
    let letters: String = field
        .iter()
        .filter(|b| b.is_ascii_alphabetic())
        .map(|&b| char::from(b.to_ascii_lowercase()))
        .collect();
    let stem = letters.strip_suffix("id").unwrap_or(&letters);
    let stem = ["node", "vertex"]
        .iter()
        .find_map(|end| stem.strip_suffix(end))
        .filter(|s| !s.is_empty())
        .unwrap_or(stem);
    (letters == "id" || COLUMN_NAMES.contains(&stem)) && !field.contains(&b'/')
}

fn is_edge(fields: &Fields<'_>) -> bool {
    fields.len() == 2
        || (fields.len() == 3
            && weight(
                &fields[2].iter().map(|&b| if b == b',' { b'.' } else { b }).collect::<Vec<_>>(),
            )
            .is_some())
}

/// The finite number that `field` spells.
pub fn weight(field: &[u8]) -> Option<f64> {
    std::str::from_utf8(field).ok()?.parse().ok().filter(|weight: &f64| weight.is_finite())
}

/// The fields of a line, without the blanks and quotes around them and without empty ones at the end.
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
