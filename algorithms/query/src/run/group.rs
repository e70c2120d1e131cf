//! GROUP BY. Each group lives on one worker, which gets the [combined](super::combine) changes of all.
//! Only GROUP_CONCAT and lists reread all their values after a change.

use std::collections::BTreeMap;

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use oxrdf::Literal;
use spargebra::algebra::AggregateFunction as Function;

use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::printed::print;
use tripletide_engine::dictionary::{TextList, printed};
use tripletide_engine::operator::Changes;

use super::combine::{self, Combiner, Partial};
use super::sum::Sum;
use super::{Row, Run, Stage, ids, owner};
use crate::functions::exact;
use crate::plan::{Aggregate, AggregateKind};

#[derive(Default)]
struct Group {
    rows: i64,
    states: Vec<State>,
    /// The aggregate values last emitted for this group.
    shown: Option<Row>,
    is_touched: bool,
}

/// The running state of one aggregate in one group.
#[derive(Default)]
struct State {
    count: i64,
    /// How many values make the aggregate an error.
    errors: i64,
    sum: Option<Box<Sum>>,
    /// The multiplicity of each value, ordered by sort key and then by text.
    sorted: BTreeMap<(Vec<u8>, Vec<u8>), i64>,
}

pub(super) fn group(run: &Run<'_>, keys: usize, aggregates: Vec<Aggregate>) -> Box<dyn Stage> {
    let triple_index = run.index.clone();
    let computed = Computed::new(&triple_index);
    let mut groups = HashMap::<Row, Group>::new();
    let combiner = |aggregate: &Aggregate| Combiner::new(aggregate.clone(), keys, run.is_final);
    let mut combiners = Vec::from_iter(aggregates.iter().map(combiner));
    let logic = async move |comm: &Communicator, mut changes: Changes<Row>| {
        consolidate(&mut changes);
        // A group, the number of an aggregate or else none for the group's rows, and the change.
        let mut partials = Vec::<(Row, Option<usize>, Partial)>::new();
        for (key, run) in combine::groups(&changes, keys) {
            partials.push((
                key.into(),
                None,
                Partial::Count(run.iter().map(|it| it.1 as i64).sum()),
            ));
        }
        for (number, combiner) in combiners.iter_mut().enumerate() {
            combiner
                .combine(comm, &triple_index, &changes, |key, it| {
                    partials.push((key.into(), Some(number), it))
                })
                .await;
        }
        drop(changes);
        // Without keys there is always one group, even if there are no rows.
        let is_missing = keys == 0 && groups.is_empty() && owner(comm, &[]) == comm.index();
        partials.extend(is_missing.then(|| (Row::new(), None, Partial::Count(0))));
        let mut touched = Vec::new();
        for (key, number, partial) in comm.route(partials, |(key, ..)| owner(comm, key)).await {
            let group = groups.entry(key.clone()).or_default();
            group.states.resize_with(aggregates.len(), State::default);
            match (number, partial) {
                (Some(number), partial) => group.states[number].add(partial),
                (None, Partial::Count(diff)) => group.rows += diff,
                (None, _) => unreachable!("rows are only counted"),
            }
            if !std::mem::replace(&mut group.is_touched, true) {
                touched.push(key);
            }
        }
        let mut values = TextList::default();
        for key in &touched {
            let group = groups.get_mut(key).expect("it has been made");
            group.is_touched = false;
            for (state, aggregate) in group.states.iter().zip(&aggregates) {
                values.push(&state.value(&aggregate.fold).unwrap_or_default());
            }
        }
        exact::report_overflow(&triple_index);
        let ids = ids(comm, &computed, &values).await;
        let mut output = Vec::new();
        for (number, key) in touched.iter().enumerate() {
            let Some(group) = groups.get_mut(key) else { continue };
            let new = (group.rows > 0 || keys == 0)
                .then(|| Row::from_slice(&ids[number * aggregates.len()..][..aggregates.len()]));
            let old = std::mem::replace(&mut group.shown, new.clone());
            for (values, diff) in [(&old, -1), (&new, 1)].into_iter().filter(|_| old != new) {
                values.iter().flatten().for_each(|&term| computed.count(term, diff));
                output.extend(
                    values.iter().map(|values| (key.iter().chain(values).copied().collect(), diff)),
                );
            }
            if new.is_none() {
                groups.remove(key);
            }
        }
        output
    };
    Box::new(logic)
}

impl State {
    fn add(&mut self, partial: Partial) {
        match partial {
            Partial::Count(diff) => self.count += diff,
            Partial::Errors(diff) => self.errors += diff,
            Partial::Sum(more) => match &mut self.sum {
                Some(sum) => sum.merge(*more),
                none => *none = Some(more),
            },
            Partial::Value(value, diff) => {
                let count = self.sorted.remove(&value).unwrap_or(0) + diff;
                if count != 0 {
                    self.sorted.insert(value, count);
                }
            }
        }
    }

    /// The printed result, or `None` if it is unbound. SAMPLE gives the smallest value, and lists
    /// are sorted as by ORDER BY.
    fn value(&self, fold: &AggregateKind) -> Option<Vec<u8>> {
        let mut texts = self
            .sorted
            .iter()
            .flat_map(|((_, text), &count)| std::iter::repeat_n(&text[..], count.max(0) as usize));
        let printed = match fold {
            _ if self.errors > 0 => return None,
            AggregateKind::Solutions | AggregateKind::Of(Function::Count) => {
                print(Literal::from(self.count))
            }
            AggregateKind::Of(function @ (Function::Sum | Function::Avg)) => print(
                self.sum.as_deref().unwrap_or(&Sum::default()).value(*function == Function::Avg)?,
            ),
            AggregateKind::Of(Function::GroupConcat { separator }) => {
                let lexical =
                    |text| printed::Literal::of(text).map_or(text.into(), |literal| literal.value);
                let values: Vec<_> =
                    texts.filter_map(|text| std::str::from_utf8(text).ok()).map(lexical).collect();
                print(Literal::from(values.join(separator.as_deref().unwrap_or(" "))))
            }
            AggregateKind::Of(Function::Max) => return texts.next_back().map(Vec::from),
            AggregateKind::Of(_) | AggregateKind::First => return texts.next().map(Vec::from),
            AggregateKind::List => return Some(texts.collect::<Vec<_>>().join(&b'\n')),
        };
        Some(printed.into())
    }
}
