//! Helpers for traversing spargebra's algebra.

use spargebra::Query;
use spargebra::algebra::{
    AggregateExpression, Expression, Function, GraphPattern, OrderExpression,
};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern, Variable};

use crate::RESULT_GRAPHS;

/// A node of the algebra tree.
#[derive(Clone, Copy)]
pub enum Item<'q> {
    Pattern(&'q GraphPattern),
    Expression(&'q Expression),
}

pub fn pattern_of(query: &Query) -> &GraphPattern {
    let (Query::Select { pattern, .. }
    | Query::Construct { pattern, .. }
    | Query::Describe { pattern, .. }
    | Query::Ask { pattern, .. }) = query;
    pattern
}

/// The variables of a SELECT.
pub fn selected(query: &Query) -> Vec<String> {
    let mut names = Vec::new();
    if let Query::Select { pattern, .. } = query {
        pattern.on_in_scope_variable(|variable| names.push(variable.as_str().to_owned()));
    }
    names
}

/// The IRIs of `query` that may be the graphs of results: those in [`RESULT_GRAPHS`] that are not in a triple pattern.
pub fn result_graphs(query: &Query) -> Vec<String> {
    let dataset = query.dataset().into_iter();
    let mut iris =
        Vec::from_iter(dataset.flat_map(|it| it.default.iter().chain(it.named.iter().flatten())));
    walk(Item::Pattern(pattern_of(query)), &mut |item| match item {
        Item::Pattern(GraphPattern::Graph { name: NamedNodePattern::NamedNode(iri), .. })
        | Item::Expression(Expression::NamedNode(iri)) => iris.push(iri),
        Item::Pattern(GraphPattern::Values { bindings, .. }) => {
            for term in bindings.iter().flatten().flatten() {
                if let GroundTerm::NamedNode(iri) = term {
                    iris.push(iri);
                }
            }
        }
        _ => {}
    });
    let names =
        iris.into_iter().map(|iri| iri.as_str()).filter(|iri| iri.starts_with(RESULT_GRAPHS));
    tripletide_engine::distinct(names.map(String::from).collect())
}

/// A DESCRIBE as the CONSTRUCT of the triples whose subjects it selects. Any other query stays as it is.
pub fn without_describe(query: Query) -> Query {
    let Query::Describe { dataset, pattern, base_iri } = query else { return query };
    let [subject, predicate, object] =
        ["#subject", "#predicate", "#object"].map(Variable::new_unchecked);
    let mut selected = Vec::new();
    pattern.on_in_scope_variable(|variable| selected.push(Expression::Variable(variable.clone())));
    let as_subject = |expression| GraphPattern::Extend {
        inner: pattern.clone().into(),
        variable: subject.clone(),
        expression,
    };
    let all = selected
        .into_iter()
        .map(as_subject)
        .reduce(|left, right| GraphPattern::Union { left: left.into(), right: right.into() });
    let bound = GraphPattern::Filter {
        expr: Expression::Bound(subject.clone()),
        inner: all.unwrap_or_default().into(),
    };
    let subjects = GraphPattern::Distinct {
        inner: GraphPattern::Project { inner: bound.into(), variables: vec![subject.clone()] }
            .into(),
    };
    let template = vec![TriplePattern {
        subject: subject.into(),
        predicate: predicate.into(),
        object: object.into(),
    }];
    let pattern = GraphPattern::Join {
        left: subjects.into(),
        right: GraphPattern::Bgp { patterns: template.clone() }.into(),
    };
    Query::Construct { template, dataset, pattern, base_iri }
}

/// Visits `item` and all its descendants, in pre-order.
pub fn walk<'q>(item: Item<'q>, visit: &mut dyn FnMut(Item<'q>)) {
    let mut pending = vec![item];
    while let Some(item) = pending.pop() {
        visit(item);
        pending.extend(parts(item).into_iter().rev());
    }
}

/// Whether `item` or any of its descendants passes `test`.
pub fn any(item: Item<'_>, test: impl Fn(Item<'_>) -> bool) -> bool {
    let mut found = false;
    walk(item, &mut |item| found |= test(item));
    found
}

