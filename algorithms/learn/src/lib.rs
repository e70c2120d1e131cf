//! From a graph to an explained prediction for each entity.
//!
//! The features come from the dataflow. Worker 0 fits and validates the model, on the threads of its
//! process. The models are our own, since the maintained crates take only dense vectors.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod extraction;
mod fitted;
mod forest;
mod kmeans;
mod labels;
mod leaks;
mod logistic;
mod pipeline;
mod predictor;
mod rdf;
mod validate;

pub use extraction::PredicateFilter;
pub use fitted::FittedModel;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tripletide_engine::computed::{Site, built, unplanned};
use tripletide_engine::table::Table;
use tripletide_engine::terms::TermId;
use tripletide_engine::{Analysis, Graph, GraphOptions, operator};
use tripletide_features::{
    Bounds, Chosen, Encodings, Entities, Extra, Marks, Records, Strategy, check_graph,
};

use extraction::{Extraction, FeatureKind};
use predictor::Predictor;

/// The trees of a forest, unless told otherwise.
const TREES: u16 = 200;
/// The folds of a validation, unless told otherwise.
const FOLDS: u16 = 10;

/// What is fitted.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ModelKind {
    /// Multinomial logistic regression, for classes
    Logistic,
    /// A random forest, for classes or numbers
    Forest,
    /// Clusters, with no labels
    Kmeans,
}

/// What labels are.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Task {
    /// Names of classes
    Classes,
    /// Numbers
    Regression,
}

/// Predictions, with the columns `entity` and `prediction`.
#[derive(Clone, clap::Args)]
pub struct Learn {
    /// A file with an entity and its label on each line
    #[arg(long, value_name = "FILE", conflicts_with = "target")]
    pub labels: Option<PathBuf>,
    /// Which features.
    #[command(flatten)]
    extraction: Extraction,
    /// What is fitted [default: logistic for classes, forest for numbers]
    #[arg(long, value_enum)]
    model: Option<ModelKind>,
    /// What the labels are [default: numbers if nearly all are, and over 10 differ]
    #[arg(long, value_enum)]
    task: Option<Task>,
    /// The folds of the cross-validation; 0 for none
    #[arg(long, value_name = "K", default_value_t = FOLDS)]
    folds: u16,
    /// How often it is repeated with other folds
    #[arg(long, value_name = "R", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// The trees of a forest
    #[arg(long, value_name = "N", default_value_t = TREES, value_parser = clap::value_parser!(u16).range(1..))]
    trees: u16,
    /// The clusters of k-means [default: from 2 to 10, by their silhouette]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(2..))]
    clusters: Option<u16>,
    /// The limit and the seed.
    #[command(flatten)]
    bounds: Bounds,
    /// How values become numbers.
    #[command(flatten)]
    encodings: Encodings,
    /// Which get a prediction, besides those with a label.
    #[command(flatten)]
    pub entities: Entities,
    /// The entities of the label file, with their labels.
    #[arg(skip)]
    pub labelled: Vec<(String, String)>,
    /// What the inputs were read with.
    #[arg(skip)]
    pub filter: PredicateFilter,
    /// In place of a model that is fitted.
    #[arg(skip)]
    pub saved: Option<std::sync::Arc<FittedModel>>,
    /// Whether the rows are triples, with the predictions and how they were made.
    #[arg(skip)]
    pub as_triples: bool,
    /// How many threads fit models at once.
    #[arg(skip = 1usize)]
    pub threads: usize,
}

impl Learn {
    fn has_labels(&self) -> bool {
        self.labels.is_some() || !self.labelled.is_empty() || self.extraction.target.is_some()
    }

    /// The options that are given and do nothing for `model` and these features, each with what it needs.
    fn ineffective_options(
        &self,
        model: ModelKind,
    ) -> impl Iterator<Item = (&'static str, &'static str)> {
        let Extraction { features, up, ref extras, walks, strategy, .. } = self.extraction;
        let [literals, walked] =
            [FeatureKind::Literals, FeatureKind::Walks].map(|kind| features == kind);
        let has_extras = extras.iter().any(|extra| !matches!(extra, Extra::Counts | Extra::Links));
        [
            ("--trees", self.trees != TREES && model != ModelKind::Forest, "--model forest"),
            ("--clusters", self.clusters.is_some() && model != ModelKind::Kmeans, "--model kmeans"),
            ("--up", up > 0 && !literals, "--features literals"),
            ("--with", has_extras && !literals, "--features literals"),
            ("--walks", walks.is_some() && !literals && !walked, "--features literals or walks"),
            (
                "--walks",
                walks.is_some() && walked && strategy == Strategy::All,
                "another --strategy",
            ),
            ("--strategy", strategy != Strategy::Uniform && !walked, "--features walks"),
        ]
        .into_iter()
        .filter_map(|(option, is_idle, needed)| is_idle.then_some((option, needed)))
    }

