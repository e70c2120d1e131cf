//! Saves and restores the [notes](crate::operator::Note) and the [indexes](CachedIndex) of operators.

use std::cell::RefCell;
use std::rc::Weak;

use super::State;
use super::folder::{Manifest, SavedIndex, SavedNote};
use super::sections::{Reader, damage};
use crate::dictionary::hash;
use crate::operator::saved::NoteState;
use crate::operator::{CachedIndex, NoteScope};
use crate::{Driver, Error};

/// An index is saved again, with a new snapshot, once more than `1 / STALE` of the graph has changed.
const STALE: u64 = 64;

/// A note or an index of this run, with the key under which it is saved.
pub(super) type Keyed<T> = (String, Weak<RefCell<T>>);

fn key_of(options: &str, name: &str) -> String {
    format!("{:016x}", hash(format!("{options} {name}").as_bytes()))
}

impl State {
    /// Gives each newly attached note what was saved under the same `options`.
    pub(super) fn recall_notes(&mut self, driver: &Driver, options: &str) -> Result<(), Error> {
        for weak in driver.shared.common.notes.take() {
            let Some(note) = weak.upgrade() else { continue };
            let note = &mut *note.borrow_mut();
            let key = key_of(if note.scope == NoteScope::State { "" } else { options }, &note.name);
            if note.is_vital {
                self.lock()?;
            }
            note.text = loop {
                match self.read_note(&key) {
                    Err(_) if self.is_superseded()? => self.adopt_notes()?,
                    read => break read?,
                }
            };
            self.notes.push((key, weak));
        }
        Ok(())
    }

    fn read_note(&mut self, key: &str) -> Result<Option<String>, Error> {
        let saved = self.manifest.texts.iter().find(|it| it.key == key).map(|it| it.file.clone());
        let saved = self.context.broadcast(saved);
        let read = |reader: &mut Reader<'_>| {
            String::from_utf8(reader.section()?).map_err(|_| damage("its text is not UTF-8"))
        };
        let text = self.read(saved.as_slice(), read)?.pop().map(|(text, _)| text);
        Ok(self.context.broadcast(text))
    }

    /// Takes the list of notes from the latest manifest, since another run has replaced a file.
    fn adopt_notes(&mut self) -> Result<(), Error> {
        let latest = self.latest()?.unwrap_or_default().texts;
        if self.context.broadcast(latest == self.manifest.texts) {
            return Err(self
                .folder
                .unreadable("manifest", &damage("a file that it lists cannot be read")));
        }
        self.manifest.texts = latest;
        Ok(())
    }

    pub(super) fn has_unsaved_notes(&self) -> bool {
        self.notes.iter().filter_map(|(_, note)| note.upgrade()).any(|it| it.borrow().is_unsaved)
    }

    pub(super) fn write_notes(&mut self, next: &mut Manifest) -> Result<(), Error> {
        self.notes.retain(|(_, note)| note.strong_count() > 0);
        for (key, note) in self.notes.iter().filter_map(|(key, note)| Some((key, note.upgrade()?)))
        {
            let NoteState { text: Some(text), is_unsaved: is_unsaved @ true, .. } =
                &mut *note.borrow_mut()
            else {
                continue;
            };
            let written = self.on_leader(|folder| {
                let mut writer = folder.writer("values", None)?;
                writer.section(text.as_bytes()).and_then(|()| writer.finish())
            })?;
            next.texts.retain(|saved| saved.key != *key);
            next.texts.extend(written.map(|(file, _)| SavedNote { key: key.clone(), file }));
            *is_unsaved = false;
            self.is_tidy = false;
        }
        Ok(())
    }

    /// Gives a newly attached index what was saved under the same `options`, if that is still valid.
    pub(super) fn recall_index(&mut self, driver: &Driver, options: &str) -> Result<(), Error> {
        // The terms that a view computes are in no snapshot.
        let weak = driver.shared.common.cached_index.take().filter(|_| driver.is_base());
        let Some((index, weak)) = weak.and_then(|weak| Some((weak.upgrade()?, weak))) else {
            return Ok(());
        };
        index.borrow_mut().prepare();
        let key = key_of(options, "index");
        let saved =
            self.context.broadcast(self.manifest.index(&key, index.borrow().version()).cloned());
        let has_same_ids = |saved: &SavedIndex| {
            saved.files.len() == self.context.comm().peers()
                && driver.shared.terms.borrow().generation == 0
        };
        if let Some(saved) = saved.filter(has_same_ids) {
            match self.read(&saved.files, |reader| index.borrow_mut().read(reader)) {
                Err(_) if self.is_superseded()? => index.borrow_mut().discard(),
                read => drop(read?),
            }
        }
        self.indexes.push((key, weak));
        Ok(())
    }

    /// Whether an index of this run is missing from `next`, or far behind it.
    pub(super) fn has_stale_index(&self, driver: &Driver, next: &Manifest) -> bool {
        if self.indexes.is_empty() {
            return false;
        }
        let [triples] = self.context.wait(self.context.comm().all_reduce([driver.stored() as u64]));
        let is_current = |saved: &SavedIndex| {
            saved.files.len() == self.context.comm().peers()
                && next.changes - saved.changes <= 1024 + triples / STALE
        };
        let is_stale = |(key, index): &Keyed<dyn CachedIndex>| {
            index
                .upgrade()
                .is_some_and(|it| !next.index(key, it.borrow().version()).is_some_and(is_current))
        };
        self.context.broadcast(self.indexes.iter().any(is_stale))
    }

    /// Adds the indexes that `next` lacks, if its snapshot is the graph of this run.
    pub(super) fn write_indexes(&mut self, next: &mut Manifest) -> Result<(), Error> {
        self.indexes.retain(|(_, index)| index.strong_count() > 0);
        for (key, index) in
            self.indexes.iter().filter_map(|(key, index)| Some((key, index.upgrade()?)))
        {
            let version = index.borrow().version();
            if self.context.broadcast(self.is_snapshot(next) && next.index(key, version).is_none())
            {
                let files = self.write_parts("values", |file| index.borrow().write(file))?;
                next.indexes.retain(|saved| saved.key != *key);
                next.indexes.push(SavedIndex {
                    key: key.clone(),
                    version,
                    changes: next.changes,
                    files,
                });
                self.is_tidy = false;
            }
        }
        Ok(())
    }
}
