//! Detects the dialect of a table: its delimiter, and which of its lines are data rows.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::fields::{self, Fields, UNCLOSED, split};
use crate::InputError;
use crate::error::excerpt;
use crate::parse_errors::ParseError;
use crate::source::{Blocks, count_lines};

/// The most title rows that may precede a header.
pub const TITLES: usize = 5;
/// The most rows that are sampled for detection.
const SAMPLE: usize = 1000;

/// Why a table is rejected: the line number, if known, and the message.
pub type Refusal = (Option<u64>, String);

/// How the lines of a table are split into cells.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Dialect {
    pub delimiter: u8,
    /// Whether quotes mark RDF literals, rather than CSV quoting.
    pub has_literals: bool,
    /// The byte offset at which the data starts, after any titles and header.
    pub data: u64,
    /// The header line, or empty if there is none.
    pub header: Vec<u8>,
    /// A line that starts like a comment is ambiguous if it has this many cells. 0 if no name can
    /// start like a comment.
    pub width: usize,
}

/// A sampled row, with its line number, raw text and end offset.
pub struct Row {
    pub line: u64,
    pub text: Vec<u8>,
    end: usize,
    pub cells: Vec<String>,
}

/// The first rows of a table, without comments and empty lines.
pub struct Sample {
    pub dialect: Dialect,
    pub rows: Vec<Row>,
}

