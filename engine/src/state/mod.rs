//! Saved state: a snapshot of the graph with its edges, a journal of the changes since, and the values
//! of tuned programs. `docs/state.md` has the format. All workers make the same calls.

mod edges;
mod folder;
mod journal;
mod sections;
mod snapshot;
mod values;

pub(crate) use journal::Unsaved;
pub(crate) use values::{Resumable, Values};

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::path::Path;
use std::rc::{Rc, Weak};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::index::View;
use crate::terms::hash;
use crate::{Driver, Error, Link};
use folder::{Edges, Folder, Manifest, Program, new_name};
use journal::Record;
use sections::{Digest, Listed, Writer, damage};

/// Values are saved again when this share of the graph has changed since they were.
const STALE: u64 = 128;
/// The values of this many programs are kept.
const PROGRAMS: usize = 8;
/// A journal may grow to this size, however small its snapshot.
const SMALL_JOURNAL: u64 = 1 << 12;

/// One worker's hold on a state. While it lasts, no other run can open that.
pub struct State {
    folder: Folder,
    link: Link,
    /// Worker 0 has the lock, and alone keeps the manifest and the journal's digest up to date.
    lock: Option<File>,
    manifest: Manifest,
    journal: Digest,
    exists: bool,
    is_tidy: bool,
    /// Whether all saved values have been read once.
    is_checked: bool,
    /// The programs of this run, each with the key of its values.
    programs: Vec<(String, Weak<RefCell<dyn Resumable>>)>,
}

impl State {
    /// Whether the folder `path` may be a state. A first run that fails leaves only its lock.
    pub fn may_be_at(path: &Path) -> bool {
        let is_content = |file: std::fs::DirEntry| file.file_name() != folder::LOCK;
        path.is_file() || path.read_dir().is_ok_and(|files| files.flatten().any(is_content))
    }

    /// Whether `file` belongs to the state in `folder`.
    pub fn has_file(folder: &Path, file: &Path) -> bool {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        file.parent() == Some(folder) && folder::is_reserved(&name)
    }

    /// Opens the state in the folder `path`, or an empty one if there is none.
    pub fn open(link: &Link, path: &Path) -> Result<Self, Error> {
        let folder = Folder(path.into());
        let (lock, manifest) = link.on_leader(|| folder.claim())?.unzip();
        let json = manifest.flatten().and_then(|manifest| serde_json::to_string(&manifest).ok());
        let json = link.broadcast(json);
        let manifest: Option<Manifest> = json.and_then(|json| serde_json::from_str(&json).ok());
        let state = Self {
            folder,
            link: link.clone(),
            lock,
            exists: manifest.is_some(),
            manifest: manifest.unwrap_or_default(),
            journal: Digest::default(),
            is_tidy: false,
            is_checked: false,
            programs: Vec::new(),
        };
        state.check_shared().map(|()| state)
    }

    /// What the last commit was given to keep, if there was one.
    pub fn notes<T: DeserializeOwned>(&self) -> Result<Option<T>, Error> {
        let unreadable = |error| self.folder.unreadable("manifest", &damage(&format!("{error}")));
        serde::Deserialize::deserialize(&self.manifest.notes).map_err(unreadable)
    }

    /// Gives a new driver the saved graph, and has it note its changes from here on.
    pub fn restore(&mut self, driver: &mut Driver) -> Result<(), Error> {
        snapshot::restore(&self.folder, &self.manifest.graph, driver)?;
        driver.absorb();
        let view = self.read_edges(driver)?;
        let listed = self.manifest.journal.as_ref().filter(|_| self.lock.is_some());
        let read = listed.map(|listed| self.folder.read(listed, journal::read)).transpose();
        let (batches, digest) = self.link.agree(read)?.unwrap_or_default();
        self.journal = digest;
        for number in 0..self.link.broadcast(batches.len()) {
            driver.stage(batches.get(number..=number).unwrap_or_default(), None);
        }
        driver.absorb();
        if let Some(mut view) = view {
            let (triples, terms) = (driver.base.triples.borrow(), driver.base.terms.borrow());
            self.link.wait(view.advance(self.link.mesh(), &triples, &terms, false));
            driver.base.views.borrow_mut().push(Rc::new(RefCell::new(view)));
        }
        driver.unsaved = Some(Unsaved::default());
        Ok(())
    }

