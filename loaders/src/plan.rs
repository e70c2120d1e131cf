//! Turns the paths that the user gave into documents, and divides those among the workers.
//!
//! Worker 0 plans and tells the others, so that all agree on names, formats and blank nodes.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::ops::Range;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde::{Deserialize, Serialize};

use crate::source::Source;
use crate::syntax::blanks::Scope;
use crate::syntax::dialect::Dialect;
use crate::syntax::names::NameList;
use crate::syntax::nested::Nested;
use crate::syntax::ntriples::Shape;
use crate::syntax::{Rules, detect};
use crate::{Format, InputError, InputOptions, expand_paths, prefixes, storage};

/// A plain file of lines is divided among the workers from this size on.
const DIVISIBLE_BYTES: u64 = 1 << 16;

/// What the statements of a file are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Triples to add.
    Add,
    /// Triples to remove, whose blank nodes are named as they print.
    Remove,
    /// A list of vertices.
    Vertices,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Syntax {
    Lines(Shape),
    Nested(Format),
    Tables,
    Edges(Dialect),
    Names(NameList),
}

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
    pub seekable: bool,
    /// A hash of its first lines, by which a host knows that it has the same file.
    pub head: u64,
    prefixes: Vec<(String, String)>,
}

/// The documents of one epoch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    pub(crate) documents: Vec<Document>,
    /// What was guessed or passed over.
    pub warnings: Vec<String>,
}

impl Plan {
    /// The prefixes that options may use: none if all inputs are edge lists.
    pub fn prefixes(&self) -> BTreeMap<String, String> {
        let is_rdf =
            |document: &Document| !matches!(document.syntax, Syntax::Edges(_) | Syntax::Names(_));
        if self.documents.is_empty() || self.documents.iter().any(is_rdf) {
            prefixes::table(self.documents.iter().flat_map(|document| &document.prefixes))
        } else {
            BTreeMap::new()
        }
    }

    /// The stored bytes of all documents, if each has a size.
    pub fn bytes(&self) -> Option<u64> {
        self.documents.iter().map(|document| document.size).sum()
    }

    /// The documents that `worker` reads, in order, each with the range in which its lines start.
    pub(crate) fn share(&self, worker: usize, workers: usize) -> Vec<(usize, Range<u64>)> {
        let (mut share, mut whole) = (Vec::new(), Vec::new());
        for (index, document) in self.documents.iter().enumerate() {
            match document.size {
                Some(size) if document.seekable && size >= DIVISIBLE_BYTES => {
                    let cut = |worker: usize| {
                        (u128::from(size) * worker as u128 / workers as u128) as u64
                    };
                    share.push((index, cut(worker)..cut(worker + 1)));
                }
                size => whole.push((size, index)),
            }
        }
        // The largest first, each to the worker that has least.
        whole.sort_by_key(|&(size, index)| (std::cmp::Reverse(size), index));
        let mut loads = vec![0; workers];
        for (size, index) in whole {
            let least = size.and_then(|_| (0..workers).min_by_key(|&w| loads[w])).unwrap_or(0);
            loads[least] += size.unwrap_or(0) + 1;
            share.extend((least == worker).then_some((index, 0..size.unwrap_or(u64::MAX))));
        }
        share.sort_by_key(|(index, _)| *index);
        share
    }
}

/// Plans the epochs of one run.
pub struct Planner {
    pub(crate) options: InputOptions,
    pub(crate) weighted: bool,
    documents: u32,
    crowded: bool,
    /// That of the first edge list, which later ones most likely share.
    delimiter: Option<u8>,
    /// The pipes of the current plan, which cannot be opened a second time, by document.
    pub(crate) pipes: BTreeMap<usize, Source>,
}

impl Planner {
    /// `more_to_add` says whether later epochs will add files. If `weighted`, a negative weight in
    /// an edge list is a fault.
    pub fn new(options: InputOptions, more_to_add: bool, weighted: bool) -> Self {
        Self {
            options,
            weighted,
            documents: 0,
            delimiter: None,
            crowded: more_to_add,
            pipes: BTreeMap::new(),
        }
    }

