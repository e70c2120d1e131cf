//! What an analysis has printed, in the folder of a saved state. `docs/state.md` describes the format.
//!
//! An epoch's changes are logged before they are printed, and marked once they have arrived. So after
//! a kill the next run can print the unmarked epochs again, exactly as they were.

use std::io;

use serde::{Deserialize, Serialize};
use tripletide_engine::runtime::RecordLog;

use super::rows::Changes;

/// The log is compacted when it exceeds three times its first epoch by this many bytes.
const SLACK_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
enum Record {
    /// The names of the columns. It comes first.
    Columns(Vec<String>),
    /// The changes of this epoch follow in the same record.
    Epoch(u64),
    /// All epochs have arrived, except this many of the last that have changes.
    Delivered(usize),
}

/// The content of a log.
#[derive(Default)]
pub struct Printed {
    pub columns: Vec<String>,
    /// The last epoch in the log.
    pub epoch: Option<u64>,
    /// The changes of the epochs that have arrived. The first has no retraction.
    delivered: Vec<Changes>,
    /// The epochs with changes that may not have arrived.
    pub undelivered: Vec<(u64, Changes)>,
}

impl Printed {
    /// The rows that all epochs add up to.
    pub fn take_rows(&mut self) -> Changes {
        let undelivered = self.undelivered.iter().map(|(_, changes)| changes.clone());
        let mut epochs = self.delivered.drain(..).chain(undelivered);
        let mut rows = epochs.next().unwrap_or_default();
        rows.apply(&Changes::net(Vec::from_iter(epochs).iter().flat_map(Changes::iter)));
        rows
    }

    fn deliver_all_but(&mut self, last: usize) {
        let arrived = self.undelivered.drain(..self.undelivered.len().saturating_sub(last));
        self.delivered.extend(arrived.map(|(_, changes)| changes));
    }
}

pub struct PrintLog {
    file: RecordLog,
    /// The size of the first epoch, which has all rows, and that of all records.
    base_bytes: Option<usize>,
    bytes: usize,
}

impl PrintLog {
    pub fn new(file: RecordLog) -> Self {
        Self { file, base_bytes: None, bytes: 0 }
    }

    /// A message for the `error` of another method.
    pub fn explain(&self, error: &io::Error) -> String {
        let remedy = if error.kind() == io::ErrorKind::InvalidData {
            "delete it to print all rows again"
        } else {
            "fix that, and run again"
        };
        format!(
            "cannot use {}, the record of the changes that were printed: {error}; {remedy}",
            self.file.path().display()
        )
    }

    pub fn read(&mut self) -> io::Result<Printed> {
        let mut printed = Printed::default();
        let Self { file, base_bytes, bytes } = self;
        *base_bytes = None;
        *bytes = 0;
        file.read(|mut record| {
            *bytes += 16 + record.len();
            let (head, rest) = postcard::take_from_bytes(&record)
                .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?;
            match head {
                Record::Columns(names) => printed.columns = names,
                Record::Delivered(last) => printed.deliver_all_but(last),
                Record::Epoch(epoch) => {
                    printed.epoch = Some(epoch);
                    base_bytes.get_or_insert(rest.len());
                    if !rest.is_empty() {
                        record.drain(..record.len() - rest.len());
                        printed.undelivered.push((epoch, Changes(record)));
                    }
                }
            }
            Ok(())
        })?;
        Ok(printed)
    }

    /// Empties the log, for a result with these columns.
    pub fn start(&mut self, columns: &[String]) -> io::Result<()> {
        self.base_bytes = None;
        self.bytes = 0;
        self.file.rewrite(|file| append(file, &Record::Columns(columns.into()), &[]).map(drop))
    }

    /// Logs an epoch. With `is_durable`, its changes survive a power cut.
    pub fn append(&mut self, epoch: u64, changes: &Changes, is_durable: bool) -> io::Result<()> {
        self.base_bytes.get_or_insert(changes.0.len());
        self.bytes += append(&mut self.file, &Record::Epoch(epoch), &changes.0)?;
        if is_durable && !changes.is_empty() { self.file.sync() } else { Ok(()) }
    }

    /// Marks all epochs as delivered, except the `last` ones that have changes.
    pub fn deliver_all_but(&mut self, last: usize) -> io::Result<()> {
        self.bytes += append(&mut self.file, &Record::Delivered(last), &[])?;
        if last > 0 || self.bytes <= 3 * self.base_bytes.unwrap_or(0) + SLACK_BYTES {
            return Ok(());
        }
        let mut printed = self.read()?;
        let rows = printed.take_rows();
        self.base_bytes = Some(rows.0.len());
        self.bytes = rows.0.len();
        self.file.rewrite(|file| {
            append(file, &Record::Columns(printed.columns), &[])?;
            append(file, &Record::Epoch(printed.epoch.unwrap_or(0)), &rows.0)?;
            append(file, &Record::Delivered(0), &[]).map(drop)
        })
    }
}

/// Returns the size of the record.
fn append(file: &mut RecordLog, head: &Record, rest: &[u8]) -> io::Result<usize> {
    let mut record = postcard::to_stdvec(head).map_err(io::Error::other)?;
    record.extend_from_slice(rest);
    file.append(&record).map(|()| 16 + record.len())
}
