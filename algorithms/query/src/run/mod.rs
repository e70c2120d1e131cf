//! Runs a plan: as a dataflow that stays current, or once. Both use the same operators. One that needs
//! the text of terms fetches it for the changed rows only.

mod closure;
mod combine;
mod evaluate;
mod group;
mod join;
mod once;
mod order;
mod scan;
mod sum;

use std::rc::Rc;

use differential_dataflow::consolidation::consolidate;
use differential_dataflow::hashable::Hashable;
use hashbrown::HashMap;
use smallvec::SmallVec;
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::{Collection, Graph};

use crate::Plan;
use crate::guard::Guard;
use crate::plan::{Join, Node, Operator, Position};
use join::HashJoin;

/// A term for each column, and [`TermId::NONE`] where a variable is not bound.
pub type Row = SmallVec<[TermId; 4]>;

type Rows<'s> = Collection<'s, Row>;

impl Plan {
    /// Builds the operators that the result depends on, and returns the result's rows.
    pub fn rows<'s>(&self, graph: &Graph<'s>) -> Rows<'s> {
        let mut is_used = vec![false; self.nodes.len()];
        is_used[self.root] = true;
        for (number, node) in self.nodes.iter().enumerate().rev() {
            for &input in &node.inputs {
                is_used[input] |= is_used[number];
            }
        }
        let mut built = HashMap::<usize, Rows<'s>>::new();
        let run = Run::new(self, self.stores[0].is_sealed());
        let guard = Rc::clone(&run.guard);
        operator::each_epoch::<()>(graph, "Guard", async move |_| {
            guard.begin_epoch();
            Vec::new()
        });
        for (number, Node { operator, inputs, .. }) in
            self.nodes.iter().enumerate().filter(|(number, _)| is_used[*number])
        {
            let input = |at: usize| built[&inputs[at]].clone();
            let rows = match stacker::maybe_grow(self.stack, self.stack, || operator.clone()) {
                Operator::Scan(scan) => scan.rows(graph, self.stores.clone()),
                Operator::Graphs(among) => scan::graphs(graph, self.stores.clone(), among),
                Operator::Values(rows) => operator::constant(graph, rows),
                Operator::Project(places) => input(0).map(move |row| project(&places, &row)),
                test @ (Operator::Same(..) | Operator::Among(..) | Operator::Triples) => {
                    input(0).filter(move |row| test.keeps(row))
                }
                Operator::Union => input(0).concat(input(1)),
                Operator::Subtract => input(0).concat(input(1).negate()),
                Operator::Join(join) => {
                    run.join_rows(graph, [input(0), input(1)], run.join(join, inputs))
                }
                Operator::Closure => {
                    closure::closure(graph, input(0), input(1), Rc::clone(&run.guard))
                }
                other => run.stage_rows(graph, input(0), other),
            };
            built.insert(number, rows);
        }
        built[&self.root].clone()
    }
}

#[inline]
fn project(places: &[Position], row: &Row) -> Row {
    places.iter().map(|place| place.of(row)).collect()
}

impl Operator {
    /// Whether `row` passes, if this operator tests ids alone.
    #[inline]
    fn keeps(&self, row: &Row) -> bool {
        match self {
            Self::Same(column, place) => row[*column] == place.of(row),
            Self::Among(column, terms) => terms.binary_search(&row[*column]).is_ok(),
            Self::Triples => !row.contains(&TermId::NONE) && !row[0].is_literal(),
            _ => true,
        }
    }
}

impl Position {
    #[inline]
    fn of(self, row: &[TermId]) -> TermId {
        match self {
            Self::Column(column) => row[column],
            Self::Term(term) => term,
        }
    }
}

/// What the operators of one run of a plan share.
struct Run<'p> {
    plan: &'p Plan,
    index: TripleIndex,
    guard: Rc<Guard>,
    /// Whether no change follows the first rows, so that nothing need be kept for updates.
    is_final: bool,
}

impl<'p> Run<'p> {
    fn new(plan: &'p Plan, is_final: bool) -> Self {
        let index = plan.stores[0].clone();
        Self { plan, guard: Rc::new(Guard::new(index.clone(), plan.limits)), index, is_final }
    }

    fn stage(&self, operator: Operator) -> Box<dyn Stage> {
        match operator {
            Operator::Distinct => distinct(),
            Operator::Filter(formula) => evaluate::filter(self, formula),
            Operator::Extend(formula) => evaluate::extend(self, formula),
            Operator::Group(keys, aggregates) => group::group(self, keys, aggregates),
            Operator::Rank(keys) => order::rank(self, keys),
            Operator::Top(count, keys) => order::top(self, count, keys),
            _ => unreachable!("the other operators are no stages"),
        }
    }

