//! GRAPH, FROM and FROM NAMED.
//!
//! By definition, the pattern of `GRAPH ?g` is evaluated once per named graph. Here it is planned
//! once for all graphs: every relation inside it has a graph column, which joins, groups, paths and
//! slices use as an extra key.

use oxrdf::NamedNode;
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::is_default_graph;
use tripletide_engine::distinct;

use super::expressions::Condition;
use super::joins::Matching;
use super::patterns::Scope;
use super::planner::{Column, End, Planner, Relation, Variable};
use super::{GraphScope, Operator, Position};
use crate::DefaultGraph;
use crate::algebra::Item;
use crate::terms;

/// The graphs that a query reads.
pub struct Dataset {
    pub default: GraphScope,
    /// The named graphs, or `None` for all of them.
    pub named: Option<Vec<TermId>>,
}

impl Dataset {
    pub fn of(loaded: &LoadedGraph, query: &Query, default: DefaultGraph) -> Self {
        let ids = |names: &[NamedNode]| {
            distinct(terms::constants(loaded, names.iter().map(NamedNode::as_str)))
        };
        match (query.dataset(), default) {
            (Some(dataset), _) => Self {
                default: match &dataset.default[..] {
                    [name] if stands_for_unnamed(name) => GraphScope::Unnamed,
                    names => GraphScope::Listed(ids(names)),
                },
                named: dataset.named.as_deref().map(ids),
            },
            (None, DefaultGraph::Union) => Self { default: GraphScope::Union, named: None },
            (None, DefaultGraph::Unnamed) => Self { default: GraphScope::Unnamed, named: None },
        }
    }
}

impl<'q> Planner<'q> {
    /// Inside `GRAPH ?g`, the variable of the graph column.
    pub fn graph_variable(&self) -> Option<Variable> {
        self.graph?.variable()
    }

    /// `variables`, plus the [graph variable](Self::graph_variable) if there is one.
    pub fn with_graph(&self, variables: &[Variable]) -> Vec<Variable> {
        let graph = self.graph_variable().filter(|graph| !variables.contains(graph));
        variables.iter().copied().chain(graph).collect()
    }

    /// Like [`Self::rename`], but keeps the graph column if `input` has it.
    pub fn rename_in_graph(&mut self, input: &Relation, output: &[(Variable, End)]) -> Relation {
        let graph = self.graph_variable().filter(|&graph| has_exact(input, graph));
        let graph = graph.map(|graph| (graph, End::Variable(graph)));
        self.rename(input, &Vec::from_iter(output.iter().copied().chain(graph)))
    }

    /// Whether `rows` have the graph column, or do not need one.
    pub fn knows_graph(&self, rows: &Relation) -> bool {
        self.graph_variable().is_none_or(|graph| has_exact(rows, graph))
    }

    /// Adds the graph column if it is missing. Such rows have read no triple, so they hold in every
    /// named graph.
    pub fn in_each_graph(&mut self, rows: Relation) -> Relation {
        let Some(graph) = self.graph_variable().filter(|_| !self.knows_graph(&rows)) else {
            return rows;
        };
        let graphs = self.graphs(graph);
        self.join(&rows, &graphs, None, Matching::Compatible)
    }

    /// The names of the graphs, as values of `variable`.
    pub fn graphs(&mut self, variable: Variable) -> Relation {
        let operator = Operator::Graphs(self.dataset.named.clone());
        let count = self.statistics.graphs;
        let column = Column { is_exact: true, ..Column::loose(variable, count) };
        let names = self.add(operator, &[], "named graphs".into(), vec![column], count);
        self.distinct(&names)
    }

