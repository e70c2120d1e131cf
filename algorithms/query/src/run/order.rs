//! ORDER BY, LIMIT and OFFSET.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use hashbrown::HashMap;

use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::TextList;
use tripletide_engine::operator::Changes;

use super::{Row, Run, Stage, Texts, by_key, owner};
use crate::terms::sort_key;

/// Appends a sort key: a term whose byte order is the order given by `keys`. It starts with byte
/// 255, which no UTF-8 text contains.
pub(super) fn rank(run: &Run<'_>, keys: Vec<(usize, bool)>) -> Box<dyn Stage> {
    let triple_index = run.index.clone();
    let computed = Computed::new(&triple_index);
    let logic = async move |comm: &Communicator, mut changes: Changes<Row>| {
        let terms = changes.iter().flat_map(|(row, _)| keys.iter().map(|key| row[key.0]));
        let texts = Texts::fetch(comm, &triple_index, terms).await;
        let mut known = HashMap::<Row, usize>::new();
        let mut ranks = TextList::default();
        let mut places = Vec::new();
        for (row, _) in &changes {
            places.push(*known.entry(keys.iter().map(|key| row[key.0]).collect()).or_insert_with(
                || {
                    let mut rank = vec![u8::MAX];
                    for &(column, is_descending) in &keys {
                        let start = rank.len();
                        sort_key(texts.text(row[column]), &mut rank);
                        for byte in rank[start..].iter_mut().filter(|_| is_descending) {
                            *byte = !*byte;
                        }
                    }
                    ranks.push(&rank);
                    ranks.len() - 1
                },
            ));
        }
        let ids = computed.ids(comm, &ranks).await;
        for ((row, diff), place) in changes.iter_mut().zip(places) {
            computed.count(ids[place], *diff);
            row.push(ids[place]);
        }
        changes
    };
    Box::new(logic)
}

/// The first `count` rows, in byte order of their terms, for each value of the first `keys`
/// columns. Each worker maintains its local top rows, and one worker per key merges them.
pub(super) fn top(run: &Run<'_>, count: usize, keys: usize) -> Box<dyn Stage> {
    let triple_index = run.index.clone();
    let needs_only_first = run.is_final && keys == 0;
    let mut own = TopKByKey::new(count, keys);
    let mut all = TopKByKey::new(count, keys);
    let logic = async move |comm: &Communicator, changes: Changes<Row>| {
        let mut changes = by_key(comm, changes, usize::MAX).await;
        let texts = Texts::fetch(
            comm,
            &triple_index,
            changes.iter().flat_map(|(row, _)| row.iter().copied()),
        )
        .await;
        if needs_only_first && count < changes.len() {
            changes.select_nth_unstable_by(count, |(a, _), (b, _)| {
                let differing = a.iter().zip(b).find(|(a, b)| a != b);
                differing.map_or(Ordering::Equal, |(&a, &b)| texts.bytes(a).cmp(texts.bytes(b)))
            });
            changes.truncate(count);
        }
        let key = |row: &Row| {
            row.iter().flat_map(|&term| [texts.bytes(term), &[0]]).collect::<Vec<_>>().concat()
        };
        let moved =
            own.apply(changes.into_iter().map(|(row, diff)| ((key(&row), row), diff)).collect());
        let picker = |row: &Row| if keys == 0 { 0 } else { owner(comm, &row[..keys]) };
        all.apply(comm.route(moved, |((_, row), _)| picker(row)).await)
            .into_iter()
            .map(|((_, row), diff)| (row, diff))
            .collect()
    };
    Box::new(logic)
}

/// A row, preceded by the bytes that it is sorted by.
type Keyed = (Vec<u8>, Row);

/// A [`TopK`] for each value of the first `keys` columns.
struct TopKByKey {
    count: usize,
    keys: usize,
    fronts: HashMap<Row, TopK>,
}

impl TopKByKey {
    fn new(count: usize, keys: usize) -> Self {
        Self { count, keys, fronts: HashMap::new() }
    }

    fn apply(&mut self, changes: Changes<Keyed>) -> Changes<Keyed> {
        let mut groups = HashMap::<Row, Changes<Keyed>>::new();
        for change in changes {
            groups.entry(Row::from_slice(&change.0.1[..self.keys])).or_default().push(change);
        }
        let mut output = Vec::new();
        for (key, changes) in groups {
            let mut front = self.fronts.remove(&key).unwrap_or_else(|| TopK::new(self.count));
            output.append(&mut front.apply(changes));
            if !front.items.is_empty() {
                self.fronts.insert(key, front);
            }
        }
        output
    }
}

/// An incremental top-k: a sorted multiset that reports the changes to its first k items.
struct TopK {
    /// Each item's multiplicity, and how many of those copies are in the top k.
    items: BTreeMap<Keyed, (isize, isize)>,
    /// The boundary: no later item is in the top k.
    edge: Option<Keyed>,
    /// The number of free places in the top k, which is negative while it has too many items.
    room: isize,
}

impl TopK {
    fn new(count: usize) -> Self {
        Self {
            items: BTreeMap::new(),
            edge: None,
            room: count.min(isize::MAX as usize / 2) as isize,
        }
    }

    fn apply(&mut self, mut changes: Changes<Keyed>) -> Changes<Keyed> {
        differential_dataflow::consolidation::consolidate(&mut changes);
        let mut output = Vec::new();
        for (item, diff) in changes {
            let (count, shown) = self.items.remove(&item).unwrap_or_default();
            let now =
                if self.edge.as_ref().is_some_and(|edge| item <= *edge) { count + diff } else { 0 };
            self.room -= now - shown;
            if now != shown {
                output.push((item.clone(), now - shown));
            }
            if count + diff != 0 {
                self.items.insert(item, (count + diff, now));
            }
        }
        // Move the boundary back while the top k has too many items, and forward while it has too
        // few.
        while self.room != 0 {
            let next = match &self.edge {
                Some(edge) if self.room < 0 => {
                    self.items.range_mut(..=edge).rev().find(|(_, counts)| counts.1 > 0)
                }
                Some(edge) if self.items.get(edge).is_some_and(|counts| counts.1 < counts.0) => {
                    self.items.range_mut(edge..).next()
                }
                edge => self
                    .items
                    .range_mut::<Keyed, _>((edge.as_ref().map_or(Unbounded, Excluded), Unbounded))
                    .next(),
            };
            let Some((item, (count, shown))) = next else { break };
            let step = self.room.clamp(-*shown, *count - *shown);
            *shown += step;
            self.room -= step;
            self.edge = Some(item.clone());
            output.push((item.clone(), step));
        }
        differential_dataflow::consolidation::consolidate(&mut output);
        output
    }
}
