//! The documents that a saved state has taken in, known by their content.

use std::collections::HashMap;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::storage::{self, Bytes};
use crate::syntax::{parquet, tables};
use crate::{InputOptions, Role};

/// What a state remembers of its inputs. Its serial form is part of the state's format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Catalogue {
    /// The highest number that a document has.
    pub(crate) documents: u32,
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
