//! The folder of a saved state, with its locks and its manifest. A commit atomically replaces the
//! manifest.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::sections::{Digest, FileEntry, Reader, Writer, damage};
use crate::Error;
use crate::graph::GraphId;

/// The current format version. Every release must be able to open all earlier versions.
pub const VERSION: u32 = 2;
const TITLE: &str = "tripletide state ";
const MANIFEST: &str = "manifest";
const DRAFT: &str = "manifest.new";
/// The lock files. A run that changes the graph holds both. A run that only saves values holds the
/// second briefly. So a writer fails if the first is taken, but waits for the second.
const LOCKS: [&str; 2] = ["lock", "lock-commit"];
/// The name prefix of the [logs](super::RecordLog) of what analyses have printed.
pub(super) const PRINTED: &str = "printed-";
/// The name prefixes of all other files in a state.
const KINDS: [&str; 6] = ["graph-", "edges-", "journal-", "history-", "values-", "probe-"];

/// The files and metadata of one commit.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    /// The format version. On disk it is in the first line, not in the JSON.
    #[serde(skip)]
    pub version: u32,
    /// The number of triples added or removed since the state was created.
    pub changes: u64,
    /// The snapshot, with a file for each worker that wrote it.
    pub graph: Vec<FileEntry>,
    /// Whether triples for which the snapshot lists no graph are in an unknown graph, because they
    /// come from a version 1 state.
    #[serde(default)]
    pub has_unknown_graphs: bool,
    /// Whether the snapshot has its terms as the dictionary stores them. Version 1 wrote whole texts.
    #[serde(default)]
    pub has_packed_terms: bool,
    pub edges: Option<Edges>,
    pub journal: Option<FileEntry>,
    /// The caller's append-only records, which are too many to rewrite with each commit.
    pub history: Option<FileEntry>,
    /// The saved values of vertex programs, oldest first.
    pub programs: Vec<Program>,
    /// Remembered values, oldest first.
    #[serde(default)]
    pub memories: Vec<SavedMemory>,
    /// The notes of operators.
    #[serde(default)]
    pub texts: Vec<SavedNote>,
    /// The indexes of operators, as of the snapshot.
    #[serde(default)]
    pub indexes: Vec<SavedIndex>,
    /// Metadata that the caller saves with the graph.
    pub notes: serde_json::Value,
}

/// The saved CSR of the snapshot.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Edges {
    /// A hash of the options that decide which triples are edges.
    pub key: String,
    pub files: Vec<FileEntry>,
}

/// The values of one vertex program.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Program {
    pub key: String,
    /// The value of [`Manifest::changes`] when the values were saved.
    pub changes: u64,
    pub values: Vec<FileEntry>,
}

/// The values of one [`Remembered`](crate::operator::Remembered).
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedMemory {
    pub key: String,
    pub is_vital: bool,
    /// The value of [`Manifest::changes`] at which the values hold.
    pub changes: u64,
    pub note: [u64; 2],
    pub values: Vec<FileEntry>,
    pub journal: Option<FileEntry>,
}

/// The text of one [`Note`](crate::operator::Note).
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SavedNote {
    pub key: String,
    pub file: FileEntry,
}

/// One [`CachedIndex`](crate::operator::CachedIndex).
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SavedIndex {
    pub key: String,
    pub version: u64,
    /// The value of [`Manifest::changes`] at the snapshot.
    pub changes: u64,
    pub files: Vec<FileEntry>,
}

impl Manifest {
    pub fn index(&self, key: &str, version: u64) -> Option<&SavedIndex> {
        self.indexes.iter().find(|saved| saved.key == key && saved.version == version)
    }

    fn files(&self) -> impl Iterator<Item = &FileEntry> {
        let remembered = self.memories.iter().flat_map(|it| it.values.iter().chain(&it.journal));
        let values = self.programs.iter().flat_map(|program| &program.values).chain(remembered);
        let values = values
            .chain(self.texts.iter().map(|note| &note.file))
            .chain(self.indexes.iter().flat_map(|index| &index.files));
        let edges = self.edges.iter().flat_map(|edges| &edges.files);
        self.graph.iter().chain(edges).chain(&self.journal).chain(&self.history).chain(values)
    }

    /// The graph that a triple belongs to if the snapshot lists none for it.
    pub fn implied_graph(&self) -> GraphId {
        if self.has_unknown_graphs { GraphId::UNKNOWN } else { GraphId::DEFAULT }
    }

    /// Whether the two manifests are equal apart from the edges and the values of analyses.
    pub fn has_graph_of(&self, other: &Self) -> bool {
        Self {
            edges: other.edges.clone(),
            programs: other.programs.clone(),
            memories: other.memories.clone(),
            texts: other.texts.clone(),
            indexes: other.indexes.clone(),
            ..self.clone()
        } == *other
    }
}

