//! Reads one worker's share of a plan.

use std::collections::BTreeMap;
use std::ops::Range;

use tripletide_engine::Batch;

use crate::numbering::Numbering;
use crate::plan::{Document, Syntax};
use crate::source::{Blocks, Source};
use crate::syntax::edges::{self, EdgeScanner};
use crate::syntax::names::NameList;
use crate::syntax::nested::Nested;
use crate::syntax::ntriples::Scanner;
use crate::{Filter, Format, InputError, Plan, Planner, Role};

/// A place in the inputs: a document, and an offset in it. Earlier places compare as less.
pub type Position = (usize, u64);

/// Gives the triples of one worker's share in batches.
pub struct Reader {
    plan: Plan,
    pipes: BTreeMap<usize, Source>,
    refuse_negative_weights: bool,
    /// What is left to read, the next part last.
    parts: Vec<(usize, Range<u64>)>,
    open: Option<Open>,
    numbering: Numbering,
    warnings: Vec<String>,
}

enum Open {
    Lines(Blocks, Box<Lines>),
    Nested(Nested),
}

enum Lines {
    Statements(Scanner),
    Edges(EdgeScanner),
    Names(NameList),
}

impl Reader {
    /// The reader for worker `worker` of `workers`. Worker 0 passes the planner that made `plan`.
    pub fn new(
        plan: Plan,
        planner: &mut Planner,
        filter: Filter,
        worker: usize,
        workers: usize,
    ) -> Self {
        let mut parts = plan.share(worker, workers);
        parts.reverse();
        Self {
            plan,
            pipes: std::mem::take(&mut planner.pipes),
            refuse_negative_weights: planner.weighted,
            parts,
            open: None,
            numbering: Numbering::new(filter),
            warnings: Vec::new(),
        }
    }

    /// The start of the part that is being read, or `None` when all is read.
    pub fn position(&self) -> Option<Position> {
        self.parts.last().map(|(document, range)| (*document, range.start))
    }

    /// The next batch. After an error, [`Self::position`] says which part it is in.
    pub fn next_batch(&mut self) -> Result<Batch, InputError> {
        while let Some((index, range)) =
            self.parts.last().cloned().filter(|_| !self.numbering.is_full())
        {
            let mut open = match self.open.take() {
                Some(open) => open,
                None => self.start(index, range)?,
            };
            let document = &self.plan.documents[index];
            let has_more = open.read(document, &mut self.numbering)?;
            if document.role == Role::Remove {
                self.numbering.mark(true);
            }
            if has_more {
                self.open = Some(open);
                continue;
            }
            if document.role == Role::Remove
                && matches!(open, Open::Nested(n) if n.parser.had_anonymous_nodes())
            {
                self.warnings.push(format!(
                    "{}: a blank node without a label matches no node of the graph, so its triples were not removed; name it as it prints",
                    document.name
                ));
            }
            self.parts.pop();
        }
        Ok(self.numbering.take(self.parts.is_empty()))
    }

    /// The filter with what it has seen, and the warnings of this worker.
    pub fn finish(self) -> (Filter, Vec<String>) {
        (self.numbering.filter, self.warnings)
    }

    fn start(&mut self, index: usize, range: Range<u64>) -> Result<Open, InputError> {
        let document = &self.plan.documents[index];
        let source = self.pipes.remove(&index).or_else(|| Source::open(&document.path).ok());
        let Some(mut source) = source.filter(|source| source.size == document.size) else {
            let message = "the file has changed, or is not there and the same on every host; give all the same file, and run again";
            return Err(InputError::new(&document.name, None, message));
        };
        let unreadable = |error| InputError::io(&document.name, &error);
        source.head().map_err(unreadable)?;
        self.numbering.forget();
        let lines = match &document.syntax {
            Syntax::Rdf(format) if !format.is_line_based() => {
                return Ok(Open::Nested(Nested::new(document, *format, source.into_bytes())?));
            }
            Syntax::Rdf(format) => Lines::Statements(Scanner::new(
                *format == Format::NQuads,
                document.scope,
                document.base.clone(),
                "mend the line, or give the file's real format with --format",
            )),
            Syntax::Edges(dialect) => Lines::Edges(EdgeScanner {
                dialect: dialect.clone(),
                refuse_negative: self.refuse_negative_weights,
            }),
            Syntax::Names(list) => Lines::Names(list.clone()),
        };
        let blocks = match document.seekable {
            true => Blocks::of_range(&document.path, range).map_err(unreadable)?,
            false => Blocks::of_stream(source.into_bytes()),
        };
        Ok(Open::Lines(blocks, Box::new(lines)))
    }
}

impl Open {
    /// Reads some more, and returns whether there may be more still.
    fn read(&mut self, document: &Document, numbering: &mut Numbering) -> Result<bool, InputError> {
        let (blocks, lines) = match self {
            Self::Nested(nested) => return nested.read(numbering),
            Self::Lines(blocks, lines) => (blocks, lines),
        };
        if !blocks.advance().map_err(|error| InputError::io(&document.name, &error))? {
            return Ok(false);
        }
        let scanned = match &mut **lines {
            Lines::Statements(scanner) => scanner.scan(blocks.block(), numbering),
            Lines::Edges(scanner) => scanner.scan(blocks.block(), blocks.offset(), numbering),
            Lines::Names(list) => list.scan(blocks.block(), blocks.offset(), |name| {
                let vertex = edges::vertex(name, numbering)?;
                numbering.add([vertex, Batch::NO_TERM, Batch::NO_TERM]);
                Ok(())
            }),
        };
        scanned.map_err(|fault| {
            InputError::new(&document.name, blocks.line_at(fault.offset), fault.message)
        })?;
        Ok(true)
    }
}
