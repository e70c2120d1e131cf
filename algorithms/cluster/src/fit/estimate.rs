//! Estimates the weights of a model without labels.
//!
//! As in the EM of Fellegi and Sunter's model, this alternates between finding matches under the current weights,
//! and weighing each field by how well it tells those from non-matches. The non-matches are the runners-up, since
//! random pairs differ in every field.

use super::evidence::Evidence;
use super::model::Model;
use super::share;
use super::threshold::{Cut, Ranking};
use crate::config::Config;
use crate::record::{Agreement, Weighting};

const ROUNDS: usize = 3;
/// With fewer matches than this, or fewer pairs that have a field, nothing is estimated from them.
const FEW_MATCHES: usize = 20;
const FEW_PAIRS: usize = 10;
/// The threshold then, and for a large source that shows no duplicates.
const GUESSED: f64 = 0.7;
const CAUTIOUS: f64 = 0.9;
const MANY_ENTITIES: usize = 200;
/// Is added to the variance of a field's similarity, so that one that always agrees does not take all weight.
const RIDGE: f64 = 0.03;
/// A conflict is a veto if at most this share of the matches have it.
const RARE: f64 = 0.005;

/// Sets the weightings, the threshold, and which sources have duplicates. Keys of the user's config are taken as `given`.
pub fn estimate(model: &mut Model, evidence: &Evidence, given: &Config) {
    let first = Vec::from_iter(model.fields.iter().map(|field| field.weighting));
    let mut weightings = first.clone();
    let sizes = Vec::from_iter(model.sources.iter().map(|source| source.entities));
    let mut has_duplicates = Ranking::new(evidence, &first).duplicates(sizes.len());
    for (place, flag) in has_duplicates.iter_mut().enumerate() {
        let name = model.sources.get(place).map(|source| &source.name);
        let listed = given.sources.iter().map(|it| it.get_ref()).find(|it| Some(&it.name) == name);
        let fixed = given.is_own("duplicates").then_some(given.duplicates);
        *flag = listed.and_then(|it| it.duplicates).or(fixed).unwrap_or(*flag);
    }
    model.has_duplicates = has_duplicates.iter().take(sizes.len().max(1)).all(|&it| it);
    model
        .sources
        .iter_mut()
        .zip(&has_duplicates)
        .for_each(|(source, &flag)| source.has_duplicates = flag);

    for round in 1..=ROUNDS {
        let cut = Ranking::new(evidence, &weightings).cut(&has_duplicates, &sizes);
        let Some(cut) = cut.filter(|cut| cut.matches.len() >= FEW_MATCHES) else { break };
        model.threshold = cut.threshold;
        model.basis = format!(
            "The weights and the threshold are estimated from {} sampled pairs.",
            evidence.pairs.len()
        );
        model
            .fields
            .iter_mut()
            .zip(&weightings)
            .for_each(|(field, weighting)| field.weighting = *weighting);
        weightings = reweigh(evidence, &cut, &first, round + 1 == ROUNDS);
    }
    if model.basis.is_empty() {
        let is_cautious = model.has_duplicates && model.entities >= MANY_ENTITIES;
        model.threshold = if is_cautious { CAUTIOUS } else { GUESSED };
        // With nothing else to go by, a link is trusted unless the values all but rule it out.
        model.link_bonus = model.threshold - 0.25;
        model.basis =
            "There were too few matches to estimate from, so the numbers are defaults.".into();
        for field in &mut model.fields {
            let weight = if is_cautious { field.weighting.weight } else { field.guess.weight };
            field.weighting = Weighting { weight, ..field.guess };
        }
    }
}

/// The weightings that tell the matches of `cut` from its non-matches, averaged with the `first` ones.
fn reweigh(
    evidence: &Evidence,
    cut: &Cut,
    first: &[Weighting],
    allows_vetoes: bool,
) -> Vec<Weighting> {
    let scores = |pairs: &[usize], field: usize| -> Vec<f64> {
        let score = |&pair: &usize| match evidence.pairs[pair].fields[field] {
            Agreement::Both(score) => Some(score),
            _ => None,
        };
        pairs.iter().filter_map(score).collect()
    };
    let mut weightings = Vec::new();
    for (field, first) in first.iter().enumerate() {
        let [same, other] = [&cut.matches, &cut.non_matches].map(|pairs| scores(pairs, field));
        let is_known = same.len().min(other.len()) >= FEW_PAIRS;
        let [(high, high_spread), (low, low_spread)] =
            [&same, &other].map(|scores| mean_and_variance(scores));
        let conflicts = |scores: &[f64], all: &[usize]| {
            share(scores, |&score| score == 0.0) * scores.len() as f64 / all.len().max(1) as f64
                + 0.002
        };
        let is_veto =
            allows_vetoes && same.len() >= FEW_MATCHES && share(&same, |&it| it == 0.0) <= RARE;
        let odds = conflicts(&same, &cut.matches) / conflicts(&other, &cut.non_matches);
        weightings.push(Weighting {
            // Fisher's discriminant, for fields that are taken to be independent.
            weight: f64::from(is_known && first.weight > 0.0) * (high - low).max(0.0)
                / (high_spread + low_spread + RIDGE),
            missing: (is_known && first.weight > 0.0).then_some((high + low) / 2.0),
            conflict: first.conflict.map(|first| match is_known {
                _ if is_veto => 0.0,
                true => odds.min(1.0).powf(0.1),
                false => first,
            }),
        });
    }
    let total: f64 = weightings.iter().map(|it| it.weight).sum();
    for (new, first) in weightings.iter_mut().zip(first) {
        new.weight =
            if total > 0.0 { (new.weight / total + first.weight) / 2.0 } else { first.weight };
    }
    weightings
}

fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count)
}