/// The direct children of `item`.
fn parts(item: Item<'_>) -> Vec<Item<'_>> {
    use {
        Expression as E, GraphPattern as P,
        Item::{Expression as Of, Pattern as In},
    };
    match item {
        In(P::Bgp { .. } | P::Path { .. } | P::Values { .. }) => Vec::new(),
        In(P::Join { left, right } | P::Union { left, right } | P::Minus { left, right }) => {
            vec![In(left), In(right)]
        }
        In(P::LeftJoin { left, right, expression }) => {
            [In(left), In(right)].into_iter().chain(expression.iter().map(Of)).collect()
        }
        In(P::Filter { inner, expr: expression } | P::Extend { inner, expression, .. }) => {
            vec![In(inner), Of(expression)]
        }
        In(P::OrderBy { inner, expression }) => [In(inner)]
            .into_iter()
            .chain(expression.iter().map(|order| Of(ordered(order).0)))
            .collect(),
        In(P::Group { inner, aggregates, .. }) => [In(inner)]
            .into_iter()
            .chain(aggregates.iter().filter_map(|(_, aggregate)| argument(aggregate)).map(Of))
            .collect(),
        In(
            P::Graph { inner, .. }
            | P::Service { inner, .. }
            | P::Project { inner, .. }
            | P::Distinct { inner }
            | P::Reduced { inner }
            | P::Slice { inner, .. },
        ) => vec![In(inner)],
        Of(E::NamedNode(_) | E::Literal(_) | E::Variable(_) | E::Bound(_)) => Vec::new(),
        Of(
            E::Or(a, b)
            | E::And(a, b)
            | E::Equal(a, b)
            | E::SameTerm(a, b)
            | E::Greater(a, b)
            | E::GreaterOrEqual(a, b)
            | E::Less(a, b)
            | E::LessOrEqual(a, b)
            | E::Add(a, b)
            | E::Subtract(a, b)
            | E::Multiply(a, b)
            | E::Divide(a, b),
        ) => vec![Of(a), Of(b)],
        Of(E::UnaryPlus(a) | E::UnaryMinus(a) | E::Not(a)) => vec![Of(a)],
        Of(E::In(a, list)) => [Of(a)].into_iter().chain(list.iter().map(Of)).collect(),
        Of(E::If(a, b, c)) => vec![Of(a), Of(b), Of(c)],
        Of(E::Coalesce(list) | E::FunctionCall(_, list)) => list.iter().map(Of).collect(),
        Of(E::Exists(pattern)) => vec![In(pattern)],
    }
}

/// Mutable references to the direct operands of an expression.
pub fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    use Expression::*;
    match expression {
        NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => Vec::new(),
        Or(a, b)
        | And(a, b)
        | Equal(a, b)
        | SameTerm(a, b)
        | Greater(a, b)
        | GreaterOrEqual(a, b)
        | Less(a, b)
        | LessOrEqual(a, b)
        | Add(a, b)
        | Subtract(a, b)
        | Multiply(a, b)
        | Divide(a, b) => vec![a, b],
        UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
        In(a, list) => [&mut **a].into_iter().chain(list).collect(),
        If(a, b, c) => vec![a, b, c],
        Coalesce(list) | FunctionCall(_, list) => list.iter_mut().collect(),
    }
}

/// The expression of an ORDER BY key, and whether it is descending.
pub fn ordered(order: &OrderExpression) -> (&Expression, bool) {
    match order {
        OrderExpression::Asc(key) => (key, false),
        OrderExpression::Desc(key) => (key, true),
    }
}

/// The expression that is aggregated, or `None` for `COUNT(*)`.
pub fn argument(aggregate: &AggregateExpression) -> Option<&Expression> {
    if let AggregateExpression::FunctionCall { expr, .. } = aggregate { Some(expr) } else { None }
}

/// The name of a variable, or of a blank node, which acts as one.
pub fn name_of(term: &TermPattern) -> Option<String> {
    match term {
        TermPattern::Variable(variable) => Some(variable.as_str().into()),
        TermPattern::BlankNode(node) => Some(node.to_string()),
        _ => None,
    }
}

/// The variables that `item` names directly, without those of its children.
pub fn names(item: Item<'_>) -> Vec<String> {
    let own =
        |variables: &[oxrdf::Variable]| variables.iter().map(|v| v.as_str().to_owned()).collect();
    match item {
        Item::Pattern(GraphPattern::Bgp { patterns }) => {
            let ends = patterns
                .iter()
                .flat_map(|triple| [&triple.subject, &triple.object])
                .filter_map(name_of);
            let predicates = patterns.iter().filter_map(|triple| match &triple.predicate {
                NamedNodePattern::Variable(variable) => Some(variable.as_str().into()),
                NamedNodePattern::NamedNode(_) => None,
            });
            ends.chain(predicates).collect()
        }
        Item::Pattern(GraphPattern::Path { subject, object, .. }) => {
            [subject, object].into_iter().filter_map(name_of).collect()
        }
        Item::Pattern(
            GraphPattern::Values { variables, .. }
            | GraphPattern::Project { variables, .. }
            | GraphPattern::Group { variables, .. },
        ) => own(variables),
        Item::Pattern(
            GraphPattern::Extend { variable, .. }
            | GraphPattern::Graph { name: NamedNodePattern::Variable(variable), .. },
        )
        | Item::Expression(Expression::Variable(variable) | Expression::Bound(variable)) => {
            own(std::slice::from_ref(variable))
        }
        _ => Vec::new(),
    }
}

/// Whether `item` calls `RAND`, `UUID`, `STRUUID` or `BNODE`, which give a different value for each
/// solution. The planner calls such values "drawn".
pub fn is_nondeterministic(item: Item<'_>) -> bool {
    use Function::{BNode, Rand, StrUuid, Uuid};
    matches!(item, Item::Expression(Expression::FunctionCall(Rand | Uuid | StrUuid | BNode, _)))
}

/// Subject, predicate and object.
pub fn terms_of(triple: &TriplePattern) -> [TermPattern; 3] {
    [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()]
}
