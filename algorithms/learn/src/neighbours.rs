//! The labels of linked examples as features. Entities that refer to each other are often of one class, which their names alone
//! cannot tell a model.
//!
//! Only the labels of the training examples count, and never an entity's own. A forest does not get these features: where many
//! examples reach the same ones, it would read the label that was left out off the rest.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_features::{Record, Records, Symbol, Vector};

use crate::labels::Sample;

/// A field is used if this many examples reach another by it. The fields with the most such examples come first.
const FEWEST_EXAMPLES: usize = 10;
const MOST_FIELDS: usize = 8;
/// The length of a field's shares, beside that of the other features.
const WEIGHT: f64 = 0.3;

/// Has a slot for each of its fields and each class, after those of the layout.
#[derive(Default, Serialize, Deserialize)]
pub struct NeighbourLabels {
    /// Each field with its name.
    fields: Vec<(Symbol, String)>,
    classes: Vec<String>,
    /// The class of each example, unless there is no field.
    labels: BTreeMap<Symbol, usize>,
    scale: f64,
}

impl NeighbourLabels {
    /// `rows` are the other features of the `sample`.
    pub fn fit(sample: &Sample<'_>, records: &Records, rows: &[Vector]) -> Self {
        let examples = sample
            .records
            .iter()
            .zip(&sample.targets)
            .map(|(record, &class)| (Symbol::new(&record.entity), class as usize));
        let examples: HashMap<Symbol, usize> = examples.collect();
        let mut counts = BTreeMap::<&Symbol, usize>::new();
        for record in &sample.records {
            for (field, items) in record.fields() {
                let is_other =
                    |value: &Symbol| examples.contains_key(value) && value.text() != record.entity;
                *counts.entry(field).or_default() +=
                    usize::from(items.iter().any(|((_, value), _)| is_other(value)));
            }
        }
        let mut fields =
            Vec::from_iter(counts.into_iter().filter(|(_, count)| *count >= FEWEST_EXAMPLES));
        fields.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let named = records.describe(fields.iter().take(MOST_FIELDS).map(|(field, _)| *field));
        let squares: f64 = rows.iter().flatten().map(|(_, number)| number * number).sum();
        Self {
            labels: examples.into_iter().filter(|_| !named.is_empty()).collect(),
            fields: named.into_iter().map(|(field, [name, _])| (field, name)).collect(),
            classes: sample.classes.clone(),
            scale: WEIGHT * (squares / rows.len() as f64).sqrt().max(1.0),
        }
    }

    pub fn slots(&self) -> usize {
        self.fields.len() * self.classes.len()
    }

    pub fn name(&self, slot: usize) -> String {
        format!(
            "{}(labelled {})",
            self.fields[slot / self.classes.len()].1,
            self.classes[slot % self.classes.len()]
        )
    }

    /// Appends to `row` the share of each class among the examples in each field of `record`. Its slots start at `first`.
    pub fn append(&self, record: &Record, first: usize, row: &mut Vector) {
        for (field, items) in record.fields() {
            let Ok(place) = self.fields.binary_search_by(|(own, _)| own.cmp(field)) else {
                continue;
            };
            let mut counts = vec![0.0; self.classes.len()];
            for ((_, value), count) in items {
                if let Some(&class) =
                    self.labels.get(value).filter(|_| value.text() != record.entity)
                {
                    counts[class] += *count as f64;
                }
            }
            // One example is less sure than many that agree.
            let total = 1.0 + counts.iter().sum::<f64>();
            let slots = (first + place * self.classes.len()..)
                .zip(counts)
                .filter(|(_, count)| *count > 0.0);
            row.extend(slots.map(|(slot, count)| (slot as u32, self.scale * count / total)));
        }
    }
}
