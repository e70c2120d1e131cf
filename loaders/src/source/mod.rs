//! From a path to UTF-8 bytes, whatever the compression and the byte-order mark.

mod ahead;
mod blocks;

pub use blocks::Blocks;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::InputError;

pub type Bytes = Box<dyn Read + Send>;

/// An open input.
pub struct Source {
    pub bytes: Bytes,
    /// The size on disk, if this is a regular file, which can be opened again.
    pub size: Option<u64>,
    /// Whether `bytes` are those of the file, so that a reader can seek in it.
    pub verbatim: bool,
}

const OTHER_COMPRESSIONS: [(&[u8], &str); 4] = [
    (b"\xFD7zXZ\0", "xz -dc"),
    (b"\x28\xB5\x2F\xFD", "zstd -dc"),
    (b"PK\x03\x04", "unzip -p"),
    (b"\x04\x22\x4D\x18", "lz4 -dc"),
];

/// What messages call the input at `path`.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// The text of a small file, such as a config.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    const MOST: u64 = 1 << 24;
    let (file, mut source, mut bytes) = (name(path), Source::open(path)?, Vec::new());
    let read = source.head().and_then(|_| source.bytes.take(MOST).read_to_end(&mut bytes));
    if read.map_err(|error| InputError::io(&file, &error))? as u64 == MOST {
        return Err(InputError::new(&file, None, "the file is over 16 MiB; check the path"));
    }
    String::from_utf8(bytes).map_err(|error| {
        let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = memchr::memchr_iter(b'\n', before).count() as u64 + 1;
        InputError::new(&file, Some(line), crate::error::NOT_UTF8)
    })
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        Self::decode(path).map_err(|error| match error.kind() {
            io::ErrorKind::Unsupported => InputError::new(&name(path), None, error.to_string()),
            _ => InputError::io(&name(path), &error),
        })
    }

    fn decode(path: &Path) -> io::Result<Self> {
        let mut source = if is_stdin(path) {
            Self { bytes: Box::new(io::stdin()), size: None, verbatim: false }
        } else {
            let file = File::open(path)?;
            let size =
                Some(file.metadata()?).filter(|about| about.is_file()).map(|about| about.len());
            Self { bytes: Box::new(file), size, verbatim: size.is_some() }
        };
        let mut magic = source.peek(4)?;
        while magic.starts_with(b"\x1F\x8B") {
            source = source.through(|bytes| Box::new(MultiGzDecoder::new(bytes)));
            magic = source.peek(4)?;
        }
        let is_bzip2 = matches!(magic[..], [b'B', b'Z', b'h', b'1'..=b'9']);
        let other = OTHER_COMPRESSIONS.iter().find(|(start, _)| magic == start[..4]);
        if let Some(command) = other.map(|other| other.1).or(is_bzip2.then_some("bzip2 -dc")) {
            let remedy = format!(
                "of compressed files only gzip is read; pipe this one in: `{command} FILE | tripletide ... -`"
            );
            return Err(io::Error::new(io::ErrorKind::Unsupported, remedy));
        }
        if magic.starts_with(b"\xEF\xBB\xBF") {
            source.bytes.read_exact(&mut [0; 3])?;
            source.verbatim = false;
        } else if magic.starts_with(b"\xFF\xFE") || magic.starts_with(b"\xFE\xFF") {
            source = source.through(|bytes| Box::new(DecodeReaderBytesBuilder::new().build(bytes)));
        }
        Ok(source)
    }

    /// The first lines, from which the format is told. They will be read again. If they end in bare
    /// carriage returns, those are read as line feeds from here on.
    pub fn head(&mut self) -> io::Result<Vec<u8>> {
        const HEAD: usize = 1 << 15;
        let mut head = self.peek(HEAD)?;
        if head.contains(&b'\r') && !head.contains(&b'\n') {
            let bytes = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
            (self.bytes, self.verbatim) = (Box::new(CarriageReturns(bytes)), false);
            head = self.peek(HEAD)?;
        }
        if head.len() == HEAD
            && let Some(newline) = memchr::memrchr(b'\n', &head)
        {
            head.truncate(newline + 1);
        }
        Ok(head)
    }

    /// The next `count` bytes, or all if there are fewer.
    fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.bytes.by_ref().take(count as u64).read_to_end(&mut head)?;
        let rest = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
        self.bytes = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    /// The bytes. If they take work to get, a thread of its own does that while the caller parses.
    pub fn into_bytes(self) -> Bytes {
        let is_small = self.size.is_some_and(|size| size < 1 << 18);
        if self.verbatim || is_small { self.bytes } else { Box::new(ahead::read_ahead(self.bytes)) }
    }

    fn through(self, decoder: impl FnOnce(Bytes) -> Bytes) -> Self {
        Self { bytes: decoder(self.bytes), size: self.size, verbatim: false }
    }
}

struct CarriageReturns(Bytes);

impl Read for CarriageReturns {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        buffer[..count].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(count)
    }
}
