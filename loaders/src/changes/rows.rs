//! The rows of a patch as they arrive, from a file or a pipe.

use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::source::{Blocks, Source};
use crate::{InputError, InputOptions, storage};

/// At least so many bytes before a spot are compared.
const LEAD: usize = 1 << 12;

/// The end of a row in a file that is not packed, from which reading can go on at once.
#[derive(Clone, Default)]
pub struct Spot {
    offset: u64,
    line: u64,
    /// The last bytes that were read before it.
    lead: Vec<u8>,
}

impl Spot {
    /// Whether the file at `path` has the same bytes before it, and so has only grown.
    pub fn is_in(&self, path: &Path) -> bool {
        let (start, mut found) = (self.offset - self.lead.len() as u64, vec![0; self.lead.len()]);
        let read =
            storage::open(path, start).and_then(|(mut bytes, _)| bytes.read_exact(&mut found));
        read.is_ok() && found == self.lead
    }

    /// Moves behind `text`, which has so many `rows`.
    fn pass(&mut self, text: &[u8], rows: u64) {
        (self.offset, self.line) = (self.offset + text.len() as u64, self.line + rows);
        if self.lead.len() + text.len() > 2 * LEAD {
            let kept = LEAD.saturating_sub(text.len());
            self.lead.drain(..self.lead.len() - kept);
        }
        self.lead.extend_from_slice(&text[text.len().saturating_sub(2 * LEAD)..]);
    }
}

pub enum Arrival {
    Row,
    /// Nothing more has come so far.
    Pause,
    End,
}

enum Supply {
    File(Blocks),
    /// A thread waits for the pipe. While `keeps` holds, its blocks are kept, to be read again.
    Pipe {
        blocks: Receiver<Result<Vec<u8>, InputError>>,
        block: Vec<u8>,
        kept: VecDeque<Vec<u8>>,
        keeps: bool,
    },
}

pub struct Rows {
    pub name: String,
    /// How long this has waited for a pipe.
    pub waited: Duration,
    path: PathBuf,
    options: InputOptions,
    supply: Supply,
    is_verbatim: bool,
    /// The current row is `start..end` of the supply's block, and `passed` is the end of the one before.
    start: usize,
    end: usize,
    passed: Spot,
}

impl Rows {
    pub fn open(
        path: &Path,
        options: &InputOptions,
        from: Option<Spot>,
    ) -> Result<Self, InputError> {
        let name = storage::name(path);
        let unreadable = |error| InputError::io(&name, &error);
        let (supply, is_verbatim) = match &from {
            Some(spot) => (
                Supply::File(Blocks::of_range(path, spot.offset..u64::MAX).map_err(unreadable)?),
                true,
            ),
            None if storage::stamp(path).map_err(unreadable)?.is_some() => {
                let source = Source::open(path, options)?;
                let is_verbatim = source.verbatim;
                let blocks = match is_verbatim {
                    true => Blocks::of_file(path, source.bytes),
                    false => Blocks::of_stream(name.clone(), source.into_bytes()),
                };
                (Supply::File(blocks), is_verbatim)
            }
            None => {
                let blocks = pump(path.into(), options.clone());
                (
                    Supply::Pipe { blocks, block: Vec::new(), kept: VecDeque::new(), keeps: true },
                    false,
                )
            }
        };
        let mut passed = from.unwrap_or_default();
        if let Supply::File(blocks) = &supply
            && blocks.offset() > passed.offset
        {
            // The last row has got its end since.
            passed.pass(b"\n", 0);
            passed.offset = blocks.offset();
        }
        let (path, options, (start, end, waited)) =
            (path.into(), options.clone(), Default::default());
        Ok(Self { name, waited, path, options, supply, is_verbatim, start, end, passed })
    }

    /// Makes the next row the current one, unless there is one. It waits for a pipe until `deadline`.
    pub fn fetch(&mut self, deadline: Instant) -> Result<Arrival, InputError> {
        if self.rest().is_empty() {
            let has_block = match &mut self.supply {
                Supply::File(blocks) => {
                    self.start = 0;
                    blocks.advance()?
                }
                Supply::Pipe { blocks, block, kept, keeps } => {
                    let now = Instant::now();
                    let received = match kept.pop_front_if(|_| !*keeps) {
                        Some(again) => Ok(Ok(again)),
                        None => blocks.recv_timeout(deadline.saturating_duration_since(now)),
                    };
                    self.waited += now.elapsed();
                    if matches!(received, Err(RecvTimeoutError::Timeout)) {
                        return Ok(Arrival::Pause);
                    }
                    (*block, self.start) = (received.ok().transpose()?.unwrap_or_default(), 0);
                    kept.extend((*keeps && !block.is_empty()).then(|| block.clone()));
                    !block.is_empty()
                }
            };
            if !has_block {
                return Ok(Arrival::End);
            }
        }
        let rest = self.rest();
        self.end = self.start + memchr::memchr(b'\n', rest).map_or(rest.len(), |length| length + 1);
        Ok(Arrival::Row)
    }

    /// The current row, with its line end if it has one.
    pub fn row(&self) -> &[u8] {
        &self.rest()[..self.end - self.start]
    }

    /// The rows that have arrived, from the current one on.
    pub fn rest(&self) -> &[u8] {
        match &self.supply {
            Supply::File(blocks) => &blocks.block()[self.start..],
            Supply::Pipe { block, .. } => &block[self.start..],
        }
    }

    /// The number of the current row's line.
    pub fn line(&self) -> u64 {
        self.passed.line + 1
    }

    /// Is done with the current row.
    pub fn pass(&mut self) {
        self.pass_run(self.row().len(), 1);
    }

    /// Is done with so many bytes and rows of the [rest](Self::rest).
    pub fn pass_run(&mut self, length: usize, rows: u64) {
        let mut passed = std::mem::take(&mut self.passed);
        passed.pass(&self.rest()[..length], rows);
        self.passed = passed;
        self.start += length;
        self.end = self.start;
    }

    pub fn spot(&self) -> Option<Spot> {
        self.is_verbatim.then(|| self.passed.clone())
    }

    /// Says that the rows so far will not be read again.
    pub fn let_go(&mut self) {
        if let Supply::Pipe { kept, keeps, .. } = &mut self.supply {
            (*kept, *keeps) = Default::default();
        }
    }

    /// Goes back to the first row, for the only time.
    pub fn rewind(&mut self) -> Result<(), InputError> {
        match &mut self.supply {
            Supply::Pipe { keeps, block, .. } => {
                (*keeps, *block, self.start, self.end, self.passed) = Default::default();
            }
            Supply::File(_) => *self = Self::open(&self.path, &self.options, None)?,
        }
        Ok(())
    }
}

fn pump(path: PathBuf, options: InputOptions) -> Receiver<Result<Vec<u8>, InputError>> {
    let (sender, blocks) = mpsc::sync_channel(16);
    std::thread::spawn(move || {
        let pass_on = || {
            let bytes = Source::open(&path, &options)?.bytes;
            let mut blocks = Blocks::of_stream(storage::name(&path), bytes);
            while blocks.advance()? && sender.send(Ok(blocks.block().to_vec())).is_ok() {}
            Ok(())
        };
        pass_on().unwrap_or_else(|error| drop(sender.send(Err(error))));
    });
    blocks
}
