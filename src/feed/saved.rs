//! What a state remembers besides the graph, so that nothing is applied twice.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_engine::Link;
use tripletide_engine::state::State;
use tripletide_loaders::{Bookmark, Catalogue, Changes, InputError, Plan, Planner};

use super::{Action, Feed};
use crate::error::Error;

/// A busy feed is committed this often, and never for more than a fifth of the time.
const INTERVAL: Duration = Duration::from_millis(200);

/// With more feeds than this, those whose files are gone are forgotten.
const FEEDS: usize = 64;

/// Part of the state's format. Only those of worker 0 are kept up to date.
#[derive(Default, Serialize, Deserialize)]
struct Notes {
    catalogue: Catalogue,
    prefixes: Option<BTreeMap<String, String>>,
    /// The changes that the last command which changed the graph got to, in order.
    steps: Vec<String>,
    feeds: BTreeMap<String, Bookmark>,
    latest_feed: Option<String>,
}

pub(super) struct Saved {
    pub state: State,
    notes: Notes,
    /// The changes that this run has got to, and how many of them the last command had applied.
    steps: Vec<String>,
    repeated: usize,
    /// Whether this run has changed the graph.
    has_advanced: bool,
    pub is_dirty: bool,
    due: Instant,
}

impl Saved {
    pub fn open(link: &Link, path: &Path, planner: &mut Planner) -> Result<Self, Error> {
        let state = State::open(link, path).map_err(Error::run)?;
        let notes: Notes = state.notes().map_err(Error::run)?.unwrap_or_default();
        planner.resume(path, notes.catalogue.clone());
        Ok(Self {
            state,
            notes,
            steps: Vec::new(),
            repeated: 0,
            has_advanced: false,
            is_dirty: true,
            due: Instant::now(),
        })
    }

    /// Takes note of the first epoch, and returns the prefixes that options may use.
    pub fn begin(&mut self, plan: &Plan) -> BTreeMap<String, String> {
        if !plan.is_empty() {
            self.advance();
        }
        match self.notes.prefixes.clone() {
            Some(known) if plan.is_empty() => known,
            known => plan.prefixes().into_iter().chain(known.unwrap_or_default()).collect(),
        }
    }

    /// Says that an epoch changes the graph, so that no later step is a mere repetition.
    pub fn advance(&mut self) {
        self.notes.steps.clone_from(&self.steps);
        (self.repeated, self.is_dirty, self.notes.latest_feed) = (0, true, None);
        self.has_advanced = true;
    }

    /// As [`Self::advance`], for an epoch that no command can repeat.
    pub fn edit(&mut self) {
        self.steps = vec![String::new()];
        self.advance();
    }

    /// Takes back the latest step, which has failed.
    pub fn retreat(&mut self) {
        self.steps.pop();
    }

    /// Where the feed called `key` goes on. An unknown one may be the latest under another name.
    pub fn enter_feed(&mut self, key: &str) -> Bookmark {
        self.steps.push(feed_step(key));
        let Notes { feeds, latest_feed, .. } = &self.notes;
        let copied = || Some(feeds.get(latest_feed.as_ref()?)?.for_copy());
        feeds.get(key).cloned().or_else(copied).unwrap_or_default()
    }

    /// Notes how far a feed has been read. Worker 0 has the bookmark.
    pub fn mark(&mut self, key: &str, bookmark: Option<&Bookmark>, is_epoch: bool, is_last: bool) {
        if is_epoch {
            self.advance();
            self.notes.latest_feed = Some(key.into());
        }
        self.is_dirty |= is_last;
        if let Some(bookmark) = bookmark.filter(|_| self.is_dirty) {
            self.notes.feeds.insert(key.into(), bookmark.clone());
        }
        if is_last && self.notes.feeds.len() > FEEDS {
            self.notes.feeds.retain(|other, _| {
                other == key || !other.starts_with('/') || Path::new(other).exists()
            });
        }
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }
}

impl Feed {
    /// Takes the changes that a command is about to make. If it starts with all that the last one
    /// made, it is that command again, and those are passed over.
    pub fn foresee(&mut self, changes: &[(Action, PathBuf)]) -> Result<(), Error> {
        let Some(saved) = &mut self.saved else { return Ok(()) };
        saved.repeated = self.link.share(|| -> Result<_, InputError> {
            let (done, mut same) = (&saved.notes.steps, 0);
            for ((change, path), old) in changes.iter().zip(done) {
                same += usize::from(step(&mut self.planner, *change, path)?.as_ref() == Some(old));
            }
            Ok(if same == done.len() { same } else { 0 })
        })?;
        Ok(())
    }

    /// Gets to the next step, and says whether the state already has it.
    pub(super) fn skips(&mut self, change: Action, path: &Path) -> Result<bool, Error> {
        let Some(saved) = &mut self.saved else { return Ok(false) };
        let step = self.link.share(|| step(&mut self.planner, change, path))?;
        saved.steps.push(step.unwrap_or_default());
        Ok(saved.steps.len() <= saved.repeated)
    }

    /// Whether a state already had all that this run was given.
    pub fn is_repetition(&self) -> bool {
        self.saved.as_ref().is_some_and(|saved| !saved.has_advanced)
    }

    /// Commits the epochs that have been computed, if the run has a state.
    pub fn save(&mut self) -> Result<(), Error> {
        let Some(saved) = self.saved.as_mut().filter(|saved| saved.is_dirty) else { return Ok(()) };
        let (started, notes) = (Instant::now(), &mut saved.notes);
        let declared = notes.feeds.values().flat_map(Bookmark::prefixes);
        notes.prefixes =
            Some(declared.chain(&self.prefixes).map(|(k, v)| (k.clone(), v.clone())).collect());
        notes.catalogue.clone_from(&self.planner.catalogue);
        saved.state.commit(&mut self.driver, notes).map_err(Error::run)?;
        (saved.is_dirty, saved.due) = (false, Instant::now() + INTERVAL.max(4 * started.elapsed()));
        Ok(())
    }
}

/// What a step is known by. A pipe of triples is never known again.
fn step(planner: &mut Planner, change: Action, path: &Path) -> Result<Option<String>, InputError> {
    let verb = match change {
        Action::Add => "add",
        Action::Remove => "remove",
        Action::Replace => "replace",
        Action::Patch => return Ok(Some(feed_step(&Changes::key(path)))),
    };
    Ok(planner.content(path)?.map(|content| format!("{verb} {content}")))
}

fn feed_step(key: &str) -> String {
    format!("changes {key}")
}
