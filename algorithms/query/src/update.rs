//! SPARQL 1.1 Update. All operations of a request are one transaction, and each sees those before it.
//!
//! Every operation becomes a template of quads to delete and one to insert, which are filled with the
//! solutions of a pattern where those are found. A graph exists while it has a quad, so CLEAR and DROP
//! are the same, and CREATE only checks that its graph is new.

use std::hash::{BuildHasher, RandomState};

use oxrdf::{BlankNode, Term, Variable};
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{GraphNamePattern, NamedNodePattern, TermPattern, TriplePattern};
use spargebra::{GraphUpdateOperation as Operation, Query};
use tripletide_engine::computed::{Computed, LoadedGraph};
use tripletide_engine::dictionary::printed::{is_default_graph, print, print_triple};
use tripletide_engine::dictionary::{TermId, TextList, well_known};
use tripletide_engine::operator::Changes;
use tripletide_engine::transaction::Transaction;

use crate::request::RequestError;
use crate::run::{Row, Texts};
use crate::{
    DefaultGraph, Form, QueryError, Request, algebra, parse, terms, tokens, with_deep_stack,
};

/// Stands for DEFAULT in ADD, COPY and MOVE. The parser makes plain patterns of those, which would see
/// the union of all graphs. In its brackets it is as long as the keyword, so positions stay right.
const UNNAMED: &str = "dflt:";

/// A subject, a predicate, an object and a graph, where `None` is the default graph.
type Template = [Option<TermPattern>; 4];

#[derive(Default)]
struct Step {
    delete: Vec<Template>,
    insert: Vec<Template>,
    /// Without a pattern, there is one solution.
    pattern: Option<GraphPattern>,
    dataset: Option<QueryDataset>,
    /// Whether patterns outside GRAPH see only the unnamed graph, whatever the request says.
    reads_unnamed: bool,
    /// The error if the pattern has a solution.
    conflict: Option<QueryError>,
}

