//! Everything that is fitted to a sample: the vector layout, the feature weighting, and the model.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tripletide_features::{Family, Layout, Record, Records, Vector};

use crate::forest::Forest;
use crate::kmeans::KMeans;
use crate::labels::Sample;
use crate::logistic::Logistic;
use crate::neighbours::NeighbourLabels;
use crate::{Learn, ModelKind};

/// How many features a report names.
const TOP_FEATURES: usize = 20;
/// How many features are given as the reasons for a prediction.
const REASONS: usize = 5;

#[derive(Serialize, Deserialize)]
pub enum Model {
    Logistic(Logistic),
    Forest(Forest),
    KMeans(KMeans),
}

#[derive(Serialize, Deserialize)]
pub struct Pipeline {
    pub layout: Layout,
    /// The weight of each slot: its IDF for a kernel, and otherwise 1 for counts and 0 for other
    /// slots. Empty for a forest, which needs no weighting.
    #[serde(rename = "rarities")]
    count_weights: Vec<f64>,
    is_kernel: bool,
    #[serde(default)]
    neighbours: NeighbourLabels,
    pub model: Model,
    /// The standard deviation of each slot in the sample.
    #[serde(skip)]
    deviations: Vec<f64>,
}

/// What a model says of one entity.
#[derive(PartialEq)]
pub struct Prediction {
    /// The number, or the index of the class or cluster.
    pub value: f64,
    /// Empty unless they are wanted.
    pub probabilities: Vec<f64>,
    pub reasons: String,
}

impl Pipeline {
    pub fn fit(
        sample: &Sample<'_>,
        records: &Records,
        kind: ModelKind,
        options: &Learn,
        threads: usize,
    ) -> Self {
        let seed = options.bounds.seed;
        let count = sample.records.len() as f64;
        let classes = sample.classes.len();
        let mut encodings = options.encodings;
        encodings.for_learning = true;
        let layout = Layout::fit(&sample.records, records, encodings, seed);
        let mut rows: Vec<Vector> =
            sample.records.iter().map(|record| layout.encode(record)).collect();
        let slots = layout.len();
        let mut holders = vec![0.0; if kind == ModelKind::Forest { 0 } else { slots }];
        rows.iter().flatten().for_each(|&(slot, _)| {
            holders.get_mut(slot as usize).into_iter().for_each(|holders| *holders += 1.0)
        });
        let is_kernel = records.family() == Family::Kernel;
        let rarity = |(slot, holders): (usize, &f64)| {
            if is_kernel {
                1.0 + ((1.0 + count) / (1.0 + holders)).ln()
            } else {
                f64::from(layout.is_count(slot))
            }
        };
        let count_weights: Vec<f64> = holders.iter().enumerate().map(rarity).collect();
        for row in &mut rows {
            weigh(row, &layout, &count_weights, is_kernel);
        }
        let mut neighbours = NeighbourLabels::default();
        if kind == ModelKind::Logistic {
            neighbours = NeighbourLabels::fit(sample, records, &rows);
            sample
                .records
                .iter()
                .zip(&mut rows)
                .for_each(|(record, row)| neighbours.append(record, slots, row));
        }
        let slots = slots + neighbours.slots();
        let mut moments = vec![[0.0; 2]; slots];
        for &(slot, number) in rows.iter().flatten() {
            moments[slot as usize] = [0, 1]
                .map(|power| moments[slot as usize][power] + number.powi(power as i32 + 1) / count);
        }
        let model = match kind {
            ModelKind::Logistic => {
                Model::Logistic(Logistic::fit(&rows, slots, &sample.targets, classes, seed))
            }
            ModelKind::Forest => Model::Forest(Forest::fit(
                &rows,
                slots,
                &sample.targets,
                classes,
                (options.trees.into(), seed, threads),
            )),
            ModelKind::Kmeans => {
                let clusters = options.clusters.map(usize::from);
                Model::KMeans(KMeans::fit(&rows, slots, clusters, seed, threads))
            }
        };
        Self {
            layout,
            count_weights,
            is_kernel,
            neighbours,
            model,
            deviations: moments
                .iter()
                .map(|[mean, square]| (square - mean * mean).max(0.0).sqrt())
                .collect(),
        }
    }

    /// The prediction for `record`, with the details that the `wanted` options ask for.
    pub fn predict(&self, record: &Record, wanted: Option<&Learn>) -> Prediction {
        let mut row = self.layout.encode(record);
        weigh(&mut row, &self.layout, &self.count_weights, self.is_kernel);
        self.neighbours.append(record, self.layout.len(), &mut row);
        let (value, mut probabilities) = match &self.model {
            Model::Forest(model) if model.is_regression() => (model.outputs(&row)[0], Vec::new()),
            Model::KMeans(model) => (model.nearest(&row).0 as f64, Vec::new()),
            Model::Logistic(model) => likeliest(model.probabilities(&row)),
            Model::Forest(model) => likeliest(model.outputs(&row)),
        };
        probabilities.retain(|_| wanted.is_some_and(|it| it.probabilities));
        let reasons =
            wanted.filter(|it| it.reasons).map(|_| self.reasons(&row, value)).unwrap_or_default();
        Prediction { value, probabilities, reasons }
    }

