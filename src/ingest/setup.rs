//! The inputs and options that define a graph. All processes receive them from process 0.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tripletide_engine::runtime::State;
use tripletide_loaders::{Changes, Retention, Role, display_name, expand_paths, is_standard};

use super::update::is_text;
use crate::messages::Messages;
use crate::{DefaultGraph, Error, SessionOptions};

/// What a file after the first epoch does to the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Action {
    /// Adds its triples.
    Add,
    /// Removes its triples.
    Remove,
    /// Replaces the whole graph with its triples.
    Replace,
    /// Applies its transactions.
    Patch,
    /// Applies it as a SPARQL update. In place of a path, this takes the text of the update too.
    Update,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Setup {
    pub options: SessionOptions,
    /// The files of the first epoch.
    #[serde(serialize_with = "lossy_files")]
    pub files: Vec<(PathBuf, Role)>,
    /// Prefixes besides those that the files declare.
    pub prefixes: BTreeMap<String, String>,
    /// Whether all changes are known from the start, as those of a command line are.
    pub is_job: bool,
    /// The changes that are known from the start.
    #[serde(serialize_with = "lossy_changes")]
    pub changes: Vec<(Action, PathBuf)>,
    /// Whether the session is a server's. Every result then has a feed, and one that fails ends alone.
    pub is_served: bool,
    /// Whether changes may come besides those that are known, so that a state is locked from the start.
    pub takes_writes: bool,
    /// What the patterns of the known updates see outside GRAPH.
    pub default_graph: DefaultGraph,
    /// Whether the last change is a followed feed.
    pub follows: bool,
    pub shows_progress: bool,
}

// Lossy conversion is safe here: only worker 0 opens these paths, and it has the originals.
fn lossy_files<S: serde::Serializer>(files: &[(PathBuf, Role)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(files.iter().map(|(path, role)| (path.to_string_lossy(), role)))
}

fn lossy_changes<S: serde::Serializer>(
    changes: &[(Action, PathBuf)],
    to: S,
) -> Result<S::Ok, S::Error> {
    to.collect_seq(changes.iter().map(|(action, path)| (action, path.to_string_lossy())))
}

impl Setup {
    pub fn has(&self, action: Action) -> bool {
        self.changes.iter().any(|(kind, _)| *kind == action)
    }

    /// The paths of the inputs and of the changes.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let files = self.files.iter().map(|(path, _)| path.as_path());
        files.chain(self.changes.iter().map(|(_, path)| path.as_path()))
    }

    /// The other files that the options name as inputs.
    pub fn option_files(&self) -> impl Iterator<Item = &Path> {
        let SessionOptions { input, view, cluster, .. } = &self.options;
        let contexts = input.contexts.iter().map(|(_, file)| file);
        contexts.chain(view).chain(&cluster.hosts).chain(&cluster.secret_file).map(PathBuf::as_path)
    }

    pub(super) fn memory(&self) -> Retention {
        if self.options.state.is_some() {
            Retention::State
        } else if !self.is_job || self.has(Action::Add) {
            Retention::Additions
        } else if self.has(Action::Remove) {
            Retention::Removals
        } else {
            Retention::None
        }
    }

    /// Fails if the options do not fit together.
    pub fn check(&self) -> Result<(), String> {
        self.options.check()?;
        if self.follows && self.changes.last().is_none_or(|(kind, _)| *kind != Action::Patch) {
            return Err(
                "--follow never gets past its --changes; give that after all other changes".into(),
            );
        }
        if self.paths().filter(|path| is_standard(path)).count() > 1 {
            return Err("standard input can be read only once; give `-` only once".into());
        }
        Ok(())
    }

    /// Checks the paths of the changes and of a job's state, so that a typo is found before a long
    /// load.
    pub fn check_paths(&self, messages: &Messages) -> Result<(), Error> {
        for (kind, path) in &self.changes {
            match kind {
                Action::Patch => Changes::check(path)?,
                Action::Update if is_text(path) => {}
                _ => drop(expand_paths(path, &mut Vec::new())?),
            }
        }
        let has_inputs = self.files.iter().any(|(_, role)| *role == Role::Add);
        let Some(state) = &self.options.state else { return Ok(()) };
        if !(self.is_job || self.is_served) || has_inputs || State::may_be_at(state) {
            return Ok(());
        }
        let name = display_name(state);
        match self.changes.first() {
            None if !self.takes_writes => {
                return Err(Error::Run(format!(
                    "there is no state in {name}; check the name, or give the INPUT to make one from"
                )));
            }
            Some((Action::Replace, _)) => {}
            _ => messages.say(
                "warning",
                &format!("there is no state in {name} and no INPUT, so the graph starts empty"),
            ),
        }
        Ok(())
    }
}
