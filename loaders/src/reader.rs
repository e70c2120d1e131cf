//! Reads one worker's share of a plan.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{ErrorKind, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::{self, TextList};
use tripletide_engine::runtime::Batch;

use crate::encoder::Encoder;
use crate::plan::Syntax;
use crate::source::{Blocks, Counted, Digest, Source};
use crate::syntax::blanks::shift;
use crate::syntax::nested::Nested;
use crate::syntax::ntriples::Scanner;
use crate::syntax::table::edges::{self, EdgeScanner};
use crate::syntax::table::folder::Tables;
use crate::syntax::table::lists::List;
use crate::syntax::table::matrix_market::Matrix;
use crate::syntax::table::records::Records;
use crate::syntax::table::roles::Layout;
use crate::syntax::table::rows::Rows;
use crate::syntax::table::sums::Summand;
use crate::{Diagnostics, Filter, InputError, InputOptions, Plan, Planner, Role, storage};

/// A position in the inputs: a document index and a byte offset. Positions sort in input order.
pub type Position = (usize, u64);

/// What reading has revealed about the documents of a plan, which are identified by their index.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Findings {
    pub(crate) with_blank_nodes: BTreeSet<usize>,
    /// The content hash of each document that a single worker read from start to end.
    pub(crate) contents: Vec<(usize, String)>,
    /// The number of broken statements that were skipped.
    pub skipped: u64,
}

impl FromIterator<Self> for Findings {
    fn from_iter<I: IntoIterator<Item = Self>>(shares: I) -> Self {
        let mut all = Self::default();
        for share in shares {
            all.with_blank_nodes.extend(share.with_blank_nodes);
            all.contents.extend(share.contents);
            all.skipped += share.skipped;
        }
        all
    }
}

/// Reads the triples of one worker's share of a plan, in batches.
pub struct Reader {
    plan: Plan,
    options: InputOptions,
    pipes: BTreeMap<usize, Source>,
    /// The parts left to read, as a stack with the next part on top.
    parts: Vec<(usize, Range<u64>)>,
    open: Option<OpenPart>,
    encoder: Encoder,
    /// The outcome of reading the open part, once it has ended.
    ending: Option<Result<(), InputError>>,
    diagnostics: Diagnostics,
    warnings: Vec<InputError>,
    /// Progress in stored bytes: `done` for the finished parts, `consumed` for the open stream.
    done: u64,
    consumed: Arc<AtomicU64>,
    /// The running hash of the open part, if that part is a whole stream.
    digest: Option<Digest>,
    findings: Findings,
    /// For each part of a divided Turtle file: the document, the number of nodes without a label, and
    /// the triples that wait for the numbers of the earlier parts.
    unlabelled: Vec<(usize, usize, Batch)>,
}

/// The parser of the part that is being read.
enum OpenPart {
    Lines(Blocks, Box<Lines>),
    Nested(Nested),
    Tables(Box<Tables>),
    Rows(Box<Rows>),
    Matrix(Box<Matrix>),
}

/// The scanner for a line-based format.
enum Lines {
    Statements(Scanner),
    Edges(EdgeScanner),
    /// A vertex list, with the prefixes that the inputs declare.
    Names(List, BTreeMap<String, String>),
}

impl Reader {
    /// The reader for worker `worker` of `workers`. Worker 0 passes the planner that made `plan`.
    pub fn new(
        plan: Plan,
        planner: &mut Planner,
        filter: Filter,
        diagnostics: Diagnostics,
        worker: usize,
        workers: usize,
    ) -> Self {
        let mut parts = plan.share(worker, workers);
        parts.reverse();
        let files = planner.draft.files.iter_mut().enumerate();
        let pipes =
            files.filter_map(|(index, file)| Some((index, file.input.pipe.take()?))).collect();
        let mut encoder = Encoder::new(filter);
        encoder.skips_literals = plan.skips_literals;
        Self {
            plan,
            unlabelled: Vec::new(),
            options: planner.options.clone(),
            diagnostics,
            done: 0,
            consumed: Arc::default(),
            digest: None,
            findings: Findings::default(),
            pipes,
            parts,
            open: None,
            encoder,
            ending: None,
            warnings: Vec::new(),
        }
    }

    /// The start of the part that is being read, or `None` when everything has been read.
    pub fn position(&self) -> Option<Position> {
        self.parts.last().map(|(document, range)| (*document, range.start))
    }

