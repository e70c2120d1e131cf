//! What a query does to its solutions: grouping, order, projection, slices, and its form.

use oxrdf::{Literal, Variable as Name};
use spargebra::Query;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, Function, GraphPattern,
};
use spargebra::term::{TermPattern, TriplePattern};
use tripletide_engine::computed::Site;

use super::patterns::Scope;
use super::planner::{Column, End, Planner, Relation, Variable, Variables};
use super::{Aggregate, Fold, Operator, Plan};
use crate::algebra::{self, Item, argument, ordered};

/// Solutions, with the variable that ranks them if they have an order.
type Sequence = (Relation, Option<Variable>);

impl Plan {
    pub(crate) fn new(
        site: &Site,
        query: &Query,
        text: &str,
        collapse: Option<&str>,
        seed: u64,
    ) -> Self {
        let (mut planner, pattern) =
            (Planner::new(site, query, text, seed), algebra::pattern_of(query));
        // Numbers the variables in the order of the text, which no statistic changes.
        planner.mentioned(Item::Pattern(pattern));
        let (rows, names, is_ranked) = match query {
            Query::Construct { template, .. } => (
                planner.construct(pattern, template),
                vec!["subject".into(), "predicate".into(), "object".into()],
                false,
            ),
            Query::Ask { .. } => (planner.ask(pattern), vec!["result".into()], false),
            _ => {
                let mut names = algebra::selected(query);
                names.sort_by_key(|name| Some(&**name) != collapse);
                let variables: Vec<_> = names.iter().map(|name| planner.variable(name)).collect();
                let (rows, rank) = planner.sequence(pattern, None);
                let (rows, rank) = if collapse.is_some() {
                    planner.collapse(&rows, rank, &variables)
                } else {
                    (rows, rank)
                };
                // A table needs a column.
                let rank = rank.or_else(|| names.is_empty().then(|| planner.fresh()));
                (
                    planner.project(&rows, &rank.into_iter().chain(variables).collect::<Vec<_>>()),
                    names,
                    rank.is_some(),
                )
            }
        };
        Self {
            nodes: planner.nodes,
            root: rows.node,
            base: query.base_iri().cloned(),
            names,
            is_ranked,
        }
    }
}

impl<'q> Planner<'q> {
    pub fn subquery(&mut self, pattern: &'q GraphPattern) -> Relation {
        let (rows, rank) = self.sequence(pattern, None);
        let mut variables = rows.variables();
        variables.retain(|&variable| Some(variable) != rank);
        // Outside, a drawn value may be all that tells two solutions apart.
        self.drawn
            .iter_mut()
            .for_each(|drawn| drawn.retain(|variable| !variables.contains(variable)));
        self.project(&rows, &variables)
    }

