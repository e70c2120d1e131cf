//! What process 0 looks at before a run starts.

use std::path::{Path, PathBuf};

use tripletide_engine::state::State;
use tripletide_loaders::{Role, expand_paths};

use super::Job;
use crate::cli::outlet::{Outlet, place};
use crate::error::Error;
use crate::feed::Change;

impl Job {
    /// Finds a mistyped path now, not after a long load.
    pub(super) fn check_paths(&self, table: Option<&Outlet>) -> Result<(), Error> {
        let others = self.output.stats.iter().chain(self.asides.iter().map(|(_, path)| path));
        let others: Vec<_> = others.map(|path| Outlet::file(path)).collect();
        let outlets: Vec<_> =
            table.into_iter().chain(&self.outlets).chain(&self.rejects).chain(&others).collect();
        let paths: Vec<_> = outlets
            .iter()
            .map(|outlet| outlet.path().filter(|path| *path != Path::new("-")))
            .collect();
        let places: Vec<_> = paths.iter().map(|path| path.map(place)).collect();
        if let Some(twice) = (1..places.len()).find(|&at| places[..at].contains(&places[at])) {
            let path = paths[twice].map_or("standard output".into(), Path::to_string_lossy);
            return Err(Error::Usage(format!(
                "two outputs name the same file, {path}; give each its own"
            )));
        }
        if let Some(path) = paths.iter().flatten().find(|path| self.reads(path)) {
            return Err(Error::Usage(format!(
                "{} is an input, and would be overwritten; give the output another name",
                path.display()
            )));
        }
        // A folder of changes may still be empty.
        for (_, path) in
            self.changes.iter().filter(|(kind, path)| *kind != Change::Patch || !path.is_dir())
        {
            expand_paths(path, &mut Vec::new())?;
        }
        outlets.into_iter().try_for_each(Outlet::check)
    }

    /// Whether a second option names the file of an `output`, or it is among those of an input.
    fn reads(&self, output: &Path) -> bool {
        let file = place(output);
        let is_it = |path: &&PathBuf| place(path) == file;
        let graphs = self.setup.files.iter().map(|(path, _)| path);
        let changes = self.changes.iter().filter(|(kind, _)| *kind != Change::Patch);
        let has_it = |input: &PathBuf| {
            let is_local = !input.to_string_lossy().contains("://") || input.starts_with("file:");
            let files = is_local.then(|| expand_paths(input, &mut Vec::new()).ok()).flatten();
            files.iter().flatten().any(|path| is_it(&path))
        };
        output.is_file()
            && (self.named.iter().filter(is_it).count() > 1
                || graphs.chain(changes.map(|(_, path)| path)).any(has_it))
    }

    /// Keeps a mistyped folder from passing for an empty graph.
    pub(super) fn check_state(&self) -> Result<(), Error> {
        let has_inputs = self.setup.files.iter().any(|(_, role)| *role == Role::Add);
        let absent =
            self.setup.state.as_ref().filter(|path| !has_inputs && !State::may_be_at(path));
        let Some(name) = absent.map(|path| path.display()) else { return Ok(()) };
        match self.changes.first() {
            None => {
                return Err(Error::Run(format!(
                    "there is no state in {name}; check the name, or give the INPUT to make one from"
                )));
            }
            Some((Change::Replace, _)) => {}
            Some(_) => crate::cli::say(
                "warning",
                &format!("there is no state in {name} and no INPUT, so the graph starts empty"),
            ),
        }
        Ok(())
    }
}
