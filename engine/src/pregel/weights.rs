//! Edge weights, derived from edge labels.

use hashbrown::HashMap;

use crate::graph::{Adjacency, LocalId, predicate_and_weight};
use crate::operator::GraphIndex;

/// Edge weights. An edge has the weight given for its predicate, or else the value in its table's
/// weight column, or else 1. A weight must be 0 or between 1e-100 and 1e100, so that sums and
/// ratios stay finite. A general program also takes the negatives of those.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    /// If a predicate is listed twice, even in different spellings, the later weight wins.
    predicates: Vec<(String, f64)>,
}

impl Weights {
    /// Sets the weight of all edges with `predicate`, which is an IRI or a prefixed name.
    #[must_use]
    pub fn with(mut self, predicate: impl Into<String>, weight: f64) -> Self {
        self.predicates.push((predicate.into(), weight));
        self
    }

    pub(super) fn renamed(self, rename: impl Fn(&str) -> String) -> Self {
        let predicates = self.predicates.into_iter().map(|(name, weight)| (rename(&name), weight));
        Self { predicates: predicates.collect() }
    }
}

/// The weight of each label of a CSR. Get one from [`Pregel::edge_weights`](super::Pregel::edge_weights).
pub struct WeightTable {
    /// The configured weight of each predicate, or `None` if the run is unweighted.
    given: Option<HashMap<String, f64>>,
    by_label: Vec<f64>,
    generation: u64,
    /// Whether negative weights are valid, as they are for a general program.
    is_signed: bool,
}

impl WeightTable {
    pub(super) fn new(weights: Option<Weights>) -> Self {
        let given = weights.map(|weights| weights.predicates.into_iter().collect());
        Self { given, by_label: Vec::new(), generation: 0, is_signed: false }
    }

    pub(super) fn signed(self) -> Self {
        Self { is_signed: true, ..self }
    }

    /// Computes the weights of the labels that are new in this epoch. An invalid weight fails the
    /// run.
    pub fn refresh(&mut self, index: &GraphIndex) {
        let Some(given) = &self.given else { return };
        let csr = index.csr();
        let (texts, generation) = csr.label_texts();
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.by_label.clear();
        }
        for label in self.by_label.len()..texts.len() {
            let text = std::str::from_utf8(texts.get(label)).unwrap_or_default();
            let [predicate, own] = predicate_and_weight(text);
            let weight = given.get(predicate).copied().or_else(|| own.parse().ok()).unwrap_or(1.0);
            let size = if self.is_signed { f64::abs(weight) } else { weight };
            let is_valid = size == 0.0 || (1e-100..=1e100).contains(&size);
            if weight.is_nan() {
                index.fail("an edge of a table has no weight; fill it in".into());
            } else if !is_valid {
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
        self.given.is_none()
    }

    /// The weight of an edge with `label`.
    #[inline]
    pub fn of(&self, label: u32) -> f64 {
        self.by_label.get(label as usize).copied().unwrap_or(1.0)
    }

    /// The edges of `vertex`, as (neighbour, weight) pairs.
    #[inline]
    pub fn edges(&self, side: &Adjacency, vertex: LocalId) -> impl Iterator<Item = (LocalId, f64)> {
        side.edges(vertex).map(|(neighbour, label)| (neighbour, self.of(label)))
    }
}
