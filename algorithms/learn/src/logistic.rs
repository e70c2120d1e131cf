//! L2-regularised multinomial logistic regression on sparse vectors, fitted by L-BFGS.
//!
//! The penalty is chosen by an inner cross-validation, to minimise the held-out loss. If there are
//! far more slots than examples, the vectors are first expressed in an orthonormal basis of their
//! span. That preserves inner products, and therefore the solution.

use multiversion::multiversion;

use serde::{Deserialize, Serialize};
use tripletide_features::Vector;
use tripletide_features::random::Random;

use crate::lbfgs::{self, Lanes};
use crate::validate::folds;

/// The candidate penalties, strongest first, as multiples of the mean squared norm of a vector.
const PENALTIES: [f64; 6] = [3.0, 0.7, 0.15, 0.03, 0.006, 0.001];
const INNER_FOLDS: usize = 4;
/// The tolerances of the fits that choose the penalty, and of the last one.
const TOLERANCES: [f64; 2] = [2e-4, 1e-6];

#[derive(Serialize, Deserialize)]
pub struct Logistic {
    pub classes: usize,
    /// One weight per class for each slot, followed by one intercept per class.
    pub weights: Vec<f64>,
    pub penalty: f64,
}

/// A vector with its class and its weight.
struct Example {
    row: Vec<(u32, f32)>,
    class: usize,
    weight: f32,
}

impl Logistic {
    pub fn fit(rows: &[Vector], slots: usize, targets: &[f64], classes: usize, seed: u64) -> Self {
        let entries: usize = rows.iter().map(Vec::len).sum();
        if rows.len() > 1500 || (entries < rows.len().pow(2) / 2 && slots < 10 * rows.len()) {
            return Self::tune(rows, slots, targets, classes, seed);
        }
        let factor = cholesky(gram(rows, slots));
        let short: Vec<Vector> =
            factor.iter().map(|row| (0..).zip(row.iter().copied()).collect()).collect();
        let Self { weights: mut shares, penalty, .. } =
            Self::tune(&short, rows.len(), targets, classes, seed);
        // The weights are a linear combination of the examples. Its coefficients come from the
        // Cholesky factor by back substitution.
        let mut weights =
            [vec![0.0; slots * classes], shares.split_off(rows.len() * classes)].concat();
        for (at, class) in
            (0..rows.len()).rev().flat_map(|at| (0..classes).map(move |class| (at, class)))
        {
            let later: f64 = (at + 1..rows.len())
                .map(|other| factor[other][at] * shares[other * classes + class])
                .sum();
            let share = if factor[at][at] > 0.0 {
                (shares[at * classes + class] - later) / factor[at][at]
            } else {
                0.0
            };
            shares[at * classes + class] = share;
            for &(slot, number) in &rows[at] {
                weights[slot as usize * classes + class] += share * number
            }
        }
        Self { classes, weights, penalty }
    }

    /// Tries weaker penalties until the held-out loss stops falling, then fits all rows with the
    /// best one.
    fn tune(rows: &[Vector], slots: usize, targets: &[f64], classes: usize, seed: u64) -> Self {
        let example = |((row, &class), weight): ((&Vector, &f64), f64)| Example {
            row: row.iter().map(|&(slot, number)| (slot, number as f32)).collect(),
            class: class as usize,
            weight: weight as f32,
        };
        let examples = Vec::from_iter(
            rows.iter().zip(targets).zip(crate::labels::weights(targets, classes)).map(example),
        );
        let scale = (rows.iter().flatten().map(|(_, number)| number * number).sum::<f64>()
            / rows.len() as f64)
            .max(1e-9);
        let dealt = folds(targets, INNER_FOLDS, &mut Random::new(seed, u64::MAX));
        let part = |fold, is_test| {
            Vec::from_iter(
                examples
                    .iter()
                    .zip(&dealt)
                    .filter(|(_, own)| (**own == fold) == is_test)
                    .map(|it| it.0),
            )
        };
        let descend = |weights: &mut Vec<Lanes>, examples: &[&Example], penalty: f64, tolerance| {
            lbfgs::minimise(weights, tolerance, |at, gradient| {
                loss(at, classes, examples, penalty as f32, gradient)
            });
        };
        let mut gradient = vec![[0.0; 8]; (slots + 1) * classes.div_ceil(8)];
        let mut models = vec![gradient.clone(); INNER_FOLDS];
        let mut chosen = (f64::INFINITY, scale * PENALTIES[0], gradient.clone());
        for penalty in PENALTIES.map(|share| share * scale) {
            let held_out = |(fold, weights): (usize, &mut Vec<Lanes>)| {
                descend(weights, &part(fold, false), penalty, TOLERANCES[0]);
                loss(weights, classes, &part(fold, true), 0.0, &mut gradient)
            };
            let loss = models.iter_mut().enumerate().map(held_out).sum::<f64>();
            if loss >= chosen.0 {
                break;
            }
            // The last fit starts from the mean of the folds.
            (chosen.0, chosen.1) = (loss, penalty);
            chosen.2.fill([0.0; 8]);
            models.iter().for_each(|weights| {
                lbfgs::add_scaled(&mut chosen.2, weights, 1.0 / INNER_FOLDS as f32)
            });
        }
        let (_, penalty, mut lanes) = chosen;
        descend(&mut lanes, &Vec::from_iter(&examples), penalty, TOLERANCES[1]);
        let weight =
            |slot: usize, class: usize| f64::from(lanes[class / 8 * (slots + 1) + slot][class % 8]);
        Self {
            classes,
            weights: (0..=slots)
                .flat_map(|slot| (0..classes).map(move |class| weight(slot, class)))
                .collect(),
            penalty,
        }
    }

