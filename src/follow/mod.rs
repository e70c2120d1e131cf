//! The change feed of a result: what has to be printed so that the reader's rows are current.
//!
//! A follower reads each epoch's changes on worker 0. It leaves out small moves, and with a saved state
//! it starts from the rows that the last run has printed. All workers make the same calls.

mod log;
mod quiet;
mod rows;

pub use rows::Changes;

use std::convert::Infallible;
use std::io;
use std::ops::ControlFlow;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use serde::{Deserialize, Serialize};
use tripletide_engine::runtime::{Consumer, ReadOptions, Sink, Times, for_each_row};
use tripletide_engine::sink::{Columns, Kind, Value};

use crate::Error;
use crate::ingest::GraphWorker;
use log::{PrintLog, Printed};
use quiet::QuietFilter;

/// Which changes a follower gives.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FeedOptions {
    /// If set, the changes of this many rows with the highest values.
    pub top: Option<usize>,
    /// The share by which a float must have moved to be given again.
    pub min_change: f64,
    pub times: Times,
}

impl FeedOptions {
    /// Whether the rows of `sink` can pass to an output as they are, with no follower in between.
    pub fn is_plain_for(&self, sink: &Sink) -> bool {
        let has_floats = sink.has_finaliser() || sink.columns().kinds.contains(&Kind::Float);
        self.top.is_none() && (self.min_change == 0.0 || sink.is_summed() || !has_floats)
    }
}

/// How the changes reach their reader.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    /// They are repeated by the next run until they are [acknowledged](Follower::acknowledge).
    Acknowledged,
    /// Readers keep their own places, and ask for [all rows](Follower::all_rows) to start. Nothing is repeated.
    Broadcast,
}

pub struct Follower {
    pub options: FeedOptions,
    delivery: Delivery,
    sink: Sink,
    /// With `epoch` and `diff` in front. Only worker 0 has these, and all that follows.
    pub columns: Columns,
    /// The last epoch that an earlier run has printed.
    pub resumed_from: Option<u64>,
    /// What that run has printed, until the first poll.
    printed: Option<(Vec<String>, Changes)>,
    log: Option<PrintLog>,
    /// Whether worker 0 has a log.
    is_logged: bool,
    filter: QuietFilter,
    /// With `top`, those rows.
    top_rows: Changes,
    /// The epochs with changes that have not been taken.
    pending: Vec<(u64, Changes)>,
    /// How many epochs with changes have been taken, and not acknowledged.
    taken: usize,
    has_polled: bool,
}

impl Follower {
    /// Follows `sink`, which it empties unless it gives the `top` rows. A saved state knows the feed by `key`.
    /// An epoch must be computed before the first [poll](Self::poll).
    pub fn new(
        worker: &mut GraphWorker,
        sink: &Sink,
        options: FeedOptions,
        delivery: Delivery,
        key: Option<&str>,
    ) -> Result<Self, Error> {
        let key = key.map(|key| {
            serde_json::json!([key, options, delivery == Delivery::Broadcast]).to_string()
        });
        let mut log = key.and_then(|key| worker.open_print_log(&key)).map(PrintLog::new);
        let read =
            log.as_mut().map(|log| log.read().map_err(|error| Error::Output(log.explain(&error))));
        let mut printed: Printed = worker.context.agree(read.transpose())?.unwrap_or_default();
        let (is_logged, resumed_from) = worker.context.broadcast((log.is_some(), printed.epoch));
        let rows = printed.take_rows();
        let this = Self {
            options,
            delivery,
            sink: sink.published(),
            columns: Columns::default(),
            resumed_from,
            printed: None,
            log,
            is_logged,
            filter: QuietFilter::default(),
            top_rows: Changes::default(),
            pending: if delivery == Delivery::Acknowledged {
                printed.undelivered
            } else {
                Vec::new()
            },
            taken: 0,
            has_polled: false,
        };
        if options.top.is_none() {
            sink.hold_back(options.min_change);
            if resumed_from.is_some() {
                let values =
                    rows.iter().filter_map(|(_, row)| Some((row.key(), row.floats().next()?)));
                sink.start_from(&worker.context, values, this.first_share(worker.epoch));
            }
        }
        Ok(Self { printed: resumed_from.map(|_| (printed.columns, rows)), ..this })
    }

    /// The `min_change` of the first poll. If the graph is as it was last printed, a value differs only
    /// because it is approximate. Printing it would give one epoch a second set of rows.
    fn first_share(&self, epoch: u64) -> f64 {
        let share = self.options.min_change;
        if self.resumed_from == Some(epoch) { 4.0 * share + 1e-3 } else { share }
    }

