//! Turns the paths that the user gave into documents.
//!
//! Worker 0 plans and tells the others, so that all agree on names, formats and blank nodes.

use std::collections::{BTreeMap, HashMap};
use std::io::Cursor;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::catalogue::{Catalogue, Identifier, Purpose};
use crate::plan::{Document, Syntax};
use crate::source::Source;
use crate::syntax::blanks::Scope;
use crate::syntax::dialect::Dialect;
use crate::syntax::names::NameList;
use crate::syntax::nested::Nested;
use crate::syntax::ntriples::Shape;
use crate::syntax::{Rules, detect};
use crate::{Format, InputError, InputOptions, Plan, Role, expand_paths, storage};

/// Plans the epochs of one run.
pub struct Planner {
    pub(crate) options: InputOptions,
    pub(crate) weighted: bool,
    /// It lists files only in a run with saved state, which also has an identifier.
    pub catalogue: Catalogue,
    identifier: Option<Identifier>,
    crowded: bool,
    /// The number of each file whose blank nodes are its own, by its full name.
    suffixes: HashMap<String, u32>,
    /// The catalogue before the latest plan, and what that has overwritten among the suffixes.
    before: Option<Catalogue>,
    overwritten: Vec<(String, Option<u32>)>,
    /// The pipes of the current plan, which cannot be opened a second time, by document.
    pub(crate) pipes: BTreeMap<usize, Source>,
}

impl Planner {
    /// `more_to_add` says whether later epochs will add files. If `weighted`, a negative weight in
    /// an edge list is a fault.
    pub fn new(options: InputOptions, more_to_add: bool, weighted: bool) -> Self {
        let (catalogue, identifier, suffixes, before, overwritten, pipes) = Default::default();
        Self {
            options,
            weighted,
            catalogue,
            identifier,
            crowded: more_to_add,
            suffixes,
            before,
            overwritten,
            pipes,
        }
    }

    /// Goes on from the `catalogue` of the state in `folder`.
    pub fn resume(&mut self, folder: &Path, catalogue: Catalogue) {
        self.identifier = Some(Identifier::new(folder, &catalogue));
        self.suffixes = catalogue.suffixes();
        (self.catalogue, self.crowded) = (catalogue, true);
    }

    /// With saved state, a text that tells what the files of `input` hold. A pipe has none.
    pub fn content(&mut self, input: &Path) -> Result<Option<String>, InputError> {
        let Some(identifier) = &mut self.identifier else { return Ok(None) };
        let mut all = self.options.reading();
        for path in expand_paths(input, &mut Vec::new())? {
            let unreadable = |error| InputError::at(&path, &error);
            let is_file = || storage::stamp(&path).map(|stamp| stamp.is_some());
            if !(storage::is_folder(&path).map_err(unreadable)? || is_file().map_err(unreadable)?) {
                return Ok(None);
            }
            all += &identifier
                .identify(&path, Role::Add, &self.options)
                .map_err(unreadable)?
                .0
                .content;
        }
        Ok(Some(format!("{:032x}", xxhash_rust::xxh3::xxh3_128(all.as_bytes()))))
    }

    /// Opens each file to learn its format.
    pub fn plan(
        &mut self,
        inputs: &[(PathBuf, Role)],
        purpose: Purpose,
    ) -> Result<Plan, InputError> {
        let (mut plan, mut files) = (Plan::default(), Vec::new());
        self.pipes.clear();
        (self.before, self.overwritten) = (Some(self.catalogue.clone()), Vec::new());
        for (input, role) in inputs {
            files.extend(
                expand_paths(input, &mut plan.warnings)?.into_iter().map(|path| (path, *role)),
            );
        }
        self.crowded |= files.iter().filter(|(_, role)| *role == Role::Add).count() > 1;
        if purpose == Purpose::Release {
            self.catalogue.release();
            self.overwritten.extend(self.suffixes.drain().map(|(name, old)| (name, Some(old))));
        }
        // Two equal files of one epoch are two documents, so each entry answers for one.
        let mut earlier = std::mem::take(&mut self.catalogue.files);
        let are_several = files.len() > 1;
        for (path, role) in files {
            let unreadable = |error| InputError::at(&path, &error);
            let identifier = self.identifier.as_mut().filter(|_| role != Role::Remove);
            let identity = identifier.map(|it| it.identify(&path, role, &self.options));
            let (entry, piped) = identity.transpose().map_err(unreadable)?.unzip();
            let entered =
                self.catalogue.enter(entry, role, purpose, &mut earlier, &mut plan.warnings);
            let Some(number) = entered? else { continue };
            let mut document = self.document(&path, role, number);
            if role == Role::Vertices || !self.are_tables(&path) {
                if storage::url(&path).is_some() {
                    document.stamp = storage::stamp(&path).map_err(unreadable)?;
                }
                let source = match piped.flatten() {
                    Some(bytes) => Source::decode(bytes, None, &self.options),
                    None if are_several && storage::is_web(&path) => storage::fetch_whole(&path)
                        .and_then(|bytes| Source::decode(bytes, None, &self.options)),
                    None => Source::try_open(&path, &self.options),
                };
                self.describe(&mut document, source.map_err(unreadable)?, &mut plan)?;
            }
            if document.size.is_some() && !matches!(document.syntax, Syntax::Edges(_)) {
                let name = storage::full_name(&path);
                if document.rules.scope.own_labels {
                    self.overwritten.push((name.clone(), self.suffixes.insert(name, number)));
                } else if role == Role::Remove {
                    document.added_as = self.suffixes.get(&name).copied().unwrap_or(0);
                }
            }
            plan.documents.push(document);
        }
        self.catalogue.files.splice(..0, earlier);
        Ok(plan)
    }