    fn join(&self, join: Join, inputs: &[usize]) -> HashJoin {
        let is_set = |at: usize| {
            matches!(self.plan.nodes[inputs[at]].operator, Operator::Scan(_) | Operator::Distinct)
        };
        HashJoin::new(join, [0, 1].map(is_set), self.is_final)
    }

    /// Runs a stage on the net changes of each epoch. After the first epoch, all workers skip it if none of them has any changes.
    fn stage_rows<'s>(&self, graph: &Graph<'s>, input: Rows<'s>, operator: Operator) -> Rows<'s> {
        let mut stage = self.stage(operator);
        let guard = Rc::clone(&self.guard);
        let mut is_first = true;
        operator::after(graph, input, "Stage", async move |comm, mut changes| {
            cancel_retractions(&mut changes);
            if guard.has_work(comm, std::mem::take(&mut is_first) || !changes.is_empty()).await {
                stage.epoch(comm, changes).await
            } else {
                Vec::new()
            }
        })
    }

    fn join_rows<'s>(
        &self,
        graph: &Graph<'s>,
        [left, right]: [Rows<'s>; 2],
        mut join: HashJoin,
    ) -> Rows<'s> {
        let guard = Rc::clone(&self.guard);
        operator::after_both(graph, left, right, "Join", async move |comm, left, right| {
            let sides = join.partition(comm, [left, right]).await;
            join.apply(comm, &guard, sides).await
        })
    }
}

fn cancel_retractions(changes: &mut Changes<Row>) {
    if changes.iter().any(|change| change.1 < 0) {
        consolidate(changes);
    }
}

/// An operator with one input, which all workers run together. It is a trait object, so that all stages share one compiled operator.
trait Stage {
    fn epoch<'a>(
        &'a mut self,
        comm: &'a Communicator,
        changes: Changes<Row>,
    ) -> std::pin::Pin<Box<dyn Future<Output = Changes<Row>> + 'a>>;
}

impl<F: AsyncFnMut(&Communicator, Changes<Row>) -> Changes<Row>> Stage for F {
    fn epoch<'a>(
        &'a mut self,
        comm: &'a Communicator,
        changes: Changes<Row>,
    ) -> std::pin::Pin<Box<dyn Future<Output = Changes<Row>> + 'a>> {
        Box::pin(self(comm, changes))
    }
}

/// Partitions rows among the workers by their first `keys` columns, and consolidates them.
async fn by_key(comm: &Communicator, mut changes: Changes<Row>, keys: usize) -> Changes<Row> {
    consolidate(&mut changes);
    let mut changes =
        comm.route(changes, |(row, _)| owner(comm, &row[..keys.min(row.len())])).await;
    if comm.peers() > 1 {
        consolidate(&mut changes);
    }
    changes
}

fn owner(comm: &Communicator, key: &[TermId]) -> usize {
    (key.hashed() % comm.peers() as u64) as usize
}

fn distinct() -> Box<dyn Stage> {
    let mut counts = HashMap::<Row, isize>::new();
    let logic = async move |comm: &Communicator, changes: Changes<Row>| {
        let changes = comm.route(changes, |(row, _)| owner(comm, row)).await;
        let mut output = Vec::new();
        for (row, diff) in changes {
            let step = tripletide_engine::recount_distinct(&mut counts, row.clone(), diff);
            if step != 0 {
                output.push((row, step));
            }
        }
        output
    };
    Box::new(logic)
}

/// The texts of a set of terms, fetched from the workers that own them.
pub(crate) struct Texts {
    places: HashMap<TermId, usize>,
    list: TextList,
}

impl Texts {
    pub async fn fetch(
        comm: &Communicator,
        triple_index: &TripleIndex,
        terms: impl Iterator<Item = TermId>,
    ) -> Self {
        let mut places = HashMap::new();
        let mut ids = Vec::new();
        for term in terms {
            places.entry(term).or_insert_with(|| {
                ids.push(term);
                ids.len() - 1
            });
        }
        Self { places, list: triple_index.dictionary().fetch(comm, &ids).await }
    }

    pub fn bytes(&self, term: TermId) -> &[u8] {
        self.list.get(self.places[&term])
    }

    /// The text of `term`, which is empty for an unbound variable.
    fn text(&self, term: TermId) -> &str {
        std::str::from_utf8(self.bytes(term)).unwrap_or_default()
    }
}

/// Interns `texts` and returns their ids. An empty text gives [`TermId::NONE`].
async fn ids(comm: &Communicator, computed: &Computed, texts: &TextList) -> Vec<TermId> {
    let mut ids = computed
        .ids(comm, &texts.iter().filter(|text| !text.is_empty()).collect())
        .await
        .into_iter();
    texts
        .iter()
        .map(|text| (!text.is_empty()).then(|| ids.next()).flatten().unwrap_or(TermId::NONE))
        .collect()
}
