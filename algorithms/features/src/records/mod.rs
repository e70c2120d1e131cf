//! Per-entity feature records, which are assembled from the raw rows of the dataflow.

mod symbol;

pub use symbol::Symbol;

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::printed::{XSD, local_name};
use tripletide_engine::sink::{SinkRows, Value};

use crate::WordVectors;
use crate::keywords::{COLUMN, COUNT, END, ENTITY, LABEL, LINK, LITERAL, MEASURES, TERMS};
use crate::paths::{Names, Path};

/// The kind of features that the raw rows hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    /// Values at the ends of paths. The number is how many cells a row reserves for upward steps.
    Values(usize),
    /// Kernel features. A field is a sequence of predicates, and its values are the paths with
    /// those predicates. Few entities share a whole path, so an extra field counts the paths that
    /// end at each term.
    Kernel,
    /// The terms of walks. One field embeds them, and another counts them.
    Walks,
}

/// A (field, value) pair and how many times an entity has it. A field identifies one feature.
pub type Item = ((Symbol, Symbol), i64);

/// The features and labels of one entity.
#[derive(Clone, Default)]
pub struct Record {
    /// The entity's printed name.
    pub entity: String,
    /// The feature values, sorted by field and then by value.
    pub items: Vec<Item>,
    /// The entity's values for the target predicate.
    pub labels: Vec<Symbol>,
}

impl Record {
    /// The items, grouped by field.
    pub fn fields(&self) -> impl Iterator<Item = (&Symbol, &[Item])> {
        self.items.chunk_by(|a, b| a.0.0 == b.0.0).map(|run| (&run[0].0.0, run))
    }
}

/// Assembles raw rows into records. Each consumer of the rows needs its own instance.
#[derive(Clone)]
pub struct Records {
    family: Family,
    names: Names,
    symbols: HashMap<u64, Symbol>,
    /// When changes are streamed, the accumulated raw items of each entity.
    known: HashMap<String, Vec<Item>>,
    /// For walks, the vectors of their terms, which a layout is then fitted with.
    pub embedding: Option<WordVectors>,
}

impl Records {
    /// A reader that has seen no rows yet.
    pub fn new(loaded: &LoadedGraph, family: Family) -> Self {
        Self {
            family,
            names: Names::new(loaded),
            symbols: HashMap::new(),
            known: HashMap::new(),
            embedding: None,
        }
    }

    /// The kind of features that it reads.
    pub fn family(&self) -> Family {
        self.family
    }

    /// Calls `visit` for each entity in `source`, with its record before and after those rows are
    /// applied. A record is `None` while the entity is not selected.
    pub fn read(
        &mut self,
        source: &SinkRows<'_>,
        visit: impl FnMut(Option<Record>, Option<Record>),
    ) {
        self.assemble(source, false, visit);
    }

    /// Like [`Self::read`], but each worker visits the entities that it owns.
    pub fn read_own(
        &mut self,
        source: &SinkRows<'_>,
        visit: impl FnMut(Option<Record>, Option<Record>),
    ) {
        self.assemble(source, true, visit);
    }

    fn assemble(
        &mut self,
        source: &SinkRows<'_>,
        is_own: bool,
        mut visit: impl FnMut(Option<Record>, Option<Record>),
    ) {
        let mut entity = String::new();
        let mut items = Vec::new();
        let mut text = String::new();
        let [embedded, counted] = ["", TERMS].map(Symbol::new);
        let take = |count, row: &[Value<'_>]| {
            if row[0].text() != entity {
                self.finish(
                    std::mem::replace(&mut entity, row[0].text().into()),
                    std::mem::take(&mut items),
                    source.is_changes,
                    &mut visit,
                );
            }
            if self.family == Family::Walks && ![ENTITY, LABEL].contains(&row[1].text()) {
                for term in row[1..].iter().map(|cell| cell.text()).filter(|term| !term.is_empty())
                {
                    let term = self
                        .symbols
                        .entry(Symbol::hash_of(term))
                        .or_insert_with(|| Symbol::new(term));
                    items.extend(
                        [&embedded, &counted].map(|field| ((field.clone(), term.clone()), count)),
                    );
                }
                return ControlFlow::Continue(());
            }
            items.push((self.item(&row[1..], &mut text), count));
            if let (Family::Kernel, Some(end)) =
                (self.family, row.iter().skip(2).rfind(|cell| !cell.text().is_empty()))
                && row[1].text() != LABEL
            {
                items.push((self.item(&[Value::Text(END), *end], &mut text), count));
            }
            ControlFlow::Continue(())
        };
        if is_own {
            source.read_own(take)
        } else {
            source.read(take)
        }
        self.finish(entity, items, source.is_changes, &mut visit);
        self.symbols = HashMap::new();
    }

