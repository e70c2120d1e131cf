//! Checkpoints. A saved state consists of a snapshot of the graph, its CSR, a journal of the
//! changes since the snapshot, and the values of summed and monotone programs. `docs/state.md`
//! describes the format. Calls are collective: all workers must make the same ones.

mod commit;
mod edges;
mod folder;
mod journal;
mod memories;
mod operators;
mod record_log;
pub(crate) mod sections;
mod snapshot;
mod terms;
mod values;

pub use commit::History;
pub(crate) use journal::Unsaved;
pub use record_log::RecordLog;
pub(crate) use values::{Resumable, Values};

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::rc::{Rc, Weak};

use serde::de::DeserializeOwned;

use crate::dictionary::hash;
use crate::graph::Csr;
use crate::operator::CachedIndex;
use crate::operator::saved::NoteState;
use crate::{Driver, Error, WorkerContext};
use folder::{Edges, Folder, Manifest, Program, new_name};
use sections::{Digest, FileEntry, Reader, damage};

/// One worker's handle to a saved state, opened at one commit.
pub struct State {
    folder: Folder,
    context: WorkerContext,
    /// The write locks, or `None` while this run is read-only. Only worker 0 holds the lock files.
    locks: Option<Vec<File>>,
    /// The current manifest. Only worker 0 keeps it and the two digests up to date.
    manifest: Manifest,
    journal: Digest,
    history: Digest,
    /// The files that this worker has yet to read. They are opened up front, because a concurrent
    /// writer may delete them.
    unread: HashMap<String, File>,
    /// Whether the folder has a manifest.
    exists: bool,
    /// Whether the folder has been cleared of files that the manifest does not list.
    is_tidy: bool,
    /// Whether all saved values have been read once, to verify their checksums.
    is_checked: bool,
    /// The programs of this run, each with the key under which its values are saved.
    programs: Vec<(String, Weak<RefCell<dyn Resumable>>)>,
    memories: Vec<memories::OpenMemory>,
    notes: Vec<operators::Keyed<NoteState>>,
    indexes: Vec<operators::Keyed<dyn CachedIndex>>,
}

impl State {
    /// Whether `path` may hold a state. A folder with only lock files, which a failed first run
    /// leaves behind, does not count.
    pub fn may_be_at(path: &Path) -> bool {
        let is_content =
            |file: std::fs::DirEntry| !folder::is_apart(&file.file_name().to_string_lossy());
        path.is_file() || path.read_dir().is_ok_and(|files| files.flatten().any(is_content))
    }

    /// Whether `file` belongs to the state in `folder`.
    pub fn has_file(folder: &Path, file: &Path) -> bool {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        file.parent() == Some(folder) && folder::is_reserved(&name)
    }

    /// Opens the last commit in the folder `path`, or an empty state if there is none. If
    /// `will_change` is set, takes the write lock first.
    pub fn open(context: &WorkerContext, path: &Path, will_change: bool) -> Result<Self, Error> {
        let mut state = Self {
            folder: Folder(path.into()),
            context: context.clone(),
            locks: None,
            manifest: Manifest::default(),
            journal: Digest::default(),
            history: Digest::default(),
            unread: HashMap::new(),
            exists: false,
            is_tidy: false,
            is_checked: false,
            programs: Vec::new(),
            memories: Vec::new(),
            notes: Vec::new(),
            indexes: Vec::new(),
        };
        if will_change {
            state.locks = Some(state.claim()?);
        }
        loop {
            let manifest = state.latest()?;
            state.exists = manifest.is_some();
            state.manifest = manifest.unwrap_or_default();
            match state.open_files() {
                Err(_) if state.is_superseded()? => {}
                opened => return opened.map(|unread| Self { unread, ..state }),
            }
        }
    }

    /// Takes the write lock, so that this run may change the graph. Fails if another run holds the
    /// lock, or has changed the graph since this run opened the state.
    pub fn lock(&mut self) -> Result<(), Error> {
        if self.locks.is_some() {
            return Ok(());
        }
        let locks = self.claim()?;
        if !self.catch_up()? {
            return Err(Error::Refused(format!(
                "another run has changed the state {} since this one opened it; open it again",
                self.folder.0.display()
            )));
        }
        self.locks = Some(locks);
        Ok(())
    }

    /// Takes the write locks on worker 0, and checks that all processes share the folder.
    fn claim(&self) -> Result<Vec<File>, Error> {
        let locks = self.context.on_leader(|| self.folder.claim())?.unwrap_or_default();
        self.check_shared().map(|()| locks)
    }

