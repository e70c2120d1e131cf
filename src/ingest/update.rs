//! Stages a SPARQL update.

use std::path::Path;

use tripletide_engine::dictionary;
use tripletide_engine::runtime::Visible;
use tripletide_engine::transaction::Transaction;
use tripletide_loaders::{InputError, base, display_name, is_standard, read_text_below};
use tripletide_query::{Request, RequestError, UpdateEvent};

use super::command::Step;
use super::{GraphWorker, Saved};
use crate::Error;

/// A file is not read beyond this. The parser has a lower limit, and names it.
const MOST_BYTES: u64 = 128 << 20;

/// Whether the value of `--update` is an update, and not the path of one.
pub(super) fn is_text(value: &Path) -> bool {
    value.to_str().is_some_and(|text| text.contains([' ', '{'])) && !value.exists()
}

/// The text of the update that `value` is or names.
pub(super) fn read(value: &Path) -> Result<String, InputError> {
    if is_text(value) {
        Ok(value.to_string_lossy().into())
    } else {
        read_text_below(value, MOST_BYTES)
    }
}

/// The error of a request whose text is called `name`.
pub fn request_error(error: RequestError<Error>, name: &str) -> Error {
    match error {
        RequestError::Text(error) => {
            InputError::new(&error.place(name), None, error.message).into()
        }
        RequestError::Caller(error) => error,
    }
}

/// Lets a pattern read the results with these names as graphs.
pub type Provide<'a> = &'a mut dyn FnMut(&mut GraphWorker, &[String]) -> Result<(), Error>;

impl GraphWorker {
    /// Stages the update that `value` is or names. Returns `false` if it skipped it, because a repeated
    /// command has already applied it. `results` are the names of the graphs that it cannot change.
    pub fn stage_update_of(
        &mut self,
        value: &Path,
        results: &[String],
        provide: Provide<'_>,
    ) -> Result<bool, Error> {
        if self.saved.as_mut().is_some_and(Saved::skips_next) {
            self.summary.skipped_transactions += 1;
            return Ok(false);
        }
        let input = &self.setup.options.input;
        let (text, base, name) = self.context.share(|| {
            let (base, name) = if is_text(value) {
                (input.base(), "--update".into())
            } else {
                (Some(base(value, input)), display_name(value))
            };
            read(value).map(|text| (text, base, name))
        })?;
        let step = if is_standard(value) {
            Step::Pipe
        } else {
            Step::Update(dictionary::hash(text.as_bytes()))
        };
        let mut request = Request::from(text);
        request.base = base;
        request.default_graph = self.setup.default_graph;
        self.stage_update(request, &name, results, provide)?;
        if let Some(saved) = &mut self.saved {
            saved.note(step, false);
        }
        Ok(true)
    }

    /// Stages an update, or nothing if it fails. Errors call its text `name`.
    pub fn stage_update(
        &mut self,
        mut request: Request,
        name: &str,
        results: &[String],
        provide: Provide<'_>,
    ) -> Result<(), Error> {
        if let Some(saved) = &mut self.saved {
            saved.lock()?;
        }
        self.complete(&mut request);
        self.driver.declare(&self.prefixes);
        let mut transaction = Transaction::begin(&mut self.driver);
        let loaded = self.driver.loaded();
        let evaluated = request.update(&loaded, &mut transaction, &mut |event| match event {
            UpdateEvent::Reading(_) if self.has_view => Err(Error::Usage(
                "with --view, an update can only be INSERT DATA or DELETE DATA; apply it in a run without the view".into(),
            )),
            UpdateEvent::Reading(graphs) => provide(self, &graphs),
            UpdateEvent::Read => self.end_read().map(|warnings| self.warnings.extend(warnings)),
            UpdateEvent::Writing(graph) if results.iter().any(|result| result == graph) => {
                Err(Error::Usage(format!("<{graph}> is the result of an analysis, and cannot be changed; name another graph")))
            }
            UpdateEvent::Writing(_) => Ok(()),
        });
        if let Err(error) = evaluated {
            transaction.abort();
            let _ = self.end_read();
            return Err(request_error(error, name));
        }
        let (predicates, hides_others) = self.filter.clone().into_rules();
        transaction
            .stage(&mut self.driver, Visible { predicates, hides_others, graphs: Vec::new() });
        Ok(())
    }

    /// Gives `request` the session's base and limits, unless it has its own.
    pub fn complete(&self, request: &mut Request) {
        request.base = request.base.take().or_else(|| self.setup.options.input.base());
        request.limits.get_or_insert(self.setup.options.limits);
    }

    /// Ends the evaluation of a request, and returns its warnings. Its failure leaves the session whole.
    pub fn end_read(&mut self) -> Result<Vec<String>, Error> {
        self.driver.end_read().map_err(|error| Error::run(error).recoverable())
    }
}
