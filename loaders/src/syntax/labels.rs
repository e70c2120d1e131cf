//! Label files: an entity and its label on each line, perhaps below a title and a header.

use std::path::Path;

use hashbrown::HashMap;

use super::fields::{Fields, is_blank, split};
use super::names::is_name;
use super::{dialect, edges, lines};
use crate::error::excerpt;
use crate::{InputError, InputOptions, source};

struct Layout {
    delimiter: u8,
    /// The columns of the entity and of the label, and how many there are.
    columns: [usize; 3],
    /// The offset behind the header.
    data: u64,
}

impl Layout {
    /// If `are_iris`, the entities are in the first column that has IRIs, below all that has none.
    fn of(head: &[u8], are_iris: bool) -> Self {
        let (offsets, sample): (Vec<_>, Vec<_>) =
            lines(head).filter(|(_, line)| !is_blank(line)).take(200).unzip();
        let rows = |by| sample.iter().map(move |line| split(line, by).unwrap_or_default());
        // Of equal counts the last wins.
        let splits = |by: &u8| rows(*by).filter(|row| row.len() > 1).count();
        let delimiter = b" ,;\t".iter().copied().max_by_key(splits).unwrap_or(b'\t');
        let rows: Vec<Fields<'_>> = rows(delimiter).collect();
        let is_name = |field: &[u8]| are_iris && is_name(field);
        let first_named =
            rows.iter().take(4).position(|row| row.iter().any(|field| is_name(field)));
        let entity = first_named.and_then(|at| rows[at].iter().position(|field| is_name(field)));

        let is_heading = |row: &Fields<'_>| {
            row.first()
                .is_some_and(|f| dialect::is_column_name(f) || f.eq_ignore_ascii_case(b"alias"))
        };
        let skipped = first_named.unwrap_or_else(|| {
            let titles = rows.iter().take(3).take_while(|row| row.len() < 2).count();
            titles + usize::from(rows.get(titles).is_some_and(is_heading))
        });
        let data = skipped.checked_sub(1).map_or(0, |last| offsets[last] + sample[last].len());
        let (entity, count) =
            (entity.unwrap_or(0), rows.get(skipped).map_or(2, |row| row.len().max(2)));
        let label = if entity + 1 < count { entity + 1 } else { entity - 1 };
        Self { delimiter, columns: [entity, label, count], data: data as u64 }
    }

    fn row(&self, line: &[u8]) -> Result<[String; 2], String> {
        let ([entity, label, count], row) = (self.columns, split(line, self.delimiter)?);
        match (row.get(entity), row.get(label)) {
            (Some(entity), Some(label)) if row.len() <= count && !label.is_empty() => {
                Ok([edges::name(entity)?.into(), self::label(label)?.into()])
            }
            _ => Err(format!(
                "\"{}\" is not a name with its value; put the two side by side, as on the other lines",
                excerpt(String::from_utf8_lossy(line).trim())
            )),
        }
    }
}

fn label(field: &[u8]) -> Result<&str, &'static str> {
    let text = std::str::from_utf8(field).map_err(|_| crate::error::NOT_UTF8)?;
    if text.contains(char::is_control) {
        Err("a value has a control character; remove it")
    } else {
        Ok(text)
    }
}

/// The label of each entity in the file at `path`, of which there must be at least one.
pub fn read_labels(
    path: &Path,
    options: &InputOptions,
) -> Result<HashMap<String, String>, InputError> {
    read_pairs(path, options, true)
}

/// The name that each alias in the file at `path` stands for in the end.
pub fn read_aliases(
    path: &Path,
    options: &InputOptions,
) -> Result<Vec<(String, String)>, InputError> {
    let mut aliases = read_pairs(path, options, false)?;
    aliases.retain(|alias, name| alias != name);
    let resolve = |alias: &String| {
        let chain: Vec<_> =
            std::iter::successors(Some(alias), |name| aliases.get(*name)).take(100).collect();
        let problem = || format!("the aliases from {} go in a circle; remove one", excerpt(alias));
        let name = chain.last().filter(|_| chain.len() < 100);
        let name =
            name.ok_or_else(|| InputError::new(&crate::storage::name(path), None, problem()))?;
        Ok((alias.clone(), name.trim_start_matches('<').trim_end_matches('>').to_owned()))
    };
    aliases.keys().map(resolve).collect()
}

fn read_pairs(
    path: &Path,
    options: &InputOptions,
    are_iris: bool,
) -> Result<HashMap<String, String>, InputError> {
    let (head, mut blocks) = source::open_list(path, options)?;
    let (layout, mut labels) = (Layout::of(&head, are_iris), HashMap::<String, String>::new());
    while blocks.advance()? {
        let is_row = |&(start, line): &(usize, &[u8])| {
            blocks.offset() + start as u64 >= layout.data && !is_blank(line)
        };
        let fault = lines(blocks.block()).filter(is_row).find_map(|(start, line)| {
            let add = |[entity, label]: [String; 2]| match labels.get(&entity) {
                Some(other) if *other != label => {
                    Err(format!("{} has another value above; keep one", excerpt(&entity)))
                }
                _ => {
                    labels.insert(entity, label);
                    Ok(())
                }
            };
            layout.row(line).and_then(add).err().map(|message| (start, message))
        });
        if let Some((start, message)) = fault {
            return Err(blocks.error(start, message));
        }
    }
    match labels.is_empty() {
        true => {
            Err(InputError::new(&blocks.name, None, "the file has no pair; put one on each line"))
        }
        false => Ok(labels),
    }
}
