//! The plan under construction, and the relations that describe its operators' outputs.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};

use oxrdf::Literal;
use oxsdatatypes::DateTime;
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::print;
use tripletide_engine::operator::TripleIndex;

use super::graphs::Dataset;
use super::statistics::Statistics;
use super::{Node, Operator, Position};
use crate::algebra::{self, Item};
use crate::terms;

pub type Variable = usize;
pub type Variables = BTreeSet<Variable>;

/// A position in a pattern: a variable or a constant term.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Variable(Variable),
    Term(TermId),
}

impl End {
    pub fn variable(self) -> Option<Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}

/// The output of an operator: a variable for each column, and an estimated number of rows.
#[derive(Clone)]
pub struct Relation {
    pub node: usize,
    pub columns: Vec<Column>,
    pub size: f64,
}

/// What the planner knows about one column of a [`Relation`].
#[derive(Clone, Copy)]
pub struct Column {
    pub variable: Variable,
    /// Whether a join can compare the column by plain equality, as it can if it is always bound.
    pub is_exact: bool,
    /// Whether the value is always the subject or object of a triple in the active graph.
    pub is_node: bool,
    /// The estimated number of distinct values.
    pub distinct: f64,
}

impl Column {
    /// A column that may be unbound and need not hold a node.
    pub fn loose(variable: Variable, distinct: f64) -> Self {
        Self { variable, is_exact: false, is_node: false, distinct }
    }
}

impl Relation {
    pub fn place(&self, variable: Variable) -> Option<usize> {
        self.columns.iter().position(|column| column.variable == variable)
    }

    pub fn column(&self, variable: Variable) -> Option<Column> {
        self.place(variable).map(|place| self.columns[place])
    }

    pub fn variables(&self) -> Vec<Variable> {
        self.columns.iter().map(|column| column.variable).collect()
    }
}

/// Builds a query plan. Every worker runs its own planner and arrives at the same plan.
pub struct Planner<'q> {
    pub loaded: &'q LoadedGraph,
    text: &'q str,
    pub nodes: Vec<Node>,
    names: Vec<String>,
    numbers: HashMap<String, Variable>,
    constants: HashMap<TermId, String>,
    pub statistics: Statistics,
    pub dataset: Dataset,
    /// Inside GRAPH, the active graph.
    pub graph: Option<End>,
    pub now: Literal,
    /// Makes the UUIDs of this run differ from those of other runs. It is 0 if a seed is given.
    pub uuid_salt: u64,
    /// The counter that provides a seed for each call of a random function.
    pub draws: u64,
    /// `None` unless the query generates random values or blank nodes. Those are derived from all
    /// variables of a solution, so none may then be pruned. The set holds the variables that are
    /// bound to such values, and so follow from the other columns.
    pub drawn: Option<Variables>,
    /// The nested patterns that have been planned on trial, each with the resulting estimate.
    pub trials: Vec<(&'q GraphPattern, Option<Relation>)>,
}

impl<'q> Planner<'q> {
    pub fn new(
        loaded: &'q LoadedGraph,
        stores: &[TripleIndex],
        query: &Query,
        options: &'q crate::Query,
    ) -> Self {
        let text = &*options.text;
        let seed = options.seed.unwrap_or(0);
        let root = Item::Pattern(algebra::pattern_of(query));

        let fresh = options.seed.map_or_else(|| RandomState::new().hash_one(()), |_| 0);
        let (now, uuid_salt) = loaded.context.broadcast((DateTime::now().to_string(), fresh));
        Self {
            loaded,
            text,
            nodes: Default::default(),
            names: Default::default(),
            numbers: Default::default(),
            constants: Default::default(),
            statistics: Statistics::gather(loaded, stores, query),
            dataset: Dataset::of(loaded, query, options.default_graph),
            graph: None,
            now: Literal::new_typed_literal(now, oxrdf::vocab::xsd::DATE_TIME),
            draws: xxhash_rust::xxh3::xxh3_64(&seed.to_le_bytes()) >> 1,
            uuid_salt,
            drawn: algebra::any(root, algebra::is_nondeterministic).then(Variables::new),
            trials: Vec::new(),
        }
    }