    /// How many stored bytes of this worker's share have been read.
    pub fn progress(&self) -> u64 {
        self.done
            + match (&self.open, self.parts.last()) {
                (Some(OpenPart::Lines(blocks, _)), Some((index, range)))
                    if self.plan.documents[*index].seekable =>
                {
                    blocks.offset() - range.start
                }
                _ => self.consumed.load(Ordering::Relaxed),
            }
    }

    /// Reads a little of the next batch, and returns whether it could. Calling this does not change
    /// the batches. A pipe is never read ahead, since it may block for a long time.
    pub fn read_ahead(&mut self) -> bool {
        let can = self.open.is_some()
            && self.position().is_some_and(|(index, _)| self.plan.documents[index].size.is_some())
            && self.ending.is_none()
            && !self.encoder.is_full();
        if can {
            self.read();
        }
        can
    }

    /// Replaces `batch` with the next one. An error ends the reading, and [`Self::position`] then
    /// identifies the part that failed.
    pub fn advance(&mut self, batch: &mut Batch) -> Result<(), InputError> {
        let removes_everywhere = self.removes_everywhere();
        while (self.ending.is_some() || !self.encoder.is_full())
            && self.removes_everywhere() == removes_everywhere
        {
            let Some((index, range)) = self.parts.last().cloned() else { break };
            if self.open.is_none() {
                self.open = Some(self.start(index, range.clone())?);
            }
            let Some(ending) = self.ending.take() else {
                self.read();
                continue;
            };
            let mut open = self.open.take();
            let document = &self.plan.documents[index];
            ending.and_then(|()| document.check_stamp())?;
            if document.rules.scope.quoting
                && matches!(&open, Some(OpenPart::Nested(n)) if n.parser.had_anonymous_nodes())
            {
                let warning = "a blank node without a label matches no node of the graph, so its triples were not removed; name it as it prints";
                self.warnings.push(InputError::new(&document.name, None, warning));
            }
            if let Some(OpenPart::Nested(nested)) = &mut open
                && let Some((count, held)) = nested.parser.take_unlabelled()
            {
                let batch = held.map(|mut held| {
                    self.encoder.filter.learn_from(&held.filter);
                    self.encoder.had_blank_node |= held.had_blank_node;
                    held.take(true)
                });
                self.unlabelled.push((index, count, batch.unwrap_or_default()));
            }
            if std::mem::take(&mut self.encoder.had_blank_node) {
                self.findings.with_blank_nodes.insert(index);
            }
            self.findings
                .contents
                .extend(self.digest.take().map(|digest| (index, digest.finish())));
            let consumed = std::mem::take(&mut self.consumed).load(Ordering::Relaxed);
            self.done += document.size.map_or(consumed, |_| range.end - range.start);
            self.parts.pop();
        }
        let next = Batch { removes_everywhere, ..self.encoder.take(self.parts.is_empty()) };
        self.encoder.reuse(std::mem::replace(batch, next));
        Ok(())
    }

    fn removes_everywhere(&self) -> bool {
        self.parts.last().is_some_and(|(index, _)| self.plan.documents[*index].removes_everywhere)
    }

    /// The document and the number of nodes without a label, for each part of a divided Turtle file that
    /// was read. The flag says whether any triples are [held back](Self::take_held).
    pub fn unlabelled(&self) -> (Vec<(usize, usize)>, bool) {
        let counts =
            self.unlabelled.iter().map(|&(document, count, _)| (document, count)).collect();
        (counts, self.unlabelled.iter().any(|(.., batch)| !batch.triples.is_empty()))
    }

    /// The triples that were held back, given the [counts](Self::unlabelled) of all `earlier` workers.
    pub fn take_held(&mut self, earlier: &[(usize, usize)]) -> Vec<Batch> {
        let numbered = |(document, _, batch): (usize, usize, Batch)| {
            let earlier = earlier.iter().filter(|it| it.0 == document).map(|it| it.1).sum();
            let mut terms = TextList::default();
            batch.terms.strings().for_each(|term| terms.push(shift(term, earlier).as_bytes()));
            Batch { terms, ..batch }
        };
        self.unlabelled.drain(..).map(numbered).collect()
    }

    /// Takes the rows whose weights are to be summed.
    pub fn take_summands(&mut self) -> Vec<Summand> {
        std::mem::take(&mut self.encoder.summands)
    }

    /// Returns this worker's filter (with the predicates it has seen), parse errors, warnings and
    /// findings.
    pub fn finish(mut self) -> (Filter, Diagnostics, Vec<InputError>, Findings) {
        self.findings.skipped = self.diagnostics.skipped();
        (self.encoder.filter, self.diagnostics, self.warnings, self.findings)
    }

