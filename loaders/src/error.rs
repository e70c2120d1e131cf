//! Why an input cannot be read.

use std::path::Path;
use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::storage;

/// An error in an input, with its location and a suggested remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub struct InputError {
    file: String,
    line: Option<u64>,
    message: String,
    is_truncation: bool,
    is_misfit: bool,
}

impl InputError {
    #[doc(hidden)]
    pub fn new(file: &str, line: Option<u64>, message: impl Into<String>) -> Self {
        Self {
            file: file.to_owned(),
            line,
            message: storage::without_passwords(&message.into()),
            is_truncation: false,
            is_misfit: false,
        }
    }

    pub(crate) fn io(file: &str, error: &io::Error) -> Self {
        let message = match error.kind() {
            io::ErrorKind::UnexpectedEof => "the file is truncated; fetch or copy it again".into(),
            io::ErrorKind::NotFound => "no such file or folder; check the path".into(),
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                format!("the file is damaged ({error}); fetch or copy it again")
            }
            io::ErrorKind::Other => error.to_string(),
            _ => format!("cannot read it: {error}"),
        };
        let is_truncation = error.kind() == io::ErrorKind::UnexpectedEof;
        Self { is_truncation, ..Self::new(file, None, message) }
    }

    /// The error of a worker whose part of a Turtle file does not fit the next part.
    pub(crate) fn misfit(file: &str) -> Self {
        Self {
            is_misfit: true,
            ..Self::new(file, None, "the file cannot be divided among the workers")
        }
    }

    /// Whether the inputs can be read if they are not divided.
    #[doc(hidden)]
    pub fn is_misfit(&self) -> bool {
        self.is_misfit
    }

    /// Like [`Self::io`], for the file at `path`.
    pub(crate) fn at(path: &Path, error: &io::Error) -> Self {
        Self::io(&storage::name(path), error)
    }

    /// The error for a broken last line that has no line ending, which suggests truncation.
    pub(crate) fn unended(file: &str, line: Option<u64>, message: &str) -> Self {
        let message = format!(
            "the file may be truncated, as its last line is broken and has no end: {message}"
        );
        Self { is_truncation: true, ..Self::new(file, line, message) }
    }

    /// Attaches `line`, unless the error already has a line or is a truncation of the whole file.
    pub(crate) fn on_line(self, line: u64) -> Self {
        Self { line: self.line.or((!self.is_truncation).then_some(line)), ..self }
    }

    /// Whether the cause may just be that the input is not completely written yet.
    pub(crate) fn is_truncation(&self) -> bool {
        self.is_truncation
    }

    /// The input, as the user named it.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line of the error, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

/// Keeps the first of `warnings` for each file and message. Workers that share a file report the
/// same warnings.
pub fn first_of_each(warnings: &[InputError]) -> impl Iterator<Item = String> {
    let mut seen = std::collections::HashSet::new();
    warnings.iter().filter(move |it| seen.insert((&it.file, &it.message))).map(ToString::to_string)
}

pub(crate) const NOT_UTF8: &str = "the text is not UTF-8, or not in the encoding that is named; save it as UTF-8, or give the right one, as in `--encoding latin1`";

/// A piece of the input that is short and safe enough to show on a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    const LIMIT: usize = 200;
    let shown = text.chars().take(LIMIT).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(LIMIT).map(|_| '…')).collect()
}
