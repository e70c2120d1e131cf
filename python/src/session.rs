//! A session for Python. Options come as JSON of their keywords, and each call lets other threads run.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use serde_json::{Map, Value};
use tripletide::{
    Applied, Attachment, Batch, Ending, GraphOptions, InputOptions, Request, SuperstepStats,
    from_keywords,
};

use crate::pregel::Program;
use crate::stream::Batches;
use crate::{Error, UsageError, raised};

/// The epoch, the triples that it added and removed, and the triples of the graph.
type Epoch = (u64, u64, u64, u64);

/// Triples, each with its graph if it names one; or the path of a file.
#[derive(FromPyObject)]
enum Source {
    File(PathBuf),
    Quads(Vec<([String; 3], Option<String>)>),
}

impl Source {
    fn add_to(self, batch: Batch) -> Batch {
        match self {
            Self::File(path) => batch.add_file(path),
            Self::Quads(quads) => {
                quads.iter().fold(batch, |batch, ([s, p, o], graph)| match graph {
                    Some(graph) => batch.add_quad(s, p, o, graph),
                    None => batch.add(s, p, o),
                })
            }
        }
    }

    fn remove_in(self, batch: Batch) -> Batch {
        match self {
            Self::File(path) => batch.remove_file(path),
            Self::Quads(quads) => {
                quads.iter().fold(batch, |batch, ([s, p, o], graph)| match graph {
                    Some(graph) => batch.remove_quad(s, p, o, graph),
                    None => batch.remove(s, p, o),
                })
            }
        }
    }
}

/// Names one analysis of a session.
#[pyclass(frozen, module = "tripletide._native")]
pub struct Handle(tripletide::Handle);

/// The workers of one graph. The caller lets only one thread use it at a time.
#[pyclass(frozen, module = "tripletide._native")]
pub struct Session {
    session: Mutex<Option<tripletide::Session>>,
    /// The topic and the text of each message that Python has not taken.
    messages: Arc<Mutex<Vec<(String, String)>>>,
    /// What a signal handler has raised during a call, such as `KeyboardInterrupt`.
    interruption: Arc<Mutex<Option<PyErr>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn keywords(json: &str) -> PyResult<Map<String, Value>> {
    serde_json::from_str(json).map_err(|error| UsageError::new_err(error.to_string()))
}

pub fn input_options(json: &str) -> PyResult<InputOptions> {
    from_keywords(keywords(json)?).map_err(raised)
}

fn epoch(applied: Applied) -> Epoch {
    (applied.epoch, applied.added, applied.removed, applied.triples)
}

/// Python has put the graph's own options into the `subgraph`.
fn attachment(command: &str, options: &str, subgraph: Option<&str>) -> PyResult<Attachment> {
    let attachment =
        Attachment::from_keywords(command, keywords(options)?, &GraphOptions::default());
    on_subgraph(attachment.map_err(raised)?, subgraph)
}

fn on_subgraph(attachment: Attachment, subgraph: Option<&str>) -> PyResult<Attachment> {
    Ok(match subgraph {
        Some(subgraph) => attachment.on(from_keywords(keywords(subgraph)?).map_err(raised)?),
        None => attachment,
    })
}

impl Session {
    fn call<T: Send>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&mut tripletide::Session) -> Result<T, tripletide::Error> + Send,
    ) -> PyResult<T> {
        let result = py.detach(|| lock(&self.session).as_mut().map(call));
        self.unless_interrupted(py, result.ok_or_else(|| Error::new_err("the graph is closed"))?)
    }

    /// An interruption has ended the workers, so it closes the graph.
    fn unless_interrupted<T>(
        &self,
        py: Python<'_>,
        result: Result<T, tripletide::Error>,
    ) -> PyResult<T> {
        let Some(interruption) = lock(&self.interruption).take() else {
            return result.map_err(raised);
        };
        py.detach(|| drop(lock(&self.session).take()));
        Err(interruption)
    }
}

#[pymethods]
impl Session {
    /// Loads `inputs`. The `launcher` is a command that calls `serve`.
    #[new]
    fn new(
        py: Python<'_>,
        inputs: Vec<PathBuf>,
        options: &str,
        launcher: Vec<OsString>,
    ) -> PyResult<Self> {
        let this = Self {
            session: Mutex::default(),
            messages: Arc::default(),
            interruption: Arc::default(),
        };
        let messages = Arc::clone(&this.messages);
        let interruption = Arc::clone(&this.interruption);
        let builder = tripletide::Session::builder()
            .options(from_keywords(keywords(options)?).map_err(raised)?)
            .launcher(launcher)
            .on_message(move |topic, text| lock(&messages).push((topic.into(), text.into())))
            .cancel_if(move || {
                let raised = Python::attach(|py| py.check_signals()).err();
                let mut interruption = lock(&interruption);
                *interruption = raised;
                interruption.is_some()
            });

        let session = this.unless_interrupted(py, py.detach(|| builder.open(inputs)))?;
        *lock(&this.session) = Some(session);
        Ok(this)
    }

