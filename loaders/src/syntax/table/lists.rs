//! Lists of vertices, each optionally with a value: a weight, a label, or the target of an alias.

use std::path::Path;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::printed::{is_value, within_brackets};

use super::dialect::{Dialect, Refusal, Row, Sample, TITLES};
use super::header::are_numbered;
use super::roles::{is_number, is_term, plain};
use super::{edges, fields};
use crate::error::{NOT_UTF8, excerpt};
use crate::source::{self, Blocks};
use crate::syntax::ntriples::print_literal;
use crate::{InputError, InputOptions};

/// The usual headings of the vertex column. The first four are decisive in any position.
const VERTICES: [&str; 11] =
    ["entity", "vertex", "seed", "alias", "iri", "uri", "node", "id", "nodeid", "vertexid", "name"];
const WEIGHTS: [&str; 5] = ["weight", "probability", "score", "value", "personalization"];
const LABELS: [&str; 3] = ["label", "class", "cluster"];

/// What a list contains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Names,
    /// Names, which may be literals.
    Dictionary,
    Labels,
    Aliases,
}

/// How to read a list: its dialect, its vertex and value columns, and the most cells a row may
/// fill.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct List {
    dialect: Dialect,
    vertex: usize,
    value: Option<usize>,
    count: usize,
}

/// The column whose heading is one of `names`. Earlier names take priority.
fn place(row: &[&str], names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| row.iter().position(|cell| plain(cell) == *name))
}

/// Whether `first` differs enough from the rows `below` to be a header: it has a word where they
/// have numbers or IRIs, or it is a pair such as `id1 id2`. It must contain no IRI, and no word
/// that recurs in the same column. A row with an empty first cell and some filled cell is a header
/// too.
fn is_unlike(first: &Row, below: &[Row], kind: Kind) -> bool {
    let count = |at: usize, test: &dyn Fn(&str) -> bool| {
        below.iter().filter(|row| test(row.cell(at))).count()
    };
    let is_literal = kind == Kind::Dictionary && first.text.starts_with(b"\"");
    let is_data = |(at, cell): (usize, &String)| {
        is_term(cell)
            || (!is_number(cell) && !cell.is_empty() && count(at, &|other| other == cell) > 0)
    };
    if first.cell(0).is_empty() && first.filled() > 0 && !below.is_empty() {
        return true;
    } else if below.is_empty() || is_literal || first.cells.iter().enumerate().any(is_data) {
        return false;
    }
    // pandas numbers its columns unless they are given names.
    let may_be_numbered = first.cells.len() > 1 || !is_number(first.cell(0));
    let has_numbers = first.cells.iter().any(|cell| is_number(cell));
    let heads_values = |at| {
        (kind != Kind::Aliases && may_be_numbered && 2 * count(at, &is_term) > below.len())
            || (!has_numbers && count(at, &is_number) == below.len())
    };
    let stem = first.cell(0).strip_suffix('1').filter(|stem| VERTICES.contains(&&*plain(stem)));
    let is_pair = stem.is_some_and(|stem| {
        first.cell(1).strip_suffix('2') == Some(stem)
            && count(0, &|cell| cell.starts_with(stem)) == 0
    });
    is_pair || (0..first.cells.len()).any(heads_values)
}

