//! The options for feature extraction, which are stored with a saved model.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::options;
use tripletide_engine::{Collection, Graph, GraphOptions};
use tripletide_features::{
    Bounds, Extra, Family, KernelKind, KeywordIds, Raw, Search, Strategy, WalkDirection, Walking,
    check_graph,
};

/// The default number of walks from each entity.
const WALKS: u32 = 100;

/// A family of features.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FeatureKind {
    /// The values at the ends of paths, as `features` gives them
    Literals,
    /// The kernel of that name
    Itp,
    /// The kernel of that name
    Tree,
    /// The kernel of that name
    Fast,
    /// The kernel of that name
    Wl,
    /// The terms of random walks, and their mean embedding
    Walks,
}

/// Which features a model sees.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Extraction {
    /// The predicate whose objects are the labels. No feature follows it, in either direction
    #[arg(long, value_name = "IRI")]
    pub target: Option<String>,
    /// Which features
    #[arg(long, value_enum, default_value = "literals")]
    pub features: FeatureKind,
    /// The most steps from an entity [default: 2; for walks, 4]
    #[arg(long, value_name = "D")]
    pub depth: Option<u8>,
    /// For literals, the most steps against the edges
    #[arg(long, value_name = "U", default_value_t = 0)]
    pub up: u8,
    /// For literals, what else is a feature; with no value, nothing
    #[arg(long = "with", value_enum, value_name = "EXTRA", value_delimiter = ',', num_args = 0..=1, default_value = "counts,links")]
    #[serde(alias = "with", deserialize_with = "options::choices")]
    pub extras: Vec<Extra>,
    /// The random walks from each entity [default: 100 for walks; for literals, a full search]
    #[arg(long, value_name = "N")]
    pub walks: Option<u32>,
    /// For walks, how each step is chosen
    #[arg(long, value_enum, default_value = "uniform")]
    pub strategy: Strategy,
    /// For walks, which way edges are followed
    #[arg(long, value_enum, default_value = "forward")]
    pub direction: WalkDirection,
}

impl Default for Extraction {
    fn default() -> Self {
        options::defaults()
    }
}

impl Extraction {
    /// Validates the options.
    pub(crate) fn check(&self) -> Result<(), String> {
        options::check_range("--depth", self.depth, 1..=64)?;
        options::check_range("--up", self.up, 0..=64)?;
        options::check_range("--walks", self.walks, 1..=u32::MAX)
    }

    /// Fails if the graph has options that these features cannot follow.
    pub(crate) fn check_graph(&self, graph: &GraphOptions) -> Result<(), String> {
        if self.features == FeatureKind::Walks {
            WalkDirection::check_graph(graph)
        } else {
            check_graph(graph)
        }
    }

    /// The options with their defaults spelled out, as a model keeps them, and with the full name of the target.
    pub(crate) fn resolved(&self, graph: &Graph<'_>) -> Self {
        let is_walked = self.features == FeatureKind::Walks;
        Self {
            target: self.target.as_ref().map(|name| graph.full_name(name)),
            depth: self.depth.or(Some(if is_walked { 4 } else { 2 })),
            walks: self.walks.or(is_walked.then_some(WALKS)),
            direction: self.direction.within(graph.options()),
            ..self.clone()
        }
    }

    /// The [resolved](Self::resolved) options that are set but have no effect on these features, each with the setting that it requires.
    pub(crate) fn ineffective_options(
        &self,
    ) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
        let Self { features, up, ref extras, walks, strategy, direction, .. } = *self;
        let [literals, walked] =
            [FeatureKind::Literals, FeatureKind::Walks].map(|kind| features == kind);
        let has_extras = extras.iter().any(|extra| !matches!(extra, Extra::Counts | Extra::Links));
        [
            ("--up", up > 0 && !literals, "--features literals"),
            ("--with", has_extras && !literals, "--features literals"),
            ("--walks", walks.is_some() && !literals && !walked, "--features literals or walks"),
            (
                "--walks",
                walks != Some(WALKS) && walked && strategy == Strategy::All,
                "another --strategy",
            ),
            ("--strategy", strategy != Strategy::Uniform && !walked, "--features walks"),
            ("--direction", direction != WalkDirection::Forward && !walked, "--features walks"),
        ]
        .into_iter()
        .filter_map(|(option, is_idle, needed)| is_idle.then_some((option, needed)))
    }

    pub(crate) fn family(&self) -> Family {
        match self.features {
            FeatureKind::Literals => Family::Values(self.up.into()),
            FeatureKind::Walks => Family::Walks,
            _ => Family::Kernel,
        }
    }

    /// Extracts the chosen family of features for `entities`, as raw rows. The options must be resolved, or a model's.
    pub(crate) fn raw<'s>(
        &self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        setting: (Bounds, KeywordIds),
    ) -> Raw<'s> {
        let Self { up, walks, strategy, direction, .. } = *self;
        let depth = self.depth.unwrap_or_default();
        let kernel = match self.features {
            FeatureKind::Literals => {
                let mut search = Search::default();
                search.depth = depth;
                search.up = up;
                search.walks = walks;
                return search.raw(graph, entities, &self.extras, setting);
            }
            FeatureKind::Walks => {
                return Walking {
                    depth: depth.into(),
                    // A model of format version 1 does not say how many.
                    walks: walks.unwrap_or(30) as usize,
                    strategy,
                    direction,
                }
                .raw(graph, entities, setting.0);
            }
            FeatureKind::Itp => KernelKind::Itp,
            FeatureKind::Tree => KernelKind::Tree,
            FeatureKind::Fast => KernelKind::Fast,
            FeatureKind::Wl => KernelKind::Wl,
        };
        kernel.raw(graph, entities, depth.into(), setting)
    }
}

/// The predicate filter that was applied when the graph was loaded.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PredicateFilter {
    /// If not empty, only these predicates are kept.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub predicates: BTreeSet<String>,
    /// The predicates that are dropped.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub excluded_predicates: BTreeSet<String>,
}

impl PredicateFilter {
    /// The filter as command-line options, for messages.
    pub(crate) fn options(&self) -> String {
        let kept = self.predicates.iter().map(|name| format!("--predicate {name}"));
        let hidden =
            self.excluded_predicates.iter().map(|name| format!("--exclude-predicate {name}"));
        match kept.chain(hidden).collect::<Vec<_>>().join(" ") {
            none if none.is_empty() => "all predicates".into(),
            options => options,
        }
    }
}