    /// Returns the handle of the result, and its details as JSON.
    fn attach(
        &self,
        py: Python<'_>,
        command: &str,
        options: &str,
        subgraph: Option<&str>,
    ) -> PyResult<(Handle, String)> {
        let attachment = attachment(command, options, subgraph)?;
        self.call(py, |session| {
            let handle = session.attach(attachment)?;
            Ok((Handle(handle), Value::Object(session.details(handle)?).to_string()))
        })
    }

    /// Attaches a vertex program. Other processes load it from `pickled`.
    fn attach_program(
        &self,
        py: Python<'_>,
        program: Py<PyAny>,
        pickled: String,
        subgraph: Option<&str>,
    ) -> PyResult<Handle> {
        let attachment = on_subgraph(Attachment::new(Program(program)).key(pickled), subgraph)?;
        self.call(py, |session| session.attach(attachment)).map(Handle)
    }

    /// Whether a vertex program of the analysis has aborted its last run.
    fn has_aborted(&self, py: Python<'_>, handle: &Handle) -> PyResult<bool> {
        let outcomes = self.call(py, |session| session.outcomes(handle.0))?;
        Ok(outcomes.iter().any(|outcome| outcome.ending == Ending::Aborted))
    }

    /// The active vertices, messages and seconds of each superstep of each vertex program.
    fn supersteps(&self, py: Python<'_>, handle: &Handle) -> PyResult<Vec<Vec<(u64, u64, f64)>>> {
        let programs = self.call(py, |session| session.supersteps(handle.0))?;
        let as_tuple = |step: SuperstepStats| (step.active, step.messages, step.seconds);
        Ok(programs.into_iter().map(|steps| steps.into_iter().map(as_tuple).collect()).collect())
    }

    /// Writes an analysis once, and returns its details as JSON.
    fn write(
        &self,
        py: Python<'_>,
        command: &str,
        options: &str,
        subgraph: Option<&str>,
        output: &str,
    ) -> PyResult<String> {
        let attachment = attachment(command, options, subgraph)?;
        let output = from_keywords(keywords(output)?).map_err(raised)?;
        self.call(py, |session| Ok(Value::Object(session.write(attachment, output)?).to_string()))
    }

    fn detach(&self, py: Python<'_>, handle: &Handle) -> PyResult<()> {
        self.call(py, |session| session.detach(handle.0))
    }

    fn read(&self, py: Python<'_>, handle: &Handle, documents: Vec<String>) -> PyResult<Batches> {
        let documents = Vec::from_iter(documents.iter().map(String::as_str));
        self.call(py, |session| session.batches(handle.0, &documents)).map(Batches)
    }

    fn top(&self, py: Python<'_>, handle: &Handle, count: usize) -> PyResult<Batches> {
        self.call(py, |session| session.top_batches(handle.0, count)).map(Batches)
    }

    fn changes(
        &self,
        py: Python<'_>,
        handle: &Handle,
        top: Option<usize>,
        min_change: Option<f64>,
    ) -> PyResult<Batches> {
        self.call(py, |session| session.changed_batches_with(handle.0, top, min_change))
            .map(Batches)
    }

    /// Applies a SPARQL update. `default_graph` is spelled as for a query.
    fn update_by_sparql(&self, py: Python<'_>, text: &str, default_graph: &str) -> PyResult<Epoch> {
        let mut request = Request::from(text);
        request.default_graph = serde_json::from_value(default_graph.into())
            .map_err(|error| UsageError::new_err(format!("default_graph: {error}")))?;
        self.call(py, |session| session.update(request)).map(epoch)
    }

    /// Removes some triples and adds others, as one epoch. Of the `options`, only `columns` counts.
    fn update(
        &self,
        py: Python<'_>,
        remove: Vec<Source>,
        add: Vec<Source>,
        prefixes: BTreeMap<String, String>,
        options: &str,
    ) -> PyResult<Epoch> {
        let mut batch = Batch::new().columns(input_options(options)?.columns);
        for (name, namespace) in &prefixes {
            batch = batch.prefix(name, namespace);
        }
        for source in remove {
            batch = source.remove_in(batch);
        }
        for source in add {
            batch = source.add_to(batch);
        }
        self.call(py, |session| session.apply(batch)).map(epoch)
    }

    fn replace(&self, py: Python<'_>, path: PathBuf, options: &str) -> PyResult<Epoch> {
        let batch = Batch::new().columns(input_options(options)?.columns).replace_file(path);
        self.call(py, |session| session.apply(batch)).map(epoch)
    }

    fn apply_patch(&self, py: Python<'_>, path: PathBuf) -> PyResult<Vec<Epoch>> {
        Ok(self.call(py, |session| session.apply_patch(path))?.into_iter().map(epoch).collect())
    }

    fn full_name(&self, py: Python<'_>, name: &str) -> PyResult<String> {
        self.call(py, |session| session.full_name(name))
    }

    /// The topic and the text of each message since the last call.
    fn take_messages(&self) -> Vec<(String, String)> {
        std::mem::take(&mut lock(&self.messages))
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        match py.detach(|| lock(&self.session).take().map(tripletide::Session::close)) {
            Some(Err(error @ tripletide::Error::Output(_))) => Err(raised(error)),
            // An error that has ended the workers was raised by the call that met it.
            _ => Ok(()),
        }
    }
}