impl List {
    /// Infers how to read the list that starts with `head`. Without a header, a space separates
    /// cells only before a number, after an IRI, or in a list of pairs that has no other delimiter.
    pub fn of(
        path: &Path,
        head: &[u8],
        kind: Kind,
        options: &InputOptions,
    ) -> Result<Self, Refusal> {
        let has_pairs = matches!(kind, Kind::Labels | Kind::Aliases);
        let is_header = |row: &[&str]| {
            place(row, &VERTICES).is_some() && !row.iter().any(|it| is_number(it) || is_term(it))
        };
        let is_clear =
            |row: &[&str]| is_header(row) && !row.iter().any(|it| it.contains(['\t', ',', ';']));
        let mut sample = Sample::of(path, head, None, is_clear).or_else(|refusal| {
            options.delimiter.map(|it| Sample::split(head, it, is_clear)).ok_or(refusal)
        })?;
        let has_header = sample
            .rows
            .iter()
            .take(TITLES)
            .any(|row| is_clear(&row.names()) && row.cells.len() == sample.width());
        let are_iris = sample
            .rows
            .last()
            .is_some_and(|row| row.cell(0).contains("://") && !row.text.starts_with(b"\""));
        let is_cut = match sample.dialect.delimiter {
            b' ' => {
                !are_iris
                    && !sample
                        .rows
                        .last()
                        .is_some_and(|row| row.cells.len() == 2 && is_number(row.cell(1)))
            }
            _ => are_iris && !sample.all(1, is_number),
        };
        if is_cut && !has_pairs && !(has_header && sample.width() > 1) {
            sample = Sample::split(head, b'\t', is_clear);
        }

        let rows = &sample.rows;
        let width = sample.width();
        let is_title = |row: &Row| {
            !is_term(row.cell(0))
                && if width > 1 {
                    row.filled() < 2 || row.cells.len() != width
                } else {
                    row.cell(0).contains(' ')
                }
        };
        // In a single column, a word such as `name` is more likely a vertex than a heading if the
        // next row is also a usual heading.
        let is_named = |at: usize| {
            let is_vague = width == 1 && place(&rows[at].names(), &VERTICES[..4]).is_none();
            is_header(&rows[at].names())
                && !(is_vague && rows.get(at + 1).is_some_and(|row| is_header(&row.names())))
        };
        let places = (0..rows.len().min(TITLES)).take_while(|&at| rows[..at].iter().all(is_title));
        let named = places.clone().find(|&at| is_named(at));
        // A title is unlike the rows too, so it counts only if no header follows it.
        let unlike = places.filter(|&at| {
            rows[at].cells.len() >= width && is_unlike(&rows[at], &rows[at + 1..], kind)
        });
        let header =
            named.or(unlike.min_by_key(|&at| !rows[at].cell(0).is_empty() && is_title(&rows[at])));
        let header = header.and_then(|at| sample.skip(at + 1));
        let names = header.as_ref().map(Row::names).unwrap_or_default();
        // R and pandas write row numbers under an empty heading. If the only other column has
        // values, those numbers are the vertices.
        let has_values = has_pairs
            || place(&names, &WEIGHTS).is_some()
            || sample.column(1).any(|cell| is_number(cell) && cell.contains('.'));
        let has_row_names = width > 2 || (are_numbered(&sample.rows) && !has_values);
        let first = usize::from(names.first() == Some(&"") && has_row_names);
        if header.is_none() && !has_pairs && sample.rows.len() == 1 && width > 2 {
            return Err(
                sample.refuse("the list has one row", "put each vertex on a line of its own")
            );
        }
        let with_terms = (0..width).find(|&at| kind != Kind::Aliases && sample.all(at, is_term));
        let vertex = place(&names, &VERTICES[..4])
            .or(with_terms)
            .or(place(&names, &VERTICES))
            .unwrap_or(first);
        let value = if has_pairs {
            place(&names, &LABELS)
                .filter(|&at| at != vertex)
                .or(Some(if vertex + 1 < width.max(2) { vertex + 1 } else { vertex - 1 }))
        } else {
            place(&names, &WEIGHTS).or(Some(1).filter(|_| {
                names.first().is_none_or(|name| name.is_empty())
                    && vertex == 0
                    && width == 2
                    && sample.all(1, is_number)
            }))
        };
        let is_quoted = header.as_ref().is_some_and(|row| row.text.starts_with(b"\""));
        let is_literal = |row: &Row| {
            row.text.starts_with(b"\"") && (!is_term(row.cell(0)) || row.cell(0).starts_with('"'))
        };
        let has_literals =
            kind == Kind::Dictionary && !is_quoted && sample.rows.iter().any(is_literal);
        let delimiter =
            if has_literals && header.is_none() { b'\t' } else { sample.dialect.delimiter };
        let count = if has_pairs {
            names.len().max(if kind == Kind::Aliases { 2 } else { width.max(2) })
        } else {
            usize::MAX
        };
        let dialect = Dialect {
            delimiter,
            has_literals,
            header: header.map(|row| row.text).unwrap_or_default(),
            ..sample.dialect
        };
        Ok(Self { dialect, vertex, value, count })
    }

