//! Where a result goes, and in which format. All workers make the same calls, but only those that
//! own a file write.

use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use tripletide_engine::WorkerContext;
use tripletide_engine::sink::Value;
use tripletide_loaders::is_standard;
use tripletide_loaders::write::{
    BatchWriter, Columns, Folder, OutputFormat, RowWriter, Target, is_special,
};

use crate::error::Error;

/// The destination and format of a table.
#[derive(Clone)]
pub struct OutputTarget {
    /// `None` for standard output.
    path: Option<PathBuf>,
    pub format: OutputFormat,
    /// Whether the user chose the format, by option or by file extension.
    is_chosen: bool,
    /// Whether the path is a folder, in which each process writes a part.
    pub is_folder: bool,
    /// Whether worker 0 has all rows, so that a folder gets one part.
    pub is_one_part: bool,
    /// Whether spreadsheet formulas are escaped in CSV.
    guard: bool,
}

/// An [`OutputTarget`] that is open for writing.
pub struct TableWriter {
    output_target: OutputTarget,
    writer: Option<BatchWriter>,
    /// The first write error, kept until the workers can agree on it.
    failure: Option<io::Error>,
}

impl OutputTarget {
    /// The format is `wanted`, or else the one that the extension implies, or else TSV.
    pub fn new(
        path: Option<&Path>,
        wanted: Option<OutputFormat>,
        guard: bool,
    ) -> Result<Self, Error> {
        let is_folder = path.is_some_and(Folder::is_meant);
        let format = match (wanted, path) {
            (None, Some(path)) => OutputFormat::of(path)
                .or_else(|e| if is_folder { Ok(None) } else { Err(e) })
                .map_err(Error::Usage)?,
            _ => wanted,
        };
        Ok(Self {
            path: path.map(Into::into),
            format: format.unwrap_or_default(),
            is_chosen: format.is_some(),
            is_folder,
            is_one_part: false,
            guard,
        })
    }

    /// A target for a file that is not a table, so that it is checked with the other outputs.
    pub fn file(path: &Path) -> Self {
        Self {
            path: Some(path.into()),
            format: OutputFormat::Tsv,
            is_chosen: false,
            is_folder: false,
            is_one_part: false,
            guard: false,
        }
    }

    /// The file called `stem` in this folder.
    pub fn within(&self, stem: &str) -> Self {
        let path =
            self.path().map(|folder| folder.join(stem).with_extension(self.format.extension()));
        Self { path, is_folder: false, ..*self }
    }

    /// Sets the format, unless the user has chosen one.
    pub fn prefer(&mut self, format: OutputFormat) {
        self.format = if self.is_chosen { self.format } else { format };
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// Whether a reader has the rows once they are flushed, and not only when the output is committed.
    pub fn is_streamed(&self) -> bool {
        self.format != OutputFormat::Parquet
            && self
                .path()
                .is_none_or(|path| is_standard(path) || (is_special(path) && !self.is_folder))
    }

    /// Checks that the path is writable, so that a typo is found before a long load.
    pub fn check(&self) -> Result<(), Error> {
        let check = |path| if self.is_folder { Folder(path).check() } else { Target::check(path) };
        self.path().map_or(Ok(()), check).map_err(|error| Error::output(self.path(), &error))
    }

    pub fn open(&self, context: &WorkerContext, columns: Columns) -> TableWriter {
        let worker = context.comm().index();
        let per_process = self.workers_per_part(context);
        let create = |path: Option<&Path>| {
            RowWriter::create(path, self.format, columns, self.guard).map(BatchWriter::from)
        };
        let writer = match self.path().filter(|_| self.is_folder) {
            Some(folder) => worker
                .is_multiple_of(per_process)
                .then(|| create(Some(&Folder(folder).part(worker / per_process, self.format)?))),
            None => (worker == 0).then(|| create(self.path())),
        };
        let (writer, failure) =
            writer.transpose().map_or_else(|e| (None, Some(e)), |writer| (writer, None));
        TableWriter { output_target: self.clone(), writer, failure }
    }

    fn workers_per_part(&self, context: &WorkerContext) -> usize {
        if self.is_one_part { context.comm().peers() } else { context.workers_per_process() }
    }

    fn agree<T>(&self, context: &WorkerContext, result: io::Result<T>) -> Result<T, Error> {
        context.agree(result.map_err(|error| Error::output(self.path(), &error)))
    }
}

impl TableWriter {
    /// Writes a batch, unless writing has failed.
    pub fn batch(&mut self, batch: RecordBatch) -> ControlFlow<()> {
        self.write(|writer| writer.batch(batch))
    }

