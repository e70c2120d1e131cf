//! Turns the paths that the user gave into documents.
//!
//! Worker 0 plans and tells the others, so that all agree on names, formats and blank nodes.

use std::collections::HashMap;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::catalogue::{Catalogue, Origin, Scoped};
use crate::identity::{Identity, Index, Input, Start, are_tables};
use crate::plan::{Document, Syntax};
use crate::reader::Findings;
use crate::syntax::blanks::Scope;
use crate::syntax::nested::Nested;
use crate::syntax::ntriples::Shape;
use crate::syntax::table::edges::Usage;
use crate::syntax::table::lists::{Kind, List};
use crate::syntax::table::parquet::Parquet;

use crate::syntax::table::{Table, matrix_market, records, union};
use crate::syntax::{Rules, detect};
use crate::{
    Format, InputError, InputOptions, Plan, Repeats, Role, expand_paths, read_text, storage,
};

/// How the files of an epoch relate to the graph.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Purpose {
    /// The files become the whole graph, and document numbers restart at 1.
    #[default]
    Origin,
    /// The files change the graph. A document that was loaded before keeps its blank nodes.
    Change,
}

/// How long documents must be remembered, so that they are recognised if given again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Retention {
    /// No file follows the first epoch.
    None,
    /// Later epochs may remove files.
    Removals,
    /// Later epochs may add files too.
    Additions,
    /// Later runs on the saved state may give any of the files again.
    State,
}

/// Plans the epochs of one run.
pub struct Planner {
    pub(crate) options: InputOptions,
    weighted: bool,
    /// The documents of the plans that have been [concluded](Self::conclude).
    pub catalogue: Catalogue,
    memory: Retention,
    /// Whether the run has, or may later have, more than one document to add.
    multi_document: bool,
    pub(crate) draft: Draft,
}

/// The latest plan. It enters the catalogue only after its files have been read.
#[derive(Default)]
pub(crate) struct Draft {
    purpose: Purpose,
    documents: u32,
    has_edge_tables: bool,
    pub files: Vec<Planned>,
}

/// One file of a [`Draft`].
pub(crate) struct Planned {
    pub input: Input,
    role: Role,
    scope: Scope,
    /// Whether no earlier file had the same content.
    is_new: bool,
}

impl Planner {
    /// Creates a planner. If `weighted` is set, a negative weight in an edge list is an error.
    pub fn new(options: InputOptions, memory: Retention, weighted: bool) -> Self {
        Self {
            options,
            weighted,
            catalogue: Default::default(),
            memory,
            multi_document: memory >= Retention::Additions,
            draft: Default::default(),
        }
    }

    /// Sets the roles of the columns of the tables that are planned from now on.
    pub fn set_columns(&mut self, columns: &[(String, String)]) {
        self.options.columns = columns.into();
    }

    /// Whether blank node labels get a suffix that identifies their document.
    pub fn has_suffixes(&self) -> bool {
        self.multi_document && !self.options.shared_blank_nodes
    }

    /// Records that a patch has used blank node labels, so that no later document reuses them.
    pub fn reserve_labels(&mut self) {
        self.catalogue.documents = self.catalogue.documents.max(1);
    }

    /// Plans one epoch: expands `inputs` and opens each file to detect its format.
    pub fn plan(
        &mut self,
        inputs: &[(PathBuf, Role)],
        purpose: Purpose,
    ) -> Result<Plan, InputError> {
        let mut plan = Plan::default();
        let mut paths = Vec::new();
        for (input, role) in inputs {
            paths.extend(
                expand_paths(input, &mut plan.warnings)?.into_iter().map(|path| (path, *role)),
            );
        }
        self.multi_document |= paths.iter().filter(|(_, role)| *role == Role::Add).count() > 1;
        plan.has_suffixes = self.has_suffixes();
        plan.is_origin = purpose == Purpose::Origin;
        let (documents, known) = match purpose {
            Purpose::Origin => (0, &[][..]),
            Purpose::Change => (self.catalogue.documents, &self.catalogue.scopes[..]),
        };
        let mut draft = Draft { purpose, documents, ..Draft::default() };
        let index = Index::new(known.iter().map(|known| &known.identity));
        let mut by_head = HashMap::<u64, Vec<usize>>::new();
        let are_several = paths.len() > 1;
        for (path, role) in paths {
            let are_tables = role != Role::Vertices && are_tables(&path, &self.options);
            let opened = Input::open(path.clone(), are_tables, are_several, &self.options);
            let (mut input, start) = opened.map_err(|error| InputError::at(&path, &error))?;
            let mut earlier = None;
            if role != Role::Vertices {
                let found = index.find(&mut input, &self.options)?;
                earlier = found.map(|at| self.scope(known[at].number, known[at].own_labels));
            }
            if role == Role::Add && earlier.is_none() {
                let alike = by_head.entry(input.head).or_default();
                earlier = draft.twin(&mut input, alike, &self.options)?;
                if earlier.is_none() {
                    alike.push(draft.files.len());
                }
            }
            let scope = earlier.unwrap_or_else(|| match role {
                Role::Add => {
                    draft.documents += 1;
                    self.scope(draft.documents, !self.options.shared_blank_nodes)
                }
                Role::Remove | Role::Vertices => Scope::QUOTING,
            });
            let mut document = self.document(&input, role, scope);
            if let Some(start) = start {
                self.describe(&mut document, start, &mut plan)?;
            }
            plan.documents.push(document);
            draft.files.push(Planned { input, role, scope, is_new: earlier.is_none() });
        }
        draft.has_edge_tables = (purpose == Purpose::Change && self.catalogue.has_edge_tables)
            || plan.documents.iter().any(|it| it.syntax.has_edges());
        for it in plan.documents.iter_mut().filter(|_| draft.has_edge_tables) {
            it.stem.clear();
        }
        if self.options.base.is_none() {
            plan.warnings.extend(namesakes(&plan.documents));
        }
        union::check_ids(&plan.documents)?;
        union::unify_types(&mut plan.documents, &self.options);
        self.draft = draft;
        Ok(plan)
    }