impl Request {
    /// Evaluates the update into `transaction`. It tells `caller` of each step, and stops if that fails. All workers call this.
    pub fn update<E>(
        &self,
        loaded: &LoadedGraph,
        transaction: &mut Transaction,
        caller: &mut dyn FnMut(UpdateEvent<'_>) -> Result<(), E>,
    ) -> Result<(), RequestError<E>> {
        with_deep_stack(&self.text, || {
            let prefixes = well_known().chain(loaded.prefixes());
            let update = parse::parse_update(
                &with_unnamed_graph(&self.text),
                self.base.as_deref(),
                prefixes,
            )?;
            let mut steps = Vec::new();
            for operation in update.operations {
                self.add_steps(operation, loaded, &mut steps)?;
            }
            let salt = loaded.context.broadcast(RandomState::new().hash_one(()));
            for (number, step) in steps.into_iter().enumerate() {
                let templates = || step.delete.iter().chain(&step.insert);
                for template in templates() {
                    if let Some(TermPattern::NamedNode(graph)) = &template[3] {
                        caller(UpdateEvent::Writing(graph.as_str()))
                            .map_err(RequestError::Caller)?;
                    }
                }
                let variable = |term: &TermPattern| {
                    if let TermPattern::Variable(it) = term { Some(it.clone()) } else { None }
                };
                let variables = tripletide_engine::distinct(
                    templates().flatten().flatten().filter_map(variable).collect(),
                );
                let solutions = match step.pattern {
                    None => Vec::from_iter(loaded.context.is_leader().then(|| (Row::new(), 1))),
                    Some(inner) => {
                        let pattern = GraphPattern::Project {
                            inner: inner.into(),
                            variables: variables.clone(),
                        };
                        let query = Query::Select {
                            dataset: step.dataset,
                            pattern,
                            base_iri: update.base_iri.clone(),
                        };
                        parse::check(&query, &self.text)?;
                        caller(UpdateEvent::Reading(algebra::result_graphs(&query)))
                            .map_err(RequestError::Caller)?;
                        transaction.show();
                        let default_graph = if step.reads_unnamed {
                            DefaultGraph::Unnamed
                        } else {
                            self.default_graph
                        };
                        let solutions = self
                            .plan(loaded, &query, Form::Select, default_graph)
                            .evaluate(&loaded.context);
                        caller(UpdateEvent::Read).map_err(RequestError::Caller)?;
                        solutions
                    }
                };
                if let Some(error) = step
                    .conflict
                    .filter(|_| loaded.context.all_gather(solutions.is_empty()).contains(&false))
                {
                    return Err(error.into());
                }
                let filler = Filler {
                    loaded,
                    variables,
                    solutions,
                    label: format!("_:u{salt:016x}x{number}"),
                };
                for (templates, is_removal) in [(&step.delete, true), (&step.insert, false)] {
                    if !templates.is_empty() {
                        transaction.change(filler.quads(templates), is_removal);
                    }
                }
            }
            Ok(())
        })
    }

    fn add_steps(
        &self,
        operation: Operation,
        loaded: &LoadedGraph,
        steps: &mut Vec<Step>,
    ) -> Result<(), QueryError> {
        let refuse = |word, message: &str| QueryError::at_word(&self.text, word, message);
        let mut step = Step::default();
        match operation {
            Operation::InsertData { data } => {
                step.insert.extend(data.into_iter().map(|it| {
                    template(it.subject, it.predicate.into(), it.object, it.graph_name.into())
                }));
            }
            Operation::DeleteData { data } => {
                step.delete.extend(data.into_iter().map(|it| {
                    template(
                        it.subject,
                        it.predicate.into(),
                        Term::from(it.object),
                        it.graph_name.into(),
                    )
                }));
            }
            Operation::DeleteInsert { delete, insert, using, pattern } => {
                step.delete.extend(
                    delete
                        .into_iter()
                        .map(|it| template(it.subject, it.predicate, it.object, it.graph_name)),
                );
                step.insert.extend(
                    insert
                        .into_iter()
                        .map(|it| template(it.subject, it.predicate, it.object, it.graph_name)),
                );
                if step
                    .delete
                    .iter()
                    .chain(&step.insert)
                    .flatten()
                    .any(|term| matches!(term, Some(TermPattern::Triple(_))))
                {
                    return Err(refuse(
                        "<",
                        "a template has a triple term; make it with BIND(TRIPLE(…) AS ?t)",
                    ));
                } else if using.is_some() && self.dataset().is_some() {
                    return Err(refuse(
                        "USING",
                        "the request names a dataset, and so does USING or WITH; leave one of them out",
                    ));
                }
                step.dataset = using.or(self.dataset());
                step.pattern = Some(match *pattern {
                    GraphPattern::Graph { name: NamedNodePattern::NamedNode(name), inner }
                        if name == UNNAMED =>
                    {
                        step.reads_unnamed = true;
                        step.dataset = None;
                        *inner
                    }
                    other => other,
                });
            }
            Operation::Clear { graph, .. } | Operation::Drop { graph, .. } => {
                let any = GraphNamePattern::from(Variable::new_unchecked("g"));
                step = match graph {
                    GraphTarget::NamedNode(name) => clearing(name.into()),
                    GraphTarget::DefaultGraph => clearing(GraphNamePattern::DefaultGraph),
                    GraphTarget::NamedGraphs => clearing(any),
                    GraphTarget::AllGraphs => {
                        steps.push(clearing(GraphNamePattern::DefaultGraph));
                        clearing(any)
                    }
                };
            }
            Operation::Create { silent: true, .. } => {}
            Operation::Create { graph, .. } => {
                step.conflict = Some(refuse(
                    "CREATE",
                    &format!("the graph {graph} exists; write CREATE SILENT"),
                ));
                step.pattern =
                    Some(GraphPattern::Graph { name: graph.into(), inner: Box::default() });
            }
            Operation::Load { silent, .. } => {
                let message = "LOAD is not supported; give the file with --add";
                if !silent {
                    return Err(refuse("LOAD", message));
                }
                loaded.triple_index.warn(message.into());
            }
        }
        steps.push(step);
        Ok(())
    }
}

/// What an update tells its caller, who can stop it.
pub enum UpdateEvent<'a> {
    /// A pattern is about to be evaluated. These graphs in it may be results, as in [`Request::query`].
    Reading(Vec<String>),
    /// The pattern has been evaluated, so the graph must be checked for a failure.
    Read,
    /// The graph of this name is about to be changed.
    Writing(&'a str),
}

/// `text` with [`UNNAMED`] in place of each DEFAULT of ADD, COPY and MOVE.
fn with_unnamed_graph(text: &str) -> String {
    let mut spelled = text.to_owned();
    let mut is_expected = false;
    for (offset, token) in tokens(text).filter(|(_, token)| !token.eq_ignore_ascii_case("SILENT")) {
        if is_expected && token.eq_ignore_ascii_case("DEFAULT") {
            spelled.replace_range(offset..offset + token.len(), &format!("<{UNNAMED}>"));
        }
        is_expected =
            ["ADD", "COPY", "MOVE", "TO"].iter().any(|word| token.eq_ignore_ascii_case(word));
    }
    spelled
}

fn template(
    subject: impl Into<TermPattern>,
    predicate: NamedNodePattern,
    object: impl Into<TermPattern>,
    graph: GraphNamePattern,
) -> Template {
    [
        Some(subject.into()),
        Some(predicate.into()),
        Some(object.into()),
        graph_name(graph).map(Into::into),
    ]
}

fn graph_name(graph: GraphNamePattern) -> Option<NamedNodePattern> {
    match graph {
        GraphNamePattern::NamedNode(name)
            if name != UNNAMED && !is_default_graph(name.as_str().as_bytes()) =>
        {
            Some(name.into())
        }
        GraphNamePattern::Variable(variable) => Some(variable.into()),
        _ => None,
    }
}

/// The step that deletes all quads of `graph`.
fn clearing(graph: GraphNamePattern) -> Step {
    let [subject, predicate, object] = ["s", "p", "o"].map(Variable::new_unchecked);
    let delete =
        vec![template(subject.clone(), predicate.clone().into(), object.clone(), graph.clone())];
    let triple = TriplePattern {
        subject: subject.into(),
        predicate: predicate.into(),
        object: object.into(),
    };
    let mut pattern = GraphPattern::Bgp { patterns: vec![triple] };
    if let Some(name) = graph_name(graph) {
        pattern = GraphPattern::Graph { name, inner: pattern.into() };
    }
    Step { delete, pattern: Some(pattern), reads_unnamed: true, ..Step::default() }
}

/// Fills templates with one worker's solutions.
struct Filler<'a> {
    loaded: &'a LoadedGraph,
    /// The variable of each column.
    variables: Vec<Variable>,
    solutions: Changes<Row>,
    /// How the new blank nodes of this step start.
    label: String,
}

