//! Reads the files of an epoch, on all workers at once.

use std::path::Path;

use tripletide_engine::dictionary;
use tripletide_engine::runtime::Batch;
use tripletide_loaders::{
    Candidates, Diagnostics, Findings, InputError, Plan, Position, Purpose, Reader, Repeats, Role,
    display_name, first_of_each, references, stem, sum_repeats,
};

use super::command::Step;
use super::saved::{Saved, Tolerance};
use super::{Action, GraphWorker};
use crate::error::Error;

impl GraphWorker {
    /// Stages the triples of the files that `path` expands to. Returns `false` if it skipped them
    /// because a repeated command has already applied them. `columns` override the session's column
    /// roles.
    pub fn stage_files(
        &mut self,
        path: &Path,
        change: Action,
        columns: Option<&[(String, String)]>,
    ) -> Result<bool, Error> {
        if let Some(columns) = columns {
            self.planner.set_columns(columns);
            let staged = self.stage_files(path, change, None);
            self.planner.set_columns(&self.setup.options.input.columns);
            return staged;
        }
        if self.saved.as_mut().is_some_and(Saved::skips_next) {
            self.summary.skipped_transactions += 1;
            return Ok(false);
        }
        if let Some(saved) = &mut self.saved {
            saved.lock()?;
        }
        let role = if change == Action::Remove { Role::Remove } else { Role::Add };
        let mut files = vec![(path.to_owned(), role)];
        let mut purpose = Purpose::Change;
        if change == Action::Replace {
            files.extend(self.setup.files.iter().filter(|file| file.1 == Role::Vertices).cloned());
            purpose = Purpose::Origin;
        }
        let plan = self.context.share(|| self.planner.plan(&files, purpose))?;
        let declared = plan.prefixes();
        let referrer = plan.has_references().then_some(path);
        let (step, findings) = self.stage_documents(plan, referrer)?;
        if let Some(saved) = &mut self.saved {
            saved.note(step.clone(), findings.skipped > 0);
        }
        if change == Action::Replace {
            self.prefixes.extend(declared);
            self.driver.replace();
            if let Some(saved) = &mut self.saved {
                saved.positions.clear();
            }
        } else {
            self.declare(declared);
        }
        Ok(true)
    }

    /// Stages the documents of `plan`, and adds them to the catalogue.
    pub(super) fn stage_documents(
        &mut self,
        plan: Plan,
        referrer: Option<&Path>,
    ) -> Result<(Step, Findings), Error> {
        let concluded = self.stage_plan(plan, referrer).and_then(|findings| {
            let identities = self.context.on_leader(|| self.planner.conclude(&findings))?;
            Ok((Step::Files(identities.unwrap_or_default()), findings))
        });
        concluded.inspect_err(|_| self.driver.discard())
    }

    /// Checks inputs that the state already contains. They are read again only if `--strict` is
    /// newly given, to find the statements that it rejects.
    pub(super) fn verify_inputs(&mut self, plan: Plan, then: Tolerance) -> Result<(), Error> {
        let Some(name) = plan.first_name().map(String::from) else { return Ok(()) };
        if self.setup.options.input.strict && !then.is_strict {
            let skipped = self.stage_plan(plan, None).map(|findings| findings.skipped);
            self.driver.discard();
            self.rows = None;
            if skipped? != then.skipped {
                let message = "the state has statements of INPUT that --strict skips; read it anew with --replace";
                return Err(InputError::new(&name, None, message).into());
            }
        } else if then.skipped > 0 {
            self.warnings.push(format!(
                "{name}: the state has INPUT without its broken statements, {} in all",
                then.skipped
            ));
        }
        Ok(())
    }

    /// Replaces the blank node labels in `batches` with the graph's nodes that they refer to.
    /// `refuse` makes the error for an ambiguous label.
    pub(super) fn resolve_labels(
        &mut self,
        batches: &mut [Batch],
        has_suffixes: bool,
        refuse: impl FnOnce(String) -> InputError,
    ) -> Result<(), Error> {
        let nodes = self.driver.blank_nodes_like(&references(batches), stem);
        let resolved = Candidates::new(&nodes, has_suffixes).resolve(batches);
        Ok(self.context.agree(resolved.map_err(refuse))?)
    }

