//! Selects the labelled records, and decides between classification and regression.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use tripletide_features::{Record, Symbol};

use crate::{Learn, ModelKind, Task};

/// Numeric labels with more distinct values than this are treated as a regression target.
const MOST_CLASSES: usize = 10;

/// Labelled records.
pub struct Sample<'r> {
    pub records: Vec<&'r Record>,
    /// The target of each record: a number, or an index into `classes`.
    pub targets: Vec<f64>,
    /// The class names in byte order. Empty for regression.
    pub classes: Vec<String>,
}

/// A record, and its one or more labels.
type Labelled<'r, 'l> = (&'r Record, Vec<&'l Symbol>);

impl<'r> Sample<'r> {
    /// The labelled records among `all`, and warnings for the user.
    pub fn of(all: &'r [Record], options: &Learn) -> Result<(Self, Vec<String>), String> {
        let listed = options.labelled.iter().map(|(entity, label)| (&**entity, Symbol::new(label)));
        let mut listed: BTreeMap<&str, Symbol> = listed.collect();
        let mut warnings = Vec::from_iter(unify_case(&mut listed));
        let labels = |record: &'r Record| {
            (record, listed.get(&*record.entity).into_iter().chain(&record.labels).collect())
        };
        let labelled: Vec<Labelled<'r, '_>> =
            all.iter().map(labels).filter(|(_, labels): &(_, Vec<_>)| !labels.is_empty()).collect();
        let mut counts = BTreeMap::<&str, usize>::new();
        for label in labelled.iter().flat_map(|(_, labels)| labels) {
            *counts.entry(label.text()).or_default() += 1;
        }

        let numeric = labelled.iter().filter(|it| it.1.iter().any(|it| it.is_quantity())).count();
        let may_be_numeric =
            counts.len() > MOST_CLASSES && options.model != Some(ModelKind::Logistic);
        let seems_numeric = may_be_numeric && 10 * numeric >= 9 * labelled.len();
        let is_numeric = options.task.map_or(seems_numeric, |task| task == Task::Regression);
        let sample = if is_numeric {
            Self::of_numbers(&labelled)
        } else {
            Self::of_classes(&labelled, &counts)
        };
        sample.check(options, labelled.len())?;