    /// Visits the vertex of each row in the current block, with its value if the list has values.
    pub fn scan(
        &self,
        blocks: &mut Blocks,
        mut visit: impl FnMut(&[u8], Option<&[u8]>) -> Result<(), String>,
    ) -> Result<(), InputError> {
        self.dialect.scan_strictly(blocks, |row| {
            let cell = |at: usize| row.get(at).map_or(&[][..], |cell| cell);
            if row.iter().skip(self.count).any(|cell| !cell.is_empty()) {
                return Err(edges::misshapen(row));
            }
            // Even in a list with literals, quotes around an IRI-like text are CSV quotes.
            let name = cell(self.vertex);
            let is_quoted = self.dialect.has_literals
                && name.ends_with(b"\"")
                && is_term(&String::from_utf8_lossy(name));
            let unquoted = is_quoted.then(|| fields::split(name, b'\t', true)).transpose()?;
            visit(unquoted.as_ref().map_or(name, |(cells, _)| &cells[0]), self.value.map(cell))
        })
    }
}

/// Visits the rows of the list at `path`, of which there must be at least one.
fn read(
    path: &Path,
    kind: Kind,
    options: &InputOptions,
    visit: impl FnMut(&[u8], Option<&[u8]>) -> Result<(), String>,
) -> Result<(), InputError> {
    read_open(path, source::open_list(path, options)?, kind, options, visit)
}

fn read_open(
    path: &Path,
    (head, mut blocks): (Vec<u8>, Blocks),
    kind: Kind,
    options: &InputOptions,
    mut visit: impl FnMut(&[u8], Option<&[u8]>) -> Result<(), String>,
) -> Result<(), InputError> {
    let mut count = 0;
    let list = List::of(path, &head, kind, options)
        .map_err(|(line, it)| InputError::new(&blocks.name, line, it))?;
    while blocks.advance()? {
        list.scan(&mut blocks, |vertex, value| visit(vertex, value).map(|()| count += 1))?;
    }
    match count {
        0 => {
            Err(InputError::new(&blocks.name, None, "the list has no vertex; put one on each line"))
        }
        _ => Ok(()),
    }
}

/// The names in the file at `path`.
pub fn read_names(path: &Path, options: &InputOptions) -> Result<Vec<String>, InputError> {
    let mut names = Vec::new();
    read(path, Kind::Names, options, |name, _| {
        names.push(edges::name(name)?.into());
        Ok(())
    })?;
    Ok(names)
}

/// The vertices in the file at `path`, and their weights if the list has any. With `literals`, a
/// vertex may be a literal.
pub fn read_seeds(
    path: &Path,
    options: &InputOptions,
    literals: bool,
) -> Result<(Vec<String>, Vec<f64>), InputError> {
    let mut names = Vec::new();
    let mut weights = Vec::new();
    read(path, if literals { Kind::Dictionary } else { Kind::Names }, options, |name, weight| {
        let literal = (literals && is_value(name)).then(|| print_literal(name)).flatten();
        names.push(literal.map_or_else(|| edges::name(name).map(String::from), Ok)?);
        let weight = weight.map(|cell| edges::weight(cell, b',').filter(|&weight| weight >= 0.0));
        weights.extend(
            weight
                .map(|it| it.ok_or("a seed needs a weight of 0 or more, such as 0.5"))
                .transpose()?,
        );
        Ok(())
    })?;
    if !weights.is_empty() && weights.iter().all(|&weight| weight == 0.0) {
        Err(InputError::new(
            &crate::storage::name(path),
            None,
            "all weights are 0; give a seed more",
        ))
    } else {
        Ok((names, weights))
    }
}

/// The label of each entity in the file at `path`.
pub fn read_labels(
    path: &Path,
    options: &InputOptions,
) -> Result<HashMap<String, String>, InputError> {
    read_pairs(path, Kind::Labels, options)
}

/// Each row of the `opened` file at `path`: an entity and the value beside it. An entity may recur.
pub fn rows(
    path: &Path,
    opened: (Vec<u8>, Blocks),
    options: &InputOptions,
) -> Result<Vec<(String, String)>, InputError> {
    let mut rows = Vec::new();
    read_open(path, opened, Kind::Labels, options, |entity, value| {
        let (entity, value) = filled(entity, value)?;
        rows.push((entity.into(), value.into()));
        Ok(())
    })?;
    Ok(rows)
}

/// Each alias in the file at `path`, with the name that it finally resolves to.
pub fn read_aliases(
    path: &Path,
    options: &InputOptions,
) -> Result<Vec<(String, String)>, InputError> {
    let aliases = read_pairs(path, Kind::Aliases, options)?;
    resolve_aliases(aliases)
        .map_err(|problem| InputError::new(&crate::storage::name(path), None, problem))
}