    /// Has the `needed` variables, or all.
    fn sequence(&mut self, pattern: &'q GraphPattern, needed: Option<&Variables>) -> Sequence {
        match pattern {
            GraphPattern::Slice { inner, start, length } => {
                let (rows, rank) = self.sequence(inner, None);
                let mut order = rows.variables();
                order.sort_by_key(|&variable| Some(variable) != rank);
                let rows = self.project(&rows, &order);
                let mut top = |count: usize| {
                    self.select(
                        Operator::Top(count),
                        &rows,
                        format!("first {count}"),
                        (count as f64 / rows.size.max(1.0)).min(1.0),
                    )
                };
                let (kept, skipped) = (
                    length.map(|length| top(start.saturating_add(length))),
                    (*start > 0).then(|| top(*start)),
                );
                let kept = kept.unwrap_or(rows);
                (skipped.map(|skipped| self.subtract(&kept, &skipped)).unwrap_or(kept), rank)
            }
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => {
                match self.sequence(inner, None) {
                    (rows, None) => (self.distinct(&rows), None),
                    (rows, Some(rank)) => {
                        let keys: Vec<_> =
                            rows.variables().into_iter().filter(|&v| v != rank).collect();
                        (
                            self.fold(&rows, &keys, vec![(rank, Fold::First, false, vec![rank])]),
                            Some(rank),
                        )
                    }
                }
            }
            GraphPattern::Project { inner, variables } => {
                let mut variables: Vec<_> =
                    variables.iter().map(|name| self.variable(name.as_str())).collect();
                variables
                    .retain(|variable| needed.is_none_or(|needed| self.keeps(*variable, needed)));
                let (rows, rank) = self.sequence(inner, Some(&variables.iter().copied().collect()));
                variables.extend(rank);
                (self.project(&rows, &variables), rank)
            }
            GraphPattern::OrderBy { inner, expression } => {
                let mut read =
                    needed.cloned().unwrap_or_else(|| self.mentioned(Item::Pattern(inner)));
                expression
                    .iter()
                    .for_each(|key| read.extend(self.mentioned(Item::Expression(ordered(key).0))));
                let (mut rows, mut keys) =
                    (self.pattern(inner, &Scope::needing(read), &mut Vec::new()), Vec::new());
                for (key, is_descending) in expression.iter().map(ordered) {
                    let variable = self.fresh();
                    rows = self.extend(rows, variable, key);
                    keys.push((rows.columns.len() - 1, is_descending));
                }
                let (rank, shown) =
                    (self.fresh(), expression.iter().map(ToString::to_string).collect::<Vec<_>>());
                let columns = [&rows.columns[..], &[Column::loose(rank, rows.size)]].concat();
                (
                    self.add(
                        Operator::Rank(keys),
                        &[&rows],
                        format!("order by {}", shown.join(" ")),
                        columns,
                        rows.size,
                    ),
                    Some(rank),
                )
            }
            _ => {
                let needed =
                    needed.cloned().unwrap_or_else(|| self.in_scope(pattern).into_iter().collect());
                (self.pattern(pattern, &Scope::needing(needed), &mut Vec::new()), None)
            }
        }
    }

