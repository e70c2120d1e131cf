//! The layout of an edge list: what separates its fields, which are which, and where they start.

use serde::{Deserialize, Serialize};

use super::fields::{Fields, is_blank, is_half_row, split, weight};
use super::{headers, lines};
use crate::error::excerpt;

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

        let (guessed, header) = headers::of_edges(&rows);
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
        let named = rows(delimiter).take(3).find_map(|row| headers::columns(&[row], 0));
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