    /// Writes a row, unless writing has failed.
    #[inline]
    pub fn row(&mut self, values: &[Value<'_>]) -> ControlFlow<()> {
        self.write(|writer| writer.wait()?.row(values))
    }

    /// Like [`Self::row`], for rows that are already formatted.
    #[inline]
    pub fn lines(&mut self, lines: &[u8]) -> ControlFlow<()> {
        self.write(|writer| writer.wait()?.lines(lines))
    }

    #[inline]
    fn write(&mut self, act: impl FnOnce(&mut BatchWriter) -> io::Result<()>) -> ControlFlow<()> {
        if let (Some(writer), None) = (&mut self.writer, &self.failure) {
            self.failure = act(writer).err();
        }
        self.failure.as_ref().map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
    }

    /// Flushes, and reports any write error to every worker.
    pub fn flush(&mut self, context: &WorkerContext) -> Result<(), Error> {
        let flushed = self.failure.take().map_or_else(
            || self.writer.as_mut().map_or(Ok(()), |writer| writer.wait()?.flush()),
            Err,
        );
        self.output_target.agree(context, flushed)
    }

    /// Completes the files, but leaves them under their temporary names.
    pub fn finish(mut self, context: &WorkerContext) -> Result<Finished, Error> {
        self.flush(context)?;
        let finish = |mut writer: BatchWriter| {
            writer.take()?.finish().and_then(|mut it| it.sync().map(|()| it))
        };
        let target = self.output_target.agree(context, self.writer.map(finish).transpose())?;
        Ok(Finished(self.output_target, target))
    }

    pub fn commit(self, context: &WorkerContext) -> Result<(), Error> {
        self.finish(context)?.commit(context).map(drop)
    }
}

/// Writes a file that is not a table, or standard output for `None`.
pub fn write_file(
    path: Option<&Path>,
    fill: impl FnOnce(&mut Target) -> io::Result<()>,
) -> Result<(), Error> {
    let written = Target::create(path)
        .and_then(|mut target| fill(&mut target).and_then(|()| target.commit()));
    written.map_err(|error| Error::output(path, &error))
}

/// Output files that are complete on every process, but not yet committed.
pub struct Finished(OutputTarget, Option<Target>);

impl Finished {
    /// Moves the files to their final names. Returns a warning if some parts are on other hosts.
    pub fn commit(self, context: &WorkerContext) -> Result<Option<String>, Error> {
        let Self(output_target, target) = self;
        let folder = output_target
            .path()
            .filter(|_| output_target.is_folder && target.is_some())
            .map(Folder);
        let parts = context.comm().peers() / output_target.workers_per_part(context);
        output_target.agree(
            context,
            folder.iter().try_for_each(|folder| folder.clear(parts, output_target.format)),
        )?;
        output_target.agree(context, target.map_or(Ok(()), Target::commit))?;
        let folder = folder.filter(|_| context.is_leader());
        let seen =
            folder.as_ref().map_or(Ok(parts), |it| Ok(it.parts(output_target.format)?.len()));
        let seen = output_target.agree(context, seen)?;
        output_target.agree(context, folder.iter().try_for_each(Folder::mark))?;
        Ok((seen < parts).then(|| format!("the folder of process 0 has {seen} of the {parts} parts; collect the others from their hosts")))
    }
}
