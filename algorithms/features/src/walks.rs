//! The walks of RDF2Vec (Ristoski and Paulheim).
//!
//! A walk is an entity, followed by a predicate and an object for each step along an edge.
//! A step against an edge has `^` before its predicate. A walk ends after `depth` steps, or at a vertex with no edge to
//! follow. An entity without one has a walk of length zero.
//!
//! The cost of a change is proportional to the number of walks through it. Weights are quantised to
//! powers of √2, and every walk is re-examined when a quantised weight changes.

use std::path::PathBuf;
use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::options;
use tripletide_engine::pregel::Scale;
use tripletide_engine::sink::{Kind, Table};
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions, distinct};
use tripletide_graph::PageRank;

use crate::bag::{Trail, tally};
use crate::embeddings::{Embedding, Embeddings};
use crate::expansion::{Bounds, Edge, EdgeVisit, Expansion, Explorer, Sampling, Weigh};
use crate::keywords::{Raw, fill, raw_row};
use crate::{Entities, check_graph, phrase};

/// How the next edge of a walk is chosen.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Strategy {
    /// Every edge is followed, so all walks are given
    #[serde(alias = "all")]
    All,
    /// Each edge is as likely
    #[serde(alias = "uniform")]
    Uniform,
    /// By the number of triples with the edge's predicate
    #[value(alias = "predicate-frequency", alias = "predicate")]
    #[serde(alias = "frequency", alias = "predicate-frequency", alias = "predicate")]
    Frequency,
    /// By the PageRank of the edge's object after 20 rounds, which every epoch repeats
    #[serde(alias = "pagerank")]
    Pagerank,
}

/// Which way a walk follows edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum WalkDirection {
    /// From subject to object
    #[default]
    Forward,
    /// From object to subject
    Backward,
    /// Either way, as with --undirected
    Both,
}

impl WalkDirection {
    /// Like [`check_graph`], but walks can follow edges both ways.
    pub fn check_graph(graph: &GraphOptions) -> Result<(), String> {
        let mut directed = graph.clone();
        directed.undirected = false;
        check_graph(&directed)
    }

    /// The direction in a graph with these `options`.
    #[must_use]
    pub fn within(self, options: &GraphOptions) -> Self {
        if options.undirected { Self::Both } else { self }
    }
}

/// The parameters of walk generation.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Walking {
    /// The maximum number of steps.
    pub depth: usize,
    /// The number of walks per entity. Ignored by [`Strategy::All`].
    pub walks: usize,
    /// How each step is chosen.
    pub strategy: Strategy,
    /// Which way edges are followed.
    pub direction: WalkDirection,
}

/// Walks, with the columns `entity` and `walk`.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Walks {
    /// The most steps of a walk
    #[arg(long, value_name = "D", default_value_t = 3)]
    pub depth: u8,
    /// Draw N walks from each entity [default: all walks, or 100 with a --strategy]
    #[arg(long, value_name = "N")]
    pub walks: Option<u32>,
    /// How each step is chosen [default: uniform with --walks, else all]
    #[arg(long, value_enum)]
    pub strategy: Option<Strategy>,
    /// Which way edges are followed
    #[arg(long, value_enum, default_value = "forward")]
    pub direction: WalkDirection,
    /// Write the trained embedding to FILE
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub save_model: Option<PathBuf>,
    /// Give vectors from the embedding in FILE, also to entities that it was not trained on
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub load_model: Option<PathBuf>,
    /// Give an embedding of N numbers for each entity in place of its walks, by skip-gram
    #[arg(long, value_name = "N", num_args = 0..=1, default_missing_value = "64")]
    #[serde(deserialize_with = "embedding_size")]
    pub embeddings: Option<u16>,
    /// The path limit and the random seed.
    #[command(flatten)]
    #[serde(flatten)]
    pub bounds: Bounds,
    /// Where walks start.
    #[command(flatten)]
    #[serde(flatten)]
    pub entities: Entities,
    #[arg(skip)]
    #[serde(skip)]
    saved: Option<Arc<Embedding>>,
}

impl std::fmt::Debug for Walks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Walks {}", serde_json::json!(self))
    }
}

/// Returns `walks` with the content of its `--load-model` file.
pub fn with_embedding(walks: Walks, saved: Option<Embedding>) -> Walks {
    Walks { saved: saved.map(Arc::new), ..walks }
}