/// The path of a state's folder.
#[derive(Clone)]
pub struct Folder(pub PathBuf);

impl Folder {
    /// Takes both locks, for a run that changes the graph. They are held until the returned files
    /// are closed.
    pub fn claim(&self) -> Result<Vec<File>, Error> {
        // Reject an unusable folder before creating lock files in it.
        self.manifest()?;
        fs::create_dir_all(&self.0).map_err(|error| self.unwritable(&error))?;
        let [run, commit] = LOCKS.map(|name| self.create(name).map_err(|e| self.unwritable(&e)));
        let run = run?;
        let commit = commit?;
        match run.try_lock().and_then(|()| commit.lock().map_err(TryLockError::Error)) {
            Ok(()) => Ok(vec![run, commit]),
            Err(TryLockError::WouldBlock) => Err(Error::Refused(format!(
                "the state {} is in use by another run; wait for that to end, or stop it",
                self.0.display()
            ))),
            Err(TryLockError::Error(error)) => Err(self.unwritable(&error)),
        }
    }

    /// Takes only the commit lock. Returns `None` if another run holds it, or the folder is missing
    /// or read-only.
    pub fn borrow(&self) -> Option<File> {
        self.0.metadata().ok().filter(|about| !about.permissions().readonly())?;
        self.create(LOCKS[1]).ok().filter(|lock| lock.try_lock().is_ok())
    }

    /// Reads and validates the manifest of the last commit, if there is one.
    pub fn manifest(&self) -> Result<Option<Manifest>, Error> {
        let bytes = match fs::read(self.0.join(MANIFEST)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return self.check_empty(&error),
            bytes => bytes.map_err(|error| self.unreadable(MANIFEST, &error))?,
        };
        let text = String::from_utf8_lossy(&bytes);
        let damaged = |what: &str| self.unreadable(MANIFEST, &damage(what));
        let title = text.split_once('\n').and_then(|(line, _)| line.strip_prefix(TITLE));
        let version = match title.and_then(|version| version.parse::<u32>().ok()) {
            Some(version @ 1..=VERSION) => version,
            Some(newer) if newer > VERSION => {
                return Err(Error::State(format!(
                    "the state {} has format {newer}, and this release reads up to {VERSION}; use a newer tripletide",
                    self.0.display()
                )));
            }
            _ => return Err(damaged("its first line names no format")),
        };
        let body = &text[..text.trim_end().rfind('\n').map_or(0, |last| last + 1)];
        if text != sealed(body) {
            return Err(damaged("its checksum is wrong"));
        }
        let json = body.split_once('\n').unwrap_or_default().1;
        let mut manifest: Manifest =
            serde_json::from_str(json).map_err(|e| damaged(&e.to_string()))?;
        manifest.version = version;
        manifest.has_unknown_graphs |= version == 1 && manifest.changes > 0;
        let is_inside = manifest.files().all(|file| is_ours(&file.name));
        if is_inside {
            Ok(Some(manifest))
        } else {
            Err(damaged("it lists a file that no state has"))
        }
    }

