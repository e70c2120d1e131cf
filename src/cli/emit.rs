//! Writes a result or its changes. All workers call this, and worker 0 writes.

use std::collections::HashSet;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

use tripletide_engine::Link;
use tripletide_engine::table::{RowRef, Sink, Value};
use tripletide_loaders::write::{Target, header_line, row_line, triple_line};

use super::args::{Emit, OutputArgs};
use crate::error::Error;

/// Refuses a name that promises another format than the one that would be written, whose
/// extension is `written`.
pub fn check_format(path: Option<&Path>, written: &str) -> Result<(), Error> {
    const KNOWN: [&str; 12] =
        ["tsv", "csv", "json", "jsonl", "parquet", "nt", "rdf", "xlsx", "gz", "bz2", "xz", "zst"];
    let extension =
        path.and_then(Path::extension).unwrap_or_default().to_string_lossy().to_lowercase();
    match extension != written && KNOWN.contains(&extension.as_str()) {
        true => Err(Error::Usage(format!(
            "this command cannot write .{extension} files; name the file .{written}"
        ))),
        false => Ok(()),
    }
}

/// The form in which a result is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Table,
    /// A triple with this predicate from the first column to the second, where they differ.
    Links(&'static str),
    /// Not at all, as something else takes its place.
    Hidden,
}

impl Form {
    pub fn check(self, args: &OutputArgs) -> Result<(), Error> {
        match self {
            Self::Links(_) if args.emit == Emit::Changes => Err(Error::Usage(
                "N-Triples cannot hold changes; name the file .tsv, or leave out --emit changes"
                    .into(),
            )),
            Self::Links(_) => Ok(()),
            _ => check_format(args.output.as_deref(), "tsv"),
        }
    }

    fn line(self, row: RowRef<'_>, lines: &mut Vec<u8>) {
        let mut values = row.values();
        match (self, values.next(), values.next()) {
            (Self::Table, ..) => row_line(row.values(), lines),
            (Self::Links(predicate), Some(Value::Text(from)), Some(Value::Text(to)))
                if from != to =>
            {
                triple_line([from, predicate, to], lines);
            }
            _ => {}
        }
    }
}

pub struct Emitter<'a> {
    args: &'a OutputArgs,
    form: Form,
    columns: Vec<String>,
    /// Opened for the first rows, so that a run that fails before them writes nothing.
    target: Option<Target>,
    /// With `--top`, the lines that the changes so far add up to.
    shown: Vec<Vec<u8>>,
}

impl<'a> Emitter<'a> {
    pub fn new(args: &'a OutputArgs, form: Form, sink: &Sink) -> Result<Self, Error> {
        if args.top.is_some() && !sink.has_values() {
            return Err(Error::Usage(
                "--top needs a column of numbers, and this result has none; leave it out".into(),
            ));
        }
        let own =
            ["epoch", "diff"].into_iter().filter(|_| args.emit == Emit::Changes).map(String::from);
        let columns = own.chain(sink.columns().iter().cloned()).collect();
        Ok(Self { args, form, columns, target: None, shown: Vec::new() })
    }

    /// Writes all that has gathered in `sink`.
    pub fn result(&mut self, link: &Link, sink: &Sink) -> Result<(), Error> {
        let form = self.form;
        self.write_rows(link, sink, self.args.top, |row, lines| {
            (0..row.count()).for_each(|_| form.line(row, lines));
        })
    }

    /// Writes how `epoch` changed the result.
    pub fn changes(&mut self, link: &Link, sink: &Sink, epoch: usize) -> Result<(), Error> {
        let lead = |diff: i64| [Value::Integer(epoch as i64), Value::Integer(diff)];
        if self.args.top.is_none() {
            let written = self.write_rows(link, sink, None, |row, lines| {
                let values = || lead(row.count().signum()).into_iter().chain(row.values());
                (0..row.count().abs()).for_each(|_| row_line(values(), lines));
            });
            sink.clear();
            return written;
        }
        let mut top = Vec::new();
        sink.read(link, self.args.top, |row| {
            row_line(row.values(), top.push_mut(Vec::new()));
            ControlFlow::Continue(())
        });
        let mut lines = Vec::new();
        for (diff, these, others) in [(-1, &self.shown, &top), (1, &top, &self.shown)] {
            let others: HashSet<_> = others.iter().collect();
            for line in these.iter().filter(|line| !others.contains(line)) {
                lines.extend([format!("{epoch}\t{diff}\t").as_bytes(), line].concat());
            }
        }
        self.shown = top;
        let written = self.write(link, &lines);
        self.flush(link, written)
    }

    /// Gives the output its name.
    pub fn commit(&mut self, link: &Link) -> Result<(), Error> {
        let committed = self.target.take().map_or(Ok(()), Target::commit);
        self.flush(link, committed)
    }

    fn write_rows(
        &mut self,
        link: &Link,
        sink: &Sink,
        top: Option<usize>,
        format: impl Fn(RowRef<'_>, &mut Vec<u8>),
    ) -> Result<(), Error> {
        let (mut written, mut lines) = (self.write(link, &[]), Vec::new());
        sink.read(link, top, |row| {
            lines.clear();
            format(row, &mut lines);
            if written.is_ok() {
                written = self.write(link, &lines);
            }
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        self.flush(link, written)
    }

    fn write(&mut self, link: &Link, lines: &[u8]) -> io::Result<()> {
        if self.target.is_none() && link.mesh().index() == 0 && self.form != Form::Hidden {
            let mut header = Vec::new();
            if self.form == Form::Table {
                header_line(self.columns.iter().map(String::as_str), &mut header);
            }
            self.target.insert(Target::create(self.args.output.as_deref())?).write_all(&header)?;
        }
        self.target.as_mut().map_or(Ok(()), |target| target.write_all(lines))
    }

    /// Flushes, and tells every worker how writing went.
    fn flush(&mut self, link: &Link, written: io::Result<()>) -> Result<(), Error> {
        let flushed = written.and_then(|()| self.target.as_mut().map_or(Ok(()), Target::flush));
        link.agree(flushed.map_err(|error| Error::output(self.args.output.as_deref(), &error)))
    }
}
