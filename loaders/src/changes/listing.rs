//! The patches and changesets in a folder, in the order of their names.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use super::changeset::PARTS;
use crate::limits::{DEEPEST_FOLDER, TOO_DEEP};
use crate::syntax::detect;
use crate::{InputError, paths, storage};

#[derive(Clone)]
pub struct Entry {
    /// Its path within the folder; for a changeset, up to its number.
    pub name: String,
    /// A patch's one file, or the files of a changeset, each with its place in [`PARTS`].
    pub files: Vec<(Option<usize>, PathBuf)>,
}

impl Entry {
    pub fn patch(&self) -> Option<&Path> {
        self.files.first().filter(|(part, _)| part.is_none()).map(|(_, path)| &**path)
    }

    /// A number that changes when a file does. A pipe has none.
    pub fn stamp(&self) -> io::Result<Option<u64>> {
        let stamps = self.files.iter().map(|(_, path)| storage::stamp(path));
        let stamps = stamps.collect::<io::Result<Option<Vec<u64>>>>()?;
        Ok(stamps.map(|all| all.into_iter().fold(0, |sum: u64, one| sum.rotate_left(7) ^ one)))
    }
}

/// What names are sorted by: their texts, and their numbers by value.
pub fn order(name: &str) -> Vec<(usize, &[u8])> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let keys = runs.map(|run| match run[0].is_ascii_digit() {
        true => {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (digits.len(), digits)
        }
        false => (usize::MAX, run),
    });
    keys.collect()
}

/// The entries below `root` that are `wanted`. Files that are named like something else go to `others`.
pub fn list(
    root: &Path,
    wanted: impl Fn(&str) -> bool,
    others: &mut Vec<PathBuf>,
) -> Result<Vec<Entry>, InputError> {
    let (mut entries, mut folders) =
        (BTreeMap::<_, Vec<_>>::new(), vec![(root.to_owned(), String::new())]);
    while let Some((folder, within)) = folders.pop() {
        let found = match storage::list(&folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !within.is_empty() => continue,
            found => found.map_err(|error| InputError::at(&folder, &error))?,
        };
        if within.matches('/').count() > DEEPEST_FOLDER {
            return Err(InputError::new(&storage::name(&folder), None, TOO_DEEP));
        }
        for (path, is_folder) in found {
            let file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let part = PARTS.iter().enumerate().find_map(|(place, part)| {
                let (stem, rest) = file.split_once(&format!(".{part}.nt"))?;
                (rest.is_empty() || detect::PACKED.contains(&rest)).then_some((stem, place))
            });
            let lower = file.to_ascii_lowercase();
            let is_note = paths::is_note(&lower)
                && part.is_none()
                && !detect::unpacked(&lower).ends_with(".rdfp");
            if is_passed_over(&lower) || (is_note && !is_folder) {
                continue;
            } else if is_folder && !is_note {
                folders.push((path, format!("{within}{file}/")));
            } else if is_folder
                || is_backup(&lower)
                || (part.is_none() && detect::by_extension(&path).is_some())
            {
                others.push(path);
            } else {
                let name = format!("{within}{}", part.map_or(&*file, |(stem, _)| stem));
                if wanted(&name) {
                    let files = entries.entry((name, part.is_some())).or_default();
                    files.push((part.map(|(_, place)| place), path));
                }
            }
        }
    }
    let mut entries: Vec<Entry> =
        entries.into_iter().map(|((name, _), files)| Entry { name, files }).collect();
    entries.iter_mut().for_each(|entry| entry.files.sort());
    entries.sort_by(|a, b| order(&a.name).cmp(&order(&b.name)));
    Ok(entries)
}

fn is_backup(file: &str) -> bool {
    [".bak", ".orig"].iter().any(|end| file.ends_with(end))
}

/// Markers, and the names under which programs write a file before it is whole.
fn is_passed_over(file: &str) -> bool {
    let starts = [".", "_success", "lastpublishedfile"];
    let ends = [".tmp", ".part", ".partial", ".crdownload", "~"];
    starts.iter().any(|start| file.starts_with(start)) || ends.iter().any(|end| file.ends_with(end))
}
