//! SPARQL 1.1 queries whose results are maintained incrementally.
//!
//! `parse` turns text into algebra. `plan` turns the algebra into operators on rows of term ids,
//! using statistics of the loaded graph. `run` builds the dataflow for those operators, or evaluates them once for a `request`
//! or an `update`. `frame` converts the result to typed columns.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod algebra;
mod frame;
mod functions;
mod guard;
mod limits;
mod paging;
mod parse;
mod plan;
mod request;
mod respell;
mod run;
mod terms;
mod tokens;
mod typing;
mod update;

pub use guard::QueryLimits;
pub use paging::{PageForm, Paging};
pub use parse::QueryError;
pub use plan::Plan;
pub use request::{AnswerRows, Request, RequestError};
pub use tokens::tokens;
pub use typing::{Class, days_since_1970, typed};
pub use update::UpdateEvent;

use serde::{Deserialize, Serialize};
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::well_known;
use tripletide_engine::sink::{self, Cell, Kind, Table};
use tripletide_engine::{Analysis, Graph, GraphOptions, operator};

use frame::Frame;
use run::Row;

/// The graph of a result is called this, followed by the name of its analysis.
pub const RESULT_GRAPHS: &str = "urn:tripletide:";

/// A SELECT, ASK, CONSTRUCT or DESCRIBE query.
///
/// Its columns are the variables of a SELECT, `result` for an ASK, and `subject`, `predicate` and
/// `object` for a CONSTRUCT.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query {
    /// Gives one row per value of this variable, with lists of the distinct values of the others.
    pub collapse: Option<String>,
    /// Gives numbers, booleans and plain text instead of literals, with one column for each
    /// datatype of a variable. The columns then depend on the whole result, so changes cannot be
    /// streamed.
    pub typed: bool,
    /// The seed for `RAND`, `UUID` and `BNODE`. Without a seed, UUIDs differ in each run, and the
    /// other functions use seed 0.
    pub seed: Option<u64>,
    /// The graph that patterns outside GRAPH match, if the query has no FROM.
    pub default_graph: DefaultGraph,
    /// Whether to output the query plan as well, as the document `plan`.
    pub explains: bool,
    /// Whether to plan the query without running it, so that it gives no rows.
    pub is_dry: bool,
    /// The name of the query in error messages, such as its file name.
    pub name: Option<String>,
    /// When the query is cancelled.
    pub limits: QueryLimits,
    /// Whether it is planned for [`Plan::evaluate`], and not as a dataflow.
    runs_once: bool,
    text: String,
    base: Option<String>,
    form: Form,
    variables: Vec<String>,
}

/// The default graph of a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DefaultGraph {
    /// The triples of all graphs, each once
    #[default]
    Union,
    /// The triples of the graph that has no name
    Unnamed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    Select,
    Ask,
    Construct,
}

impl Query {
    /// Parses and checks the query `text`. It may use well-known prefixes and those declared by an
    /// input.
    pub fn new(text: &str) -> Result<Self, QueryError> {
        Self::with_base(text, None)
    }

    /// As [`Self::new`], with a base for relative IRIs.
    pub fn with_base(text: &str, base: Option<&str>) -> Result<Self, QueryError> {
        let (form, variables) = with_deep_stack(text, || {
            let query = parse::parse(text, base, parse::any_prefixes(text))?;
            parse::check(&query, text).map(|form| (form, algebra::selected(&query)))
        })?;
        Ok(Self { variables, ..Self::of_form(text, base, form) })
    }

    fn of_form(text: &str, base: Option<&str>, form: Form) -> Self {
        Self {
            collapse: None,
            typed: false,
            seed: None,
            default_graph: DefaultGraph::Union,
            explains: false,
            is_dry: false,
            name: None,
            limits: QueryLimits::default(),
            runs_once: false,
            text: text.into(),
            base: base.map(String::from),
            form,
            variables: Vec::new(),
        }
    }

    /// The IRIs in the query that may be the graphs of results, given the `prefixes` of the inputs.
    pub fn result_graphs(&self, prefixes: impl Iterator<Item = (String, String)>) -> Vec<String> {
        with_deep_stack(&self.text, || {
            let query =
                parse::parse(&self.text, self.base.as_deref(), well_known().chain(prefixes));
            query.map(|query| algebra::result_graphs(&query)).unwrap_or_default()
        })
    }

    /// Whether its rows are triples.
    pub fn is_construct(&self) -> bool {
        self.form == Form::Construct
    }

    /// The variables of a SELECT, without `?`.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// Plans the query for the loaded graph, so that [`Plan::rows`] can feed its solutions to
    /// another analysis.
    pub fn plan(&self, loaded: &LoadedGraph) -> Result<Plan, String> {
        with_deep_stack(&self.text, || {
            let prefixes = well_known().chain(loaded.prefixes());
            let query = parse::parse(&self.text, self.base.as_deref(), prefixes);
            let query = query.map_err(|error| match &self.name {
                Some(name) => format!("{}: {}", error.place(name), error.message),
                None => format!("the query, {error}"),
            })?;
            Ok(Plan::new(loaded, &query, self))
        })
    }

    /// The variable of `collapse`, without its `?` or `$`.
    fn key(&self) -> Option<&str> {
        self.collapse.as_deref().map(|name| name.trim_start_matches(['?', '$']))
    }
}

impl Analysis for Query {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        match self.plan(graph.loaded()) {
            Ok(plan) => self.table(graph, &plan),
            Err(message) => graph.refuse(message),
        }
    }

    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        match self.key() {
            Some(key) if !self.variables.iter().any(|name| name == key) => Err(format!(
                "--collapse {key}: the query selects no such variable; add it to SELECT"
            )),
            _ => Ok(()),
        }
    }
}

impl Query {
    fn table<'s>(&self, graph: &Graph<'s>, plan: &Plan) -> Table<'s> {
        let Self { typed, form, explains, is_dry, .. } = self;
        let rows = if *is_dry { operator::nothing(graph) } else { plan.rows(graph) };
        let names = plan.is_ranked.then(String::new).into_iter().chain(plan.names.iter().cloned());
        let cells = rows.map(|row| row.iter().map(Cell::encode).collect::<sink::Row>());
        let table = Table::of_cells(names.map(|name| (name, Kind::Term)).collect(), cells);
        let table = if plan.is_ranked { table.hiding_first() } else { table };
        let frame = Frame {
            names: plan.names.clone(),
            is_ask: *form == Form::Ask,
            is_typed: *typed && *form == Form::Select,
            is_collapsed: self.collapse.is_some(),
            plan: explains.then(|| plan.explain()),
        };
        if frame.is_ask || frame.is_typed || frame.is_collapsed || *explains {
            table.with_finaliser(move || frame.clone())
        } else {
            table
        }
    }
}

/// The stack size, in bytes, for parsing and planning `text`. Both may recurse once per token, up
/// to the limits on query size.
fn stack_for(text: &str) -> usize {
    (1 << 20) + (64 << 10) * tokens(text).take(4000).count()
}

fn with_deep_stack<T>(text: &str, work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(stack_for(text), stack_for(text), work)
}
