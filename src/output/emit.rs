//! Writes a result or its changes. All workers call this.

use std::ops::ControlFlow;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use smallvec::SmallVec;
use tripletide_engine::WorkerContext;
use tripletide_engine::runtime::{Consumer, ReadOptions, Sink, Times};
use tripletide_engine::sink::{AsTriples, Columns, Value};

use super::Documents;
use super::target::{OutputTarget, TableWriter};
use crate::Error;
use crate::follow::{Delivery, FeedOptions, Follower};
use crate::ingest::GraphWorker;
use crate::messages::Messages;

use crate::spec::Task;

/// Writes the rows and documents of one sink.
pub struct Emitter {
    context: WorkerContext,
    messages: Messages,
    sink: Sink,
    /// `None` if only documents are written.
    output_target: Option<OutputTarget>,
    as_triples: AsTriples,
    top: Option<usize>,
    pub is_changes: bool,
    /// Opened when the first rows arrive, so that a run that fails earlier writes nothing.
    writer: Option<TableWriter>,
    /// Chooses the changes to write, unless those are simply the changes of the sink.
    follower: Option<Follower>,
    documents: Documents,
}

impl Emitter {
    /// Creates the emitter for `sink`, or returns `None` if `task` writes neither rows nor
    /// documents.
    pub fn new(task: &Task, worker: &mut GraphWorker, sink: Sink) -> Result<Option<Self>, Error> {
        let mut output_target = task.table_output()?;
        let Some(output) =
            task.output.as_ref().filter(|_| output_target.is_some() || !task.documents.is_empty())
        else {
            return Ok(None);
        };
        if let Some(reason) = output.top.and(sink.unranked()) {
            return Err(Error::Usage(format!("--top: {reason}; leave it out")));
        }
        let mut follower = None;
        if task.emits_changes() {
            let times = output_target.as_ref().map_or(Times::Text, |it| it.format.times());
            let options = FeedOptions { top: output.top, min_change: task.min_change, times };
            if options.is_plain_for(&sink) && worker.setup.options.state.is_none() {
                sink.hold_back(options.min_change);
            } else {
                follower = Some(Follower::new(
                    worker,
                    &sink,
                    options,
                    Delivery::Acknowledged,
                    Some(&task.feed_key),
                )?);
            }
        }
        if let Some(output_target) = &mut output_target {
            output_target.is_one_part =
                !sink.writes_parts() || (follower.is_some() && output.top.is_none());
        }
        Ok(Some(Self {
            context: worker.context.clone(),
            messages: worker.messages.clone(),
            sink: if task.emits_changes() { sink.published() } else { sink },
            output_target,
            as_triples: task.as_triples,
            top: output.top,
            is_changes: task.emits_changes(),
            writer: None,
            follower,
            documents: Documents::new(&task.documents),
        }))
    }

    /// Whether writing reads the triples, and not only the rows.
    pub fn reads_graph(&self) -> bool {
        self.sink.has_finaliser()
    }

    /// Writes the whole result. The sink may be empty afterwards.
    pub fn result(&mut self) -> Result<(), Error> {
        self.write(None)
    }

    /// Writes how the last epoch changed the result.
    pub fn changes(&mut self, worker: &GraphWorker) -> Result<(), Error> {
        let Some(mut follower) = self.follower.take() else {
            return self.write(Some(worker.epoch));
        };
        let written = self.write_followed(&mut follower, worker);
        self.follower = Some(follower);
        written
    }

    fn write_followed(
        &mut self,
        follower: &mut Follower,
        worker: &GraphWorker,
    ) -> Result<(), Error> {
        follower.poll(worker, self).map_err(Error::fatal)?;
        self.open(follower.columns.clone());
        for (epoch, changes) in follower.take() {
            let Some(writer) = &mut self.writer else { break };
            let _ = changes.iter().try_for_each(|(diff, row)| {
                row.with_values(&[epoch as i64, diff], |values| writer.row(values))
            });
        }
        self.flush()?;
        if self.output_target.as_ref().is_none_or(OutputTarget::is_streamed) {
            follower.acknowledge();
        }
        Ok(())
    }

    /// Finishes the outputs, and moves them to their final names.
    pub fn commit(mut self) -> Result<(), Error> {
        let finished = self.writer.map(|writer| writer.finish(&self.context)).transpose()?;
        self.documents.write(&self.context)?;
        if let Some(finished) = finished
            && let Some(warning) = finished.commit(&self.context)?
        {
            self.messages.say("warning", &warning);
        }
        self.follower.iter_mut().for_each(Follower::acknowledge);
        Ok(())
    }

    /// Writes the contents of the sink: as the changes of `epoch`, or as the result for `None`.
    ///
    /// The plain way is to send Arrow batches to one writer. If the format consists of independent
    /// lines, each worker formats its own rows instead, and the writer only merges the lines.
    fn write(&mut self, epoch: Option<u64>) -> Result<(), Error> {
        let context = self.context.clone();
        let sink = self.sink.clone();
        let divisible =
            self.output_target.as_ref().filter(|_| self.top.is_none() && sink.writes_parts());
        let team = divisible
            .filter(|output_target| output_target.is_folder)
            .map(|_| context.workers_per_process());
        if let Some(spell) = divisible
            .filter(|_| !sink.has_finaliser())
            .and_then(|output_target| output_target.format.line_writer())
        {
            let columns = self.open(if epoch.is_some() {
                sink.columns().of_changes()
            } else {
                sink.columns()
            });
            let spell = |diff, values: &[Value<'_>], line: &mut Vec<u8>| match epoch {
                Some(epoch) => spell(&columns, &as_change(epoch, diff, values), line),
                None if diff > 0 => spell(&columns, values, line),
                None => {}
            };
            let writer = self.writer.as_mut().expect("the output is open");
            sink.take_lines(&context, team, &spell, |lines| writer.lines(lines));
        } else {
            let times = self
                .output_target
                .as_ref()
                .map_or(Times::Text, |output_target| output_target.format.times());
            sink.present(
                &context,
                ReadOptions { epoch, top: self.top, times, team, key: None },
                self,
            )
            .map_err(Error::Run)?;
        }
        self.flush()
    }

    /// Opens the output if it is not open, and returns the columns as they are written.
    fn open(&mut self, mut columns: Columns) -> Columns {
        if columns.as_triples == AsTriples::ByColumn {
            columns.as_triples = self.as_triples;
        }
        if let (Some(output_target), None) = (&self.output_target, &self.writer) {
            self.writer = Some(output_target.open(&self.context, columns.clone()));
        }
        columns
    }

    fn flush(&mut self) -> Result<(), Error> {
        // A finaliser reports its columns only to worker 0. The other workers then write no file,
        // but still need a writer to learn whether writing succeeded.
        self.open(Columns::default());
        self.writer.as_mut().map_or(Ok(()), |writer| writer.flush(&self.context))
    }
}

/// Prepends the `epoch` and `diff` columns to a row.
fn as_change<'a>(epoch: u64, diff: i64, values: &[Value<'a>]) -> SmallVec<[Value<'a>; 8]> {
    [epoch as i64, diff].map(Value::Integer).into_iter().chain(values.iter().copied()).collect()
}

impl Consumer for Emitter {
    fn columns(&mut self, columns: &Columns, _: &SchemaRef) {
        self.open(columns.clone());
    }

    fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()> {
        self.writer.as_mut().map_or(ControlFlow::Continue(()), |writer| writer.batch(batch))
    }

    fn document(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.documents.offer(name, text);
    }

    fn say(&mut self, topic: &str, message: &str) {
        self.messages.say(topic, message);
    }
}
