//! The statements of a patch's `A` and `D` rows.
//!
//! The plain rule: scan each as its row comes. Here they gather in parcels, since the scanner is
//! faster on many lines at once, and in a large transaction other threads scan the full ones.

use std::collections::{BTreeMap, VecDeque};
use std::thread::JoinHandle;

use memchr::memchr_iter;
use tripletide_engine::Batch;

use super::{Intake, spelling};
use crate::InputError;
use crate::error::UNENDED;
use crate::flaws::Flaw;
use crate::numbering::Numbering;
use crate::source::count_lines;
use crate::syntax::ntriples::{Scanner, Shape};

const REMEDY: &str =
    "write its terms as in N-Triples, with full IRIs or prefixes that a PA row declares";
/// The bytes of a full parcel. Tests run unoptimised, and fill many.
const PARCEL: usize = if cfg!(debug_assertions) { 1 << 10 } else { 1 << 22 };

/// Statements as lines of N-Quads.
#[derive(Default)]
struct Parcel {
    text: Vec<u8>,
    runs: Vec<Run>,
}

/// Rows of one kind that follow each other in the patch.
struct Run {
    /// Where they end in the text, and the line that comes after them.
    end: usize,
    next_line: u64,
    rows: u64,
    is_removal: bool,
}

/// What a thread scans with, and keeps from parcel to parcel.
struct Helper {
    scanner: Scanner,
    numbering: Numbering,
    /// For each of its numbers, that of the epoch's batch.
    numbers: Vec<u32>,
    parcel: Parcel,
}

/// Each flaw with its line.
type Flaws = Vec<(u64, Flaw)>;

pub struct Statements {
    name: String,
    scanner: Scanner,
    parcel: Parcel,
    /// In the order of their parcels.
    busy: VecDeque<JoinHandle<(Helper, Batch, Flaws)>>,
    /// The line of a last row that has no end.
    pub unended: Option<u64>,
}

impl Statements {
    /// For the patch that messages call `name`.
    pub fn new(name: String, intake: &Intake) -> Self {
        let (parcel, busy, unended) = Default::default();
        Self { name, scanner: scanner(intake), parcel, busy, unended }
    }

    /// Takes the statement of a row. An error is that of an earlier one.
    #[inline]
    pub fn push(
        &mut self,
        (statement, line, is_removal): (&[u8], u64, bool),
        prefixes: &BTreeMap<String, String>,
        intake: &mut Intake,
    ) -> Result<(), InputError> {
        let Parcel { text, runs } = &mut self.parcel;
        let is_in_brackets = |at: usize| statement[..at].ends_with(b"<");
        match prefixes.is_empty() && !memchr_iter(b'_', statement).any(is_in_brackets) {
            true => text.extend_from_slice(statement),
            false => spelling::as_nquads(statement, prefixes, text),
        }
        text.push(b'\n');
        let joined = runs.pop_if(|run| (run.next_line, run.is_removal) == (line, is_removal));
        let rows = joined.map_or(0, |run| run.rows) + 1;
        runs.push(Run { end: text.len(), next_line: line + 1, rows, is_removal });
        match text.len() < PARCEL {
            true => Ok(()),
            false if intake.threads > 1 => self.hand_over(intake),
            false => self.flush(intake),
        }
    }

    /// Has all statements so far in the batch, or fails for the first that is broken.
    pub fn flush(&mut self, intake: &mut Intake) -> Result<(), InputError> {
        while self.collect(intake)?.is_some() {}
        let flaws = self.parcel.scan(&mut self.scanner, &mut intake.numbering);
        self.note(flaws, intake)
    }

    fn hand_over(&mut self, intake: &mut Intake) -> Result<(), InputError> {
        let rested = if self.busy.len() < intake.threads { None } else { self.collect(intake)? };
        let mut helper = rested.unwrap_or_else(|| Helper {
            scanner: scanner(intake),
            numbering: Numbering::new(intake.numbering.filter.clone()),
            numbers: Vec::new(),
            parcel: Parcel::default(),
        });
        std::mem::swap(&mut helper.parcel, &mut self.parcel);
        let thread = std::thread::Builder::new().spawn(move || {
            let flaws = helper.parcel.scan(&mut helper.scanner, &mut helper.numbering);
            let batch = helper.numbering.take(false);
            (helper, batch, flaws)
        });
        self.busy.push_back(thread.map_err(|error| InputError::io(&self.name, &error))?);
        Ok(())
    }

    /// Adds the earliest parcel that a helper has to the batch, and returns that helper.
    fn collect(&mut self, intake: &mut Intake) -> Result<Option<Helper>, InputError> {
        let Some(thread) = self.busy.pop_front() else { return Ok(None) };
        let (mut helper, batch, flaws) =
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        intake.numbering.append(&batch, &mut helper.numbers);
        helper.numbering.reuse(batch);
        intake.numbering.filter.learn_from(&helper.numbering.filter);
        self.note(flaws, intake).map(|()| Some(helper))
    }

    /// After an error no statement is left, so that no later one is blamed.
    fn note(&mut self, flaws: Flaws, intake: &mut Intake) -> Result<(), InputError> {
        let noted = flaws.into_iter().try_for_each(|(line, flaw)| match flaw {
            Flaw::Broken { message, .. } if self.unended == Some(line) => {
                Err(InputError::new(&self.name, Some(line), format!("{UNENDED}: {message}")))
            }
            flaw => intake.ledger.note((0, &self.name), || Some(line), flaw),
        });
        noted.inspect_err(|_| (self.parcel, self.busy) = Default::default())
    }
}

fn scanner(intake: &Intake) -> Scanner {
    Scanner::new(Shape::Quad, intake.rules(), REMEDY).of_rewritten_lines()
}

impl Parcel {
    /// Leaves it empty.
    fn scan(&mut self, scanner: &mut Scanner, numbering: &mut Numbering) -> Flaws {
        let (mut flaws, mut start) = (Flaws::new(), 0);
        for Run { end, next_line, rows, is_removal } in self.runs.drain(..) {
            let text = &self.text[std::mem::replace(&mut start, end)..end];
            scanner.scan(text, numbering);
            numbering.mark(is_removal);
            let (mut line, mut counted) = (next_line - rows, 0);
            for (offset, mut flaw) in numbering.flaws.drain(..) {
                if let Flaw::Broken { statement, .. } = &mut flaw {
                    statement.insert_str(0, if is_removal { "D " } else { "A " });
                }
                line += count_lines(&text[counted..offset as usize]);
                counted = offset as usize;
                flaws.push((line, flaw));
            }
        }
        self.text.clear();
        flaws
    }
}
