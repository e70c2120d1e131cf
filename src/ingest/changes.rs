//! Applies a feed of changes, which worker 0 alone reads.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_engine::runtime::Batch;
use tripletide_loaders::{Changes, InputError, Next, Positions, references};

use super::command::Step;
use super::{GraphWorker, Saved};
use crate::error::Error;

/// How long to wait for an idle feed before the workers check the stop flag.
const PATIENCE: Duration = Duration::from_millis(250);

/// Why [`GraphWorker::apply_feed`] invokes its callback.
#[derive(Clone, Copy)]
pub enum Turn {
    /// An epoch is staged. Reading it began at this time.
    Epoch(Instant),
    /// No epoch is ready, but there may be warnings.
    Idle,
}

/// A [`Next`] without its batches, which can be sent to all workers.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Event {
    Epoch,
    Part,
    Abort,
    Pause,
    End,
}

/// What worker 0 tells the other workers after each read from the feed.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    event: Result<Event, Error>,
    has_labels: bool,
    is_commit_due: bool,
    has_unsaved_positions: bool,
    /// Whether the stop flag is set. Unlike the other fields, this may come from any worker.
    is_stopped: bool,
}

/// A feed that is being applied. Only worker 0 has its reader.
pub struct OpenFeed {
    changes: Option<Changes>,
    is_followed: bool,
    /// The feed's positions in a run without saved state.
    positions: Option<Positions>,
    /// The start time of an epoch that is partly staged.
    begun: Option<Instant>,
    /// Set if other commands come between the turns of this feed. It then never waits for input, and keeps
    /// the parts of an epoch here until that is whole.
    held_parts: Option<Vec<Batch>>,
}

/// How a turn of a feed has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FeedProgress {
    /// There may be more at once.
    Busy,
    /// Nothing has arrived.
    Idle,
    Ended,
}

impl GraphWorker {
    /// Stages each epoch of the feed at `path`, and calls `take` to apply it. Applied epochs are
    /// saved even if a later one fails. With `is_followed`, the feed is read until the stop flag is
    /// set.
    pub fn apply_feed(
        &mut self,
        path: &Path,
        is_followed: bool,
        mut take: impl FnMut(&mut Self, Turn) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(mut open) = self.begin_feed(path, is_followed, false)? else { return Ok(()) };
        while self.take_turn(&mut open, &mut take)? != FeedProgress::Ended {}
        Ok(())
    }

    /// Opens the feed at `path` for [`Self::take_turn`], unless a repeated command has no need of it.
    /// With `is_interleaved`, other changes may come between its turns.
    pub fn begin_feed(
        &mut self,
        path: &Path,
        is_followed: bool,
        is_interleaved: bool,
    ) -> Result<Option<OpenFeed>, Error> {
        if self.saved.as_mut().is_some_and(Saved::skips_next) {
            return Ok(None);
        }
        if let Some(saved) = &mut self.saved {
            saved.lock()?;
        }
        Ok(Some(OpenFeed {
            held_parts: is_interleaved.then(Vec::new),
            ..self.open_feed(path, is_followed)?
        }))
    }

    /// Reads up to one epoch of a feed, as in [`Self::apply_feed`].
    pub fn take_turn(
        &mut self,
        open: &mut OpenFeed,
        mut take: impl FnMut(&mut Self, Turn) -> Result<(), Error>,
    ) -> Result<FeedProgress, Error> {
        let mut started = open.begun.unwrap_or_else(Instant::now);
        let (mut report, mut batches) = self.read_feed(open, &mut started);
        let is_part = report.event == Ok(Event::Part);
        if report.event == Ok(Event::Epoch) || (is_part && open.held_parts.is_none()) {
            let staged = self.stage_transaction(&mut batches, &report, open.changes.as_ref());
            report.event = staged.and(report.event);
        }
        let event = report.event.as_ref().ok().copied();
        let is_epoch = event == Some(Event::Epoch);
        let is_last = report.is_stopped || matches!(event, Some(Event::End) | None);
        let goes_on =
            event == Some(Event::Part) || (event == Some(Event::Pause) && open.begun.is_some());
        open.begun = goes_on.then_some(started);
        if event == Some(Event::Abort) || (is_last && !is_epoch) {
            self.driver.discard();
        } else if event == Some(Event::Part) {
            return Ok(FeedProgress::Busy);
        }
        self.note_turn(open, is_epoch, is_last);
        take(self, if is_epoch { Turn::Epoch(started) } else { Turn::Idle })?;
        if let Some(it) = &mut self.saved {
            it.is_dirty |= report.has_unsaved_positions || is_last;
        }
        if report.is_commit_due || is_last || !is_epoch {
            self.save()?;
        }
        match report.event {
            // The signal that stopped this run may also have killed a pipe's writer mid-row.
            _ if report.is_stopped => Ok(FeedProgress::Ended),
            Ok(Event::End) => Ok(FeedProgress::Ended),
            Ok(Event::Pause) => Ok(FeedProgress::Idle),
            event => event.map(|_| FeedProgress::Busy),
        }
    }

