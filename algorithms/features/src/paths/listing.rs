//! The table of paths, and the SPARQL query that fetches their values.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use differential_dataflow::consolidation::consolidate;
use tripletide_engine::sink::{Finaliser, Kind, Output, SinkRows, Value};

use super::{Names, Path};

/// The finaliser that names the paths and writes their table.
pub struct Listing {
    up: usize,
    names: Names,
    /// The PREFIX declarations, and the subquery that selects the entities.
    sparql: [String; 2],
    paths: BTreeMap<Path, i64>,
    /// How many steps of the listed paths use each predicate.
    uses: BTreeMap<String, i64>,
}

impl Listing {
    pub fn new(up: usize, names: Names, sparql: [String; 2]) -> Self {
        Self { up, names, sparql, paths: BTreeMap::new(), uses: BTreeMap::new() }
    }

    /// The query that fetches all values. It has one OPTIONAL per path, so its rows are the cross
    /// product of an entity's values.
    fn query(&self) -> String {
        let mut named: Vec<_> =
            self.paths.keys().map(|path| (self.names.name(path), path)).collect();
        named.sort();
        let variables: String = named.iter().map(|(name, _)| format!("\n  ?{name}")).collect();
        let optionals: String = named
            .iter()
            .map(|(name, path)| {
                format!("  OPTIONAL {{ {} FILTER(isLiteral(?{name})) }}\n", path.pattern(name))
            })
            .collect();
        format!(
            "{}SELECT ?seed{variables}\nWHERE {{\n  {{ {} }}\n{optionals}}}\n",
            self.sparql[0], self.sparql[1]
        )
    }
}

impl Finaliser for Listing {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        let mut changes = Vec::new();
        source.read(|diff, row| {
            if let [steps @ .., Value::Integer(entities)] = row {
                changes.push((diff, Path::of_cells(steps, self.up), *entities));
            }
            ControlFlow::Continue(())
        });
        if !source.is_leader() {
            return Ok(());
        } else if !source.is_changes {
            (self.paths, self.uses) = Default::default();
        }
        for (diff, path, _) in &changes {
            for (_, predicate) in &path.0 {
                *self.uses.entry(predicate.clone()).or_default() += diff
            }
        }
        self.uses.retain(|_, count| *count != 0);
        let before = self.names.clone();
        let is_renamed = self.names.learn(self.uses.keys());
        let row =
            |names: &Names, path: &Path, entities: i64| (names.name(path), path.sparql(), entities);
        let mut rows = Vec::new();
        changes.sort_by_key(|(diff, ..)| *diff);
        let (gone, came) = changes.split_at(changes.partition_point(|(diff, ..)| *diff < 0));
        for (_, path, entities) in gone {
            self.paths.remove(path);
            rows.push((row(&before, path, *entities), -1));
        }
        for (path, &entities) in self.paths.iter().take_while(|_| is_renamed) {
            rows.extend([
                (row(&before, path, entities), -1),
                (row(&self.names, path, entities), 1),
            ]);
        }
        rows.extend(
            came.iter().map(|(_, path, entities)| (row(&self.names, path, *entities), 1i64)),
        );
        self.paths.extend(came.iter().map(|(_, path, entities)| (path.clone(), *entities)));
        consolidate(&mut rows);
        rows.sort_by(|a, b| (&a.0.0, a.1).cmp(&(&b.0.0, b.1)));
        output.document("query", &|| self.query());
        output.columns(
            [("name", Kind::Text), ("path", Kind::Text), ("entities", Kind::Integer)]
                .map(|(name, kind)| (name.into(), kind))
                .into_iter()
                .collect(),
        );
        if self.paths.is_empty() && !source.is_changes {
            output.say("warning", "no path leads from an entity to a literal; check the choice of entities, or raise --depth or --up");
        }
        let _ = rows.iter().try_for_each(|((name, path, entities), diff)| {
            output.row(*diff, &[Value::Text(name), Value::Text(path), Value::Integer(*entities)])
        });
        Ok(())
    }
}
