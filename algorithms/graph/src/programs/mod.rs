//! Summed and monotone vertex programs that are given as expressions, and so need no Rust compiler.

mod expression;

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};
use tripletide_engine::graph::Direction;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::pregel::{Goal, Monotone, Pregel, Summed, Vertex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Analysis, Float, Graph, GraphOptions, options};

use crate::Weighting;
use expression::Expression;

/// The options that both classes of programs take.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ProgramOptions {
    /// A vertex at which `source` is 1; repeatable
    #[arg(long = "source", value_name = "V", allow_negative_numbers = true)]
    #[serde(rename = "source", deserialize_with = "options::texts")]
    pub sources: Vec<String>,
    /// Send against the edges
    #[arg(long)]
    pub backward: bool,
    /// The weights of the edges.
    #[command(flatten)]
    #[serde(flatten)]
    pub weighting: Weighting,
}

/// Solves `x(v) = own + sum of x(u) * gain(u) * weight` over the edges from `u` to `v`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SummedProgram {
    /// What each vertex has of its own; it may use `source`
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, default_value_t = Self::default().own)]
    #[serde(deserialize_with = "options::text")]
    pub own: String,
    /// The factor on what a vertex sends; it may use `total`, the weight of all its edges
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    #[serde(deserialize_with = "options::text")]
    pub gain: String,
    /// Stop when no value would change by more than this share of itself
    #[arg(long, value_name = "T", allow_negative_numbers = true, default_value_t = Self::default().tolerance)]
    pub tolerance: f64,
    /// Sources, direction and weights.
    #[command(flatten)]
    #[serde(flatten)]
    pub options: ProgramOptions,
}

/// Gives each vertex the best value that reaches it.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MonotoneProgram {
    /// Which value is best
    #[arg(long, value_enum, default_value_t = Self::default().goal)]
    pub goal: Goal,
    /// The value of each source
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, default_value_t = Self::default().start)]
    #[serde(deserialize_with = "options::text")]
    pub start: String,
    /// What an edge makes of `value`, by its `weight`. It must never be better, and must keep the order of values
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    #[serde(deserialize_with = "options::text")]
    pub send: String,
    /// Sources, direction and weights.
    #[command(flatten)]
    #[serde(flatten)]
    pub options: ProgramOptions,
}

impl Default for SummedProgram {
    /// A program that still needs its `gain`.
    fn default() -> Self {
        Self {
            own: "1".into(),
            gain: String::new(),
            tolerance: Pregel::TOLERANCE,
            options: ProgramOptions::default(),
        }
    }
}

impl Default for MonotoneProgram {
    /// A program that still needs its `send`, and a source.
    fn default() -> Self {
        Self {
            goal: Goal::Min,
            start: "0".into(),
            send: String::new(),
            options: ProgramOptions::default(),
        }
    }
}

struct SummedExpressions {
    own: Expression,
    gain: Expression,
    sources: HashSet<String>,
}

struct MonotoneExpressions {
    goal: Goal,
    start: f64,
    send: Expression,
    sources: HashSet<String>,
}

fn parse(flag: &str, text: &str, variables: &[&str]) -> Result<Expression, String> {
    if text.is_empty() {
        return Err(format!("{flag} is required; give it an expression"));
    }
    Expression::parse(text, variables).map_err(|problem| format!("{flag}: {problem}"))
}

impl ProgramOptions {
    /// The settings of the run, and the printed names of the sources.
    fn start<'s>(&self, graph: &Graph<'s>) -> (Pregel<'s>, HashSet<String>) {
        let sources: Vec<_> = self.sources.iter().map(|name| graph.full_name(name)).collect();
        graph.expect_vertices("--source", sources.clone());
        let direction = if self.backward { Direction::Backward } else { Direction::Forward };
        (self.weighting.pregel(graph).direction(direction), sources.into_iter().collect())
    }
}

impl Summed for SummedExpressions {
    fn base(&self, vertex: Vertex<'_>) -> f64 {
        let is_source =
            !self.sources.is_empty() && vertex.with_name(|name| self.sources.contains(name));
        self.own.value(&[is_source.into()])
    }

    fn gain(&self, total_weight: f64) -> f64 {
        self.gain.value(&[total_weight])
    }
}

impl Monotone for MonotoneExpressions {
    type Value = Float;

    fn goal(&self) -> Goal {
        self.goal
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<Float> {
        vertex.with_name(|name| self.sources.contains(name)).then_some(self.start.into())
    }

    fn send(&self, value: Float, weight: f64) -> Option<Float> {
        Some(self.send.value(&[value.0, weight])).filter(|sent| !sent.is_nan()).map(Float::from)
    }
}

impl SummedProgram {
    /// Parses `own` and `gain`.
    fn expressions(&self) -> Result<(Expression, Expression), String> {
        Ok((parse("--own", &self.own, &["source"])?, parse("--gain", &self.gain, &["total"])?))
    }
}

impl Analysis for SummedProgram {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let (own, gain) = match self.expressions() {
            Ok(expressions) => expressions,
            Err(message) => return graph.refuse(message),
        };
        let warn = |message: &str| TripleIndex::of(graph).warn(message.into());
        match (own.uses(0), self.options.sources.is_empty()) {
            (false, false) => warn("--source has no effect; use `source` in --own"),
            (true, true) => warn("`source` is 0 at every vertex; name a vertex with --source"),
            _ => {}
        }
        let (pregel, sources) = self.options.start(graph);
        let values =
            pregel.tolerance(self.tolerance).summed(SummedExpressions { own, gain, sources });
        Table::of_summed(["vertex", "value"], values)
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        self.expressions()?;
        crate::check_tolerance(self.tolerance)?;
        self.options.weighting.check(graph)
    }
}

impl MonotoneProgram {
    /// Evaluates `start` and parses `send`.
    fn expressions(&self) -> Result<(f64, Expression), String> {
        let start = parse("--start", &self.start, &[])?.value(&[]);
        if start.is_nan() {
            return Err("--start is no number; give one".into());
        }
        Ok((start, parse("--send", &self.send, &["value", "weight"])?))
    }
}

impl Analysis for MonotoneProgram {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let (start, send) = match self.expressions() {
            Ok(expressions) => expressions,
            Err(message) => return graph.refuse(message),
        };
        let warn = |message: &str| TripleIndex::of(graph).warn(message.into());
        match (send.uses(1), self.options.weighting.is_on()) {
            (true, false) => warn("`weight` is 1 on every edge; give --weighted or --weight"),
            (false, true) => warn("the weights have no effect; use `weight` in --send"),
            _ => {}
        }
        let (pregel, sources) = self.options.start(graph);
        let values = pregel.monotone(MonotoneExpressions { goal: self.goal, start, send, sources });
        Table::new(["vertex", "value"], values)
    }

    fn reads_triples(&self) -> bool {
        false
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        self.expressions()?;
        if self.options.sources.is_empty() {
            return Err("no value would start anywhere; name a vertex with --source".into());
        }
        self.options.weighting.check(graph)
    }
}
