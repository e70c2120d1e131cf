//! An analysis as a session takes it.

use std::any::Any;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tripletide_engine::sink::{AsTriples, Table};
use tripletide_engine::{Analysis, Graph, GraphOptions, WorkerContext, options};
use tripletide_graph::labels;

use super::{RowOptions, Subgraph};
use crate::ingest::Setup;
use crate::spec::{SessionInfo, Task, take_keywords};
use crate::{Error, OutputOptions, Query, Spec, from_keywords};

/// Makes the analysis that a [key](Attachment::key) stands for, in a process that lacks it.
pub type Factory = Arc<dyn Fn(&str) -> Result<Arc<dyn Analysis>, String> + Send + Sync>;

/// An analysis, with the part of the graph that it sees and the output that it writes to.
///
/// Every [`Analysis`] and every [`Spec`] converts into one, which sees the whole graph and has no output.
#[derive(Clone, Serialize, Deserialize)]
#[must_use]
pub struct Attachment {
    subject: Subject,
    subgraph: Option<Subgraph>,
    pub(super) output: Option<OutputOptions>,
    pub(super) name: Option<String>,
    pub(crate) rows: RowOptions,
    /// If set, the result is only this many rows with the highest values.
    pub(crate) top: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Subject {
    BuiltIn(Box<Spec>),
    /// Code cannot be sent to another process, so each process must have made this itself.
    Custom {
        /// What tells it from other analyses, in saved state and between hosts.
        key: String,
        #[serde(skip)]
        analysis: Option<Arc<dyn Analysis>>,
        /// The same, if it is a query.
        #[serde(skip)]
        query: Option<Box<Query>>,
    },
}

impl From<Spec> for Attachment {
    fn from(spec: Spec) -> Self {
        Self::of(Subject::BuiltIn(Box::new(spec)))
    }
}

/// The options that become an [`Analysis`] only when a session has read their files.
macro_rules! from_options {
    ($($options:ty),*) => {$(
        impl From<$options> for Attachment {
            fn from(options: $options) -> Self {
                Spec::of(&options).expect("it is registered").into()
            }
        }
    )*};
}
from_options!(crate::Sparql, crate::Clustering, crate::Tables, crate::Report);

impl<A: Analysis + 'static> From<A> for Attachment {
    fn from(analysis: A) -> Self {
        if let Some(spec) = Spec::of(&analysis) {
            return spec.into();
        }
        let subject = Subject::Custom {
            key: std::any::type_name::<A>().into(),
            query: (&analysis as &dyn Any).downcast_ref().cloned().map(Box::new),
            analysis: Some(Arc::new(analysis)),
        };
        Self::of(subject)
    }
}

impl Attachment {
    fn of(subject: Subject) -> Self {
        Self {
            subject,
            subgraph: None,
            output: None,
            name: None,
            rows: RowOptions::default(),
            top: None,
        }
    }

    /// The built-in analysis `command`, with the defaults of the command line. The `keywords` are as in
    /// [`Spec::from_keywords`], and may also be those of a [`Subgraph`] and of [`RowOptions`]. `edges` are the
    /// options of the session, from which those of the subgraph start.
    pub fn from_keywords(
        command: &str,
        mut keywords: Map<String, Value>,
        edges: &GraphOptions,
    ) -> Result<Self, Error> {
        let mut rows: RowOptions = from_keywords(take_keywords::<RowOptions>(&mut keywords))?;
        let mut part = take_keywords::<Subgraph>(&mut keywords);
        let has_part = !part.is_empty();
        let is_tolerance_given = keywords.contains_key("tolerance");
        let spec = Spec::from_keywords(command, keywords)?;
        rows.min_change = rows.min_change.or(spec.default_min_change(is_tolerance_given));
        for (name, value) in serde_json::json!(edges).as_object().into_iter().flatten() {
            part.entry(name).or_insert_with(|| value.clone());
        }
        Ok(Self {
            subgraph: has_part.then(|| from_keywords(part)).transpose()?,
            rows,
            ..spec.into()
        })
    }

    /// `analysis` on the whole graph, with no output.
    pub fn new(analysis: impl Into<Self>) -> Self {
        analysis.into()
    }

    /// Has the analysis see only a part of the graph, or see the edges in another way than the session does.
    pub fn on(self, subgraph: Subgraph) -> Self {
        Self { subgraph: Some(subgraph), ..self }
    }

    /// Has the result written to `output`. Changes are written after each epoch. A final result is
    /// written, and a file gets its name, when the analysis is [detached](crate::Session::detach) or the
    /// session is [closed](crate::Session::close).
    pub fn output(self, output: OutputOptions) -> Self {
        Self { output: Some(output), ..self }
    }

    /// Lets the queries of the session read the result as the graph `<urn:tripletide:NAME>`. It has the
    /// triples of the result in N-Triples. A name consists of letters, digits, `_` and `-`.
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Sets labels and the least change of a feed. Without the latter, a value with a tolerance is given
    /// again once it has moved by that.
    pub fn rows(self, rows: RowOptions) -> Self {
        Self { rows, ..self }
    }

    pub(crate) fn check_name(&self) -> Result<(), Error> {
        let is_plain = |name: &str| {
            (1..=200).contains(&name.len())
                && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
        };
        match &self.name {
            Some(name) if !is_plain(name) => {
                Err(Error::Usage("name an analysis with letters, digits, _ and - alone".into()))
            }
            _ => Ok(()),
        }
    }

    /// Has the analysis see only the predicates that `filter` keeps, unless it names its own. `filter` has the session's edges.
    pub(crate) fn within(mut self, filter: &Subgraph) -> Self {
        let own = self
            .subgraph
            .get_or_insert_with(|| Subgraph { edges: filter.edges.clone(), ..Subgraph::default() });
        if own.predicates.is_empty() {
            own.predicates.clone_from(&filter.predicates);
        }
        own.excluded_predicates.extend_from_slice(&filter.excluded_predicates);
        self
    }