    /// Fails unless the files of the latest plan match `origin`.
    pub fn check(&mut self, origin: &Origin) -> Result<(), InputError> {
        origin.check(self.draft.files.iter_mut().map(|it| (&mut it.input, it.role)), &self.options)
    }

    /// Adds the files of the latest plan to the catalogue. Call this after all workers have read
    /// them. Returns the identities of the files if the run has saved state.
    pub fn conclude(&mut self, findings: &Findings) -> Result<Vec<Identity>, InputError> {
        let Draft { purpose, documents, has_edge_tables, mut files } =
            std::mem::take(&mut self.draft);
        for (index, content) in &findings.contents {
            files[*index].input.content = Some(content.clone());
        }
        let mut all = Vec::new();
        let mut scopes = Vec::new();
        let mut origin = Origin {
            reading: self.options.reading(),
            is_strict: self.options.strict,
            skipped: findings.skipped,
            ..Origin::default()
        };
        for (index, Planned { mut input, role, scope, is_new }) in files.into_iter().enumerate() {
            let has_scope =
                role == Role::Add && is_new && findings.with_blank_nodes.contains(&index);
            if has_scope && self.memory > Retention::None {
                let identity = input.identity(&self.options)?;
                scopes.push(Scoped {
                    identity,
                    number: scope.number,
                    own_labels: scope.own_labels,
                });
            }
            if self.memory == Retention::State {
                let identity = input.identity(&self.options)?;
                if role == Role::Vertices {
                    origin.lists.push(identity);
                } else {
                    if is_new {
                        origin.documents.push(identity.clone());
                    }
                    all.push(identity);
                }
            }
        }
        if purpose == Purpose::Origin {
            self.catalogue = Catalogue { origin, ..Catalogue::default() };
        }
        self.catalogue.documents = documents;
        self.catalogue.has_edge_tables = has_edge_tables;
        self.catalogue.scopes.extend(scopes);
        Ok(all)
    }

    fn scope(&self, number: u32, own_labels: bool) -> Scope {
        Scope { number, own_labels, multi_document: self.multi_document, quoting: false }
    }

