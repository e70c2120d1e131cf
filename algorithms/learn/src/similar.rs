//! `tripletide similar`: the nearest entities by any kind of features.

use serde::{Deserialize, Serialize};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Graph, GraphOptions, operator, options};
use tripletide_features::{Bounds, Entities, KeywordIds};

use crate::Extraction;

/// The nearest entities of each, with the columns `entity`, `other` and `similarity`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Similar {
    /// The entity whose nearest are wanted; repeatable [default: all]
    #[arg(long, value_name = "IRI")]
    #[serde(deserialize_with = "options::texts")]
    pub entity: Vec<String>,
    /// How many are given for each entity
    #[arg(id = "nearest", long = "top", value_name = "K", default_value_t = 10)]
    pub top: usize,
    /// Which features are compared.
    #[command(flatten)]
    #[serde(flatten)]
    pub extraction: Extraction,
    /// The path limit and the random seed.
    #[command(flatten)]
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The entities among which the nearest are found.
    #[command(flatten)]
    #[serde(flatten)]
    pub entities: Entities,
}

impl Default for Similar {
    fn default() -> Self {
        options::defaults()
    }
}

impl Analysis for Similar {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let loaded = graph.loaded();
        let mut chosen = match self.entities.plan(loaded) {
            Ok(chosen) => chosen,
            Err(message) => return graph.refuse(message),
        };
        let mut asking = None;
        if !self.entity.is_empty() {
            chosen = chosen.and(loaded, "--entity", &self.entity);
            let names = Vec::from_iter(self.entity.iter().map(|name| graph.full_name(name)));
            asking = Some(loaded.constants(names.iter().map(String::as_str)));
        }
        let extraction = self.extraction.resolved(graph);
        let mut bounds = self.bounds;
        bounds.hidden = extraction.target.as_ref().map(|target| loaded.constants([&**target])[0]);
        for (option, needed) in extraction.ineffective_options() {
            loaded.triple_index.warn(format!("{option} has no effect without {needed}"));
        }
        if let (Some(target), Some(hidden)) = (&extraction.target, bounds.hidden) {
            let is_seen =
                loaded.triple_index.triples().iter().any(|triple| triple.predicate == hidden);
            if !loaded.context.all_gather(is_seen).contains(&true) {
                loaded.triple_index.warn(format!("no triple has the predicate {target} of --target; check its spelling and prefix"));
            }
        }
        let entities = chosen.entities(graph, operator::nothing(graph));
        let raw = extraction.raw(graph, entities.clone(), (bounds, KeywordIds::new(loaded)));
        let pairs = raw.nearest(graph, entities, extraction.family(), asking, self.top);
        Table::new(["entity", "other", "similarity"], pairs).ranked_within_key()
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        options::check_range("--top", self.top, 1..=u32::MAX as usize)?;
        self.extraction.check()?;
        self.bounds.check()?;
        self.entities.check()?;
        self.extraction.check_graph(graph)
    }
}