    /// The view of the snapshot, if one is saved that fits this run. Any other is read to find damage.
    fn read_edges(&self, driver: &Driver) -> Result<Option<View>, Error> {
        let Some(Edges { key, files }) = &self.manifest.edges else { return Ok(None) };
        let (mesh, shared) = (self.link.mesh(), &driver.base);
        let fits = files.len() == mesh.peers() && edges::key(driver).as_ref() == Some(key);
        let read = |file| {
            self.folder.read(file, |reader| fits.then(|| edges::Part::read(reader)).transpose())
        };
        let own = files.iter().skip(mesh.index()).step_by(mesh.peers());
        let mut parts: Vec<_> = self.link.agree(own.map(read).collect())?;
        let part = parts.pop().and_then(|(part, _)| part);
        Ok(part.map(|part| part.into_view(shared.partition, shared.options.literals)))
    }

    /// Gives the programs that were just attached the values that they saved under the same `options`.
    pub fn resume(&mut self, driver: &Driver, options: u64) -> Result<(), Error> {
        let keyed = |(number, program): (usize, Weak<RefCell<dyn Resumable>>)| {
            let name = format!("{options} {number} {}", program.upgrade()?.borrow().name());
            Some((format!("{:016x}", hash(name.as_bytes())), program))
        };
        let new: Vec<_> =
            driver.shared.programs.take().into_iter().enumerate().filter_map(keyed).collect();
        let is_first = !std::mem::replace(&mut self.is_checked, true);
        for saved in &self.manifest.programs {
            let taker =
                new.iter().find(|(key, _)| *key == saved.key).and_then(|new| new.1.upgrade());
            if is_first || taker.is_some() {
                self.offer(saved, taker, driver)?;
            }
        }
        self.programs.extend(new);
        Ok(())
    }

    /// Reads the values of a program, if only to find damage.
    fn offer(
        &self,
        saved: &Program,
        taker: Option<Rc<RefCell<dyn Resumable>>>,
        driver: &Driver,
    ) -> Result<(), Error> {
        let (link, mesh) = (&self.link, self.link.mesh());
        let read = |file| match taker {
            Some(_) => self.folder.read(file, Values::read).map(|(values, _)| values),
            None => self.folder.read(file, |_| Ok(())).map(|_| Values::default()),
        };
        let own = saved.values.iter().skip(mesh.index()).step_by(mesh.peers());
        let parts = link.agree(own.map(read).collect())?;
        if let Some(program) = taker {
            let (terms, partition) = (driver.shared.terms.borrow(), driver.shared.partition);
            let values = link.wait(Values::by_id(parts, mesh, &terms, partition));
            program.borrow_mut().resume_from(values);
        }
        Ok(())
    }

    /// Saves the graph as the last epoch left it, with the `notes` of worker 0. If this fails or is
    /// killed, the commit before stands.
    pub fn commit(&mut self, driver: &mut Driver, notes: &impl Serialize) -> Result<(), Error> {
        let mut next = self.manifest.clone();
        if self.lock.is_some() {
            next.notes = serde_json::to_value(notes).expect("notes have text for keys");
        }
        let result = self.write(driver, next);
        if self.lock.is_some() && (result.is_err() || !std::mem::replace(&mut self.is_tidy, true)) {
            self.folder.tidy();
        }
        result
    }

    fn write(&mut self, driver: &mut Driver, mut next: Manifest) -> Result<(), Error> {
        self.programs.retain(|(_, program)| program.strong_count() > 0);
        let link = self.link.clone();
        let (mesh, unsaved) = (link.mesh(), driver.unsaved.replace(Unsaved::default()));
        let unsaved = unsaved.expect("a state is restored before it is committed");
        let here = [unsaved.count, (!unsaved.is_complete()).into(), driver.stored() as u64];
        let [changes, overflows, triples] = link.wait(mesh.sum(here));
        next.changes += changes;
        if !std::mem::replace(&mut self.exists, true) {
            // Files without a manifest would look like a state that has lost it.
            self.on_leader(|folder| folder.commit(&Manifest::default()))?;
        }

        let mut records = Vec::new();
        if changes > 0 && overflows == 0 {
            let record = link.wait(unsaved.record(mesh, &driver.shared.terms.borrow()));
            records = link.wait(mesh.route([record], |_| 0));
        }
        let room = next.graph.iter().map(|file| file.bytes).sum::<u64>() / journal::SHARE as u64;
        let size = next.journal.as_ref().map_or(0, |journal| journal.bytes)
            + records.iter().map(Record::bytes).sum::<u64>();
        let is_full = overflows > 0 || next.graph.is_empty() || size > room + SMALL_JOURNAL;
        let is_fresh = |(key, _): &(String, _)| {
            let saved = next.programs.iter().find(|saved| saved.key == *key);
            saved.is_some_and(|saved| next.changes - saved.changes <= triples / STALE)
        };
        let verdict = (is_full, self.programs.iter().map(is_fresh).collect::<Vec<_>>());
        let (is_full, fresh) = link.broadcast(verdict);

        let mut digest = self.journal.clone();
        if is_full && changes > 0 {
            let used = driver.used_terms(false);
            next.graph = self.write_parts("graph", |file| snapshot::write(file, driver, &used))?;
            (next.edges, next.journal, digest) = Default::default();
        } else if changes > 0 {
            let appended = self.on_leader(|folder| {
                let name = next.journal.take().map_or_else(|| new_name("journal"), |j| Ok(j.name));
                let mut writer = Writer::open(&folder.0, name?, digest.clone())?;
                records.iter().try_for_each(|record| record.write(&mut writer))?;
                writer.finish()
            })?;
            appended.into_iter().for_each(|new| (next.journal, digest) = (Some(new.0), new.1));
        }
        self.write_edges(driver, &mut next)?;
        self.write_values(driver, &fresh, &mut next)?;

        let is_new = next != self.manifest;
        self.on_leader(|folder| if is_new { folder.commit(&next) } else { Ok(()) })?;
        self.is_tidy &= next.graph == self.manifest.graph && !fresh.contains(&false);
        (self.manifest, self.journal) = (next, digest);
        Ok(())
    }