/// Where a term of a template comes from.
#[derive(Clone, Copy)]
enum Source {
    Constant(usize),
    Column(usize),
    Blank(usize),
    DefaultGraph,
}

impl Filler<'_> {
    /// The quads of `templates`. As in CONSTRUCT, those with an unbound variable or a term out of place
    /// are left out. All workers call this.
    fn quads(&self, templates: &[Template]) -> Vec<[TermId; 4]> {
        let LoadedGraph { context, triple_index, .. } = self.loaded;
        let comm = context.comm();
        let mut constants = Vec::new();
        let mut blanks = hashbrown::HashMap::<BlankNode, usize>::new();
        let mut number_of = |node: &BlankNode| {
            let next = blanks.len();
            *blanks.entry(node.clone()).or_insert(next)
        };
        let mut sources = Vec::new();
        for template in templates {
            sources.push(template.each_ref().map(|term| match term {
                None => Source::DefaultGraph,
                Some(TermPattern::Variable(it)) => {
                    Source::Column(self.variables.partition_point(|other| other < it))
                }
                Some(TermPattern::BlankNode(node)) => Source::Blank(number_of(node)),
                Some(term) => {
                    // Only INSERT DATA has triple terms, and its one solution is the first of worker 0.
                    let mut blank = |node: &BlankNode| self.blank(0, number_of(node));
                    constants.push(
                        match Term::try_from(term.clone()).expect("it has no variable") {
                            Term::Triple(triple) => print_triple(*triple, &mut blank),
                            other => print(other),
                        },
                    );
                    Source::Constant(constants.len() - 1)
                }
            }));
        }
        let constants = terms::constants(self.loaded, constants.iter().map(String::as_str));
        // Equal solutions give equal quads, unless each gets blank nodes of its own.
        let copies = |count: isize| if blanks.is_empty() { 1 } else { count as usize };
        let solutions = || {
            self.solutions.iter().flat_map(|(row, count)| std::iter::repeat_n(row, copies(*count)))
        };
        let mut labels = TextList::default();
        for number in 0..solutions().count() * blanks.len() {
            labels.push(self.blank(comm.index(), number).as_bytes());
        }
        let nodes = context.wait(Computed::new(triple_index).ids(comm, &labels));
        let columns = sources
            .iter()
            .filter_map(|it| if let Source::Column(column) = it[1] { Some(column) } else { None });
        let columns = tripletide_engine::distinct(columns.collect());
        let predicates = solutions().flat_map(|row| columns.iter().map(|&column| row[column]));
        let predicates = context.wait(Texts::fetch(comm, triple_index, predicates));

        let mut quads = Vec::new();
        for (number, row) in solutions().enumerate() {
            let term = |place: usize, source: Source| match source {
                Source::Constant(at) => {
                    Some(constants[at]).filter(|term| place == 2 || !term.is_literal())
                }
                Source::Blank(at) => Some(nodes[number * blanks.len() + at]),
                Source::DefaultGraph => Some(TermId::NONE),
                Source::Column(column) => Some(row[column]).filter(|&term| {
                    let is_blank_predicate =
                        place == 1 && predicates.bytes(term).starts_with(b"_:");
                    term != TermId::NONE
                        && (place == 2 || !term.is_literal())
                        && !is_blank_predicate
                }),
            };
            let quad = |it: &[Source; 4]| {
                Some([term(0, it[0])?, term(1, it[1])?, term(2, it[2])?, term(3, it[3])?])
            };
            quads.extend(sources.iter().filter_map(quad));
        }
        quads
    }

    fn blank(&self, worker: usize, number: usize) -> String {
        format!("{}x{worker}x{number}", self.label)
    }
}
