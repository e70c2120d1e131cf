//! The sink, which buffers a table's rows on each worker until they are read.

use std::any::Any;
use std::cell::{Ref, RefCell};
use std::ops::ControlFlow;
use std::rc::Rc;

use super::arrow::{Batcher, Consumer, Times};
use super::fingerprints::{Fingerprint, leave_out};
use super::gathered::RowBuffer;
use super::input::{Readers, SinkInput};
use super::merge::merge;
use super::page::Sorted;
use super::top_cache::TopKCache;
use super::{
    Cell, Columns, Finaliser, Kind, Layout, LineWriter, Output, RowRef, SinkRows, Table, Value,
    decode_integer,
};
use crate::dictionary::{TermId, hash};
use crate::graph::Triple;
use crate::pregel::{Outcome, Report, Scaled};
use crate::shared::Shared;
use crate::work::SuperstepStats;
use crate::{Analysis, Float, Graph, WorkerContext, make_room};

/// The end of a table's dataflow. Reading is collective: all workers must call the same method
/// together, and worker 0 receives the rows.
#[derive(Clone)]
pub struct Sink {
    pub(crate) flow: usize,
    /// The factory for finalisers, and this reader's own finaliser.
    finaliser: Option<FinaliserState>,
    layout: Layout,
    attachments: Vec<Rc<dyn Any>>,
    shared: Rc<Shared>,
    reports: Vec<Rc<Report>>,
    gathered: Rc<RefCell<RowBuffer>>,
    /// The row buffers of this sink and its forks.
    readers: Readers,
    /// The values behind a table [of a summed program](Table::of_summed).
    summed: Option<Rc<RefCell<Scaled>>>,
    /// Whether a value that is [held back](Self::hold_back) is read as it was last published, and not as it is.
    is_published: bool,
}

type MakeFinaliser = Rc<dyn Fn() -> Box<dyn Finaliser>>;
type FinaliserState = (MakeFinaliser, Rc<RefCell<Reader>>);

/// The finaliser of one reader, with the columns that it last reported.
struct Reader {
    finaliser: Box<dyn Finaliser>,
    columns: Option<Columns>,
}

fn shaping(make: &MakeFinaliser) -> FinaliserState {
    (Rc::clone(make), Rc::new(RefCell::new(Reader { finaliser: make(), columns: None })))
}

/// Which rows of a table are read, and in which form.
#[derive(Clone, Copy, Default)]
pub struct ReadOptions<'a> {
    /// If set, reads only the rows whose first column prints as this. Ignored if the table has a finaliser.
    pub key: Option<&'a str>,
    /// If set, reads only the changes since the last read. Each row is prefixed with this epoch and
    /// its diff.
    pub epoch: Option<u64>,
    /// If set, reads only this many rows: the ones with the highest values.
    pub top: Option<usize>,
    /// The form of dates and times.
    pub times: Times,
    /// If set, each team of this many workers reads its own rows on its first worker, instead of sending them to
    /// worker 0. Ignored unless the table [can be written in parts](Sink::writes_parts).
    pub team: Option<usize>,
}

impl Sink {
    pub(crate) fn new(analysis: &dyn Analysis, graph: &Graph<'_>, flow: usize) -> Self {
        let shared = Rc::clone(&graph.shared);

        let Table { rows, layout, attachments, finaliser } = analysis.attach(graph);
        let reports = shared.common.reports.take();
        let gathered = Rc::new(RefCell::new(RowBuffer::new(layout.of_cells().kinds.len())));
        let readers = Rc::new(RefCell::new(vec![Rc::downgrade(&gathered)]));
        let partition = shared.partition;
        let probe = graph.probe.clone();
        rows.connect(SinkInput {
            layout: layout.clone(),
            partition,
            readers: Rc::clone(&readers),
            probe,
        });
        let summed = match &reports[..] {
            [report] if layout.is_summed => report.values.take(),
            _ => None,
        };
        Self {
            summed,
            is_published: false,
            flow,
            finaliser: finaliser.as_ref().map(shaping),
            layout,
            attachments,
            shared,
            reports,
            gathered,
            readers,
        }
    }

