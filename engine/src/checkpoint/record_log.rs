//! A file of records that lies in the folder of a state, but is not part of its commits.
//!
//! Each record follows its length and its XXH3-64. A kill can leave half a record at the end, which
//! the next run drops. A lock keeps other runs out, so a run that only reads the graph can write here.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read, Seek, Write};

use xxhash_rust::xxh3::xxh3_64;

use super::State;
use super::folder::{Folder, PRINTED};
use super::sections::damage;

/// An open and locked log. Only worker 0 has one.
pub struct RecordLog {
    folder: Folder,
    name: String,
    file: File,
    _lock: File,
}

impl RecordLog {
    /// Opens or creates the log that `state` has for `key`. The error for one that is in use has the kind `WouldBlock`.
    pub fn open(state: &State, key: &str) -> io::Result<Self> {
        let folder = state.folder.clone();
        let name = format!("{PRINTED}{:016x}", xxh3_64(key.as_bytes()));
        let lock = folder.create(&format!("{name}.lock"))?;
        lock.try_lock()?;
        Ok(Self { file: folder.create(&name)?, folder, name, _lock: lock })
    }

    /// The path of the file, for messages.
    pub fn path(&self) -> std::path::PathBuf {
        self.folder.0.join(&self.name)
    }

    /// Visits all whole records, and prepares to append after them. Call this before [`Self::append`].
    pub fn read(&mut self, mut visit: impl FnMut(Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        let mut file = BufReader::new(File::open(self.path())?);
        let size = file.get_ref().metadata()?.len();
        let mut end = 0;
        while let Some(room) = (size - end).checked_sub(16) {
            let mut head = [0u64; 2];
            file.read_exact(bytemuck::bytes_of_mut(&mut head))?;
            let [length, checksum] = head;
            if length > room {
                break;
            }
            let mut record = Vec::with_capacity(length as usize);
            file.by_ref().take(length).read_to_end(&mut record)?;
            if xxh3_64(&record) != checksum {
                // After a power cut, the end of a file may read as zeroes.
                if file.bytes().all(|byte| byte.is_ok_and(|byte| byte == 0)) {
                    break;
                }
                return Err(damage("a checksum is wrong"));
            }
            visit(record)?;
            end += 16 + length;
        }
        self.file.set_len(end)?;
        self.file.seek(io::SeekFrom::End(0)).map(drop)
    }

    /// Appends a record. It survives a kill at once, and a power cut after [`Self::sync`].
    pub fn append(&mut self, record: &[u8]) -> io::Result<()> {
        self.file.write_all(bytemuck::bytes_of(&[record.len() as u64, xxh3_64(record)]))?;
        self.file.write_all(record)
    }

    /// Waits until the records are on the disk.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    /// Atomically replaces all records with those that `fill` appends.
    pub fn rewrite(&mut self, fill: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        let draft = format!("{}.new", self.name);
        match fs::remove_file(self.folder.0.join(&draft)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.file = self.folder.create(&draft)?,
        }
        fill(self)?;
        self.sync()?;
        fs::rename(self.folder.0.join(draft), self.path())?;
        File::open(&self.folder.0)?.sync_all()
    }
}
