//! Why an input cannot be read.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

/// A fault in an input, with its place and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub struct InputError {
    file: String,
    line: Option<u64>,
    message: String,
}

impl InputError {
    #[doc(hidden)]
    pub fn new(file: &str, line: Option<u64>, message: impl Into<String>) -> Self {
        Self { file: file.to_owned(), line, message: message.into() }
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
        Self::new(file, None, message)
    }

    /// Whether the input may only be unfinished. Only the start of a message is sure not to quote it.
    pub(crate) fn is_truncation(&self) -> bool {
        let starts = ["the file is truncated", "the file may be truncated", "the file ends inside"];
        starts.iter().any(|start| self.message.starts_with(start))
    }

    /// The input, as the user named it.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line of the fault, counted from 1.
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

/// The first of `warnings` for each file and message, as the workers that share a file repeat them.
pub fn first_of_each(warnings: &[InputError]) -> impl Iterator<Item = String> {
    let mut seen = std::collections::HashSet::new();
    warnings.iter().filter(move |it| seen.insert((&it.file, &it.message))).map(ToString::to_string)
}

pub(crate) const UNENDED: &str =
    "the file may be truncated, as its last line is broken and has no end";

pub(crate) const NOT_UTF8: &str = "the text is not UTF-8, or not in the encoding that is named; give the right one, as in `--encoding latin1`";

/// A piece of the input that is short and safe enough to show on a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    const LIMIT: usize = 200;
    let shown = text.chars().take(LIMIT).map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(LIMIT).map(|_| '…')).collect()
}