    /// The options that are given although only fitting reads them, where `saved` has other ones.
    fn overridden_by(&self, saved: &FittedModel) -> impl Iterator<Item = &'static str> {
        let strategy = self.extraction.strategy;
        [
            ("--task", self.task.is_some()),
            ("--folds", ![0, FOLDS].contains(&self.folds)),
            ("--repeats", self.repeats != 1),
            ("--trees", self.trees != TREES),
            ("--clusters", self.clusters.is_some()),
            ("--seed", ![0, saved.seed].contains(&self.bounds.seed)),
            ("--strategy", ![Strategy::Uniform, saved.extraction.strategy].contains(&strategy)),
        ]
        .into_iter()
        .filter_map(|(option, is_given)| is_given.then_some(option))
        .chain(saved.pipeline.layout.overridden(self.encodings))
    }
}

impl Analysis for Learn {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        unplanned(graph)
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        let counts_edges = self
            .extraction
            .extras
            .iter()
            .any(|extra| matches!(extra, Extra::Degree | Extra::Pagerank))
            || self.extraction.strategy == Strategy::Pagerank;
        Err(match (self.has_labels(), self.model) {
            (true, _) if self.saved.is_some() => "a saved model needs no labels; leave out --labels and --target",
            (false, None | Some(ModelKind::Logistic | ModelKind::Forest)) if self.saved.is_none() => {
                "say what to learn with --labels FILE or --target IRI, or cluster with --model kmeans"
            }
            (_, Some(ModelKind::Logistic)) if self.task == Some(Task::Regression) => "logistic regression tells classes; use --model forest for numbers",
            _ if self.folds == 1 => "--folds must be 2 or more, or 0 for no validation",
            _ if counts_edges && self.extraction.target.is_some() => {
                "degrees and ranks would count the edges of --target; give --labels, and hide those with --exclude-predicate"
            }
            _ => return check_graph(graph),
        }
        .into())
    }

    fn planned(&self, site: &Site) -> Result<Option<Box<dyn Analysis>>, String> {
        let (mut options, marks) = (self.clone(), Marks::new(site));
        if let Some(saved) = &self.saved {
            for option in self.overridden_by(saved) {
                site.statements.warn(format!(
                    "{option} has no effect on a saved model; give it with --save-model"
                ));
            }
            (options.extraction, options.bounds.seed) = (saved.extraction.clone(), saved.seed);
        }
        let full = |name: &String| site.statements.full_name(name);
        options.extraction.target = options.extraction.target.as_ref().map(full);
        for names in [&mut options.filter.predicates, &mut options.filter.excluded_predicates] {
            *names = names.iter().map(full).collect();
        }
        options.labelled =
            self.labelled.iter().map(|(entity, label)| (full(entity), label.clone())).collect();
        options.bounds.hidden =
            options.extraction.target.as_ref().map(|target| site.constants([&**target])[0]);
        let mut chosen = if self.entities.is_given() || !self.has_labels() {
            self.entities.plan(site)?
        } else {
            Chosen::none()
        };
        if !self.labelled.is_empty() {
            chosen = chosen.and(
                site,
                "--labels",
                &self.labelled.iter().map(|(entity, _)| entity.clone()).collect::<Vec<_>>(),
            );
        }
        let (records, has_all_targets) = (
            Records::new(site, options.extraction.family()),
            self.has_labels() && !self.entities.is_given(),
        );
        Ok(built(move |graph| {
            let targets = options.extraction.target.clone().map_or_else(
                || operator::nothing(graph),
                |target| operator::pairs_of(graph, target),
            );
            let entities = chosen.entities(
                graph,
                targets.clone().flat_map(move |(entity, _)| has_all_targets.then_some(entity)),
            );
            let marked = targets
                .map(move |(entity, label)| [entity, marks.label, label])
                .concat(entities.clone().map(move |entity| [entity, marks.entity, TermId::NONE]));
            let (raw, options, records) = (
                options.extraction.raw(graph, entities, (options.bounds, marks)),
                options.clone(),
                records.clone(),
            );
            raw.and(marked)
                .table()
                .shaped_by(move || Predictor::new(options.clone(), records.clone()))
        }))
    }
}

/// What `work` gives for each number below `count`, done on so many `threads`.
fn in_parallel<T: Send>(threads: usize, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let threads = threads.min(count);
    let mut shares: Vec<_> = std::thread::scope(|scope| {
        let work = &work;
        let handles: Vec<_> = (0..threads)
            .map(|first| {
                scope.spawn(move || (first..count).step_by(threads).map(work).collect::<Vec<_>>())
            })
            .collect();
        handles
            .into_iter()
            .map(|handle| {
                handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).into_iter()
            })
            .collect()
    });
    (0..count).filter_map(|number| shares[number % threads].next()).collect()
}

/// The place of the largest number; of equal ones, the first.
fn argmax(numbers: &[f64]) -> usize {
    (0..numbers.len()).rev().max_by(|&a, &b| numbers[a].total_cmp(&numbers[b])).unwrap_or(0)
}
