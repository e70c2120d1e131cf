//! Triple patterns and property paths.

use spargebra::algebra::PropertyPathExpression as Path;
use tripletide_engine::dictionary::TermId;

use super::joins::Matching;
use super::ordering::JoinInput;
use super::planner::{Column, End, Planner, Relation, Variable, Variables};
use super::{GraphScope, Operator, Position, Scan};
use crate::Row;

impl<'q> Planner<'q> {
    /// Plans a triple pattern in the active graph, skipping triples with the `excluded` predicates.
    pub fn scan(&mut self, ends: [End; 3], excluded: Vec<TermId>) -> Relation {
        let term = |end: End| if let End::Term(term) = end { Some(term) } else { None };
        let (size, distinct) = self.statistics.of(ends.map(term));
        let mut columns: Vec<Column> = Vec::new();
        let mut place = |end: End, is_node: bool, distinct: f64| match end {
            End::Term(term) => Position::Term(term),
            End::Variable(variable) => {
                let known = columns.iter().position(|column| column.variable == variable);
                let column = Column { variable, is_exact: true, is_node, distinct };
                if known.is_none() {
                    columns.push(column);
                }
                Position::Column(known.unwrap_or(columns.len() - 1))
            }
        };
        let places = [0, 1, 2].map(|at| place(ends[at], at != 1, distinct[at]));
        let source = self.graph.map_or_else(
            || self.dataset.default.clone(),
            |graph| {
                GraphScope::Named(
                    place(graph, false, self.statistics.graphs),
                    self.dataset.named.clone(),
                )
            },
        );
        let size = (size
            * self.graph.and_then(term).map_or(1.0, |it| self.statistics.share_of(it)))
        .max(1.0);
        let shown: Vec<_> = ends.into_iter().chain(self.graph).map(|end| self.show(end)).collect();
        let repeats = matches!(&source, GraphScope::Listed(graphs) if graphs.len() > 1);
        let operator = Operator::Scan(Scan { places, excluded, source });
        let rows = self.add(operator, &[], format!("scan {}", shown.join(" ")), columns, size);
        if repeats { self.distinct(&rows) } else { rows }
    }

    /// Adds to `parts` the join inputs that make `path` connect `from` and `to`.
    pub fn path_parts(
        &mut self,
        from: End,
        path: &'q Path,
        to: End,
        parts: &mut Vec<JoinInput<'q>>,
    ) {
        let planned = match path {
            Path::Reverse(inner) => return self.path_parts(to, inner, from, parts),
            Path::Sequence(first, second) => {
                let middle = End::Variable(self.fresh());
                self.path_parts(from, first, middle, parts);
                return self.path_parts(middle, second, to, parts);
            }
            Path::ZeroOrMore(_) | Path::OneOrMore(_) | Path::ZeroOrOne(_) => {
                return parts.push(JoinInput::Closure(from, path, to));
            }
            Path::NamedNode(predicate) => {
                let predicate = End::Term(self.constant(predicate.clone()));
                self.scan([from, predicate, to], Vec::new())
            }
            Path::Alternative(..)
                if repeats(path) && from.variable().and(to.variable()).is_some() =>
            {
                return parts.push(JoinInput::Closure(from, path, to));
            }
            Path::Alternative(..) => self.closure(from, path, to, &[]),
            Path::NegatedPropertySet(names) => {
                let any = self.fresh();
                let excluded = names.iter().map(|name| self.constant(name.clone())).collect();
                self.scan([from, End::Variable(any), to], excluded)
            }
        };
        parts.push(JoinInput::Planned(planned));
    }

    fn path(&mut self, from: End, path: &'q Path, to: End, contexts: &[Relation]) -> Relation {
        let ends = [from, to].into_iter().filter_map(End::variable);
        let ends: Variables = ends.collect();
        let mut parts = Vec::new();
        self.path_parts(from, path, to, &mut parts);
        let joined = self.join_all(parts, &ends, &mut Vec::new(), contexts);
        self.project(&joined, &self.with_graph(&Vec::from_iter(ends)))
    }

