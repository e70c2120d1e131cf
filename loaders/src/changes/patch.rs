//! RDF Patch: rows that add and delete triples, in transactions.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use super::bookmark::Place;
use super::rows::{Arrival, Rows, Spot};
use super::run::Run;
use super::statements::Statements;
use super::{Intake, Next, spelling};
use crate::InputError;
use crate::error::excerpt;
use crate::syntax::lines;

/// The bytes at which rows outside a transaction are applied, in a live feed that never pauses.
const LONGEST_RUN: usize = 1 << 26;
/// The batches that are handed on together, as a part of a large transaction.
const PART: usize = 4;

/// Reads a patch, one committed transaction at a time.
pub struct Patch {
    pub rows: Rows,
    statements: Statements,
    state: State,
    /// After the last row that was read, and after the last epoch.
    place: Place,
    pub settled: (Place, Option<Spot>),
    /// What an abort goes back to.
    prefixes_before: BTreeMap<String, String>,
    /// While the rows may be those that were applied before: where those ended.
    known: Option<Place>,
    /// Whether the file may still be written to, so that its end is no fault.
    is_growing: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Between,
    /// After rows that stand in no transaction.
    Loose {
        bytes: usize,
    },
    InTransaction,
}

enum Ending {
    Commit,
    Abort,
}

impl State {
    /// After so many bytes of rows that add and delete triples.
    fn after(self, more: usize) -> Self {
        match self {
            Self::Between => Self::Loose { bytes: more },
            Self::Loose { bytes } => Self::Loose { bytes: bytes + more },
            Self::InTransaction => self,
        }
    }
}

impl Patch {
    /// Opens a patch, of which the rows up to `known` were applied if it is still the same. With a
    /// `spot` it is known to be.
    pub fn open(
        path: &Path,
        (known, spot): (Place, Option<Spot>),
        is_growing: bool,
        intake: &Intake,
    ) -> Result<Self, InputError> {
        let mut rows = Rows::open(path, &intake.options, spot.clone())?;
        let is_checked = spot.is_none() && known.rows > 0;
        if !is_checked {
            rows.let_go();
        }
        Ok(Self {
            statements: Statements::new(rows.name.clone(), intake),
            rows,
            state: State::Between,
            place: if is_checked { Place::default() } else { known.clone() },
            known: is_checked.then(|| known.clone()),
            settled: (known, spot),
            prefixes_before: BTreeMap::new(),
            is_growing,
        })
    }

    /// The next committed transaction, or the next run of rows outside any. It is returned as soon
    /// as its last row has arrived, and a large one in parts before. With `is_live`, a pause also ends
    /// a run of rows.
    pub fn next(
        &mut self,
        deadline: Instant,
        is_live: bool,
        intake: &mut Intake,
    ) -> Result<Next, InputError> {
        match self.read_on(deadline, is_live, intake) {
            part @ Ok(Next::Part(_)) => part,
            // A broken statement comes before whatever has ended the reading.
            next => self.statements.flush(intake).and(next),
        }
    }

    /// Whether it has rows, and they are only the start of those that were applied, as far as that can be told.
    pub fn is_behind(&self) -> bool {
        self.known.is_some() && self.place.rows > 0
    }

    fn read_on(
        &mut self,
        deadline: Instant,
        is_live: bool,
        intake: &mut Intake,
    ) -> Result<Next, InputError> {
        loop {
            let is_loose = matches!(self.state, State::Loose { .. });
            if is_live && matches!(self.state, State::Loose { bytes: LONGEST_RUN.. }) {
                return self.settle(intake);
            } else if self.statements.batches.len() >= PART {
                return Ok(Next::Part(std::mem::take(&mut self.statements.batches)));
            }
            match self.fetch(if is_live && is_loose { Instant::now() } else { deadline })? {
                Arrival::Row if self.known.is_some() => self.compare()?,
                Arrival::Row if self.read_run(intake)? => {}
                Arrival::Row => match self.read(intake)? {
                    Some(Ending::Commit) => return self.settle(intake),
                    Some(Ending::Abort) => {
                        return self.statements.finish(intake).map(|_| Next::Abort);
                    }
                    None => {}
                },
                Arrival::Pause if !(is_live && is_loose) => return Ok(Next::Pause),
                _ if is_loose => return self.settle(intake),
                _ if self.is_growing => {
                    // The rest is read again when the file has grown.
                    drop((self.statements.finish(intake)?, intake.ledger.take()));
                    return Ok(Next::End);
                }
                _ if self.known.take().is_some() => {
                    self.place = Place::default();
                    self.rows.rewind()?;
                }
                _ if self.state == State::Between => return Ok(Next::End),
                _ => {
                    let message = "the patch ends inside a transaction, so it may be truncated; end it with `TC .`";
                    let last = (self.rows.line() - 1).max(1);
                    return Err(InputError::new(&self.rows.name, Some(last), message));
                }
            }
        }
    }

