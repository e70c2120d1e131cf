//! The documents of one epoch, and how they are divided among the workers.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::well_known;

use crate::syntax::Rules;
use crate::syntax::ntriples::Shape;
use crate::syntax::parts::{Division, Survey};
use crate::syntax::table::Table;
use crate::syntax::table::edges::Usage;
use crate::syntax::table::lists::List;
use crate::syntax::table::records::Types;
use crate::syntax::table::roles::Layout;
use crate::{Format, InputError, storage};

/// An uncompressed, line-based file of at least this size is split among the workers.
const DIVISIBLE_BYTES: u64 = 1 << 16;

/// What the statements of a file are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Triples to add.
    Add,
    /// Triples to remove.
    Remove,
    /// A list of vertices.
    Vertices,
}

/// How a document is parsed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Syntax {
    Lines(Shape),
    Nested(Format),
    Tables,
    Table(Table),
    /// A Matrix Market file, with its numbers of vertices and entries.
    Matrix(Table, [u64; 2]),
    Parquet(Layout),
    Names(List),
}

impl Syntax {
    pub fn has_edges(&self) -> bool {
        matches!(
            self,
            Self::Table(Table { layout: Layout::Edges(_), .. })
                | Self::Parquet(Layout::Edges(_))
                | Self::Matrix(..)
                | Self::Nested(Format::GraphMl)
        )
    }

    fn is_rdf(&self) -> bool {
        matches!(self, Self::Lines(_) | Self::Tables)
            || matches!(self, Self::Nested(format) if format.is_rdf())
    }
}

/// One input file or folder of tables, with everything a worker needs to read it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Document {
    #[serde(with = "os_path")]
    pub path: PathBuf,
    pub name: String,
    pub role: Role,
    pub syntax: Syntax,
    pub rules: Rules,
    /// `None` for a pipe, which only worker 0 can read.
    pub size: Option<u64>,
    /// Whether the file can be split into byte ranges that are read independently.
    pub seekable: bool,
    /// Whether this is a local, uncompressed Turtle file to add, which may be given a `division`.
    pub is_plain_turtle: bool,
    pub division: Division,
    /// A hash of the first lines, with which each host checks that it has the same file.
    pub head: u64,
    /// The [stamp](storage::stamp) of a file in an object store. Each range is a separate request,
    /// so the file could be replaced between them.
    pub stamp: Option<u64>,
    pub prefixes: Vec<(String, String)>,
    pub usage: Usage,
    /// Whether the document's triples are removed from every graph. This holds for a file to remove
    /// that is not a file of quads.
    pub removes_everywhere: bool,
    /// The prefix of the ids of the document's records.
    pub stem: String,
    /// For one part of a table of records, the types that fit each column across all parts.
    pub types: Vec<Types>,
    /// The roles given with `--columns`. In GraphML they name keys.
    pub columns: Vec<(String, String)>,
    /// The text of each JSON-LD context that has a local copy, by its URL.
    pub contexts: Vec<(String, String)>,
}

impl Document {
    /// The error for a file that differs from the one that was planned.
    pub fn differs(&self) -> InputError {
        let message = "the file has changed, or is not there and the same on every host; give all the same file, and run again";
        InputError::new(&self.name, None, message)
    }

    /// Fails if the file has been replaced in its object store since it was planned.
    pub fn check_stamp(&self) -> Result<(), InputError> {
        match self.stamp.map_or(Ok(None), |_| storage::stamp(&self.path)) {
            Ok(stamp) if stamp == self.stamp => Ok(()),
            Ok(_) => Err(self.differs()),
            Err(error) => Err(InputError::io(&self.name, &error)),
        }
    }
}

/// The documents of one epoch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    pub(crate) documents: Vec<Document>,
    /// Warnings about what was guessed or skipped.
    pub warnings: Vec<String>,
    /// The value of [`Planner::has_suffixes`](crate::Planner::has_suffixes) for this plan.
    pub has_suffixes: bool,
    /// Whether the documents are to be the whole graph.
    pub is_origin: bool,
    pub(crate) skips_literals: bool,
}

impl Plan {
    /// The prefixes that options may use: none if all inputs are edge lists.
    pub fn prefixes(&self) -> BTreeMap<String, String> {
        let is_plain =
            |it: &Document| it.syntax.has_edges() || matches!(it.syntax, Syntax::Names(_));
        if self.documents.is_empty() || !self.documents.iter().all(is_plain) {
            // If a prefix is declared more than once, the first declaration wins.
            let declared = self.documents.iter().flat_map(|document| &document.prefixes);
            well_known().chain(declared.rev().cloned()).collect()
        } else {
            BTreeMap::new()
        }
    }

    /// Whether the plan has edge tables and no RDF, so that a duplicate triple means a repeated
    /// row.
    pub fn has_only_tables(&self) -> bool {
        let mut syntaxes = self.documents.iter().map(|it| &it.syntax);
        syntaxes.clone().any(Syntax::has_edges) && !syntaxes.any(Syntax::is_rdf)
    }

