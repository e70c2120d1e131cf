//! The binary file format of a state: sections of little-endian numbers, each prefixed with its
//! length in bytes.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use bytemuck::Pod;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::dictionary::TextList;
use crate::graph::zeroes;

const _: () = assert!(cfg!(target_endian = "little"), "numbers are saved as they are in memory");

/// The I/O block size, small enough to stay in the CPU cache between the I/O and the checksum.
const BLOCK: usize = 1 << 18;

/// A file's entry in the manifest. Any data beyond the first `bytes` bytes was never committed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileEntry {
    pub name: String,
    pub bytes: u64,
    pub checksum: String,
}

/// The running length and checksum of the bytes read or written so far.
#[derive(Clone, Default)]
pub struct Digest {
    hasher: Xxh3,
    bytes: u64,
}

impl Digest {
    fn update(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.bytes += bytes.len() as u64;
    }

    fn checksum(&self) -> String {
        format!("{:016x}", self.hasher.digest())
    }
}

/// An error that reports a corrupt file.
pub fn damage(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

pub fn total(lengths: &[u32]) -> usize {
    lengths.iter().map(|&length| length as usize).sum()
}

/// Writes sections to a file and computes its checksum.
pub struct Writer {
    name: String,
    file: File,
    buffer: Vec<u8>,
    digest: Digest,
}

impl Writer {
    /// Appends after the bytes that `digest` covers, truncating any data beyond them.
    pub(crate) fn new(mut file: File, name: String, digest: Digest) -> io::Result<Self> {
        file.set_len(digest.bytes)?;
        file.seek(io::SeekFrom::End(0))?;
        Ok(Self { name, file, buffer: Vec::new(), digest })
    }

    /// Starts a section of `count` numbers, which the caller then writes with [`Self::put`].
    pub fn start<T>(&mut self, count: usize) -> io::Result<()> {
        self.put(&[(count * size_of::<T>()) as u64])
    }

    /// Writes numbers of the section that was [started](Self::start).
    #[inline]
    pub fn put<T: Pod>(&mut self, items: &[T]) -> io::Result<()> {
        self.buffer.extend_from_slice(bytemuck::cast_slice(items));
        if self.buffer.len() < BLOCK { Ok(()) } else { self.flush() }
    }

    /// Writes `items` as one section.
    pub fn section<T: Pod>(&mut self, items: &[T]) -> io::Result<()> {
        self.start::<T>(items.len())?;
        items.chunks(BLOCK).try_for_each(|chunk| self.put(chunk))
    }

    /// Writes two sections: the lengths of the texts, and their bytes.
    pub fn texts(&mut self, texts: &TextList) -> io::Result<()> {
        self.section(&texts.iter().map(|text| text.len() as u32).collect::<Vec<_>>())?;
        self.start::<u8>(texts.bytes())?;
        texts.iter().try_for_each(|text| self.put(text))
    }

    /// Writes any values, in postcard's encoding and in sections of about a block. An empty section ends them.
    pub fn values(&mut self, values: impl IntoIterator<Item = impl Serialize>) -> io::Result<()> {
        let mut bytes = Vec::new();
        for value in values {
            bytes = postcard::to_extend(&value, bytes).map_err(io::Error::other)?;
            if bytes.len() >= BLOCK {
                self.section(&bytes)?;
                bytes.clear();
            }
        }
        if !bytes.is_empty() {
            self.section(&bytes)?;
        }
        self.start::<u8>(0)
    }

    /// Flushes the file and syncs it to disk.
    pub(crate) fn finish(mut self) -> io::Result<(FileEntry, Digest)> {
        self.flush()?;
        self.file.sync_data()?;
        let bytes = self.digest.bytes;
        let checksum = self.digest.checksum();
        Ok((FileEntry { name: self.name, bytes, checksum }, self.digest))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.digest.update(&self.buffer);
        self.file.write_all(&self.buffer).map(|()| self.buffer.clear())
    }
}

/// Reads sections from a file. The data is unverified until the whole file has been read.
pub struct Reader<'a> {
    listed: &'a FileEntry,
    file: io::BufReader<File>,
    digest: Digest,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(file: File, listed: &'a FileEntry) -> io::Result<Self> {
        if file.metadata()?.len() < listed.bytes {
            Err(damage("it is cut short"))
        } else {
            Ok(Self { listed, file: io::BufReader::new(file), digest: Digest::default() })
        }
    }

    /// The number of committed bytes not yet read.
    pub fn left(&self) -> u64 {
        self.listed.bytes - self.digest.bytes
    }

    /// Reads one section.
    pub fn section<T: Pod>(&mut self) -> io::Result<Vec<T>> {
        let mut length = [0; 8];
        self.fill(&mut length)?;
        let length = u64::from_le_bytes(length);
        if length > self.left() || length % size_of::<T>() as u64 != 0 {
            return Err(damage("a section has an impossible length"));
        }
        let mut items = zeroes(length as usize / size_of::<T>());
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut items);
        for block in bytes.chunks_mut(BLOCK) {
            self.fill(block)?;
        }
        Ok(items)
    }

    /// Reads what [`Writer::texts`] has written.
    pub fn texts(&mut self) -> io::Result<TextList> {
        let lengths: Vec<u32> = self.section()?;
        TextList::cut(self.section()?, &lengths).ok_or_else(|| damage("its texts do not add up"))
    }

    /// Calls `take` with each of the values that [`Writer::values`] has written.
    pub fn values<T: DeserializeOwned>(&mut self, mut take: impl FnMut(T)) -> io::Result<()> {
        loop {
            let bytes = self.section::<u8>()?;
            if bytes.is_empty() {
                return Ok(());
            }
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                let value;
                (value, rest) = postcard::take_from_bytes(rest)
                    .map_err(|_| damage("a value cannot be read"))?;
                take(value);
            }
        }
    }

    /// Reads two sections: the lengths of the rows, and their items.
    pub fn rows<T: Pod>(&mut self) -> io::Result<(Vec<u32>, Vec<T>)> {
        let lengths = self.section()?;
        let items = self.section()?;
        if total(&lengths) == items.len() {
            Ok((lengths, items))
        } else {
            Err(damage("its rows do not add up"))
        }
    }

    /// Reads the rest of the file, and verifies the checksum.
    pub(crate) fn finish(mut self) -> io::Result<Digest> {
        let mut block = vec![0; self.left().min(BLOCK as u64) as usize];
        while self.left() > 0 {
            let length = self.left().min(BLOCK as u64) as usize;
            self.fill(&mut block[..length])?;
        }
        if self.digest.checksum() == self.listed.checksum {
            Ok(self.digest)
        } else {
            Err(damage("its checksum is wrong"))
        }
    }

    fn fill(&mut self, block: &mut [u8]) -> io::Result<()> {
        if block.len() as u64 > self.left() {
            return Err(damage("it ends inside a section"));
        }
        self.file.read_exact(block).map(|()| self.digest.update(block))
    }
}