    /// Forgets the files of the latest plan, whose epoch has failed.
    pub fn retreat(&mut self) {
        if let Some(catalogue) = self.before.take() {
            self.catalogue = catalogue;
        }
        for (name, old) in self.overwritten.drain(..).rev() {
            self.suffixes.remove(&name);
            self.suffixes.extend(old.map(|old| (name, old)));
        }
    }

    /// No other folder is left when paths have been expanded.
    fn are_tables(&self, path: &Path) -> bool {
        self.options.format == Some(Format::Tables) || storage::is_folder(path).unwrap_or(false)
    }

    fn describe(
        &mut self,
        document: &mut Document,
        mut source: Source,
        plan: &mut Plan,
    ) -> Result<(), InputError> {
        let (name, path) = (&document.name, &document.path);
        let (head, strict) =
            (source.head().map_err(|error| InputError::io(name, &error))?, self.options.strict);
        let format = || self.options.format.map_or_else(|| detect::format(path, &head, strict), Ok);
        document.syntax = match document.role {
            Role::Vertices => Syntax::Names(NameList::of(&head, self.catalogue.delimiter)),
            _ => match format().map_err(|problem| InputError::new(name, None, problem))? {
                Format::Edges => {
                    // Spark gives that name to the folder of the parts.
                    let is_csv = name.to_ascii_lowercase().contains(".csv");
                    let (dialect, guesses) =
                        Dialect::of(&head, is_csv.then_some(b',').or(self.catalogue.delimiter));
                    self.catalogue.delimiter.get_or_insert(dialect.delimiter);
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
        (document.size, document.seekable) = (source.size, source.verbatim);
        document.head = xxhash_rust::xxh3::xxh3_64(&head);
        if let Syntax::Nested(format) = document.syntax {
            document.seekable = false;
            document.prefixes =
                Nested::new(document, format, Box::new(Cursor::new(head)))?.leading_prefixes();
            let is_namesake = |it: &Document| it.name == document.name && it.path != document.path;
            if self.options.base.is_none() && plan.documents.iter().any(is_namesake) {
                plan.warnings.push(format!(
                    "{}: several inputs differ only behind this address, so equal relative IRIs in them are one; if they have any, save them as files",
                    document.name
                ));
            }
        }
        if source.size.is_none() {
            self.pipes.insert(plan.documents.len(), source);
        }
        Ok(())
    }

    /// A folder of tables, until it is described.
    fn document(&self, path: &Path, role: Role, number: u32) -> Document {
        let scope = match role {
            Role::Add => Scope {
                number,
                own_labels: !self.options.shared_blank_nodes,
                crowded: self.crowded,
                quoting: false,
            },
            _ => Scope::PRINTED,
        };
        let rules = Rules { base: base(path, &self.options), scope, strict: self.options.strict };
        Document {
            added_as: 0,
            name: storage::name(path),
            path: path.into(),
            role,
            syntax: Syntax::Tables,
            rules,
            size: None,
            seekable: false,
            head: 0,
            stamp: None,
            prefixes: Vec::new(),
        }
    }
}

/// The base for the relative IRIs of the file at `path`.
pub fn base(path: &Path, options: &InputOptions) -> String {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
    let escaped =
        |path: &Path| percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED).to_string();
    options.base.clone().unwrap_or_else(|| match storage::name(path) {
        url if storage::url(path).is_some() && oxiri::Iri::parse(&*url).is_ok() => url,
        _ if storage::is_standard(path) => "file:///dev/stdin".into(),
        _ => format!(
            "file://{}",
            escaped(&path.canonicalize().unwrap_or_else(|_| Path::new("/").join(path)))
        ),
    })
}
