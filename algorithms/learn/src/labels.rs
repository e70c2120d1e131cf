//! Which records have a label, and whether the labels are classes or numbers.

use std::collections::BTreeMap;

use tripletide_features::{Record, Symbol};

use crate::{Learn, ModelKind, Task};

/// With more distinct numbers than this, labels are taken for a quantity.
const MOST_CLASSES: usize = 10;

/// Labelled records.
pub struct Sample<'r> {
    pub records: Vec<&'r Record>,
    /// A number, or the place of a class.
    pub targets: Vec<f64>,
    /// In the order of their bytes; none for numbers.
    pub classes: Vec<String>,
}

impl<'r> Sample<'r> {
    /// Also returns what the user should know.
    pub fn of(all: &'r [Record], options: &Learn) -> Result<(Self, Vec<String>), String> {
        let listed: BTreeMap<&str, Symbol> = options
            .labelled
            .iter()
            .map(|(entity, label)| (&**entity, Symbol::new(label)))
            .collect();
        let labels = |record: &'r Record| {
            (
                record,
                listed.get(&*record.entity).into_iter().chain(&record.labels).collect::<Vec<_>>(),
            )
        };
        let labelled: Vec<_> =
            all.iter().map(labels).filter(|(_, labels)| !labels.is_empty()).collect();
        let mut counts = BTreeMap::<&str, usize>::new();
        labelled
            .iter()
            .flat_map(|(_, labels)| labels)
            .for_each(|label| *counts.entry(label.text()).or_default() += 1);
        let numbers = |labels: &[&Symbol]| {
            labels.iter().filter_map(|label| label.as_number()).collect::<Vec<_>>()
        };
        let numeric = labelled.iter().filter(|(_, labels)| !numbers(labels).is_empty()).count();
        let may_be_numeric =
            counts.len() > MOST_CLASSES && options.model != Some(ModelKind::Logistic);
        let seems_numeric = may_be_numeric && 10 * numeric >= 9 * labelled.len();
        let is_numeric = options.task.map_or(seems_numeric, |task| task == Task::Regression);
        let (mut warnings, several) =
            (Vec::new(), labelled.iter().filter(|(_, labels)| labels.len() > 1).count());
        let which = if is_numeric { "their mean" } else { "the one that most entities have" };
        warnings
            .extend((several > 0).then(|| {
                format!("{several} entities have several labels, and count with {which}")
            }));
        let sample = if is_numeric {
            warnings.extend((numeric < labelled.len()).then(|| {
                format!("{} labels are no numbers, and are left out", labelled.len() - numeric)
            }));
            let means = labelled
                .iter()
                .map(|(record, labels)| (*record, numbers(labels)))
                .filter(|(_, numbers)| !numbers.is_empty());
            let (records, targets) = means
                .map(|(record, numbers)| {
                    (record, numbers.iter().sum::<f64>() / numbers.len() as f64)
                })
                .unzip();
            Self { records, targets, classes: Vec::new() }
        } else {
            if may_be_numeric && options.task.is_none() && 2 * numeric > labelled.len() {
                warnings.push(format!(
                    "{} labels are no numbers, so all are taken for classes; to leave those out, give --task regression",
                    labelled.len() - numeric
                ));
            }
            let commonest = |labels: &[&Symbol]| {
                labels
                    .iter()
                    .map(|label| label.text())
                    .min_by_key(|text| (usize::MAX - counts[text], *text))
                    .unwrap_or_default()
                    .to_owned()
            };
            let names: Vec<String> = labelled.iter().map(|(_, labels)| commonest(labels)).collect();
            let classes = tripletide_engine::distinct(names.clone());
            let targets = names
                .iter()
                .map(|name| classes.partition_point(|class| class < name) as f64)
                .collect();
            Self { records: labelled.iter().map(|(record, _)| *record).collect(), targets, classes }
        };
        match (sample.records.len(), sample.classes.len()) {
            (0, _) if !labelled.is_empty() => {
                Err("no label is a number; leave out --task regression".into())
            }
            (0, _) if let Some(target) = &options.extraction.target => {
                Err(match options.entities.is_given() {
                    true => format!(
                        "none of the chosen entities has the predicate {target}; check its spelling, and choose the examples too, or fit with --save-model and predict with --load-model"
                    ),
                    false => format!(
                        "no entity has the predicate {target}; check its spelling and prefix"
                    ),
                })
            }
            (count @ 0..2, _) => Err(format!(
                "{count} entities of the graph have a label, and a model needs 2 or more; check --labels or --target, and the choice of entities"
            )),
            (_, 1) => Err(format!(
                "all labels are {}; give examples of a second class",
                sample.classes[0]
            )),
            (count, classes) if classes > 100 && 2 * classes > count => Err(format!(
                "{count} entities have {classes} different labels, too many to learn; group them into fewer classes"
            )),
            _ => Ok((sample, warnings)),
        }
    }

    /// The records at these places.
    pub fn part(&self, places: impl Iterator<Item = usize>) -> Self {
        let (records, targets) =
            places.map(|place| (self.records[place], self.targets[place])).unzip();
        Self { records, targets, classes: self.classes.clone() }
    }

    /// The most frequent class, or the mean.
    pub fn commonplace(&self) -> f64 {
        match self.classes.len() {
            0 => self.targets.iter().sum::<f64>() / self.targets.len() as f64,
            classes => crate::best(&sizes(&self.targets, classes)) as f64,
        }
    }
}

/// How many of the `targets` each class has.
pub fn sizes(targets: &[f64], classes: usize) -> Vec<f64> {
    let mut sizes = vec![0.0; classes];
    targets.iter().for_each(|&class| sizes[class as usize] += 1.0);
    sizes
}

/// The weight of each example, with a mean of 1. Halfway between equal weights for all examples and for
/// all classes, a model neither ignores a small class nor gives up much accuracy for it.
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