    /// The number of the variable called `name`, which is assigned on first use.
    pub fn variable(&mut self, name: &str) -> Variable {
        *self.numbers.entry(name.into()).or_insert_with(|| {
            self.names.push(name.into());
            self.names.len() - 1
        })
    }

    /// A new internal variable. Its name starts with `#`, so it cannot clash with the query's.
    pub fn fresh(&mut self) -> Variable {
        self.variable(&format!("#{}", self.names.len()))
    }

    pub fn name(&self, variable: Variable) -> &str {
        &self.names[variable]
    }

    /// All variables that occur anywhere in `item`.
    pub fn mentioned(&mut self, item: Item<'_>) -> Variables {
        let mut all = Variables::new();
        algebra::walk(item, &mut |item| {
            all.extend(algebra::names(item).iter().map(|name| self.variable(name)))
        });
        all
    }

    pub fn constants(&mut self, printed: Vec<String>) -> Vec<TermId> {
        let ids = terms::constants(self.loaded, printed.iter().map(|text| &**text));
        self.constants.extend(ids.iter().copied().zip(printed));
        ids
    }

    pub fn constant(&mut self, term: impl Into<oxrdf::Term>) -> TermId {
        self.constants(vec![print(term)])[0]
    }

    /// Formats a term or variable for a plan label. Variables that the parser generates have random
    /// names, so generated variables are shown by number.
    pub fn show(&self, end: End) -> String {
        match end {
            End::Variable(v)
                if self.text.contains(&self.names[v]) && !self.names[v].starts_with('#') =>
            {
                format!("?{}", self.names[v])
            }
            End::Variable(variable) => format!("?_{variable}"),
            End::Term(term) => self.constants[&term].clone(),
        }
    }

    /// As [`Self::show`], for the variables in an expression.
    pub fn show_within(&self, expression: &impl ToString) -> String {
        let rename = |text: String, (variable, name): (Variable, &String)| {
            if text.contains(name) {
                text.replace(&format!("?{name}"), &self.show(End::Variable(variable)))
            } else {
                text
            }
        };
        self.names.iter().enumerate().fold(expression.to_string(), rename)
    }

    pub fn show_all(&self, variables: &[Variable]) -> String {
        variables.iter().map(|&v| self.show(End::Variable(v))).collect::<Vec<_>>().join(" ")
    }

    /// Adds an operator to the plan, or reuses an identical one with the same inputs.
    pub fn add(
        &mut self,
        operator: Operator,
        inputs: &[&Relation],
        label: String,
        mut columns: Vec<Column>,
        size: f64,
    ) -> Relation {
        let inputs: Vec<usize> = inputs.iter().map(|input| input.node).collect();
        let known =
            self.nodes.iter().position(|node| node.inputs == inputs && node.operator == operator);
        if known.is_none() {
            self.nodes.push(Node { operator, inputs, label, size, width: columns.len() });
        }
        for column in &mut columns {
            column.distinct = column.distinct.min(size).max(1.0);
        }
        Relation { node: known.unwrap_or(self.nodes.len() - 1), columns, size }
    }

    /// Adds a filtering operator whose estimated selectivity is `share`.
    pub fn select(
        &mut self,
        operator: Operator,
        input: &Relation,
        label: String,
        share: f64,
    ) -> Relation {
        self.add(operator, &[input], label, input.columns.clone(), input.size * share)
    }

    /// Projects `input` to `output`, which pairs each output variable with the source of its value.
    /// A source variable that `input` lacks gives an unbound column.
    pub fn rename(&mut self, input: &Relation, output: &[(Variable, End)]) -> Relation {
        let source = |&(variable, from): &(Variable, End)| match from {
            End::Term(term) => {
                (Position::Term(term), Column { is_exact: true, ..Column::loose(variable, 1.0) })
            }
            End::Variable(from) => match input.place(from) {
                Some(place) => {
                    (Position::Column(place), Column { variable, ..input.columns[place] })
                }
                None => (Position::Term(TermId::NONE), Column::loose(variable, 1.0)),
            },
        };
        let (places, columns): (Vec<_>, _) = output.iter().map(source).unzip();
        if places.iter().copied().eq((0..input.columns.len()).map(Position::Column)) {
            Relation { columns, ..input.clone() }
        } else {
            self.add(Operator::Project(places), &[input], String::new(), columns, input.size)
        }
    }

