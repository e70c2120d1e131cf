//! What a session is to compute and write for one analysis, once the files that its options name are read.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use tripletide_engine::comm::ExchangeData;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::options::FileOr;
use tripletide_engine::runtime::Sink;
use tripletide_engine::sink::AsTriples;
use tripletide_engine::{Analysis, GraphOptions, WorkerContext};
use tripletide_loaders::write::OutputFormat;
use tripletide_loaders::{InputError, InputOptions};

use crate::ingest::{GraphWorker, Setup};
use crate::output::{Emit, OutputOptions, OutputTarget};
use crate::{Error, Query};

/// Figures that only some analyses have, such as the phases of a clustering. `--stats` includes them.
pub type Details = serde_json::Map<String, serde_json::Value>;

/// What an analysis does with its final result, besides giving its table. It gets the graph that it
/// has read, and the whole result of each of its dataflows.
pub type Epilogue =
    Box<dyn FnOnce(&mut GraphWorker, &TripleIndex, &[Sink]) -> Result<Details, Error>>;

/// Renders the current results as a web page, which only worker 0 gets whole.
pub type Render = dyn Fn(&GraphWorker, &TripleIndex, &[Sink]) -> String;

/// The session for which a task is prepared.
pub struct SessionInfo<'a> {
    pub context: &'a WorkerContext,
    pub setup: &'a Setup,
    /// How inputs are read. The predicates are those that this analysis sees.
    pub input: &'a InputOptions,
    /// How this analysis sees edges.
    pub graph: &'a GraphOptions,
}

#[derive(Default)]
pub struct Task {
    /// The table of the first is the result.
    pub analyses: Vec<Arc<dyn Analysis>>,
    pub epilogue: Option<Epilogue>,
    /// Where the result is written, unless a program only reads it.
    pub output: Option<OutputOptions>,
    /// Set if the output gets something other than the table.
    pub hides_table: bool,
    /// Whether the rows are the entries of a sparse matrix.
    pub is_matrix: bool,
    /// What a row of the table says in N-Triples, unless its columns tell.
    pub as_triples: AsTriples,
    /// The file for each document that the table gives besides its rows.
    pub documents: Vec<(&'static str, PathBuf)>,
    /// The file that is told what happens to stable ids.
    pub lineage: Option<PathBuf>,
    /// Where the epilogue writes.
    pub side_outputs: Vec<OutputTarget>,
    /// The files that the epilogue writes to a folder, without their extension.
    pub folder_files: &'static [&'static str],
    /// The files that the options have named as inputs.
    pub reads: Vec<PathBuf>,
    /// Whether it uses the weights of edges, so that the inputs must have valid ones.
    pub is_weighted: bool,
    /// The predicates that the options name. The user is told of any that no triple has.
    pub named_predicates: Vec<String>,
    /// The query that it runs, which may read other results.
    pub query: Option<Query>,
    /// Makes the document `page` from the graph and the sinks, for a result that has no rows.
    pub page: Option<Rc<Render>>,
    /// The share by which a float must have moved to be in a feed again.
    pub min_change: f64,
    /// What a saved state knows its feeds by.
    pub feed_key: String,
}

/// Prepares an analysis that names no file.
pub fn plain(
    analysis: impl Analysis + 'static,
    task: &mut Task,
    _: &SessionInfo<'_>,
) -> Result<(), Error> {
    task.analyses.push(Arc::new(analysis));
    Ok(())
}

impl Task {
    /// What `read` makes of the file at `path` on worker 0. Every worker gets it.
    pub fn read<T: ExchangeData + Clone>(
        &mut self,
        context: &WorkerContext,
        path: &Path,
        read: impl FnOnce(&Path) -> Result<T, InputError>,
    ) -> Result<T, InputError> {
        self.reads.push(path.into());
        context.share(|| read(path))
    }

    /// If `option` names a file, puts what `read` makes of that in its place.
    pub fn load<T, U: ExchangeData + Clone>(
        &mut self,
        context: &WorkerContext,
        option: &mut Option<FileOr<T>>,
        read: impl FnOnce(&Path) -> Result<U, InputError>,
        wrap: fn(U) -> T,
    ) -> Result<(), InputError> {
        if let Some(FileOr::File(path)) = option {
            *option = Some(FileOr::Given(wrap(self.read(context, path, read)?)));
        }
        Ok(())
    }

    /// Has the document called `name` written to `path`, if there is one.
    pub fn write_document(&mut self, name: &'static str, path: &Option<PathBuf>) {
        if let Some(path) = path {
            self.documents.push((name, path.clone()));
        }
    }

    /// The file or folder that the output names.
    pub fn output_path(&self) -> Option<&Path> {
        self.output.as_ref()?.output.as_deref()
    }

    /// The format in which the result is written, if it is written.
    pub fn format(&self) -> Result<Option<OutputFormat>, Error> {
        self.output.as_ref().map(|output| Ok(output.output_target()?.format)).transpose()
    }

    /// Whether it needs more than the vertices and edges.
    pub fn reads_triples(&self) -> bool {
        self.epilogue.is_some()
            || self.page.is_some()
            || self.analyses.iter().any(|it| it.reads_triples())
    }

    /// Whether the output gets the changes of each epoch.
    pub fn emits_changes(&self) -> bool {
        self.output.as_ref().is_some_and(|output| output.emit == Emit::Changes)
    }

    /// Fails if the output is to get changes, which `what` has none of.
    pub fn refuse_changes(&self, what: &str) -> Result<(), Error> {
        if self.emits_changes() {
            return Err(Error::Usage(format!(
                "{what} is made from the whole result; leave out --emit changes"
            )));
        }
        Ok(())
    }

    /// Takes the output for the epilogue of `command`, which writes something other than a table.
    pub fn output_for_epilogue(&mut self, command: &str) -> Result<OutputOptions, Error> {
        self.hides_table = true;
        match &self.output {
            None => {
                Err(Error::Usage(format!("`{command}` has no rows to read; give it an output")))
            }
            Some(output) if output.emit == Emit::Changes || output.top.is_some() => {
                Err(Error::Usage(format!(
                    "`{command}` writes the whole final graph; leave out --emit and --top"
                )))
            }
            Some(output) => Ok(output.clone()),
        }
    }

    /// Where the table is written, if anywhere. Fails if that format cannot hold it.
    pub fn table_output(&self) -> Result<Option<OutputTarget>, Error> {
        let Some(output) = self.output.as_ref().filter(|_| !self.hides_table) else {
            return Ok(None);
        };
        let mut output_target = output.output_target()?;
        if output_target.format.is_matrix() && !self.is_matrix {
            return Err(Error::Usage("only `kernel` writes sparse matrices; name the file .tsv, .csv, .jsonl or .parquet".into()));
        }
        match (output.emit, self.as_triples) {
            (Emit::Changes, _) if output_target.format.is_rdf() => {
                return Err(Error::Usage("N-Triples and N-Quads cannot hold changes; choose another format, or leave out --emit changes".into()));
            }
            (Emit::Final, AsTriples::Whole) => output_target.prefer(OutputFormat::Nt),
            (Emit::Final, AsTriples::Quad(_)) => output_target.prefer(OutputFormat::Nq),
            _ => {}
        }
        Ok(Some(output_target))
    }
}
