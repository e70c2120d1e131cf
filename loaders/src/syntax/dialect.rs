//! The layout of an edge list: what separates its fields, which are which, and where they start.

use serde::{Deserialize, Serialize};

use super::fields::{Fields, is_blank, is_half_row, split, weight};
use super::lines;
use super::names::is_name;
use crate::error::excerpt;

// What headers call their columns, once digits and endings such as `id` are taken away.
const SOURCES: [&str; 7] = ["source", "src", "origin", "from", "start", "head", "subject"];
const TARGETS: [&str; 9] =
    ["target", "dst", "dest", "tgt", "destination", "to", "end", "tail", "object"];
const VERTICES: [&str; 9] =
    ["", "node", "vertex", "entity", "seed", "name", "iri", "uri", "numeric"];
const WEIGHTS: [&str; 5] = ["weight", "w", "cost", "length", "distance"];

/// How to read an edge list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialect {
    pub delimiter: u8,
    /// The offset behind the title and the header.
    pub data: u64,
    /// The line that names the columns, if one does.
    pub header: Vec<u8>,
    pub columns: Columns,
}

/// Where the fields of an edge stand, and the most that a line may have.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Columns {
    pub source: usize,
    pub target: usize,
    pub weight: Option<usize>,
    pub count: usize,
}

const USUAL: Columns = Columns { source: 0, target: 1, weight: Some(2), count: 3 };

impl Dialect {
    /// The dialect of the edge list that starts with `head`, and a warning for each guess. Where the
    /// lines leave a choice, the `expected` delimiter wins.
    pub fn of(head: &[u8], expected: Option<u8>) -> (Self, Vec<String>) {
        let (offsets, sample): (Vec<_>, Vec<_>) =
            lines(head).filter(|(_, line)| !is_blank(line)).take(200).unzip();
        let mut warnings = Vec::new();
        let delimiter = delimiter(&sample, expected, &mut warnings);
        let rows: Vec<_> =
            sample.iter().map(|line| split(line, delimiter).unwrap_or_default()).collect();

        // A title or two may stand above a header.
        let mut leading = (0..rows.len().min(3)).take_while(|&at| !is_numbered(&rows[at]));
        let header = leading.find_map(|at| Some((at, header(&rows, at)?)));
        let guessed = header
            .map(|(at, _)| at)
            .or_else(|| (1..rows.len().min(4)).find(|&count| are_unlike(rows.split_at(count))))
            .unwrap_or(0);
        warnings.extend(sample[..guessed].iter().map(|line| {
            format!("took \"{}\" for a title or header; if it is an edge, put the line \"source target\" above it", shown(line))
        }));
        if let Some((at, Columns { source, target, weight, .. })) = header {
            let unread = rows[at].iter().enumerate().filter(|&(column, _)| {
                column != source && column != target && Some(column) != weight
            });
            warnings.extend(
                unread.map(|(_, name)| format!("the column \"{}\" is not read", shown(name))),
            );
        }
        let last = (guessed + usize::from(header.is_some())).checked_sub(1);
        let data = last.map_or(0, |last| (offsets[last] + sample[last].len()) as u64);
        let (header, columns) =
            header.map_or((Vec::new(), USUAL), |(at, it)| (sample[at].trim_ascii_end().into(), it));
        (Self { delimiter, data, header, columns }, warnings)
    }
}

/// The delimiter that makes edges of the most lines, and leaves the fewest others inside names.
fn delimiter(sample: &[&[u8]], expected: Option<u8>, warnings: &mut Vec<String>) -> u8 {
    // Where most lines have tabs between their fields, one that lacks a field does not speak for spaces.
    let tabbed = sample.iter().filter(|line| line.trim_ascii().contains(&b'\t')).count();
    let has_tabs = 2 * tabbed > sample.len();
    let rows = |delimiter| {
        sample
            .iter()
            .filter(move |line| !(has_tabs && delimiter == b' ' && is_half_row(line)))
            .filter_map(move |line| split(line, delimiter).ok())
            .filter(|row| row.len() > 1)
    };
    let score = |delimiter| {
        let named = rows(delimiter).take(3).find_map(|row| header(&[row], 0));
        let fits = |row: &Fields<'_>| match named {
            Some(Columns { count: count @ 4.., .. }) => row.len() == count,
            Some(Columns { source: 2, .. } | Columns { target: 2, .. }) => row.len() <= 3,
            _ => is_edge(row),
        };
        let is_clean = |row: &Fields<'_>| {
            !row[..2].iter().any(|name| name.iter().any(|byte| b" \t,;".contains(byte)))
        };
        (
            rows(delimiter).count() + rows(delimiter).filter(fits).count(),
            rows(delimiter).filter(is_clean).count(),
        )
    };
    // Of equal scores the last wins.
    let best = *b" ,;\t"
        .iter()
        .max_by_key(|&&delimiter| (score(delimiter), expected == Some(delimiter)))
        .expect("not empty");
    if expected != Some(best)
        && b",;".contains(&best)
        && score(b' ') == score(best)
        && !rows(best).eq(rows(b' '))
    {
        warnings.push(format!("split the lines at \"{}\"; if spaces separate the fields, put the line \"source target\" first", char::from(best)));
    }
    best
}

