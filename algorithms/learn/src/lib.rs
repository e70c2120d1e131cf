//! Trains a model on graph features, and predicts a label for each entity with an explanatory
//! report.
//!
//! The dataflow computes the features. Worker 0 fits and validates the model, using the threads of
//! its process. The models are implemented here because the maintained crates accept only dense
//! vectors.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod extraction;
mod fitted;
mod forest;
mod kmeans;
mod labels;
mod lbfgs;
mod leaks;
mod logistic;
mod neighbours;
mod pipeline;
mod predictor;
mod rdf;
mod similar;
mod validate;

pub use extraction::{Extraction, FeatureKind, PredicateFilter};
pub use fitted::FittedModel;
pub use similar::Similar;

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::options::{self, FileOr, NamePairs};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Graph, GraphOptions, operator};
use tripletide_features::{
    Bounds, Chosen, Encodings, Entities, Extra, KeywordIds, Records, Strategy,
};

use predictor::Predictor;

/// The default number of trees in a forest.
const TREES: u16 = 200;
/// The default number of cross-validation folds.
const FOLDS: u16 = 10;

/// The kind of model to fit.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModelKind {
    /// Multinomial logistic regression, for classes
    Logistic,
    /// A random forest, for classes or numbers
    Forest,
    /// Clusters, with no labels
    Kmeans,
}

/// Whether the labels are classes or numbers.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Task {
    /// Names of classes
    Classes,
    /// Numbers
    Regression,
}

/// Predictions, with the columns `entity` and `prediction`.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Learn {
    /// Write the scores, their baselines and the most telling features to FILE, as JSON
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub report: Option<PathBuf>,
    /// Write the model to FILE
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub save_model: Option<PathBuf>,
    /// Predict with the model in FILE, on the features that it was fitted to
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub load_model: Option<PathBuf>,

    /// Add a column with the probability of each class
    #[arg(long)]
    pub probabilities: bool,
    /// Add the column `reasons`, with the features that count most in each prediction
    #[arg(long)]
    pub reasons: bool,

    /// A file with an entity and its label on each line
    #[arg(long, value_name = "FILE")]
    pub labels: Option<FileOr<NamePairs>>,
    /// Which features the model sees.
    #[command(flatten)]
    #[serde(flatten)]
    pub extraction: Extraction,
    /// What is fitted [default: logistic for classes, forest for numbers]
    #[arg(long, value_enum)]
    pub model: Option<ModelKind>,
    /// What the labels are [default: numbers if nearly all are, and over 10 differ]
    #[arg(long, value_enum)]
    pub task: Option<Task>,
    /// The folds of the cross-validation; 0 for none
    #[arg(long, value_name = "K", default_value_t = FOLDS)]
    pub folds: u16,
    /// How often it is repeated with other folds
    #[arg(id = "validation_repeats", long = "repeats", value_name = "R", default_value_t = 1)]
    pub repeats: u16,
    /// The trees of a forest
    #[arg(long, value_name = "N", default_value_t = TREES)]
    pub trees: u16,
    /// The clusters of k-means [default: from 2 to 10, by their silhouette]
    #[arg(long, value_name = "K")]
    pub clusters: Option<u16>,
    /// The path limit and the random seed.
    #[command(flatten)]
    #[serde(flatten)]
    pub bounds: Bounds,
    /// How values are encoded as numbers.
    #[command(flatten)]
    #[serde(flatten)]
    pub encodings: Encodings,
    /// The entities that get a prediction, besides those with a label.
    #[command(flatten)]
    #[serde(flatten)]
    pub entities: Entities,
    /// The entities of the label file, with their labels.
    #[arg(skip)]
    #[serde(skip)]
    labelled: Vec<(String, String)>,
    /// The predicate filter that the inputs were loaded with.
    #[arg(skip)]
    #[serde(skip)]
    filter: PredicateFilter,
    /// A saved model to use instead of fitting one.
    #[arg(skip)]
    #[serde(skip)]
    saved: Option<Arc<FittedModel>>,
    /// Whether to output triples that state the predictions and describe the run.
    #[arg(skip)]
    #[serde(skip)]
    as_triples: bool,
    /// How many threads fit models at once.
    #[arg(skip = 1usize)]
    #[serde(skip)]
    threads: usize,
}

impl Default for Learn {
    fn default() -> Self {
        options::defaults()
    }
}

/// Settings that the caller supplies to [`Learn`] besides its options.
pub struct Environment {
    /// The predicate filter that the inputs were loaded with.
    pub filter: PredicateFilter,
    /// The model read from the file of `--load-model`.
    pub saved: Option<FittedModel>,
    /// Whether to output triples that state the predictions and describe the run.
    pub as_triples: bool,
}

impl Environment {
    /// Returns `learn` with these settings applied.
    pub fn apply(self, learn: Learn) -> Learn {
        Learn {
            filter: self.filter,
            saved: self.saved.map(Arc::new),
            as_triples: self.as_triples,
            ..learn
        }
    }
}

impl Learn {
    fn has_labels(&self) -> bool {
        self.labels.is_some() || self.extraction.target.is_some()
    }

