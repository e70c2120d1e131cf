//! Writes the documents that a result has besides its rows, such as a report or a model.

use std::io::Write;
use std::path::PathBuf;

use tripletide_engine::WorkerContext;

use super::write_file;
use crate::Error;

/// The documents that options have named files for, each with its latest text.
pub struct Documents(Vec<Document>);

struct Document {
    name: &'static str,
    path: PathBuf,
    text: Option<String>,
}

impl Documents {
    pub fn new(files: &[(&'static str, PathBuf)]) -> Self {
        Self(
            files
                .iter()
                .map(|(name, path)| Document { name, path: path.clone(), text: None })
                .collect(),
        )
    }

    /// Keeps `text` as the document called `name`, if a file was requested for it.
    pub fn offer(&mut self, name: &str, text: &dyn Fn() -> String) {
        for document in self.0.iter_mut().filter(|document| document.name == name) {
            document.text = Some(text());
        }
    }

    /// Writes each document that has been offered to worker 0. All workers call this, and all learn of a
    /// failure.
    pub fn write(self, context: &WorkerContext) -> Result<(), Error> {
        let write = |Document { path, text, .. }| match text {
            Some(text) => write_file(Some(&path), |to| to.write_all(text.as_bytes())),
            None => Ok(()),
        };
        context.agree(self.0.into_iter().filter(|_| context.is_leader()).try_for_each(write))
    }
}
