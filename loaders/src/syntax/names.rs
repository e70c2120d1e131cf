//! Lists of vertices: one a line, in the first column.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::fields::{self, Fields};
use super::ntriples::print_literal;
use super::{edges, headers, lines};
use crate::source::{self, Blocks};
use crate::{InputError, InputOptions};

/// How to read a list of vertices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NameList {
    /// The delimiter of the header, and the offset behind the header.
    delimiter: Option<u8>,
    data: u64,
    /// Whether quotes are those of a literal, where they can be.
    has_literals: bool,
}

impl NameList {
    /// The layout of the list that starts with `head`. If spaces separate the fields of the
    /// `edges`, no name has one, and they do so here too.
    pub fn of(head: &[u8], edges: Option<u8>) -> Self {
        let leading: Vec<_> =
            lines(head).filter(|(_, line)| !fields::is_blank(line)).take(5).collect();
        let spaces = edges.filter(|&delimiter| {
            delimiter == b' ' && !head.iter().any(|byte| b",;".contains(byte))
        });
        let rows: Vec<_> = leading.iter().map(|it| row(it.1, spaces).unwrap_or_default()).collect();
        let lines: Vec<_> = leading.iter().map(|(_, line)| *line).collect();
        let Some((at, is_header)) = headers::of_list(&lines, &rows) else {
            return Self { delimiter: spaces, data: 0, has_literals: false };
        };
        let (offset, line) = leading[at];
        let delimiter = line.iter().copied().find(|byte| is_header && b"\t,;".contains(byte));
        let data = (offset + line.len()) as u64;
        Self { delimiter: delimiter.or(spaces), data, has_literals: false }
    }

    /// As [`Self::of`], for a list that may have literals. Below a header in quotes, those are the quotes of CSV.
    fn with_literals(head: &[u8]) -> Self {
        let first = lines(head).map(|(_, line)| line).find(|line| !fields::is_blank(line));
        match first.and_then(literal) {
            Some(word) if headers::is_column_name(word) => Self::of(head, None),
            Some(_) => Self { delimiter: None, data: 0, has_literals: true },
            None => Self { has_literals: true, ..Self::of(head, None) },
        }
    }

    /// Visits the first field of each line of the current block.
    pub fn scan(
        &self,
        blocks: &Blocks,
        mut visit: impl FnMut(&[u8]) -> Result<(), String>,
    ) -> Result<(), InputError> {
        for (start, line) in lines(blocks.block()) {
            if blocks.offset() + start as u64 >= self.data && !fields::is_blank(line) {
                let visited = match self.has_literals.then_some(line).and_then(literal) {
                    Some(literal) => visit(literal),
                    None => row(line, self.delimiter)
                        .map_err(String::from)
                        .and_then(|row| visit(row.first().map_or(&[], |name| name))),
                };
                visited.map_err(|message| blocks.error(start, message))?;
            }
        }
        Ok(())
    }
}

/// What stands before the first tab, if that is a literal and no IRI in quotes.
fn literal(line: &[u8]) -> Option<&[u8]> {
    let first = line.trim_ascii().split(|&byte| byte == b'\t').next()?;
    let is_iri = first.ends_with(b"\"") && headers::is_name(first);
    (first.starts_with(b"\"") && !is_iri && print_literal(first).is_some()).then_some(first)
}

/// Without a header, a name runs to a tab, a comma or a semicolon. An IRI may have the last two,
/// and runs to a tab or a space.
fn row(line: &[u8], delimiter: Option<u8>) -> Result<Fields<'_>, &'static str> {
    let line = line.trim_ascii_end();
    let is_iri = memchr::memmem::find(line, b"://").is_some() && !line.starts_with(b"\"");
    let found = b"\t,;".iter().copied().find(|delimiter| line.contains(delimiter));
    fields::split(line, delimiter.or(is_iri.then_some(b' ')).or(found).unwrap_or(b'\t'))
}

/// The names in the file at `path`, of which there must be at least one. With `literals`, those count too.
pub fn read_names(
    path: &Path,
    options: &InputOptions,
    literals: bool,
) -> Result<Vec<String>, InputError> {
    let ((head, mut blocks), mut names) = (source::open_list(path, options)?, Vec::new());
    let list = if literals { NameList::with_literals(&head) } else { NameList::of(&head, None) };
    while blocks.advance()? {
        list.scan(&blocks, |field| {
            let literal = (literals && field.starts_with(b"\"")).then(|| print_literal(field));
            names.push(literal.flatten().map_or_else(|| edges::name(field).map(String::from), Ok)?);
            Ok(())
        })?;
    }
    match names.is_empty() {
        true => {
            Err(InputError::new(&blocks.name, None, "the list has no vertex; put one on each line"))
        }
        false => Ok(names),
    }
}
