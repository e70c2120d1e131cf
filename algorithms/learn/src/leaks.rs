//! Finds the features that give the label away.
//!
//! Each example is predicted from one feature and the other examples: by those that share its most
//! common value, or for a number by the one whose number is nearest.

use hashbrown::HashMap;
use tripletide_features::{Records, Symbol};

use crate::labels::Sample;
use crate::validate::{errors, hits};

/// A feature leaks if it leaves no more than this share of the baseline's error.
const LEFT: f64 = 0.1;
/// Fewer examples fit some feature by chance.
const FEWEST: usize = 20;

/// The names of those features, the worst first.
pub fn leaks(sample: &Sample<'_>, records: &Records) -> Vec<String> {
    let mut fields = HashMap::<&Symbol, Vec<(usize, &Symbol)>>::new();
    for (example, record) in
        sample.records.iter().enumerate().filter(|_| sample.records.len() >= FEWEST)
    {
        record.items.iter().for_each(|((field, value), _)| {
            fields.entry(field).or_default().push((example, value))
        });
    }
    let usual = vec![sample.commonplace(); sample.targets.len()];
    let error = |found: &[f64]| {
        if sample.classes.is_empty() {
            errors(&sample.targets, found)[0]
        } else {
            1.0 - hits(&sample.targets, found)[0]
        }
    };
    let (bound, names) = (LEFT * error(&usual), records.describe(fields.keys().copied()));
    let score = |(field, values): (&&Symbol, &Vec<(usize, &Symbol)>)| {
        let guesses =
            [by_value(sample, values, usual.clone()), by_number(sample, values, usual.clone())];
        Some((error(&guesses[0]).min(error(&guesses[1])), names[*field][0].clone()))
            .filter(|(error, _)| *error < bound)
    };
    let mut found: Vec<_> = fields.iter().filter_map(score).collect();
    found.sort_by(|a, b| a.0.total_cmp(&b.0).then((a.1.len(), &a.1).cmp(&(b.1.len(), &b.1))));
    found.into_iter().map(|(_, name)| name).collect()
}

fn by_value(sample: &Sample<'_>, values: &[(usize, &Symbol)], mut guesses: Vec<f64>) -> Vec<f64> {
    // For each value, how many have it, and the sum of their numbers or of each class.
    let (mut groups, width) = (HashMap::<&Symbol, (usize, Vec<f64>)>::new(), sample.classes.len());
    let own = |example: usize| {
        if width > 0 {
            (sample.targets[example] as usize, 1.0)
        } else {
            (0, sample.targets[example])
        }
    };
    for &(example, value) in values {
        let (group, (place, amount)) =
            (groups.entry(value).or_insert_with(|| (0, vec![0.0; width.max(1)])), own(example));
        (group.0, group.1[place]) = (group.0 + 1, group.1[place] + amount);
    }
    for run in values.chunk_by(|a, b| a.0 == b.0) {
        if let Some((size @ 2.., mut sums)) =
            run.iter().map(|(_, value)| &groups[value]).max_by_key(|group| group.0).cloned()
        {
            sums[own(run[0].0).0] -= own(run[0].0).1;
            guesses[run[0].0] =
                if width > 0 { crate::best(&sums) as f64 } else { sums[0] / (size - 1) as f64 };
        }
    }
    guesses
}

fn by_number(sample: &Sample<'_>, values: &[(usize, &Symbol)], mut guesses: Vec<f64>) -> Vec<f64> {
    let numbers = values
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|run| run.len() == 1)
        .filter_map(|run| Some((run[0].1.as_number()?, run[0].0)));
    let mut numbers: Vec<_> = numbers.collect();
    // Among equal numbers, the order of the entities must not stand in for the label.
    numbers.sort_by(|a, b| {
        a.0.total_cmp(&b.0).then_with(|| {
            tripletide_features::random::mix(0, a.1 as u64)
                .cmp(&tripletide_features::random::mix(0, b.1 as u64))
        })
    });
    for (at, &(own, example)) in numbers.iter().enumerate() {
        let neighbours =
            [at.wrapping_sub(1), at + 1].into_iter().filter_map(|next| numbers.get(next));
        if let Some(&(_, nearest)) =
            neighbours.min_by(|a, b| (a.0 - own).abs().total_cmp(&(b.0 - own).abs()))
        {
            guesses[example] = sample.targets[nearest];
        }
    }
    guesses
}