    /// In a growing file, a row without its line end may be half written, unless it is a commit.
    fn fetch(&mut self, deadline: Instant) -> Result<Arrival, InputError> {
        // No more text could mend a row with a carriage return inside.
        let is_whole = |row: &[u8]| {
            row.ends_with(b"\n")
                || matches!(row.trim_ascii(), b"TC ." | b"TC.")
                || row.trim_ascii().contains(&b'\r')
        };
        match self.rows.fetch(deadline) {
            Ok(Arrival::Row) if self.is_growing && !is_whole(self.rows.row()) => Ok(Arrival::End),
            Err(error) if self.is_growing && error.is_truncation() => Ok(Arrival::End),
            arrival => arrival,
        }
    }

    /// Passes over a row that may have been applied. At the first sign that it was not, this is
    /// another patch, and all of it is to be applied.
    fn compare(&mut self) -> Result<(), InputError> {
        self.place.note(self.rows.row());
        self.rows.pass();
        let Some(known) = self.known.take_if(|known| !self.place.may_lead_to(known)) else {
            return Ok(());
        };
        if !self.place.is_at(&known) {
            self.place = Place::default();
            return self.rows.rewind();
        }
        self.rows.let_go();
        self.place.prefixes = known.prefixes;
        self.settled = (self.place.clone(), self.rows.spot());
        Ok(())
    }

    /// Takes in the rows from the current one on that are of one kind and spaced as usual, and returns
    /// whether there was one. It only saves time, as [`Self::read`] would do the same row by row.
    fn read_run(&mut self, intake: &mut Intake) -> Result<bool, InputError> {
        let Some(run) = Run::at_start_of(self.rows.rest()) else { return Ok(false) };
        if intake.may_return {
            lines(run.text).for_each(|(_, row)| self.place.note(row));
        }
        self.statements.push(run, self.rows.line(), &self.place.prefixes, intake)?;
        self.state = self.state.after(run.text.len());
        self.rows.pass_run(run.text.len(), run.rows);
        Ok(true)
    }

    /// Takes in the current row, and returns how an epoch has ended, if one has.
    fn read(&mut self, intake: &mut Intake) -> Result<Option<Ending>, InputError> {
        let row = self.rows.row().trim_ascii();
        let code = row.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        let (code, rest) = (&row[..code], row[code..].trim_ascii_start());
        let is_bare = matches!(rest, [] | [b'#', ..])
            || matches!(rest.strip_prefix(b".").map(<[u8]>::trim_ascii), Some([] | [b'#', ..]));
        let (name, line) = (&self.rows.name, Some(self.rows.line()));
        let refuse = |message: &str| Err(InputError::new(name, line, message));
        let mut ending = None;
        match (code, self.state) {
            (b"A" | b"D", _) if !is_bare => {
                self.statements.unended = line.filter(|_| !self.rows.row().ends_with(b"\n"));
                let run = Run { text: &[code, b" ", rest, b"\n"].concat(), rows: 1 };
                self.statements.push(run, self.rows.line(), &self.place.prefixes, intake)?;
                self.state = self.state.after(row.len());
            }
            _ if row.contains(&b'\r') => {
                return refuse(
                    "rows end in a carriage return alone; save the patch with line feeds",
                );
            }
            (b"A" | b"D", _) => {
                return refuse("the row has no triple; write one, or delete the row");
            }
            (b"TX", State::Loose { .. }) => return Ok(Some(Ending::Commit)),
            (b"TX", State::Between) if is_bare => {
                self.state = State::InTransaction;
                self.prefixes_before.clone_from(&self.place.prefixes);
            }
            (b"TC", State::InTransaction) if is_bare => ending = Some(Ending::Commit),
            (b"TA", State::InTransaction) if is_bare => {
                (self.state, ending) = (State::Between, Some(Ending::Abort));
                self.place.prefixes.clone_from(&self.prefixes_before);
            }
            (b"TX", _) if is_bare => {
                return refuse(
                    "a transaction starts inside another; end the first with `TC .` or `TA .`",
                );
            }
            (b"TC" | b"TA", _) if is_bare => {
                return refuse("no transaction is open; start one with `TX .`");
            }
            (b"PA" | b"PD" | b"H", _) if spelling::hides_row(rest) => {
                return refuse("two rows are on one line; give each its own");
            }
            (b"PA", _) => {
                let Some((name, Some(iri))) = spelling::prefix(rest) else {
                    return refuse(
                        "the row declares no prefix; write it as `PA ex: <http://example.org/> .`",
                    );
                };
                self.place.prefixes.insert(name, iri);
            }
            (b"PD", _) => {
                drop(spelling::prefix(rest).map(|(name, _)| self.place.prefixes.remove(&name)))
            }
            // A header says nothing about triples, but tells one patch from another.
            (b"H", _) => {}
            (b"", _) if is_bare => {}
            _ => {
                let row = excerpt(&String::from_utf8_lossy(row));
                return refuse(&format!(
                    "\"{row}\" is no row of an RDF Patch; start it with A or D, or give a file of triples with --add"
                ));
            }
        }
        self.place.note(self.rows.row());
        self.rows.pass();
        Ok(ending)
    }

    fn settle(&mut self, intake: &mut Intake) -> Result<Next, InputError> {
        let batches = self.statements.finish(intake)?;
        (self.state, self.settled) = (State::Between, (self.place.clone(), self.rows.spot()));
        Ok(Next::Epoch(batches))
    }
}