    /// `error`, with the name of the analysis in front if it has one.
    pub(super) fn blame(&self, error: Error) -> Error {
        match (&self.name, error) {
            (Some(name), Error::Usage(message)) => Error::Usage(format!("{name}: {message}")),
            (Some(name), Error::Input(error)) => Error::Usage(format!("{name}: {error}")),
            (_, error) => error,
        }
    }

    /// Names an analysis of your own and its options, so that saved state can tell its values from those of others.
    /// The default is the name of its type, with its place among the analyses of the session.
    pub fn key(mut self, name: impl Into<String>) -> Self {
        if let Subject::Custom { key, .. } = &mut self.subject {
            *key = name.into();
        }
        self
    }

    pub(super) fn is_custom(&self) -> bool {
        matches!(self.subject, Subject::Custom { .. })
    }

    pub(super) fn subgraph(&self) -> Option<&Subgraph> {
        self.subgraph.as_ref()
    }

    /// What saved state knows the values by. `number` is the place among the analyses of the session.
    pub(super) fn state_key(&self, number: usize) -> String {
        self.key_by(number, Spec::lasting)
    }

    fn key_by(&self, number: usize, reduce: fn(&Spec) -> Spec) -> String {
        let subject = match &self.subject {
            Subject::BuiltIn(spec) => Subject::BuiltIn(Box::new(reduce(spec))),
            custom => custom.clone(),
        };
        serde_json::json!([subject, self.subgraph, self.is_custom().then_some(number)]).to_string()
    }

    /// Fails if another process could not be told of it. JSON has no infinite number, for example.
    pub(super) fn check_sendable(&self) -> Result<(), Error> {
        match serde_json::to_string(self).and_then(|text| serde_json::from_str::<Self>(&text)) {
            Ok(_) => Ok(()),
            Err(_) => Err(Error::Usage(
                "an option is infinite or no number; give it a finite value".into(),
            )),
        }
    }

    /// Gives an attachment that has come from process 0 the code of this process's `own`.
    pub(super) fn adopt_code(&mut self, own: Option<&Self>) {
        if let Subject::Custom { analysis: None, .. } = self.subject
            && let Some(Self { subject: subject @ Subject::Custom { .. }, .. }) = own
        {
            self.subject = subject.clone();
        }
    }

    /// Reads the files that the options name, and checks the options. All workers call this.
    pub(super) fn prepare(
        &self,
        number: usize,
        context: &WorkerContext,
        setup: &Setup,
        factory: Option<&Factory>,
    ) -> Result<Task, Error> {
        self.check_name()?;
        let mut task =
            self.make_task(context, setup, factory).map_err(|error| self.blame(error))?;
        task.feed_key = serde_json::json!([
            self.key_by(number, Spec::essentials),
            self.name,
            self.rows.with_labels
        ])
        .to_string();
        Ok(task)
    }

    fn make_task(
        &self,
        context: &WorkerContext,
        setup: &Setup,
        factory: Option<&Factory>,
    ) -> Result<Task, Error> {
        options::check_range("--min-change", self.rows.min_change, 0.0..=1000.0)
            .map_err(Error::Usage)?;
        let mut input = setup.options.input.clone();
        let mut graph = &setup.options.graph;
        if let Some(subgraph) = &self.subgraph {
            if !subgraph.predicates.is_empty() {
                input.predicates.clone_from(&subgraph.predicates);
            }
            input.excluded_predicates.extend_from_slice(&subgraph.excluded_predicates);
            graph = &subgraph.edges;
        }
        let mut task = Task { output: self.output.clone(), ..Task::default() };
        let tolerance =
            if let Subject::BuiltIn(spec) = &self.subject { spec.tolerance() } else { None };
        task.min_change = self.rows.min_change.or(tolerance).unwrap_or(0.0);
        match &self.subject {
            Subject::BuiltIn(spec) => spec
                .clone()
                .prepare(&mut task, &SessionInfo { context, setup, input: &input, graph })?,
            Subject::Custom { analysis, key, query } => {
                task.query = query.as_deref().cloned();
                let analysis = match (analysis, factory) {
                    (Some(analysis), _) => Ok(Arc::clone(analysis)),
                    (None, Some(make)) => make(key),
                    (None, None) => Err("an analysis of your own runs on several processes only if each has attached it to its builder".into()),
                };
                task.analyses.push(context.agree(analysis.map_err(Error::Usage))?);
            }
        }
        for analysis in &task.analyses {
            analysis.check(graph).map_err(Error::Usage)?;
        }
        if let Some(first) =
            task.analyses.first_mut().filter(|_| self.rows.with_labels && !task.hides_table)
        {
            let fits = matches!(task.as_triples, AsTriples::ByColumn | AsTriples::Link(_));
            *first = Arc::new(WithLabels {
                inner: Arc::clone(first),
                fits,
                is_required: self.name.is_none(),
            });
        }
        Ok(task)
    }
}

/// An analysis with a column of labels.
struct WithLabels {
    inner: Arc<dyn Analysis>,
    /// Whether a row is about its first term, as a triple is not.
    fits: bool,
    /// If not, a result that is not about vertices stays as it is. One option may then serve many analyses.
    is_required: bool,
}

impl Analysis for WithLabels {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let table = self.inner.attach(graph);
        if self.fits && table.is_about_terms() {
            return table.with_labels(graph, labels::labels(&graph.whole()));
        } else if self.is_required {
            graph.refuse(
                "--with-labels: the rows of this result are not about vertices; leave it out"
                    .into(),
            );
        }
        table
    }
}
