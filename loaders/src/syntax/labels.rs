//! Label files: an entity and its label on each line, perhaps below a title and a header.

use std::path::Path;

use hashbrown::HashMap;

use super::fields::{Fields, is_blank, split};
use super::{dialect, edges, lines};
use crate::InputError;
use crate::error::excerpt;
use crate::source::{self, Blocks, Source};

struct Layout {
    delimiter: u8,
    /// The columns of the entity and of the label, and how many there are.
    columns: [usize; 3],
    /// The offset behind the header.
    data: u64,
}

impl Layout {
    fn of(head: &[u8]) -> Self {
        let (offsets, sample): (Vec<_>, Vec<_>) =
            lines(head).filter(|(_, line)| !is_blank(line)).take(200).unzip();
        let rows = |by| sample.iter().map(move |line| split(line, by).unwrap_or_default());
        // Of equal counts the last wins.
        let splits = |by: &u8| rows(*by).filter(|row| row.len() > 1).count();
        let delimiter = b" ,;\t".iter().copied().max_by_key(splits).unwrap_or(b'\t');
        let rows: Vec<Fields<'_>> = rows(delimiter).collect();
        let is_name = |field: &[u8]| field.contains(&b':') && !field.contains(&b' ');
        let first_named =
            rows.iter().take(4).position(|row| row.iter().any(|field| is_name(field)));
        let entity = first_named.and_then(|at| rows[at].iter().position(|field| is_name(field)));
        // Entities are IRIs as a rule, and what stands above the first IRI is no entity.
        let is_heading = |row: &Fields<'_>| row.first().is_some_and(|f| dialect::is_column_name(f));
        let skipped = first_named.unwrap_or(usize::from(rows.first().is_some_and(is_heading)));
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
                Ok([edges::name(entity)?.into(), String::from_utf8_lossy(label).into()])
            }
            _ => Err(format!(
                "\"{}\" is not an entity and its label; put a tab between the two",
                excerpt(String::from_utf8_lossy(line).trim())
            )),
        }
    }
}

/// The label of each entity in the file at `path`, of which there must be at least one.
pub fn read_labels(path: &Path) -> Result<HashMap<String, String>, InputError> {
    let (file, mut labels) = (source::name(path), HashMap::<String, String>::new());
    let (mut source, unreadable) = (Source::open(path)?, |error| InputError::io(&file, &error));
    let layout = Layout::of(&source.head().map_err(unreadable)?);
    let mut blocks = Blocks::of_stream(source.bytes);
    while blocks.advance().map_err(unreadable)? {
        let is_row = |&(start, line): &(usize, &[u8])| {
            blocks.offset() + start as u64 >= layout.data && !is_blank(line)
        };
        let fault = lines(blocks.block()).filter(is_row).find_map(|(start, line)| {
            let add = |[entity, label]: [String; 2]| match labels.get(&entity) {
                Some(other) if *other != label => {
                    Err(format!("{} has another label above; keep one", excerpt(&entity)))
                }
                _ => {
                    labels.insert(entity, label);
                    Ok(())
                }
            };
            layout.row(line).and_then(add).err().map(|message| (start, message))
        });
        if let Some((start, message)) = fault {
            return Err(InputError::new(&file, blocks.line_at(start), message));
        }
    }
    match labels.is_empty() {
        true => {
            Err(InputError::new(&file, None, "no entity has a label; put one pair on each line"))
        }
        false => Ok(labels),
    }
}