        if let several @ 1.. = labelled.iter().filter(|(_, labels)| labels.len() > 1).count() {
            let which = if is_numeric { "their mean" } else { "the one that most entities have" };
            warnings
                .push(format!("{several} entities have several labels, and count with {which}"));
        }
        if let left_out @ 1.. = labelled.len() - sample.records.len() {
            warnings.push(format!("{left_out} labels are no numbers, and are left out"));
        }
        if !is_numeric && may_be_numeric && options.task.is_none() && 2 * numeric > labelled.len() {
            warnings.push(format!(
                "{} labels are no numbers, so all are taken for classes; to leave those out, give --task regression",
                labelled.len() - numeric
            ));
        }
        Ok((sample, warnings))
    }

    /// A regression sample: the records with numeric labels, each with the mean of those labels.
    fn of_numbers(labelled: &[Labelled<'r, '_>]) -> Self {
        let mean = |(record, labels): &Labelled<'r, '_>| {
            let numbers: Vec<f64> = labels.iter().filter_map(|label| label.as_number()).collect();
            (!numbers.is_empty())
                .then(|| (*record, numbers.iter().sum::<f64>() / numbers.len() as f64))
        };
        let (records, targets) = labelled.iter().filter_map(mean).unzip();
        Self { records, targets, classes: Vec::new() }
    }

    /// A classification sample. A record with several labels gets the most frequent one according
    /// to `counts`.
    fn of_classes(labelled: &[Labelled<'r, '_>], counts: &BTreeMap<&str, usize>) -> Self {
        let commonest = |(_, labels): &Labelled<'r, '_>| {
            let texts = labels.iter().map(|label| label.text());
            texts.min_by_key(|text| (Reverse(counts[text]), *text)).unwrap_or_default().to_owned()
        };
        let names: Vec<String> = labelled.iter().map(commonest).collect();
        let classes = tripletide_engine::distinct(names.clone());
        let place = |name| classes.partition_point(|class| class < name) as f64;
        let targets = names.iter().map(place).collect();
        Self { records: labelled.iter().map(|(record, _)| *record).collect(), targets, classes }
    }

    /// Fails if nothing can be learnt from the sample. `labelled` is the number of labelled records
    /// before those with non-numeric labels were dropped.
    fn check(&self, options: &Learn, labelled: usize) -> Result<(), String> {
        Err(match (self.records.len(), self.classes.len(), &options.extraction.target) {
            (0, ..) if labelled > 0 => "no label is a number; leave out --task regression".into(),
            (0, _, Some(target)) if options.entities.is_given() => format!(
                "none of the chosen entities has the predicate {target}; check its spelling, and choose the examples too, or fit with --save-model and predict with --load-model"
            ),
            (0, _, Some(target)) => {
                format!("no entity has the predicate {target}; check its spelling and prefix")
            }
            (count @ 0..2, ..) => format!(
                "{count} entities of the graph have a label, and a model needs 2 or more; check --labels or --target, and the choice of entities"
            ),
            (_, 1, _) => {
                format!("all labels are {}; give examples of a second class", self.classes[0])
            }
            (count, classes, _) if classes > 100 && 2 * classes > count => format!(
                "{count} entities have {classes} different labels, too many to learn; group them into fewer classes, or give --task regression for numbers"
            ),
            _ => return Ok(()),
        })
    }

    /// The subsample at the given indices.
    pub fn part(&self, places: impl Iterator<Item = usize>) -> Self {
        let (records, targets) =
            places.map(|place| (self.records[place], self.targets[place])).unzip();
        Self { records, targets, classes: self.classes.clone() }
    }

    /// The most frequent class, or the mean.
    pub fn baseline_guess(&self) -> f64 {
        match self.classes.len() {
            0 => self.targets.iter().sum::<f64>() / self.targets.len() as f64,
            classes => crate::argmax(&sizes(&self.targets, classes)) as f64,
        }
    }
}

/// Gives labels that differ only in letter case their commonest spelling, and returns a warning if there are any.
fn unify_case(labels: &mut BTreeMap<&str, Symbol>) -> Option<String> {
    let mut spellings = BTreeMap::<String, BTreeMap<String, usize>>::new();
    for label in labels.values().map(Symbol::text).filter(|it| !it.contains("://")) {
        *spellings.entry(label.to_lowercase()).or_default().entry(label.into()).or_default() += 1;
    }
    spellings.retain(|_, counts| counts.len() > 1);
    for label in labels.values_mut() {
        let commonest = spellings
            .get(&label.text().to_lowercase())
            .and_then(|counts| counts.iter().max_by_key(|it| it.1));
        commonest.into_iter().for_each(|(spelling, _)| *label = Symbol::new(spelling));
    }
    let example = Vec::from_iter(spellings.into_values().next()?.into_keys()).join(" and ");
    Some(format!(
        "labels that differ only in letter case, such as {example}, count as one class; rename one if they are two"
    ))
}

/// The number of `targets` in each class.
pub fn sizes(targets: &[f64], classes: usize) -> Vec<f64> {
    let mut sizes = vec![0.0; classes];
    for &class in targets {
        sizes[class as usize] += 1.0;
    }
    sizes
}

/// The weight of each example, normalised to a mean of 1. It is proportional to the inverse square
/// root of the class size, halfway between weighting all examples equally and all classes equally.
/// A model then neither ignores a small class nor gives up much accuracy for it.
pub fn weights(targets: &[f64], classes: usize) -> Vec<f64> {
    if classes == 0 {
        return vec![1.0; targets.len()];
    }
    let sizes = sizes(targets, classes);

    let weights: Vec<f64> =
        targets.iter().map(|&class| sizes[class as usize].sqrt().recip()).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter().map(|weight| weight / mean).collect()
}
