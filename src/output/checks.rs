//! Checks, before a long load, that the outputs can be written and overwrite no input.

use std::path::{Path, PathBuf};

use tripletide_engine::runtime::State;
use tripletide_loaders::write::{Folder, is_special, resolve_symlinks};
use tripletide_loaders::{
    Changes, display_name, expand_paths, is_standard, url, without_file_scheme,
};

use super::OutputTarget;
use crate::Error;
use crate::ingest::{Action, Setup};
use crate::spec::Task;

/// An output path. A folder receives the named `files`, or part files if that list is empty.
struct Destination {
    output_target: OutputTarget,
    files: &'static [&'static str],
}

/// Fails if two outputs among `tasks` and `others` are the same file, if an output would overwrite
/// an input, or if one cannot be written.
pub fn check_outputs(
    setup: &Setup,
    tasks: &[&Task],
    others: Vec<OutputTarget>,
) -> Result<(), Error> {
    let mut destinations = Vec::new();
    let mut named_inputs = Vec::from_iter(setup.option_files().chain(setup.paths()));
    for task in tasks {
        let documents = task
            .documents
            .iter()
            .map(|(_, path)| path)
            .chain(&task.lineage)
            .map(|path| OutputTarget::file(path));
        let output_targets = task
            .table_output()?
            .into_iter()
            .chain(task.side_outputs.iter().cloned())
            .chain(documents);
        destinations.extend(
            output_targets
                .map(|output_target| Destination { output_target, files: task.folder_files }),
        );
        named_inputs.extend(task.reads.iter().map(PathBuf::as_path));
    }
    destinations
        .extend(others.into_iter().map(|output_target| Destination { output_target, files: &[] }));

    let clash = |path: Option<&Path>| {
        let name = path.map_or("standard output".into(), display_name);
        Error::Usage(format!("two outputs name the same file, {name}; give each its own"))
    };
    let mut taken = Vec::new();
    for path in destinations
        .iter()
        .map(Destination::path)
        .filter(|path| *path != Some(Path::new("/dev/null")))
    {
        let canonical = path.map(canonical_path);
        if taken.contains(&canonical) {
            return Err(clash(path));
        }
        taken.push(canonical);
    }
    for destination in &destinations {
        if let Some(path) = destination.overwritten_input(setup, &named_inputs) {
            return Err(Error::Usage(format!(
                "{} is an input, and would be overwritten; give the output a place apart from the inputs",
                display_name(&path)
            )));
        }
    }
    for file in destinations.iter().filter_map(Destination::path) {
        if destinations.iter().any(|folder| folder.gets(file)) {
            return Err(clash(Some(file)));
        }
    }
    destinations.iter().try_for_each(|destination| destination.output_target.check())
}

impl Destination {
    /// `None` for standard output.
    fn path(&self) -> Option<&Path> {
        self.output_target.path().filter(|path| !is_standard(path))
    }

    fn named_files(&self) -> impl Iterator<Item = PathBuf> {
        self.files.iter().filter_map(|stem| Some(self.output_target.within(stem).path()?.into()))
    }

    /// Whether this is a folder, and `file` is one of the parts or tables written to it.
    fn gets(&self, file: &Path) -> bool {
        let (Some(folder), Some(name)) = (self.output_target.path(), file.file_name()) else {
            return false;
        };
        let has_such_name = match self.files {
            [] => Folder::is_part(file, self.output_target.format),
            _ => self.named_files().any(|own| own.file_name() == Some(name)),
        };
        self.output_target.is_folder
            && has_such_name
            && canonical_path(&folder.join(name)) == canonical_path(file)
    }

    /// The first existing file that this output would overwrite and that the session reads.
    fn overwritten_input(&self, setup: &Setup, named_inputs: &[&Path]) -> Option<PathBuf> {
        let path = self.path()?;
        let is_folder_of_tables = self.output_target.is_folder && !self.files.is_empty();
        let files = if is_folder_of_tables {
            self.named_files().collect()
        } else if self.output_target.is_folder {
            Folder(path).parts(self.output_target.format).unwrap_or_default()
        } else {
            vec![path.into()]
        };
        files.into_iter().filter(|file| is_stored(file) || file.is_file()).find(|file| {
            let file = canonical_path(file);
            // `tables` may clean a folder of tables in place.
            named_inputs.iter().any(|input| canonical_path(input) == file)
                || is_in_graph(setup, &file, !is_folder_of_tables)
        })
    }
}

/// Whether the graph is read from `file`, which must be a [`canonical_path`]. The files in a folder
/// of tables count only if `with_tables` is set.
fn is_in_graph(setup: &Setup, file: &Path, with_tables: bool) -> bool {
    let (patches, lists): (Vec<_>, Vec<_>) =
        setup.changes.iter().partition(|(kind, _)| *kind == Action::Patch);
    let graphs = setup.files.iter().map(|it| &it.0).chain(lists.iter().map(|it| &it.1));
    let near = graphs.filter(|input| is_stored(input) == is_stored(file));
    let files = near.flat_map(|input| expand_paths(input, &mut Vec::new()).unwrap_or_default());
    let mut inputs = files.filter_map(|path| real(&path));
    let mut feeds = patches.iter().filter_map(|(_, path)| real(path));
    let state = setup.options.state.as_deref().and_then(real);
    let is_table = |input: &Path| with_tables && Folder(input).has_table(file);
    inputs.any(|input| input == file || is_table(&input))
        || feeds.any(|feed| feed == file || Changes::has_file(&feed, file))
        || state.is_some_and(|state| State::has_file(&state, file))
}

/// Whether `path` is a remote URL.
fn is_stored(path: &Path) -> bool {
    url(path).is_some() && !path.starts_with("file:")
}

/// Resolves an input path to its real location. For `-`, that is the file behind standard input.
fn real(path: &Path) -> Option<PathBuf> {
    match path {
        _ if is_stored(path) => Some(path.into()),
        _ if is_standard(path) => Path::new("/dev/stdin").canonicalize().ok(),
        _ => without_file_scheme(path).canonicalize().ok(),
    }
}

/// A single name for all spellings of a path, whether or not the file exists. A device keeps the
/// name it was given.
pub fn canonical_path(path: &Path) -> PathBuf {
    let of_new_file = || {
        let path = resolve_symlinks(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    let full = match path.metadata() {
        Ok(_) => path.canonicalize().ok().filter(|_| !is_special(path)),
        Err(_) => of_new_file(),
    };
    full.unwrap_or_else(|| path.into())
}
