//! The forms of a query: SELECT, ASK and CONSTRUCT.

use oxrdf::{Literal, Variable as Name};
use spargebra::Query;
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{TermPattern, TriplePattern};
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::operator::TripleIndex;

use super::planner::{End, Planner, Relation, Variable, Variables};
use super::{AggregateKind, Operator, Plan};
use crate::algebra::{self, Item};

impl Plan {
    /// Plans `query`, which is the parsed text of `options`.
    pub(crate) fn new(loaded: &LoadedGraph, query: &Query, options: &crate::Query) -> Self {
        let index = &loaded.triple_index;
        let results =
            algebra::result_graphs(query).into_iter().filter_map(|name| index.result_graph(&name));
        let stores = Vec::from_iter([index.clone()].into_iter().chain(results));
        if options.runs_once {
            stores.iter().for_each(TripleIndex::build_lookup);
        }
        let mut planner = Planner::new(loaded, &stores, query, options);
        let pattern = algebra::pattern_of(query);
        let collapse = options.key();
        // Number the variables in the order of the text, so that the numbers do not depend on the
        // statistics.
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
                // A table needs at least one column, so an empty SELECT gets a hidden one.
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
            stores,
            limits: options.limits,
            base: query.base_iri().cloned(),
            stack: crate::stack_for(&options.text),
            names,
            is_ranked,
        }
    }
}

impl<'q> Planner<'q> {
    fn ask(&mut self, pattern: &'q GraphPattern) -> Relation {
        let (rows, _) = self.sequence(pattern, Some(&Variables::new()));
        let [count, answer] = [(); 2].map(|()| self.fresh());
        let counted =
            self.fold(&rows, &[], vec![(count, AggregateKind::Solutions, false, Vec::new())]);
        let [count, zero] = [self.read(count), Expression::Literal(Literal::from(0))].map(Box::new);
        let answered = self.compute_own(&counted, answer, Expression::Greater(count, zero));
        self.project(&answered, &[answer])
    }

    fn construct(&mut self, pattern: &'q GraphPattern, template: &[TriplePattern]) -> Relation {
        let template: Vec<[TermPattern; 3]> = template.iter().map(algebra::terms_of).collect();
        if template.iter().flatten().any(|term| matches!(term, TermPattern::BlankNode(_))) {
            self.drawn.get_or_insert_default();
        }
        let names = template.iter().flatten().filter_map(algebra::name_of);
        let needed = names.map(|name| self.variable(&name)).collect();
        let (mut rows, _) = self.sequence(pattern, Some(&needed));
        let places = [(); 3].map(|()| self.fresh());
        let mut triples = self.values(&places, Vec::new());
        let mut made: Vec<(&TermPattern, Variable)> = Vec::new();
        for triple in &template {
            let ends = triple.each_ref().map(|term| match made.iter().find(|it| it.0 == term) {
                Some(&(_, variable)) => End::Variable(variable),
                None if matches!(term, TermPattern::BlankNode(_)) => {
                    let variable = made.push_mut((term, self.fresh())).1;
                    let node = Expression::FunctionCall(Function::BNode, Vec::new());
                    rows = self.compute_own(&rows, variable, node);
                    End::Variable(variable)
                }
                None => self.end(term),
            });
            let mut one = self.rename(&rows, &places.into_iter().zip(ends).collect::<Vec<_>>());
            if let End::Variable(_) = ends[1] {
                one = self.compute_own(&one, places[1], self.read_iri(places[1]));
            }
            triples = self.union(&triples, &one);
        }
        let triples = self.select(Operator::Triples, &triples, "triples".into(), 1.0);
        self.distinct(&triples)
    }

    fn read(&self, variable: Variable) -> Expression {
        Expression::Variable(Name::new_unchecked(self.name(variable)))
    }

    /// An expression that gives the value of `variable` if it is an IRI, and is unbound otherwise.
    fn read_iri(&self, variable: Variable) -> Expression {
        let test = Expression::FunctionCall(Function::IsIri, vec![self.read(variable)]);
        let nothing = Expression::Coalesce(Vec::new());
        Expression::If(test.into(), self.read(variable).into(), nothing.into())
    }
}
