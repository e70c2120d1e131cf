//! Evaluates a plan once, on the graph as it is, for the cost of the triples that it touches.
//!
//! All workers walk the plan together, from the root down. A join evaluates its cheaper side first.
//! If that has few rows, their keys are passed down the other side as a *demand* (sideways information
//! passing), until scans look them up in the indexes. Otherwise both sides are partitioned, as in a
//! standing query.

use std::rc::Rc;

use hashbrown::{HashMap, HashSet};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::Changes;
use tripletide_engine::{WorkerContext, distinct};

use super::{Row, Run, by_key, cancel_retractions, owner, project, scan};
use crate::Plan;
use crate::plan::{Join, Node, Operator, Position};

/// Every worker gets a copy of a side of a join that has at most this many rows.
const FEW: usize = 1 << 15;

/// Asks only for the rows that have one of these sorted terms in this column. It is the same on all workers.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Demand {
    column: usize,
    terms: Rc<[TermId]>,
}

impl Demand {
    fn of(column: usize, terms: impl IntoIterator<Item = TermId>) -> Self {
        Self { column, terms: distinct(Vec::from_iter(terms)).into() }
    }

    fn on(&self, column: usize) -> Self {
        Self { column, terms: Rc::clone(&self.terms) }
    }

    fn is_met_by(&self, row: &Row) -> bool {
        self.terms.binary_search(&row[self.column]).is_ok()
    }
}

struct Evaluation<'p> {
    run: Run<'p>,
    context: &'p WorkerContext,
    /// For each node, the estimated number of rows that it reads without a demand, and whether several nodes read it.
    costs: Vec<f64>,
    is_shared: Vec<bool>,
    /// The rows of shared nodes.
    known: HashMap<(usize, Option<Demand>), Changes<Row>>,
}

impl Plan {
    /// This worker's share of the rows, each with a positive count. If the query fails, the graph
    /// has the failure, and the rows mean nothing. The terms last until the next garbage collection.
    pub(crate) fn evaluate(&self, context: &WorkerContext) -> Changes<Row> {
        let mut costs = Vec::new();
        let mut readers = vec![0; self.nodes.len()];
        for Node { operator, inputs, size, .. } in &self.nodes {
            let of_inputs = inputs.iter().map(|&input| costs[input]);
            let below = match operator {
                Operator::Join(_) | Operator::Closure => of_inputs.fold(f64::MAX, f64::min),
                _ => of_inputs.sum(),
            };
            costs.push(below + size);
            for &input in inputs {
                readers[input] += 1;
            }
        }
        let is_shared = readers.iter().map(|&readers| readers > 1).collect();
        let mut evaluation = Evaluation {
            run: Run::new(self, true),
            context,
            costs,
            is_shared,
            known: HashMap::new(),
        };
        let mut rows = evaluation.rows(self.root, None);
        if self.nodes.iter().any(|node| node.operator == Operator::Subtract) {
            rows = context.wait(by_key(context.comm(), rows, usize::MAX));
        }
        let count =
            rows.iter().map(|(_, count)| count.unsigned_abs() as u64).fold(0, u64::saturating_add);
        if evaluation.admits(count) { rows } else { Vec::new() }
    }
}

