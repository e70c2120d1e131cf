//! Tells titles and headers from the first rows of edge lists, lists of vertices and lists of pairs.
//!
//! A title or two may stand above a header. `docs/inputs.md` has the rules.

use super::dialect::{Columns, is_edge};
use super::fields::{Fields, weight};

// What headers call their columns, once digits and endings such as `id` are taken away.
const SOURCES: [&str; 7] = ["source", "src", "origin", "from", "start", "head", "subject"];
const TARGETS: [&str; 9] =
    ["target", "dst", "dest", "tgt", "destination", "to", "end", "tail", "object"];
const VERTICES: [&str; 9] =
    ["", "node", "vertex", "entity", "seed", "name", "iri", "uri", "numeric"];
const WEIGHTS: [&str; 5] = ["weight", "w", "cost", "length", "distance"];

/// Headings of the first of two columns that leave no doubt.
const ENTITIES: [&[u8]; 3] = [b"entity", b"vertex", b"node"];

/// How many rows are taken for titles, and the header below those with its columns.
pub fn of_edges(rows: &[Fields<'_>]) -> (usize, Option<(usize, Columns)>) {
    let mut leading = (0..rows.len().min(3)).take_while(|&at| !is_numbered(&rows[at]));
    let header = leading.find_map(|at| Some((at, columns(rows, at)?)));
    let unlike = || (1..rows.len().min(4)).find(|&count| are_unlike(rows.split_at(count)));
    (header.map(|(at, _)| at).or_else(unlike).unwrap_or(0), header)
}

/// The last of the `lines` above the vertices, and whether it surely is a header. Words above a list
/// of IRIs are a title or a header.
pub fn of_list(lines: &[&[u8]], rows: &[Fields<'_>]) -> Option<(usize, bool)> {
    let is_iri = |at: usize| {
        let name = rows.get(at).and_then(|row| row.first());
        name.is_some_and(|name| memchr::memmem::find(name, b"://").is_some())
    };
    let may_head = |&at: &usize| may_head_list(&rows[at], rows.get(at + 1));
    let header = (0..rows.len().min(3)).find(may_head).filter(|&at| {
        !rows.get(at + 1).is_some_and(|next| are_alike(&rows[at], next))
            && (at == 0 || lines[0].trim_ascii().contains(&b' '))
    });
    let first_iri = (1..3).find(|&at| {
        is_iri(at) && (at..lines.len()).all(is_iri) && !lines[..at].iter().any(|line| is_name(line))
    });
    header.map(|at| (at, true)).or(first_iri.map(|at| (at - 1, false)))
}

/// How many rows stand above the pairs, and the column of the entities. If they `are_iris`, that is the
/// first that has IRIs, unless the header says otherwise.
pub fn of_pairs(rows: &[Fields<'_>], are_iris: bool) -> [usize; 2] {
    // A line that cannot be split has no field. Among texts, it is more likely a broken pair.
    let is_title = |row: &&Fields<'_>| row.len() == 1 || (row.is_empty() && are_iris);
    let titles = rows.iter().take(3).take_while(is_title).count();
    let header = rows.get(titles).filter(|row| {
        may_head_list(row, rows.get(titles + 1))
            || row.first().is_some_and(|it| it.eq_ignore_ascii_case(b"alias"))
    });
    let says_where = header.is_some_and(|row| {
        matches!(&row[..], [first, second] if !is_column_name(second)
            && ENTITIES.iter().any(|name| first.eq_ignore_ascii_case(name)))
    });
    let named = first_iri(rows).filter(|_| are_iris && !says_where);
    named.unwrap_or([titles + usize::from(header.is_some()), 0])
}

/// The row and the column at which the IRIs start, if all above are titles or headers. Where plain
/// names mix with IRIs, they are not if those are most, or if a row above has the label of one below.
fn first_iri(rows: &[Fields<'_>]) -> Option<[usize; 2]> {
    let mut leading = rows.iter().take(4).enumerate();
    let (at, column) =
        leading.find_map(|(at, row)| Some((at, row.iter().position(|field| is_name(field))?)))?;
    let (above, below) = rows.split_at(at);
    let named = below.iter().filter(|row| row.get(column).is_some_and(|it| is_name(it))).count();
    let label = label_column(column, rows[at].len().max(2));
    let recurs = |label_above| below.iter().any(|row| row.get(label) == Some(label_above));
    let are_rows = above.iter().any(|row| row.get(label).is_some_and(recurs));
    let are_all = named == below.len() && named > 1;
    (are_all || (2 * named > below.len() && !are_rows)).then_some([at, column])
}

/// Of `count` columns, the one behind the entity, or else the one before it.
pub fn label_column(entity: usize, count: usize) -> usize {
    if entity + 1 < count { entity + 1 } else { entity - 1 }
}

/// The columns, if the row `at` is a header for the others.
pub fn columns(rows: &[Fields<'_>], at: usize) -> Option<Columns> {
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
fn may_head_list(row: &Fields<'_>, next: Option<&Fields<'_>>) -> bool {
    let is_unlike = |below: &[u8]| weight(below).is_some() || is_name(below);
    row.first().is_some_and(|first| is_column_name(first))
        && (!has_digit(&row[0])
            || row.get(1).is_some_and(|second| is_column_name(second))
            || next.and_then(|next| next.first()).is_some_and(|below| is_unlike(below)))
}

/// Whether `next` shows that `row` is one more vertex, as `end` does below `start`. Neither `node1`
/// below `vertex` does, nor a row with a number where the other has a word.
fn are_alike(row: &Fields<'_>, next: &Fields<'_>) -> bool {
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

/// Whether `text` has a colon with no space behind it, as IRIs and blank nodes do and titles do not.
pub fn is_name(text: &[u8]) -> bool {
    text.windows(2)
        .any(|pair| pair[0] == b':' && !pair[1].is_ascii_whitespace() && !pair[1].is_ascii_digit())
}