    fn in_scope(&mut self, pattern: &GraphPattern) -> Vec<Variable> {
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|name| variables.push(self.variable(name.as_str())));
        tripletide_engine::distinct(variables)
    }

    pub fn aggregate(
        &mut self,
        inner: &'q GraphPattern,
        keys: &[Name],
        aggregates: &'q [(Name, AggregateExpression)],
    ) -> Relation {
        let keys: Vec<_> = keys.iter().map(|name| self.variable(name.as_str())).collect();
        let mut needed: Variables = keys.iter().copied().collect();
        let solution = self.in_scope(inner);
        for (_, aggregate) in aggregates {
            match (argument(aggregate), aggregate) {
                (Some(expression), _) => {
                    needed.extend(self.mentioned(Item::Expression(expression)))
                }
                (None, AggregateExpression::CountSolutions { distinct: true }) => {
                    needed.extend(&solution)
                }
                (None, _) => {}
            }
        }
        let (mut rows, mut folds) =
            (self.pattern(inner, &Scope::needing(needed), &mut Vec::new()), Vec::new());
        for (name, aggregate) in aggregates {
            let variable = self.variable(name.as_str());
            folds.push(match aggregate {
                AggregateExpression::CountSolutions { distinct } => (
                    variable,
                    Fold::Solutions,
                    *distinct,
                    if *distinct { solution.clone() } else { Vec::new() },
                ),
                AggregateExpression::FunctionCall {
                    name,
                    expr: Expression::Variable(read),
                    distinct,
                } => {
                    let read = self.variable(read.as_str());
                    match (name, distinct, rows.column(read)) {
                        (AggregateFunction::Count, false, Some(Column { is_exact: true, .. })) => {
                            (variable, Fold::Solutions, false, Vec::new())
                        }
                        _ => (variable, Fold::Of(name.clone()), *distinct, vec![read]),
                    }
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    let value = self.fresh();
                    rows = self.extend(rows, value, expr);
                    (variable, Fold::Of(name.clone()), *distinct, vec![value])
                }
            });
        }
        self.fold(&rows, &keys, folds)
    }

    /// Each of the `folds` is its variable, what it does, whether to distinct values, and what it reads.
    fn fold(
        &mut self,
        rows: &Relation,
        keys: &[Variable],
        folds: Vec<(Variable, Fold, bool, Vec<Variable>)>,
    ) -> Relation {
        let (mut read, mut aggregates, mut made) = (keys.to_vec(), Vec::new(), Vec::new());
        for (variable, fold, is_distinct, inputs) in folds {
            aggregates.push(Aggregate {
                fold,
                is_distinct,
                columns: (read.len()..).take(inputs.len()).collect(),
            });
            read.extend(inputs);
            made.push(Column::loose(variable, rows.size));
        }
        let input = self.project(rows, &read);
        let size = input.columns[..keys.len()]
            .iter()
            .map(|key| key.distinct)
            .product::<f64>()
            .min(rows.size.max(1.0));
        let label = if keys.is_empty() {
            "aggregate".into()
        } else {
            format!("group by {}", self.show_all(keys))
        };
        self.add(
            Operator::Group(keys.len(), aggregates),
            &[&input],
            label,
            [&input.columns[..keys.len()], &made].concat(),
            size,
        )
    }

    /// Groups by the first of the `variables`.
    fn collapse(
        &mut self,
        rows: &Relation,
        rank: Option<Variable>,
        variables: &[Variable],
    ) -> Sequence {
        let lists = variables[1..].iter().map(|&v| (v, Fold::List, true, vec![v]));
        let folds = lists.chain(rank.map(|rank| (rank, Fold::First, false, vec![rank]))).collect();
        (self.fold(rows, &variables[..1], folds), rank)
    }

    fn ask(&mut self, pattern: &'q GraphPattern) -> Relation {
        let ((rows, _), [count, answer]) =
            (self.sequence(pattern, Some(&Variables::new())), [(); 2].map(|()| self.fresh()));
        let counted = self.fold(&rows, &[], vec![(count, Fold::Solutions, false, Vec::new())]);
        let [count, zero] = [self.read(count), Expression::Literal(Literal::from(0))].map(Box::new);
        let answered = self.compute_own(&counted, answer, Expression::Greater(count, zero));
        self.project(&answered, &[answer])
    }

    fn construct(&mut self, pattern: &'q GraphPattern, template: &[TriplePattern]) -> Relation {
        let terms = |triple: &TriplePattern| {
            [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()]
        };
        let template: Vec<[TermPattern; 3]> = template.iter().map(terms).collect();
        if template.iter().flatten().any(|term| matches!(term, TermPattern::BlankNode(_))) {
            self.drawn.get_or_insert_default();
        }
        let needed = template
            .iter()
            .flatten()
            .filter_map(algebra::name_of)
            .map(|name| self.variable(&name))
            .collect();
        let (mut rows, _) = self.sequence(pattern, Some(&needed));
        let places = [(); 3].map(|()| self.fresh());
        let mut triples = self.values(&places, Vec::new());
        let mut made: Vec<(&TermPattern, Variable)> = Vec::new();
        for triple in &template {
            let ends = [0, 1, 2].map(|at| match &triple[at] {
                node @ TermPattern::BlankNode(_) => End::Variable(
                    made.iter().find(|made| made.0 == node).map(|made| made.1).unwrap_or_else(
                        || {
                            let variable = made.push_mut((node, self.fresh())).1;
                            rows = self.compute_own(
                                &rows,
                                variable,
                                Expression::FunctionCall(Function::BNode, Vec::new()),
                            );
                            variable
                        },
                    ),
                ),
                term => self.end(term),
            });
            let mut one = self.rename(&rows, &places.into_iter().zip(ends).collect::<Vec<_>>());
            if let End::Variable(_) = ends[1] {
                let [test, then] = [
                    Expression::FunctionCall(Function::IsIri, vec![self.read(places[1])]),
                    self.read(places[1]),
                ]
                .map(Box::new);
                one = self.compute_own(
                    &one,
                    places[1],
                    Expression::If(test, then, Box::new(Expression::Coalesce(Vec::new()))),
                );
            }
            triples = self.union(&triples, &one);
        }
        let triples = self.select(Operator::Triples, &triples, "triples".into(), 1.0);
        self.distinct(&triples)
    }

    fn read(&self, variable: Variable) -> Expression {
        Expression::Variable(Name::new_unchecked(self.name(variable)))
    }
}
