//! GROUP BY. Each group lives on one worker and is updated incrementally. Only GROUP_CONCAT and
//! lists reread all their values after a change.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use oxrdf::Literal;
use spargebra::algebra::AggregateFunction as Function;

use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::printed::print;
use tripletide_engine::dictionary::{TermId, TextList, printed};
use tripletide_engine::operator::Changes;

use super::sum::Sum;
use super::{Row, Run, Stage, Texts, by_key, ids, owner};
use crate::functions::exact;
use crate::plan::{Aggregate, AggregateKind};
use crate::terms::sort_key;

#[derive(Default)]
struct Group {
    rows: isize,
    states: Vec<State>,
    /// The aggregate values last emitted for this group.
    shown: Option<Row>,
}

/// The running state of one aggregate in one group.
#[derive(Default)]
struct State {
    /// For DISTINCT, the multiplicity of each value.
    seen: HashMap<Row, isize>,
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
    let needs_text = |aggregate: &&Aggregate| {
        !matches!(aggregate.fold, AggregateKind::Solutions | AggregateKind::Of(Function::Count))
    };
    let read: Vec<usize> =
        aggregates.iter().filter(needs_text).map(|aggregate| aggregate.columns[0]).collect();
    let logic = async move |comm: &Communicator, changes: Changes<Row>| {
        let changes = by_key(comm, changes, keys).await;
        let terms = changes.iter().flat_map(|(row, _)| read.iter().map(|&column| row[column]));
        let texts = Texts::fetch(comm, &triple_index, terms).await;
        let mut touched: Vec<_> = changes
            .chunk_by(|a, b| a.0[..keys] == b.0[..keys])
            .map(|run| (&run[0].0[..keys], run))
            .collect();
        // Without keys there is always one group, even if there are no rows.
        if keys == 0 && touched.is_empty() && groups.is_empty() && owner(comm, &[]) == comm.index()
        {
            touched.push((&[][..], &[][..]));
        }
        let mut values = TextList::default();
        for &(key, run) in &touched {
            let group = groups.entry(Row::from_slice(key)).or_default();
            group.rows += run.iter().map(|(_, diff)| diff).sum::<isize>();
            group.states.resize_with(aggregates.len(), State::default);
            for (state, aggregate) in group.states.iter_mut().zip(&aggregates) {
                for (row, diff) in run {
                    state.add(aggregate, row, *diff, &texts);
                }
                values.push(&state.value(&aggregate.fold).unwrap_or_default());
            }
        }
        exact::report_overflow(&triple_index);
        let ids = ids(comm, &computed, &values).await;
        let mut output = Vec::new();
        for (number, (key, _)) in touched.into_iter().enumerate() {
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
    fn add(&mut self, aggregate: &Aggregate, row: &Row, mut diff: isize, texts: &Texts) {
        if aggregate.is_distinct {
            let value: Row = aggregate.columns.iter().map(|&column| row[column]).collect();
            diff = tripletide_engine::recount_distinct(&mut self.seen, value, diff);
        }
        let diff = diff as i64;
        let value = aggregate.columns.first().map(|&column| row[column]);
        match (&aggregate.fold, value.filter(|&value| value != TermId::NONE)) {
            _ if diff == 0 => {}
            (AggregateKind::Solutions, _) | (AggregateKind::Of(Function::Count), Some(_)) => {
                self.count += diff
            }
            (AggregateKind::Of(Function::Count | Function::Sample) | AggregateKind::List, None) => {
            }
            (_, None) => self.errors += diff,
            (AggregateKind::Of(Function::Sum | Function::Avg), Some(value)) => {
                self.sum.get_or_insert_default().add(printed::term(texts.text(value)), diff)
            }
            (AggregateKind::Of(Function::GroupConcat { .. }), Some(value))
                if texts.bytes(value).starts_with(b"_:") =>
            {
                self.errors += diff
            }
            (fold, Some(value)) => {
                let mut entry = (Vec::new(), texts.bytes(value).to_vec());
                if *fold != AggregateKind::First {
                    sort_key(texts.text(value), &mut entry.0);
                }
                let count = self.sorted.remove(&entry).unwrap_or(0) + diff;
                if count != 0 {
                    self.sorted.insert(entry, count);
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
