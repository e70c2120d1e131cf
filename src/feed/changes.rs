//! Applies a feed of changes, which worker 0 alone reads.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_loaders::{Changes, Next};

use super::{Feed, Saved};
use crate::error::Error;

/// How long a silent feed is awaited before the workers look at the stop flag.
const PATIENCE: Duration = Duration::from_millis(250);

/// Why a feed calls back.
#[derive(Clone, Copy)]
pub enum Turn {
    /// An epoch is staged, whose reading began at this time.
    Epoch(Instant),
    /// Nothing has come, but there may be warnings.
    Idle,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Event {
    Epoch,
    Part,
    Abort,
    Pause,
    End,
}

impl Feed {
    /// Stages each epoch of the feed at `path`, and has `take` apply it. What is applied gets saved,
    /// also before a fault. A feed that `is_followed` goes on until the stop flag is set.
    pub fn apply_feed(
        &mut self,
        path: &Path,
        is_followed: bool,
        mut take: impl FnMut(&mut Self, Turn) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let key = Changes::key(path);
        let bookmark = self.saved.as_mut().map(|saved| saved.enter_feed(&key));
        let open = || {
            let intake = (self.filter.clone(), self.ledger.clone());
            let threads = self.link.workers_per_process();
            Changes::open(path, is_followed, bookmark, &self.setup.input, intake, threads)
        };
        let mut changes = self.link.on_leader(open)?;
        // When the epoch began of which parts are staged.
        let mut begun: Option<Instant> = None;
        loop {
            let (mut started, mut batches) = (begun.unwrap_or_else(Instant::now), Vec::new());
            let event = changes.as_mut().map_or(Ok(Event::End), |changes| {
                let next = changes.next(PATIENCE);
                started += changes.take_waited();
                let event;
                (event, batches) = match next? {
                    Next::Epoch(batches) => (Event::Epoch, batches),
                    Next::Part(batches) => (Event::Part, batches),
                    Next::Abort => (Event::Abort, Vec::new()),
                    Next::Pause => (Event::Pause, Vec::new()),
                    Next::End => (Event::End, Vec::new()),
                };
                Ok(event)
            });
            let is_due = self.saved.as_ref().is_some_and(Saved::is_due);
            let here = (event, is_due, is_followed && self.setup.stop.load(Ordering::Relaxed));
            let mut all = self.link.gather(here);
            let is_stopped = all.iter().any(|(.., is_stopped)| *is_stopped);
            let (event, is_due, _): (Result<_, Error>, _, _) = all.swap_remove(0);
            let is_epoch = event == Ok(Event::Epoch);
            let is_last = is_stopped || matches!(event, Ok(Event::End) | Err(_));

            if is_epoch || event == Ok(Event::Part) {
                self.driver.stage(&std::mem::take(&mut batches), None);
            }
            let goes_on =
                event == Ok(Event::Part) || (event == Ok(Event::Pause) && begun.is_some());
            begun = goes_on.then_some(started);
            if event == Ok(Event::Abort) || (is_last && !is_epoch) {
                self.driver.discard();
            } else if event == Ok(Event::Part) {
                continue;
            }
            if let Some(changes) = changes.as_mut().filter(|_| is_followed || is_last) {
                let (warnings, rejects) = changes.flaws();
                self.warnings.extend(warnings);
                self.rejects.extend(rejects);
                self.filter.clone_from(changes.filter());
            }
            if let Some(saved) = &mut self.saved {
                saved.mark(&key, changes.as_ref().map(Changes::bookmark), is_epoch, is_last);
            }
            take(self, if is_epoch { Turn::Epoch(started) } else { Turn::Idle })?;
            if is_due || is_last || !is_epoch {
                self.save()?;
            }
            if is_last {
                // The signal that stops us may have ended the writer of a pipe in the middle of a row.
                return if is_stopped { Ok(()) } else { event.map(drop) };
            }
        }
    }
}