    /// Creates another sink for the same table. It starts with a copy of this sink's rows, and is
    /// read and cleared independently. It reads values as they were [published](Self::published).
    #[must_use]
    pub fn fork(&self) -> Self {
        let gathered = Rc::new(RefCell::clone(&self.gathered));
        self.readers.borrow_mut().push(Rc::downgrade(&gathered));
        Self {
            gathered,
            finaliser: self.finaliser.as_ref().map(|(make, _)| shaping(make)),
            ..self.published()
        }
    }

    /// This sink, but reading each value that is [held back](Self::hold_back) as it was last published.
    #[must_use]
    pub fn published(&self) -> Self {
        Self { is_published: true, ..self.clone() }
    }

    /// Drops the rows so far, so that the next read of changes starts here.
    pub fn clear(&self) {
        self.gathered.borrow_mut().take();
    }

    /// Whether the table is that [of a summed program](Table::of_summed).
    pub fn is_summed(&self) -> bool {
        self.summed.is_some()
    }

    /// If the table is that of a summed program, has a row change only once its value has moved by
    /// the share `min_change`. Reads of whole results stay exact. This holds from the next epoch on.
    pub fn hold_back(&self, min_change: f64) {
        if let Some(summed) = &self.summed {
            summed.borrow_mut().hold_back(min_change);
        }
    }

    /// For a table that is [held back](Self::hold_back): has the next epoch give each vertex its value in `printed`, if
    /// that is off by at most the share `slack`. All workers call this, each with any of the vertices.
    pub fn start_from<'t>(
        &self,
        context: &WorkerContext,
        printed: impl Iterator<Item = (&'t str, f64)>,
        slack: f64,
    ) {
        let Some(summed) = &self.summed else { return };
        let partition = self.shared.partition;
        let mut outgoing: Vec<Vec<[u64; 2]>> = context.comm().outboxes();
        for (name, value) in printed {
            let name = hash(name.as_bytes());
            make_room(&mut outgoing[partition.owner_of(name)], 1);
            outgoing[partition.owner_of(name)].push([name, value.to_bits()]);
        }
        let incoming = context.wait(context.comm().shuffle(outgoing));
        let terms = self.shared.terms.borrow();
        let mut values = vec![f64::NAN; terms.bound()];
        for list in incoming {
            terms.find_hashes(
                &list,
                |&[name, _]| name,
                |at, term| values[partition.ordinal(term)] = f64::from_bits(list[at][1]),
            );
        }
        summed.borrow_mut().start_over(values, slack);
    }

