//! Writes a result or its changes. All workers call this.

use std::collections::HashSet;
use std::ops::ControlFlow;

use smallvec::SmallVec;
use tripletide_engine::Link;
use tripletide_engine::table::{Kind, RowRef, Sink, Value};
use tripletide_loaders::write::Columns;

use super::args::{Emit, OutputArgs};
use super::outlet::{Outlet, Spout};
use crate::error::Error;
use crate::session::{self, Row};

pub struct Emitter {
    outlet: Outlet,
    columns: Columns,
    top: Option<usize>,
    /// Opened for the first rows, so that a run that fails before them writes nothing.
    spout: Option<Spout>,
    /// With `--top`, the rows that the changes so far add up to.
    shown: Vec<Row>,
}

impl Emitter {
    /// With a `link`, a row as N-Triples is a triple with that predicate.
    pub fn new(
        args: &OutputArgs,
        outlet: Outlet,
        link: Option<&'static str>,
        sink: &Sink,
    ) -> Result<Self, Error> {
        if args.top.is_some() && !sink.has_values() {
            return Err(Error::Usage(
                "--top needs a column of numbers, and this result has none; leave it out".into(),
            ));
        }
        let own = if args.emit == Emit::Changes { &["epoch", "diff"][..] } else { &[] };
        let columns = Columns {
            names: own
                .iter()
                .copied()
                .map(String::from)
                .chain(sink.columns().iter().cloned())
                .collect(),
            kinds: own.iter().map(|_| Kind::Integer).chain(sink.kinds().iter().copied()).collect(),
            keys: own.len() + sink.keys(),
            link,
        };
        Ok(Self { outlet, columns, top: args.top, spout: None, shown: Vec::new() })
    }

    /// Writes all that has gathered in `sink`.
    pub fn result(&mut self, link: &Link, sink: &Sink) -> Result<(), Error> {
        self.write(link, sink, None)
    }

    /// Writes how `epoch` changed the result.
    pub fn changes(&mut self, link: &Link, sink: &Sink, epoch: usize) -> Result<(), Error> {
        if self.top.is_none() {
            return self.write(link, sink, Some(epoch)).map(|()| sink.clear());
        }
        let mut top = Vec::new();
        sink.read(link, self.top, |row| {
            top.push(session::owned(row));
            ControlFlow::Continue(())
        });
        let spout = self.spout.get_or_insert_with(|| self.outlet.open(link, self.columns.clone()));
        let spelled = |row: &Row| row.iter().map(ToString::to_string).collect::<Vec<_>>();
        for (diff, these, others) in [(-1, &self.shown, &top), (1, &top, &self.shown)] {
            let others: HashSet<_> = others.iter().map(spelled).collect();
            for row in these.iter().filter(|row| !others.contains(&spelled(row))) {
                let lead = [epoch as i64, diff].map(Value::Integer);
                let _ = spout.row(
                    &lead.into_iter().chain(row.iter().map(session::borrowed)).collect::<Vec<_>>(),
                );
            }
        }
        self.shown = top;
        spout.flush(link)
    }

    /// Gives the output its name.
    pub fn commit(self, link: &Link) -> Result<(), Error> {
        self.spout.map_or(Ok(()), |spout| spout.commit(link))
    }

    fn write(&mut self, link: &Link, sink: &Sink, epoch: Option<usize>) -> Result<(), Error> {
        let spout = self.spout.get_or_insert_with(|| self.outlet.open(link, self.columns.clone()));
        let write = |row: RowRef<'_>| {
            let lead = epoch.into_iter().flat_map(|epoch| [epoch as i64, row.count().signum()]);
            let values: SmallVec<[Value<'_>; 8]> =
                lead.map(Value::Integer).chain(row.values()).collect();
            let count = if epoch.is_some() { row.count().abs() } else { row.count() };
            (0..count).try_for_each(|_| spout.row(&values))
        };
        match self.outlet.is_folder && self.top.is_none() {
            true => sink.read_in_parts(link, write),
            false => sink.read(link, self.top, write),
        }
        spout.flush(link)
    }
}