    /// `GRAPH name { inner }`.
    pub fn in_graph(
        &mut self,
        name: &NamedNodePattern,
        inner: &'q GraphPattern,
        scope: &Scope,
        offered: &mut Vec<Condition<'q>>,
    ) -> Relation {
        if matches!(name, NamedNodePattern::NamedNode(name) if stands_for_unnamed(name)) {
            return self.in_unnamed_graph(inner, scope, offered);
        }
        let name = self.end(&name.clone().into());
        // The graph variable is not in scope inside the pattern, which may bind the same name to
        // anything.
        let is_shadowed =
            name.variable().is_some_and(|it| self.mentioned(Item::Pattern(inner)).contains(&it));
        let graph = if is_shadowed { End::Variable(self.fresh()) } else { name };
        let mut scope = scope.clone();
        scope.needed.extend(name.variable());
        scope.contexts.iter_mut().chain(&mut scope.seed).for_each(forget_nodes);

        let outer = self.graph.replace(graph);
        let mut rows = self.pattern(inner, &scope, offered);
        self.graph = outer;
        forget_nodes(&mut rows);
        match (name, graph) {
            (End::Variable(name), End::Variable(graph)) if is_shadowed => {
                self.bind_graph(rows, name, graph)
            }
            (End::Term(name), _) if !needs_a_triple(inner) => {
                let any = self.fresh();
                let all = self.graphs(any);
                let label = format!("is {}", self.show(End::Term(name)));
                let own = self.select(Operator::Same(0, Position::Term(name)), &all, label, 0.0);
                let exists = self.project(&own, &[]);
                self.join(&rows, &exists, None, Matching::Compatible)
            }
            _ => rows,
        }
    }

    fn in_unnamed_graph(
        &mut self,
        inner: &'q GraphPattern,
        scope: &Scope,
        offered: &mut Vec<Condition<'q>>,
    ) -> Relation {
        let mut scope = scope.clone();
        scope.contexts.iter_mut().chain(&mut scope.seed).for_each(forget_nodes);
        let outer =
            (self.graph.take(), std::mem::replace(&mut self.dataset.default, GraphScope::Unnamed));
        let mut rows = self.pattern(inner, &scope, offered);
        (self.graph, self.dataset.default) = outer;
        forget_nodes(&mut rows);
        rows
    }

    /// Keeps the rows in which `name` is unbound or equals `graph`, and binds `name` to `graph`.
    fn bind_graph(&mut self, mut rows: Relation, name: Variable, graph: Variable) -> Relation {
        if let Some((place, other)) = rows.place(name).zip(rows.place(graph)) {
            let [bound, unbound] = self.by_presence(&rows, name);
            let label = format!("in the graph {}", self.show(End::Variable(name)));
            let same =
                self.select(Operator::Same(place, Position::Column(other)), &bound, label, 0.1);
            rows = self.union(&same, &unbound);
        }
        self.append(&rows, &[(name, End::Variable(graph))])
    }
}

fn stands_for_unnamed(name: &NamedNode) -> bool {
    is_default_graph(name.as_str().as_bytes())
}

fn has_exact(rows: &Relation, variable: Variable) -> bool {
    rows.column(variable).is_some_and(|column| column.is_exact)
}

/// Clears [`Column::is_node`], since a node of one graph need not occur in another.
fn forget_nodes(rows: &mut Relation) {
    for column in &mut rows.columns {
        column.is_node = false;
    }
}

/// Whether `pattern` certainly has no solution in a graph that does not exist. It errs towards
/// `false`.
fn needs_a_triple(pattern: &GraphPattern) -> bool {
    use GraphPattern::{Bgp, Extend, Filter, Join, LeftJoin, Minus, Union};
    match pattern {
        Bgp { patterns } => !patterns.is_empty(),
        Join { left, right } => needs_a_triple(left) || needs_a_triple(right),
        Union { left, right } => needs_a_triple(left) && needs_a_triple(right),
        Filter { inner, .. } | Extend { inner, .. } => needs_a_triple(inner),
        LeftJoin { left, .. } | Minus { left, .. } => needs_a_triple(left),
        _ => false,
    }
}
