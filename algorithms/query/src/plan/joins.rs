//! Joins, and their order: from the smallest part on, always the connected one that gives the fewest rows.

use spargebra::algebra::{Expression, GraphPattern, PropertyPathExpression as Path};
use tripletide_engine::terms::TermId;

use super::expressions::Condition;
use super::patterns::Scope;
use super::planner::{Column, End, Planner, Relation, Variable, Variables};
use super::{Join, Operator, Place};
use crate::algebra::Item;

/// One of the things that a group joins.
pub enum Part<'q> {
    Planned(Relation),
    /// A path that repeats, which is planned when it is known which of its ends is bound.
    Closure(End, &'q Path, End),
    /// A pattern that has such a path, with the variables that it names.
    Nested(&'q GraphPattern, Vec<Variable>, Scope),
}

/// How two relations are matched.
#[derive(Clone, Copy, PartialEq)]
pub enum Matching {
    /// Where both have a value it is the same.
    Compatible,
    /// And they have a value in common, as MINUS asks.
    Overlapping,
    /// An unbound variable matches only an unbound one.
    Exact,
}

impl Part<'_> {
    fn variables(&self) -> Vec<Variable> {
        match self {
            Self::Planned(relation) => relation.variables(),
            Self::Nested(_, variables, _) => variables.clone(),
            Self::Closure(from, _, to) => {
                from.variable().into_iter().chain(to.variable()).collect()
            }
        }
    }

    /// Whether it would be a cross product, and how many rows it would give.
    fn cost(&self, so_far: Option<&Relation>) -> (bool, f64) {
        let variables = self.variables();
        let is_apart = so_far.is_some_and(|left| {
            !variables.is_empty() && variables.iter().all(|&v| left.place(v).is_none())
        });
        let size = match (self, so_far) {
            (Self::Planned(right), Some(left)) => join_size(left, right),
            (Self::Planned(only), None) => only.size,
            (_, Some(left)) if !is_apart => left.size * if variables.len() < 2 { 1.0 } else { 8.0 },
            _ if variables.len() < 2 => 1000.0,
            _ => f64::MAX,
        };
        (is_apart, size)
    }
}

fn join_size(left: &Relation, right: &Relation) -> f64 {
    let spread = |a: &Column| Some(a.distinct.max(right.column(a.variable)?.distinct));
    left.columns
        .iter()
        .filter_map(spread)
        .fold(left.size * right.size, |size, spread| size / spread)
        .clamp(1.0, 1e30)
}