/// The columns, if the row `at` is a header for the others.
fn header(rows: &[Fields<'_>], at: usize) -> Option<Columns> {
    let (row, mut others) = (&rows[at], rows[..at].iter().chain(&rows[at + 1..]));
    let find = |names: &[&str]| {
        row.iter().position(|field| stem(field).is_some_and(|stem| names.contains(&&*stem)))
    };
    let (source, target) = find(&SOURCES).zip(find(&TARGETS)).or_else(|| {
        // In `node1 node2` above `node2 node3`, the names are those of vertices.
        let recurs =
            others.any(|row| row.len() > 1 && row[..2].iter().any(|name| is_column_name(name)));
        (row.len() > 1 && row[..2].iter().all(|name| is_column_name(name)) && !recurs)
            .then_some((0, 1))
    })?;
    let third = (source.max(target) == 1 && row.len() <= 3).then_some(2);
    let columns =
        Columns { source, target, weight: find(&WEIGHTS).or(third), count: row.len().max(3) };
    row.iter().all(|field| weight(field).is_none()).then_some(columns)
}

/// Whether the first rows are words where all others have numbers.
fn are_unlike((first, others): (&[Fields<'_>], &[Fields<'_>])) -> bool {
    let are_words =
        !first.iter().any(|row| row.iter().take(2).any(|field| weight(field).is_some()));
    let by_names = are_words && others.len() >= 3 && others.iter().all(is_numbered);
    let is_heading = matches!(first, [row] if row.len() == 3 && !is_edge(row) && !is_numbered(row));
    by_names || (is_heading && others.iter().all(|row| row.len() == 3 && is_edge(row)))
}

/// Whether a header would call a column of vertices so.
pub fn is_column_name(field: &[u8]) -> bool {
    stem(field).is_some_and(|stem| {
        [&SOURCES[..], &TARGETS, &VERTICES].iter().any(|names| names.contains(&&*stem))
    })
}

/// Whether `row` may be the header of a list. `node1` is more likely a vertex, unless it stands beside
/// another such word, or above a number or an IRI.
pub fn may_head_list(row: &Fields<'_>, next: Option<&Fields<'_>>) -> bool {
    let is_unlike = |below: &[u8]| weight(below).is_some() || is_name(below);
    row.first().is_some_and(|first| is_column_name(first))
        && (!has_digit(&row[0])
            || row.get(1).is_some_and(|second| is_column_name(second))
            || next.and_then(|next| next.first()).is_some_and(|below| is_unlike(below)))
}

/// Whether `next` shows that `row` is one more vertex, as `end` does below `start`. Neither `node1`
/// below `vertex` does, nor a row with a number where the other has a word.
pub fn are_alike(row: &Fields<'_>, next: &Fields<'_>) -> bool {
    let ([first, ..], [below, ..]) = (&row[..], &next[..]) else { return false };
    let is_general = !has_digit(first) && stem(first).is_some_and(|it| VERTICES.contains(&&*it));
    let is_number = |row: &Fields<'_>| row.get(1).map(|second| weight(second).is_some());
    is_column_name(below)
        && !(is_general && has_digit(below))
        && (is_number(row), is_number(next)) != (Some(false), Some(true))
}

fn has_digit(field: &[u8]) -> bool {
    field.iter().any(u8::is_ascii_digit)
}

/// The letters of a word in lower case, without an ending: `from` for `FromNodeId`.
fn stem(field: &[u8]) -> Option<String> {
    let letters = field.iter().filter(|byte| byte.is_ascii_alphabetic());
    let letters: String = letters.map(|&byte| char::from(byte.to_ascii_lowercase())).collect();
    let stem = letters.strip_suffix("id").unwrap_or(&letters);
    let stem = ["node", "vertex"].iter().find_map(|end| stem.strip_suffix(end)).unwrap_or(stem);
    (!letters.is_empty() && !field.contains(&b'/')).then(|| stem.to_owned())
}

fn is_numbered(row: &Fields<'_>) -> bool {
    row.len() > 1
        && row[..2].iter().all(|field| !field.is_empty() && field.iter().all(u8::is_ascii_digit))
}

/// A decimal comma passes here, so that it is reported as a bad weight and not taken for a delimiter.
pub fn is_edge(row: &Fields<'_>) -> bool {
    let is_number = |field: &[u8]| {
        weight(String::from_utf8_lossy(field).replace(',', ".").as_bytes()).is_some()
    };
    row.len() == 2 || (row.len() == 3 && is_number(&row[2]))
}

fn shown(text: &[u8]) -> String {
    excerpt(String::from_utf8_lossy(text).trim())
}
