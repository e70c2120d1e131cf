//! Converts records (rows with an id) to triples, one for each non-empty cell. The whole table is
//! held in memory, because the type of a column depends on all its cells.

use std::path::Path;
use std::str::FromStr;

use hashbrown::HashSet;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNodeRef};
use oxsdatatypes::{Date, DateTime};
use tripletide_engine::dictionary::TextList;

use super::{edges, fields};
use crate::encoder::{Encoder, HIDDEN};
use crate::error::{NOT_UTF8, excerpt};
use crate::plan::Document;
use crate::syntax::detect::unpacked;

/// Parses a cell as one datatype, given the table's delimiter. Returns `None` if it does not fit.
type Reading = fn(&str, u8) -> Option<Literal>;

/// A column uses the first reading that fits all its cells. If that is a date format and a later
/// one also fits but gives different dates, the column stays text.
const READINGS: [Reading; 8] = [
    |cell, _| is_digits(unsigned(cell)).then(|| typed(cell, xsd::INTEGER)),
    |cell, delimiter| {
        let plain = number(cell, delimiter).filter(|it| !it.contains(['e', 'E']));
        plain.map(|it| typed(&it, xsd::DECIMAL))
    },
    // A code such as `12E4` is not a number.
    |cell, delimiter| {
        let is_clear = |it: &String| {
            it.contains('.') || !it.contains(['e', 'E']) || it[1..].contains(['+', '-'])
        };
        number(cell, delimiter).filter(is_clear).map(|it| typed(&it, xsd::DOUBLE))
    },
    |cell, _| cell.to_ascii_lowercase().parse::<bool>().ok().map(Literal::from),
    |cell, _| time(cell),
    |cell, _| date(cell, &['-', '/'], [0, 1, 2]),
    |cell, _| date(cell, &['.', '/', '-', ' '], [2, 1, 0]),
    |cell, _| date(cell, &['/', '-', ' '], [2, 0, 1]),
];
/// The index in [`READINGS`] of the first date format.
const DATES: usize = 5;

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

/// A set of [`READINGS`], with one bit for each.
pub type Types = u8;

/// Whether `cell` is how R, a spreadsheet or a database writes a missing value.
pub fn is_missing(cell: &str) -> bool {
    matches!(cell, "NA" | "N/A" | "n/a" | "#N/A" | "NULL" | "null" | "\\N" | "NaN" | "nan")
}

/// Parses an `xsd:dateTime`. A space may replace the `T`, and the seconds may be omitted.
fn time(cell: &str) -> Option<Literal> {
    let text = cell.replacen(' ', "T", 1) + if cell.len() == 16 { ":00" } else { "" };
    DateTime::from_str(&text).ok().map(|_| typed(&text, xsd::DATE_TIME))
}

fn typed(text: &str, datatype: NamedNodeRef<'_>) -> Literal {
    Literal::new_typed_literal(text, datatype)
}

fn unsigned(cell: &str) -> &str {
    cell.strip_prefix('-').unwrap_or(cell)
}

/// Whether `text` is all digits with no leading zero. `007` is a code, not a number.
fn is_digits(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_digit())
        && (text == "0" || !text.starts_with('0'))
}

/// The number in `cell`, rewritten with a decimal point and no thousands separators.
fn number(cell: &str, delimiter: u8) -> Option<String> {
    let text = fields::with_point(cell, delimiter)
        .or_else(|| ungrouped(cell))
        .unwrap_or_else(|| cell.into());
    let whole = unsigned(&text).split(['.', 'e', 'E']).next()?;
    (is_digits(whole) && fields::number(text.as_bytes()).is_some()).then_some(text)
}

/// Rewrites `1,200.75` or `1.200,75` as `1200.75`. A fraction is required, because a thousands
/// separator alone could be a decimal mark.
fn ungrouped(cell: &str) -> Option<String> {
    let (whole, fraction) = cell.rsplit_once(['.', ','])?;
    let mark = whole.chars().find(|c| ".,' \u{A0}\u{202F}".contains(*c))?;
    let are_thousands = whole.split(mark).skip(1).all(|group| group.len() == 3);
    (are_thousands && !cell[whole.len()..].starts_with(mark))
        .then(|| format!("{}.{fraction}", whole.replace(mark, "")))
}