    /// Reads some more of the open part.
    fn read(&mut self) {
        let (Some(open), Some(&(index, _))) = (&mut self.open, self.parts.last()) else { return };
        let read = open.read(index, &mut self.encoder, &mut self.diagnostics, &mut self.warnings);
        self.ending = match read {
            Ok(true) => None,
            ended => Some(ended.map(drop)),
        };
        if self.plan.documents[index].role == Role::Remove {
            self.encoder.mark(true);
        }
    }

    /// Opens the byte `range` of document `index`, and checks that the file is the one planned.
    fn start(&mut self, index: usize, range: Range<u64>) -> Result<OpenPart, InputError> {
        let document = &self.plan.documents[index];
        let unreadable = |error| InputError::io(&document.name, &error);
        let mut source = || {
            let open = || Source::try_open(&document.path, &self.options);
            let mut source = match self.pipes.remove(&index).map_or_else(open, Ok) {
                Ok(source) if source.size == document.size => source,
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(unreadable(error)),
                _ => return Err(document.differs()),
            };
            self.consumed = Arc::clone(&source.consumed);
            let head = xxhash_rust::xxh3::xxh3_64(&source.head().map_err(unreadable)?);
            let is_same = source.size.is_none() || head == document.head;
            if !document.seekable {
                source.bytes = self.digest.insert(Digest::default()).watch(source.bytes);
            }
            is_same.then_some(source).ok_or_else(|| document.differs())
        };
        self.encoder.forget();
        let lines = match &document.syntax {
            Syntax::Nested(_)
                if let Some(part) = document.division.parts.iter().find(|it| it.range == range) =>
            {
                source()?;
                let bytes = storage::open(&document.path, range.start).map_err(unreadable)?.0;
                self.consumed = Arc::default();
                let bytes = Counted(
                    Box::new(bytes.take(range.end - range.start)),
                    Arc::clone(&self.consumed),
                );
                return Nested::of_part(document, part, Box::new(bytes), &mut self.encoder)
                    .map(OpenPart::Nested);
            }
            Syntax::Nested(format) => {
                return Nested::new(document, *format, source()?.into_bytes())
                    .map(OpenPart::Nested);
            }
            Syntax::Tables => {
                let tables = Tables::open(&document.path, document.rules.scope, document.usage)?;
                return Ok(OpenPart::Tables(Box::new(tables)));
            }
            Syntax::Parquet(layout) => {
                let rows = Rows::of_parquet(document, layout, &self.options)?;
                return Ok(OpenPart::Rows(Box::new(rows)));
            }
            Syntax::Matrix(table, sizes) => {
                let blocks = Blocks::of_stream(document.name.clone(), source()?.into_bytes());
                return Ok(OpenPart::Matrix(Box::new(Matrix::new(
                    blocks,
                    table.clone(),
                    *sizes,
                    document.usage,
                ))));
            }
            Syntax::Lines(shape) => Lines::Statements(Scanner::new(
                *shape,
                document.rules.clone(),
                "fix the line, name the file's real format with --format",
            )),
            Syntax::Table(table) => match &table.layout {
                Layout::Edges(columns) => {
                    Lines::Edges(EdgeScanner::new(table.dialect.clone(), *columns, document.usage))
                }
                Layout::Records { id, names, .. } => {
                    let records = Records::new(*id, names, document, table.dialect.delimiter);
                    let blocks = Blocks::of_stream(document.name.clone(), source()?.into_bytes());
                    return Ok(OpenPart::Rows(Box::new(Rows::TextRecords(
                        blocks,
                        table.dialect.clone(),
                        records,
                    ))));
                }
            },
            Syntax::Names(list) => {
                let declared = self.plan.documents.iter().flat_map(|it| &it.prefixes);
                Lines::Names(list.clone(), declared.rev().cloned().collect())
            }
        };
        let blocks = match (source()?, document.seekable) {
            (_, true) => Blocks::of_range(&document.path, range).map_err(unreadable)?,
            (source, false) => Blocks::of_stream(document.name.clone(), source.into_bytes()),
        };
        Ok(OpenPart::Lines(blocks, Box::new(lines)))
    }
}