    /// Saves the view, if the graph is that of the snapshot and has none saved.
    fn write_edges(&self, driver: &Driver, next: &mut Manifest) -> Result<(), Error> {
        let (link, mesh) = (&self.link, self.link.mesh());
        let is_snapshot = next.journal.is_none() && next.graph.len() == mesh.peers();
        let lacks_edges = link.broadcast(is_snapshot && next.edges.is_none());
        if let Some(key) = edges::key(driver).filter(|_| lacks_edges && edges::is_used(driver)) {
            let write = |view: &View| self.write_parts("edges", |file| edges::write(file, view));
            next.edges = Some(Edges { key, files: edges::with_fresh_view(driver, write)? });
        }
        Ok(())
    }

    /// Saves the values of each program whose saved ones are not `fresh`.
    fn write_values(
        &self,
        driver: &Driver,
        fresh: &[bool],
        next: &mut Manifest,
    ) -> Result<(), Error> {
        let (link, mesh) = (&self.link, self.link.mesh());
        for ((key, program), _) in self.programs.iter().zip(fresh).filter(|(_, fresh)| !**fresh) {
            let (terms, partition) = (driver.shared.terms.borrow(), driver.shared.partition);
            let values = program.upgrade().map(|run| run.borrow().values()).unwrap_or_default();
            let values = link.wait(values.by_hash(mesh, &terms, partition));
            let values = self.write_parts("values", |file| values.write(file))?;
            next.programs.retain(|saved| saved.key != *key);
            next.programs.push(Program { key: key.clone(), changes: next.changes, values });
        }
        next.programs.drain(..next.programs.len().saturating_sub(PROGRAMS.max(fresh.len())));
        Ok(())
    }

    /// Has every worker write a new file, and lists them all.
    fn write_parts(
        &self,
        kind: &str,
        write: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> Result<Vec<Listed>, Error> {
        let written = new_name(kind)
            .and_then(|name| Writer::open(&self.folder.0, name, Digest::default()))
            .and_then(|mut writer| write(&mut writer).and_then(|()| writer.finish()));
        let (listed, _) = self.link.agree(written.map_err(|e| self.folder.unwritable(&e)))?;
        Ok(self.link.gather(listed))
    }

    fn on_leader<T>(&self, act: impl FnOnce(&Folder) -> io::Result<T>) -> Result<Option<T>, Error> {
        self.link.on_leader(|| act(&self.folder).map_err(|error| self.folder.unwritable(&error)))
    }

    /// Fails unless all processes see one folder, since each reads and writes its own files there.
    fn check_shared(&self) -> Result<(), Error> {
        if self.link.mesh().peers() == self.link.workers_per_process() {
            return Ok(());
        }
        let name = self.on_leader(|folder| {
            new_name("probe").and_then(|name| File::create(folder.0.join(&name)).map(|_| name))
        })?;
        let name = self.link.broadcast(name).unwrap_or_default();
        let probe = self.folder.0.join(name);
        let seen = self.link.agree(probe.exists().then_some(()).ok_or_else(|| {
            Error::State(format!(
                "process {} does not see the state {} of process 0; put it on a file system that all hosts share",
                self.link.mesh().index() / self.link.workers_per_process(),
                self.folder.0.display()
            ))
        }));
        self.on_leader(|_| std::fs::remove_file(probe)).and(seen)
    }
}
