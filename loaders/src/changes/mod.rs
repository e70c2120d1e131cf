//! A feed of changes: a patch in a file or a pipe, or a folder of patches and changesets.
//!
//! A file is read to its end and closed. When a followed one has changed, it is opened again and
//! read on behind the last epoch, so half a transaction is never held for long.

mod bookmark;
mod changeset;
mod helpers;
mod listing;
mod parcel;
mod patch;
mod rows;
mod run;
mod spelling;
mod statements;
mod watch;

pub use bookmark::Bookmark;

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use tripletide_engine::Batch;

use crate::numbering::Numbering;
use crate::paths::without_file_scheme;
use crate::syntax::Rules;
use crate::syntax::blanks::Scope;
use crate::syntax::ntriples::{Scanner, Shape};
use crate::{Filter, InputError, InputOptions, Ledger, Reject, storage};
use bookmark::{Place, Visit};
use patch::Patch;
use rows::Spot;
use watch::{Due, Watch};

/// What a feed gives.
pub enum Next {
    /// The changes of one epoch, or the rest of them.
    Epoch(Vec<Batch>),
    /// Changes of an epoch that has more.
    Part(Vec<Batch>),
    /// The parts since the last epoch do not count.
    Abort,
    /// Nothing for now.
    Pause,
    /// Nothing more.
    End,
}

/// Where statements and their flaws go.
struct Intake {
    options: InputOptions,
    numbering: Numbering,
    /// That of the epoch that is being read.
    ledger: Ledger,
    threads: usize,
    /// Whether a patch may be read again. If not, its rows need no hash.
    may_return: bool,
}

impl Intake {
    fn rules(&self) -> Rules {
        let base = self.options.base.clone().unwrap_or_default();
        Rules { base, scope: Scope::PRINTED, strict: self.options.strict }
    }

    fn row_scanner(&self) -> Scanner {
        let remedy =
            "write its terms as in N-Triples, with full IRIs or prefixes that a PA row declares";
        Scanner::new(Shape::Quad, self.rules(), remedy).of_rows()
    }
}

/// Reads a feed, an epoch at a time.
pub struct Changes {
    watch: Watch,
    intake: Intake,
    bookmark: Bookmark,
    due: VecDeque<Due>,
    open: Option<(Due, Patch)>,
    /// Whether a part of the next epoch has been given.
    has_given_part: bool,
    /// The name of an unfinished entry, and where its patch can be read on.
    shortcut: Option<(String, Spot)>,
    ledgers: Vec<Ledger>,
    warnings: Vec<String>,
    waited: Duration,
}

impl Changes {
    /// What saved state calls the feed at `path`.
    pub fn key(path: &Path) -> String {
        storage::full_name(&without_file_scheme(path))
    }

    /// Fails if there is no feed at `path`. A folder may still be empty.
    pub fn check(path: &Path) -> Result<(), InputError> {
        let found = storage::is_folder(&without_file_scheme(path));
        found.map(drop).map_err(|error| InputError::at(path, &error))
    }

    /// Whether `file` belongs to an entry of the feed in `folder`.
    pub fn has_file(folder: &Path, file: &Path) -> bool {
        let entries = || listing::list(folder, |_| true, &mut Vec::new()).unwrap_or_default();
        file.starts_with(folder) && entries().iter().flat_map(|it| &it.files).any(|it| it.1 == file)
    }

    /// Opens the feed at `path`, or standard input for `-`, behind the `bookmark` of a state. One
    /// that is followed has no end, unless it is a pipe. So many `threads` scan a large transaction.
    pub fn open(
        path: &Path,
        is_followed: bool,
        bookmark: Option<Bookmark>,
        options: &InputOptions,
        (filter, ledger): (Filter, Ledger),
        threads: usize,
    ) -> Result<Self, InputError> {
        let (due, open, shortcut, ledgers, warnings, waited) = Default::default();
        Ok(Self {
            watch: Watch::new(without_file_scheme(path), is_followed)?,
            intake: Intake {
                options: options.clone(),
                numbering: Numbering::new(filter),
                ledger,
                threads,
                may_return: is_followed || bookmark.is_some(),
            },
            bookmark: bookmark.unwrap_or_default(),
            due,
            open,
            has_given_part: false,
            shortcut,
            ledgers,
            warnings,
            waited,
        })
    }

    /// The place behind the last epoch that was given.
    pub fn bookmark(&self) -> &Bookmark {
        &self.bookmark
    }

    /// The filter with what it has seen.
    pub fn filter(&self) -> &Filter {
        &self.intake.numbering.filter
    }

    /// The warnings and the rejects since the last call.
    pub fn flaws(&mut self) -> (Vec<String>, Vec<Reject>) {
        let (warnings, rejects) = Ledger::close(std::mem::take(&mut self.ledgers));
        (self.warnings.drain(..).chain(warnings).collect(), rejects)
    }

