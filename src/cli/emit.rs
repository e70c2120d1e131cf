//! Writes a result or its changes. All workers call this.

use std::collections::HashMap;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use smallvec::SmallVec;
use tripletide_engine::Link;
use tripletide_engine::table::{AsTriples, Columns, Output, Sink, Value};

use super::args::Emit;
use super::job::Job;
use super::outlet::{Outlet, Spout, write_file};
use crate::error::Error;
use crate::session::{self, Collected, Row};

pub struct Emitter {
    link: Link,
    sink: Sink,
    outlet: Option<Outlet>,
    as_triples: AsTriples,
    top: Option<usize>,
    /// The epoch whose changes are being written, if it is changes that are.
    epoch: Option<usize>,
    /// Opened for the first rows, so that a run that fails before them writes nothing.
    spout: Option<Spout>,
    /// With `--top`, the rows that the changes so far add up to.
    shown: Vec<Row>,
    /// The documents that are wanted besides the rows, each with its latest text.
    asides: Vec<(&'static str, PathBuf, Option<String>)>,
}

impl Emitter {
    pub fn new(
        job: &Job,
        link: &Link,
        mut outlet: Option<Outlet>,
        as_triples: AsTriples,
        sink: Sink,
    ) -> Result<Self, Error> {
        if let Some(reason) = job.output.top.and(sink.unranked()) {
            return Err(Error::Usage(format!("--top: {reason}; leave it out")));
        }
        outlet.iter_mut().for_each(|outlet| outlet.is_one_part = sink.is_shaped());
        Ok(Self {
            link: link.clone(),
            sink,
            outlet,
            as_triples,
            top: job.output.top,
            epoch: (job.output.emit == Emit::Changes).then_some(0),
            spout: None,
            shown: Vec::new(),
            asides: job.asides.iter().map(|(name, path)| (*name, path.clone(), None)).collect(),
        })
    }

    /// Writes all that has gathered in the sink, which may be empty afterwards.
    pub fn result(&mut self) -> Result<(), Error> {
        let (link, sink, epoch) = (self.link.clone(), self.sink.clone(), self.epoch);
        let outlet = self.outlet.as_ref().filter(|_| self.top.is_none() && !sink.is_shaped());
        let (in_parts, is_changes) = (outlet.is_some_and(|it| it.is_folder), epoch.is_some());
        if let Some(spell) = outlet.and_then(|outlet| outlet.format.speller()) {
            self.columns(sink.columns());
            let columns = self.as_written(sink.columns());
            let spell = |diff, values: &[Value<'_>], line: &mut Vec<u8>| match epoch {
                Some(epoch) => spell(&columns, &as_change(epoch, diff, values), line),
                None if diff > 0 => spell(&columns, values, line),
                None => {}
            };
            let spout = self.spout.as_mut().expect("an outlet is opened with its columns");
            sink.take_lines(&link, in_parts, &spell, |lines| spout.lines(lines));
        } else if in_parts {
            sink.present_in_parts(&link, is_changes, self);
        } else {
            sink.present(&link, is_changes, self.top, self).map_err(Error::Run)?;
        }
        self.flush()
    }

    /// Writes how `epoch` changed the result.
    pub fn changes(&mut self, epoch: usize) -> Result<(), Error> {
        self.epoch = Some(epoch);
        if self.top.is_none() {
            return self.result();
        }
        let (mut top, shown) = (Collected::default(), std::mem::take(&mut self.shown));
        self.sink.present(&self.link, false, self.top, &mut top).map_err(Error::Run)?;
        let top: Vec<Row> = top.changes.into_iter().map(|change| change.row).collect();
        self.columns(self.sink.columns());
        for (diff, these, others) in [(-1, &shown, &top), (1, &top, &shown)] {
            for row in without(these, others) {
                let _ = self.row(diff, &row.iter().map(session::borrowed).collect::<Vec<_>>());
            }
        }
        self.shown = top;
        self.flush()
    }

    /// Gives the outputs their names.
    pub fn commit(self) -> Result<(), Error> {
        let finished = self.spout.map(|spout| spout.finish(&self.link)).transpose()?;
        let written = self.asides.iter().try_for_each(|(_, path, text)| {
            text.iter()
                .try_for_each(|text| write_file(Some(path), |to| to.write_all(text.as_bytes())))
        });
        self.link.agree(written)?;
        finished.map_or(Ok(()), |finished| finished.commit(&self.link))
    }

    fn as_written(&self, columns: Columns) -> Columns {
        let columns = if self.epoch.is_some() { columns.of_changes() } else { columns };
        match columns.as_triples {
            AsTriples::ByColumn => Columns { as_triples: self.as_triples, ..columns },
            _ => columns,
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        // A shaper tells only worker 0 of its columns, and no other has a file then.
        self.columns(Columns::default());
        self.spout.as_mut().map_or(Ok(()), |spout| spout.flush(&self.link))
    }
}

/// The rows of `these` that are left when each of the `others` has cancelled one that equals it.
fn without<'a>(these: &'a [Row], others: &[Row]) -> impl Iterator<Item = &'a Row> + use<'a> {
    let spelled = |row: &Row| row.iter().map(ToString::to_string).collect::<Vec<_>>();
    let mut counts = HashMap::<_, isize>::new();
    others.iter().for_each(|row| *counts.entry(spelled(row)).or_default() += 1);
    these.iter().filter(move |row| {
        let count = counts.entry(spelled(row)).or_default();
        *count -= 1;
        *count < 0
    })
}

fn as_change<'a>(epoch: usize, diff: i64, values: &[Value<'a>]) -> SmallVec<[Value<'a>; 8]> {
    [epoch as i64, diff].map(Value::Integer).into_iter().chain(values.iter().copied()).collect()
}

impl Output for Emitter {
    fn columns(&mut self, columns: Columns) {
        let Some(outlet) = self.outlet.as_ref().filter(|_| self.spout.is_none()) else { return };
        self.spout = Some(outlet.open(&self.link, self.as_written(columns)));
    }

    #[inline]
    fn row(&mut self, count: i64, values: &[Value<'_>]) -> ControlFlow<()> {
        let Some(spout) = &mut self.spout else { return ControlFlow::Continue(()) };
        let Some(epoch) = self.epoch else { return (0..count).try_for_each(|_| spout.row(values)) };
        let values = as_change(epoch, count.signum(), values);
        (0..count.abs()).try_for_each(|_| spout.row(&values))
    }

    fn aside(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.asides
            .iter_mut()
            .filter(|aside| aside.0 == name)
            .for_each(|aside| aside.2 = Some(text()));
    }

    fn say(&mut self, topic: &str, message: &str) {
        super::say(topic, message);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_cancels_one_of_its_equals() {
        let rows = |numbers: &[i64]| {
            Vec::from_iter(numbers.iter().map(|&n| vec![session::Value::Integer(n)]))
        };
        assert!(without(&rows(&[1, 1, 1, 2, 3]), &rows(&[1, 3, 3, 4])).eq(&rows(&[1, 1, 2])));
    }
}
