//! A folder with `vertices.parquet` (`id`, `attr`) and `edges.parquet` (`src`, `dst`, `relationship`).
//!
//! `attr` is a term in its printed form; without that column, the id names the vertex. Either file
//! may be a folder of parts, as Spark writes them.

use std::path::Path;

use hashbrown::{HashMap, HashSet};

use super::blanks::Scope;
use super::edges;
use super::parquet::{Cell, Column, Groups};
use crate::InputError;
use crate::error::excerpt;
use crate::numbering::Numbering;

pub const FILES: [&str; 2] = ["vertices.parquet", "edges.parquet"];

pub struct Tables {
    scope: Scope,
    tables: [Groups; 2],
    /// The number of each vertex's term, and whether that is a literal.
    vertices: HashMap<Cell, (u32, bool)>,
    /// The numbers of the vertices that no edge has had yet.
    terms: HashSet<u32>,
}

impl Tables {
    pub fn open(
        folder: &Path,
        scope: Scope,
        numbering: &mut Numbering,
    ) -> Result<Self, InputError> {
        let [vertices, edges] = FILES.map(|file| Groups::open(&folder.join(file)));
        numbering.hold(true);
        Ok(Self {
            scope,
            tables: [vertices?, edges?],
            vertices: HashMap::new(),
            terms: HashSet::new(),
        })
    }

    /// Reads a row group, and returns whether there may be more.
    pub fn read(&mut self, numbering: &mut Numbering) -> Result<bool, InputError> {
        let (table, added) = if let Some(columns) = self.tables[0].next(["id", "attr"])? {
            (0, self.add_vertices(columns, numbering))
        } else if let Some(columns) =
            self.tables[1].next(["src", "dst", "relationship", "weight"])?
        {
            (1, self.add_edges(columns, numbering))
        } else {
            self.declare_isolated(numbering);
            numbering.hold(false);
            return Ok(false);
        };
        added
            .map(|()| true)
            .map_err(|problem| InputError::new(&self.tables[table].name, None, problem))
    }

    fn add_vertices(
        &mut self,
        [ids, attrs]: [Column; 2],
        numbering: &mut Numbering,
    ) -> Result<(), String> {
        let ids = ids.ok_or("the table has no column `id`; name its columns `id` and `attr`")?;
        for (id, attr) in ids.iter().zip(attrs.as_ref().unwrap_or(&ids)) {
            let id = id.as_ref().ok_or("a vertex has no id; fill it in, or remove the row")?;
            let printed = self.print(attr.as_ref().unwrap_or(id))?;
            let (number, is_literal) =
                (numbering.printed_node(printed.as_bytes()), printed.starts_with('"'));
            if !self.terms.insert(number)
                || self.vertices.insert(id.clone(), (number, is_literal)).is_some()
            {
                return Err(format!(
                    "two rows have the id or the attr of {}; make both unique, or drop the column `attr`",
                    excerpt(&printed)
                ));
            }
        }
        Ok(())
    }

    fn add_edges(
        &mut self,
        [sources, targets, labels, weights]: [Column; 4],
        numbering: &mut Numbering,
    ) -> Result<(), String> {
        let (sources, targets) =
            sources.zip(targets).ok_or("the table lacks `src` or `dst`; name its columns so")?;
        let labels = labels.or(weights);
        for (row, (source, target)) in sources.iter().zip(&targets).enumerate() {
            let [source, target] = [source, target].map(|id| {
                let id = id.as_ref().ok_or("an edge has no `src` or no `dst`; remove the row")?;
                self.vertices.get(id).ok_or_else(|| {
                    format!(
                        "no vertex has the id {}; add it to the vertices",
                        excerpt(&String::from_utf8_lossy(&id.text()))
                    )
                })
            });
            let (&(source, false), &(target, _)) = (source?, target?) else {
                return Err(
                    "an edge starts at a literal; turn it round, or take the quotes off its `attr`"
                        .into(),
                );
            };
            let label = labels
                .as_ref()
                .and_then(|labels| labels[row].as_ref())
                .map_or("1".into(), Cell::text);
            let predicate = numbering.predicate(&label, || edges::name(&label).ok());
            let predicate =
                predicate.ok_or_else(|| edges::name(&label).err().unwrap_or_default())?;
            numbering.add([source, predicate, target]);
            self.terms.remove(&source);
            self.terms.remove(&target);
        }
        Ok(())
    }

    fn declare_isolated(&self, numbering: &mut Numbering) {
        let alone = self
            .vertices
            .values()
            .filter(|(number, is_literal)| !is_literal && self.terms.contains(number));
        alone.for_each(|&(number, _)| numbering.declare(number));
    }

    fn print(&self, attr: &Cell) -> Result<String, String> {
        let (text, mut printed) = (attr.text(), String::new());
        if !text.starts_with(b"\"") {
            let name = edges::name(&text)?;
            match name.strip_prefix("_:") {
                Some(label) => self.scope.print(label, &mut printed),
                None => printed += name,
            }
            return Ok(printed);
        }
        super::ntriples::print_literal(&text).ok_or_else(|| {
            format!(
                "{} starts with a quote but is no literal; write it as in N-Triples",
                excerpt(&String::from_utf8_lossy(&text))
            )
        })
    }
}