/// Each of `aliases` with the name that it finally resolves to, following chains of aliases.
pub fn resolve_aliases(
    mut aliases: HashMap<String, String>,
) -> Result<Vec<(String, String)>, String> {
    // An alias is read without its angle brackets. Its target keeps them, because they prevent
    // prefix expansion.
    fn bare(name: &str) -> &str {
        within_brackets(name).unwrap_or(name)
    }
    aliases.retain(|alias, name| alias != bare(name));
    let resolve = |alias: &String| {
        let chain: Vec<_> =
            std::iter::successors(Some(alias), |name| aliases.get(bare(name))).take(100).collect();
        let problem = || {
            format!(
                "the aliases from {} go in a circle, or through 100 names; remove one",
                excerpt(alias)
            )
        };
        let name = chain.last().filter(|_| chain.len() < 100);
        let name = name.ok_or_else(problem)?;
        Ok((alias.clone(), (*name).clone()))
    };
    aliases.keys().map(resolve).collect()
}

/// The texts of an entity and of its value, which must be there.
fn filled<'a>(entity: &'a [u8], value: Option<&'a [u8]>) -> Result<(&'a str, &'a str), String> {
    let entity = edges::name(entity)?;
    let value = std::str::from_utf8(value.unwrap_or_default()).map_err(|_| NOT_UTF8)?;
    if value.is_empty() || value.contains(char::is_control) {
        return Err(format!(
            "{} needs a value on one line beside it; fill it in, or remove the row",
            excerpt(entity)
        ));
    }
    Ok((entity, value))
}

/// Reads a list of entities with one value each. Fails if an entity has two different values.
fn read_pairs(
    path: &Path,
    kind: Kind,
    options: &InputOptions,
) -> Result<HashMap<String, String>, InputError> {
    let mut pairs = HashMap::<String, String>::new();
    read(path, kind, options, |entity, value| {
        let (entity, value) = filled(entity, value)?;
        match pairs.insert(entity.into(), value.into()) {
            Some(other) if other != value => {
                Err(format!("{} has another value above; keep one", excerpt(entity)))
            }
            _ => Ok(()),
        }
    })?;
    Ok(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pairs that `read` finds in `text`, where a space stands for a tab and `|` for a line
    /// feed.
    fn pairs<T: IntoIterator<Item = (String, String)>>(
        text: &str,
        read: fn(&Path, &InputOptions) -> Result<T, InputError>,
    ) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text.replace(' ', "\t").replace('|', "\n")).unwrap();
        let pairs = read(file.path(), &InputOptions::default()).unwrap().into_iter();
        let mut pairs: Vec<_> = pairs.map(|(name, value)| format!("{name} {value}")).collect();
        pairs.sort();
        pairs.join("|")
    }

    #[test]
    fn only_titles_and_headers_are_passed_over() {
        for rows in [
            "a x|b y|c z|re:mix w|s v|t u",
            "a x|re:mix x",
            "node1 x|node2 y",
            "u:a x|u:b y",
            "u:a u:x|v y",
        ] {
            for above in ["", "entity label|", "Title|Vertex class|"] {
                assert_eq!(pairs(&format!("{above}{rows}"), read_labels), rows, "{above}");
            }
        }
        assert_eq!(pairs("entity label|a cat:x|b cat:y", read_labels), "a cat:x|b cat:y");
        for header in ["\"\" 0", "film 1", "0 1", "node1 node2", "uri1 x", "Title |crm shop"] {
            assert_eq!(pairs(&format!("{header}|u:a 0|u:b 1"), read_labels), "u:a 0|u:b 1");
        }
        assert_eq!(pairs("node iri|x u:a|y u:b", read_labels), "u:a x|u:b y");
        assert_eq!(pairs("who what|u:a x|u:b y|v x", read_labels), "u:a x|u:b y|v x");
        assert_eq!(pairs("id person label|1 u:a x|2 u:b y", read_labels), "u:a x|u:b y");
        assert_eq!(pairs("label entity|x u:a|y u:b", read_labels), "u:a x|u:b y");
    }

    #[test]
    fn what_an_alias_stands_for_is_kept_as_written() {
        let rows = "a <5|b <b>c</b>|c 5>|d <geo:4>|node1 n";
        assert_eq!(pairs(rows, read_aliases), rows);
        assert_eq!(pairs("name1 name2|a b", read_aliases), "a b");
        assert_eq!(pairs("a <u:b>|<u:b> u:c|u:d <u:d>", read_aliases), "a u:c|u:b u:c");
    }
}
