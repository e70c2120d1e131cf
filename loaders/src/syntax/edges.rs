//! Edge lists: lines of `source target [weight]`.
//!
//! An edge becomes a triple whose predicate is its weight, 1 if it has none.

use tripletide_engine::terms;

use super::dialect::{Dialect, is_column_name, is_edge};
use super::fields;
use crate::error::{NOT_UTF8, excerpt};
use crate::flaws::Flaw;
use crate::numbering::Numbering;

const COMMENT: &str = "lines that start with # or % are comments, also this one and any others that look like edges; to keep such a name, put it in quotes";
const HEADER: &str = "the header stands here again, and is read as an edge; remove the line, or give the joined files one by one";

/// Reads blocks of lines of one edge list.
pub struct EdgeScanner {
    dialect: Dialect,
    refuse_negative: bool,
    /// The doubts that have been told.
    told: Vec<&'static str>,
}

impl EdgeScanner {
    pub fn new(dialect: Dialect, refuse_negative: bool) -> Self {
        Self { dialect, refuse_negative, told: Vec::new() }
    }

    /// Reads a block of whole lines, which starts at `offset` in the file. Returns the first line
    /// of each kind that may not be meant as it is read, by its offset in the block.
    pub fn scan(
        &mut self,
        block: &[u8],
        offset: u64,
        numbering: &mut Numbering,
    ) -> Vec<(usize, &'static str)> {
        let (mut doubts, data) = (Vec::new(), self.dialect.data);
        for (start, line) in super::lines(block).filter(|it| offset + it.0 as u64 >= data) {
            let doubt = if fields::is_blank(line) {
                self.hides_edge(line).then_some(COMMENT)
            } else if let Err(message) = self.add(line, numbering) {
                numbering.flaws.push((start as u64, Flaw::broken(message, line)));
                None
            } else {
                (line.trim_ascii_end() == self.dialect.header).then_some(HEADER)
            };
            if let Some(doubt) = doubt.filter(|doubt| !self.told.contains(doubt)) {
                doubts.push((start, *self.told.push_mut(doubt)));
            }
        }
        doubts
    }

    /// Whether a comment would be an edge from a name such as a hashtag. Between spaces, any two words would.
    fn hides_edge(&self, comment: &[u8]) -> bool {
        let Dialect { delimiter, columns, .. } = self.dialect;
        let fits = |row: fields::Fields<'_>| {
            (is_edge(&row) || row.len() == columns.count)
                && !row[..2].iter().all(|it| is_column_name(it))
        };
        delimiter != b' '
            && matches!(comment, [b'#' | b'%', next, ..] if !next.is_ascii_whitespace())
            && fields::split(comment, delimiter).is_ok_and(fits)
    }

    #[inline]
    fn add(&self, line: &[u8], numbering: &mut Numbering) -> Result<(), String> {
        let Dialect { delimiter, columns, .. } = self.dialect;
        let mut row = fields::split(line, delimiter)?;
        if row.len() == 1 && delimiter == b'\t' {
            row = fields::split(line, b' ')?;
        }
        let ends = row
            .get(columns.source)
            .zip(row.get(columns.target))
            .filter(|_| row.len() <= columns.count);
        let (source, target) = ends.ok_or_else(|| misshapen(line, row.len()))?;
        let weight =
            columns.weight.and_then(|column| row.get(column)).map_or(&b"1"[..], |field| field);
        let print = || {
            let weight = fields::weight(weight).filter(|&w| w >= 0.0 || !self.refuse_negative)?;
            Some((weight + 0.0).to_string())
        };
        let predicate = numbering.predicate(weight, print).ok_or_else(|| bad_weight(weight))?;
        let triple = [vertex(source, numbering)?, predicate, vertex(target, numbering)?];
        numbering.add(triple);
        Ok(())
    }
}

/// The number of the vertex that a field names.
#[inline]
pub fn vertex(field: &[u8], numbering: &mut Numbering) -> Result<u32, String> {
    let number = numbering.node(field, terms::hash(field), || name(field).ok());
    number.ok_or_else(|| name(field).err().unwrap_or_default().to_owned())
}

/// The printed form of the vertex that a field names.
pub fn name(field: &[u8]) -> Result<&str, &'static str> {
    let text = std::str::from_utf8(field).map_err(|_| NOT_UTF8)?;
    let text = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text);
    if text.is_empty() {
        Err("a vertex has no name; fill in the field, or remove the line")
    } else if text.contains('\r') {
        Err("a line ends in a bare carriage return; convert the file with `tr '\\r' '\\n'`")
    } else if text.contains(char::is_control) {
        Err(
            "a name has a control character; if the file is UTF-16 or binary, save it as UTF-8 text",
        )
    } else if text.starts_with('"') {
        Err("a name starts with a quote, as only literals may; remove the quote")
    } else {
        Ok(text)
    }
}

fn misshapen(line: &[u8], fields: usize) -> String {
    if let Err(problem) = name(
        &line
            .trim_ascii_end()
            .iter()
            .copied()
            .filter(|&b| b != b'\t' && b != b'"')
            .collect::<Vec<_>>(),
    ) {
        return problem.to_owned();
    }
    format!(
        "an edge is `source target [weight]`, but \"{}\" has {fields} field{}; \
         mend the line, name the columns in a header, or give the real format with --format",
        excerpt(String::from_utf8_lossy(line).trim()),
        if fields == 1 { "" } else { "s" }
    )
}

fn bad_weight(field: &[u8]) -> String {
    let text = excerpt(&String::from_utf8_lossy(field));
    match fields::weight(field) {
        Some(_) => format!("the weight {text} is negative; weights must be 0 or more"),
        None => format!(
            "the weight \"{text}\" is not a number; write it like 1234.5, or remove the third column"
        ),
    }
}
