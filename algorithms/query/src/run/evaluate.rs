//! Evaluates expressions with spareval. The distinct argument tuples of an epoch are passed in
//! VALUES blocks, so that spareval compiles an expression and its patterns once per block.

use std::convert::Infallible;
use std::rc::Rc;

use hashbrown::HashMap;
use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal, NamedNode, Term, Triple, Variable};
use spareval::{InternalQuad, QueryResults, QueryableDataset};
use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GroundTerm, GroundTriple};

use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::TextList;
use tripletide_engine::dictionary::printed::{print, term};
use tripletide_engine::operator::{Changes, TripleIndex};
use xxhash_rust::xxh3::Xxh3;

use super::{Row, Run, Stage, Texts, ids};
use crate::algebra::{Item, walk};
use crate::functions::{self, exact, long};
use crate::guard::Guard;
use crate::plan::{Argument, Formula};
use crate::terms::cut;

/// The maximum number of rows in one VALUES block.
const BLOCK: usize = 1 << 13;

const STACK_PER_OPERATOR: usize = 1 << 16;

type Base = Option<Iri<String>>;

pub(super) fn filter(run: &Run<'_>, mut formula: Formula) -> Box<dyn Stage> {
    // Wrap the condition so that it has a value only where it is true.
    let [yes, no] =
        [Expression::Literal(true.into()), Expression::Coalesce(Vec::new())].map(Box::new);
    formula.expression = Expression::If(Box::new(formula.expression), yes, no);
    let triple_index = run.index.clone();
    let base = run.plan.base.clone();
    let guard = Rc::clone(&run.guard);
    let logic = async move |comm: &Communicator, changes: Changes<Row>| {
        let (values, places) = formula.evaluate(comm, &triple_index, &changes, &base, &guard).await;
        changes
            .into_iter()
            .zip(places)
            .filter(|(_, place)| !values.get(*place).is_empty())
            .map(|(change, _)| change)
            .collect()
    };
    Box::new(logic)
}

pub(super) fn extend(run: &Run<'_>, formula: Formula) -> Box<dyn Stage> {
    let triple_index = run.index.clone();
    let base = run.plan.base.clone();
    let guard = Rc::clone(&run.guard);
    let computed = Computed::new(&triple_index);
    let logic = async move |comm: &Communicator, mut changes: Changes<Row>| {
        let (values, places) = formula.evaluate(comm, &triple_index, &changes, &base, &guard).await;
        let ids = ids(comm, &computed, &values).await;
        for ((row, diff), place) in changes.iter_mut().zip(places) {
            computed.count(ids[place], *diff);
            row.push(ids[place]);
        }
        changes
    };
    Box::new(logic)
}

impl Formula {
    /// Evaluates the formula once per distinct argument tuple. Returns the printed results, which
    /// are empty for errors, and the index of each row's result.
    async fn evaluate(
        &self,
        comm: &Communicator,
        triple_index: &TripleIndex,
        changes: &Changes<Row>,
        base: &Base,
        guard: &Guard,
    ) -> (TextList, Vec<usize>) {
        let read = self.arguments.iter().filter_map(|argument| match *argument {
            Argument::Term(column) | Argument::Lexical(column) | Argument::Datatype(column) => {
                Some(column)
            }
            Argument::Number(_) | Argument::Uuid(_) => None,
        });
        let columns: Vec<usize> = read.chain(self.identity.iter().copied()).collect();
        let mut known = HashMap::<Row, usize>::new();
        let mut cases = Vec::new();
        let mut places = Vec::with_capacity(changes.len());
        for (row, _) in changes {
            places.push(
                *known.entry(columns.iter().map(|&column| row[column]).collect()).or_insert_with(
                    || {
                        cases.push(row);
                        cases.len() - 1
                    },
                ),
            );
        }
        let terms = cases.iter().flat_map(|row: &&Row| columns.iter().map(|&column| row[column]));
        let texts = Texts::fetch(comm, triple_index, terms).await;
        let mut values = TextList::default();
        let mut stack = 1 << 18;
        walk(Item::Expression(&self.expression), &mut |_| stack += STACK_PER_OPERATOR);
        for block in cases.chunks(BLOCK).take_while(|_| !guard.is_stopped()) {
            let arguments = |row: &&Row| {
                self.arguments
                    .iter()
                    .map(|&argument| self.argument(argument, row, &texts))
                    .collect()
            };
            let run = || self.run(block.iter().map(arguments).collect(), base, &mut values);
            if let Err(error) = stacker::maybe_grow(stack, stack, run) {
                triple_index
                    .fail(format!("an expression of the query cannot be evaluated: {error}"));
            }
        }
        exact::report_overflow(triple_index);
        for _ in values.len()..cases.len() {
            values.push(b"");
        }
        (values, places)
    }