    /// Checks that a folder without a manifest is empty, apart from harmless files such as locks.
    fn check_empty(&self, absence: &io::Error) -> Result<Option<Manifest>, Error> {
        let names = match self.names() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            names => names.map_err(|error| self.unwritable(&error))?,
        };
        let is_harmless = |name: &&String| {
            [DRAFT, "lost+found"].contains(&name.as_str())
                || is_apart(name)
                || name.starts_with('.')
                || name.starts_with("probe-")
        };
        match names.iter().find(|name| !is_harmless(name)) {
            None => Ok(None),
            // Another run has just created the state.
            Some(_)
                if names.iter().any(|name| name == MANIFEST) && self.0.join(MANIFEST).exists() =>
            {
                self.manifest()
            }
            Some(name) if is_ours(name) => Err(self.unreadable(MANIFEST, absence)),
            Some(name) => Err(Error::State(format!(
                "{} is no state, and has other files, such as {name}; give --state a folder of its own",
                self.0.display()
            ))),
        }
    }

    /// Atomically replaces the manifest. The files that `manifest` lists must already be synced to
    /// disk.
    pub fn commit(&self, manifest: &Manifest) -> io::Result<()> {
        let json = serde_json::to_string(manifest)?;
        let mut draft = self.create(DRAFT)?;
        let folder = File::open(&self.0)?;
        draft.set_len(0)?;
        draft.write_all(sealed(&format!("{TITLE}{VERSION}\n{json}\n")).as_bytes())?;
        draft.sync_data()?;
        folder.sync_all()?;
        fs::rename(self.0.join(DRAFT), self.0.join(MANIFEST))?;
        folder.sync_all()
    }

    /// Removes the state's files that the manifest on disk does not list. Errors are ignored, since
    /// a leftover file is harmless.
    pub fn compact(&self) {
        let Ok(Some(manifest)) = self.manifest() else { return };
        for name in self.names().unwrap_or_default() {
            if name == DRAFT || (is_ours(&name) && manifest.files().all(|file| file.name != name)) {
                drop(fs::remove_file(self.0.join(name)));
            }
        }
    }

    /// Opens a file for writing, creating it if necessary. The file gets the manifest's owner and
    /// permissions.
    pub fn create(&self, name: &str) -> io::Result<File> {
        let mut options = File::options();
        options.write(true).create(true).truncate(false);
        #[cfg(unix)]
        if let Ok(model) = self.0.join(MANIFEST).metadata() {
            use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
            let file = options.mode(0o600).open(self.0.join(name))?;
            // Ignore errors: only root may change a file's owner, and only the owner may change its
            // group or mode.
            let _ = fchown(&file, Some(model.uid()), None);
            let _ = fchown(&file, None, Some(model.gid()));
            let allowed = if file.metadata()?.gid() == model.gid() { 0o666 } else { 0o606 };
            let _ =
                file.set_permissions(fs::Permissions::from_mode(model.mode() & allowed | 0o600));
            return Ok(file);
        }
        options.open(self.0.join(name))
    }

    /// A writer that appends to `old` after the bytes that its digest covers. Without `old`, it
    /// writes a new file of this `kind`.
    pub fn writer(&self, kind: &str, old: Option<(&FileEntry, &Digest)>) -> io::Result<Writer> {
        let (name, digest) = match old {
            Some((listed, digest)) => (listed.name.clone(), digest.clone()),
            None => (new_name(kind)?, Digest::default()),
        };
        Writer::new(self.create(&name)?, name, digest)
    }

    pub fn open(&self, listed: &FileEntry) -> Result<File, Error> {
        File::open(self.0.join(&listed.name)).map_err(|error| self.unreadable(&listed.name, &error))
    }

    /// Parses a file with `read`, and verifies its length and checksum.
    pub fn read<T>(
        &self,
        (listed, file): (&FileEntry, File),
        read: impl FnOnce(&mut Reader<'_>) -> io::Result<T>,
    ) -> Result<(T, Digest), Error> {
        let whole = Reader::new(file, listed)
            .and_then(|mut reader| Ok((read(&mut reader)?, reader.finish()?)));
        whole.map_err(|error| self.unreadable(&listed.name, &error))
    }

    pub fn unreadable(&self, file: &str, error: &io::Error) -> Error {
        let state = self.0.display();
        let file = Path::new(file).display();
        let what = match error.kind() {
            ErrorKind::NotFound => "it is missing".into(),
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof => error.to_string(),
            _ => return Error::State(format!("cannot read {file} of the state {state}: {error}")),
        };
        Error::State(format!(
            "the state {state} is damaged in its file {file}: {what}; restore the folder from a copy, or load the inputs into a new one"
        ))
    }

    pub fn unwritable(&self, error: &io::Error) -> Error {
        Error::State(format!(
            "cannot write the state {}: {error}; its last commit stands, so fix that and run again",
            self.0.display()
        ))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        self.0.read_dir()?.map(|entry| entry.map(name)).collect()
    }
}

/// A random file name. It must be unique because a process of a killed run may still be writing its
/// own files.
pub fn new_name(kind: &str) -> io::Result<String> {
    Ok(format!("{kind}-{:016x}", getrandom::u64().map_err(io::Error::other)?))
}

/// Whether a state may have a file of this name.
pub fn is_reserved(name: &str) -> bool {
    [MANIFEST, DRAFT].contains(&name) || is_apart(name) || is_ours(name)
}

/// Whether `name` is that of a lock or a log, which no commit lists.
pub fn is_apart(name: &str) -> bool {
    LOCKS.contains(&name) || name.starts_with(PRINTED)
}

/// Whether `name` has the form that [`new_name`] gives to a state's files.
fn is_ours(name: &str) -> bool {
    let is_number = |rest: &str| rest.len() == 16 && rest.bytes().all(|b| b.is_ascii_hexdigit());
    KINDS.iter().any(|kind| name.strip_prefix(kind).is_some_and(is_number))
}

/// `body` followed by a line with its checksum.
fn sealed(body: &str) -> String {
    format!("{body}{:016x}\n", xxh3_64(body.as_bytes()))
}