    /// Fills in the syntax, size and prefixes of `document` from its first lines.
    fn describe(
        &self,
        document: &mut Document,
        Start { head, size, is_verbatim }: Start,
        plan: &mut Plan,
    ) -> Result<(), InputError> {
        let name = &document.name;
        let path = &document.path;
        let strict = self.options.strict;
        let format = || self.options.format.map_or_else(|| detect::format(path, &head, strict), Ok);
        let refuse = |(line, problem)| InputError::new(name, line, problem);
        let mut warnings = Vec::new();
        document.syntax = match document.role {
            Role::Vertices => {
                Syntax::Names(List::of(path, &head, Kind::Names, &self.options).map_err(refuse)?)
            }
            _ => match format().map_err(|problem| InputError::new(name, None, problem))? {
                Format::Edges => Syntax::Table(
                    Table::of(path, &head, &self.options, self.weighted, &mut warnings)
                        .map_err(refuse)?,
                ),
                Format::MatrixMarket => {
                    let (table, sizes) = matrix_market::table(&head).map_err(refuse)?;
                    Syntax::Matrix(table, sizes)
                }
                Format::Parquet
                    if size.is_none() && !storage::is_web(path) && !storage::is_in_memory(path) =>
                {
                    return Err(refuse((
                        None,
                        "Parquet cannot be read from a pipe; save it as a file".into(),
                    )));
                }
                Format::Parquet => {
                    let file = Parquet::open(path, &self.options.http_headers)?;
                    Syntax::Parquet(file.layout(&self.options, self.weighted, &mut warnings)?)
                }
                Format::NTriples if !strict && detect::line_shape(&head) == Some(Shape::Bare) => {
                    Syntax::Lines(Shape::Bare)
                }
                Format::NTriples => Syntax::Lines(Shape::Triple),
                Format::NQuads => Syntax::Lines(Shape::Quad),
                format => Syntax::Nested(format),
            },
        };
        plan.warnings.extend(warnings.iter().map(|warning| format!("{name}: {warning}")));
        let is_divisible = match &document.syntax {
            Syntax::Lines(_) => true,
            Syntax::Table(table) => table.is_divisible(),
            _ => false,
        };
        document.size = size;
        document.seekable = is_verbatim && is_divisible;
        document.is_plain_turtle = is_verbatim
            && document.role == Role::Add
            && matches!(document.syntax, Syntax::Nested(Format::Turtle))
            && storage::url(path).is_none();
        let named = self.options.format.or_else(|| detect::by_extension(path));
        document.removes_everywhere = document.removes_everywhere
            && !matches!(named, Some(Format::NQuads | Format::TriG))
            && !matches!(document.syntax, Syntax::Nested(Format::JsonLd))
            && !detect::names_graphs(&head);
        if let Syntax::Nested(format) = document.syntax {
            for (url, file) in self.options.contexts.iter().filter(|_| format == Format::JsonLd) {
                document.contexts.push((url.clone(), read_text(file)?));
            }
            document.prefixes =
                Nested::new(document, format, Box::new(Cursor::new(head)))?.leading_prefixes();
        }
        Ok(())
    }

    /// A document with default settings. It counts as a folder of tables until [`Self::describe`]
    /// sets its syntax.
    fn document(&self, input: &Input, role: Role, scope: Scope) -> Document {
        let path = &input.path;
        Document {
            name: storage::name(path),
            path: path.into(),
            role,
            syntax: Syntax::Tables,
            rules: Rules { base: base(path, &self.options), scope, strict: self.options.strict },
            size: None,
            seekable: false,
            is_plain_turtle: false,
            division: Default::default(),
            head: input.head,
            stamp: input.stamp.filter(|_| storage::url(path).is_some()),
            prefixes: Vec::new(),
            usage: Usage {
                weighs: self.weighted,
                removes: role == Role::Remove,
                sums: self.options.repeats == Some(Repeats::Sum),
            },
            removes_everywhere: role == Role::Remove,
            stem: records::stem(path),
            types: Vec::new(),
            columns: self.options.columns.clone(),
            contexts: Vec::new(),
        }
    }
}

impl Draft {
    /// The scope of the first file, among those at the indices `alike`, that has the same content
    /// as `input`.
    fn twin(
        &mut self,
        input: &mut Input,
        alike: &[usize],
        options: &InputOptions,
    ) -> Result<Option<Scope>, InputError> {
        for &at in alike {
            if self.files[at].input.content(options)? == input.content(options)? {
                return Ok(Some(self.files[at].scope));
            }
        }
        Ok(None)
    }
}

/// A warning for each document that has the name, and so the base, of an earlier one at another address.
fn namesakes(documents: &[Document]) -> impl Iterator<Item = String> {
    let mut paths = HashMap::new();
    let is_namesake = move |it: &&Document| {
        *paths.entry(it.name.clone()).or_insert_with(|| it.path.clone()) != it.path
            && matches!(it.syntax, Syntax::Nested(_))
    };
    documents.iter().filter(is_namesake).map(|it| format!(
        "{}: several inputs differ only behind this address, so equal relative IRIs in them are one; if they have any, save them as files",
        it.name
    ))
}

/// The base for the relative IRIs of the file at `path`.
pub fn base(path: &Path, options: &InputOptions) -> String {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
    let escaped =
        |path: &Path| percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED).to_string();
    options.base().unwrap_or_else(|| match storage::url(path).map(storage::address) {
        Some(url) if oxiri::Iri::parse(&*url).is_ok() => url,
        Some(url) => format!("file:///{}", escaped(Path::new(&url))),
        None if storage::is_standard(path) => "file:///dev/stdin".into(),
        None => format!(
            "file://{}",
            escaped(&path.canonicalize().unwrap_or_else(|_| Path::new("/").join(path)))
        ),
    })
}
