//! Finds the files that a path, a folder or a pattern stands for.

use std::path::{Path, PathBuf};

use crate::syntax::detect;
use crate::{Format, InputError, source};

/// The files that `input` stands for: itself, those in a folder, or those that match a pattern.
pub fn expand_paths(input: &Path, warnings: &mut Vec<String>) -> Result<Vec<PathBuf>, InputError> {
    let name = source::name(input);
    let refuse = |message: &str| Err(InputError::new(&name, None, message));
    let mut files = Vec::new();
    match input.metadata() {
        _ if source::is_stdin(input) => files.push(input.to_owned()),
        Ok(about) if about.is_dir() => walk(input, &mut files, warnings, 0)?,
        Ok(_) => files.push(input.to_owned()),
        Err(_) if name.contains("://") => {
            return refuse("URLs are not read; download the file, or pipe it in as `-`");
        }
        Err(error) => {
            let matches = glob::glob(&name).ok().filter(|_| name.contains(['*', '?', '[']));
            for path in matches.ok_or_else(|| InputError::io(&name, &error))? {
                let path = path
                    .map_err(|error| InputError::io(&source::name(error.path()), error.error()))?;
                if path.is_dir() { walk(&path, &mut files, warnings, 0)? } else { files.push(path) }
            }
        }
    }
    if files.is_empty() { refuse("no graph file is there; check the path") } else { Ok(files) }
}

/// Collects the files below `folder` in the order of their names, without notes and markers.
fn walk(
    folder: &Path,
    files: &mut Vec<PathBuf>,
    warnings: &mut Vec<String>,
    depth: u32,
) -> Result<(), InputError> {
    let name = source::name(folder);
    if depth > 32 {
        return Err(InputError::new(
            &name,
            None,
            "folders nest too deeply; look for a link to a parent",
        ));
    }
    let entries =
        folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = entries.map_err(|error| InputError::io(&name, &error))?;
    entries.sort();
    let mut found = Vec::new();
    for path in entries {
        let file = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        if file.starts_with('.') || file == "_success" {
            continue;
        } else if path.is_dir() {
            walk(&path, files, warnings, depth + 1)?;
        } else {
            let is_note =
                ["readme", "license", "licence"].iter().any(|start| file.starts_with(start))
                    || file.ends_with(".md");
            found.push((
                detect::by_extension(&path).map(|format| format != Format::Edges),
                is_note,
                path,
            ));
        }
    }
    // Beside RDF, a table is more likely labels than edges.
    let has_rdf = found.iter().any(|(is_rdf, ..)| *is_rdf == Some(true));
    for (is_rdf, is_note, path) in found {
        if is_rdf == Some(true) || !(is_note || has_rdf) {
            files.push(path);
        } else {
            warnings.push(format!("{}: passed over, as it is not named like the graph files of its folder; name it as an input to read it", path.display()));
        }
    }
    Ok(())
}