    /// Merges the new `items` of one entity with its known items, and visits both records.
    fn finish(
        &mut self,
        entity: String,
        mut items: Vec<Item>,
        is_changes: bool,
        visit: &mut impl FnMut(Option<Record>, Option<Record>),
    ) {
        if items.is_empty() {
            return;
        }
        let old = self.known.remove(&entity).unwrap_or_default();
        items.extend_from_slice(&old);
        consolidate(&mut items);
        if is_changes && !items.is_empty() {
            self.known.insert(entity.clone(), items.clone());
        }
        let record = |mut items: Vec<Item>| {
            items.iter().any(|((field, _), _)| field.text() == ENTITY).then_some(())?;
            let labels = items
                .iter()
                .filter(|((field, _), _)| field.text() == LABEL)
                .map(|((_, label), _)| label.clone())
                .collect();
            items.retain(|((field, _), _)| ![ENTITY, LABEL].contains(&field.text()));
            for ((field, value), count) in &mut items {
                if field.text().starts_with(COUNT) {
                    *value = Symbol::new(&format!("\"{count}\"^^<{XSD}integer>"));
                }
                // A query's rows repeat a value for each value of the other columns, so such a
                // value counts once.
                *count = if field.text().starts_with(COUNT) || field.text().starts_with(COLUMN) {
                    1
                } else {
                    *count
                };
            }
            Some(Record { entity: entity.clone(), items, labels })
        };
        visit(record(old), record(items));
    }

    /// Converts the cells of a raw row to a (field, value) pair. The field of a path is its keyword
    /// followed by its steps. Each step is preceded by a tab, and then by `^` if it goes up or by a
    /// space if not.
    fn item(&mut self, cells: &[Value<'_>], text: &mut String) -> (Symbol, Symbol) {
        let mut symbol = |parts: &mut dyn Iterator<Item = &str>| {
            text.clear();
            parts.for_each(|part| *text += part);
            self.symbols.entry(Symbol::hash_of(text)).or_insert_with(|| Symbol::new(text)).clone()
        };
        let mark = cells[0].text();
        let terms = || cells.iter().map(|cell| cell.text()).filter(|term| !term.is_empty());
        match (self.family, cells) {
            _ if [ENTITY, LABEL, END].contains(&mark) => {
                (symbol(&mut [mark].into_iter()), symbol(&mut terms().skip(1)))
            }
            (_, [.., Value::Float(number)]) if MEASURES.contains(&mark) => {
                // The last digits of a rank depend on the order of its sums, and so on the workers.
                let literal = if mark == MEASURES[2] {
                    format!("\"{number:.6e}\"^^<{XSD}double>")
                } else {
                    format!("\"{number}\"^^<{XSD}integer>")
                };
                (symbol(&mut [mark].into_iter()), Symbol::new(&literal))
            }
            (Family::Values(up), [_, value, steps @ .., _]) => {
                let steps = steps.iter().enumerate().filter(|(_, step)| !step.text().is_empty());
                let steps = steps.flat_map(|(place, step)| {
                    [if place < up { "\t^" } else { "\t " }, step.text()]
                });
                (
                    symbol(&mut [mark].into_iter().chain(steps)),
                    symbol(&mut [value.text()].into_iter()),
                )
            }
            _ => {
                let predicates = terms().step_by(2).take(terms().count() / 2);
                let field = symbol(&mut predicates.flat_map(|predicate| ["\t ", predicate]));
                (field, symbol(&mut terms().flat_map(|term| ["\t", term]).skip(1)))
            }
        }
    }

    /// The column name of each of `fields`, and the path or variable that its values come from.
    pub fn describe<'f>(
        &self,
        fields: impl Iterator<Item = &'f Symbol>,
    ) -> BTreeMap<Symbol, [String; 2]> {
        let parse = |field: &'f Symbol| {
            let (mark, path) = parts(field);
            (field, mark, path)
        };
        let fields: Vec<_> = fields.map(parse).collect();
        let mut names = self.names.clone();
        names.learn(
            fields.iter().flat_map(|(.., path)| path.0.iter().map(|(_, predicate)| predicate)),
        );
        let described = fields.into_iter().map(|(field, mark, path)| {
            let own = mark.trim_matches(['<', '>']);
            (
                field.clone(),
                match mark {
                    COLUMN => [
                        path.0[0].1.trim_matches(['<', '>', '?']).into(),
                        local_name(&path.0[0].1).trim_matches(['<', '>']).into(),
                    ],
                    "" if path.0.is_empty() => [
                        if self.family == Family::Walks { "walks" } else { "subtrees" }.into(),
                        String::new(),
                    ],
                    TERMS => ["walk_terms".into(), String::new()],
                    "" | LITERAL => [names.name(&path), path.sparql()],
                    LINK => [names.name(&path) + "__iri", path.sparql()],
                    _ => [format!("{}__{own}", names.name(&path)), path.sparql()],
                },
            )
        });
        described.collect()
    }
}

/// What a field holds, in words that do not depend on the other fields: its path, a variable or a measure.
pub fn heading(field: &Symbol) -> String {
    match parts(field) {
        (LITERAL | LINK, path) => path.sparql(),
        (COUNT, path) => format!("count({})", path.sparql()),
        (COLUMN, path) => path.0[0].1.trim_matches(['<', '>']).into(),
        (measure, _) => measure.trim_matches(['<', '>']).into(),
    }
}

/// Splits a field into its keyword and its path.
pub fn parts(field: &Symbol) -> (&str, Path) {
    let mut parts = field.text().split('\t');
    let mark = parts.next().unwrap_or_default();
    (mark, Path(parts.map(|step| (step.starts_with('^'), step[1..].into())).collect()))
}