    /// The slots that speak most for a class or a cluster, or that move a number most, each with its contribution.
    fn reasons(&self, row: &Vector, predicted: f64) -> String {
        let is_number = matches!(&self.model, Model::Forest(model) if model.is_regression());
        let index = if is_number { 0 } else { predicted as usize };
        let mut contributions = match &self.model {
            Model::Logistic(model) => model.contributions(row, index),
            Model::Forest(model) => model.contributions(row, index),
            Model::KMeans(KMeans { centres, .. }) => {
                let lead = |slot: usize| {
                    centres[index].0[slot]
                        - centres.iter().map(|it| it.0[slot]).sum::<f64>() / centres.len() as f64
                };
                row.iter().map(|&(slot, number)| (slot, number * lead(slot as usize))).collect()
            }
        };
        contributions.retain(|(_, share)| *share > 0.0 || (is_number && *share < 0.0));
        contributions.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let spell = |&(slot, share): &(u32, f64)| {
            let is_absent = row.binary_search_by_key(&slot, |it| it.0).is_err()
                && self.layout.is_count(slot as usize);
            let decimals = (2.0 - share.abs().log10().floor()).clamp(0.0, 12.0) as usize;
            format!(
                "{}{} {share:+.decimals$}",
                if is_absent { "not " } else { "" },
                self.name(slot as usize)
            )
        };
        Vec::from_iter(contributions.iter().take(REASONS).map(spell)).join("; ")
    }

    fn name(&self, slot: usize) -> String {
        slot.checked_sub(self.layout.len())
            .map_or_else(|| self.layout.name(slot), |own| self.neighbours.name(own))
    }

    /// The most important slots, each with its fraction of the total importance and the class or
    /// cluster that it favours.
    pub fn importances(&self, classes: &[String]) -> Vec<Value> {
        let range = |numbers: Vec<f64>| {
            (
                numbers.iter().fold(f64::MIN, |a, &b| a.max(b))
                    - numbers.iter().fold(f64::MAX, |a, &b| a.min(b)),
                Some(crate::argmax(&numbers)),
            )
        };
        let judge = |slot: usize| match &self.model {
            Model::Logistic(model) => range(
                model.weights[slot * model.classes..][..model.classes]
                    .iter()
                    .map(|weight| weight * self.deviations[slot])
                    .collect(),
            ),
            Model::Forest(model) => (model.gains[slot], None),
            Model::KMeans(model) => {
                range(model.centres.iter().map(|(centre, _)| centre[slot]).collect())
            }
        };
        let mut judged: Vec<_> = (0..self.deviations.len())
            .map(|slot| (slot, judge(slot)))
            .filter(|(_, (weight, _))| *weight > 0.0)
            .collect();
        let total: f64 = judged.iter().map(|(_, (weight, _))| weight).sum();
        judged.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        let entry = |(slot, (weight, side)): (usize, (f64, Option<usize>))| {
            let side = side.map(|side| classes.get(side).map_or(json!(side), |class| json!(class)));
            json!({"name": self.name(slot), "importance": weight / total, "speaks_for": side})
        };
        judged.into_iter().take(TOP_FEATURES).map(entry).collect()
    }
}

/// The index of the likeliest class, and the `probabilities` with six decimals.
fn likeliest(probabilities: Vec<f64>) -> (f64, Vec<f64>) {
    (
        crate::argmax(&probabilities) as f64,
        probabilities.iter().map(|it| (it * 1e6).round() / 1e6).collect(),
    )
}

/// Rescales `row` so that no single feature dominates in models that are sensitive to scale. Counts
/// are damped logarithmically, and the slots of a feature share its weight. A kernel's vector
/// becomes its TF-IDF vector with unit norm.
fn weigh(row: &mut Vector, layout: &Layout, count_weights: &[f64], is_kernel: bool) {
    if count_weights.is_empty() {
        return;
    }
    let mut rest = &mut row[..];
    while let Some(&(first, _)) = rest.first() {
        let end = if is_kernel { usize::MAX } else { layout.slots_around(first as usize).end };
        let run = rest
            .split_off_mut(..rest.partition_point(|entry| (entry.0 as usize) < end))
            .unwrap_or_default();
        let numbers =
            run.iter().filter(|entry| count_weights[entry.0 as usize] == 0.0).count() as f64;
        for (slot, number) in run.iter_mut() {
            *number = match count_weights[*slot as usize] {
                0.0 => *number / (2.0 * numbers.sqrt()),
                rarity => number.signum() * (1.0 + number.abs().ln()) * rarity,
            };
        }
        let is_count = |entry: &&mut (u32, f64)| count_weights[entry.0 as usize] > 0.0;
        let length =
            run.iter_mut().filter(is_count).map(|entry| entry.1 * entry.1).sum::<f64>().sqrt();
        for entry in run.iter_mut().filter(is_count) {
            entry.1 /= if is_kernel { length } else { length.sqrt() };
        }
    }
}