    fn open_feed(&self, path: &Path, is_followed: bool) -> Result<OpenFeed, InputError> {
        let is_saved = self.saved.is_some();
        let changes = self.context.on_leader(|| {
            let diagnostics =
                self.diagnostics.clone().allowing_odd(self.planner.catalogue.has_edge_tables);
            let intake = (self.filter.clone(), diagnostics);
            let threads = self.context.workers_per_process();
            Changes::open(path, is_followed, is_saved, &self.setup.options.input, intake, threads)
        })?;
        Ok(OpenFeed {
            changes,
            is_followed,
            positions: (!is_saved).then(Positions::default),
            begun: None,
            held_parts: None,
        })
    }

    /// Reads the next event on worker 0 and reports it to all workers. Advances `started` by the
    /// time spent waiting for input.
    fn read_feed(&mut self, open: &mut OpenFeed, started: &mut Instant) -> (Report, Vec<Batch>) {
        let patience =
            if open.held_parts.is_some() && open.is_followed { Duration::ZERO } else { PATIENCE };
        let mut positions =
            open.positions.as_mut().or(self.saved.as_mut().map(|it| &mut it.positions));
        let next =
            open.changes.as_mut().zip(positions.as_deref_mut()).map(|(changes, positions)| {
                let next = changes.next(positions, patience);
                *started += changes.take_waited();
                next
            });
        let (event, mut batches) = match next {
            Some(Ok(Next::Epoch(batches))) => (Ok(Event::Epoch), batches),
            Some(Ok(Next::Part(batches))) => (Ok(Event::Part), batches),
            Some(Ok(Next::Abort)) => (Ok(Event::Abort), Vec::new()),
            Some(Ok(Next::Pause)) => (Ok(Event::Pause), Vec::new()),
            Some(Ok(Next::End)) | None => (Ok(Event::End), Vec::new()),
            Some(Err(error)) => (Err(error.into()), Vec::new()),
        };
        match (&mut open.held_parts, &event) {
            (Some(parts), Ok(Event::Part)) => parts.append(&mut batches),
            (Some(parts), Ok(Event::Epoch)) => drop(batches.splice(..0, parts.drain(..))),
            (Some(parts), Ok(Event::Abort)) => parts.clear(),
            _ => {}
        }
        let mut reports = self.context.all_gather(Report {
            event,
            has_labels: !references(&batches).is_empty(),
            has_unsaved_positions: positions.is_some_and(|positions| positions.has_unsaved()),
            is_commit_due: self.saved.as_ref().is_some_and(Saved::is_due),
            is_stopped: open.is_followed && self.stop.load(Ordering::Relaxed),
        });
        let is_stopped = reports.iter().any(|report| report.is_stopped);
        (Report { is_stopped, ..reports.swap_remove(0) }, batches)
    }

    fn stage_transaction(
        &mut self,
        batches: &mut Vec<Batch>,
        report: &Report,
        changes: Option<&Changes>,
    ) -> Result<(), Error> {
        if report.has_labels {
            let refuse = |message| changes.expect("only worker 0 has labels").refuse(message);
            self.resolve_labels(batches, self.planner.has_suffixes(), refuse)?;
            self.planner.reserve_labels();
        }
        self.driver.stage(&std::mem::take(batches), None);
        Ok(())
    }

    /// Records how far the feed has been read, and collects its warnings and rejects.
    fn note_turn(&mut self, open: &mut OpenFeed, is_epoch: bool, is_last: bool) {
        let mut step = Step::Pipe;
        if let Some(changes) = &mut open.changes {
            let positions =
                open.positions.as_mut().or(self.saved.as_mut().map(|it| &mut it.positions));
            if let Some(it) = positions.filter(|_| is_epoch) {
                changes.confirm(it);
            }
            if let Some((saved, declared)) = self.saved.as_mut().zip(changes.prefixes()) {
                saved.prefixes.extend(declared.clone());
            }
            if open.is_followed || is_last {
                let (warnings, rejects) = changes.parse_errors();
                self.warnings.extend(warnings);
                self.rejects.extend(rejects);
                self.filter.clone_from(changes.filter());
            }
            if is_last {
                self.summary.skipped_transactions += changes.skipped();
            }
            if !changes.is_pipe() {
                step = Step::Feed(changes.feed());
            }
        }
        if let Some(saved) = &mut self.saved {
            saved.note(step, false);
            if is_epoch {
                saved.note_gain();
            }
        }
    }
}