    /// Opens each file to learn its format.
    pub fn plan(&mut self, inputs: &[(PathBuf, Role)]) -> Result<Plan, InputError> {
        let (mut plan, mut files) = (Plan::default(), Vec::new());
        self.pipes.clear();
        for (input, role) in inputs {
            files.extend(
                expand_paths(input, &mut plan.warnings)?.into_iter().map(|path| (path, *role)),
            );
        }
        self.crowded |= files.iter().filter(|(_, role)| *role == Role::Add).count() > 1;
        for (path, role) in files {
            let document = match role != Role::Vertices && self.are_tables(&path) {
                true => self.document(path, role, Syntax::Tables),
                false => self.describe(path, role, &mut plan)?,
            };
            plan.documents.push(document);
        }
        Ok(plan)
    }

    /// No other folder is left when paths have been expanded.
    fn are_tables(&self, path: &Path) -> bool {
        self.options.format == Some(Format::Tables) || storage::is_folder(path).unwrap_or(false)
    }

    fn describe(
        &mut self,
        path: PathBuf,
        role: Role,
        plan: &mut Plan,
    ) -> Result<Document, InputError> {
        let (name, mut source) = (storage::name(&path), Source::open(&path, &self.options)?);
        let (head, strict) =
            (source.head().map_err(|error| InputError::io(&name, &error))?, self.options.strict);
        let format =
            || self.options.format.map_or_else(|| detect::format(&path, &head, strict), Ok);
        let syntax = match role {
            Role::Vertices => Syntax::Names(NameList::of(&head, self.delimiter)),
            _ => match format().map_err(|problem| InputError::new(&name, None, problem))? {
                Format::Edges => {
                    let is_csv = name.to_ascii_lowercase().contains(".csv");
                    let (dialect, guesses) =
                        Dialect::of(&head, is_csv.then_some(b',').or(self.delimiter));
                    self.delimiter.get_or_insert(dialect.delimiter);
                    plan.warnings.extend(guesses.iter().map(|guess| format!("{name}: {guess}")));
                    Syntax::Edges(dialect)
                }
                Format::NTriples if !strict && detect::line_shape(&head) == Some(Shape::Bare) => {
                    Syntax::Lines(Shape::Bare)
                }
                Format::NTriples => Syntax::Lines(Shape::Triple),
                Format::NQuads => Syntax::Lines(Shape::Quad),
                format => Syntax::Nested(format),
            },
        };
        let mut document = self.document(path, role, syntax);
        (document.size, document.seekable) = (source.size, source.verbatim);
        document.head = xxhash_rust::xxh3::xxh3_64(&head);
        if let Syntax::Nested(format) = document.syntax {
            document.seekable = false;
            document.prefixes =
                Nested::new(&document, format, Box::new(Cursor::new(head)))?.leading_prefixes();
        }
        if source.size.is_none() {
            self.pipes.insert(plan.documents.len(), source);
        }
        Ok(document)
    }

    fn document(&mut self, path: PathBuf, role: Role, syntax: Syntax) -> Document {
        self.documents += u32::from(role == Role::Add);
        let scope = match role {
            Role::Add => Scope {
                number: self.documents,
                own_labels: !self.options.shared_blank_nodes,
                crowded: self.crowded,
                quoting: false,
            },
            _ => Scope::PRINTED,
        };
        let rules = Rules { base: base(&path, &self.options), scope, strict: self.options.strict };
        Document {
            name: storage::name(&path),
            path,
            role,
            syntax,
            rules,
            size: None,
            seekable: false,
            head: 0,
            prefixes: Vec::new(),
        }
    }
}

/// The base for the relative IRIs of the file at `path`.
fn base(path: &Path, options: &InputOptions) -> String {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
    let escaped =
        |path: &Path| percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED).to_string();
    options.base.clone().unwrap_or_else(|| match storage::name(path) {
        url if storage::url(path).is_some() && oxiri::Iri::parse(&*url).is_ok() => url,
        _ if storage::is_stdin(path) => "file:///dev/stdin".into(),
        _ => format!(
            "file://{}",
            escaped(&path.canonicalize().unwrap_or_else(|_| Path::new("/").join(path)))
        ),
    })
}

/// Serde refuses a path that is not UTF-8, but not such an `OsString`.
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
