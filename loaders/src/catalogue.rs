//! The documents that a saved state has taken in, known by their content.

use std::collections::HashMap;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::options::SHARED_BLANK_NODES;
use crate::storage::{self, Bytes};
use crate::syntax::{parquet, tables};
use crate::{InputError, InputOptions, Role};

/// What a state remembers of its inputs. Its serial form is part of the state's format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Catalogue {
    /// The highest number that a document has.
    documents: u32,
    /// That of the first edge list, which later ones most likely share.
    pub(crate) delimiter: Option<u8>,
    pub(crate) files: Vec<Taken>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Taken {
    pub path: String,
    /// Spares reading a local file again to know its content.
    pub stamp: Option<u64>,
    pub content: String,
    /// The options that decided what its bytes say.
    pub reading: String,
    /// That of its blank nodes; 0 for a list of vertices, and after a release has replaced it.
    pub number: u32,
    pub is_list: bool,
}

/// What the files of an epoch are to the graph.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// What it is made of. Those that a state has taken in are left out.
    Inputs,
    /// A change. A file that a state has taken in keeps its blank nodes.
    Change,
    /// All of it from now on, so that documents are counted from 1 again.
    Release,
}

impl Catalogue {
    /// The number of each local file whose blank nodes are its own, by its full name.
    pub(crate) fn suffixes(&self) -> HashMap<String, u32> {
        let has_own =
            |file: &&Taken| file.stamp.is_some() && !file.reading.contains(SHARED_BLANK_NODES);
        self.files.iter().filter(has_own).map(|file| (file.path.clone(), file.number)).collect()
    }

    /// Has no file count as a part of the graph any more.
    pub(crate) fn release(&mut self) {
        self.documents = 0;
        self.files.retain(|file| !file.is_list);
        self.files.iter_mut().for_each(|file| file.number = 0);
    }

    /// Takes a file in, and returns its number unless it is not to be read. An entry among the `earlier` that has
    /// its content is moved out of those.
    pub(crate) fn enter(
        &mut self,
        entry: Option<Taken>,
        role: Role,
        purpose: Purpose,
        earlier: &mut Vec<Taken>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<u32>, InputError> {
        let mut new_number = || {
            self.documents += u32::from(role == Role::Add);
            if role == Role::Add { self.documents } else { 0 }
        };
        let Some(mut entry) = entry else { return Ok(Some(new_number())) };
        let is_same = |old: &Taken| (&old.content, old.is_list) == (&entry.content, entry.is_list);
        let same = earlier.iter().position(is_same).map(|at| earlier.remove(at));
        let is_read = purpose != Purpose::Inputs || same.is_none();
        entry.number = match same {
            Some(old) if !is_read && old.reading != entry.reading => {
                let how = if old.reading.is_empty() { "no options" } else { &old.reading };
                let message = format!(
                    "the state has this file as it was read with {how}; leave the file out, or read it anew with --replace"
                );
                return Err(InputError::new(&entry.path, None, message));
            }
            Some(old) if !is_read || old.number > 0 => old.number,
            _ => new_number(),
        };
        let is_namesake = |old: &Taken| {
            old.path == entry.path && (old.number > 0 || old.is_list) && old.stamp.is_some()
        };
        let remedy = match entry.is_list {
            true => "to drop the vertices that it has lost, give the graph with --replace",
            false => "to drop the triples that it has lost, give it with --replace",
        };
        if is_read && purpose == Purpose::Inputs && earlier.iter().any(is_namesake) {
            warnings.push(format!(
                "{} has changed since the state took it in, and is added to what it had; {remedy}",
                entry.path
            ));
        }
        Ok(is_read.then_some(self.files.push_mut(entry).number))
    }
}

/// Tells the content of files, and reads none twice for that.
pub(crate) struct Identifier {
    /// Where the bytes of a pipe wait while their content is told.
    folder: PathBuf,
    known: HashMap<(String, u64), String>,
}

impl Identifier {
    pub fn new(folder: &Path, catalogue: &Catalogue) -> Self {
        let entry = |file: &Taken| Some(((file.path.clone(), file.stamp?), file.content.clone()));
        Self { folder: folder.into(), known: catalogue.files.iter().filter_map(entry).collect() }
    }

    /// The entry for the file or the folder of tables at `path`, and the bytes if it is a pipe.
    pub fn identify(
        &mut self,
        path: &Path,
        role: Role,
        options: &InputOptions,
    ) -> io::Result<(Taken, Option<Bytes>)> {
        let (name, mut hasher, mut spooled) = (storage::full_name(path), Xxh3::new(), None);
        let stamp = if storage::url(path).is_none() { storage::stamp(path)? } else { None };
        let key = stamp.map(|stamp| (name.clone(), stamp));
        let known = key.as_ref().and_then(|key| self.known.get(key)).cloned();
        let parts = match known {
            Some(_) => Vec::new(),
            None if storage::is_folder(path)? => {
                let [vertices, edges] = tables::FILES.map(|file| parquet::parts(&path.join(file)));
                [vertices?, edges?].concat()
            }
            None => vec![path.to_owned()],
        };
        for part in parts {
            let (bytes, size) = storage::open(&part, 0)?;
            let mut spool =
                size.is_none().then(|| tempfile::tempfile_in(&self.folder)).transpose()?;
            io::copy(
                &mut io::BufReader::with_capacity(1 << 18, bytes),
                &mut Tee(&mut hasher, &mut spool),
            )?;
            spooled = spool
                .map(|mut file| file.rewind().map(|()| Box::new(file) as Bytes))
                .transpose()?;
        }
        let content = known.unwrap_or_else(|| format!("{:032x}", hasher.digest128()));
        self.known.extend(key.map(|key| (key, content.clone())));
        let (reading, is_list) = (options.reading(), role == Role::Vertices);
        Ok((Taken { path: name, stamp, content, reading, number: 0, is_list }, spooled))
    }
}

struct Tee<'a>(&'a mut Xxh3, &'a mut Option<std::fs::File>);

impl Write for Tee<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        let kept = self.1.iter_mut().try_for_each(|file| file.write_all(bytes));
        let unkept =
            |error| io::Error::other(format!("cannot hold it in the state's folder: {error}"));
        kept.map(|()| bytes.len()).map_err(unkept)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
