//! PageRank.
//!
//! Ranks solve `x(v) = 1 + damping * sum of x(u) / outdegree(u)` over the edges from `u` to `v`,
//! and are then scaled. This is equivalent to a random surfer who jumps from a sink to any vertex.
//! Each parallel edge and self-loop counts. With seeds (personalised PageRank), the constant 1 is
//! replaced by the seed's weight, and by 0 at other vertices, so the surfer jumps only to seeds.
//! With edge weights, an edge's share is its weight divided by the total weight of the edges that
//! leave `u`.
//!
//! The run stops when one more superstep would change no `x(v)` by more than `tolerance` times its
//! value. An update costs the messages needed to converge again.
//!
//! With `iterations`, the run follows LDBC Graphalytics instead: ranks start equal, and the
//! dangling mass (the rank of the sinks) is spread evenly in each round. Every epoch repeats all
//! rounds.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

use hashbrown::HashMap;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::options::{self, FileOr};
use tripletide_engine::pregel::{Pregel, Scale, Summed, Totals, Vertex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Collection, Float, Graph, GraphOptions, operator};

use crate::Weighting;

/// PageRank, with the columns `vertex` and `rank`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PageRank {
    /// The chance of following an edge rather than jumping
    #[arg(long, value_name = "D", allow_negative_numbers = true, default_value_t = Self::default().damping)]
    pub damping: f64,
    /// Stop when no rank would change by more than this share of itself
    #[arg(long, value_name = "T", allow_negative_numbers = true, default_value_t = Self::default().tolerance)]
    pub tolerance: f64,
    /// Run exactly N rounds as LDBC Graphalytics does; each epoch repeats them
    #[arg(long, value_name = "N")]
    pub iterations: Option<u32>,
    /// What the ranks add up to
    #[arg(long, value_enum, default_value_t)]
    pub scale: Scale,
    /// Jump only to the vertices that FILE lists, one a line, each perhaps with a weight
    #[arg(long = "seeds", value_name = "FILE")]
    #[serde(rename = "seeds")]
    pub weighted_seeds: Option<FileOr<Seeds>>,
    /// The weights of the edges.
    #[command(flatten)]
    #[serde(flatten)]
    pub weighting: Weighting,
    /// Vertices that the surfer jumps to, each with the weight 1. Without any seeds, it jumps to all.
    #[arg(skip)]
    #[serde(rename = "plain_seeds")]
    pub seeds: Vec<String>,
}

impl Default for PageRank {
    fn default() -> Self {
        Self {
            damping: 0.85,
            tolerance: Pregel::TOLERANCE,
            iterations: None,
            scale: Scale::default(),
            weighted_seeds: None,
            weighting: Weighting::default(),
            seeds: Vec::new(),
        }
    }
}

/// The vertices that the surfer jumps to, each with its weight. In JSON they are a map from names
/// to weights, or a list of names with equal weights.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Seeds(pub BTreeMap<String, f64>);

impl<'de> Deserialize<'de> for Seeds {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Name(#[serde(deserialize_with = "options::text")] String);

        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a list of vertices, or a number for each vertex")]
        enum Form {
            Weighted(BTreeMap<String, f64>),
            Plain(Vec<Name>),
        }
        Ok(Self(match Form::deserialize(deserializer)? {
            Form::Weighted(seeds) => seeds,
            Form::Plain(names) => names.into_iter().map(|Name(name)| (name, 1.0)).collect(),
        }))
    }
}

/// The PageRank vertex program.
struct RandomSurfer {
    damping: f64,
    seeds: HashMap<String, f64>,
}

impl Summed for RandomSurfer {
    fn base(&self, vertex: Vertex<'_>) -> f64 {
        // Looking up a name is a cache miss for each vertex.
        if self.seeds.is_empty() {
            1.0
        } else {
            vertex.with_name(|name| self.seeds.get(name)).copied().unwrap_or(0.0)
        }
    }

    fn gain(&self, total_weight: f64) -> f64 {
        self.damping / total_weight
    }

    fn round(&self, base: f64, received: f64, totals: &Totals) -> f64 {
        let jumps = 1.0 - self.damping
            + self.damping * totals.stranded / totals.base.max(f64::MIN_POSITIVE);
        base * jumps + received
    }
}

impl PageRank {
    /// Each vertex with its rank.
    pub fn ranks<'scope>(&self, graph: &Graph<'scope>) -> Collection<'scope, (TermId, Float)> {
        operator::check(graph, self);
        let seeds = self.all_seeds().unwrap_or_default().into_iter();
        let seeds = Vec::from_iter(seeds.map(|(seed, weight)| (graph.full_name(seed), weight)));
        graph.expect_vertices("--seeds", seeds.iter().map(|(seed, _)| seed.clone()));
        let mut pregel = self.weighting.pregel(graph).tolerance(self.tolerance).scale(self.scale);
        if let Some(rounds) = self.iterations {
            pregel = pregel.rounds(rounds);
        }
        let mut seeds = HashMap::from_iter(seeds);
        let largest = seeds.values().copied().fold(f64::MIN_POSITIVE, f64::max);
        for weight in seeds.values_mut() {
            *weight /= largest;
        }
        pregel.summed(RandomSurfer { damping: self.damping, seeds })
    }

    /// Each seed with its weight.
    fn all_seeds(&self) -> Result<Vec<(&str, f64)>, String> {
        let mut all = Vec::from_iter(self.seeds.iter().map(|seed| (seed.as_str(), 1.0)));
        if let Some(seeds) = &self.weighted_seeds {
            let Seeds(seeds) = seeds.content("--seeds")?;
            if seeds.values().all(|&weight| weight == 0.0) {
                return Err("--seeds has no vertex with a weight above 0; give it one".into());
            }
            all.extend(seeds.iter().map(|(seed, &weight)| (seed.as_str(), weight)));
        }
        Ok(all)
    }
}

impl Analysis for PageRank {
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        Table::of_summed(["vertex", "rank"], self.ranks(graph))
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        if !(0.0..1.0).contains(&self.damping) {
            return Err(format!("--damping must be at least 0 and below 1, not {}", self.damping));
        }
        if !self.all_seeds()?.iter().all(|(_, weight)| (0.0..f64::INFINITY).contains(weight)) {
            return Err("the weight of a seed must be finite and not negative".into());
        }
        crate::check_tolerance(self.tolerance)?;
        self.weighting.check(graph)
    }
}
