//! Vertex programs. What a program declares about its messages decides how it runs.
//!
//! A program describes the answer on a fixed graph. The engine keeps that answer right as triples
//! come and go; the author writes nothing for it.

mod monotone;
mod naming;
mod scaling;
mod summed;
mod weights;

pub use monotone::{Goal, Monotone};
pub use naming::name_by_first_member;
pub use scaling::Scale;
pub use summed::{Summed, Totals};
pub use weights::Weights;

use crate::index::Direction;
use crate::operator::{self, Index};
use crate::terms::{TermId, Terms};
use crate::{Collection, Float, Graph};

/// A vertex, as a program sees it when it gives the vertex its first value.
#[derive(Clone, Copy)]
pub struct Vertex<'a> {
    id: TermId,
    terms: &'a Terms,
}

impl<'a> Vertex<'a> {
    /// The id under which the vertex appears in collections.
    #[inline]
    pub fn id(&self) -> TermId {
        self.id
    }

    /// The printed form: an IRI or a name bare, a blank node as `_:label`.
    pub fn name(&self) -> &'a str {
        std::str::from_utf8(self.terms.text(self.id)).expect("loaders pass only UTF-8")
    }
}

/// The settings with which a vertex program runs. Get one from [`Graph::pregel`].
#[derive(Clone)]
#[must_use]
pub struct Pregel<'scope> {
    graph: Graph<'scope>,
    settings: Settings,
}

#[derive(Clone)]
struct Settings {
    direction: Direction,
    weights: Option<Weights>,
    tolerance: f64,
    rounds: Option<u32>,
    cap: u32,
    scale: Option<Scale>,
}

impl<'scope> Pregel<'scope> {
    /// The default of [`Self::tolerance`].
    pub const TOLERANCE: f64 = 1e-4;

    pub(crate) fn new(graph: Graph<'scope>) -> Self {
        let settings = Settings {
            direction: graph.options().direction(Direction::Forward),
            weights: None,
            tolerance: Self::TOLERANCE,
            rounds: None,
            cap: 100_000,
            scale: None,
        };
        Self { graph, settings }
    }

    /// The way in which messages follow edges. In an undirected run it is always both.
    pub fn direction(mut self, direction: Direction) -> Self {
        self.settings.direction = self.graph.options().direction(direction);
        self
    }

    /// Gives edges weights. Without this, and in a simple graph, every edge weighs 1.
    pub fn weights(mut self, weights: Weights) -> Self {
        self.settings.weights = Some(weights);
        self
    }

    /// A summed program stops when one more superstep would change no value by more than this
    /// share of itself. Its output gives a value again once it has moved by more than this.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = tolerance;
        self
    }

    /// Runs a summed program for exactly `rounds` rounds of [`Summed::round`], not until it
    /// settles. Every epoch that changes the graph runs all of them again.
    pub fn rounds(mut self, rounds: u32) -> Self {
        self.settings.rounds = Some(rounds);
        self
    }

    /// Stops a summed program, with a warning, after this many supersteps in one epoch. The
    /// default is 100,000.
    pub fn cap(mut self, supersteps: u32) -> Self {
        self.settings.cap = supersteps;
        self
    }

    /// Scales the values of a summed program to a fixed sum.
    pub fn scale(mut self, scale: Scale) -> Self {
        self.settings.scale = Some(scale);
        self
    }

    /// Runs a program whose messages are summed. Every vertex has a value.
    pub fn summed(self, program: impl Summed) -> Collection<'scope, (TermId, Float)> {
        let mut run = summed::Run::new(program, self.index(), self.settings);
        operator::each_epoch(&self.graph, "Summed", async move |mesh| run.epoch(mesh).await)
    }

    /// Runs a program that keeps the best message. Vertices that got no value are left out.
    pub fn monotone<P: Monotone>(self, program: P) -> Collection<'scope, (TermId, P::Value)> {
        let mut run = monotone::Run::new(program, self.index(), self.settings);
        operator::each_epoch(&self.graph, "Monotone", async move |mesh| run.epoch(mesh).await)
    }

    fn index(&self) -> Index {
        let index = Index::of(&self.graph);
        if self.settings.weights.is_some() { index.labelled() } else { index }
    }
}
