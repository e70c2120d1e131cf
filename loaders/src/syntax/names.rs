//! Lists of vertices: one a line, in the first column.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{dialect, edges, fields, lines};
use crate::InputError;
use crate::error::Fault;
use crate::source::{self, Blocks, Source};

/// How to read a list of vertices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NameList {
    /// The delimiter of the header, and the offset behind the header.
    delimiter: Option<u8>,
    data: u64,
}

impl NameList {
    /// The layout of the list that starts with `head`. If spaces separate the fields of the
    /// `edges`, no name has one, and they do so here too.
    pub fn of(head: &[u8], edges: Option<u8>) -> Self {
        let leading: Vec<_> =
            lines(head).filter(|(_, line)| !fields::is_blank(line)).take(2).collect();
        let spaces = edges.filter(|&delimiter| {
            delimiter == b' ' && !head.iter().any(|byte| b",;".contains(byte))
        });
        let is_heading =
            |line| first(line, spaces).is_ok_and(|name| dialect::is_column_name(&name));
        match leading[..] {
            [(offset, line), ref next @ ..]
                if is_heading(line) && !next.iter().any(|n| is_heading(n.1)) =>
            {
                Self {
                    delimiter: line.iter().copied().find(|byte| b"\t,;".contains(byte)).or(spaces),
                    data: (offset + line.len()) as u64,
                }
            }
            _ => Self { delimiter: spaces, data: 0 },
        }
    }

    /// Visits the first field of each line of a block that starts at `offset` in its file.
    pub fn scan(
        &self,
        block: &[u8],
        offset: u64,
        mut visit: impl FnMut(&[u8]) -> Result<(), String>,
    ) -> Result<(), Fault> {
        for (start, line) in lines(block) {
            if offset + start as u64 >= self.data && !fields::is_blank(line) {
                let name = first(line, self.delimiter).map_err(String::from);
                name.and_then(|name| visit(&name))
                    .map_err(|message| Fault { offset: start, message })?;
            }
        }
        Ok(())
    }
}

/// Without a header, a name runs to a tab, a comma or a semicolon. An IRI may have the last two,
/// and runs to a tab or a space.
fn first(line: &[u8], delimiter: Option<u8>) -> Result<Vec<u8>, &'static str> {
    let line = line.trim_ascii_end();
    let is_iri = memchr::memmem::find(line, b"://").is_some() && !line.starts_with(b"\"");
    let found = b"\t,;".iter().copied().find(|delimiter| line.contains(delimiter));
    let delimiter = delimiter.or(is_iri.then_some(b' ')).or(found).unwrap_or(b'\t');
    Ok(fields::split(line, delimiter)?.first().map(|name| name.to_vec()).unwrap_or_default())
}

/// The names in the file at `path`, of which there must be at least one.
pub fn read_names(path: &Path) -> Result<Vec<String>, InputError> {
    let (file, mut names) = (source::name(path), Vec::new());
    let (mut source, unreadable) = (Source::open(path)?, |error| InputError::io(&file, &error));
    let list = NameList::of(&source.head().map_err(unreadable)?, None);
    let mut blocks = Blocks::of_stream(source.bytes);
    while blocks.advance().map_err(unreadable)? {
        let add = |field: &[u8]| {
            edges::name(field).map(|name| names.push(name.to_owned())).map_err(String::from)
        };
        list.scan(blocks.block(), blocks.offset(), add)
            .map_err(|fault| InputError::new(&file, blocks.line_at(fault.offset), fault.message))?;
    }
    match names.is_empty() {
        true => Err(InputError::new(&file, None, "the list has no vertex; put one on each line")),
        false => Ok(names),
    }
}