    /// Checks the range of each option, and that no two options conflict.
    fn check_values(&self) -> Result<(), String> {
        self.extraction.check()?;
        self.bounds.check()?;
        self.encodings.check()?;
        self.entities.check()?;
        options::check_range("--repeats", self.repeats, 1..=u16::MAX)?;
        options::check_range("--trees", self.trees, 1..=u16::MAX)?;
        options::check_range("--clusters", self.clusters, 2..=u16::MAX)?;
        options::check_exclusive(&[
            ("--labels", self.labels.is_some()),
            ("--target", self.extraction.target.is_some()),
        ])?;
        let usual = Extraction::default();
        let of_fitting = [
            ("--model", self.model.is_some()),
            ("--features", self.extraction.features != usual.features),
            ("--depth", self.extraction.depth != usual.depth),
            ("--up", self.extraction.up != usual.up),
            ("--with", self.extraction.extras != usual.extras),
            ("--walks", self.extraction.walks.is_some()),
            ("--direction", self.extraction.direction != usual.direction),
            ("--save-model", self.save_model.is_some()),
        ];
        for option in of_fitting {
            options::check_exclusive(&[("--load-model", self.load_model.is_some()), option])?;
        }
        Ok(())
    }

    /// The options that are set but have no effect with this `model` and these features, each with
    /// the setting that it requires.
    fn ineffective_options(
        &self,
        model: ModelKind,
    ) -> impl Iterator<Item = (&'static str, &'static str)> {
        let own = [
            ("--trees", self.trees != TREES && model != ModelKind::Forest, "--model forest"),
            ("--clusters", self.clusters.is_some() && model != ModelKind::Kmeans, "--model kmeans"),
        ];
        own.into_iter()
            .filter_map(|(option, is_idle, needed)| is_idle.then_some((option, needed)))
            .chain(self.extraction.ineffective_options())
    }

    /// The options that are set but ignored, because they affect only fitting and `saved` was
    /// fitted with its own settings.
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
        self.table(graph).unwrap_or_else(|message| graph.refuse(message))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        self.check_values()?;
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
            _ if self.as_triples && (self.probabilities || self.reasons) => "N-Triples have only the predictions; write a table, or leave out --probabilities and --reasons",
            _ => return self.saved.as_ref().map_or(&self.extraction, |saved| &saved.extraction).check_graph(graph),
        }
        .into())
    }
}

impl Learn {
    fn table<'s>(&self, graph: &Graph<'s>) -> Result<Table<'s>, String> {
        let loaded = graph.loaded();
        if self.load_model.is_some() && self.saved.is_none() {
            return Err("the file of --load-model is not read inside another analysis".into());
        }
        let mut options = Self { extraction: self.extraction.resolved(graph), ..self.clone() };
        let keywords = KeywordIds::new(loaded);
        if let Some(saved) = &self.saved {
            for option in self.overridden_by(saved) {
                loaded.triple_index.warn(format!(
                    "{option} has no effect on a saved model; give it with --save-model"
                ));
            }
            options.extraction = saved.extraction.clone();
            options.bounds.seed = saved.seed;
        }
        let full = |name: &String| loaded.triple_index.full_name(name);

        for names in [&mut options.filter.predicates, &mut options.filter.excluded_predicates] {
            *names = names.iter().map(full).collect();
        }
        let labelled = match &self.labels {
            Some(labels) => &labels.content("--labels")?.0[..],
            None => &[],
        };
        let labelled = tripletide_engine::distinct(labelled.to_vec());
        options.labelled =
            labelled.iter().map(|(entity, label)| (full(entity), label.clone())).collect();
        options.threads = loaded.context.workers_per_process();
        options.bounds.hidden =
            options.extraction.target.as_ref().map(|target| loaded.constants([&**target])[0]);
        let mut chosen = if self.entities.is_given() || !self.has_labels() {
            self.entities.plan(loaded)?
        } else {
            Chosen::none()
        };
        if !labelled.is_empty() {
            chosen = chosen.and(
                loaded,
                "--labels",
                &labelled.iter().map(|(entity, _)| entity.clone()).collect::<Vec<_>>(),
            );
        }
        let records = Records::new(loaded, options.extraction.family());
        let has_all_targets = self.has_labels() && !self.entities.is_given();
        let targets = options
            .extraction
            .target
            .clone()
            .map_or_else(|| operator::nothing(graph), |target| operator::pairs_of(graph, target));
        let entities = chosen.entities(
            graph,
            targets.clone().flat_map(move |(entity, _)| has_all_targets.then_some(entity)),
        );
        let marked = targets
            .map(move |(entity, label)| [entity, keywords.label, label])
            .concat(entities.clone().map(move |entity| [entity, keywords.entity, TermId::NONE]));
        let raw = options.extraction.raw(graph, entities, (options.bounds, keywords));
        let index = TripleIndex::of(graph);
        Ok(raw.and(marked).table().with_finaliser(move || {
            Predictor::new(options.clone(), records.clone(), index.clone(), keywords)
        }))
    }
}

/// Maps `work` over `0..count` on up to `threads` threads, and returns the results in order.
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

/// The index of the largest number, or of the first such number in a tie.
fn argmax(numbers: &[f64]) -> usize {
    (0..numbers.len()).rev().max_by(|&a, &b| numbers[a].total_cmp(&numbers[b])).unwrap_or(0)
}
