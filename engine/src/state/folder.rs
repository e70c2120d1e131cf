//! The folder of a state: its lock, and the manifest whose replacement is the commit.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::sections::{Listed, Reader, damage};
use crate::Error;

/// Every later release must open the states of every earlier version.
const VERSION: u32 = 1;
const TITLE: &str = "tripletide state ";
const MANIFEST: &str = "manifest";
const DRAFT: &str = "manifest.new";
pub(super) const LOCK: &str = "lock";
/// How the names of all other files start.
const KINDS: [&str; 5] = ["graph-", "edges-", "journal-", "values-", "probe-"];

/// What one commit consists of.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    /// How many triples have come and gone since the state was made.
    pub changes: u64,
    /// The snapshot, with a file for each worker that wrote it.
    pub graph: Vec<Listed>,
    #[serde(default)]
    pub edges: Option<Edges>,
    pub journal: Option<Listed>,
    /// The latest last.
    pub programs: Vec<Program>,
    /// What the caller keeps with the graph.
    pub notes: serde_json::Value,
}

/// The snapshot as vertices and edges.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Edges {
    /// Tells which triples are edges.
    pub key: String,
    pub files: Vec<Listed>,
}

/// The values of one vertex program.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Program {
    pub key: String,
    /// [`Manifest::changes`] when they were saved.
    pub changes: u64,
    pub values: Vec<Listed>,
}

impl Manifest {
    fn files(&self) -> impl Iterator<Item = &Listed> {
        let values = self.programs.iter().flat_map(|program| &program.values);
        let edges = self.edges.iter().flat_map(|edges| &edges.files);
        self.graph.iter().chain(edges).chain(&self.journal).chain(values)
    }
}

#[derive(Clone)]
pub struct Folder(pub PathBuf);

impl Folder {
    /// Takes the lock, which lasts as long as its file is open, and reads the last commit.
    pub fn claim(&self) -> Result<(File, Option<Manifest>), Error> {
        let (path, name) = (&self.0, self.0.display());
        if path.to_str().is_some_and(|text| text.contains("://")) || path.is_file() {
            return Err(Error::State(format!("--state {name}: name a folder on a disk")));
        }
        fs::create_dir_all(path).map_err(|error| self.unwritable(&error))?;
        // What cannot be used is refused before it gets a lock file.
        if !path.join(LOCK).exists() {
            self.manifest()?;
        }
        let lock = File::options().create(true).append(true).open(path.join(LOCK));
        let lock = lock.map_err(|error| self.unwritable(&error))?;
        match lock.try_lock() {
            Ok(()) => Ok((lock, self.manifest()?)),
            Err(TryLockError::WouldBlock) => Err(Error::State(format!(
                "the state {name} is in use by another run; wait for that to end, or stop it"
            ))),
            Err(TryLockError::Error(error)) => Err(self.unwritable(&error)),
        }
    }

    fn manifest(&self) -> Result<Option<Manifest>, Error> {
        let bytes = match fs::read(self.0.join(MANIFEST)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return self.check_empty(&error),
            bytes => bytes.map_err(|error| self.unreadable(MANIFEST, &error))?,
        };
        let text = String::from_utf8_lossy(&bytes);
        let damaged = |what: &str| self.unreadable(MANIFEST, &damage(what));
        let title = text.split_once('\n').and_then(|(line, _)| line.strip_prefix(TITLE));
        match title.and_then(|version| version.parse::<u32>().ok()) {
            Some(VERSION) => {}
            Some(newer) if newer > VERSION => {
                return Err(Error::State(format!(
                    "the state {} has format {newer}, and this release reads up to {VERSION}; use a newer tripletide",
                    self.0.display()
                )));
            }
            _ => return Err(damaged("its first line names no format")),
        }
        let body = &text[..text.trim_end().rfind('\n').map_or(0, |last| last + 1)];
        if text != sealed(body) {
            return Err(damaged("its checksum is wrong"));
        }
        let json = body.split_once('\n').unwrap_or_default().1;
        let manifest: Manifest = serde_json::from_str(json).map_err(|e| damaged(&e.to_string()))?;
        let is_inside = manifest.files().all(|file| is_ours(&file.name));
        if is_inside {
            Ok(Some(manifest))
        } else {
            Err(damaged("it lists a file that no state has"))
        }
    }

