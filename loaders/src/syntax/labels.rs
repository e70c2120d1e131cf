//! Label files: an entity and its label on each line, perhaps below a title and a header.

use std::path::Path;

use hashbrown::HashMap;
use tripletide_engine::terms::printed::within_brackets;

use super::fields::{Fields, is_blank, split};
use super::{edges, headers, lines};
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
    fn of(head: &[u8], are_iris: bool) -> Self {
        let (offsets, sample): (Vec<_>, Vec<_>) =
            lines(head).filter(|(_, line)| !is_blank(line)).take(200).unzip();
        let rows = |by| sample.iter().map(move |line| split(line, by).unwrap_or_default());
        // Of equal counts the last wins.
        let splits = |by: &u8| rows(*by).filter(|row| row.len() > 1).count();
        let delimiter = b" ,;\t".iter().copied().max_by_key(splits).unwrap_or(b'\t');
        let rows: Vec<Fields<'_>> = rows(delimiter).collect();
        let [skipped, entity] = headers::of_pairs(&rows, are_iris);
        let data = skipped.checked_sub(1).map_or(0, |last| offsets[last] + sample[last].len());
        // In a text, a delimiter with a space behind it more likely belongs to that, unless a header has a column for it.
        let is_prose = |line: &&[u8]| {
            delimiter == b' ' || line.array_windows().any(|pair| *pair == [delimiter, b' '])
        };
        let may_be_cut = !are_iris && sample.get(skipped).is_some_and(is_prose);
        let model = if may_be_cut { skipped.checked_sub(1) } else { Some(skipped) };
        let count = model.and_then(|at| rows.get(at)).map_or(2, |row| row.len().max(2));
        let label = headers::label_column(entity, count);
        Self { delimiter, columns: [entity, label, count], data: data as u64 }
    }

    fn row(&self, line: &[u8]) -> Result<[String; 2], String> {
        let ([entity, label, count], row) = (self.columns, split(line, self.delimiter)?);
        match (row.get(entity), row.get(label)) {
            (Some(entity), Some(label)) if row.len() <= count && !label.is_empty() => {
                Ok([edges::name(entity)?.into(), self::label(label)?.into()])
            }
            _ => Err(format!(
                "\"{}\" is not a name with its value; put the two side by side, as on the other lines, and quote any that has the delimiter",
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
    // An alias is read without its brackets. A name keeps them, as they shield it from prefixes.
    fn bare(name: &str) -> &str {
        within_brackets(name).unwrap_or(name)
    }
    aliases.retain(|alias, name| alias != bare(name));
    let resolve = |alias: &String| {
        let chain: Vec<_> =
            std::iter::successors(Some(alias), |name| aliases.get(bare(name))).take(100).collect();
        let problem = || format!("the aliases from {} go in a circle; remove one", excerpt(alias));
        let name = chain.last().filter(|_| chain.len() < 100);
        let name =
            name.ok_or_else(|| InputError::new(&crate::storage::name(path), None, problem()))?;
        Ok((alias.clone(), (*name).clone()))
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The pairs that `read` finds in `text`, where a space stands for a tab and `|` for a line end.
    fn pairs<T: IntoIterator<Item = (String, String)>>(
        text: &str,
        read: fn(&Path, &InputOptions) -> Result<T, InputError>,
    ) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text.replace(' ', "\t").replace('|', "\n")).unwrap();
        let pairs = read(file.path(), &InputOptions::default()).unwrap().into_iter();
        let mut pairs: Vec<_> = pairs.map(|(name, value)| format!("{name} {value}")).collect();
        pairs.sort();
        pairs.join("|")
    }

    #[test]
    fn only_titles_and_headers_are_passed_over() {
        for rows in [
            "a x|b y|c z|re:mix w|s v|t u",
            "a x|re:mix x",
            "node1 x|node2 y",
            "u:a x|u:b y",
            "u:a u:x|v y",
        ] {
            for above in ["", "entity label|", "Title|Vertex class|"] {
                assert_eq!(pairs(&format!("{above}{rows}"), read_labels), rows, "{above}");
            }
        }
        assert_eq!(pairs("entity label|a cat:x|b cat:y", read_labels), "a cat:x|b cat:y");
        for header in ["\"\" 0", "film 1", "0 1", "node1 node2", "uri1 x"] {
            assert_eq!(pairs(&format!("{header}|u:a 0|u:b 1"), read_labels), "u:a 0|u:b 1");
        }
        assert_eq!(pairs("node iri|x u:a|y u:b", read_labels), "u:a x|u:b y");
        assert_eq!(pairs("who what|u:a x|u:b y|v x", read_labels), "u:a x|u:b y|v x");
        assert_eq!(pairs("id person label|1 u:a x|2 u:b y", read_labels), "u:a x|u:b y");
        assert_eq!(pairs("label entity|x u:a|y u:b", read_labels), "u:a x|u:b y");
    }

    #[test]
    fn what_an_alias_stands_for_is_kept_as_written() {
        let rows = "a <5|b <b>c</b>|c 5>|d <geo:4>|node1 n";
        assert_eq!(pairs(rows, read_aliases), rows);
        assert_eq!(pairs("name1 name2|a b", read_aliases), "a b");
        assert_eq!(pairs("a <u:b>|<u:b> u:c|u:d <u:d>", read_aliases), "a u:c|u:b u:c");
    }
}