    /// A function from the values of a row to the input of [`Self::leave_out`], if the table allows that.
    pub fn fingerprinter(&self) -> Option<impl Fn(&[Value<'_>]) -> Fingerprint + use<>> {
        let Layout { kinds, keys, hidden, composite, has_labels, .. } = &self.layout;
        let key = keys - 1;
        let is_plain = *hidden == 0 && composite.is_none() && !has_labels && !self.has_finaliser();
        (is_plain && kinds[key].is_term())
            .then_some(move |values: &[Value<'_>]| Fingerprint::of(values, key))
    }

    /// Drops each row that is among the `printed` ones, of which worker 0 has all. Returns there whether
    /// each of those was found. All workers call this.
    pub fn leave_out(&self, context: &WorkerContext, printed: &[Fingerprint]) -> Vec<bool> {
        let terms = self.shared.terms.borrow();
        let rows = &mut *self.gathered.borrow_mut();
        context.wait(leave_out(
            context.comm(),
            (&terms, self.shared.partition),
            &self.layout.kinds,
            rows,
            printed,
        ))
    }

    /// The program whose exact values take the place of the published ones in a read.
    fn held_back(&self) -> Option<Ref<'_, Scaled>> {
        self.summed
            .as_ref()
            .map(|it| it.borrow())
            .filter(|it| it.is_held_back() && !self.is_published)
    }

    /// `rows`, with the exact value in place of each that is held back.
    fn refined(&self, mut rows: Vec<u64>) -> Vec<u64> {
        if let Some(summed) = self.held_back() {
            for row in rows.chunks_exact_mut(self.layout.kinds.len() + 1) {
                row[1] = Float::from(summed.current(TermId::from_bits(row[0] as u32))).encode();
            }
        }
        rows
    }

    /// This worker's rows whose first column prints as `key`.
    fn with_key(&self, context: &WorkerContext, key: &str) -> Vec<u64> {
        let Layout { kinds, keys, hidden, .. } = &self.layout;
        let terms = self.shared.terms.borrow();
        let cell = match kinds.get(*hidden) {
            // The rows are with the owner of their last key.
            Some(Kind::Term) if hidden + 1 == *keys => {
                terms.find(key.as_bytes()).map(|id| id.encode())
            }
            Some(Kind::Term) => {
                context.wait(terms.find_all(context.comm(), [key]))[0].map(|id| id.encode())
            }
            Some(Kind::Word(words)) => {
                words.iter().position(|word| *word == key).map(|at| at as u64)
            }
            Some(Kind::Float) => key.parse::<Float>().ok().map(|number| number.encode()),
            Some(_) => key.parse::<i64>().ok().map(|number| number.encode()),
            None => None,
        };
        self.gathered.borrow_mut().with_key(*hidden, cell)
    }

    /// The `T` that the analysis attached to its table, if any.
    pub fn attachment<T: Any>(&self) -> Option<&T> {
        self.attachments.iter().find_map(|it| it.downcast_ref())
    }

    /// How each vertex program of the analysis ended.
    pub fn outcomes(&self) -> Vec<Outcome> {
        self.reports.iter().map(|report| report.outcome.get()).collect()
    }

    /// The supersteps of each vertex program of the analysis. All workers call this.
    pub fn supersteps(&self, context: &WorkerContext) -> Vec<Vec<SuperstepStats>> {
        let of_all_workers = |report: &Rc<Report>| {
            let mut totals = Vec::<SuperstepStats>::new();
            for shares in context.all_gather(report.supersteps.borrow().clone()) {
                totals.resize(totals.len().max(shares.len()), SuperstepStats::default());
                for (total, share) in totals.iter_mut().zip(shares) {
                    total.active += share.active;
                    total.messages += share.messages;
                    total.seconds = total.seconds.max(share.seconds);
                }
            }
            totals
        };
        self.reports.iter().map(of_all_workers).collect()
    }

    /// The columns of the dataflow's rows.
    pub fn columns(&self) -> Columns {
        let Layout { names, kinds, keys, hidden, composite, has_labels, .. } = &self.layout;
        let mut kinds = kinds[*hidden..].to_vec();
        let mut keys = (keys - hidden).max(1);
        if composite.is_some() {
            kinds[1] = Kind::Line;
            keys += 1;
        }
        keys += usize::from(self.layout.is_ranked);
        if let Some(last) = kinds.last_mut().filter(|_| *has_labels) {
            *last = Kind::Line;
        }
        Columns::new(names[*hidden..].into(), kinds, keys)
    }

    /// Whether the table has a finaliser, so that [`Self::present`] and [`Self::read`] give
    /// different rows.
    pub fn has_finaliser(&self) -> bool {
        self.finaliser.is_some()
    }

    /// Whether teams of workers can each read their own rows.
    pub fn writes_parts(&self) -> bool {
        self.finaliser.as_ref().is_none_or(|(_, reader)| reader.borrow().finaliser.writes_parts())
    }

    /// Visits this worker's rows as cells, each with its count.
    pub(super) fn for_each_row(&self, mut visit: impl FnMut(i64, &[u64])) {
        let gathered = &mut *self.gathered.borrow_mut();
        gathered.cancel();
        for (count, cells) in
            gathered.cells.chunks_exact(gathered.width).filter_map(<[u64]>::split_last)
        {
            visit(decode_integer(*count), cells);
        }
    }

    /// Passes the rows to `consumer` as Arrow batches. If [`ReadOptions::epoch`] is set, passes
    /// only the changes since the last call.
    pub fn present(
        &self,
        context: &WorkerContext,
        options: ReadOptions<'_>,
        consumer: &mut dyn Consumer,
    ) -> Result<(), String> {
        let is_changes = options.epoch.is_some();
        if is_changes {
            self.cancel_changes();
        }
        let mut output = Batcher::new(options, consumer);
        let result = match &self.finaliser {
            Some((_, reader)) => {
                let Reader { finaliser, columns } = &mut *reader.borrow_mut();
                // When changes are read, a finaliser need not report its columns again.
                if let Some(columns) = columns.take().filter(|_| is_changes) {
                    output.columns(columns);
                }
                let team = options
                    .team
                    .filter(|_| finaliser.writes_parts())
                    .unwrap_or(context.comm().peers());
                let shaped = finaliser
                    .shape(&SinkRows { context, is_changes, sink: self, team }, &mut output);
                *columns = output.current_columns();
                context.agree(shaped)
            }
            None => {
                self.present_by_teams(context, options, &mut output);
                Ok(())
            }
        };
        output.flush();
        if is_changes {
            self.gathered.borrow_mut().take();
        }
        result
    }

    /// Drains this worker's rows, which must have three terms each. The flag is `true` for a
    /// retraction.
    pub(crate) fn take_triples(&self) -> impl Iterator<Item = (Triple, bool)> + use<> {
        self.gathered.borrow_mut().cancel();
        let cells = self.gathered.borrow_mut().take();
        (0..cells.len()).step_by(4).map(move |start| {
            let [subject, predicate, object] =
                [0, 1, 2].map(|at| TermId::from_bits(cells[start + at] as u32));
            (Triple { subject, predicate, object }, decode_integer(cells[start + 3]) < 0)
        })
    }

    /// The reason why this table does not support a top-k read, or `None` if it does.
    pub fn unranked(&self) -> Option<&'static str> {
        match (&self.finaliser, self.layout.values().next()) {
            (Some(_), _) => Some("the rows of this result have an order of their own"),
            (_, None) => Some("this result has no column of numbers to rank its rows by"),
            _ => None,
        }
    }

    /// Visits the buffered rows in key order, or only the `top` rows with the highest values.
    pub fn read(
        &self,
        context: &WorkerContext,
        top: Option<usize>,
        visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
    ) {
        self.read_by_teams(context, ReadOptions { top, ..ReadOptions::default() }, visit);
    }

    /// Drains all rows as text, for a table without a finaliser. Each worker formats its own rows
    /// with `spell`, and worker 0 passes them all to `write` in order. `team` is as in [`ReadOptions`].
    pub fn take_lines(
        &self,
        context: &WorkerContext,
        team: Option<usize>,
        spell: LineWriter<'_>,
        mut write: impl FnMut(&[u8]) -> ControlFlow<()>,
    ) {
        self.cancel_changes();
        let comm = context.comm();
        let layout = &self.layout;
        let cells = self.layout.of_cells();
        let rows = self.refined(self.gathered.borrow_mut().take());
        let terms = self.shared.terms.borrow();
        let mut sorted = context.wait(Sorted::new(comm, &terms, &cells, rows, &cells.order(false)));
        let next_page = || sorted.next_lines(layout, spell);
        let span = team.unwrap_or(comm.peers());
        let (kinds, criteria) = layout.of_lines();
        context.wait(merge(comm, span, next_page, &kinds, &criteria, |row| {
            let lines = row.texts.get(row.cells[layout.keys] as usize);
            (0..row.count()).try_for_each(|_| write(lines))
        }));
    }

    /// Drops the changes that a reader could not tell from none.
    fn cancel_changes(&self) {
        let gathered = &mut *self.gathered.borrow_mut();
        gathered.cancel();
        if self.layout.hidden > 0 {
            gathered.cancel_across_ranks();
        }
    }

    fn present_by_teams(
        &self,
        context: &WorkerContext,
        options: ReadOptions<'_>,
        output: &mut Batcher<'_>,
    ) {
        output.columns(self.columns());
        // The top-k limit counts duplicates, so only some copies of a row may fit.
        let mut room = options.top.and_then(|top| i64::try_from(top).ok()).unwrap_or(i64::MAX);
        self.read_by_teams(context, options, |row| {
            let count = row.count().min(room);
            room -= count.max(0);
            row.with_values(|values| output.row(count, values))
        });
    }

    /// Like [`Self::read`], but with a `key` or in teams.
    pub(super) fn read_by_teams(
        &self,
        context: &WorkerContext,
        ReadOptions { key, top, team, .. }: ReadOptions<'_>,
        mut visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
    ) {
        let comm = context.comm();
        let layout = &self.layout;
        let cells = self.layout.of_cells();
        let criteria = layout.order(top.is_some());
        let by_cells = cells.order(top.is_some());
        let rows = match key {
            Some(key) => self.refined(self.with_key(context, key)),
            None => self.contenders(context, top),
        };
        let terms = self.shared.terms.borrow();
        let mut sorted = context.wait(Sorted::new(comm, &terms, &cells, rows, &by_cells));
        let mut left = top.unwrap_or(usize::MAX);
        context.wait(merge(
            comm,
            team.unwrap_or(comm.peers()),
            || sorted.next_page(),
            &layout.kinds,
            &criteria,
            |row| {
                left = left.checked_sub(1).map_or(ControlFlow::Break(()), ControlFlow::Continue)?;
                visit(row.without_first(layout.hidden))
            },
        ));
    }

    /// The cells of all of this worker's rows or, with `top`, of a subset that contains its `top`
    /// highest rows.
    fn contenders(&self, context: &WorkerContext, top: Option<usize>) -> Vec<u64> {
        let layout = self.layout.of_cells();
        let gathered = &mut *self.gathered.borrow_mut();
        let Some((top, column)) = top.zip(layout.values().next()) else {
            gathered.cancel();
            return self.refined(gathered.cells.clone());
        };
        if self.held_back().is_some() {
            gathered.cancel();
            return highest(&self.refined(gathered.cells.clone()), gathered.width, column, top);
        }
        let terms = self.shared.terms.borrow();
        let width = gathered.width;
        let list = gathered.top_cache.as_mut().filter(|list| list.generation == terms.generation);
        let listed = list.and_then(|list| list.rows(top));
        let are_all_listed = !context.wait(context.comm().any(listed.is_none()));
        if let Some(listed) = listed.filter(|_| are_all_listed) {
            return highest(&listed, width, column, top);
        }
        gathered.cancel();
        let count = gathered.cells.len() / width;
        // The number of spare rows balances the cost of scanning the cache against the cost of
        // rebuilding it.
        let wanted = top.saturating_mul(2).saturating_add(count.isqrt()).min(count);
        let rows = highest(&gathered.cells, width, column, wanted);
        let sorted = context.wait(Sorted::new(
            context.comm(),
            &terms,
            &layout,
            rows.clone(),
            &layout.order(true),
        ));
        let best =
            sorted.order.take(wanted).flat_map(|(_, row)| &rows[row as usize * width..][..width]);
        let best: Vec<u64> = best.copied().collect();
        gathered.top_cache =
            Some(Box::new(TopKCache::new(&best, width, column, wanted == count, terms.generation)));
        best[..top.min(wanted) * width].to_vec()
    }
}

/// The cells of the `top` rows with the highest values in `column`, plus any rows that tie with
/// them.
fn highest(cells: &[u64], width: usize, column: usize, top: usize) -> Vec<u64> {
    let rows = cells.chunks_exact(width);
    if top >= rows.len() {
        return cells.to_vec();
    }
    let mut values: Vec<u64> = rows.clone().map(|row| row[column]).collect();
    let least = *values.select_nth_unstable_by(top.saturating_sub(1), |a, b| b.cmp(a)).1;
    rows.filter(|row| row[column] >= least).flatten().copied().collect()
}