impl Evaluation<'_> {
    /// This worker's share of those rows of a node that meet the `demand`.
    fn rows(&mut self, number: usize, demand: Option<Demand>) -> Changes<Row> {
        let key = (number, demand.clone());
        if let Some(rows) = self.known.get(&key) {
            return rows.clone();
        }
        let node = &self.run.plan.nodes[number];
        let meets =
            |(row, _): &(Row, isize)| demand.as_ref().is_none_or(|demand| demand.is_met_by(row));
        if let Some(all) =
            self.known.get(&(number, None)).filter(|_| !matches!(node.operator, Operator::Scan(_)))
        {
            return all.iter().filter(|row| meets(row)).cloned().collect();
        }
        let stack = self.run.plan.stack;
        let mut rows = stacker::maybe_grow(stack / 2, stack, || self.compute(node, demand.clone()));
        rows.retain(meets);
        if self.is_shared[number] {
            self.known.insert(key, rows.clone());
        }
        rows
    }

    /// As [`Self::rows`], but rows that do not meet the `demand` may be among them.
    fn compute(
        &mut self,
        Node { operator, inputs, width, .. }: &Node,
        demand: Option<Demand>,
    ) -> Changes<Row> {
        let comm = self.context.comm();
        let stores = &self.run.plan.stores;
        let demand_below = |columns: usize| demand.clone().filter(|demand| demand.column < columns);
        let (demand, input) = match operator {
            Operator::Scan(scan) => {
                return scan.look_up(stores, demand.as_ref().map(|it| (it.column, &*it.terms)));
            }
            Operator::Graphs(among) => {
                return scan::look_up_graphs(
                    stores,
                    among.as_deref(),
                    demand.as_ref().map(|it| &*it.terms),
                );
            }
            Operator::Values(rows) => {
                return rows
                    .iter()
                    .skip(comm.index())
                    .step_by(comm.peers())
                    .map(|row| (row.clone(), 1))
                    .collect();
            }
            Operator::Project(places) => {
                let below = demand.and_then(|demand| match places[demand.column] {
                    Position::Column(column) => Some(demand.on(column)),
                    Position::Term(_) => None,
                });
                let rows = self.rows(inputs[0], below);
                return rows
                    .into_iter()
                    .map(|(row, count)| (project(places, &row), count))
                    .collect();
            }
            Operator::Same(..) | Operator::Among(..) | Operator::Triples => {
                let own = match operator {
                    Operator::Same(column, Position::Term(term)) => {
                        Some(Demand::of(*column, [*term]))
                    }
                    Operator::Among(column, terms) => {
                        Some(Demand::of(*column, terms.iter().copied()))
                    }
                    _ => None,
                };
                let mut rows = self.rows(inputs[0], demand.or(own));
                rows.retain(|(row, _)| operator.keeps(row));
                return rows;
            }
            Operator::Union | Operator::Subtract => {
                let sign = if *operator == Operator::Union { 1 } else { -1 };
                let mut rows = self.rows(inputs[0], demand.clone());
                rows.extend(
                    self.rows(inputs[1], demand)
                        .into_iter()
                        .map(|(row, count)| (row, sign * count)),
                );
                cancel_retractions(&mut rows);
                return if self.admits(rows.len() as u64) { rows } else { Vec::new() };
            }
            Operator::Join(join) => return self.join(join, inputs, demand),
            Operator::Closure => return self.closure(inputs, demand_below(1)),
            Operator::Distinct | Operator::Filter(_) => (demand, inputs[0]),
            Operator::Extend(_) | Operator::Rank(_) => (demand_below(width - 1), inputs[0]),
            Operator::Group(keys, _) => (demand_below(*keys), inputs[0]),
            Operator::Top(..) => (None, inputs[0]),
        };
        let mut rows = self.rows(input, demand);
        cancel_retractions(&mut rows);
        // Without keys there is a group even if there are no rows.
        let has_rows = !rows.is_empty() || matches!(operator, Operator::Group(0, _));
        if !self.context.wait(self.run.guard.has_work(comm, has_rows)) {
            return Vec::new();
        }
        self.context.wait(self.run.stage(operator.clone()).epoch(comm, rows))
    }

    fn join(&mut self, join: &Join, inputs: &[usize], demand: Option<Demand>) -> Changes<Row> {
        let comm = self.context.comm();
        // A column that either side may leave unbound can take its value from the other.
        let demands = [0, 1].map(|side| {
            let demand = demand.as_ref()?;
            let sources = join.output[demand.column];
            let is_loose = join.loose.iter().any(|pair| pair.map(Some) == sources);
            sources[side].filter(|_| !is_loose).map(|column| demand.on(column))
        });
        let cost = |side: usize| {
            let is_known = self.known.contains_key(&(inputs[side], None));
            (
                demands[side].is_none(),
                if is_known {
                    self.run.plan.nodes[inputs[side]].size
                } else {
                    self.costs[inputs[side]]
                },
            )
        };
        let first = usize::from(cost(1) < cost(0));
        let second = 1 - first;
        let mut sides = [Vec::new(), Vec::new()];
        sides[first] = self.rows(inputs[first], demands[first].clone());
        let mut hash_join = self.run.join(join.clone(), inputs);
        if let Some(all) = self.gather_if_few(&sides[first]) {
            if all.is_empty() {
                return all;
            }
            let of_key = |pair: &[usize; 2]| {
                Demand::of(pair[second], all.iter().map(|(row, _)| row[pair[first]]))
            };
            // The key with the most terms tends to be the most selective.
            let of_keys =
                join.keys.iter().rev().map(of_key).max_by_key(|demand| demand.terms.len());
            sides[second] = self.rows(inputs[second], of_keys.or(demands[second].clone()));
            sides[first] = all;
        } else {
            sides[second] = self.rows(inputs[second], demands[second].clone());
            sides = self.context.wait(hash_join.partition(comm, sides));
        }
        self.context.wait(hash_join.apply(comm, &self.run.guard, sides))
    }

    /// A breadth-first search from all starts at once. A pair is kept by the owner of its second
    /// vertex, and the steps from a vertex are fetched when it is first reached.
    fn closure(&mut self, inputs: &[usize], demand: Option<Demand>) -> Changes<Row> {
        let context = self.context;
        let comm = context.comm();
        let graph = |row: &Row| row.get(2).copied().unwrap_or(TermId::NONE);
        let partition = |rows: Changes<Row>, column: usize| {
            let mut rows =
                context.wait(comm.route(rows, |(row, _)| owner(comm, &row[column..=column])));
            cancel_retractions(&mut rows);
            rows.into_iter().map(|(row, _)| row)
        };
        let mut reached = HashSet::<Row>::new();
        let mut steps = HashMap::<[TermId; 2], Vec<TermId>>::new();
        // The vertices whose steps have been fetched, or `None` once all steps have.
        let mut fetched = Some(HashSet::<TermId>::new());
        let mut found = self.rows(inputs[0], demand);
        loop {
            let frontier =
                Vec::from_iter(partition(found, 1).filter(|row| reached.insert(row.clone())));
            if !context.wait(self.run.guard.has_work(comm, !frontier.is_empty())) {
                return reached.into_iter().map(|row| (row, 1)).collect();
            }
            if let Some(known) = &mut fetched {
                let new = Vec::from_iter(
                    frontier.iter().map(|row| row[1]).filter(|&vertex| known.insert(vertex)),
                );
                let demand = self.gather_if_few(&new).map(|all| Demand::of(0, all));
                if demand.is_none() {
                    fetched = None;
                    steps.clear();
                }
                for step in partition(self.rows(inputs[1], demand), 0) {
                    steps.entry([step[0], graph(&step)]).or_default().push(step[1]);
                }
            }
            let targets =
                |row: &Row| steps.get(&[row[1], graph(row)]).map_or(&[][..], Vec::as_slice);
            let count = frontier.iter().map(|row| targets(row).len()).sum::<usize>();
            if !self.admits((reached.len() + count) as u64) {
                return Vec::new();
            }
            found = Vec::with_capacity(count);
            for row in &frontier {
                for &target in targets(row) {
                    found.push_mut((row.clone(), 1)).0[1] = target;
                }
            }
        }
    }

    /// The `items` of all workers, if they are few.
    fn gather_if_few<T: tripletide_engine::comm::ExchangeData + Clone>(
        &self,
        items: &[T],
    ) -> Option<Vec<T>> {
        let own = (items.len() <= FEW / self.context.comm().peers()).then(|| items.to_vec());
        let all: Option<Vec<_>> = self.context.all_gather(own).into_iter().collect();
        all.map(|lists| lists.concat())
    }

    fn admits(&self, rows: u64) -> bool {
        self.context.wait(self.run.guard.admit(self.context.comm(), rows)).is_some()
    }
}
