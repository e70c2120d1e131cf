//! Reads the files of an epoch, on all workers at once.

use std::path::Path;

use tripletide_engine::Batch;
use tripletide_loaders::{
    InputError, Ledger, Plan, Position, Purpose, Reader, Role, first_of_each,
};

use super::{Action, Feed};
use crate::error::Error;

impl Feed {
    /// Stages the triples of the files that `path` stands for, unless the state has just had them.
    pub fn stage_files(&mut self, path: &Path, change: Action) -> Result<(), Error> {
        if self.skips(change, path)? {
            return Ok(());
        }
        let role = if change == Action::Remove { Role::Remove } else { Role::Add };
        let (mut files, mut purpose) = (vec![(path.to_owned(), role)], Purpose::Change);
        if change == Action::Replace {
            files.extend(self.setup.files.iter().filter(|file| file.1 == Role::Vertices).cloned());
            purpose = Purpose::Release;
        }
        let plan = self.link.share(|| self.planner.plan(&files, purpose));
        let staged = plan.map_err(Error::from).and_then(|plan| {
            let declared = plan.prefixes();
            self.stage_plan(plan).map(|()| declared)
        });
        let declared = staged.inspect_err(|_| {
            self.planner.retreat();
            self.saved.iter_mut().for_each(|saved| saved.retreat());
        })?;
        if change == Action::Replace {
            self.prefixes.extend(declared);
            self.driver.replace();
        } else {
            self.prefixes =
                declared.into_iter().chain(std::mem::take(&mut self.prefixes)).collect();
        }
        self.saved.iter_mut().for_each(|saved| saved.advance());
        Ok(())
    }

    /// Reads in rounds of one batch a worker, and ahead while it waits for the others. After a fault, the
    /// workers that are before it in the input read on, so that the first fault is the one reported.
    pub(super) fn stage_plan(&mut self, mut plan: Plan) -> Result<(), Error> {
        let mesh = self.link.mesh();
        self.warnings.append(&mut plan.warnings);
        let bar = self.progress.reading(plan.bytes());
        let mut reader = Reader::new(
            plan,
            &mut self.planner,
            self.filter.clone(),
            self.ledger.clone(),
            mesh.index(),
            mesh.peers(),
        );
        let mut fault: Option<(Option<Position>, InputError)> = None;
        let is_due = |at: Option<Position>, fault: &Option<(Option<Position>, InputError)>| {
            at.is_some() && fault.as_ref().is_none_or(|(faulty, _)| at < *faulty)
        };
        let mut batch = Batch::default();
        loop {
            let read =
                is_due(reader.position(), &fault).then(|| reader.advance(&mut batch)).transpose();
            let status = (reader.position(), read.as_ref().err().cloned());
            let reports = mesh.gather((status, reader.progress()));
            let mut read_ahead = || fault.is_none() && reader.read_ahead();
            let (statuses, done): (Vec<_>, Vec<u64>) =
                self.link.wait_and(Some(&mut read_ahead), reports).into_iter().unzip();
            bar.set_position(done.iter().sum());
            let faults = statuses.iter().filter_map(|(at, error)| Some((*at, error.clone()?)));
            fault = fault.into_iter().chain(faults).min_by_key(|(at, _)| *at);
            if fault.is_none() {
                let batches = read?.map(|()| std::slice::from_ref(&batch)).unwrap_or_default();
                self.driver.stage(batches, Some(&mut || reader.read_ahead()));
            }
            if !statuses.iter().any(|(at, _)| is_due(*at, &fault)) {
                break;
            }
        }
        if let Some((_, error)) = fault {
            // What else the readers have noted depends on how far they have read ahead.
            self.driver.discard();
            return Err(error.into());
        }
        let (filter, ledger, warnings) = reader.finish();
        self.filter = filter;
        self.warnings.extend(first_of_each(&self.link.gather(warnings).concat()));
        self.close(ledger);
        Ok(())
    }

    /// Has worker 0 warn of the flaws that all have found.
    fn close(&mut self, ledger: Ledger) {
        let (warnings, rejects) =
            Ledger::close(self.link.wait(self.link.mesh().route([ledger], |_| 0)));
        self.warnings.extend(warnings);
        self.rejects.extend(rejects);
    }
}