    pub fn project(&mut self, input: &Relation, variables: &[Variable]) -> Relation {
        self.rename(input, &variables.iter().map(|&v| (v, End::Variable(v))).collect::<Vec<_>>())
    }

    /// `input` with `more` columns, which replace any columns of the same variables.
    pub fn append(&mut self, input: &Relation, more: &[(Variable, End)]) -> Relation {
        let kept = input.variables().into_iter().filter(|v| more.iter().all(|new| new.0 != *v));
        self.rename(
            input,
            &kept.map(|v| (v, End::Variable(v))).chain(more.iter().copied()).collect::<Vec<_>>(),
        )
    }

    /// Drops the columns that are not `needed`.
    pub fn prune(&mut self, input: &Relation, needed: &Variables) -> Relation {
        let mut kept = input.variables();
        kept.retain(|&variable| self.keeps(variable, needed));
        self.project(input, &kept)
    }

    /// Whether the column of `variable` must survive pruning.
    pub fn keeps(&self, variable: Variable, needed: &Variables) -> bool {
        needed.contains(&variable)
            || self.graph_variable() == Some(variable)
            || (self.drawn.is_some() && !self.names[variable].starts_with('#'))
    }

    /// Runs `plan` with its own [`Self::drawn`] set, for a subplan whose rows are then merged with
    /// others or lose columns. Outside the subplan, one of its random values may be all that
    /// distinguishes two solutions.
    pub fn drawing_apart<T>(&mut self, plan: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.drawn.as_mut().map(std::mem::take);
        let planned = plan(self);
        self.drawn = outer;
        planned
    }

    pub fn distinct(&mut self, input: &Relation) -> Relation {
        if self.nodes[input.node].operator == Operator::Distinct {
            return input.clone();
        }
        let size =
            input.columns.iter().map(|column| column.distinct).product::<f64>().min(input.size);
        self.add(Operator::Distinct, &[input], "distinct".into(), input.columns.clone(), size)
    }

    pub fn distinct_of(&mut self, input: &Relation, variables: &[Variable]) -> Relation {
        let projected = self.project(input, variables);
        self.distinct(&projected)
    }

    pub fn union(&mut self, left: &Relation, right: &Relation) -> Relation {
        let mut variables = left.variables();
        variables.extend(right.variables().into_iter().filter(|&v| left.place(v).is_none()));
        let [left, right] = [left, right].map(|side| self.project(side, &variables));
        let merge = |(a, b): (&Column, &Column)| Column {
            is_exact: a.is_exact && b.is_exact,
            is_node: a.is_node && b.is_node,
            ..Column::loose(a.variable, a.distinct + b.distinct)
        };
        let columns = left.columns.iter().zip(&right.columns).map(merge).collect();
        self.add(Operator::Union, &[&left, &right], "union".into(), columns, left.size + right.size)
    }

    /// Removes the rows of `some` from `all`, which must contain them.
    pub fn subtract(&mut self, all: &Relation, some: &Relation) -> Relation {
        let some = self.project(some, &all.variables());
        self.add(
            Operator::Subtract,
            &[all, &some],
            "without".into(),
            all.columns.clone(),
            (all.size - some.size).max(all.size / 10.0),
        )
    }

    pub fn values(&mut self, variables: &[Variable], rows: Vec<crate::Row>) -> Relation {
        let size = rows.len() as f64;
        let column = |(place, &variable): (usize, &Variable)| Column {
            is_exact: rows.iter().all(|row| row[place] != TermId::NONE),
            ..Column::loose(variable, size)
        };
        let columns = variables.iter().enumerate().map(column).collect();
        let label = format!("values {}", self.show_all(variables));
        self.add(Operator::Values(rows), &[], label, columns, size)
    }
}
