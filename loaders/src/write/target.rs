//! Standard output, or a file that appears whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// Where output goes. A file is written under a hidden name beside its place, and is removed again
/// unless [`Self::commit`] is called.
pub struct Target {
    writer: BufWriter<Box<dyn Write + Send>>,
    rename: Option<(TempPath, PathBuf)>,
}

impl Target {
    /// The file at `path`, or standard output for `None` and `-`.
    pub fn create(path: Option<&Path>) -> io::Result<Self> {
        let (writer, rename): (Box<dyn Write + Send>, _) =
            match path.filter(|path| *path != Path::new("-")) {
                None => (Box::new(io::stdout()), None),
                Some(path) if is_special(path) => {
                    (Box::new(File::options().append(true).open(path)?), None)
                }
                Some(path) => {
                    // A link stays a link, and its target is replaced.
                    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
                    let create = |hidden: &Path| File::create_new(hidden);
                    let folder = path.parent().unwrap_or(&path);
                    folder.metadata()?;
                    let (file, hidden) = tempfile::Builder::new()
                        .prefix(".tripletide-")
                        .make_in(folder, create)?
                        .into_parts();
                    if let Ok(old) = path.metadata() {
                        file.set_permissions(old.permissions())?;
                    }
                    (Box::new(file), Some((hidden, path)))
                }
            };
        Ok(Self { writer: BufWriter::with_capacity(1 << 18, writer), rename })
    }

    /// Fails as [`Self::create`] would, and leaves nothing behind.
    pub fn check(path: &Path) -> io::Result<()> {
        if is_special(path) && !path.is_dir() { Ok(()) } else { Self::create(Some(path)).map(drop) }
    }

    /// Finishes the output, and gives a file its name.
    pub fn commit(mut self) -> io::Result<()> {
        self.writer.flush()?;
        self.rename.map_or(Ok(()), |(hidden, path)| Ok(hidden.persist(path)?))
    }
}

/// Whether `path` is a device, a pipe or another thing that must not be replaced.
fn is_special(path: &Path) -> bool {
    path.starts_with("/dev/stdout")
        || path.starts_with("/dev/stderr")
        || path.starts_with("/dev/fd")
        || path.metadata().is_ok_and(|about| !about.is_file())
}

impl Write for Target {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
