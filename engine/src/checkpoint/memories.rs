//! Saves and restores [remembered](crate::operator::Remembered) values: a file of pairs for each worker, and a
//! journal of later pairs. A pair is the hash of a vertex and its value.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use hashbrown::HashMap;

use super::State;
use super::folder::{Manifest, SavedMemory};
use super::sections::{Digest, Reader};
use crate::dictionary::{TermId, hash};
use crate::operator::Recalled;
use crate::operator::remembered::{Memory, NO_VALUE};
use crate::{Driver, Error};

/// How many memories are kept besides the vital ones and those of the run.
const SPARE: usize = 8;

/// A memory of this run.
pub(super) struct OpenMemory {
    key: String,
    memory: Weak<RefCell<Memory>>,
    /// The entry that its unsaved values follow. Only worker 0 has the journal and its digest.
    saved: Option<SavedMemory>,
    digest: Digest,
}

impl State {
    /// Gives each newly attached memory what was saved under the same `options`.
    pub(super) fn recall(&mut self, driver: &Driver, options: &str) -> Result<(), Error> {
        for memory in driver.shared.common.memories.take().iter().filter_map(Weak::upgrade) {
            let Memory { name, is_vital, .. } = *memory.borrow();
            let key = format!("{:016x}", hash(format!("{options} {name}").as_bytes()));
            if is_vital {
                self.lock()?;
            }
            let saved = self.manifest.memories.iter().find(|it| it.key == key).cloned();
            let mut open = OpenMemory {
                key,
                memory: Rc::downgrade(&memory),
                saved: self.context.broadcast(saved),
                digest: Digest::default(),
            };
            memory.borrow_mut().is_kept = true;
            match self.read_memory(driver, &mut open, &mut memory.borrow_mut()) {
                // Another run has replaced the files, which cannot happen to vital ones.
                Err(_) if self.is_superseded()? => open.saved = None,
                read => read?,
            }
            self.memories.push(open);
        }
        Ok(())
    }

    fn read_memory(
        &mut self,
        driver: &Driver,
        open: &mut OpenMemory,
        memory: &mut Memory,
    ) -> Result<(), Error> {
        let Some(saved) = &open.saved else { return Ok(()) };
        let read = |reader: &mut Reader<'_>| {
            let mut pairs = reader.section::<[u64; 2]>()?;
            while reader.left() > 0 {
                pairs.append(&mut reader.section()?);
            }
            Ok(pairs)
        };
        let base =
            self.read(&saved.values, read)?.into_iter().flat_map(|(pairs, _)| pairs).collect();
        let (journal, digest) =
            self.read(saved.journal.as_slice(), read)?.pop().unwrap_or_default();
        open.digest = digest;