impl Row {
    pub fn names(&self) -> Vec<&str> {
        self.cells.iter().map(String::as_str).collect()
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

impl Sample {
    /// Samples the table that starts with `head`. Unless a `delimiter` is given, this picks one
    /// that yields a header with known names, or else the one that gives most rows the same width.
    pub fn of(
        path: &Path,
        head: &[u8],
        delimiter: Option<u8>,
        is_header: impl Fn(&[&str]) -> bool,
    ) -> Result<Self, Refusal> {
        if let Some(delimiter) = delimiter {
            return Ok(Self::split(head, delimiter, is_header));
        }
        let mut all = Vec::from(b"\t;|, ".map(|it| Self::split(head, it, &is_header)));
        let tells =
            |row: &Row| is_header(&row.names()) || fields::is_dictionary(row.cell(2).as_bytes());
        // A title may contain usual headings too, but rarely between delimiters other than spaces.
        let told = |it: &Self| match it.dialect.delimiter {
            b' ' => it.even().take(TITLES).any(tells),
            _ => it
                .even()
                .take(TITLES)
                .chain(it.rows.first().filter(|row| row.filled() > 1))
                .any(tells),
        };
        if let Some(at) = all.iter().position(told) {
            return Ok(all.swap_remove(at));
        }
        let spaces = all.pop().expect("there are five");
        let most = all.iter().map(|it| it.even().count()).max().unwrap_or(0).max(1);
        all.retain(|it| it.even().count() == most && 2 * most >= it.rows.len());
        let mut best = all.into_iter();
        let Some(first) = best.next() else { return Ok(spaces) };
        let has_spaces = first.even().any(|row| row.cells.iter().any(|cell| cell.contains(' ')));
        if first.dialect.delimiter == b'\t' && !has_spaces && spaces.even().count() > most {
            return Ok(spaces);
        }
        // `.csv` may be anywhere in the path, because Spark puts it on the folder of the parts.
        let is_csv = crate::storage::name(path).to_ascii_lowercase().contains(".csv");
        let has_decimals = |row: &Row| {
            let is_plain =
                |cell: &String| !cell.contains(',') || fields::with_point(cell, b';').is_some();
            row.cells.iter().all(is_plain)
        };
        let rival = best.find(|it| it.dialect.delimiter != b',' || !first.even().all(has_decimals));
        let rival =
            rival.or(Some(spaces).filter(|it| has_spaces && !is_csv && it.even().count() >= most));
        match rival {
            _ if first.dialect.delimiter == b'\t' => Ok(first),
            Some(rival) => {
                let [one, other] = [&first, &rival].map(|it| char::from(it.dialect.delimiter));
                Err(first.refuse(
                    &format!("'{one}' or '{other}' may separate the cells"),
                    "give --delimiter",
                ))
            }
            None => Ok(first),
        }
    }

    /// Samples `head` with the given `delimiter`. A header may be written as a comment.
    pub fn split(head: &[u8], delimiter: u8, is_header: impl Fn(&[&str]) -> bool) -> Self {
        let mut rows = Vec::<Row>::new();
        let mut at = 0;
        let mut line = 1;
        while at < head.len() && rows.len() < SAMPLE {
            let rest = &head[at..];
            let is_marked = is_comment(&head[at..]);
            let quoted = split(rest, delimiter, !is_marked);
            // If the quotes are not valid CSV, then in TSV they may belong to a literal. With any
            // other delimiter, the line becomes one cell.
            let plain = |_| split(rest, if delimiter == b'\t' { delimiter } else { b'\n' }, false);
            let (cells, length) = quoted.or_else(plain).unwrap_or_default();
            let cells =
                Vec::from_iter(cells.iter().map(|cell| String::from_utf8_lossy(cell).into()));
            let row =
                Row { line, text: rest[..length].trim_ascii_end().into(), end: at + length, cells };
            at = row.end;
            line += count_lines(&rest[..length]);
            let heads = rows.is_empty() && delimiter != b' ' && is_header(&row.names());
            if !is_empty(&row.text) && (!is_marked || heads) {
                rows.push(row);
            }
        }
        Self { dialect: Dialect { delimiter, ..Dialect::default() }, rows }
    }

    /// The sample of a columnar table.
    pub fn of_columns(header: &[String], columns: &[super::parquet::Column]) -> Self {
        let cell = |column: &super::parquet::Column, at: usize| {
            column.get(at).map(|it| String::from_utf8_lossy(it).into()).unwrap_or_default()
        };
        let row = |at| Row {
            line: 0,
            text: Vec::new(),
            end: 0,
            cells: columns.iter().map(|it| cell(it, at)).collect(),
        };
        let rows = (0..columns.iter().map(Vec::len).max().unwrap_or(0)).map(row).collect();
        Self { dialect: Dialect { header: header.join(",").into(), ..Dialect::default() }, rows }
    }

    /// The number of cells that most rows have.
    pub fn width(&self) -> usize {
        let mut widths = Vec::from_iter(self.rows.iter().map(|row| row.cells.len()));
        widths.sort_unstable();
        widths.chunk_by(usize::eq).max_by_key(|run| run.len()).map_or(0, |run| run[0])
    }

    /// The rows that have the most common width, if that is more than 1. A row whose only tabs are
    /// trailing does not count as split by tabs.
    pub fn even(&self) -> impl Iterator<Item = &Row> {
        let width = self.width();
        let is_split = |row: &&Row| self.dialect.delimiter != b'\t' || row.text.contains(&b'\t');
        self.rows.iter().filter(move |row| width > 1 && row.cells.len() == width).filter(is_split)
    }

    /// Makes the data start after the first `count` rows, and returns the last of those rows.
    pub fn skip(&mut self, count: usize) -> Option<Row> {
        let last = self.rows.drain(..count).next_back()?;
        self.dialect.data = last.end as u64;
        Some(last)
    }

    /// Whether `column` has non-empty cells, and all of them pass `test`.
    pub fn all(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let mut cells = self.column(column).peekable();
        cells.peek().is_some() && cells.all(test)
    }

    /// The non-empty cells of a column.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !cell.is_empty())
    }

    /// Builds an error that shows how the first rows were split.
    pub fn refuse(&self, problem: &str, remedy: &str) -> Refusal {
        let shown = |row: &Row| format!("[{}]", excerpt(&row.cells.join(" | ")));
        let header = (!self.dialect.header.is_empty())
            .then(|| format!("{} above ", excerpt(&String::from_utf8_lossy(&self.dialect.header))));
        let rows = Vec::from_iter(self.rows.iter().take(3).map(shown)).join(" ");
        let message = format!(
            "{problem}, as the table starts with {}{rows}; {remedy}",
            header.unwrap_or_default()
        );
        (self.rows.first().map(|row| row.line).filter(|&line| line > 0), message)
    }
}

#[inline]
fn is_comment(text: &[u8]) -> bool {
    matches!(text.iter().find(|byte| !b" \t".contains(byte)), Some(b'#' | b'%'))
}

/// Whether a line has only whitespace and delimiters, or is a horizontal rule such as `---+---`.
#[inline]
fn is_empty(line: &[u8]) -> bool {
    let is_gap = |byte: &u8| b" \t\r\n,;|".contains(byte);
    line.iter().all(|byte| is_gap(byte) || b"-+:".contains(byte))
        && (line.iter().all(is_gap) || line.windows(3).any(|run| run == b"---"))
}

impl Dialect {
    /// Splits the first row of `text`, which is at `offset` in the file. Returns its cells, or
    /// `None` if it is not a data row, and its length in bytes.
    #[inline]
    pub fn row<'a>(
        &self,
        text: &'a [u8],
        offset: u64,
    ) -> (Result<Option<Fields<'a>>, String>, usize) {
        let line = &text[..memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1)];
        let found = if offset < self.data || is_empty(line) {
            Ok(None)
        } else if is_comment(line) {
            self.comment(line.trim_ascii()).map(|()| None)
        } else if line.trim_ascii_end() == self.header {
            Err("the header stands here again; remove the line, or give joined files one by one"
                .into())
        } else {
            match split(text, self.delimiter, !self.has_literals) {
                Ok((cells, length)) => return (Ok(Some(cells)), length),
                Err(problem) => Err(problem.into()),
            }
        };
        (found, line.len())
    }

    /// Fails if the comment `line` could also be a row whose first name starts with `#` or `%`.
    fn comment(&self, line: &[u8]) -> Result<(), String> {
        let is_word = matches!(line, [_, next, ..] if !b" \t#%".contains(next));
        match split(line, self.delimiter, true) {
            Ok((cells, _)) if is_word && cells.len() == self.width => Err(format!(
                "{} may be a name or start a comment; put the name in quotes, or a space after the mark of the comment",
                excerpt(&String::from_utf8_lossy(&cells[0]))
            )),
            _ => Ok(()),
        }
    }

    /// Like [`Self::scan`], but fails with the first parse error.
    pub fn scan_strictly(
        &self,
        blocks: &mut Blocks,
        visit: impl FnMut(&Fields<'_>) -> Result<(), String>,
    ) -> Result<(), InputError> {
        match self.scan(blocks, visit).into_iter().next() {
            Some((at, ParseError::Broken { message, .. })) => {
                Err(blocks.error(at as usize, message))
            }
            _ => Ok(()),
        }
    }

    /// Visits the rows of the current block, and returns the parse errors with their offsets. A row
    /// with an unclosed quote is given back to `blocks` if more input follows.
    pub fn scan(
        &self,
        blocks: &mut Blocks,
        mut visit: impl FnMut(&Fields<'_>) -> Result<(), String>,
    ) -> Vec<(u64, ParseError)> {
        let mut at = 0;
        let mut parse_errors = Vec::new();
        while let rest @ [_, ..] = &blocks.block()[at..] {
            let (row, length) = self.row(rest, blocks.offset() + at as u64);
            match row.and_then(|row| row.map_or(Ok(()), |row| visit(&row))) {
                Err(problem) if problem == UNCLOSED && !blocks.is_last() => break,
                Err(problem) => {
                    parse_errors.push((at as u64, ParseError::broken(problem, &rest[..length])))
                }
                Ok(()) => {}
            }
            at += length;
        }
        blocks.give_back(at);
        parse_errors
    }
}