    /// How long this has waited for input since the last call.
    pub fn take_waited(&mut self) -> Duration {
        std::mem::take(&mut self.waited)
    }

    /// The next epoch, for which it waits no longer than `patience`.
    pub fn next(&mut self, patience: Duration) -> Result<Next, InputError> {
        let deadline = Instant::now() + patience;
        loop {
            let next = if let Some(open) = self.open.take() {
                self.read_on(open, deadline)?
            } else if let Some(due) = self.due.pop_front() {
                self.start(due)?
            } else {
                let Some(look) = self.watch.next_look() else { return Ok(Next::End) };
                let pause = look.min(deadline).saturating_duration_since(Instant::now());
                std::thread::sleep(pause);
                self.waited += pause;
                if look > deadline {
                    return Ok(Next::Pause);
                }
                self.due = self.watch.look(&self.bookmark, &mut self.warnings)?;
                None
            };
            if matches!(next, Some(Next::Epoch(_)) | None) {
                self.ledgers.extend(self.intake.ledger.take());
            }
            let Some(next) = next.filter(|next| !matches!(next, Next::Abort)) else {
                match std::mem::take(&mut self.has_given_part) {
                    true => return Ok(Next::Abort),
                    false => continue,
                }
            };
            if !matches!(next, Next::Pause) {
                self.has_given_part = matches!(next, Next::Part(_));
            }
            return Ok(next);
        }
    }

    /// Opens a patch, or reads a changeset.
    fn start(&mut self, due: Due) -> Result<Option<Next>, InputError> {
        let name = &due.entry.name;
        let known = self.bookmark.visit(name).map(|visit| visit.place.clone()).unwrap_or_default();
        let read = match due.entry.patch() {
            Some(path) => {
                let shortcut =
                    self.shortcut.take().filter(|(of, spot)| of == name && spot.is_in(path));
                let from = (known, shortcut.map(|(_, spot)| spot));
                Patch::open(path, from, due.is_last, &self.intake).map(|patch| {
                    self.open = Some((due.clone(), patch));
                    None
                })
            }
            None => changeset::read(&due.entry, &mut self.intake).map(|(batch, hash)| {
                let (is_new, mut place) = (known.hash != hash, Place::default());
                place.hash = hash;
                self.record(Visit { name: name.clone(), stamp: due.stamp, place }, is_new);
                is_new.then(|| Next::Epoch(vec![batch]))
            }),
        };
        match read {
            Err(error) if due.is_last && error.is_truncation() => {
                drop((self.intake.numbering.take(true), self.intake.ledger.take()));
                self.watch.note_end(&due);
                Ok(None)
            }
            read => read,
        }
    }

    /// Reads the open patch, and gives nothing at its end.
    fn read_on(
        &mut self,
        (due, mut patch): (Due, Patch),
        deadline: Instant,
    ) -> Result<Option<Next>, InputError> {
        let next = patch.next(deadline, self.watch.is_followed, &mut self.intake)?;
        self.waited += std::mem::take(&mut patch.rows.waited);
        let (name, (place, spot)) = (due.entry.name.clone(), patch.settled.clone());
        match next {
            Next::End => {
                let path = &due.entry.files[0].1;
                if patch.is_behind() && self.watch.passed_over.insert(path.clone()) {
                    self.warnings.push(format!(
                        "{} starts like the patch that was applied but is shorter, so the rest is awaited; if it is another patch, apply it without --follow",
                        storage::name(path)
                    ));
                }
                self.shortcut = spot.filter(|_| due.is_last).map(|spot| (name.clone(), spot));
                self.watch.note_end(&due);
                self.record(
                    Visit { name, stamp: due.stamp.filter(|_| !due.is_last), place },
                    false,
                );
                return Ok(None);
            }
            Next::Epoch(_) => self.record(Visit { name, stamp: None, place }, true),
            Next::Part(_) | Next::Abort | Next::Pause => {}
        }
        self.open = Some((due, patch));
        Ok(Some(next))
    }

    fn record(&mut self, visit: Visit, is_epoch: bool) {
        let is_later = |latest: &&str| listing::order(latest) > listing::order(&visit.name);
        let later = self
            .bookmark
            .latest()
            .filter(|latest| is_epoch && *latest != visit.name)
            .filter(is_later);
        if let Some(latest) = later {
            let warning = format!(
                "{}: {} came or changed after {latest} was applied, and is applied after it",
                storage::name(&self.watch.root),
                visit.name
            );
            self.warnings.extend((!self.warnings.contains(&warning)).then_some(warning));
        }
        self.bookmark.record(visit, is_epoch);
    }
}