    /// Whether the blank node labels of any document refer to nodes already in the graph.
    pub fn has_references(&self) -> bool {
        self.documents.iter().any(|it| it.role == Role::Remove && it.rules.scope.quoting)
    }

    /// The display name of the first document that is not a vertex list.
    pub fn first_name(&self) -> Option<&str> {
        self.documents.iter().find(|it| it.role != Role::Vertices).map(|it| &*it.name)
    }

    /// The total stored size of the documents in bytes, if all sizes are known.
    pub fn bytes(&self) -> Option<u64> {
        self.documents.iter().map(|document| document.size).sum()
    }

    /// Has literal objects [only hashed](tripletide_engine::runtime::Batch::unread), if all documents are RDF text.
    pub fn skip_literals(&mut self) {
        let is_text = |it: &Document| it.syntax.is_rdf() && !matches!(it.syntax, Syntax::Tables);
        self.skips_literals =
            self.documents.iter().all(|it| it.role == Role::Vertices || is_text(it));
    }

    /// The index and the size of each Turtle file that is too large for one of `workers`. There is none
    /// beside a pipe, since a wrong division has all inputs read again.
    fn turtle_to_divide(&self, workers: usize) -> impl Iterator<Item = (usize, u64)> {
        let fair =
            self.bytes().filter(|_| workers > 1).map_or(u64::MAX, |all| all / (2 * workers as u64));
        let large = move |(index, it): (usize, &Document)| {
            Some((
                index,
                it.size.filter(|&size| it.is_plain_turtle && size >= fair.max(DIVISIBLE_BYTES))?,
            ))
        };
        self.documents.iter().enumerate().filter_map(large)
    }

    /// Whether to [survey](Self::survey) the plan.
    pub fn has_turtle_to_divide(&self, workers: usize) -> bool {
        self.turtle_to_divide(workers).next().is_some()
    }

    /// Skims this worker's part of each Turtle file that is to be divided.
    pub fn survey(&self, worker: usize, workers: usize) -> Vec<Option<Survey>> {
        let survey = |(index, size): (usize, u64)| {
            Survey::of(&self.documents[index].path, cut(size, worker, workers), size)
        };
        self.turtle_to_divide(workers).map(survey).collect()
    }

    /// The plan with its Turtle files divided, given the `surveys` of all workers.
    pub fn divided(&self, surveys: &[Vec<Option<Survey>>]) -> Self {
        let mut plan = self.clone();
        for (number, (index, size)) in self.turtle_to_divide(surveys.len()).enumerate() {
            if let Some(all) =
                surveys.iter().map(|own| own[number].as_ref()).collect::<Option<Vec<_>>>()
            {
                plan.documents[index].division = Division::of(all.into_iter(), size);
                plan.documents[index].seekable = true;
            }
        }
        plan
    }

    /// The documents that `worker` reads, in order, each with a byte range. The worker reads the
    /// lines that start in that range.
    pub(crate) fn share(&self, worker: usize, workers: usize) -> Vec<(usize, Range<u64>)> {
        let mut share = Vec::new();
        let mut whole = Vec::new();
        for (index, document) in self.documents.iter().enumerate() {
            match document.size {
                _ if let Some(part) = document.division.parts.get(worker) => {
                    share.extend((!part.range.is_empty()).then(|| (index, part.range.clone())));
                }
                Some(size) if document.seekable && size >= DIVISIBLE_BYTES => {
                    share.push((index, cut(size, worker, workers)));
                }
                size => whole.push((size, index)),
            }
        }
        // Assign the unsplit files largest first, each to the least loaded worker.
        whole.sort_by_key(|&(size, index)| (std::cmp::Reverse(size), index));
        let mut loads = vec![0; workers];
        for (size, index) in whole {
            let least = size.and_then(|_| (0..workers).min_by_key(|&w| loads[w])).unwrap_or(0);
            loads[least] += size.unwrap_or(0) + 1;
            if least == worker {
                share.push((index, 0..size.unwrap_or(u64::MAX)));
            }
        }
        share.sort_by_key(|(index, _)| *index);
        share
    }
}

/// The bytes of `worker`, if `size` bytes are divided evenly.
fn cut(size: u64, worker: usize, workers: usize) -> Range<u64> {
    let start = |worker: usize| (u128::from(size) * worker as u128 / workers as u128) as u64;
    start(worker)..start(worker + 1)
}

/// Serialises a path as an `OsString`, because Serde rejects a `Path` that is not UTF-8.
mod os_path {
    use std::ffi::OsString;
    use std::path::{Path, PathBuf};

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        path.as_os_str().serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
        OsString::deserialize(deserializer).map(PathBuf::from)
    }
}