    fn argument(&self, argument: Argument, row: &Row, texts: &Texts) -> Option<GroundTerm> {
        let draw = |seed| {
            let mut hasher = Xxh3::with_seed(seed);
            for &column in &self.identity {
                [texts.bytes(row[column]), b"\n"].iter().for_each(|bytes| hasher.update(bytes))
            }
            hasher.digest128()
        };
        let of = |column: usize| term(texts.text(row[column]));
        Some(match argument {
            Argument::Term(column) => match of(column)? {
                Term::Literal(literal) => cut(literal).into(),
                other => grounded(other),
            },
            Argument::Lexical(column) => match of(column)? {
                Term::NamedNode(iri) => Literal::from(iri.into_string()).into(),
                Term::Literal(literal) => Literal::from(literal.value()).into(),
                _ => return None,
            },
            Argument::Datatype(column) => match of(column)? {
                Term::Literal(literal) => literal.datatype().into_owned().into(),
                _ => return None,
            },
            Argument::Number(seed) => {
                Literal::from((draw(seed) >> 75) as f64 / (1u64 << 53) as f64).into()
            }
            Argument::Uuid(seed) => {
                let hex = format!("{:032x}", draw(seed));
                Literal::from(format!(
                    "{}-{}-4{}-8{}-{}",
                    &hex[..8],
                    &hex[8..12],
                    &hex[13..16],
                    &hex[17..20],
                    &hex[20..]
                ))
                .into()
            }
        })
    }

    /// Evaluates one block of `bindings`, and appends the printed results to `values`.
    fn run(
        &self,
        bindings: Vec<Vec<Option<GroundTerm>>>,
        base: &Base,
        values: &mut TextList,
    ) -> Result<(), spareval::QueryEvaluationError> {
        let variables = (0..self.arguments.len())
            .map(|number| Variable::new_unchecked(number.to_string()))
            .collect();
        let is_long =
            |term: &GroundTerm| matches!(term, GroundTerm::Literal(it) if long::is_long(it));
        let has_long = bindings.iter().flatten().flatten().any(is_long);
        let inner = Box::new(GraphPattern::Values { variables, bindings });
        let variable = Variable::new_unchecked("value");
        let mut expression = self.expression.clone();
        let is_wrapped = functions::wrap_result(&mut expression);
        long::widen(&mut expression, has_long);
        let inner =
            Box::new(GraphPattern::Extend { inner, variable: variable.clone(), expression });
        let query = Query::Select {
            dataset: None,
            pattern: GraphPattern::Project { inner, variables: vec![variable] },
            base_iri: base.clone(),
        };
        if let QueryResults::Solutions(solutions) =
            functions::evaluator().prepare(&query).execute(NoTriples)?
        {
            for solution in solutions {
                let finish =
                    |it: &Term| if is_wrapped { functions::unwrap(it) } else { Some(it.clone()) };
                let value = solution?.get(0).and_then(finish).filter(|term| !lacks_language(term));
                values.push(value.map(print).unwrap_or_default().as_bytes());
            }
        }
        Ok(())
    }
}

/// Whether `term` has a language-string datatype but no tag. STRDT can produce such a literal, but
/// no syntax can express it.
fn lacks_language(term: &Term) -> bool {
    let Term::Literal(literal) = term else { return false };
    [rdf::LANG_STRING, rdf::DIR_LANG_STRING].contains(&literal.datatype())
        && literal.language().is_none()
}

/// VALUES cannot hold blank nodes, so this disguises them as IRIs that start with `_:`.
fn grounded(term: Term) -> GroundTerm {
    let iri = |node: Term| NamedNode::new_unchecked(print(node));
    match term {
        Term::Literal(literal) => literal.into(),
        Term::Triple(triple) => {
            let Triple { subject, predicate, object } = *triple;
            GroundTriple { subject: iri(subject.into()), predicate, object: grounded(object) }
                .into()
        }
        node => iri(node).into(),
    }
}

/// Undoes [`grounded`].
fn ungrounded(term: Term) -> Term {
    match term {
        Term::NamedNode(iri) if iri.as_str().starts_with("_:") => {
            BlankNode::new_unchecked(&iri.as_str()[2..]).into()
        }
        Term::Triple(triple) => {
            let Triple { subject, predicate, object } = *triple;
            let subject = ungrounded(subject.into()).try_into().expect("a node stays one");
            Triple { subject, predicate, object: ungrounded(object) }.into()
        }
        other => other,
    }
}

/// An empty dataset, whose only job is to restore blank nodes as spareval reads its input.
struct NoTriples;

impl QueryableDataset<'static> for NoTriples {
    type InternalTerm = Term;
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        _: Option<&Term>,
        _: Option<&Term>,
        _: Option<&Term>,
        _: Option<Option<&Term>>,
    ) -> impl Iterator<Item = Result<InternalQuad<Term>, Infallible>> + use<> {
        std::iter::empty()
    }

    fn internalize_term(&self, term: Term) -> Result<Term, Infallible> {
        Ok(ungrounded(term))
    }

    fn externalize_term(&self, term: Term) -> Result<Term, Infallible> {
        Ok(term)
    }
}
