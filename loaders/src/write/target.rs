//! An output stream: standard output, or a file that appears atomically.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::TempPath;

use super::behind::WriteBehind;
use super::buffer::Buffer;
use super::early_sync::EarlySync;
use crate::storage;

/// The temporary file names that this process has used.
static HIDDEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Where output goes. A file is written under a hidden temporary name in its destination folder,
/// and is removed unless [`Self::commit`] is called.
pub struct Target {
    writer: WriteBehind,
    ending: Ending,
}

/// What [`Target::commit`] does after flushing.
enum Ending {
    Nothing,
    /// A second handle to the file, its temporary path, and its final path.
    Rename(File, TempPath, PathBuf),
    /// An anonymous temporary file, and the URL to upload it to.
    Upload(File, String),
}

impl Target {
    /// The file at `path`, or standard output for `None` and `-`.
    pub fn create(path: Option<&Path>) -> io::Result<Self> {
        let (writer, ending): (Box<dyn Write + Send>, _) = match path
            .filter(|path| !storage::is_standard(path))
        {
            None => (Box::new(io::stdout()), Ending::Nothing),
            Some(path) if let Some(url) = storage::url(path) => {
                let file = tempfile::tempfile()?;
                (Box::new(file.try_clone()?), Ending::Upload(file, url.into()))
            }
            Some(path) if is_special(path) => {
                (Box::new(File::options().append(true).open(path)?), Ending::Nothing)
            }
            Some(path) => {
                let path = resolve_symlinks(path)?;
                let create = |hidden: &Path| File::create_new(hidden);
                let folder = path.parent().unwrap_or(&path);
                folder.metadata()?;
                let (file, hidden) = tempfile::Builder::new()
                    .prefix(".tripletide-")
                    .make_in(folder, create)?
                    .into_parts();
                HIDDEN.lock().unwrap_or_else(PoisonError::into_inner).push(hidden.to_path_buf());
                if let Ok(old) = path.metadata() {
                    file.set_permissions(old.permissions())?;
                }
                (
                    Box::new(EarlySync::new(file.try_clone()?, hidden.to_path_buf())),
                    Ending::Rename(file, hidden, path),
                )
            }
        };
        Ok(Self { writer: WriteBehind::new(writer, !matches!(ending, Ending::Nothing)), ending })
    }

    pub(super) fn in_memory(buffer: Buffer) -> Self {
        Self { writer: WriteBehind::new(Box::new(buffer), false), ending: Ending::Nothing }
    }

    /// Fails if [`Self::create`] would fail. Leaves no file behind.
    pub fn check(path: &Path) -> io::Result<()> {
        match storage::url(path) {
            Some(url) => storage::check_writable(url),
            None if is_special(path) && !path.is_dir() => Ok(()),
            None if path.to_string_lossy().ends_with('/') => {
                Err(io::ErrorKind::IsADirectory.into())
            }
            None => Self::create(Some(path)).map(drop),
        }
    }

    /// Removes every uncommitted file. A failing process calls this last, since a worker that is
    /// blocked on input never drops its target.
    pub fn abandon_all() {
        let hidden = HIDDEN.lock().unwrap_or_else(PoisonError::into_inner);
        for path in hidden.iter() {
            drop(std::fs::remove_file(path));
        }
    }

    /// Like [`Self::abandon_all`], but does nothing if it would have to wait for the lock, which a
    /// thread that has run out of memory may hold.
    pub fn abandon_all_at_once() {
        if let Ok(hidden) = HIDDEN.try_lock() {
            for path in hidden.iter() {
                drop(std::fs::remove_file(path));
            }
        }
    }

    /// Writes what `fill` adds to the buffer.
    #[inline]
    pub(super) fn append(&mut self, fill: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        self.writer.append(fill)
    }

    /// Flushes the output, and syncs a local file to disk. A full disk or an exceeded quota may
    /// only show up here.
    pub fn sync(&mut self) -> io::Result<()> {
        self.flush()?;
        if let Ending::Rename(file, ..) = &self.ending { file.sync_all() } else { Ok(()) }
    }

    /// Finishes the output, and renames or uploads a file to its destination.
    pub fn commit(mut self) -> io::Result<()> {
        self.sync()?;
        drop(self.writer);
        match self.ending {
            Ending::Nothing => Ok(()),
            Ending::Rename(file, hidden, path) => {
                drop(file);
                hidden.persist(&path)?;
                // Ignore errors, since a folder can be writable without being readable.
                let _ = path.parent().map(|folder| File::open(folder)?.sync_all());
                Ok(())
            }
            Ending::Upload(mut file, url) => {
                file.rewind().and_then(|()| storage::upload(file, &url))
            }
        }
    }
}

/// Follows symbolic links from `path` to their final target, which need not exist. Writing there
/// leaves the links intact.
pub fn resolve_symlinks(path: &Path) -> io::Result<PathBuf> {
    const MOST_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let mut chain =
        std::iter::successors(Some(std::path::absolute(path)?), follow).take(MOST_LINKS);
    chain
        .find(|path| !path.is_symlink())
        .ok_or_else(|| io::Error::other("its links go in a circle"))
}

/// Whether `path` is a device, a pipe or anything else that must not be replaced like a regular
/// file.
pub fn is_special(path: &Path) -> bool {
    path.starts_with("/dev/stdout")
        || path.starts_with("/dev/stderr")
        || path.starts_with("/dev/fd")
        || path.metadata().is_ok_and(|about| !about.is_file())
}

impl Write for Target {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(|buffer| buffer.extend_from_slice(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
