//! Writes what is new since the last commit, and then the manifest that lists it.

use std::io;

use serde::Serialize;

use super::folder::{Edges, Manifest, Program, VERSION};
use super::journal::{self, JournalRecord};
use super::sections::{FileEntry, Writer};
use super::{State, Unsaved, edges, snapshot};
use crate::dictionary::TextList;
use crate::graph::{Csr, GraphId};
use crate::{Driver, Error};

/// A program's values are saved again once more than `1 / STALE` of the graph has changed.
const STALE: u64 = 128;
/// How many programs' values are kept, unless the run itself has more programs.
const PROGRAMS: usize = 8;
/// The bytes that a journal may use on top of its share of the snapshot's size.
const SMALL_JOURNAL: u64 = 1 << 12;

/// A commit's update to the history: a list of the caller's records that may grow long, and so is
/// stored outside the manifest.
pub struct History<T> {
    /// Whether the earlier records are dropped.
    pub starts_anew: bool,
    /// The records to append.
    pub records: Vec<T>,
}

impl State {
    /// Saves the graph as of the last epoch, with worker 0's `notes` and `history`. If this fails
    /// or the process is killed, the previous commit remains valid.
    ///
    /// A run without the [lock](Self::lock) has not changed the graph. It only saves its edges and
    /// values, if it can.
    pub fn commit<T: Serialize>(
        &mut self,
        driver: &mut Driver,
        notes: &impl Serialize,
        history: impl FnOnce() -> History<T>,
    ) -> Result<(), Error> {
        self.programs.retain(|(_, program)| program.strong_count() > 0);
        if self.locks.is_none() {
            self.save_results(driver);
            return Ok(());
        }
        let mut next = Manifest { version: VERSION, ..self.manifest.clone() };
        if self.context.is_leader() {
            next.notes = serde_json::to_value(notes).expect("notes have text for keys");
        }
        let written = self
            .write_graph(driver, &mut next)
            .and_then(|()| self.write_history(history(), &mut next))
            .and_then(|()| self.finish(driver, next));
        self.compact(written.is_err());
        written
    }

    /// Commits the edges and values, unless another run holds the commit lock or has changed the
    /// graph. They are only caches, so errors are ignored.
    fn save_results(&mut self, driver: &Driver) {
        let is_wanted = self.stale_programs(driver, &self.manifest).contains(&true)
            || self.lacks_edges(driver, &self.manifest)
            || !self.memories.is_empty()
            || self.has_unsaved_notes()
            || self.has_stale_index(driver, &self.manifest);
        let is_wanted = is_wanted && self.manifest.version == VERSION;
        let lock = (is_wanted && self.context.is_leader()).then(|| self.folder.borrow()).flatten();
        if self.context.broadcast(lock.is_some()) && self.catch_up() == Ok(true) {
            let written =
                self.check_shared().and_then(|()| self.finish(driver, self.manifest.clone()));
            self.compact(written.is_err());
        }
    }

    /// Removes unlisted files from the folder, if there may be any.
    fn compact(&mut self, has_failed: bool) {
        if self.context.is_leader() && (has_failed || !self.is_tidy) {
            self.folder.compact();
        }
        self.is_tidy = true;
    }

    /// Appends the changes to the journal, or writes a new snapshot.
    fn write_graph(&mut self, driver: &mut Driver, next: &mut Manifest) -> Result<(), Error> {
        let context = self.context.clone();
        let comm = context.comm();
        let unsaved = driver.unsaved.replace(Unsaved::default());
        let unsaved = unsaved.expect("a state is restored before it is committed");
        let [changes, overflows] =
            context.wait(comm.all_reduce([unsaved.count, (!unsaved.is_complete()).into()]));
        if !std::mem::replace(&mut self.exists, true) {
            // Commit an empty manifest first. Data files without one would look like a damaged
            // state.
            self.on_leader(|folder| folder.commit(&Manifest::default()))?;
        }
        let implied = driver.with_stored(|all| all.graphs().implied);
        let is_recoded = implied != next.implied_graph();
        if changes == 0 && !is_recoded {
            return Ok(());
        }
        next.changes += changes;
        next.has_unknown_graphs = implied == GraphId::UNKNOWN;

        let mut records = Vec::new();
        if overflows == 0 {
            let record = context.wait(unsaved.record(comm, &driver.shared.terms.borrow(), implied));
            records = context.wait(comm.route([record], |_| 0));
        }
        let room = next.graph.iter().map(|file| file.bytes).sum::<u64>() / journal::SHARE as u64;
        let size = next.journal.as_ref().map_or(0, |journal| journal.bytes)
            + records.iter().map(JournalRecord::bytes).sum::<u64>();
        let is_full = overflows > 0 || next.graph.is_empty() || size > room + SMALL_JOURNAL;
        if context.broadcast(is_full || is_recoded) || self.has_stale_index(driver, next) {
            let used = driver.used_terms(false);
            let terms = driver.shared.terms.borrow();
            next.graph = self.write_parts("graph", |file| {
                driver.with_stored(|all| snapshot::write(file, &terms, all, &used))
            })?;
            next.has_packed_terms = true;
            next.edges = None;
            next.indexes.clear();
            next.journal = None;
            return Ok(());
        }
        let appended = self.on_leader(|folder| {
            let mut writer =
                folder.writer("journal", next.journal.as_ref().zip(Some(&self.journal)))?;
            for record in &records {
                record.write(&mut writer)?;
            }
            writer.finish()
        })?;
        if let Some((listed, digest)) = appended {
            next.journal = Some(listed);
            self.journal = digest;
        }
        Ok(())
    }