        let (terms, partition) = (driver.shared.terms.borrow(), driver.shared.partition);
        let mut ids = vec![TermId::NONE; terms.bound()];
        let mut lost = HashMap::new();
        memory.values = vec![NO_VALUE; terms.bound()];
        for pairs in [base, journal] {
            let pairs = self.context.wait(
                self.context.comm().route::<[u64; 2]>(pairs, |pair| partition.owner_of(pair[0])),
            );
            let mut is_found = vec![false; pairs.len()];
            terms.find_hashes(
                &pairs,
                |pair| pair[0],
                |at, term| {
                    is_found[at] = true;
                    ids[partition.ordinal(term)] = term;
                    memory.values[partition.ordinal(term)] = pairs[at][1];
                },
            );
            lost.extend(
                pairs
                    .iter()
                    .zip(is_found)
                    .filter(|(_, is_found)| !is_found)
                    .map(|(pair, _)| (pair[0], pair[1])),
            );
        }
        lost.retain(|_, value| *value != NO_VALUE);
        memory.unsaved = Some(lost.keys().map(|&name| [name, NO_VALUE]).collect());
        memory.note = saved.note;
        let [uncommitted] = self.context.wait(
            self.context.comm().all_reduce([driver.unsaved.as_ref().map_or(0, |it| it.count)]),
        );
        let changes = self
            .context
            .broadcast(self.manifest.changes.saturating_sub(saved.changes) + uncommitted);
        memory.recalled = Some(Recalled {
            values: ids
                .into_iter()
                .zip(memory.values.iter().copied())
                .filter(|it| it.1 != NO_VALUE)
                .collect(),
            lost: lost.into_values().collect(),
            note: saved.note,
            changes: if driver.is_base() { changes } else { u64::MAX },
        });
        Ok(())
    }

    /// Writes what has changed in this run's memories, and adds it to `next`.
    pub(super) fn write_memories(
        &mut self,
        driver: &Driver,
        next: &mut Manifest,
    ) -> Result<(), Error> {
        let mut memories = std::mem::take(&mut self.memories);
        memories.retain(|open| open.memory.strong_count() > 0);
        let written =
            memories.iter_mut().try_for_each(|open| self.write_memory(driver, open, next));
        let mut surplus = next
            .memories
            .iter()
            .filter(|it| !it.is_vital)
            .count()
            .saturating_sub(SPARE + memories.len());
        next.memories.retain(|it| {
            it.is_vital || surplus.checked_sub(1).map(|fewer| surplus = fewer).is_none()
        });
        self.memories = memories;
        written
    }

    fn write_memory(
        &mut self,
        driver: &Driver,
        open: &mut OpenMemory,
        next: &mut Manifest,
    ) -> Result<(), Error> {
        let context = self.context.clone();
        let memory = open.memory.upgrade().expect("the caller has dropped the others");
        let Memory { values, unsaved, note, is_vital, .. } = &mut *memory.borrow_mut();
        let unsaved = unsaved.replace(Vec::new());
        let [count, lacking] =
            context.wait(context.comm().all_reduce([
                unsaved.as_ref().map_or(0, Vec::len) as u64,
                unsaved.is_none().into(),
            ]));
        let place = next.memories.iter().position(|it| it.key == open.key);
        let is_continued = |saved: &&SavedMemory| {
            let size = saved.journal.as_ref().map_or(0, |it| it.bytes) + 16 * count;
            let has_room = size <= 4096 + saved.values.iter().map(|it| it.bytes).sum::<u64>() / 2;
            lacking == 0 && has_room && place.is_some_and(|at| next.memories[at] == **saved)
        };
        let mut saved = match context.broadcast(open.saved.as_ref().filter(is_continued).cloned()) {
            Some(saved) if count == 0 => saved,
            Some(saved) => {
                let pairs = context.wait(context.comm().route(unsaved.unwrap_or_default(), |_| 0));
                let appended = self.on_leader(|folder| {
                    let mut writer =
                        folder.writer("values", saved.journal.as_ref().zip(Some(&open.digest)))?;
                    writer.section(&pairs).and_then(|()| writer.finish())
                })?;
                let (journal, digest) = appended.unzip();
                open.digest = digest.unwrap_or_default();
                SavedMemory { journal, ..saved }
            }
            None => {
                let terms = driver.shared.terms.borrow();
                let pairs = || values.iter().enumerate().filter(|(_, value)| **value != NO_VALUE);
                let values = self.write_parts("values", |file| {
                    file.start::<[u64; 2]>(pairs().count())?;
                    pairs().try_for_each(|(ordinal, &value)| {
                        file.put(&[hash(&terms.text_at(ordinal)), value])
                    })
                })?;
                self.is_tidy = false;
                SavedMemory {
                    key: open.key.clone(),
                    is_vital: *is_vital,
                    values,
                    ..SavedMemory::default()
                }
            }
        };
        (saved.note, saved.changes) = (*note, next.changes);
        open.saved = Some(saved.clone());
        if place.is_none_or(|at| next.memories[at] != saved) {
            next.memories.retain(|it| it.key != saved.key);
            next.memories.push(saved);
        }
        Ok(())
    }
}