    /// Reads the current manifest from disk on worker 0, and broadcasts it.
    fn latest(&self) -> Result<Option<Manifest>, Error> {
        let manifest = self.context.on_leader(|| self.folder.manifest())?.flatten();
        // Broadcast as JSON text, because the notes are arbitrary JSON and need a self-describing
        // format.
        let json = manifest.and_then(|it| Some((it.version, serde_json::to_string(&it).ok()?)));
        let parse = |(version, json): (u32, String)| {
            Some(Manifest { version, ..serde_json::from_str(&json).ok()? })
        };
        Ok(self.context.broadcast(json).and_then(parse))
    }

    /// Whether another run has committed since this one read the manifest.
    fn is_superseded(&self) -> Result<bool, Error> {
        let latest = self.latest()?.unwrap_or_default();
        Ok(self.context.broadcast(latest != self.manifest))
    }

    /// Adopts the latest manifest if other runs have only saved edges and values since. Returns
    /// `false` if they changed anything else.
    fn catch_up(&mut self) -> Result<bool, Error> {
        let latest = self.latest()?.unwrap_or_default();
        let is_same = self.context.broadcast(latest.has_graph_of(&self.manifest));
        if is_same {
            self.manifest = latest;
        }
        Ok(is_same)
    }

    /// The subset of `files` that this worker reads, assigned round-robin.
    fn own<'a>(&self, files: &'a [FileEntry]) -> impl Iterator<Item = &'a FileEntry> + use<'a> {
        files.iter().skip(self.context.comm().index()).step_by(self.context.comm().peers())
    }

    fn open_files(&self) -> Result<HashMap<String, File>, Error> {
        let Manifest { graph, edges, journal, history, .. } = &self.manifest;
        let edges = edges.as_ref().map_or(&[][..], |edges| &edges.files);
        let lists = [graph, edges, journal.as_slice(), history.as_slice()];
        let own = lists.into_iter().flat_map(|files| self.own(files));
        self.context
            .agree(own.map(|file| Ok((file.name.clone(), self.folder.open(file)?))).collect())
    }

    /// Parses this worker's share of `files` with `read`. An error on any worker is returned on
    /// all.
    fn read<T>(
        &mut self,
        files: &[FileEntry],
        read: impl Fn(&mut Reader<'_>) -> io::Result<T>,
    ) -> Result<Vec<(T, Digest)>, Error> {
        let all = self.own(files).map(|listed| {
            let file =
                self.unread.remove(&listed.name).map_or_else(|| self.folder.open(listed), Ok);
            self.folder.read((listed, file?), &read)
        });
        let all = all.collect();
        self.context.agree(all)
    }

    /// The format version of the commit, or 0 if there is no commit.
    pub fn version(&self) -> u32 {
        self.manifest.version
    }

    /// Whether the state has never held a triple.
    pub fn is_blank(&self) -> bool {
        self.manifest.changes == 0
    }

    /// The caller's metadata that was saved with the commit, if any.
    pub fn notes<T: DeserializeOwned>(&self) -> Result<Option<T>, Error> {
        let unreadable = |error| self.folder.unreadable("manifest", &damage(&format!("{error}")));
        serde::Deserialize::deserialize(&self.manifest.notes).map_err(unreadable)
    }

    /// The records of the commit's [`History`], on worker 0.
    pub fn history<T: DeserializeOwned>(&mut self) -> Result<Vec<T>, Error> {
        let parse = |reader: &mut Reader<'_>| {
            let mut records = Vec::new();
            while reader.left() > 0 {
                for text in reader.texts()?.iter() {
                    records.push(serde_json::from_slice(text).map_err(|e| damage(&e.to_string()))?);
                }
            }
            Ok(records)
        };
        let (records, digest) =
            self.read(self.manifest.history.clone().as_slice(), parse)?.pop().unwrap_or_default();
        self.history = digest;
        Ok(records)
    }

    /// Loads the saved graph into a new driver, and makes the driver record its changes for the
    /// next commit.
    pub fn restore(&mut self, driver: &mut Driver) -> Result<(), Error> {
        let Manifest { graph, edges, journal, has_packed_terms, .. } = self.manifest.clone();
        let implied = self.manifest.implied_graph();
        let parts =
            self.read(&graph, |reader| snapshot::read(reader, implied, has_packed_terms))?;
        let parts = parts.into_iter().map(|(part, _)| part).collect();
        snapshot::restore(parts, graph.len(), implied, driver);
        let csr = edges.map(|edges| self.read_edges(&edges, driver)).transpose()?.flatten();
        let mut read = self.read(journal.as_slice(), |reader| journal::read(reader, implied))?;
        let (batches, digest) = read.pop().unwrap_or_default();
        self.journal = digest;
        for number in 0..self.context.broadcast(batches.len()) {
            driver.stage(batches.get(number..=number).unwrap_or_default(), None);
        }
        driver.apply_staged();
        if let Some(mut csr) = csr {
            let triples = driver.base.triples.borrow();
            let terms = driver.base.terms.borrow();
            self.context.wait(csr.advance(self.context.comm(), &triples, &terms, false));
            driver.base.csrs.borrow_mut().push(Rc::new(RefCell::new(csr)));
        }
        driver.unsaved = Some(Unsaved::default());
        Ok(())
    }

    /// Reads the saved CSR, if it matches this run's number of workers and choice of edges.
    /// Otherwise the files are read only to verify their checksums.
    fn read_edges(&mut self, saved: &Edges, driver: &Driver) -> Result<Option<Csr>, Error> {
        let fits = saved.files.len() == self.context.comm().peers()
            && edges::key(driver).as_ref() == Some(&saved.key);
        let mut parts = self.read(&saved.files, |reader| {
            fits.then(|| edges::EdgeSections::read(reader)).transpose()
        })?;
        let part = parts.pop().and_then(|(part, _)| part);
        let shared = &driver.base;
        Ok(part.map(|part| part.into_csr(shared.partition, shared.options.literals)))
    }

    /// Passes each newly attached program, memory, note and index what it saved under the same `options`.
    pub fn resume(&mut self, driver: &Driver, options: &str) -> Result<(), Error> {
        let keyed = |(number, program): (usize, Weak<RefCell<dyn Resumable>>)| {
            let name = format!("{options} {number} {}", program.upgrade()?.borrow().class());
            Some((format!("{:016x}", hash(name.as_bytes())), program))
        };
        let new: Vec<_> = driver
            .shared
            .common
            .programs
            .take()
            .into_iter()
            .enumerate()
            .filter_map(keyed)
            .collect();
        let is_first = !std::mem::replace(&mut self.is_checked, true);
        for saved in self.manifest.programs.clone() {
            let taker =
                new.iter().find(|(key, _)| *key == saved.key).and_then(|new| new.1.upgrade());
            if is_first || taker.is_some() {
                match self.offer(&saved, taker, driver) {
                    // Another run has replaced these values. The program can start without them.
                    Err(_) if self.is_superseded()? => {}
                    offered => offered?,
                }
            }
        }
        self.programs.extend(new);
        self.recall(driver, options)?;
        self.recall_notes(driver, options)?;
        self.recall_index(driver, options)
    }

    /// Reads a program's saved values and passes them to `taker`. Without a taker, only verifies
    /// their checksums.
    fn offer(
        &mut self,
        saved: &Program,
        taker: Option<Rc<RefCell<dyn Resumable>>>,
        driver: &Driver,
    ) -> Result<(), Error> {
        let read =
            |reader: &mut Reader<'_>| taker.as_ref().map(|_| Values::read(reader)).transpose();
        let parts =
            self.read(&saved.values, read)?.into_iter().filter_map(|(part, _)| part).collect();
        if let Some(program) = taker {
            let terms = driver.shared.terms.borrow();
            let partition = driver.shared.partition;
            let values =
                self.context.wait(Values::by_id(parts, self.context.comm(), &terms, partition));
            program.borrow_mut().resume_from(values);
        }
        Ok(())
    }

    fn on_leader<T>(&self, act: impl FnOnce(&Folder) -> io::Result<T>) -> Result<Option<T>, Error> {
        self.context.on_leader(|| act(&self.folder).map_err(|error| self.folder.unwritable(&error)))
    }

    /// Fails unless all processes see the same folder, since each writes its own files there.
    fn check_shared(&self) -> Result<(), Error> {
        if self.context.comm().peers() == self.context.workers_per_process() {
            return Ok(());
        }
        let name = self.on_leader(|folder| {
            new_name("probe").and_then(|name| folder.create(&name).map(|_| name))
        })?;
        let name = self.context.broadcast(name).unwrap_or_default();
        let probe = self.folder.0.join(name);
        let seen = self.context.agree(probe.exists().then_some(()).ok_or_else(|| {
            Error::State(format!(
                "process {} does not see the state {} of process 0; put it on a file system that all hosts share",
                self.context.comm().index() / self.context.workers_per_process(),
                self.folder.0.display()
            ))
        }));
        self.on_leader(|_| std::fs::remove_file(probe)).and(seen)
    }
}