impl<'q> Planner<'q> {
    /// Joins `parts`, and applies each of the `offered` conditions as early as it can be. A path may
    /// start from the values in `contexts`, if only rows that match those are wanted.
    pub fn join_all(
        &mut self,
        mut parts: Vec<Part<'q>>,
        needed: &Variables,
        offered: &mut Vec<Condition<'q>>,
        contexts: &[Relation],
    ) -> Relation {
        for part in &mut parts {
            if let Part::Planned(relation) = part {
                *relation = self.apply_offered(relation.clone(), offered);
            }
        }
        let mut so_far: Option<Relation> = None;
        loop {
            let costs = parts.iter().map(|part| part.cost(so_far.as_ref())).enumerate();
            let Some((best, _)) =
                costs.min_by(|(_, a), (_, b)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
            else {
                return so_far.unwrap_or_else(|| self.values(&[], vec![crate::Row::new()]));
            };
            let contexts = [so_far.as_slice(), contexts].concat();
            let next = match parts.remove(best) {
                Part::Planned(relation) => relation,
                Part::Closure(from, path, to) => self.closure(from, path, to, &contexts),
                Part::Nested(pattern, _, scope) => {
                    self.pattern(pattern, &Scope { contexts, ..scope }, offered)
                }
            };
            let kept: Variables =
                parts.iter().flat_map(Part::variables).chain(needed.iter().copied()).collect();
            let joined = match so_far {
                Some(left) => self.join(&left, &next, Some(&kept), Matching::Compatible),
                None => next,
            };
            so_far = Some(self.apply_offered(joined, offered));
        }
    }

    /// Has the `needed` columns, or all.
    ///
    /// A variable that may be unbound is no key, and with no key all pairs of rows would be compared. So the
    /// rows that have it are then joined apart from those that lack it.
    pub fn join(
        &mut self,
        left: &Relation,
        right: &Relation,
        needed: Option<&Variables>,
        matching: Matching,
    ) -> Relation {
        let shared =
            || left.columns.iter().filter_map(|&own| Some([own, right.column(own.variable)?]));
        let has_key =
            matching == Matching::Exact || shared().any(|[a, b]| a.is_exact && b.is_exact);
        let pivot = shared().max_by_key(|[a, b]| a.is_exact || b.is_exact).filter(|_| !has_key);
        let Some([own, _]) = pivot else { return self.join_at_once(left, right, needed, matching) };
        let [bound, unbound] =
            self.by_presence(if own.is_exact { right } else { left }, own.variable);
        let sides = |part| if own.is_exact { [left, part] } else { [part, right] };
        let ([a, b], [c, d]) = (sides(&bound), sides(&unbound));
        let (keyed, others) =
            (self.join(a, b, needed, matching), self.join_at_once(c, d, needed, matching));
        self.union(&keyed, &others)
    }

    /// The rows that have a value for `variable`, and the others, which are taken to be few.
    fn by_presence(&mut self, rows: &Relation, variable: Variable) -> [Relation; 2] {
        let place = rows.place(variable).expect("the variable is one of the rows");
        let label = format!("no {}", self.show(End::Variable(variable)));
        let unbound =
            self.select(Operator::Same(place, Place::Term(TermId::NONE)), rows, label, 0.0);
        let mut bound = self.subtract(rows, &unbound);
        bound.columns[place].is_exact = true;
        [bound, unbound]
    }

    fn join_at_once(
        &mut self,
        left: &Relation,
        right: &Relation,
        needed: Option<&Variables>,
        matching: Matching,
    ) -> Relation {
        let mut join = Join {
            keys: Vec::new(),
            loose: Vec::new(),
            must_overlap: matching == Matching::Overlapping,
            output: Vec::new(),
        };
        let (mut columns, mut shared) = (Vec::new(), Vec::new());
        for column in left
            .columns
            .iter()
            .chain(right.columns.iter().filter(|column| left.place(column.variable).is_none()))
        {
            let (variable, mut column) = (column.variable, *column);
            let places = [left.place(variable), right.place(variable)];
            if let [Some(here), Some(there)] = places {
                let other = right.columns[there];
                let is_key = matching == Matching::Exact || (column.is_exact && other.is_exact);
                if is_key { &mut join.keys } else { &mut join.loose }.push([here, there]);
                column.is_exact |= other.is_exact && matching != Matching::Exact;
                (column.is_node, column.distinct) =
                    (column.is_node || other.is_node, column.distinct.min(other.distinct));
                shared.push(variable);
            }
            if needed.is_none_or(|needed| self.keeps(variable, needed)) {
                join.output.push(places);
                columns.push(column);
            }
        }
        let label = if shared.is_empty() {
            "cross product".into()
        } else {
            format!("join on {}", self.show_all(&shared))
        };
        self.add(Operator::Join(join), &[left, right], label, columns, join_size(left, right))
    }

    /// The pairs of `left` and `right` that pass `condition`, and the rows of `left` that are in any pair.
    pub fn pair(
        &mut self,
        left: &Relation,
        right: &Relation,
        condition: Option<&'q Expression>,
        matching: Matching,
    ) -> (Relation, Relation) {
        let read = condition
            .map(|condition| self.mentioned(Item::Expression(condition)))
            .unwrap_or_default();
        let mut deciding = left.variables();
        deciding.retain(|v| right.place(*v).is_some() || read.contains(v));
        let is_exact = |v: &Variable| {
            [left, right].iter().filter_map(|side| side.column(*v)).all(|column| column.is_exact)
        };
        let (pairs, witnesses) = if condition.is_none() && deciding.iter().all(is_exact) {
            (self.join(left, right, None, Matching::Compatible), self.distinct_of(right, &deciding))
        } else {
            // A pair may have a value that its left row lacks, so it also carries that row's own.
            let copies: Vec<_> =
                deciding.iter().map(|&v| (self.fresh(), End::Variable(v))).collect();
            let marked = self.append(left, &copies);
            let pairs = self.join(&marked, right, None, matching);
            let pairs =
                condition.iter().fold(pairs, |pairs, condition| self.filter(pairs, condition));
            let back: Vec<_> =
                deciding.iter().zip(&copies).map(|(&v, copy)| (v, End::Variable(copy.0))).collect();
            let witnesses = self.rename(&pairs, &back);
            let all: Variables = left.variables().into_iter().chain(right.variables()).collect();
            (self.project(&pairs, &Vec::from_iter(all)), self.distinct(&witnesses))
        };
        let matched = self.join(left, &witnesses, None, Matching::Exact);
        (
            pairs,
            Relation {
                columns: left.columns.clone(),
                size: matched.size.min(left.size),
                ..matched
            },
        )
    }
}