    /// Takes the changes since the last call, as those of the current epoch, which a state must have
    /// committed. `extras` gets the documents and messages of the result. An error of the result itself is one of usage.
    pub fn poll(&mut self, worker: &GraphWorker, extras: &mut dyn Consumer) -> Result<(), Error> {
        let is_first = !std::mem::replace(&mut self.has_polled, true);
        let is_unread = is_first && self.delivery == Delivery::Broadcast;
        if is_unread && !self.is_logged && self.options.top.is_none() && !self.sink.has_finaliser()
        {
            self.sink.clear();
        }
        self.leave_out_printed(worker);
        let mut changes = self.read(&self.sink.clone(), worker, extras)?;
        if self.options.top.is_some() {
            let old = std::mem::replace(&mut self.top_rows, changes);
            changes = self.top_rows.since(&old);
        }
        let printed = self.printed.take().filter(|(columns, _)| *columns == self.columns.names);
        let mut share =
            if self.options.is_plain_for(&self.sink) { 0.0 } else { self.options.min_change };
        if let Some((_, rows)) = &printed {
            changes = changes.since(rows);
            if self.options.top.is_none() {
                changes = changes.sorted();
            }
            if share > 0.0 || self.sink.is_summed() {
                share = self.first_share(worker.epoch);
            }
        } else if is_first {
            self.resumed_from = None;
            self.pending.clear();
            share = 0.0;
        }
        if share > 0.0 || !self.filter.is_empty() {
            changes = self.filter.apply(&changes, share);
        }
        if self.is_logged {
            let is_new = is_first && printed.is_none();
            let is_broadcast = self.delivery == Delivery::Broadcast;
            let names = self.columns.names.clone();
            self.write_log(worker, |log| {
                if is_new {
                    log.start(&names)?;
                }
                log.append(worker.epoch, &changes, !is_broadcast)?;
                if is_broadcast { log.deliver_all_but(0) } else { Ok(()) }
            })?;
        }
        if !changes.is_empty() && (!is_unread || printed.is_some()) {
            self.pending.push((worker.epoch, changes));
        }
        Ok(())
    }

    /// Before the first poll, drops the rows that are as they were printed, from the sink and from `printed`.
    fn leave_out_printed(&mut self, worker: &GraphWorker) {
        let fingerprinter = self.sink.fingerprinter().filter(|_| self.options.top.is_none());
        let (Some((columns, rows)), Some(fingerprint)) = (&mut self.printed, fingerprinter) else {
            return;
        };
        let is_comparable = *columns == self.sink.columns().of_changes().names;
        let comparable = rows.iter().filter(|_| is_comparable);
        let fingerprints =
            Vec::from_iter(comparable.map(|(_, row)| row.with_values(&[], &fingerprint)));
        let mut are_same = self.sink.leave_out(&worker.context, &fingerprints).into_iter();
        rows.retain(|_| are_same.next() != Some(true));
    }

    /// The changes in `sink`, or the top rows.
    fn read(
        &mut self,
        sink: &Sink,
        worker: &GraphWorker,
        extras: &mut dyn Consumer,
    ) -> Result<Changes, Error> {
        let FeedOptions { top, times, .. } = self.options;
        let epoch = top.is_none().then_some(worker.epoch);
        let mut packer =
            Packer { has_lead: top.is_none(), columns: None, changes: Changes::default(), extras };
        sink.present(
            &worker.context,
            ReadOptions { epoch, top, times, ..ReadOptions::default() },
            &mut packer,
        )
        .map_err(Error::Usage)?;
        if let Some(columns) = packer.columns {
            self.columns = if top.is_some() { columns.of_changes() } else { columns };
        }
        Ok(packer.changes)
    }

    /// The rows that all changes so far add up to. `whole` is a sink of the same table that has kept all rows.
    pub fn all_rows(
        &mut self,
        whole: &Sink,
        worker: &GraphWorker,
        extras: &mut dyn Consumer,
    ) -> Result<Changes, Error> {
        let rows = match self.options.top {
            Some(_) => self.top_rows.clone(),
            None => self.read(&whole.fork(), worker, extras)?,
        };
        Ok(self.filter.as_printed(&rows))
    }

    /// The epochs with changes since the last call.
    pub fn take(&mut self) -> Vec<(u64, Changes)> {
        self.taken += self.pending.len();
        std::mem::take(&mut self.pending)
    }

    /// Notes that the changes that were taken have arrived. If that fails, the next run repeats them.
    pub fn acknowledge(&mut self) {
        let is_due = std::mem::take(&mut self.taken) > 0 && self.delivery == Delivery::Acknowledged;
        if let Some(log) = self.log.as_mut().filter(|_| is_due) {
            let _ = log.deliver_all_but(self.pending.len());
        }
    }

    fn write_log(
        &mut self,
        worker: &GraphWorker,
        write: impl FnOnce(&mut PrintLog) -> io::Result<()>,
    ) -> Result<(), Error> {
        let written = self
            .log
            .as_mut()
            .map(|log| write(log).map_err(|error| Error::Run(log.explain(&error))));
        worker.context.agree(written.unwrap_or(Ok(())))
    }
}

/// Packs the rows of one read.
struct Packer<'a> {
    /// Whether the rows start with `epoch` and `diff`.
    has_lead: bool,
    columns: Option<Columns>,
    changes: Changes,
    extras: &'a mut dyn Consumer,
}

impl Consumer for Packer<'_> {
    fn columns(&mut self, columns: &Columns, _: &SchemaRef) {
        self.columns = Some(columns.clone());
    }

    fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()> {
        let kinds = &self.columns.as_ref().expect("the columns come first").kinds;
        let Ok(()) = for_each_row(kinds, &batch, |values| {
            match values {
                [_, Value::Integer(diff), row @ ..] if self.has_lead => {
                    self.changes.push_values(*diff, row)
                }
                row => self.changes.push_values(1, row),
            }
            Ok::<_, Infallible>(())
        });
        ControlFlow::Continue(())
    }

    fn document(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.extras.document(name, text);
    }

    fn say(&mut self, topic: &str, message: &str) {
        self.extras.say(topic, message);
    }
}
