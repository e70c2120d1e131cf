//! The first half of GROUP BY: each worker combines its own rows of a group, and sends only the sum.
//!
//! DISTINCT needs equal values on one worker. They are partitioned by group and value, so that one large
//! group is still spread over all workers.

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use spargebra::algebra::AggregateFunction as Function;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, printed};
use tripletide_engine::operator::{Changes, TripleIndex};
use tripletide_engine::recount_distinct;

use super::sum::Sum;
use super::{Row, Texts, by_key};
use crate::plan::{Aggregate, AggregateKind};
use crate::terms::sort_key;

/// A change to the state of one aggregate in one group.
#[derive(Serialize, Deserialize)]
pub enum Partial {
    Count(i64),
    /// Of the number of values that make the aggregate an error.
    Errors(i64),
    Sum(Box<Sum>),
    /// Of the multiplicity of a value, which is given as its sort key and its text.
    Value((Vec<u8>, Vec<u8>), i64),
}

/// Combines the rows for one aggregate.
pub struct Combiner {
    aggregate: Aggregate,
    keys: usize,
    is_final: bool,
    /// For DISTINCT, the multiplicity of each group and value that is partitioned to this worker.
    seen: HashMap<Row, isize>,
}

impl Combiner {
    /// Rows have their group in the first `keys` columns. `is_final` says that no changes follow them.
    pub fn new(aggregate: Aggregate, keys: usize, is_final: bool) -> Self {
        Self { aggregate, keys, is_final, seen: HashMap::new() }
    }

    /// Calls `send` with groups and their changes. `rows` must be consolidated. All workers call this.
    pub async fn combine(
        &mut self,
        comm: &Communicator,
        index: &TripleIndex,
        rows: &Changes<Row>,
        mut send: impl FnMut(&[TermId], Partial),
    ) {
        let Self { aggregate: Aggregate { fold, is_distinct, columns }, keys, .. } = &self;
        let keys = *keys;
        let counts = matches!(fold, AggregateKind::Solutions | AggregateKind::Of(Function::Count));
        let count = |run: &[(Row, isize)], column: Option<usize>| {
            let is_bound = |row: &Row| column.is_none_or(|column| row[column] != TermId::NONE);
            Partial::Count(run.iter().filter(|(row, _)| is_bound(row)).map(|it| it.1 as i64).sum())
        };
        let has_value = *fold != AggregateKind::Solutions;
        if counts && !is_distinct {
            let column = columns.first().copied().filter(|_| has_value);
            return groups(rows, keys).for_each(|(key, run)| send(key, count(run, column)));
        }
        let narrow = |row: &Row| {
            row[..keys].iter().copied().chain(columns.iter().map(|&at| row[at])).collect()
        };
        let mut values = Vec::from_iter(rows.iter().map(|(row, diff)| (narrow(row), *diff)));
        let is_extreme = matches!(
            fold,
            AggregateKind::First
                | AggregateKind::Of(Function::Min | Function::Max | Function::Sample)
        );
        let keeps_best = is_extreme && self.is_final;
        // The best value on this worker may be one that another worker retracts.
        if *is_distinct || (keeps_best && comm.any(values.iter().any(|it| it.1 < 0)).await) {
            values = by_key(comm, values, usize::MAX).await;
        } else {
            consolidate(&mut values);
        }
        if *is_distinct && !self.is_final {
            values.iter_mut().for_each(|(row, diff)| {
                *diff = recount_distinct(&mut self.seen, row.clone(), *diff)
            });
        } else if *is_distinct {
            values.iter_mut().for_each(|(_, diff)| *diff = diff.signum());
        }
        values.retain(|(_, diff)| *diff != 0);
        if counts {
            return groups(&values, keys)
                .for_each(|(key, run)| send(key, count(run, has_value.then_some(keys))));
        }
        let texts = Texts::fetch(comm, index, values.iter().map(|(row, _)| row[keys])).await;
        for (key, run) in groups(&values, keys) {
            let run = run.iter().map(|(row, diff)| (texts.bytes(row[keys]), *diff as i64));
            fold_values(&self.aggregate.fold, keeps_best, run, |partial| send(key, partial));
        }
    }
}

/// The runs of `rows` with equal keys, each with that key.
pub fn groups(
    rows: &[(Row, isize)],
    keys: usize,
) -> impl Iterator<Item = (&[TermId], &[(Row, isize)])> {
    rows.chunk_by(move |a, b| a.0[..keys] == b.0[..keys]).map(move |run| (&run[0].0[..keys], run))
}

/// Combines the printed `values` of one group, of which an unbound one is empty.
fn fold_values<'t>(
    fold: &AggregateKind,
    keeps_best: bool,
    values: impl Iterator<Item = (&'t [u8], i64)>,
    mut send: impl FnMut(Partial),
) {
    let mut sum = None::<Box<Sum>>;
    let mut best = None;
    for (bytes, diff) in values {
        // The ranks that `First` folds are no text.
        let text = std::str::from_utf8(bytes).unwrap_or_default();
        match fold {
            AggregateKind::Of(Function::Sample) | AggregateKind::List if bytes.is_empty() => {}
            _ if bytes.is_empty() => send(Partial::Errors(diff)),
            AggregateKind::Of(Function::Sum | Function::Avg) => {
                sum.get_or_insert_default().add(printed::term(text), diff)
            }
            AggregateKind::Of(Function::GroupConcat { .. }) if text.starts_with("_:") => {
                send(Partial::Errors(diff))
            }
            _ => {
                let mut value = (Vec::new(), bytes.into());
                if *fold != AggregateKind::First {
                    sort_key(text, &mut value.0);
                }
                let is_max = *fold == AggregateKind::Of(Function::Max);
                if !keeps_best {
                    send(Partial::Value(value, diff));
                } else if best.as_ref().is_none_or(|best| (value > *best) == is_max) {
                    best = Some(value);
                }
            }
        }
    }
    sum.map(Partial::Sum)
        .into_iter()
        .chain(best.map(|best| Partial::Value(best, 1)))
        .for_each(send);
}