    /// Plans a path with `*`, `+` or `?`. The traversal starts from a constant at one end if there
    /// is one, otherwise from the values that one of the `contexts` has for an end, otherwise from
    /// every node.
    pub fn closure(
        &mut self,
        from: End,
        path: &'q Path,
        to: End,
        contexts: &[Relation],
    ) -> Relation {
        let step = match path {
            Path::ZeroOrMore(step) | Path::OneOrMore(step) | Path::ZeroOrOne(step) => step,
            Path::Alternative(first, second) => {
                let [first, second] = [first, second].map(|it| self.path(from, it, to, contexts));
                return self.union(&first, &second);
            }
            _ => return self.path(from, path, to, contexts),
        };
        let may_stay = is_nullable(path);
        let context = |end| match end {
            End::Variable(v) => {
                let columns = contexts
                    .iter()
                    .filter_map(|it| Some((it, it.column(v).filter(|c| c.is_exact)?)));
                columns.min_by(|(_, a), (_, b)| a.distinct.total_cmp(&b.distinct))
            }
            End::Term(_) => None,
        };
        let spread = |end| {
            if let End::Term(_) = end {
                0.0
            } else {
                context(end).map_or(f64::MAX, |(_, column)| column.distinct)
            }
        };
        let is_backward = spread(to) < spread(from);
        let (near, far) = if is_backward { (to, from) } else { (from, to) };
        let [start, here, next] = [(); 3].map(|()| self.fresh());
        let [a, b] = if is_backward { [next, here] } else { [here, next] }.map(End::Variable);
        let starts = self.starts(here, near, context(near), may_stay);
        let only_starts = starts.clone().filter(|_| matches!(path, Path::ZeroOrOne(_)));
        let steps = self.path(a, step, b, only_starts.as_slice());
        let steps = self.project(&steps, &self.with_graph(&[here, next]));
        let pairs = |planner: &mut Self, of: &Relation, end| {
            planner.rename_in_graph(of, &[(start, End::Variable(here)), (next, End::Variable(end))])
        };
        let stayed = starts.as_ref().filter(|_| may_stay).map(|starts| pairs(self, starts, here));
        let moved = starts
            .map_or(steps.clone(), |starts| self.join(&starts, &steps, None, Matching::Compatible));
        let moved = pairs(self, &moved, next);
        let reached = match (path, stayed) {
            (Path::ZeroOrOne(_), Some(stayed)) => {
                let both = self.union(&stayed, &moved);
                self.distinct(&both)
            }
            (_, stayed) => {
                let first = stayed.unwrap_or(moved);
                let label = format!("repeat from {}", self.show(near));
                let size = (first.size * 8.0).max(steps.size.sqrt());
                let mut columns = first.columns.clone();
                columns[1].distinct = size;
                self.add(Operator::Closure, &[&first, &steps], label, columns, size)
            }
        };
        self.bind_ends(reached, [(start, near), (next, far)])
    }

    /// The distinct start vertices of a path, as values of `here`, or `None` if its steps determine
    /// them. If the path `may_stay` (have length zero), a variable matches itself only at nodes of
    /// the graph, while a constant always does.
    fn starts(
        &mut self,
        here: Variable,
        near: End,
        context: Option<(&Relation, Column)>,
        may_stay: bool,
    ) -> Option<Relation> {
        let starts = match (near, context) {
            (End::Term(term), _) => {
                let term = self.values(&[here], vec![Row::from_slice(&[term])]);
                if may_stay { self.in_each_graph(term) } else { term }
            }
            (_, Some((context, column))) => {
                let values =
                    self.rename_in_graph(context, &[(here, End::Variable(column.variable))]);
                if !may_stay || (column.is_node && self.knows_graph(&values)) {
                    values
                } else {
                    let nodes = self.all_nodes(here);
                    let nodes = self.distinct(&nodes);
                    self.join(&values, &nodes, None, Matching::Compatible)
                }
            }
            _ => may_stay.then(|| self.all_nodes(here))?,
        };
        Some(self.distinct(&starts))
    }

    /// Keeps the (start, reached) `pairs` that end at `far`, and renames their columns to the
    /// variables at the path's ends.
    fn bind_ends(
        &mut self,
        mut pairs: Relation,
        [(start, near), (next, far)]: [(Variable, End); 2],
    ) -> Relation {
        let wanted = match far {
            End::Term(term) => Some(Position::Term(term)),
            _ => (far == near).then_some(Position::Column(0)),
        };
        if let Some(place) = wanted {
            pairs = self.select(
                Operator::Same(1, place),
                &pairs,
                format!("ending at {}", self.show(far)),
                0.01,
            );
        }
        let ends = [(start, near)].into_iter().chain(wanted.is_none().then_some((next, far)));
        let named = ends.filter_map(|(own, end)| Some((end.variable()?, End::Variable(own))));
        self.rename_in_graph(&pairs, &named.collect::<Vec<_>>())
    }

    fn all_nodes(&mut self, variable: Variable) -> Relation {
        let ends = [(); 3].map(|()| End::Variable(self.fresh()));
        let triples = self.scan(ends, Vec::new());
        let [subjects, objects] =
            [ends[0], ends[2]].map(|end| self.rename_in_graph(&triples, &[(variable, end)]));
        self.union(&subjects, &objects)
    }
}

/// Whether the path contains `*` or `+`.
fn repeats(path: &Path) -> bool {
    match path {
        Path::ZeroOrMore(_) | Path::OneOrMore(_) => true,
        Path::Reverse(inner) | Path::ZeroOrOne(inner) => repeats(inner),
        Path::Sequence(a, b) | Path::Alternative(a, b) => repeats(a) || repeats(b),
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => false,
    }
}

/// Whether the path can match with length zero.
fn is_nullable(path: &Path) -> bool {
    match path {
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => is_nullable(inner),
        Path::Sequence(a, b) => is_nullable(a) && is_nullable(b),
        Path::Alternative(a, b) => is_nullable(a) || is_nullable(b),
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => false,
    }
}
