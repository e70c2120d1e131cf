//! RDF Patch: rows that add and delete triples, in transactions.

use std::path::Path;

use memchr::memchr;
use tripletide_engine::Batch;

use super::Rules;
use super::blanks::Scope;
use super::ntriples::{Scanner, Shape};
use crate::error::excerpt;
use crate::numbering::Numbering;
use crate::source::{Blocks, Source};
use crate::{Filter, InputError, InputOptions, Ledger, storage};

const REMEDY: &str = "write its terms as in N-Triples, with full IRIs and no prefixed names";

/// Reads a patch, one committed transaction at a time.
pub struct PatchReader {
    blocks: Blocks,
    /// The offset of the next row in the current block.
    next: usize,
    scanner: Scanner,
    numbering: Numbering,
    ledger: Ledger,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Between,
    /// After rows that stand in no transaction.
    Loose,
    InTransaction,
}

impl PatchReader {
    /// Opens the patch at `path`, or standard input for `-`.
    pub fn open(
        path: &Path,
        options: &InputOptions,
        filter: Filter,
        ledger: Ledger,
    ) -> Result<Self, InputError> {
        let base = options.base.clone().unwrap_or_default();
        let rules = Rules { base, scope: Scope::PRINTED, strict: options.strict };
        Ok(Self {
            blocks: Blocks::of_stream(storage::name(path), Source::open(path, options)?.bytes),
            next: 0,
            scanner: Scanner::new(Shape::Quad, rules, REMEDY),
            numbering: Numbering::new(filter),
            ledger,
        })
    }

    /// The filter with what it has seen, and the flaws of the patch.
    pub fn finish(self) -> (Filter, Ledger) {
        (self.numbering.filter, self.ledger)
    }

    /// The next committed transaction, or the next run of rows outside any. It is returned as soon
    /// as its last row has arrived.
    pub fn next_batch(&mut self) -> Result<Option<Batch>, InputError> {
        let mut state = State::Between;
        while self.has_row()? {
            let (block, start) = (self.blocks.block(), self.next);
            let end = memchr(b'\n', &block[start..]).map_or(block.len(), |at| start + at + 1);
            let row = block[start..end].trim_ascii();
            let code = row.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
            let (code, rest) = (&row[..code], row[code..].trim_ascii_start());
            let is_bare = matches!(rest, [] | [b'#', ..])
                || matches!(rest.strip_prefix(b".").map(<[u8]>::trim_ascii), Some([] | [b'#', ..]));
            match (code, state) {
                (b"A" | b"D", _) if !is_bare => {
                    self.scanner.scan(&unbracket_blank_nodes(rest), &mut self.numbering);
                    for (_, flaw) in self.numbering.flaws.drain(..) {
                        self.blocks.note(&mut self.ledger, 0, start, flaw)?;
                    }
                    self.numbering.mark(code == b"D");
                    state = if state == State::Between { State::Loose } else { state };
                }
                (b"TX", State::Loose) => break,
                (b"TX", State::Between) if is_bare => state = State::InTransaction,
                (b"TC", State::InTransaction) if is_bare => {
                    self.next = end;
                    return Ok(Some(self.numbering.take(true)));
                }
                (b"TA", State::InTransaction) if is_bare => {
                    self.numbering.take(true);
                    state = State::Between;
                }
                (b"TX", _) if is_bare => {
                    return Err(self.error(
                        "a transaction starts inside another; end the first with `TC .` or `TA .`",
                    ));
                }
                (b"TC" | b"TA", _) if is_bare => {
                    return Err(self.error("no transaction is open; start one with `TX .`"));
                }
                // Headers and prefixes say nothing about triples.
                (b"H" | b"PA" | b"PD", _) => {}
                (b"", _) if is_bare => {}
                _ => {
                    let row = excerpt(&String::from_utf8_lossy(row));
                    return Err(self.error(format!(
                        "\"{row}\" is no row of an RDF Patch; start it with A or D, or give a file of triples with --add"
                    )));
                }
            }
            self.next = end;
        }
        match state {
            State::Between => Ok(None),
            State::Loose => Ok(Some(self.numbering.take(true))),
            State::InTransaction => {
                let last = self.blocks.line_at(0).map(|line| (line - 1).max(1));
                Err(InputError::new(
                    &self.blocks.name,
                    last,
                    "the patch ends inside a transaction, so it may be truncated; end it with `TC .`",
                ))
            }
        }
    }

    fn has_row(&mut self) -> Result<bool, InputError> {
        if self.next < self.blocks.block().len() {
            return Ok(true);
        }
        self.next = 0;
        self.blocks.advance()
    }

    fn error(&self, message: impl Into<String>) -> InputError {
        self.blocks.error(self.next, message)
    }
}

/// Rewrites `<_:label>`, which is how patches often spell a blank node, outside literals.
fn unbracket_blank_nodes(mut rest: &[u8]) -> Vec<u8> {
    let mut statement = Vec::with_capacity(rest.len());
    while let Some(at) = memchr::memchr2(b'<', b'"', rest) {
        let inside = &rest[at + 1..];
        let closing = if rest[at] == b'<' {
            memchr(b'>', inside)
        } else {
            super::plain::closing_quote(inside)
        };
        let Some(length) = closing else { break };
        if rest[at..].starts_with(b"<_:") {
            statement.extend([&rest[..at], &inside[..length], b" "].concat());
        } else {
            statement.extend_from_slice(&rest[..at + length + 2]);
        }
        rest = &inside[length + 1..];
    }
    statement.extend_from_slice(rest);
    statement
}
