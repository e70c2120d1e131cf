//! Divides one Turtle file among the workers.
//!
//! What a statement means depends on all that comes before it. So the division is a guess: a part
//! starts behind a line that ends in a dot, with the prefixes of all earlier lines that look like
//! directives. The parser of each part then checks that it ends between two statements, with the prefixes
//! that the next part has assumed. If one does not, a single worker reads the file again.

use std::io;
use std::ops::Range;
use std::path::Path;

use memchr::memchr;
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::bytes::places;

use super::lines;
use crate::InputError;
use crate::source::{Blocks, count_lines};

/// What a worker has found in the lines of its part.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Survey {
    range: Range<u64>,
    lines: u64,
    directives: Vec<u8>,
}

/// What the parser of one part must know.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub range: Range<u64>,
    pub first_line: u64,
    /// How many bytes of the file's directives precede the part, and how many the next part, if there is one.
    pub before: usize,
    pub through: Option<usize>,
}

/// The parts of a file, one for each worker.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Division {
    pub parts: Vec<Part>,
    pub directives: Vec<u8>,
}

impl Survey {
    /// Surveys the part that corresponds to the bytes `share` of a file of `size` bytes. `None` if the
    /// file cannot be read, which the parser will report.
    pub fn of(path: &Path, share: Range<u64>, size: u64) -> Option<Self> {
        let start = |from| if from == 0 { Some(0) } else { next_statement(path, from..size).ok() };
        let mut survey = Self { range: start(share.start)?..start(share.end)?, ..Self::default() };
        let mut blocks = Blocks::of_range(path, survey.range.clone()).ok()?;
        while blocks.advance().ok()? {
            let block = blocks.block();
            survey.lines += count_lines(block);
            for start in candidates(block) {
                let line = &block[start..]
                    [..memchr(b'\n', &block[start..]).unwrap_or(block.len() - start)];
                if is_directive(line) {
                    survey.directives.extend([line, b"\n"].concat());
                }
            }
        }
        Some(survey)
    }
}

/// The offsets of the lines in `block` that start as a directive does, and of the last few.
fn candidates(block: &[u8]) -> impl Iterator<Item = usize> {
    let (chunks, tail) = block.as_chunks();
    let mut carry = 1;
    let masks = chunks.iter().map(move |chunk| {
        let ends = places(*b"\n", chunk);
        (ends << 1 | std::mem::replace(&mut carry, ends >> 63)) & places(*b"@PpBb", chunk)
    });
    let ones = |(number, mask): (usize, u64)| {
        let rests = std::iter::successors(Some(mask), |rest| Some(rest & rest.wrapping_sub(1)));
        rests
            .take_while(|&rest| rest != 0)
            .map(move |rest| 64 * number + rest.trailing_zeros() as usize)
    };
    let last =
        (block.len() - tail.len()..block.len()).filter(|&at| at == 0 || block[at - 1] == b'\n');
    masks.enumerate().flat_map(ones).chain(last)
}

fn is_directive(line: &[u8]) -> bool {
    let starts_with =
        |word: &[u8]| line.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word));
    match line.first() {
        Some(b'@') => true,
        Some(b'P' | b'p') => starts_with(b"prefix ") || starts_with(b"prefix\t"),
        Some(b'B' | b'b') => starts_with(b"base ") || starts_with(b"base\t"),
        _ => false,
    }
}

/// The offset behind the first line in `range` that seems to end a statement, or else the end of the range.
fn next_statement(path: &Path, range: Range<u64>) -> Result<u64, InputError> {
    let unreadable = |error: io::Error| InputError::at(path, &error);
    let mut blocks = Blocks::of_range(path, range.clone()).map_err(unreadable)?;
    while blocks.advance()? {
        for (at, line) in lines(blocks.block()) {
            // A sentence in a long string or a comment has a letter before its full stop.
            if let [.., b' ' | b'\t' | b'>' | b'"' | b']', b'.'] = line.trim_ascii_end() {
                return Ok(range.end.min(blocks.offset() + (at + line.len() + 1) as u64));
            }
        }
    }
    Ok(range.end)
}

impl Division {
    /// `surveys` are those of all workers, in order.
    pub fn of<'s>(surveys: impl Iterator<Item = &'s Survey>, size: u64) -> Self {
        let mut division = Self::default();
        let mut first_line = 1;
        for Survey { range, lines, directives } in surveys {
            let before = division.directives.len();
            division.directives.extend(directives);
            let through = (range.end < size).then_some(division.directives.len());
            division.parts.push(Part { range: range.clone(), first_line, before, through });
            first_line += lines;
        }
        division
    }
}
