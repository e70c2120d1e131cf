//! Query plans: DAGs of operators on rows of term ids, in which common subplans are shared.

mod equalities;
mod expressions;
mod forms;
mod graphs;
mod joins;
mod modifiers;
mod ordering;
mod paths;
mod patterns;
mod planner;
mod statistics;

use std::fmt::Write;

use spargebra::algebra::{AggregateFunction, Expression};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::TripleIndex;

use crate::{QueryLimits, Row};

/// The operators of a query, in topological order with inputs first.
pub struct Plan {
    pub(crate) nodes: Vec<Node>,
    pub(crate) root: usize,
    /// The graph, and then the results that the query names as graphs.
    pub(crate) stores: Vec<TripleIndex>,
    pub(crate) limits: QueryLimits,
    pub(crate) base: Option<oxiri::Iri<String>>,
    /// The stack space, in bytes, that cloning an operator may need.
    pub(crate) stack: usize,
    /// The columns of the result.
    pub names: Vec<String>,
    /// Whether the rows start with an extra column, not in `names`, that gives their order.
    pub is_ranked: bool,
}

/// An operator in a plan, with the indices of its inputs.
pub(crate) struct Node {
    pub operator: Operator,
    pub inputs: Vec<usize>,
    label: String,
    /// The estimated number of rows.
    pub size: f64,
    /// The number of columns.
    pub width: usize,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Operator {
    Scan(Scan),
    /// The names of all named graphs, or only of the listed ones. Each name appears once for every
    /// worker that holds a quad of that graph.
    Graphs(Option<Vec<TermId>>),
    Values(Vec<Row>),
    Project(Vec<Position>),
    /// Keeps the rows in which the column equals the given term or other column.
    Same(usize, Position),
    /// Keeps the rows in which the column holds one of these terms, which are sorted.
    Among(usize, Vec<TermId>),
    /// Keeps the rows that are valid triples: all columns are bound, and the first is not a
    /// literal.
    Triples,
    Union,
    /// Removes the rows of the second input from the first, which must contain them.
    Subtract,
    Join(Join),
    Distinct,
    /// Transitive closure. From (start, vertex) pairs and (from, to) steps, pairs each start with
    /// everything reachable from its vertices. An optional third column holds the graph that a path
    /// must stay in.
    Closure,
    Filter(Formula),
    Extend(Formula),
    /// Groups by the given number of leading columns.
    Group(usize, Vec<Aggregate>),
    /// Appends a sort key for these columns, each given with whether it is descending.
    Rank(Vec<(usize, bool)>),
    /// `Top(count, keys)` keeps the first `count` rows, in byte order of their terms, for each
    /// value of the `keys` leading columns.
    Top(usize, usize),
}

/// The triples of `source` that match a pattern, except those with the `excluded` predicates.
#[derive(Clone, PartialEq)]
pub(crate) struct Scan {
    pub places: [Position; 3],
    pub excluded: Vec<TermId>,
    pub source: GraphScope,
}

/// The graphs whose triples a scan reads.
#[derive(Clone, PartialEq)]
pub(crate) enum GraphScope {
    Union,
    Unnamed,
    /// The listed graphs. A triple appears once for each of them that contains it.
    Listed(Vec<TermId>),
    /// All named graphs, or only the listed ones, with the graph name matched as a fourth position.
    Named(Position, Option<Vec<TermId>>),
}

/// A column of a row, or a constant term.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Position {
    Column(usize),
    Term(TermId),
}

/// The columns of a join. Each pair is a column of the left input and a column of the right.
#[derive(Clone, PartialEq)]
pub(crate) struct Join {
    /// The columns that must be equal.
    pub keys: Vec<[usize; 2]>,
    /// The columns that must be equal if both are bound. With `must_overlap`, at least one of these
    /// pairs must be bound on both sides.
    pub loose: Vec<[usize; 2]>,
    pub must_overlap: bool,
    /// For each output column, its left and right source. The first that is bound is used.
    pub output: Vec<[Option<usize>; 2]>,
}

/// An expression whose variables are named `0`, `1` and so on, after their index in `arguments`.
#[derive(Clone, PartialEq)]
pub(crate) struct Formula {
    pub expression: Expression,
    pub arguments: Vec<Argument>,
    /// The columns that identify a solution, from which its random values are derived.
    pub identity: Vec<usize>,
}

/// An input of a [`Formula`]: read from a column, or generated at random.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Argument {
    Term(usize),
    /// `STR` and `DATATYPE` of a column. These are computed outside the evaluator, which would
    /// canonicalise a literal first and so change both.
    Lexical(usize),
    Datatype(usize),
    /// A random number or UUID, derived from the solution and this seed.
    Number(u64),
    Uuid(u64),
}

#[derive(Clone, PartialEq)]
pub(crate) struct Aggregate {
    pub fold: AggregateKind,
    pub is_distinct: bool,
    /// The column that is aggregated, or all columns of a solution for `COUNT(DISTINCT *)`.
    pub columns: Vec<usize>,
}

/// An aggregate function.
#[derive(Clone, PartialEq)]
pub(crate) enum AggregateKind {
    /// `COUNT(*)`.
    Solutions,
    Of(AggregateFunction),
    /// The smallest of the sort keys made by [`Operator::Rank`].
    First,
    /// The printed terms, one on each line.
    List,
}

impl Plan {
    /// Renders the plan as an indented tree, with each operator below the one that reads it.
    pub(crate) fn explain(&self) -> String {
        let mut text = String::new();
        let mut shown = vec![false; self.nodes.len()];
        let mut pending = vec![(self.root, 0)];
        while let Some((number, depth)) = pending.pop() {
            let node = &self.nodes[number];
            let indent = "  ".repeat(depth);
            if matches!(node.operator, Operator::Project(_)) {
                pending.push((node.inputs[0], depth));
            } else if std::mem::replace(&mut shown[number], true) {
                let _ = writeln!(text, "{indent}#{number} again");
            } else {
                let _ = writeln!(
                    text,
                    "{indent}#{number} {} (about {:.0} rows)",
                    node.label.trim_end(),
                    node.size
                );
                pending.extend(node.inputs.iter().rev().map(|&input| (input, depth + 1)));
            }
        }
        text
    }
}
