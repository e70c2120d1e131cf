//! The weight of an edge, from its label.

use crate::index::{Adjacency, Slot};
use crate::operator::Index;

/// The weights of edges: the third column of an edge list, or a number given for the predicate,
/// or else 1. A weight is 0 or from 1e-100 to 1e100, so that sums and shares stay finite.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    /// Of two for one predicate, however it is spelled, the later counts.
    predicates: Vec<(String, f64)>,
}

impl Weights {
    /// Gives all edges with `predicate`, an IRI or a prefixed name, a weight.
    #[must_use]
    pub fn with(mut self, predicate: impl Into<String>, weight: f64) -> Self {
        self.predicates.push((predicate.into(), weight));
        self
    }

    pub(super) fn renamed(self, rename: impl Fn(&str) -> String) -> Self {
        Self {
            predicates: self
                .predicates
                .into_iter()
                .map(|(name, weight)| (rename(&name), weight))
                .collect(),
        }
    }

    fn of(&self, label: &[u8]) -> f64 {
        let label = std::str::from_utf8(label).unwrap_or_default();
        let given = self.predicates.iter().rfind(|(name, _)| name == label);
        given.map(|(_, weight)| *weight).or_else(|| label.parse().ok()).unwrap_or(1.0)
    }
}

/// The weight of each label of a view.
pub(super) struct WeightTable {
    weights: Option<Weights>,
    by_label: Vec<f64>,
    generation: u64,
}

impl WeightTable {
    pub fn new(weights: Option<Weights>) -> Self {
        Self { weights, by_label: Vec::new(), generation: 0 }
    }

    /// Learns the labels that are new in this epoch. An invalid weight fails the run.
    pub fn refresh(&mut self, index: &Index) {
        let Some(weights) = &self.weights else { return };
        let view = index.view();
        let (texts, generation) = view.label_texts();
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.by_label.clear();
        }
        for label in self.by_label.len()..texts.len() {
            let weight = weights.of(texts.get(label));
            let is_valid = weight == 0.0 || (1e-100..=1e100).contains(&weight);
            if !is_valid {
                index.fail(format!(
                    "an edge has the weight {weight:?}; a weight must be 0, or from 1e-100 to 1e100"
                ));
            }
            self.by_label.push(if is_valid { weight } else { 0.0 });
        }
    }

    /// Whether every edge on every worker weighs 1.
    #[inline]
    pub fn is_uniform(&self) -> bool {
        self.weights.is_none()
    }

    #[inline]
    pub fn of(&self, label: u32) -> f64 {
        self.by_label.get(label as usize).copied().unwrap_or(1.0)
    }

    /// Each edge of `vertex` as its other end and its weight.
    #[inline]
    pub fn edges(&self, side: &Adjacency, vertex: Slot) -> impl Iterator<Item = (Slot, f64)> {
        side.edges(vertex).map(|(neighbour, label)| (neighbour, self.of(label)))
    }
}