impl Default for Walks {
    fn default() -> Self {
        options::defaults()
    }
}

/// Accepts a size or a boolean. `true` means `--embeddings` without a value, which is the default
/// size.
fn embedding_size<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<u16>, D::Error> {
    match serde_json::Value::deserialize(from)? {
        serde_json::Value::Bool(is_on) => Ok(is_on.then_some(64)),
        size => serde_json::from_value(size).map_err(serde::de::Error::custom),
    }
}

/// The [`Explorer`] that collects finished walks.
struct Walker {
    depth: usize,
    has_literals: bool,
    direction: WalkDirection,
    /// The term that stands for each predicate in a step against an edge.
    inverses: HashMap<TermId, TermId>,
    walks: Changes<Trail>,
    found: isize,
}

impl Walker {
    /// Makes the inverse of each predicate that this epoch has added a triple of.
    async fn invert(&mut self, comm: &Communicator, graph: &TripleIndex, computed: &Computed) {
        let mut own = hashbrown::HashSet::new();
        graph
            .triples()
            .for_each_change(|triple, added| own.extend(added.then_some(triple.predicate)));
        let predicates = distinct(comm.all_gather(Vec::from_iter(own)).await.concat());
        let texts = graph.dictionary().fetch(comm, &predicates).await;
        let mut inverses = TextList::default();
        texts.iter().for_each(|text| inverses.push(&[b"^", text].concat()));
        for (predicate, inverse) in predicates.into_iter().zip(computed.ids(comm, &inverses).await)
        {
            computed.count(inverse, 1);
            self.inverses
                .insert(predicate, inverse)
                .into_iter()
                .for_each(|old| computed.count(old, -1));
        }
    }
}

impl Explorer for Walker {
    fn admits(&self, _: &Trail, edge: Edge) -> bool {
        (edge.is_up || self.direction != WalkDirection::Backward)
            && (self.has_literals || !edge.end.is_literal())
    }

    fn meet(&mut self, mut visit: EdgeVisit<'_>, edges: &[Edge]) {
        for edge in edges {
            let mut trail = visit.trail.clone();
            trail.extend([
                if edge.is_up { self.inverses[&edge.predicate] } else { edge.predicate },
                edge.end,
            ]);
            if visit.level + 1 < self.depth {
                visit.go_on(edge.end, trail)
            } else {
                self.dead_end(&trail, visit.count)
            }
        }
    }

    fn dead_end(&mut self, trail: &Trail, count: isize) {
        self.found += count;
        self.walks.push((trail.clone(), count));
    }

    fn found(&self) -> isize {
        self.found
    }
}

impl Walking {
    fn trails<'s>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        bounds: Bounds,
    ) -> Collection<'s, Trail> {
        let (by, weights) = match self.strategy {
            Strategy::All | Strategy::Uniform => (Weigh::Nothing, operator::nothing(graph)),
            Strategy::Frequency => {
                let counts = tally(
                    graph,
                    graph.map_triples(|triple| Some(Trail::from_slice(&[triple.predicate]))),
                );
                (
                    Weigh::Predicate,
                    counts.map(|(predicate, count)| (predicate[0], Sampling::grade(count as f64))),
                )
            }
            Strategy::Pagerank => {
                let mut pagerank = PageRank::default();
                pagerank.iterations = Some(20);
                pagerank.tolerance = 1e-12;
                pagerank.scale = Scale::Vertices;
                (
                    Weigh::End,
                    pagerank.ranks(graph).map(|(vertex, rank)| (vertex, Sampling::grade(rank.0))),
                )
            }
        };
        let input = entities
            .map(|entity| (entity, None))
            .concat(weights.map(|(term, grade)| (term, Some(grade))));
        let triple_index = TripleIndex::of(graph);
        let sampling = (self.strategy != Strategy::All).then(|| Sampling::new(self.walks, by));
        let ups = if self.direction == WalkDirection::Forward { 0 } else { self.depth };
        let computed = Computed::new(&triple_index);
        let mut expansion =
            Expansion::new(triple_index.clone(), bounds, [ups, self.depth], sampling);
        let mut walker = Walker {
            depth: self.depth,
            has_literals: graph.options().literals,
            direction: self.direction,
            inverses: HashMap::new(),
            walks: Vec::new(),
            found: 0,
        };
        operator::after(graph, input, "Walks", async move |comm, changes| {
            if ups > 0 {
                walker.invert(comm, &triple_index, &computed).await;
            }
            if let Some(sampling) = expansion.sampling.as_mut().filter(|_| by != Weigh::Nothing) {
                let grades = changes
                    .iter()
                    .filter_map(|&((term, grade), diff)| Some(((term, grade?), diff)));
                sampling.regrade(comm, &triple_index, grades.collect()).await;
            }
            let entities = changes
                .into_iter()
                .filter(|((_, grade), _)| grade.is_none())
                .map(|((entity, _), diff)| (entity, diff));
            let outcome = expansion.epoch(comm, entities.collect(), &mut walker, false).await;
            outcome.map(|()| std::mem::take(&mut walker.walks)).unwrap_or_default()
        })
    }

    /// The walks, as raw rows for [`crate::Records`].
    pub fn raw<'s>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        bounds: Bounds,
    ) -> Raw<'s> {
        let width = 2 * self.depth;
        Raw {
            rows: self
                .trails(graph, entities, bounds)
                .map(move |trail| raw_row(&trail, width, 0.0)),
            width,
        }
    }
}