    fn write_history(
        &mut self,
        history: History<impl Serialize>,
        next: &mut Manifest,
    ) -> Result<(), Error> {
        self.is_tidy &= next.history.take_if(|_| history.starts_anew).is_none();
        let appended = self.on_leader(|folder| {
            if history.records.is_empty() {
                return Ok(None);
            }
            let mut texts = TextList::default();
            for record in &history.records {
                texts.push(&serde_json::to_vec(record)?);
            }
            let mut writer =
                folder.writer("history", next.history.as_ref().zip(Some(&self.history)))?;
            writer.texts(&texts).and_then(|()| writer.finish()).map(Some)
        })?;
        if let Some((listed, digest)) = appended.flatten() {
            next.history = Some(listed);
            self.history = digest;
        }
        Ok(())
    }

    /// Writes any missing edges and stale values, adds them to `next`, and commits it.
    fn finish(&mut self, driver: &Driver, mut next: Manifest) -> Result<(), Error> {
        if let Some(key) = edges::key(driver).filter(|_| self.lacks_edges(driver, &next)) {
            let write = |csr: &Csr| self.write_parts("edges", |file| edges::write(file, csr));
            next.edges = Some(Edges { key, files: edges::with_fresh_csr(driver, write)? });
        }
        self.write_values(driver, &mut next)?;
        self.write_memories(driver, &mut next)?;
        self.write_notes(&mut next)?;
        self.write_indexes(&mut next)?;
        self.on_leader(|folder| if next == self.manifest { Ok(()) } else { folder.commit(&next) })?;
        self.is_tidy &=
            next.graph == self.manifest.graph && next.programs == self.manifest.programs;
        self.manifest = next;
        Ok(())
    }

    /// Whether the snapshot of `next` is its whole graph, with the ids of this run.
    pub(super) fn is_snapshot(&self, next: &Manifest) -> bool {
        next.journal.is_none() && next.graph.len() == self.context.comm().peers()
    }

    /// Whether this run's CSR matches the snapshot of `next`, and `next` has no saved edges yet.
    fn lacks_edges(&self, driver: &Driver, next: &Manifest) -> bool {
        self.context.broadcast(self.is_snapshot(next) && next.edges.is_none())
            && driver.is_base()
            && edges::is_used(driver)
    }

    /// For each program, whether its values in `next` are missing or stale.
    fn stale_programs(&self, driver: &Driver, next: &Manifest) -> Vec<bool> {
        let [triples] = self.context.wait(self.context.comm().all_reduce([driver.stored() as u64]));
        let is_stale = |(key, _): &(String, _)| {
            let saved = next.programs.iter().find(|saved| saved.key == *key);
            saved.is_none_or(|saved| next.changes - saved.changes > triples / STALE)
        };
        self.context.broadcast(self.programs.iter().map(is_stale).collect())
    }

    fn write_values(&self, driver: &Driver, next: &mut Manifest) -> Result<(), Error> {
        let context = &self.context;
        let stale = self.stale_programs(driver, next);
        for ((key, program), _) in self.programs.iter().zip(&stale).filter(|(_, stale)| **stale) {
            let terms = driver.shared.terms.borrow();
            let partition = driver.shared.partition;
            let values = program.upgrade().map(|run| run.borrow().values()).unwrap_or_default();
            let values = context.wait(values.by_hash(context.comm(), &terms, partition));
            let values = self.write_parts("values", |file| values.write(file))?;
            next.programs.retain(|saved| saved.key != *key);
            next.programs.push(Program { key: key.clone(), changes: next.changes, values });
        }
        next.programs.drain(..next.programs.len().saturating_sub(PROGRAMS.max(stale.len())));
        Ok(())
    }

    /// Every worker writes one new file of this `kind`. Returns the manifest entries of all the
    /// files.
    pub(super) fn write_parts(
        &self,
        kind: &str,
        write: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> Result<Vec<FileEntry>, Error> {
        let written = (self.folder.writer(kind, None))
            .and_then(|mut writer| write(&mut writer).and_then(|()| writer.finish()));
        let (listed, _) = self.context.agree(written.map_err(|e| self.folder.unwritable(&e)))?;
        Ok(self.context.all_gather(listed))
    }
}
