//! The last command that changed a saved state. If it is run again, it skips the completed steps.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary;
use tripletide_loaders::{
    Changes, Identity, Origin, Positions, are_same_files, display_name, is_same_step_v1,
    is_standard,
};

use super::{Action, Setup, update};

/// The progress of a command. This is part of the saved state format. Only worker 0 knows what the
/// steps have read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Command {
    pub actions: Vec<Action>,
    /// One step for each action that the command has reached.
    pub steps: Vec<Step>,
    /// For each action, a hash of its canonical path.
    pub places: Vec<u64>,
    /// The options that determine how the files are parsed. `None` if the steps' hashes cover them,
    /// as in state format 1.
    pub reading: Option<String>,
    pub is_strict: bool,
    /// Whether the command has skipped broken statements in a file.
    pub has_skipped: bool,
    /// If the command replaces the graph, the previous origin, which its INPUT had to match.
    pub origin: Option<Origin>,
}

/// What one action of a command has read.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Step {
    Files(Vec<Identity>),
    /// The hash that identified the files in state format 1.
    FilesV1(String),
    /// The feed's index in [`Positions`], or `None` if nothing of it has been applied yet.
    Feed(Option<usize>),
    Pipe,
    /// The hash of the text of a SPARQL update.
    Update(u64),
}

fn place(path: &Path) -> u64 {
    dictionary::hash(display_name(&path.canonicalize().unwrap_or_else(|_| path.into())).as_bytes())
}

impl Command {
    /// The command of `setup` on a graph with this `origin`, before its first step.
    pub fn new(setup: &Setup, origin: &Origin) -> Self {
        Self {
            actions: setup.changes.iter().map(|(action, _)| *action).collect(),
            steps: Vec::new(),
            places: setup.changes.iter().map(|(_, path)| place(path)).collect(),
            reading: Some(setup.options.input.reading()),
            is_strict: setup.options.input.strict,
            has_skipped: false,
            origin: setup.has(Action::Replace).then(|| origin.clone()),
        }
    }

    /// Whether `setup` repeats this command. Reading the files more strictly than before counts as
    /// a different command.
    pub fn is_repeated_by(&self, setup: &Setup, skips: bool, positions: &Positions) -> bool {
        let is_same = |(at, (step, (_, path))): (usize, (&Step, &(Action, PathBuf)))| match step {
            Step::Files(known) => are_same_files(path, known, &setup.options.input),
            Step::FilesV1(hash) => is_same_step_v1(path, hash, &setup.options.input),
            Step::Feed(None) => true,
            Step::Feed(Some(feed)) => {
                let is_followed = setup.follows && at + 1 == setup.changes.len();
                let is_in_place = self.places.get(at) == Some(&place(path));
                self.is_replaced(at)
                    || Changes::continues(
                        path,
                        *feed,
                        is_followed,
                        is_in_place,
                        positions,
                        &setup.options.input,
                    )
            }
            Step::Pipe => false,
            Step::Update(hash) => {
                !is_standard(path)
                    && update::read(path)
                        .is_ok_and(|text| dictionary::hash(text.as_bytes()) == *hash)
            }
        };
        self.actions.iter().eq(setup.changes.iter().map(|(action, _)| action))
            && self.reading.as_ref().is_none_or(|reading| *reading == setup.options.input.reading())
            && (self.is_strict || !setup.options.input.strict)
            && (skips || !self.has_skipped)
            && self.steps.iter().zip(&setup.changes).enumerate().all(is_same)
    }

    /// Whether a later step has replaced the graph, so that nothing is left of the step `at`.
    fn is_replaced(&self, at: usize) -> bool {
        self.actions[..self.steps.len()]
            .iter()
            .skip(at + 1)
            .any(|action| *action == Action::Replace)
    }

    /// Whether action `at` can be skipped. A feed is always checked for new transactions, unless a
    /// later step has replaced the graph.
    pub fn has_done(&self, at: usize) -> bool {
        at < self.steps.len() && (self.actions[at] != Action::Patch || self.is_replaced(at))
    }

    pub fn note(&mut self, at: usize, step: Step) {
        match self.steps.get_mut(at) {
            Some(old) => *old = step,
            None => self.steps.push(step),
        }
    }

    /// Forgets the steps after the last feed, because a feed has gained a transaction. In a single
    /// run the files of those steps would have come after that transaction, so they must be applied
    /// again.
    pub fn reopen_end(&mut self) {
        let feeds = self.actions.iter().rposition(|action| *action == Action::Patch);
        self.steps.truncate(feeds.map_or(0, |last| last + 1));
    }
}