impl Analysis for Walks {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        self.table(graph).unwrap_or_else(|message| graph.refuse(message))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        options::check_range("--depth", self.depth, 1..=64)?;
        options::check_range("--walks", self.walks, 1..=u32::MAX)?;
        options::check_range("--embeddings", self.embeddings, 1..=1024)?;
        self.bounds.check()?;
        self.entities.check()?;
        let of_training = [
            ("--walks", self.walks.is_some()),
            ("--strategy", self.strategy.is_some()),
            ("--depth", self.depth != Self::default().depth),
            ("--direction", self.direction != WalkDirection::Forward),
            ("--save-model", self.save_model.is_some()),
        ];
        for option in of_training {
            options::check_exclusive(&[("--load-model", self.load_model.is_some()), option])?;
        }
        if self.save_model.is_some() && self.embeddings.is_none() {
            return Err("--save-model saves an embedding; give --embeddings too".into());
        }
        match (self.strategy, self.walks) {
            (Some(Strategy::All), Some(_)) => {
                Err("--strategy all draws no walks; leave out one of it and --walks".into())
            }
            _ => WalkDirection::check_graph(graph),
        }
    }
}

impl Walks {
    fn table<'s>(&self, graph: &Graph<'s>) -> Result<Table<'s>, String> {
        let loaded = graph.loaded();
        let strategy = self.strategy.unwrap_or(if self.walks.is_some() {
            Strategy::Uniform
        } else {
            Strategy::All
        });
        let mut walking = Walking {
            depth: self.depth.into(),
            walks: self.walks.unwrap_or(100) as usize,
            strategy,
            direction: self.direction.within(graph.options()),
        };
        let chosen = self.entities.plan(loaded)?;
        let Self { mut bounds, embeddings, saved, .. } = self.clone();
        let mut size = embeddings.map(usize::from);
        if let Some(saved) = &saved {
            if size.replace(saved.model.size()).is_some_and(|size| size != saved.model.size()) {
                return Err(format!(
                    "the saved embedding has {} numbers; leave out --embeddings",
                    saved.model.size()
                ));
            }
            (walking, bounds.seed) = (saved.walking, saved.seed);
        } else if self.load_model.is_some() {
            return Err("the file of --load-model is not read inside another analysis".into());
        }
        let entities = chosen.entities(graph, operator::nothing(graph));
        if let Some(size) = size {
            let index = TripleIndex::of(graph);
            let embeddings = move || Embeddings {
                graph: index.clone(),
                walking,
                size,
                seed: bounds.seed,
                saved: saved.clone(),
                model: None,
                entities: HashMap::new(),
            };
            return Ok(walking.raw(graph, entities, bounds).table().with_finaliser(embeddings));
        }
        let encode = |trail: &Trail, cells: &mut [u64]| {
            fill(&trail[..1], &mut cells[..1]);
            fill(trail, &mut cells[1..]);
        };
        let columns = ["entity", "walk"].map(|name| (name.into(), Kind::Term)).into();
        Ok(Table::encoded(columns, walking.trails(graph, entities, bounds), encode)
            .with_composite(2 * walking.depth, phrase::formatter))
    }
}