    /// The probability of each class.
    pub fn probabilities(&self, row: &Vector) -> Vec<f64> {
        let mut scores = self.of_slot(self.weights.len() / self.classes - 1).to_vec();
        for &(slot, number) in row {
            scores
                .iter_mut()
                .zip(self.of_slot(slot as usize))
                .for_each(|(score, weight)| *score += weight * number);
        }
        let highest = scores[crate::argmax(&scores)];
        let total: f64 = scores.iter().map(|score| (score - highest).exp()).sum();
        scores.into_iter().map(|score| (score - highest).exp() / total).collect()
    }

    /// How much each entry of `row` raises the logit of `class` above the mean of all classes.
    pub fn contributions(&self, row: &Vector, class: usize) -> Vector {
        let lead =
            |weights: &[f64]| weights[class] - weights.iter().sum::<f64>() / self.classes as f64;
        row.iter()
            .map(|&(slot, number)| (slot, number * lead(self.of_slot(slot as usize))))
            .collect()
    }

    fn of_slot(&self, slot: usize) -> &[f64] {
        &self.weights[slot * self.classes..][..self.classes]
    }
}

/// The weighted cross-entropy plus the penalty. Sets its `gradient`. For each eight classes, `weights` has the lanes of all slots, and
/// then those of the intercepts, which are not penalised.
#[multiversion(targets("x86_64+avx2"))]
fn loss(
    weights: &[Lanes],
    classes: usize,
    examples: &[&Example],
    penalty: f32,
    gradient: &mut [Lanes],
) -> f64 {
    let length = weights.len() / classes.div_ceil(8);
    gradient
        .as_flattened_mut()
        .iter_mut()
        .zip(weights.as_flattened())
        .for_each(|(to, weight)| *to = weight * penalty);
    gradient.chunks_mut(length).for_each(|block| block[length - 1] = [0.0; 8]);
    let mut value = f64::from(lbfgs::dot(gradient, weights)) / 2.0;
    let mut lanes = vec![[0.0; 8]; classes.div_ceil(8)];
    let add = |to: &mut Lanes, factor: f32, by: Lanes| {
        (0..8).for_each(|lane| to[lane] += factor * by[lane])
    };
    for Example { row, class, weight } in examples {
        for (scores, block) in lanes.iter_mut().zip(weights.chunks(length)) {
            let mut sums = [block[length - 1], [0.0; 8]];
            let (pairs, rest) = row.as_chunks::<2>();
            for [(a, x), (b, y)] in pairs {
                add(&mut sums[0], *x, block[*a as usize]);
                add(&mut sums[1], *y, block[*b as usize]);
            }
            *scores = sums[0];
            add(scores, 1.0, sums[1]);
            rest.iter().for_each(|&(slot, number)| add(scores, number, block[slot as usize]));
        }
        let scores = &mut lanes.as_flattened_mut()[..classes];
        let highest = scores.iter().copied().fold(f32::MIN, f32::max);
        let own = scores[*class] - highest;
        scores.iter_mut().for_each(|score| *score = (*score - highest).exp());
        let total: f32 = scores.iter().sum();
        value += f64::from(*weight) * (f64::from(total).ln() - f64::from(own));
        scores.iter_mut().for_each(|score| *score *= weight / total);
        scores[*class] -= weight;
        for (&errors, block) in lanes.iter().zip(gradient.chunks_mut(length)) {
            add(&mut block[length - 1], 1.0, errors);
            row.iter().for_each(|&(slot, number)| add(&mut block[slot as usize], number, errors));
        }
    }
    value
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The lower triangle of the Gram matrix.
fn gram(rows: &[Vector], slots: usize) -> Vec<Vec<f64>> {
    let mut columns = vec![Vec::new(); slots];
    let products = |(at, row): (usize, &Vector)| {
        let mut products = vec![0.0; at + 1];
        for &(slot, number) in row {
            columns[slot as usize].push((at, number));
            for &(other, theirs) in &columns[slot as usize] {
                products[other] += number * theirs;
            }
        }
        products
    };
    rows.iter().enumerate().map(products).collect()
}

/// The Cholesky factor of a Gram matrix, given as its lower triangle. A row that is linearly
/// dependent on earlier rows gets 0 on the diagonal.
fn cholesky(mut matrix: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for at in 0..matrix.len() {
        let (above, [row, ..]) = matrix.split_at_mut(at) else { break };
        for (column, other) in above.iter().enumerate() {
            row[column] = if other[column] > 0.0 {
                (row[column] - dot(&row[..column], other)) / other[column]
            } else {
                0.0
            };
        }
        let rest = row[at] - dot(&row[..at], row);
        row[at] = if rest > 1e-8 * row[at] { rest.sqrt() } else { 0.0 };
    }
    matrix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shorter_basis_gives_the_same_model() {
        let mut random = Random::new(1, 0);
        let targets: Vec<f64> = (0..30).map(|number| f64::from(number % 3)).collect();
        let mut rows: Vec<Vector> = targets
            .iter()
            .map(|class| {
                (0..90)
                    .map(|slot| (slot, random.unit() + f64::from(f64::from(slot % 9) == *class)))
                    .collect()
            })
            .collect();
        rows[3] = rows[0].clone();
        let short = Logistic::fit(&rows, 90, &targets, 3, 0);
        let plain = Logistic::tune(&rows, 90, &targets, 3, 0);
        assert!(short.weights.iter().zip(&plain.weights).all(|(a, b)| (a - b).abs() < 0.02));
        assert_eq!(
            rows.iter()
                .map(|row| crate::argmax(&short.probabilities(row)) as f64)
                .collect::<Vec<_>>(),
            targets
        );
    }
}