/// Parses a date whose parts are separated by `marks`. `order` has the indices of the year, month
/// and day.
fn date(cell: &str, marks: &[char], order: [usize; 3]) -> Option<Literal> {
    let parts = <[&str; 3]>::try_from(Vec::from_iter(
        cell.split(marks).map(|part| part.trim_end_matches(',')),
    ))
    .ok()?;
    let [year, month, day] = order.map(|at| parts[at]);
    let is_named = |name: &&str| [name, &name[..3]].iter().any(|it| it.eq_ignore_ascii_case(month));
    let month = MONTHS.iter().position(is_named).map_or(month.into(), |at| (at + 1).to_string());
    let text = format!("{year}-{month:0>2}-{day:0>2}");
    (text.len() == 10 && Date::from_str(&text).is_ok()).then(|| typed(&text, xsd::DATE))
}

/// Whether the file at `path` is named as Spark, Dask or Hive name the parts of a table.
pub fn is_part(path: &Path) -> bool {
    let name = crate::paths::last_name(path);
    ["part-", "part.", "00000"].iter().any(|start| name.starts_with(start))
}

/// The prefix of the record ids in the file at `path`, such as `people/` for `people.csv`. A part
/// of a table uses the name of its folder.
pub fn stem(path: &Path) -> String {
    let name =
        if crate::storage::is_standard(path) { "stdin".into() } else { crate::storage::name(path) };
    if crate::storage::is_in_memory(path) && !name.contains('.') {
        return String::new();
    }
    let mut names =
        name.rsplit('/').map(unpacked).map(|it| it.rsplit_once('.').map_or(it, |(stem, _)| stem));
    let own = names.next().unwrap_or_default();
    format!("{}/", names.next().filter(|_| is_part(path)).unwrap_or(own))
}

/// Whether an id is an IRI or a blank node, which names the same record in any table and so gets no
/// prefix.
pub fn is_iri(id: &str) -> bool {
    id.contains("://") || ["urn:", "_:", "<"].iter().any(|start| id.starts_with(start))
}

/// Collects the rows of a table of records, and then writes them as triples.
pub struct Records {
    id: usize,
    /// The name of each column, its cells, and the types that it may have.
    columns: Vec<(String, TextList, Types)>,
    prefix: String,
    delimiter: u8,
    removes: bool,
    /// How each column is parsed, or `None` for text. Set once all rows have been pushed.
    readings: Option<Vec<Option<Reading>>>,
    written: usize,
    /// Warnings about repeated ids, and about columns that look typed but stay text.
    pub doubts: Vec<String>,
}

impl Records {
    pub fn new(id: usize, names: &[String], document: &Document, delimiter: u8) -> Self {
        let types = document.types.iter().copied().chain(std::iter::repeat(Types::MAX));
        let columns = names
            .iter()
            .zip(types)
            .map(|(name, types)| (name.clone(), TextList::default(), types))
            .collect();
        Self {
            id,
            columns,
            prefix: document.stem.clone(),
            removes: document.usage.removes,
            delimiter,
            readings: None,
            written: 0,
            doubts: Vec::new(),
        }
    }

    /// Forces a column to be text, whatever its cells look like.
    pub fn keep_text(&mut self, column: usize) {
        self.columns[column].2 = 0;
    }

    pub fn push(&mut self, row: &[impl AsRef<[u8]>]) -> Result<(), String> {
        let cell = |at: usize| row.get(at).map_or(&[][..], AsRef::as_ref);
        if (self.columns.len()..row.len()).any(|at| !cell(at).is_empty()) {
            return Err(edges::misshapen(row));
        } else if cell(self.id).is_empty() {
            return Err("a record has no id; fill it in, or remove the row".into());
        } else if row.iter().any(|cell| std::str::from_utf8(cell.as_ref()).is_err()) {
            return Err(NOT_UTF8.into());
        }
        edges::name(cell(self.id))?;
        for (at, (_, cells, _)) in self.columns.iter_mut().enumerate() {
            cells.push(cell(at));
        }
        Ok(())
    }

