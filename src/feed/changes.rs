//! Applies a feed of changes, which worker 0 alone reads.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_engine::Batch;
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
    Pause,
    End,
}

impl Feed {
    /// Stages each epoch of the feed at `path`, and has `take` apply it. What is applied gets saved,
    /// also before a fault. A feed that `is_followed` goes on until the stop flag is set.
    pub fn follow(
        &mut self,
        path: &Path,
        is_followed: bool,
        mut take: impl FnMut(&mut Self, Turn) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let key = Changes::key(path);
        let bookmark = self.saved.as_mut().map(|saved| saved.enter_feed(&key)).unwrap_or_default();
        let open = || {
            let intake = (self.filter.clone(), self.ledger.clone());
            let threads = self.link.workers_per_process();
            Changes::open(path, is_followed, bookmark, &self.setup.input, intake, threads)
        };
        let mut changes = self.link.on_leader(open)?;
        loop {
            let (mut started, mut batch) = (Instant::now(), Batch::default());
            let event = changes.as_mut().map_or(Ok(Event::End), |changes| {
                let next = changes.next(PATIENCE);
                started += changes.take_waited();
                Ok(match next? {
                    Next::Epoch(next) => {
                        batch = next;
                        Event::Epoch
                    }
                    Next::Pause => Event::Pause,
                    Next::End => Event::End,
                })
            });
            let is_due = self.saved.as_ref().is_some_and(Saved::is_due);
            let here = (event, is_due, is_followed && self.setup.stop.load(Ordering::Relaxed));
            let mut all = self.link.wait(self.link.mesh().gather(here));
            let is_stopped = all.iter().any(|(.., is_stopped)| *is_stopped);
            let (event, is_due, _): (Result<_, Error>, _, _) = all.swap_remove(0);
            let is_epoch = event == Ok(Event::Epoch);
            let is_last = is_stopped || !(is_epoch || event == Ok(Event::Pause));

            if let Some(changes) = changes.as_mut().filter(|_| is_followed || is_last) {
                let (warnings, rejects) = changes.flaws();
                self.warnings.extend(warnings);
                self.rejects.extend(rejects);
                self.filter.clone_from(changes.filter());
            }
            if let Some(saved) = &mut self.saved {
                saved.mark(&key, changes.as_ref().map(Changes::bookmark), is_epoch, is_last);
            }
            if is_epoch {
                self.driver.stage(&batch);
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
