//! Opens a path as UTF-8 bytes, whatever its compression, encoding or byte-order mark.

mod ahead;
mod blocks;
mod decode;
mod digest;

pub use crate::storage::Bytes;
pub use blocks::{Blocks, count_lines};
pub use digest::Digest;

use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{InputError, InputOptions, storage};

/// An open input.
pub struct Source {
    pub bytes: Bytes,
    /// The stored size, if the input can be opened again.
    pub size: Option<u64>,
    /// Whether `bytes` are the file's bytes unchanged, so that a reader can seek in the file.
    pub verbatim: bool,
    /// How many stored bytes have been read.
    pub consumed: Arc<AtomicU64>,
}

/// The text of a small file, such as a config.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    read_text_below(path, 1 << 24)
}

/// The text of a file, which must be smaller than `most` bytes after decompression.
pub fn read_text_below(path: &Path, most: u64) -> Result<String, InputError> {
    let file = storage::name(path);
    let mut bytes = Vec::new();
    let mut source = Source::open(path, &InputOptions::default())?;
    let read = source.head().and_then(|_| source.bytes.take(most).read_to_end(&mut bytes));
    if read.map_err(|error| InputError::io(&file, &error))? as u64 == most {
        let problem = format!("the file is over {} MiB; check the path", most >> 20);
        return Err(InputError::new(&file, None, problem));
    }
    String::from_utf8(bytes).map_err(|error| {
        let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = count_lines(before) + 1;
        InputError::new(&file, Some(line), "the text is not UTF-8; save it as that")
    })
}

/// Opens a list or table. Returns its first lines, and a block reader for the whole file.
pub fn open_list(path: &Path, options: &InputOptions) -> Result<(Vec<u8>, Blocks), InputError> {
    let file = storage::name(path);
    let mut source = Source::open(path, options)?;
    let head = source.head().map_err(|error| InputError::io(&file, &error))?;
    Ok((head, Blocks::of_stream(file, source.bytes)))
}

impl Source {
    pub fn open(path: &Path, options: &InputOptions) -> Result<Self, InputError> {
        Self::try_open(path, options).map_err(|error| InputError::at(path, &error))
    }

    /// Like [`Self::open`], for a caller that needs the kind of I/O error.
    pub fn try_open(path: &Path, options: &InputOptions) -> io::Result<Self> {
        storage::open_with(path, 0, &options.http_headers)
            .and_then(|(bytes, size)| Self::decode(bytes, size, options))
    }

    /// Wraps the stored `bytes` in the decompressors and the transcoder that they need.
    pub fn decode(bytes: Bytes, size: Option<u64>, options: &InputOptions) -> io::Result<Self> {
        let consumed = Arc::default();
        let bytes = Box::new(Counted(bytes, Arc::clone(&consumed)));
        let mut source = Self { bytes, size, verbatim: size.is_some(), consumed };
        let mut magic = source.peek(decode::MAGIC)?;
        for layer in 0.. {
            let Some(decompress) = decode::decompressor(&magic) else { break };
            if layer == 4 {
                return Err(io::Error::other(
                    "the file is compressed five times over; unpack it first",
                ));
            }
            source = Self { bytes: decompress(source.bytes)?, verbatim: false, ..source };
            magic = source.peek(decode::MAGIC)?;
        }
        let declared =
            if magic == b"<?xm" { decode::declared_encoding(&source.peek(256)?) } else { None };
        let named = options.encoding.as_deref().map(crate::options::encoding).transpose();
        let marked = encoding_rs::Encoding::for_bom(&magic).map(|(encoding, _)| encoding);
        let named =
            named.map_err(io::Error::other)?.or(declared).filter(|it| *it != encoding_rs::UTF_8);
        if let Some(encoding) = marked.or(named) {
            source =
                Self { bytes: decode::to_utf8(source.bytes, encoding), verbatim: false, ..source };
        }
        Ok(source)
    }

    /// Peeks at the first lines, for format detection. If they end in bare carriage returns, all
    /// carriage returns are read as line feeds from here on.
    pub fn head(&mut self) -> io::Result<Vec<u8>> {
        const HEAD: usize = 1 << 15;
        let mut head = self.peek(HEAD)?;
        if head.contains(&b'\r') && !head.contains(&b'\n') {
            let bytes = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
            let to_feeds = |text: &mut [u8]| {
                text.iter_mut().filter(|it| **it == b'\r').for_each(|it| *it = b'\n')
            };
            self.bytes = Box::new(decode::Mapped(bytes, to_feeds));
            self.verbatim = false;
            head = self.peek(HEAD)?;
        }
        if head.len() == HEAD
            && let Some(newline) = memchr::memrchr(b'\n', &head)
        {
            head.truncate(newline + 1);
        }
        Ok(head)
    }

    /// Peeks at the next `count` bytes, or at all remaining bytes if there are fewer.
    fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.bytes.by_ref().take(count as u64).read_to_end(&mut head)?;
        let rest = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
        self.bytes = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    /// Returns the byte stream. Unless the input is verbatim or small, a background thread reads
    /// and decodes it while the caller parses.
    pub fn into_bytes(self) -> Bytes {
        let is_small = self.size.is_some_and(|size| size < 1 << 18);
        if self.verbatim || is_small { self.bytes } else { Box::new(ahead::read_ahead(self.bytes)) }
    }
}

/// A reader that adds the number of bytes read to a shared counter.
pub(crate) struct Counted(pub Bytes, pub Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Ordering::Relaxed))
    }
}
