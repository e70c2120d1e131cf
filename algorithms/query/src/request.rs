//! A query that is answered once, on the graph as it is. It needs no dataflow, and leaves nothing behind.

use std::ops::ControlFlow;

use hashbrown::HashMap;
use oxrdf::NamedNode;
use serde::{Deserialize, Serialize};
use spargebra::algebra::QueryDataset;
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::well_known;
use tripletide_engine::operator::Changes;
use tripletide_engine::sink::{Columns, Kind, TableBuilder, Value};

use crate::run::{Row, Texts};
use crate::{
    DefaultGraph, Form, Plan, Query, QueryError, QueryLimits, algebra, parse, with_deep_stack,
};

/// The text of a SPARQL query or update, with what the SPARQL protocol can say besides.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    /// The query or the update.
    pub text: String,
    /// The base of relative IRIs. Without one here or in the session's options, they are names from tables.
    pub base: Option<String>,
    /// What patterns outside GRAPH see, unless a dataset is given.
    pub default_graph: DefaultGraph,
    /// The graphs of the dataset's default graph, in place of FROM or USING.
    pub default_graphs: Vec<String>,
    /// The dataset's named graphs, in place of FROM NAMED or USING NAMED.
    pub named_graphs: Vec<String>,
    /// Limits in place of the session's.
    pub limits: Option<QueryLimits>,
}

impl<T: Into<String>> From<T> for Request {
    fn from(text: T) -> Self {
        Self { text: text.into(), ..Self::default() }
    }
}

/// Why a [`Request`] has no answer.
#[derive(Debug)]
pub enum RequestError<E> {
    /// Its text is wrong.
    Text(QueryError),
    /// The function that was given with it has failed.
    Caller(E),
}

impl<E> From<QueryError> for RequestError<E> {
    fn from(error: QueryError) -> Self {
        Self::Text(error)
    }
}

/// The rows of a query, which are still with the workers that made them.
pub struct AnswerRows {
    /// The columns, as those of the same standing query.
    pub columns: Columns,
    rows: Changes<Row>,
    form: Form,
    /// How many leading cells of a row only give its order.
    hidden: usize,
}

impl Request {
    /// Evaluates the query. `provide` gets the names of the graphs that may be results, and must make them
    /// [available](tripletide_engine::operator::TripleIndex::result_graph). All workers call this, and must
    /// then check the graph for a failure.
    pub fn query<E>(
        &self,
        loaded: &LoadedGraph,
        provide: impl FnOnce(Vec<String>) -> Result<(), E>,
    ) -> Result<AnswerRows, RequestError<E>> {
        use spargebra::Query::{Ask, Construct, Describe, Select};
        with_deep_stack(&self.text, || {
            let mut query = parse::parse(
                &self.text,
                self.base.as_deref(),
                well_known().chain(loaded.prefixes()),
            )?;
            let form = parse::check(&query, &self.text)?;
            let (Select { dataset, .. }
            | Construct { dataset, .. }
            | Describe { dataset, .. }
            | Ask { dataset, .. }) = &mut query;
            *dataset = self.dataset().or(dataset.take());
            provide(algebra::result_graphs(&query)).map_err(RequestError::Caller)?;
            let plan = self.plan(loaded, &query, form, self.default_graph);
            let columns = match form {
                Form::Select => plan.names.iter().map(|name| (name.clone(), Kind::Term)).collect(),
                Form::Ask => Columns::new(plan.names.clone(), vec![Kind::Boolean], 0),
                Form::Construct => Columns::of_triples(),
            };
            Ok(AnswerRows {
                columns,
                rows: plan.evaluate(&loaded.context),
                form,
                hidden: plan.is_ranked.into(),
            })
        })
    }

    pub(crate) fn plan(
        &self,
        loaded: &LoadedGraph,
        query: &spargebra::Query,
        form: Form,
        default_graph: DefaultGraph,
    ) -> Plan {
        let options = Query {
            default_graph,
            limits: self.limits.unwrap_or_default(),
            runs_once: true,
            ..Query::of_form(&self.text, self.base.as_deref(), form)
        };
        Plan::new(loaded, query, &options)
    }

    /// The dataset that the protocol has given, if any.
    pub(crate) fn dataset(&self) -> Option<QueryDataset> {
        let iris = |names: &[String]| Vec::from_iter(names.iter().map(NamedNode::new_unchecked));
        let is_given = !(self.default_graphs.is_empty() && self.named_graphs.is_empty());
        is_given.then(|| QueryDataset {
            default: iris(&self.default_graphs),
            named: Some(iris(&self.named_graphs)),
        })
    }
}

impl AnswerRows {
    /// Calls `visit` on worker 0 with each row in order, until it breaks. All workers call this.
    pub fn read(
        self,
        loaded: &LoadedGraph,
        mut visit: impl FnMut(&[Value<'_>]) -> ControlFlow<()>,
    ) {
        let context = &loaded.context;
        let terms = self.rows.iter().flat_map(|(row, _)| row.iter().copied());
        let texts = context.wait(Texts::fetch(context.comm(), &loaded.triple_index, terms));
        let width = self.hidden + self.columns.names.len();
        let mut table = TableBuilder::new(vec![Kind::Term; width]);
        let mut kept = HashMap::new();
        for (row, count) in &self.rows {
            for &term in (0..*count).flat_map(|_| row) {
                let text = *kept.entry(term).or_insert_with(|| table.keep(texts.bytes(term)));
                table.kept(text);
            }
        }
        context.wait(table.read(context.comm(), width, |row| {
            let values = Vec::from_iter(row.without_first(self.hidden).values());
            match self.form {
                Form::Ask => visit(&[Value::Boolean(values[0].text().starts_with("\"true"))]),
                _ => visit(&values),
            }
        }));
    }
}
