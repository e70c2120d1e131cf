//! Vertex programs of the two tuned classes that are given as expressions, and so need no compiler.

mod expression;

use hashbrown::HashSet;
use tripletide_engine::index::Direction;
use tripletide_engine::operator::Statements;
use tripletide_engine::pregel::{Goal, Monotone, Pregel, Summed, Vertex};
use tripletide_engine::table::Table;
use tripletide_engine::{Analysis, Float, Graph, GraphOptions};

use crate::Weighting;
use expression::Expression;

/// What both classes take.
#[derive(Clone, clap::Args)]
pub struct Setting {
    /// A vertex at which `source` is 1; repeatable
    #[arg(long = "source", value_name = "V", allow_negative_numbers = true)]
    sources: Vec<String>,
    /// Send against the edges
    #[arg(long)]
    backward: bool,
    /// The weights of the edges.
    #[command(flatten)]
    pub weighting: Weighting,
}

/// Solves `x(v) = own + sum of x(u) * gain(u) * weight` over the edges from `u` to `v`.
#[derive(Clone, clap::Args)]
pub struct SummedProgram {
    /// What each vertex has of its own; it may use `source`
    #[arg(long, value_name = "EXPR", default_value = "1", allow_hyphen_values = true, value_parser = |text: &str| Expression::parse(text, &["source"]))]
    own: Expression,
    /// The factor on what a vertex sends; it may use `total`, the weight of all its edges
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, value_parser = |text: &str| Expression::parse(text, &["total"]))]
    gain: Expression,
    /// Stop when no value would change by more than this share of itself
    #[arg(long, value_name = "T", allow_negative_numbers = true, default_value_t = Pregel::TOLERANCE)]
    tolerance: f64,
    /// Sources, direction and weights.
    #[command(flatten)]
    pub setting: Setting,
}

/// Gives each vertex the best value that reaches it.
#[derive(Clone, clap::Args)]
pub struct MonotoneProgram {
    /// Which value is best
    #[arg(long, value_parser = ["min", "max"], default_value = "min")]
    goal: String,
    /// The value of each source
    #[arg(long, value_name = "EXPR", default_value = "0", allow_hyphen_values = true, value_parser = |text: &str| Expression::parse(text, &[]))]
    start: Expression,
    /// What an edge makes of `value`, by its `weight`. It must never be better, and must keep the order of values
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, value_parser = |text: &str| Expression::parse(text, &["value", "weight"]))]
    send: Expression,
    /// Sources, direction and weights.
    #[command(flatten)]
    pub setting: Setting,
}

/// A program with the printed names of its sources.
struct Running<P>(P, HashSet<String>);

impl Setting {
    fn start<'s, P: Clone>(&self, graph: &Graph<'s>, program: &P) -> (Pregel<'s>, Running<P>) {
        let sources: Vec<_> = self.sources.iter().map(|name| graph.full_name(name)).collect();
        graph.expect_vertices("--source", sources.clone());
        let direction = if self.backward { Direction::Backward } else { Direction::Forward };
        (
            self.weighting.pregel(graph).direction(direction),
            Running(program.clone(), sources.into_iter().collect()),
        )
    }
}

impl Summed for Running<SummedProgram> {
    fn base(&self, vertex: Vertex<'_>) -> f64 {
        self.0.own.value(&[f64::from(!self.1.is_empty() && self.1.contains(vertex.name()))])
    }

    fn gain(&self, total_weight: f64) -> f64 {
        self.0.gain.value(&[total_weight])
    }
}

impl Monotone for Running<MonotoneProgram> {
    type Value = Float;

    fn goal(&self) -> Goal {
        if self.0.goal == "max" { Goal::Max } else { Goal::Min }
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<Float> {
        self.1.contains(vertex.name()).then(|| self.0.start.value(&[]).into())
    }

    fn send(&self, value: Float, weight: f64) -> Option<Float> {
        Some(self.0.send.value(&[value.0, weight])).filter(|sent| !sent.is_nan()).map(Float::from)
    }
}

impl Analysis for SummedProgram {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let doubt = match (self.own.uses(0), self.setting.sources.is_empty()) {
            (false, false) => Some("--source has no effect; use `source` in --own"),
            (true, true) => Some("`source` is 0 at every vertex; name a vertex with --source"),
            _ => None,
        };
        doubt.inspect(|&doubt| Statements::of(graph).warn(doubt.into()));
        let (pregel, program) = self.setting.start(graph, self);
        Table::new(["vertex", "value"], pregel.tolerance(self.tolerance).summed(program))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        crate::check_tolerance(self.tolerance)?;
        self.setting.weighting.check(graph)
    }
}

impl Analysis for MonotoneProgram {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let doubt = match (self.send.uses(1), self.setting.weighting.is_on()) {
            (true, false) => Some("`weight` is 1 on every edge; give --weighted or --weight"),
            (false, true) => Some("the weights have no effect; use `weight` in --send"),
            _ => None,
        };
        doubt.inspect(|&doubt| Statements::of(graph).warn(doubt.into()));
        let (pregel, program) = self.setting.start(graph, self);
        Table::new(["vertex", "value"], pregel.monotone(program))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        match self.setting.sources.is_empty() {
            true => Err("no value would start anywhere; name a vertex with --source".into()),
            false if self.start.value(&[]).is_nan() => Err("--start is no number; give one".into()),
            false => self.setting.weighting.check(graph),
        }
    }
}