    /// The cells of a column that have a value.
    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.columns[column].1.strings().filter(|cell| !cell.is_empty() && !is_missing(cell))
    }

    /// Whether `READINGS[reading]` is allowed for `column`, and parses all its values.
    fn fits(&self, column: usize, reading: usize) -> bool {
        // In a column with decimal commas, a point could be a thousands separator.
        let has_only =
            |sign, other| self.cells(column).any(|it| it.contains(sign) && !it.contains(other));
        let is_mixed = || reading < DATES && has_only(',', '.') && has_only('.', ',');
        self.columns[column].2 >> reading & 1 == 1
            && self.cells(column).all(|cell| READINGS[reading](cell, self.delimiter).is_some())
            && !is_mixed()
    }

    /// The readings that fit each column.
    pub fn types(&self) -> Vec<Types> {
        let bits =
            |column| (0..READINGS.len()).map(|at| Types::from(self.fits(column, at)) << at).sum();
        (0..self.columns.len()).map(bits).collect()
    }

    /// A warning that names a cell which keeps a mostly typed column as text. A code with a leading
    /// zero is not reported.
    fn type_warning(&self, column: usize) -> Option<String> {
        let is_typed = |cell: &&str| {
            cell.bytes().all(|byte| byte.is_ascii_digit())
                || READINGS.iter().any(|read| read(cell, self.delimiter).is_some())
        };
        let (name, _, types) = &self.columns[column];
        let first = || self.cells(column).take(1000);
        let is_mostly_typed = *types != 0
            && column != self.id
            && 2 * first().filter(is_typed).count() > first().count();
        let cell = is_mostly_typed.then(|| self.cells(column).find(|cell| !is_typed(cell)))??;
        Some(format!(
            "the column {name} stays text because of \"{}\"; fix that to give it a type",
            excerpt(cell)
        ))
    }

    fn repeat_warning(&self) -> Option<String> {
        let ids = &self.columns[self.id].1;
        let mut seen = HashSet::with_capacity(ids.len());
        let id = ids.strings().find(|&id| !seen.insert(id))?;
        Some(format!(
            "rows with the same id, such as {}, are one record; if they are not, give them other ids",
            excerpt(id)
        ))
    }

    /// Chooses how to parse `column`. `None` means that it stays text.
    fn reading(&mut self, column: usize) -> Option<Reading> {
        let Some(first) = (0..READINGS.len()).find(|&at| self.fits(column, at)) else {
            self.doubts.extend(self.type_warning(column));
            return None;
        };
        let read = |at: usize, cell| READINGS[at](cell, self.delimiter);
        let is_rival = |at: usize| {
            self.fits(column, at) && self.cells(column).any(|it| read(at, it) != read(first, it))
        };
        if first >= DATES && (first + 1..READINGS.len()).any(is_rival) {
            let name = &self.columns[column].0;
            self.doubts.push(format!("the dates of {name} stay text, as they may have the day or the month first; write them like 2024-01-31"));
            return None;
        }
        // A column with no value in any part fits every type, so it gets none.
        let has_values =
            self.columns[column].2 != Types::MAX || self.cells(column).next().is_some();
        has_values.then_some(READINGS[first])
    }

    /// Adds the triples of the next records, and returns whether there are more. Call only after
    /// all rows have been pushed.
    pub fn write(&mut self, encoder: &mut Encoder) -> bool {
        let readings = self.readings.take();
        let readings = readings.unwrap_or_else(|| {
            self.doubts.extend(self.repeat_warning());
            (0..self.columns.len()).map(|at| self.reading(at)).collect()
        });
        let ids = &self.columns[self.id].1;
        for row in self.written..ids.len().min(self.written + 1000) {
            let id = edges::name(ids.get(row)).expect("it was checked");
            let is_iri = is_iri(&String::from_utf8_lossy(ids.get(row)));
            let subject = encoder
                .printed_node([if is_iri { "" } else { &self.prefix }, id].concat().as_bytes());
            let mut is_bare = true;
            for (at, ((name, cells, _), reading)) in self.columns.iter().zip(&readings).enumerate()
            {
                let cell = String::from_utf8_lossy(cells.get(row));
                let is_lacking = cell.is_empty() || (reading.is_some() && is_missing(&cell));
                if at == self.id || is_lacking || name.is_empty() {
                    continue;
                }
                is_bare = false;
                let predicate =
                    encoder.predicate(name.as_bytes(), || Some(name.trim_matches(['"', '<', '>'])));
                if let Some(predicate) = predicate.filter(|&it| it != HIDDEN) {
                    let literal = reading.and_then(|read| read(&cell, self.delimiter));
                    let literal = literal.unwrap_or_else(|| cell.replace("\r\n", "\n").into());
                    let object = encoder.printed_node(literal.to_string().as_bytes());
                    encoder.add([subject, predicate, object]);
                    // When the record was added with other rows, the column may have had another
                    // type. So remove the cell's other readings too.
                    if self.removes {
                        let others = READINGS.iter().filter_map(|read| read(&cell, self.delimiter));
                        for other in
                            others.chain([Literal::from(&*cell)]).filter(|other| *other != literal)
                        {
                            let other = encoder.printed_node(other.to_string().as_bytes());
                            encoder.clear_triple([subject, predicate, other]);
                        }
                    }
                }
            }
            if is_bare {
                encoder.declare(subject);
            }
            self.written += 1;
        }
        self.readings = Some(readings);
        self.written < ids.len()
    }
}