impl OpenPart {
    /// Reads some more of document `index`, and returns whether more may follow.
    fn read(
        &mut self,
        index: usize,
        encoder: &mut Encoder,
        diagnostics: &mut Diagnostics,
        warnings: &mut Vec<InputError>,
    ) -> Result<bool, InputError> {
        let (blocks, lines) = match self {
            Self::Nested(nested) => return nested.read(index, encoder, diagnostics),
            Self::Tables(tables) => return tables.read(encoder),
            Self::Rows(rows) => return rows.read(index, encoder, diagnostics, warnings),
            Self::Matrix(matrix) => return matrix.read(index, encoder, diagnostics),
            Self::Lines(blocks, lines) => (blocks, lines),
        };
        if !blocks.advance()? {
            return Ok(false);
        }
        match &mut **lines {
            Lines::Statements(scanner) => scanner.scan(blocks.block(), encoder),
            Lines::Edges(scanner) => scanner.scan(blocks, encoder),
            Lines::Names(list, prefixes) => list.scan(blocks, |name, _| {
                let text = std::str::from_utf8(name).ok().filter(|_| !prefixes.is_empty());
                let full = text.map(|text| dictionary::expand(prefixes, text));
                edges::vertex(full.as_ref().map_or(name, String::as_bytes), encoder)
                    .map(|vertex| encoder.declare(vertex))
            })?,
        }
        for (offset, parse_error) in encoder.parse_errors.drain(..) {
            blocks.note(diagnostics, index, offset as usize, parse_error)?;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Purpose, Retention};

    #[test]
    fn numbers_mean_the_same_terms_after_literals_are_forgotten() {
        let triple =
            |n: usize| [format!("u:{}", n / 9), format!("u:p{}", n % 3), format!("\"{n:0200}\"")];
        let lines = (0..90_000).map(triple).map(|[s, p, o]| format!("<{s}> <{p}> {o} .\n"));
        let folder = tempfile::tempdir().unwrap();
        let lines = lines.collect::<String>();
        for (name, head) in [("g.nt", ""), ("g.ttl", "@prefix e: <u:> .\n")] {
            let path = folder.path().join(name);
            std::fs::write(&path, head.to_owned() + &lines).unwrap();
            let mut planner = Planner::new(InputOptions::default(), Retention::None, false);
            let plan = planner.plan(&[(path, Role::Add)], Purpose::Origin).unwrap();
            let filter = Default::default();
            let diagnostics = Default::default();
            let mut batch = Default::default();
            let mut reader = Reader::new(plan, &mut planner, filter, diagnostics, 0, 1);
            let mut terms = Vec::new();
            let mut read = Vec::new();
            let mut fresh_starts = 0;
            while reader.position().is_some() {
                reader.advance(&mut batch).unwrap();
                fresh_starts += usize::from(batch.first_term == 0);
                terms.truncate(batch.first_term as usize);
                terms.extend(batch.terms.strings().map(String::from));
                read.extend(batch.triples.iter().map(|it| it.map(|n| terms[n as usize].clone())));
            }
            assert!(fresh_starts > 1 && read.into_iter().eq((0..90_000).map(triple)), "{name}");
        }
    }

    #[test]
    fn reading_ahead_changes_no_batch_and_no_error() {
        let folder = tempfile::tempdir().unwrap();
        let edges = |count: u32| (0..count).map(|n| format!("{} {}\n", n % 900, n % 7));
        let files = [(Role::Remove, 1_100_000, ""), (Role::Add, 600_000, "1 2 heavy\n")];
        let files = files.map(|(role, count, last)| {
            let path = folder.path().join(format!("{count}.txt"));
            std::fs::write(&path, edges(count).collect::<String>() + last).unwrap();
            (path, role)
        });
        let read = |blocks_ahead: usize| {
            let mut planner = Planner::new(InputOptions::default(), Retention::None, false);
            let plan = planner.plan(&files, Purpose::Change).unwrap();
            let filter = Default::default();
            let diagnostics = Default::default();
            let mut batch = Default::default();
            let mut reader = Reader::new(plan, &mut planner, filter, diagnostics, 0, 1);
            let mut batches = Vec::new();
            let mut ahead = 0;
            loop {
                if let Err(error) = reader.advance(&mut batch) {
                    return ((batches, error.to_string(), reader.position()), ahead);
                }
                let terms: Vec<_> = batch.terms.iter().map(<[u8]>::to_vec).collect();
                batches.push((terms, batch.triples.clone(), batch.removals.clone()));
                ahead += (0..blocks_ahead).take_while(|_| reader.read_ahead()).count();
            }
        };
        let (plain, _) = read(0);
        assert!(plain.0.len() > 1 && plain.1.contains("600000.txt:600001"), "{}", plain.1);
        for (found, ahead) in [1, usize::MAX].map(read) {
            assert!(ahead > 0 && found == plain);
        }
    }
}