    /// Stages `plan`, with its large Turtle files divided among the workers unless that turns out to be wrong.
    ///
    /// `referrer` is the input path if the files' labels refer to blank nodes already in the graph.
    fn stage_plan(&mut self, mut plan: Plan, referrer: Option<&Path>) -> Result<Findings, Error> {
        let comm = self.context.comm();
        self.warnings.append(&mut plan.warnings);
        if plan.has_turtle_to_divide(comm.peers()) {
            let surveys = self.context.all_gather(plan.survey(comm.index(), comm.peers()));
            let mark = self.driver.staged_mark();
            match self.stage_shares(plan.divided(&surveys), referrer) {
                Err(Error::Input(error)) if error.is_misfit() => self.driver.unstage(mark),
                staged => return staged,
            }
        }
        self.stage_shares(plan, referrer)
    }

    /// Reads and stages `plan` in rounds of one batch per worker. A worker reads ahead while it
    /// waits for the others. After an error, workers at earlier input positions keep reading, so
    /// that the first error in the input is the one reported.
    fn stage_shares(&mut self, plan: Plan, referrer: Option<&Path>) -> Result<Findings, Error> {
        let context = self.context.clone();
        let has_suffixes = plan.has_suffixes;
        let comm = context.comm();
        let mut rows = (plan.is_origin && plan.has_only_tables()).then_some(0);
        let bar = self.progress.reading(plan.bytes());
        let mut reader = Reader::new(
            plan,
            &mut self.planner,
            self.filter.clone(),
            self.diagnostics.clone(),
            comm.index(),
            comm.peers(),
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
            let reports = comm.all_gather((status, reader.progress()));
            let mut read_ahead = || fault.is_none() && reader.read_ahead();
            let (statuses, done): (Vec<_>, Vec<u64>) =
                self.context.wait_and(Some(&mut read_ahead), reports).into_iter().unzip();
            bar.set_position(done.iter().sum());
            let faults = statuses.iter().filter_map(|(at, error)| Some((*at, error.clone()?)));
            fault = fault.into_iter().chain(faults).min_by_key(|(at, _)| *at);
            if fault.is_none() {
                let batches = read?.map(|()| std::slice::from_mut(&mut batch)).unwrap_or_default();
                if let Some(path) =
                    referrer.filter(|_| context.wait(comm.any(!references(batches).is_empty())))
                {
                    self.resolve_labels(batches, has_suffixes, |it| {
                        InputError::new(&display_name(path), None, it)
                    })?;
                }
                if let Some(rows) = &mut rows {
                    *rows += batches.iter().map(Batch::statements).sum::<u64>();
                }
                self.driver.stage(batches, Some(&mut || reader.read_ahead()));
            }
            if !statuses.iter().any(|(at, _)| is_due(*at, &fault)) {
                break;
            }
        }
        if let Some((_, error)) = fault {
            // Drop the readers' other diagnostics, which depend on how far each has read ahead.
            return Err(error.into());
        }
        let (unlabelled, holds): (Vec<_>, Vec<bool>) =
            context.all_gather(reader.unlabelled()).into_iter().unzip();
        if holds.contains(&true) {
            self.driver.stage(&reader.take_held(&unlabelled[..comm.index()].concat()), None);
        }
        let summands = reader.take_summands();
        let (filter, diagnostics, warnings, findings) = reader.finish();
        self.filter = filter;
        if self.setup.options.input.repeats == Some(Repeats::Sum) {
            let owner =
                |(key, _): &(String, f64)| dictionary::hash(key.as_bytes()) as usize % comm.peers();
            let batch = sum_repeats(context.wait(comm.route(summands, owner)), &mut self.filter);
            self.driver.stage(&[batch], None);
        }
        self.rows = rows
            .filter(|_| self.setup.options.input.repeats.is_none())
            .map(|rows| context.wait(comm.all_reduce([rows]))[0]);
        self.warnings.extend(first_of_each(&self.context.all_gather(warnings).concat()));
        self.close(diagnostics);
        Ok(context.all_gather(findings).into_iter().collect())
    }

    /// Gathers the parse errors of all workers on worker 0, as warnings and rejects.
    fn close(&mut self, diagnostics: Diagnostics) {
        let (warnings, rejects) =
            Diagnostics::close(self.context.wait(self.context.comm().route([diagnostics], |_| 0)));
        self.warnings.extend(warnings);
        self.rejects.extend(rejects);
    }
}
