//! The options of `tripletide query`, and the queries that other commands take.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tripletide_engine::sink::AsTriples;
use tripletide_engine::{WorkerContext, options};
use tripletide_loaders::write::{OutputFormat, extension};
use tripletide_loaders::{InputError, base, display_name, read_text};
use tripletide_query::{DefaultGraph, Query, QueryError};

use super::task::{SessionInfo, Task, plain};
use crate::{Error, SessionOptions};

/// A query, as a file or as text. Exactly one of the two must be given.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct QueryText {
    /// The file with the query
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub query: Option<PathBuf>,
    /// The query itself
    #[arg(long, value_name = "TEXT")]
    pub sparql: Option<String>,
}

impl QueryText {
    pub(crate) fn of_file(path: &Path) -> Self {
        Self { query: Some(path.into()), sparql: None }
    }

    pub(crate) fn read(&self) -> Result<String, Error> {
        match (&self.query, &self.sparql) {
            (Some(path), None) => Ok(read_text(path)?),
            (None, Some(text)) => Ok(text.clone()),
            _ => Err(Error::Usage("give exactly one of --query and --sparql".into())),
        }
    }

    fn name(&self) -> String {
        self.query.as_deref().map_or("--sparql".into(), display_name)
    }

    pub(crate) fn fault(&self, error: &QueryError) -> Error {
        InputError::new(&error.place(&self.name()), None, &error.message).into()
    }

    /// Worker 0 reads it, and all parse it.
    pub(crate) fn parse(
        &self,
        context: &WorkerContext,
        options: &SessionOptions,
    ) -> Result<Query, Error> {
        let input = &options.input;
        let base = || self.query.as_ref().map(|path| base(path, input)).or_else(|| input.base());
        let (text, base) = context.share(|| self.read().map(|text| (text, base())))?;
        let query = Query::with_base(&text, base.as_deref());
        let mut query = query.map_err(|error| self.fault(&error))?;
        query.name = Some(self.name());
        query.limits = options.limits;
        Ok(query)
    }
}

/// The W3C's format of results that `path` promises, for the names that no other command writes.
pub fn results_format(path: Option<&Path>) -> Option<OutputFormat> {
    match &*extension(path?) {
        "json" => Some(OutputFormat::Srj),
        "xml" => Some(OutputFormat::Srx),
        _ => None,
    }
}

/// The options of `tripletide query`. [`Query`] is the same analysis with its text already parsed.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sparql {
    /// The query.
    #[command(flatten)]
    #[serde(flatten)]
    pub text: QueryText,
    /// Give one row for each value of VAR, with lists of the other variables' values
    #[arg(long, value_name = "VAR")]
    pub collapse: Option<String>,
    /// Give numbers and plain text in place of literals, with a column for each datatype of a
    /// variable [default: only in Parquet]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub typed: Option<bool>,
    /// What patterns outside GRAPH see, unless the query has FROM
    #[arg(long, value_enum, value_name = "WHICH", default_value_t)]
    pub default_graph: DefaultGraph,
    /// Print the plan; the query is then run only with -o
    #[arg(long)]
    pub explain: bool,
    /// What RAND, UUID and BNODE draw from [default: 0, but new UUIDs in each run]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

pub fn prepare(options: Sparql, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
    if let Some(output) = &mut task.output {
        output.output_format = output.output_format.or(results_format(output.output.as_deref()));
    }
    if options.typed == Some(true) && task.emits_changes() {
        return Err(Error::Usage(
            "typed columns depend on the whole result; leave out --typed or --emit changes".into(),
        ));
    }
    let format = task.format()?.filter(|_| !task.emits_changes());
    task.hides_table = options.explain && task.output_path().is_none();
    if options.explain && task.output.is_some() {
        task.documents.push(("plan", "-".into()));
    }
    task.reads.extend(options.text.query.clone());

    let mut query = options.text.parse(session.context, &session.setup.options)?;
    query.collapse = options.collapse;
    query.seed = options.seed;
    query.typed = options.typed.unwrap_or(format == Some(OutputFormat::Parquet));
    query.default_graph = options.default_graph;
    query.explains = options.explain;
    query.is_dry = task.hides_table;
    task.as_triples = as_triples(&query, format)?;
    task.query = Some(query.clone());
    plain(query, task, session)
}

/// What a row of `query` says in RDF. In N-Quads, the names of its variables tell that.
fn as_triples(query: &Query, format: Option<OutputFormat>) -> Result<AsTriples, Error> {
    if query.is_construct() {
        return Ok(AsTriples::Whole);
    } else if format != Some(OutputFormat::Nq) {
        return Ok(AsTriples::ByColumn);
    }
    let place =
        |role: &str| query.variables().iter().position(|name| name == role || name == &role[..1]);
    match ["subject", "predicate", "object", "graph"].map(place) {
        [Some(s), Some(p), Some(o), Some(g)] if query.variables().len() == 4 && !query.typed && query.collapse.is_none() => {
            Ok(AsTriples::Quad([s, p, o, g]))
        }
        _ => Err(Error::Usage(
            "a row of N-Quads is a quad; select just ?s ?p ?o ?g, without --typed and --collapse, or write another format".into(),
        )),
    }
}