    /// A folder without a manifest must have nothing else of worth.
    fn check_empty(&self, absence: &io::Error) -> Result<Option<Manifest>, Error> {
        let names = self.names().map_err(|error| self.unwritable(&error))?;
        let is_harmless = |name: &&String| {
            [LOCK, DRAFT, "lost+found"].contains(&&***name)
                || name.starts_with('.')
                || name.starts_with("probe-")
        };
        match names.iter().find(|name| !is_harmless(name)) {
            None => Ok(None),
            Some(name) if is_ours(name) => Err(self.unreadable(MANIFEST, absence)),
            Some(name) => Err(Error::State(format!(
                "{} is no state, and has other files, such as {name}; give --state a folder of its own",
                self.0.display()
            ))),
        }
    }

    /// Makes `manifest` the state, all at once. Its files must be on the disk.
    pub fn commit(&self, manifest: &Manifest) -> io::Result<()> {
        let json = serde_json::to_string(manifest)?;
        let (mut draft, folder) = (File::create(self.0.join(DRAFT))?, File::open(&self.0)?);
        draft.write_all(sealed(&format!("{TITLE}{VERSION}\n{json}\n")).as_bytes())?;
        draft.sync_data()?;
        folder.sync_all()?;
        fs::rename(self.0.join(DRAFT), self.0.join(MANIFEST))?;
        folder.sync_all()
    }

    /// Removes the files that the manifest on the disk does not list. One that stays does no harm.
    pub fn tidy(&self) {
        let Ok(Some(manifest)) = self.manifest() else { return };
        for name in self.names().unwrap_or_default() {
            if name == DRAFT || (is_ours(&name) && manifest.files().all(|file| file.name != name)) {
                drop(fs::remove_file(self.0.join(name)));
            }
        }
    }

    /// What `read` makes of a file, if that is whole.
    pub fn read<T>(
        &self,
        listed: &Listed,
        read: impl FnOnce(&mut Reader<'_>) -> io::Result<T>,
    ) -> Result<(T, super::sections::Digest), Error> {
        let whole = Reader::open(&self.0, listed)
            .and_then(|mut reader| Ok((read(&mut reader)?, reader.finish()?)));
        whole.map_err(|error| self.unreadable(&listed.name, &error))
    }

    pub fn unreadable(&self, file: &str, error: &io::Error) -> Error {
        let (state, file) = (self.0.display(), Path::new(file).display());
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
            "cannot write the state {}: {error}; its last commit stands, so mend that and run again",
            self.0.display()
        ))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        self.0.read_dir()?.map(|entry| entry.map(name)).collect()
    }
}

/// A name that no other file has. A process of a killed run may still be writing its own.
pub fn new_name(kind: &str) -> io::Result<String> {
    Ok(format!("{kind}-{:016x}", getrandom::u64().map_err(io::Error::other)?))
}

/// Whether a state may have a file of this name.
pub fn is_reserved(name: &str) -> bool {
    [MANIFEST, DRAFT, LOCK].contains(&name) || is_ours(name)
}

fn is_ours(name: &str) -> bool {
    let is_number = |rest: &str| rest.len() == 16 && rest.bytes().all(|b| b.is_ascii_hexdigit());
    KINDS.iter().any(|kind| name.strip_prefix(kind).is_some_and(is_number))
}

fn sealed(body: &str) -> String {
    format!("{body}{:016x}\n", xxh3_64(body.as_bytes()))
}
